"""The closed forms in the centred frame: projection, deflation, scores, reconstruction and maps."""

from typing import NamedTuple

import numpy as np

from .curvature import SINGULAR, TINY, Curvature
from .matrices import (
    Array,
    Matrix,
    along,
    dense,
    residual_squares,
    running_sums,
    scaled,
    squared_norms,
)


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
        parts = along(axes, self.u)
        return Split(self.c, parts, residual_squares(self.u, self.squares, parts, axes))


def subspace_sines_squared(points: Split) -> Array:
    """The squared sines of the distances to the subspaces of 0 to k axes."""
    return running_sums(points.across, points.along[::-1] ** 2)[::-1]


def subspace_cosines(points: Split) -> Array:
    """The cosines of the distances to a sphere's subspaces of 0 to k axes."""
    cosines = np.sqrt(running_sums(points.c**2, points.along**2))
    cosines[0] = points.c
    return cosines


def subspace_distances(curvature: Curvature, points: Split) -> Array:
    """The distances to the subspaces of 0, 1, ..., k axes, with shape ``(k + 1, n)``."""
    sines = np.sqrt(subspace_sines_squared(points))
    return curvature.angle(sines, subspace_cosines(points) if curvature.sign > 0 else sines)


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


def deflate(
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


def arc_lengths(curvature: Curvature, points: Split, descent: str) -> Array:
    """The arc length of each deflated point on each geodesic, with shape ``(k, n)``."""
    if curvature.sign == 0:
        return points.along
    if curvature.sign > 0:
        cos = subspace_cosines(points)[:-1] if descent == "transport" else points.c
        arcs = np.arctan2(points.along, cos)
        on_equator = np.abs(cos) < SINGULAR
        if on_equator.any():
            arcs[on_equator & (np.abs(points.along) < SINGULAR)] = 0  # a pole: any arc would do
        return arcs
    # artanh(along / c) without its cancellation far from the pole.
    others = subspace_sines_squared(points)[1:]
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


MAP_KINDS = ("closest", "radial", "tangent")


def radial_map(curvature: Curvature, points: Points, axes: Array) -> tuple[Array, Array]:
    """The ``u`` of each row's point in its projection's direction, at its own distance.

    A row that is normal to all axes has no such direction, and gets the first axis. The second
    result tells which rows those are.
    """
    parts, lengths = along(axes, points.u).T, np.sqrt(points.squares)
    norms = np.sqrt(squared_norms(parts))
    lost = norms <= SINGULAR * lengths
    parts[lost], norms[lost] = np.eye(1, len(axes)), 1
    return parts * (lengths / norms)[:, None], lost & (lengths > SINGULAR * abs(curvature.sign))


def tangent_map(curvature: Curvature, points: Points, axes: Array) -> Array:
    """The coordinates of the logs."""
    return along(axes, curvature.log(*points)).T


def translate_to_pole(
    curvature: Curvature, c: Array, u: Array, centre: Array
) -> tuple[Array, Array]:
    """The points after the translation that takes ``centre = (c, *u)`` to the pole."""
    new_c = centre[0] * c + curvature.sign * (u @ centre[1:])
    return new_c, u - np.outer((c + new_c) / (1 + centre[0] + TINY), centre[1:])


_CANCELLED = 1e-6  # a squared gap below this share of its terms is formed from the difference
_BATCH_ENTRIES = 2**20


def _squared_gaps(first: Array, second: Matrix, sides: Array | None = None) -> Array:
    """The squares ``|a - side * b|²``, for each row of the first and each of the second."""
    products = along(first, second)
    terms = squared_norms(first)[:, None] + squared_norms(second)
    squares = terms - 2 * (products if sides is None else sides * products)
    close = np.argwhere(squares < _CANCELLED * terms)
    for batch in np.array_split(close, 1 + len(close) * first.shape[1] // _BATCH_ENTRIES):
        i, j = batch.T
        others = dense(second[j]) * (1 if sides is None else sides[i, j, None])
        squares[i, j] = squared_norms(first[i] - others)
    return squares


def pairwise_distances(curvature: Curvature, points: Points, rows: Array) -> Array:
    """The distances from some rows to all, with shape ``(len(rows), n)``."""
    c, u = points.c, points.u
    if curvature.sign < 0:  # in the Poincaré ball, since the Minkowski product cancels
        ball = scaled(u, 1 / (1 + c))
        squares = _squared_gaps(ball[rows], ball) * np.outer(1 + c[rows], 1 + c)
        return 2 * np.arcsinh(np.sqrt(squares) / 2)
    some = dense(u[rows])
    if curvature.sign == 0:
        return np.sqrt(_squared_gaps(some, u))
    sides = (
        np.copysign(1.0, np.outer(c[rows], c) + along(some, u)) if curvature.projective else None
    )
    squares = (
        _squared_gaps(some, u, sides) + (c[rows, None] - (c if sides is None else sides * c)) ** 2
    )
    return 2 * np.arcsin(np.minimum(np.sqrt(squares) / 2, 1))
