"""Hopping blocks {d: H[cell n, cell n + d]}, and their Bloch matrices H(k)."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _tolerances as tol
from .._arguments import choice, integer
from . import checks, energy_scales, nambu


def checked_hoppings(name: str, value: Any, basis: str | None) -> dict[int, np.ndarray]:
    """Blocks for d >= 0, in basis "C" if they have a `basis`."""
    if not isinstance(value, Mapping) or not value:
        raise (ValueError if isinstance(value, Mapping) else TypeError)(
            f"{name} must be a dictionary {{d: block between cell n and cell n + d}} "
            "with at least one entry"
        )
    given = {
        integer(f"each key of {name}", d): checks.square(
            f"{name}[{d}]", [[block]] if isinstance(block, numbers.Number) else block, bool(basis)
        )
        for d, block in value.items()
    }
    if len(shapes := {block.shape for block in given.values()}) > 1:
        raise ValueError(f"the blocks of {name} must have one shape, not {sorted(shapes)}")
    require_within_reach(name, max(map(abs, given)))
    allowed = energy_scales.allowed_errors(_envelope(given))
    blocks = {-d: block.conj().T for d, block in given.items() if d < 0}
    for d, block in given.items():
        if d == 0:
            blocks[0] = checks.hermitian_part(f"{name}[0]", block, allowed)
        elif d > 0:
            if np.any((defects := np.abs(blocks.get(d, block) - block)) > allowed):
                raise ValueError(
                    f"{name} is not Hermitian: {name}[{-d}] differs from the adjoint of "
                    f"{name}[{d}] by {defects.max():.3g}; leave the negative distances out"
                )
            blocks[d] = block
    if basis is None:
        return blocks
    choice("basis", basis, nambu.BASES)
    for d, block in blocks.items():
        nambu.require_symmetric(f"{name}[{d}]", block, basis, 0, allowed)
        blocks[d] = (block + nambu.mirrored(block, basis, 0)) / 2
    if basis == "C":
        return blocks
    blocks = {d: nambu.matrix_from_majorana(block) for d, block in blocks.items()}
    scales = energy_scales.entry_scales(_envelope(blocks))
    return {d: nambu.real_if_close(block, scales) for d, block in blocks.items()}


def require_within_reach(name: str, distance: int) -> None:
    if distance > tol.MAX_HOPPING_DISTANCE:
        raise ValueError(
            f"{name} has a term at a distance of {distance} unit cells, above the limit of "
            f"{tol.MAX_HOPPING_DISTANCE}; leave such terms out, or convert a finite system"
        )


def _envelope(hoppings: dict[int, np.ndarray]) -> np.ndarray:
    """The largest term between each pair of modes, at any distance."""
    sizes = np.abs(list(hoppings.values())).max(axis=0)
    return np.maximum(sizes, sizes.T)


def bloch_matrices(hoppings: dict[int, np.ndarray], momenta: np.ndarray) -> np.ndarray:
    """H(k) = Σ_d e^(2πikd) H[cell n, cell n + d] over all d, for each k of `momenta`."""
    distances = np.array(list(hoppings))
    phases = np.exp(2j * np.pi * (np.outer(momenta, distances) % 1)) / (1 + (distances == 0))
    forward = np.tensordot(phases, np.array(list(hoppings.values())), 1)
    return forward + forward.conj().transpose(0, 2, 1)


def without_fermi_offset(
    hoppings: dict[int, np.ndarray], filled: int | None
) -> dict[int, np.ndarray]:
    """Less a constant that would only blur the bands, if their filling is fixed."""
    if 0 not in hoppings:
        return hoppings
    offset = energy_scales.fermi_offset(hoppings[0], filled)
    return hoppings | {0: energy_scales.without_offset(hoppings[0], offset)}


def filled_orbitals(
    hoppings: dict[int, np.ndarray], momenta: np.ndarray, filled: int
) -> np.ndarray:
    """The lowest eigenvectors of H(k), accurate also beside a blocked site."""
    matrices = bloch_matrices(without_fermi_offset(hoppings, filled), momenta)
    return energy_scales.spectrum(matrices).orbitals[:, :, :filled]


def band_resolution(
    hoppings: dict[int, np.ndarray], filled: int | None, orbitals: np.ndarray
) -> float:
    """The splitting below which the bands of these orbitals touch."""
    terms = _envelope(without_fermi_offset(hoppings, filled))
    scale = energy_scales.orbital_scales(terms, orbitals).max()
    return float(tol.DEGENERATE_LEVELS * scale + energy_scales.dust(_envelope(hoppings)))
