"""Checked points that the solvers can centre on any base point."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._geometry.matrices import Array, dense, is_sparse, squared_norms, stacked
from .._reporting import warn
from .._request import Request
from .._spaces.contract import Space, centred, curvature_of
from .._spaces.pullback import Pullback
from .containers import as_float, loaded, sparse_if_mostly_zeros
from .rows import SMALL, Block, Rows, draw
from .stream import Stream, shares_of, source_of
from .threads import THREADED_ENTRIES, shared_cores

# Up to this size BLAS's own threads cost more than they give; passes still use every core.
_SERIAL_BLAS_BELOW = 768


class Cloud:
    """Weighted points in memory: all rows, or else a sample of those of a ``stream``.

    Rows of weight 0 are left out of the points.
    """

    def __init__(
        self, space: Space, points: Array, weights: Array, stream: Stream | None = None
    ) -> None:
        self.space, self.curvature, self.stream = space, curvature_of(space), stream
        if not weights.all():
            kept = np.flatnonzero(weights)
            points, weights = as_float(points[kept]), weights[kept]
        self.points, self.weights = points, weights / weights.sum()
        # The last centred points by the bytes of their base, since the mean's can serve the axes.
        self._centred: dict[bytes, Block] = {}

    def at(self, base: Array) -> Rows:
        """All rows, centred on a base point."""
        if self.stream is None:
            return self._points_at(base)
        self.sample()._centred.clear()  # to free its memory for the blocks
        return replace(self.stream, base=base)

    def sample_at(self, base: Array) -> Block:
        return self.sample()._points_at(base)

    def _points_at(self, base: Array) -> Block:
        if base.tobytes() not in self._centred:
            self._centred.clear()
            self._keep(base, *centred(self.space, self.points, base))
        return self._centred[base.tobytes()]

    def keep_logs(self, base: Array, logs: Array) -> None:
        """Take over the points' logs at a base point, where the curvature is not constant."""
        self._keep(base, np.ones(len(logs)), logs, squared_norms(logs))

    def _keep(self, base: Array, c: Array, u: Array, squares: Array) -> None:
        block = Block(self.curvature, c, u, squares, np.zeros(len(c)), self.weights)
        self._centred = {base.tobytes(): block}

    def sample(self) -> "Cloud":
        """A part of the data that is cheap to pass over; the cloud itself if it is small."""
        return self if self.stream is None and len(self.weights) <= SMALL else self._sample

    @cached_property
    def _sample(self) -> "Cloud":
        if self.stream is not None:
            return Cloud(self.space, self.points, self.weights)
        chosen, factors = draw(0, SMALL / 2 * self.weights, 0.0)
        return Cloud(self.space, as_float(self.points[chosen]), self.weights[chosen] * factors)

    def part(self, space: Space, select: Callable[[Array], Array]) -> "Cloud":
        """The cloud of ``select(points)`` in another space, such as a factor of a product."""
        stream = self.stream and self.stream.part(space, select)
        return Cloud(space, as_float(select(self.points)), self.weights, stream)

    def sorted(self) -> "Cloud":
        """The dense points in memory, in an order that depends on their values alone."""
        order = np.lexsort(self.points.reshape(len(self.points), -1).T)
        return Cloud(self.space, as_float(self.points[order]), self.weights[order])

    def average(self, function: Callable[[Array], Array]) -> Array:
        """The weighted mean of a function of the points, which gives a row for each."""
        if self.stream is not None:
            return self.stream.average(function)
        return np.tensordot(self.weights, function(self.points), 1)

    def anchor(self) -> Array:
        """A base point for the mean to begin at: the heaviest row."""
        return self.space.to_base(dense(self.points[[self.weights.argmax()]])[0])


class Checker(Protocol):
    """What checks the rows of a cloud as they are read. ``Input`` has the details."""

    def faults(self, points: Array, start: int) -> list[Any]: ...
    def report(self, faults: list[Any], n_rows: int) -> None: ...
    def warn_of(self, sample: Array) -> None: ...
    def warn_of_strays(self, sample: Array, rows: Any, weights: Any) -> None: ...


@contextmanager
def open_cloud(
    space: Space,
    rows: Any,
    request: Request,
    checker: Checker | None = None,
    in_blocks: bool = True,
) -> Iterator[Cloud]:
    """The checked points in the space that a fit works in, with threads set up for its passes.

    Few rows are loaded, as are rows that their columns outnumber. Without a ``checker``, the rows
    must have passed one.
    """
    if space.takes_sparse and in_blocks:
        rows = sparse_if_mostly_zeros(rows)
    is_small = min(len(rows), space.dim) < _SERIAL_BLAS_BELOW or is_sparse(rows)
    with shared_cores() if is_small and rows.size > THREADED_ENTRIES else nullcontext():
        if in_blocks and len(rows) > max(SMALL, space.dim):
            cloud, faults = _surveyed(space, rows, request, checker)
        else:
            rows = as_float(loaded(rows))
            weights = np.ones(len(rows)) if request.weights is None else loaded(request.weights)
            cloud, faults = Cloud(space, rows, weights.astype(float)), None
        if checker:
            checker.report(checker.faults(rows, 0) if faults is None else faults, len(rows))
            checker.warn_of(cloud.points)
            checker.warn_of_strays(cloud.points, rows, request.weights)
        yield _in_image(cloud)


def _surveyed(
    space: Space, rows: Any, request: Request, checker: Checker | None
) -> tuple[Cloud, list[Any]]:
    """The cloud of many rows and their faults, from one pass that also draws the sample."""
    source = source_of(rows, request.weights, request.n_in_a_pass(space.dim))
    total, sampling_offset = request.total_weight or len(rows), request.sampling_offset

    def kernel(block: Array, weights: Array | None, start: int) -> tuple[list[Any], ...]:
        points, shares = as_float(block), shares_of(weights, len(block), total)
        chosen, factors = draw(start, SMALL / 2 * shares, sampling_offset)
        faults = checker.faults(points, start) if checker else []
        return faults, [points[chosen]], [shares[chosen] * factors]

    faults, points, weights = source.sum(kernel)
    request.progress.count_pass()
    stream = Stream.of(space, source, total, request.progress.count_pass)
    return Cloud(space, as_float(stacked(points)), np.concatenate(weights), stream), faults


def _in_image(cloud: Cloud) -> Cloud:
    """The cloud in the space that a fit works in. A pullback's rows in memory are mapped once."""
    space = cloud.space
    if not isinstance(space, Pullback):
        return cloud
    images = cloud.part(space.image, space.diffeo.forward)
    images.stream = images.stream and images.stream.stored()
    if disagreement := space.diffeo.disagreement(cloud.sample().points):
        warn(f"On {space.name}, {disagreement}")
    return _in_image(images)
