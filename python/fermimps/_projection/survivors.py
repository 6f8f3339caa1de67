"""The leading Schmidt states of a Gaussian state that a projection lets through, as a chain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import _tolerances as tol
from .._fock.bonds import Bond, ChargeRule
from .._fock.chain import Chain, merged_leg
from .._fock.expand import bond_leg, choose_bonds, expand
from .._fock.truncation import StoppingCondition
from .._gaussian.state import GaussianMPS
from . import multiplets
from .constraints import admitted_weight
from .gaussian_tensors import Basis, GaussianTensors, KernelBlock
from .magnification import AVOIDED_SECTOR, magnification
from .site_map import SiteMap


class Projection(NamedTuple):
    """A balanced Gaussian state, and what is to be applied to it."""

    state: GaussianMPS
    site_map: SiteMap
    factors: np.ndarray
    """What undoes the balancing, by site of the cell and occupation."""
    is_singlet: bool
    """Whether the modes come in spin doublets, and the projector keeps a singlet one."""
    rules: Sequence[list[ChargeRule]] = ()
    """Which Schmidt states of each bond survive."""
    is_avoided: bool = False
    """Whether those lie in a sector that the partons rarely visit."""

    def survivors(self, condition: StoppingCondition) -> "Survivors":
        return Survivors(self, choose_bonds(self.state, condition, self.rules))


@dataclass(frozen=True)
class Survivors:
    """Their chain has one state per multiplet for a singlet, and is on the site otherwise."""

    projection: Projection
    bonds: list[Bond]

    @property
    def count(self) -> int:
        """On the largest bond."""
        return max(len(bond.values) for bond in self.bonds)

    @cached_property
    def discarded_weights(self) -> np.ndarray:
        """The share of each bond's surviving weight that lies in the states left out."""
        lost = np.zeros(len(self.projection.rules))
        for index, (cut, rules) in enumerate(
            zip(self.projection.state.cuts, self.projection.rules)
        ):
            states, values = self.bonds[index]
            if len(values) and np.exp(2 * (states.costs.min() - states.next_cost)) > tol.ROUNDING:
                admitted = max(admitted_weight(cut, rules), tol.ABSENT_SECTOR)
                # With room for the rounding of that total.
                lost[index] = max(0.0, admitted - values @ values - tol.ABSENT_SECTOR) / admitted
        return lost

    def built(self) -> Chain:
        state, site_map, factors, is_singlet, *_ = self.projection
        if is_singlet:
            chain = self.unbuilt().built()
        else:
            chain = expand(state, self.bonds, site_map.occupations, copies=2)
        chain.require_connected()
        if not is_singlet:
            chain = site_map.apply(chain, self._shift(), factors)
        if self.projection.is_avoided:
            smallest = [bond_leg(bond).values.min() for bond in self.bonds]
            magnification(chain, smallest).warn_above(tol.HEAVY_TRUNCATION, AVOIDED_SECTOR)
        return chain

    def unbuilt(self) -> GaussianTensors:
        state, site_map, factors, is_singlet, *_ = self.projection
        if is_singlet:
            weights = factors * site_map.norms
            return multiplets.reduced_tensors(state, self.bonds, site_map.occupations, weights)

        def targets(block: KernelBlock) -> Iterator[tuple[int, complex]]:
            factor = factors[block.site % len(factors), block.occupation]
            return ((index, factor * each) for index, each in site_map.targets[block.occupation])

        legs = [bond_leg(bond) for bond in self.bonds]
        charges, cell_charge = site_map.bond_charges(legs, state.cell_charge, self._shift())
        bases = [Basis(*merged_leg(leg, own)) for leg, own in zip(legs, charges)]
        dtype = np.result_type(state.dtype, *(a for own in site_map.targets for _, a in own))
        return GaussianTensors(
            state, self.bonds, site_map.occupations, bases, targets, cell_charge, dtype
        )

    def on_site(self, chain: Chain) -> Chain:
        """From the canonical form of the `built` or `unbuilt` chain. Consumes that."""
        state, site_map, _, is_singlet, *_ = self.projection
        if not is_singlet:
            return chain
        chain = multiplets.expanded(chain, site_map.occupations, state.mode_charges[0])
        return site_map.apply(chain, self._shift(), 1 / site_map.norms[None])

    def _shift(self) -> np.ndarray | int:
        if not self.projection.state.infinite or not len(self.bonds[0].values):
            return 0
        return self.projection.site_map.centring(bond_leg(self.bonds[0]))


class Projected(NamedTuple):
    chain: Chain
    """Canonical, and on the site."""
    survivors: Survivors
    discarded_weight: np.ndarray
    """What the compression dropped on each bond."""
