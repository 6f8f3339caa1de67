"""Running the entry kernel into the buffers that the result will keep."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .. import _core
from .._runtime.memory import reserve
from .._runtime.progress import stage
from .._runtime.threads import num_threads
from .chain import Block

# Large enough for huge pages, which are much cheaper to touch, and small enough that the memory
# comes back while DMRG replaces the tensors one by one.
_BUFFER_BYTES = 64 << 20
# U and V exist for this many tensors at a time.
_TENSORS_PER_CALL = 512

Recipe = Callable[[int], tuple[np.ndarray, np.ndarray, float | None]]
"""A tensor's U and V, and the ratio of leading Schmidt values if it is to be left-canonical."""


def compute(
    tensors: Sequence[_core.Tensor], recipe: Recipe, dtype: np.dtype, copies: int = 1
) -> list[list[Block]]:
    """The blocks of each tensor. Memory must suffice for so many `copies` of them."""
    layouts = [tensor.blocks() for tensor in tensors]
    sizes = [sum(block[3] * block[4] for block in layout) for layout in layouts]
    spare = reserve(copies * sum(sizes) * dtype.itemsize, "the MPS")
    fill = _core.fill_complex if dtype.kind == "c" else _core.fill_real
    threads = num_threads()
    result: list[list[Block]] = []
    with stage("tensors", len(tensors)) as report:
        for first in range(0, len(tensors), _TENSORS_PER_CALL):
            indices = range(first, min(first + _TENSORS_PER_CALL, len(tensors)))
            groups = []
            for run in _runs(indices, sizes, _BUFFER_BYTES // dtype.itemsize):
                buffer = np.empty(sum(sizes[index] for index in run), dtype)
                groups.append((buffer, [(tensors[i], *recipe(i), sizes[i]) for i in run]))
                result += _carve(buffer, [layouts[index] for index in run])
            fill(groups, spare // threads, threads, _offset(report, first))
    return result


def _offset(report: Callable[[int], None], first: int) -> Callable[[int], None]:
    return lambda done: report(first + done)


def _runs(indices: range, sizes: list[int], target: int) -> Iterator[range]:
    start, total = indices.start, 0
    for index in indices:
        total += sizes[index]
        if total >= target or index == indices[-1]:
            yield range(start, index + 1)
            start, total = index + 1, 0


def _carve(
    buffer: np.ndarray, layouts: list[list[tuple[int, int, int, int, int]]]
) -> Iterator[list[Block]]:
    end = 0
    for layout in layouts:
        blocks = []
        for left, pattern, right, rows, columns in layout:
            start, end = end, end + rows * columns
            blocks.append((left, pattern, right, buffer[start:end].reshape(rows, columns)))
        yield blocks
