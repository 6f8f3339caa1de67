//! The logarithm of a Pfaffian, by elimination of two rows at a time with partial pivoting.

use nalgebra::Complex;

use crate::control::{Control, Result};
use crate::scalar::Scalar;
use crate::triangle::Triangle;

/// The real part is -∞ if the Pfaffian vanishes, as it does for an odd size.
pub fn log_pfaffian<T: Scalar>(mut matrix: Triangle<T>, control: &Control) -> Result<Complex<f64>> {
    let vanishing = Complex::new(f64::NEG_INFINITY, 0.0);
    if matrix.size() % 2 == 1 {
        return Ok(vanishing);
    }
    let (mut log_modulus, mut phase) = (0.0, T::one());
    while matrix.size() > 0 {
        control.checkpoint()?;
        let last = matrix.size() - 1;
        let (mut column, mut pivot) = (last - 1, matrix.row(last)[last - 1]);
        for (index, &value) in matrix.row(last)[..last].iter().enumerate() {
            if value.norm1() > pivot.norm1() {
                (column, pivot) = (index, value);
            }
        }
        if pivot.is_zero() {
            return Ok(vanishing);
        }
        // The factor is the entry above the diagonal, -pivot, and an exchange flips its sign.
        match column == last - 1 {
            true => phase = -phase,
            false => matrix.exchange_with_penultimate(column),
        }
        let modulus = pivot.real().hypot(pivot.imaginary());
        log_modulus += modulus.ln();
        phase *= pivot.unscale(modulus);
        matrix.eliminate_two(pivot);
    }
    Ok(Complex::new(log_modulus, phase.argument()))
}
