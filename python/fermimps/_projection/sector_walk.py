"""A projected chain reduced to a random walk through the sectors of its bonds.

A step's amplitude is the root mean square of its block, so the walk neglects interference. It only
says which configurations matter: its errors cost efficiency, and do not enter any amplitude.
"""

from typing import NamedTuple

import numpy as np

from .. import _tolerances as tol
from .._canonical.tensors import Tensors
from .._fock.chain import Annihilated
from .._linalg.products import norm
from .charge_lattice import periods_of, reduced
from .totals import Totals

_PROBES = 4


class Steps(NamedTuple):
    """Across one site, as arrays of equal length. A node and a state lead to one node only."""

    left: np.ndarray
    state: np.ndarray
    right: np.ndarray
    log_amplitude: np.ndarray

    def mirrored(self) -> "Steps":
        return self._replace(left=self.right, right=self.left)


class Walk(NamedTuple):
    nodes: list[np.ndarray]
    """By bond, rows of a sector of the chain and of the charges counted to its left."""
    steps: list[Steps]


def sector_walk(tensors: Tensors) -> Walk:
    random, steps = np.random.default_rng(0), []
    for site, leg in enumerate(tensors.legs[:-1]):
        probes = {
            sector: random.choice([-1.0, 1.0], (_PROBES, len(values))) * values / norm([values])
            for sector, values in enumerate(leg.split(leg.values))
        }
        found = [
            (source, state, target, size)
            for target, (matrix, parts) in tensors.carry(site, probes, True).items()
            for source, state, rows in parts
            if (size := norm([matrix[rows]]) / _PROBES**0.5) > tol.CANONICAL_CUTOFF
        ]
        if not found:
            raise Annihilated(f"the state vanishes at site {site}")
        left, state, right, sizes = map(np.array, zip(*found))
        steps.append(Steps(left, state, right, np.log(sizes)))
    return Walk([np.arange(len(leg.sizes))[:, None] for leg in tensors.legs], steps)


def counting(walk: Walk, totals: Totals, margin: float) -> Walk:
    """The finite walks that reach the totals, less nodes that are lighter than e^-margin."""
    periods = periods_of(totals.moduli)
    nodes, steps = [np.pad(walk.nodes[0], ((0, 0), (0, len(periods))))], []
    for own in walk.steps:
        left, which = (nodes[-1][:, :1] == own.left).nonzero()
        counts = reduced(nodes[-1][left, 1:] + totals.charges[own.state[which]], periods)
        ends, right = np.unique(np.c_[own.right[which], counts], axis=0, return_inverse=True)
        nodes.append(ends)
        steps.append(Steps(left, own.state[which], right.ravel(), own.log_amplitude[which]))
    arrived = (nodes[-1][:, 1:] == reduced(totals.wanted, periods)).all(axis=1)
    if not arrived.any():
        raise Annihilated("no kept parton states have these total charges")
    lefts = _log_weights(np.zeros(len(nodes[0])), steps, nodes[1:])
    back = [each.mirrored() for each in steps[::-1]]
    rights = _log_weights(np.where(arrived, 0, -np.inf), back, nodes[-2::-1])[::-1]
    kept = [(both := a + b) >= both.max() - 2 * margin for a, b in zip(lefts, rights)]
    return Walk(
        [own[mask] for own, mask in zip(nodes, kept)], list(map(_among, steps, kept, kept[1:]))
    )


def _log_weights(
    start: np.ndarray, steps: list[Steps], nodes: list[np.ndarray]
) -> list[np.ndarray]:
    weights = [start]
    for own, ends in zip(steps, nodes):
        weights.append(np.full(len(ends), -np.inf))
        np.logaddexp.at(weights[-1], own.right, weights[-2][own.left] + 2 * own.log_amplitude)
    return weights


def _among(steps: Steps, left: np.ndarray, right: np.ndarray) -> Steps:
    """Between the nodes that two masks mark, which are numbered anew."""
    own = Steps(*(each[left[steps.left] & right[steps.right]] for each in steps))
    return own._replace(left=left.cumsum()[own.left] - 1, right=right.cumsum()[own.right] - 1)
