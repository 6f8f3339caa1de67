"""What a projection lost, for the user and for the log."""

import logging
from dataclasses import dataclass

import numpy as np

from .._fock.expand import warn_if_heavy
from .._runtime.messages import logger
from .._tenpy.gauge import iMPSError


@dataclass(frozen=True, eq=False)
class ProjectionReport:
    """What the two truncations of a projection lost, as returned with ``return_report=True``.

    Both arrays have an entry for each of the L + 1 cuts. Their sums estimate the infidelity, but
    do not bound it, since a projection can magnify what was left out before it.

    Attributes
    ----------
    parton_chi
        The largest number of parton states that a bond used.
    parton_discarded_weight
        The share of the surviving parton weight that lies in the states left out. With a
        long-range Jastrow factor, a finite state is also compared with exact amplitudes, and any
        further error is counted here.
    compression_discarded_weight
        The weight of the projected state that the compression dropped. Zero without `parton_chi`.
    imps_error
        For an infinite state, how well the ends of the partons' unit cell fit together, which
        shows what a finite `length` costs. None for a finite state.
    """

    parton_chi: int
    parton_discarded_weight: np.ndarray
    compression_discarded_weight: np.ndarray
    imps_error: iMPSError | None = None


def announce(report: ProjectionReport, is_compressed: bool) -> None:
    """Log the report, and warn if much was lost."""
    partons, compression = report.parton_discarded_weight, report.compression_discarded_weight
    if logger.isEnabledFor(logging.INFO):
        logger.info("up to %d parton states per bond", report.parton_chi)
        for bond, weights in enumerate(zip(partons, compression)):
            logger.info(
                "bond %d: discarded weight %.3e of partons, %.3e in compression", bond, *weights
            )
    limit = "parton_chi" if is_compressed and partons.sum() > compression.sum() else "chi_max"
    warn_if_heavy(partons.sum() + compression.sum(), canonical=True, limit=limit)
