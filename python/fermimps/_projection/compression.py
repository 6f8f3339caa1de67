"""Many parton states compressed into few projected ones, and how many of them pay."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from .. import _tolerances as tol
from .._canonical import branches, finite, infinite_compression
from .._canonical.schmidt import Cutoff
from .._canonical.tensors import Vectors
from .._fock.chain import Annihilated, Leg
from .._fock.truncation import StoppingCondition
from .._runtime.messages import logger
from .footprint import reserve_compression
from .jastrow import Jastrow
from .survivors import Projected, Projection, Survivors
from .unbuilt import UnbuiltTensors
from .weighting import weighted

# Parton states are taken down to this fraction of the result's svd_min, since a projection can
# make them heavier.
_FINER = 1e-2
# So can a Jastrow factor, by about e to the power of this times its strength.
_FINER_PER_STRENGTH = 4
# "auto" starts with this many parton states per state of the result. It stops once those left out
# weigh less than this fraction of what the compression discards.
_FIRST_RATIO = 4
_PAYS_ABOVE = 0.3
_LARGEST_GROWTH = 8
# The branches of an infinite state are told apart on this many states per bond.
_PROBE_STATES = 128
_START_VECTORS = 16


def parton_condition(
    condition: StoppingCondition, jastrow: Jastrow | None, count: int | None = None
) -> StoppingCondition:
    """What selects the parton states for a result that `condition` limits."""
    least = _FINER * (condition.svd_min or 0)
    if jastrow and least > tol.CANONICAL_CUTOFF:
        least = max(tol.CANONICAL_CUTOFF, least * math.exp(-_FINER_PER_STRENGTH * jastrow.strength))
    return StoppingCondition(condition.sectors, count, least, chi_min=condition.chi_min)


def projected(
    projection: Projection, condition: StoppingCondition, parton_chi: int | Literal["auto"]
) -> Projected:
    if parton_chi != "auto":
        return _with_count(projection, condition, parton_chi)
    count = max(tol.RETRY_CHI, _FIRST_RATIO * (condition.chi_max or 0))
    result = None
    while True:
        try:
            result = _with_count(projection, condition, count)
            if not (more := _paying_count(result, condition, count)):
                return result
            count = more
        except MemoryError:
            logger.info("%d parton states do not fit into the memory", count)
            if result is not None:
                return result
            if (count := count // 2) < (condition.chi_max or tol.RETRY_CHI):
                raise


def _paying_count(result: Projected, condition: StoppingCondition, count: int) -> int | None:
    """How many parton states to try next, if more of them pay. Searching for them is cheap."""
    survivors, least = result.survivors, (condition.svd_min or 0) ** 2
    allowed = _PAYS_ABOVE * max(result.discarded_weight.sum(), least)
    # Stopping a little early saves a whole compression for a small gain.
    if result.parton_losses.sum() <= 2 * allowed:
        return None
    allowed *= survivors.discarded_weights.sum() / result.parton_losses.sum()
    most = _LARGEST_GROWTH * count
    while count < most and survivors.discarded_weights.sum() > allowed and not survivors.are_all:
        try:
            survivors = survivors.limited_to(3 * count // 2)
        except MemoryError:
            break
        count = 3 * count // 2
    return None if survivors is result.survivors else count


def _with_count(projection: Projection, condition: StoppingCondition, count: int) -> Projected:
    """A few leading states per bond need not connect after projection. Then take more."""
    while True:
        try:
            return _compressed(
                projection.survivors(parton_condition(condition, projection.jastrow, count)),
                condition,
            )
        except Annihilated:
            if count >= tol.RETRY_CHI:
                raise
            count *= 2


def _compressed(survivors: Survivors, condition: StoppingCondition) -> Projected:
    # Compressed values that symmetry makes equal only agree to about this.
    degeneracy = condition.degeneracy_tol and max(
        condition.degeneracy_tol, tol.COMPRESSED_DEGENERACY
    )
    cutoff = Cutoff(
        min(tol.PROJECTION_CUTOFF, max(tol.CANONICAL_CUTOFF, _FINER * (condition.svd_min or 0))),
        replace(condition, sectors=None, degeneracy_tol=degeneracy),
    )
    tensors = weighted(survivors) if survivors.projection.is_weighted else survivors.unbuilt()
    reserve_compression(tensors, condition)
    if survivors.projection.state.infinite:
        chain, discarded, gain = _infinite(survivors, tensors, cutoff)
    else:
        chain, discarded, gain = finite.compressed(tensors, cutoff)
        chain = survivors.on_site(chain)
    lost = survivors.discarded_weights + tensors.discarded_weights[: len(discarded)]
    gain = gain * tensors.gain if gain * tensors.gain > tol.NOTABLE_GAIN else 1.0
    return Projected(chain, survivors, np.minimum(1, gain * lost), discarded, gain)


def _infinite(survivors: Survivors, tensors: UnbuiltTensors, cutoff: Cutoff) -> finite.Compressed:
    """Each leading branch is compressed by itself, since their bases would otherwise mix."""
    masks = [_leading(leg, _PROBE_STATES) for leg in tensors.legs]
    try:
        leading = branches.leading(tensors.built(masks))
        starts = [(_start(tensors, masks[0], each.first_bond), each.norm) for each in leading]
    except Annihilated:
        starts = [(_start(tensors, masks[0], masks[0][masks[0]]), 1.0)]
    found, discarded, gains = [], [], []
    for start, norm in starts:
        chain, lost, gain = infinite_compression.compressed(tensors, start, cutoff)
        found.append((chain, norm))
        discarded.append(lost)
        gains.append(gain)
    # A Jastrow factor can order a state so well that its patterns mix less than rounding does.
    is_suspect = survivors.projection.jastrow is not None
    chain = branches.superposed(found, cutoff.least_value, survivors.on_site, is_suspect)
    return finite.Compressed(chain, np.max(discarded, axis=0), max(gains))


def _leading(leg: Leg, count: int) -> np.ndarray:
    """Marks at least `count` of the heaviest states, and all that are degenerate with them."""
    least = np.sort(leg.values)[-count:][0]
    return np.asarray(leg.values >= least * (1 - tol.COMPRESSED_DEGENERACY))


def _start(tensors: UnbuiltTensors, probed: np.ndarray, in_branch: np.ndarray) -> Vectors:
    """Unit vectors on the heaviest states of a branch, which `in_branch` marks among the probed."""
    leg, marked = tensors.legs[0], probed.copy()
    marked[probed] = in_branch
    marked &= _leading(leg._replace(values=leg.values * marked), _START_VECTORS)
    return tensors.unit_vectors(0, marked)
