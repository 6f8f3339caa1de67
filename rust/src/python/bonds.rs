//! Bindings of the subset search.

use ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use rayon::prelude::*;

use super::{charge_rows, workers};
use crate::bond::{Bond, Modes};
use crate::charge::Charge;
use crate::claim::Claim;
use crate::control::{Control, require};
use crate::search::{Rule, lowest_subsets};
use crate::truncation::Limits;

/// NumPy's own constructors would panic for want of memory.
pub fn to_array<'py>(py: Python<'py>, values: &[f64]) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let control = Control::new(usize::MAX);
    let copy = Claim::new(&control).collect(values.iter().copied())?;
    Ok(copy.into_pyarray(py))
}

#[pyclass(frozen, name = "Bond", module = "fermimps._core")]
pub struct PyBond {
    pub bond: Bond,
    #[pyo3(get)]
    split: bool,
    #[pyo3(get)]
    next_cost: f64,
}

#[pymethods]
impl PyBond {
    #[getter]
    fn costs<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<f64>>> {
        to_array(py, &self.bond.costs)
    }

    #[getter]
    fn charges<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray2<i64>> {
        let shape = (self.bond.sectors.len(), self.bond.modes.moduli.len());
        Array2::from_shape_fn(shape, |(sector, q)| self.bond.sectors[sector].0[q]).into_pyarray(py)
    }

    #[getter]
    fn sizes(&self) -> Vec<usize> {
        self.bond
            .sectors
            .iter()
            .map(|sector| sector.1.len())
            .collect()
    }

    fn excitations<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray2<bool>>> {
        let (states, modes) = (self.bond.sets.len(), self.bond.modes.costs.len());
        let mut excited = Control::new(usize::MAX).allocate(false, states * modes)?;
        for (state, set) in self.bond.sets.iter().enumerate() {
            (set.iter()).for_each(|mode| excited[state * modes + mode] = true);
        }
        excited.into_pyarray(py).reshape([states, modes])
    }
}

type LimitsArgument = (usize, usize, f64, f64, f64);
type CutArgument<'py> = (
    PyReadonlyArray1<'py, f64>,
    PyReadonlyArray2<'py, i64>,
    Vec<i64>,
    Vec<(Vec<i64>, Vec<i64>)>,
);

fn to_limits(
    (chi_max, chi_min, max_cost, max_discarded, degeneracy_tol): LimitsArgument,
) -> Limits {
    Limits {
        chi_max,
        chi_min,
        max_cost,
        max_discarded,
        degeneracy_tol,
    }
}

#[pyfunction]
pub fn count_kept(costs: &Bound<'_, PyAny>, limits: LimitsArgument) -> PyResult<usize> {
    let mut values = Control::new(usize::MAX).allocate(0.0, costs.len()?)?;
    for (value, cost) in values.iter_mut().zip(costs.try_iter()?) {
        *value = cost?.extract()?;
    }
    Ok(to_limits(limits).keep(&values, None).0)
}

#[pyfunction]
pub fn search(
    py: Python<'_>,
    cuts: Vec<CutArgument<'_>>,
    moduli: Vec<i64>,
    limits: LimitsArgument,
    max_states: usize,
    scratch_bytes: usize,
    threads: usize,
) -> PyResult<Vec<PyBond>> {
    let limits = to_limits(limits);
    let mut jobs = Vec::new();
    for (costs, charges, vacuum_charge, rules) in cuts {
        let costs = costs.as_array().to_vec();
        require(
            charges.as_array().dim() == (costs.len(), moduli.len())
                && vacuum_charge.len() == moduli.len(),
            "the charges do not match the modes and the moduli",
        )?;
        let modes = Modes {
            costs,
            charges: charge_rows(&charges),
            vacuum_charge: vacuum_charge.into(),
            moduli: Charge::from_slice(&moduli),
        };
        let rules = rules
            .into_iter()
            .map(|(weights, allowed)| Rule { weights, allowed });
        jobs.push((modes, rules.collect::<Vec<_>>()));
    }
    let control = Control::new(scratch_bytes);
    workers::run(py, threads.min(jobs.len()), &control, None, || {
        jobs.into_par_iter()
            .map(|(modes, rules)| {
                let subsets = lowest_subsets(&modes.costs, &rules, &limits, max_states, &control)?;
                let (split, next_cost) = (subsets.split, subsets.next_cost);
                Ok(PyBond {
                    bond: Bond::new(modes, subsets, &control)?,
                    split,
                    next_cost,
                })
            })
            .collect()
    })
}
