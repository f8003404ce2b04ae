"""Checked points that the solvers can centre on any base point."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from copy import copy
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .._geometry.matrices import Array, dense, is_sparse, squared_norms, stacked
from .._geometry.minimize import Settings
from .._reporting import warn
from .._spaces.contract import Space, centred, curvature_of
from .._spaces.pullback import Pullback
from .containers import sparse_if_mostly_zeros
from .rows import SMALL, Block, Kernel, Rows, SmallRows, draw
from .sources import NARROW, ArraySource, Selection, Source, as_float, source_of
from .threads import kept_threads, serial_blas
from .validation import Checker, Weights

# Up to this size BLAS's own threads cost more than they give; passes still use every core.
_SERIAL_BLAS_BELOW = 768
# On fewer entries BLAS hardly uses threads, and finding its libraries would outlast the fit.
_THREADED_ENTRIES = 2**14

Deflations = tuple[tuple[Array, Array | None], ...]  # the arguments of each ``Block.deflated``


@lru_cache(maxsize=8)
def _constant(n_rows: int, value: float) -> Array:
    """A vector that blocks and passes share."""
    vector = np.full(n_rows, value)
    vector.flags.writeable = False
    return vector


def _fractions(weights: Array | None, n_rows: int, total: float) -> Array:
    """The rows' shares of the total weight."""
    return _constant(n_rows, 1 / total) if weights is None else np.asarray(weights, float) / total


class SmallCloud:
    """Points held as one block; rows of weight 0 are left out."""

    def __init__(self, space: Space, points: Array, weights: Array) -> None:
        self.space, self.curvature = space, curvature_of(space)
        if not weights.all():
            kept = np.flatnonzero(weights)
            points, weights = as_float(points[kept]), weights[kept]
        self.points, self.weights = points, weights / weights.sum()
        self._last: tuple[Array, Block] | None = None  # the mean's last frame can serve the axes

    def at(self, base: Array) -> SmallRows:
        """The rows centred on a base point."""
        if self._last is None or self._last[0] is not base:
            self.forget()
            c, u, squares = centred(self.space, self.points, base)
            self._last = base, Block(c, u, squares, np.zeros(len(c)), self.weights)
        return SmallRows(self.curvature, self._last[1])

    def keep_logs(self, base: Array, logs: Array) -> None:
        """Take over the logs at a base point, where the curvature is not constant."""
        ones, zeros = np.ones(len(logs)), np.zeros(len(logs))
        self._last = base, Block(ones, logs, squared_norms(logs), zeros, self.weights)

    def forget(self) -> None:
        self._last = None

    def sample_at(self, base: Array) -> SmallRows:
        return self.sample().at(base)

    def sample(self) -> "SmallCloud":
        """A part of the data that is cheap to pass over; the cloud itself if it is small."""
        return self if len(self.weights) <= SMALL else self._sample

    def part(self, space: Space, select: Callable[[Array], Array]) -> "SmallCloud":
        """The cloud of ``select(points)`` in another space, such as a factor of a product."""
        return SmallCloud(space, as_float(select(self.points)), self.weights)

    def sorted(self) -> "SmallCloud":
        """The same dense points, in an order that depends on their values alone."""
        order = np.lexsort(self.points.reshape(len(self.points), -1).T)
        return SmallCloud(self.space, as_float(self.points[order]), self.weights[order])

    def average(self, function: Callable[[Array], Array]) -> Array:
        """The weighted mean of a function of the points, which gives a row for each."""
        return np.tensordot(self.weights, function(self.points), 1)

    @cached_property
    def _sample(self) -> "SmallCloud":
        chosen, factors = draw(0, SMALL / 2 * self.weights, 0.0)
        return SmallCloud(self.space, as_float(self.points[chosen]), self.weights[chosen] * factors)

    def anchor(self) -> Array:
        """A base point for the mean to begin at: the heaviest row."""
        return self.space.to_base(dense(self.points[[self.weights.argmax()]])[0])


