"""Spaces that are a sphere, or a part of one."""

import numpy as np
from geomstats.geometry.functions import HilbertSphere, HilbertSphereMetric
from geomstats.geometry.hypersphere import Hypersphere, HypersphereMetric
from geomstats.information_geometry.categorical import CategoricalDistributions, CategoricalMetric
from geomstats.information_geometry.multinomial import MultinomialDistributions, MultinomialMetric

from .._geometry.curvature import PROJECTIVE, SINGULAR, SPHERICAL
from .._geometry.matrices import (
    Array,
    Matrix,
    first_and_others,
    is_sparse,
    leading_signs,
    minus_outer,
    normalized,
    not_finite,
    squared_norms,
    with_first_column,
)
from .._geometry.sparse_rows import SparseRows
from ..projective import ProjectiveMetric, ProjectiveSpace
from .contract import ConstantCurvature, PointCheck, PointKind, Space, beyond, n_columns
from .registry import register, register_name


class SphereCheck(PointCheck):
    """Unit vectors of ``dim + 1`` entries."""

    def __init__(self, dim: int) -> None:
        self.dim = dim

    def invalid_rows(self, points: Array, tol: float) -> tuple[Array, Array]:
        return beyond(np.abs(np.sqrt(squared_norms(points)) - 1), tol)


class Sphere(ConstantCurvature):
    """Unit vectors. Subclasses give their own way to and from such vectors.

    The frame at a base point is the reflection that exchanges it with an end of the first axis.
    """

    curvature = SPHERICAL
    point_kind: PointKind = "direction"
    takes_sparse = True

    def __init__(self, dim: int) -> None:
        super().__init__(f"Hypersphere(dim={dim})", dim, (dim + 1,), SphereCheck(dim))

    def to_vectors(self, points: Array) -> Array:
        """Vectors along the points' directions, of any length."""
        return points

    def _from_vectors(self, vectors: Array) -> Array:
        return vectors

    def _from_tangents(self, tangents: Array, base: Array) -> Array:
        """The derivative of ``_from_vectors`` at the unit vector ``base``."""
        return tangents

    def _to_tangent(self, vector: Array, point: Array) -> Array:
        """The inverse of ``_from_tangents`` at a point of the space."""
        return self.to_vectors(vector[None])[0]

    def origin(self) -> Array:
        return self._from_vectors(np.eye(1, self.dim + 1))[0]

    def _mirror(self, base: Array) -> tuple[Array, float]:
        """The base point as a unit vector, and the end of the first axis that it is reflected
        to.
        """
        vector = self.to_vectors(base[None])[0]
        return vector / np.sqrt(vector @ vector), 1.0 if vector[0] >= 0 else -1.0

    def to_pole(self, points: Array, base: Array) -> tuple[Array, Array]:
        return self._to_frame(self.to_vectors(points), base)

    def _to_frame(self, vectors: Array, base: Array) -> tuple[Array, Array]:
        """Reflect vectors into the centred frame. Being linear, this serves tangent vectors too."""
        pole, side = self._mirror(base)
        c, (first, others) = vectors @ pole, first_and_others(vectors)
        return c, minus_outer(others, (side * first + c) / (1 + abs(pole[0])), pole[1:])

    def _reflect(self, c: Array, u: Array, pole: Array, side: float) -> Array:
        """The inverse of ``_to_frame``."""
        along = np.dot(u, pole[1:])
        others = minus_outer(u, along / (1 + abs(pole[0])) - c, pole[1:])
        return with_first_column(c * pole[0] - side * along, others)

    def from_pole(self, c: Array, u: Array, base: Array) -> Array:
        return self._from_vectors(self._reflect(c, u, *self._mirror(base)))

    def to_tangent_vector(self, vectors: Array, base: Array) -> Array:
        pole, side = self._mirror(base)
        return self._from_tangents(self._reflect(np.zeros(len(vectors)), vectors, pole, side), pole)

    def _mirrors(self, bases: Array) -> tuple[Array, Array]:
        poles = normalized(self.to_vectors(bases))
        return poles, np.where(poles[:, 0] >= 0, 1.0, -1.0)

    def to_pole_copies(self, points: Array, bases: Array) -> tuple[Array, Array]:
        poles, sides = self._mirrors(bases)
        vectors = self.to_vectors(points.reshape(-1, *self.shape)).reshape(*points.shape[:2], -1)
        c = np.einsum("nmi,mi->nm", vectors, poles)
        amounts = (sides * vectors[..., 0] + c) / (1 + np.abs(poles[:, 0]))
        u = np.multiply(poles.T[1:, None], amounts, order="C")  # numpy is slow along short rows
        return c, np.moveaxis(np.subtract(np.moveaxis(vectors, 2, 0)[1:], u, out=u), 0, 2)

    def from_pole_copies(self, c: Array, u: Array, bases: Array) -> Array:
        poles, sides = self._mirrors(bases)
        along = np.einsum("nmi,mi->nm", u, poles[:, 1:])
        others = u - (along / (1 + np.abs(poles[:, 0])) - c)[..., None] * poles[:, 1:]
        first = c * poles[:, 0] - sides * along
        return self._from_vectors(with_first_column(first.ravel(), others.reshape(c.size, -1)))

    def to_coordinates(self, vector: Array, base: Array) -> Array:
        return self._to_frame(self._to_tangent(vector, base)[None], base)[1][0]

    def move_geodesic(self, base: Array, point: Array, direction: Array) -> tuple[Array, Array]:
        pair = np.array([point, direction])
        vectors = self._reflect(pair[:, 0], pair[:, 1:], *self._mirror(base))
        new, axes = self.frame_of(vectors[0], vectors[1:])
        return new, axes[0]

    def _base_of(self, vector: Array) -> Array:
        """The base that a unit vector stands for."""
        return self._from_vectors(vector[None])[0]

    def frame_of(self, vector: Array, tangents: Array) -> tuple[Array, Array]:
        """The point that a vector stands for, and vectors normal to it in that point's frame."""
        base = self._base_of(normalized(vector[None])[0])
        return base, self._to_frame(tangents, base)[1]


