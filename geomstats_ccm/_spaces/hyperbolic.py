"""The three models of hyperbolic space.

Each centres in its own coordinates. Converting to another model first would lose the digits that
tell apart the points of a cloud far from that model's origin.
"""

from abc import abstractmethod

import numpy as np
import pandas
from geomstats.geometry.hyperboloid import Hyperboloid, HyperboloidMetric
from geomstats.geometry.poincare_ball import PoincareBall, PoincareBallMetric
from geomstats.geometry.poincare_half_space import PoincareHalfSpace, PoincareHalfSpaceMetric
from geomstats.information_geometry.normal import (
    UnivariateNormalDistributions,
    UnivariateNormalMetric,
)

from .._geometry.curvature import EPS, HYPERBOLIC
from .._geometry.matrices import (
    Array,
    minus_outer,
    normalized,
    not_finite,
    squared_norms,
    with_first_column,
)
from .contract import ConstantCurvature, PointCheck, PointKind, Space, beyond, centred, n_columns
from .parts import Parts
from .registry import register, register_name


def time_of(spatial: Array) -> Array:
    """The time coordinates of the hyperboloid's points with these spatial parts."""
    return np.sqrt(1 + squared_norms(spatial))


def common_radius(points: Array, rtol: float) -> float | None:
    """The radius of a hyperboloid that holds all the points, if there is one."""
    forms = points[:, 0] ** 2 - squared_norms(points[:, 1:])
    return float(forms[0] ** 0.5) if np.ptp(forms) < rtol * forms[0] else None


def _boost(spatial: Array, towards: Array) -> tuple[Array, Array]:
    """Move the point with spatial part ``towards`` to the origin; ``(c, u)`` of the points."""
    time, sinh = time_of(spatial), np.sqrt(towards @ towards)
    cosh = np.hypot(1.0, sinh)
    if sinh < 3:
        c = cosh * time - spatial @ towards
        return c, minus_outer(spatial, (time + c) / (1 + cosh), towards)
    # From distance R that formula loses e^(2R) roundings. Light-cone coordinates only need scaling.
    direction, offsets = towards / sinh, spatial - towards
    along = np.dot(offsets, direction)
    across = minus_outer(offsets, along, direction)
    along += sinh
    larger = time + np.abs(along)
    smaller = (1 + squared_norms(across)) / larger
    ahead = np.where(along > 0, larger, smaller) / (cosh + sinh)
    behind = np.where(along > 0, smaller, larger) * (cosh + sinh)
    return (ahead + behind) / 2, minus_outer(across, (behind - ahead) / 2, direction)


def _dot(vectors: Array) -> Array:
    return np.einsum("...i,...i->...", vectors, vectors)


def _translated(
    points: Array, slacks: Array, bases: Array, base_slacks: Array
) -> tuple[Array, Array]:
    """Points of the ball as ``(c, u)``, seen from base points.

    A point's slack is ``1 - |x|²``.
    """
    offsets = points - bases
    gaps = _dot(offsets) / base_slacks
    return 1 + 2 * gaps / slacks, (offsets - gaps[..., None] * bases) * (2 / slacks)[..., None]


class HyperbolicCheck(PointCheck):
    """What the checks of all hyperbolic models share."""

    def overflowed_rows(self, points: Array) -> Array:
        return self.invalid_rows(points, 1e-6)[0]


class Hyperbolic(ConstantCurvature):
    """A model of hyperbolic space, which also has ideal points."""

    curvature = HYPERBOLIC
    point_kind: PointKind = "hyperbolic"

    @abstractmethod
    def ideal_points(self, directions: Array, base: Array) -> Array:
        """The ends ``(n, *shape)`` of the geodesics along unit vectors ``(n, dim)``."""

    def transported(self, points: Array, start: Array, end: Array) -> Array:
        (c,), (u,), _ = centred(self, start[None], end)
        # The new ``c`` is that at the start. From the end's frame it would lose twice the digits.
        rows, new_c = centred(self, points, end), centred(self, points, start).c
        return self.from_pole(new_c, rows.u - np.outer((rows.c + new_c) / (1 + c), u), end)


class HyperboloidCheck(HyperbolicCheck):
    """Points whose first column is the time of the upper sheet."""

    def __init__(self, dim: int) -> None:
        self.dim = dim

    def invalid_rows(self, points: Array, tol: float) -> tuple[Array, Array]:
        bad, deviation = beyond(np.abs(points[:, 0] / time_of(points[:, 1:]) - 1), tol)
        # Far out, another radius hardly changes the time. It shows as the same wrong value of the
        # Minkowski norm on distinct rows, which rounding does not produce.
        head = points[:16]
        times = set(head[:, 0].tolist())
        if len(times) > 3 and 1.01 * min(times) < max(times):
            radius = common_radius(head, 1e-4)
            if radius is not None and abs(radius - 1) > tol + 100 * EPS * head[:, 0].max() ** 2:
                bad[:] = True
        return bad, deviation


