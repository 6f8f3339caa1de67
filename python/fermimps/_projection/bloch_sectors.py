"""The topological sectors of parton bands: their weights, and the projection into one of them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _tolerances as tol
from .._fock.chain import Chain
from .._fock.expand import expand
from .._fock.truncation import StoppingCondition
from . import bloch_partons, sectors
from .balance import Amplitudes
from .bloch_partons import BlochPartons
from .constraints import Probabilities
from .projector import Projector, require_projector
from .survivors import Projection, projection_of


def in_sector(
    partons: BlochPartons, projector: Projector, sector: Any, chern_number: Any
) -> Projection:
    """Return the projection whose bonds keep the parton states of the user's `sector`."""
    projection = projection_of(
        partons.state, partons.kinds, projector, partons.rescaling, partons.is_singlet
    )
    coset = sectors.chosen(_sectors(projection, chern_number), sector)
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
    bands = bloch_partons.checked_bands(
        "hoppings", hoppings, projector.flavours, filling, basis, length
    )
    condition = StoppingCondition(chi_max=tol.RETRY_CHI)
    own = bloch_partons.balanced_state(bands, amplitudes, projector, condition)
    projection = projection_of(own.state, own.kinds, projector, own.rescaling, own.is_singlet)
    return sectors.shares(list(_sectors(projection, chern_number)))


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
