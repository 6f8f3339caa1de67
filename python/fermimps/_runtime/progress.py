"""The scope of one conversion, and its progress bar."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

from .._arguments import flags
from .parallel import checkpoint
from .threads import serial_blas

_PATIENCE_SECONDS = 1.0

# When bars start to show, on the monotonic clock; None for never.
_visible_from: ContextVar[float | None] = ContextVar("visible_from", default=None)


@contextmanager
def conversion(progress: bool | None) -> Iterator[None]:
    """Run with single-threaded BLAS, and with the bars that `progress` asks for."""
    if progress is None:
        watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
        start = time.monotonic() + _PATIENCE_SECONDS if watched else None
    else:
        flags(progress=progress)
        start = time.monotonic() if progress else None
    token = _visible_from.set(start)
    try:
        with serial_blas():
            yield
    finally:
        _visible_from.reset(token)


@contextmanager
def stage(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the number of steps done so far."""
    start = _visible_from.get()
    bar = None
    with ExitStack() as stack:

        def report(done: int) -> None:
            nonlocal bar
            checkpoint()
            if start is None or time.monotonic() < start:
                return
            if bar is None:
                from tqdm import tqdm

                bar = stack.enter_context(tqdm(desc=label, total=total, initial=done, leave=False))
            bar.update(done - bar.n)

        report(0)
        yield report
