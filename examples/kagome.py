"""The kagome Dirac spin liquid at spin flux theta, by two routes, and its observables.

The cylinder is a spiral of six-site cells, two to a turn. The kagome_*.py scripts share this
module. It imports no other example, so it is all that a remote Dask worker needs.
"""

import numpy as np
from tenpy.networks.mps import MPS, TransferMatrix

from fermimps import gutzwiller, slater

CELL = 6
CELLS_PER_TURN = 2
FILLING = CELL // 2
REACH = 2  # in cells

# The ends of the cell match poorly near theta = pi. That is the effect under study.
_ANY_MISMATCH = {"unitary_tol": 1.0, "schmidt_tol": 1.0}


def kagome_spiral(cells: int, theta: float = 0.0) -> np.ndarray:
    """Up-spin partons of the kagome U(1) Dirac spin liquid on a spiral of six-site cells.

    Flux is 0 through triangles and pi through hexagons. The cell is doubled around the cylinder;
    two steps around it arrive one step further along it. The spin flux `theta` gives the parton
    theta / 2 per winding. The half-filled gap is 0.611 at theta = 0 and closes at pi.
    """
    # (site, site, steps around, steps along, sign); sites 0-2 and 3-5 are the up triangles.
    bonds = [
        (0, 1, 0, 0, 1), (1, 2, 0, 0, 1), (2, 0, 0, 0, 1),
        (3, 4, 0, 0, 1), (4, 5, 0, 0, 1), (5, 3, 0, 0, 1),
        (1, 3, 0, 0, 1), (2, 0, 0, 1, 1), (4, 0, 1, 0, 1),
        (5, 3, 0, 1, -1), (5, 1, 0, 1, -1), (4, 2, 1, -1, 1),
    ]  # fmt: skip
    h = np.zeros((CELL * cells, CELL * cells), complex)
    for cell in range(cells):
        for a, b, around, along, sign in bonds:
            other = cell + around + CELLS_PER_TURN * along
            if 0 <= other < cells:
                h[CELL * cell + a, CELL * other + b] -= sign * np.exp(
                    0.5j * theta * around / CELLS_PER_TURN
                )
    return h + h.conj().T


def up_hoppings(theta: float) -> dict[int, np.ndarray]:
    """{d: the block between a cell and the one d further on}, for the infinite cylinder."""
    first_cell = kagome_spiral(REACH + 1, theta=theta)[:CELL]
    return dict(enumerate(np.split(first_cell, REACH + 1, axis=1)))


def band_edges(theta: float) -> tuple[float, float]:
    """The top of the filled bands and the bottom of the empty ones."""
    # A multiple of 8, so that the grid has the Dirac point at k = 3 pi / 4.
    momenta = np.linspace(0, 2 * np.pi, 1024, endpoint=False)[:, None, None]
    blocks = up_hoppings(theta)
    forward = sum(np.exp(1j * momenta * d) * blocks[d] for d in range(1, REACH + 1))
    bands = np.linalg.eigvalsh(blocks[0] + forward + forward.conj().swapaxes(1, 2))
    return bands[:, FILLING - 1].max(), bands[:, FILLING].min()


def bands_touch(theta: float) -> bool:
    return bool(np.isclose(*band_edges(theta)))


