//! Sets of mode indices, of any size.

const INLINE: usize = 128;

/// A bit mask for the first 128 modes, which almost always suffices, and a sorted list beyond.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct ModeSet {
    mask: [u64; 2],
    /// Never empty. Boxed, because millions of sets are stored and hardly any has one.
    #[allow(clippy::box_collection)]
    beyond: Option<Box<Vec<usize>>>,
}

impl ModeSet {
    /// Adds the mode if it is absent, and removes it otherwise.
    #[inline]
    pub fn toggle(&mut self, mode: usize) {
        if mode < INLINE {
            self.mask[mode / 64] ^= 1 << (mode % 64);
            return;
        }
        let mut beyond = self.beyond.take().unwrap_or_default();
        match beyond.binary_search(&mode) {
            Ok(position) => drop(beyond.remove(position)),
            Err(position) => beyond.insert(position, mode),
        }
        self.beyond = (!beyond.is_empty()).then_some(beyond);
    }

    #[inline]
    pub fn toggled(&self, mode: usize) -> Self {
        let mut set = self.clone();
        set.toggle(mode);
        set
    }

    /// What a copy takes besides its own size.
    #[inline]
    pub fn heap_bytes(&self) -> usize {
        (self.beyond.as_deref()).map_or(0, |list| 2 * (size_of_val(list) + size_of_val(&list[..])))
    }

    /// The modes in ascending order.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = usize> + '_ {
        let mut mask = u128::from(self.mask[0]) | u128::from(self.mask[1]) << 64;
        let mut beyond = self
            .beyond
            .as_deref()
            .map_or(&[][..], Vec::as_slice)
            .iter()
            .copied();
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

impl FromIterator<usize> for ModeSet {
    fn from_iter<I: IntoIterator<Item = usize>>(modes: I) -> Self {
        let mut set = Self::default();
        modes.into_iter().for_each(|mode| set.toggle(mode));
        set
    }
}
