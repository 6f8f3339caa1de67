"""Both topological sectors of a chiral spin liquid, and their entanglement spectra.

The state is two Gutzwiller-projected copies of a Chern insulator on an infinite cylinder.
"""

import argparse
from pathlib import Path

import numpy as np
import tenpy.linalg.np_conserved as npc
from tenpy.linalg.sparse import FlatLinearOperator
from tenpy.networks.mps import MPS

from fermimps import gutzwiller

try:
    from matplotlib.figure import Figure
except ModuleNotFoundError:
    raise SystemExit("This example needs matplotlib: pip install 'fermimps[examples]'") from None

COUNTED_MOMENTA = 4

# One entanglement level. The momentum is in units of 2 pi / width.
LEVEL = np.dtype([("sz", float), ("momentum", float), ("energy", float)])


def chern_hoppings(width: int) -> dict[int, np.ndarray]:
    """Within a ring, and to the next: the pi-flux square lattice with imaginary diagonal hops."""
    around = np.roll(np.eye(width), 1, axis=1)
    signs = np.diag((-1) ** np.arange(width))
    return {0: -around - around.T, 1: -signs @ (np.eye(width) + 0.5j * (around - around.T))}


def rotation_fixed_point(state: MPS) -> tuple[complex, npc.Array]:
    """The leading eigenpair of the transfer matrix between `state` and its rotation by a site.

    The partons' cell has two sites, but a step of one only changes their gauge, which the
    projection removes. The eigenvector's own eigenvalues are ``schmidt**2 * exp(i momentum)``.
    """
    kets = [state.get_B(site, "B") for site in range(state.L)]
    bras = [ket.conj() for ket in kets]
    first = kets[0].replace_label("p", "carried")

    def through_ring(left: npc.Array) -> npc.Array:
        # Each bra site meets the next ket site, so one spin is carried around the ring. Unlike
        # swapping sites, this needs no truncation.
        left = npc.tensordot(left, first, axes=("vR", "vL"))
        for bra, ket in zip(bras, kets[1:]):
            left = npc.tensordot(left, ket, axes=("vR", "vL"))
            left = npc.tensordot(bra, left, axes=(["vL*", "p*"], ["vR*", "p"]))
        return npc.tensordot(bras[-1], left, axes=(["vL*", "p*"], ["vR*", "carried"]))

    guess = npc.diag(state.get_SL(0) ** 2, first.get_leg("vL"), complex, labels=["vR*", "vR"])
    operator, flat_guess = FlatLinearOperator.from_guess_with_pipe(through_ring, guess)
    (overlap,), (fixed_point,) = operator.eigenvectors(1, v0=flat_guess, ncv=8, tol=1e-10)
    return overlap, fixed_point.split_legs()


def entanglement_levels(fixed_point: npc.Array, width: int) -> np.ndarray:
    """By rising energy, with momenta counted from the lowest level."""
    leg = fixed_point.get_leg("vR*")
    spins, matrix = leg.to_qflat()[:, 0] / 2, fixed_point.to_ndarray()
    blocks = {sz: np.linalg.eigvals(matrix[np.ix_(spins == sz, spins == sz)]) for sz in set(spins)}
    weights = np.concatenate(list(blocks.values()))
    levels = np.empty(len(weights), LEVEL)
    levels["sz"] = np.concatenate([np.full(len(block), sz) for sz, block in blocks.items()])
    levels["energy"] = -np.log(np.abs(weights) / np.abs(weights).sum())
    steps = np.angle(weights / weights[levels["energy"].argmin()]) * width / (2 * np.pi)
    levels["momentum"] = (steps + 0.5) % width - 0.5
    return np.sort(levels, order="energy")


def lowest_spins(levels: np.ndarray) -> np.ndarray:
    return np.unique(np.abs(levels["sz"]))[:2]


