"""Checked points that the solvers can centre on any base point."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from .._geometry.matrices import Array, dense, squared_norms, stacked
from .._solvers.rows import Block, Kernel, Rows, SmallRows, draw
from .._solvers.tuning import SAMPLE_SIZE
from .._spaces.chart import Chart
from .sources import NARROW, Source, as_float
from .validation import Checker, centred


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
        self.aligns = chart.aligns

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

    def at(self, base: Array) -> SmallRows:
        c, u, squares = centred(self.chart, self.points, base, 0)
        return SmallRows(self.curvature, Block(c, u, squares, np.zeros(len(c)), self.weights))

    sample_at = at

    def sample(self) -> "SmallCloud":
        return self

    def anchor(self) -> Array:
        return self.chart.snapped(dense(self.points[[self.weights.argmax()]])[0])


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
        self.source, self.total, self.on_pass = source, total, on_pass
        self.store = _Store(chart.dim, source)

        def survey(block: Array, weights: Array | None, start: int) -> tuple[list[Any], ...]:
            points, fractions = as_float(block), _fractions(weights, len(block), total)
            chosen, factors = draw(start, SAMPLE_SIZE * fractions, phase)
            faults = checker.faults(points, start)
            return faults, [points[chosen]], [fractions[chosen] * factors]

        faults, points, weights = source.sum(survey)
        on_pass()
        checker.report(faults)
        self._sample = SmallCloud(chart, as_float(stacked(points)), np.concatenate(weights))

    def at(self, base: Array) -> Rows:
        return _LargeRows(self, base, np.empty((0, self.chart.dim)))

    def sample_at(self, base: Array) -> SmallRows:
        return self._sample.at(base)

    def sample(self) -> SmallCloud:
        return self._sample

    def anchor(self) -> Array:
        return self._sample.anchor()


class _Store:
    """Centred blocks kept between passes, for as many leading rows as the memory budget holds.

    If narrow rows do not fit, only ``c`` and the undescended ``u`` are kept; the rest is cheap to
    redo. Dense rows go into one array, which the system maps far faster than many small ones.
    """

    def __init__(self, dim: int, source: Source) -> None:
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
        self, start: int, base: Array, n_axes: int, kind: Any
    ) -> tuple[tuple[Array, ...] | None, int]:
        """The arrays held of a block for ``base`` after at most ``n_axes`` axes, and how many."""
        if start not in self.held:
            return None, 0
        held_base, n_taken, (c, u, *others) = self.held[start]
        if held_base is not base or n_taken > n_axes or u.dtype.itemsize < kind.itemsize:
            del self.held[start]
            return None, 0
        return (c, u, *(others or (squared_norms(u), _constant(len(c), 0.0)))), n_taken

    def put(self, base: Array, n_axes: int, block: Block) -> None:
        stop, u = block.start + len(block.c), block.u
        if stop > self.n_rows or (n_axes and self.narrow):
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
        self.held[block.start] = base, n_axes, (block.c, u, *others)


class _LargeRows:
    """A large cloud seen from one base point, with some axes taken out."""

    def __init__(self, cloud: LargeCloud, base: Array, axes: Array, kind: Any = float) -> None:
        self.cloud, self.base, self.axes, self.kind = cloud, base, axes, np.dtype(kind)
        self.curvature, self.dim = cloud.curvature, cloud.chart.dim
        self.n_rows, self.sparse = cloud.source.n_rows, cloud.source.sparse

    def descended(self, axes: Array) -> "_LargeRows":
        return _LargeRows(self.cloud, self.base, np.vstack([self.axes, axes]))

    def in_float32(self) -> "_LargeRows":
        if self.cloud.store.narrow or not self.cloud.store.n_rows:  # the cast would not be kept
            return _LargeRows(self.cloud, self.base, self.axes)
        return _LargeRows(self.cloud, self.base, self.axes, np.float32)

    def sum(self, kernel: Kernel) -> tuple[Any, ...]:
        # Only these names go into the closure, which Dask sends to its workers.
        chart, total, store = self.cloud.chart, self.cloud.total, self.cloud.store
        base, axes, kind = self.base, self.axes, self.kind

        def on_block(rows: Array, weights: Array | None, start: int) -> tuple[Any, ...]:
            held, n_taken = store.get(start, base, len(axes), kind)
            c, u, squares, taken = held or (
                *centred(chart, as_float(rows), base, start),
                _constant(len(rows), 0.0),
            )
            block = Block(c, u, squares, taken, _fractions(weights, len(rows), total), start)
            if n_taken < len(axes):
                block = block.descended(axes[n_taken:])
            if cast := block.u.dtype != kind:
                block = block.in_float32()
            if held is None or n_taken < len(axes) or cast:
                store.put(base, len(axes), block)
            return kernel(block)

        totals = self.cloud.source.sum(on_block)
        self.cloud.on_pass()
        return totals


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
    if not whole and source.n_rows > max(2 * SAMPLE_SIZE, chart.dim):
        return LargeCloud(checker, source, total, phase, on_pass)
    rows, weights = source.load()
    return SmallCloud(chart, checker.checked(rows), _fractions(weights, len(rows), total))