def beyond_turns(angles: Array) -> Array:
    """Which rows have an angle of over two full turns, as those in degrees do."""
    return np.abs(angles).max(axis=1) > 4 * np.pi


class AnglesCheck(PointCheck):
    """Angles in radians, of which a colatitude must lie in [0, π]."""

    def __init__(self, dim: int) -> None:
        self.dim = dim

    def invalid_rows(self, points: Array, tol: float) -> tuple[Array, Array]:
        outside = np.abs(points[:, 0] - np.pi / 2) - np.pi / 2
        return not_finite(points) | beyond_turns(points) | (
            (outside > tol) & (self.dim == 2)
        ), outside


class SphereByAngles(Sphere):
    """The circle by its angle, and the 2-sphere by colatitude and longitude, in radians."""

    point_kind: PointKind = "angles"
    takes_sparse = False

    def __init__(self, dim: int) -> None:
        if dim > 2:
            raise ValueError(
                "geomstats defines intrinsic coordinates of a Hypersphere only for dim 1 and 2. "
                f"Use Hypersphere(dim={dim}) with unit vectors."
            )
        Space.__init__(
            self, f"Hypersphere(dim={dim}, intrinsic=True)", dim, (dim,), AnglesCheck(dim)
        )

    def to_vectors(self, points: Array) -> Array:
        cos, sin = np.cos(points).T, np.sin(points).T
        if self.dim == 1:
            return np.column_stack([cos[0], sin[0]])
        return np.column_stack([sin[0] * cos[1], sin[0] * sin[1], cos[0]])

    def _from_vectors(self, vectors: Array) -> Array:
        x, y, *z = vectors.T
        if self.dim == 1:
            return np.arctan2(y, x)[:, None]
        return np.column_stack([np.arctan2(np.hypot(x, y), z[0]), np.arctan2(y, x) % (2 * np.pi)])

    to_coordinates = ConstantCurvature.to_coordinates

    def to_tangent_vector(self, vectors: Array, base: Array) -> Array:
        tangents = super().to_tangent_vector(vectors, base)
        cos, sin = np.cos(base), np.sin(base)
        east = tangents[:, :2] @ [-sin[-1], cos[-1]]
        if self.dim == 1:
            return east[:, None]
        south = tangents @ [cos[0] * cos[1], cos[0] * sin[1], -sin[0]]
        # At a pole the longitude's rate is unbounded; the floor keeps it finite.
        return np.column_stack([south, east / np.copysign(max(abs(sin[0]), 1e-16), sin[0])])


