"""Project spins 1/2 by way of their partons' MPS, which is the only route that TeMFpy has."""

from types import ModuleType

import numpy as np
from tenpy.networks.mps import MPS

from workloads import filled, finite_system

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
        particles = filled(finite_system(dict(enumerate(up)), length))
        spin_down = filled(finite_system(dict(enumerate(down)), length))
        holes = np.eye(len(spin_down)) - spin_down.conj()
        return np.kron(particles, np.diag([1, 0])) + np.kron(holes, np.diag([0, 1]))

    cut = 2 * cell_sites * ((cells - 1) // 2)
    partons, _ = package.slater.C_to_iMPS(
        both_spins(cells - 1), both_spins(cells), {"chi_max": chi_max}, 2 * cell_sites, cut
    )
    return package.gutzwiller.abrikosov_ph(partons)
