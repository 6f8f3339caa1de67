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
from .._runtime.memory import reserve
from .._runtime.messages import logger
from .._tenpy.assembly import to_mps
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
# It also stops if more than this fraction of a measured error remains.
_STALLED = 0.7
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
            before, result = result, _with_count(projection, condition, count)
            if _has_stalled(before, result) or not (
                more := _paying_count(result, condition, count)
            ):
                return result
            count = more
        except MemoryError:
            logger.info("%d parton states do not fit into the memory", count)
            if result is not None:
                return result
            if (count := count // 2) < (condition.chi_max or tol.RETRY_CHI):
                raise


def _has_stalled(before: Projected | None, result: Projected) -> bool:
    """A measured error need not come from the parton states, and more of them then do not help."""
    if before is None or not (before.is_measured and result.is_measured):
        return False
    return bool(result.parton_losses.sum() > _STALLED * before.parton_losses.sum())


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
    _reserve(tensors, condition)
    if survivors.projection.state.infinite:
        chain, discarded, gain = _infinite(survivors, tensors, cutoff)
    else:
        chain, discarded, gain = finite.compressed(tensors, cutoff)
        chain = survivors.on_site(chain)
    lost = survivors.discarded_weights + tensors.discarded_weights[: len(discarded)]
    gain = gain * tensors.gain if gain * tensors.gain > tol.NOTABLE_GAIN else 1.0
    return _measured(Projected(chain, survivors, np.minimum(1, gain * lost), discarded, gain))


def _measured(result: Projected) -> Projected:
    """Error that the discarded weights do not explain is laid to the parton states."""
    if (infidelity := result.survivors.projection.infidelity) is None:
        return result
    chain, losses, discarded = result.chain, result.parton_losses, result.discarded_weight.sum()
    copy = replace(chain, tensors=list(map(list, chain.tensors)))
    measured = infidelity(to_mps(copy, [result.survivors.site] * len(chain.tensors), 1))
    if measured <= max(tol.SAMPLING_NOISE * (losses.sum() + discarded), tol.SAMPLING_FLOOR):
        return result
    shares = losses if losses.any() else np.pad(np.ones(len(losses) - 2), 1)
    losses = shares / shares.sum() * (measured - discarded)
    return result._replace(parton_losses=losses, is_measured=True)


def _reserve(tensors: UnbuiltTensors, condition: StoppingCondition) -> None:
    """Assumes that the sectors of the result are filled in the same proportions as the partons'."""
    vectors, result = [], []
    for bond, leg in enumerate(tensors.legs):
        if not len(leg.values):
            raise Annihilated("no state of a bond survives")
        significant = int(leg.members.repeat(leg.sizes) @ (leg.values > (condition.svd_min or 0)))
        if tensors.cell_charge is None:
            significant = min(
                significant, tensors.site_states ** min(bond, len(tensors.legs) - 1 - bond, 32)
            )
        share = min(condition.chi_max or math.inf, significant) / leg.dimension
        vectors.append(share * float(np.square(leg.sizes).sum()))
        result.append(share**2 * float(leg.members**2 @ np.square(leg.sizes)))
    if tensors.cell_charge is None:
        # Checkpoints, the guides recomputed from one of them, and the stacks of both halves.
        held = (6 * math.sqrt(len(vectors) / 2) + 8 * tensors.site_states) * max(vectors)
    else:
        held = 3 * tensors.site_states * sum(vectors) + 8 * tensors.site_states * max(vectors)
    needed = int(held + 2 * tensors.site_states * sum(result)) * tensors.dtype.itemsize
    reserve(needed, "the compression", "lower parton_chi, or chi_max in trunc_par")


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
