"""Hopping blocks {d: H[cell n, cell n + d]}, and their Bloch matrices H(k)."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _tolerances as tol
from .._arguments import choice, integer
from . import checks, nambu


def checked_hoppings(name: str, value: Any, basis: str | None) -> dict[int, np.ndarray]:
    """Blocks for d >= 0, in basis "C" if they have a `basis`."""
    if not isinstance(value, Mapping) or not value:
        raise (ValueError if isinstance(value, Mapping) else TypeError)(
            f"{name} must be a dictionary {{d: block between cell n and cell n + d}} "
            "with at least one entry"
        )
    given = {
        integer(f"each key of {name}", d): checks.square(
            f"{name}[{d}]", [[block]] if isinstance(block, numbers.Number) else block
        )
        for d, block in value.items()
    }
    if len(shapes := {block.shape for block in given.values()}) > 1:
        raise ValueError(f"the blocks of {name} must have one shape, not {sorted(shapes)}")
    allowed = tol.INPUT_PRECISION * max(map(checks.largest, given.values()))
    blocks = {-d: block.conj().T for d, block in given.items() if d < 0}
    for d, block in given.items():
        if d == 0:
            blocks[0] = checks.hermitian(f"{name}[0]", block)
        elif d > 0:
            if (defect := checks.largest(blocks.get(d, block) - block)) > allowed:
                raise ValueError(
                    f"{name} is not Hermitian: {name}[{-d}] differs from the adjoint of "
                    f"{name}[{d}] by {defect:.3g}; leave the negative distances out"
                )
            blocks[d] = block
    if basis is None:
        return blocks
    choice("basis", basis, nambu.BASES)
    for d, block in blocks.items():
        nambu.require_symmetric(f"{name}[{d}]", block, basis, 0, allowed)
        blocks[d] = nambu.to_complex_basis((block + nambu.mirrored(block, basis, 0)) / 2, basis)
    return blocks


def bloch_matrices(hoppings: dict[int, np.ndarray], momenta: np.ndarray) -> np.ndarray:
    """Momenta are in units of 2π."""
    distances = np.array(list(hoppings))
    phases = np.exp(2j * np.pi * (np.outer(momenta, distances) % 1)) / (1 + (distances == 0))
    forward = np.tensordot(phases, np.array(list(hoppings.values())), 1)
    return forward + forward.conj().transpose(0, 2, 1)
