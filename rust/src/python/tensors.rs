//! Bindings of the entry kernel.

use nalgebra::{Complex, DMatrix};
use ndarray::ArrayView2;
use numpy::{Element, PyReadonlyArray2, PyReadwriteArray1};
use pyo3::prelude::*;
use rayon::prelude::*;

use super::bonds::PyBond;
use super::{charge_rows, workers};
use crate::control::{Control, require};
use crate::scalar::Scalar;
use crate::tensor::{Site, Tensor};

#[pyclass(frozen, name = "Tensor", module = "fermimps._core")]
pub struct PyTensor {
    left: Py<PyBond>,
    right: Py<PyBond>,
    site: Site,
}

impl PyTensor {
    pub fn tensor(&self) -> Tensor<'_> {
        Tensor {
            left: &self.left.get().bond,
            right: &self.right.get().bond,
            site: &self.site,
        }
    }
}

#[pymethods]
impl PyTensor {
    #[new]
    fn new(
        left: Py<PyBond>,
        right: Py<PyBond>,
        mode_charges: PyReadonlyArray2<'_, i64>,
        patterns: Vec<Vec<u8>>,
        total_charge: Vec<i64>,
    ) -> PyResult<Self> {
        let moduli = &left.get().bond.modes.moduli;
        let (modes, charges) = mode_charges.as_array().dim();
        require(
            *moduli == right.get().bond.modes.moduli
                && [charges, total_charge.len()] == [moduli.len(); 2]
                && patterns.iter().all(|pattern| pattern.len() == modes),
            "the bonds, the site's charges and its patterns do not match",
        )?;
        let occupied = |pattern: &Vec<u8>| (0..modes).filter(|&m| pattern[m] != 0).collect();
        let site = Site {
            mode_charges: charge_rows(&mode_charges),
            patterns: patterns.iter().map(occupied).collect(),
            total_charge: total_charge.into(),
        };
        Ok(Self { left, right, site })
    }

    fn size(&self) -> usize {
        self.tensor()
            .blocks()
            .iter()
            .map(|block| block.rows * block.columns)
            .sum()
    }

    fn blocks(&self) -> Vec<(usize, usize, usize, usize, usize)> {
        let blocks = self.tensor().blocks().into_iter();
        blocks
            .map(|b| (b.left, b.pattern, b.right, b.rows, b.columns))
            .collect()
    }
}

/// (tensor, U, V, Schmidt ratio, number of entries)
type Job<'py, T> = (
    Bound<'py, PyTensor>,
    PyReadonlyArray2<'py, T>,
    PyReadonlyArray2<'py, T>,
    Option<f64>,
    usize,
);
/// Jobs whose entries follow one another in one buffer.
type Group<'py, T> = (PyReadwriteArray1<'py, T>, Vec<Job<'py, T>>);

pub fn to_matrix<T: Scalar>(array: ArrayView2<'_, T>) -> DMatrix<T> {
    DMatrix::from_fn(array.nrows(), array.ncols(), |row, column| {
        array[[row, column]]
    })
}

fn fill<T: Scalar + Element>(
    py: Python<'_>,
    mut groups: Vec<Group<'_, T>>,
    scratch_bytes: usize,
    threads: usize,
    progress: Py<PyAny>,
) -> PyResult<()> {
    let mut tasks = Vec::new();
    for (buffer, jobs) in &mut groups {
        let mut rest = buffer.as_slice_mut()?;
        for (tensor, u, v, ratio, size) in &*jobs {
            require(*size <= rest.len(), "the buffer is too small")?;
            let output;
            (output, rest) = rest.split_at_mut(*size);
            tasks.push((
                tensor.get().tensor(),
                u.as_array(),
                v.as_array(),
                *ratio,
                output,
            ));
        }
    }
    let control = Control::new(scratch_bytes);
    workers::run(py, threads, &control, Some(&progress), || {
        tasks
            .into_par_iter()
            .with_max_len(1)
            .try_for_each(|(tensor, u, v, ratio, output)| {
                tensor.fill((&to_matrix(u), &to_matrix(v)), ratio, output, &control)?;
                control.finish_one();
                Ok(())
            })
    })
}

#[pyfunction]
pub fn fill_real(
    py: Python<'_>,
    groups: Vec<Group<'_, f64>>,
    scratch_bytes: usize,
    threads: usize,
    progress: Py<PyAny>,
) -> PyResult<()> {
    fill(py, groups, scratch_bytes, threads, progress)
}

#[pyfunction]
pub fn fill_complex(
    py: Python<'_>,
    groups: Vec<Group<'_, Complex<f64>>>,
    scratch_bytes: usize,
    threads: usize,
    progress: Py<PyAny>,
) -> PyResult<()> {
    fill(py, groups, scratch_bytes, threads, progress)
}
