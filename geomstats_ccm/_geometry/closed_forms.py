"""Projection, descent, scores and reconstruction in the centred frame."""

from typing import NamedTuple

import numpy as np

from . import matrices
from .curvature import SINGULAR, Curvature
from .matrices import Array, Matrix, residual_squares, running_sums, squared_norms


class Split(NamedTuple):
    """Points split along ``k`` orthonormal axes: all that the closed forms need of them."""

    c: Array  # (n,)
    along: Array  # (k, n): u . v for each axis
    across: Array  # (n,): the squared norm of what the axes leave of u


class Points(NamedTuple):
    """Points in the centred frame."""

    c: Array
    u: Matrix
    squares: Array  # |u|²

    def split(self, axes: Array) -> Split:
        along = matrices.along(axes, self.u)
        return Split(self.c, along, residual_squares(self.u, self.squares, along, axes))


def _sines_squared(points: Split) -> Array:
    """Row k holds sin² of the distance to the subspace of the first k axes."""
    return running_sums(points.across, points.along[::-1] ** 2)[::-1]


def _cosines(points: Split) -> Array:
    """On a sphere, row k holds the cosine of the distance to the subspace of the first k axes."""
    cosines = np.sqrt(running_sums(points.c**2, points.along**2))
    cosines[0] = points.c
    return cosines


def distances(curvature: Curvature, points: Split) -> Array:
    """The distances to the subspaces of 0, 1, ..., k axes, with shape ``(k + 1, n)``."""
    sines = np.sqrt(_sines_squared(points))
    return curvature.angle(sines, _cosines(points) if curvature.sign > 0 else sines)


def at_pole(points: Split) -> Array:
    """Which points of a sphere are equally far from the whole subspace."""
    return (points.c**2 + squared_norms(points.along.T) < SINGULAR**2) & (len(points.along) > 0)


def closest_point(curvature: Curvature, points: Split) -> tuple[Array, Array]:
    """Theorems 1 and 2, for any number of axes: the projections, in the axes' coordinates.

    A point at a pole of the subspace gets the base point.
    """
    c, along = points.c, points.along.T
    if len(points.along) == 0:
        return np.ones_like(c), along
    if curvature.sign > 0:
        pole = at_pole(points)
        c, along = np.where(pole, 1.0, c), np.where(pole[:, None], 0.0, along)
        cos = np.sqrt(c**2 + squared_norms(along))
    else:
        cos = np.sqrt(1 - curvature.sign * points.across)
    return c / cos, along / cos[:, None]


def descend(
    curvature: Curvature, c: Array, u: Array, axis: Array, descent: str
) -> tuple[Array, Array]:
    """Algorithm 2: move points to the submanifold through the pole that is normal to ``axis``."""
    along = u @ axis
    u = u - np.outer(along, axis)
    across = squared_norms(u)
    if descent == "transport":
        cos = np.hypot(c, along) if curvature.sign > 0 else np.sqrt(1 - curvature.sign * across)
        return cos, u
    # Step 3 lands on the closest point of that submanifold.
    return closest_point(curvature, Split(c, u.T, along**2))


def scores(curvature: Curvature, points: Split, descent: str) -> Array:
    """The arc length of each descended point on each geodesic, with shape ``(k, n)``."""
    if curvature.sign == 0:
        return points.along
    if curvature.sign > 0:
        cos = _cosines(points)[:-1] if descent == "transport" else points.c
        arcs = np.arctan2(points.along, cos)
        if (on_equator := np.abs(cos) < SINGULAR).any():
            arcs[on_equator & (np.abs(points.along) < SINGULAR)] = 0  # a pole: any arc would do
        return arcs
    # artanh(along / c) without its cancellation far from the pole.
    others = _sines_squared(points)[1:]
    if descent == "projection":
        others = others + running_sums(np.zeros_like(points.c), points.along[:-1] ** 2)
    return np.arcsinh(points.along / np.sqrt(1 + others))


def reconstruct(curvature: Curvature, arcs: Array, descent: str) -> tuple[Array, Array]:
    """The paper's section 4: from scores ``(n, k)`` to points in the axes' coordinates.

    ``c`` is NaN where the geodesics of the projection descent do not meet.
    """
    cos, sin = curvature.cos(arcs), curvature.sin(arcs)
    if descent == "transport" or curvature.sign == 0:
        # x_k = cos(a_k) x_(k-1) + sin(a_k) v_k, unrolled.
        later = np.cumprod(cos[:, ::-1], axis=1)[:, ::-1]
        sin[:, :-1] *= later[:, 1:]
        return later[:, 0], sin
    tan = sin / cos
    if curvature.sign > 0:
        c = np.sign(cos[:, 0]) / np.sqrt(1 + squared_norms(tan))
        return c, tan * c[:, None]
    # 1 - sum(tanh²), with the largest term taken as 1 / cosh² so that it does not cancel.
    largest = np.arange(len(arcs)), np.abs(arcs).argmax(axis=1)
    others = tan.copy()
    others[largest] = 0
    gap = cos[largest] ** -2.0 - squared_norms(others)
    c = 1 / np.sqrt(np.where(gap > 0, gap, np.nan))
    return c, tan * c[:, None]
