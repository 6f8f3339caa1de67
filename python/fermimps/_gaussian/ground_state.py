"""Correlation matrices of the ground states of finite quadratic Hamiltonians."""

from typing import Any

import numpy as np

from .. import _tolerances as tol
from .._arguments import choice, integer
from .._runtime.messages import warn
from . import checks, nambu
from .species import kinds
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
    warn_if_degenerate(name, levels, particles, remedy)
    occupied = orbitals[:, :filled]
    return occupied @ occupied.conj().T, filled


def warn_if_degenerate(name: str, levels: np.ndarray, particles: int | None, remedy: str) -> None:
    if particles is None:
        gap = 2 * np.abs(levels).min()
    else:
        gap = levels[particles] - levels[particles - 1] if 0 < particles < len(levels) else np.inf
    if gap <= tol.DEGENERATE_LEVELS * checks.largest(levels):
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
        _warn_if_excitation_is_degenerate(name, parity, energies, zero)
        filled[:, -1] = nambu.partner(filled[:, -1])
    return filled @ filled.conj().T


def _warn_if_excitation_is_degenerate(
    name: str, parity: str, energies: np.ndarray, zero: float
) -> None:
    if len(energies) > 1 and energies[1] - energies[0] <= zero:
        warn(
            f"the lowest {parity} state of {name} is degenerate (gap "
            f"{energies[1] - energies[0]:.2g}), so rounding picks one; lift the degeneracy"
        )


def of_model(
    hamiltonian: np.ndarray,
    flavours: int,
    is_nambu: bool,
    particles: int | None,
    parity: str | None,
) -> np.ndarray:
    """The ground state, with each species diagonalised alone so that no degeneracy mixes them."""
    found = kinds(hamiltonian / (checks.largest(hamiltonian) or 1.0), flavours, is_nambu, 0.0)
    if any(kind.symmetry is PARITY for kind in found):
        return quasiparticle_vacuum(
            "model", hamiltonian, parity, takes_parity="models.ground_state"
        )
    modes = len(hamiltonian) // (1 + is_nambu)
    places = [np.ix_(*[kind.matrix_rows(flavours, modes, is_nambu)] * 2) for kind in found]
    spectra = [np.linalg.eigh(hamiltonian[place]) for place in places]
    levels = np.concatenate([own for own, _ in spectra])
    # Degenerate levels go to the species in turn, which keeps the magnetisation smallest.
    turns = np.concatenate([np.arange(len(own)) for own, _ in spectra])
    rounded = np.round(levels / (checks.largest(levels) or 1.0) / tol.DEGENERATE_LEVELS)
    rank = np.argsort(np.lexsort((turns, rounded)))
    filled = rounded < 0 if particles is None else rank < particles
    if parity is None:
        remedy = (
            "shift the chemical potential" if is_nambu else "pass a filling that closes a shell"
        )
        warn_if_degenerate("model", np.sort(levels), particles, remedy)
    else:
        holes = modes // flavours * sum(kind.signs.count(-1) for kind in found)
        filled = _with_parity(filled, levels, holes, parity)
    result, start = np.zeros_like(hamiltonian), 0
    for place, (own, orbitals) in zip(places, spectra):
        occupied = orbitals[:, filled[start : start + len(own)]]
        result[place], start = occupied @ occupied.conj().T, start + len(own)
    if not is_nambu:
        return result
    # The species cover one of the two rows of each mode, and Nambu symmetry gives the other.
    covered = np.zeros(len(result))
    covered[np.concatenate([place[0].ravel() for place in places])] = 1
    return result + nambu.mirrored(result, "C", 1) - np.diag(covered)


def _with_parity(filled: np.ndarray, levels: np.ndarray, holes: int, parity: str) -> np.ndarray:
    """The lowest filling with this parity, if `holes` of the modes enter as holes."""
    energies = np.sort(np.abs(levels))
    zero = tol.DEGENERATE_LEVELS * energies[-1]
    is_wrong = (filled.sum() + holes) % 2 != (parity == "odd")
    if is_wrong or energies[0] <= zero:
        _warn_if_excitation_is_degenerate("model", parity, energies, zero)
    return filled ^ (is_wrong & (np.arange(len(levels)) == np.abs(levels).argmin()))
