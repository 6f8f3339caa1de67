"""Wrote release_bfbb6ca/, which shows that what users stored with that release still opens.

With that release installed, and a checkout of it in CHECKOUT:

    python write_release_bfbb6ca.py CHECKOUT release_bfbb6ca

Never rewrite the files with a later version. Give a later release a folder of its own.
"""

import pickle
import runpy
import sys
from pathlib import Path

import numpy as np
from tenpy.models.spins import SpinChain, SpinModel

from fermimps import gutzwiller, models, slater

METAL = {1: [[-1.0]]}


def objects():
    half = gutzwiller.Projector.spin_half()
    C, _ = slater.correlation_matrix(-np.eye(8, k=1) - np.eye(8, k=-1))
    mps, finite = gutzwiller.partons_to_MPS(
        [C, C], {"chi_max": 8}, half, parton_chi=40, return_report=True
    )
    chain = SpinChain({"L": 2, "bc_MPS": "infinite"})
    _, infinite = models.projected_state(
        chain,
        models.flux_model(chain.lat, ()),
        {"chi_max": 16},
        length=8,
        parton_chi=64,
        return_report=True,
    )
    cylinder = SpinModel({"lattice": "Square", "Lx": 2, "Ly": 3, "bc_y": "cylinder"})
    return {
        "finite_report": finite,
        "infinite_report": infinite,
        "fidelity": gutzwiller.fidelity(mps, [C, C], half, samples=1000, seed=0),
        "imps_error": slater.bloch_to_iMPS(METAL, {"chi_max": 16}, 1 / 2, length=8)[1],
        "flux_model": models.flux_model(cylinder.lat, 0.7, twist=0.3),
    }


def write_triangular_points(checkout, folder):
    """The points of the small scan, by the calls that the example makes through Dask."""
    sys.path.insert(0, str(checkout / "examples"))
    example = runpy.run_path(checkout / "examples/triangular_jastrow.py")
    resumable = example["resumable"]
    points = folder / "triangular_points" / "rings=2,chi=16,parton_chi=256"
    for J2 in np.linspace(0, 0.2, 2):
        point = resumable.keeping_warnings(example["point"], J2, 2, 16, 256)
        resumable._save(points / f"J2={J2:.9f}.npz", point)
        print(point)


if __name__ == "__main__":
    checkout, folder = map(Path, sys.argv[1:])
    folder.mkdir(exist_ok=True)
    for name, value in objects().items():
        (folder / f"{name}.pkl").write_bytes(pickle.dumps(value))
        print(name, repr(value))
    write_triangular_points(checkout, folder)
