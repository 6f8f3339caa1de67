"""How many threads run, and keeping BLAS out of their way."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import scipy.linalg  # noqa: F401  (loads the BLAS libraries of NumPy and SciPy)
from threadpoolctl import ThreadpoolController

from .._arguments import integer

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Below this many multiplications, starting threads takes longer than the work.
_WORTH_SHARING = 4e6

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


def parallel_map(
    function: Callable[[_Item], _Result], items: Sequence[_Item], costs: Sequence[float]
) -> list[_Result]:
    """Map over independent pieces of linear algebra, the most expensive first."""
    threads = min(num_threads(), len(items))
    if threads < 2 or sum(costs) - max(costs) < _WORTH_SHARING:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(threads)
    try:
        order = sorted(range(len(items)), key=lambda index: -costs[index])
        futures = {index: pool.submit(function, items[index]) for index in order}
        return [futures[index].result() for index in range(len(items))]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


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
