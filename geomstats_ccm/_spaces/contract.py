"""The contract between the spaces and the solvers.

Every space is a ``Space``. Each further type adds an ability, and a solver states which it needs.
A space holds a ``PointCheck``, which tells the invalid rows. ``_diagnosis`` finds their causes.
The shapes of all members are given in these terms:

- ``points`` has shape ``(n, *shape)``, and is never written to.
- ``base`` is a base point, in the form that ``to_base`` gives.
- ``vectors`` has shape ``(n, dim)``. It holds tangent vectors at the base point, in an orthonormal
  basis. Fitted estimators store their axes so, which makes that basis part of the pickle format.
- Lengths are those of the metric divided by ``scale``.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Literal

import numpy as np

from .._geometry.closed_forms import Points, pairwise_distances, translate_to_pole
from .._geometry.curvature import EPS, FLAT, Curvature, count_opposite
from .._geometry.matrices import (
    Array,
    in_pieces,
    is_sparse,
    normalized,
    not_finite,
    scaled,
    squared_norms,
)
from .._geometry.translations import ResidualFunction, Residuals, residuals_at
from .._reporting import refuse_rows, warn
from .parts import Parts, parts_of_entries


class PointCheck:
    """Which rows are off a manifold.

    This base class takes every finite row. ``points`` has shape ``(n, *space.shape)``.
    """

    no_exp = ""  # the message for ``overflowed_rows``, if their cause is not the scores' size

    def invalid_rows(self, points: Array, tol: float) -> tuple[Array, Array]:
        """Which points are off the manifold or not finite, and by how much; both ``(n,)``."""
        return not_finite(points), np.zeros(len(points))

    def refuse_logs(self, bad: Array) -> None:
        """Raise the error for the rows whose logs float64 cannot hold, if there are any."""
        refuse_rows(
            bad,
            "The points are too far apart for float64, which would overflow: see {}. Rescale the "
            "data.",
            "Or drop the outliers.",
        )

    def unwrapped(self, data: Any) -> Any:
        """The coordinates of points that another library holds as objects; else the data."""
        return data

    def overflowed_rows(self, points: Array) -> Array:
        """Which results of ``exp`` are no points, since float64 cannot hold them; ``(n,)``."""
        return not_finite(points)

    def input_warning(self, points: Array) -> str:
        """A warning about valid points that are probably misread, or nothing."""
        return ""

    def judge(self, sample: Array) -> Callable[[Array], dict[int, str]] | None:
        """The function that gives the likely faults of rows unlike this sample of valid ones."""
        return None

    def result_warning(self, points: Array) -> str:
        """A warning about results of ``exp``, or nothing."""
        return ""


def beyond(deviation: Array, tol: float) -> tuple[Array, Array]:
    """The result of ``invalid_rows``, for a deviation that is not finite where a point is not."""
    return ~(deviation <= tol), deviation


_LARGEST_SQUARE = 1e120  # of a coordinate, since the solvers multiply such squares


# What the points of a space are. Plots and tests choose their pictures and units by it.
PointKind = Literal[
    "coordinates",  # any array
    "direction",  # a unit vector
    "axis",  # a unit vector up to its sign
    "angles",  # a direction, by its angles
    "composition",
    "function",  # its values on a grid
    "distribution",  # the parameters of a distribution of one number
    "hyperbolic",  # a point of the hyperboloid or the ball
    "half-space",  # or of the upper half-space
    "normal",  # a mean and a standard deviation
    "normal by variance",  # a mean and a variance
    "normals",  # several of either
    "rotation",
    "pose",
    "covariance",
    "correlation",
    "symmetric",  # any other symmetric matrix
    "shape",  # landmarks of unit size
    "landmarks",
    "curve",  # landmarks after a first one at the origin
    "product",
]


class Space(ABC):
    """A Riemannian manifold. This much serves the general mean, linearized PGA and its errors."""

    dtype: type = float  # of the entries of a point
    takes_sparse = False  # whether ``points`` may be ``SparseRows``
    point_kind: PointKind = "coordinates"
    factors: Sequence[Any] = ()  # of a product, each as a ``PlacedFactor``

    def __init__(
        self, name: str, dim: int, shape: tuple[int, ...], check: PointCheck, scale: float = 1.0
    ) -> None:
        self.name, self.dim, self.shape, self.check, self.scale = name, dim, shape, check, scale

    @abstractmethod
    def log(self, points: Array, base: Array) -> Array:
        """The logs of the points at the base point, as a new array of shape ``(n, dim)``."""

    @abstractmethod
    def exp(self, vectors: Array, base: Array) -> Array:
        """The points that have these logs, with shape ``(n, *shape)``."""

    @abstractmethod
    def to_tangent_vector(self, vectors: Array, base: Array) -> Array:
        """The vectors as geomstats writes them, with shape ``(n, *shape)``."""

    def squared_distance(self, points: Array, others: Array) -> Array:
        """The squared distance between the points in each row of two arrays, shape ``(n,)``."""
        pairs = zip(points, others, strict=True)
        return squared_norms(np.vstack([self.log(x[None], self.to_base(y)) for x, y in pairs]))

    def distance_function(
        self, logs: Array, base: Array, points: Array | None = None
    ) -> Callable[[Array], Array]:
        """The function from ``vectors`` to the squared distances ``(n,)`` of points to their exp.

        The points are given by their ``logs`` ``(n, dim)``, and if they are at hand by themselves.
        """
        given = self.exp(logs, base) if points is None else points
        return lambda vectors: self.squared_distance(given, self.exp(vectors, base))

    def resolution(self, base: Array) -> float:
        """How far one rounding of its entries moves a point near the base point."""
        return EPS

    def project_to_manifold(self, point: Array) -> Array:
        """The nearest point to one of shape ``shape`` that is off the manifold by rounding."""
        return point

    def to_base(self, point: Array) -> Array:
        """One point in the form in which the space keeps base points: by default as it is."""
        return self.project_to_manifold(point)

    def base_point(self, base: Array) -> Array:
        """The point of shape ``shape`` that a base stands for."""
        return base

    def origin(self) -> Array:
        """A standard base point: by default the first simple array at which log undoes exp."""
        vector = np.full((1, self.dim), 0.1 / self.dim**0.5)
        for point in _simple_arrays(self.shape):
            with np.errstate(all="ignore"), suppress(ValueError):  # LinAlgError is one too
                base = self.to_base(point)
                excluded = self.excluded_directions(base)
                step = vector - vector @ excluded.T @ excluded
                is_valid = not self.check.invalid_rows(point[None], 1e-9)[0][0]
                if is_valid and np.allclose(self.log(self.exp(step, base), base), step):
                    return base
        raise ValueError(f"No simple array is a point of {self.name}. Give it a method origin().")

    @property
    def rank(self) -> int:
        """How many of the ``dim`` directions the logs can span."""
        return self.dim

    def excluded_directions(self, base: Array) -> Array:
        """Orthonormal directions in which no log lies, with shape ``(count, dim)``."""
        return np.empty((0, self.dim))

    def feature_derivatives(self, vectors: Array, base: Array) -> Array:
        """How fast each entry of a point changes along each vector, shape ``(n, *shape)``."""
        return self.to_tangent_vector(vectors, base)

    def sign_entries(self, tangent_vecs: Array, base: Array) -> Array:
        """For each of geomstats' tangent vectors, the numbers of which the largest sets its sign.

        They must not depend on which of several equivalent forms the base has.
        """
        return tangent_vecs

    def entries_by_part(self, vectors: Array, base: Array) -> Parts:
        """The vectors, split over the parts of a point: by default its columns, rows or entries."""
        return parts_of_entries(partial(self.feature_derivatives, base=base), vectors)

    def lengths_by_part(self, vectors: Array, base: Array) -> Array:
        """The length of each part of each vector in the metric's unit, shape ``(n, n_parts)``."""
        parts = self.entries_by_part(vectors, base)
        return self.scale * np.sqrt(parts.summed(parts.entries**2))

    def log_copies(self, points: Array, bases: Array) -> Array:
        """``log`` for the ``m`` copies in a product, from ``(n, m, *shape)`` to ``(n, m, dim)``."""
        return np.stack([self.log(points[:, j], base) for j, base in enumerate(bases)], axis=1)

    def exp_copies(self, vectors: Array, bases: Array) -> Array:
        """The inverse of ``log_copies``."""
        return np.stack([self.exp(vectors[:, j], base) for j, base in enumerate(bases)], axis=1)


