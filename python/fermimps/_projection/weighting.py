"""Applying a Jastrow factor and fixed totals to a canonical chain, as products with diagonal MPOs.

An MPO is exact if the sites that the factor couples across a bond have few configurations.
Otherwise it is a power series for a root of the factor, which is applied in as many steps.
"""

import math
from collections.abc import Callable

import numpy as np

from .. import _tolerances as tol
from .._canonical.finite import Compressed
from .._fock.chain import Chain
from .._fock.truncation import StoppingCondition
from .._runtime.messages import logger, warn
from .exact_mpo import exact_mpo
from .half_configurations import Cuts
from .jastrow import Jastrow
from .sector_walk import DiagonalMPO, counting, sector_walk
from .series_mpo import Series
from .totals import Totals
from .weighted_tensors import WeightedTensors


def weighted(
    chain: Chain,
    jastrow: Jastrow | None,
    totals: Totals | None,
    allowed: float,
    conditions: tuple[StoppingCondition, StoppingCondition],
    compress: Callable[[WeightedTensors, StoppingCondition], Compressed],
) -> tuple[Compressed, np.ndarray, np.ndarray]:
    """Return the result, and by bond the weights lost between the steps and in the MPOs.

    The MPOs may leave out the weight `allowed` on each bond. The first of the `conditions` limits
    the chain between steps, and the second the result.
    """
    # Several MPO states lie just below the smallest one that is kept.
    least = max(math.sqrt(allowed) / 3, tol.CANONICAL_CUTOFF)
    lost_between, lost_terms = np.zeros((2, len(chain.legs) - chain.infinite))
    series = jastrow if jastrow and Cuts(jastrow).configurations() > tol.MPO_STATES**2 else None
    result = Compressed(chain, np.zeros_like(lost_between))

    def times(mpo: DiagonalMPO, is_last: bool) -> Compressed:
        lost_between[:] += result.discarded_weight
        return compress(WeightedTensors(result.chain, mpo), conditions[is_last])

    if totals or not series:
        factor = (
            jastrow
            if jastrow and not series
            else Jastrow.none(len(totals.charges) if totals else 0)
        )
        walk = sector_walk(chain, factor.reach)
        mpo = exact_mpo(factor, counting(walk, totals) if totals else walk, least)
        lost_terms += mpo.discarded_weights[: len(lost_terms)]
        result = times(mpo, not series)
    if series:
        steps, mpo = _first_step(Series(series, result.chain), least, allowed)
        for step in range(steps):
            mpo = Series(series, result.chain).mpo(1 / steps, least / steps) if step else mpo
            # The steps all make the same error, so its amplitudes add up.
            lost_terms += steps * mpo.discarded_weights[: len(lost_terms)]
            result = times(mpo, step == steps - 1)
    return result, lost_between, lost_terms


def _first_step(series: Series, least: float, allowed: float) -> tuple[int, DiagonalMPO]:
    """Return how many steps make the series as accurate as `allowed`, and the MPO of one."""
    steps = 1
    while True:
        mpo = series.mpo(1 / steps, least / steps)
        error = steps**2 * mpo.discarded_weights.mean()
        logger.info("Jastrow factor in %d steps: error %.2e per bond", steps, error)
        if error <= max(2 * allowed, tol.WEIGHT_ROUNDING):
            return steps, mpo
        if steps >= tol.MAX_JASTROW_STEPS:
            warn(
                "jastrow couples too many sites too strongly to be represented in full, and leaves "
                f"an infidelity of about {min(error, 1):.1g} per site; drop its longest couplings"
            )
            return steps, mpo
        steps *= 2
