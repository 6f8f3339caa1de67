"""The topological sectors of parton bands: their weights, and the projection into one of them."""

from typing import Any, NamedTuple

import numpy as np

from .. import _tolerances as tol
from .._fock.chain import Chain
from .._fock.expand import expand
from .._fock.truncation import StoppingCondition
from .._gaussian.state import GaussianMPS
from . import bloch_partons, sectors
from .balance import Amplitudes
from .bloch_partons import BlochPartons
from .constraints import Probabilities
from .projector import Projector, require_projector
from .sector_names import Charges, SectorNames, checked_chern_numbers, nearest
from .survivors import Projection, projection_of


class ChosenSector(NamedTuple):
    """A sector, by the parton charge that it has on one bond in `excess` of the partons' mean.

    Unlike a coset, this does not depend on where charges count from, which changes with `length`.
    """

    bond: int
    excess: np.ndarray


def chosen_sector(
    partons: BlochPartons, projector: Projector, sector: int | Charges, chern_numbers: np.ndarray
) -> ChosenSector:
    """Resolve the user's checked arguments. This makes the trial runs, and gives the warnings."""
    projection, cuts = _projection(partons, projector), partons.state.cuts[:-1]
    coset, constraints = (
        _sectors(projection, chern_numbers).chosen(sector),
        projection.site_map.constraints,
    )
    # A parity is most definite on the least entangled bond.
    bond = max(range(len(cuts)), key=lambda bond: cuts[bond].log_leading)
    excess = constraints.excess(_mean(partons.state, bond), bond)
    return ChosenSector(bond, constraints.member(coset) - excess)


def in_sector(partons: BlochPartons, projector: Projector, sector: ChosenSector) -> Projection:
    """Return the projection whose bonds keep the parton states of `sector`, at any `length`."""
    projection, bond = (
        _projection(partons, projector),
        sector.bond % len(partons.state.mode_charges),
    )
    charge = nearest(_mean(partons.state, bond) + sector.excess)
    coset = projection.site_map.constraints.coset(charge, bond)
    avoided = sectors.is_avoided(coset, _cosets(projection))
    return _in_sector(projection, coset)._replace(is_avoided=avoided)


def sector_weights(
    hoppings: Any,
    projector: Projector,
    filling: Any,
    basis: str | None,
    chern_number: Any,
    length: Any,
) -> np.ndarray:
    amplitudes = Amplitudes.of(require_projector(projector))
    chern_numbers = checked_chern_numbers(chern_number, projector.flavours)
    bands = bloch_partons.checked_bands(
        "hoppings", hoppings, projector.flavours, filling, basis, length
    )
    condition = StoppingCondition(chi_max=tol.RETRY_CHI)
    partons = bloch_partons.balanced_state(bands, amplitudes, projector, condition)
    return _sectors(_projection(partons, projector), chern_numbers).shares()


def _projection(partons: BlochPartons, projector: Projector) -> Projection:
    state, kinds, rescaling, is_singlet, _ = partons
    return projection_of(state, kinds, projector, rescaling, is_singlet)


def _mean(state: GaussianMPS, bond: int) -> np.ndarray:
    """The mean of each U(1) charge on the bond, and the likelier value of each parity."""
    cut = state.cuts[bond]
    return np.where(np.equal(state.moduli, 1), cut.mean_charge, cut.vacuum_charge)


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


def _sectors(projection: Projection, chern_numbers: np.ndarray) -> sectors.Sectors:
    site_map = projection.site_map
    _repeats(projection)

    def trial(coset: np.ndarray) -> Chain:
        own = _in_sector(projection, coset)
        bonds = own.survivors(StoppingCondition(chi_max=tol.RETRY_CHI)).bonds
        return site_map.with_site_states(
            expand(own.state, bonds, site_map.occupations), own.factors
        )

    names = SectorNames(site_map, _mean(projection.state, 0), chern_numbers)
    return sectors.Sectors(names, _cosets(projection), trial)