class LargeCloud:
    """Points that are read block by block, with the members of ``SmallCloud``.

    One pass draws a sample, and checks them if there is a ``checker``.
    """

    def __init__(
        self,
        space: Space,
        source: Source,
        total: float,
        settings: Settings,
        checker: Checker | None,
    ) -> None:
        self.space, self.curvature = space, curvature_of(space)
        self.source: Any = source
        self.total, self.on_pass = total, settings.progress.count_pass
        sampling_offset = settings.sampling_offset  # the closure must not hold the progress bar
        self.store = _Store(space.dim, source)

        def survey(block: Array, weights: Array | None, start: int) -> tuple[list[Any], ...]:
            points, fractions = as_float(block), _fractions(weights, len(block), total)
            chosen, factors = draw(start, SMALL / 2 * fractions, sampling_offset)
            faults = checker.faults(points, start) if checker else []
            return faults, [points[chosen]], [fractions[chosen] * factors]

        faults, points, weights = source.sum(survey)
        self.on_pass()
        if checker:
            checker.report(faults, source.n_rows)
        self._sample = SmallCloud(space, as_float(stacked(points)), np.concatenate(weights))
        if checker:
            checker.warn_of(self._sample.points)
            checker.warn_of_strays(self._sample.points, source)

    def at(self, base: Array) -> Rows:
        self._sample.forget()  # to make room for the blocks
        return _LargeRows(self, base, (), ())

    def sample_at(self, base: Array) -> SmallRows:
        return self._sample.at(base)

    def sample(self) -> SmallCloud:
        return self._sample

    def anchor(self) -> Array:
        return self._sample.anchor()

    def average(self, function: Callable[[Array], Array]) -> Array:
        total = self.total  # the closure must not hold the cloud

        def kernel(block: Array, weights: Array | None, start: int) -> tuple[Array]:
            fractions = _fractions(weights, len(block), total)
            return (np.tensordot(fractions, function(as_float(block)), 1),)

        return self.source.sum(kernel)[0]

    def part(self, space: Space, select: Callable[[Array], Array]) -> "LargeCloud":
        part = copy(self)
        part.space, part.curvature = space, curvature_of(space)
        part.source, part._sample = Selection(self.source, select), self._sample.part(space, select)
        part.store = _Store(space.dim, part.source)
        return part


class _Store:
    """Centred blocks kept between passes, for as many leading rows as the memory budget holds.

    If narrow rows do not fit, only ``c`` and the undeflated ``u`` are kept; the rest is cheap to
    redo. Dense rows go into one array, which the system maps far faster than many small ones.
    """

    def __init__(self, dim: int, source: Source | Selection) -> None:
        self.order = "F" if dim <= NARROW else "C"
        crowded = 8 * (dim + 3) * source.n_rows > source.spare_bytes
        self.narrow = dim <= NARROW and crowded and not source.sparse
        self.n_rows = min(
            source.spare_bytes // (8 * (dim + (1 if self.narrow else 3))), source.n_rows
        )
        self.held: dict[int, tuple[Array, int, tuple[Any, ...]]] = {}
        if source.sparse and source.spare_bytes:
            self.n_rows = source.n_rows
        self.shape = (0 if source.sparse else self.n_rows, dim)

    @cached_property
    def room(self) -> Array:
        """The array of all dense rows, made when a pass first needs it."""
        return np.empty(self.shape)

    def get(
        self, start: int, base: Array, n_deflations: int, kind: Any
    ) -> tuple[tuple[Array, ...] | None, int]:
        """What is held of a block for ``base`` after at most so many deflations, and how many."""
        if start not in self.held:
            return None, 0
        held_base, n_taken, (c, u, *others) = self.held[start]
        if held_base is not base or n_taken > n_deflations or u.dtype.itemsize < kind.itemsize:
            del self.held[start]
            return None, 0
        return (c, u, *(others or (squared_norms(u), _constant(len(c), 0.0)))), n_taken

    def put(self, base: Array, n_deflations: int, block: Block) -> None:
        stop, u = block.start + len(block.c), block.u
        if stop > self.n_rows or (n_deflations and self.narrow):
            return
        if len(self.room):
            entries = self.room[block.start : stop].reshape(-1).view(u.dtype)
            u = entries[: u.size].reshape(u.shape, order=self.order)
            u[...] = block.u
        others = () if self.narrow else (block.squares, block.taken)
        self.held[block.start] = base, n_deflations, (block.c, u, *others)


