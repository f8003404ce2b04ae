"""Checked points that the solvers can centre on any base point."""

from collections.abc import Callable
from copy import copy
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .._geometry.matrices import Array, squared_norms, stacked
from .._geometry.rows import SMALL, Block, Kernel, Rows, SmallRows, draw
from .._spaces.chart import Chart
from .sources import NARROW, Selection, Source, as_float
from .validation import Checker, centred

Descents = tuple[tuple[Array, Array | None], ...]  # the arguments of each ``Block.descended``


@lru_cache(maxsize=8)
def _constant(n_rows: int, value: float) -> Array:
    """A vector that blocks and passes share."""
    vector = np.full(n_rows, value)
    vector.flags.writeable = False
    return vector


def _fractions(weights: Array | None, n_rows: int, total: float) -> Array:
    return _constant(n_rows, 1 / total) if weights is None else np.asarray(weights, float) / total


class _Cloud:
    """What both kinds of cloud know from their chart."""

    def __init__(self, chart: Chart) -> None:
        self.chart, self.curvature = chart, chart.curvature
        self.move, self.resolution = chart.move, chart.resolution
        self.aligns, self.recentres = chart.aligns, chart.recentres

    def separation(self, base: Array, other: Array) -> float:
        c, _, squares = centred(self.chart, other[None], base, 0)
        return float(self.curvature.angle(np.sqrt(squares), c)[0])


class SmallCloud(_Cloud):
    """Points held as one block; rows of weight 0 are left out."""

    def __init__(self, chart: Chart, points: Array, weights: Array) -> None:
        super().__init__(chart)
        if not weights.all():
            kept = np.flatnonzero(weights)
            points, weights = as_float(points[kept]), weights[kept]
        self.points, self.weights = points, weights / weights.sum()
        self._last: tuple[Array, Block] | None = None  # the mean's last frame can serve the axes

    def at(self, base: Array) -> SmallRows:
        if self._last is None or self._last[0] is not base:
            self.forget()
            c, u, squares = centred(self.chart, self.points, base, 0)
            self._last = base, Block(c, u, squares, np.zeros(len(c)), self.weights)
        return SmallRows(self.curvature, self._last[1])

    def forget(self) -> None:
        self._last = None

    def sample_at(self, base: Array) -> SmallRows:
        return self.sample().at(base)

    def sample(self) -> "SmallCloud":
        return self if len(self.weights) <= SMALL else self._sample

    def part(self, chart: Chart, select: Callable[[Array], Array]) -> "SmallCloud":
        """One factor of a product."""
        return SmallCloud(chart, as_float(select(self.points)), self.weights)

    @cached_property
    def _sample(self) -> "SmallCloud":
        chosen, factors = draw(0, SMALL / 2 * self.weights, 0.0)
        return SmallCloud(self.chart, as_float(self.points[chosen]), self.weights[chosen] * factors)

    def anchor(self) -> Array:
        return self.chart.anchor(self.points, self.weights)


class LargeCloud(_Cloud):
    """Points read block by block. One pass checks them and draws a sample."""

    def __init__(
        self,
        checker: Checker,
        source: Source,
        total: float,
        phase: float,
        on_pass: Callable[[], None],
    ) -> None:
        super().__init__(chart := checker.chart)
        self.source: Any = source
        self.total, self.on_pass = total, on_pass
        self.store = _Store(chart.dim, source)

        def survey(block: Array, weights: Array | None, start: int) -> tuple[list[Any], ...]:
            points, fractions = as_float(block), _fractions(weights, len(block), total)
            chosen, factors = draw(start, SMALL / 2 * fractions, phase)
            faults = checker.faults(points, start)
            return faults, [points[chosen]], [fractions[chosen] * factors]

        faults, points, weights = source.sum(survey)
        on_pass()
        checker.report(faults)
        self._sample = SmallCloud(chart, as_float(stacked(points)), np.concatenate(weights))

    def at(self, base: Array) -> Rows:
        self._sample.forget()  # to make room for the blocks
        return _LargeRows(self, base, (), ())

    def sample_at(self, base: Array) -> SmallRows:
        return self._sample.at(base)

    def sample(self) -> SmallCloud:
        return self._sample

    def anchor(self) -> Array:
        return self._sample.anchor()

    def part(self, chart: Chart, select: Callable[[Array], Array]) -> "LargeCloud":
        _Cloud.__init__(part := copy(self), chart)
        part.source, part._sample = Selection(self.source, select), self._sample.part(chart, select)
        part.store = _Store(chart.dim, part.source)
        return part


