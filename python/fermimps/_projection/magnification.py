"""Whether a projection magnifies what the truncation of a parton MPS has thrown away.

A Schmidt state α of a bond has the weight s_α² among the partons, and w_α in the projected state.
The discarded states are just lighter than the lightest kept one. If the projection magnifies them
as it does the kept ones, they would have had a weight of about

    s_min² Σ_α w_α / s_α².
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .. import _tolerances as tol
from .._fock.chain import Chain
from .._linalg.products import squares
from .._runtime.messages import warn

# An infinite chain's weights are carried through at least this many sites before they are read.
_SETTLING_SITES = 24


UNBALANCED = (
    "mps is far from the projector's density: pass its partons to gutzwiller.partons_to_MPS or "
    "gutzwiller.bloch_to_iMPS, which correct for that, or convert them with a far smaller svd_min"
)
AVOIDED_SECTOR = (
    "The partons avoid this sector: lower their svd_min and raise their chi_max until the result "
    "stops changing"
)


class Magnification(NamedTuple):
    """On the worst bond."""

    lost_weight: float
    bond: int
    largest_gain: float

    def warn_above(self, threshold: float, cause_and_remedy: str) -> None:
        # The milder the magnification, the more this is ordinary truncation.
        if self.lost_weight > threshold and self.lost_weight * self.largest_gain > 1:
            warn(
                "the projection magnifies the partons' weak Schmidt states by up to "
                f"{self.largest_gain:.1g} on bond {self.bond}, so those that truncation left out "
                f"may be missing from the result with a weight of {min(self.lost_weight, 1):.1g}. "
                f"{cause_and_remedy}"
            )


def warn_if_magnified(gain: float, lost_partons: float, lost_in_compression: float) -> None:
    """After a compression, which measures the `gain` on its way."""
    if gain > tol.MAGNIFIED_WEIGHT and lost_partons > max(
        tol.MAGNIFIED_TRUNCATION, lost_in_compression
    ):
        warn(
            f"the partons' weak Schmidt states are magnified by about {gain:.1g}, so those that "
            "were left out may be missing from the result with a weight of "
            f"{min(lost_partons, 1):.1g}; raise parton_chi and lower svd_min "
            "until the result stops changing"
        )


def magnification(chain: Chain, smallest: Sequence[float]) -> Magnification:
    """`chain` holds the partons' Schmidt values, and its tensors are the projected ones.

    `smallest` is the least Schmidt value of each parton bond, or 0 if none can have been lost.
    """
    worst = Magnification(0.0, 0, 0.0)
    for bond, (leg, weights, least) in enumerate(zip(chain.legs, _weights(chain), smallest)):
        gains = weights / np.maximum(leg.values, tol.CANONICAL_CUTOFF) ** 2
        if gains.max() > tol.MAGNIFIED_WEIGHT:
            worst = max(worst, Magnification(least**2 * gains.sum(), bond, gains.max()))
    return worst


def _weights(chain: Chain) -> list[np.ndarray]:
    """The projected state's weight on each bond state, neglecting interference.

    That takes O(χ²) per site, and sees a loss that builds up over many sites.
    """
    length = len(chain.tensors)
    passes = 1 + chain.infinite * max(1, _SETTLING_SITES // length)
    # Finite chains are too large to square all at once.
    squared = lru_cache(length * chain.infinite)(
        lambda site: [(a, b, squares(m)) for a, _, b, m in chain.tensors[site]]
    )

    def carried(start: np.ndarray, rightwards: bool) -> list[np.ndarray]:
        weights = [start]
        for _ in range(passes):
            weights = weights[-1:]
            for site in range(length)[:: 1 if rightwards else -1]:
                before = chain.legs[site + (not rightwards)].split(weights[-1])
                after = [np.zeros(size) for size in chain.legs[site + rightwards].sizes]
                for left, right, matrix in squared(site):
                    if rightwards:
                        after[right] += before[left] @ matrix
                    else:
                        after[left] += matrix @ before[right]
                weights.append(_normalised(np.concatenate(after)))
        return weights

    lefts = carried(chain.legs[0].values ** 2, rightwards=True)
    rights = carried(np.ones(len(chain.legs[-1].values)), rightwards=False)
    return [_normalised(left * right) for left, right in zip(lefts, rights[::-1])]


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / (weights.sum() or 1.0)