def _length(theta: float, chi: int) -> int | None:
    """Longer than "auto", which suits the energy but leaves a visible gap at the Dirac point."""
    return max(4, chi // 7) if bands_touch(theta) else None


def _two_cylinders(theta: float, cells: int) -> tuple[list[np.ndarray], int]:
    """Spin up's correlation matrices on ``cells - 1`` and `cells` cells, and the central cut."""
    short_and_long = [
        slater.correlation_matrix(kagome_spiral(n, theta=theta), FILLING * n)[0]
        for n in (cells - 1, cells)
    ]
    return short_and_long, CELL * ((cells - 1) // 2)


def _with_down_holes(up: np.ndarray) -> np.ndarray:
    both = np.zeros((2 * len(up), 2 * len(up)), up.dtype)
    # The holes have 1 - conj(C_down), and the opposite flux makes C_down = conj(C_up).
    both[::2, ::2], both[1::2, 1::2] = up, np.eye(len(up)) - up
    return both


def cylinder_partons(theta: float, chi: int, cells: int) -> MPS:
    """The up-spin partons, from the middle of two finite cylinders."""
    (short, long), cut = _two_cylinders(theta, cells)
    return slater.C_to_iMPS(
        short, long, {"chi_max": chi}, CELL, cut, canonicalize=True, **_ANY_MISMATCH
    )[0]


def cylinder_spins(theta: float, chi: int, cells: int, parity: int = 0) -> MPS:
    """The projected state, from two finite cylinders; `chi` applies before the projection.

    `parity` is that of 2 Sz on the bond between cells, and selects the topological sector.
    """
    matrices, cut = _two_cylinders(theta, cells)
    short, long = map(_with_down_holes, matrices)
    partons, _ = slater.C_to_iMPS(short, long, {"chi_max": chi}, 2 * CELL, 2 * cut, **_ANY_MISMATCH)
    return gutzwiller.abrikosov_ph(partons, parity=parity)


def bloch_partons(theta: float, chi: int) -> MPS:
    """The up-spin partons, from their bands."""
    return slater.bloch_to_iMPS(
        up_hoppings(theta), {"chi_max": chi}, FILLING, length=_length(theta, chi), canonicalize=True
    )[0]


def bloch_spins(theta: float, chi: int, parity: int = 0) -> MPS:
    """The projected state, from the bands; `chi` counts only states that survive the projection.

    `parity` is as in `cylinder_spins`.
    """
    up = up_hoppings(theta)
    down = {d: block.conj() for d, block in up.items()}
    # Sectors are numbered by weight, and the two trade places at each gap closing.
    sector = (parity + round(theta / (2 * np.pi))) % 2
    projector = gutzwiller.Projector.spin_half()
    spins, _ = gutzwiller.bloch_to_iMPS(
        [up, down], {"chi_max": chi}, projector, FILLING, sector=sector, length=_length(theta, chi)
    )
    return spins


def spin_bonds(theta: float) -> list[tuple[int, int, complex]]:
    """(i, j, phase) for each term ``Sz_i Sz_j + (phase S+_i S-_j + h.c.) / 2`` of one cell."""
    forward = np.triu(kagome_spiral(REACH + 1, theta=theta))[:CELL]
    # A spin flip moves two partons, so it has twice their twist and none of their signs.
    phases = np.real_if_close(forward**2)
    return [(int(i), int(j), phases[i, j]) for i, j in zip(*forward.nonzero())]


def energy_per_site(spins: MPS, theta: float) -> float:
    """The Heisenberg energy, in units of J, of a canonical iMPS with a cell of six spins."""
    energy = sum(
        spins.expectation_value_term([("Sz", i), ("Sz", j)])
        + phase * spins.expectation_value_term([("Sp", i), ("Sm", j)])
        for i, j, phase in spin_bonds(theta)
    )
    return float(energy.real) / CELL


def inverse_lengths(state: MPS, charge: int, count: int) -> np.ndarray:
    """The lowest inverse correlation lengths, per cell, of operators that carry `charge`."""
    transfer = TransferMatrix(state, state, charge_sector=[charge])
    eigenvalues, _ = transfer.eigenvectors(num_ev=count, tol=1e-8)
    return np.sort(-np.log(np.abs(eigenvalues)))[:count]


def flux_point(
    theta: float, cells: int, parton_chi: int, projected_chi: int, bloch_chi: int, levels: int
) -> dict[str, np.ndarray | float]:
    """Spectra and energies by both routes."""

    def measured(route: str, partons: MPS, spins: MPS) -> dict[str, np.ndarray | float]:
        return {
            f"{route}_partons": inverse_lengths(partons, 1, levels),
            f"{route}_spins": inverse_lengths(spins, 2, levels),
            f"{route}_energy": energy_per_site(spins, theta),
        }

    cylinder = measured(
        "cylinder",
        cylinder_partons(theta, parton_chi, cells),
        cylinder_spins(theta, projected_chi, cells),
    )
    bloch = measured("bloch", bloch_partons(theta, parton_chi), bloch_spins(theta, bloch_chi))
    return {"theta": theta, **cylinder, **bloch}
