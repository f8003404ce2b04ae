"""Any other geomstats space, through its metric's own ``log``, ``exp`` and ``inner_product``."""

import math
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import geomstats.backend as gs
import numpy as np
import pandas
from geomstats.exceptions import AutodiffNotImplementedError
from geomstats.geometry.discrete_curves import DiscreteCurvesStartingAtOrigin
from geomstats.geometry.full_rank_correlation_matrices import FullRankCorrelationMatrices
from geomstats.geometry.landmarks import Landmarks
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.spd_matrices import SPDBuresWassersteinMetric, SPDMatrices
from geomstats.geometry.special_euclidean import _SpecialEuclideanMatrices, _SpecialEuclideanVectors
from geomstats.geometry.special_orthogonal import (
    _SpecialOrthogonalMatrices,
    _SpecialOrthogonalVectors,
)

from .._geometry.curvature import EPS
from .._geometry.matrices import Array, not_finite
from .._reporting import refuse_rows, warn
from .contract import FittedBasis, ParallelTransport, PointCheck, PointKind
from .correlations import CorrelationCheck
from .parts import Parts
from .poses import PoseCheck
from .product_check import PlacedFactor, ProductCheck
from .products import are_vectors, placed_factors
from .rotations import RotationCheck, RotationVectorCheck
from .spd import LogSPDCheck, SPDCheck
from .spheres import beyond_turns

_ONE_AT_A_TIME = threading.RLock()  # a metric need not be safe for threads
_N_TRIED = 6  # rows on which the space's functions are checked against each other
MOST_NOISE = 0.01  # functions that differ by a larger share disagree, and are not just imprecise
_SAME = 1e-6  # two ways to one result agree if they differ by a smaller share
# The Bures log squares this ratio, and from about here float64 loses the smaller variance.
_FAR_APART_VARIANCES = 1e6


def to_numpy(array: Any) -> Array:
    """A result of geomstats in float64, without the imaginary rounding that some leave."""
    array = np.asarray(array.detach() if hasattr(array, "detach") else array)
    return np.real_if_close(array, 1e6).astype(float)


@contextmanager
def default_float64() -> Iterator[None]:
    """Make float64 the default for a while, since geomstats mixes its own constants with ours."""
    with ExitStack() as restore:
        if gs.__name__.endswith("pytorch"):
            torch = import_module("torch")
            restore.callback(torch.set_default_dtype, torch.get_default_dtype())
            torch.set_default_dtype(torch.float64)
        if "32" in str(gs.get_default_dtype()):
            restore.callback(gs.set_default_dtype, "float32")
            gs.set_default_dtype("float64")
        yield


class MissingFunction(ValueError):
    """A function that geomstats does not implement for a space, or not under this backend."""


class RowFunction:
    """A function of a geomstats object, applied to rows of numpy arrays.

    The first argument is rows, and each other is rows or one point. All rows go into one call if
    that gives what single rows give, and otherwise one by one.
    """

    def __init__(self, owner: Any, name: str, shape: tuple[int, ...]) -> None:
        self.owner, self.name, self.shape = owner, name, shape  # the shape of one row's result
        self.takes_batches = False  # it is set once a batch has proved it

    def __call__(self, *arguments: Array) -> Array:
        arrays = [gs.from_numpy(np.array(each, order="C")) for each in arguments]
        with _ONE_AT_A_TIME, default_float64(), np.errstate(all="ignore"):
            results = self._of_batch(arrays) if len(arrays[0]) > 1 else None
            if results is None:
                results = np.array([self._of_row(arrays, row) for row in range(len(arrays[0]))])
        return results

    def _of_row(self, arrays: list[Any], row: int) -> Array:
        own = [each[row] if each.ndim == arrays[0].ndim else each for each in arrays]
        try:
            return to_numpy(getattr(self.owner, self.name)(*own)).reshape(self.shape)
        except (NotImplementedError, AutodiffNotImplementedError) as error:
            needs_autodiff = isinstance(error, AutodiffNotImplementedError)
            cure = "Set GEOMSTATS_BACKEND=autograd." if needs_autodiff else "Use another metric."
            raise MissingFunction(
                f"Unsupported space: geomstats cannot compute {self.name} for this "
                f"{type(self.owner).__name__}. {cure}"
            ) from error
        except np.linalg.LinAlgError:  # a NaN on the way has reached a decomposition
            return np.full(self.shape, np.nan)
        except ValueError as error:
            if "_solver" not in str(error):  # this is how geomstats says that it has no way
                raise
            raise MissingFunction(
                f"Unsupported space: this {type(self.owner).__name__} has neither a {self.name} of "
                "its own nor a solver for one. Write one, or set GEOMSTATS_BACKEND=autograd."
            ) from error

    def _of_batch(self, arrays: list[Any]) -> Array | None:
        """The results of one call, or None if they are not those of single rows."""
        n_rows = len(arrays[0])
        try:
            results = to_numpy(getattr(self.owner, self.name)(*arrays))
        except Exception:  # a fault that is not the batch's comes again with single rows
            return None
        if results.shape != (n_rows, *self.shape):
            return None
        if self.takes_batches:
            return results
        singles = np.array([self._of_row(arrays, row) for row in (0, n_rows - 1)])
        size = np.abs(results).max(axis=0)
        if not (np.abs(singles - results[[0, -1]]) <= _SAME * size + 100 * EPS * size.max()).all():
            return None
        # Results that are all equal, such as the logs of identical points, prove nothing.
        self.takes_batches = n_rows > 2 and not np.array_equal(*singles)
        return results


