"""Logging and warnings."""

import inspect
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger("fermimps")
held_warnings: ContextVar[list[str] | None] = ContextVar("held_warnings", default=None)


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
    if (held := held_warnings.get()) is not None:
        held.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == "fermimps":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


@contextmanager
def holding_warnings() -> Iterator[list[str]]:
    """Collect the messages of `warn` instead of issuing them, for a result that may be dropped."""
    held: list[str] = []
    token = held_warnings.set(held)
    try:
        yield held
    finally:
        held_warnings.reset(token)
