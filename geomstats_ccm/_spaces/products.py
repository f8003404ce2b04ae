"""Products of spaces of constant curvature. All copies of one factor are treated at once."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from .._geometry import normal_coordinates
from .._geometry.curvature import TINY
from .._geometry.matrices import Array, squared_norms
from .._geometry.rows import Block
from .._solvers.mean.frechet import Mean, frechet_mean
from .._solvers.shared.task import Settings
from .chart import Chart
from .general import GeneralChart, in_pieces
from .hyperbolic import VarianceChart
from .spheres import SphereChart


class Copies(NamedTuple):
    """Those of one factor."""

    chart: Chart
    columns: Array  # (m, size): where each has its entries in a flattened point
    scales: Array  # (m,): its distances over those at unit curvature

    def of(self, points: Array) -> Array:
        """With shape ``(n, m, *chart.shape)``."""
        flat = points.reshape(len(points), -1)
        if not np.array_equal(self.columns.ravel(), np.arange(flat.shape[1])):
            flat = flat[:, self.columns]
        return flat.reshape(len(points), len(self.columns), *self.chart.shape)


def _one_copy(columns: Array, shape: tuple[int, ...], points: Array) -> Array:
    return points.reshape(len(points), -1)[:, columns].reshape(len(points), *shape)


class ProductChart(GeneralChart):
    """A log holds each factor's coordinates in turn, and within those the copies'."""

    measure = "a factor is off by"

    def __init__(self, name: str, shape: tuple[int, ...], factors: list[Copies]) -> None:
        ends = np.cumsum([len(each.scales) * each.chart.dim for each in factors])
        super().__init__(name, int(ends[-1]), shape)
        self.factors, self.ends = factors, ends
        self.closed_forms = not any(each.chart.curvature.sign for each in factors)
        self.recentres, self.seconds = not self.closed_forms, 1e-7 * self.dim

    def _parts(self, vectors: Array) -> Iterator[tuple[Copies, Array]]:
        """Each factor's, at unit curvature and with shape ``(dim, n, m)``."""
        for each, end in zip(self.factors, self.ends, strict=True):
            part = vectors[:, end - len(each.scales) * each.chart.dim : end]
            part = part.reshape(len(part), each.chart.dim, -1).swapaxes(0, 1)
            yield each, np.divide(part, each.scales, order="C")

    def _joined(self, parts: list[Array], n_rows: int) -> Array:
        """Points or tangent vectors, from each factor's."""
        flat = np.empty((n_rows, math.prod(self.shape)))
        for each, part in zip(self.factors, parts, strict=True):
            flat[:, each.columns] = part.reshape(n_rows, *each.columns.shape)
        return flat.reshape(n_rows, *self.shape)

    def _number(self, columns: Array) -> int:
        """Of the factor with these entries."""
        return sum(int((each.columns[:, 0] < columns[0]).sum()) for each in self.factors)

    def wide_spheres(self, sample: Any, base: Array) -> Iterator[tuple[int, Any, Array]]:
        """The number, cloud and base point of each sphere whose points leave a hemisphere.

        Circles are left out: torsion angles often have two opposite modes, which are not the same.
        """
        for each in self.factors:
            if type(each.chart) is not SphereChart or each.chart.dim == 1:
                continue
            bases = each.of(base[None])[0]
            least = np.einsum("nmi,mi->nm", each.of(sample.points), bases).min(axis=0)
            for columns, point in zip(each.columns[least <= 0], bases[least <= 0], strict=True):
                part = sample.part(each.chart, partial(_one_copy, columns, each.chart.shape))
                yield self._number(columns), part, point

    def _each_copy(self, base: Array) -> Iterator[tuple[Chart, Array, Array]]:
        for each in self.factors:
            for columns, point in zip(each.columns, each.of(base[None])[0], strict=True):
                yield each.chart, columns, point

    def origin(self) -> Array:
        origins = [np.tile(each.chart.origin().ravel(), len(each.scales)) for each in self.factors]
        return self._joined(origins, 1)[0]

    def _faults(self, each: Copies, points: Array, tol: float) -> tuple[Array, Array]:
        bad, amounts = each.chart.faults(each.of(points).reshape(-1, *each.chart.shape), tol)
        return bad.reshape(len(points), -1), np.where(bad, amounts, -np.inf).reshape(
            len(points), -1
        )

    def faults(self, points: Array, tol: float) -> tuple[Array, Array]:
        def faults(some: Array) -> tuple[Any, Array]:
            bad, amounts = zip(
                *(self._faults(each, some, tol) for each in self.factors), strict=True
            )
            return np.hstack(bad).any(axis=1), np.hstack(amounts).max(axis=1)

        return in_pieces(faults, points)

    def advice(self, points: Array) -> str:
        square = points.ndim == 3 and len(set(self.shape)) == 1
        if square and self.faults(points, 0.02)[0][0] and not self.faults(points.mT, 0.02)[0].any():
            return "The factors lie along the last axis: pass np.swapaxes(X, 1, 2)."
        for tol, each in ((tol, each) for tol in (0.02, 1e-4, 1e-9, 0) for each in self.factors):
            for copy in np.flatnonzero(self._faults(each, points[:1], tol)[0][0]):
                own = each.of(points)[:, copy]
                cause = "It is all zeros, which is a missing value: drop such rows."
                if own[0].any():
                    cause = f"With X as that factor's entries: {each.chart.advice(own)}"
                number = self._number(each.columns[copy])
                return f"That is factor {number}, of {each.chart.name}. {cause}"
        return ""

    def lost(self, points: Array) -> Any:
        lost = [
            each.chart.lost(each.of(points).reshape(-1, *each.chart.shape)) for each in self.factors
        ]
        return np.hstack([each.reshape(len(points), -1) for each in lost]).any(axis=1)

    def caveat(self, points: Array) -> str:
        parts = (
            each.chart.caveat(each.of(points).reshape(-1, *each.chart.shape))
            for each in self.factors
        )
        return " ".join(filter(None, parts))

    def logs(self, points: Array, base: Array) -> Array:
        def logs(some: Array) -> Array:
            parts = []
            for each in self.factors:
                c, u = each.chart.centre_copies(each.of(some), each.of(base[None])[0])
                part = each.chart.curvature.log(c.ravel(), u.reshape(c.size, -1)).reshape(u.shape)
                parts.append((part.mT * each.scales).reshape(len(some), -1))
            return np.hstack(parts)

        return in_pieces(logs, points)

    def exp(self, vectors: Array, base: Array) -> Array:
        parts = []
        for each, part in self._parts(vectors):
            c, u = each.chart.curvature.exp(part.reshape(len(part), -1).T)
            c, u = c.reshape(part.shape[1:]), u.reshape(*part.shape[1:], -1)
            parts.append(each.chart.place_copies(c, u, each.of(base[None])[0]))
        return self._joined(parts, len(vectors))

    def _by_copy(self, method: str, vectors: Array, base: Array) -> Array:
        parts = []
        for each, part in self._parts(vectors):
            pairs = zip(part.T, each.of(base[None])[0], strict=True)
            parts.append(np.stack([getattr(each.chart, method)(*pair) for pair in pairs], axis=1))
        return self._joined(parts, len(vectors))

    def push(self, vectors: Array, base: Array) -> Array:
        return self._by_copy("push", vectors, base)

    def rates(self, vectors: Array, base: Array) -> Array:
        return self._by_copy("rates", vectors, base)

    def resolution(self, base: Array) -> float:
        return max(
            each.scales.max() * each.chart.resolution(_farthest(each.of(base[None])[0]))
            for each in self.factors
        )

    def targets(self, logs: Array, base: Array) -> Array:
        parts = (
            normal_coordinates.polar(each.chart.curvature, part) for each, part in self._parts(logs)
        )
        return np.hstack([part.swapaxes(0, 1).reshape(len(logs), -1) for part in parts])

    def _distances(self, gradient: bool, targets: Array, vectors: Array) -> Any:
        squares, gradients, start = np.zeros(len(targets)), [], 0
        for each, part in self._parts(vectors):
            stop = start + (len(part) + 2) * len(each.scales)
            own = targets[:, start:stop].reshape(len(targets), len(part) + 2, -1).swapaxes(0, 1)
            f, slopes = normal_coordinates.squared_distances(
                each.chart.curvature, own, part, gradient
            )
            squares, start = squares + f @ each.scales**2, stop
            if gradient:
                gradients.append((slopes * each.scales).swapaxes(0, 1).reshape(len(targets), -1))
        return (squares, np.hstack(gradients)) if gradient else squares

    def squared_distances(self, targets: Array, vectors: Array, base: Array) -> Array:
        return in_pieces(partial(self._distances, False), targets, vectors)

    def with_gradients(self, targets: Array, vectors: Array) -> tuple[Array, Array]:
        return in_pieces(partial(self._distances, True), targets, vectors)

    def _doubts(self, block: Block) -> tuple[Array]:
        """For each copy, a sum over rows that is negative if it proves the pole to be the mean.

        These are the proofs of ``frechet_mean``.
        """
        sums = []
        for each, part in self._parts(block.u):
            lengths = np.sqrt(np.einsum("ijk,ijk->jk", part, part) + TINY)
            if each.chart.curvature.projective:
                terms = np.where(lengths > np.pi / 4, np.inf, -1)[block.weights > 0]
                sums.append(terms.sum(axis=0))
            elif each.chart.curvature.sign > 0:
                sums.append(block.weights @ (1e-6 - lengths / np.tan(lengths)))
            else:
                sums.append(-np.ones(len(each.scales)))
        return (np.concatenate(sums),)

    def mean(self, cloud: Any, settings: Settings, on_pass: Callable[[], None]) -> Mean:
        """All factors descend together. One whose mean is then not proved gets its own search."""
        mean = frechet_mean(cloud, settings)
        point, doubts = mean.point.ravel().copy(), cloud.at(mean.point).sum(self._doubts)[0]
        if mean.converged and (doubts < 0).all():
            return mean
        means = []
        for (chart, columns, _), doubt in zip(self._each_copy(mean.point), doubts, strict=True):
            if doubt >= 0 or not mean.converged:
                part = cloud.part(chart, partial(_one_copy, columns, chart.shape))
                means.append(frechet_mean(part, settings))
                point[columns] = means[-1].point.ravel()
        flags = {
            name: all(getattr(m, name) for m in means) for name in ("converged", "unique", "stable")
        }
        n_iter = max(each.n_iter for each in [mean, *means])
        return mean._replace(point=point.reshape(self.shape), n_iter=n_iter, **flags)


