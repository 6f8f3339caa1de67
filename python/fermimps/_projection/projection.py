"""Gutzwiller projection: of a parton MPS, or of a Gaussian state without building that MPS."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from tenpy.networks.mps import MPS

from .. import _tolerances as tol
from .._arguments import cell_width
from .._canonical.branches import canonical_branches
from .._canonical.canonical import Cutoff, canonical
from .._convert.infinite import bloch_state
from .._fock.bonds import Bond, ChargeRule
from .._fock.chain import Annihilated, Chain
from .._fock.expand import account, choose_bonds, expand
from .._fock.truncation import StoppingCondition, resolution
from .._gaussian.species import Kind
from .._gaussian.state import GaussianMPS, finite_state
from .._tenpy.assembly import to_mps
from .._tenpy.gauge import iMPSError
from . import partons as parton_input
from . import sectors
from .balance import Amplitudes, Rescaling
from .constraints import Probabilities, admitted_weight
from .magnification import magnification
from .parton_mps import PartonMPS
from .projector import Projector, candidate_sites
from .site_map import SiteMap

_UNBALANCED = (
    "mps is far from the projector's density: pass its partons to gutzwiller.partons_to_MPS or "
    "gutzwiller.bloch_to_iMPS, which correct for that, or convert them with a far smaller svd_min"
)
_AVOIDED_SECTOR = (
    "The partons avoid this sector: lower their svd_min and raise their chi_max until the result "
    "stops changing"
)


def flavours_of(projector: Any) -> int:
    if not isinstance(projector, Projector):
        raise TypeError(
            f"projector must be a Projector such as Projector.spin_half(), not {projector!r}"
        )
    return projector.flavours


def _site_map(
    projector: Projector, mode_charges: np.ndarray, moduli: list[int], names: Sequence[str]
) -> SiteMap:
    sites = candidate_sites(projector, mode_charges, moduli)
    return SiteMap(projector.states, sites, mode_charges, moduli, names)


def project_mps(
    mps: MPS,
    projector: Projector,
    cutoff: float | None,
    unit_cell_width: Any,
    sector: Any = None,
    chern_number: Any = 1,
    first_charge: int | None = None,
    shift: int = 0,
) -> MPS:
    """Without a `cutoff` the result is in no canonical form.

    An infinite state keeps one `sector`, or the coset of `first_charge`, or else all of them.
    """
    partons = PartonMPS(mps, flavours_of(projector))
    site_map = _site_map(projector, partons.mode_charges, partons.moduli, partons.names)
    constraints = site_map.constraints
    repeats = constraints.require_total(partons.total_charge, partons.length, not mps.finite)

    def admits(coset: np.ndarray | None, charge: np.ndarray) -> bool:
        return coset is None or np.array_equal(constraints.coset(charge, 0), coset)

    def fused(coset: np.ndarray | None) -> Chain:
        return partons.fused(site_map.occupations, repeats, lambda charge: admits(coset, charge))

    coset = None
    if sector is not None and mps.finite:
        raise ValueError("a finite mps has one sector only, so leave sector out")
    bonds = range(0 if mps.finite else partons.length)
    tables = [constraints.cosets_of_leg(partons.leg(n), n) for n in bonds]
    if sector is not None:

        def trial(coset: np.ndarray) -> Chain:
            return site_map.with_site_states(fused(coset))

        coset = sectors.chosen(sectors.sectors(constraints, tables, chern_number, trial), sector)
    elif first_charge is not None and partons.moduli:
        coset = constraints.coset(first_charge * np.eye(len(partons.moduli), dtype=int)[0], 0)
    charges = partons.leg(0).charges
    if not any(admits(coset, charge) for charge in charges):
        raise ValueError(
            f"the sector of charge {first_charge} does not exist; the first bond of mps has the "
            f"charges {sorted(set(charges[:, 0].tolist()))}"
        )
    if unit_cell_width is None and partons.length % mps.unit_cell_width == 0:
        unit_cell_width = mps.unit_cell_width
    width = repeats * cell_width(unit_cell_width, partons.length)
    with _explaining_annihilation():
        chain = _on_site(fused(coset), site_map, shift)
        magnified = magnification(
            chain, [partons.smallest_value(n) for n in range(len(chain.legs))]
        )
        if cutoff is not None:
            chain = canonical_branches(chain, Cutoff(cutoff))
    if coset is not None and sectors.is_avoided(coset, tables):
        magnified.warn_above(tol.HEAVY_TRUNCATION, _AVOIDED_SECTOR)
    else:
        magnified.warn_above(tol.MAGNIFIED_TRUNCATION, _UNBALANCED)
    return to_mps(chain, [site_map.site] * len(chain.tensors), width, None if cutoff is None else 0)


class Partons(NamedTuple):
    """A balanced Gaussian state, and the map that projects it."""

    state: GaussianMPS
    site_map: SiteMap
    factors: np.ndarray
    """What undoes the balancing, by site and occupation."""
    rescaling: Rescaling


def _amplitudes(projector: Any) -> Amplitudes:
    flavours_of(projector)
    squares: dict[tuple[int, ...], float] = {}
    for terms in projector.states.values():
        for occupation, amplitude in terms.items():
            if amplitude:
                squares[occupation] = math.hypot(squares.get(occupation, 0), abs(amplitude))
    return Amplitudes(np.array(list(squares)), np.array(list(squares.values())))


def _partons(
    state: GaussianMPS, kinds: Sequence[Kind], projector: Projector, rescaling: Rescaling
) -> Partons:
    names = parton_input.charge_names(kinds)
    site_map = _site_map(projector, state.mode_charges[0], state.moduli, names)
    factors = _amplitudes(projector).compensation(rescaling.exponents)
    return Partons(state, site_map, factors, rescaling)


def finite_partons(
    partons: Any, projector: Projector, basis: str | None, condition: StoppingCondition
) -> Partons:
    species, rescaling = parton_input.finite(
        partons, _amplitudes(projector), basis, resolution(condition)
    )
    state = finite_state(species, resolution(condition), separate=False)
    return _partons(state, [each.kind for each in species], projector, rescaling)


def bloch_partons(
    hoppings: Any, projector: Projector, filling: Any, basis: str | None
) -> tuple[Partons, iMPSError]:
    open_cells, rescaling = parton_input.infinite(hoppings, _amplitudes(projector), filling, basis)
    state, error = bloch_state(open_cells, len(rescaling.exponents), separate=False)
    return _partons(state, [cell.species.kind for cell in open_cells], projector, rescaling), error


def _cosets(partons: Partons) -> list[Probabilities]:
    cuts = partons.state.cuts[:-1]
    return [partons.site_map.constraints.cosets_of_cut(cut, n) for n, cut in enumerate(cuts)]


def _sectors(partons: Partons, repeats: int, chern_number: Any) -> Iterator[sectors.Sector]:
    constraints, cell = partons.site_map.constraints, partons.state.repeated(repeats)

    def trial(coset: np.ndarray) -> Chain:
        rules = [constraints.survival(cut, n, coset) for n, cut in enumerate(cell.cuts[:-1])]
        bonds = choose_bonds(cell, StoppingCondition(chi_max=tol.RETRY_CHI), rules, quiet=True)
        chain = expand(cell, bonds, partons.site_map.occupations)
        return partons.site_map.with_site_states(chain, partons.factors)

    return sectors.sectors(constraints, _cosets(partons), chern_number, trial)


def sector_weights(partons: Partons, chern_number: Any) -> np.ndarray:
    state, constraints = partons.state, partons.site_map.constraints
    repeats = constraints.require_total(state.total_charge, len(state.mode_charges), True)
    return sectors.shares(list(_sectors(partons, repeats, chern_number)))


def project_gaussian(
    partons: Partons,
    condition: StoppingCondition,
    unit_cell_width: Any,
    sector: Any = 0,
    chern_number: Any = 1,
) -> MPS:
    """Only the Schmidt states that survive are searched, and only allowed entries computed."""
    state, site_map = partons.state, partons.site_map
    constraints, length = site_map.constraints, len(state.mode_charges)
    width = cell_width(unit_cell_width, length)
    repeats = constraints.require_total(state.total_charge, length, state.infinite)
    if state.infinite:
        coset = sectors.chosen(_sectors(partons, repeats, chern_number), sector)
        state = state.repeated(repeats)
        rules = [constraints.survival(cut, n, coset) for n, cut in enumerate(state.cuts[:-1])]
    else:
        coset = np.zeros(len(state.moduli), int)
        rules = [
            constraints.survival(cut, n, coset)
            + constraints.room(cut, n, length - n, state.total_charge)
            for n, cut in enumerate(state.cuts)
        ]
    avoided = state.infinite and sectors.is_avoided(coset, _cosets(partons))
    with _explaining_annihilation():
        chain, bonds = _surviving_chain(partons._replace(state=state), condition, rules, avoided)
    mps = to_mps(chain, [site_map.site] * len(chain.tensors), repeats * width)
    partons.rescaling.warn_if_imprecise()
    # Among the survivors, and with room for the rounding of their total weight.
    admitted = [
        max(admitted_weight(cut, own), tol.ABSENT_SECTOR) for cut, own in zip(state.cuts, rules)
    ]
    lost = [
        max(0.0, weight - bond.values @ bond.values - tol.ABSENT_SECTOR) / weight
        for weight, bond in zip(admitted, bonds)
    ]
    account(lost, bonds, canonical=True)
    return mps


def _surviving_chain(
    partons: Partons, condition: StoppingCondition, rules: Sequence[list[ChargeRule]], avoided: bool
) -> tuple[Chain, list[Bond]]:
    """A few leading states per bond need not connect after projection.

    Then take more of them, and truncate the projected state instead.
    """
    state, site_map, factors, _ = partons
    bonds = wanted = choose_bonds(state, condition, rules)
    chi, cutoff = condition.chi_max or tol.RETRY_CHI, Cutoff(tol.PROJECTION_CUTOFF)
    while True:
        try:
            chain = expand(state, bonds, site_map.occupations, copies=2)
            chain = _on_site(chain, site_map, None if state.infinite else 0, factors)
            if avoided:
                magnified = magnification(chain, [leg.values.min() for leg in chain.legs])
                magnified.warn_above(tol.HEAVY_TRUNCATION, _AVOIDED_SECTOR)
            chain = canonical_branches(chain, cutoff)
            if bonds is wanted:
                return chain, bonds
            chain = canonical(chain, cutoff._replace(chi_max=condition.chi_max))
            return canonical_branches(chain, cutoff), wanted
        except Annihilated:
            if chi >= tol.RETRY_CHI:
                raise
            chi *= 2
            bonds = choose_bonds(state, replace(condition, chi_max=chi), rules, quiet=True)


def _on_site(
    chain: Chain, site_map: SiteMap, shift: int | None, factors: np.ndarray | None = None
) -> Chain:
    """A `shift` of None centres the charges."""
    chain.require_connected()
    return site_map.apply(chain, site_map.centring(chain) if shift is None else shift, factors)


@contextmanager
def _explaining_annihilation() -> Iterator[None]:
    try:
        yield
    except Annihilated as error:
        raise ValueError(
            f"the projection annihilates the state ({error}); check that the partons' filling and "
            "parity allow the projector's occupations everywhere, and that chi_max is not tiny"
        ) from None
