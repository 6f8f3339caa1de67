//! Abelian charges, in TeNPy's convention: a modulus of 1 stands for U(1).

use smallvec::SmallVec;

pub type Charge = SmallVec<[i64; 2]>;

/// `charge + factor * change`, reduced by the moduli.
#[inline]
pub fn shifted(charge: &[i64], factor: i64, change: &[i64], moduli: &[i64]) -> Charge {
    (charge.iter().zip(change).zip(moduli))
        .map(|((q, dq), &modulus)| match modulus {
            ..=1 => q + factor * dq,
            _ => (q + factor * dq).rem_euclid(modulus),
        })
        .collect()
}

/// TeNPy sorts legs with the last charge as the most significant.
pub fn compare(a: &Charge, b: &Charge) -> std::cmp::Ordering {
    a.iter().rev().cmp(b.iter().rev())
}
