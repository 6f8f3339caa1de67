//! Tensor entries by Wick's theorem, each from a few entries with fewer excitations.
//!
//! With `b` the first excitation of the row `β`, and `β'` the rest,
//!
//! `T[β, α] = Σ_{a ∈ α} ± bra_ket[a, b] T[β', α \ a] + Σ_{k ∈ β'} ± ket_ket[k, b] T[β' \ k, α]`.
//!
//! Rows with equally many excitations are independent, so they go through in batches, level by
//! level. A row lives in pieces: one in each output block, and one in scratch space for columns
//! that only serve as parents. Finished rows are read straight from the output.

use std::collections::hash_map::Entry;
use std::mem::take;

use rayon::prelude::*;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::block::Block;
use crate::claim::Claim;
use crate::contraction::Contraction;
use crate::control::{Control, Result};
use crate::gather::{Table, Workspace, axpy};
use crate::scalar::{LANES, Scalar};
use crate::space::{Link, Space};

/// Smaller tensors are not worth sharing between threads.
const SHARED_ENTRIES: usize = 1 << 18;
/// Batches that one thread takes at a time, with one workspace.
const BATCHES_PER_TASK: usize = 8;

/// A row with (number of excitations, its sector, its parent's sector) in front, for sorting.
type Scheduled = ((usize, u32, u32), u32);

pub struct Recursion<'a, T> {
    contraction: &'a Contraction<T>,
    rows: &'a Space,
    columns: &'a Space,
    /// The column sector of the same charge as each row sector.
    partners: Vec<Option<usize>>,
}

/// The pieces of all rows, in one list.
struct Layout {
    /// Per row sector: the index of its first piece, and the widths of a row's pieces.
    sectors: Vec<(usize, Vec<usize>)>,
}

impl Layout {
    fn pieces(&self, rows: &Space, row: u32) -> std::ops::Range<usize> {
        let state = rows.state(row);
        let (first, widths) = &self.sectors[state.sector as usize];
        let start = first + state.position as usize * widths.len();
        start..start + widths.len()
    }
}

fn split_off<'a, T>(buffer: &mut &'a mut [T], len: usize) -> &'a mut [T] {
    let head;
    (head, *buffer) = take(buffer).split_at_mut(len);
    head
}

fn signed<T: Scalar>(value: T, index: usize) -> T {
    if index.is_multiple_of(2) {
        value
    } else {
        -value
    }
}

impl<'a, T: Scalar> Recursion<'a, T> {
    pub fn new(contraction: &'a Contraction<T>, rows: &'a Space, columns: &'a Space) -> Self {
        let partners = rows
            .sectors
            .iter()
            .map(|sector| columns.find(&sector.charge))
            .collect();
        Self {
            contraction,
            rows,
            columns,
            partners,
        }
    }

    /// The first row sectors must be those of `blocks`, in their order.
    pub fn run(&self, blocks: &[Block], output: &mut [T], control: &Control) -> Result<()> {
        let shared = output.len() >= SHARED_ENTRIES;
        let total: usize = (self.rows.sectors.iter().enumerate())
            .map(|(index, sector)| sector.members.len() * self.width(index))
            .sum();
        let claim = Claim::new(control);
        let mut scratch = claim.filled(T::zero(), total - output.len())?;
        let (layout, mut pending) = self.carve(blocks, output, &mut scratch, &claim)?;
        let mut done: Vec<&[T]> = claim.filled(&[][..], pending.len())?;

        let schedule = self.schedule(&claim)?;
        let mut tables = FxHashMap::default();
        let mut workspace = Workspace::new(control);
        let mut pieces = Vec::new();
        for level in schedule.chunk_by(|a, b| a.0.0 == b.0.0) {
            for &(_, row) in level {
                claim.reserve(&mut pieces, layout.pieces(self.rows, row).len())?;
                pieces.extend(pending[layout.pieces(self.rows, row)].iter_mut().map(take));
            }
            if level[0].0.0 == 0 {
                self.vacuum_row(level[0].0.1 as usize, &mut pieces, control)?;
            } else {
                let mut batches = self.batches(level, &layout, &mut pieces, &mut tables, &claim)?;
                let compute = |workspace: &mut Workspace<T>, task: &mut [Batch<'_, '_, T>]| {
                    task.iter_mut().try_for_each(|batch| {
                        self.compute(batch, &tables, &layout, &done, workspace)?;
                        control.checkpoint()
                    })
                };
                match shared {
                    true => (batches.par_chunks_mut(BATCHES_PER_TASK))
                        .try_for_each_init(|| Workspace::new(control), compute)?,
                    false => compute(&mut workspace, &mut batches)?,
                }
            }
            let slots = level
                .iter()
                .flat_map(|&(_, row)| layout.pieces(self.rows, row));
            slots
                .zip(pieces.drain(..))
                .for_each(|(slot, piece)| done[slot] = piece);
        }
        Ok(())
    }

