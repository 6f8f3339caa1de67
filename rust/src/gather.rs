//! The inner loops: one step of the Wick recursion for a batch of rows, one per vector lane.

use multiversion::multiversion;

use crate::claim::Claim;
use crate::control::{Control, Result};
use crate::scalar::Scalar;
use crate::space::Space;

/// Columns moved between rows and lanes at a time, so that both sides stay in the L1 cache.
const TILE: usize = 64;

#[derive(Clone, Copy)]
struct Term {
    /// Twice the removed mode, plus one if the removal has a minus sign.
    coefficient: u32,
    source: u32,
}

/// For the columns of one sector, the removals that lead into one other sector.
pub struct Table {
    /// (position, first term, number of terms), sorted by that number: equal loop lengths keep
    /// the branches predictable.
    columns: Vec<(u32, u32, u32)>,
    terms: Vec<Term>,
}

impl Table {
    pub fn new(
        space: &Space,
        sector: usize,
        parent_sector: Option<usize>,
        claim: &Claim,
    ) -> Result<Self> {
        let members = &space.sectors[sector].members;
        let mut columns = claim.with_capacity(members.len())?;
        let mut terms = claim.with_capacity(4 * members.len())?;
        for (&column, position) in members.iter().zip(0..) {
            let first = terms.len() as u32;
            claim.reserve(&mut terms, space.links(column).len())?;
            for (link, index) in space.links(column).iter().zip(0..) {
                let parent = space.state(link.parent);
                if Some(parent.sector as usize) == parent_sector {
                    let coefficient = 2 * link.mode + index % 2;
                    terms.push(Term {
                        coefficient,
                        source: parent.position,
                    });
                }
            }
            columns.push((position, first, terms.len() as u32 - first));
        }
        // A stable sort works on a copy.
        Claim::new(claim.control).announce(size_of_val(&columns[..]))?;
        columns.sort_by_key(|column| column.2);
        Ok(Self { columns, terms })
    }
}

/// Buffers that hold one value per lane for each column.
pub struct Workspace<'a, T: Scalar> {
    coefficients: Vec<T::Lanes>,
    parents: Vec<T::Lanes>,
    sums: Vec<T::Lanes>,
    claim: Claim<'a>,
}

fn grown<'a, L: Copy + Default>(
    buffer: &'a mut Vec<L>,
    len: usize,
    claim: &Claim,
) -> Result<&'a mut [L]> {
    if buffer.len() < len {
        claim.resize(buffer, len, L::default())?;
    }
    Ok(&mut buffer[..len])
}

impl<'a, T: Scalar> Workspace<'a, T> {
    pub fn new(control: &'a Control) -> Self {
        Self {
            coefficients: Vec::new(),
            parents: Vec::new(),
            sums: Vec::new(),
            claim: Claim::new(control),
        }
    }

    /// Gives a lane the contractions of its row's new excitation with every bra mode.
    pub fn set_coefficients(&mut self, lane: usize, contractions: &[T]) -> Result<()> {
        let signed = grown(&mut self.coefficients, 2 * contractions.len(), &self.claim)?;
        for (pair, &value) in signed.chunks_exact_mut(2).zip(contractions) {
            T::set(&mut pair[0], lane, value);
            T::set(&mut pair[1], lane, -value);
        }
        Ok(())
    }

    /// Computes `rows[lane][α] = Σ ± coefficient[a] parents[lane][α \ a]`.
    ///
    /// Every row comes in the same consecutive pieces, and so does every parent.
    pub fn gather(
        &mut self,
        table: &Table,
        parents: &[&[&[T]]],
        rows: &mut [&mut [&mut [T]]],
    ) -> Result<()> {
        let width = parents[0].iter().map(|piece| piece.len()).sum();
        let mut lanes = grown(&mut self.parents, width, &self.claim)?;
        for piece in 0..parents[0].len() {
            let head;
            (head, lanes) = lanes.split_at_mut(parents[0][piece].len());
            for (tile, start) in head.chunks_mut(TILE).zip((0..).step_by(TILE)) {
                for (lane, parent) in parents.iter().enumerate() {
                    for (slot, &value) in tile.iter_mut().zip(&parent[piece][start..]) {
                        T::set(slot, lane, value);
                    }
                }
            }
        }

        let width = rows[0].iter().map(|piece| piece.len()).sum();
        let sums = grown(&mut self.sums, width, &self.claim)?;
        sum_terms::<T>(table, &self.coefficients, &self.parents, sums);

        let mut lanes = &*sums;
        for piece in 0..rows[0].len() {
            let head;
            (head, lanes) = lanes.split_at(rows[0][piece].len());
            for (tile, start) in head.chunks(TILE).zip((0..).step_by(TILE)) {
                for (lane, row) in rows.iter_mut().enumerate() {
                    for (slot, value) in tile.iter().zip(&mut row[piece][start..]) {
                        *value = T::get(slot, lane);
                    }
                }
            }
        }
        Ok(())
    }
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn sum_terms<T: Scalar>(
    table: &Table,
    coefficients: &[T::Lanes],
    parents: &[T::Lanes],
    sums: &mut [T::Lanes],
) {
    for &(position, first, count) in &table.columns {
        let mut sum = T::Lanes::default();
        for term in &table.terms[first as usize..][..count as usize] {
            let coefficient = &coefficients[term.coefficient as usize];
            T::accumulate(&mut sum, coefficient, &parents[term.source as usize]);
        }
        sums[position as usize] = sum;
    }
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn axpy<T: Scalar>(row: &mut [T], factor: T, other: &[T]) {
    for (value, &x) in row.iter_mut().zip(other) {
        *value += factor * x;
    }
}
