//! Wick contractions between two Bogoliubov vacua, around a well-conditioned reference.
//!
//! The ket's modes are `b†_j = Σ_i U_ij a†_i + V_ij a_i` in terms of the bra's. For Slater states
//! `U` is block diagonal in particles and holes, and the matrices below are the Schur complement
//! extended by holes; for paired states they are those of the Pfaffian overlap formula.

use nalgebra::DMatrix;

use crate::control::{Control, Error, Result, require};
use crate::mode_set::ModeSet;
use crate::scalar::Scalar;

pub struct Contraction<T> {
    /// Bra modes that are occupied in the reference. Excitations count from that state.
    pub flipped: ModeSet,
    /// The overlap of the reference with the ket's vacuum, whose phase makes it positive.
    pub overlap: f64,
    /// `b†_j = Σ_i bra_ket[i, j] a†_i + Σ_k ket_ket[k, j] b_k`
    pub bra_ket: DMatrix<T>,
    pub ket_ket: DMatrix<T>,
    /// `a_i + Σ_l bra_bra[l, i] a†_l` annihilates the ket's vacuum.
    pub bra_bra: DMatrix<T>,
}

/// Refining the reference must gain this factor in overlap, so that it ends despite rounding.
const LEAST_GAIN: f64 = 1.01;

impl<T: Scalar> Contraction<T> {
    /// `appeal[i] <= 1` discounts a reference that flips bra mode `i`: flips cost scratch entries.
    pub fn new(u: &DMatrix<T>, v: &DMatrix<T>, appeal: &[f64], control: &Control) -> Result<Self> {
        let modes = appeal.len();
        require(
            u.shape() == (modes, modes) && v.shape() == u.shape(),
            "U and V must be square, with one row per bra mode",
        )?;
        let mut flipped = independent_rows(u, v, appeal, control)?;
        loop {
            control.checkpoint()?;
            let contraction = Self::around(u, v, &flipped)?;
            let worth = |i: usize| {
                if flipped[i] {
                    1.0 / appeal[i]
                } else {
                    appeal[i]
                }
            };
            let gain = |i: usize, j: usize| {
                contraction.bra_bra[(i, j)].modulus_squared() * (worth(i) * worth(j)).powi(2)
            };
            let best = (0..modes)
                .flat_map(|j| (0..j).map(move |i| (i, j)))
                .map(|(i, j)| (gain(i, j), i, j))
                .max_by(|a, b| a.0.total_cmp(&b.0));
            match best {
                Some((gain, i, j)) if gain > LEAST_GAIN => {
                    flipped[i] ^= true;
                    flipped[j] ^= true;
                }
                _ => return Ok(contraction),
            }
        }
    }

    fn around(u: &DMatrix<T>, v: &DMatrix<T>, flipped: &[bool]) -> Result<Self> {
        let (mut u, mut v) = (u.clone(), v.clone());
        let mut odd = false;
        for (i, &flip) in flipped.iter().enumerate() {
            if flip {
                u.row_mut(i)
                    .iter_mut()
                    .zip(v.row_mut(i).iter_mut())
                    .for_each(|(a, b)| {
                        std::mem::swap(a, b);
                    });
            }
            // The string of the reference's particles keeps the signs of the original basis.
            if odd {
                u.row_mut(i).neg_mut();
                v.row_mut(i).neg_mut();
            }
            odd ^= flip;
        }
        let lu = u.lu();
        let inverse = lu.try_inverse().ok_or(NOT_UNITARY)?;
        Ok(Self {
            flipped: (0..flipped.len()).filter(|&i| flipped[i]).collect(),
            overlap: lu
                .u()
                .diagonal()
                .iter()
                .map(|x| x.modulus().sqrt())
                .product(),
            bra_bra: (&v * &inverse).conjugate(),
            ket_ket: inverse.conjugate() * v,
            bra_ket: inverse.adjoint(),
        })
    }

    /// Multiplies every entry by `factor`, and by one weight per excited mode on either side.
    pub fn rescale(&mut self, factor: f64, bra_weights: &[f64], ket_weights: &[f64]) {
        let mut bra_weights = bra_weights.to_vec();
        self.overlap *= factor;
        for mode in self.flipped.iter() {
            self.overlap *= bra_weights[mode];
            bra_weights[mode] = bra_weights[mode].recip();
        }
        for (matrix, rows, columns) in [
            (&mut self.bra_ket, &bra_weights[..], ket_weights),
            (&mut self.ket_ket, ket_weights, ket_weights),
            (&mut self.bra_bra, &bra_weights, &bra_weights),
        ] {
            for (mut column, outer) in matrix.column_iter_mut().zip(columns) {
                (column.iter_mut().zip(rows)).for_each(|(x, inner)| *x = x.scale(inner * outer));
            }
        }
    }
}

const NOT_UNITARY: Error = Error::Invalid("U and V do not form a Bogoliubov transformation");

/// For each mode, whether to take its row from `V` instead of `U` so that the rows are
/// independent: Gaussian elimination that may pivot on either, but only once per mode.
fn independent_rows<T: Scalar>(
    u: &DMatrix<T>,
    v: &DMatrix<T>,
    appeal: &[f64],
    control: &Control,
) -> Result<Vec<bool>> {
    let modes = appeal.len();
    let mut work = Vec::with_capacity(2 * modes * modes);
    for column in 0..modes {
        work.extend(u.column(column).iter().chain(v.column(column).iter()));
    }
    let mut chosen: Vec<Option<bool>> = vec![None; modes];
    for step in 0..modes {
        control.checkpoint()?;
        let (column, later) = work[2 * modes * step..].split_at_mut(2 * modes);
        let column: &[T] = column;
        let (size, row) = (0..modes)
            .filter(|&mode| chosen[mode].is_none())
            .flat_map(|mode| [(appeal[mode], modes + mode), (1.0, mode)])
            .map(|(weight, row)| (weight * weight * column[row].modulus_squared(), row))
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .ok_or(NOT_UNITARY)?;
        if !(size.is_finite() && size > 0.0) {
            return Err(NOT_UNITARY);
        }
        chosen[row % modes] = Some(row >= modes);
        for other in later.chunks_exact_mut(2 * modes) {
            if !other[row].is_zero() {
                let factor = other[row] / column[row];
                other
                    .iter_mut()
                    .zip(column)
                    .for_each(|(x, &p)| *x -= factor * p);
            }
        }
    }
    Ok(chosen.into_iter().flatten().collect())
}
