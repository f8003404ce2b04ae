"""Any other geomstats space, through its metric's own ``log``, ``exp`` and ``inner_product``."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

import geomstats.backend as gs
import numpy as np
from geomstats.geometry.discrete_curves import DiscreteCurvesStartingAtOrigin
from geomstats.geometry.landmarks import Landmarks
from geomstats.geometry.spd_matrices import SPDMatrices

from .._geometry.curvature import EPS, TINY
from .._geometry.matrices import Array
from .._solvers.mean.frechet import Mean
from .._solvers.mean.karcher import karcher_mean
from .._solvers.shared.task import Settings
from .chart import not_finite
from .general import GeneralChart
from .spd import AffineChart

_ONE_AT_A_TIME = threading.RLock()  # a metric need not be safe for threads
_N_TRIED = 6  # rows on which exp must undo log
_UNDONE = 0.01  # to within this share of their spread
_ASIDE = 2.0**-100  # the scale at which a log's part outside the frame is kept, and never an axis


def _numpy(array: Any) -> Array:
    array = np.asarray(array.detach() if hasattr(array, "detach") else array)
    return np.real_if_close(array, 1e6).astype(float)


def _by_rows(function: Callable[..., Any], shape: tuple[int, ...], *arguments: Array) -> Array:
    """For rows as the first argument, and rows or one point as the others; a result has ``shape``.

    A function that does not take all rows at once gets them one by one.
    """
    arrays, n_rows = [gs.array(np.array(each)) for each in arguments], len(arguments[0])
    with _ONE_AT_A_TIME, np.errstate(all="ignore"):
        try:
            if (result := _numpy(function(*arrays))).shape == (n_rows, *shape):
                return result
        except Exception:  # a fault that is not the batch's comes again below
            pass
        rows = ([a[i] if a.ndim == arrays[0].ndim else a for a in arrays] for i in range(n_rows))
        return np.array([_numpy(function(*row)).reshape(shape) for row in rows])


class MetricChart(GeneralChart):
    """A base point comes with its frame: orthonormal vectors that span the training logs.

    The first coordinates of a log are those in the frame. The others keep what that leaves, for
    distances.
    """

    has_gradient = False
    measure = "the space's own belongs gives"
    no_log = (
        "The space's own log gives NaN or infinity for {}, which may be degenerate or too far "
        "from the base point. Drop such rows."
    )
    no_exp = "The space's own exp gives NaN or infinity for {}. Use smaller scores, or more axes."

    def __init__(self, space: Any) -> None:
        self.space, self.metric, self.size = space, space.metric, math.prod(space.shape)
        self.n_slots = int(min(space.dim, self.size))
        self.noise = self.extent = 0.0  # in a fit: the relative error of a log, and the longest one
        self._last: tuple[Array, ...] = ()
        metric = getattr(self.metric, "underlying_metric", self.metric)
        name = f"{type(space).__name__.lstrip('_')} with {type(metric).__name__}"
        super().__init__(name, self.n_slots + self.size, tuple(space.shape))
        self.spd = AffineChart(space.n) if isinstance(space, SPDMatrices) else None
        kinds = {
            SPDMatrices: "covariance",
            DiscreteCurvesStartingAtOrigin: "curve",
            Landmarks: "landmarks",
        }
        self.drawn_as = next((word for kind, word in kinds.items() if isinstance(space, kind)), "")
        if self.spd:
            self.measure = self.spd.measure

    @property
    def rank(self) -> int:
        return self.n_slots

    def faults(self, points: Array, tol: float) -> tuple[Array, Array]:
        if self.spd:
            return self.spd.faults(points, tol)
        bad = not_finite(points)
        doubtful = np.flatnonzero(~bad)
        # geomstats' tolerances are absolute, and for some open sets a wider one is stricter.
        wide = tol * max(np.abs(points[doubtful]).max(initial=0), 1) * self.size**0.5
        for belongs in (self.space.belongs, lambda x: self.space.belongs(x, atol=wide)):
            if len(doubtful):
                doubtful = doubtful[_by_rows(belongs, (), points[doubtful]) == 0]
        bad[doubtful] = True
        return bad, np.zeros(len(points))

    def advice(self, points: Array) -> str:
        if self.spd:
            return self.spd.advice(points)
        near = " If they are only near the space, pass space.projection(X)."
        return "Drop such rows." + near * hasattr(self.space, "projection")

    def may_be_rounding(self, points: Array, amounts: Array) -> bool:
        return bool(self.spd and self.spd.may_be_rounding(points, amounts))

    def _log(self, points: Array, point: Array) -> Array:
        """The last are kept, since the mean, the frame and the axes all need them."""
        last: Any = self._last
        if not (last and np.array_equal(last[0], points) and np.array_equal(last[1], point)):
            last = self._last = points, point, _by_rows(self.metric.log, self.shape, points, point)
        return last[2]

    def _exp(self, vectors: Array, point: Array) -> Array:
        return _by_rows(self.metric.exp, self.shape, vectors, point)

    def _inner(self, vectors: Array, others: Array, point: Array) -> Array:
        return _by_rows(self.metric.inner_product, (), vectors, others, point)

    def _checked_logs(self, points: Array, point: Array) -> Array:
        if (bad := not_finite(logs := self._log(points, point))).any():
            rows = ", ".join(map(str, np.flatnonzero(bad)[:5]))
            raise ValueError(self.no_log.format(f"{bad.sum()} rows, beginning with row {rows}"))
        return logs

    def examine(self, cloud: Any) -> str:
        rows = np.unique(np.linspace(0, len(cloud.points) - 1, _N_TRIED).astype(int))
        points, point = cloud.points[rows], cloud.points[len(cloud.points) // 3]
        logs = self._log(points, point)
        start, back = time.perf_counter(), self._exp(np.nan_to_num(logs), point)
        _by_rows(self.metric.log, self.shape, points, point)  # now without the cost of a first call
        self.seconds = (time.perf_counter() - start) / len(points)
        known = ~not_finite(logs)  # the others get their error later
        spread = np.abs(points - point).max() + TINY
        with np.errstate(invalid="ignore"):
            miss = np.abs(back - points)[known].max(initial=0) / spread
        if not miss <= _UNDONE and np.isfinite(back).all():  # a point may have other coordinates
            squares = self._squared(back[known], points[known]), self._inner(logs, logs, point)
            miss = min(miss, np.sqrt(np.abs(squares[0]).max() / (squares[1][known].max() + TINY)))
        self.noise = min(miss, _UNDONE) if np.isfinite(miss) else _UNDONE
        if miss <= _UNDONE or spread < 100 * EPS * np.abs(point).max():
            return ""
        return (
            f"On {self.name}, exp does not undo log: some rows come back {miss:.0%} of their "
            "spread away. Reconstructions and errors are no better than that."
        )

    def mean(self, cloud: Any, settings: Settings, on_pass: Callable[[], None]) -> Mean:
        def evaluate(point: Array) -> tuple[float, Array, float]:
            logs = self._checked_logs(cloud.points, point)
            pull = np.tensordot(cloud.weights, logs, 1)
            both = np.concatenate([logs, pull[None]])
            squares = self._definite(self._inner(both, both, point))
            on_pass()
            return float(cloud.weights @ squares[:-1]), pull, float(abs(squares[-1]) ** 0.5)

        def move(point: Array, step: Array) -> Array:
            return self._exp(step[None], point)[0]

        # From the row that is nearest to the plain average, the logs are the likeliest to exist.
        offsets = (cloud.points - np.tensordot(cloud.weights, cloud.points, 1)).reshape(
            -1, self.size
        )
        start = cloud.points[np.vecdot(offsets, offsets).argmin()]
        return karcher_mean(evaluate, move, start, self.noise, settings.max_iter)

    def _definite(self, squares: Array) -> Array:
        if not squares.min() >= -1e-6 * squares.max() - 1e-20:
            raise ValueError(
                f"The inner product of {self.name} gives a negative or NaN squared norm. PGA needs "
                "a Riemannian metric."
            )
        return squares

    def _gram(self, vectors: Array, others: Array, point: Array) -> Array:
        copies = (np.broadcast_to(each, vectors.shape) for each in others)
        return np.array([self._inner(vectors, each, point) for each in copies]).T

    def framed(self, point: Array, cloud: Any) -> Array:
        logs = self._checked_logs(cloud.points, point)
        self.extent = float(np.sqrt(np.abs(self._inner(logs, logs, point)).max()))
        logs = logs.reshape(-1, self.size)
        _, values, basis = np.linalg.svd(logs, full_matrices=False)
        least = max(self.noise, 1e-12) * values[0] + 100 * EPS * np.abs(point).max()
        basis = basis[values > least][: self.n_slots]
        if (n_more := min(self.n_slots, len(logs)) - len(basis)) > 0:  # for axes beyond the rank
            basis = self._extended(basis, n_more, point)
        basis = basis.reshape(-1, *self.shape)
        values, turn = np.linalg.eigh(self._gram(basis, basis, point))
        kept = self._definite(values) > 64 * EPS * values[-1]
        frame = np.tensordot((turn[:, kept] / np.sqrt(values[kept])).T, basis, 1)
        return np.concatenate([point[None], frame])

    def _extended(self, basis: Array, count: int, point: Array) -> Array:
        """With other directions that logs can have."""
        vectors = np.random.default_rng(0).normal(size=(count, *self.shape))
        vectors = _by_rows(self.space.to_tangent, self.shape, vectors, point)
        vectors *= 0.05 / np.sqrt(self._inner(vectors, vectors, point).max())
        logs = np.nan_to_num(self._log(self._exp(vectors, point), point)).reshape(count, -1)
        _, values, more = np.linalg.svd(logs - logs @ basis.T @ basis, full_matrices=False)
        return np.vstack([basis, more[values > max(self.noise, 1e-8) * np.abs(logs).max()]])

    def logs(self, points: Array, base: Array) -> Array:
        logs, frame = self._log(points, base[0]), base[1:].reshape(-1, self.size)
        flat, u = logs.reshape(-1, self.size), np.zeros((len(points), self.dim))
        parts = flat @ np.linalg.pinv(frame, rcond=0)
        left = flat - parts @ frame
        # What least squares leave need not be normal to the frame in the metric.
        outside = np.abs(left).max(axis=1) > 1e-9 * np.abs(flat).max(axis=1)
        if outside.any():
            parts[outside] += self._gram(left[outside].reshape(-1, *self.shape), base[1:], base[0])
        u[:, : len(frame)], u[:, self.n_slots :] = parts, _ASIDE * (flat - parts @ frame)
        return u

    def push(self, vectors: Array, base: Array) -> Array:
        return np.tensordot(vectors[:, : len(base) - 1], base[1:], 1)

    def exp(self, vectors: Array, base: Array) -> Array:
        return self._exp(self.push(vectors, base), base[0])

    def targets(self, logs: Array, base: Array) -> Array:
        left = logs[:, self.n_slots :].reshape(-1, *self.shape) / _ASIDE
        return self._exp(self.push(logs, base) + left, base[0])

    def _squared(self, points: Array, others: Array) -> Array:
        if hasattr(self.metric, "squared_dist"):
            return _by_rows(self.metric.squared_dist, (), others, points)
        logs = self._log(points, others)
        return self._inner(logs, logs, others)

    def squared_distances(self, targets: Array, vectors: Array, base: Array) -> Array:
        feet = self.exp(vectors, base)
        # A closed form can give NaN for points that differ by rounding alone.
        squares = np.zeros(len(feet))
        apart = ~np.isclose(feet, targets, 0, 1e-12 * np.abs(targets).max()).reshape(
            -1, self.size
        ).all(axis=1)
        if apart.any():
            squares[apart] = np.abs(self._squared(targets[apart], feet[apart]))
        if not np.isfinite(squares).all():
            raise ValueError(
                "The space's own functions give NaN for the distance from "
                f"{np.sum(~np.isfinite(squares))} rows to their reconstructions. Drop outliers."
            )
        return squares

    def distances(self, points: Any, rows: Array, base: Array) -> Array:
        targets = self.targets(points.u, base)
        copies = (np.broadcast_to(targets[row], targets.shape) for row in rows)
        return np.sqrt(np.abs([self._squared(targets, each) for each in copies]))

    def barred(self, base: Array) -> Array:
        return np.eye(self.dim)[len(base) - 1 :]

    def snapped(self, point: Array) -> Array:
        return point

    def public(self, base: Array) -> Array:
        return base[0]

    def resolution(self, base: Array) -> float:
        """Of the coordinates in the frame, or the noise of the space's own functions if more."""
        shortest = np.abs(base[1:]).reshape(-1, self.size).max(axis=1).max()
        return max(EPS * np.abs(base[0]).max() / shortest, self.noise * self.extent / 32)
