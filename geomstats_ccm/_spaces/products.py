"""Products of spaces. All copies of one factor are treated at once, in one array."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from copy import copy as shallow_copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pandas
from geomstats.geometry.discrete_curves import L2CurvesMetric
from geomstats.geometry.landmarks import L2LandmarksMetric, Landmarks
from geomstats.geometry.nfold_manifold import NFoldManifold, NFoldMetric
from geomstats.geometry.poincare_polydisk import PoincarePolydisk, PoincarePolydiskMetric
from geomstats.geometry.product_manifold import ProductManifold, ProductRiemannianMetric
from geomstats.information_geometry.normal import DiagonalNormalDistributions, DiagonalNormalMetric

from .._geometry.curvature import FLAT, haversine_distances, polar_form
from .._geometry.matrices import Array, in_pieces
from .contract import ConstantCurvature, DistanceGradient, PointCheck, Space, curvature_of
from .hyperbolic import HyperboloidModel, NormalsByVariance
from .parts import Parts
from .pullback import Pullback
from .registry import from_backend, is_complex_manifold, n_columns, register, register_name
from .spheres import SphereByAngles

HALF_TURN_MARGIN = 0.1  # radians: the next frame of a motion may well cross so small a gap


def _entries(points: Array, columns: Array, shape: tuple[int, ...]) -> Array:
    """The entries ``columns`` ``(m, size)`` of flattened points, with shape ``(n, m, *shape)``."""
    flat = points.reshape(len(points), -1)
    if not np.array_equal(columns.ravel(), np.arange(flat.shape[1])):
        flat = flat[:, columns]
    return flat.reshape(len(points), len(columns), *shape)


class CheckedFactor(NamedTuple):
    """A factor as the checks see it, with all the places where it stands in a product."""

    name: str
    shape: tuple[int, ...]
    check: PointCheck
    numbers: Array  # (m,): its places among the factors
    columns: Array  # (m, size): its entries in a flattened point

    def rows_of(self, points: Array) -> Array:
        """Its points, with shape ``(n * m, *shape)``."""
        return _entries(points, self.columns, self.shape).reshape(-1, *self.shape)


class ProductCheck(PointCheck):
    """Points of which every factor passes its own check."""

    part = "factor"

    def __init__(self, factors: list[CheckedFactor]) -> None:
        self.factors = factors
        if len(factors) == 1:
            self.no_log = factors[0].check.no_log

    def _invalid_copies(self, factor: CheckedFactor, points: Array, tol: float) -> Array:
        return factor.check.invalid_rows(factor.rows_of(points), tol)[0].reshape(len(points), -1)

    def invalid_rows(self, points: Array, tol: float) -> tuple[Array, Array]:
        def invalid(some: Array) -> Any:
            return np.hstack([self._invalid_copies(f, some, tol) for f in self.factors]).any(axis=1)

        return in_pieces(invalid, points), np.zeros(len(points))

    def explain(self, points: Array, tol: float, sparse: bool) -> str:
        number, index, copy = min(
            (factor.numbers[copy], index, copy)
            for index, factor in enumerate(self.factors)
            for copy in np.flatnonzero(self._invalid_copies(factor, points, tol)[0])
        )
        factor = self.factors[index]
        own = _entries(points, factor.columns, factor.shape)[:, copy]
        culprit = f"factor {number}, of {factor.name},"
        if not own[0].any():
            return f"{culprit} is all zeros, which is a missing value. Drop such rows."
        cause = factor.check.explain(own, tol, sparse)
        # The factor's code is for rows of vectors, which in a product lie along the last axis.
        return f"{culprit} is at fault: {cause.replace('axis=1', 'axis=-1')}"

    def readings(self, points: Array, columns: list[str] | None) -> list[str]:
        first = self.factors[0]
        if len(first.shape) > 1:
            return first.check.readings(first.rows_of(points), None)
        return ["It seems that the factors lie along the last axis: pass `np.swapaxes(X, 1, 2)`."]

    def unwrapped(self, data: Any) -> Any:
        return self.factors[0].check.unwrapped(data) if len(self.factors) == 1 else data

    def overflowed_rows(self, points: Array) -> Any:
        lost = (each.check.overflowed_rows(each.rows_of(points)) for each in self.factors)
        return np.hstack([each.reshape(len(points), -1) for each in lost]).any(axis=1)

    def input_warning(self, points: Array) -> str:
        # Selecting a factor's rows copies them, so only those that can warn are asked.
        asked = [
            f for f in self.factors if type(f.check).input_warning is not PointCheck.input_warning
        ]
        return next(filter(None, (f.check.input_warning(f.rows_of(points)) for f in asked)), "")

    def result_warning(self, points: Array) -> str:
        warnings = (each.check.result_warning(each.rows_of(points)) for each in self.factors)
        return " ".join(filter(None, warnings))


@dataclass
class Copies(ABC):
    """The ``m`` copies of one factor in a product.

    Their ``vectors`` are their part of the product's, with shape ``(n, width)`` and in its units.
    ``points`` has shape ``(n, m, *space.shape)``, and ``bases`` ``(m, *space.shape)``.
    """

    space: Any
    numbers: Array  # (m,): the factor of the user's product that each belongs to
    columns: Array  # (m, size): the entries of each in a flattened point
    scales: Array  # (m,): the product's distances over those of each

    @property
    def width(self) -> int:
        return len(self.scales) * self.space.dim

    def of(self, points: Array) -> Array:
        """The copies' ``points``, from those of the product."""
        return _entries(points, self.columns, self.space.shape)

    def bases(self, base: Array) -> Array:
        return self.of(base[None])[0]

    @abstractmethod
    def split(self, vectors: Array) -> Array:
        """Each copy's vectors in its own units, with shape ``(n, m, dim)``."""

    @abstractmethod
    def joined(self, parts: Array) -> Array:
        """The inverse of ``split``."""

    @abstractmethod
    def log(self, points: Array, bases: Array) -> Array:
        """The copies' ``vectors`` for their points."""

    @abstractmethod
    def exp(self, vectors: Array, bases: Array) -> Array:
        """The inverse of ``log``, in any shape that reshapes to that of ``points``."""

    @abstractmethod
    def targets(self, logs: Array) -> Array:
        """As in ``DistanceGradient``."""

    @abstractmethod
    def squared_distances(
        self, targets: Array, vectors: Array, gradient: bool
    ) -> tuple[Array, Any]:
        """The sum of the copies' ``f``, and if asked for its gradient."""