class SimplexCheck(SphereCheck):
    """Vectors of probabilities."""

    def __init__(self, dim: int, n_draws: int) -> None:
        self.dim, self.n_draws = dim, n_draws

    def invalid_rows(self, points: Matrix, tol: float) -> tuple[Array, Array]:
        # scipy sorts the entries in place, and they are the caller's.
        least = (
            points.matrix.copy().min(axis=1).toarray() if is_sparse(points) else points.min(axis=1)
        )
        excess, deficit = np.abs(points @ np.ones(self.dim + 1) - 1), -least.ravel()
        # Roundings add up in the sum: its tolerance grows with the root of the number of parts.
        allowed = tol * max(2.0, self.dim**0.5 / 2)
        return ~((excess <= allowed) & (deficit <= tol)), np.maximum(excess, deficit)


class Simplex(Sphere):
    """Probability vectors, whose square roots lie on a sphere.

    A point of that sphere beyond a face of the simplex stands for the nearest composition. A free
    base point may lie there, so the entries of a base keep the signs of their roots.
    """

    point_kind: PointKind = "composition"

    def __init__(self, dim: int, n_draws: int = 1) -> None:
        name = f"MultinomialDistributions(dim={dim}, n_draws={n_draws})"
        name = f"CategoricalDistributions(dim={dim})" if n_draws == 1 else name
        Space.__init__(self, name, dim, (dim + 1,), SimplexCheck(dim, n_draws), 2 * n_draws**0.5)

    def origin(self) -> Array:
        return np.full(self.dim + 1, 1 / (self.dim + 1))

    def to_vectors(self, points: Matrix) -> Matrix:
        if is_sparse(points):
            return SparseRows(points.with_values(self.to_vectors(points.matrix.data)))
        return np.sqrt(np.maximum(points, 0))

    def _from_vectors(self, vectors: Array) -> Array:
        """The nearest compositions. If all roots are negative, that is the nearest corner."""
        is_largest = vectors == vectors.max(axis=1, keepdims=True)
        return normalized(np.maximum(vectors, SINGULAR * is_largest)) ** 2

    def _base_of(self, vector: Array) -> Array:
        return vector * np.abs(vector)

    def _mirror(self, base: Array) -> tuple[Array, float]:
        pole = np.sign(base) * super()._mirror(np.abs(base))[0]
        return pole, 1.0 if pole[0] >= 0 else -1.0

    def project_to_manifold(self, point: Array) -> Array:
        return super().project_to_manifold(np.maximum(point, 0))

    def feature_derivatives(self, vectors: Array, base: Array) -> Array:
        """The rates of the square roots of the probabilities."""
        return self._reflect(np.zeros(len(vectors)), vectors, *self._mirror(base))

    def base_point(self, base: Array) -> Array:
        return self._from_vectors(self._mirror(base)[0][None])[0]

    def _from_tangents(self, tangents: Array, base: Array) -> Array:
        roots = np.maximum(base, 0)
        rates = 2 * roots * tangents / (roots @ roots)
        return rates - rates.sum(axis=1, keepdims=True) * roots**2 / (roots @ roots)

    def _to_tangent(self, vector: Array, point: Array) -> Array:
        return np.divide(vector, 2 * np.sqrt(point), out=np.zeros_like(vector), where=point > 0)


