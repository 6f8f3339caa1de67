//! A Gaussian tensor as one antisymmetric matrix: an entry is `factor · Pf(A[E, E])`.
//!
//! The modes stand in a line: the right bond's and the site's in descending order, then the left
//! bond's in ascending order. `E` lists those whose occupation differs from a reference.

use nalgebra::DMatrix;

use crate::contraction::Contraction;
use crate::scalar::Scalar;

/// A partner is chosen for its low cost if its entry is at least this fraction of the largest.
const PARTNER_THRESHOLD: f64 = 0.2;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Role {
    /// A mode of a bond, numbered among those that the bond's states use, with its cost.
    Left(usize, f64),
    Right(usize, f64),
    /// A mode of the site, or one that no state of its bond excites, with its occupation.
    Fixed(bool),
}

pub struct PfaffianForm<T> {
    pub roles: Vec<Role>,
    /// The occupations of the reference.
    pub flipped: Vec<bool>,
    pub factor: T,
    pub matrix: DMatrix<T>,
}

impl<T: Scalar> PfaffianForm<T> {
    /// `bra` and `ket` give the roles of the contraction's modes, in its order.
    ///
    /// The result has no fixed modes left. It is `None` if their occupations never occur.
    pub fn new(contraction: &Contraction<T>, bra: &[Role], ket: &[Role]) -> Option<Self> {
        let bra_line = (0..bra.len()).rev().map(|mode| (true, mode));
        let role = |(is_bra, mode): (bool, usize)| if is_bra { bra[mode] } else { ket[mode] };
        let flipped = |(is_bra, mode)| is_bra && contraction.flipped.iter().any(|m| m == mode);
        let line: Vec<(bool, usize)> = (bra_line.chain((0..ket.len()).map(|mode| (false, mode))))
            .filter(|&mode| role(mode) != Role::Fixed(flipped(mode)))
            .collect();
        let above_diagonal = |i: usize, j: usize| match (line[i], line[j]) {
            ((true, first), (true, second)) => -contraction.bra_bra[(first, second)],
            ((true, first), (false, second)) => contraction.bra_ket[(first, second)],
            ((_, first), (_, second)) => contraction.ket_ket[(second, first)],
        };
        let mut form = Self {
            roles: line.iter().copied().map(role).collect(),
            flipped: line.iter().copied().map(flipped).collect(),
            factor: T::from_real(contraction.overlap),
            matrix: antisymmetric(line.len(), above_diagonal),
        };
        while let Some(wrong) = (form.roles.iter()).position(|r| matches!(r, Role::Fixed(_))) {
            let partner = form.partner(wrong)?;
            form = form.flip(wrong.min(partner), wrong.max(partner));
        }
        Some(form)
    }

    /// What it costs to deviate from the reference in one mode.
    pub fn cost(&self, mode: usize) -> f64 {
        match self.roles[mode] {
            Role::Left(_, cost) | Role::Right(_, cost) if self.flipped[mode] => -cost,
            Role::Left(_, cost) | Role::Right(_, cost) => cost,
            Role::Fixed(_) => f64::NEG_INFINITY,
        }
    }

    /// The mode to flip along with `mode`. A cheap one keeps the reference among the kept states.
    fn partner(&self, mode: usize) -> Option<usize> {
        let sizes: Vec<f64> = (self.matrix.column(mode).iter().map(|x| x.modulus())).collect();
        let least = PARTNER_THRESHOLD * sizes.iter().copied().fold(0.0, f64::max);
        (0..sizes.len())
            .filter(|&other| sizes[other] >= least && sizes[other].is_normal())
            .min_by(|&a, &b| self.cost(a).total_cmp(&self.cost(b)))
    }

    /// The same tensor around a reference with modes `i < j` flipped. Fixed ones are then dropped.
    fn flip(mut self, i: usize, j: usize) -> Self {
        let (a, pivot) = (&self.matrix, self.matrix[(i, j)]);
        let pair = |k: usize, l: usize| a[(k.min(l), k.max(l))];
        // The entry that differs from the new reference in modes k < l.
        let entry = |k: usize, l: usize| match ([i, j].contains(&k), [i, j].contains(&l)) {
            (true, true) => T::one(),
            (true, false) => pair(i + j - k, l),
            (false, true) => pair(k, i + j - l),
            (false, false) => {
                let pfaffian = pivot * a[(k, l)] - a[(i, k)] * a[(j, l)] + a[(i, l)] * a[(j, k)];
                match (i..j).contains(&k) == (i..j).contains(&l) {
                    true => pfaffian,
                    false => -pfaffian,
                }
            }
        };
        self.flipped[i] ^= true;
        self.flipped[j] ^= true;
        let kept: Vec<usize> = (0..self.roles.len())
            .filter(|&mode| self.roles[mode] != Role::Fixed(self.flipped[mode]))
            .collect();
        // Complex division would square a tiny pivot.
        let inverse = pivot.signum().conjugate().unscale(pivot.modulus());
        Self {
            roles: kept.iter().map(|&mode| self.roles[mode]).collect(),
            flipped: kept.iter().map(|&mode| self.flipped[mode]).collect(),
            factor: self.factor * pivot,
            matrix: antisymmetric(kept.len(), |k, l| entry(kept[k], kept[l]) * inverse),
        }
    }
}

fn antisymmetric<T: Scalar>(size: usize, above: impl Fn(usize, usize) -> T) -> DMatrix<T> {
    let mut matrix = DMatrix::zeros(size, size);
    for j in 0..size {
        for i in 0..j {
            matrix[(i, j)] = above(i, j);
            matrix[(j, i)] = -matrix[(i, j)];
        }
    }
    matrix
}
