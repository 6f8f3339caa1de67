//! Bindings of the subset search.

use ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use rayon::prelude::*;

use super::{charge_rows, workers};
use crate::bond::{Bond, Modes};
use crate::charge::Charge;
use crate::control::{Control, require};
use crate::search::{Rule, lowest_subsets};
use crate::truncation::Limits;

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
    fn costs<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_slice(py, &self.bond.costs)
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

    fn excitations<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray2<bool>> {
        let shape = (self.bond.sets.len(), self.bond.modes.costs.len());
        let mut excited = Array2::from_elem(shape, false);
        for (mut row, set) in excited.outer_iter_mut().zip(&self.bond.sets) {
            set.iter().for_each(|mode| row[mode] = true);
        }
        excited.into_pyarray(py)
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
pub fn count_kept(costs: Vec<f64>, limits: LimitsArgument) -> usize {
    to_limits(limits).keep(&costs, None).0
}

#[pyfunction]
pub fn search(
    py: Python<'_>,
    cuts: Vec<CutArgument<'_>>,
    moduli: Vec<i64>,
    limits: LimitsArgument,
    max_states: usize,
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
    let control = Control::new(usize::MAX);
    workers::run(py, threads.min(jobs.len()), &control, None, || {
        jobs.into_par_iter()
            .map(|(modes, rules)| {
                let subsets = lowest_subsets(&modes.costs, &rules, &limits, max_states, &control)?;
                let (split, next_cost) = (subsets.split, subsets.next_cost);
                Ok(PyBond {
                    bond: Bond::new(modes, subsets),
                    split,
                    next_cost,
                })
            })
            .collect()
    })
}
