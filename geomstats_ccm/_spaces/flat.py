"""Euclidean space."""

import numpy as np

from .._geometry.curvature import EPS, FLAT
from .._geometry.matrices import Array, is_sparse, minus_outer
from .chart import Chart, not_finite


class FlatChart(Chart):
    curvature = FLAT
    takes_sparse = True
    measure = "its distance from the space is"

    def __init__(self, dim: int) -> None:
        super().__init__(f"Euclidean(dim={dim})", dim, (dim,))

    def faults(self, points: Array, tol: float) -> tuple[Array, Array]:
        return not_finite(points), np.zeros(len(points))

    def advice(self, points: Array) -> str:
        return "Every finite row is a point."

    def shape_advice(self, rows: Array) -> str:
        return f"Rows of {rows[0].size} numbers fit Euclidean(dim={rows[0].size})."

    def centre(self, points: Array, base: Array) -> tuple[Array, Array]:
        ones = np.ones(len(points))
        return ones, minus_outer(points, ones, base) if is_sparse(points) else points - base

    def place(self, c: Array, u: Array, base: Array) -> Array:
        return base + u

    def push(self, vectors: Array, base: Array) -> Array:
        return vectors

    def resolution(self, base: Array) -> float:
        return EPS * float(np.abs(base).max())
