"""Gaussian states on the sites of a TeNPy model, with that model's charges."""

from typing import Any

import numpy as np
from tenpy.networks.mps import MPS

from .. import _tolerances as tol
from .._arguments import integer
from .._convert.finite import truncated_chain
from .._convert.infinite import bloch_state
from .._fock.expand import Report
from .._fock.truncation import StoppingCondition, resolution
from .._gaussian import bands, checks, flavour_order, half_space, nambu, species
from .._gaussian.state import GaussianMPS, finite_state
from .._projection.site_map import BrokenCharge, SiteMap
from .._runtime.messages import warn
from .._tenpy.assembly import to_mps
from . import model_state
from .flavours import Flavours
from .terms import QuadraticModel, modes_per_site, read_model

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
    flavours, length, is_nambu = Flavours(model), model.lat.N_sites, basis is not None
    if basis and filling is not None:
        raise ValueError(
            "filling has no meaning for a model with pairing; set its chemical potential"
        )
    if parity is not None and not (basis and model.lat.bc_MPS == "finite"):
        raise ValueError("parity only applies to a finite model with pairing; leave it out")
    if filling is not None:
        per_cell = " per MPS unit cell" if model.lat.bc_MPS == "infinite" else ""
        modes = modes_per_site(model) * length
        filling = integer(f"filling, the number of particles{per_cell},", filling, 0, modes)
    top = _above_fermi_level(blocks, filling)
    blocks = {
        d: flavours.padded(block, is_nambu, (0, 0) if d else (top, -top))
        for d, block in blocks.items()
    }
    if model.lat.bc_MPS == "infinite":
        correlations = bands.ground_state("model", blocks, filling, basis)
        state = _bloch_state(half_space.split(correlations, flavours.count, is_nambu), flavours)
        return _on_sites(model, flavours, "its ground state", state, condition, canonicalize)
    C = model_state.ground_state(blocks[0], flavours.count, is_nambu, filling, parity)
    C = C[flavours.own(is_nambu)]
    return gaussian_state(model, "its ground state", C, basis, condition, canonicalize)


def _bloch_state(parts: list[half_space.BlochSpecies], flavours: Flavours) -> GaussianMPS:
    """Topological species are joined, unless the sites conserve their separate parities."""
    length = len(flavours.sites)
    state, _ = bloch_state(half_space.open_cells(parts), length, separate=False)
    if len(state.moduli) == len(parts) or _keeps_charges(flavours, state):
        return state
    state, _ = bloch_state(
        half_space.open_cells(parts, join_topological=False), length, separate=False
    )
    if _keeps_charges(flavours, state):
        warn(
            "the sites of model conserve the parities of several topological chains separately, "
            "which makes the MPS a cat state with too much entanglement; conserve only the total "
            "parity"
        )
    return state


def _site_map(flavours: Flavours, state: GaussianMPS) -> SiteMap:
    states = {label: {pattern: 1.0} for label, pattern in flavours.states.items()}
    return SiteMap(states, [flavours.site], state.mode_charges[0], state.moduli, [])


def _keeps_charges(flavours: Flavours, state: GaussianMPS) -> bool:
    try:
        _site_map(flavours, state)
    except BrokenCharge:
        return False
    return True


def _above_fermi_level(blocks: dict[int, np.ndarray], filling: int | None) -> float:
    """A potential that keeps spare modes empty, without being as large as a blocked site's."""
    sizes = np.sum([np.abs(block) + np.abs(block.T) for block in blocks.values()], axis=(0, 1))
    # By Gershgorin and interlacing, the n-th level lies below the n-th smallest of these sums.
    sizes = np.sort(sizes)[min(filling or 0, len(sizes) - 1) :]
    return 4 * float(sizes[sizes > 0][0]) if sizes.any() else 1.0


def gaussian_state(
    model: Any,
    name: str,
    C: Any,
    basis: str | None,
    condition: StoppingCondition,
    canonicalize: bool,
    is_input: bool = False,
) -> tuple[MPS, Report]:
    """`is_input` is for a matrix that a user has ordered, perhaps wrongly."""
    flavours, is_nambu = Flavours(model), basis is not None
    matrix = checks.square(name, C, is_nambu)
    _require_size(name, len(matrix), model.lat.N_sites, modes_per_site(model), is_nambu)
    given, noise = species.correlations(name, matrix, basis)
    matrix = flavours.padded(given, is_nambu, (0, 1))
    kinds = species.kinds(matrix, flavours.count, is_nambu, max(noise, tol.CONSERVED))
    parts = species.split(matrix, noise, flavours.count, is_nambu, kinds)
    state = finite_state(parts, resolution(condition), separate=False)
    spins, advice = flavours.count if is_input and flavours.alternate else 1, ""
    if flavour_order.may_list_by_flavour(given, spins, is_nambu):
        advice = flavour_order.reordering_advice(name, spins, is_nambu)
    result = _on_sites(model, flavours, name, state, condition, canonicalize, advice)
    flavour_order.warn_if_listed_by_flavour(name, given, spins, is_nambu)
    return result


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
    model: Any,
    flavours: Flavours,
    name: str,
    state: GaussianMPS,
    condition: StoppingCondition,
    canonicalize: bool,
    reordering: str = "",
) -> tuple[MPS, Report]:
    try:
        site_map = _site_map(flavours, state)
    except BrokenCharge as broken:
        message = _broken_charge_message(name, str(broken), flavours.count)
        if reordering and str(broken) != "N":
            message = f"{reordering}. As it stands, {message}"
        raise ValueError(message) from None
    chain, report = truncated_chain(state, condition, canonicalize, site_map.occupations)
    chain = site_map.apply(chain, site_map.centring(chain) if chain.infinite else 0)
    flavours.restore(chain)
    return to_mps(chain, flavours.sites, model.lat.mps_unit_cell_width), report
