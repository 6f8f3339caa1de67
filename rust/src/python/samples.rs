//! Bindings of the Pfaffians and the cluster moves with which an exact state is sampled.

use nalgebra::Complex;
use ndarray::{Array, ArrayView, ArrayView2, Dimension};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2, PyReadonlyArray3, PyReadwriteArray2};
use pyo3::prelude::*;
use rayon::prelude::*;

use super::workers;
use crate::control::{Control, Error, Result, require};
use crate::log_pfaffian::log_pfaffian;
use crate::measurement::Correlations;
use crate::regrowth::{Target, Walker};
use crate::scalar::Scalar;
use crate::triangle::Triangle;

#[derive(FromPyObject)]
pub enum Matrix<'py> {
    Real(PyReadonlyArray2<'py, f64>),
    Complex(PyReadonlyArray2<'py, Complex<f64>>),
}

#[pyfunction]
pub fn log_pfaffians<'py>(
    py: Python<'py>,
    matrix: Matrix<'py>,
    subsets: PyReadonlyArray2<'py, bool>,
    threads: usize,
) -> PyResult<Bound<'py, PyArray1<Complex<f64>>>> {
    let logs = match matrix {
        Matrix::Real(matrix) => of_subsets(py, matrix.as_array(), subsets.as_array(), threads),
        Matrix::Complex(matrix) => of_subsets(py, matrix.as_array(), subsets.as_array(), threads),
    };
    Ok(logs?.into_pyarray(py))
}

fn of_subsets<T: Scalar>(
    py: Python<'_>,
    matrix: ArrayView2<'_, T>,
    subsets: ArrayView2<'_, bool>,
    threads: usize,
) -> PyResult<Vec<Complex<f64>>> {
    let size = subsets.ncols();
    require(
        matrix.dim() == (size, size),
        "the matrix and the subsets do not match",
    )?;
    let control = Control::new(usize::MAX);
    let mut logs = control.allocate(Complex::default(), subsets.nrows())?;
    workers::run(py, threads, &control, None, || {
        logs.par_iter_mut().enumerate().try_for_each(|(set, log)| {
            let rows: Vec<usize> = (0..size).filter(|&row| subsets[[set, row]]).collect();
            let minor = Triangle::new(rows.len(), |i, j| matrix[[rows[i], rows[j]]], &control)?;
            *log = log_pfaffian(minor, &control)?;
            Ok(())
        })
    })?;
    Ok(logs)
}

fn copied<T: Copy + Default, D: Dimension>(
    array: ArrayView<'_, T, D>,
    control: &Control,
) -> Result<Array<T, D>> {
    let buffer = control.allocate(T::default(), array.len())?;
    let mut copy = Array::from_shape_vec(array.raw_dim(), buffer)
        .map_err(|_| Error::Invalid("an array is too large"))?;
    copy.assign(&array);
    Ok(copy)
}

fn lower_triangle<T: Scalar>(
    matrix: ArrayView2<'_, T>,
    size: usize,
    control: &Control,
) -> Result<Triangle<T>> {
    require(
        matrix.dim() == (size, size),
        "a species' matrix does not match its modes",
    )?;
    Triangle::new(size, |row, column| matrix[[row, column]], control)
}

#[pyclass(frozen, name = "Regrowth", module = "fermimps._core")]
pub struct PyRegrowth(Target);

