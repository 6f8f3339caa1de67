"""The one loop that decides how far a projection goes: compute, compare, then refine or stop."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from .. import _tolerances as tol
from .._canonical.overlaps import log_infidelity
from .._fock.chain import Annihilated, Chain
from .._fock.truncation import StoppingCondition
from .._runtime.memory import LOWER_PARTON_CHI, explaining
from .._runtime.messages import logger
from .comparison import Comparison, Truncated, compare
from .compression import Attempt, Resolution, attempt
from .survivors import Projection

StoppedBy = Literal["converged", "parton_chi", "memory", "drift"]

# Neighbouring resolutions differ by this factor in the number of parton states. The first has that
# many for each state of the result.
_STEP = 4
# A source of error is refined down to this share of those that the user has fixed. It is left alone
# up to twice that, since a whole attempt would gain little.
_SHARE = 0.3
# So many comparisons in a row that find a drift end the search.
_DRIFTS = 3


class Ladder(NamedTuple):
    """The resolutions that a call may choose from."""

    projection_at: Callable[[int | None], Projection]
    """For a `length`."""
    first: Resolution
    has_free_partons: bool
    longest: int | None = None
    """If the length is free, its limit."""
    is_reported: bool = True
    """If not, nobody will see the error of the length, so it is not measured."""


class Outcome(NamedTuple):
    result: Attempt
    early_error: float
    """The infidelity that the losses before the last compression cause."""
    length_error: float
    stopped_by: StoppedBy


def first_resolution(condition: StoppingCondition, parton_chi: int | str | None) -> Resolution:
    if parton_chi is None:
        return Resolution(condition, None)
    chi = condition.chi_max
    count = parton_chi if isinstance(parton_chi, int) else max(tol.CHEAP_BOND, _STEP * (chi or 0))
    # Parton states are taken below svd_min, since a projection can make them heavier.
    least = (condition.svd_min or 0) / 100
    partons = StoppingCondition(condition.sectors, count, least, chi_min=condition.chi_min)
    return Resolution(partons, condition, chi and max(tol.CHEAP_BOND // _STEP, chi))


def refined(ladder: Ladder) -> Outcome:
    """Refine whatever is free until the measured error is that of what the user has fixed."""
    result, lacks_memory = _first_attempt(ladder)
    previous, gain, drifts, has_drifted, is_checked = None, 1.0, 0, False, False
    while True:
        finer = None if lacks_memory else _finer(result, gain, drifts > 0, ladder)
        # Weights are trusted to say "go on", but only a comparison may say "stop".
        if not is_checked and (finer is None or drifts):
            comparison, is_checked = _checked(result, previous, ladder), True
            gain, drifts = comparison.gain, drifts + 1 if comparison.drift else 0
            has_drifted |= drifts > 0
            logger.info("gain %.3g, drift %.3g", gain, comparison.drift)
        elif finer is None or drifts == _DRIFTS:
            break
        else:
            try:
                previous, result, is_checked = result, _attempt(ladder, finer), False
            except MemoryError:
                lacks_memory = True
    error = gain * _early(result)
    is_limited = gain * result.losses.partons.sum() > 2 * _SHARE * _unavoidable(result)
    stopped_by: StoppedBy = "converged"
    if lacks_memory:
        stopped_by = "memory"
    # What binds a free parton once the early losses are gone is the compression.
    elif drifts or (has_drifted and result.survivors.projection.is_light_sector):
        stopped_by = "drift"
    elif is_limited and not ladder.has_free_partons and not result.survivors.are_all:
        stopped_by = "parton_chi"
    return Outcome(result, error, _length_error(result, gain, ladder), stopped_by)


def _attempt(ladder: Ladder, resolution: Resolution) -> Attempt:
    with explaining("the projection", LOWER_PARTON_CHI):
        found = attempt(ladder.projection_at(resolution.length), resolution)
    lost = ", ".join(f"{weights.sum():.2e}" for weights in found.losses)
    logger.info(
        "%d parton states, length %s: lost %s", found.survivors.count, resolution.length, lost
    )
    return found


def _first_attempt(ladder: Ladder) -> tuple[Attempt, bool]:
    """Return it, and whether it had to take fewer parton states to fit into the memory."""
    resolution = ladder.first
    while True:
        try:
            return _attempt(ladder, resolution), resolution is not ladder.first
        except MemoryError:
            count = (resolution.partons.chi_max or 0) // 2
            if not ladder.has_free_partons or count * _STEP < (ladder.first.partons.chi_max or 0):
                raise
            resolution = resolution._replace(partons=replace(resolution.partons, chi_max=count))


def _early(result: Attempt) -> float:
    return float(result.losses.early.sum())


def _floor(result: Attempt) -> float:
    """Return the infidelity below which the user's `svd_min`, or rounding, leaves nothing to gain."""
    condition = result.resolution.result or result.resolution.partons
    return max((condition.svd_min or 0) ** 2, tol.WEIGHT_ROUNDING)


