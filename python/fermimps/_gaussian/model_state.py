"""The ground state of a finite model, with the charges of its flavours kept sharp."""

import numpy as np

from .. import _tolerances as tol
from . import checks, nambu
from .ground_state import quasiparticle_vacuum, warn_if_degenerate, warn_if_excitation_is_degenerate
from .species import kinds
from .symmetry import PARITY


def ground_state(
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
        warn_if_excitation_is_degenerate("model", parity, energies, zero)
    return filled ^ (is_wrong & (np.arange(len(levels)) == np.abs(levels).argmin()))
