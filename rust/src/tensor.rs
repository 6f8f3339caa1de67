//! One MPS tensor, `T[β, s, α] = ⟨s, α|β⟩`: its blocks, and the setting up of its recursion.
//!
//! `β` runs over the left bond (the ket), `α` over the right bond, and `s` over patterns of
//! occupation of the site. The bra's modes are the site's, then the right bond's; the ket's are the
//! left bond's, then frozen ones. A bond may list frozen modes too, with an infinite cost.

use nalgebra::DMatrix;

use crate::block::Block;
use crate::bond::Bond;
use crate::charge::{Charge, shifted};
use crate::claim::Claim;
use crate::contraction::Contraction;
use crate::control::{Control, Result, require};
use crate::mode_set::ModeSet;
use crate::recursion::Recursion;
use crate::scalar::Scalar;
use crate::space::Space;

/// A reference may flip a site's mode freely, but each flip on the bond can double the states.
const BOND_APPEAL: f64 = 0.5;
const FROZEN_APPEAL: f64 = 0.1;
/// Finding a contraction holds at most so many matrices of the size of U at a time.
const CONTRACTION_MATRICES: usize = 10;

#[derive(Debug, Clone)]
pub struct Site {
    pub mode_charges: Vec<Charge>,
    pub patterns: Vec<ModeSet>,
    /// Left charge + site charge - right charge, on every block.
    pub total_charge: Charge,
}

pub struct Tensor<'a> {
    pub left: &'a Bond,
    pub right: &'a Bond,
    pub site: &'a Site,
}

impl Tensor<'_> {
    /// The blocks that charge conservation allows, in the order they have in the output.
    pub fn blocks(&self) -> Vec<Block> {
        let moduli = &self.left.modes.moduli;
        let mut blocks = Vec::new();
        for (left, (charge, rows)) in self.left.sectors.iter().enumerate() {
            let empty = shifted(charge, -1, &self.site.total_charge, moduli);
            for (pattern, occupied) in self.site.patterns.iter().enumerate() {
                let charge = (occupied.iter()).fold(empty.clone(), |q, mode| {
                    shifted(&q, 1, &self.site.mode_charges[mode], moduli)
                });
                if let Some(right) = self.right.sector_of(&charge) {
                    let (rows, columns) = (rows.len(), self.right.sectors[right].1.len());
                    blocks.push(Block {
                        left,
                        pattern,
                        right,
                        rows,
                        columns,
                    });
                }
            }
        }
        blocks
    }

    /// Writes all blocks into `output`.
    ///
    /// With `schmidt_ratio`, that of the left to the right vacuum's Schmidt value, the entries
    /// are multiplied by `S_β / S_α`, which turns the right-canonical tensor left-canonical.
    pub fn fill<T: Scalar>(
        &self,
        (u, v): (&DMatrix<T>, &DMatrix<T>),
        schmidt_ratio: Option<f64>,
        output: &mut [T],
        control: &Control,
    ) -> Result<()> {
        let blocks = self.blocks();
        let size: usize = blocks.iter().map(|block| block.rows * block.columns).sum();
        require(output.len() == size, "the buffer does not match the blocks")?;
        let claim = Claim::new(control);
        let contraction = self.contraction(u, v, schmidt_ratio, &claim)?;
        let moduli = &self.left.modes.moduli;

        let row_groups = blocks.chunk_by(|a, b| a.left == b.left).map(|same| {
            let (charge, range) = &self.left.sectors[same[0].left];
            (
                charge.clone(),
                self.left.sets[range.clone()].iter().cloned(),
            )
        });
        let rows = Space::new(row_groups, &self.left.modes.charges, moduli, &claim)?;

        let site_modes = self.site.mode_charges.len();
        let column_groups = blocks.iter().map(|block| {
            let pattern = &self.site.patterns[block.pattern];
            let base: ModeSet = pattern.iter().chain(contraction.flipped.iter()).collect();
            let sets = self.right.sets[self.right.sectors[block.right].1.clone()]
                .iter()
                .map(move |set| {
                    let mut excitations = base.clone();
                    set.iter()
                        .for_each(|mode| excitations.toggle(site_modes + mode));
                    excitations
                });
            (self.left.sectors[block.left].0.clone(), sets)
        });
        let charges = self.bra_charges(&contraction.flipped);
        let columns = Space::new(column_groups, &charges, moduli, &claim)?;
        Recursion::new(&contraction, &rows, &columns).run(&blocks, output, control)
    }

    pub(crate) fn contraction<T: Scalar>(
        &self,
        u: &DMatrix<T>,
        v: &DMatrix<T>,
        schmidt_ratio: Option<f64>,
        claim: &Claim,
    ) -> Result<Contraction<T>> {
        let (site_modes, modes) = (self.site.mode_charges.len(), u.nrows());
        let (left, right) = (&self.left.modes.costs, &self.right.modes.costs);
        require(
            site_modes + right.len() == modes && left.len() <= modes,
            "U and V do not match the modes of the site and its bonds",
        )?;
        let mut appeal = vec![1.0; site_modes];
        appeal.extend(right.iter().map(|c| {
            if c.is_finite() {
                BOND_APPEAL
            } else {
                FROZEN_APPEAL
            }
        }));
        claim.announce(CONTRACTION_MATRICES * size_of_val(u.as_slice()))?;
        let mut contraction = Contraction::new(u, v, &appeal, claim.control)?;
        if let Some(ratio) = schmidt_ratio {
            let mut bra_weights = vec![1.0; site_modes];
            bra_weights.extend(right.iter().map(|cost| cost.exp()));
            let ket_weights: Vec<f64> = left.iter().map(|cost| (-cost).exp()).collect();
            contraction.rescale(ratio, &bra_weights, &ket_weights);
        }
        Ok(contraction)
    }

    /// What each excitation over the reference adds to the left charge that a column meets.
    fn bra_charges(&self, flipped: &ModeSet) -> Vec<Charge> {
        let negated = |charge: &Charge| charge.iter().map(|q| -q).collect::<Charge>();
        let mut charges: Vec<Charge> = self.site.mode_charges.iter().map(negated).collect();
        charges.extend(self.right.modes.charges.iter().cloned());
        flipped
            .iter()
            .for_each(|mode| charges[mode] = negated(&charges[mode]));
        charges
    }
}