class _CurvatureCopies(Copies):
    """Copies of a factor of constant curvature.

    The copies run along the last axis of the vectors, where numpy's loops are fastest.
    """

    def split(self, vectors: Array) -> Array:
        by_coordinate = vectors.reshape(len(vectors), self.space.dim, -1).swapaxes(0, 1)
        return np.moveaxis(np.divide(by_coordinate, self.scales, order="C"), 0, 2)

    def joined(self, parts: Array) -> Array:
        return (parts.mT * self.scales).reshape(len(parts), -1)

    def log(self, points: Array, bases: Array) -> Array:
        c, u = self.space.to_pole_copies(points, bases)
        return self.joined(
            self.space.curvature.log(c.ravel(), u.reshape(c.size, -1)).reshape(u.shape)
        )

    def exp(self, vectors: Array, bases: Array) -> Array:
        parts = self.split(vectors)
        c, u = self.space.curvature.exp(parts.reshape(-1, self.space.dim))
        return self.space.from_pole_copies(
            c.reshape(parts.shape[:2]), u.reshape(parts.shape), bases
        )

    def targets(self, logs: Array) -> Array:
        polar = polar_form(self.space.curvature, np.moveaxis(self.split(logs), 2, 0))
        return polar.swapaxes(0, 1).reshape(len(logs), -1)

    def squared_distances(
        self, targets: Array, vectors: Array, gradient: bool
    ) -> tuple[Array, Any]:
        polar = targets.reshape(len(targets), -1, len(self.scales)).swapaxes(0, 1)
        parts = np.moveaxis(self.split(vectors), 2, 0)
        squares, slopes = haversine_distances(self.space.curvature, polar, parts, gradient)
        gradients = None if slopes is None else self.joined(np.moveaxis(slopes, 0, 2))
        return squares @ self.scales**2, gradients


