"""Define the workloads of `projection.py` that call `models.projected_state` on a TeNPy model."""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
from tenpy.models.lattice import Chain
from tenpy.models.model import CouplingModel, MPOModel
from tenpy.models.spins import SpinModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import SpinHalfFermionSite

import two_step
from energies import bond_energies, total_energy
from rows import Case, Inputs


def _call_on(model: MPOModel, partons: Any, **fixed: Any) -> Callable[..., MPS]:
    """Return the timed call. Without `partons`, it projects the correlations in the inputs."""

    def call(package: ModuleType, inputs: Inputs, chi_max: int, **keywords: Any) -> MPS:
        if package.__name__ == "temfpy":
            if "hoppings" in inputs:
                return two_step.infinite(package, inputs["hoppings"], inputs["hoppings"], chi_max)
            return two_step.paired(package, inputs["C"], chi_max)
        source = inputs["C"] if partons is None else partons
        return package.models.projected_state(
            model, source, {"chi_max": chi_max}, **fixed, **keywords
        )

    return call


def dirac_cylinder(lattice: str, cells: int, around: int, flux: Any, twist: float) -> Case:
    """Return a flux state of the Heisenberg model on an infinite cylinder as a workload."""
    from fermimps import models

    shape = {"lattice": lattice, "Lx": cells, "Ly": around, "bc_y": "cylinder"}
    model = SpinModel(shape | {"bc_MPS": "infinite"})

    def energy(imps: MPS, _: Inputs) -> float:
        couplings = np.zeros((imps.L, 3 * imps.L))
        for pair in model.lat.pairs["nearest_neighbors"]:
            for i, j in map(sorted, zip(*model.lat.possible_couplings(*pair)[:2])):
                couplings[i, j] = 1
        return bond_energies(imps, couplings).sum() / imps.L

    partons = models.flux_model(model.lat, flux, twist=twist)
    return Case(
        lambda: {"hoppings": np.array(list(models.hamiltonian(partons).values()))},
        _call_on(model, partons, sector=0),
        "energy per site",
        energy,
    )


def paired_ring(sites: int) -> Case:
    """Return VarBench's ring `chain_200_P` (Wu et al., arXiv:2302.04919) without its factor."""
    spins = SpinModel({"lattice": "Chain", "L": sites, "bc_x": "periodic"})
    partons = CouplingModel(Chain(sites, SpinHalfFermionSite("parity", "Sz"), bc="periodic"))
    for distance, gap in ((1, 1 + 0.1709648j), (3, 0.2747397)):
        antiperiodic = partons.coupling_strength_add_ext_flux(gap, [distance], [np.pi])
        partons.add_coupling(antiperiodic, 0, "Cdu", 0, "Cdd", [distance], plus_hc=True)
        partons.add_coupling(-antiperiodic, 0, "Cdd", 0, "Cdu", [distance], plus_hc=True)
    couplings = 4 * (np.eye(sites, k=1) + np.eye(sites, k=sites - 1))

    def inputs() -> Inputs:
        from fermimps import models, pfaffian

        return {"C": pfaffian.correlation_matrix(models.hamiltonian(partons), "C")}

    return Case(
        inputs,
        _call_on(spins, partons),
        "total energy",
        lambda mps, _: total_energy(mps, couplings),
    )


def superconductor(sites: int) -> Case:
    """Return a projected, gapped BCS chain at a fixed number of electrons as a workload."""
    from tenpy.models.tj_model import tJModel

    model = tJModel({"lattice": "Chain", "L": sites, "J": 1.0})
    partons = CouplingModel(Chain(sites, SpinHalfFermionSite("parity", "Sz")))
    partons.add_onsite(0.6, 0, "Ntot")
    for spin, other, sign in (("u", "d", 1), ("d", "u", -1)):
        partons.add_coupling(-1, 0, f"Cd{spin}", 0, f"C{spin}", [1], plus_hc=True)
        partons.add_coupling(0.5 * sign, 0, f"Cd{spin}", 0, f"Cd{other}", [1], plus_hc=True)
    return Case(
        dict,
        _call_on(model, partons, charges={"N": 4 * sites // 5}),
        "energy per site",
        lambda mps, _: model.H_MPO.expectation_value(mps).real / sites,
    )


class _Kitaev(SpinModel):
    STEPS = ((0, 0), (0, 1), (1, 0))
    """The cell to which the x, y and z bond of a site leads."""

    def init_terms(self, _: Any) -> None:
        for axis, step in zip("xyz", self.STEPS):
            self.add_coupling(-4.0, 1, f"S{axis}", 0, f"S{axis}", step)


def kitaev(size: int, exact_energy: float) -> Case:
    """Return the vortex-free state of Kitaev's honeycomb model on a cylinder as a workload."""
    shape = {"lattice": "Honeycomb", "Lx": size, "Ly": size, "bc_y": "cylinder", "order": "Cstyle"}
    model = _Kitaev(shape | {"conserve": None})

    def inputs() -> Inputs:
        from fermimps import pfaffian

        # Each site has the Majoranas b^x, b^y, b^z and c.
        h, index = np.zeros((8 * size**2,) * 2, complex), model.lat.lat2mps_idx
        for axis, (dx, dy) in enumerate(model.STEPS):
            for x, y in np.ndindex(size - dx, size):
                i, j = index([x + dx, (y + dy) % size, 0]), index([x, y, 1])
                h[4 * i + axis, 4 * j + axis], h[4 * i + 3, 4 * j + 3] = -1j, 1j
        free = [index([x, y, u]) for x, u in ((0, 0), (size - 1, 1)) for y in range(size)]
        for strength, (i, j) in enumerate(zip(free[::2], free[1::2]), 1):
            h[4 * i + 2, 4 * j + 2] = 1e-5j * strength
        return {"C": pfaffian.correlation_matrix(h + h.conj().T, "M", parity="even")}

    return Case(
        inputs,
        _call_on(model, None, basis="M"),
        "energy error",
        lambda mps, _: model.H_MPO.expectation_value(mps).real - exact_energy,
    )
