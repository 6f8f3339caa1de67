//! Failures, cancellation and the memory budget of a running computation.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Error {
    Cancelled,
    /// The call needs at least this many bytes, which its budget or the system does not have.
    Memory(usize),
    /// The subset search passed this many states without meeting a stopping condition.
    Runaway(usize),
    Invalid(&'static str),
}

pub type Result<T> = std::result::Result<T, Error>;

pub fn require(condition: bool, message: &'static str) -> Result<()> {
    condition.then_some(()).ok_or(Error::Invalid(message))
}

/// What the workers share with the thread that waits for them.
pub struct Control {
    cancelled: AtomicBool,
    finished: AtomicUsize,
    scratch_bytes: usize,
    held_bytes: AtomicUsize,
}

impl Control {
    /// `scratch_bytes` bounds what all threads of a call hold at one time, its result included.
    pub fn new(scratch_bytes: usize) -> Self {
        Self {
            cancelled: AtomicBool::new(false),
            finished: AtomicUsize::new(0),
            scratch_bytes,
            held_bytes: AtomicUsize::new(0),
        }
    }

    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    pub fn checkpoint(&self) -> Result<()> {
        match self.cancelled.load(Ordering::Relaxed) {
            true => Err(Error::Cancelled),
            false => Ok(()),
        }
    }

    pub fn finish_one(&self) {
        self.finished.fetch_add(1, Ordering::Relaxed);
    }

    pub fn finished(&self) -> usize {
        self.finished.load(Ordering::Relaxed)
    }

    pub(crate) fn take(&self, bytes: usize) -> Result<()> {
        let raised = |held: usize| {
            held.checked_add(bytes)
                .filter(|&sum| sum <= self.scratch_bytes)
        };
        (self
            .held_bytes
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, raised))
        .map(drop)
        .map_err(|_| self.shortage(bytes))
    }

    pub(crate) fn give_back(&self, bytes: usize) {
        self.held_bytes.fetch_sub(bytes, Ordering::Relaxed);
    }

    /// The error for `bytes` that are needed on top of what is held.
    pub(crate) fn shortage(&self, bytes: usize) -> Error {
        Error::Memory(bytes.saturating_add(self.held_bytes.load(Ordering::Relaxed)))
    }

    /// Like `vec![value; len]`, which would abort the process where this returns an error.
    ///
    /// The buffer must fit into what is left of the budget, but takes nothing from it.
    pub fn allocate<T: Clone>(&self, value: T, len: usize) -> Result<Vec<T>> {
        let bytes = len.saturating_mul(size_of::<T>());
        self.take(bytes)?;
        self.give_back(bytes);
        let mut buffer = Vec::new();
        (buffer.try_reserve_exact(len)).map_err(|_| self.shortage(bytes))?;
        buffer.resize(len, value);
        Ok(buffer)
    }
}
