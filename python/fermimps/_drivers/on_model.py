"""Gaussian states on the sites of a TeNPy model, with that model's charges."""

from typing import Any

import numpy as np
from tenpy.networks.mps import MPS

from .. import _tolerances as tol
from .._arguments import integer
from .._fock.expand import Report
from .._fock.truncation import StoppingCondition, resolution
from .._gaussian import bands, checks, ground_state, half_space, nambu, species
from .._gaussian.state import GaussianMPS, finite_state
from .._network.assembly import to_mps
from .._network.scheme import BrokenCharge, Scheme
from .._network.sites import occupations
from .._network.terms import QuadraticModel, modes_per_site, read_model
from .finite import truncated_chain
from .infinite import bloch_state

_SPIN_ORDER = "with spin up before spin down on each site"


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
    flavours, matrix = modes_per_site(model), checks.square(name, C)
    _require_size(name, len(matrix), model.lat.N_sites, flavours, basis is not None)
    matrix, noise = species.correlations(name, matrix, basis)
    kinds = species.kinds(matrix, flavours, basis is not None, max(noise, tol.CONSERVED))
    parts = species.split(matrix, noise, flavours, basis is not None, kinds)
    state = finite_state(parts, resolution(condition), separate=False)
    return _on_sites(model, name, state, condition, canonicalize)


def _require_size(name: str, size: int, length: int, flavours: int, is_nambu: bool) -> None:
    expected = flavours * length * (1 + is_nambu)
    if size == expected:
        return
    remedies = []
    if size == 2 * expected and not is_nambu:
        remedies.append("pass basis='C' or 'M' if it is a Nambu matrix")
    if 2 * size == expected and is_nambu:
        remedies.append("leave basis out if it is no Nambu matrix")
    if 2 * size == expected and flavours == 2 and not is_nambu:
        remedies.append(f"for the same state in both spins, pass np.kron({name}, np.eye(2))")
    remedies.append("list the modes in MPS order" + (f", {_SPIN_ORDER}" if flavours == 2 else ""))
    raise ValueError(
        f"{name} has dimension {size}, but the model's {length} sites with {flavours} mode(s) "
        f"each need {expected}; {', or '.join(remedies)}"
    )


def _broken_charge_message(name: str, broken: str, flavours: int) -> str:
    causes, options = [], []
    for charge in broken.split(" and "):
        if charge == "N":
            causes.append("has pairing")
            options.append("cons_N='parity'" if flavours == 2 else "conserve='parity'")
        elif charge in ("2*Sz", "parity_Sz"):
            # One spin flip changes 2 Sz by 2, which TeNPy's 'parity' of Sz does not allow either.
            causes.append(f"mixes the spins or pairs equal ones (modes are listed {_SPIN_ORDER})")
            options.append("cons_Sz=None")
        else:
            causes.append(f"connects modes of different {charge}")
            options.append(f"no charge {charge}")
    return (
        f"the sites of model conserve {broken}, but {name} does not: it {' and '.join(causes)}. "
        f"If that is intended, build the model with {' and '.join(options)}"
    )


def _on_sites(
    model: Any, name: str, state: GaussianMPS, condition: StoppingCondition, canonicalize: bool
) -> tuple[MPS, Report]:
    sites = model.lat.mps_sites()
    first = sites[0]
    for site in sites:
        if site is not first and (site.leg != first.leg or site.state_labels != first.state_labels):
            raise ValueError("the sites of model differ in their charges; give them all the same")
    states = {label: {pattern: 1.0} for label, pattern in (occupations(first) or {}).items()}
    try:
        scheme = Scheme(states, [first], state.mode_charges[0], state.moduli, [])
    except BrokenCharge as broken:
        raise ValueError(_broken_charge_message(name, str(broken), modes_per_site(model))) from None
    chain, report = truncated_chain(state, condition, canonicalize, scheme.patterns)
    chain = scheme.apply(chain, scheme.centring(chain) if chain.infinite else 0)
    return to_mps(chain, sites, model.lat.mps_unit_cell_width), report
