"""Gaussian states on the sites of a TeNPy model, with that model's charges."""

from typing import Any

import numpy as np
from tenpy.networks.mps import MPS

from .. import _tolerances as tol
from .._arguments import flags, integer
from .._fock.expand import Report
from .._fock.truncation import StoppingCondition, resolution
from .._gaussian import bands, ground_state, half_space, nambu, species
from .._gaussian.state import GaussianMPS, finite_state
from .._network.assembly import to_mps
from .._network.scheme import BrokenCharge, Scheme
from .._network.sites import occupations
from .._network.terms import QuadraticModel, modes_per_site, read_model
from .finite import truncated_chain
from .infinite import bloch_state


def matrices(terms: QuadraticModel) -> tuple[dict[int, np.ndarray], str | None]:
    """The model's blocks by distance, and their Nambu basis if it has pairing."""
    if not any(block.any() for block in terms.pairing.values()):
        return dict(terms.hopping), None
    return {d: nambu.from_blocks(h, terms.pairing[d]) for d, h in terms.hopping.items()}, "C"


def ground_state_of(
    model: Any, condition: StoppingCondition, filling: Any, parity: str | None, canonicalize: bool
) -> tuple[MPS, Report]:
    blocks, basis = matrices(read_model(model))
    flavours, length = modes_per_site(model), model.lat.N_sites
    if basis and filling is not None:
        raise ValueError(
            "filling has no meaning for a model with pairing; set its chemical potential"
        )
    if parity is not None and not (basis and model.lat.bc_MPS == "finite"):
        raise ValueError("parity only applies to a finite model with pairing; leave it out")
    if model.lat.bc_MPS == "infinite":
        bulks = half_space.bulks(
            bands.ground_state("model", blocks, filling, basis), flavours, bool(basis)
        )
        state, _ = bloch_state(bulks, length, separate=False)
        return _on_sites(model, "its ground state", state, condition, canonicalize)
    if filling is not None:
        filling = integer("filling, the number of particles,", filling, 0, flavours * length)
    C = ground_state.of_model(blocks[0], flavours, bool(basis), filling, parity)
    return gaussian_state(model, "its ground state", C, basis, condition, canonicalize)


def gaussian_state(
    model: Any,
    name: str,
    C: Any,
    basis: str | None,
    condition: StoppingCondition,
    canonicalize: bool,
) -> tuple[MPS, Report]:
    flavours, length = modes_per_site(model), model.lat.N_sites
    matrix, noise = species.correlations(name, C, basis)
    expected = flavours * length * (1 if basis is None else 2)
    if len(matrix) != expected:
        hint = (
            "pass basis='C' if it is a Nambu matrix"
            if len(matrix) == 2 * expected
            else ("list the modes in MPS order, spin up before spin down on each site")
        )
        raise ValueError(
            f"{name} has dimension {len(matrix)}, but the model's {length} sites with {flavours} "
            f"mode(s) each need {expected}; {hint}"
        )
    kinds = species.kinds(matrix, flavours, basis is not None, max(noise, tol.CONSERVED))
    parts = species.split(matrix, noise, flavours, basis is not None, kinds)
    state = finite_state(parts, resolution(condition), separate=False)
    return _on_sites(model, name, state, condition, canonicalize)


def _on_sites(
    model: Any, name: str, state: GaussianMPS, condition: StoppingCondition, canonicalize: bool
) -> tuple[MPS, Report]:
    flags(canonicalize=canonicalize)
    sites = model.lat.mps_sites()
    first = sites[0]
    for site in sites:
        if site is not first and (site.leg != first.leg or site.state_labels != first.state_labels):
            raise ValueError("the sites of model differ in their charges; give them all the same")
    states = {label: {pattern: 1.0} for label, pattern in (occupations(first) or {}).items()}
    try:
        scheme = Scheme(states, [first], state.mode_charges[0], state.moduli, [])
    except BrokenCharge as broken:
        raise ValueError(
            f"the sites of model conserve {broken}, but {name} does not: it has pairing or mixes "
            "the spins. Build the model with that charge set to 'parity' or None"
        ) from None
    chain, report = truncated_chain(state, condition, canonicalize, scheme.patterns)
    chain = scheme.apply(chain, scheme.centring(chain) if chain.infinite else 0)
    return to_mps(chain, sites, model.lat.mps_unit_cell_width), report