class _Store:
    """Centred blocks kept between passes, for as many leading rows as the memory budget holds.

    If narrow rows do not fit, only ``c`` and the undescended ``u`` are kept; the rest is cheap to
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
        self.room = np.empty((0 if source.sparse else self.n_rows, dim))

    def get(
        self, start: int, base: Array, n_descents: int, kind: Any
    ) -> tuple[tuple[Array, ...] | None, int]:
        """What is held of a block for ``base`` after at most so many descents, and how many."""
        if start not in self.held:
            return None, 0
        held_base, n_taken, (c, u, *others) = self.held[start]
        if held_base is not base or n_taken > n_descents or u.dtype.itemsize < kind.itemsize:
            del self.held[start]
            return None, 0
        return (c, u, *(others or (squared_norms(u), _constant(len(c), 0.0)))), n_taken

    def put(self, base: Array, n_descents: int, block: Block) -> None:
        stop, u = block.start + len(block.c), block.u
        if stop > self.n_rows or (n_descents and self.narrow):
            return
        if len(self.room):
            u = (
                self.room[block.start : stop]
                .reshape(-1)
                .view(u.dtype)[: u.size]
                .reshape(u.shape, order=self.order)
            )
            u[...] = block.u
        others = () if self.narrow else (block.squares, block.taken)
        self.held[block.start] = base, n_descents, (block.c, u, *others)


class _LargeRows:
    """A large cloud seen from one base point, after some descents."""

    def __init__(
        self,
        cloud: LargeCloud,
        base: Array,
        descents: Descents,
        merged: Descents,
        kind: Any = float,
    ) -> None:
        self.cloud, self.base, self.descents, self.dtype = cloud, base, descents, np.dtype(kind)
        self.merged = merged  # the same descents in fewer steps, for rows that have taken none
        self.curvature, self.n_rows, self.sparse = (
            cloud.curvature,
            cloud.source.n_rows,
            cloud.source.sparse,
        )
        self.dim = min(
            [cloud.chart.dim, *(len(basis) for _, basis in descents if basis is not None)]
        )
        self.kept = len(cloud.store.room) == self.n_rows and cloud.chart.dim > NARROW

    def descended(self, axes: Array, basis: Array | None = None) -> "_LargeRows":
        return _LargeRows(
            self.cloud,
            self.base,
            (*self.descents, (axes, basis)),
            _extended(self.merged, axes, basis),
        )

    def in_float32(self) -> "_LargeRows":
        worth = self.cloud.store.n_rows and not self.cloud.store.narrow  # only if the cast is kept
        return _LargeRows(
            self.cloud, self.base, self.descents, self.merged, np.float32 if worth else float
        )

    def sum(self, kernel: Kernel) -> tuple[Any, ...]:
        # Only these names go into the closure, which Dask sends to its workers.
        chart, total, store = self.cloud.chart, self.cloud.total, self.cloud.store
        base, merged, kind, n_descents = self.base, self.merged, self.dtype, len(self.descents)
        descents = self.descents if store.n_rows else ()

        def on_block(rows: Array, weights: Array | None, start: int) -> tuple[Any, ...]:
            held, n_taken = store.get(start, base, n_descents, kind)
            c, u, squares, taken = held or (
                *centred(chart, as_float(rows), base, start),
                _constant(len(rows), 0.0),
            )
            block = Block(c, u, squares, taken, _fractions(weights, len(rows), total), start)
            for axes, basis in descents[n_taken:] if n_taken else merged:
                block = block.descended(axes, basis)
            if cast := block.u.dtype != kind:
                block = block.in_float32()
            if held is None or n_taken < n_descents or cast:
                store.put(base, n_descents, block)
            return kernel(block)

        totals = self.cloud.source.sum(on_block)
        self.cloud.on_pass()
        return totals


def _extended(descents: Descents, axes: Array, basis: Array | None) -> Descents:
    """Descents and one more, in at most two steps: those up to the last basis, and those after."""
    if descents and descents[-1][1] is None:
        descents, axes = descents[:-1], np.vstack([descents[-1][0], axes])
    if not descents or basis is None:
        return *descents, (axes, basis)
    ((earlier, frame),) = descents
    return ((np.vstack([earlier, axes @ frame]), basis @ frame),)


def cloud_of(
    checker: Checker,
    source: Source,
    total: float,
    phase: float,
    on_pass: Callable[[], None],
    whole: bool = False,
) -> SmallCloud | LargeCloud:
    """Check the points. Few rows are loaded, as are rows that their columns outnumber."""
    chart = checker.chart
    if not whole and source.n_rows > max(SMALL, chart.dim):
        return LargeCloud(checker, source, total, phase, on_pass)
    rows, weights = source.load()
    return SmallCloud(chart, checker.checked(rows), _fractions(weights, len(rows), total))
