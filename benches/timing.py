"""Time one call in fresh processes, with the installed package or with any commit."""

import argparse
import importlib.util
import json
import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[1]
# Calls are repeated up to this often, but not for longer than this many seconds in all.
REPEATS, PATIENCE = 5, 20.0


def measure(
    arguments: list[str],
    task: str = "time",
    python: str = sys.executable,
    timeout: float | None = None,
    **threads: int,
) -> dict[str, float]:
    """Run `worker.py` several times, and return the median run's figures and the least time."""
    runs: list[dict[str, float]] = []
    repeats = 1 if task == "products" else REPEATS
    while len(runs) < repeats and sum(run["seconds"] for run in runs) < PATIENCE:
        worker = [python, str(Path(__file__).with_name("worker.py")), *arguments]
        worker.append("time" if runs and task == "accuracy" else task)
        environment = os.environ | {name: str(count) for name, count in threads.items()}
        output = subprocess.check_output(worker, env=environment, timeout=timeout)
        runs.append(json.loads(output.splitlines()[-1]))
    by_time = sorted(runs, key=lambda run: run["seconds"])
    return runs[0] | by_time[len(runs) // 2] | {"least_seconds": by_time[0]["seconds"]}


def require_peer(parser: argparse.ArgumentParser) -> None:
    """Stop with a usage error if TeMFpy is not installed."""
    if not importlib.util.find_spec("temfpy"):
        parser.error("the peer is missing: pip install temfpy==0.3.3, or pass --no-peer")


def python_with(commit: str) -> str:
    """Return an interpreter that has this commit installed, on the same dependencies as ours."""
    # A branch moves, so the environment is kept under the hash.
    resolve = ["git", "-C", str(REPOSITORY), "rev-parse", "--verify", f"{commit}^{{commit}}"]
    commit_hash = subprocess.check_output(resolve, text=True).strip()
    folder = REPOSITORY / "target" / f"commit-{commit_hash}"
    python, done = folder / "bin" / "python", folder / "installed"
    if not done.exists():
        pins = [f"{name}=={version(name)}" for name in ("numpy", "scipy", "physics-tenpy")]
        source = f"git+file://{REPOSITORY}@{commit_hash}"
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", source, *pins], check=True)
        done.touch()
    return str(python)
