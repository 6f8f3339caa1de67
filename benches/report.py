"""Show benchmark results as Markdown tables and a chart."""

from pathlib import Path
from typing import Any

Results = dict[str, dict[str, Any]]


def table(header: list[str], rows: list[list[str]]) -> str:
    """Return a Markdown table, or nothing if there are no rows."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) if rows else ""


def megabytes(count: float) -> str:
    return f"{count / 1e6:.0f}"


def ratio(runs: dict[str, Any]) -> float:
    """Return TeMFpy's time over ours."""
    return runs["peer"]["seconds"] / runs["current"]["seconds"]


def against_peer(row: str, runs: dict[str, Any]) -> list[str]:
    """Return the cells that compare a row's time, memory and accuracy with TeMFpy's."""
    current, peer = runs["current"], runs["peer"]
    style = ".5f" if current["accuracy"] < 0 else ".2e"
    return [
        row,
        f"{current['seconds']:.3g}",
        f"{peer['seconds']:.3g}",
        f"**{ratio(runs):.0f}×**",
        f"{megabytes(current['peak_bytes'])} / {megabytes(peer['peak_bytes'])}",
        f"{runs['measure']} {current['accuracy']:{style}} / {peer['accuracy']:{style}}",
    ]


def against_floor(row: str, runs: dict[str, Any]) -> list[str]:
    """Return the cells that compare a row's time per entry with that of filling a fresh array."""
    current = runs["current"]
    per_entry = [current["seconds"], current["kernel_seconds"], runs["floor"]["seconds"]]
    return [
        row,
        f"{current['seconds']:.3g}",
        *(f"{1e9 * seconds / current['entries']:.1f}" for seconds in per_entry),
        *map(megabytes, (current["input_bytes"], current["result_bytes"], current["peak_bytes"])),
    ]


def tables(results: Results) -> str:
    """Return every table and scaling figure for which there are results."""
    parts = [
        table(
            [
                "Row",
                "fermimps (s)",
                "TeMFpy (s)",
                "Ratio",
                "Peak MB, both",
                "Accuracy, both",
            ],
            [against_peer(row, runs) for row, runs in results.items() if "peer" in runs],
        ),
        table(
            [
                "Row",
                "Time (s)",
                "ns per entry",
                "in the kernel",
                "floor",
                "Input MB",
                "Result MB",
                "Peak MB",
            ],
            [against_floor(row, runs) for row, runs in results.items()],
        ),
    ]
    seconds = {
        row: (runs["current"]["seconds"], runs["commit"]["seconds"])
        for row, runs in results.items()
        if "commit" in runs
    }
    rows = [[row, f"{a:.3g}", f"{b:.3g}", f"{b / a:.2f}×"] for row, (a, b) in seconds.items()]
    parts.append(table(["Row", "fermimps (s)", "Other commit (s)", "Ratio"], rows))
    if "cylinder" in results:
        # Waiting for fresh memory can take longer than the call, so the fastest runs are compared.
        one, two = (run["least_seconds"] for run in results["cylinder"]["by_threads"])
        parts.append(f"Two threads against one on the cylinder: {one / two:.2f}×.")
    if {"chain 1024", "chain 8192"} <= set(results):
        short, long = (results[f"chain {sites}"]["current"]["seconds"] for sites in (1024, 8192))
        parts.append(f"8192 sites against 1024: {long / short:.1f}× the time.")
    return "\n\n".join(filter(None, parts))


def chart(results: Results, path: Path) -> None:
    """Draw the speed-up over TeMFpy of each row."""
    from matplotlib.figure import Figure

    ratios = {row: ratio(runs) for row, runs in results.items() if "peer" in runs}
    figure = Figure(figsize=(6.4, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.bar_label(
        axes.barh(list(ratios), list(ratios.values()), color="#31688e"), fmt="%.0f×", padding=3
    )
    axes.set(xscale="log", xlim=(1, 3 * max(ratios.values())), xlabel="speed-up over TeMFpy 0.3.3")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)
