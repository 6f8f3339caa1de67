//! One block of a tensor.

/// The entries between two sectors for one pattern, stored row by row.
#[derive(Debug, Clone, Copy)]
pub struct Block {
    pub left: usize,
    pub pattern: usize,
    pub right: usize,
    pub rows: usize,
    pub columns: usize,
}
