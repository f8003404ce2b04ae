"""Correlation matrices under the off-log metrics, which are flat.

The off-log map (Archakov and Hansen, Econometrica 2021) is the matrix logarithm without its
diagonal. It is one-to-one onto the symmetric matrices with a zero diagonal.
"""

from functools import partial
from typing import Any

import numpy as np
from geomstats.geometry.full_rank_correlation_matrices import (
    FullRankCorrelationMatrices,
    OffLogMetric,
)
from geomstats.geometry.symmetric_matrices import HollowMatricesPermutationInvariantMetric

from .._geometry.curvature import TINY
from .._geometry.matrices import Array, in_pieces, not_finite
from .._geometry.matrix_functions import symmetrized, unit_diagonal
from .._reporting import RowError
from .contract import PointCheck, Space
from .flat import Flat, is_square
from .pullback import pullback_of
from .registry import register, register_name
from .spd import MatrixLog, SPDCheck, matrix_size

_MAX_ITER = (
    2000  # of the inverse map, which takes about 30, or hundreds for nearly singular matrices
)
_PRECISION = 1e-14  # of its diagonal, relative to the largest eigenvalue of the logarithm


class CorrelationCheck(SPDCheck):
    """Positive definite matrices with a unit diagonal."""

    def invalid_rows(self, points: Array, tol: float) -> tuple[Array, Array]:
        bad, amounts = super().invalid_rows(points, tol)
        return bad | (np.abs(points.diagonal(axis1=1, axis2=2) - 1).max(axis=1) > tol), amounts

    def explain(self, points: Array, tol: float, sparse: bool) -> str:
        if super().invalid_rows(points[:1], tol)[0][0]:
            return super().explain(points, tol, sparse)
        return (
            "its diagonal is not 1. For covariances use the space 'spd'. For their correlations, "
            "with s = np.sqrt(np.diagonal(X, axis1=-2, axis2=-1)), pass "
            "X / s[..., None] / s[..., None, :]."
        )

    def resized(self, shape: tuple[int, ...]) -> Space | None:
        return _off_log(shape[0]) if is_square(shape) else None


class OffLog(MatrixLog):
    """The logarithm of correlation matrices, without its diagonal."""

    def forward(self, points: Array) -> Array:
        return super().forward(unit_diagonal(points)[0]) * (1 - np.eye(points.shape[1]))

    def _with_diagonal(self, images: Array) -> Array:
        """The whole logarithms, whose exponentials have a unit diagonal."""
        logs, diagonal = images.copy(), np.arange(images.shape[1])
        rows = np.flatnonzero(~not_finite(logs))
        for _ in range(_MAX_ITER):
            values, turns = np.linalg.eigh(logs[rows])
            # The largest eigenvalue is taken out, so that no exponential overflows.
            top = values[:, -1:]
            excess = top + np.log(np.vecdot(turns**2, np.exp(values - top)[:, None]) + TINY)
            logs[rows[:, None], diagonal, diagonal] -= excess
            rows = rows[np.abs(excess).max(axis=1) > _PRECISION * (10 + np.ptp(values, axis=1))]
            if not len(rows):
                return logs
        raise RowError("No correlation matrix was found for {}: it is too nearly singular.", rows)

    def inverse(self, images: Array) -> Array:
        matrices = symmetrized(unit_diagonal(super().inverse(self._with_diagonal(images)))[0])
        return np.where(np.eye(images.shape[1], dtype=bool), 1.0, matrices)

    def inverse_tangent(self, tangent_vecs: Array, image: Array) -> Array:
        size, (log,) = len(image), self._with_diagonal(image[None])
        exp_derivative = partial(super().inverse_tangent, image=log)

        def diagonal_rates(matrices: Array) -> Array:
            return exp_derivative(matrices).diagonal(axis1=1, axis2=2)

        # The logarithm's diagonal moves so that the matrix's stays at 1.
        effects = in_pieces(lambda rows: diagonal_rates(rows[:, None] * np.eye(size)), np.eye(size))
        moves = np.linalg.solve(effects.T, -diagonal_rates(tangent_vecs).T).T
        return exp_derivative(tangent_vecs + moves[:, None] * np.eye(size)) * (1 - np.eye(size))


class _Hollow(Flat):
    """Symmetric matrices with a zero diagonal, under a norm that no order of the variables changes.

    Its square is ``alpha tr(X²) + beta sum(X²) + gamma sum(X)²``. That stretches three orthogonal
    parts of a matrix: its mean, the effects of its rows and columns, and the rest.
    """

    def __init__(self, n: int, alpha: float, beta: float, gamma: float) -> None:
        Space.__init__(
            self, f"correlations of {n} variables", n * (n - 1) // 2, (n, n), PointCheck()
        )
        self.rows, self.columns = np.tril_indices(n, -1)
        squares = [alpha + beta * (n - 1) + gamma * n * (n - 1), alpha + beta * (n - 2) / 2, alpha]
        # Two variables have only the first part, and three the first two.
        self.stretches = np.sqrt(np.where(np.arange(3) < n - 1, squares, 1))

    def _stretched(self, matrices: Array, stretches: Array) -> Array:
        if (stretches == 1).all():
            return matrices
        n, (of_mean, of_effects, of_rest) = self.shape[0], stretches
        sums = matrices.sum(axis=2)
        means = sums.mean(axis=1, keepdims=True) / (n - 1)
        effects = (sums - (n - 1) * means) / max(n - 2, 1)
        extra = (of_mean - of_rest) / 2 * means + (of_effects - of_rest) * effects
        return of_rest * matrices + (extra[:, :, None] + extra[:, None]) * (1 - np.eye(n))

    def pack(self, arrays: Array) -> Array:
        return 2**0.5 * self._stretched(arrays, self.stretches)[:, self.rows, self.columns]

    def unpack(self, vectors: Array) -> Array:
        matrices = np.zeros((len(vectors), *self.shape))
        matrices[:, self.rows, self.columns] = vectors / 2**0.5
        return self._stretched(matrices + matrices.mT, 1 / self.stretches)


def _off_log(n: int, alpha: float = 1.0, beta: float = 0.0, gamma: float = 0.0) -> Space:
    name, image = f"FullRankCorrelationMatrices({n})", _Hollow(n, alpha, beta, gamma)
    return pullback_of(name, (n, n), CorrelationCheck(n), OffLog(), image)


def _has_standard_image(manifold: Any, metric: Any) -> bool:
    """Whether the image has its usual norm. geomstats ignores a negative ``alpha`` or ``beta``."""
    norm = metric.image_space.metric
    return (
        type(norm) is HollowMatricesPermutationInvariantMetric and min(norm.alpha, norm.beta) >= 0
    )


def _coefficients(metric: Any) -> dict[str, Any]:
    norm = metric.image_space.metric
    return {"alpha": float(norm.alpha), "beta": float(norm.beta), "gamma": float(norm.gamma)}


register(
    "FullRankCorrelationMatrices",
    FullRankCorrelationMatrices,
    ("n",),
    {OffLogMetric: _off_log},
    serves=_has_standard_image,
    metric_arguments=_coefficients,
)
register_name("correlation", lambda shape, _: _off_log(matrix_size(shape)))
