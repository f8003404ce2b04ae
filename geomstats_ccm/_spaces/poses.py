"""Poses. Under geomstats' default metric, SE(n) is the product of rotations and translations.

Its squared distance is twice the squared angle, plus the squared shift.
"""

from typing import Any

import numpy as np
from geomstats.geometry.special_euclidean import (
    SpecialEuclideanMatricesCanonicalLeftMetric,
    _SpecialEuclideanMatrices,
)

from .._geometry.matrices import Array, not_finite
from .contract import PointCheck, Space
from .flat import Flat
from .products import Product, product_of
from .registry import register, register_name
from .rotations import PlaneRotations, RotationCheck, Rotations, from_scipy


class PoseCheck(PointCheck):
    """Matrices ``[R t]`` for a rotation ``R`` of size ``n``, with or without the row ``[0 1]``."""

    def __init__(self, n: int) -> None:
        self.n, self.rotations = n, RotationCheck(n)

    def last_row_errors(self, points: Array) -> Array:
        return np.abs(points[:, self.n :] - np.eye(self.n + 1)[-1]).max(axis=(1, 2), initial=0)

    def invalid_rows(self, points: Array, tol: float) -> tuple[Array, Array]:
        bad, amounts = self.rotations.invalid_rows(points[:, : self.n, : self.n], tol)
        return bad | not_finite(points) | (self.last_row_errors(points) > tol), amounts

    def unwrapped(self, data: Any) -> Any:
        return from_scipy(data)


def _poses(n: int, n_rows: int | None = None) -> Product:
    """The poses of ``n``-dimensional space, as matrices of ``n_rows`` rows: by default all."""
    shape = (n_rows or n + 1, n + 1)
    entries = np.arange(shape[0] * shape[1]).reshape(shape)
    factors = [Rotations("matrix") if n == 3 else PlaneRotations(), Flat(n)]
    columns = [entries[:n, :n].ravel(), entries[:n, n]]
    space = product_of(f"SpecialEuclidean({n})", shape, factors, [2.0, 1.0], columns)
    space.check, space.ones = PoseCheck(n), entries[n:, n]
    space.factor_names, space.point_kind = ["rotation", "translation"], "pose"
    return space


def _by_name(shape: tuple[int, ...], is_complex: bool) -> Space:
    has_last_row = shape[-2:] == (4, 4) or shape[1:] == (16,)
    return _poses(3, 4 if has_last_row else 3)


register(
    "PoseMatrices",
    _SpecialEuclideanMatrices,
    ("n",),
    {SpecialEuclideanMatricesCanonicalLeftMetric: _poses},
    serves=lambda manifold, metric: manifold.n in (2, 3),
)
register_name("poses", _by_name)