#[pymethods]
impl PyRegrowth {
    #[new]
    fn new(
        species: Vec<(Matrix<'_>, bool, Vec<Vec<bool>>)>,
        log_weights: PyReadonlyArray2<'_, f64>,
        values: PyReadonlyArray2<'_, Complex<f64>>,
        couplings: PyReadonlyArray3<'_, Complex<f64>>,
        charges: PyReadonlyArray2<'_, i64>,
        periods: Vec<i64>,
    ) -> PyResult<Self> {
        let control = &Control::new(usize::MAX);
        let (sites, terms) = log_weights.as_array().dim();
        let operators = values.as_array().nrows();
        require(
            terms > 0
                && values.as_array().ncols() == terms
                && couplings.as_array().dim() == (operators, sites, sites)
                && charges.as_array().dim() == (terms, periods.len())
                && periods.iter().all(|&period| period >= 0),
            "the weights, the Jastrow factor and the charges do not match",
        )?;
        let (mut partons, mut occupations) = (Vec::new(), Vec::new());
        for (matrix, is_paired, by_term) in species {
            require(
                by_term.len() == terms && by_term.iter().all(|row| row.len() == by_term[0].len()),
                "a species' occupations do not match the terms",
            )?;
            let modes = sites * by_term[0].len();
            partons.push(match (matrix, is_paired) {
                (Matrix::Real(matrix), false) => {
                    Correlations::Real(lower_triangle(matrix.as_array(), modes, control)?)
                }
                (Matrix::Complex(matrix), false) => {
                    Correlations::Complex(lower_triangle(matrix.as_array(), modes, control)?)
                }
                (Matrix::Real(matrix), true) => {
                    Correlations::Paired(lower_triangle(matrix.as_array(), 2 * modes, control)?)
                }
                (Matrix::Complex(_), true) => Err(Error::Invalid("a covariance must be real"))?,
            });
            occupations.push(by_term);
        }
        Ok(Self(Target {
            partons,
            occupations,
            log_weights: copied(log_weights.as_array(), control)?,
            values: copied(values.as_array(), control)?,
            couplings: copied(couplings.as_array(), control)?,
            charges: copied(charges.as_array(), control)?,
            periods,
        }))
    }

    fn restart(
        &self,
        terms: PyReadwriteArray2<'_, i64>,
        orders: Vec<Vec<usize>>,
        seeds: Vec<u64>,
        draws: usize,
        threads: usize,
    ) -> PyResult<Vec<bool>> {
        self.walk(terms, orders, seeds, threads, |walker, order| {
            walker.restart(order, draws)
        })
    }

    fn regrow_all(
        &self,
        terms: PyReadwriteArray2<'_, i64>,
        orders: Vec<Vec<usize>>,
        seeds: Vec<u64>,
        threads: usize,
    ) -> PyResult<()> {
        let step = |walker: &mut Walker<'_>, order: &[usize]| walker.regrow_all(order);
        self.walk(terms, orders, seeds, threads, step).map(drop)
    }

    fn sweep(
        &self,
        terms: PyReadwriteArray2<'_, i64>,
        orders: Vec<Vec<usize>>,
        seeds: Vec<u64>,
        threads: usize,
    ) -> PyResult<()> {
        let step = |walker: &mut Walker<'_>, order: &[usize]| walker.sweep(order);
        self.walk(terms, orders, seeds, threads, step).map(drop)
    }
}

impl PyRegrowth {
    /// Takes one `step` with each row of `terms`, in place.
    fn walk<R: Send>(
        &self,
        mut terms: PyReadwriteArray2<'_, i64>,
        orders: Vec<Vec<usize>>,
        seeds: Vec<u64>,
        threads: usize,
        step: impl Fn(&mut Walker<'_>, &[usize]) -> Result<R> + Sync,
    ) -> PyResult<Vec<R>> {
        let (py, (sites, count)) = (terms.py(), self.0.log_weights.dim());
        let mut terms = terms.as_array_mut();
        let is_permutation = |order: &Vec<usize>| {
            let mut sorted = order.clone();
            sorted.sort_unstable();
            sorted.into_iter().eq(0..sites)
        };
        require(
            terms.dim() == (seeds.len(), sites)
                && terms.iter().all(|term| (0..count as i64).contains(term))
                && orders.len() == seeds.len()
                && orders.iter().all(is_permutation),
            "the terms, the orders and the seeds do not match the state",
        )?;
        let control = Control::new(usize::MAX);
        let rows: Vec<_> = terms.outer_iter_mut().collect();
        workers::run(py, threads, &control, None, || {
            (rows.into_par_iter().zip(orders).zip(seeds))
                .map(|((mut row, order), seed)| {
                    let start = row.iter().map(|&term| term as usize).collect();
                    let mut walker = Walker::new(&self.0, start, seed, &control);
                    let result = step(&mut walker, &order)?;
                    (row.iter_mut().zip(walker.terms)).for_each(|(old, new)| *old = new as i64);
                    Ok(result)
                })
                .collect()
        })
    }
}
