"""The projected state of exactly those parton states that a stopping condition keeps."""

from dataclasses import replace

import numpy as np

from .. import _tolerances as tol
from .._canonical import finite, infinite
from .._canonical.branches import canonical_branches
from .._canonical.schmidt import Cutoff
from .._canonical.tensors import BuiltTensors
from .._fock.chain import Annihilated, Chain
from .._fock.expand import warn_if_split
from .._fock.truncation import StoppingCondition
from .survivors import Projected, Projection, Survivors


def projected(projection: Projection, condition: StoppingCondition) -> Projected:
    if projection.is_singlet:
        degeneracy = max(condition.degeneracy_tol or 0, tol.DEGENERACY)
        condition = replace(condition, degeneracy_tol=degeneracy)
    wanted = projection.survivors(condition)
    if not projection.is_singlet:
        warn_if_split(wanted.bonds, condition)
    chain, lost = _connected(wanted), wanted.discarded_weights
    return Projected(chain, wanted, lost, np.zeros_like(lost))


def _connected(wanted: Survivors) -> Chain:
    """A few leading states per bond need not connect after projection, nor fill their multiplets.

    Then take more of them, and truncate the projected state instead.
    """
    survivors, chi = wanted, wanted.condition.chi_max or tol.RETRY_CHI
    while True:
        try:
            if wanted.projection.is_singlet and any(b.states.split for b in survivors.bonds):
                raise Annihilated("chi_max splits a spin multiplet")
            if survivors is wanted:
                return canonical_branches(wanted.built(), tol.PROJECTION_CUTOFF, wanted.on_site)
            return _truncated(
                survivors, StoppingCondition(chi_max=wanted.condition.chi_max, svd_min=0)
            )
        except Annihilated:
            if chi >= tol.RETRY_CHI:
                raise
            chi *= 2
            survivors = wanted.limited_to(chi)


def _truncated(survivors: Survivors, condition: StoppingCondition) -> Chain:
    """By way of the exact canonical form, which serves where very few states are to be kept."""
    chain = canonical_branches(survivors.built(), tol.PROJECTION_CUTOFF)
    cutoff = Cutoff(tol.PROJECTION_CUTOFF, condition)
    if not chain.infinite:
        return survivors.on_site(finite.compressed(BuiltTensors(chain), cutoff).chain)
    chain = infinite.canonical(chain, cutoff)
    return canonical_branches(chain, tol.PROJECTION_CUTOFF, survivors.on_site)
