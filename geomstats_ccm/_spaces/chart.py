"""What an adapter provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from .._geometry import pairs
from .._geometry.closed_forms import Points
from .._geometry.curvature import EPS, Curvature
from .._geometry.matrices import Array, dense, normalized
from .._solvers.mean.frechet import Mean, frechet_mean
from .._solvers.shared.task import Settings


class Chart(ABC):
    """A space's coordinates, related to the centred frame at any base point.

    Arrays of points are float64, with shape ``(n, *shape)``, and are never written to. Fitted
    estimators store their axes in the centred frame, so the orientation that ``centre`` gives to
    that frame is part of the pickle format.
    """

    curvature: Curvature
    takes_sparse = False  # ``faults`` and ``centre`` also work on SparseRows
    aligns = False  # ``centre`` first turns each point towards the base point
    recentres = False  # a frame serves its pole alone, so the mean takes a new one at each step
    closed_forms = True  # the curvature is constant; else it is a ``GeneralChart``
    drawn_as = ""  # "covariance", "landmarks", "curve" or "normals", if the points are such things
    no_log = (
        "The points are too far apart for float64, which would overflow: see {}. Drop the outliers "
        "or rescale the data."
    )
    no_exp = ""  # the message for ``lost`` points, if their cause is not an overflow
    pair_cost = 1  # of ``distances``, relative to the usual
    measure: str  # what ``faults`` measures, to be followed by a number

    def __init__(self, name: str, dim: int, shape: tuple[int, ...], scale: float = 1.0) -> None:
        self.name, self.dim, self.shape = name, dim, shape
        self.scale = scale  # the space's distances over those at unit curvature

    @property
    def rank(self) -> int:
        """How many directions of the frame points can span."""
        return self.dim

    @abstractmethod
    def faults(self, points: Array, tol: float) -> tuple[Array, Array]:
        """Which points are off the manifold or not finite, and how far off each is."""

    @abstractmethod
    def advice(self, points: Array) -> str:
        """The likely cause and cure, given finite rows of which all but the last are faulty."""

    def may_be_rounding(self, points: Array, amounts: Array) -> bool:
        """Whether faulty points are near enough for a wider tolerance to be the cure."""
        return bool(0 < amounts.min() <= amounts.max() < 0.02)

    def sparse_advice(self, points: Array) -> str:
        """``advice``, with a cure that works on a sparse matrix."""
        return self.advice(points)

    def unwrapped(self, data: Any) -> Any:
        """The coordinates of points that another library holds as objects; else the data."""
        return data

    def resized(self, shape: tuple[int, ...]) -> "Chart | None":
        """The same kind of space whose points have this shape, if there is one."""
        return None

    def conversions(self, rows: Array) -> list[str]:
        """Advice for each other kind of coordinates that rows of the wrong shape may be."""
        return []

    @abstractmethod
    def centre(self, points: Array, base: Array) -> tuple[Array, Array]:
        """``(c, u)`` of points, as new arrays. On a sphere they keep any error in the norm."""

    @abstractmethod
    def place(self, c: Array, u: Array, base: Array) -> Array:
        """The inverse of ``centre``."""

    @abstractmethod
    def push(self, vectors: Array, base: Array) -> Array:
        """The derivative of ``place`` at the pole, applied to rows."""

    def centre_copies(self, points: Array, bases: Array) -> tuple[Array, Array]:
        """``centre`` for a product's ``m`` copies, each at its own base point: ``(n, m, ...)``.

        This default is for flat spaces, whose frames differ by a shift.
        """
        c, u = self.centre(points.reshape(-1, *self.shape), origin := self.origin())
        return c.reshape(points.shape[:2]), u.reshape(*points.shape[:2], -1) - self.centre(
            bases, origin
        )[1]

    def place_copies(self, c: Array, u: Array, bases: Array) -> Array:
        """The inverse of ``centre_copies``, in any shape."""
        u = u + self.centre(bases, origin := self.origin())[1]
        return self.place(c.ravel(), u.reshape(c.size, -1), origin)

    def examine(self, cloud: Any) -> str:
        """Try the space on a fit's checked points, before any work. A warning, or nothing."""
        return ""

    def anchor(self, points: Array, weights: Array) -> Array:
        """Where the descent to the mean begins."""
        return self.snapped(dense(points[[weights.argmax()]])[0])

    def mean(self, cloud: Any, settings: Settings, on_pass: Callable[[], None]) -> Mean:
        return frechet_mean(cloud, settings)

    def framed(self, point: Array, cloud: Any) -> Array:
        """A fit's base point, with all that ``centre`` needs there."""
        return point

    def lost(self, points: Array) -> Array:
        """Which results of ``place`` are no points, since float64 cannot hold them."""
        return (
            self.faults(points, 1e-6)[0] if self.curvature.sign < 0 else np.zeros(len(points), bool)
        )

    def caveat(self, points: Array) -> str:
        """A warning about results of ``place``, or nothing."""
        return ""

    def origin(self) -> Array:
        """A standard point."""
        return np.zeros(self.shape)

    def pull(self, vector: Array, base: Array) -> Array:
        """The inverse of ``push`` for one vector, by least squares."""
        frame = self.push(np.eye(self.dim), base).reshape(self.dim, -1)
        return np.linalg.lstsq(frame.T, vector.ravel(), rcond=1e-30)[0]

    def resolution(self, base: Array) -> float:
        """How far one rounding of its coordinates moves a point near ``base``."""
        return EPS

    def move(self, base: Array, c: float, u: Array) -> Array:
        """``place`` for one point."""
        return self.place(np.array([c]), u[None], base)[0]

    def snapped(self, point: Array) -> Array:
        """The base point for a point that may be slightly off the manifold."""
        return self.move(point, 1.0, np.zeros(self.dim))

    def recentred(self, base: Array, point: Array, direction: Array) -> tuple[Array, Array]:
        """The base point that is ``point = (c, *u)`` in this frame, and a direction in its own."""
        ahead = self.curvature.cos(np.ones(1)) * point + self.curvature.sin(np.ones(1)) * direction
        new = self.move(base, point[0], point[1:])
        axis = self.centre(self.move(base, ahead[0], ahead[1:])[None], new)[1][0]
        return new, axis / np.sqrt(axis @ axis)

    def barred(self, base: Array) -> Array:
        """Orthonormal directions of the frame in which no point can lie."""
        return np.empty((0, self.dim))

    def rates(self, vectors: Array, base: Array) -> Array:
        """Those of the data's columns along vectors of the frame."""
        return self.push(vectors, base)

    def loadings(self, axes: Array, base: Array) -> Array:
        """The rates of the data's columns along each axis, scaled to a unit vector."""
        return normalized(self.rates(axes, base).reshape(len(axes), -1))

    def public(self, base: Array) -> Array:
        """A base point as a point of the space."""
        return base

    def signs(self, components: Array, base: Array) -> Array:
        """The sign rule for tangent vectors: their largest entry is positive."""
        flat = components.reshape(len(components), -1)
        return np.copysign(1.0, flat[np.arange(len(flat)), np.abs(flat).argmax(axis=1)])

    def distances(self, points: Points, rows: Array, base: Array) -> Array:
        """At unit curvature, from some of the centred points to all."""
        return pairs.distances(self.curvature, points, rows)


def beyond(deviation: Array, tol: float) -> tuple[Array, Array]:
    """``faults`` for a deviation that is NaN or infinite at points that are not finite."""
    return ~(deviation <= tol), deviation


def not_finite(points: Array) -> Array:
    flat = points if points.ndim == 2 else points.reshape(len(points), -1)
    return ~np.isfinite(flat @ np.full(flat.shape[1], 1 / flat.shape[1]))
