"""Benchmark results as Markdown tables and a chart."""

from pathlib import Path
from typing import Any

Results = dict[str, dict[str, Any]]


def table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) if rows else ""


def megabytes(count: float) -> str:
    return f"{count / 1e6:.0f}"


def ratio(result: dict[str, Any]) -> float:
    return result["peer"]["seconds"] / result["own"]["seconds"]


def against_peer(row: str, result: dict[str, Any]) -> list[str]:
    own, peer = result["own"], result["peer"]
    style = ".5f" if own["accuracy"] < 0 else ".2e"
    return [
        row,
        f"{own['seconds']:.3g}",
        f"{peer['seconds']:.3g}",
        f"**{ratio(result):.0f}×**",
        f"{megabytes(own['peak_bytes'])} / {megabytes(peer['peak_bytes'])}",
        f"{result['measure']} {own['accuracy']:{style}} / {peer['accuracy']:{style}}",
    ]


def against_floor(row: str, result: dict[str, Any]) -> list[str]:
    own = result["own"]
    per_entry = [own["seconds"], own["kernel_seconds"], result["floor"]["seconds"]]
    return [
        row,
        f"{own['seconds']:.3g}",
        *(f"{1e9 * seconds / own['entries']:.1f}" for seconds in per_entry),
        *map(megabytes, (own["input_bytes"], own["result_bytes"], own["peak_bytes"])),
    ]


def tables(results: Results) -> str:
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
            [against_peer(row, result) for row, result in results.items() if "peer" in result],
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
            [against_floor(row, result) for row, result in results.items()],
        ),
    ]
    seconds = {
        row: (each["own"]["seconds"], each["release"]["seconds"])
        for row, each in results.items()
        if "release" in each
    }
    rows = [[row, f"{a:.3g}", f"{b:.3g}", f"{b / a:.2f}×"] for row, (a, b) in seconds.items()]
    parts.append(table(["Row", "fermimps (s)", "First release (s)", "Ratio"], rows))
    if "cylinder" in results:
        one, two = (run["kernel_seconds"] for run in results["cylinder"]["by_threads"])
        parts.append(f"Two threads against one on the cylinder's kernel: {one / two:.2f}×.")
    if {"chain 1024", "chain 8192"} <= set(results):
        short, long = (results[f"chain {sites}"]["own"]["seconds"] for sites in (1024, 8192))
        parts.append(f"8192 sites against 1024: {long / short:.1f}× the time.")
    return "\n\n".join(filter(None, parts))


def chart(results: Results, path: Path) -> None:
    from matplotlib.figure import Figure

    ratios = {row: ratio(result) for row, result in results.items() if "peer" in result}
    figure = Figure(figsize=(6.4, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.bar_label(
        axes.barh(list(ratios), list(ratios.values()), color="#31688e"), fmt="%.0f×", padding=3
    )
    axes.set(xscale="log", xlim=(1, 3 * max(ratios.values())), xlabel="speed-up over TeMFpy 0.3.3")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)
