//! The steps of a factorised tensor on the states of one sector, as a list of `x[to] += c x[from]`.

use multiversion::multiversion;
use rustc_hash::FxHashMap;

use crate::bits::Bits;
use crate::claim::Claim;
use crate::control::Result;
use crate::elimination::Side;
use crate::scalar::Scalar;

#[derive(Clone, Copy)]
pub struct Move<T> {
    pub from: u32,
    pub to: u32,
    pub coefficient: T,
}

/// The given states, followed by all that the steps lead to from them.
pub struct Reach<T, const WORDS: usize> {
    /// By their differences from the reference.
    pub sets: Vec<Bits<WORDS>>,
    pub numbers: FxHashMap<Bits<WORDS>, u32>,
    moves: Vec<Move<T>>,
}

impl<T: Scalar, const WORDS: usize> Reach<T, WORDS> {
    pub fn new(side: &Side<T>, states: &[Bits<WORDS>], claim: &Claim) -> Result<Self> {
        let reference: Bits<WORDS> = side.reference.iter().copied().collect();
        let mut sets = claim.collect(states.iter().map(|&set| set ^ reference))?;
        let mut numbers = FxHashMap::default();
        claim.reserve_entries(&mut numbers, 2 * sets.len())?;
        numbers.extend(sets.iter().copied().zip(0u32..));
        let mut moves = claim.with_capacity(16 * sets.len())?;
        let mut leaving = Vec::new();
        for step in side.steps.iter().filter(|step| !step.sources.is_empty()) {
            let sources: Bits<WORDS> = step.sources.iter().copied().collect();
            // Most states take no part. This loop finds the others without a branch.
            claim.resize(&mut leaving, sets.len() + 1, 0)?;
            let mut count = 0;
            for (set, from) in sets.iter().zip(0u32..) {
                leaving[count] = from;
                let has_room = set.contains(step.mode) == step.annihilates;
                count += usize::from(has_room & (*set & sources != Bits::EMPTY));
            }
            // No state is both left and reached in one step, so its moves commute.
            for &from in &leaving[..count] {
                let set = sets[from as usize];
                claim.reserve(&mut sets, step.sources.len())?;
                claim.reserve_entries(&mut numbers, step.sources.len())?;
                claim.reserve(&mut moves, step.sources.len())?;
                for source in set & sources {
                    let between = set.toggled(source);
                    let reached = between.toggled(step.mode);
                    let to = *numbers.entry(reached).or_insert_with(|| {
                        sets.push(reached);
                        sets.len() as u32 - 1
                    });
                    let others = between & reached;
                    let is_odd = others.is_odd_below(source) != others.is_odd_below(step.mode);
                    let coefficient =
                        step.coefficients[source].scale([1.0, -1.0][usize::from(is_odd)]);
                    moves.push(Move {
                        from,
                        to,
                        coefficient,
                    });
                }
            }
            claim.control.checkpoint()?;
        }
        Ok(Self {
            sets,
            numbers,
            moves,
        })
    }

    /// Only the moves that lead on to one of the `goals`.
    pub fn moves_towards(
        mut self,
        goals: impl Iterator<Item = u32>,
        kept: &Claim,
    ) -> Result<Vec<Move<T>>> {
        let scratch = Claim::new(kept.control);
        let mut useful = scratch.filled(false, self.sets.len())?;
        goals.for_each(|goal| useful[goal as usize] = true);
        let mut first = self.moves.len();
        for index in (0..self.moves.len()).rev() {
            let step = self.moves[index];
            if useful[step.to as usize] {
                useful[step.from as usize] = true;
                first -= 1;
                self.moves[first] = step;
            }
        }
        let mut moves = kept.with_capacity(self.moves.len() - first)?;
        moves.extend_from_slice(&self.moves[first..]);
        Ok(moves)
    }
}

/// Runs the moves in place.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn run<T: Scalar>(moves: &[Move<T>], x: &mut [T::Lanes]) {
    for step in moves {
        let source = x[step.from as usize];
        T::add_scaled(&mut x[step.to as usize], step.coefficient, &source);
    }
}

/// The transpose of [`run`].
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn run_transposed<T: Scalar>(moves: &[Move<T>], x: &mut [T::Lanes]) {
    for step in moves.iter().rev() {
        let source = x[step.to as usize];
        T::add_scaled(&mut x[step.from as usize], step.coefficient, &source);
    }
}

/// Adds a sparse matrix, or its transpose, times `x` to `y`.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn carry<T: Scalar>(entries: &[Move<T>], transposed: bool, x: &[T::Lanes], y: &mut [T::Lanes]) {
    for entry in entries {
        let (from, to) = match transposed {
            false => (entry.from, entry.to),
            true => (entry.to, entry.from),
        };
        T::add_scaled(&mut y[to as usize], entry.coefficient, &x[from as usize]);
    }
}
