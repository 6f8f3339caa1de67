"""Define the workloads of `projection.py`: projections and canonical forms."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
from tenpy.models.lattice import Triangular
from tenpy.networks.mps import MPS

import default_rows
import two_step
from energies import bond_energies, ring_energy_error, total_energy
from rows import Case, Inputs, correlator_error
from workloads import filled, hamiltonians


def case(name: str) -> Case:
    """Return the case that is named ``workload:chi_max`` or ``workload:chi_max:parton_chi``."""
    workload, chi_max, *parton_chi = name.split(":")
    keywords = dict(zip(["parton_chi"], (n if n == "auto" else int(n) for n in parton_chi)))
    unsized = WORKLOADS[workload]()
    return replace(unsized, call=partial(unsized.call, chi_max=int(chi_max), **keywords))


def _finite(package: ModuleType, inputs: Inputs, chi_max: int, **keywords: Any) -> MPS:
    """Project two equal flavours on a finite chain of spins, by the package's best route."""
    if package.__name__ == "temfpy":
        return two_step.finite(package, inputs["C"], chi_max)
    half, C = package.gutzwiller.Projector.spin_half(), inputs["C"]
    return package.gutzwiller.partons_to_MPS([C, C], {"chi_max": chi_max}, half, **keywords)


def _infinite(package: ModuleType, inputs: Inputs, chi_max: int, **keywords: Any) -> MPS:
    """Project two half-filled flavours on an infinite chain of spins, in sector 0."""
    if package.__name__ == "temfpy":
        return two_step.infinite(package, inputs["up"], inputs["down"], chi_max)
    up, down = (dict(enumerate(inputs[spin])) for spin in ("up", "down"))
    return package.gutzwiller.bloch_to_iMPS(
        [up, up if np.array_equal(inputs["up"], inputs["down"]) else down],
        {"chi_max": chi_max},
        package.gutzwiller.Projector.spin_half(),
        len(up[0]) // 2,
        sector=0,
        **keywords,
    )[0]


def ring(sites: int) -> Case:
    """Return the ground state of the Haldane-Shastry ring as a workload."""
    hop = np.roll(np.eye(sites), 1, axis=1)
    # Antiperiodic boundaries close the shell of an even number of partons.
    hop[-1, 0] = 1 if sites // 2 % 2 else -1
    return Case(
        lambda: {"C": filled(-hop - hop.T)},
        _finite,
        "energy error",
        lambda mps, _: ring_energy_error(mps),
    )


def finite_kagome(cells: int, around: int) -> Case:
    """Return the Dirac state on a finite kagome spiral as a workload."""
    h = hamiltonians.kagome_spiral(cells, around).real
    return Case(
        lambda: {"C": filled(h)},
        _finite,
        "energy per site",
        lambda mps, _: total_energy(mps, h**2) / mps.L,
    )


def infinite_kagome(around: int, theta: float) -> Case:
    """Return the Dirac state on an infinite kagome spiral at spin flux `theta` as a workload.

    The spins feel opposite fluxes, and a spin flip twice that of a parton.
    """
    h = hamiltonians.kagome_spiral(2 * around + 1, around, theta)
    up = np.array(list(hamiltonians.hoppings(h, 6, around).values()))
    return Case(
        lambda: {"up": up, "down": up.conj()},
        _infinite,
        "energy per site",
        lambda imps, _: bond_energies(imps, np.triu(h)[:6] ** 2).sum() / 6,
    )


def infinite_chern(width: int) -> Case:
    """Return the chiral spin liquid on an infinite cylinder as a workload."""
    h = hamiltonians.chern_cylinder(3, width)
    up = np.array(list(hamiltonians.hoppings(h, width, 1).values()))
    neighbours = 1.0 * np.isclose(abs(np.triu(h)[:width]), 1)
    return Case(
        lambda: {"up": up, "down": up},
        _infinite,
        "bond energy",
        lambda imps, _: bond_energies(imps, neighbours).mean(),
    )


def triangular(length: int, width: int, jastrow: float = 0.0, field: float = 0.0) -> Case:
    """Return the triangular Dirac state, with a Jastrow factor or a field that alternates."""

    def inputs() -> Inputs:
        from fermimps import models

        lattice = Triangular(length, width, None, bc=["open", "periodic"])
        h = models.hamiltonian(models.flux_model(lattice, (0, np.pi), twist=np.pi))
        fields = np.diag(field * (-1) ** np.arange(len(h)))
        return {
            "up": filled(h + fields),
            "down": filled(h - fields),
            "bonds": abs(h),
        }

    def call(package: ModuleType, inputs: Inputs, chi_max: int, **keywords: Any) -> MPS:
        return package.gutzwiller.partons_to_MPS(
            [inputs["up"], inputs["down"]],
            {"chi_max": chi_max},
            package.gutzwiller.Projector.spin_half(),
            jastrow={"Sz": jastrow * inputs["bonds"]},
            **keywords,
        )

    return Case(
        inputs,
        call,
        "energy per site",
        lambda mps, inputs: total_energy(mps, inputs["bonds"]) / mps.L,
    )


def canonical_chern(length: int, width: int) -> Case:
    """Return the unprojected, canonicalised Chern insulator as a workload."""
    return Case(
        lambda: {"C": filled(hamiltonians.chern_cylinder(length, width))},
        lambda package, inputs, chi_max: package.slater.C_to_MPS(
            inputs["C"], {"chi_max": chi_max}, canonicalize=True
        ),
        "correlator error",
        correlator_error,
    )


WORKLOADS: dict[str, Callable[[], Case]] = {
    "ring": lambda: ring(100),
    "finite kagome": lambda: finite_kagome(18, 3),
    "kagome": lambda: infinite_kagome(2, 0.0),
    "twisted kagome": lambda: infinite_kagome(2, np.pi / 2),
    "wide kagome": lambda: infinite_kagome(3, 0.0),
    "chiral": lambda: infinite_chern(10),
    "canonical": lambda: canonical_chern(10, 10),
    "triangular": lambda: triangular(10, 6),
    "triangular, field": lambda: triangular(10, 6, field=0.01),
    "triangular, Jastrow": lambda: triangular(10, 6, jastrow=-0.2),
    "kagome 4": lambda: default_rows.dirac_cylinder("Kagome", 2, 4, (0, 0, np.pi), np.pi),
    "kagome 6": lambda: default_rows.dirac_cylinder("Kagome", 2, 6, (0, 0, np.pi), 0.0),
    "square 8": lambda: default_rows.dirac_cylinder("Square", 2, 8, np.pi, np.pi),
    "paired ring": lambda: default_rows.paired_ring(200),
    "Kitaev": lambda: default_rows.kitaev(6, exact_energy=-54.469847490329),
    "t-J 100": lambda: default_rows.superconductor(100),
    "t-J 1000": lambda: default_rows.superconductor(1000),
}
