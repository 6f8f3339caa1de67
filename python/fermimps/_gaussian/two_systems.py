"""The bulk of two finite systems whose lengths differ by one cell."""

import math
from collections.abc import Sequence

import numpy as np

from .. import _tolerances as tol
from .._runtime.messages import warn
from .._runtime.parallel import parallel_map
from .._runtime.progress import stage
from .cell import Bulk, amplitudes, match
from .checks import largest
from .species import Species
from .sweep import Edge, Sweep

# Outside the cell no tensors are needed, so the sweep takes this many modes at a time.
_STRIDE = 24


def bulks(short: Sequence[Species], long: Sequence[Species], cut: int) -> list[Bulk]:
    """`cut` counts the sites to the left of the cell, in both systems."""
    rows = [cut * each.size // each.length for each in short]
    problems = {_edge_trouble(*arguments) for arguments in zip(short, long, rows)} - {""}
    if problems:
        warn(
            f"{'; '.join(sorted(problems))}. Edge modes do this, and so do systems shorter than "
            "their correlations. Use bloch_to_iMPS, which has no edges"
        )
    costs = [1e4 * each.size**2 for each in long]
    return parallel_map(lambda arguments: _bulk(*arguments), list(zip(short, long, rows)), costs)


def _edge_trouble(short: Species, long: Species, cut: int) -> str:
    cell, width = long.size - short.size, short.kind.symmetry.width
    across = long.rows((cut + cell + long.size) // 2, long.size)[:, : cut // 2]
    # A single Majorana pair across the system belongs to a topological chain's bulk.
    if np.linalg.norm(across) > tol.EDGE_MODE:
        values = np.linalg.svd(across, compute_uv=False)
        if np.sum(values > tol.EDGE_MODE) >= width:
            return (
                f"the two ends of the longer system are entangled (correlation {values[0]:.2g}), "
                "which leaves a cat state"
            )
    difference = max(
        largest(short.rows(0, cut) - long.rows(0, cut)),
        largest(
            short.rows(cut, short.size)[:, cut:] - long.rows(cut + cell, long.size)[:, cut + cell :]
        ),
    )
    if difference > tol.EDGE_MODE:
        return (
            f"the two systems disagree outside the cell (correlations differ by {difference:.2g})"
        )
    return ""


def _strides(modes: int) -> list[int]:
    return [min(_STRIDE, modes - start) for start in range(0, modes, _STRIDE)]


def _edge_at(species: Species, row: int) -> tuple[Edge, np.ndarray]:
    """The edge at a matrix row, and its basis in terms of the sites to the right."""
    symmetry, sweep = species.kind.symmetry, Sweep(species, 0.0)
    strides = _strides((species.size - row) // symmetry.width)
    vectors = np.zeros((0, 0))
    with stage("modes", len(strides)) as report:
        for done, step in enumerate(sweep.advance(strides)):
            basis, old = symmetry.basis(step.modes.vectors[:, : step.entangled]), vectors.shape[1]
            vectors = np.vstack((basis[old:], vectors @ basis[:old]))
            report(done + 1)
    return sweep.edge, vectors


def _bulk(short: Species, long: Species, cut: int) -> Bulk:
    """The shorter system bridges the cell's ends: it shares one half with each."""
    symmetry = long.kind.symmetry
    edge, vectors = _edge_at(long, cut + long.size - short.size)
    bridge, bridge_vectors = _edge_at(short, cut)
    to_bridge = bridge_vectors.conj().T @ vectors
    weights = amplitudes(symmetry, edge)
    outside = np.linalg.norm((vectors - bridge_vectors @ to_bridge) * weights)
    moved = np.linalg.norm(to_bridge * (amplitudes(symmetry, bridge)[:, None] - weights))

    def locate(arrival: Edge) -> tuple[np.ndarray, float]:
        from_bridge, missed = match(arrival.coupling, bridge.coupling)
        return from_bridge @ to_bridge, math.hypot(outside, moved, missed)

    def charge_left_of(sweep: Sweep) -> int:
        return sum(step.charge(symmetry) for step in sweep.advance(_strides(cut // symmetry.width)))

    return Bulk(long, edge, locate, charge_left_of)
