"""Finite TeNPy states for use in quimb and ITensor.

Both functions keep every amplitude of the state, with its sign and ``mps.norm``, and order the
basis of each site in the same way whichever charges it conserves:

=================================== =========================================
TeNPy site                          Basis
=================================== =========================================
``FermionSite``                     empty, full
``SpinHalfFermionSite``             empty, up, down, full = c†↑ c†↓ |0⟩
``SpinHalfHoleSite``                empty, up, down
``SpinHalfSite``, ``SpinSite``      Sz = S, S - 1, ..., -S
labels ``"0"``, ``"1"``, ...        in that order (bosons, clocks, flavours)
any other ``Site``                  the order it was constructed with
=================================== =========================================
"""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import numpy as np
from tenpy.networks.mps import MPS

from ._export.extras import import_extra
from ._export.files import replacing_group
from ._export.itensor_format import write_mps
from ._export.itensor_tensors import to_itensors
from ._export.quantum_numbers import choose_quantum_numbers
from ._export.tensor_train import TensorTrain

if TYPE_CHECKING:
    from quimb.tensor import MatrixProductState

__all__ = ["to_quimb", "to_itensor"]


def to_quimb(mps: MPS) -> MatrixProductState:
    """Convert a finite MPS to a quimb MPS of dense arrays.

    Parameters
    ----------
    mps : tenpy.networks.mps.MPS
        A finite state in any form. It is not changed, and shares no memory with the result.

    Returns
    -------
    quimb.tensor.MatrixProductState
        The same state, including ``mps.norm``, without charges. Each site has the basis listed in
        `fermimps.export`: spin up comes first, as in quimb's own spin operators. Fermions are in
        their Jordan-Wigner representation, so operators need their strings.

    Raises
    ------
    TypeError
        If `mps` is not a TeNPy MPS, or is a purification.
    ValueError
        If `mps` is not finite or has grouped sites.
    ImportError
        If quimb is not installed.
    """
    train = TensorTrain.from_mps(mps)
    quimb_tensor = import_extra("quimb.tensor", extra="quimb", needed_by="to_quimb")
    arrays = [
        np.take(tensor.to_ndarray(), basis.order, axis=1).transpose(0, 2, 1)
        for tensor, basis in zip(train.tensors, train.bases)
    ]
    arrays[0] = arrays[0][0]
    arrays[-1] = arrays[-1][..., 0, :]
    # Older versions of quimb silently misread any order but their default.
    return quimb_tensor.MatrixProductState(arrays, shape="lrp")


def to_itensor(mps: MPS, path: str | os.PathLike[str], name: str = "psi") -> None:
    """Write a finite MPS to an HDF5 file in ITensor's format.

    A state with charges is written block-sparse, with quantum numbers, and one without is written
    dense. An orthogonality centre is recorded only if all other tensors are isometries.

    Parameters
    ----------
    mps : tenpy.networks.mps.MPS
        A finite state in any form. It is not changed. ``mps.norm`` is included in the tensors.
    path : str or os.PathLike
        The file. If it exists, everything in it other than `name` is kept. The state is written
        to a copy beside it, which then takes its place, so a failed write leaves it intact.
    name : str
        The HDF5 group of the state, such as ``"psi"`` or ``"U=4/psi"``. Whatever the file holds
        under this name is replaced.

    Raises
    ------
    TypeError
        If an argument has the wrong type, or `mps` is a purification.
    ValueError
        If `mps` is not finite or has grouped sites, if `path` is neither an HDF5 file nor a new
        file in an existing directory, or if `name` cannot name a group.
    ImportError
        If h5py is not installed.

    Warns
    -----
    UserWarning
        If `mps` conserves more than the four charges that ITensor can hold. The state is still
        exact, and carries the first four.
    """
    train = TensorTrain.from_mps(mps)
    quantum_numbers = choose_quantum_numbers(train)
    with replacing_group(path, name) as group:
        write_mps(group, to_itensors(train, quantum_numbers), quantum_numbers, train.centre)
