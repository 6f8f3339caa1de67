"""Time one call in this fresh process, and print the figures as JSON for `timing.measure`."""

import importlib
import json
import resource
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from tenpy.networks.mps import MPS

import projection_rows
import rows


def peak_bytes() -> int:
    """Return the most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():
        # Linux's ru_maxrss starts at the parent's size.
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def timed(
    function: Callable[..., Any], times: list[float], clock: Callable[[], float] = time.perf_counter
) -> Callable[..., Any]:
    """Wrap a function so that it appends the duration of each call to `times`."""

    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        start = clock()
        returned = function(*arguments, **keywords)
        times.append(clock() - start)
        return returned

    return wrapper


def entries(mps: MPS) -> int:
    """Return the number of tensor entries that the MPS stores."""
    return sum(int(mps.get_B(site, None).size) for site in range(mps.L))


def count_partons(package: ModuleType, sizes: list[int]) -> None:
    """Record the bytes of a parton MPS that the row builds and then passes in."""
    project = package.gutzwiller.abrikosov_ph

    def wrapper(partons: MPS) -> MPS:
        sizes.append(entries(partons) * partons.dtype.itemsize)
        return project(partons)

    package.gutzwiller.abrikosov_ph = wrapper


def time_products(package: ModuleType, times: list[float]) -> None:
    """Record the processor time of every large matrix product, triangular ones included."""
    lapack = package._linalg.lapack
    any_call, product_call = lapack._call, timed(lapack._call, times, time.thread_time)
    np.matmul = timed(np.matmul, times, time.thread_time)
    lapack._call = lambda name, *rest: (product_call if name in ("syrk", "trsm") else any_call)(
        name, *rest
    )


def main(mode: str, row: str, package_name: str, inputs_path: str, task: str) -> dict[str, float]:
    """Run a row once and return its figures.

    `task` is "time", "accuracy", "products", or a number of bytes to fill as the floor. Or it is
    "warm", which times a second call: a virtual machine may be slow to supply fresh memory.
    """
    times: list[float] = []
    if task.isdecimal():
        timed(np.ones, times)(int(task) // 8)
        return {"seconds": times[0]}
    warnings.simplefilter("ignore")
    case = projection_rows.case(row) if mode == "PROJECTION" else getattr(rows, mode)[row]
    inputs = dict(np.load(inputs_path))
    package = importlib.import_module(package_name)
    if task == "warm":
        case.call(package, inputs)
    kernel_times: list[float] = []
    input_sizes = [array.nbytes for array in inputs.values()]
    if package_name == "fermimps":
        count_partons(package, input_sizes)
        for name in ("fill_real", "fill_complex"):
            setattr(package._core, name, timed(getattr(package._core, name), kernel_times))
    product_times: list[float] = []
    if task == "products":
        time_products(package, product_times)

    mps = timed(case.call, times)(package, inputs)
    figures = {
        "seconds": times[0],
        "kernel_seconds": sum(kernel_times),
        "product_seconds": sum(product_times),
        "bond_dimension": max(mps.chi),
        "peak_bytes": peak_bytes(),
        "input_bytes": sum(input_sizes),
        "result_bytes": entries(mps) * mps.dtype.itemsize,
        "entries": entries(mps),
    }
    if task == "accuracy" and case.accuracy:
        figures["accuracy"] = float(case.accuracy(mps, inputs))
    return figures


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
