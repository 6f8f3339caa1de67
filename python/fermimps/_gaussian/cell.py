"""One unit cell of an infinite state: a sweep that ends on the modes that it started from."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .modes import adopted_modes
from .species import Species
from .state import GaussianMPS, Layout
from .sweep import Edge, Step, Sweep
from .symmetry import Symmetry, gram_schmidt


class Mismatch(NamedTuple):
    """How far the modes at the two ends of a cell are from being translates of each other."""

    unitary: float
    """The amplitude that no rotation among modes of equal weight carries over."""
    schmidt: float
    """The difference between the two entanglement spectra."""


class OpenCell(NamedTuple):
    """A species, swept up to the right end of the cell."""

    species: Species
    edge: Edge
    locate: Callable[[Edge], tuple[np.ndarray, float]]
    """Expresses the basis of `edge` in that of the edge one cell further left.

    Also returns the amplitude that this misses."""
    charge_left_of: Callable[[Sweep], int] | int
    """The vacuum charge that labels the cell's first bond: of the modes that a sweep through the
    cell arrives at, or as a number, of the modes of `edge`."""
    inner: np.ndarray | None = None
    """The correlations among the modes of `edge`, if those were found in another system."""


def amplitudes(symmetry: Symmetry, edge: Edge) -> np.ndarray:
    """The coupling strength of each basis vector."""
    return np.repeat(np.sqrt(edge.occupations * (1 - edge.occupations)), symmetry.width)


def match(coupling: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, float]:
    """Express the modes behind `other` in those behind `coupling`, by their partners on the left.

    Also returns the amplitude that this misses.
    """
    partners, others = _partners(coupling), _partners(other)
    missed = other - (other @ partners.conj().T) @ partners
    return partners @ others.conj().T, float(np.linalg.norm(missed))


def _partners(coupling: np.ndarray) -> np.ndarray:
    # Normalising is not enough: a weak row's rounding error is large, and along the strong rows.
    rows = gram_schmidt(coupling.T).T
    return np.pad(rows, ((0, len(coupling) - len(rows)), (0, 0)))


def infinite_state(
    open_cells: Sequence[OpenCell], length: int, separate: bool
) -> tuple[GaussianMPS, Mismatch]:
    """The cell of `length` sites that lies to the left of each cell's edge."""
    layout = Layout([cell.species.kind for cell in open_cells], length, separate)
    sweeps, labels, mismatches = zip(
        *(_closed_sweep(cell, layout.counts(index)) for index, cell in enumerate(open_cells))
    )
    state = layout.combine(sweeps, infinite=True)
    # A mode that found no room is never excited, but keeps its charge at the right end.
    charges = [-cell.edge.signs[:, None] * unit for cell, unit in zip(open_cells, layout.units)]
    state.cuts[0] = state.cuts[-1] = state.cuts[0]._replace(charges=np.concatenate(charges))
    total = Mismatch(*np.linalg.norm(mismatches, axis=0).tolist())
    return state.shifted(np.array(labels) @ layout.units), total


def _closed_sweep(cell: OpenCell, counts: list[int]) -> tuple[list[Step], int, Mismatch]:
    symmetry, start = cell.species.kind.symmetry, cell.edge
    count = len(start.signs)
    sweep = Sweep(cell.species, 0.0, start, cell.inner)
    *steps, last = sweep.advance(counts, at_least=count)

    overlap, missed = cell.locate(sweep.edge)
    moved = overlap * (amplitudes(symmetry, sweep.edge)[:, None] - amplitudes(symmetry, start))
    order = np.argsort(-start.occupations, kind="stable")
    shifts = np.sqrt(sweep.edge.occupations[:count]) - np.sqrt(start.occupations[order])
    mismatch = Mismatch(math.hypot(missed, np.linalg.norm(moved)), float(np.linalg.norm(shifts)))

    basis = symmetry.basis(last.modes.vectors)
    inner = (basis * symmetry.levels(last.modes.occupations, last.modes.signs)) @ basis.conj().T
    images = basis[:, : len(overlap)] @ overlap[:, :: symmetry.width]
    closed = adopted_modes(
        symmetry, inner, images[:, order], start.occupations[order], start.signs[order]
    )
    for part in closed:
        part[..., order] = part[..., :count].copy()
    steps.append(Step(closed, last.old_signs, count))
    if not callable(cell.charge_left_of):
        return steps, cell.charge_left_of, mismatch
    label = cell.charge_left_of(sweep) + last.charge(symmetry) - steps[-1].charge(symmetry)
    return steps, label, mismatch