class _LargeRows:
    """A large cloud seen from one base point, after some deflations."""

    def __init__(
        self,
        cloud: LargeCloud,
        base: Array,
        deflations: Deflations,
        merged: Deflations,
        kind: Any = float,
    ) -> None:
        self.cloud, self.base, self.deflations, self.dtype = cloud, base, deflations, np.dtype(kind)
        self.merged = merged  # the same deflations in fewer steps, for rows that have taken none
        self.curvature = cloud.curvature
        self.n_rows, self.sparse = cloud.source.n_rows, cloud.source.sparse
        self.dim = min(
            [cloud.space.dim, *(len(basis) for _, basis in deflations if basis is not None)]
        )
        self.kept = len(cloud.store.room) == self.n_rows and cloud.space.dim > NARROW

    def deflated(self, axes: Array, basis: Array | None = None) -> "_LargeRows":
        return _LargeRows(
            self.cloud,
            self.base,
            (*self.deflations, (axes, basis)),
            _extended(self.merged, axes, basis),
        )

    def in_float32(self) -> "_LargeRows":
        worth = self.cloud.store.n_rows and not self.cloud.store.narrow  # else each pass would cast
        return _LargeRows(
            self.cloud, self.base, self.deflations, self.merged, np.float32 if worth else float
        )

    def sum(self, kernel: Kernel) -> tuple[Any, ...]:
        # Only these names go into the closure, which Dask sends to its workers.
        space, total, store = self.cloud.space, self.cloud.total, self.cloud.store
        base, merged, kind, n_deflations = self.base, self.merged, self.dtype, len(self.deflations)
        deflations = self.deflations if store.n_rows else ()

        def on_block(rows: Array, weights: Array | None, start: int) -> tuple[Any, ...]:
            held, n_taken = store.get(start, base, n_deflations, kind)
            c, u, squares, taken = held or (
                *centred(space, as_float(rows), base),
                _constant(len(rows), 0.0),
            )
            block = Block(c, u, squares, taken, _fractions(weights, len(rows), total), start)
            for axes, basis in deflations[n_taken:] if n_taken else merged:
                block = block.deflated(axes, basis)
            cast = block.u.dtype != kind
            if cast:
                block = block.in_float32()
            if held is None or n_taken < n_deflations or cast:
                store.put(base, n_deflations, block)
            return kernel(block)

        totals = self.cloud.source.sum(on_block)
        self.cloud.on_pass()
        return totals


def _extended(deflations: Deflations, axes: Array, basis: Array | None) -> Deflations:
    """The deflations and one more, in two steps at most: up to the last basis, and after it."""
    if deflations and deflations[-1][1] is None:
        deflations, axes = deflations[:-1], np.vstack([deflations[-1][0], axes])
    if not deflations or basis is None:
        return *deflations, (axes, basis)
    ((earlier, frame),) = deflations
    return ((np.vstack([earlier, axes @ frame]), basis @ frame),)


Cloud = SmallCloud | LargeCloud


@contextmanager
def open_cloud(
    space: Space,
    rows: Any,
    weights: Weights,
    settings: Settings,
    *,
    checker: Checker | None,
    n_axes: int,
    in_blocks: bool,
) -> Iterator[Cloud]:
    """The checked points in the space that a fit works in, with threads set up for its passes.

    Few rows are loaded, as are rows that their columns outnumber. ``n_axes`` share a pass.
    Without a ``checker``, the rows must have passed one.
    """
    if space.takes_sparse and in_blocks:
        rows = sparse_if_mostly_zeros(rows)
    small = min(len(rows), space.dim) < _SERIAL_BLAS_BELOW or is_sparse(rows)
    with (
        serial_blas() if small and rows.size > _THREADED_ENTRIES else nullcontext(),
        kept_threads(),
    ):
        source = source_of(rows, weights.values, n_axes)
        if in_blocks and source.n_rows > max(SMALL, space.dim):
            yield _in_image(LargeCloud(space, source, weights.total, settings, checker))
        else:
            points, own_weights = source.load()
            fractions = _fractions(own_weights, len(points), weights.total)
            points = checker.checked(points) if checker else as_float(points)
            cloud = SmallCloud(space, points, fractions)
            if checker:
                checker.warn_of_strays(cloud.points, ArraySource(points, own_weights))
            yield _in_image(cloud)


def _in_image(cloud: Cloud) -> Cloud:
    """The cloud in the space that a fit works in. A pullback's rows in memory are mapped once."""
    space = cloud.space
    if not isinstance(space, Pullback):
        return cloud

    def forward(points: Array) -> Array:
        return space.diffeo.forward(as_float(points))

    images = cloud.part(space.image, forward)
    if (
        isinstance(cloud, LargeCloud)
        and isinstance(images, LargeCloud)
        and cloud.source.spare_bytes
    ):
        rows = cloud.source.map(lambda block, _: forward(block), space.image.shape)
        images.source = ArraySource(rows, cloud.source.weights)
    disagreement = space.diffeo.disagreement(cloud.sample().points)
    if disagreement:
        warn(f"On {space.name}, {disagreement}")
    return _in_image(images)
