"""The fidelity and its error, from equally many samples of both states (bridge sampling).

With t = |ψ|² / (|φ|² + |ψ|²), and ψ scaled so that the mean of t is 1/2,

    ⟨φ|ψ⟩ = mean of 2 √(t (1 - t)) e^(i arg ψ/φ),

in which no sample can be large, even if one state lacks configurations of the other.
"""

from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.special


class Fidelity(NamedTuple):
    """``|<mps|exact>|**2`` between normalised states, and its standard error."""

    value: float
    error: float


def estimate(log_ratios: np.ndarray) -> Fidelity:
    """From log ψ/φ, by independent group. Each has as many samples of φ as of ψ."""
    groups = len(log_ratios)
    finite = log_ratios.real[np.isfinite(log_ratios.real)]
    # Beyond this, a sample belongs to one state alone.
    sizes = np.clip(2 * log_ratios.real, 2 * finite.min() - 100, 2 * finite.max() + 100)
    phases = np.exp(1j * log_ratios.imag)

    def of(kept: np.ndarray) -> float:
        own = sizes[kept]
        scale = scipy.optimize.brentq(
            lambda log: scipy.special.expit(own - log).mean() - 0.5, own.min() - 1, own.max() + 1
        )
        t, rest = scipy.special.expit(own - scale), scipy.special.expit(scale - own)
        return float(abs(np.mean(np.sqrt(t * rest) * phases[kept])) ** 2 / t.mean() / rest.mean())

    jackknife = (groups - 1) * np.var([of(np.arange(groups) != each) for each in range(groups)])
    # Configurations too rare to have been drawn could still weigh about one sample.
    unseen = 2 / log_ratios.size
    return Fidelity(min(1.0, of(np.arange(groups))), float(np.sqrt(jackknife + unseen**2)))
