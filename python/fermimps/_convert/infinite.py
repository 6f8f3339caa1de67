"""Gaussian states to infinite MPS, from two finite systems or from hopping blocks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from tenpy.networks.mps import MPS

from .. import _arguments
from .. import _tolerances as tol
from .._fock.truncation import StoppingCondition, resolution
from .._gaussian import bands, half_space, two_systems
from .._gaussian.cell import Mismatch, OpenCell, infinite_state
from .._gaussian.species import Species, single
from .._gaussian.state import GaussianMPS
from .._gaussian.symmetry import PARITY
from .._tenpy.assembly import to_mps
from .._tenpy.gauge import iMPSError, warn_if_mismatched
from .._tenpy.sites import fermion_site
from .finite import truncated_chain


def from_two_systems(
    short: Sequence[Species],
    long: Sequence[Species],
    cut: int,
    condition: StoppingCondition,
    tolerances: tuple[float, float],
    offset: Any,
    width: int,
    canonicalize: bool,
    offset_step: int = 1,
    finite: Sequence[Species] = (),
) -> tuple[MPS, iMPSError]:
    """`cut` counts the species' sites. The offset comes in units of `offset_step`.

    `finite` holds the species of the shorter system's finite MPS, if they are not `short`.
    """
    length = long[0].length - short[0].length
    open_cells = two_systems.open_cells(short, long, cut, resolution(condition), finite or short)
    state, mismatch = infinite_state(open_cells, length, separate=True)
    remedy = "use longer systems with the cut near their middle, or bloch_to_iMPS"
    warn_if_mismatched("left", mismatch, tolerances, remedy)
    return _fermion_imps(
        _with_offset(state, offset, offset_step), condition, width, canonicalize
    ), _error(mismatch)


def from_hoppings(
    hoppings: Any,
    condition: StoppingCondition,
    filling: Any,
    basis: str | None,
    unit_cell_width: Any,
    canonicalize: bool,
) -> tuple[MPS, iMPSError]:
    correlations = bands.ground_state("hoppings", hoppings, filling, basis)
    length = correlations.blocks.shape[1] // (1 if basis is None else 2)
    width = _arguments.cell_width(unit_cell_width, length)
    # Two decoupled flavours keep exact zeros, which a later projection profits from.
    flavours = 2 if basis is None and length % 2 == 0 else 1
    into = [] if basis is None else [single(PARITY)]
    open_cells = half_space.open_cells(
        half_space.split(correlations, flavours, basis is not None, into)
    )
    state, mismatch = bloch_state(open_cells, length // flavours, separate=True)
    return _fermion_imps(_with_offset(state, "auto", 1), condition, width, canonicalize), mismatch


def bloch_state(
    open_cells: Sequence[OpenCell], length: int, separate: bool
) -> tuple[GaussianMPS, iMPSError]:
    state, mismatch = infinite_state(open_cells, length, separate)
    remedy = "the gap is too small for the finest k grid, so widen it"
    warn_if_mismatched("left", mismatch, (tol.CLOSURE, tol.CLOSURE), remedy)
    return state, _error(mismatch)


def _with_offset(state: GaussianMPS, offset: Any, step: int) -> GaussianMPS:
    means = state.cuts[0].mean_charge * (np.array(state.moduli) == 1)
    return state.shifted(-np.array([_arguments.offset(offset, mean, step) for mean in means]))


def _error(mismatch: Mismatch) -> iMPSError:
    return iMPSError(*mismatch, 0.0, 0.0)


def _fermion_imps(
    state: GaussianMPS, condition: StoppingCondition, width: int, canonicalize: bool
) -> MPS:
    chain, _ = truncated_chain(state, condition, canonicalize)
    return to_mps(chain, [fermion_site(state.moduli[0])] * len(chain.tensors), width)
