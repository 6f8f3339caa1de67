//! The extension module `fermimps._core`. `_core.pyi` documents it from the Python side.

mod bonds;
mod operators;
mod samples;
mod tensors;
mod workers;

use numpy::PyReadonlyArray2;
use pyo3::prelude::*;

use crate::charge::Charge;

fn charge_rows(array: &PyReadonlyArray2<'_, i64>) -> Vec<Charge> {
    let array = array.as_array();
    array
        .outer_iter()
        .map(|row| row.iter().copied().collect())
        .collect()
}

#[pymodule]
mod _core {
    #[pymodule_export]
    use super::bonds::{PyBond, count_kept, search};
    #[pymodule_export]
    use super::operators::{PyMultiplets, PyOperator, multiplets};
    #[pymodule_export]
    use super::samples::{PyRegrowth, log_pfaffians};
    #[pymodule_export]
    use super::tensors::{PyTensor, fill_complex, fill_real};
}
