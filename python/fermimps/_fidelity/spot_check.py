"""A quick infidelity, from samples of the MPS φ alone.

With r = ψ/φ scaled to a mean of 1, a small infidelity is the mean of |r - 1|². That sees errors
which are spread over many configurations, but not configurations that φ lacks.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from tenpy.networks.mps import MPS

from .._projection.from_gaussian import Request
from .._projection.partons import checked_species
from .exact_state import ExactState
from .mps_amplitudes import MPSAmplitudes, state_indices

_SAMPLES = 2000


def against(
    partons: Any, basis: str | None, request: Request, charges: Any
) -> Callable[[MPS], float]:
    """The infidelity of an MPS with this state, or 0 if its amplitudes are out of reach."""
    projector = request.projector

    @cache
    def exact_state() -> ExactState:
        species = checked_species(partons, projector.flavours, basis)
        return ExactState(species, projector, request.jastrow, charges)

    def infidelity(mps: MPS) -> float:
        if not (exact := exact_state()).has_one_term_each:
            return 0.0
        given = MPSAmplitudes(mps, state_indices(mps, projector.site, exact.term_states))
        configurations, logs = given.samples(_SAMPLES, np.random.default_rng(0))
        possible = np.isfinite(logs.real)
        return _scatter(exact.logarithms(exact.terms(configurations[possible])) - logs[possible])

    return infidelity


def _scatter(log_ratios: np.ndarray) -> float:
    """Near a node of φ, r is huge. So each sample has a limit, and the worst is left out."""
    sizes = np.maximum(log_ratios.real, -1e100)
    sizes, phases = np.exp(np.clip(sizes - np.median(sizes), -50, 50)), np.exp(1j * log_ratios.imag)
    ratios, centre = sizes * phases, np.mean(np.minimum(sizes, 2) * phases)
    deviations = np.sort(2 * abs(ratios - centre) ** 2 / (abs(centre) ** 2 + sizes**2))
    return min(1.0, float(deviations[:-1].mean()))
