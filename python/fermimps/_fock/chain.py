"""A block-sparse MPS as plain matrices, between the kernel and TeNPy."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Block(NamedTuple):
    """The entries of a tensor between two sectors, for one basis state of the site."""

    left: int
    state: int
    right: int
    matrix: np.ndarray

    def mirrored(self) -> "Block":
        """Read from the right."""
        return Block(self.right, self.state, self.left, self.matrix.T)


class Annihilated(ValueError):
    """The chain describes the zero vector."""


class Leg(NamedTuple):
    charges: np.ndarray
    """One row per sector."""
    sizes: list[int]
    values: np.ndarray
    """The Schmidt values, or a guess of them, sector after sector."""

    def split(self, array: np.ndarray) -> list[np.ndarray]:
        return np.split(array, np.cumsum(self.sizes)[:-1]) if self.sizes else []


@dataclass
class Chain:
    """On every block, left charge + site charge = right charge."""

    legs: list[Leg]
    """One more than there are tensors. An infinite chain's last leg is its first one again,
    and the cell's charge is missing from that rule on the last tensor."""
    tensors: list[list[Block]]
    cell_charge: np.ndarray | None
    """None for a finite chain."""

    @property
    def infinite(self) -> bool:
        return self.cell_charge is not None

    def require_connected(self) -> None:
        reached = set(range(len(self.legs[0].sizes)))
        for site, blocks in enumerate(self.tensors):
            if not (reached := {block.right for block in blocks if block.left in reached}):
                raise Annihilated(f"no allowed charges lead across site {site}")


def grouped(blocks: Iterable[Block], by_left: bool = False) -> dict[int, list[Block]]:
    """By their right sector, or by their left one."""
    groups: dict[int, list[Block]] = {}
    for block in blocks:
        groups.setdefault(block.left if by_left else block.right, []).append(block)
    return groups


def relabel(chain: Chain, charges: Sequence[np.ndarray], cell_charge: np.ndarray | None) -> Chain:
    """Give each sector new charges, merge sectors that then agree, and add up equal blocks.

    Consumes the chain, so that its memory is released on the way.
    """
    legs, places = zip(*(_merge(leg, new) for leg, new in zip(chain.legs, charges)))
    tensors = []
    for site, old_blocks in enumerate(chain.tensors):
        blocks: dict[tuple[int, int, int], np.ndarray] = {}
        dtype = np.result_type(float, *{block.matrix.dtype for block in old_blocks})
        for old_left, state, old_right, matrix in old_blocks:
            (left, rows), (right, columns) = places[site][old_left], places[site + 1][old_right]
            key, shape = (left, state, right), (legs[site].sizes[left], legs[site + 1].sizes[right])
            if matrix.shape == shape:
                blocks[key] = (
                    blocks[key] + matrix if key in blocks else matrix.astype(dtype, copy=False)
                )
            else:
                if key not in blocks:
                    blocks[key] = np.zeros(shape, dtype)
                blocks[key][np.ix_(rows, columns)] += matrix
        old_blocks.clear()
        tensors.append([Block(*key, matrix) for key, matrix in blocks.items()])
    return Chain(list(legs), tensors, cell_charge)


def _merge(leg: Leg, charges: np.ndarray) -> tuple[Leg, dict[int, tuple[int, np.ndarray]]]:
    """The merged leg, in TeNPy's order, and each old sector's new sector and positions in it."""
    members: dict[tuple[int, ...], list[int]] = {}
    for sector, charge in enumerate(charges.tolist()):
        members.setdefault(tuple(charge), []).append(sector)
    keys = sorted(members, key=lambda charge: charge[::-1])
    old_values, values, places = leg.split(leg.values), [], {}
    for new, key in enumerate(keys):
        joined = np.concatenate([old_values[old] for old in members[key]])
        alone = len(members[key]) == 1
        order = np.arange(len(joined)) if alone else np.argsort(-joined, kind="stable")
        ends = np.cumsum([leg.sizes[old] for old in members[key]])
        for old, positions in zip(members[key], np.split(np.argsort(order), ends)):
            places[old] = (new, positions)
        values.append(joined[order])
    merged = np.array(keys, int).reshape(len(keys), charges.shape[1])
    return Leg(merged, [len(each) for each in values], np.concatenate([[], *values])), places


def select(chain: Chain, masks: Sequence[np.ndarray]) -> Chain:
    """Keep the states that the masks, one per leg, mark. Sectors left empty disappear."""
    legs, places = [], []
    for leg, mask in zip(chain.legs, masks):
        kept = {old: part for old, part in enumerate(leg.split(mask)) if part.any()}
        sizes = [int(part.sum()) for part in kept.values()]
        legs.append(Leg(leg.charges[list(kept)], sizes, leg.values[mask]))
        places.append({old: (new, part) for new, (old, part) in enumerate(kept.items())})
    tensors = [
        [
            Block(
                rows[left][0],
                state,
                columns[right][0],
                submatrix(matrix, rows[left][1], columns[right][1]),
            )
            for left, state, right, matrix in blocks
            if left in rows and right in columns
        ]
        for blocks, rows, columns in zip(chain.tensors, places, places[1:])
    ]
    return Chain(legs, tensors, chain.cell_charge)


def submatrix(matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The part that two masks mark, without a copy if that is all."""
    matrix = matrix if rows.all() else matrix[rows]
    return matrix if columns.all() else matrix.compress(columns, axis=1)