class _GradientCopies(Copies):
    """Copies of a factor that has the gradient of its distance, one after the other."""

    def split(self, vectors: Array) -> Array:
        return vectors.reshape(len(vectors), -1, self.space.dim) / self.scales[:, None]

    def joined(self, parts: Array) -> Array:
        return (parts * self.scales[:, None]).reshape(len(parts), -1)

    def log(self, points: Array, bases: Array) -> Array:
        return self.joined(self.space.log_copies(points, bases))

    def exp(self, vectors: Array, bases: Array) -> Array:
        return self.space.exp_copies(self.split(vectors), bases)

    def targets(self, logs: Array) -> Array:
        return self.space.targets(self.split(logs).reshape(-1, self.space.dim)).reshape(
            len(logs), -1
        )

    def squared_distances(
        self, targets: Array, vectors: Array, gradient: bool
    ) -> tuple[Array, Any]:
        parts = self.split(vectors)
        rows = parts.reshape(-1, self.space.dim)
        targets = targets.reshape(len(rows), -1)
        if gradient:
            squares, slopes = self.space.squared_distance_with_gradient(targets, rows)
            gradients = self.joined(slopes.reshape(parts.shape))
        else:
            squares, gradients = self.space.squared_distance_to_exp(targets, rows), None
        return squares.reshape(parts.shape[:2]) @ self.scales**2, gradients


