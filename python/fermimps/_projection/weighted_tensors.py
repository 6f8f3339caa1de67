"""The product of a Gaussian state's projected tensors and a diagonal MPO, without building it.

A bond state is a pair of a parton state and an MPO state, whose value is about the product of
theirs. So the weaker an MPO state, the fewer parton states it needs: each takes those of one
*tier*, a Gaussian chain with fewer states than the one before. Within a node, the columns run by
tier, MPO state and parton state.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .. import _tolerances as tol
from .._canonical.tensors import Stack, Vectors
from .._fock.chain import Leg
from .._linalg.products import norm
from .gaussian_tensors import GaussianTensors, Product
from .jastrow_mpo import DiagonalMPO
from .sector_walk import Walk
from .unbuilt import UnbuiltTensors


class _Group(NamedTuple):
    """The pairs of one node whose MPO states share a tier."""

    tier: int
    mpo_states: slice
    columns: slice
    partons: np.ndarray
    """The positions of the tier's states in the first tier's sector."""

    def of(self, matrix: np.ndarray) -> np.ndarray:
        """A view by vector, MPO state and parton state."""
        return matrix[:, self.columns].reshape(len(matrix), -1, len(self.partons))


class _Node(NamedTuple):
    place: int
    """Among the sectors of the product's leg."""
    sector: int
    """That of the partons."""
    groups: list[_Group]


class WeightedTensors(UnbuiltTensors):
    def __init__(
        self,
        tiers: Sequence[GaussianTensors],
        walk: Walk,
        mpo: DiagonalMPO,
        tier_of: Sequence[dict[int, np.ndarray]],
    ) -> None:
        """`tier_of` ascends with the MPO states of each bond and node."""
        self._tiers, self._mpo, first = tiers, mpo, tiers[0]
        self.cell_charge, self.site_states = first.cell_charge, first.site_states
        self.dtype = np.result_type(first.dtype, mpo.tensors[0][0].matrix)
        bonds = range(len(first.legs))
        self._subsets = [[tier.within(first, bond) for tier in tiers] for bond in bonds]
        self._nodes = [self._layout(bond, walk.nodes[bond], tier_of[bond]) for bond in bonds]
        legs = [self._leg(bond, walk.nodes[bond]) for bond in bonds]
        self._kept = kept = np.array([leg.values @ leg.values for leg in legs])
        self.legs = [leg._replace(values=leg.values / own**0.5) for leg, own in zip(legs, kept)]
        self.gain = max(self._gain(bond, walk.nodes[bond][:, 0]) for bond in bonds)

    @property
    def discarded_weights(self) -> np.ndarray:
        return np.asarray(np.maximum(0, 1 - self._kept - tol.WEIGHT_ROUNDING))

    def _gain(self, bond: int, sectors: np.ndarray) -> float:
        leg, schmidt = self._tiers[0].legs[bond], self._mpo.values[bond]
        before = [own @ own for own in leg.split(leg.values)]
        after = np.bincount(sectors[list(schmidt)], [v @ v for v in schmidt.values()], len(before))
        return float(np.average(after / before, weights=leg.sizes))

    def _layout(
        self, bond: int, labels: np.ndarray, tier_of: dict[int, np.ndarray]
    ) -> dict[int, _Node]:
        nodes: dict[int, _Node] = {}
        for node, own in sorted(tier_of.items()):
            sector, groups, end = int(labels[node, 0]), [], 0
            for tier, subsets in enumerate(self._subsets[bond]):
                start, stop = np.searchsorted(own, [tier, tier + 1]).tolist()
                if stop > start and sector in subsets:
                    partons = subsets[sector].positions
                    columns = slice(end, end := end + (stop - start) * len(partons))
                    groups.append(_Group(tier, slice(start, stop), columns, partons))
            if groups:
                nodes[node] = _Node(len(nodes), sector, groups)
        return nodes

    def _leg(self, bond: int, labels: np.ndarray) -> Leg:
        """Its charges are those of the partons' leg, followed by the counted ones. Its
        values are not normalised."""
        partons, nodes = self._tiers[0].legs[bond], self._nodes[bond]
        shares = [own / norm([own]) for own in partons.split(partons.values)]
        values = np.concatenate(
            [[]]
            + [
                np.outer(self._mpo.values[bond][node][states], shares[sector][positions]).ravel()
                for node, (_, sector, groups) in nodes.items()
                for _, states, _, positions in groups
            ]
        )
        labels = labels[list(nodes)]
        return Leg(
            np.hstack((partons.charges[labels[:, 0]], labels[:, 1:])),
            [own.groups[-1].columns.stop for own in nodes.values()],
            values,
            None if partons.multiplicities is None else partons.multiplicities[labels[:, 0]],
        )

    def release(self, site: int) -> None:
        for tier in self._tiers:
            tier.release(site)

    def carry(self, site: int, vectors: Vectors, rightwards: bool) -> dict[int, Stack]:
        """A pair on the right is reached from the parton states of its own tier only. The others
        contribute less than any pair that is left out."""
        products: list[list[Product]] = [[] for _ in self._tiers]
        stacks, collect = {}, []
        for target, blocks in self._arriving(site, vectors, rightwards).items():
            origins = [((left if rightwards else right).place, s) for left, s, right, _ in blocks]
            size = self.legs[site + rightwards].sizes[target]
            matrix, parts = stacks[target] = Stack.empty(origins, vectors, size, self.dtype)
            matrix[:] = 0
            for (left, state, right, mpo), part in zip(blocks, parts):
                given, result = vectors[part.source], matrix[part.rows]
                for group in right.groups:
                    if (own := self._subsets[site][group.tier].get(left.sector)) is None:
                        continue
                    key = (
                        own.sector,
                        state,
                        self._subsets[site + 1][group.tier][right.sector].sector,
                    )
                    mixer = _Mixer(left.groups, mpo[:, group.mpo_states], own.positions)
                    if rightwards:
                        source, columns = mixer.forwards(given), len(group.partons)
                    else:
                        source, columns = group.of(given), len(own.positions)
                    image = np.empty((*source.shape[:2], columns), self.dtype)
                    products[group.tier].append(Product(*key, _rows(source), _rows(image)))
                    collect.append((group, mixer, image, result))
        for tier, same in zip(self._tiers, products):
            if same:
                tier.multiply(site, same, rightwards)
        for group, mixer, image, result in collect:
            if rightwards:
                group.of(result)[:] = image
            else:
                mixer.add_backwards(image, result)
        return stacks

    def _arriving(
        self, site: int, vectors: Vectors, rightwards: bool
    ) -> dict[int, list[tuple[_Node, int, _Node, np.ndarray]]]:
        found: dict[int, list[tuple[_Node, int, _Node, np.ndarray]]] = {}
        for start, state, end, matrix in self._mpo.tensors[site]:
            if (left := self._nodes[site].get(start)) and (right := self._nodes[site + 1].get(end)):
                source, target = (left, right) if rightwards else (right, left)
                if source.place in vectors:
                    found.setdefault(target.place, []).append((left, state, right, matrix))
        return found