def _simple_arrays(shape: tuple[int, ...]) -> Iterator[Array]:
    """Zeros, ones, equal shares, and arrays that begin a diagonal with ones."""
    size = math.prod(shape)
    yield from (np.zeros(shape), np.ones(shape), np.full(shape, 1 / size))
    diagonal = np.eye(shape[-2], shape[-1]) if len(shape) > 1 else np.eye(1, size)[0]
    for n_ones in range(min(shape[-2:]) if len(shape) > 1 else 1, 0, -1):
        yield np.broadcast_to(diagonal * (np.arange(shape[-1]) < n_ones), shape).copy()


class ParallelTransport(Space):
    """A space that can carry tangent vectors along a geodesic, which recentring needs."""

    @abstractmethod
    def transported(self, points: Array, start: Array, end: Array) -> Array:
        """The points whose logs at one base are carried along the geodesic to another."""


class ConstantCurvature(ParallelTransport):
    """A space of curvature +1, 0 or -1, which has the closed forms and the global mean.

    It derives ``log`` and ``exp`` from the isometry that moves a base point to the pole.
    """

    curvature: Curvature
    aligns = False  # whether ``to_pole`` first rotates each point onto the base point

    @abstractmethod
    def to_pole(self, points: Array, base: Array) -> tuple[Array, Array]:
        """The points in the centred frame, as new arrays ``c`` ``(n,)`` and ``u`` ``(n, dim)``.

        On a sphere they may keep an error in the norm.
        """

    @abstractmethod
    def from_pole(self, c: Array, u: Array, base: Array) -> Array:
        """The inverse of ``to_pole``, with shape ``(n, *shape)``."""

    def origin(self) -> Array:
        return np.zeros(self.shape)

    def log(self, points: Array, base: Array) -> Array:
        return self.curvature.log(*centred(self, points, base))

    def exp(self, vectors: Array, base: Array) -> Array:
        return self.from_pole(*self.curvature.exp(vectors), base)

    def squared_distance(self, points: Array, others: Array) -> Array:
        def squares(points: Array, others: Array) -> Array:
            (c,), (u,) = self.to_pole_copies(points[None], others)  # each row is a copy
            return self.curvature.angle(np.sqrt(squared_norms(u)), c) ** 2

        return in_pieces(squares, points, others)

    def residual_function(self, logs: Array) -> ResidualFunction:
        """As in ``DistanceGradient``. It does not hold for a space that ``aligns``."""

        def residuals(offset: Array, vectors: Array) -> Residuals:
            def of_some(logs: Array, vectors: Array) -> Residuals:
                return residuals_at(self.curvature, logs, offset, vectors)

            return Residuals(*in_pieces(of_some, logs, vectors))

        return residuals

    def to_pole_copies(self, points: Array, bases: Array) -> tuple[Array, Array]:
        """``to_pole`` for the ``m`` copies in a product, each at its own base point.

        ``points`` has shape ``(n, m, *shape)``, ``c`` ``(n, m)`` and ``u`` ``(n, m, dim)``. A space
        overrides this loop for speed.
        """
        copies = [self.to_pole(points[:, j], base) for j, base in enumerate(bases)]
        return np.stack([c for c, _ in copies], axis=1), np.stack([u for _, u in copies], axis=1)

    def from_pole_copies(self, c: Array, u: Array, bases: Array) -> Array:
        """The inverse of ``to_pole_copies``, in any shape that reshapes to ``(n, m, *shape)``."""
        return np.stack([self.from_pole(c[:, j], u[:, j], b) for j, b in enumerate(bases)], axis=1)

    def to_coordinates(self, vector: Array, base: Array) -> Array:
        """The inverse of ``to_tangent_vector`` for one vector, with shape ``(dim,)``."""
        basis = self.to_tangent_vector(np.eye(self.dim), base).reshape(self.dim, -1)
        return np.linalg.lstsq(basis.T, vector.ravel(), rcond=1e-30)[0].real

    def project_to_manifold(self, point: Array) -> Array:
        return self.move_base(point, 1.0, np.zeros(self.dim))

    def move_base(self, base: Array, c: float, u: Array) -> Array:
        """The base point that lies at ``(c, u)`` in the frame of ``base``; ``u`` is ``(dim,)``."""
        return self.from_pole(np.array([c]), u[None], base)[0]

    def move_geodesic(self, base: Array, point: Array, direction: Array) -> tuple[Array, Array]:
        """A geodesic as a base point on it and an axis ``(dim,)`` there.

        ``point`` and ``direction`` are ``(c, *u)`` in the frame of ``base``, each ``(dim + 1,)``.
        """
        one = np.ones(1)
        ahead = self.curvature.cos(one) * point + self.curvature.sin(one) * direction
        new = self.move_base(base, point[0], point[1:])
        _, u = self.to_pole(self.move_base(base, ahead[0], ahead[1:])[None], new)
        return new, normalized(u)[0]

    def transported(self, points: Array, start: Array, end: Array) -> Array:
        (c,), (u,), _ = centred(self, self.base_point(start)[None], end)
        if count_opposite(self.curvature, np.array([c]), np.array([u @ u])):
            warn("The mean lies opposite the base point, so the way there is not unique.")
            if not self.curvature.projective:  # any half turn will do, here in two quarters
                middle = self.move_base(end, 0.0, np.eye(self.dim)[0])
                return self.transported(self.transported(points, start, middle), middle, end)
        rows = centred(self, points, end)
        moved = translate_to_pole(self.curvature, rows.c, rows.u, np.r_[c, u])
        return self.from_pole(*moved, end)

    def pairwise_distances(self, points: Points, rows: Array, base: Array) -> Array:
        """The distances from some of the centred points to all, with shape ``(len(rows), n)``."""
        return pairwise_distances(self.curvature, points, rows)


