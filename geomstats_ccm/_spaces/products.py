"""Products of spaces, which have the abilities that all their factors have."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from copy import copy as shallow_copy
from dataclasses import replace
from functools import cached_property, partial
from operator import attrgetter
from typing import Any

import numpy as np
import pandas
from geomstats.geometry.discrete_curves import L2CurvesMetric
from geomstats.geometry.landmarks import L2LandmarksMetric, Landmarks
from geomstats.geometry.nfold_manifold import NFoldManifold, NFoldMetric
from geomstats.geometry.poincare_polydisk import PoincarePolydisk, PoincarePolydiskMetric
from geomstats.geometry.product_manifold import ProductManifold, ProductRiemannianMetric
from geomstats.information_geometry.normal import DiagonalNormalDistributions, DiagonalNormalMetric

from .._geometry.curvature import FLAT
from .._geometry.matrices import Array, in_pieces
from .._geometry.translations import ResidualFunction, Residuals
from .contract import (
    ConstantCurvature,
    DistanceGradient,
    ParallelTransport,
    PointCheck,
    PointKind,
    Space,
    curvature_of,
    n_columns,
)
from .copies import Copies, CurvatureCopies, StackedCopies
from .hyperbolic import HyperboloidModel, NormalsByVariance
from .parts import Parts
from .product_check import PlacedFactor, ProductCheck
from .pullback import Pullback, image_of
from .registry import from_backend, is_complex_manifold, register, register_name
from .spheres import SphereByAngles

HALF_TURN_MARGIN = 0.1  # radians: the next frame of a motion may well cross so small a gap


class Product(Space):
    """A product of spaces. Its vectors hold those of each group of copies in turn."""

    point_kind: PointKind = "product"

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

    def squared_distance(self, points: Array, others: Array) -> Array:
        squares = np.zeros(len(points))
        for each in self.groups:
            rows = (each.of(side).reshape(-1, *each.space.shape) for side in (points, others))
            squares += each.space.squared_distance(*rows).reshape(len(points), -1) @ each.scales**2
        return squares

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

    def lengths_by_part(self, vectors: Array, base: Array) -> Array:
        """Each factor's own lengths, such as an angle, whatever weight the product gives it."""
        unweighted = [
            each.joined(each.split(part) * (each.units / each.scales)[:, None])
            for each, part in self.by_group(vectors)
        ]
        return super().lengths_by_part(np.hstack(unweighted), base)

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


class _TransportProduct(Product, ParallelTransport):
    """A product whose factors all have parallel transport."""

    def transported(self, points: Array, start: Array, end: Array) -> Array:
        parts = []
        for each in self.groups:
            copies = zip(
                each.of(points).swapaxes(0, 1), each.bases(start), each.bases(end), strict=True
            )
            parts.append(np.stack([each.space.transported(*copy) for copy in copies], axis=1))
        return self._with_ones(self.joined(parts, len(points)))


class _GradientProduct(Product, DistanceGradient):
    """A product whose factors all have the gradient of their distance."""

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

    def residual_function(self, logs: Array) -> ResidualFunction:
        functions = [each.residual_function(part) for each, part in self.by_group(logs)]

        def residuals(offset: Array, vectors: Array) -> Residuals:
            parts = zip(functions, self.by_group(offset[None]), self.by_group(vectors), strict=True)
            found = [function(own[0], part) for function, (_, own), (_, part) in parts]
            return Residuals(*map(np.hstack, zip(*found, strict=True)))

        return residuals


class _AbleProduct(_GradientProduct, _TransportProduct):
    """A product with both abilities."""


class _FlatProduct(_AbleProduct, ConstantCurvature):
    """A product of flat factors, which is flat too."""

    curvature = FLAT

    def to_pole(self, points: Array, base: Array) -> tuple[Array, Array]:
        return np.ones(len(points)), self.log(points, base)

    def from_pole(self, c: Array, u: Array, base: Array) -> Array:
        return self.exp(u, base)


def is_symmetric(space: Space) -> bool:
    """Whether a space looks the same from every point, so that its ``residual_function`` holds."""
    space = image_of(space)
    if isinstance(space, Product):
        return all(is_symmetric(each.space) for each in space.groups)
    if isinstance(space, ConstantCurvature):
        return not space.aligns
    return isinstance(space, DistanceGradient)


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
        checked.append(
            PlacedFactor(factor.name, factor.shape, factor.check, factor.point_kind, numbers, own)
        )
        if isinstance(factor, Product):
            ones.append(own[:, factor.ones].ravel())
        for inner in factor.groups if isinstance(factor, Product) else [_alone(factor)]:
            pieces[_kind(inner.space)].append(
                replace(
                    inner,
                    numbers=numbers.repeat(len(inner.scales)),
                    columns=own[:, inner.columns].reshape(-1, inner.columns.shape[1]),
                    scales=np.outer(factor.scale * scales[numbers], inner.scales).ravel(),
                    units=np.tile(factor.scale * inner.units, len(numbers)),
                )
            )
    groups = [_merged(same) for same in pieces.values()]
    product = _class_for([each.space for each in groups])(
        name, shape, ProductCheck(checked), groups
    )
    product.ones, product.factors = np.concatenate(ones), checked
    if all(each.space.point_kind in ("normal", "normal by variance") for each in groups):
        product.point_kind = "normals"
    return product


def _class_for(factors: list[Space]) -> type[Product]:
    if all(isinstance(each, ConstantCurvature) and each.curvature == FLAT for each in factors):
        return _FlatProduct
    transports = all(isinstance(each, ParallelTransport) for each in factors)
    if all(isinstance(each, ConstantCurvature | DistanceGradient) for each in factors):
        return _AbleProduct if transports else _GradientProduct
    return _TransportProduct if transports else Product


def _alone(space: Space) -> Copies:
    kind = CurvatureCopies if isinstance(space, ConstantCurvature) else StackedCopies
    columns = np.arange(math.prod(space.shape))[None]
    return kind(space, np.zeros(1, int), columns, scales=np.ones(1), units=np.ones(1))


def _merged(pieces: list[Copies]) -> Copies:
    """One group of all the copies, in the order of the factors."""
    order = np.argsort(np.concatenate([each.numbers for each in pieces]), kind="stable")
    fields = {
        name: np.concatenate([getattr(each, name) for each in pieces])[order]
        for name in ("numbers", "columns", "scales", "units")
    }
    return replace(pieces[0], **fields)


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


def are_vectors(shape: tuple[int, ...]) -> bool:
    """Whether a point of this shape is a row of vectors, which can be drawn as landmarks."""
    return len(shape) == 2 and shape[1] > 1


def _landmarks(ambient_manifold: Space, k_landmarks: int, scales: Any = None) -> Space:
    space = copies_of(ambient_manifold, (k_landmarks,), scales)
    space.name = space.name.replace("NFoldManifold", "Landmarks", 1)
    if are_vectors(space.shape):
        space.point_kind = "landmarks"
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
