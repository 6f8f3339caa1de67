"""The memory this process may still take."""

import math
import os
import sys

import psutil

from .._arguments import tolerance
from . import cgroups

_MEMBERSHIP = "/proc/self/cgroup"
_CGROUPS = "/sys/fs/cgroup"
_VARIABLE = "FERMIMPS_MEMORY_LIMIT"
# A smaller limit was meant in gigabytes or megabytes.
_SMALLEST_LIMIT = 1e6

_requested: int | None = None


def set_memory_limit(n_bytes: float | None) -> None:
    """Set how much memory this process may hold in all, for all later conversions.

    A step raises `MemoryError` if its arrays, added to the resident memory of the process, would
    exceed the limit. The limit replaces the free memory and the cgroup limits that are otherwise
    detected, so it may be higher than those. ``ulimit -v`` still applies. Only large arrays are
    checked, so leave a margin below what would get the job killed.

    Parameters
    ----------
    n_bytes
        In bytes, such as ``16e9``. None restores the default: the environment variable
        ``FERMIMPS_MEMORY_LIMIT``, also in bytes, or else detection.
    """
    global _requested
    _requested = None if n_bytes is None else _checked_limit("n_bytes", n_bytes)


def available_bytes() -> int:
    """What is left of the user's limit, or else of the machine and the job, within `ulimit -v`."""
    limit, process = _user_limit(), psutil.Process()
    if limit is None:
        headrooms = [psutil.virtual_memory().available, *cgroups.headrooms(_MEMBERSHIP, _CGROUPS)]
    else:
        headrooms = [limit - process.memory_info().rss]
    if hasattr(psutil, "RLIMIT_AS"):
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            headrooms.append(address_space - process.memory_info().vms)
    return max(0, min(headrooms))


def reserve(needed: int, what: str, remedy: str = "lower chi_max in trunc_par") -> int:
    """Raise MemoryError unless `needed` bytes fit, and return how many would be left.

    Nothing is set aside. The message reads "`what` needs ... GB, but ...; `remedy`".
    """
    available = available_bytes()
    if needed > available:
        limit = _user_limit()
        if limit is None:
            override = "If the process may take more, say so with fermimps.set_memory_limit"
        else:
            override = f"set_memory_limit or {_VARIABLE} allows {limit / 1e9:.3g} GB in all"
        raise MemoryError(
            f"{what} needs {needed / 1e9:.3g} GB, but only {available / 1e9:.3g} GB "
            f"are available; {remedy}. {override}"
        )
    return available - needed


def _user_limit() -> int | None:
    text = os.environ.get(_VARIABLE, "").strip()
    if _requested is not None or not text:
        return _requested
    try:
        n_bytes = float(text)
    except ValueError:
        raise ValueError(
            f"{_VARIABLE} = {text!r} is not a number; give it in bytes, such as 16e9, or unset it"
        ) from None
    return _checked_limit(_VARIABLE, n_bytes)


def _checked_limit(name: str, n_bytes: float) -> int:
    if not _SMALLEST_LIMIT <= tolerance(name, n_bytes) < math.inf:
        raise ValueError(
            f"{name} = {n_bytes!r} is not a usable memory limit; give a finite number of bytes, "
            "such as 16e9 for 16 GB"
        )
    return min(int(n_bytes), sys.maxsize)
