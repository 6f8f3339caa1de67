"""Define the rows of `run.py`, and how the accuracy of their results is measured."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from types import ModuleType

import numpy as np
from tenpy.networks.mps import MPS, MPSEnvironment

import two_step
from energies import bond_energies, ring_energy_error
from workloads import filled, hamiltonians

Inputs = dict[str, np.ndarray]


@dataclass(frozen=True)
class Case:
    """A workload consists of input arrays, the timed call, and a measure of its accuracy."""

    inputs: Callable[[], Inputs]
    call: Callable[..., MPS]
    """It takes the package, since all have the same interface, and the inputs."""
    measure: str = ""
    accuracy: Callable[[MPS, Inputs], float] | None = None
    """Rows without one have no peer."""
    peer_row: str | None = None
    """This row is compared with TeMFpy's run of that other row."""


def correlator_error(mps: MPS, inputs: Inputs) -> float:
    """Return the largest error of <c†_i c_j> near the middle, in the normalised state."""
    C = inputs["C"][:: len(inputs["C"]) // mps.L, :: len(inputs["C"]) // mps.L]
    environment, i = MPSEnvironment(mps, mps), mps.L // 2 - 3
    norm = environment.full_contraction(i)
    return max(
        abs(environment.expectation_value_term([("Cd", i), ("C", j)]) / norm - C[j, i])
        for j in range(i, min(i + 11, mps.L))
    )


def slater_row(h: Callable[[], np.ndarray], chi: int, **fermimps_options: float) -> Case:
    """Return the row that converts the half-filled ground state of `h`."""

    def call(package: ModuleType, inputs: Inputs) -> MPS:
        options = fermimps_options if package.__name__ == "fermimps" else {}
        return package.slater.C_to_MPS(inputs["C"], {"chi_max": chi, **options})

    return Case(lambda: {"C": filled(h())}, call, "correlator error", correlator_error)


def growth_row(sites: int) -> Case:
    """Return a row without a peer, which shows how time grows with the length of a chain."""
    return replace(slater_row(lambda: hamiltonians.chain(sites), 128), accuracy=None)


def paired_row(length: int, width: int, chi: int) -> Case:
    """Return the row that converts a p + ip superconductor on a cylinder."""
    return Case(
        lambda: {"C": filled(hamiltonians.p_ip_cylinder(length, width))},
        lambda package, inputs: package.pfaffian.C_to_MPS(inputs["C"], {"chi_max": chi}, basis="C"),
        "correlator error",
        correlator_error,
    )


def projected_directly(package: ModuleType, C: np.ndarray, trunc_par: dict[str, float]) -> MPS:
    """Project two flavours in the state C without building their MPS."""
    half = package.gutzwiller.Projector.spin_half()
    return package.gutzwiller.partons_to_MPS([C, C], trunc_par, half)


def spin_chain_row(sites: int, chi: int) -> Case:
    """Return the row that projects an open chain, judged against a converged direct projection."""

    def energy(mps: MPS) -> float:
        return bond_energies(mps, np.eye(sites, k=1)).sum()

    def inputs() -> Inputs:
        import fermimps

        C = filled(hamiltonians.chain(sites))
        converged = projected_directly(fermimps, C, {"chi_max": chi, "svd_min": 1e-9})
        return {"C": C, "energy": np.array(energy(converged))}

    return Case(
        inputs,
        lambda package, inputs: two_step.finite(package, inputs["C"], chi),
        "energy error",
        lambda mps, inputs: abs(energy(mps) - inputs["energy"]),
    )


def ring_row(sites: int, peer_chi: int, chi: int) -> Case:
    """Return the Haldane-Shastry row, in which each package takes its best route."""

    def inputs() -> Inputs:
        hop = np.roll(np.eye(sites), 1, axis=1)
        return {"C": filled(-hop - hop.T)}

    def call(package: ModuleType, inputs: Inputs) -> MPS:
        if package.__name__ == "fermimps":
            return projected_directly(package, inputs["C"], {"chi_max": chi})
        return two_step.finite(package, inputs["C"], peer_chi)

    return Case(inputs, call, "energy error", lambda mps, _: ring_energy_error(mps))


def kagome_energy(imps: MPS, inputs: Inputs) -> float:
    """Return the Heisenberg energy per site of the kagome spiral at spin flux π/2."""
    h = np.triu(hamiltonians.kagome_spiral(5, 2, np.pi / 2))
    return bond_energies(imps, h[:6] ** 2).sum() / 6


def direct_kagome_row(chi: int, parton_chi: int) -> Case:
    """Return the row that gets the projected state of `kagome_row` from its hoppings."""

    def inputs() -> Inputs:
        up = hamiltonians.hoppings(hamiltonians.kagome_spiral(5, 2, np.pi / 2), 6, 2)
        return {"up": np.array(list(up.values()))}

    def call(package: ModuleType, inputs: Inputs) -> MPS:
        spins = [dict(enumerate(blocks)) for blocks in (inputs["up"], inputs["up"].conj())]
        half = package.gutzwiller.Projector.spin_half()
        return package.gutzwiller.bloch_to_iMPS(
            spins, {"chi_max": chi}, half, 3, sector=0, parton_chi=parton_chi
        )[0]

    return Case(inputs, call, "energy per site", kagome_energy, "kagome, projected")


def kagome_row(cells: int, chi: int, project: bool) -> Case:
    """Return the row that makes an infinite kagome state from two finite spirals.

    Spin down has the conjugate state and enters as holes, so its block is 1 - C.
    """
    cut = 12 * ((cells - 1) // 2)

    def both_spins(length: int) -> np.ndarray:
        up = filled(hamiltonians.kagome_spiral(length, 2, np.pi / 2))
        return np.kron(up, np.diag([1, -1])) + np.diag([0, 1] * len(up))

    def call(package: ModuleType, inputs: Inputs) -> MPS:
        imps, _ = package.slater.C_to_iMPS(
            inputs["short"], inputs["long"], {"chi_max": chi}, 12, cut
        )
        return package.gutzwiller.abrikosov_ph(imps) if project else imps

    def error(imps: MPS, inputs: Inputs) -> float:
        measured = imps.correlation_function("Cd", "C", [0], range(24))[0]
        return float(np.abs(measured - inputs["long"][cut : cut + 24, cut]).max())

    def inputs() -> Inputs:
        return {"short": both_spins(cells - 1), "long": both_spins(cells)}

    if project:
        return Case(inputs, call, "energy per site", kagome_energy)
    return Case(inputs, call, "correlator error", error)


def bloch_row(blocks: Callable[[], dict[int, np.ndarray]], chi: int) -> Case:
    """Return a row without a peer that converts the negative bands of these hopping blocks."""

    def call(package: ModuleType, inputs: Inputs) -> MPS:
        hoppings = dict(enumerate(inputs["hoppings"]))
        return package.slater.bloch_to_iMPS(hoppings, {"chi_max": chi})[0]

    return Case(lambda: {"hoppings": np.array(list(blocks().values()))}, call)


def kagome_hoppings(theta: float) -> dict[int, np.ndarray]:
    """Return the blocks of both spins as in `kagome_row`, with the Dirac point at energy 0."""
    up = hamiltonians.hoppings(hamiltonians.kagome_spiral(8, 2, theta), 6, 3)
    up[0] = up[0] - (3**0.5 - 1) * np.eye(6)
    return {d: np.kron(block, np.diag([1, -1])) for d, block in up.items()}


def chern_cell(width: int, chi: int) -> Case:
    """Return the row that converts a Chern insulator on an infinite cylinder."""
    return bloch_row(
        lambda: hamiltonians.hoppings(hamiltonians.chern_cylinder(3, width), width, 1), chi
    )


FULL = {
    "small": slater_row(lambda: hamiltonians.chain(32), 100),
    # TeMFpy fills chi_max with part of a multiplet, which fermimps only does when asked.
    "long": slater_row(lambda: hamiltonians.chain(1024), 256, degeneracy_tol=0),
    "cylinder": slater_row(lambda: hamiltonians.chern_cylinder(10, 10), 2000),
    "paired": paired_row(12, 6, 400),
    "spin chain": spin_chain_row(64, 2000),
    "kagome": kagome_row(100, 2000, False),
    "kagome, projected": kagome_row(100, 2000, True),
    "kagome, direct": direct_kagome_row(200, 600),
    "Haldane-Shastry": ring_row(30, 3000, 700),
    "kagome, Bloch": bloch_row(lambda: kagome_hoppings(np.pi / 2), 2000),
    "kagome, Bloch, 0.95 pi": bloch_row(lambda: kagome_hoppings(0.95 * np.pi), 2000),
    "chain 1024": growth_row(1024),
    "chain 8192": growth_row(8192),
    "Chern cell, chi 1000": chern_cell(10, 1000),
    "Chern cell, chi 10000": chern_cell(10, 10000),
}
QUICK = {
    "small": FULL["small"],
    "long": slater_row(lambda: hamiltonians.chain(128), 64),
    "cylinder": slater_row(lambda: hamiltonians.chern_cylinder(6, 6), 200),
    "paired": paired_row(4, 4, 50),
    "spin chain": spin_chain_row(16, 200),
    "kagome, projected": kagome_row(30, 200, True),
    "Haldane-Shastry": ring_row(14, 300, 100),
    "Chern cell, chi 1000": chern_cell(10, 1000),
}