def _checked(result: Attempt, previous: Attempt | None, ladder: Ladder) -> Comparison:
    """Compare the result with the attempt before it, or with one that is made for the purpose."""
    if not _early(result):
        return Comparison()
    if previous and previous.resolution.length == result.resolution.length:
        return compare(*_comparable(previous, result))
    if coarse := _coarse_attempt(result, ladder, result.resolution.length):
        return compare(*_comparable(coarse, result))
    finer = _attempt(ladder, _scaled_up(result.resolution))
    return compare(*_comparable(result, finer), judges_coarse=True)


def _coarse_attempt(result: Attempt, ladder: Ladder, length: int | None) -> Attempt | None:
    """Return None if that leaves no state, or is hardly cheaper than a finer one, which tells more."""
    if result.survivors.count * _STEP > tol.CHEAP_BOND and _early(result):
        with suppress(Annihilated):
            return _attempt(ladder, _coarser(result)._replace(length=length))
    return None


def _comparable(first: Attempt, second: Attempt) -> tuple[Truncated, Truncated]:
    """Return both on multiplets if they are, and both on the site otherwise."""
    are_alike = len({found.chain.legs[0].multiplicities is None for found in (first, second)}) == 1

    def truncated(found: Attempt) -> Truncated:
        chain = replace(found.chain, tensors=list(map(list, found.chain.tensors)))
        chain = chain if are_alike else found.survivors.finished(chain)[0]
        return Truncated(chain, _early(found), float(found.losses.result.sum()))

    return truncated(first), truncated(second)


def _scaled_up(resolution: Resolution) -> Resolution:
    partons, room = resolution.partons, resolution.room
    least = max((partons.svd_min or 0) / 100, tol.CANONICAL_CUTOFF)
    count = _STEP * (partons.chi_max or tol.CHEAP_BOND)
    partons = replace(partons, chi_max=count, svd_min=least, trunc_cut=None)
    return resolution._replace(partons=partons, room=room and 2 * room)


