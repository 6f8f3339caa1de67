"""Left-canonical tensors that are isometries in spite of tiny Schmidt values."""

import numpy as np

from .. import _tolerances as tol
from .._fock.chain import Block, Chain, grouped
from .._gaussian.symmetry import gram_schmidt


def move_center(chain: Chain, center: int) -> None:
    """Make the tensors of a right-canonical chain left-canonical up to bond `center`."""
    for site, leg in enumerate(chain.legs[:center]):
        values = leg.split(leg.values)
        blocks = [
            Block(a, s, b, values[a][:, None] * matrix) for a, s, b, matrix in chain.tensors[site]
        ]
        for same in grouped(blocks).values():
            _orthonormalise(same, 0)
        chain.tensors[site] = blocks


def mend_weak_columns(chain: Chain, center: int) -> None:
    """The kernel's left-canonical columns have errors of 1e-16 over their Schmidt value.

    Where that shows, orthonormalise them; their weight is too small for the state to notice.
    """
    for blocks, leg in zip(chain.tensors[:center], chain.legs[1:]):
        least = tol.WEAK_COLUMN * leg.values.max()
        if leg.values.min() < least:
            values = leg.split(leg.values)
            for sector, same in grouped(blocks).items():
                _orthonormalise(same, int(np.sum(values[sector] >= least)))


def _orthonormalise(same: list[Block], first: int) -> None:
    """In place, the columns from `first` on of the blocks that share a right sector."""
    stack = np.vstack([block.matrix for block in same])
    if first < stack.shape[1]:
        isometry = gram_schmidt(stack)
        isometry = np.pad(isometry, ((0, 0), (0, stack.shape[1] - isometry.shape[1])))
        for block, part in zip(same, np.split(isometry, np.cumsum([len(b.matrix) for b in same]))):
            block.matrix[:, first:] = part[:, first:]
