"""Parton states, given flavour by flavour or as one matrix, split into their species."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from . import bands, half_space
from .cell import Bulk
from .species import Kind, Species, correlations, split


def finite(partons: Any, flavours: int, basis: str | None) -> list[Species]:
    is_nambu = basis is not None
    if not _lists_matrices(partons):
        matrix, noise = correlations("partons", partons, basis)
        _whole_sites("partons", len(matrix) // (1 + is_nambu), flavours)
        return split(matrix, noise, flavours, is_nambu)
    _one_each("partons", partons, flavours)
    found = []
    for flavour, value in enumerate(partons):
        (species,) = split(*correlations(f"partons[{flavour}]", value, basis), 1, is_nambu)
        found.append(_as_flavour(species, flavour))
    _equal_lengths("partons", [species.length for species in found])
    return found


def infinite(
    hoppings: Any, flavours: int, filling: Any, basis: str | None
) -> tuple[list[Bulk], int]:
    """The bulk of each species, and the number of physical sites in the cell."""
    is_nambu = basis is not None
    per_flavour = isinstance(filling, Sequence | np.ndarray)
    if isinstance(hoppings, Mapping) or not isinstance(hoppings, Sequence):
        if per_flavour:
            raise ValueError(
                "filling is given per flavour, but hoppings is joint; give the total filling, "
                "or a list of hoppings"
            )
        state = bands.ground_state("hoppings", hoppings, filling, basis)
        length = _whole_sites("hoppings", state.blocks.shape[1] // (1 + is_nambu), flavours)
        return half_space.bulks(state, flavours, is_nambu), length
    fillings = filling if per_flavour else [filling] * flavours
    _one_each("hoppings", hoppings, flavours)
    _one_each("filling", fillings, flavours)
    found, lengths = [], []
    for flavour, (own, count) in enumerate(zip(hoppings, fillings)):
        # Equal flavours are the rule, and near a gap closing each takes seconds.
        if not flavour or own is not hoppings[flavour - 1] or count != fillings[flavour - 1]:
            state = bands.ground_state(f"hoppings[{flavour}]", own, count, basis)
            (bulk,) = half_space.bulks(state, 1, is_nambu)
        found.append(bulk._replace(species=_as_flavour(bulk.species, flavour)))
        lengths.append(state.blocks.shape[1] // (1 + is_nambu))
    _equal_lengths("hoppings", lengths)
    return found, lengths[0]


def charge_names(kinds: Sequence[Kind]) -> list[str]:
    """What each species conserves, in terms of the particle numbers N_a of the flavours."""
    names = []
    for kind in kinds:
        terms = " ".join(
            f"{'+' if s > 0 else '-'} N_{f}" for f, s in zip(kind.flavours, kind.signs)
        )
        names.append(terms[2:] if len(kind.flavours) == 1 else f"({terms[2:]})")
    return names


def _as_flavour(species: Species, flavour: int) -> Species:
    return replace(species, kind=species.kind._replace(flavours=(flavour,)))


def _lists_matrices(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 3
    if not isinstance(value, list | tuple) or not value:
        return False
    first = value[0]
    if isinstance(first, list | tuple):
        return bool(first) and np.ndim(first[0]) > 0
    return scipy.sparse.issparse(first) or np.ndim(first) == 2


def _one_each(name: str, values: Any, flavours: int) -> None:
    if len(values) != flavours:
        raise ValueError(
            f"{name} has {len(values)} entries, but the projector has {flavours} flavours; "
            "give one per flavour"
        )


def _whole_sites(name: str, modes: int, flavours: int) -> int:
    if modes % flavours:
        raise ValueError(
            f"{name} has {modes} modes, which is no multiple of the projector's {flavours} "
            "flavours; list the flavours of a site next to each other, or give a list, one each"
        )
    return modes // flavours


def _equal_lengths(name: str, lengths: list[int]) -> None:
    if len(set(lengths)) > 1:
        raise ValueError(f"the flavours in {name} have {lengths} sites; all must have as many")
