//! Sets of mode indices, of any size.

use std::hash::{Hash, Hasher};

const INLINE: usize = 128;

/// A bit mask for the first 128 modes, which almost always suffices, and a sorted list beyond.
#[derive(Debug, Clone, Default, Eq)]
pub struct ModeSet {
    mask: [u64; 2],
    beyond: Vec<usize>,
}

impl ModeSet {
    /// Adds the mode if it is absent, and removes it otherwise.
    #[inline]
    pub fn toggle(&mut self, mode: usize) {
        if mode < INLINE {
            self.mask[mode / 64] ^= 1 << (mode % 64);
            return;
        }
        match self.beyond.binary_search(&mode) {
            Ok(position) => drop(self.beyond.remove(position)),
            Err(position) => self.beyond.insert(position, mode),
        }
    }

    #[inline]
    pub fn toggled(&self, mode: usize) -> Self {
        let mut set = self.clone();
        set.toggle(mode);
        set
    }

    /// The modes in ascending order.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = usize> + '_ {
        let mut mask = u128::from(self.mask[0]) | u128::from(self.mask[1]) << 64;
        let mut beyond = self.beyond.iter().copied();
        std::iter::from_fn(move || {
            if mask == 0 {
                return beyond.next();
            }
            let mode = mask.trailing_zeros() as usize;
            mask &= mask - 1;
            Some(mode)
        })
    }
}

// Written out because the derived forms call memcmp and hash a length even for empty lists.
impl PartialEq for ModeSet {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.mask == other.mask && self.beyond.iter().eq(&other.beyond)
    }
}

impl Hash for ModeSet {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.mask.iter().for_each(|&word| state.write_u64(word));
        self.beyond.iter().for_each(|&mode| state.write_usize(mode));
    }
}

impl FromIterator<usize> for ModeSet {
    fn from_iter<I: IntoIterator<Item = usize>>(modes: I) -> Self {
        let mut set = Self::default();
        modes.into_iter().for_each(|mode| set.toggle(mode));
        set
    }
}
