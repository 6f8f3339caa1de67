"""Projections under a memory limit, each in a process of its own.

``python tests/memory_cases.py`` runs every case under several limits, which takes many minutes.
"""

import multiprocessing
import re
import resource
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from tenpy.networks.site import SpinHalfFermionSite

sys.path.append(str(Path(__file__).parents[1] / "benches"))

import bulk
import fermimps
from fermimps import gutzwiller, pfaffian, slater
from fermimps.gutzwiller import Projector
from workloads import chern_cylinder, hoppings, p_ip_cylinder


def ancilla_state():
    """Six flavours that mix within two layers, whose operators outweigh all else."""
    sites, rng = 12, np.random.default_rng(0)
    near = abs(np.arange(sites)[:, None] - np.arange(sites)) <= 3
    layers = np.zeros((sites, 6, sites, 6), complex)
    for block, width in ((slice(0, 4), 4), (slice(4, 6), 2)):
        shape = (sites, width, sites, width)
        h = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) * near[:, None, :, None]
        h = h.reshape(sites * width, -1)
        C = slater.correlation_matrix(h + h.conj().T, sites * width // 2)[0]
        layers[:, block, :, block] = C.reshape(shape)
    electron = {"empty": (0, 0), "up": (1, 0), "down": (0, 1), "full": (1, 1)}
    singlet = {name: {(*n, 1, 0, 0, 1): 1, (*n, 0, 1, 1, 0): -1} for name, n in electron.items()}
    return layers.reshape(6 * sites, -1), Projector(SpinHalfFermionSite("N", None), singlet)


def cylinder(particles, twist=0.4):
    return slater.correlation_matrix(chern_cylinder(4, 6, twist=twist), particles)[0]


FINITE = {
    "singlet": lambda: ([cylinder(12)] * 2, Projector.spin_half()),
    "spin 1/2": lambda: ([cylinder(12), cylinder(12, 0.7)], Projector.spin_half()),
    "SU(3)": lambda: ([cylinder(8)] * 3, Projector.su_n(3)),
    "Hubbard": lambda: ([cylinder(12), cylinder(11)], Projector.hubbard(0.5)),
    "t-J": lambda: ([cylinder(10)] * 2, Projector.t_j()),
    "paired": lambda: (
        [pfaffian.correlation_matrix(p_ip_cylinder(4, 6))] * 2,
        Projector.hubbard(0.5),
    ),
    "ancilla": ancilla_state,
}
INFINITE = {
    "infinite singlet": lambda: ([bulk.chern(0.3, 6)] * 2, Projector.spin_half()),
    "infinite boson": lambda: ([bulk.chern(0.3, 6)] * 2, Projector.hard_core_boson()),
    "infinite Hubbard": lambda: ([bulk.chern(0.3), bulk.chern(0.6)], Projector.hubbard(0.5)),
}


class Outcome(NamedTuple):
    limit: float
    peak: float
    """Of the resident memory."""
    error: str | None
    """The message of a MemoryError."""


def project(case, chi_max, parton_chi):
    partons, projector = (FINITE | INFINITE)[case]()
    route = gutzwiller.partons_to_MPS if case in FINITE else gutzwiller.bloch_to_iMPS
    basis = "C" if case == "paired" else None
    trunc_par = {"chi_max": chi_max, "svd_min": 1e-8}
    return route(partons, trunc_par, projector, parton_chi=parton_chi, basis=basis)


def limited(job, headroom, address_space=False, threads=2):
    """Run `job` in a forked process that may take `headroom` bytes more than it starts with."""

    def child():
        warnings.simplefilter("ignore")
        fermimps.set_num_threads(threads)
        held, error = psutil.Process().memory_info(), None
        limit = int(headroom + (held.vms if address_space else held.rss))
        if address_space:
            resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
        else:
            fermimps.set_memory_limit(limit)
        try:
            job()
        except MemoryError as raised:
            error = str(raised)
        peak = re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())[1]
        sender.send(Outcome(limit, 1024 * int(peak), error))

    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=child)
    process.start()
    process.join()
    assert process.exitcode == 0
    return receiver.recv()