class Product(DistanceGradient):
    """A product of spaces. Its vectors hold those of each group of copies in turn."""

    def __init__(
        self, name: str, shape: tuple[int, ...], check: PointCheck, groups: list[Copies]
    ) -> None:
        super().__init__(name, sum(each.width for each in groups), shape, check)
        self.groups, self.dtype = groups, groups[0].space.dtype
        self.ones = np.empty(0, int)  # the entries outside all factors that are 1, and not 0
        self.factor_names: list[str] | None = None  # by default, factors go by their numbers

    def by_group(self, vectors: Array) -> Iterator[tuple[Copies, Array]]:
        """Each group with its part of the vectors."""
        ends = np.cumsum([each.width for each in self.groups])
        return zip(self.groups, np.hsplit(vectors, ends[:-1]), strict=True)

    def joined(self, parts: list[Array], n_rows: int) -> Array:
        """Points or tangent vectors of the product, from those of each group."""
        flat: Array = np.zeros((n_rows, math.prod(self.shape)), self.dtype)
        for each, part in zip(self.groups, parts, strict=True):
            flat[:, each.columns] = part.reshape(n_rows, *each.columns.shape)
        return flat.reshape(n_rows, *self.shape)

    def log(self, points: Array, base: Array) -> Array:
        def logs(some: Array) -> Array:
            return np.hstack([each.log(each.of(some), each.bases(base)) for each in self.groups])

        return in_pieces(logs, points)

    def exp(self, vectors: Array, base: Array) -> Array:
        parts = [each.exp(part, each.bases(base)) for each, part in self.by_group(vectors)]
        return self._with_ones(self.joined(parts, len(vectors)))

    def _with_ones(self, points: Array) -> Array:
        points.reshape(len(points), -1)[:, self.ones] = 1
        return points

    def _by_copy(self, member: Callable[[Space], Any], vectors: Array, base: Array) -> Array:
        """Apply a member of the factors, which takes vectors and a base, to each copy."""
        flat: Array = np.zeros((len(vectors), math.prod(self.shape)), self.dtype)
        for each, part in self.by_group(vectors):
            copies = zip(
                each.split(part).swapaxes(0, 1), each.bases(base), each.columns, strict=True
            )
            for own, own_base, columns in copies:
                flat[:, columns] = member(each.space)(own, own_base).reshape(len(vectors), -1)
        return flat.reshape(len(vectors), *self.shape)

    def to_tangent_vector(self, vectors: Array, base: Array) -> Array:
        return self._by_copy(lambda space: space.to_tangent_vector, vectors, base)

    def feature_derivatives(self, vectors: Array, base: Array) -> Array:
        return self._by_copy(lambda space: space.feature_derivatives, vectors, base).real

    def entries_by_part(self, vectors: Array, base: Array) -> Parts:
        entries, numbers = [], []
        for each, part in self.by_group(vectors):
            entries.append((each.split(part) * each.scales[:, None]).reshape(len(part), -1))
            numbers.append(each.numbers.repeat(each.space.dim))
        factors = np.concatenate(numbers)
        labels = pandas.Index(self.factor_names or range(factors.max() + 1), name="factor")
        return Parts(np.hstack(entries), factors, labels)

    def transported(self, points: Array, start: Array, end: Array) -> Array:
        parts = []
        for each in self.groups:
            copies = zip(
                each.of(points).swapaxes(0, 1), each.bases(start), each.bases(end), strict=True
            )
            parts.append(np.stack([each.space.transported(*copy) for copy in copies], axis=1))
        return self._with_ones(self.joined(parts, len(points)))

    def to_base(self, point: Array) -> Array:
        parts = []
        for each in self.groups:
            if isinstance(each.space, Pullback):
                parts.append(np.array([each.space.to_base(own) for own in each.bases(point)]))
            else:  # the exp of 0 projects all copies at once
                parts.append(each.exp(np.zeros((1, each.width)), each.bases(point)))
        return self.joined(parts, 1)[0]

    def base_point(self, base: Array) -> Array:
        parts = [[each.space.base_point(own) for own in each.bases(base)] for each in self.groups]
        return self._with_ones(self.joined([np.array(part) for part in parts], 1))[0]

    @property
    def rank(self) -> int:
        return sum(len(each.scales) * each.space.rank for each in self.groups)

    def excluded_directions(self, base: Array) -> Array:
        directions, start = [np.empty((0, self.dim))], 0
        for each in self.groups:
            for copy, own in enumerate(
                each.bases(base) if each.space.rank < each.space.dim else ()
            ):
                excluded = each.space.excluded_directions(own)
                parts = np.zeros((len(excluded), len(each.scales), each.space.dim))
                parts[:, copy] = excluded / each.scales[copy]
                directions.append(np.zeros((len(excluded), self.dim)))
                directions[-1][:, start : start + each.width] = each.joined(parts)
            start += each.width
        return np.vstack(directions)

    def origin(self) -> Array:
        origins = [np.tile(each.space.origin().ravel(), len(each.scales)) for each in self.groups]
        return self.joined(origins, 1)[0]

    def resolution(self, base: Array) -> float:
        """The resolution of each group's copy with the largest entries, or the worst of those."""
        resolutions = []
        for each in self.groups:
            bases = each.bases(base)
            largest = bases[np.abs(bases).reshape(len(bases), -1).max(axis=1).argmax()]
            resolutions.append(each.scales.max() * each.space.resolution(largest))
        return max(resolutions)

    def factors_at_half_turn(self, logs: Array) -> set[int]:
        """The numbers of the factors in which one of these logs is nearly half a turn long."""
        numbers: set[int] = set()
        for each, part in self.by_group(logs):
            curvature = curvature_of(each.space)
            if curvature.sign > 0:
                parts = each.split(part)
                longest = np.sqrt(np.einsum("nmi,nmi->nm", parts, parts).max(axis=0, initial=0))
                # Quaternions and axes meet again at half the angle of their rotations.
                angles = 2 * longest if curvature.projective else longest
                numbers.update(each.numbers[angles > np.pi - HALF_TURN_MARGIN].tolist())
        return numbers

    def targets(self, logs: Array) -> Array:
        return np.hstack([each.targets(part) for each, part in self.by_group(logs)])

    @cached_property
    def _target_ends(self) -> Array:
        """Where each group's columns end in the targets."""
        return np.cumsum([each.targets(np.zeros((1, each.width))).size for each in self.groups])

    def _distances(self, gradient: bool, targets: Array, vectors: Array) -> Any:
        own_targets = np.hsplit(targets, self._target_ends[:-1])
        found = [
            each.squared_distances(own, part, gradient)
            for own, (each, part) in zip(own_targets, self.by_group(vectors), strict=True)
        ]
        squares = sum(squares for squares, _ in found)
        return (squares, np.hstack([slopes for _, slopes in found])) if gradient else squares

    def squared_distance_to_exp(self, targets: Array, vectors: Array) -> Array:
        return in_pieces(partial(self._distances, False), targets, vectors)

    def squared_distance_with_gradient(self, targets: Array, vectors: Array) -> tuple[Array, Array]:
        return in_pieces(partial(self._distances, True), targets, vectors)