    fn width(&self, row_sector: usize) -> usize {
        self.partners[row_sector].map_or(0, |sector| self.columns.sectors[sector].members.len())
    }

    fn carve<'b>(
        &self,
        blocks: &[Block],
        mut output: &'b mut [T],
        mut scratch: &'b mut [T],
        claim: &Claim,
    ) -> Result<(Layout, Vec<&'b mut [T]>)> {
        let (mut sectors, mut pieces) = (Vec::new(), Vec::new());
        let mut block_groups = blocks.chunk_by(|a, b| a.left == b.left);
        for (index, sector) in self.rows.sectors.iter().enumerate() {
            let blocks = block_groups.next().unwrap_or_default();
            let mut stores: Vec<&mut [T]> = (blocks.iter())
                .map(|block| split_off(&mut output, block.rows * block.columns))
                .collect();
            let mut widths: Vec<usize> = blocks.iter().map(|block| block.columns).collect();
            widths.push(self.width(index) - widths.iter().sum::<usize>());
            let first = pieces.len();
            claim.reserve(&mut pieces, sector.members.len() * widths.len())?;
            for _ in &sector.members {
                for (piece, &width) in widths.iter().enumerate() {
                    pieces.push(match stores.get_mut(piece) {
                        Some(store) if !store.is_empty() => split_off(store, width),
                        _ => split_off(&mut scratch, width),
                    });
                }
            }
            sectors.push((first, widths));
        }
        Ok((Layout { sectors }, pieces))
    }

    fn schedule(&self, claim: &Claim) -> Result<Vec<Scheduled>> {
        let scheduled = (self.rows.states.iter().zip(0..))
            .filter(|(state, _)| self.partners[state.sector as usize].is_some())
            .map(|(state, row)| {
                let links = self.rows.links(row);
                let parent = links
                    .first()
                    .map_or(0, |link| self.rows.state(link.parent).sector);
                ((links.len(), state.sector, parent), row)
            });
        let mut schedule: Vec<Scheduled> = claim.with_capacity(self.rows.states.len())?;
        schedule.extend(scheduled);
        // The keys take twice as much.
        Claim::new(claim.control).announce(2 * size_of_val(&schedule[..]))?;
        // Siblings read the same finished rows, so side by side they find them in the cache.
        schedule.sort_by_cached_key(|&(key, row)| {
            (key, self.rows.links(row).first().map(|link| link.parent))
        });
        Ok(schedule)
    }

    /// `T[∅, α] = -Σ_{l ∈ α'} ± bra_bra[l, a] T[∅, α' \ l]`, with `α = (a, α')`.
    fn vacuum_row(
        &self,
        row_sector: usize,
        pieces: &mut [&mut [T]],
        control: &Control,
    ) -> Result<()> {
        let Some(sector) = self.partners[row_sector] else {
            return Ok(());
        };
        let claim = Claim::new(control);
        let mut order = claim.collect(self.columns.sectors[sector].members.iter().copied())?;
        // Columns with equally many excitations are independent.
        order.sort_unstable_by_key(|&column| self.columns.links(column).len());
        let mut values = claim.filled(T::zero(), order.len())?;
        for column in order {
            values[self.columns.state(column).position as usize] =
                match self.columns.links(column).first() {
                    None => T::from_real(self.contraction.overlap),
                    Some(first) => (grandparents(self.columns, first, sector))
                        .map(|(index, link)| {
                            let pair = (link.mode as usize, first.mode as usize);
                            let source = self.columns.state(link.parent).position as usize;
                            signed(-self.contraction.bra_bra[pair], index) * values[source]
                        })
                        .fold(T::zero(), |sum, term| sum + term),
                };
        }
        let entries = pieces.iter_mut().flat_map(|piece| piece.iter_mut());
        entries
            .zip(values)
            .for_each(|(entry, value)| *entry = value);
        Ok(())
    }

    /// Cuts a level into batches, and builds the index tables that are still missing for them.
    fn batches<'b, 'c>(
        &self,
        level: &'b [Scheduled],
        layout: &Layout,
        mut pieces: &'b mut [&'c mut [T]],
        tables: &mut FxHashMap<(u32, u32), Table>,
        claim: &Claim,
    ) -> Result<Vec<Batch<'b, 'c, T>>> {
        let mut batches = Vec::new();
        for alike in level.chunk_by(|a, b| a.0 == b.0) {
            let (_, sector, parent) = alike[0].0;
            if let Some(columns) = self.partners[sector as usize]
                && let Entry::Vacant(new) = tables.entry((sector, parent))
            {
                let parents = self.partners[parent as usize];
                new.insert(Table::new(self.columns, columns, parents, claim)?);
            }
            let per_row = layout.sectors[sector as usize].1.len();
            for rows in alike.chunks(LANES) {
                let pieces = split_off(&mut pieces, per_row * rows.len());
                claim.push(&mut batches, Batch { rows, pieces })?;
            }
        }
        Ok(batches)
    }

    fn compute(
        &self,
        batch: &mut Batch<'_, '_, T>,
        tables: &FxHashMap<(u32, u32), Table>,
        layout: &Layout,
        done: &[&[T]],
        workspace: &mut Workspace<T>,
    ) -> Result<()> {
        let (_, sector, parent_sector) = batch.rows[0].0;
        let finished = |row: u32| &done[layout.pieces(self.rows, row)];
        let firsts = batch.rows.iter().map(|&(_, row)| &self.rows.links(row)[0]);
        let modes = self.contraction.bra_ket.nrows();
        let mut parents: SmallVec<[_; LANES]> = SmallVec::new();
        for (lane, first) in firsts.clone().enumerate() {
            let contractions = &self.contraction.bra_ket.as_slice()[first.mode as usize * modes..];
            workspace.set_coefficients(lane, &contractions[..modes])?;
            parents.push(finished(first.parent));
        }
        let per_row = batch.pieces.len() / batch.rows.len();
        let mut rows: SmallVec<[_; LANES]> = batch.pieces.chunks_mut(per_row).collect();
        workspace.gather(&tables[&(sector, parent_sector)], &parents, &mut rows)?;

        for (row, first) in rows.into_iter().zip(firsts) {
            for (index, link) in grandparents(self.rows, first, sector as usize) {
                let factor = self.contraction.ket_ket[(link.mode as usize, first.mode as usize)];
                if !factor.is_zero() {
                    for (piece, other) in row.iter_mut().zip(finished(link.parent)) {
                        axpy(piece, signed(factor, index), other);
                    }
                }
            }
        }
        Ok(())
    }
}

/// Up to one row per lane, all of one level and sector, with parents in one sector.
struct Batch<'a, 'b, T> {
    rows: &'a [Scheduled],
    pieces: &'a mut [&'b mut [T]],
}

/// The second removals after `first` that lead back into `sector`, with their sign index.
fn grandparents<'a>(
    space: &'a Space,
    first: &Link,
    sector: usize,
) -> impl Iterator<Item = (usize, &'a Link)> {
    (space.links(first.parent).iter().enumerate())
        .filter(move |(_, link)| space.state(link.parent).sector as usize == sector)
}