class BelongsCheck(PointCheck):
    """Points that the space's own ``belongs`` accepts."""

    def __init__(self, manifold: Any) -> None:
        self.manifold = manifold

    def invalid_rows(self, points: Array, tol: float) -> tuple[Array, Array]:
        bad = not_finite(points) | self.too_far_turned(points)
        doubtful = np.flatnonzero(~bad)
        # geomstats' tolerances are absolute, and for some open sets a wider one is stricter.
        wide = tol * max(np.abs(points[doubtful]).max(initial=0), 1) * points[0].size ** 0.5
        widened = SimpleNamespace(belongs=partial(self.manifold.belongs, atol=wide))
        for owner in (self.manifold, widened):
            try:
                if len(doubtful):
                    doubtful = doubtful[RowFunction(owner, "belongs", ())(points[doubtful]) == 0]
            except MissingFunction:  # then every finite row has to count as a point
                return bad, np.zeros(len(points))
        bad[doubtful] = True
        return bad, np.zeros(len(points))

    def too_far_turned(self, points: Array) -> Array:
        """Which poses, if those are vectors, have an angle well beyond a full turn."""
        if not isinstance(self.manifold, _SpecialEuclideanVectors):
            return np.zeros(len(points), bool)
        return beyond_turns(points[:, : self.manifold.rotations.dim])


def check_of(manifold: Any) -> PointCheck:
    """The check of a manifold's points under any metric: our own where we have one."""
    if isinstance(manifold, SPDMatrices):
        metric = getattr(manifold, "metric", None)
        takes_roots = (
            type(getattr(metric, "underlying_metric", metric)) is SPDBuresWassersteinMetric
        )
        return SPDCheck(manifold.n) if takes_roots else LogSPDCheck(manifold.n)
    if isinstance(manifold, FullRankCorrelationMatrices):
        return CorrelationCheck(manifold.n)
    if isinstance(manifold, _SpecialEuclideanMatrices):
        return PoseCheck(manifold.n)
    if isinstance(manifold, _SpecialOrthogonalMatrices):
        return RotationCheck(manifold.n)
    if isinstance(manifold, _SpecialOrthogonalVectors):
        return RotationVectorCheck(manifold.n)
    factors = factors_of(manifold)
    return ProductCheck(factors) if factors else BelongsCheck(manifold)


def factors_of(manifold: Any) -> list[PlacedFactor]:
    """The factors of one of geomstats' plain products; of any other manifold, none."""
    factors = manifold.factors if type(manifold) is ProductManifold else []
    if type(manifold) in (NFoldManifold, Landmarks):
        factors = [manifold.base_manifold] * manifold.n_copies
    return [
        PlacedFactor(
            type(each).__name__.lstrip("_"),
            tuple(each.shape),
            check_of(each),
            point_kind_of(each),
            numbers,
            columns,
        )
        for each, numbers, columns in placed_factors(factors)
    ]


def point_kind_of(manifold: Any) -> PointKind:
    """What a manifold's points are, under any metric."""
    shape = tuple(manifold.shape)
    if isinstance(manifold, Landmarks) and are_vectors(shape):
        return "landmarks"
    if isinstance(manifold, DiscreteCurvesStartingAtOrigin) and are_vectors(shape):
        return "curve"
    if isinstance(manifold, SPDMatrices):
        return "covariance"
    if isinstance(manifold, FullRankCorrelationMatrices):
        return "correlation"
    if type(manifold) in (NFoldManifold, Landmarks, ProductManifold):
        return "product"
    return "distribution" if getattr(manifold, "support_shape", None) == () else "coordinates"


