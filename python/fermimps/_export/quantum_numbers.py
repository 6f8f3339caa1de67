"""ITensor's names and moduli for the charges of a TeNPy state."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from tenpy.linalg.charges import LegCharge

from .._runtime.messages import warn
from .chain import Chain

MAX_QUANTUM_NUMBERS = 4
_MAX_NAME_LENGTH = 16
_ITENSOR_NAMES = {"2*Sz": "Sz", "parity_Sz": "SzParity", "N": "Number"}


@dataclass(frozen=True)
class QuantumNumber:
    """One entry of an ITensor QN."""

    name: str
    modulus: int  # ±1 for U(1); negative if it counts fermions
    column: int  # the TeNPy charge that it is read from


def signed_charges(leg: LegCharge) -> np.ndarray:
    """Return the charges that each state of `leg` adds to its tensor, one row per state."""
    return leg.to_qflat() * leg.qconj


def translate(charges: np.ndarray, quantum_numbers: Sequence[QuantumNumber]) -> np.ndarray:
    """Turn rows of TeNPy charges into rows of values of `quantum_numbers`."""
    columns = [_wrap(charges[:, qn.column], abs(qn.modulus)) for qn in quantum_numbers]
    return np.array(columns, dtype=np.int64).reshape(len(columns), len(charges)).T


def choose_quantum_numbers(chain: Chain) -> list[QuantumNumber]:
    """Return the quantum numbers of the exported state, sorted by name as ITensor requires."""
    info = chain.tensors[0].chinfo
    fermions = np.concatenate([basis.fermion_number for basis in chain.bases])
    charges = np.concatenate(
        [
            signed_charges(tensor.get_leg("p"))[basis.order]
            for tensor, basis in zip(chain.tensors, chain.bases)
        ]
    )

    def counts_fermions(column: int, modulus: int) -> bool:
        return bool(fermions.any()) and not _wrap(charges[:, column] - fermions, modulus).any()

    chosen: list[QuantumNumber] = []
    for column, (name, modulus) in enumerate(zip(info.names, map(int, info.mod))):
        # Judge by the values: the name "N" is also given to bosons.
        if modulus <= 2 and counts_fermions(column, modulus):
            name, modulus = ("Nf", -1) if modulus == 1 else ("NfParity", -2)
        name = _usable_name(_ITENSOR_NAMES.get(name, name), column, {qn.name for qn in chosen})
        chosen.append(QuantumNumber(name, modulus, column))

    if len(chosen) > MAX_QUANTUM_NUMBERS:
        warn(
            f"mps conserves {len(chosen)} charges, but ITensor holds at most "
            f"{MAX_QUANTUM_NUMBERS}. The state is written exactly, without the quantum numbers "
            f"{[qn.name for qn in chosen[MAX_QUANTUM_NUMBERS:]]}."
        )
    if not any(qn.modulus < 0 or qn.name == "NfParity" for qn in chosen):
        # ITensor's electrons carry their parity even when only Sz is conserved.
        implying_parity = [qn for qn in chosen if qn.name == "Sz" and qn.modulus == 1]
        chosen += [
            QuantumNumber("NfParity", -2, qn.column)
            for qn in implying_parity
            if counts_fermions(qn.column, 2)
        ]
    return sorted(chosen[:MAX_QUANTUM_NUMBERS], key=lambda qn: qn.name)


def _wrap(values: np.ndarray, modulus: int) -> np.ndarray:
    return values if modulus == 1 else values % modulus


def _usable_name(name: str, column: int, taken: set[str]) -> str:
    if not (0 < len(name) <= _MAX_NAME_LENGTH and name.isascii()) or name in taken:
        name = f"Q{column + 1}"
    while name in taken:
        name += "_"
    return name
