"""Sharing pieces of NumPy linear algebra, which release the GIL, between Python threads."""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TypeVar

from .threads import num_threads

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Below this many multiplications, waking a thread takes longer than the work.
_WORTH_SHARING = 4e6

_helper = threading.local()


@functools.lru_cache(maxsize=1)
def _pool(threads: int, pid: int) -> ThreadPoolExecutor:
    """Keyed by process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(threads - 1, "fermimps")


def checkpoint() -> None:
    """Stop a helper thread whose caller has failed or was interrupted."""
    abandoned = getattr(_helper, "abandoned", None)
    if abandoned and abandoned.is_set():
        raise CancelledError


def _assist(pending: list[Callable[[], None]], abandoned: threading.Event) -> None:
    _helper.abandoned = abandoned
    for work in pending[:]:
        work()


def parallel_map(
    function: Callable[[_Item], _Result], items: Sequence[_Item], costs: Sequence[float]
) -> list[_Result]:
    """The caller works too, on the most expensive items first, so calls may be nested."""
    threads = num_threads()
    if min(threads, len(items)) < 2 or sum(costs) - max(costs) < _WORTH_SHARING:
        return [function(item) for item in items]
    waiting = deque(sorted(range(len(items)), key=lambda index: -costs[index]))
    results: dict[int, _Result] = {}
    abandoned = threading.Event()

    def work() -> None:
        while not abandoned.is_set():
            try:
                index = waiting.popleft()
            except IndexError:
                return
            results[index] = function(items[index])

    # A cancelled request stays queued while the pool is busy, and must not keep the arrays alive.
    pending = [work]

    pool = _pool(threads, os.getpid())
    helpers = [
        pool.submit(_assist, pending, abandoned) for _ in range(min(threads, len(items)) - 1)
    ]
    try:
        work()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    finally:
        abandoned.set()
        pending.clear()
    return [results[index] for index in range(len(items))]