class DistanceGradient(Space):
    """A space with ``f(T) = d²(x, exp T)`` and its gradient, which Sommer's exact PGA needs.

    ``f`` depends on the point ``x`` through its log alone, and not on the base point.
    """

    @abstractmethod
    def targets(self, logs: Array) -> Array:
        """The points with these logs ``(n, dim)``, in the form that ``f`` reads: ``(n, width)``."""

    @abstractmethod
    def squared_distance_to_exp(self, targets: Array, vectors: Array) -> Array:
        """``f`` for each target and the vector in its row, with shape ``(n,)``."""

    @abstractmethod
    def squared_distance_with_gradient(self, targets: Array, vectors: Array) -> tuple[Array, Array]:
        """``f`` with shape ``(n,)``, and its gradient in the vectors with shape ``(n, dim)``."""

    @abstractmethod
    def residual_function(self, logs: Array) -> ResidualFunction:
        """The function from a regression's base point and vectors to these points' residuals."""

    def distance_function(
        self, logs: Array, base: Array, points: Array | None = None
    ) -> Callable[[Array], Array]:
        return partial(self.squared_distance_to_exp, self.targets(logs))


class DistanceHessian(DistanceGradient):
    """A space whose squared distance is convex and has a Hessian, which Newton's mean needs.

    Its members take ``m`` copies at once: ``points`` is ``(n, m, *shape)``, ``weights`` ``(n,)``
    and ``bases`` ``(m, *shape)``.
    """

    @abstractmethod
    def sums_for_guess(self, points: Array, weights: Array) -> tuple[Array, ...]:
        """Weighted sums over some rows. Their totals over all rows go to ``guess_mean``."""

    @abstractmethod
    def guess_mean(self, *sums: Array) -> Array:
        """Bases near the means, from the sums over rows whose weights add up to 1."""

    @abstractmethod
    def log_with_hessian(
        self, points: Array, weights: Array, bases: Array
    ) -> tuple[Array, Callable[[Array], Array]]:
        """The logs ``(n, m, dim)``, and the Hessian of half the weighted sum of their squares.

        The Hessian is the function that multiplies vectors ``(m, dim)`` by it, to a few digits.
        """

    @abstractmethod
    def mean_hessians(self, logs: Array) -> Array:
        """For each log ``(n, dim)`` of one copy, the mean eigenvalue of that Hessian."""


