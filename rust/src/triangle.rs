//! Hermitian and antisymmetric matrices that shrink by elimination of their last rows.
//!
//! Only the lower triangle is kept, row after row, so a Schur complement is a prefix of the buffer.
//! Rows are padded to whole chunks, and what lies in the padding is never used.

use std::array::from_fn;
use std::ops::Range;

use multiversion::multiversion;

use crate::control::{Control, Result};
use crate::scalar::Scalar;

pub struct Triangle<T> {
    entries: Vec<T>,
    size: usize,
}

const CHUNK: usize = 8;

fn row_start(row: usize) -> usize {
    let full = row / CHUNK;
    CHUNK * (full + 1) * (CHUNK / 2 * full + row % CHUNK)
}

impl<T: Scalar> Triangle<T> {
    /// `entry(row, column)` is asked for `column <= row`.
    pub fn new(size: usize, entry: impl Fn(usize, usize) -> T, control: &Control) -> Result<Self> {
        let mut entries = control.allocate(T::default(), row_start(size))?;
        for row in 0..size {
            for (column, value) in entries[row_start(row)..][..=row].iter_mut().enumerate() {
                *value = entry(row, column);
            }
        }
        Ok(Self { entries, size })
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn row(&self, row: usize) -> &[T] {
        &self.entries[row_start(row)..][..=row]
    }

    /// The matrix on `rows`, in their order. `mirror` turns an entry into the transposed one.
    pub fn select(
        &self,
        rows: &[usize],
        mirror: impl Fn(T) -> T,
        control: &Control,
    ) -> Result<Self> {
        let entry = |i: usize, j: usize| match rows[j] <= rows[i] {
            true => self.entries[row_start(rows[i]) + rows[j]],
            false => mirror(self.entries[row_start(rows[j]) + rows[i]]),
        };
        Self::new(rows.len(), entry, control)
    }

    /// The Schur complement of a Hermitian matrix, with `pivot` as its last diagonal entry.
    pub fn eliminate_one(&mut self, pivot: f64) {
        self.size -= 1;
        let (rest, last) = self.entries.split_at_mut(row_start(self.size));
        subtract_square(rest, self.size, last, pivot.recip());
    }

    /// The Schur complement of an antisymmetric matrix, with `pivot` as the entry that joins its
    /// last row to the one before.
    pub fn eliminate_two(&mut self, pivot: T) {
        self.remove_two(pivot);
        self.apply_removed::<1>(0);
    }

    /// Like `eliminate_two` twice, in one pass over the matrix. `second` gives the second pivot
    /// from the entry that the first step leaves in its place, or None to give up.
    pub fn eliminate_four(&mut self, first: T, second: impl FnOnce(T) -> Option<T>) {
        self.remove_two(first);
        self.apply_removed::<1>(self.size - 2);
        if let Some(pivot) = second(self.row(self.size - 1)[self.size - 2]) {
            self.remove_two(pivot);
            self.apply_removed::<2>(0);
        }
    }

    /// Leaves the last two rows beyond the end of the matrix, and divides the last by `pivot`.
    fn remove_two(&mut self, pivot: T) {
        self.size -= 2;
        // A complex division squares the pivot, which could overflow.
        let scale = pivot.norm1();
        let inverse = pivot.unscale(scale).recip();
        for value in &mut self.entries[row_start(self.size + 1)..][..self.size] {
            *value = value.unscale(scale) * inverse;
        }
    }

    /// Updates the rows from `first` on with the latest `PAIRS` pairs of removed rows.
    fn apply_removed<const PAIRS: usize>(&mut self, first: usize) {
        let (size, end) = (self.size, row_start(self.size));
        let (rest, removed) = self.entries.split_at_mut(end);
        let row = |index: usize| &removed[row_start(size + index) - end..];
        let pairs: [_; PAIRS] = from_fn(|pair| (row(2 * pair), row(2 * pair + 1)));
        add_wedges(rest, first..size, pairs);
    }

    /// Exchanges `index` with the last index but one, in an antisymmetric matrix.
    pub fn exchange_with_penultimate(&mut self, index: usize) {
        let other = self.size - 2;
        let (upper, lower, last) = (row_start(index), row_start(other), row_start(other + 1));
        for column in 0..index {
            self.entries.swap(upper + column, lower + column);
        }
        for between in index + 1..other {
            let (a, b) = (row_start(between) + index, lower + between);
            (self.entries[a], self.entries[b]) = (-self.entries[b], -self.entries[a]);
        }
        self.entries[lower + index] = -self.entries[lower + index];
        self.entries.swap(last + index, last + other);
    }
}

#[inline(always)]
fn chunks_of_row<T>(entries: &mut [T], row: usize) -> &mut [[T; CHUNK]] {
    &mut entries[row_start(row)..].as_chunks_mut().0[..=row / CHUNK]
}

/// `A[i, j] -= factor * conj(u[i]) * u[j]`
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn subtract_square<T: Scalar>(entries: &mut [T], size: usize, u: &[T], factor: f64) {
    for i in 0..size {
        let ui = u[i].conjugate().scale(factor);
        let row = chunks_of_row(entries, i);
        for (index, chunk) in row.iter_mut().enumerate() {
            let (mut sum, u) = (*chunk, u.as_chunks::<CHUNK>().0[index]);
            for lane in 0..CHUNK {
                sum[lane] -= ui * u[lane];
            }
            *chunk = sum;
            keep_chunks_apart();
        }
    }
}

/// `A[i, j] += u[i] * v[j] - v[i] * u[j]` for all pairs (u, v).
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn add_wedges<T: Scalar, const PAIRS: usize>(
    entries: &mut [T],
    rows: Range<usize>,
    pairs: [(&[T], &[T]); PAIRS],
) {
    for i in rows {
        let factors: [(T, T); PAIRS] = from_fn(|pair| (pairs[pair].0[i], pairs[pair].1[i]));
        for (index, chunk) in chunks_of_row(entries, i).iter_mut().enumerate() {
            let mut sum = *chunk;
            for ((u, v), (ui, vi)) in pairs.into_iter().zip(factors) {
                let (u, v) = (
                    u.as_chunks::<CHUNK>().0[index],
                    v.as_chunks::<CHUNK>().0[index],
                );
                for lane in 0..CHUNK {
                    sum[lane] += ui * v[lane] - vi * u[lane];
                }
            }
            *chunk = sum;
            keep_chunks_apart();
        }
    }
}

/// Stops the compiler from vectorising across chunks, which needs shuffles, rather than within them.
#[inline(always)]
fn keep_chunks_apart() {
    std::hint::black_box(());
}
