"""Symmetric positive definite (SPD) matrices, under three metrics."""

import math
from collections.abc import Callable

import numpy as np

from .._geometry.curvature import EPS, TINY
from .._geometry.matrices import Array
from .chart import Chart, not_finite
from .flat import TriangleChart
from .general import GeneralChart, in_pieces

_NEARLY_SINGULAR = 1e-6  # an eigenvalue this little below 0 is taken for a rounded 0
# The coefficients of exp, four to a row, and the norm up to which they leave only rounding.
_TAYLOR, _TAYLOR_RADIUS = np.reshape([1 / math.factorial(k) for k in range(16)], (4, 4)), 0.7


def _function_of(matrices: Array, function: Callable[[Array], Array]) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.mT


def _log(values: Array) -> Array:
    """Rounding can take the least eigenvalues of an ill-conditioned matrix below 0."""
    return np.log(np.maximum(values, EPS / 4 * values[..., -1:]))


def _exp(matrices: Array) -> Array:
    """Taylor's series, with scaling and squaring: a few products cost far less than ``eigh``."""
    norm = np.sqrt(np.einsum("nij,nij->n", matrices, matrices).max())
    n_squarings = max(math.frexp(norm / _TAYLOR_RADIUS)[1], 0)
    powers = np.empty((4, *matrices.shape))
    powers[0], powers[1] = np.eye(matrices.shape[1]), matrices / 2**n_squarings
    for k in (2, 3):
        np.matmul(powers[k - 1], powers[1], out=powers[k])
    fourth, (*lower, result) = powers[2] @ powers[2], np.tensordot(_TAYLOR, powers, 1)
    for cubic in reversed(lower):
        result = result @ fourth + cubic
    for _ in range(n_squarings):
        result = result @ result
    return result


def _sinhc(values: Array) -> Array:
    """``sinh(x) / x`` of half the differences between eigenvalues."""
    halves = np.abs(values[..., :, None] - values[..., None, :]) / 2 + TINY
    return np.sinh(halves) / halves


def _defects(points: Array) -> tuple[Array, Array]:
    """The asymmetry and the least eigenvalue, of matrices scaled to a unit diagonal."""
    roots = np.sqrt(np.abs(points.diagonal(axis1=1, axis2=2)))
    roots = np.where(roots > 0, roots, 1)
    scaled = np.nan_to_num(points / roots[:, :, None] / roots[:, None], posinf=0, neginf=0)
    return np.abs(scaled - scaled.mT).max(axis=(1, 2)), np.linalg.eigvalsh(scaled + scaled.mT)[
        :, 0
    ] / 2