class HyperboloidModel(Hyperbolic):
    """The upper sheet, with the time first. The time is recomputed from the other columns."""

    def __init__(self, dim: int) -> None:
        super().__init__(f"Hyperboloid(dim={dim})", dim, (dim + 1,), HyperboloidCheck(dim))

    def origin(self) -> Array:
        return np.eye(1, self.dim + 1)[0]

    def to_pole(self, points: Array, base: Array) -> tuple[Array, Array]:
        return _boost(points[:, 1:], base[1:])

    def from_pole(self, c: Array, u: Array, base: Array) -> Array:
        _, spatial = _boost(u, -base[1:])
        return with_first_column(time_of(spatial), spatial)

    def to_tangent_vector(self, vectors: Array, base: Array) -> Array:
        along = vectors @ base[1:]
        return with_first_column(along, minus_outer(vectors, -along / (1 + base[0]), base[1:]))

    def to_pole_copies(self, points: Array, bases: Array) -> tuple[Array, Array]:
        sums, base_sums = (1 + np.sqrt(1 + _dot(each[..., 1:])) for each in (points, bases))
        ball, centres = points[..., 1:] / sums[..., None], bases[:, 1:] / base_sums[:, None]
        return _translated(ball, 2 / sums, centres, 2 / base_sums)

    def from_pole_copies(self, c: Array, u: Array, bases: Array) -> Array:
        opposite = bases * np.r_[1, -np.ones(self.dim)]
        spatial = self.to_pole_copies(np.concatenate([c[..., None], u], axis=2), opposite)[1]
        spatial = spatial.reshape(c.size, -1)
        return with_first_column(time_of(spatial), spatial)

    def entries_by_part(self, vectors: Array, base: Array) -> Parts:
        """The columns after the time, which the basis follows."""
        columns = pandas.RangeIndex(1, self.dim + 1, name="column")
        return Parts(vectors, np.arange(self.dim), columns)

    def resolution(self, base: Array) -> float:
        return EPS * float(base[0])

    def ideal_points(self, directions: Array, base: Array) -> Array:
        rim = BallModel(self.dim).ideal_points(directions, base[1:] / (1 + base[0]))
        return with_first_column(np.ones(len(rim)), rim)


class BallCheck(HyperbolicCheck):
    """Points of a norm below 1."""

    def invalid_rows(self, points: Array, tol: float) -> tuple[Array, Array]:
        squares = squared_norms(points)
        return ~(squares < 1), np.sqrt(squares)


class BallModel(Hyperbolic):
    """The open unit ball; the frame at a point is the Möbius translation to it."""

    def __init__(self, dim: int) -> None:
        super().__init__(f"PoincareBall(dim={dim})", dim, (dim,), BallCheck())

    def to_pole(self, points: Array, base: Array) -> tuple[Array, Array]:
        offsets, slack = points - base, _slack(base[None])[0]
        gaps, slacks = squared_norms(offsets) / slack, _slack(points)
        u = minus_outer(offsets, gaps, base)
        u *= (2 / slacks)[:, None]
        return 1 + 2 * gaps / slacks, u

    def from_pole(self, c: Array, u: Array, base: Array) -> Array:
        ball, slack = u / (1 + c)[:, None], _slack(base[None])[0]
        factor = slack / (squared_norms(ball + base) + 2 * slack / (1 + c))
        # Rounding can leave a point just inside the rim though its own 1 - |x|² is far smaller.
        factor[2 * factor / (1 + c) < EPS / 8] = np.nan
        return base + minus_outer(ball, -squared_norms(ball), base) * factor[:, None]

    def to_pole_copies(self, points: Array, bases: Array) -> tuple[Array, Array]:
        slacks = _slack(points.reshape(-1, self.dim)).reshape(points.shape[:2])
        return _translated(points, slacks, bases, _slack(bases))

    def from_pole_copies(self, c: Array, u: Array, bases: Array) -> Array:
        c, u = _translated(u / (1 + c)[..., None], 2 / (1 + c), -bases, _slack(bases))
        return u / (1 + c)[..., None]

    def to_tangent_vector(self, vectors: Array, base: Array) -> Array:
        return vectors * (_slack(base[None])[0] / 2)

    def resolution(self, base: Array) -> float:
        return EPS * float(np.sqrt(base @ base) / _slack(base[None])[0] + 1)

    def ideal_points(self, directions: Array, base: Array) -> Array:
        sums = directions + base
        return normalized(base + sums * (_slack(base[None]) / squared_norms(sums))[:, None])


def _slack(points: Array) -> Array:
    """The slacks ``1 - |x|²``, kept positive where another order of summation rounds them to 0."""
    return np.maximum(1 - squared_norms(points), EPS / 4)


class HalfSpaceCheck(HyperbolicCheck):
    """Points of a positive height."""

    def invalid_rows(self, points: Array, tol: float) -> tuple[Array, Array]:
        return not_finite(points) | ~(points[:, -1] > 0), points[:, -1]


