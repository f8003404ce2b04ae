"""Rows and their weights, read in blocks that fit a cache."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, Protocol

import numpy as np

from .._geometry.matrices import Array, is_sparse
from .._reporting import check_memory, rows_numbered_from
from .containers import OnDisk
from .rows import SMALL
from .threads import in_threads, thread_count

_BLOCK_ENTRIES = 2**19  # of a block, so that its temporaries stay in the cache
_LEAST_ROWS = 2**9  # of a block, below which the interpreter's time would outweigh numpy's
_BLOCK_ROWS = 2**16  # the most in a block, however narrow they are
_SPARSE_BLOCK_ROWS = 2**15  # the most in a block of sparse rows
# Smaller inputs get the memory of one with this many entries; smaller blocks would spend their time
# in the interpreter.
_LEAST_ENTRIES = 2_500_000


# A kernel gets a block of rows as stored, their weights or None, and the index of the first.
SourceKernel = Callable[[Array, Array | None, int], tuple[Any, ...]]
Mapping = Callable[[Array, int], Array]


class Source(Protocol):
    """Rows that can be read in blocks."""

    n_rows: int
    sparse: bool
    weights: Any
    spare_bytes: int  # how much a fit may keep in memory between passes

    def sum(self, kernel: SourceKernel) -> tuple[Any, ...]:
        """Add up the kernel's results over all blocks, entry by entry, in the order of the rows."""

    def map(self, mapping: Mapping, shape: tuple[int, ...], dtype: Any = float) -> Any:
        """Stack the mapping's results, whose rows have the given shape."""


def add(*results: tuple[Any, ...]) -> tuple[Any, ...]:
    """The sum of kernels' results, entry by entry."""
    return tuple(sum(others, first) for first, *others in zip(*results, strict=True))


def _keep_freed_blocks() -> None:
    """Make glibc keep the memory of one block's temporaries for the next.

    It hands freed memory back to the system, and the next temporaries then fault on every page,
    at up to ten times the cost of the arithmetic. Once it has seen a large array freed, it keeps
    twice that much.
    """
    np.empty(3 * _BLOCK_ENTRIES)


class ArraySource:
    """Rows in memory, on disk or sparse, which begin at row ``offset`` of the whole.

    A fit may allocate 1.5 times the rows' float64 size: 1.05 for what it keeps, and the rest for
    the temporaries of the blocks that the threads are working on, with ``n_axes`` axes in a pass.
    """

    def __init__(
        self, rows: Array, weights: Array | None = None, offset: int = 0, n_axes: int = 0
    ) -> None:
        self.rows, self.weights, self.offset, self.n_rows = rows, weights, offset, len(rows)
        entries = max(rows.size, _LEAST_ENTRIES)
        self.spare_bytes = 0 if isinstance(rows, np.memmap | OnDisk) else int(1.05 * 8 * entries)
        self.width, self.most, self.sparse = math.prod(rows.shape[1:]), SMALL, is_sparse(rows)
        self.parts: dict[int, Any] = {}
        self.n_threads = thread_count() if rows.size > _BLOCK_ENTRIES else 1
        if self.n_rows > SMALL:
            _keep_freed_blocks()
            # Entries per row, by tracemalloc: centring, then a pass for all axes.
            temporaries = 2.5 * self.width + 9 * n_axes + 2
            affordable = int(0.38 * entries / (self.n_threads * temporaries))
            self.most = min(max(affordable, _LEAST_ROWS), _BLOCK_ROWS)

    def _slices(self, least: int) -> list[slice]:
        if self.sparse:  # few blocks, since each gives results as long as its rows
            n_rounds = -(-self.n_rows // (self.n_threads * _SPARSE_BLOCK_ROWS))
            size = -(-self.n_rows // (self.n_threads * n_rounds))
            return [slice(start, start + size) for start in range(0, self.n_rows, size)]
        size = max(min(_BLOCK_ENTRIES // self.width, self.most), least)
        return [slice(start, start + size) for start in range(0, self.n_rows, size)]

    def sum(self, kernel: SourceKernel) -> tuple[Any, ...]:
        def work(part: slice) -> tuple[Any, ...]:
            weights = None if self.weights is None else self.weights[part]
            if self.sparse and part.start not in self.parts:  # slicing copies them
                self.parts[part.start] = self.rows[part]
            block = self.parts[part.start] if self.sparse else self.rows[part]
            with rows_numbered_from(self.offset + part.start):
                return kernel(block, weights, self.offset + part.start)

        # A kernel may return a matrix of columns by columns; blocks must outweigh it.
        slices = self._slices(least=min(2 * self.width, max(self.width, 2048)))
        return in_threads(work, slices, partial(reduce, add), self.n_threads > 1)

    def map(self, mapping: Mapping, shape: tuple[int, ...], dtype: Any = float) -> Array:
        what = f"A result of shape {(self.n_rows, *shape)}"
        check_memory(self.n_rows * math.prod(shape), what, "Pass fewer rows at a time.")
        out = np.empty((self.n_rows, *shape), dtype)

        def work(part: slice) -> None:
            with rows_numbered_from(self.offset + part.start):
                out[part] = mapping(self.rows[part], self.offset + part.start)

        if self.sparse:  # the results are what takes memory
            size = max(_BLOCK_ENTRIES // math.prod(shape), 1)
            slices = [slice(start, start + size) for start in range(0, self.n_rows, size)]
        else:
            slices = self._slices(least=128)
        in_threads(work, slices, list, self.n_threads > 1)
        return out
