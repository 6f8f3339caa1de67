"""Infinite MPS from two finite MPS of any kind that differ by one unit cell."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
import tenpy.linalg.np_conserved as npc
from tenpy.networks.mps import MPS

from . import _arguments
from . import _tolerances as _tol
from ._tenpy import assembly as _assembly
from ._tenpy import checks as _checks
from ._tenpy import gauge as _gauge
from ._tenpy.gauge import iMPSError

__all__ = ["MPS_to_iMPS", "basis_rotation", "iMPSError", "overlap_schmidt"]

# Pickles name a class by its module, and only this one is here to stay.
iMPSError.__module__ = __name__


def overlap_schmidt(bra: MPS, ket: MPS, mode: str) -> npc.Array:
    """The overlaps between the Schmidt vectors that two MPS segments describe.

    Parameters
    ----------
    bra, ket
        Of equal length, for example from ``extract_segment``.
    mode
        ``"left"`` for the left vectors at the right end of the segments, or ``"right"``.

    Returns
    -------
    tenpy.linalg.np_conserved.Array
        With legs ``vL`` and ``vR``. The bra's is ``vL`` in left mode and ``vR`` in right mode.
    """
    mode = _gauge.left_or_right(mode)
    for name, mps in (("bra", bra), ("ket", ket)):
        _checks.require_mps(name, mps, ("finite", "segment"))
        _checks.require_canonical(name, mps)
    if bra.L != ket.L:
        raise ValueError(
            f"bra has {bra.L} sites and ket {ket.L}; cut them to one length with extract_segment"
        )
    return _overlap(bra, ket, range(bra.L), 0, mode)


def _overlap(bra: MPS, ket: MPS, sites: range, shift: int, mode: str) -> npc.Array:
    """`overlap_schmidt` of these `sites` of `bra`, and those `shift` further right in `ket`."""
    for site in sites:
        first, second = bra.sites[site].leg, ket.sites[site + shift].leg
        if first.chinfo != second.chinfo or not np.array_equal(first.to_qflat(), second.to_qflat()):
            raise ValueError(
                f"site {site} of the first MPS and site {site + shift} of the second differ in "
                "dimension or charges; build both from the same sites"
            )
    form = "A" if mode == "left" else "B"
    bra_tensors = [bra.get_B(site, form) for site in sites]
    return _gauge.environment(bra_tensors, [ket.get_B(site + shift, form) for site in sites], mode)


def basis_rotation(
    overlap: npc.Array,
    Schmidt_bra: np.ndarray,
    Schmidt_ket: np.ndarray,
    mode: str,
    *,
    form: str = "B",
    numerical_tol: float = 1e-14,
    unitary_tol: float = _tol.CLOSURE,
    schmidt_tol: float = _tol.CLOSURE,
) -> tuple[npc.Array, float, float]:
    """The unitary between two Schmidt bases that changes the state least.

    Parameters
    ----------
    overlap
        As returned by `overlap_schmidt`.
    Schmidt_bra, Schmidt_ket
        The Schmidt values of the two bases.
    mode
        ``"left"`` or ``"right"``, as in `overlap_schmidt`.
    form
        ``"A"`` or ``"B"``: the canonical form of the tensors that the rotation will act on.
    numerical_tol
        A squared unitary error this far below zero is put down to rounding.
    unitary_tol, schmidt_tol
        Larger errors draw a warning.

    Returns
    -------
    rotation : tenpy.linalg.np_conserved.Array
        With the legs of `overlap`.
    unitary_error, schmidt_error : float
        See `iMPSError`.
    """
    mode = _gauge.left_or_right(mode)
    _arguments.choice("form", form, ("A", "B"))
    numerical_tol = _arguments.tolerance("numerical_tol", numerical_tol)
    tolerances = _arguments.closure_tolerances(unitary_tol, schmidt_tol)
    if not isinstance(overlap, npc.Array) or set(overlap.get_leg_labels()) != {"vL", "vR"}:
        raise TypeError("overlap must be a TeNPy Array with legs vL and vR; use overlap_schmidt")
    bra, ket = np.asarray(Schmidt_bra, float), np.asarray(Schmidt_ket, float)
    sizes = [overlap.get_leg(leg).ind_len for leg in ("vL", "vR")][:: 1 if mode == "left" else -1]
    if [bra.shape, ket.shape] != [(size,) for size in sizes]:
        raise ValueError(
            f"Schmidt_bra and Schmidt_ket have shapes {bra.shape} and {ket.shape}, "
            f"but overlap needs {sizes[0]} and {sizes[1]} values in {mode} mode"
        )
    if not overlap.stored_blocks:
        raise ValueError(
            f"the {mode} Schmidt vectors have no charge sector in common, so their overlap "
            "vanishes; the two states must agree away from the unit cell"
        )
    rotation, lost, moved = _gauge.closest_unitary(overlap, bra, ket, mode, form)
    errors = (abs(lost) ** 0.5 if not -numerical_tol <= lost <= 0 else 0.0, moved)
    _gauge.warn_if_mismatched(
        mode,
        errors,
        tolerances,
        "a larger bond dimension lowers the unitary error, and longer systems the Schmidt error. "
        "For a Gaussian state, bloch_to_iMPS has neither",
    )
    return rotation, *errors


def MPS_to_iMPS(
    mps_short: MPS,
    mps_long: MPS,
    sites_per_cell: int,
    cut: int,
    unitary_tol: float = _tol.CLOSURE,
    schmidt_tol: float = _tol.CLOSURE,
    offset: Iterable[int | Literal["auto"]] | int | Literal["auto"] = "auto",
    unit_cell_width: int | None = None,
) -> tuple[MPS, iMPSError]:
    """Cut a unit cell out of the longer of two gapped states, in the shorter one's gauge.

    Parameters
    ----------
    mps_short, mps_long
        Finite and canonical, with `sites_per_cell` more sites in the second.
    sites_per_cell
        The length of the unit cell.
    cut
        The first site of the cell, best near the middle.
    unitary_tol, schmidt_tol
        Larger errors draw a warning.
    offset
        Subtracted from the charges of every bond; one for all charges, or one each. ``"auto"``
        centres the U(1) charges of the first bond on zero.
    unit_cell_width
        The number of rings in the cell; by default `sites_per_cell`, as for a chain.

    Returns
    -------
    imps : tenpy.networks.mps.MPS
        Right-canonical up to the errors.
    error : iMPSError
    """
    for name, mps in (("mps_short", mps_short), ("mps_long", mps_long)):
        _checks.require_mps(name, mps, ("finite",))
        _checks.require_canonical(name, mps)
    cell, cut = _arguments.cell_and_cut("mps", mps_short.L, mps_long.L, sites_per_cell, cut)
    width = _arguments.cell_width(unit_cell_width, cell)
    values = mps_short.get_SL(cut)
    shift = -_offsets(offset, mps_short.get_B(cut, None).get_leg("vL"), values)

    rotations, errors = [], []
    for mode, sites, gap in (("left", range(cut), 0), ("right", range(cut, mps_short.L), cell)):
        rotation, *own = basis_rotation(
            _overlap(mps_short, mps_long, sites, gap, mode),
            values,
            mps_long.get_SL(cut + gap),
            mode,
            unitary_tol=unitary_tol,
            schmidt_tol=schmidt_tol,
        )
        rotations.append(rotation)
        errors += own
    tensors = [mps_long.get_B(site, "B") for site in range(cut, cut + cell)]
    tensors[0] = npc.tensordot(rotations[0], tensors[0], axes=("vR", "vL"))
    tensors[-1] = npc.tensordot(tensors[-1], rotations[1], axes=("vR", "vL"))
    imps = MPS(
        mps_long.sites[cut : cut + cell],
        [_assembly.with_shifted_bonds(tensor, shift) for tensor in tensors],
        [values, *(mps_long.get_SL(site) for site in range(cut + 1, cut + cell)), values],
        bc="infinite",
        unit_cell_width=width,
    )
    return imps, iMPSError(*errors)


def _offsets(offset: object, leg: npc.LegCharge, values: np.ndarray) -> np.ndarray:
    """The argument `offset` as one integer per charge, for a bond with these Schmidt `values`."""
    count, offset = leg.chinfo.qnumber, _arguments.scalar("offset", offset)
    listed = offset if isinstance(offset, Iterable) and not isinstance(offset, str) else None
    wishes = [offset] * count if listed is None else list(listed)
    if len(wishes) != count:
        raise ValueError(f"offset has {len(wishes)} entries, but the MPS have {count} charges")
    means = values**2 @ (leg.to_qflat() * leg.qconj) * (leg.chinfo.mod == 1)
    return np.array([_arguments.offset(wish, mean) for wish, mean in zip(wishes, means)], int)
