//! The states along one side of a tensor, completed so that removing an excitation stays inside.

use std::collections::hash_map::Entry;
use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::charge::{Charge, shifted};
use crate::control::{Control, Result};
use crate::mode_set::ModeSet;

/// A generous estimate of a state's share of the hash table, the links and the index tables.
const BYTES_PER_STATE: usize = 512;

pub struct State {
    pub sector: u32,
    pub position: u32,
    links: Range<u32>,
}

/// Removing `mode` from a state gives the state numbered `parent`.
#[derive(Clone, Copy)]
pub struct Link {
    pub mode: u32,
    pub parent: u32,
}

pub struct Sector {
    pub charge: Charge,
    /// State numbers. Those asked for come first, in their order; then the added parents.
    pub members: Vec<u32>,
}

#[derive(Default)]
pub struct Space {
    pub states: Vec<State>,
    pub sectors: Vec<Sector>,
    links: Vec<Link>,
}

impl Space {
    /// Closes groups of distinct states, each of one charge, under removal of an excitation.
    pub fn new(
        groups: impl Iterator<Item = (Charge, Vec<ModeSet>)>,
        mode_charges: &[Charge],
        moduli: &[i64],
        control: &Control,
    ) -> Result<Self> {
        let mut space = Self::default();
        let mut sets = Vec::new();
        for (charge, group) in groups {
            let sector = space.sector_for(charge);
            space.states.reserve(2 * group.len());
            space.sectors[sector].members.reserve(2 * group.len());
            group.iter().for_each(|_| space.push(sector));
            sets.extend(group);
        }
        // Most states have a handful of excitations.
        space.links.reserve(6 * sets.len());
        let mut numbers = FxHashMap::with_capacity_and_hasher(2 * sets.len(), Default::default());
        numbers.extend(sets.iter().cloned().zip(0u32..));

        let mut next = 0;
        while let Some(set) = sets.get(next).cloned() {
            let start = space.links.len() as u32;
            for mode in set.iter() {
                let parent = match numbers.entry(set.toggled(mode)) {
                    Entry::Occupied(known) => *known.get(),
                    Entry::Vacant(new) => {
                        let charge = &space.sectors[space.states[next].sector as usize].charge;
                        let sector =
                            space.sector_for(shifted(charge, -1, &mode_charges[mode], moduli));
                        space.push(sector);
                        sets.push(new.key().clone());
                        *new.insert(sets.len() as u32 - 1)
                    }
                };
                space.links.push(Link {
                    mode: mode as u32,
                    parent,
                });
            }
            space.states[next].links = start..space.links.len() as u32;
            next += 1;
            control.afford(sets.len() * BYTES_PER_STATE)?;
            control.checkpoint()?;
        }
        Ok(space)
    }

    /// One link per excitation, by ascending mode: the sign of a removal is `(-1)^index`.
    #[inline]
    pub fn links(&self, state: u32) -> &[Link] {
        let range = &self.state(state).links;
        &self.links[range.start as usize..range.end as usize]
    }

    #[inline]
    pub fn state(&self, state: u32) -> &State {
        &self.states[state as usize]
    }

    pub fn find(&self, charge: &Charge) -> Option<usize> {
        self.sectors
            .iter()
            .position(|sector| sector.charge == *charge)
    }

    fn sector_for(&mut self, charge: Charge) -> usize {
        self.find(&charge).unwrap_or_else(|| {
            self.sectors.push(Sector {
                charge,
                members: Vec::new(),
            });
            self.sectors.len() - 1
        })
    }

    fn push(&mut self, sector: usize) {
        let members = &mut self.sectors[sector].members;
        let position = members.len() as u32;
        members.push(self.states.len() as u32);
        self.states.push(State {
            sector: sector as u32,
            position,
            links: 0..0,
        });
    }
}
