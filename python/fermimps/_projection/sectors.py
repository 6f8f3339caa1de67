"""The topological sectors of an infinite projected state: those cosets that do survive."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from .. import _tolerances as tol
from .._arguments import integer
from .._fock.chain import Annihilated, Chain
from .constraints import Constraints, Probabilities

# A sector that lasts for this many sites, and for two cells, lasts for ever.
_TRIAL_SITES = 32


class Sector(NamedTuple):
    coset: np.ndarray
    weight: float
    """The geometric mean, over the bonds of a cell, of its probability among the partons."""


def sectors(
    constraints: Constraints,
    tables: Sequence[Probabilities],
    chern_number: Any,
    projected: Callable[[np.ndarray], Chain],
) -> Iterator[Sector]:
    """Heaviest first, from the probabilities of the cosets on each bond of a cell.

    Charges alone do not show that a coset survives, so each is tried on its `projected` chain.
    """
    weights = _coset_weights(tables)
    chern_number, seen = integer("chern_number", chern_number), set()
    for key in sorted(weights, key=lambda each: (-round(math.log(weights[each]), 8), each)):
        coset = np.array(key, int)
        if (label := constraints.sector_label(coset, chern_number)) in seen:
            continue
        try:
            _require_lasting(projected(coset))
        except Annihilated:
            continue
        seen.add(label)
        yield Sector(coset, weights[key])


def _coset_weights(tables: Sequence[Probabilities]) -> Probabilities:
    return {
        coset: math.exp(np.mean([math.log(table[coset]) for table in tables]))
        for coset in tables[0]
        if all(table.get(coset, 0) > tol.ABSENT_SECTOR for table in tables)
    }


def is_avoided(coset: np.ndarray, tables: Sequence[Probabilities]) -> bool:
    """Whether the partons clearly prefer another coset. Balancing cannot make up for that."""
    weights = _coset_weights(tables)
    return weights.get(tuple(coset.tolist()), 0) < 0.5 * max(weights.values(), default=0)


def chosen(candidates: Iterator[Sector], index: Any) -> np.ndarray:
    """The coset of the sector with this number."""
    index = integer("sector", index)
    found = list(islice(candidates, index + 1 if 0 <= index < 1 << 31 else None))
    if 0 <= index < len(found):
        return found[index].coset
    if not found:
        raise ValueError("the projection annihilates the state in every sector; check the filling")
    listing = ", ".join(f"{i} (weight {share:.3g})" for i, share in enumerate(shares(found)))
    raise ValueError(f"sector = {index} does not exist; the sectors are {listing}")


def shares(found: Sequence[Sector]) -> np.ndarray:
    weights = np.array([sector.weight for sector in found])
    return weights / weights.sum() if found else weights


def _require_lasting(chain: Chain) -> None:
    """Carry a random bond vector along a random product state: it vanishes if the state does."""
    random, length = np.random.default_rng(0), len(chain.tensors)
    vector = chain.legs[0].split(random.standard_normal(len(chain.legs[0].values)))
    for step in range(max(_TRIAL_SITES, 2 * length)):
        blocks = chain.tensors[step % length]
        product = {state: random.uniform(0.5, 1) for _, state, _, _ in blocks}
        before, vector = vector, [np.zeros(size) for size in chain.legs[step % length + 1].sizes]
        for left, state, right, matrix in blocks:
            vector[right] = vector[right] + product[state] * (before[left] @ matrix)
        norm = math.hypot(*map(np.linalg.norm, vector))
        if not norm > tol.ANNIHILATED:
            raise Annihilated(f"the state vanishes at site {step}")
        vector = [part / norm for part in vector]