def _farthest(points: Array) -> Array:
    return points[squared_norms(points.reshape(len(points), -1)).argmax()]


def product_of(name: str, shape: tuple[int, ...], charts: list[Chart], scales: Any = None) -> Chart:
    """Of factors whose entries follow each other. ``scales`` multiply their squared distances."""
    copies: dict[Any, list[Copies]] = {}
    start, scales = 0, np.sqrt(np.ones(len(charts)) if scales is None else scales)
    for chart, run in groupby(zip(charts, scales, strict=True), key=lambda pair: pair[0]):
        size, own = math.prod(chart.shape), chart.scale * np.array([scale for _, scale in run])
        starts = start + size * np.arange(len(own))[:, None, None]
        alone = [Copies(chart, np.arange(size)[None], np.ones(1))]
        for each in chart.factors if isinstance(chart, ProductChart) else alone:
            columns = (starts + each.columns).reshape(-1, each.columns.shape[1])
            moved = Copies(each.chart, columns, np.outer(own, each.scales).ravel())
            copies.setdefault(_kind(each.chart), []).append(moved)
        start += size * len(own)
    factors = [
        Copies(
            same[0].chart,
            np.vstack([each.columns for each in same]),
            np.concatenate([each.scales for each in same]),
        )
        for same in copies.values()
    ]
    product = ProductChart(name, shape, factors)
    product.drawn_as = "normals" * all(each.chart.drawn_as == "normals" for each in factors)
    return product


def _kind(chart: Chart) -> Any:
    """What charts share if they differ by their scale alone."""
    arrays = (each.tobytes() for each in vars(chart).values() if isinstance(each, np.ndarray))
    return type(chart), chart.name, *arrays


def diagonal_normals(sample_dim: int) -> Chart:
    """All means, then all variances."""
    chart, columns = VarianceChart(), np.arange(2 * sample_dim).reshape(2, -1).T
    copies = Copies(chart, columns, np.full(sample_dim, chart.scale))
    product = ProductChart(
        f"DiagonalNormalDistributions({sample_dim})", (2 * sample_dim,), [copies]
    )
    product.drawn_as = "normals"
    return product
