//! Failures, cancellation and the memory budget of a running computation.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Error {
    Cancelled,
    /// Scratch space of at least this many bytes does not fit in the budget.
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
}

impl Control {
    /// `scratch_bytes` bounds the working memory of one tensor.
    pub fn new(scratch_bytes: usize) -> Self {
        Self {
            cancelled: AtomicBool::new(false),
            finished: AtomicUsize::new(0),
            scratch_bytes,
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

    pub fn afford(&self, bytes: usize) -> Result<()> {
        match bytes <= self.scratch_bytes {
            true => Ok(()),
            false => Err(Error::Memory(bytes)),
        }
    }

    /// Like `vec![value; len]`, which would abort the process where this returns an error.
    pub fn allocate<T: Clone>(&self, value: T, len: usize) -> Result<Vec<T>> {
        let bytes = len.saturating_mul(size_of::<T>());
        self.afford(bytes)?;
        let mut buffer = Vec::new();
        buffer
            .try_reserve_exact(len)
            .map_err(|_| Error::Memory(bytes))?;
        buffer.resize(len, value);
        Ok(buffer)
    }
}
