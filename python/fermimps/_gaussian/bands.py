"""From hopping blocks to the ground state's correlations in the thermodynamic limit."""

from typing import Any, NamedTuple

import numpy as np

from .. import _tolerances as tol
from .._runtime.memory import reserve
from .._runtime.progress import stage
from . import nambu
from .gaps import checked_filling, filled_bands, gapless_message
from .hoppings import checked_hoppings, filled_orbitals
from .orbitals import adjoint, amplification, rescaled

# The k grid stops growing at this many points times bands.
_LARGEST_GRID = 1 << 20
_MOMENTA_AT_ONCE = 512


class Bands(NamedTuple):
    """A gapped Bloch Hamiltonian, and how many of its bands are filled."""

    name: str
    hoppings: dict[int, np.ndarray]
    points: int
    """A k grid that resolves the longest hopping."""
    filled: int
    gap: float
    gap_momentum: float

    @property
    def size(self) -> int:
        return len(next(iter(self.hoppings.values())))

    def occupied(self, momenta: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, float]:
        """The filled orbitals with their rows times e^logs, and how that amplifies rounding."""
        vectors = filled_orbitals(self.hoppings, momenta, self.filled)
        if not logs.any():
            return vectors, 1.0
        scaled, _ = rescaled(vectors, logs)
        return scaled, amplification(vectors, scaled, logs)


class Correlations(NamedTuple):
    blocks: np.ndarray
    """`blocks[d]` is C[cell n, cell n + d], for as long as it matters."""
    tail: float
    """The largest entry that the k grid leaves unresolved."""


def checked(name: str, value: Any, filling: Any, basis: str | None) -> Bands:
    """From the hopping blocks that a user passed as `name`; Nambu blocks if there is a `basis`."""
    if basis is not None and filling is not None:
        raise ValueError(f"filling has no meaning with pairing; put a chemical potential in {name}")
    hoppings = checked_hoppings(name, value, basis)
    filling = checked_filling(filling, len(next(iter(hoppings.values()))))
    points = 1 << max(6, (8 * max(hoppings)).bit_length())
    return Bands(name, hoppings, points, *filled_bands(name, hoppings, filling, points))


def ground_state(name: str, value: Any, filling: Any, basis: str | None) -> Correlations:
    """The `correlations` of `checked` hopping blocks, without rescaling."""
    bands = checked(name, value, filling, basis)
    return correlations(bands, np.zeros(bands.size))


def correlations(bands: Bands, logs: np.ndarray) -> Correlations:
    """C[cell n, cell n + d] = ∫ dk e^(-2πikd) P(k), on a grid refined until this has decayed.

    P(k) projects on the span of the filled orbitals, whose rows are first multiplied by e^logs.
    """
    points, tail = bands.points, np.inf
    projectors, growth = _projectors(bands, np.arange(points) / points, logs)
    while True:
        blocks = np.fft.fft(projectors, axis=0)[: points // 2 + 1] / points
        decay = np.maximum.accumulate(np.abs(blocks).max(axis=(1, 2))[::-1])[::-1]
        before, tail = tail, float(decay[3 * points // 8])
        # Rounding in a narrow gap's eigenvectors can put a floor under the tail.
        stalled = tail < growth * tol.BLOCH_MODES[0] and tail > 0.1 * before
        if tail <= tol.BLOCH_TAIL or stalled or 2 * points * bands.size > _LARGEST_GRID:
            break
        remedy = "widen the gap or shrink the cell"
        reserve(6 * projectors.nbytes, f"the k grid of {bands.name}", remedy)
        between, _ = _projectors(bands, (np.arange(points) + 0.5) / points, logs)
        projectors, points = nambu.interleave(projectors, between), 2 * points
    if tail > tol.BLOCH_WORST_TAIL:
        verdict = "is too close to gapless"
        raise ValueError(gapless_message(bands.name, bands.gap, bands.gap_momentum, verdict))
    reach = int(np.sum(decay > max(tail, 0.1 * tol.BLOCH_TAIL)))
    real = not any(map(np.iscomplexobj, bands.hoppings.values()))
    blocks = blocks[: max(2, reach + 1)]
    # Rounding that is the same at every momentum does not show in the tail.
    return Correlations(blocks.real if real else blocks, max(tail, (growth - 1) * tol.ROUNDING))


def _projectors(bands: Bands, momenta: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, float]:
    parts, growth = [], 1.0
    with stage("bands", len(momenta)) as report:
        for start in range(0, len(momenta), _MOMENTA_AT_ONCE):
            occupied, own = bands.occupied(momenta[start : start + _MOMENTA_AT_ONCE], logs)
            parts.append(occupied @ adjoint(occupied))
            growth = max(growth, own)
            report(start)
    return np.concatenate(parts), growth