class _FlatProduct(Product, ConstantCurvature):
    """A product of flat factors, which is flat too."""

    curvature = FLAT

    def to_pole(self, points: Array, base: Array) -> tuple[Array, Array]:
        return np.ones(len(points)), self.log(points, base)

    def from_pole(self, c: Array, u: Array, base: Array) -> Array:
        return self.exp(u, base)


def placed_factors(factors: Sequence[Any], columns: Any = None) -> list[tuple[Any, Array, Array]]:
    """Each distinct object among the factors, with its numbers ``(m,)`` and columns ``(m, size)``.

    By default the factors' entries follow each other. ``columns`` lists each factor's instead.
    """
    starts = np.cumsum([0, *(math.prod(each.shape) for each in factors)])
    places: dict[int, list[int]] = {}
    for number, factor in enumerate(factors):
        places.setdefault(id(factor), []).append(number)
    placed = []
    for numbers in places.values():
        factor = factors[numbers[0]]
        if columns is None:
            own = starts[numbers][:, None] + np.arange(math.prod(factor.shape))
        else:
            own = np.array([columns[number] for number in numbers])
        placed.append((factor, np.array(numbers), own))
    return placed


def product_of(
    name: str,
    shape: tuple[int, ...],
    factors: Sequence[Space],
    scales: Any = None,
    columns: Any = None,
) -> Product:
    """The product of spaces, whose squared distances ``scales`` multiply.

    A factor that is a product itself is taken apart, so that all equal factors share one array.
    ``columns`` is as in ``placed_factors``.
    """
    scales = np.sqrt(np.ones(len(factors)) if scales is None else scales)
    checked, pieces, ones = [], defaultdict(list), [np.empty(0, int)]
    for factor, numbers, own in placed_factors(factors, columns):
        checked.append(CheckedFactor(factor.name, factor.shape, factor.check, numbers, own))
        if isinstance(factor, Product):
            ones.append(own[:, factor.ones].ravel())
        for inner in factor.groups if isinstance(factor, Product) else [_alone(factor)]:
            pieces[_kind(inner.space)].append(
                replace(
                    inner,
                    numbers=numbers.repeat(len(inner.scales)),
                    columns=own[:, inner.columns].reshape(-1, inner.columns.shape[1]),
                    scales=np.outer(factor.scale * scales[numbers], inner.scales).ravel(),
                )
            )
    groups = [_merged(same) for same in pieces.values()]
    curvatures = {getattr(each.space, "curvature", None) for each in groups}
    kind = _FlatProduct if curvatures == {FLAT} else Product
    product = kind(name, shape, ProductCheck(checked), groups)
    product.ones = np.concatenate(ones)
    return product


def _alone(space: Space) -> Copies:
    kind = _CurvatureCopies if isinstance(space, ConstantCurvature) else _GradientCopies
    return kind(space, np.zeros(1, int), np.arange(math.prod(space.shape))[None], np.ones(1))


def _merged(pieces: list[Copies]) -> Copies:
    """One group of all the copies, in the order of the factors."""
    numbers = np.concatenate([each.numbers for each in pieces])
    order = np.argsort(numbers, kind="stable")
    columns = np.vstack([each.columns for each in pieces])
    scales = np.concatenate([each.scales for each in pieces])
    return replace(pieces[0], numbers=numbers[order], columns=columns[order], scales=scales[order])


def _kind(space: Space) -> Any:
    """A key that spaces share if they differ by their scale alone."""
    arrays = (each.tobytes() for each in vars(space).values() if isinstance(each, np.ndarray))
    image = _kind(space.image) if isinstance(space, Pullback) else None
    return type(space), space.name, image, *arrays


