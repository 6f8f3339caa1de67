"""A Landau gauge with a given flux through each plaquette. Angles are in units of π.

Every phase is a sum of whole multiples of the fluxes, so real hoppings come out exactly real.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import breadth_first_order, connected_components
from tenpy.models.lattice import Lattice

from . import planar
from .plaquettes import tail_cells
from .unit_cell import Bonds, UnitCell


@dataclass(frozen=True)
class Gauge:
    """Bond b from cell (x, y) has the phase ``offsets[b] - field * steps[b, 0] * y``."""

    cell: UnitCell
    offsets: np.ndarray
    field: float

    def phases(self, bonds: Bonds, width: int, shift: int) -> np.ndarray:
        """On the cylinder where cell (x + shift, y + width) is cell (x, y)."""
        steps = self.cell.steps[bonds.kinds]
        turns, x = arrivals(self.cell, bonds, width, shift)
        # Once around the cylinder, the gauge differs by a transformation that the seam undoes.
        seam = width * (turns * x + shift * (turns * (turns - 1) // 2))
        return self.offsets[bonds.kinds] + self.field * (seam - steps[:, 0] * bonds.cells[:, 1])

    def edge_flux(self, axis: int, period: int, shift: int = 0) -> float | None:
        """The flux along the edge of a cylinder that closes after `period` cells along `axis`.

        The cylinder has the cells whose other coordinate is 0 or more. None if no loop winds it.
        """
        cell = self.cell
        spans = np.max([np.abs(cell.steps[face.bonds]).sum(axis=0) for face in cell.faces], axis=0)
        depth = spans[1 - axis] + abs(shift) * spans[axis] + 2  # no face reaches both ends
        sizes = [depth, period] if axis else [period, depth]
        bc = ["open", shift] if axis else ["periodic", "open"]
        bonds = cell.bonds_of(Lattice(sizes, [None] * len(cell.positions), bc=bc))
        phases, steps = self.phases(bonds, sizes[1], shift), cell.steps[bonds.kinds, axis]
        # The direction of the walk that has the opening on its left.
        direction = cell.handedness * (1 if axis else -1)
        for face in planar.faces(bonds.tails, bonds.heads, cell.vectors[bonds.kinds]):
            if face.total(steps) == direction * period:
                return direction * float(face.total(phases))
        return None


def arrivals(cell: UnitCell, bonds: Bonds, width: int, shift: int) -> tuple[np.ndarray, np.ndarray]:
    """How often each bond crosses the seam of the cylinder, and the x at which it ends."""
    x, y = (bonds.cells + cell.steps[bonds.kinds]).T
    turns = y // width
    return turns, x - shift * turns


def solve(cell: UnitCell, plaquettes: list[planar.Face], flux: np.ndarray) -> Gauge:
    """The gauge with no flux along the edges of the half planes x ≥ 0 and y ≥ 0."""
    outside = len(plaquettes)
    sides = np.full((2, len(cell.tails)), outside)  # what lies left and right of each bond
    for index, face in enumerate(plaquettes):
        sides[(face.signs < 0).astype(int), face.bonds] = index
    dual = coo_matrix((np.ones(sides.shape[1]), tuple(sides)), (outside + 1,) * 2).tocsr()
    _, regions = connected_components(dual, directed=False)
    # Where plaquettes tile the plane, periodic phases give them no net flux, and the field must.
    tiling = np.flatnonzero(regions != regions[outside])
    field = cell.handedness * flux[tiling].sum()
    offsets = np.zeros(len(cell.tails))
    # From the leaves of a tree of plaquettes to its root, each sets the bond towards its parent.
    for root in (outside, *tiling[:1]):
        order, parents = breadth_first_order(dual, root, directed=False)
        for index in order[:0:-1]:
            face = plaquettes[index]
            landau = -field * cell.steps[face.bonds, 0] * tail_cells(cell, face)[:, 1]
            missing = flux[index] - face.total(offsets) - face.signs @ landau
            edge = np.argmax((sides[:, face.bonds] == parents[index]).any(axis=0))
            offsets[face.bonds[edge]] = face.signs[edge] * missing
    gauge = Gauge(cell, offsets, field)
    drift = np.array([gauge.edge_flux(axis, 1) or 0.0 for axis in (0, 1)])
    return replace(gauge, offsets=offsets - cell.steps @ drift)