def name_of(manifold: Any) -> str:
    metric = getattr(manifold.metric, "underlying_metric", manifold.metric)
    return f"{type(manifold).__name__.lstrip('_')} with {type(metric).__name__}"


class AnyMetric(FittedBasis, ParallelTransport):
    """A geomstats manifold that is served by its metric's own functions.

    A base holds the base point, and then orthonormal tangent vectors that span the training logs.
    If those are fewer than ``dim``, the last coordinates are 0.
    """

    def __init__(self, manifold: Any) -> None:
        shape, metric = tuple(manifold.shape), manifold.metric
        dim = int(min(manifold.dim, math.prod(shape)))
        super().__init__(name_of(manifold), dim, shape, check_of(manifold))
        self.check.no_exp = (
            "The space's own exp gives NaN or infinity for {}. Use smaller scores, or more axes."
        )
        self.manifold, self.factors = manifold, factors_of(manifold)
        self.point_kind = point_kind_of(manifold)
        self._log, self._exp = RowFunction(metric, "log", shape), RowFunction(metric, "exp", shape)
        self._inner = RowFunction(metric, "inner_product", ())
        self._squared_dist = RowFunction(metric, "squared_dist", ())
        self._has_distance = False  # it is set once the metric's own has proved right
        self._last_logs: tuple[Array, ...] = ()
        self._log_error = 0.0  # in a fit, the length by which a log may be off

    def raw_log(self, points: Array, point: Array) -> Array:
        # The last logs are kept, since the mean, the basis and the axes all need them.
        last: Any = self._last_logs
        if not (last and np.array_equal(last[0], points) and np.array_equal(last[1], point)):
            last = self._last_logs = points, point, self._log(points, point)
        self._refuse_logs(not_finite(last[2]), point)
        return last[2]

    def _refuse_logs(self, bad: Array, point: Array) -> None:
        """Raise the error for the rows that have no log at the point, if there are any."""
        if units := self._unlike_units(point):
            refuse_rows(bad, f"The space's own log gives NaN or infinity for {{}}. {units}")
        refuse_rows(
            bad,
            "The space's own log gives NaN or infinity for {}, which may be degenerate or too far "
            "from the base point.",
            "Drop such rows.",
        )

    def _unlike_units(self, point: Array) -> str:
        """The likely cause of a NaN at a covariance of very unequal variances; else nothing."""
        variances = point.diagonal() if self.point_kind == "covariance" else np.ones(1)
        if not variances.max() > _FAR_APART_VARIANCES * variances.min():
            return ""
        return (
            f"The variances range from {variances.min():.0e} to {variances.max():.0e}, so the "
            "likely cause is variables in very different units. Bring them to like units, or use "
            "the space 'spd', whose metric does not depend on units."
        )

    def raw_exp(self, tangent_vecs: Array, point: Array) -> Array:
        return self._exp(tangent_vecs, point)

    def squared_norm(self, tangent_vecs: Array, point: Array) -> Array:
        squares = self._inner(tangent_vecs, tangent_vecs, point)
        if not squares.min() >= -1e-6 * squares.max() - 1e-20:
            cause = self._unlike_units(point) or "PGA needs a Riemannian metric."
            raise ValueError(
                f"The inner product of {self.name} gives a negative or NaN squared norm. {cause}"
            )
        return np.abs(squares)

    def _products(self, tangent_vecs: Array, other: Array, point: Array) -> Array:
        """The inner products of many tangent vectors with one."""
        return self._inner(tangent_vecs, np.broadcast_to(other, tangent_vecs.shape), point)

    def _without(self, tangent_vecs: Array, unit: Array, point: Array) -> Array:
        """The tangent vectors, less their parts along a unit vector."""
        return tangent_vecs - np.multiply.outer(self._products(tangent_vecs, unit, point), unit)

    def _rounding(self, point: Array) -> float:
        """The length in the metric of one rounding of the point's entries."""
        square = self._inner(point[None], point[None], point)[0]
        return EPS * float(np.sqrt(abs(square))) if np.isfinite(square) else 0.0

    def _round_trip_error(self, points: Array, point: Array) -> float:
        """The share of their length by which the logs of a few rows change after exp and log."""
        logs = self._log(some_rows(points), point)
        logs = logs[~not_finite(logs)]  # the other rows get their error later
        length = np.sqrt(self.squared_norm(logs, point).max()) if len(logs) else 0.0
        if length <= 1e4 * self._rounding(point):
            return 0.0
        ends = self._exp(logs, point)
        if not np.isfinite(ends).all():
            return np.inf
        changes = self._log(ends, point) - logs
        error = np.sqrt(np.abs(self._inner(changes, changes, point)).max()) / length
        return float(np.nan_to_num(error, nan=np.inf, posinf=np.inf))

    def noise(self, points: Array) -> float:
        return min(self._round_trip_error(points, points[len(points) // 3]), MOST_NOISE)

    def _distances_by_logs(self, points: Array, others: Array) -> Array:
        """The squared norms of the points' logs at the others, which are rows or one point."""
        logs = self._log(points, others)
        return self._inner(logs, logs, others)

    def _distance_ratios(self, points: Array, others: Array) -> Array:
        """The metric's own squared distances over those by logs, where it has finite ones."""
        if not hasattr(self.manifold.metric, "squared_dist"):
            return np.empty(0)
        with suppress(MissingFunction), np.errstate(all="ignore"):
            squares = self._distances_by_logs(points, others)
            ratios = self._squared_dist(others, points) / squares
            return ratios[(squares > _SAME * np.nan_to_num(squares).max()) & np.isfinite(ratios)]
        return np.empty(0)

    def _warn_of_disagreement(self, points: Array, point: Array, round_trip_error: float) -> None:
        """Warn if the space's own functions disagree at the base point, on a few rows."""
        rows = some_rows(points)
        with np.errstate(all="ignore"):
            has_left = self.check.invalid_rows(point[None], MOST_NOISE / 20)[0][0]
        if has_left:
            warn(
                f"On {self.name}, exp leaves the space: its own belongs refuses the mean. So the "
                "axes and reconstructions are not this space's. Use a metric whose geodesics stay "
                "in it."
            )
        elif round_trip_error > MOST_NOISE:
            warn(
                f"On {self.name}, exp does not undo log: some rows come back "
                f"{round_trip_error:.0%} of their spread away. Reconstructions and errors are no "
                "better than that."
            )
        elif self.squared_norm(self._log(rows, point), point).max() > _SAME**2:
            # A constant ratio is only another unit, under which the geodesics are the same.
            ratios = self._distance_ratios(rows, np.broadcast_to(point, rows.shape))
            if len(ratios) and np.ptp(ratios) > 2 * MOST_NOISE * np.abs(ratios).max():
                warn(
                    f"On {self.name}, the norm of log is not the distance: squared_dist is "
                    f"{ratios.min():.3g} to {ratios.max():.3g} times its square. The fit follows "
                    "log and inner_product, so check that those belong to one metric."
                )

    def fit_basis(self, point: Array, points: Array) -> Array:
        logs = self.raw_log(points, point)
        error = self._round_trip_error(points, point)
        self._warn_of_disagreement(points, point, error)
        noise = min(error, MOST_NOISE)
        longest = np.sqrt(self.squared_norm(logs, point).max())
        self._log_error = noise * longest
        least = max(noise, 1e-12) * longest + 100 * self._rounding(point)
        basis = self._extended(logs[:0], logs, point, least)
        n_more = min(self.dim, len(logs)) - len(basis)
        if n_more > 0:  # a fit may ask for more axes than the logs span
            others = self._random_logs(n_more, logs, point)
            least = max(noise, 1e-8) * np.sqrt(self.squared_norm(others, point).max())
            basis = self._extended(basis, others, point, least)
        return np.concatenate([point[None], basis])

    def _extended(self, basis: Array, candidates: Array, point: Array, least: float) -> Array:
        """An orthonormal basis with the directions added in which candidates exceed ``least``.

        This is Gram-Schmidt with pivoting. It judges all lengths in the metric, since in raw
        coordinates a variable with a small unit would look like nothing.
        """
        for vector in basis:
            candidates = self._without(candidates, vector, point)
        while len(basis) < self.dim:
            squares = np.abs(self._inner(candidates, candidates, point))
            if not squares.max() > least**2:
                break
            vector = candidates[squares.argmax()]
            if len(basis):  # a second pass removes what rounding has left of the earlier ones
                vector = vector - np.tensordot(self._products(basis, vector, point), basis, 1)
            vector = vector / np.sqrt(self.squared_norm(vector[None], point)[0])
            basis = np.concatenate([basis, vector[None]])
            candidates = self._without(candidates, vector, point)
        return basis

    def _random_logs(self, count: int, logs: Array, point: Array) -> Array:
        """Short logs in random directions, with each entry in the unit that it has in the data."""
        units = np.maximum(np.abs(logs).max(axis=0), np.abs(point))
        units = np.where(units > 1e3 * EPS * units.max(), units, units.max() or 1.0)
        vectors = units * np.random.default_rng(0).normal(size=(count, *self.shape))
        with suppress(MissingFunction):
            vectors = RowFunction(self.manifold, "to_tangent", self.shape)(vectors, point)
        vectors *= 0.05 / np.sqrt(self.squared_norm(vectors, point).max())
        return np.nan_to_num(self._log(self._exp(vectors, point), point))

    def log(self, points: Array, base: Array) -> Array:
        logs, coordinates = self.raw_log(points, base[0]), np.zeros((len(points), self.dim))
        for index, vector in enumerate(base[1:]):
            coordinates[:, index] = self._products(logs, vector, base[0])
        return coordinates

    def exp(self, vectors: Array, base: Array) -> Array:
        return self._exp(self.to_tangent_vector(vectors, base), base[0])

    def to_tangent_vector(self, vectors: Array, base: Array) -> Array:
        return np.tensordot(vectors[:, : len(base) - 1], base[1:], 1)

    def entries_by_part(self, vectors: Array, base: Array) -> Parts:
        """For a product, each factor's coordinates in an orthonormal basis of its own."""
        if not self.factors:
            return super().entries_by_part(vectors, base)
        point, entries, numbers = base[0], [], []
        for factor in self.factors:
            for number, columns in zip(factor.numbers, factor.columns, strict=True):
                alone = base[1:] * np.isin(np.arange(point.size), columns).reshape(self.shape)
                for unit in self._extended(alone[:0], alone, point, _SAME):
                    entries.append(vectors[:, : len(alone)] @ self._products(alone, unit, point))
                    numbers.append(number)
        count = sum(len(factor.numbers) for factor in self.factors)
        labels = pandas.RangeIndex(count, name="factor")
        return Parts(np.column_stack(entries), np.array(numbers), labels)

    def squared_distance(self, points: Array, others: Array) -> Array:
        # A closed form can give NaN for points that differ by rounding alone.
        same = np.abs(points - others) <= 1e-12 * np.abs(points).max(axis=0)
        apart = ~same.reshape(len(points), -1).all(axis=1)
        squares = np.zeros(len(points))
        if apart.any():
            points, others = points[apart], others[apart]
            # The metric's own distance is often faster, but counts only if it is the log's norm.
            if not self._has_distance:
                ratios = self._distance_ratios(points[[0, -1]], others[[0, -1]])
                self._has_distance = bool(len(ratios) and np.abs(ratios - 1).max() < _SAME)
            distances = self._squared_dist if self._has_distance else self._distances_by_logs
            squares[apart] = np.abs(distances(points, others))
        if not np.isfinite(squares).all():
            raise ValueError(
                "The space's own functions give NaN for the distance from "
                f"{np.sum(~np.isfinite(squares))} rows to their reconstructions. Drop outliers."
            )
        return squares

    def transported(self, points: Array, start: Array, end: Array) -> Array:
        """``start`` and ``end`` are plain points here, since this needs no basis."""
        logs, metric = self.raw_log(points, start), self.manifold.metric

        def transport(tangent_vecs: Any, base_point: Any, end_point: Any) -> Any:
            return metric.parallel_transport(tangent_vecs, base_point, end_point=end_point)

        try:
            owner = SimpleNamespace(transport=transport)
            moved = RowFunction(owner, "transport", self.shape)(logs, start, end)
        except (MissingFunction, AttributeError) as error:
            raise ValueError(
                f"There is no parallel_transport for {self.name}. Use a metric that has one."
            ) from error
        before, after = self.squared_norm(logs, start), self.squared_norm(moved, end)
        if np.abs(after - before).max() > 2 * MOST_NOISE * before.max() + _SAME**2:
            warn(f"On {self.name}, parallel_transport changes lengths, so it is not this metric's.")
        return self._exp(moved, end)

    def base_point(self, base: Array) -> Array:
        return base[0]

    def excluded_directions(self, base: Array) -> Array:
        return np.eye(self.dim)[len(base) - 1 :]

    def resolution(self, base: Array) -> float:
        return max(self._rounding(base[0]), self._log_error / 32)


def some_rows(points: Array) -> Array:
    """A few rows that are spread evenly over the data."""
    return points[np.unique(np.linspace(0, len(points) - 1, _N_TRIED).astype(int))]
