"""Canonical forms of a chain, by QR and SVD only: nothing is inverted or squared on the way.

A factor is one matrix per sector of a bond. The left factor F has F†F as the Gram matrix of the
states on the left, and the right factor has FF† for those on the right.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.linalg

from .. import _tolerances as tol
from .._fock.chain import Annihilated, Block, Chain, Leg, grouped, select
from .._gaussian.symmetry import gram_schmidt, triangle
from .._runtime.messages import logger, warn
from .._runtime.parallel import parallel_map
from .._runtime.progress import stage
from .transfer import Factor, fixed_point_factor, mirror, transfer_cost

_Result = TypeVar("_Result")


class Cutoff(NamedTuple):
    least_value: float
    chi_max: int | None = None
    """If this binds, the result needs canonicalising once more."""


def canonical(chain: Chain, cutoff: Cutoff) -> Chain:
    """The normalised, right-canonical chain, with the Schmidt values that `cutoff` allows.

    Consumes the chain. An infinite one should be a single branch.
    """
    if chain.infinite:
        return _infinite(chain, cutoff)
    end = {0: np.ones((1, 1))}
    lefts = _left_factors(chain.tensors, end)
    chain.legs[-1] = chain.legs[-1]._replace(values=np.ones(1))
    _, condition = _sweep_right(chain, lefts, end, cutoff, range(len(chain.tensors)))
    if condition > tol.NEARLY_ANNIHILATED:
        warn(
            f"the state survives only through amplitudes of {1 / condition:.1g}, which may be "
            "truncation errors or noise in the input; check that it does not change with chi_max"
        )
    return _without_empty_sectors(chain)


def _per_sector(
    function: Callable[[list[Block]], _Result], groups: dict[int, list[Block]]
) -> dict[int, _Result]:
    costs = [
        4 * sum(block.matrix.size * max(block.matrix.shape) for block in same)
        for same in groups.values()
    ]
    return dict(zip(groups, parallel_map(function, list(groups.values()), costs)))


def _norm(matrices: Iterable[np.ndarray]) -> float:
    return math.hypot(*(np.linalg.norm(matrix) for matrix in matrices))


def _left_factors(tensors: list[list[Block]], first: Factor) -> list[Factor]:
    """The factor of every bond, each rescaled to norm 1 so that long chains do not underflow."""
    factors, log_norm = [first], 0.0

    def compress(same: list[Block]) -> np.ndarray:
        stack = np.vstack([factors[-1][left] @ matrix for left, _, _, matrix in same])
        return triangle(stack) if len(stack) > stack.shape[1] else stack

    with stage("canonical form, left", len(tensors)) as report:
        for site, blocks in enumerate(tensors):
            reached = [block for block in blocks if block.left in factors[-1]]
            factor = _per_sector(compress, grouped(reached))
            norm = _norm(factor.values())
            if not norm > tol.ANNIHILATED:
                raise Annihilated(f"the state vanishes at site {site}")
            log_norm += math.log(norm)
            factors.append({sector: matrix / norm for sector, matrix in factor.items()})
            report(site + 1)
    logger.info("logarithm of the norm before canonicalising: %.6g", log_norm)
    return factors


def _wavefunction(same: list[Block], left: Factor, right: Factor) -> tuple[np.ndarray, np.ndarray]:
    """The tensor of one left sector with everything to its right, and with its left too."""
    joined = np.hstack([matrix @ right[sector] for _, _, sector, matrix in same])
    return joined, left[same[0][0]] @ joined


def _reached(blocks: list[Block], left: Factor, right: Factor) -> dict[int, list[Block]]:
    return grouped(
        (block for block in blocks if block.left in left and block.right in right), by_left=True
    )


def _split_rows(rows: np.ndarray, same: list[Block], right: Factor) -> list[Block]:
    ends = np.cumsum([right[block.right].shape[1] for block in same])
    return [
        block._replace(matrix=part.copy())
        for block, part in zip(same, np.split(rows, ends, axis=1))
    ]


def _truncated_leg(leg: Leg, values: dict[int, np.ndarray], cutoff: Cutoff) -> Leg:
    norm = _norm(values.values())
    if not norm > 0:
        raise Annihilated("a bond has no weight")
    parts = [values.get(sector, np.zeros(0)) for sector in range(len(leg.sizes))]
    joined = np.concatenate(parts)
    count = max(1, min(np.sum(joined > cutoff.least_value * norm), cutoff.chi_max or len(joined)))
    owners = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    sizes = np.bincount(owners[np.argsort(-joined, kind="stable")[:count]], minlength=len(parts))
    kept = [part[:size] for part, size in zip(parts, sizes)]
    joined = np.concatenate(kept)
    return Leg(leg.charges, [len(each) for each in kept], joined / np.linalg.norm(joined))


def _svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    try:
        # LAPACK is faster on the tall transpose, which is also the order it stores.
        right, values, left = np.linalg.svd(matrix.T, full_matrices=False)
    except np.linalg.LinAlgError:
        right, values, left = scipy.linalg.svd(matrix.T, False, lapack_driver="gesvd")
    return left.T, values, right.T


def _sweep_right(
    chain: Chain, lefts: list[Factor], right: Factor, cutoff: Cutoff, sites: range
) -> tuple[Factor, float]:
    """Rewrite the sites, and the legs to their left, in Schmidt bases.

    Returns the last factor, and by how much the halves of the chain cancel at worst when joined.
    """
    condition = 1.0

    def decompose(same: list[Block]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        joined, wavefunction = _wavefunction(same, lefts[site], right)
        _, values, rows = _svd(wavefunction)
        return values, rows, joined @ rows.conj().T

    with stage("canonical form, right", len(sites)) as report:
        for done, site in enumerate(reversed(sites)):
            groups = _reached(chain.tensors[site], lefts[site], right)
            parts = _per_sector(decompose, groups)
            values = {sector: part[0] for sector, part in parts.items()}
            leg = chain.legs[site] = _truncated_leg(chain.legs[site], values, cutoff)
            norm, blocks, factor = _norm(values.values()), [], {}
            for sector, (_, rows, columns) in parts.items():
                if size := leg.sizes[sector]:
                    blocks += _split_rows(rows[:size], groups[sector], right)
                    factor[sector] = columns[:, :size] / norm
            chain.tensors[site], right, lefts[site + 1] = blocks, factor, {}
            # Sector by sector, since their scales may differ widely without anything cancelling.
            sizes = (_norm([lefts[site][sector]]) * _norm([right[sector]]) for sector in right)
            condition = max(condition, *sizes)
            if condition * tol.ANNIHILATED > 0.1:
                raise Annihilated(f"its two halves cancel at site {site}")
            report(done + 1)
    return right, condition


def _infinite(chain: Chain, cutoff: Cutoff) -> Chain:
    def end_factor(side: Chain) -> Factor:
        # A Gram matrix hides amplitudes below 1e-8; a pass of QR through the cell recovers them.
        return _left_factors(side.tensors, fixed_point_factor(side))[-1]

    left, right = parallel_map(end_factor, [chain, mirror(chain)], [transfer_cost(chain)] * 2)
    lefts = _left_factors(chain.tensors, left)

    sectors = [sector for sector in left if sector in right]
    costs = [left[sector].size * len(left[sector]) for sector in sectors]
    parts = dict(zip(sectors, parallel_map(lambda s: _svd(left[s] @ right[s].T), sectors, costs)))
    leg = _truncated_leg(chain.legs[0], {s: part[1] for s, part in parts.items()}, cutoff)
    kept = {sector: size for sector, size in enumerate(leg.sizes) if size}
    lefts[0] = {s: parts[s][0][:, :size].conj().T @ left[s] for s, size in kept.items()}
    right = {s: right[s].T @ parts[s][2][:size].conj().T for s, size in kept.items()}
    right, _ = _sweep_right(chain, lefts, right, cutoff, range(1, len(chain.tensors)))

    # The first tensor must arrive in the basis that the last one left from. Its rows are known up
    # to their Schmidt values, so the important ones lead the orthonormalisation.
    groups = _reached(chain.tensors[0], lefts[0], right)
    rows = _per_sector(
        lambda same: gram_schmidt(_wavefunction(same, lefts[0], right)[1].T).T, groups
    )
    if not rows:
        raise Annihilated("no kept state leads back to the first bond")
    chain.legs[0] = chain.legs[-1] = leg
    chain.tensors[0], filled = [], [np.zeros(size, bool) for size in leg.sizes]
    for sector, own in rows.items():
        filled[sector][: len(own)] = True
        padded = np.pad(own, ((0, kept[sector] - len(own)), (0, 0)))
        chain.tensors[0] += _split_rows(padded, groups[sector], right)
    return _without_empty_sectors(chain, np.concatenate(filled))


def _without_empty_sectors(chain: Chain, boundary: np.ndarray | None = None) -> Chain:
    masks = [np.ones(len(leg.values), bool) for leg in chain.legs]
    if boundary is not None:
        masks[0] = masks[-1] = boundary
    return select(chain, masks)
