"""Projecting a Gaussian state, without building the parton MPS.

```text
input ─ balance ─ modes ─ sector ─ surviving states ─┬─ build, canonicalise ─┬─ MPS
                                                     └─ apply, compress ─────┘
```
"""

import math
from contextlib import suppress
from functools import cache, partial
from typing import Any, Literal, NamedTuple

import numpy as np
from tenpy.networks.mps import MPS

from .._arguments import cell_width, count_or_auto
from .._fock.bonds import ChargeRule
from .._fock.chain import Annihilated
from .._fock.truncation import StoppingCondition, resolution
from .._gaussian.state import finite_state
from .._tenpy.assembly import to_mps
from .._tenpy.gauge import iMPSError
from . import (
    bloch_partons,
    bloch_sectors,
    compression,
    one_body,
    partons,
    sector_names,
    singlets,
    uncompressed,
)
from .balance import Amplitudes, Rescaling
from .constraints import explaining_annihilation
from .counted_charges import to_be_counted
from .jastrow import checked_jastrow
from .magnification import warn_if_magnified
from .projector import Projector, require_projector
from .report import ProjectionReport, announce
from .survivors import Projected, Projection, projection_of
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
) -> tuple[MPS, ProjectionReport]:
    """`gutzwiller.partons_to_MPS`."""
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
    projection = projection_of(state, kinds, projector, rescaling, bool(singlet))
    projection = projection._replace(rules=_finite_rules(projection))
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
    sector = sector_names.checked_sector(sector)
    chern_numbers = sector_names.checked_chern_numbers(chern_number, projector.flavours)
    bands = bloch_partons.checked_bands(name, hoppings, projector.flavours, filling, basis, length)
    request = _checked(request, bands.sites, True)
    aim, untilted = one_body.tilt_of(request.jastrow, projector)
    amplitudes = Amplitudes.of(projector)._replace(aim=aim)
    own = bloch_partons.balanced_state(bands, amplitudes, projector, request.condition)
    chosen = bloch_sectors.chosen_sector(own, projector, sector, chern_numbers)
    projection = bloch_sectors.in_sector(own, projector, chosen)
    jastrow = untilted if own.rescaling.reached else request.jastrow
    projection = projection.weighted(projector.site, jastrow, None)
    return *_result(projection, own.rescaling, request, bands.sites), own.error


def _checked(request: Request, sites: int, is_infinite: bool) -> Request:
    return request._replace(
        parton_chi=count_or_auto("parton_chi", request.parton_chi),
        jastrow=checked_jastrow(request.jastrow, request.projector.site, sites, is_infinite),
        unit_cell_width=cell_width(request.unit_cell_width, sites),
    )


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
