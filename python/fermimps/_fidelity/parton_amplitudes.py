"""Amplitudes of a Gaussian state on given occupations, and how they change when modes flip.

Each species is a sum of flips of a reference occupation, with a determinant or a Pfaffian for each
set of flips. Their product gets the sign of sorting all flips by mode, and of moving each past the
full modes of the reference.
"""

import cmath
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pfapack.ctypes import pfaffian

from .. import _tolerances as tol
from .._gaussian.orbitals import Orbitals
from .._linalg.products import squares
from .._runtime.parallel import parallel_map

# Matrices are stacked up to this many entries.
_BATCH_ENTRIES = 1 << 19


class _Species(NamedTuple):
    modes: np.ndarray
    reference: np.ndarray
    is_paired: bool
    matrix: np.ndarray
    """The orbitals, or the pair function of the flips."""
    rows: np.ndarray
    """By occupation and mode. The probability is |det| of one row for each mode."""


class PartonAmplitudes:
    """Occupations are boolean rows over all modes."""

    def __init__(self, species: Sequence[Orbitals]) -> None:
        self._species = [(_paired if each.share < 1 else _unpaired)(each) for each in species]
        self.dtype = np.result_type(*(each.matrix for each in self._species))
        reference = np.zeros(sum(len(each.modes) for each in self._species), int)
        for each in self._species:
            reference[each.modes] = each.reference
        self._full_to_the_left = reference.cumsum() - reference

    def logarithms(self, occupations: np.ndarray) -> np.ndarray:
        """Complex, and -inf where a charge does not fit."""
        total, earlier = np.zeros(len(occupations), complex), np.zeros(occupations.shape, np.int32)
        for each in self._species:
            flips = occupations[:, each.modes] != each.reference
            total += (_log_pfaffians if each.is_paired else _log_determinants)(each.matrix, flips)
            passed = earlier[:, ::-1].cumsum(axis=1)[:, ::-1] + self._full_to_the_left
            total += 1j * np.pi * ((passed[:, each.modes] * flips).sum(axis=1) % 2)
            earlier[:, each.modes] = flips
        return total

    def flip_ratios(self, occupations: np.ndarray, modes: np.ndarray) -> np.ndarray:
        """K on some `modes`, such that flipping S among them scales the weight by |det K[S, S]|."""

        def of_batch(batch: np.ndarray) -> np.ndarray:
            ratios = np.zeros((len(batch), len(modes), len(modes)), self.dtype)
            for each in self._species:
                _, own, places = np.intersect1d(each.modes, modes, return_indices=True)
                present = batch[:, each.modes].astype(int)
                chosen = each.rows[present, np.arange(len(each.modes))]
                columns = _inverse_columns(chosen, own)
                ratios[:, places[:, None], places] = each.rows[1 - present[:, own], own] @ columns
            return ratios

        batches = _batches(occupations, size := max(len(each.modes) for each in self._species))
        return np.concatenate(parallel_map(of_batch, batches, [len(b) * size**3 for b in batches]))


def _inverse_columns(matrices: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A singular matrix, which is a node of the state, gives large entries and no error."""
    identity, shift = np.eye(matrices.shape[1]), tol.ROUNDING
    while True:
        try:
            return np.linalg.solve(matrices + shift * identity, identity[None, :, columns])
        except np.linalg.LinAlgError:
            # Rounding has swallowed the shift.
            shift *= 4


def _unpaired(orbitals: Orbitals) -> _Species:
    vectors, is_hole = orbitals.vectors[0], orbitals.signs < 0
    flipped = vectors @ vectors.conj().T
    both = np.array([flipped - np.eye(len(flipped)), flipped])
    return _Species(
        orbitals.modes, is_hole, False, vectors, np.where(is_hole[:, None], both[::-1], both)
    )


def _paired(orbitals: Orbitals) -> _Species:
    vectors, count = orbitals.vectors[0], len(orbitals.modes) // 2
    # Gram-Schmidt on the largest row of a free mode each time leads to a likely occupation.
    rest, is_free, is_hole = vectors.copy(), np.ones(count, bool), np.zeros(count, bool)
    for _ in range(count):
        row = int(np.argmax(squares(rest).sum(axis=1) * is_free.repeat(2)))
        is_free[row // 2], is_hole[row // 2] = False, row % 2
        unit = rest[row] / np.linalg.norm(rest[row])
        rest -= np.outer(rest @ unit.conj(), unit)
    rows = 2 * np.arange(count) + is_hole
    pairs = np.linalg.solve(vectors[rows].T, vectors[rows ^ 1].T).T
    by_occupation = np.array([vectors[1::2], vectors[::2]])
    return _Species(orbitals.modes[::2], ~is_hole, True, (pairs - pairs.T) / 2, by_occupation)


def _batches(rows: np.ndarray, size: int) -> list[np.ndarray]:
    """For a matrix of this size per row."""
    return np.array_split(rows, min(len(rows), 1 + len(rows) * size**2 // _BATCH_ENTRIES))


def _log_determinants(orbitals: np.ndarray, flips: np.ndarray) -> np.ndarray:
    def of_batch(batch: np.ndarray) -> np.ndarray:
        phases, logs = np.linalg.slogdet(orbitals[batch.nonzero()[1].reshape(len(batch), count)])
        return np.asarray(logs + 1j * np.angle(phases))

    count, result = orbitals.shape[1], np.full(len(flips), -np.inf, complex)
    if (fitting := flips.sum(axis=1) == count).any():
        batches = _batches(flips[fitting], count)
        costs = [len(batch) * count**3 for batch in batches]
        result[fitting] = np.concatenate(parallel_map(of_batch, batches, costs))
    return result


def _log_pfaffians(pairs: np.ndarray, flips: np.ndarray) -> np.ndarray:
    def of_one(own: np.ndarray) -> complex:
        if not (count := np.count_nonzero(own)) or count % 2:
            return -np.inf if count else 0.0
        matrix = pairs[own].compress(own, axis=1)
        # pfapack warns about a complex type with real entries.
        matrix = matrix if matrix.imag.any() else matrix.real
        if 1e-200 < abs(value := pfaffian(matrix)) < 1e200:
            return cmath.log(value)
        if (size := np.linalg.slogdet(matrix)[1]) == -np.inf:
            return -np.inf
        return complex(size / 2, np.angle(pfaffian(matrix * np.exp(-size / count))))

    return np.array([of_one(own) for own in flips], complex)
