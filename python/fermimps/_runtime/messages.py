"""Logging and warnings."""

import inspect
import logging
import warnings

logger = logging.getLogger("fermimps")


def setup_logging(level: int | str = logging.INFO) -> None:
    """Print each bond's dimension and discarded weight to standard error.

    Parameters
    ----------
    level
        A level of the `logging` module, set on the logger ``"fermimps"``.
    """
    logger.setLevel(level)
    if not logger.hasHandlers():
        logging.basicConfig()


def warn(message: str) -> None:
    """Issue a UserWarning that points at the caller's line, however deep it arises."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == "fermimps":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
