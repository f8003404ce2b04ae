"""Rows and their weights, read in blocks that fit a cache."""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from .._geometry.curvature import Array
from .threads import for_each, thread_count

_BLOCK_ENTRIES = 2**19
_BLOCK_ROWS = 2**16
_ALWAYS_AFFORDABLE = 600_000  # entries; smaller blocks would spend their time in the interpreter
NARROW = 12  # columns

# A kernel gets a block of rows as stored, their weights or None, and the index of the first.
Kernel = Callable[[Array, Array | None, int], tuple[Any, ...]]
Mapping = Callable[[Array, int], Array]


class Source(Protocol):
    n_rows: int
    weights: Any
    spare_bytes: int  # how much a fit may keep in memory between passes

    def sum(self, kernel: Kernel) -> tuple[Any, ...]:
        """Add up the kernel's results over all blocks, entry by entry, in the order of the rows."""

    def map(self, mapping: Mapping, shape: tuple[int, ...]) -> Any:
        """Stack the mapping's results, whose rows have the given shape."""

    def load(self) -> tuple[Array, Array | None]:
        """All rows and weights, in memory."""


def add(*results: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(sum(others, first) for first, *others in zip(*results, strict=True))


def as_float(block: Array) -> Array:
    """float64; narrow rows are stored by column, where numpy's loops run several times faster."""
    narrow = block.ndim == 2 and block.shape[1] <= NARROW
    return np.asarray(block, dtype=float, order="F" if narrow else "K")


class ArraySource:
    """A numpy array or memory map, whose first row has index ``offset`` in the whole.

    A fit of ``n_axes`` axes may allocate 1.5 times the rows' float64 size: 1.05 for what it keeps,
    and the rest for the temporaries of the blocks that the threads are working on.
    """

    def __init__(
        self, rows: Array, weights: Array | None = None, offset: int = 0, n_axes: int = 0
    ) -> None:
        self.rows, self.weights, self.offset, self.n_rows = rows, weights, offset, len(rows)
        self.spare_bytes = 0 if isinstance(rows, np.memmap) else int(1.05 * 8 * rows.size)
        self.width, self.most = math.prod(rows.shape[1:]), 2048
        self.n_threads = thread_count() if rows.size > _BLOCK_ENTRIES else 1
        if self.n_rows > self.most:
            # Entries per row, by tracemalloc: the solver's group of axes, then all axes' errors.
            temporaries = (
                2.5 * self.width + (10 * min(n_axes, 16) if n_axes > 1 else 5) + 3 * n_axes + 2
            )
            affordable = int(
                max(0.38 * rows.size, _ALWAYS_AFFORDABLE) / (self.n_threads * temporaries)
            )
            self.most = min(max(affordable, self.most), _BLOCK_ROWS)

    def _slices(self, least: int) -> list[slice]:
        size = max(min(_BLOCK_ENTRIES // self.width, self.most), least)
        return [slice(start, start + size) for start in range(0, self.n_rows, size)]

    def sum(self, kernel: Kernel) -> tuple[Any, ...]:
        total: list[tuple[Any, ...]] = []

        def work(part: slice) -> tuple[Any, ...]:
            weights = None if self.weights is None else self.weights[part]
            return kernel(self.rows[part], weights, self.offset + part.start)

        def take(result: tuple[Any, ...]) -> None:
            total[:] = [add(*total, result)]

        # A kernel may return a matrix of columns by columns; blocks must outweigh it.
        for_each(
            work,
            self._slices(least=min(4 * self.width, max(self.width, 2048))),
            take,
            self.n_threads,
        )
        return total[0]

    def map(self, mapping: Mapping, shape: tuple[int, ...]) -> Array:
        out = np.empty((self.n_rows, *shape))

        def work(part: slice) -> None:
            out[part] = mapping(self.rows[part], self.offset + part.start)

        for_each(work, self._slices(least=128), lambda _: None, self.n_threads)
        return out

    def load(self) -> tuple[Array, Array | None]:
        return np.asarray(self.rows), self.weights