class HalfSpaceModel(Hyperbolic):
    """The upper half-space, whose frame at a point is a shift and a dilation."""

    point_kind: PointKind = "half-space"

    def __init__(self, dim: int) -> None:
        super().__init__(f"PoincareHalfSpace(dim={dim})", dim, (dim,), HalfSpaceCheck())
        self.stretch = np.ones(dim)  # of the coordinates, against the standard half-space

    def origin(self) -> Array:
        return np.eye(1, self.dim, self.dim - 1)[0]

    def to_pole(self, points: Array, base: Array) -> tuple[Array, Array]:
        u = (points - base) / (base[..., -1:] * self.stretch)
        height, half_gap = points[..., -1] / base[..., -1], _dot(u) / 2
        u[..., -1] += half_gap
        u /= height[..., None]
        return 1 + half_gap / height, u

    def from_pole(self, c: Array, u: Array, base: Array) -> Array:
        larger = c + np.abs(u[..., -1])
        height = np.where(u[..., -1] > 0, larger / (1 + _dot(u[..., :-1])), 1 / larger)
        points = base + u * (height * base[..., -1])[..., None] * self.stretch
        points[..., -1] = height * base[..., -1]
        return points

    def to_pole_copies(self, points: Array, bases: Array) -> tuple[Array, Array]:
        return self.to_pole(points, bases)

    def from_pole_copies(self, c: Array, u: Array, bases: Array) -> Array:
        return self.from_pole(c, u, bases)

    def to_tangent_vector(self, vectors: Array, base: Array) -> Array:
        return vectors * (base[-1] * self.stretch)

    def resolution(self, base: Array) -> float:
        return EPS * float(np.abs(base).max() / base[-1])

    def ideal_points(self, directions: Array, base: Array) -> Array:
        flat, up = squared_norms(directions[:, :-1]), directions[:, -1]
        drops = np.where(up > 0, flat / (1 + np.abs(up)), 1 - up)  # 1 - up, without cancellation
        points = base + self.to_tangent_vector(
            directions / np.where(drops > 0, drops, 1)[:, None], base
        )
        points[:, -1] = np.where(drops > 0, 0, np.inf)
        return points


class NormalsCheck(HalfSpaceCheck):
    """Pairs of a mean and a positive standard deviation."""


class Normals(HalfSpaceModel):
    """Normal distributions as (mean, deviation), under the Fisher-Rao metric.

    They are the points (mean / √2, deviation) of the half-plane, at √2 times its distances.
    """

    point_kind: PointKind = "normal"

    def __init__(self) -> None:
        Space.__init__(
            self, "UnivariateNormalDistributions()", 2, (2,), NormalsCheck(), scale=2**0.5
        )
        self.stretch = np.array([2**0.5, 1.0])


class VariancesCheck(NormalsCheck):
    """Pairs of a mean and a positive variance."""


class NormalsByVariance(Normals):
    """Normal distributions as (mean, variance), with the tangent vectors of ``Normals``."""

    point_kind: PointKind = "normal by variance"

    def __init__(self) -> None:
        super().__init__()
        self.check = VariancesCheck()

    def _deviations(self, points: Array) -> Array:
        return np.stack([points[..., 0], np.sqrt(points[..., 1])], axis=-1)

    def to_pole(self, points: Array, base: Array) -> tuple[Array, Array]:
        return super().to_pole(self._deviations(points), self._deviations(base))

    def from_pole(self, c: Array, u: Array, base: Array) -> Array:
        return super().from_pole(c, u, self._deviations(base)) ** np.array([1, 2])

    def to_tangent_vector(self, vectors: Array, base: Array) -> Array:
        return super().to_tangent_vector(vectors, self._deviations(base))

    def feature_derivatives(self, vectors: Array, base: Array) -> Array:
        return self.to_tangent_vector(vectors, base) * [1, 2 * np.sqrt(base[1])]

    def resolution(self, base: Array) -> float:
        return super().resolution(self._deviations(base))


register("Hyperboloid", Hyperboloid, ("dim",), {HyperboloidMetric: HyperboloidModel})
register("PoincareBall", PoincareBall, ("dim",), {PoincareBallMetric: BallModel})
register(
    "PoincareHalfSpace", PoincareHalfSpace, ("dim",), {PoincareHalfSpaceMetric: HalfSpaceModel}
)
register(
    "UnivariateNormalDistributions",
    UnivariateNormalDistributions,
    (),
    {UnivariateNormalMetric: Normals, PoincareHalfSpaceMetric: lambda: HalfSpaceModel(2)},
)
register_name(
    "hyperboloid", lambda shape, _: HyperboloidModel(n_columns(shape, "hyperboloid", 2) - 1)
)
register_name("poincare_ball", lambda shape, _: BallModel(n_columns(shape, "poincare_ball", 1)))
