"""The code in the manual prints what the manual says, and the built pages stand alone."""

import json
import re
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
PAGES = {
    page.name: page.read_text("utf-8")
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
}
# {page: [(code, the text block that follows it)]}
BLOCKS = {
    page: re.findall(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", text, re.S | re.M)
    for page, text in PAGES.items()
}
NUMBER = re.compile(r"(?<![\w.])[-+]?\d+\.?\d*(?:e[-+]?\d+)?")
PYSCF_ARRAYS = json.loads((ROOT / "tests/data/pyscf_h4.json").read_text())


@pytest.fixture
def run_page(tmp_path, monkeypatch, capsys):
    """Runs a page's code, compares the numbers that it prints, and returns its variables."""
    monkeypatch.chdir(tmp_path)

    def run(page):
        variables, outputs = {}, []
        for code, shown in BLOCKS[page]:
            if "from pyscf" in code:
                variables |= {name: np.array(value)[()] for name, value in PYSCF_ARRAYS.items()}
                continue
            exec(code, variables)
            outputs.append(capsys.readouterr().out)
            if stated := shown or " ".join(re.findall(r"print\(.*\)  # (.*)", code)):
                assert_same_numbers(outputs[-1], stated)
        assert any(outputs) and "nan" not in "".join(outputs)
        return variables

    return run


def assert_same_numbers(printed, stated):
    """Integers agree exactly, and other numbers to one unit of their last digit."""
    found, expected = NUMBER.findall(printed), NUMBER.findall(stated)
    assert len(found) == len(expected), printed
    for ours, theirs in zip(map(Decimal, found), map(Decimal, expected)):
        last_digit = theirs.as_tuple().exponent
        assert abs(ours - theirs) <= (Decimal(10) ** last_digit if last_digit else 0), printed


@pytest.mark.parametrize(
    "page", [page for page in BLOCKS if BLOCKS[page] and page not in ("tutorial.md", "recipes.md")]
)
def test_page_prints_what_it_states(page, run_page):
    run_page(page)


@pytest.mark.filterwarnings("ignore:truncation discards")
def test_tutorial_draws_the_figures_that_it_shows(run_page, tmp_path):
    pytest.importorskip("matplotlib").use("agg")
    variables = run_page("tutorial.md")
    variables["plt"].close("all")
    shown = re.findall(r"\]\(figures/(.*)\)", PAGES["tutorial.md"])
    assert sorted(shown) == sorted(path.name for path in tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore:UniformMPS is a new experimental feature")
def test_recipes_agree_with_their_exact_values(run_page):
    run_page("recipes.md")


def test_stored_arrays_are_those_of_pyscf():
    pytest.importorskip("pyscf")
    (code,) = (code for code, _ in BLOCKS["recipes.md"] if "from pyscf" in code)
    variables = {}
    exec(code, variables)
    for name, stored in PYSCF_ARRAYS.items():  # The signs of orbitals are arbitrary.
        np.testing.assert_allclose(np.abs(variables[name]), np.abs(stored), atol=1e-6)


def test_site_is_typeset_and_loads_nothing_from_the_network(tmp_path):
    pytest.importorskip("mkdocs")
    build = ["-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    process = subprocess.run([sys.executable, *build], cwd=ROOT, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr

    assert '<math xmlns="' in (tmp_path / "tutorial.html").read_text("utf-8")
    for path in tmp_path.rglob("*.html"):
        html = path.read_text("utf-8")
        assert not re.findall(r'<(?!a )[^<>]*\b(?:src|href)="(?:https?:)?//[^"]*', html), path.name
        prose = re.sub(r"<(code|script)\b.*?</\1>", "", html, flags=re.S)
        assert not re.findall(r".{0,30}[$\\].{0,30}", prose), path.name
    for path in tmp_path.rglob("*.css"):
        remote = r"""(?:url\(|@import)\s*["']?(?:https?:)?//"""
        assert not re.findall(remote, path.read_text("utf-8")), path.name
