"""Which bands are filled, and whether a gap lies above them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize

from .. import _tolerances as tol
from .._arguments import tolerance
from . import checks
from .hoppings import bloch_matrices


def checked_filling(filling: Any, size: int) -> int | None:
    if filling is None:
        return None
    value = tolerance("filling", filling)
    if value > size:
        raise ValueError(f"filling = {filling} counts particles per cell; choose it in 0..{size}")
    if abs(value - round(value)) > tol.DEGENERATE_LEVELS:
        raise ValueError(
            f"filling = {filling} is fractional: a partly filled band has gap 0 at its Fermi "
            "momentum, and no iMPS of finite bond dimension. Give a whole number of particles "
            "per cell, enlarging the cell and opening a gap if needed, or convert a finite system"
        )
    return round(value)


def filled_bands(
    name: str, hoppings: dict[int, np.ndarray], filled: int | None, points: int
) -> tuple[int, float, float]:
    """The number of filled bands, and the size and momentum of the gap above them."""
    grid = np.arange(2 * points) / (2 * points)
    bands = np.linalg.eigvalsh(bloch_matrices(hoppings, grid))

    def smallest(measure: Callable[[np.ndarray], np.ndarray]) -> tuple[float, float]:
        """The minimum over all momenta, which need not lie on the grid."""
        values = measure(bands)
        dips = np.flatnonzero((values <= np.roll(values, 1)) & (values <= np.roll(values, -1)))
        found = [(float(values.min()), float(grid[values.argmin()]))]
        for centre in grid[dips[np.argsort(values[dips])[:4]]]:
            best = scipy.optimize.minimize_scalar(
                lambda step, k=centre: measure(
                    np.linalg.eigvalsh(bloch_matrices(hoppings, np.array([k + step])))
                )[0],
                bounds=(-grid[1], grid[1]),
                options={"xatol": 1e-10},
            )
            found.append((float(best.fun), float(centre + best.x)))
        return min(found)

    if filled is None:
        gap, momentum = smallest(lambda levels: 2 * np.abs(levels).min(axis=1))
        filled = int(np.sum(bands[0] < 0))
        if np.ptp(np.sum(bands < 0, axis=1)):
            gap = 0.0
    elif filled in (0, bands.shape[1]):
        return filled, np.inf, 0.0
    else:
        gap, momentum = smallest(lambda levels: levels[:, filled] - levels[:, filled - 1])
        bottom, lowest_at = smallest(lambda levels: levels[:, filled])
        indirect = bottom + smallest(lambda levels: -levels[:, filled - 1])[0]
        if indirect < min(gap, -tol.BLOCH_GAP * checks.largest(bands)):
            gap, momentum = indirect, lowest_at
    if gap <= tol.BLOCH_GAP * checks.largest(bands):
        raise ValueError(gapless(name, gap, momentum, "is gapless"))
    return filled, gap, momentum


def gapless(name: str, gap: float, momentum: float, verdict: str) -> str:
    k = 2 * np.pi * (0.5 - (0.5 - momentum) % 1)
    return (
        f"{name} {verdict}: the gap is {gap:.2g} at momentum k = {k:.4f} ({k / np.pi:.4f} pi), "
        "so no iMPS of finite bond dimension describes it. Open a gap with a twist, a "
        "dimerisation or another filling, or convert a finite system instead"
    )
