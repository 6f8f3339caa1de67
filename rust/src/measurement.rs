//! Measuring the occupations of a Gaussian state site by site, from the last site to the first.
//!
//! What remains after a measurement is Gaussian again, and its matrix is a Schur complement.

use nalgebra::Complex;
use smallvec::SmallVec;

use crate::control::{Control, Result};
use crate::triangle::Triangle;

/// A less likely outcome counts as impossible: dividing by it would leave mostly rounding errors.
const LEAST_PROBABILITY: f64 = 1e-10;
/// A probability above this shows that rounding errors have taken over.
const GREATEST_PROBABILITY: f64 = 1.0 + 1e-4;

pub enum Correlations {
    /// The correlation matrix of particles that are conserved, with one row per mode.
    Real(Triangle<f64>),
    Complex(Triangle<Complex<f64>>),
    /// The covariance of Majorana operators, with `[2m + 1, 2m] = 2⟨n_m⟩ - 1` for mode m.
    Paired(Triangle<f64>),
}

impl Correlations {
    /// The state on `sites`, in their order, if each has so many `modes`.
    pub fn select(&self, sites: &[usize], modes: usize, control: &Control) -> Result<Self> {
        let width = modes * (1 + usize::from(matches!(self, Self::Paired(_))));
        let rows = sites
            .iter()
            .flat_map(|site| site * width..(site + 1) * width);
        let rows: SmallVec<[usize; 16]> = rows.collect();
        Ok(match self {
            Self::Real(matrix) => Self::Real(matrix.select(&rows, |x| x, control)?),
            Self::Complex(matrix) => Self::Complex(matrix.select(&rows, |x| x.conj(), control)?),
            Self::Paired(matrix) => Self::Paired(matrix.select(&rows, |x| -x, control)?),
        })
    }

    /// Removes the last modes, found with these `occupations`, and returns the probability of that.
    /// After a probability of 0 the state is of no further use.
    pub fn measure(&mut self, occupations: &[bool]) -> f64 {
        let (mut joint, mut waiting) = (1.0, occupations);
        while let [rest @ .., is_full] = waiting {
            let Some(pivot) = signed_probability(self.last_density(), *is_full) else {
                return 0.0;
            };
            joint *= pivot.abs();
            waiting = rest;
            match (&mut *self, rest) {
                (Self::Real(matrix), _) => matrix.eliminate_one(pivot),
                (Self::Complex(matrix), _) => matrix.eliminate_one(pivot),
                (Self::Paired(matrix), []) => matrix.eliminate_two(2.0 * pivot),
                (Self::Paired(matrix), [rest @ .., is_full]) => {
                    let mut next = None;
                    matrix.eliminate_four(2.0 * pivot, |entry| {
                        next = signed_probability((1.0 + entry) / 2.0, *is_full);
                        next.map(|pivot| 2.0 * pivot)
                    });
                    let Some(pivot) = next else { return 0.0 };
                    joint *= pivot.abs();
                    waiting = rest;
                }
            }
        }
        joint
    }

    fn last_density(&self) -> f64 {
        match self {
            Self::Real(matrix) => matrix.row(matrix.size() - 1)[matrix.size() - 1],
            Self::Complex(matrix) => matrix.row(matrix.size() - 1)[matrix.size() - 1].re,
            Self::Paired(matrix) => (1.0 + matrix.row(matrix.size() - 1)[matrix.size() - 2]) / 2.0,
        }
    }
}

/// The probability of a full mode, or minus that of an empty one, unless it counts as impossible.
fn signed_probability(density: f64, is_full: bool) -> Option<f64> {
    let (probability, sign) = match is_full {
        true => (density, 1.0),
        false => (1.0 - density, -1.0),
    };
    let is_possible = (LEAST_PROBABILITY..GREATEST_PROBABILITY).contains(&probability);
    is_possible.then_some(sign * probability)
}
