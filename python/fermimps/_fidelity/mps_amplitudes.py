"""Amplitudes of a finite TeNPy MPS, and independent samples from it."""

import numpy as np
from tenpy.networks.mps import MPS
from tenpy.networks.site import Site

from .. import _tolerances as tol
from .._canonical import finite
from .._fock.chain import Annihilated, Chain, Leg
from .._linalg.products import squares
from .._runtime.memory import reserve
from .._runtime.parallel import parallel_map
from .._tenpy.assembly import blocks_of

_BATCH = 256


def state_indices(mps: MPS, site: Site, needed: np.ndarray) -> np.ndarray:
    """By site of the MPS, its index of each state of `site` that is `needed`, or else -1."""
    indices = np.full((mps.L, site.dim), -1)
    for state in needed.tolist():
        labels = [label for label, index in site.state_labels.items() if index == state]
        for position, own in enumerate(mps.sites):
            if not (
                found := [own.state_labels[each] for each in labels if each in own.state_labels]
            ):
                raise ValueError(
                    f"site {position} of mps is {own!r}, which lacks the projector's label "
                    f"{labels[0]!r}; pass the projector that fits these sites"
                )
            indices[position, state] = found[0]
    return indices


class MPSAmplitudes:
    """Configurations are those of `ExactState`, by way of `state_indices`."""

    def __init__(self, mps: MPS, indices: np.ndarray) -> None:
        stored = sum(mps.get_B(site, None).size for site in range(mps.L))
        reserve(2 * stored * mps.dtype.itemsize, "a canonical copy of mps")
        tensors = [mps.get_B(site, None if None in mps.form else "B") for site in range(mps.L)]
        bonds = [*(each.get_leg("vL") for each in tensors), tensors[-1].get_leg("vR")]
        legs = [Leg(b.charges, b.get_block_sizes().tolist(), np.ones(b.ind_len)) for b in bonds]
        blocks = [blocks_of(each) for each in tensors]
        for own in blocks:
            scale = max((np.abs(block.matrix).max() for block in own), default=0) or 1.0
            own[:] = [block._replace(matrix=block.matrix / scale) for block in own]
        try:
            # Sampling needs exact isometries, which a declared form does not guarantee.
            self._chain = finite.canonical(Chain(legs, blocks, None), tol.CANONICAL_CUTOFF)
        except Annihilated:
            raise ValueError("mps is the zero vector, or not finite; pass a state") from None
        self._indices, self._dimensions = indices, [site.dim for site in mps.sites]
        self._dtype = self._chain.dtype
        self._sectors = [leg.split(np.arange(len(leg.values))) for leg in self._chain.legs]

    def logarithms(self, configurations: np.ndarray) -> np.ndarray:
        """Complex, and -inf where the amplitude vanishes."""
        states = self._indices[range(len(self._indices)), configurations]
        return self._walk_all(states, None)[1]

    def samples(self, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Configurations and their `logarithms`."""
        draws = random.random((count, len(self._indices)))
        states, logs = self._walk_all(np.zeros(draws.shape, int), draws)
        matches = states[:, :, None] == self._indices
        return np.where(matches.any(axis=2), matches.argmax(axis=2), -1), logs

    def _walk_all(
        self, states: np.ndarray, draws: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        parts = [slice(start, start + _BATCH) for start in range(0, len(states), _BATCH)]
        cost = _BATCH * sum(max(leg.sizes) ** 2 for leg in self._chain.legs)
        logs = parallel_map(
            lambda rows: self._walk(states[rows], None if draws is None else draws[rows]),
            parts,
            [cost] * len(parts),
        )
        return states, np.concatenate(logs)

    def _walk(self, states: np.ndarray, draws: np.ndarray | None) -> np.ndarray:
        """With `draws`, uniform random numbers, it chooses the `states` in place."""
        everyone, logs = np.arange(len(states)), np.zeros(len(states))
        vectors = np.ones((len(states), 1), self._dtype)
        for site, blocks in enumerate(self._chain.tensors):
            lefts, rights = (
                [slice(s[0], s[-1] + 1) for s in own] for own in self._sectors[site : site + 2]
            )
            present = [vectors[:, columns].any(axis=1) for columns in lefts]
            choices = 1 if draws is None else self._dimensions[site]
            images = np.zeros((choices, len(states), rights[-1].stop), self._dtype)
            for left, state, right, matrix in blocks:
                wanted = (
                    present[left] & (states[:, site] == state) if draws is None else present[left]
                )
                if len(rows := np.flatnonzero(wanted)):
                    images[state % choices, rows, rights[right]] += (
                        vectors[rows, lefts[left]] @ matrix
                    )
            weights, chosen = squares(images).sum(axis=2), np.zeros(len(states), int)
            if draws is not None:
                sums = weights.cumsum(axis=0)
                chosen = states[:, site] = (sums <= draws[:, site] * sums[-1]).sum(axis=0)
            norms = np.sqrt(weights[chosen, everyone])
            vectors = images[chosen, everyone] / np.where(norms > 0, norms, 1)[:, None]
            logs += np.log(norms, out=np.full_like(norms, -np.inf), where=norms > 0)
        return np.asarray(logs + 1j * np.angle(vectors[:, 0]))
