"""Gaussian states on the sites of a TeNPy model, ready for DMRG, iDMRG and TDVP.

Quadratic models live on `FermionSite` or `SpinHalfFermionSite`. Matrices list the modes in MPS
order, with spin up before spin down on each site. Results are right-canonical, and have the model's
own sites, charges and `unit_cell_width`.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Literal, TypedDict, overload

import numpy as np
from numpy.typing import ArrayLike
from tenpy.models.model import Model
from tenpy.networks.mps import MPS

from . import _arguments
from ._fock.expand import Report
from ._fock.truncation import TruncPar, to_stopping_condition
from ._models import change_sites as _change_sites
from ._models import checks as _checks
from ._models import gaussian_states as _gaussian_states
from ._models.quadratic import read_model as _read_model
from ._runtime.progress import conversion as _conversion

if TYPE_CHECKING:
    from typing_extensions import Unpack

__all__ = ["ground_state", "hamiltonian", "on_sites", "to_MPS"]

_Parity = Literal["even", "odd", None]
_Length = int | Literal["auto"] | None
_Filling = float | Fraction | Sequence[float | Fraction] | None


class _Options(TypedDict, total=False):
    """The keywords that the overloads on `return_report` share."""

    progress: bool | None
    canonicalize: bool


class _GroundStateOptions(_Options, total=False):
    parity: _Parity
    length: _Length


def hamiltonian(model: Model) -> np.ndarray | dict[int, np.ndarray]:
    """The single-particle matrix of a quadratic model, without its constant.

    Returns
    -------
    numpy.ndarray or dict
        For a finite model, `h` in ``Σ h[i, j] c†_i c_j``. With pairing, the Nambu matrix in basis
        ``"C"``, of twice the size, whose positive eigenvalues are the quasiparticle energies.
        For an infinite model, such blocks as ``{d: H[cell n, cell n + d]}``, by MPS unit cell.
    """
    blocks = _read_model(model).blocks()
    return blocks[0] if model.lat.bc_MPS == "finite" else blocks


@overload
def ground_state(
    model: Model,
    trunc_par: TruncPar,
    filling: _Filling = None,
    *,
    return_report: Literal[False] = False,
    **options: "Unpack[_GroundStateOptions]",
) -> MPS: ...
@overload
def ground_state(
    model: Model,
    trunc_par: TruncPar,
    filling: _Filling = None,
    *,
    return_report: Literal[True],
    **options: "Unpack[_GroundStateOptions]",
) -> tuple[MPS, Report]: ...
@overload
def ground_state(
    model: Model,
    trunc_par: TruncPar,
    filling: _Filling = None,
    *,
    return_report: bool,
    **options: "Unpack[_GroundStateOptions]",
) -> MPS | tuple[MPS, Report]: ...
def ground_state(
    model: Model,
    trunc_par: TruncPar,
    filling: _Filling = None,
    *,
    parity: _Parity = None,
    length: _Length = None,
    progress: bool | None = None,
    canonicalize: bool = False,
    return_report: bool = False,
) -> MPS | tuple[MPS, Report]:
    """The ground state of a quadratic model, as a finite or infinite MPS like its `bc_MPS`.

    Parameters
    ----------
    model
        Without interactions, and gapped if it is infinite.
    filling
        The number of particles, per MPS unit cell if the model is infinite. By default, all
        negative levels are filled.
    parity
        For a finite model with pairing: the lowest state of this fermion parity. It is required
        if there is a pair of Majorana zero modes.

    See Also
    --------
    fermimps.slater.C_to_MPS : The other parameters.
    """
    condition = to_stopping_condition(trunc_par)
    _arguments.flags(canonicalize=canonicalize, return_report=return_report)
    _arguments.choice("parity", parity, (None, "even", "odd"))
    with _conversion(progress):
        mps, report = _gaussian_states.ground_state_of(
            model, condition, filling, parity, canonicalize, length
        )
    return (mps, report) if return_report else mps


@overload
def to_MPS(
    model: Model,
    C: ArrayLike,
    trunc_par: TruncPar,
    basis: str | None = None,
    *,
    return_report: Literal[False] = False,
    **options: "Unpack[_Options]",
) -> MPS: ...
@overload
def to_MPS(
    model: Model,
    C: ArrayLike,
    trunc_par: TruncPar,
    basis: str | None = None,
    *,
    return_report: Literal[True],
    **options: "Unpack[_Options]",
) -> tuple[MPS, Report]: ...
@overload
def to_MPS(
    model: Model,
    C: ArrayLike,
    trunc_par: TruncPar,
    basis: str | None = None,
    *,
    return_report: bool,
    **options: "Unpack[_Options]",
) -> MPS | tuple[MPS, Report]: ...
def to_MPS(
    model: Model,
    C: ArrayLike,
    trunc_par: TruncPar,
    basis: str | None = None,
    *,
    progress: bool | None = None,
    canonicalize: bool = False,
    return_report: bool = False,
) -> MPS | tuple[MPS, Report]:
    """Any Gaussian state, such as a Hartree-Fock solution, on the sites of a finite model.

    Parameters
    ----------
    model
        It may have interactions: only its sites are used.
    C
        The correlation matrix ``C[i, j] = <c†_j c_i>``, in the mode order of `hamiltonian`. It
        must conserve the charges that the sites conserve.
    basis
        ``"C"`` or ``"M"`` for a Nambu matrix, and None for a Slater state.

    See Also
    --------
    fermimps.slater.C_to_MPS : The other parameters.
    """
    condition = to_stopping_condition(trunc_par)
    _arguments.flags(canonicalize=canonicalize, return_report=return_report)
    _arguments.choice("basis", basis, (None, "C", "M"))
    _checks.modes_per_site(model)
    if model.lat.bc_MPS != "finite":
        raise ValueError(
            f"model has bc_MPS={model.lat.bc_MPS!r}, but C describes a finite system; for an "
            "infinite state, pass the mean-field model on the same sites to ground_state"
        )
    with _conversion(progress):
        mps, report = _gaussian_states.gaussian_state(
            model, "C", C, basis, condition, canonicalize, is_input=True
        )
    return (mps, report) if return_report else mps


def on_sites(model: Model, mps: MPS) -> MPS:
    """The same state on the sites and charges of any model, matched by the labels of basis states.

    TeNPy never compares the sites of a state with those of a model, and their basis orders differ:
    ``SpinModel`` with ``conserve=None`` reads a state on ``SpinHalfSite(None)`` upside down.

    Parameters
    ----------
    model
        Finite or infinite, like `mps`. Its MPS unit cell may be a multiple of that of `mps`.
    mps
        It stays unchanged. It must conserve the model's charges, up to a weight of 1e-10, but its
        own sites may have more or fewer. The model's sites need each basis state that occurs.
    """
    _checks.require_model(model)
    with _conversion(None):
        return _change_sites.on_lattice(mps, model.lat)