class FunctionCheck(PointCheck):
    """Functions of unit norm, given the roots of the trapezoid rule's weights."""

    def __init__(self, roots: Array) -> None:
        self.roots = roots

    def invalid_rows(self, points: Array, tol: float) -> tuple[Array, Array]:
        return beyond(np.abs(np.sqrt(squared_norms(points * self.roots)) - 1), tol)


class FunctionSphere(Sphere):
    """Functions of unit norm under the trapezoid rule, on a domain that is scaled to [0, 1]."""

    point_kind: PointKind = "function"
    takes_sparse = False

    def __init__(self, domain: Array) -> None:
        steps = np.diff(domain) / np.ptp(domain)
        if not (steps > 0).all():
            raise ValueError("Unsupported space: the domain of a HilbertSphere must be increasing.")
        self.domain, self.roots = domain, np.sqrt((np.r_[steps, 0] + np.r_[0, steps]) / 2)
        name = f"HilbertSphere of {len(domain)} values"
        Space.__init__(self, name, len(steps), (len(domain),), FunctionCheck(self.roots))

    def origin(self) -> Array:
        return np.ones(self.shape)

    def to_vectors(self, points: Array) -> Array:
        return points * self.roots

    def _from_vectors(self, vectors: Array) -> Array:
        return vectors / self.roots

    def _from_tangents(self, tangents: Array, base: Array) -> Array:
        return tangents / self.roots


class AxesCheck(SphereCheck):
    """Unit vectors that stand for axes."""


class Projective(Sphere):
    """Unit vectors up to sign. A base point has a positive largest entry."""

    curvature = PROJECTIVE
    point_kind: PointKind = "axis"
    takes_sparse = False

    def __init__(self, dim: int) -> None:
        Space.__init__(self, f"ProjectiveSpace(dim={dim})", dim, (dim + 1,), AxesCheck(dim))

    def to_pole(self, points: Array, base: Array) -> tuple[Array, Array]:
        c, u = super().to_pole(points, base)
        # At a right angle either sign is as near, and the choice must not depend on the given one.
        sides = np.sign(np.where(c == 0, u @ np.cos(np.arange(self.dim)), c))
        return c * sides, u * sides[:, None]

    def to_pole_copies(self, points: Array, bases: Array) -> tuple[Array, Array]:
        c, u = super().to_pole_copies(points, bases)
        return np.abs(c), u * np.copysign(1.0, c)[..., None]

    def project_to_manifold(self, point: Array) -> Array:
        return point / np.sqrt(point @ point)

    def _base_of(self, vector: Array) -> Array:
        return vector * leading_signs(vector[None])

    def move_base(self, base: Array, c: float, u: Array) -> Array:
        return self._base_of(super().move_base(base, c, u))


def _hypersphere(dim: int, intrinsic: bool) -> Space:
    return SphereByAngles(dim) if intrinsic else Sphere(dim)


register(
    "Hypersphere",
    Hypersphere,
    ("dim", "intrinsic"),
    {HypersphereMetric: _hypersphere},
    is_faulty=lambda manifold: manifold.intrinsic,
)
register("ProjectiveSpace", ProjectiveSpace, ("dim",), {ProjectiveMetric: Projective})
register(
    "HilbertSphere",
    HilbertSphere,
    ("domain",),
    {HilbertSphereMetric: FunctionSphere},
    is_faulty=lambda manifold: True,
)
register(
    "CategoricalDistributions",
    CategoricalDistributions,
    ("dim",),
    {CategoricalMetric: Simplex, MultinomialMetric: Simplex},
)
register(
    "MultinomialDistributions",
    MultinomialDistributions,
    ("dim", "n_draws"),
    {MultinomialMetric: Simplex},
)
register_name("sphere", lambda shape, _: Sphere(n_columns(shape, "sphere", 2) - 1))
register_name("simplex", lambda shape, _: Simplex(n_columns(shape, "simplex", 2) - 1))
