"""Projecting a Gaussian state, without building the parton MPS.

```text
input ─ balance ─ modes ─ sector ─ surviving states ─┬─ build, canonicalise ─┬─ MPS
                                                     └─ apply, compress ─────┘
```
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, Literal, NamedTuple

import numpy as np
from tenpy.networks.mps import MPS

from .. import _tolerances as tol
from .._arguments import cell_width, choice, integer
from .._fock.bonds import ChargeRule
from .._fock.chain import Annihilated, Chain
from .._fock.expand import expand
from .._fock.truncation import StoppingCondition, resolution
from .._gaussian.species import Kind
from .._gaussian.state import GaussianMPS, finite_state
from .._tenpy.assembly import to_mps
from .._tenpy.gauge import iMPSError
from . import bloch_partons, compression, partons, sectors, singlets, uncompressed
from .balance import Amplitudes, Rescaling
from .constraints import Probabilities, explaining_annihilation
from .projector import Projector, require_projector
from .report import ProjectionReport, announce
from .site_map import SiteMap
from .survivors import Projected, Projection

PartonChi = int | Literal["auto"] | None


class Prepared(NamedTuple):
    projection: Projection
    """Before a sector is chosen."""
    rescaling: Rescaling


def _checked_parton_chi(value: Any) -> PartonChi:
    if value is None or isinstance(value, str):
        choice("parton_chi, unless it is an integer,", value, (None, "auto"))
        return None if value is None else "auto"
    return integer("parton_chi", value, 1)


class Request(NamedTuple):
    """What a finite and an infinite projection have in common, as the user gave it."""

    projector: Projector
    condition: StoppingCondition
    parton_chi: Any = None
    jastrow: Any = None
    unit_cell_width: Any = None


def finite(
    given: Any, basis: str | None, request: Request, charges: Any = None
) -> tuple[MPS, ProjectionReport]:
    """`gutzwiller.partons_to_MPS`"""
    projector, condition = require_projector(request.projector), request.condition
    parton_chi = _checked_parton_chi(request.parton_chi)
    species = partons.checked_species(given, projector.flavours, basis)
    least = resolution(condition if parton_chi is None else compression.parton_condition(condition))
    species, rescaling = partons.balanced(species, Amplitudes.of(projector), least)
    singlet = singlets.as_singlet(species, projector, rescaling.exponents)
    state = finite_state(singlet or species, least, separate=False)
    kinds = [each.kind for each in species]
    prepared = _prepared(state, kinds, projector, rescaling, bool(singlet))
    return _project(prepared, condition, parton_chi, request.unit_cell_width)


def infinite(
    hoppings: Any,
    filling: Any,
    basis: str | None,
    request: Request,
    sector: Any = 0,
    chern_number: Any = 1,
    length: Any = None,
) -> tuple[MPS, ProjectionReport, iMPSError]:
    """`gutzwiller.bloch_to_iMPS`, with the report."""
    parton_chi = _checked_parton_chi(request.parton_chi)
    prepared, error = _bloch_partons(
        hoppings, request.projector, filling, basis, length, request.condition
    )
    width = request.unit_cell_width
    return *_project(prepared, request.condition, parton_chi, width, sector, chern_number), error


def _bloch_partons(
    hoppings: Any,
    projector: Projector,
    filling: Any,
    basis: str | None,
    length: Any,
    condition: StoppingCondition,
) -> tuple[Prepared, iMPSError]:
    amplitudes = Amplitudes.of(require_projector(projector))
    bands = bloch_partons.checked_bands(hoppings, projector.flavours, filling, basis, length)
    own = bloch_partons.balanced_state(bands, amplitudes, projector, condition)
    return _prepared(own.state, own.kinds, projector, own.rescaling, own.is_singlet), own.error


def _prepared(
    state: GaussianMPS,
    kinds: Sequence[Kind],
    projector: Projector,
    rescaling: Rescaling,
    is_singlet: bool,
) -> Prepared:
    names = partons.charge_names(kinds)
    site_map = SiteMap.of(projector, state.mode_charges[0], state.moduli, names)
    factors = Amplitudes.of(projector).compensation(rescaling.exponents)
    return Prepared(Projection(state, site_map, factors, is_singlet), rescaling)


def sector_weights(
    hoppings: Any,
    projector: Projector,
    filling: Any,
    basis: str | None,
    chern_number: Any,
    length: Any,
) -> np.ndarray:
    prepared, _ = _bloch_partons(
        hoppings, projector, filling, basis, length, StoppingCondition(chi_max=tol.RETRY_CHI)
    )
    return sectors.shares(list(_sectors(prepared.projection, chern_number)))


def _project(
    prepared: Prepared,
    condition: StoppingCondition,
    parton_chi: PartonChi,
    unit_cell_width: Any,
    sector: Any = 0,
    chern_number: Any = 1,
) -> tuple[MPS, ProjectionReport]:
    projection, length = prepared.projection, len(prepared.projection.state.mode_charges)
    width = cell_width(unit_cell_width, length)
    if projection.state.infinite:
        coset = sectors.chosen(_sectors(projection, chern_number), sector)
        avoided = sectors.is_avoided(coset, _cosets(projection))
        projection = _in_sector(projection, coset)._replace(is_avoided=avoided)
    else:
        projection = projection._replace(rules=_finite_rules(projection))
    with explaining_annihilation():
        chain, survivors, dropped = _projected(projection, condition, parton_chi)
    prepared.rescaling.warn_if_imprecise()
    report = ProjectionReport(survivors.count, survivors.discarded_weights, dropped)
    announce(report, parton_chi is not None)
    sites = [projection.site_map.site] * len(chain.tensors)
    return to_mps(chain, sites, len(sites) // length * width), report


def _projected(
    projection: Projection, condition: StoppingCondition, parton_chi: PartonChi
) -> Projected:
    def attempt(own: Projection) -> Projected:
        if parton_chi is None:
            return uncompressed.projected(own, condition)
        return compression.projected(own, condition, parton_chi)

    # A tiny chi_max may have no room for any singlet.
    if projection.is_singlet:
        with suppress(Annihilated):
            result = attempt(projection)
            if max(leg.dimension for leg in result.chain.legs) <= (condition.chi_max or math.inf):
                return result
    return attempt(projection._replace(is_singlet=False))


def _finite_rules(projection: Projection) -> list[list[ChargeRule]]:
    state, constraints = projection.state, projection.site_map.constraints
    length, coset = len(state.mode_charges), np.zeros(len(state.moduli), int)
    constraints.require_total(state.total_charge, length, infinite=False)
    return [
        constraints.survival(cut, bond, coset)
        + constraints.room(cut, bond, length - bond, state.total_charge)
        for bond, cut in enumerate(state.cuts)
    ]


def _repeats(projection: Projection) -> int:
    """How many of the partons' cells it takes to fit the projector."""
    state, constraints = projection.state, projection.site_map.constraints
    return constraints.require_total(state.total_charge, len(state.mode_charges), infinite=True)


def _in_sector(projection: Projection, coset: np.ndarray) -> Projection:
    state, constraints = (
        projection.state.repeated(_repeats(projection)),
        projection.site_map.constraints,
    )
    rules = [constraints.survival(cut, bond, coset) for bond, cut in enumerate(state.cuts[:-1])]
    return projection._replace(state=state, rules=rules)


def _cosets(projection: Projection) -> list[Probabilities]:
    constraints, cuts = projection.site_map.constraints, projection.state.cuts[:-1]
    return [constraints.cosets_of_cut(cut, bond) for bond, cut in enumerate(cuts)]


def _sectors(projection: Projection, chern_number: Any) -> Iterator[sectors.Sector]:
    site_map = projection.site_map
    _repeats(projection)

    def trial(coset: np.ndarray) -> Chain:
        own = _in_sector(projection, coset)
        bonds = own.survivors(StoppingCondition(chi_max=tol.RETRY_CHI)).bonds
        return site_map.with_site_states(
            expand(own.state, bonds, site_map.occupations), own.factors
        )

    return sectors.sectors(site_map.constraints, _cosets(projection), chern_number, trial)
