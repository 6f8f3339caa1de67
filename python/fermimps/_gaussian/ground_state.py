"""Correlation matrices of the ground states of finite quadratic Hamiltonians."""

from typing import Any

import numpy as np

from .. import _tolerances as tol
from .._arguments import choice, integer
from .._runtime.messages import warn
from . import checks, energy_scales, nambu
from .symmetry import PARITY


def fermi_sea(
    name: str, value: Any, particles: int | None, remedy: str = "pass N for a closed shell"
) -> tuple[np.ndarray, int]:
    """The projector on the lowest levels, by default the negative ones, and their number."""
    matrix = checks.square(name, value)
    hamiltonian = checks.hermitian_part(name, matrix, energy_scales.allowed_errors(matrix))
    if particles is not None:
        particles = integer("N", particles, 0, len(hamiltonian))
    offset = energy_scales.fermi_offset(hamiltonian, particles)
    levels, orbitals = energy_scales.spectrum(energy_scales.without_offset(hamiltonian, offset))
    gap, frontier = fermi_gap(levels, particles)
    if frontier:
        resolution = max(
            energy_scales.level_resolution(hamiltonian, orbitals[:, frontier], offset),
            _input_rounding(matrix, orbitals[:, frontier], gap),
        )
        warn_if_degenerate(name, gap, resolution, remedy)
    filled = int(np.sum(levels < 0)) if particles is None else particles
    occupied = orbitals[:, :filled]
    return occupied @ occupied.conj().T, filled


def fermi_gap(levels: np.ndarray, particles: int | None) -> tuple[float, list[int]]:
    """The gap of ascending levels, and those that bound it: none if all or none are filled."""
    if particles is None:
        nearest = int(np.abs(levels).argmin())
        return 2 * abs(levels[nearest]), [nearest]
    if not 0 < particles < len(levels):
        return np.inf, []
    return levels[particles] - levels[particles - 1], [particles - 1, particles]


def _input_rounding(matrix: np.ndarray, orbitals: np.ndarray, gap: float) -> float:
    """The splitting of these orbitals' levels that rounded entries could have caused."""
    scale = float(energy_scales.orbital_scales(matrix, orbitals).max())
    if gap > tol.INPUT_PRECISION * scale:
        return 0.0
    return 0.3 * scale * checks.precision(matrix[np.abs(matrix) < tol.LARGE_TERM * scale])


def warn_if_degenerate(name: str, gap: float, resolution: float, remedy: str) -> None:
    if gap <= resolution:
        warn(
            f"the Fermi level of {name} is degenerate (gap {gap:.2g}), so rounding picks one of "
            f"several ground states; {remedy}, or lift the degeneracy with a twist or a small field"
        )


def nambu_hamiltonian(
    name: str, value: Any, basis: str | None, allowed: float = 0.0
) -> tuple[np.ndarray, str]:
    """The checked matrix in basis "C", and the basis it came in, which may be left to detect."""
    matrix = checks.square(name, value, is_nambu=True)
    errors = energy_scales.allowed_errors(matrix)
    hamiltonian = checks.hermitian_part(name, matrix, errors)
    nambu.require_even(name, len(hamiltonian))
    basis = basis or min(nambu.BASES, key=lambda each: nambu.defect(hamiltonian, each, 0))
    nambu.require_symmetric(name, hamiltonian, basis, 0, np.maximum(errors, allowed))
    if basis == "M":
        hamiltonian = nambu.matrix_from_majorana(hamiltonian)
        hamiltonian = nambu.real_if_close(hamiltonian, energy_scales.entry_scales(hamiltonian))
    return hamiltonian, basis


def quasiparticle_vacuum(
    name: str,
    hamiltonian: np.ndarray,
    parity: str | None,
    zero: float | None = None,
    bulk_only: bool = False,
    takes_parity: str = "pfaffian.correlation_matrix or pfaffian.H_to_MPS",
    margin: float = 0.0,
) -> np.ndarray:
    """The lowest state, or the lowest of a given parity.

    Energies up to `zero` + `margin` count as zero. By default, `zero` suits each quasiparticle.
    With `bulk_only` the caller does not mind which state one pair of zero modes is in.
    """
    choice("parity", parity, (None, "even", "odd"))
    levels, modes = energy_scales.spectrum(hamiltonian, _nambu_spectrum)
    order = np.argsort(levels[1::2], kind="stable")
    energies, filled = levels[1::2][order], modes[:, ::2][:, order]
    zeros = margin + (_resolutions(hamiltonian, energies, filled) if zero is None else zero)
    zero_modes = np.flatnonzero(energies <= zeros)
    if len(zero_modes) > 1:
        raise ValueError(
            f"{name} has {len(zero_modes)} pairs of zero modes (energies up to "
            f"{energies[zero_modes[-1]]:.2g}), and a parity settles only one; lift the "
            "degeneracy with a small term, or build the correlation matrix yourself"
            + (". If these are edge modes, use bloch_to_iMPS" if bulk_only else "")
        )
    if len(zero_modes) and parity is None and not bulk_only:
        raise ValueError(
            f"{name} has a pair of zero modes (energy {energies[zero_modes[0]]:.2g}), so both "
            "parities are ground states; choose one with parity='even' or parity='odd' in "
            f"{takes_parity}"
        )
    signs = np.ones(len(energies), int)
    odd = PARITY.vacuum_charge(nambu.partner(filled), signs, signs)
    if parity is not None and odd != (parity == "odd"):
        warn_if_excitation_is_degenerate(name, parity, energies, np.ravel(zeros)[:2].max())
        filled[:, 0] = nambu.partner(filled[:, 0])
    return filled @ filled.conj().T


def _nambu_spectrum(hamiltonian: np.ndarray) -> energy_scales.Spectrum:
    """Each negative level, followed by its partner: the modes are a basis "C" themselves."""
    scale = checks.largest(hamiltonian) or 1.0
    # The symmetry is blind to the constant 1/2 by which a correlation matrix would differ.
    filled, occupations, _ = PARITY.diagonalise(hamiltonian / scale)
    energies = scale * (0.5 - occupations)
    return nambu.interleave(-energies, energies), PARITY.basis(filled)


def _resolutions(hamiltonian: np.ndarray, energies: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """The energy up to which each quasiparticle, from the lowest, counts as a zero mode."""
    largest, dust = checks.largest(hamiltonian), energy_scales.dust(hamiltonian)
    scales = np.full(len(energies), largest)
    count = 2 + int(np.sum(energies <= tol.DEGENERATE_LEVELS * largest + dust))
    scales[:count] = energy_scales.orbital_scales(hamiltonian, modes[:, :count])
    return tol.DEGENERATE_LEVELS * np.minimum(scales, largest) + dust


def warn_if_excitation_is_degenerate(
    name: str, parity: str, energies: np.ndarray, zero: float
) -> None:
    if len(energies) > 1 and energies[1] - energies[0] <= zero:
        warn(
            f"the lowest {parity} state of {name} is degenerate (gap "
            f"{energies[1] - energies[0]:.2g}), so rounding picks one; lift the degeneracy"
        )