class SPDChecks(Chart):
    """What makes a matrix SPD, in whatever units its variables are."""

    measure = "its asymmetry, or its least eigenvalue as a correlation matrix, is"
    drawn_as = "covariance"

    def __init__(self, n: int) -> None:
        Chart.__init__(self, f"SPDMatrices({n})", n * (n + 1) // 2, (n, n))
        self.symmetric = TriangleChart("SymmetricMatrices", n)

    def origin(self) -> Array:
        return np.eye(self.shape[0])

    def faults(self, points: Array, tol: float) -> tuple[Array, Array]:
        skew, least = in_pieces(_defects, points)
        bad = not_finite(points) | (skew > tol) | (least <= 8 * self.shape[0] * EPS)
        return bad, np.where(skew > tol, skew, least)

    def may_be_rounding(self, points: Array, amounts: Array) -> bool:
        return bool((_defects(points)[1] > _NEARLY_SINGULAR).all() and amounts.max() < 0.02)

    def advice(self, points: Array) -> str:
        (skew,), (least,) = _defects(points[:1])
        if skew > _NEARLY_SINGULAR and (least > 0 or skew > 1e-3):
            return "It is asymmetric: pass (X + np.swapaxes(X, 1, 2)) / 2."
        if least < -_NEARLY_SINGULAR:
            return (
                "It is indefinite, as a covariance from pairwise complete data can be. Estimate it "
                "from complete observations, or drop it."
            )
        return (
            "It is singular, as a covariance of too few observations or of dependent variables is. "
            "Use shrinkage: sklearn.covariance.shrunk_covariance(X, 0.01)."
        )

    def resized(self, shape: tuple[int, ...]) -> Chart | None:
        return type(self)(shape[0]) if len(shape) == 2 and shape[0] == shape[1] else None

    def anchor(self, points: Array, weights: Array) -> Array:
        """Unlike a row, the plain mean is well conditioned, and near."""
        return self.snapped(np.tensordot(weights, points, 1))

    def snapped(self, point: Array) -> Array:
        return (point + point.T) / 2

    def _coordinates(self, matrices: Array) -> Array:
        return self.symmetric.pull_all(matrices)

    def _matrices(self, vectors: Array) -> Array:
        return self.symmetric.push(vectors, vectors)


class EuclideanSPDChart(SPDChecks):
    """The flat metric of the entries, whose geodesics leave the cone."""

    curvature = TriangleChart.curvature

    def centre(self, points: Array, base: Array) -> tuple[Array, Array]:
        return self.symmetric.centre(points, base)

    def place(self, c: Array, u: Array, base: Array) -> Array:
        return base + self._matrices(u)

    def push(self, vectors: Array, base: Array) -> Array:
        return self._matrices(vectors)

    def resolution(self, base: Array) -> float:
        return self.symmetric.resolution(base)

    def caveat(self, points: Array) -> str:
        if not (count := np.count_nonzero(self.faults(points, 1)[0])):
            return ""
        return (
            f"{count} reconstructed matrices are not positive definite, since straight lines leave "
            "the cone. Keep more axes, or use the log-Euclidean or the affine-invariant metric."
        )


class LogEuclideanChart(SPDChecks):
    """The flat metric of the matrices' logarithms."""

    curvature = TriangleChart.curvature

    def centre(self, points: Array, base: Array) -> tuple[Array, Array]:
        logs = in_pieces(lambda some: self._coordinates(_function_of(some + some.mT, _log)), points)
        return np.ones(len(points)), logs - self._coordinates(_function_of(2 * base[None], _log))

    def place(self, c: Array, u: Array, base: Array) -> Array:
        matrices = _function_of(_function_of(base, _log) + self._matrices(u), np.exp)
        return (matrices + matrices.mT) / 2

    def push(self, vectors: Array, base: Array) -> Array:
        values, turn = np.linalg.eigh(base)
        rates = _sinhc(logs := _log(values)) * np.exp((logs + logs[:, None]) / 2)
        return turn @ (turn.T @ self._matrices(vectors) @ turn * rates) @ turn.T

    def resolution(self, base: Array) -> float:
        return EPS * min(float(np.linalg.cond(base)), 1e8)

    def lost(self, points: Array) -> Array:
        return not_finite(points)


class AffineChart(SPDChecks, GeneralChart):
    """The affine-invariant metric. Whitening by the base point's Cholesky factor makes it 1."""

    def __init__(self, n: int) -> None:
        super().__init__(n)
        self.seconds = 2e-6 + 2e-7 * n**2 + 1e-9 * n**3

    def logs(self, points: Array, base: Array) -> Array:
        inverse = np.linalg.inv(np.linalg.cholesky(base))

        def logs(some: Array) -> Array:
            return self._coordinates(
                _function_of(inverse @ (some + some.mT) @ (inverse.T / 2), _log)
            )

        return in_pieces(logs, points)

    def exp(self, vectors: Array, base: Array) -> Array:
        values, turns = np.linalg.eigh(self._matrices(vectors))
        roots = np.linalg.cholesky(base) @ (turns * np.exp(values / 2)[:, None])
        return roots @ roots.mT

    def push(self, vectors: Array, base: Array) -> Array:
        factor = np.linalg.cholesky(base)
        return factor @ self._matrices(vectors) @ factor.T

    def resolution(self, base: Array) -> float:
        return EPS / float(_defects(base[None])[1][0])

    def targets(self, logs: Array, base: Array) -> Array:
        return in_pieces(lambda some: _exp(self._matrices(some)), logs)

    def squared_distances(self, targets: Array, vectors: Array, base: Array) -> Array:
        def squares(targets: Array, vectors: Array) -> Array:
            roots = _exp(self._matrices(vectors / -2))
            return (_log(np.linalg.eigvalsh(roots @ targets @ roots)) ** 2).sum(axis=1)

        return in_pieces(squares, targets, vectors)

    def with_gradients(self, targets: Array, vectors: Array) -> tuple[Array, Array]:
        def both(targets: Array, vectors: Array) -> tuple[Array, Array]:
            values, turns = np.linalg.eigh(self._matrices(vectors))
            roots = turns * np.exp(np.clip(values, -300, 300) / -2)[:, None]
            seen = roots.mT @ targets @ roots  # from exp of the vector, in its eigenbasis
            logs = _function_of(seen, _log)
            gradients = turns @ (logs * _sinhc(values)) @ turns.mT
            return (logs * logs).sum(axis=(1, 2)), -2 * self._coordinates(gradients)

        return in_pieces(both, targets, vectors)