def copies_of(factor: Space, counts: tuple[int, ...], scales: Any = None) -> Product:
    """The product of copies of a factor, with points of shape ``(*counts, *factor.shape)``."""
    n_copies = math.prod(counts)
    name = f"NFoldManifold({factor.name}, {n_copies})"
    return product_of(name, (*counts, *factor.shape), [factor] * n_copies, scales)


def _n_fold(base_manifold: Space, n_copies: int, scales: Any = None) -> Space:
    return copies_of(base_manifold, (n_copies,), scales)


def _landmarks(ambient_manifold: Space, k_landmarks: int, scales: Any = None) -> Space:
    space = copies_of(ambient_manifold, (k_landmarks,), scales)
    space.name = space.name.replace("NFoldManifold", "Landmarks", 1)
    return space


def _curves(ambient_manifold: Space, k_landmarks: int) -> Space:
    """Sampled curves, whose squared distance is the mean of their points'."""
    return _landmarks(ambient_manifold, k_landmarks, np.full(k_landmarks, 1 / k_landmarks))


def _torus(shape: tuple[int, ...], is_complex: bool) -> Space:
    n_angles = math.prod(shape[1:-1]) * n_columns(shape, "torus", 1)
    return product_of(f"a torus of {n_angles} angles", shape[1:], [SphereByAngles(1)] * n_angles)


def _polydisk(n_disks: int, scales: Any) -> Space:
    disks = [HyperboloidModel(2)] * n_disks
    return product_of(f"PoincarePolydisk({n_disks})", (n_disks, 3), disks, scales)


def _product(factors: list[Space], point_ndim: int) -> Space:
    size = sum(math.prod(each.shape) for each in factors)
    shape = (size,) if point_ndim == 1 else (len(factors), *factors[0].shape)
    return product_of(f"ProductManifold of {len(factors)} factors", shape, factors)


def _diagonal_normals(sample_dim: int) -> Space:
    """Normal distributions whose rows hold all means, then all variances."""
    name, columns = f"DiagonalNormalDistributions({sample_dim})", np.arange(2 * sample_dim)
    factors = [NormalsByVariance()] * sample_dim
    return product_of(name, (2 * sample_dim,), factors, columns=columns.reshape(2, -1).T)


def _factors_in_use(manifold: Any) -> tuple[Any, ...]:
    """A product's factors under the metrics that it uses, which are those it was built with."""
    metrics = getattr(manifold.metric, "underlying_metric", manifold.metric).factors
    factors = []
    for factor, metric in zip(manifold.factors, metrics, strict=True):
        if factor.metric is not metric:
            factor = shallow_copy(factor)
            factor.metric = metric
        factors.append(factor)
    return tuple(factors)


def _scales(metric: Any) -> dict[str, Any]:
    return {} if metric.scales is None else {"scales": from_backend(metric.scales)}


register(
    "NFoldManifold",
    NFoldManifold,
    ("base_manifold", "n_copies"),
    {NFoldMetric: _n_fold},
    metric_arguments=_scales,
)
register(
    "Landmarks",
    Landmarks,
    ("ambient_manifold", "k_landmarks"),
    {L2LandmarksMetric: _landmarks, NFoldMetric: _landmarks, L2CurvesMetric: _curves},
    getters={
        "ambient_manifold": attrgetter("base_manifold"),
        "k_landmarks": attrgetter("n_copies"),
    },
    metric_arguments=_scales,
)
register(
    "PoincarePolydisk",
    PoincarePolydisk,
    ("n_disks",),
    {PoincarePolydiskMetric: _polydisk},
    metric_arguments=_scales,
    equip=lambda manifold, metric, scales: manifold.equip_with_metric(metric),  # it sets its scales
)
register(
    "ProductManifold",
    ProductManifold,
    ("factors", "point_ndim"),
    {ProductRiemannianMetric: _product},
    getters={"factors": _factors_in_use},
    serves=lambda manifold, metric: len(set(map(is_complex_manifold, manifold.factors))) == 1,
)
register(
    "DiagonalNormalDistributions",
    DiagonalNormalDistributions,
    ("sample_dim",),
    {DiagonalNormalMetric: _diagonal_normals},
)


register_name("torus", _torus)
