"""Time projections, each in a fresh process. Run nothing else."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import projection_rows
from fermimps._runtime.threads import num_threads
from report import megabytes, table
from timing import measure, python_with, require_peer

Run = dict[str, float]

# A case is named workload:chi_max, or workload:chi_max:parton_chi.
ROWS = {
    "default kagome 4": "kagome 4:1000",
    "default kagome 6": "kagome 6:1000",
    "default square": "square 8:1000",
    "default twisted kagome": "twisted kagome:950:auto",
    "default chiral": "chiral:1000:auto",
    "default ring": "paired ring:200",
    "default Kitaev": "Kitaev:1024",
    "default Haldane-Shastry": "ring:200:auto",
    "default t-J 100": "t-J 100:100",
    "default t-J 1000": "t-J 1000:100",
    "kagome 4": "kagome 4:1000:15000",
    "square": "square 8:1000:90000",
    "ring": "ring:250:2300",
    "finite kagome": "finite kagome:850:3000",
    "kagome": "kagome:900:2700",
    "twisted kagome": "twisted kagome:950:2600",
    "chiral": "chiral:300:3000",
    "canonical": "canonical:1000",
    "ring, precise": "ring:700:45000",
    "wide kagome": "wide kagome:4000:25000",
    "chiral, reference": "chiral:2000:25000",
    "triangular": "triangular:500:2000",
    "triangular, field": "triangular, field:500:2000",
    "triangular, Jastrow": "triangular, Jastrow:500:2000",
}
# TeMFpy gets the same chi_max on these rows, and so many seconds to finish.
PEER_ROWS = {name for name in ROWS if name.startswith("default")} - {
    "default Kitaev",
    "default t-J 100",
    "default t-J 1000",
}
PEER_SECONDS = 300
# Each curve of the chart has a package, and the sizes at which that projects the ring.
CURVES = {
    'fermimps, parton_chi="auto"': ("fermimps", ["50:auto", "100:auto", "200:auto", "400:auto"]),
    "fermimps, uncompressed": ("fermimps", ["250", "500", "1000", "2000"]),
    "TeMFpy 0.3.3": ("temfpy", ["250", "500", "1000"]),
}


class Runs:
    """Each call is measured once, and written to a file as soon as it is known."""

    def __init__(self, path: Path) -> None:
        self._path, self._known = path, {}

    def get(
        self, case: str, task: str = "accuracy", package: str = "fermimps", commit: str = ""
    ) -> Run:
        """Return the figures of a case, for the installed package unless a commit is named."""
        if (key := f"{commit or package} {case} {task}") not in self._known:
            print(f"{key} ...", file=sys.stderr, flush=True)
            with tempfile.TemporaryDirectory() as folder:
                path = os.path.join(folder, "inputs.npz")
                np.savez(path, **projection_rows.case(case).inputs())
                python = python_with(commit) if commit else sys.executable
                timeout = PEER_SECONDS if package == "temfpy" else None
                arguments = ["PROJECTION", case, package, path]
                self._known[key] = measure(arguments, task, python, timeout)
            self._path.write_text(json.dumps(self._known, indent=1))
        return self._known[key]


def accuracy(run: Run) -> str:
    """Format an energy, which is negative, or an error."""
    return format(run["accuracy"], ".6f" if run["accuracy"] < 0 else ".2e")


def peer_cell(case: str, runs: Runs) -> str:
    """Return TeMFpy's time and accuracy, or why there are none."""
    try:
        run = runs.get(case, package="temfpy")
    except subprocess.TimeoutExpired:
        return f"over {PEER_SECONDS} s"
    except subprocess.CalledProcessError:
        return "fails"
    return f"{run['seconds']:.3g} s, {accuracy(run)}"


def line(name: str, runs: Runs, commit: str | None, with_peer: bool) -> list[str]:
    """Return the cells of a row, with the figures of `commit` after each slash."""
    case = ROWS[name]
    compared = [runs.get(case), runs.get(case, commit=commit)] if commit else [runs.get(case)]
    products = runs.get(case, "products")["product_seconds"]
    return [
        name,
        " of ".join(case.split(":")[1:]),
        " / ".join(f"{run['seconds']:.3g}" for run in compared),
        f"**{compared[1]['seconds'] / compared[0]['seconds']:.1f}×**" if commit else "",
        f"{products / num_threads():.2g}",
        " / ".join(megabytes(run["peak_bytes"]) for run in compared),
        f"{projection_rows.case(case).measure} {' / '.join(map(accuracy, compared))}",
        peer_cell(case, runs) if with_peer and name in PEER_ROWS else "",
    ]


def chart(runs: Runs, path: Path) -> None:
    """Draw the ring's energy error against time, and against bond dimension."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.4), layout="constrained")
    by_time, by_size = figure.subplots(1, 2, sharey=True)
    for (label, (package, sizes)), marker in zip(CURVES.items(), "os^"):
        points = [runs.get(f"ring:{size}", package=package) for size in sizes]
        errors = [point["accuracy"] for point in points]
        for axes, key in ((by_time, "seconds"), (by_size, "bond_dimension")):
            axes.loglog([point[key] for point in points], errors, marker=marker, label=label)
    by_time.set(xlabel="time (s)", ylabel="energy error")
    by_size.set(xlabel="bond dimension of the result")
    by_size.set_xticks(ticks := [50, 100, 200, 400, 800], map(str, ticks))
    by_size.set_xticks([], minor=True)
    figure.legend(
        *by_time.get_legend_handles_labels(),
        loc="outside upper center",
        ncols=len(CURVES),
        fontsize=8,
        frameon=False,
    )
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = [*ROWS, "chart"]
    parser.add_argument("rows", nargs="*", help=f"by default all of: {'; '.join(names)}")
    parser.add_argument("--output", type=Path, default=Path("results"), help="for data and chart")
    parser.add_argument("--commit", help="also time the rows with this commit, branch or tag")
    parser.add_argument("--no-peer", action="store_true", help="leave TeMFpy and the chart out")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(names):
        parser.error(f"unknown rows {sorted(unknown)}; choose from {names}")
    with_peer = not options.no_peer
    if with_peer:
        require_peer(parser)
    options.output.mkdir(parents=True, exist_ok=True)
    runs, wanted = Runs(options.output / "projection.json"), options.rows or names
    header = ["Row", "States", "Time (s)", "Ratio", "Floor (s)", "Peak MB", "Accuracy", "TeMFpy"]
    lines = [line(name, runs, options.commit, with_peer) for name in ROWS if name in wanted]
    print(table(header, lines), flush=True)
    if with_peer and "chart" in wanted:
        chart(runs, options.output / "projection.png")


if __name__ == "__main__":
    main()
