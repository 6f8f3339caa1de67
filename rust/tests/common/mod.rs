//! Seeded inputs for the tests and the benchmarks.
#![allow(dead_code)] // Each user needs a different part.

use fermimps::bond::{Bond, Modes};
use fermimps::control::Control;
use fermimps::mode_set::ModeSet;
use fermimps::scalar::Scalar;
use fermimps::search::{Rule, lowest_subsets};
use fermimps::tensor::{Site, Tensor};
use fermimps::truncation::Limits;
use nalgebra::DMatrix;
use proptest::test_runner::{Config, RngSeed};
use smallvec::smallvec;

pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(2510),
        failure_persistence: None,
        ..Config::default()
    }
}

pub fn at_most(chi_max: usize) -> Limits {
    Limits {
        chi_max,
        chi_min: 0,
        max_cost: f64::INFINITY,
        max_discarded: 0.0,
        degeneracy_tol: 0.0,
    }
}

pub fn unlimited() -> Control {
    Control::new(usize::MAX)
}

/// Uniform in (-1, 1), from a linear congruential generator.
pub fn uniform(state: &mut u64) -> f64 {
    *state = state
        .wrapping_mul(6364136223846793005)
        .wrapping_add(1442695040888963407);
    (*state >> 11) as f64 / (1u64 << 52) as f64 - 1.0
}

pub fn bond(
    costs: &[f64],
    signs: &[i64],
    vacuum: i64,
    modulus: i64,
    chi: usize,
    rules: &[Rule],
) -> Bond {
    let modes = Modes {
        costs: costs.to_vec(),
        charges: signs.iter().map(|&sign| smallvec![-sign]).collect(),
        vacuum_charge: smallvec![vacuum],
        moduli: smallvec![modulus],
    };
    Bond::new(
        modes,
        lowest_subsets(costs, rules, &at_most(chi), usize::MAX, &unlimited()).unwrap(),
        &unlimited(),
    )
    .unwrap()
}

pub fn one_mode_site() -> Site {
    Site {
        mode_charges: vec![smallvec![1]],
        patterns: vec![ModeSet::default(), [0].into_iter().collect()],
        total_charge: smallvec![0],
    }
}

/// U and V for orbitals that count as particles (+1) or holes (-1) on the two sides.
pub fn from_orbitals<T: Scalar>(
    orbitals: &DMatrix<T>,
    bra: &[i64],
    ket: &[i64],
) -> [DMatrix<T>; 2] {
    [true, false].map(|alike| {
        DMatrix::from_fn(bra.len(), ket.len(), |i, j| {
            match (bra[i] == ket[j]) == alike {
                true if ket[j] > 0 => orbitals[(i, j)],
                true => orbitals[(i, j)].conjugate(),
                false => T::zero(),
            }
        })
    })
}

pub fn buffer_for<T: Scalar>(tensor: &Tensor) -> Vec<T> {
    vec![
        T::zero();
        tensor
            .blocks()
            .iter()
            .map(|block| block.rows * block.columns)
            .sum()
    ]
}
