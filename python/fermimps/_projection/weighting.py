"""Which pairs of a parton state and a state of the diagonal MPO a weighted chain keeps."""

import numpy as np

from .. import _tolerances as tol
from .._fock.chain import Leg
from .._linalg.products import norm
from .jastrow import Jastrow
from .jastrow_mpo import Schmidt, diagonal_mpo
from .sector_walk import counting, sector_walk
from .survivors import Survivors
from .weighted_tensors import WeightedTensors

# Each tier has this many times fewer parton states than the one before, down to about so many.
_TIER_RATIO = 4
_SMALLEST_TIER = 12
# The weak states of a long-range factor go this much further down, and take the partons of states
# this much heavier.
_LONG_RANGE_MARGIN = 10


def weighted(survivors: Survivors) -> WeightedTensors:
    """Their unbuilt chain with its Jastrow factor and totals, resolved as finely as they are."""
    state, length = survivors.projection.state, len(survivors.bonds) - 1
    jastrow, totals = survivors.projection.by_state_of_chain()
    jastrow = jastrow or Jastrow.none(len(totals.charges) if totals else 0)
    tiers = _tiers(survivors) if jastrow.reach else [survivors]
    tensors = [tier.unbuilt(jastrow.dtype) for tier in tiers]
    finest = max(survivors.resolution, survivors.condition.svd_min or 0, tol.CANONICAL_CUTOFF)
    walk = sector_walk(tensors[0])
    if totals:
        # Twice as far as needed, since the walk only estimates how a charge fluctuates.
        walk = counting(walk, totals, 2 * jastrow.strength - 2 * np.log(finest))
    tier_of: list[dict[int, np.ndarray]] = [{} for _ in walk.nodes]
    margin = _LONG_RANGE_MARGIN if jastrow.is_long else 1
    resolutions = [tier.resolution for tier in tiers[1:]]

    def wanted(bond: int, schmidt: Schmidt) -> dict[int, int]:
        found = _relevance(schmidt, walk.nodes[bond][:, 0], tensors[0].legs[bond], finest / margin)
        tier_of[bond] = {
            node: np.searchsorted(
                resolutions, finest / np.minimum(own[0], margin * own), side="right"
            )
            for node, own in found.items()
        }
        return {node: len(own) for node, own in found.items()}

    mpo = diagonal_mpo(jastrow, walk, state.infinite, wanted)
    if state.infinite:
        tier_of[length] = tier_of[0]
    return WeightedTensors(tensors, walk, mpo, tier_of)


def _tiers(survivors: Survivors) -> list[Survivors]:
    tiers, count = [survivors], survivors.count
    while (count := count // _TIER_RATIO) >= _SMALLEST_TIER:
        tier = survivors.limited_to(count)
        # Its multiplets must be the first ones of the tiers before.
        if any(bond.states.split for bond in tier.bonds):
            break
        tiers.append(tier)
    return tiers


def _relevance(schmidt: Schmidt, sectors: np.ndarray, partons: Leg, finest: float) -> Schmidt:
    """What each MPO state multiplies its parton states' values by, for those that are needed."""
    values = partons.split(partons.values)
    heaviest = np.zeros(len(values))
    np.maximum.at(heaviest, sectors[list(schmidt)], [own[0] for own in schmidt.values()])
    # A Jastrow factor may favour a sector that is light among the partons.
    gains = np.maximum(1, heaviest / [norm([own]) for own in values])
    found = {}
    for node, own in schmidt.items():
        if own[0] > 0:
            sector = sectors[node]
            # The root leaves room for the walk's errors in the weight of a counted charge.
            relevance = own / own[0] * (own[0] / heaviest[sector]) ** 0.5 * gains[sector]
            pairs = relevance * values[sector].max() / partons.values.max()
            if (needed := (pairs >= 0.999 * finest) & (own > tol.CANONICAL_CUTOFF * own[0])).any():
                found[node] = relevance[needed]
    return found
