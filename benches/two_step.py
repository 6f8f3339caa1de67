"""Project spins 1/2 by way of their partons' MPS, which is the only route that TeMFpy has."""

from types import ModuleType

import numpy as np
from tenpy.networks.mps import MPS

from workloads import filled

# An infinite state is cut from the middle of a cylinder with about this many sites.
_SITES = 600


def finite(package: ModuleType, C: np.ndarray, chi_max: int) -> MPS:
    """Project two flavours that are both in the Slater state C."""
    partons = package.slater.C_to_MPS(C, {"chi_max": chi_max}, spinful="PH")
    return package.gutzwiller.abrikosov_ph(partons)


def paired(package: ModuleType, C: np.ndarray, chi_max: int) -> MPS:
    """Project the paired state whose Nambu matrix C has spin up before spin down on each site."""
    partons = package.pfaffian.C_to_MPS(C, {"chi_max": chi_max}, basis="C")
    return package.gutzwiller.abrikosov(partons)


def infinite(package: ModuleType, up: np.ndarray, down: np.ndarray, chi_max: int) -> MPS:
    """Project two half-filled flavours, given their hopping blocks by distance in cells."""
    cell_sites = up.shape[1]
    cells = _SITES // cell_sites

    def both_spins(length: int) -> np.ndarray:
        particles = filled(_open_cylinder(up, length))
        holes = np.eye(len(particles)) - filled(_open_cylinder(down, length)).conj()
        return np.kron(particles, np.diag([1, 0])) + np.kron(holes, np.diag([0, 1]))

    cut = 2 * cell_sites * ((cells - 1) // 2)
    partons, _ = package.slater.C_to_iMPS(
        both_spins(cells - 1), both_spins(cells), {"chi_max": chi_max}, 2 * cell_sites, cut
    )
    return package.gutzwiller.abrikosov_ph(partons)


def _open_cylinder(blocks: np.ndarray, cells: int) -> np.ndarray:
    """Return the hopping matrix of so many cells."""
    forward = sum(np.kron(np.eye(cells, k=d), block) for d, block in enumerate(blocks) if d)
    return np.kron(np.eye(cells), blocks[0]) + forward + forward.conj().T
