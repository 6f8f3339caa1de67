"""Correlation matrices of the ground states of finite quadratic Hamiltonians."""

from typing import Any

import numpy as np

from .. import _tolerances as tol
from .._arguments import choice, integer
from .._runtime.messages import warn
from . import checks, nambu
from .symmetry import PARITY


def fermi_sea(
    name: str, value: Any, particles: int | None, remedy: str = "pass N for a closed shell"
) -> tuple[np.ndarray, int]:
    """The projector on the lowest levels, by default the negative ones, and their number."""
    hamiltonian = checks.hermitian(name, value)
    if particles is not None:
        particles = integer("N", particles, 0, len(hamiltonian))
    levels, orbitals = np.linalg.eigh(hamiltonian)
    filled = int(np.sum(levels < 0)) if particles is None else particles
    warn_if_degenerate(name, levels, particles, remedy, checks.precision(hamiltonian))
    occupied = orbitals[:, :filled]
    return occupied @ occupied.conj().T, filled


def warn_if_degenerate(
    name: str, levels: np.ndarray, particles: int | None, remedy: str, precision: float = 0.0
) -> None:
    if particles is None:
        gap = 2 * np.abs(levels).min()
    else:
        gap = levels[particles] - levels[particles - 1] if 0 < particles < len(levels) else np.inf
    if gap <= max(tol.DEGENERATE_LEVELS, 0.3 * precision) * checks.largest(levels):
        warn(
            f"the Fermi level of {name} is degenerate (gap {gap:.2g}), so rounding picks one of "
            f"several ground states; {remedy}, or lift the degeneracy with a twist or a small field"
        )


def nambu_hamiltonian(
    name: str, value: Any, basis: str | None, allowed: float = 0.0
) -> tuple[np.ndarray, str]:
    """The checked matrix in basis "C", and the basis it came in, which may be left to detect."""
    hamiltonian = checks.hermitian(name, value)
    nambu.require_even(name, len(hamiltonian))
    basis = basis or min(nambu.BASES, key=lambda each: nambu.defect(hamiltonian, each, 0))
    allowed = max(allowed, tol.INPUT_PRECISION * checks.largest(hamiltonian))
    nambu.require_symmetric(name, hamiltonian, basis, 0, allowed)
    return nambu.to_complex_basis(hamiltonian, basis), basis


def quasiparticle_vacuum(
    name: str,
    hamiltonian: np.ndarray,
    parity: str | None,
    zero: float | None = None,
    bulk_only: bool = False,
    takes_parity: str = "pfaffian.correlation_matrix or pfaffian.H_to_MPS",
) -> np.ndarray:
    """The lowest state, or the lowest of a given parity. Energies up to `zero` count as zero.

    With `bulk_only` the caller does not mind which state one pair of zero modes is in.
    """
    choice("parity", parity, (None, "even", "odd"))
    scale = checks.largest(hamiltonian) or 1.0
    zero = tol.DEGENERATE_LEVELS * scale if zero is None else zero
    # The symmetry is blind to the constant 1/2 by which a correlation matrix would differ.
    filled, occupations, signs = PARITY.diagonalise(hamiltonian / scale)
    energies = scale * (0.5 - occupations)[::-1]
    zero_modes = int(np.sum(energies <= zero))
    if zero_modes > 1:
        raise ValueError(
            f"{name} has {zero_modes} pairs of zero modes (energies up to "
            f"{energies[zero_modes - 1]:.2g}), and a parity settles only one; lift the "
            "degeneracy with a small term, or build the correlation matrix yourself"
            + (". If these are edge modes, use bloch_to_iMPS" if bulk_only else "")
        )
    if zero_modes and parity is None and not bulk_only:
        raise ValueError(
            f"{name} has a pair of zero modes (energy {energies[0]:.2g}), so both parities are "
            f"ground states; choose one with parity='even' or parity='odd' in {takes_parity}"
        )
    odd = PARITY.vacuum_charge(nambu.partner(filled), signs, signs)
    if parity is not None and odd != (parity == "odd"):
        warn_if_excitation_is_degenerate(name, parity, energies, zero)
        filled[:, -1] = nambu.partner(filled[:, -1])
    return filled @ filled.conj().T


def warn_if_excitation_is_degenerate(
    name: str, parity: str, energies: np.ndarray, zero: float
) -> None:
    if len(energies) > 1 and energies[1] - energies[0] <= zero:
        warn(
            f"the lowest {parity} state of {name} is degenerate (gap "
            f"{energies[1] - energies[0]:.2g}), so rounding picks one; lift the degeneracy"
        )
