"""Projecting a Gaussian state, without building the parton MPS.

```text
input ─ balance ─ modes ─ sector ─ surviving states ─┬─ build, canonicalise ─┬─ MPS
                                                     └─ apply, compress ─────┘
```
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any, Literal, NamedTuple

import numpy as np
from tenpy.networks.mps import MPS

from .. import _tolerances as tol
from .._arguments import cell_width, count_or_auto
from .._fock.bonds import ChargeRule
from .._fock.chain import Annihilated, Chain
from .._fock.expand import expand
from .._fock.truncation import StoppingCondition, resolution
from .._gaussian.species import Kind
from .._gaussian.state import GaussianMPS, finite_state
from .._tenpy.assembly import to_mps
from .._tenpy.gauge import iMPSError
from . import bloch_partons, compression, one_body, partons, sectors, singlets, uncompressed
from .balance import Amplitudes, Rescaling
from .constraints import Probabilities, explaining_annihilation
from .counted_charges import to_be_counted
from .jastrow import checked_jastrow
from .magnification import warn_if_magnified
from .projector import Projector, require_projector
from .report import ProjectionReport, announce
from .site_map import SiteMap
from .survivors import Projected, Projection
from .totals import checked_totals

PartonChi = int | Literal["auto"] | None


class Request(NamedTuple):
    """What a finite and an infinite projection have in common, as the user gave it."""

    projector: Projector
    condition: StoppingCondition
    parton_chi: Any = None
    jastrow: Any = None
    unit_cell_width: Any = None


def finite(
    given: Any,
    basis: str | None,
    request: Request,
    charges: Any,
    infidelity: Callable[[MPS], float],
) -> tuple[MPS, ProjectionReport]:
    """`gutzwiller.partons_to_MPS`. `infidelity` checks a state with a long-range factor."""
    projector, condition = require_projector(request.projector), request.condition
    species = partons.checked_species(given, projector.flavours, basis)
    sites, kinds = species[0].length, [each.kind for each in species]
    request, totals = _checked(request, sites, False), checked_totals(charges, projector.site)
    aim, untilted = one_body.tilt_of(request.jastrow, projector)
    aim = aim._replace(counted=one_body.counted_by(totals, projector, kinds, sites))
    if request.parton_chi is not None or request.jastrow or totals:
        condition = compression.parton_condition(condition, request.jastrow)
    amplitudes = Amplitudes.of(projector)._replace(aim=aim)
    balanced, rescaling = partons.balanced(species, amplitudes, resolution(condition))
    singlet = singlets.as_singlet(balanced, projector, rescaling.exponents)
    state = finite_state(singlet or balanced, resolution(condition), separate=False)
    projection = _projection(state, kinds, projector, rescaling, bool(singlet))
    projection = projection._replace(rules=_finite_rules(projection))
    if request.jastrow and request.jastrow.is_long:
        projection = projection._replace(infidelity=infidelity)
    if totals:
        orbitals = cache(partial(partons.orbitals_of, species, projector.flavours))
        totals = to_be_counted(totals, projector, state, orbitals, rescaling.reached)
    jastrow = untilted if rescaling.reached else request.jastrow
    return _result(projection.weighted(projector.site, jastrow, totals), rescaling, request, sites)


def infinite(
    hoppings: Any,
    filling: Any,
    basis: str | None,
    request: Request,
    sector: Any = 0,
    chern_number: Any = 1,
    length: Any = None,
    name: str = "hoppings",
) -> tuple[MPS, ProjectionReport, iMPSError]:
    """`gutzwiller.bloch_to_iMPS`, with the report. Errors call the hoppings by `name`."""
    projector = require_projector(request.projector)
    bands = bloch_partons.checked_bands(name, hoppings, projector.flavours, filling, basis, length)
    request = _checked(request, bands.sites, True)
    aim, untilted = one_body.tilt_of(request.jastrow, projector)
    amplitudes = Amplitudes.of(projector)._replace(aim=aim)
    own = bloch_partons.balanced_state(bands, amplitudes, projector, request.condition)
    projection = _projection(own.state, own.kinds, projector, own.rescaling, own.is_singlet)
    coset = sectors.chosen(_sectors(projection, chern_number), sector)
    avoided = sectors.is_avoided(coset, _cosets(projection))
    projection = _in_sector(projection, coset)._replace(is_avoided=avoided)
    jastrow = untilted if own.rescaling.reached else request.jastrow
    projection = projection.weighted(projector.site, jastrow, None)
    return *_result(projection, own.rescaling, request, bands.sites), own.error


def sector_weights(
    hoppings: Any,
    projector: Projector,
    filling: Any,
    basis: str | None,
    chern_number: Any,
    length: Any,
) -> np.ndarray:
    amplitudes = Amplitudes.of(require_projector(projector))
    bands = bloch_partons.checked_bands(
        "hoppings", hoppings, projector.flavours, filling, basis, length
    )
    condition = StoppingCondition(chi_max=tol.RETRY_CHI)
    own = bloch_partons.balanced_state(bands, amplitudes, projector, condition)
    projection = _projection(own.state, own.kinds, projector, own.rescaling, own.is_singlet)
    return sectors.shares(list(_sectors(projection, chern_number)))


def _checked(request: Request, sites: int, is_infinite: bool) -> Request:
    return request._replace(
        parton_chi=count_or_auto("parton_chi", request.parton_chi),
        jastrow=checked_jastrow(request.jastrow, request.projector.site, sites, is_infinite),
        unit_cell_width=cell_width(request.unit_cell_width, sites),
    )


def _projection(
    state: GaussianMPS,
    kinds: Sequence[Kind],
    projector: Projector,
    rescaling: Rescaling,
    is_singlet: bool,
) -> Projection:
    names = partons.charge_names(kinds)
    site_map = SiteMap.of(projector, state.mode_charges[0], state.moduli, names)
    factors = Amplitudes.of(projector).compensation(rescaling.exponents - rescaling.kept)
    return Projection(state, site_map, factors, is_singlet)


def _result(
    projection: Projection, rescaling: Rescaling, request: Request, cell: int
) -> tuple[MPS, ProjectionReport]:
    """`cell` counts the sites that the request's `unit_cell_width` refers to."""
    condition, parton_chi = request.condition, request.parton_chi
    if parton_chi is None and projection.is_weighted:
        parton_chi = condition.chi_max or "auto"
    with explaining_annihilation(projection.jastrow is not None):
        result = _projected(projection, condition, parton_chi)
    rescaling.warn_if_imprecise()
    report = ProjectionReport(result.survivors.count, result.parton_losses, result.discarded_weight)
    warn_if_magnified(result.gain, result.parton_losses.sum(), result.discarded_weight.sum())
    announce(report, parton_chi is not None)
    sites = [result.survivors.site] * len(result.chain.tensors)
    return to_mps(result.chain, sites, len(sites) // cell * request.unit_cell_width), report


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
