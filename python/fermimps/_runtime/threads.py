"""How many threads run, and keeping BLAS out of their way."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import scipy.linalg  # noqa: F401  (loads the BLAS libraries of NumPy and SciPy)
from threadpoolctl import ThreadpoolController

from .._arguments import integer

_BLAS = ThreadpoolController().select(user_api="blas")

_requested: int | None = None
# One per process, since a forked child may inherit its parent's while that is held.
_blas_locks: dict[int, threading.Lock] = {}


def set_num_threads(n: int | None) -> None:
    """Set the number of threads of all later conversions. Results do not depend on it.

    Parameters
    ----------
    n
        At least 1. None restores the default: ``RAYON_NUM_THREADS``, else ``OMP_NUM_THREADS``,
        else the number of CPUs that the process may use.
    """
    global _requested
    _requested = None if n is None else integer("n", n, 1, 4096)


def num_threads() -> int:
    if _requested is not None:
        return _requested
    for variable in ("RAYON_NUM_THREADS", "OMP_NUM_THREADS"):
        value = os.environ.get(variable, "").split(",")[0].strip()
        if value.isdecimal() and int(value) > 0:
            return int(value)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def serial_blas() -> Iterator[None]:
    """BLAS's thread count is global, so of several concurrent calls only the first sets it."""
    lock = _blas_locks.setdefault(os.getpid(), threading.Lock())
    if not lock.acquire(blocking=False):
        yield
        return
    try:
        with _BLAS.limit(limits=1):
            yield
    finally:
        lock.release()