def _coarser(result: Attempt) -> Resolution:
    """Return a resolution at which all losses are larger by about the same factor."""
    resolution, survivors = result.resolution, result.survivors
    # Without a compression the cost is cubic in the count, so half of it is cheap enough.
    count = max(1, survivors.count // (_STEP if resolution.result else 2))
    partons = replace(resolution.partons, chi_max=count, chi_min=None)
    if resolution.result is None:
        return resolution._replace(partons=partons)
    growth = survivors.limited_to(count).discarded_weights.sum() / _early(result)
    largest = max(leg.dimension for leg in result.chain.legs)
    dropped = np.searchsorted(_tails(result.chain), growth / 2 * result.losses.result.sum())
    chi = max(largest - int(dropped), (largest + 1) // 2)
    room = resolution.room and resolution.room * chi // largest
    return Resolution(
        partons, replace(resolution.result, chi_max=chi, chi_min=None), room, resolution.length
    )


def _tails(chain: Chain) -> np.ndarray:
    """Return the weight on all bonds that lowering the bond dimension by 1, 2, ... would discard."""
    weights = np.zeros(max(leg.dimension for leg in chain.legs))
    for leg in chain.legs[:-1]:
        members = leg.members.repeat(leg.sizes)
        weights[: leg.dimension] += np.sort(np.repeat(leg.values**2 / members, members))[::-1]
    return np.cumsum(weights[::-1])


def _unavoidable(result: Attempt) -> float:
    """Return the infidelity that `trunc_par` causes.

    If the result fills its bonds, it could not have held what the room has lost either.
    """
    chi, tails = (
        (result.resolution.result or result.resolution.partons).chi_max,
        _tails(result.chain),
    )
    last_quarter = tails[: max(0, len(tails) - 3 * chi // 4)].max(initial=0) if chi else 0
    lost = result.losses.result.sum() + min(result.losses.room.sum(), last_quarter)
    return max(float(lost), _floor(result))


def _finer(result: Attempt, gain: float, drifts: bool, ladder: Ladder) -> Resolution | None:
    """Return the resolution to try next, or None if no free one causes too much of the error."""
    resolution, losses, survivors = result.resolution, result.losses, result.survivors
    if drifts:
        return _scaled_up(resolution) if ladder.has_free_partons else None
    fixed = _unavoidable(result) + gain * losses.partons.sum() * (not ladder.has_free_partons)
    allowed = _SHARE * fixed / gain
    if ladder.has_free_partons and losses.partons.sum() > 2 * allowed:
        # Searching for states is cheap, and says what they would leave out.
        for _ in range(6):
            partons = survivors.condition
            if survivors.are_all:
                partons = replace(partons, svd_min=(partons.svd_min or 0) / 10)
            else:
                partons = replace(partons, chi_max=3 * (partons.chi_max or 0) // 2)
            if (
                survivors.discarded_weights.sum() <= allowed
                or survivors.resolution < tol.CANONICAL_CUTOFF
            ):
                break
            try:
                survivors = survivors.projection.survivors(partons)
            except MemoryError:
                return resolution._replace(partons=partons)
        resolution = resolution._replace(partons=survivors.condition)
    if resolution.room and gain * losses.room.sum() > 2 * fixed and _fills_room(result):
        resolution = resolution._replace(room=3 * resolution.room // 2)
    excess = survivors.projection.length_loss / fixed
    if resolution.length and ladder.longest and excess > 2:
        # The loss falls as 1 / length², but a longer length also leaves more to truncate.
        length = min(ladder.longest, math.ceil(resolution.length * min(_STEP, math.sqrt(excess))))
        if _fits_same_cell(ladder, length, result):
            resolution = resolution._replace(length=length)
    return None if resolution == result.resolution else resolution


def _fills_room(result: Attempt) -> bool:
    """Whether it is the room that truncates, and not the smallest Schmidt value."""
    least = result.resolution.partons.svd_min or 0
    return bool(result.losses.room.max() > (result.resolution.room or 0) * least**2)


def _fits_same_cell(ladder: Ladder, length: int, result: Attempt) -> bool:
    """A longer length resolves Fermi momenta better, which may then need a longer cell."""
    try:
        return len(ladder.projection_at(length).rules) == len(result.survivors.projection.rules)
    except ValueError:
        return False


def _length_error(result: Attempt, gain: float, ladder: Ladder) -> float:
    """Return the infidelity per cell with the gapless state, from that with half the length.

    Correlations fall as 1 / d and are faded by exp(-(d / length)²). The infidelity of two such
    states is proportional to Σ |C - C'|², in which half the length stands at 0.39 of an infinite one.
    """
    length = result.resolution.length
    if not (length and ladder.is_reported and result.survivors.projection.length_loss):
        return 0.0
    coarse = _coarse_attempt(result, ladder, length // 2 or 2)
    other = coarse or _attempt(ladder, result.resolution._replace(length=length // 2 or 2))
    shorter, longer = _comparable(other, result)
    truncation = gain * (shorter.early - longer.early) + shorter.late - longer.late
    change = log_infidelity(shorter.chain, longer.chain, 0.01 / length / len(longer.chain.tensors))
    return max(0.0, change - max(0, truncation)) / 0.39
