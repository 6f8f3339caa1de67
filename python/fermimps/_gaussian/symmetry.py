"""All that differs between Slater and Pfaffian states: what a mode is, and what it conserves.

A set of modes is an array with one column per mode, and a sign each. For Slater states a column
is an orbital: sign +1 if it is mostly empty, so that its excitation is a particle, and -1 if it
is a hole. For Pfaffian states a column holds the coefficients (u, v) of a quasiparticle's
creator in basis "C", and its sign is +1.
"""

from abc import ABC, abstractmethod

import numpy as np
import scipy.linalg

from . import nambu


def gram_schmidt(columns: np.ndarray, complete: bool = False) -> np.ndarray:
    """Orthonormalise the columns in their order, changing each as little as possible."""
    basis, factor = np.linalg.qr(columns, mode="complete" if complete else "reduced")
    # LAPACK leaves the diagonal real.
    negative = np.flatnonzero(factor.diagonal().real < 0)
    basis[:, negative] *= -1
    return basis


def triangle(columns: np.ndarray) -> np.ndarray:
    """The R of a QR decomposition: as few rows as possible with the same Gram matrix."""
    return np.asarray(np.linalg.qr(columns, mode="r"))


class Symmetry(ABC):
    width: int
    """Matrix rows per mode."""
    modulus: int
    """Of the conserved charge, in TeNPy's convention."""

    @abstractmethod
    def diagonalise(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Modes, their excitation probabilities (at most 1/2), and their signs."""

    @abstractmethod
    def levels(self, occupations: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """The diagonal of the correlation matrix in the `basis` of its modes."""

    @abstractmethod
    def basis(self, modes: np.ndarray) -> np.ndarray:
        """The `width` matrix columns that each mode spans."""

    @abstractmethod
    def completed(self, modes: np.ndarray) -> np.ndarray:
        """A full set of modes whose first ones follow the given, approximate ones."""

    @abstractmethod
    def spanning(self, vectors: np.ndarray) -> np.ndarray:
        """Modes for an invariant subspace, with rows for one more site, which may be needed."""

    @abstractmethod
    def bogoliubov(
        self, modes: np.ndarray, old_signs: np.ndarray, signs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """U and V in b†_j = Σ_i U_ij a†_i + V_ij a_i, for new excitations b and old ones a."""

    @abstractmethod
    def vacuum_charge(self, modes: np.ndarray, old_signs: np.ndarray, signs: np.ndarray) -> int:
        """The charge of the new vacuum, counted from the old one."""


class Number(Symmetry):
    width = 1
    modulus = 1

    def diagonalise(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        levels, modes = np.linalg.eigh(matrix)
        return modes, np.minimum(levels, 1 - levels), np.where(levels > 0.5, -1, 1)

    def levels(self, occupations: np.ndarray, signs: np.ndarray) -> np.ndarray:
        return np.where(signs > 0, occupations, 1 - occupations)

    def basis(self, modes: np.ndarray) -> np.ndarray:
        return modes

    def completed(self, modes: np.ndarray) -> np.ndarray:
        return gram_schmidt(modes, complete=True)

    def spanning(self, vectors: np.ndarray) -> np.ndarray:
        return np.pad(vectors, ((0, 1), (0, 0)))

    def bogoliubov(
        self, modes: np.ndarray, old_signs: np.ndarray, signs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if np.iscomplexobj(modes):
            modes = np.where(signs > 0, modes, modes.conj())
        u = modes * (old_signs[:, None] == signs)
        return u, modes - u

    def vacuum_charge(self, modes: np.ndarray, old_signs: np.ndarray, signs: np.ndarray) -> int:
        return int(old_signs.sum() - signs.sum()) // 2


class Parity(Symmetry):
    """Works through real orthogonal frames of Majorana pairs, which keeps Nambu symmetry exact.

    With real pairing, a pair is one even and one odd Majorana. Every step preserves that, and so
    real input gives real modes.
    """

    width = 2
    modulus = 2

    def diagonalise(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        real = not np.iscomplexobj(matrix)
        covariance = nambu.matrix_to_majorana(matrix).imag
        frame = np.eye(len(matrix))
        if not real and len(matrix):
            # An antisymmetric Hessenberg form is tridiagonal: it couples only even to odd.
            covariance, frame = scipy.linalg.hessenberg(covariance, calc_q=True)
        even, values, odd = np.linalg.svd(covariance[::2, 1::2])
        frame = nambu.interleave(frame[:, ::2] @ even, frame[:, 1::2] @ odd.T, 1)
        return _from_frame(frame, real), 0.5 - values, np.ones(len(values), int)

    def levels(self, occupations: np.ndarray, signs: np.ndarray) -> np.ndarray:
        return nambu.interleave(occupations, 1 - occupations)

    def basis(self, modes: np.ndarray) -> np.ndarray:
        return nambu.interleave(modes, nambu.partner(modes), 1)

    def completed(self, modes: np.ndarray) -> np.ndarray:
        return _from_frame(gram_schmidt(_frame(modes), True), not np.iscomplexobj(modes))

    def spanning(self, vectors: np.ndarray) -> np.ndarray:
        count, real = vectors.shape[1], not np.iscomplexobj(vectors)
        span = np.linalg.svd(_frame(vectors), full_matrices=False)[0][:, :count]
        sublattice, rotation = np.linalg.eigh(span[::2].T @ span[::2])
        span = np.pad(span @ rotation, ((0, 2), (0, 0)))
        odd = int(np.sum(sublattice < 0.5))
        if count % 2:
            # A topological chain has an unpaired Majorana: a spectator from the spare site joins.
            spare = np.zeros((len(span), 2))
            spare[-2:] = np.eye(2)
            span = np.c_[span, spare[:, 0]] if 2 * odd > count else np.c_[spare[:, 1], span]
        half = span.shape[1] // 2
        frame = nambu.interleave(span[:, half:], span[:, :half], 1)
        return _from_frame(frame, real and abs(2 * odd - count) <= 1)

    def bogoliubov(
        self, modes: np.ndarray, old_signs: np.ndarray, signs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return modes[::2], modes[1::2]

    def vacuum_charge(self, modes: np.ndarray, old_signs: np.ndarray, signs: np.ndarray) -> int:
        return int(np.linalg.slogdet(_frame(modes))[0] < 0)


def _frame(modes: np.ndarray) -> np.ndarray:
    majoranas = 2**0.5 * nambu.vector_to_majorana(modes)
    return nambu.interleave(majoranas.real, majoranas.imag, 1)


def _from_frame(frame: np.ndarray, real: bool) -> np.ndarray:
    modes = nambu.vector_from_majorana(frame[:, ::2] + 1j * frame[:, 1::2]) / 2**0.5
    return np.ascontiguousarray(modes.real) if real else modes


NUMBER = Number()
PARITY = Parity()
