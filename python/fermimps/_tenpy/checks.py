"""Checks on the TeNPy objects that users pass in."""

from typing import Any

from tenpy.networks.mps import MPS

from .assembly import has_one_physical_leg


def require_mps(name: str, value: Any, boundaries: tuple[str, ...]) -> None:
    if isinstance(value, tuple) and value and isinstance(value[0], MPS):
        raise TypeError(f"{name} is a pair of an MPS and its error or report; unpack it first")
    if not isinstance(value, MPS) or not has_one_physical_leg(value):
        kind = type(value).__name__
        raise TypeError(f"{name} must be a TeNPy MPS with one physical leg per site, not {kind}")
    if value.bc not in boundaries:
        raise ValueError(
            f"{name} has bc={value.bc!r}, but must be {' or '.join(boundaries)}; convert a system "
            "with those boundary conditions instead"
        )


def require_canonical(name: str, mps: MPS) -> None:
    if None in mps.form:
        raise ValueError(f"{name} is in no canonical form; call its canonical_form() first")
