"""The tensors of a chain, cut into the blocks of ITensor's indices.

A link carries the charge of all sites to its left, so every tensor has zero flux except the last,
which has the charge of the state::

    link (out) ── T ── link (in)
                  │
              site (out)
"""

from __future__ import annotations

import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from tenpy.linalg import np_conserved as npc

from .bases import Basis
from .chain import Chain
from .quantum_numbers import QuantumNumber, signed_charges, translate

OUT, IN = 1, -1


@dataclass(frozen=True)
class Index:
    """An ITensor index, and where each state of the TeNPy leg lies in it."""

    tags: str
    sectors: np.ndarray  # the quantum numbers of each block, one row per block
    dims: np.ndarray  # the size of each block
    block_of: np.ndarray
    position_in_block: np.ndarray
    id: int = field(default_factory=lambda: secrets.randbits(64))

    @classmethod
    def from_states(cls, tags: str, values: np.ndarray, order: np.ndarray) -> Index:
        """Arrange the states in `order`, and join neighbours with equal `values` into blocks."""
        ordered = values[order]
        opens_block = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
        starts = np.flatnonzero(opens_block)
        position = np.argsort(order)
        block_of = (np.cumsum(opens_block) - 1)[position]
        dims = np.diff(starts, append=len(order))
        return cls(tags, ordered[starts], dims, block_of, position - starts[block_of])


@dataclass(frozen=True)
class ITensor:
    """One tensor. Without quantum numbers, each index is a single block."""

    indices: list[tuple[Index, int]]  # with their directions
    blocks: dict[tuple[int, ...], np.ndarray]
    dtype: np.dtype


def itensors(chain: Chain, quantum_numbers: Sequence[QuantumNumber]) -> Iterator[ITensor]:
    """Yield the tensors one by one, so that only one is held in memory twice."""
    # TeNPy may put charge on any tensor and on the outer bonds; the shift gathers it at the end.
    shift = -signed_charges(chain.tensors[0].get_leg("vL"))
    left = _link(0, translate(np.zeros_like(shift), quantum_numbers))
    for n, (tensor, basis) in enumerate(zip(chain.tensors, chain.bases), start=1):
        shift = shift + tensor.qtotal
        site = _site(n, basis, translate(signed_charges(tensor.get_leg("p")), quantum_numbers))
        right = _link(n, translate(shift - signed_charges(tensor.get_leg("vR")), quantum_numbers))
        inner = slice(1 if n == 1 else 0, 2 if n == len(chain.tensors) else 3)
        blocks = _blocks(tensor, left, site, right)
        yield ITensor(
            [(left, OUT), (site, OUT), (right, IN)][inner],
            {key[inner]: block.reshape(block.shape[inner]) for key, block in blocks.items()},
            tensor.dtype,
        )
        left = right


def _site(n: int, basis: Basis, values: np.ndarray) -> Index:
    return Index.from_states(f"{basis.site_type},Site,n={n}", values, basis.order)


def _link(n: int, values: np.ndarray) -> Index:
    # The sort is stable, so the states of a TeNPy block stay together and in order.
    order = np.lexsort([np.arange(len(values)), *values.T[::-1]])
    return Index.from_states(f"Link,l={n}", values, order)


def _blocks(
    tensor: npc.Array, left: Index, site: Index, right: Index
) -> dict[tuple[int, ...], np.ndarray]:
    indices = (left, site, right)
    blocks: dict[tuple[int, ...], np.ndarray] = {}
    for source, (rows, states, columns), *_ in tensor:
        if source.size == 0:
            continue
        for offset, state in enumerate(range(states.start, states.stop)):
            corner = (rows.start, state, columns.start)
            key = tuple(int(index.block_of[i]) for index, i in zip(indices, corner))
            if key not in blocks:
                shape = [index.dims[block] for index, block in zip(indices, key)]
                blocks[key] = np.zeros(shape, tensor.dtype, order="F")
            row, layer, column = (index.position_in_block[i] for index, i in zip(indices, corner))
            height, _, width = source.shape
            blocks[key][row : row + height, layer, column : column + width] = source[:, offset]
    return blocks
