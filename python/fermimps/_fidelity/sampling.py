"""Drawing configurations from an MPS φ and from the exact state ψ.

Those of φ are independent. Those of ψ come from Metropolis chains, which alternate between local
moves and jumps to a sample of φ.
"""

from typing import Any

import numpy as np
from tenpy.networks.mps import MPS

from .._arguments import integer
from .._projection.partons import checked_species
from .._projection.projector import Projector, require_projector, terms_of
from .._runtime.messages import warn
from .._runtime.progress import stage
from .._tenpy.checks import require_mps
from .estimate import Fidelity, disagreement, estimate
from .exact_state import ExactState
from .local_moves import LocalMoves
from .mps_amplitudes import MPSAmplitudes, state_indices

_CHAINS = 50
_FEWEST_SAMPLES = 1000
# Rounds before the first sample. Each has local moves once, and once more for so many sites.
_WARM_UP, _SITES_PER_REPEAT = 8, 30
_MIXED_BELOW = 2.0
# A site that all chains together change less often is stuck.
_FEWEST_CHANGES = 5
# A configuration next to one that is this much heavier is taken for a node.
_NODE = 1e6
_MOST_TERMS = 200_000
_SINGLE_PRECISION = 1e-6


def fidelity(
    mps: MPS,
    partons: Any,
    projector: Projector,
    basis: str | None,
    jastrow: Any,
    charges: Any,
    samples: Any,
    seed: Any,
) -> Fidelity:
    """`gutzwiller.fidelity`"""
    require_mps("mps", mps, ("finite",))
    rounds = -(-integer("samples", samples, _FEWEST_SAMPLES) // (2 * _CHAINS))
    random = np.random.default_rng(integer("seed", seed, 0))
    species = checked_species(partons, require_projector(projector).flavours, basis)
    if species[0].length != mps.L:
        raise ValueError(
            f"partons has {species[0].length} sites with {projector.flavours} flavours each, but "
            f"mps has {mps.L}; check both, and pass basis only with Nambu matrices"
        )
    indices = state_indices(mps, projector.site, terms_of(projector)[0])
    exact = ExactState(species, projector, jastrow, charges)
    if not exact.has_one_term_each and len(exact.term_states) ** mps.L > _MOST_TERMS:
        raise ValueError(
            "projector has labels that are sums of several occupations, so one amplitude is a sum "
            f"of exponentially many determinants; that allows only {_MOST_TERMS} terms in all, so "
            "use fewer sites, or compare with partons_to_MPS at a larger chi_max"
        )
    exact.rescaling.warn_if_imprecise()
    given = MPSAmplitudes(mps, indices)
    if exact.has_one_term_each:
        return _sampled(exact, given, rounds, random)
    configurations, amplitudes = exact.whole_vector()
    overlap = np.vdot(np.exp(given.logarithms(configurations)), amplitudes)
    return Fidelity(float(abs(overlap / np.linalg.norm(amplitudes)) ** 2), _SINGLE_PRECISION)


def _sampled(
    exact: ExactState, given: MPSAmplitudes, rounds: int, random: np.random.Generator
) -> Fidelity:
    jumps, jump_ratios = _from_mps(exact, given, _WARM_UP + rounds, random)
    if not np.isfinite(jump_ratios.real).any():
        return Fidelity(0.0, 1 / jump_ratios.size)
    moves = LocalMoves(exact)
    terms = _starts(exact, moves, jumps, jump_ratios, random)
    found, weights = [], []
    with stage("samples", len(jumps)) as report:
        for done, (jump, jump_ratio) in enumerate(zip(jumps, jump_ratios)):
            for _ in range(1 + (done < _WARM_UP) * (exact.sites // _SITES_PER_REPEAT)):
                moves.advance(terms, random)
            own = exact.logarithms(terms)
            ratio = _log_ratios(own, given.logarithms(exact.term_states[terms]))
            if done >= _WARM_UP:
                found.append(ratio)
                weights.append(own.real)
            else:
                moves.changes[:] = 0
            # After the sample is taken, so that local moves lie between it and one of φ.
            jumping = 2 * jump_ratio.real > 2 * ratio.real + np.log1p(-random.random(_CHAINS))
            terms[jumping] = jump[jumping]
            report(done + 1)
    from_exact = np.array(found).T
    is_stuck = bool((exact.fluctuates & (moves.changes < _FEWEST_CHANGES)).any())
    _warn_unless_mixed(is_stuck, from_exact.real, np.array(weights).T)
    return estimate(np.hstack((jump_ratios[_WARM_UP:].T, from_exact)))


def _from_mps(
    exact: ExactState, given: MPSAmplitudes, rounds: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Terms and their log ψ/φ, by round and chain."""
    terms, ratios = [], []
    with stage("samples of mps", rounds) as report:
        for done in range(0, rounds, 10):
            configurations, logs = given.samples(min(10, rounds - done) * _CHAINS, random)
            terms.append(exact.terms(configurations))
            ratios.append(_log_ratios(exact.logarithms(terms[-1]), logs))
            report(done)
    return np.vstack(terms).reshape(rounds, _CHAINS, -1), np.hstack(ratios).reshape(rounds, -1)


def _log_ratios(exact: np.ndarray, given: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.where(exact.real > -np.inf, exact - given, -np.inf)


def _starts(
    exact: ExactState,
    moves: LocalMoves,
    terms: np.ndarray,
    log_ratios: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """Samples of φ, reweighted to ψ. Half are shuffled, to show what φ may lack altogether."""
    weights = np.exp(2 * (log_ratios.real.ravel() - log_ratios.real.max()))
    starts = terms.reshape(len(weights), -1)[
        random.choice(len(weights), _CHAINS, p=weights / weights.sum())
    ]
    shuffled = random.permuted(starts[::2], axis=1)
    usable = np.isfinite(exact.logarithms(shuffled).real)
    usable &= np.abs(moves.ratios(shuffled, np.arange(exact.sites))).max(axis=(1, 2)) < _NODE
    starts[::2][usable] = shuffled[usable]
    return np.asarray(starts)


def _warn_unless_mixed(is_stuck: bool, log_ratios: np.ndarray, logs: np.ndarray) -> None:
    """By chain and round."""
    middle = np.median(np.clip(log_ratios, -1e100, 1e100))
    series = np.tanh(log_ratios - middle), np.clip(logs - np.median(logs), -50, 50)
    if max(map(disagreement, series)) > _MIXED_BELOW or is_stuck:
        warn(
            "the Metropolis chains of the exact state have not mixed, so the fidelity may be off "
            "by more than its error; take more samples. A state may never mix if it is "
            "nearly classical, or if only large clusters of sites can flip"
        )
