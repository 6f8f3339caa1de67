"""Wrote release_6851cac/, which shows that what users stored with that release still opens.

With that release installed, and a checkout of it in CHECKOUT:

    python write_release_6851cac.py CHECKOUT release_6851cac

Never rewrite the files with a later version. Give a later release a folder of its own.
"""

import pickle
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from tenpy.networks.site import SpinHalfSite

from fermimps import slater
from fermimps.gutzwiller import Projector
from fermimps.schmidt_utils import StoppingCondition


def dimerised_chain(sites):
    h = np.diag(-np.resize([1.0, 0.4], sites - 1), 1)
    return h + h.T


def objects():
    _, report = slater.H_to_MPS(dimerised_chain(8), {"chi_max": 4}, return_report=True)
    _, error = slater.H_to_iMPS(dimerised_chain(16), dimerised_chain(18), {"chi_max": 16}, 2, 8)
    mixing = {"up": {(1, 0): 0.6, (0, 1): 0.8j}, "down": {(0, 1): -1}}
    return {
        "report": report,
        "imps_error": error,
        "stopping_conditions": [
            StoppingCondition(sectors, 4, 1e-7, 1e-9, chi_min=2, trunc_cut=1e-5)
            for sectors in (None, 2, [0, 1, 2, 3, 4], range(5), bool)
        ],
        "projector_spin_half": Projector.spin_half(),
        "projector_su_n": Projector.su_n(3),
        "projector_spin_one": Projector.spin_one(),
        "projector_hubbard": Projector.hubbard(0.3),
        "projector_t_j": Projector.t_j(),
        "projector_hard_core_boson": Projector.hard_core_boson(),
        "projector_custom": Projector(SpinHalfSite(None), mixing),
    }


def write_flux_point(checkout, folder):
    """The small sweep, as if interrupted after the flux 0."""
    script = checkout / "examples/kagome_flux_sweep.py"
    with tempfile.TemporaryDirectory() as output:
        options = ["--small", "--steps", "1", "--workers", "1", "--output", output]
        subprocess.run([sys.executable, script, *options], check=True)
        points, others = "kagome_flux_points", shutil.ignore_patterns("theta=2.*")
        shutil.copytree(Path(output, points), folder / points, ignore=others)


if __name__ == "__main__":
    checkout, folder = map(Path, sys.argv[1:])
    folder.mkdir(exist_ok=True)
    for name, value in objects().items():
        (folder / f"{name}.pkl").write_bytes(pickle.dumps(value))
        print(name, repr(value))
    write_flux_point(checkout, folder)