class FittedBasis(Space):
    """A space with no orthonormal basis of its own, which takes one from the training logs.

    Until ``fit_basis`` has run, only the members below work. Their ``point`` has shape ``shape``,
    and their ``tangent_vecs`` are as geomstats writes them, with shape ``(n, *shape)``.
    """

    @abstractmethod
    def raw_log(self, points: Array, point: Array) -> Array:
        """The logs at a point, with shape ``(n, *shape)``."""

    @abstractmethod
    def raw_exp(self, tangent_vecs: Array, point: Array) -> Array:
        """The points that have these logs, with shape ``(n, *shape)``."""

    @abstractmethod
    def squared_norm(self, tangent_vecs: Array, point: Array) -> Array:
        """The vectors' squared lengths in the metric, with shape ``(n,)``."""

    @abstractmethod
    def noise(self, points: Array) -> float:
        """The relative error of a log among these points."""

    @abstractmethod
    def fit_basis(self, point: Array, points: Array) -> Array:
        """A base that holds the point, and a basis of the logs of ``points`` there."""


def curvature_of(space: Space) -> Curvature:
    """The curvature of the model that ``centred`` uses: the space's own, or its tangent space's."""
    return space.curvature if isinstance(space, ConstantCurvature) else FLAT


def is_flat(space: Space) -> bool:
    return isinstance(space, ConstantCurvature) and space.curvature.sign == 0


