"""Objects that release 6851cac pickled open whole and can be used.

data/write_release_files.py wrote them. test_examples.py resumes the flux sweep that it saved.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest
from tenpy.networks.site import SpinHalfSite

import fock
from fermimps import gutzwiller, slater
from fermimps.gutzwiller import Projector
from fermimps.iMPS import iMPSError
from fermimps.schmidt_utils import Report, StoppingCondition, lowest_sums
from projected import joint, project_vector, result_vector
from states import EXACT

pytest.importorskip("numpy._core.multiarray", reason="NumPy 1.26.0 cannot open NumPy 2's pickles")

FILES = Path(__file__).parent / "data" / "release_6851cac"
MIXING = {"up": {(1, 0): 0.6, (0, 1): 0.8j}, "down": {(0, 1): -1}}
# The same projector built today, and the particles of each flavour on four sites.
PROJECTORS = {
    "spin_half": (Projector.spin_half, (2, 2)),
    "su_n": (lambda: Projector.su_n(3), (2, 1, 1)),
    "spin_one": (Projector.spin_one, (1, 2, 1)),
    "hubbard": (lambda: Projector.hubbard(0.3), (3, 2)),
    "t_j": (Projector.t_j, (2, 1)),
    "hard_core_boson": (Projector.hard_core_boson, (2, 2)),
    "custom": (lambda: Projector(SpinHalfSite(None), MIXING), (2, 2)),
}


def opened(name):
    return pickle.loads((FILES / f"{name}.pkl").read_bytes())


def test_report():
    report = opened("report")
    weights = [0, 0, 0, 2.01188218e-4, 1.485044e-6, 2.01188218e-4, 0, 0, 0]
    assert type(report) is Report
    np.testing.assert_allclose(report.discarded_weight, weights)
    assert report.infidelity_bound == pytest.approx(sum(weights))
    # Fields that were added since must have a value too.
    assert repr(report) == repr(Report(report.discarded_weight))


def test_imps_error():
    error = opened("imps_error")
    assert type(error) is iMPSError
    assert error == pytest.approx(iMPSError(5.57248496e-6, 3.96452141e-16, 0, 0), abs=0, rel=1e-8)
    assert error.total_error == error.left_total == pytest.approx(5.57248496e-6)
    assert error.right_total == 0 and "left_unitary" in repr(error)


@pytest.mark.parametrize(
    ("index", "sectors", "sums"),
    [
        (0, None, [0, 1, 2, 3]),
        (1, 2, [3, 5, 6]),
        (2, [0, 1, 2, 3, 4], [0, 1, 2, 3]),
        (3, range(5), [0, 1, 2, 3]),
        (4, bool, [1, 2, 3, 4]),
    ],
)
def test_stopping_condition(index, sectors, sums):
    condition = opened("stopping_conditions")[index]
    assert condition == StoppingCondition(sectors, 4, 1e-7, 1e-9, chi_min=2, trunc_cut=1e-5)
    assert lowest_sums([1, 2, 4], condition)[0].tolist() == sums


@pytest.mark.filterwarnings("ignore:truncation discards")
def test_stopping_condition_limits_a_conversion(rng):
    C = fock.random_slater(rng, 8, 4)
    assert max(slater.C_to_MPS(C, opened("stopping_conditions")[0]).chi) == 4


@pytest.mark.parametrize("name", PROJECTORS)
def test_projector(rng, name):
    build, particles = PROJECTORS[name]
    projector, fresh = opened(f"projector_{name}"), build()
    assert type(projector) is Projector and vars(projector).keys() == vars(fresh).keys()
    assert (projector.states, projector.flavours) == (fresh.states, fresh.flavours)
    assert pickle.loads(pickle.dumps(projector)).states == fresh.states

    partons = [fock.random_slater(rng, 4, count) for count in particles]
    mps = gutzwiller.partons_to_MPS(partons, EXACT, projector)
    exact = project_vector(fock.slater_vector(joint(partons)), fresh)
    assert fock.infidelity(result_vector(mps, fresh), exact) < 1e-12
    site, expected = mps.sites[0], gutzwiller.partons_to_MPS(partons, EXACT, fresh).sites[0]
    assert (type(site), site.leg.chinfo) == (type(expected), expected.leg.chinfo)
    assert (site.state_labels, site.opnames) == (expected.state_labels, expected.opnames)