class _Mixer(NamedTuple):
    """Between all pairs of a node, and some MPO states of the next bond on one tier's partons."""

    groups: list[_Group]
    mpo: np.ndarray
    partons: np.ndarray

    def _overlaps(self) -> Iterator[tuple[_Group, slice | np.ndarray, slice | np.ndarray]]:
        """Where the partons that are common to both lie in each group, and in the tier."""
        for group in self.groups:
            if len(group.partons) <= len(self.partons):
                yield group, slice(None), _places(group.partons, self.partons)
            else:
                yield group, _places(self.partons, group.partons), slice(None)

    def forwards(self, vectors: np.ndarray) -> np.ndarray:
        shape = len(vectors), self.mpo.shape[1], len(self.partons)
        mixed = np.zeros(shape, np.result_type(vectors, self.mpo))
        for group, own, common in self._overlaps():
            mixed[:, :, common] += _mixed(
                self.mpo[group.mpo_states].T, group.of(vectors)[:, :, own]
            )
        return mixed

    def add_backwards(self, mixed: np.ndarray, vectors: np.ndarray) -> None:
        for group, own, common in self._overlaps():
            group.of(vectors)[:, :, own] += _mixed(self.mpo[group.mpo_states], mixed[:, :, common])


def _places(some: np.ndarray, among: np.ndarray) -> slice | np.ndarray:
    return slice(len(some)) if some[-1] == among[len(some) - 1] else np.searchsorted(among, some)


def _mixed(matrix: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return matrix * vectors if matrix.shape[1] == 1 else matrix @ vectors


def _rows(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1, array.shape[2])
