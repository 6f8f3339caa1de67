//! The states along one side of a tensor, completed so that removing an excitation stays inside.

use std::collections::hash_map::Entry;
use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::charge::{Charge, shifted};
use crate::claim::Claim;
use crate::control::Result;
use crate::mode_set::ModeSet;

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
        groups: impl Iterator<Item = (Charge, impl ExactSizeIterator<Item = ModeSet>)>,
        mode_charges: &[Charge],
        moduli: &[i64],
        claim: &Claim,
    ) -> Result<Self> {
        let mut space = Self::default();
        let (mut sets, scratch) = (Vec::new(), Claim::new(claim.control));
        for (charge, group) in groups {
            let sector = space.sector_for(charge);
            claim.reserve(&mut space.states, 2 * group.len())?;
            claim.reserve(&mut space.sectors[sector].members, 2 * group.len())?;
            scratch.reserve(&mut sets, group.len())?;
            for set in group {
                space.push(sector, claim)?;
                scratch.count(2 * set.heap_bytes())?;
                sets.push(set);
            }
        }
        // Most states have a handful of excitations.
        claim.reserve(&mut space.links, 6 * sets.len())?;
        let mut numbers = FxHashMap::default();
        scratch.reserve_entries(&mut numbers, 2 * sets.len())?;
        numbers.extend(sets.iter().cloned().zip(0u32..));

        let mut next = 0;
        while let Some(set) = sets.get(next).cloned() {
            let start = space.links.len() as u32;
            for mode in set.iter() {
                scratch.reserve_entries(&mut numbers, 1)?;
                let parent = match numbers.entry(set.toggled(mode)) {
                    Entry::Occupied(known) => *known.get(),
                    Entry::Vacant(new) => {
                        let charge = &space.sectors[space.states[next].sector as usize].charge;
                        let sector =
                            space.sector_for(shifted(charge, -1, &mode_charges[mode], moduli));
                        space.push(sector, claim)?;
                        scratch.count(2 * new.key().heap_bytes())?;
                        scratch.push(&mut sets, new.key().clone())?;
                        *new.insert(sets.len() as u32 - 1)
                    }
                };
                let mode = mode as u32;
                claim.push(&mut space.links, Link { mode, parent })?;
            }
            space.states[next].links = start..space.links.len() as u32;
            next += 1;
            claim.control.checkpoint()?;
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

    fn push(&mut self, sector: usize, claim: &Claim) -> Result<()> {
        let members = &mut self.sectors[sector].members;
        let state = State {
            sector: sector as u32,
            position: members.len() as u32,
            links: 0..0,
        };
        claim.push(members, self.states.len() as u32)?;
        claim.push(&mut self.states, state)
    }
}
