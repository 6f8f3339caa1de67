"""The state of a finite parton Hamiltonian that a projector needs: filling, parity and sector."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg
from tenpy.models.lattice import Lattice

from .. import _tolerances as tol
from .._gaussian import energy_scales, nambu
from .._gaussian.ground_state import quasiparticle_vacuum
from .._gaussian.species import Kind
from .._gaussian.symmetry import PARITY
from .._runtime.messages import warn
from . import zero_modes
from .parton_hamiltonians import Filling, Hamiltonians
from .zero_modes import Levels


def correlations(
    partons: Hamiltonians,
    lattice: Lattice,
    patterns: np.ndarray,
    filling: Filling,
    parity: int | None,
    sector: Any,
) -> np.ndarray | list[np.ndarray]:
    """As `partons_to_MPS` takes them. `patterns` are the occupations that the projector keeps."""
    hamiltonian, kinds = partons.joint([part[0] for part in partons.parts]), partons.kinds()
    if any(kind.symmetry is PARITY for kind in kinds):
        zero_modes.require_first_sector(sector)
        return quasiparticle_vacuum(
            "partons, in the MPS order of model,",
            hamiltonian,
            None if parity is None else ("even", "odd")[parity],
            takes_parity="pfaffian.correlation_matrix, or fix it with charges={'N': ...}",
        )
    modes = partons.flavours * lattice.N_sites
    rows = [kind.matrix_rows(partons.flavours, modes, partons.is_nambu) for kind in kinds]
    species = [_levels(kind, hamiltonian[np.ix_(own, own)]) for kind, own in zip(kinds, rows)]
    if filling is None:
        counts = _quasiparticle_counts(species, lattice.N_sites, parity)
    else:
        counts = filling if isinstance(filling, list) else _shares(species, filling)
    fixed = scipy.linalg.null_space(patterns - patterns[0])

    def imbalance(filled: list[np.ndarray]) -> float:
        """How far the left half is from the parton numbers that the projector fixes."""
        weights = (1 - np.sign(zero_modes.positions(lattice))) / 2
        numbers = -weights.sum() * patterns[0]
        for kind, orbitals in zip(kinds, filled):
            densities = (np.abs(orbitals) ** 2).sum(axis=1).reshape(len(weights), -1)
            numbers[list(kind.flavours)] += weights @ densities
        return 0.0 if partons.is_nambu else float(np.linalg.norm(numbers @ fixed))

    shells = [zero_modes.shell(own, count, lattice) for own, count in zip(species, counts)]
    filled = zero_modes.sector_orbitals(shells, sector, imbalance if fixed.size else None)
    matrices = [orbitals @ orbitals.conj().T for orbitals in filled]
    if len(kinds) == partons.flavours and not partons.is_nambu:
        return matrices
    result = np.zeros_like(hamiltonian)
    for own, matrix in zip(rows, matrices):
        result[np.ix_(own, own)] = matrix
    return nambu.completed(result, np.concatenate(rows)) if partons.is_nambu else result


def _levels(kind: Kind, hamiltonian: np.ndarray) -> Levels:
    energies, orbitals = energy_scales.spectrum(hamiltonian)
    scales = energy_scales.orbital_scales(hamiltonian, orbitals)
    resolutions = tol.DEGENERATE_LEVELS * scales + energy_scales.dust(hamiltonian)
    return Levels(kind, energies, orbitals, resolutions)


def _shares(species: Sequence[Levels], total: int) -> list[int]:
    """Up to one Fermi level. If that is degenerate, the species share it equally."""
    if not total:
        return [0] * len(species)
    energies = np.concatenate([own.energies for own in species])
    last = np.argsort(energies)[total - 1]
    resolution = np.concatenate([own.resolutions for own in species])[last]
    below, reached = (
        np.array([np.sum(own.energies <= energies[last] + margin) for own in species])
        for margin in (-resolution, resolution)
    )
    if reached.sum() == total:
        return reached.tolist()
    sharing = reached > below
    counts = np.minimum(below + sharing * ((total - below.sum()) // max(1, sharing.sum())), reached)
    if counts.sum() != total:
        raise ValueError(
            "the Fermi level of partons is degenerate, and its flavours cannot share it equally; "
            f"pass filling as a tuple, with {below.tolist()} to {reached.tolist()} partons per "
            f"flavour and {total} in all, or add a small field"
        )
    return counts.tolist()


def _quasiparticle_counts(species: Sequence[Levels], sites: int, parity: int | None) -> list[int]:
    """The negative levels and half of the zero modes, and one more or less if `parity` needs it."""
    doubled = [
        2 * np.sum(own.energies < -own.resolutions)
        + np.sum(np.abs(own.energies) <= own.resolutions)
        for own in species
    ]
    counts = [int(each) // 2 for each in doubled]
    holes = sites * sum(own.kind.signs.count(-1) for own in species)
    is_unique = not any(each % 2 for each in doubled)
    if parity is not None and (sum(counts) + holes) % 2 != parity:
        steps = [
            (abs(own.energies[level]), own.resolutions[level], index, step)
            for index, (own, count) in enumerate(zip(species, counts))
            for level, step in ((count, 1), (count - 1, -1))
            if 0 <= level < len(own.energies)
        ]
        least = min(steps)[0]
        cheapest = [(index, step) for cost, margin, index, step in steps if cost <= least + margin]
        index, step = cheapest[0]
        counts[index] += step
        is_unique = len(cheapest) == 1
    elif parity is not None:
        is_unique = sum(each % 2 for each in doubled) < 2
    if not is_unique:
        warn(
            "the lowest state of partons that the projector allows is degenerate in its spin or "
            "parity, and a fixed rule picks one; add a small field to choose"
        )
    return counts
