"""Gutzwiller projection: of a parton MPS, or of a Gaussian state without building that MPS."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from tenpy.networks.mps import MPS

from .. import _tolerances as tol
from .._arguments import cell_width
from .._fock.bonds import Bond, Rule
from .._fock.branches import canonical_branches
from .._fock.canonical import Cutoff, canonical
from .._fock.chain import Annihilated, Chain
from .._fock.constraints import Probabilities, admitted_weight
from .._fock.expand import account, choose_bonds, expand
from .._fock.truncation import StoppingCondition
from .._gaussian.partons import charge_names
from .._gaussian.species import Kind
from .._gaussian.state import GaussianMPS
from .._network.assembly import to_mps
from .._network.fusion import PartonMPS
from .._network.projector import Projector, candidate_sites
from .._network.scheme import Scheme


def flavours_of(projector: Any) -> int:
    if not isinstance(projector, Projector):
        raise TypeError(
            f"projector must be a Projector such as Projector.spin_half(), not {projector!r}"
        )
    return projector.flavours


def _scheme(
    projector: Projector, mode_charges: np.ndarray, moduli: list[int], names: Sequence[str]
) -> Scheme:
    sites = candidate_sites(projector, mode_charges, moduli)
    return Scheme(projector.states, sites, mode_charges, moduli, names)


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
    scheme = _scheme(projector, partons.mode_charges, partons.moduli, partons.names)
    constraints = scheme.constraints
    repeats = constraints.require_total(partons.total_charge, partons.length, not mps.finite)
    coset = None
    if sector is not None and mps.finite:
        raise ValueError("a finite mps has one sector only, so leave sector out")
    if sector is not None:
        tables = [constraints.cosets_of_leg(partons.leg(n), n) for n in range(partons.length)]
        coset = constraints.sector(tables, chern_number, sector)
    elif first_charge is not None and partons.moduli:
        coset = constraints.coset(first_charge * np.eye(len(partons.moduli), dtype=int)[0], 0)

    def admits(charge: np.ndarray) -> bool:
        return coset is None or np.array_equal(constraints.coset(charge, 0), coset)

    if not any(map(admits, charges := partons.leg(0).charges)):
        raise ValueError(
            f"the sector of charge {first_charge} does not exist; the first bond of mps has the "
            f"charges {sorted(set(charges[:, 0].tolist()))}"
        )
    if unit_cell_width is None and partons.length % mps.unit_cell_width == 0:
        unit_cell_width = mps.unit_cell_width
    width = repeats * cell_width(unit_cell_width, partons.length)
    with _explaining_annihilation():
        chain = partons.fused(scheme.patterns, repeats, admits)
        chain = _on_site(chain, scheme, shift, None if cutoff is None else Cutoff(cutoff))
    return to_mps(chain, [scheme.site] * len(chain.tensors), width, None if cutoff is None else 0)


def gaussian_scheme(state: GaussianMPS, kinds: Sequence[Kind], projector: Projector) -> Scheme:
    return _scheme(projector, state.mode_charges[0], state.moduli, charge_names(kinds))


def _cosets(state: GaussianMPS, scheme: Scheme) -> list[Probabilities]:
    return [scheme.constraints.cosets_of_cut(cut, n) for n, cut in enumerate(state.cuts[:-1])]


def sector_weights(state: GaussianMPS, scheme: Scheme, chern_number: Any) -> np.ndarray:
    scheme.constraints.require_total(state.total_charge, len(state.mode_charges), True)
    sectors = scheme.constraints.sectors(_cosets(state, scheme), chern_number)
    return np.array([weight for _, weight in sectors])


def project_gaussian(
    state: GaussianMPS,
    scheme: Scheme,
    condition: StoppingCondition,
    width: int,
    sector: Any = 0,
    chern_number: Any = 1,
) -> MPS:
    """Only the Schmidt states that survive are searched, and only allowed entries computed."""
    constraints, length = scheme.constraints, len(state.mode_charges)
    repeats = constraints.require_total(state.total_charge, length, state.infinite)
    if state.infinite:
        coset = constraints.sector(_cosets(state, scheme), chern_number, sector)
        state = state.repeated(repeats)
        rules = [constraints.survival(cut, n, coset) for n, cut in enumerate(state.cuts[:-1])]
    else:
        coset = np.zeros(len(state.moduli), int)
        rules = [
            constraints.survival(cut, n, coset)
            + constraints.room(cut, n, length - n, state.total_charge)
            for n, cut in enumerate(state.cuts)
        ]
    with _explaining_annihilation():
        chain, bonds = _surviving_chain(state, scheme, condition, rules)
    mps = to_mps(chain, [scheme.site] * len(chain.tensors), repeats * width)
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
    state: GaussianMPS, scheme: Scheme, condition: StoppingCondition, rules: Sequence[list[Rule]]
) -> tuple[Chain, list[Bond]]:
    """A few leading states per bond need not connect after projection.

    Then take more of them, and truncate the projected state instead.
    """
    bonds = wanted = choose_bonds(state, condition, rules)
    chi, cutoff = condition.chi_max or tol.RETRY_CHI, Cutoff(tol.PROJECTION_CUTOFF)
    while True:
        try:
            chain = expand(state, bonds, scheme.patterns, copies=2)
            chain = _on_site(chain, scheme, None if state.infinite else 0, cutoff)
            if bonds is wanted:
                return chain, bonds
            chain = canonical(chain, cutoff._replace(chi_max=condition.chi_max))
            return canonical_branches(chain, cutoff), wanted
        except Annihilated:
            if chi >= tol.RETRY_CHI:
                raise
            chi *= 2
            bonds = choose_bonds(state, replace(condition, chi_max=chi), rules, quiet=True)


def _on_site(chain: Chain, scheme: Scheme, shift: int | None, cutoff: Cutoff | None) -> Chain:
    """A `shift` of None centres the charges."""
    chain.require_connected()
    chain = scheme.apply(chain, scheme.centring(chain) if shift is None else shift)
    return chain if cutoff is None else canonical_branches(chain, cutoff)


@contextmanager
def _explaining_annihilation() -> Iterator[None]:
    try:
        yield
    except Annihilated as error:
        raise ValueError(
            f"the projection annihilates the state ({error}); check that the partons' filling and "
            "parity allow the projector's occupations everywhere, and that chi_max is not tiny"
        ) from None
