"""The code in the manual runs, and so do the demo and the Hubbard example."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCKS = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))
}


@pytest.mark.parametrize("page", BLOCKS)
def test_page_runs_and_prints(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(BLOCKS[page]), {})
    output = capsys.readouterr().out
    assert output and "nan" not in output


def run_example(name, *arguments):
    command = [sys.executable, "-W", "error::UserWarning", ROOT / "examples" / name, "--small"]
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    done = subprocess.run([*command, *arguments], capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_demo_energies_are_exact():
    errors = re.findall(r"relative error (\S+)", run_example("demo.py"))
    assert len(errors) == 2 and all(abs(float(error)) < 1e-6 for error in errors)


def test_hubbard_example(tmp_path):
    run_example("hubbard_seed.py", "--output", tmp_path)
    assert (tmp_path / "hubbard_seed.png").read_bytes().startswith(b"\x89PNG")
