//! The Schmidt states kept on one bond, grouped by charge.

use std::ops::Range;

use crate::charge::{Charge, compare, shifted};
use crate::claim::Claim;
use crate::control::{Control, Result};
use crate::mode_set::ModeSet;
use crate::search::Subsets;

/// The entangled modes of a cut. Exciting one multiplies the Schmidt value by `exp(-cost)`.
#[derive(Debug, Clone)]
pub struct Modes {
    pub costs: Vec<f64>,
    /// What exciting each mode adds to the bond's charge.
    pub charges: Vec<Charge>,
    pub vacuum_charge: Charge,
    pub moduli: Charge,
}

pub struct Bond {
    pub modes: Modes,
    /// Sorted by charge, then by falling Schmidt value.
    pub sets: Vec<ModeSet>,
    pub costs: Vec<f64>,
    pub sectors: Vec<(Charge, Range<usize>)>,
}

impl Bond {
    pub fn new(modes: Modes, subsets: Subsets, control: &Control) -> Result<Self> {
        let charge_of = |set: &ModeSet| {
            let vacuum = shifted(&modes.vacuum_charge, 0, &modes.vacuum_charge, &modes.moduli);
            (set.iter()).fold(vacuum, |q, mode| {
                shifted(&q, 1, &modes.charges[mode], &modes.moduli)
            })
        };
        let count = subsets.sets.len();
        let (scratch, kept) = (Claim::new(control), Claim::new(control));
        scratch.count(count * size_of::<(ModeSet, f64)>())?;
        kept.count(subsets.sets.iter().map(ModeSet::heap_bytes).sum())?;
        let mut groups: Vec<(Charge, Vec<(ModeSet, f64)>)> = Vec::new();
        for state in subsets.sets.into_iter().zip(subsets.costs) {
            let charge = charge_of(&state.0);
            match groups.binary_search_by(|group| compare(&group.0, &charge)) {
                Ok(index) => scratch.push(&mut groups[index].1, state)?,
                Err(index) => groups.insert(index, (charge, vec![state])),
            }
        }
        let mut states = (kept.with_capacity(count)?, kept.with_capacity(count)?);
        let mut sectors = Vec::with_capacity(groups.len());
        for (charge, members) in groups {
            let start = states.0.len();
            states.extend(members);
            sectors.push((charge, start..states.0.len()));
        }
        let (sets, costs) = states;
        kept.keep();
        Ok(Self {
            modes,
            sets,
            costs,
            sectors,
        })
    }

    pub fn sector_of(&self, charge: &Charge) -> Option<usize> {
        (self
            .sectors
            .binary_search_by(|sector| compare(&sector.0, charge)))
        .ok()
    }
}
