"""Time fermimps beside TeMFpy, each call in a fresh process. Run nothing else meanwhile."""

import argparse
import json
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import report
import rows
from timing import measure, python_with, require_peer


@contextmanager
def stored_inputs(mode: str, row: str) -> Iterator[str]:
    """Yield the path of a temporary file that holds the row's input arrays."""
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "inputs.npz")
        np.savez(path, **getattr(rows, mode)[row].inputs())
        yield path


@cache
def run_peer(mode: str, row: str) -> dict[str, float]:
    """Time TeMFpy on a row, with the better of one and two BLAS threads."""
    with stored_inputs(mode, row) as path:
        runs = [
            measure([mode, row, "temfpy", path], task, OMP_NUM_THREADS=n, OPENBLAS_NUM_THREADS=n)
            for n, task in ((1, "time"), (2, "accuracy"))
        ]
    return runs[1] | min(runs, key=lambda run: run["seconds"])


def run_row(mode: str, row: str, with_peer: bool, commit: str | None) -> dict[str, Any]:
    """Time a row with the installed package, and on request with TeMFpy and another commit."""
    case = getattr(rows, mode)[row]
    with stored_inputs(mode, row) as path:
        arguments = [mode, row, "fermimps", path]
        current = measure(arguments, "accuracy")
        runs: dict[str, Any] = {"current": current, "measure": case.measure}
        runs["floor"] = measure(arguments, str(current["result_bytes"]))
        if row == "cylinder":
            runs["by_threads"] = [measure(arguments, "warm", RAYON_NUM_THREADS=n) for n in (1, 2)]
        if commit:
            runs["commit"] = measure(arguments, python=python_with(commit))
    if with_peer and case.accuracy:
        runs["peer"] = run_peer(mode, case.peer_row or row)
    return runs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"by default all of: {'; '.join(rows.FULL)}")
    parser.add_argument("--quick", action="store_true", help="smaller workloads, in a few minutes")
    parser.add_argument("--no-peer", action="store_true", help="leave TeMFpy out")
    parser.add_argument("--commit", help="also time this commit, branch or tag")
    parser.add_argument("--output", type=Path, default=Path("results"), help="for data and chart")
    options = parser.parse_args()
    mode = "QUICK" if options.quick else "FULL"
    if unknown := set(options.rows) - set(getattr(rows, mode)):
        parser.error(f"unknown rows {sorted(unknown)}; choose from {list(getattr(rows, mode))}")
    if not options.no_peer:
        require_peer(parser)

    options.output.mkdir(parents=True, exist_ok=True)
    results = {}
    for row in options.rows or getattr(rows, mode):
        print(f"{row} ...", file=sys.stderr, flush=True)
        results[row] = run_row(mode, row, not options.no_peer, options.commit)
        (options.output / "benchmarks.json").write_text(json.dumps(results, indent=1))
    print(report.tables(results))
    if any("peer" in runs for runs in results.values()):
        report.chart(results, options.output / "benchmarks.png")


if __name__ == "__main__":
    main()
