"""Rows that are too many for one block: read, centred and deflated anew on each pass, or kept."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from .._geometry.curvature import Curvature
from .._geometry.matrices import Array, squared_norms
from .._spaces.contract import Space, centred, curvature_of
from .containers import NARROW, as_float, is_dask
from .rows import Block, Kernel, joined
from .sources import ArraySource, Source

Deflations = tuple[tuple[Array, Array | None], ...]  # the arguments of each ``Block.deflated``


def source_of(rows: Any, weights: Any = None, n_axes: int = 0) -> Source:
    """The source of a result of ``numeric``, on which ``n_axes`` share a pass."""
    if is_dask(rows):
        from .dask_source import DaskSource  # Dask need not be installed

        return DaskSource(rows, weights)
    return ArraySource(rows, np.asarray(weights) if is_dask(weights) else weights, n_axes=n_axes)


@lru_cache(maxsize=8)
def _constant(n_rows: int, value: float) -> Array:
    """A vector that blocks and passes share."""
    vector = np.full(n_rows, value)
    vector.flags.writeable = False
    return vector


def shares_of(weights: Array | None, n_rows: int, total: float) -> Array:
    """The rows' shares of the total weight."""
    return _constant(n_rows, 1 / total) if weights is None else np.asarray(weights, float) / total


class _Kept:
    """Centred blocks kept between passes, for as many leading rows as the memory budget holds.

    If narrow rows do not fit, only ``c`` and the undeflated ``u`` are kept; the rest is cheap to
    redo.
    """

    def __init__(self, dim: int, source: Source) -> None:
        is_crowded = 8 * (dim + 3) * source.n_rows > source.spare_bytes
        self.is_partial = dim <= NARROW and is_crowded and not source.sparse
        self.n_rows = source.spare_bytes // (8 * (dim + (1 if self.is_partial else 3)))
        if source.sparse and source.spare_bytes:
            self.n_rows = source.n_rows
        self.blocks: dict[int, tuple[bytes, int, tuple[Any, ...]]] = {}  # by their first rows

    def get(self, start: int, base: bytes, n_deflations: int, dtype: Any) -> tuple[Any, int]:
        """A block's arrays at a base point after at most so many deflations, and how many."""
        if start not in self.blocks:
            return None, 0
        own_base, n_taken, (c, u, *others) = self.blocks[start]
        if own_base != base or n_taken > n_deflations or u.dtype.itemsize < dtype.itemsize:
            del self.blocks[start]
            return None, 0
        return (c, u, *(others or (squared_norms(u), _constant(len(c), 0.0)))), n_taken

    def put(self, base: bytes, n_deflations: int, block: Block) -> None:
        if block.start + block.n_rows <= self.n_rows and not (n_deflations and self.is_partial):
            is_narrow = block.dim <= NARROW and not block.sparse
            u = np.asfortranarray(block.u) if is_narrow else block.u
            others = () if self.is_partial else (block.squares, block.taken)
            self.blocks[block.start] = base, n_deflations, (block.c, u, *others)


@dataclass(frozen=True)
class Stream:
    """The ``Rows`` of a source. They need a ``base`` for anything but ``average``."""

    space: Space
    source: Source
    total: float  # of the weights
    on_pass: Callable[[], None]
    read: Callable[[Array], Array]  # from the source's rows to points of the space
    cache: _Kept
    base: Any = None
    deflations: Deflations = ()
    merged: Deflations = ()  # the same in fewer steps, for rows that have taken none
    dtype: Any = np.dtype(float)

    @classmethod
    def of(
        cls, space: Space, source: Source, total: float, on_pass: Callable[[], None]
    ) -> "Stream":
        return cls(space, source, total, on_pass, as_float, _Kept(space.dim, source))

    def part(self, space: Space, select: Callable[[Array], Array]) -> "Stream":
        """The stream of ``select(points)`` in another space."""
        read, cache = self.read, _Kept(space.dim, self.source)
        return replace(
            self, space=space, read=lambda rows: as_float(select(read(rows))), cache=cache
        )

    def stored(self) -> "Stream":
        """The same points, read only once if they are in memory."""
        if not self.source.spare_bytes:
            return self
        points = self.source.map(lambda rows, _: self.read(rows), self.space.shape)
        return replace(self, source=ArraySource(points, self.source.weights), read=as_float)

    def average(self, function: Callable[[Array], Array]) -> Array:
        total, read = self.total, self.read

        def kernel(rows: Array, weights: Array | None, start: int) -> tuple[Array]:
            return (np.tensordot(shares_of(weights, len(rows), total), function(read(rows)), 1),)

        return self.source.sum(kernel)[0]

    @property
    def curvature(self) -> Curvature:
        return curvature_of(self.space)

    @property
    def n_rows(self) -> int:
        return self.source.n_rows

    @property
    def dim(self) -> int:
        return min([self.space.dim, *(len(basis) for _, basis in self.merged if basis is not None)])

    @property
    def sparse(self) -> bool:
        return self.source.sparse

    @property
    def kept(self) -> bool:
        return self.cache.n_rows >= self.n_rows and self.space.dim > NARROW and not self.sparse

    def deflated(self, axes: Array, basis: Array | None = None) -> "Stream":
        deflations, merged = (*self.deflations, (axes, basis)), _extended(self.merged, axes, basis)
        return replace(self, deflations=deflations, merged=merged, dtype=np.dtype(float))

    def in_float32(self) -> "Stream":
        is_kept = self.cache.n_rows and not self.cache.is_partial  # or else each pass would cast
        return replace(self, dtype=np.dtype(np.float32)) if is_kept else self

    def whole(self) -> Block:
        return joined(self.sum(lambda block: ([block],))[0])

    def sum(self, kernel: Kernel) -> tuple[Any, ...]:
        # Only these names go into the closure, which Dask sends to its workers.
        space, total, read, cache = self.space, self.total, self.read, self.cache
        base, merged, dtype, n_deflations = self.base, self.merged, self.dtype, len(self.deflations)
        deflations, key = (self.deflations, base.tobytes()) if cache.n_rows else ((), b"")

        def on_block(rows: Array, weights: Array | None, start: int) -> tuple[Any, ...]:
            held, n_taken = cache.get(start, key, n_deflations, dtype)
            c, u, squares, taken = held or (
                *centred(space, read(rows), base),
                _constant(len(rows), 0.0),
            )
            shares = shares_of(weights, len(rows), total)
            block = Block(curvature_of(space), c, u, squares, taken, shares, start)
            for axes, basis in deflations[n_taken:] if n_taken else merged:
                block = block.deflated(axes, basis)
            is_cast = block.dtype != dtype
            if is_cast:
                block = block.in_float32()
            if held is None or n_taken < n_deflations or is_cast:
                cache.put(key, n_deflations, block)
            return kernel(block)

        totals = self.source.sum(on_block)
        self.on_pass()
        return totals


def _extended(deflations: Deflations, axes: Array, basis: Array | None) -> Deflations:
    """The deflations and one more, in two steps at most: up to the last basis, and after it."""
    if deflations and deflations[-1][1] is None:
        deflations, axes = deflations[:-1], np.vstack([deflations[-1][0], axes])
    if not deflations or basis is None:
        return *deflations, (axes, basis)
    ((earlier, frame),) = deflations
    return ((np.vstack([earlier, axes @ frame]), basis @ frame),)
