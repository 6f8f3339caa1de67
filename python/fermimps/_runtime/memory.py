"""The memory this process may still take."""

from collections.abc import Iterator

import psutil

_MEMBERSHIP = "/proc/self/cgroup"
_CGROUPS = "/sys/fs/cgroup"
# Per cgroup version: the folder, the limit, the usage, and the reclaimable part of the usage.
_VERSION_2 = ("", "memory.max", "memory.current", "inactive_file")
_VERSION_1 = ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
# Version 1 writes the absence of a limit as a huge one.
_NO_LIMIT = 1 << 62


def available_bytes() -> int:
    """The least of free memory, every enclosing cgroup's headroom, and ``ulimit -v``."""
    limits = [psutil.virtual_memory().available, *_cgroup_headrooms()]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - process.memory_info().vms)
    return max(0, min(limits))


def reserve(needed: int, what: str, remedy: str = "lower chi_max in trunc_par") -> int:
    """Raise MemoryError unless `needed` bytes fit, and return how many would be left."""
    available = available_bytes()
    if needed > available:
        raise MemoryError(
            f"{what} needs {needed / 1e9:.3g} GB, but only {available / 1e9:.3g} GB "
            f"are available; {remedy}"
        )
    return available - needed


def _cgroup_headrooms() -> Iterator[int]:
    for line in _read(_MEMBERSHIP).splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        root, limit_file, usage_file, reclaimable = _VERSION_1 if controllers else _VERSION_2
        parts = group.rstrip("/").split("/")
        for depth in range(len(parts)):
            folder = f"{_CGROUPS}/{root}{'/'.join(parts[: depth + 1])}"
            limit = _read(f"{folder}/{limit_file}")
            if limit.isdecimal() and int(limit) < _NO_LIMIT:
                words = _read(f"{folder}/memory.stat").split()
                cache = dict(zip(words[::2], words[1::2])).get(reclaimable, 0)
                yield int(limit) - int(_read(f"{folder}/{usage_file}") or 0) + int(cache)


def _read(path: str) -> str:
    try:
        with open(path, "rb", buffering=0) as file:
            return file.read().decode(errors="replace").strip()
    except OSError:
        return ""
