"""Correlation matrices under the off-log metrics, which are flat.

The off-log map (Archakov and Hansen, Econometrica 2021) is the matrix logarithm without its
diagonal. It is one-to-one onto the symmetric matrices with a zero diagonal.
"""

from typing import Any

import numpy as np
from geomstats.geometry.full_rank_correlation_matrices import (
    FullRankCorrelationMatrices,
    OffLogMetric,
)
from geomstats.geometry.symmetric_matrices import HollowMatricesPermutationInvariantMetric
from scipy.linalg import lu_factor, lu_solve

from .._geometry.curvature import TINY
from .._geometry.matrices import Array, in_pieces, not_finite
from .._geometry.matrix_functions import composed, exp_differences, symmetrized, unit_diagonal
from .._reporting import RowError
from .contract import PointCheck, Space
from .flat import Flat
from .pullback import pullback_of
from .registry import register, register_name
from .spd import LogSPDCheck, MatrixLog, matrix_size

_MAX_ITER = (
    2000  # of the inverse map, which takes about 30, or hundreds for nearly singular matrices
)
_PRECISION = 1e-14  # of its diagonal, relative to the largest eigenvalue of the logarithm


class CorrelationCheck(LogSPDCheck):
    """Positive definite matrices with a unit diagonal."""

    def invalid_rows(self, points: Array, tol: float) -> tuple[Array, Array]:
        bad, amounts = super().invalid_rows(points, tol)
        return bad | (np.abs(points.diagonal(axis1=1, axis2=2) - 1).max(axis=1) > tol), amounts


class OffLog(MatrixLog):
    """The logarithm of correlation matrices, without its diagonal."""

    # The last single image and its logarithm. A fit needs its mean's twice, at 30 or more eigh.
    _last: tuple[Array, Array] | None = None

    def forward(self, points: Array) -> Array:
        return super().forward(unit_diagonal(points)[0]) * (1 - np.eye(points.shape[1]))

    def _with_diagonal(self, images: Array) -> Array:
        """The whole logarithms, whose exponentials have a unit diagonal."""
        if len(images) > 1:
            return self._solved(images)
        last = self._last
        if last is None or not np.array_equal(last[0], images):
            last = self._last = images.copy(), self._solved(images)
        return last[1]

    def _solved(self, images: Array) -> Array:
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
        raise RowError("No correlation matrix was found for ", rows, ": it is too nearly singular.")

    def inverse(self, images: Array) -> Array:
        matrices = symmetrized(unit_diagonal(super().inverse(self._with_diagonal(images)))[0])
        return np.where(np.eye(images.shape[1], dtype=bool), 1.0, matrices)

    def inverse_tangent(self, tangent_vecs: Array, image: Array) -> Array:
        values, turn = np.linalg.eigh(self._with_diagonal(image[None])[0])
        differences, hollow = exp_differences(values), 1 - np.eye(len(image))
        diagonal_rates = lu_factor(_diagonal_rates(turn, differences))

        def mapped(vectors: Array) -> Array:
            seen = turn.T @ vectors @ turn
            # The logarithm's diagonal moves so that the matrix's stays at 1.
            drifts = np.vecdot(turn @ (seen * differences), turn)
            seen -= (turn.T * lu_solve(diagonal_rates, drifts.T).T[:, None]) @ turn
            return turn @ (seen * differences) @ turn.T * hollow

        return in_pieces(mapped, tangent_vecs)


def _diagonal_rates(turn: Array, differences: Array) -> Array:
    """The rates at which the diagonal of ``exp(A)`` follows that of ``A``.

    ``turn`` holds the eigenvectors of ``A``. The divided differences of exp at its eigenvalues have
    about ten eigenvalues above rounding, and each of those adds one squared matrix.
    """
    weights, terms = np.linalg.eigh(differences)
    kept = np.abs(weights) > _PRECISION * np.abs(weights).max()
    rates = np.zeros_like(turn)
    for weight, term in zip(weights[kept], terms.T[kept], strict=True):
        rates += weight * composed(term, turn) ** 2
    return rates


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


def off_log(n: int, alpha: float = 1.0, beta: float = 0.0, gamma: float = 0.0) -> Space:
    name, image = f"FullRankCorrelationMatrices({n})", _Hollow(n, alpha, beta, gamma)
    return pullback_of(name, (n, n), CorrelationCheck(n), OffLog(), image, "correlation")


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
    {OffLogMetric: off_log},
    serves=_has_standard_image,
    metric_arguments=_coefficients,
)
register_name("correlation", lambda shape, _: off_log(matrix_size(shape)))
