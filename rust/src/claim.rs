//! Allocations that count against the budget of a call, and that fail where Rust's would abort.
//!
//! Everything whose size grows with the number of states is allocated through a [`Claim`].

use std::hash::Hash;
use std::sync::atomic::{AtomicUsize, Ordering};

use rustc_hash::FxHashMap;

use crate::control::{Control, Result};

/// A share of the budget. Dropping it gives the share back, so it lives as long as its buffers.
pub struct Claim<'a> {
    pub control: &'a Control,
    bytes: AtomicUsize,
}

impl<'a> Claim<'a> {
    pub fn new(control: &'a Control) -> Self {
        Self {
            control,
            bytes: AtomicUsize::new(0),
        }
    }

    /// For buffers that are part of the result, and so count until the call ends.
    pub fn keep(self) {
        self.bytes.store(0, Ordering::Relaxed);
    }

    /// Counts memory that is allocated elsewhere, in small pieces.
    #[inline]
    pub fn count(&self, bytes: usize) -> Result<()> {
        if bytes > 0 {
            self.control.take(bytes)?;
            self.bytes.fetch_add(bytes, Ordering::Relaxed);
        }
        Ok(())
    }

    /// Counts memory that a library is about to allocate, and tries whether the system has it.
    pub fn announce(&self, bytes: usize) -> Result<()> {
        let mut trial = Vec::<u8>::new();
        self.reserve(&mut trial, bytes)?;
        std::hint::black_box(&trial);
        Ok(())
    }

    /// Makes room for `more` items, which can then be added without an allocation.
    #[inline]
    pub fn reserve<T>(&self, buffer: &mut Vec<T>, more: usize) -> Result<()> {
        match buffer.capacity() - buffer.len() >= more {
            true => Ok(()),
            false => self.grow(buffer, more),
        }
    }

    #[cold]
    fn grow<T>(&self, buffer: &mut Vec<T>, more: usize) -> Result<()> {
        let more = more.max(2 * buffer.capacity() - buffer.len());
        let added = more - (buffer.capacity() - buffer.len());
        self.count(added.saturating_mul(size_of::<T>()))?;
        (buffer.try_reserve_exact(more)).map_err(|_| self.control.shortage(0))
    }

    /// Like [`Self::reserve`].
    #[inline]
    pub fn reserve_entries<K: Eq + Hash, V>(
        &self,
        map: &mut FxHashMap<K, V>,
        more: usize,
    ) -> Result<()> {
        match map.capacity() - map.len() >= more {
            true => Ok(()),
            false => self.grow_map(map, more),
        }
    }

    #[cold]
    fn grow_map<K: Eq + Hash, V>(&self, map: &mut FxHashMap<K, V>, more: usize) -> Result<()> {
        // A table has a power of two of slots, with a tag each, and is at most 7/8 full.
        let bytes = |len: usize| (len * 8 / 7).next_power_of_two() * (size_of::<(K, V)>() + 1);
        let old = bytes(map.capacity()) * usize::from(map.capacity() > 0);
        // The old table lives on until its entries have moved.
        let moving = Self::new(self.control);
        moving.count(old)?;
        self.count(bytes(map.len() + more) - old)?;
        map.try_reserve(more).map_err(|_| self.control.shortage(0))
    }

    #[inline]
    pub fn push<T>(&self, buffer: &mut Vec<T>, item: T) -> Result<()> {
        self.reserve(buffer, 1)?;
        buffer.push(item);
        Ok(())
    }

    pub fn resize<T: Clone>(&self, buffer: &mut Vec<T>, len: usize, value: T) -> Result<()> {
        self.reserve(buffer, len.saturating_sub(buffer.len()))?;
        buffer.resize(len, value);
        Ok(())
    }

    pub fn with_capacity<T>(&self, capacity: usize) -> Result<Vec<T>> {
        let mut buffer = Vec::new();
        self.reserve(&mut buffer, capacity)?;
        Ok(buffer)
    }

    pub fn collect<T>(&self, items: impl ExactSizeIterator<Item = T>) -> Result<Vec<T>> {
        let mut buffer = self.with_capacity(items.len())?;
        buffer.extend(items);
        Ok(buffer)
    }

    /// `vec![value; len]`
    pub fn filled<T: Clone>(&self, value: T, len: usize) -> Result<Vec<T>> {
        let mut buffer = Vec::new();
        self.resize(&mut buffer, len, value)?;
        Ok(buffer)
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.control.give_back(*self.bytes.get_mut());
    }
}
