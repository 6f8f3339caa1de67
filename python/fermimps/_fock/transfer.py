"""The transfer matrix of an infinite chain: its leading eigenvalue and fixed point."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .. import _tolerances as tol
from .._runtime.messages import warn
from .._runtime.progress import stage
from .._runtime.threads import parallel_map
from .chain import Block, Chain

Factor: TypeAlias = dict[int, np.ndarray]

_KRYLOV_SIZE = 40
_RESTARTS = 50


def mirror(chain: Chain) -> Chain:
    """The chain read from the right, with no guess of its Schmidt values."""
    legs = [leg._replace(values=np.ones(len(leg.values))) for leg in chain.legs[::-1]]
    tensors = [
        [(right, state, left, matrix.T) for left, state, right, matrix in blocks]
        for blocks in chain.tensors[::-1]
    ]
    return Chain(legs, tensors, chain.cell_charge)


def norm_per_site(chain: Chain, tolerance: float) -> float:
    """The leading eigenvalue, as its root per site, which cannot underflow."""
    return _Transfer(chain).leading(tolerance)[0]


def fixed_point_factor(chain: Chain) -> Factor:
    """A normalised F whose F†F is the left fixed point."""
    transfer = _Transfer(chain)
    grams = transfer.unpack(transfer.leading(tol.FIXED_POINT)[1])

    def root(sector: int) -> np.ndarray:
        weights, vectors = np.linalg.eigh(grams[sector])
        return np.sqrt(np.maximum(weights, 0))[:, None] * vectors.conj().T * transfer.scales[sector]

    roots = parallel_map(root, list(grams), [10 * len(gram) ** 3 for gram in grams.values()])
    norm = np.linalg.norm([np.linalg.norm(each) for each in roots])
    return {sector: each / norm for sector, each in zip(grams, roots)}


def _carry(blocks: list[Block], grams: Factor) -> Factor:
    def term(block: Block) -> np.ndarray:
        return block[3].conj().T @ (grams[block[0]] @ block[3])

    blocks = [block for block in blocks if block[0] in grams]
    costs = [block[3].nbytes * sum(block[3].shape) / 32 for block in blocks]
    result: Factor = {}
    for (_, _, right, _), matrix in zip(blocks, parallel_map(term, blocks, costs)):
        result[right] = result[right] + matrix if right in result else matrix
    return result


class _Transfer:
    """Acts on Gram matrices scaled to a diagonal near 1, so that small states converge too."""

    def __init__(self, chain: Chain) -> None:
        self.tensors, leg = chain.tensors, chain.legs[0]
        self.dtype = np.result_type(*{block[3].dtype for each in self.tensors for block in each})
        self.sizes = leg.sizes
        # One pass from a positive guess finds each site's shrinkage and each state's scale.
        guess = np.maximum(leg.values / leg.values.max(), tol.CANONICAL_CUTOFF) ** 2
        grams = {sector: np.diag(part) for sector, part in enumerate(leg.split(guess))}
        self.shrinkage = []
        for blocks in self.tensors:
            before = sum(gram.trace().real for gram in grams.values())
            grams = _carry(blocks, grams)
            after = sum(gram.trace().real for gram in grams.values())
            self.shrinkage.append(after / before if after > 0 else 0.0)
            grams = {s: gram / self.shrinkage[-1] for s, gram in grams.items() if after > 0}
        self.scales = [
            np.sqrt(np.maximum(grams[s].diagonal().real if s in grams else 0, 1e-4 * part))
            for s, part in enumerate(leg.split(guess))
        ]
        self.outers = [np.outer(scale, scale) for scale in self.scales]
        self.start = self.pack(grams)

    def pack(self, grams: Factor) -> np.ndarray:
        parts = [
            (grams[sector] / outer).ravel() if sector in grams else np.zeros(outer.size)
            for sector, outer in enumerate(self.outers)
        ]
        return np.concatenate(parts, dtype=self.dtype).view(float)

    def unpack(self, vector: np.ndarray) -> Factor:
        parts = np.split(vector.view(self.dtype), np.cumsum(np.square(self.sizes)))
        return {
            s: part.reshape(size, size) for s, (part, size) in enumerate(zip(parts, self.sizes))
        }

    def apply(self, vector: np.ndarray) -> np.ndarray:
        grams = {s: gram * self.outers[s] for s, gram in self.unpack(vector).items()}
        for blocks, shrinkage in zip(self.tensors, self.shrinkage):
            grams = _carry(blocks, grams)
            for gram in grams.values():
                gram *= 1 / shrinkage
        return self.pack(grams)

    def leading(self, tolerance: float) -> tuple[float, np.ndarray]:
        if not all(self.shrinkage):
            return 0.0, self.start
        value, vector = _arnoldi(self.apply, self.start, tolerance)
        logarithm = np.log(self.shrinkage).sum() + np.log(max(value, np.finfo(float).tiny))
        return float(np.exp(logarithm / len(self.tensors))), vector * np.sign(vector @ self.start)


def _arnoldi(
    apply: Callable[[np.ndarray], np.ndarray], vector: np.ndarray, tolerance: float
) -> tuple[float, np.ndarray]:
    """The eigenvalue with the largest real part, and the start's component in its eigenspace.

    ARPACK would do, but it continues from a random vector after a breakdown, and so can return
    a combination of degenerate fixed points that lacks one branch or is not positive.
    """
    basis = np.empty((_KRYLOV_SIZE + 1, len(vector)))
    with stage("fixed point", None) as report:
        for restart in range(_RESTARTS):
            basis[0] = vector / np.linalg.norm(vector)
            hessenberg = np.zeros((_KRYLOV_SIZE + 1, _KRYLOV_SIZE))
            for size in range(1, _KRYLOV_SIZE + 1):
                image = apply(basis[size - 1])
                for _ in range(2):
                    overlaps = basis[:size] @ image
                    image -= overlaps @ basis[:size]
                    hessenberg[:size, size - 1] += overlaps
                hessenberg[size, size - 1] = rest = np.linalg.norm(image)
                values, vectors = np.linalg.eig(hessenberg[:size, :size])
                best = np.argmax(values.real)
                value, weights = float(values[best].real), vectors[:, best]
                residual = rest * abs(weights[-1])
                if residual <= tolerance * abs(value) or rest < np.finfo(float).eps:
                    return value, weights.real @ basis[:size]
                basis[size] = image / rest
                report(restart * _KRYLOV_SIZE + size)
            vector = weights.real @ basis[:-1]
    warn(
        f"the transfer matrix's fixed point only converged to {residual / abs(value):.2g}, so the "
        "canonical form is no better; the state is close to critical, or to a cat state"
    )
    return value, vector
