"""A Jastrow factor as a diagonal MPO, in the Schmidt bases of its product with a sector walk.

On each node of a bond, that product is a matrix between the configurations of the two sides,

    E[left, right] = a[left] exp(Σ v_ij O_i O_j) b[right] = U S V†.

The rows of S⁻¹ U† E are functions of any configuration on the right, and the MPO expands those of
one bond in those of the next. Everything is scaled in logarithms, so that no v overflows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._fock.chain import Annihilated, Block
from .._linalg.products import norm
from .._linalg.spectrum import svd
from .._runtime.messages import warn
from .._runtime.parallel import parallel_map
from .._runtime.progress import stage
from .half_configurations import Cuts, Half, grown, merged, thinned
from .jastrow import Jastrow
from .sector_walk import Walk

# Configurations per node: all of them up to the first number, and otherwise a sample that grows
# from the second to the third, until it is this many times the number of states that are wanted.
_ALL_UP_TO, _FIRST_SAMPLE, _LARGEST_SAMPLE = 256, 64, 2048
_OVERSAMPLING = 4
# An infinite chain's configurations are grown across twice this many sites beyond its reach.
_SETTLING_SITES = 12
# A stronger factor can hide one ordered pattern below the rounding of another.
_LOCKING_STRENGTH = 12

Schmidt = dict[int, np.ndarray]
"""The values of a bond by node, normalised together."""
Wanted = Callable[[int, Schmidt], dict[int, int]]
"""How many of a bond's states to keep on each node. Nodes may be left out."""


class DiagonalMPO(NamedTuple):
    """Its product with the walk is right-canonical."""

    values: list[Schmidt]
    tensors: list[list[Block]]
    """Between nodes."""


class _Basis(NamedTuple):
    """The states of one node."""

    values: np.ndarray
    configurations: np.ndarray
    """On the left."""
    log_amplitudes: np.ndarray
    mixtures: np.ndarray
    """S⁻¹ U†"""
    right_values: np.ndarray
    right_log_amplitudes: np.ndarray
    duals: np.ndarray
    """V"""


def diagonal_mpo(jastrow: Jastrow, walk: Walk, infinite: bool, wanted: Wanted) -> DiagonalMPO:
    cuts, length = Cuts(jastrow), len(walk.steps)
    bases = _bases(
        cuts, walk, infinite * 2 * (jastrow.reach + max(_SETTLING_SITES, 2 * length)), wanted
    )
    bases += bases[:1] * infinite
    if infinite and jastrow.strength > _LOCKING_STRENGTH:
        warn(
            "jastrow is strong enough to lock an infinite state in one ordered pattern, which need "
            "not be the heaviest; compare with the middle of a long finite system"
        )
    costs = [sum(each.mixtures.size * len(each.duals) for each in own.values()) for own in bases]
    tensors = parallel_map(
        lambda site: _tensor(cuts, walk, site, *bases[site : site + 2]), range(length), costs[:-1]
    )
    return DiagonalMPO([{node: b.values for node, b in own.items()} for own in bases], tensors)


