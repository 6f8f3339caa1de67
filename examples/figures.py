"""The scripts' figures, which go to a file and need no display."""

from pathlib import Path

try:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
except ModuleNotFoundError:
    raise SystemExit("The examples need matplotlib: pip install 'fermimps[examples]'") from None


def new(width: float, height: float) -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def save(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=110)
    print(f"Saved {path}")
