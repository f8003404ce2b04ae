"""Pulled-back metrics: a diffeomorphism carries the points to another space, whose metric counts.

A fit maps its data once, and works in that image. So a base is the image's, and only results are
mapped back.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from .._geometry.closed_forms import Points
from .._geometry.matrices import Array
from .._geometry.translations import ResidualFunction
from .contract import (
    ConstantCurvature,
    DistanceGradient,
    ParallelTransport,
    PointCheck,
    PointKind,
    Space,
)
from .parts import Parts


class Diffeomorphism(ABC):
    """A smooth one-to-one map of points ``(n, *shape)`` to images ``(n, *image_shape)``."""

    @abstractmethod
    def forward(self, points: Array) -> Array:
        """The images of the points."""

    @abstractmethod
    def inverse(self, images: Array) -> Array:
        """The points that have these images."""

    @abstractmethod
    def inverse_tangent(self, tangent_vecs: Array, image: Array) -> Array:
        """The derivative of ``inverse`` at one image, applied to ``n`` tangent vectors there."""

    def resolution(self, image: Array) -> float:
        """How far rounding in ``forward`` moves images near this one."""
        return 0.0

    def disagreement(self, points: Array) -> str:
        """What is wrong with the map on a few of these points, if it is not our own; or nothing."""
        return ""


class Pullback(Space):
    """Points whose distances are those of their images. Build it by ``pullback_of``."""

    manifold: Any = None  # geomstats' own, if the diffeo is that one's

    def __init__(
        self,
        name: str,
        shape: tuple[int, ...],
        check: PointCheck,
        diffeo: Diffeomorphism,
        image: Any,
        point_kind: PointKind,
    ) -> None:
        super().__init__(name, image.dim, shape, check, image.scale)
        self.diffeo, self.image, self.point_kind = diffeo, image, point_kind

    def log(self, points: Array, base: Array) -> Array:
        return self.image.log(self.diffeo.forward(points), base)

    def exp(self, vectors: Array, base: Array) -> Array:
        return self.diffeo.inverse(self.image.exp(vectors, base))

    def to_tangent_vector(self, vectors: Array, base: Array) -> Array:
        tangent_vecs = self.image.to_tangent_vector(vectors, base)
        return self.diffeo.inverse_tangent(tangent_vecs, self.image.base_point(base))

    def squared_distance(self, points: Array, others: Array) -> Array:
        return self.image.squared_distance(self.diffeo.forward(points), self.diffeo.forward(others))

    def distance_function(
        self, logs: Array, base: Array, points: Array | None = None
    ) -> Callable[[Array], Array]:
        images = None if points is None else self.diffeo.forward(points)
        return self.image.distance_function(logs, base, images)

    def entries_by_part(self, vectors: Array, base: Array) -> Parts:
        if self.image.shape == self.shape:  # the image's entries stand for the point's
            return self.image.entries_by_part(vectors, base)
        return super().entries_by_part(vectors, base)

    def resolution(self, base: Array) -> float:
        return max(self.image.resolution(base), self.diffeo.resolution(self.image.base_point(base)))

    def to_base(self, point: Array) -> Array:
        return self.image.to_base(self.diffeo.forward(point[None])[0])

    def base_point(self, base: Array) -> Array:
        return self.diffeo.inverse(self.image.base_point(base)[None])[0]

    def origin(self) -> Array:
        return self.image.origin()

    @property
    def rank(self) -> int:
        return self.image.rank

    def excluded_directions(self, base: Array) -> Array:
        return self.image.excluded_directions(base)


class _TransportPullback(Pullback, ParallelTransport):
    """A pullback whose image has parallel transport."""

    def transported(self, points: Array, start: Array, end: Array) -> Array:
        return self.diffeo.inverse(self.image.transported(self.diffeo.forward(points), start, end))


class _CurvaturePullback(_TransportPullback, ConstantCurvature):
    """A pullback whose image has constant curvature."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.curvature, self.aligns = self.image.curvature, self.image.aligns

    def to_pole(self, points: Array, base: Array) -> tuple[Array, Array]:
        return self.image.to_pole(self.diffeo.forward(points), base)

    def from_pole(self, c: Array, u: Array, base: Array) -> Array:
        return self.diffeo.inverse(self.image.from_pole(c, u, base))

    def to_pole_copies(self, points: Array, bases: Array) -> tuple[Array, Array]:
        images = self.diffeo.forward(points.reshape(-1, *self.shape))
        return self.image.to_pole_copies(images.reshape(-1, *bases.shape), bases)

    def from_pole_copies(self, c: Array, u: Array, bases: Array) -> Array:
        images = self.image.from_pole_copies(c, u, bases)
        return self.diffeo.inverse(images.reshape(-1, *self.image.shape))

    def pairwise_distances(self, points: Points, rows: Array, base: Array) -> Array:
        return self.image.pairwise_distances(points, rows, base)


class _GradientPullback(Pullback, DistanceGradient):
    """A pullback whose image has the gradient of its distance."""

    def targets(self, logs: Array) -> Array:
        return self.image.targets(logs)

    def squared_distance_to_exp(self, targets: Array, vectors: Array) -> Array:
        return self.image.squared_distance_to_exp(targets, vectors)

    def squared_distance_with_gradient(self, targets: Array, vectors: Array) -> tuple[Array, Array]:
        return self.image.squared_distance_with_gradient(targets, vectors)

    def residual_function(self, logs: Array) -> ResidualFunction:
        return self.image.residual_function(logs)


class _AblePullback(_GradientPullback, _TransportPullback):
    """A pullback with both abilities."""


def pullback_of(
    name: str,
    shape: tuple[int, ...],
    check: PointCheck,
    diffeo: Diffeomorphism,
    image: Space,
    point_kind: PointKind,
) -> Pullback:
    """A pullback with the abilities of its image."""
    if isinstance(image, ConstantCurvature):
        return _CurvaturePullback(name, shape, check, diffeo, image, point_kind)
    kind: type[Pullback] = _TransportPullback if isinstance(image, ParallelTransport) else Pullback
    if isinstance(image, DistanceGradient):
        kind = _AblePullback if isinstance(image, ParallelTransport) else _GradientPullback
    return kind(name, shape, check, diffeo, image, point_kind)


def image_of(space: Space) -> Space:
    """The space that a fit works in: a pullback's image, or else the space itself."""
    return image_of(space.image) if isinstance(space, Pullback) else space