def centred(space: Space, points: Array, base: Array) -> Points:
    """The points in the solvers' coordinates, with the base point at the pole.

    At constant curvature that is the centred frame. Elsewhere ``u`` is the log, and ``c`` is 1.
    """
    sign = curvature_of(space).sign
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        if isinstance(space, ConstantCurvature):
            c, u = space.to_pole(points, base)
        else:
            c, u = np.ones(len(points)), space.log(points, base)
        squares = squared_norms(u)
    if sign <= 0:
        space.check.refuse_logs(~(squares < _LARGEST_SQUARE))
    if sign < 0:
        # Far from the origin c and u round separately, and the solvers need them to agree.
        c = np.sqrt(1 + squares)
    elif sign > 0:
        norms = c * c + squares
        if max(norms.max() - 1, 1 - norms.min()) > 1e-14:
            squares /= norms
            c /= np.sqrt(norms, out=norms)
            u = scaled(u, 1 / norms) if is_sparse(u) else np.divide(u, norms[:, None], out=u)
    return Points(c, u, squares)


def n_columns(shape: tuple[int, ...], name: str, least: int) -> int:
    """The length of the last axis of data for a space by name, which must reach ``least``."""
    if shape[-1] < least:
        raise ValueError(
            f"X has {shape[-1]} feature(s) (shape={shape}) while a minimum of {least} is required "
            f"for points of a {name!r}."
        )
    return shape[-1]
