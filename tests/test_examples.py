"""The examples' small modes, run as a user runs them, and the numbers that they produce."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("matplotlib")

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
# The cheapest sweep, for tests of its bookkeeping: the fluxes 0 and 2 pi.
TINY = ["--steps", "1", "--parton-chi", "16", "--bloch-chi", "30", "--levels", "1"]
# Prints its address, then serves until its input closes.
CLUSTER = """
import sys
from distributed import LocalCluster
with LocalCluster(
    n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
) as cluster:
    print(cluster.scheduler_address, flush=True)
    sys.stdin.read()
"""


def attempt(name, output, *options, env=None):
    command = [sys.executable, EXAMPLES / f"{name}.py", "--small", "--output", output, *options]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, env=env)


def run(name, output, *options, env=None):
    """What the example prints, and the arrays that it saves."""
    process = attempt(name, output, *options, env=env)
    assert process.returncode == 0, process.stderr
    assert (output / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    with np.load(output / f"{name}.npz") as file:
        return process.stdout, dict(file)


def saved_points(output):
    return {path: path.stat().st_mtime_ns for path in output.glob("kagome_flux_points/*/*")}


@pytest.fixture
def kagome(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    import kagome

    return kagome


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    pytest.importorskip("distributed")
    output = tmp_path_factory.mktemp("sweep")
    return output, *run("kagome_flux_sweep", output, "--workers", "2")


@pytest.fixture
def without_dask(tmp_path):
    (tmp_path / "distributed.py").write_text("raise ModuleNotFoundError('distributed')")
    paths = filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")])
    return {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}


@pytest.fixture
def scheduler(tmp_path):
    """The address of a loopback cluster that cannot import the examples."""
    pytest.importorskip("distributed")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", CLUSTER], cwd=tmp_path, **pipes) as cluster:
        address = cluster.stdout.readline().strip()
        assert address.startswith("tcp://127.0.0.1:")
        yield address


@pytest.mark.filterwarnings("ignore:truncation discards")
@pytest.mark.parametrize("theta, parity, energy", [(0, 1, -0.4253), (np.pi / 2, 0, -0.4279)])
def test_kagome_energies(kagome, theta, parity, energy):
    cylinder = kagome.cylinder_spins(theta, 2000, 100, parity)
    assert kagome.energy_per_site(cylinder, theta) == pytest.approx(energy, abs=5e-5)
    # The routes truncate differently, and the energy has not converged in either.
    bloch = kagome.bloch_spins(theta, 400, parity)
    assert kagome.energy_per_site(bloch, theta) == pytest.approx(energy, abs=4e-4)


@pytest.mark.filterwarnings("ignore:truncation discards")
@pytest.mark.parametrize("theta", [0.0, 2 * np.pi])
def test_bloch_route_follows_the_integer_spin_sector(kagome, theta):
    assert not np.any(kagome.bloch_spins(theta, 40).get_B(0).get_leg("vL").charges % 2)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_gapless_flux_has_the_two_cylinder_route_only(kagome):
    point = kagome.flux_point(np.pi, 24, 20, 200, 20, 2)
    for quantity in ("partons", "spins", "energy"):
        assert np.isnan(point[f"bloch_{quantity}"]).all()
        assert np.isfinite(point[f"cylinder_{quantity}"]).all()


def test_only_the_bloch_route_is_symmetric_about_pi(sweep):
    _, _, data = sweep
    np.testing.assert_allclose(data["theta"], np.pi * np.array([0, 2, 4, 6]) / 3)
    bloch, cylinder = data["bloch_partons"][:, 0], data["cylinder_partons"][:, 0]
    np.testing.assert_allclose(bloch, bloch[::-1], atol=1e-6)
    assert bloch[1] < 0.6 * bloch[0]
    assert cylinder[0] == pytest.approx(bloch[0], rel=0.02)
    assert cylinder[2] < 0.75 * cylinder[1]
    assert np.all(data["bloch_spins"][:, 0] > bloch)
    assert np.all((data["bloch_energy"] > -0.43) & (data["bloch_energy"] < -0.41))


def test_a_finished_sweep_is_skipped_and_needs_no_dask(sweep, without_dask):
    output, printed, data = sweep
    assert "0 points done, 4 to compute" in printed
    before = saved_points(output)
    printed, again = run("kagome_flux_sweep", output, env=without_dask)
    assert "4 points done, 0 to compute" in printed
    assert len(before) == 4 and saved_points(output) == before
    np.testing.assert_equal(again, data)


def test_other_parameters_are_not_done_and_ask_for_dask(sweep, without_dask):
    process = attempt("kagome_flux_sweep", sweep[0], "--cells", "26", env=without_dask)
    assert "0 points done, 4 to compute" in process.stdout
    assert process.returncode == 1 and "pip install 'fermimps[dask]'" in process.stderr


def test_a_running_cluster_resumes_an_interrupted_sweep(sweep, scheduler, tmp_path):
    options = "kagome_flux_sweep", tmp_path, "--scheduler", scheduler, *TINY
    _, data = run(*options)
    np.testing.assert_allclose(data["cylinder_energy"], sweep[2]["cylinder_energy"][[0, -1]])

    lost, kept = saved_points(tmp_path)
    stamp = kept.stat().st_mtime_ns
    lost.rename(lost.with_suffix(".1.partial"))
    printed, again = run(*options)
    assert "1 points done, 1 to compute" in printed
    assert kept.stat().st_mtime_ns == stamp
    np.testing.assert_allclose(again["bloch_spins"], data["bloch_spins"], rtol=1e-6)


def test_edge_modes_narrow_the_finite_gap_past_pi(tmp_path):
    _, data = run("kagome_levels", tmp_path)
    band_gap = np.diff(data["edges"]).ravel()
    assert band_gap[0] == pytest.approx(0.611, abs=1e-3)
    assert band_gap[len(band_gap) // 2] == pytest.approx(0, abs=1e-12)
    np.testing.assert_allclose(band_gap, band_gap[::-1], atol=1e-10)
    finite_gap = np.diff(data["levels"])[:, data["levels"].shape[1] // 2 - 1]
    narrowest = finite_gap.argmin()
    assert 1.1 < data["theta"][narrowest] / np.pi < 1.4
    assert finite_gap[narrowest] < band_gap[narrowest] / 2


def test_idmrg_lowers_the_energy_from_both_starts(tmp_path):
    _, data = run("kagome_idmrg", tmp_path)
    assert data["product"][0, 1] == pytest.approx(1 / 6)  # 8 of a cell's 12 bonds are parallel
    assert -0.42 < data["projected"][0, 1] < -0.40
    for start in ("projected", "product"):
        times, energies = data[start].T
        assert len(times) == 9 and np.all(np.diff(times) > 0)
        assert -0.4376 < data[f"{start}_final"] < -0.42
        # The Hamiltonian that iDMRG sees is the one that energy_per_site measures.
        assert energies[-1] == pytest.approx(data[f"{start}_final"], abs=1e-3)


def test_chiral_spin_liquid_has_the_counting_of_a_chiral_boson(tmp_path):
    printed, data = run("chiral_spin_liquid", tmp_path)
    assert printed.count("counting [1, 1, 2, 3]") == 4
    overlaps = np.array(re.findall(r"rotation (\S+)", printed), float)
    np.testing.assert_allclose(overlaps, [1, 1], atol=1e-3)
    for name, lowest in (("identity", 0), ("semion", 0.5)):
        levels = data[name][data[name]["energy"] < 8]
        np.testing.assert_allclose(levels["momentum"], np.rint(levels["momentum"]), atol=0.05)
        for sz in (lowest, lowest + 1):
            tower, mirror = (levels[levels["sz"] == each] for each in (sz, -sz))
            np.testing.assert_allclose(tower["energy"], mirror["energy"], atol=1e-6)
            # In SU(2) at level 1, the tower of each Sz starts at the conformal weight Sz**2.
            assert round(tower["momentum"][0]) == sz**2 - lowest**2