def _bases(cuts: Cuts, walk: Walk, margin: int, wanted: Wanted) -> list[dict[int, _Basis]]:
    """An infinite chain has a `margin` of sites on both sides of its cell."""
    length = len(walk.steps)
    bonds = range(length + (not margin))
    quotas = [np.full(len(walk.nodes[bond]), _first_quota(cuts, bond)) for bond in bonds]

    def side(left: bool, opposite: dict[int, Half]) -> dict[int, Half]:
        sites = range(-margin, length) if left else range(length + margin - 1, -1, -1)
        bond = sites[0] + (not left)
        half = Half.at_end(len(quotas[bond % len(bonds)]), len(cuts.coupled(bond, left)))
        found = {bond: half}
        with stage("Jastrow factor", len(sites)) as report:
            for site in sites:
                bond, half = site + left, grown(half, walk.steps[site % length], cuts, site, left)
                own = bond % len(bonds)
                half = found[bond] = thinned(half, quotas[own], opposite.get(own), cuts, bond, left)
                report(len(found) - 1)
        if not margin:
            return found
        # An ordered state may have a longer period, in which the chain's end has chosen a phase.
        shifts = [-each if left else each for each in range(0, margin // 2 + 1, length)]
        return {
            own: thinned(
                merged([found[own + each] for each in shifts]),
                quotas[own],
                opposite.get(own),
                cuts,
                own,
                left,
            )
            for own in bonds
        }

    lefts: dict[int, Half] = {}
    while True:
        rights = side(False, lefts)
        is_guided, lefts = bool(lefts), side(True, rights)
        costs = [len(lefts[bond].nodes) * len(rights[bond].nodes) * 10 for bond in bonds]
        jobs = [(cuts, bond, lefts[bond], rights[bond], wanted) for bond in bonds]
        bases = parallel_map(lambda job: _bond(*job), jobs, costs)
        is_settled = is_guided or not any(half.sampled for half in rights.values())
        is_saturated = False
        for bond, own, quota in zip(bonds, bases, quotas):
            for node in own.keys() & (lefts[bond].sampled | rights[bond].sampled):
                states = len(own[node].values)
                is_saturated |= 2 * states > quota[node]
                if _OVERSAMPLING * states > quota[node] < _LARGEST_SAMPLE:
                    quota[node] = min(_LARGEST_SAMPLE, (_OVERSAMPLING + 2) * states)
                    is_settled = False
        if is_settled:
            break
    if is_saturated:
        warn(
            "jastrow couples too many sites too strongly to be represented in full, so the state "
            "may be inaccurate; check it with gutzwiller.fidelity, or drop its longest couplings"
        )
    return bases


def _first_quota(cuts: Cuts, bond: int) -> int:
    sites = max(len(cuts.coupled(bond, left)) for left in (True, False))
    return _ALL_UP_TO if cuts.kinds**sites <= _ALL_UP_TO else _FIRST_SAMPLE


def _bond(cuts: Cuts, bond: int, left: Half, right: Half, wanted: Wanted) -> dict[int, _Basis]:
    fields, values = cuts.fields(left.states, bond, True), cuts.values(right.states)
    found, shifts = {}, {}
    for node in np.intersect1d(left.nodes, right.nodes).tolist():
        rows, columns = left.rows(node), right.rows(node)
        a, b = left.log_amplitudes[rows], right.log_amplitudes[columns]
        logs = fields[rows] @ values[columns].T + a[:, None] + b
        shifts[node] = shift = logs.real.max()
        u, s, vh = svd(np.exp(logs - shift))
        found[node] = s, _Basis(s, left.states[rows], a - shift, u, values[columns], b, vh)
    if not found:
        raise Annihilated(f"no allowed charges lead across bond {bond}")
    largest = max(shifts.values())
    schmidt = {node: s * np.exp(shifts[node] - largest) for node, (s, _) in found.items()}
    size = norm(schmidt.values())
    schmidt = {node: own / size for node, own in schmidt.items()}
    return {
        node: (basis := found[node][1])._replace(
            values=schmidt[node][:count],
            mixtures=(basis.mixtures[:, :count] / basis.values[:count]).conj().T,
            duals=basis.duals[:count].conj().T.copy(),
        )
        for node, count in wanted(bond, schmidt).items()
    }


def _tensor(
    cuts: Cuts, walk: Walk, site: int, lefts: dict[int, _Basis], rights: dict[int, _Basis]
) -> list[Block]:
    blocks, shifts, amplitudes = [], [], []
    for start, state, end, log_amplitude in zip(*(each.tolist() for each in walk.steps[site])):
        if start in lefts and end in rights:
            left, right = lefts[start], rights[end]
            states, own = cuts.extended(left.configurations, np.array([state]), site, True)
            logs = cuts.fields(states, site + 1, True) @ right.right_values.T
            logs = logs + (own + left.log_amplitudes)[:, None] + right.right_log_amplitudes
            shifts.append(logs.real.max())
            matrix = left.mixtures @ np.exp(logs - shifts[-1]) @ right.duals
            blocks.append(Block(start, state, end, matrix))
            amplitudes.append(log_amplitude)
    if not blocks:
        raise Annihilated(f"no allowed charges lead across site {site}")
    scales = np.exp(shifts - np.max(np.add(shifts, amplitudes)))
    sizes = [norm([lefts[block.left].values[:, None] * block.matrix]) for block in blocks]
    scales /= norm([scales * np.exp(amplitudes) * sizes])
    return [block._replace(matrix=scale * block.matrix) for block, scale in zip(blocks, scales)]
