"""Distances between many points in the centred frame."""

import numpy as np

from .closed_forms import Points
from .curvature import Curvature
from .matrices import Array, Matrix, along, dense, scaled, squared_norms

_CANCELLED = 1e-6  # a squared gap below this share of its terms is formed from the difference
_BATCH_ENTRIES = 2**20


def _squared_gaps(first: Array, second: Matrix, sides: Array | None = None) -> Array:
    """``|a - side * b|²`` for each row of the first and each of the second."""
    products = along(first, second)
    terms = squared_norms(first)[:, None] + squared_norms(second)
    squares = terms - 2 * (products if sides is None else sides * products)
    close = np.argwhere(squares < _CANCELLED * terms)
    for batch in np.array_split(close, 1 + len(close) * first.shape[1] // _BATCH_ENTRIES):
        i, j = batch.T
        others = dense(second[j]) * (1 if sides is None else sides[i, j, None])
        squares[i, j] = squared_norms(first[i] - others)
    return squares


def distances(curvature: Curvature, points: Points, rows: Array) -> Array:
    """From some rows to all, with shape ``(len(rows), n)``."""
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
