"""Parton states, given flavour by flavour or as one matrix: checked, balanced and split."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from .. import _tolerances as tol
from .._gaussian import bands, half_space, nambu
from .._gaussian.flavour_order import warn_if_listed_by_flavour
from .._gaussian.orbitals import Orbitals, adjoint, occupied
from .._gaussian.species import Kind, Species, correlations, split
from .._gaussian.symmetry import NUMBER, PARITY
from .balance import Amplitudes, Rescaling, balance, is_balanced

# The k grid that the balance is found on stops growing at this many points times bands.
_LARGEST_GRID = 1 << 16


def finite(
    partons: Any, amplitudes: Amplitudes, basis: str | None, resolution: float
) -> tuple[list[Species], Rescaling]:
    """The species of the balanced state."""
    species, flavours = _species(partons, amplitudes.flavours, basis), amplitudes.flavours
    sites = species[0].length
    matrices = [each.rows(0, each.size) for each in species]
    layouts = [_rows(each.kind, sites, flavours) for each in species]
    densities = sum(
        share * np.bincount(modes, (signs < 0) + signs * C.diagonal().real, sites * flavours)
        for C, (modes, signs, share) in zip(matrices, layouts)
    )
    if is_balanced(np.reshape(densities, (sites, flavours)), amplitudes, tol.BALANCED):
        return species, Rescaling.none(sites, flavours)
    given = [
        Orbitals(occupied(C), *layout, max(each.noise, tol.ROUNDING))
        for each, C, layout in zip(species, matrices, layouts)
    ]
    rescaling, orbitals = balance(given, amplitudes, sites, resolution)
    if not rescaling.exponents.any():
        return species, rescaling
    return [_from_orbitals(old.kind, new) for old, new in zip(species, orbitals)], rescaling


def _species(partons: Any, flavours: int, basis: str | None) -> list[Species]:
    is_nambu = basis is not None
    if not _lists_matrices(partons):
        matrix, noise = correlations("partons", partons, basis)
        _whole_sites("partons", len(matrix) // (1 + is_nambu), flavours)
        warn_if_listed_by_flavour("partons", matrix, flavours, is_nambu)
        return split(matrix, noise, flavours, is_nambu)
    _one_each("partons", partons, flavours)
    found = []
    for flavour, value in enumerate(partons):
        (species,) = split(*correlations(f"partons[{flavour}]", value, basis), 1, is_nambu)
        found.append(replace(species, kind=species.kind._replace(flavours=(flavour,))))
    _equal_lengths("partons", [species.length for species in found])
    return found


def _rows(kind: Kind, sites: int, flavours: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The `modes`, `signs` and `share` of a species' `Orbitals`."""
    rows = kind.matrix_rows(flavours, sites * flavours, is_nambu=True)
    return rows // 2, 1 - 2 * (rows % 2), 0.5 if kind.symmetry is PARITY else 1.0


def _from_orbitals(kind: Kind, orbitals: Orbitals) -> Species:
    C = (orbitals.vectors @ adjoint(orbitals.vectors))[0]
    if kind.symmetry is PARITY:
        C = (C + nambu.mirrored(C, "C", 1)) / 2
    return Species.dense(kind, C, orbitals.noise)


def infinite(
    hoppings: Any, amplitudes: Amplitudes, filling: Any, basis: str | None
) -> tuple[list[half_space.BlochSpecies], Rescaling]:
    """The species of the balanced state."""
    flavours, is_nambu = amplitudes.flavours, basis is not None
    groups, sites = _bands(hoppings, flavours, filling, basis)
    symmetry = PARITY if is_nambu else NUMBER
    layouts = [_rows(Kind(symmetry, own, (1,) * len(own)), sites, flavours) for own in groups]
    rescaling = _balanced_bands(list(groups.values()), layouts, amplitudes, sites)
    found: list[half_space.BlochSpecies] = []
    known: dict[tuple[int, bytes], bands.Correlations] = {}
    for (own, each), (modes, signs, _) in zip(groups.items(), layouts):
        logs = signs * rescaling.exponents.ravel()[modes]
        # Equal flavours are the rule, and near a gap closing each takes seconds.
        if (key := (id(each), logs.tobytes())) not in known:
            known[key] = bands.correlations(each, logs)
        for species in half_space.split(known[key], len(own), is_nambu):
            kind = species.kind._replace(flavours=tuple(own[f] for f in species.kind.flavours))
            found.append(species._replace(kind=kind))
    return found, rescaling


