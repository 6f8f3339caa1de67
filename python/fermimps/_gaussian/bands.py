"""From hopping blocks to the ground state's correlations in the thermodynamic limit."""

import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from .. import _tolerances as tol
from .._arguments import choice, integer, tolerance
from .._runtime.memory import reserve
from .._runtime.progress import stage
from . import checks, nambu

# The k grid stops growing at this many points times bands.
_LARGEST_GRID = 1 << 20
_MOMENTA_AT_ONCE = 512


class Correlations(NamedTuple):
    blocks: np.ndarray
    """`blocks[d]` is C[cell n, cell n + d], for as long as it matters."""
    tail: float
    """The largest entry that the k grid leaves unresolved."""


def _checked_hoppings(name: str, value: Any, basis: str | None) -> dict[int, np.ndarray]:
    """Blocks for d >= 0, in basis "C" if they have a `basis`."""
    if not isinstance(value, Mapping) or not value:
        raise (ValueError if isinstance(value, Mapping) else TypeError)(
            f"{name} must be a dictionary {{d: block between cell n and cell n + d}} "
            "with at least one entry"
        )
    given = {
        integer(f"each key of {name}", d): checks.square(
            f"{name}[{d}]", [[block]] if isinstance(block, numbers.Number) else block
        )
        for d, block in value.items()
    }
    if len(shapes := {block.shape for block in given.values()}) > 1:
        raise ValueError(f"the blocks of {name} must have one shape, not {sorted(shapes)}")
    allowed = tol.INPUT_PRECISION * max(map(checks.largest, given.values()))
    blocks = {-d: block.conj().T for d, block in given.items() if d < 0}
    for d, block in given.items():
        if d == 0:
            blocks[0] = checks.hermitian(f"{name}[0]", block)
        elif d > 0:
            if (defect := checks.largest(blocks.get(d, block) - block)) > allowed:
                raise ValueError(
                    f"{name} is not Hermitian: {name}[{-d}] differs from the adjoint of "
                    f"{name}[{d}] by {defect:.3g}; leave the negative distances out"
                )
            blocks[d] = block
    if basis is None:
        return blocks
    choice("basis", basis, nambu.BASES)
    for d, block in blocks.items():
        nambu.require_symmetric(f"{name}[{d}]", block, basis, 0, allowed)
        blocks[d] = nambu.to_complex_basis((block + nambu.mirrored(block, basis, 0)) / 2, basis)
    return blocks


def ground_state(name: str, value: Any, filling: Any, basis: str | None) -> Correlations:
    """Fourier transform the band projector, on a grid refined until the result has decayed."""
    if basis is not None and filling is not None:
        raise ValueError(f"filling has no meaning with pairing; put a chemical potential in {name}")
    hoppings = _checked_hoppings(name, value, basis)
    size = len(next(iter(hoppings.values())))
    points = 1 << max(6, (8 * max(hoppings)).bit_length())
    filled, gap, momentum = _filled_bands(name, hoppings, _checked_filling(filling, size), points)
    projectors = _projectors(hoppings, np.arange(points) / points, filled)
    tail = np.inf
    while True:
        blocks = np.fft.fft(projectors, axis=0)[: points // 2 + 1] / points
        decay = np.maximum.accumulate(np.abs(blocks).max(axis=(1, 2))[::-1])[::-1]
        before, tail = tail, float(decay[3 * points // 8])
        # Rounding in a narrow gap's eigenvectors can put a floor under the tail.
        stalled = tail < tol.BLOCH_MODES[0] and tail > 0.1 * before
        if tail <= tol.BLOCH_TAIL or stalled or 2 * points * size > _LARGEST_GRID:
            break
        reserve(6 * projectors.nbytes, f"the k grid of {name}", "widen the gap or shrink the cell")
        between = _projectors(hoppings, (np.arange(points) + 0.5) / points, filled)
        projectors, points = nambu.interleave(projectors, between), 2 * points
    if tail > tol.BLOCH_WORST_TAIL:
        raise ValueError(_gapless(name, gap, momentum, "is too close to gapless"))
    reach = int(np.sum(decay > max(tail, 0.1 * tol.BLOCH_TAIL)))
    real = not any(map(np.iscomplexobj, hoppings.values()))
    blocks = blocks[: max(2, reach + 1)]
    return Correlations(blocks.real if real else blocks, tail)


def _checked_filling(filling: Any, size: int) -> int | None:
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


def _bloch_matrices(hoppings: dict[int, np.ndarray], momenta: np.ndarray) -> np.ndarray:
    """Momenta are in units of 2π."""
    distances = np.array(list(hoppings))
    phases = np.exp(2j * np.pi * (np.outer(momenta, distances) % 1)) / (1 + (distances == 0))
    forward = np.tensordot(phases, np.array(list(hoppings.values())), 1)
    return forward + forward.conj().transpose(0, 2, 1)


def _projectors(hoppings: dict[int, np.ndarray], momenta: np.ndarray, filled: int) -> np.ndarray:
    parts = []
    with stage("bands", len(momenta)) as report:
        for start in range(0, len(momenta), _MOMENTA_AT_ONCE):
            matrices = _bloch_matrices(hoppings, momenta[start : start + _MOMENTA_AT_ONCE])
            occupied = np.linalg.eigh(matrices)[1][:, :, :filled]
            parts.append(occupied @ occupied.conj().transpose(0, 2, 1))
            report(start)
    return np.concatenate(parts)


def _filled_bands(
    name: str, hoppings: dict[int, np.ndarray], filled: int | None, points: int
) -> tuple[int, float, float]:
    """The number of filled bands, and the size and momentum of the gap above them."""
    grid = np.arange(2 * points) / (2 * points)
    bands = np.linalg.eigvalsh(_bloch_matrices(hoppings, grid))

    def smallest(measure: Callable[[np.ndarray], np.ndarray]) -> tuple[float, float]:
        """The minimum over all momenta, which need not lie on the grid."""
        values = measure(bands)
        dips = np.flatnonzero((values <= np.roll(values, 1)) & (values <= np.roll(values, -1)))
        found = [(float(values.min()), float(grid[values.argmin()]))]
        for centre in grid[dips[np.argsort(values[dips])[:4]]]:
            best = scipy.optimize.minimize_scalar(
                lambda step, k=centre: measure(
                    np.linalg.eigvalsh(_bloch_matrices(hoppings, np.array([k + step])))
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
        raise ValueError(_gapless(name, gap, momentum, "is gapless"))
    return filled, gap, momentum


def _gapless(name: str, gap: float, momentum: float, verdict: str) -> str:
    k = 2 * np.pi * (0.5 - (0.5 - momentum) % 1)
    return (
        f"{name} {verdict}: the gap is {gap:.2g} at momentum k = {k:.4f} ({k / np.pi:.4f} pi), "
        "so no iMPS of finite bond dimension describes it. Open a gap with a twist, a "
        "dimerisation or another filling, or convert a finite system instead"
    )
