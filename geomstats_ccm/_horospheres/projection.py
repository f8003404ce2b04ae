"""Horospherical projection (Chami, Gu, Nguyen and Ré, ICML 2021) in the centred frame.

The axes are ideal points. A point's Busemann coordinates are ``log(c - u . axis)``, and its
projection is the nearer of the two points of the axes' span that have the same ones.
"""

import numpy as np

from .._geometry.closed_forms import Split
from .._geometry.curvature import TINY
from .._geometry.matrices import Array, running_sums


def _gap(c: Array, part: Array, other_squares: Array) -> Array:
    """The difference ``c - part``, without its cancellation close to an ideal point."""
    larger = c + np.abs(part)
    return np.where(part > 0, (1 + other_squares) / larger, larger)


def busemann_gaps(points: Split) -> Array:
    """The differences ``c - u . axis``, whose logs are the Busemann coordinates: ``(k, n)``."""
    squares, zeros = points.along**2, np.zeros_like(points.c)
    others = running_sums(points.across, squares[:-1]) + running_sums(zeros, squares[:0:-1])[::-1]
    return _gap(points.c, points.along, others)


def projection_shifts(points: Split) -> tuple[Array, Array]:
    """The ``s`` for which the projection is ``(c + s, along + s)``, and the root in it."""
    k, nearest, others, squares = len(points.along), points.along[0], 0.0, points.across
    for part in points.along[1:]:
        lesser, nearest = np.minimum(nearest, part), np.maximum(nearest, part)
        others, squares = others + lesser, squares + lesser * lesser
    b = _gap(points.c, nearest, squares) - others  # c less the sum of the parts
    root = np.sqrt(b * b + (k - 1) * points.across) + TINY
    larger = np.abs(b) + root
    return np.where(b > 0, -points.across / larger, -larger / max(k - 1, 1)), root


def horospherical_projection(points: Split) -> tuple[Array, Array]:
    """The points' projections, in the axes' coordinates."""
    along = (points.along + projection_shifts(points)[0] if len(points.along) else points.along).T
    return np.sqrt(1 + np.vecdot(along, along)), along


def distance_to_projection(points: Split) -> Array:
    if len(points.along) == 0:
        return np.arcsinh(np.sqrt(points.across))
    # The squared Minkowski length of the difference is 4 sinh²(d / 2).
    squares = points.across + (len(points.along) - 1) * projection_shifts(points)[0] ** 2
    return 2 * np.arcsinh(np.sqrt(squares) / 2)


def from_busemann(coordinates: Array) -> tuple[Array, Array]:
    """The points of the span with these coordinates ``(n, k)``; NaN where there is none."""
    k, all_gaps = coordinates.shape[1], np.exp(coordinates)
    ordered = np.sort(all_gaps, axis=1)
    least, others = ordered[:, 0], ordered[:, 1:]
    total = others.sum(axis=1)
    # The discriminant (Σ g)² - (k - 1)(1 + Σ g²), arranged so that large gaps do not cancel.
    spread = ((others - total[:, None] / max(k - 1, 1)) ** 2).sum(axis=1)
    plus, minus = 2 * least * (total + least), k * least**2 + (k - 1) * (1 + spread)
    root = np.sqrt(np.where(plus >= (1 - 1e-9) * minus, np.maximum(plus - minus, 0), np.nan))
    c = (1 + np.vecdot(all_gaps, all_gaps)) / (total + least + root)
    along = c[:, None] - all_gaps
    return np.sqrt(1 + np.vecdot(along, along)), along