def tower_counting(levels: np.ndarray, sz: float, width: int) -> list[int]:
    """How many levels of this `sz` lie at each momentum, starting from that of the lowest.

    Momentum is periodic, so only levels below the first return to the start are counted.
    """
    tower = levels[levels["sz"] == sz]
    steps = np.rint(tower["momentum"] - tower["momentum"][0]).astype(int) % width
    returns = np.flatnonzero(steps == 0)[1:]
    first_turn = steps[: min(returns, default=len(steps))]
    return np.bincount(first_turn, minlength=width)[:COUNTED_MOMENTA].tolist()


def plot(sectors: dict[str, np.ndarray], width: int, path: Path) -> None:
    figure = Figure(figsize=(8.5, 7), layout="constrained")
    for row, (name, levels) in zip(figure.subplots(2, 2, sharey=True), sectors.items()):
        for axes, sz in zip(row, lowest_spins(levels)):
            tower = levels[levels["sz"] == sz]
            momenta = np.rint(tower["momentum"])
            # Levels of one momentum fan out, or those that nearly coincide would look like one.
            rank = np.array([np.sum(momenta[:n] == k) for n, k in enumerate(momenta)])
            shifted = tower["momentum"] + 0.16 * (rank % 5) - 0.32
            axes.plot(shifted, tower["energy"], "o", markersize=3.5)
            for step, count in enumerate(tower_counting(levels, sz, width)):
                column = (momenta[0] + step) % width
                axes.text(column, 0.15, str(count), ha="center", color="C3", weight="bold")
            axes.set(title=f"{name}, $S^z = {sz:g}$", xlim=(-0.5, width - 0.5), ylim=(0, 12))
            axes.set_xticks(range(width))
            axes.set_xticks(np.arange(width) + 0.5, minor=True)
            axes.tick_params(which="minor", length=0)
            axes.grid(which="minor", axis="x", color="0.9")
    figure.supxlabel(rf"momentum around the cylinder / $(2\pi/{width})$", fontsize="medium")
    figure.supylabel(r"entanglement energy $-\ln s^2$", fontsize="medium")
    figure.savefig(path, dpi=110)
    print(f"Saved {path}")


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="use defaults that take seconds")
    parser.add_argument(
        "--output", type=Path, default=Path("results"), metavar="DIR", help="default: results"
    )
    parser.add_argument(
        "--width", type=int, metavar="N", help="sites around the cylinder (default: 8, small: 6)"
    )
    parser.add_argument(
        "--chi",
        type=int,
        metavar="N",
        help="parton states to keep, of those that survive projection (default: 1000, small: 400)",
    )
    width, chi = (6, 400) if parser.parse_args().small else (8, 1000)
    parser.set_defaults(width=width, chi=chi)
    options = parser.parse_args()
    if options.width % 2 or options.width < 4:
        parser.error(f"--width must be even and at least 4, not {options.width}")
    if options.chi < 1:
        parser.error(f"--chi must be at least 1, not {options.chi}")
    return options


def main() -> None:
    options = parse_options()
    options.output.mkdir(parents=True, exist_ok=True)
    width = options.width
    partons = [chern_hoppings(width)] * 2
    projector = gutzwiller.Projector.spin_half()
    # The SU(2) multiplets must be kept or dropped whole.
    truncation = {"chi_max": options.chi, "degeneracy_tol": 1e-6}

    sectors = {}
    for sector, weight in enumerate(gutzwiller.sector_weights(partons, projector)):
        state, _ = gutzwiller.bloch_to_iMPS(
            partons, truncation, projector, sector=sector, unit_cell_width=1
        )
        overlap, fixed_point = rotation_fixed_point(state)
        levels = entanglement_levels(fixed_point, width)
        name = "semion" if levels["sz"][0] % 1 else "identity"
        print(
            f"Sector {sector} ({name}): weight {weight:.4f}, bond dimension {max(state.chi)}, "
            f"overlap per ring with its rotation {abs(overlap):.6f}"
        )
        for sz in lowest_spins(levels):
            print(f"  {name}, Sz = {sz:g}: counting {tower_counting(levels, sz, width)}")
        sectors[name] = levels
    np.savez(options.output / "chiral_spin_liquid.npz", **sectors)
    plot(sectors, width, options.output / "chiral_spin_liquid.png")


if __name__ == "__main__":
    main()
