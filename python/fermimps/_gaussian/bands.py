"""From hopping blocks to the ground state's correlations in the thermodynamic limit."""

from typing import Any, NamedTuple

import numpy as np

from .. import _tolerances as tol
from .._runtime.memory import reserve
from .._runtime.progress import stage
from . import nambu
from .gaps import checked_filling, filled_bands, gapless
from .hoppings import bloch_matrices, checked_hoppings

# The k grid stops growing at this many points times bands.
_LARGEST_GRID = 1 << 20
_MOMENTA_AT_ONCE = 512


class Correlations(NamedTuple):
    blocks: np.ndarray
    """`blocks[d]` is C[cell n, cell n + d], for as long as it matters."""
    tail: float
    """The largest entry that the k grid leaves unresolved."""


def ground_state(name: str, value: Any, filling: Any, basis: str | None) -> Correlations:
    """Fourier transform the band projector, on a grid refined until the result has decayed."""
    if basis is not None and filling is not None:
        raise ValueError(f"filling has no meaning with pairing; put a chemical potential in {name}")
    hoppings = checked_hoppings(name, value, basis)
    size = len(next(iter(hoppings.values())))
    points = 1 << max(6, (8 * max(hoppings)).bit_length())
    filled, gap, momentum = filled_bands(name, hoppings, checked_filling(filling, size), points)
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
        raise ValueError(gapless(name, gap, momentum, "is too close to gapless"))
    reach = int(np.sum(decay > max(tail, 0.1 * tol.BLOCH_TAIL)))
    real = not any(map(np.iscomplexobj, hoppings.values()))
    blocks = blocks[: max(2, reach + 1)]
    return Correlations(blocks.real if real else blocks, tail)


def _projectors(hoppings: dict[int, np.ndarray], momenta: np.ndarray, filled: int) -> np.ndarray:
    parts = []
    with stage("bands", len(momenta)) as report:
        for start in range(0, len(momenta), _MOMENTA_AT_ONCE):
            matrices = bloch_matrices(hoppings, momenta[start : start + _MOMENTA_AT_ONCE])
            occupied = np.linalg.eigh(matrices)[1][:, :, :filled]
            parts.append(occupied @ occupied.conj().transpose(0, 2, 1))
            report(start)
    return np.concatenate(parts)