def _bands(
    hoppings: Any, flavours: int, filling: Any, basis: str | None
) -> tuple[dict[tuple[int, ...], bands.Bands], int]:
    """The bands of each group of flavours that was given, and the number of sites in the cell."""
    width = 1 if basis is None else 2
    per_flavour = isinstance(filling, Sequence | np.ndarray)
    if isinstance(hoppings, Mapping) or not isinstance(hoppings, Sequence):
        if per_flavour:
            raise ValueError(
                "filling is given per flavour, but hoppings is joint; give the total filling, "
                "or a list of hoppings"
            )
        joint = bands.checked("hoppings", hoppings, filling, basis)
        sites = _whole_sites("hoppings", joint.size // width, flavours)
        return {tuple(range(flavours)): joint}, sites
    fillings = filling if per_flavour else [filling] * flavours
    _one_each("hoppings", hoppings, flavours)
    _one_each("filling", fillings, flavours)
    groups: dict[tuple[int, ...], bands.Bands] = {}
    for flavour, (own, count) in enumerate(zip(hoppings, fillings)):
        if not flavour or own is not hoppings[flavour - 1] or count != fillings[flavour - 1]:
            checked = bands.checked(f"hoppings[{flavour}]", own, count, basis)
        groups[flavour,] = checked
    _equal_lengths("hoppings", [each.size // width for each in groups.values()])
    return groups, checked.size // width


def _balanced_bands(
    groups: list[bands.Bands],
    layouts: list[tuple[np.ndarray, np.ndarray, float]],
    amplitudes: Amplitudes,
    sites: int,
) -> Rescaling:
    """On a k grid that is refined until the result holds on the points in between too."""
    rescaling = Rescaling.none(sites, amplitudes.flavours)

    def on_grid(shift: float, exponents: np.ndarray) -> list[Orbitals]:
        momenta = (np.arange(points) + shift) / points
        return [
            Orbitals(
                each.occupied(momenta, signs * exponents.ravel()[modes])[0],
                *(modes, signs, share, tol.ROUNDING),
            )
            for each, (modes, signs, share) in zip(groups, layouts)
        ]

    def holds(orbitals: list[Orbitals], tolerance: float) -> bool:
        densities = sum(each.densities(rescaling.exponents.size) for each in orbitals)
        return is_balanced(np.reshape(densities, (sites, -1)), amplitudes, tolerance)

    points = max(each.points for each in groups)
    while True:
        given = on_grid(0.25, np.zeros_like(rescaling.exponents))
        if holds(given, tol.BALANCED):
            rescaling = Rescaling.none(sites, amplitudes.flavours)
        else:
            rescaling, given = balance(given, amplitudes, sites, tol.SVD_MIN)
        between = on_grid(0.0, rescaling.exponents)
        change = sum(
            new.densities(rescaling.exponents.size) - old.densities(rescaling.exponents.size)
            for new, old in zip(between, given)
        )
        converged = np.abs(change).max() <= tol.BALANCED
        if converged or 2 * points * max(each.size for each in groups) > _LARGEST_GRID:
            return rescaling
        points *= 2


def charge_names(kinds: Sequence[Kind]) -> list[str]:
    """What each species conserves, in terms of the particle numbers N_a of the flavours."""
    names = []
    for kind in kinds:
        terms = " ".join(
            f"{'+' if s > 0 else '-'} N_{f}" for f, s in zip(kind.flavours, kind.signs)
        )
        names.append(terms[2:] if len(kind.flavours) == 1 else f"({terms[2:]})")
    return names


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
