"""Symmetric or Hermitian positive definite matrices, under the affine metric and two flat ones."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from geomstats.geometry.hpd_matrices import HPDAffineMetric, HPDMatrices
from geomstats.geometry.matrices import MatricesMetric
from geomstats.geometry.spd_matrices import (
    SPDAffineMetric,
    SPDEuclideanMetric,
    SPDLogEuclideanMetric,
    SPDMatrices,
)
from geomstats.geometry.symmetric_matrices import SymmetricMatrices
from geomstats.information_geometry.normal import CenteredNormalDistributions

from .._geometry.curvature import EPS
from .._geometry.matrices import Array, distinct_rows, in_pieces, not_finite, squared_norms
from .._geometry.matrix_functions import (
    adjoint,
    composed,
    exp_differences,
    half_gaps,
    inverse_cholesky,
    log_eigh,
    log_eigh_of_square,
    matrix_exp,
    real_entries,
    sinhc,
    symmetrized,
    unit_diagonal,
)
from .._geometry.translations import ResidualFunction, Residuals
from .._reporting import refuse_rows
from .contract import (
    DistanceHessian,
    ParallelTransport,
    PointCheck,
    PointKind,
    Space,
)
from .flat import Flat, Hermitian, Triangular
from .parts import Parts, parts_of_symmetric
from .pullback import Diffeomorphism, pullback_of
from .registry import register, register_name

# These eigenvalues are of a matrix scaled to a unit diagonal. Sound EEG has 1e-4 at the least, EEG
# with removed sources 2e-6, and band-passed fMRI 1e-11.
_NEARLY_SINGULAR = 1e-5
LEDOIT_WOLF = (
    "Where the signals are at hand, use Ledoit and Wolf's shrinkage: "
    "sklearn.covariance.ledoit_wolf of each row's standardised signals."
)
# The largest difference between the eigenvalues of a log. Beyond it, the square root of the matrix
# has a condition of over 1e14, and distances lose all their digits.
_WIDEST_LOG = 64


def defects(points: Array) -> tuple[Array, Array]:
    """The asymmetry and the least eigenvalue of each matrix, after scaling to a unit diagonal."""
    correlations = np.nan_to_num(unit_diagonal(points)[0], posinf=0, neginf=0)
    asymmetry = np.abs(correlations - adjoint(correlations)).max(axis=(1, 2))
    return asymmetry, np.linalg.eigvalsh(symmetrized(correlations))[:, 0]


class SPDCheck(PointCheck):
    """Positive definite matrices, in whatever units their variables are."""

    def __init__(self, n: int) -> None:
        self.n = n

    def invalid_rows(self, points: Array, tol: float) -> tuple[Array, Array]:
        def invalid(some: Array) -> Array:
            correlations = np.nan_to_num(unit_diagonal(some)[0], copy=False, posinf=0, neginf=0)
            asymmetric = np.abs(correlations - adjoint(correlations)).max(axis=(1, 2)) > tol
            # An eigenvalue within the rounding of the entries may as well be 0.
            shifted = symmetrized(correlations) - 8 * self.n * EPS * np.eye(self.n)
            with suppress(np.linalg.LinAlgError):  # this spares valid matrices their eigenvalues
                np.linalg.cholesky(shifted)
                return asymmetric
            return asymmetric | (np.linalg.eigvalsh(shifted)[:, 0] <= 0)

        return not_finite(points) | in_pieces(invalid, points), np.zeros(len(points))

    def refuse_logs(self, bad: Array) -> None:
        refuse_rows(
            bad,
            "The matrices in {} are too ill-conditioned beside the base point for float64, as "
            "happens when a channel is dead or the signals are filtered. Leave out a dead channel, "
            "or shrink all matrices towards their diagonals.",
        )


class LogSPDCheck(SPDCheck):
    """Positive definite matrices, under a metric that takes their logarithms."""

    def overflowed_rows(self, points: Array) -> Array:
        return SPDCheck.invalid_rows(self, points, np.inf)[0]

    def input_warning(self, points: Array) -> str:
        def least_eigenvalues(some: Array) -> Array:
            with suppress(np.linalg.LinAlgError):  # this spares sound matrices their eigenvalues
                np.linalg.cholesky(some * (1 - _NEARLY_SINGULAR * np.eye(self.n)))
                return np.ones(len(some))
            return defects(some)[1]

        least = in_pieces(least_eigenvalues, points)
        share = np.mean(least < _NEARLY_SINGULAR)
        if not share:
            return ""
        return (
            f"{max(share, 0.01):.0%} of the matrices are nearly singular: as correlation matrices, "
            f"they have eigenvalues down to {least.min():.0e}. Filtered signals, removed sources "
            "and too few observations do that. This metric takes logarithms, so the noise in such "
            f"eigenvalues will rule the mean and the axes. Shrink all matrices. {LEDOIT_WOLF} Or, "
            f"for an array, pass 0.99 * X + 0.01 * X * np.eye({self.n})."
        )


class AffineSPD(DistanceHessian, ParallelTransport):
    """Positive definite matrices under the affine-invariant metric.

    Whitening by the base point's Cholesky factor makes that point the identity, where the metric is
    Frobenius's. ``log`` and ``exp`` broadcast over copies.
    """

    point_kind: PointKind = "covariance"

    def __init__(self, n: int) -> None:
        self.tangents: Flat = Triangular(SymmetricMatrices, n)
        super().__init__(f"SPDMatrices({n})", self.tangents.dim, (n, n), LogSPDCheck(n))

    def _pack(self, matrices: Array) -> Array:
        return self.tangents.pack(matrices.reshape(-1, *self.shape)).reshape(
            *matrices.shape[:-2], -1
        )

    def _unpack(self, vectors: Array) -> Array:
        matrices = self.tangents.unpack(vectors.reshape(-1, self.dim))
        return matrices.reshape(*vectors.shape[:-1], *self.shape)

    def origin(self) -> Array:
        return np.eye(self.shape[0], dtype=self.dtype)

    def project_to_manifold(self, point: Array) -> Array:
        return symmetrized(point).astype(self.dtype)

    def resolution(self, base: Array) -> float:
        return EPS / max(float(defects(base[None])[1][0]), EPS)

    def _log_eigh(self, points: Array, whitener: Array) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of the logs. Those that are too wide are NaN."""
        values, turns = log_eigh(points, whitener)
        values[values[..., -1] - values[..., 0] > _WIDEST_LOG] = np.nan
        return values, turns

    def log(self, points: Array, base: Array) -> Array:
        whitener = inverse_cholesky(base)
        return in_pieces(lambda some: self._pack(composed(*self._log_eigh(some, whitener))), points)

    def exp(self, vectors: Array, base: Array) -> Array:
        values, turns = np.linalg.eigh(self._unpack(vectors))
        roots = np.linalg.cholesky(base) @ (turns * np.exp(values / 2)[..., None, :])
        return symmetrized(roots @ adjoint(roots))

    def log_copies(self, points: Array, bases: Array) -> Array:
        return self.log(points, bases)

    def exp_copies(self, vectors: Array, bases: Array) -> Array:
        return self.exp(vectors, bases)

    def to_tangent_vector(self, vectors: Array, base: Array) -> Array:
        factor = np.linalg.cholesky(base)
        return in_pieces(lambda some: factor @ self._unpack(some) @ adjoint(factor), vectors)

    def entries_by_part(self, vectors: Array, base: Array) -> Parts:
        """The entries after the whitening that mixes the variables least.

        That is by the symmetric root of the base point's correlations, so neither units nor order
        count (Kessy, Lewin and Strimmer, The American Statistician 72, 2018).
        """
        correlations, deviations = unit_diagonal(base)
        values, turn = np.linalg.eigh(correlations)
        whitener = composed(values**-0.5, turn) / deviations
        change = whitener @ np.linalg.cholesky(base)
        return parts_of_symmetric(change @ self._unpack(vectors) @ adjoint(change))

    def transported(self, points: Array, start: Array, end: Array) -> Array:
        """``E X Eᴴ``, where ``E`` is the square root of ``end @ inv(start)``."""
        whitener = inverse_cholesky(start)
        (logs,), (turn,) = log_eigh(end[None], whitener)
        root = np.linalg.cholesky(start) @ composed(np.exp(logs / 2), turn) @ whitener
        return symmetrized(root @ points @ adjoint(root))

    def targets(self, logs: Array) -> Array:
        """The square roots of the whitened matrices, which are half as ill-conditioned as those."""
        roots = in_pieces(lambda some: matrix_exp(self._unpack(some / 2)), logs)
        return roots.reshape(len(logs), -1).view(float)

    def _roots(self, targets: Array) -> Array:
        return np.ascontiguousarray(targets).view(self.dtype).reshape(-1, *self.shape)

    def squared_distance_to_exp(self, targets: Array, vectors: Array) -> Array:
        def squares(targets: Array, vectors: Array) -> Array:
            factors = matrix_exp(self._unpack(vectors / -2)) @ self._roots(targets)
            return squared_norms(log_eigh_of_square(factors, with_vectors=False)[0])

        return in_pieces(squares, targets, vectors)

    def _seen_from(self, roots: Array, values: Array, turns: Array) -> Array:
        """The logs of the roots' squares at the exp of some vectors, in each vector's eigenbasis.

        The vectors are given by their eigenvalues and eigenvectors.
        """
        whitener = adjoint(turns) * np.exp(np.clip(values, -300, 300) / -2)[:, :, None]
        return composed(*log_eigh_of_square(whitener @ roots, with_vectors=True))

    def squared_distance_with_gradient(self, targets: Array, vectors: Array) -> tuple[Array, Array]:
        def both(targets: Array, vectors: Array) -> tuple[Array, Array]:
            values, turns = np.linalg.eigh(self._unpack(vectors))
            logs, gaps = self._seen_from(self._roots(targets), values, turns), half_gaps(values)
            squares = squared_norms(logs.reshape(len(logs), -1).view(float))
            return squares, -2 * self._pack(turns @ (logs * sinhc(gaps)) @ adjoint(turns))

        return in_pieces(both, targets, vectors)

    def residual_function(self, logs: Array) -> ResidualFunction:
        roots = self._roots(self.targets(logs))

        def residuals(offset: Array, vectors: Array) -> Residuals:
            whitener = matrix_exp(self._unpack(offset[None] / -2))

            # A design of groups has only a few different rows, so each is decomposed once.
            distinct, numbers = distinct_rows(vectors)
            values, turns = np.linalg.eigh(self._unpack(distinct))
            stretches = sinhc(half_gaps(values)), np.cosh(half_gaps(values))

            def of_some(roots: Array, numbers: Array) -> tuple[Array, ...]:
                own = turns[numbers]
                seen = self._seen_from(whitener @ roots, values[numbers], own)
                fields = seen, *(seen * each[numbers] for each in stretches)
                back = np.ascontiguousarray(adjoint(own))
                return tuple(self._pack(own @ each @ back) for each in fields)

            return Residuals(*in_pieces(of_some, roots, numbers))

        return residuals

    def squared_distance(self, points: Array, others: Array) -> Array:
        def squares(points: Array, others: Array) -> Array:
            return squared_norms(self._log_eigh(points, inverse_cholesky(symmetrized(others)))[0])

        return in_pieces(squares, points, others)

    def sums_for_guess(self, points: Array, weights: Array) -> tuple[Array, ...]:
        """The sums of the matrices at determinant 1, of their inverses, and of the log-scales."""
        log_scales = np.linalg.slogdet(points)[1] / self.shape[0]
        scales = np.exp(log_scales)
        sums = np.einsum("nm,nmij->mij", weights[:, None] / scales, points)
        inverses = np.einsum("nm,nmij->mij", weights[:, None] * scales, np.linalg.inv(points))
        return sums, inverses, weights @ log_scales

    def guess_mean(self, *sums: Array) -> Array:
        """The geometric mean of the arithmetic and the harmonic mean, with the true determinant."""
        arithmetic, inverses, log_scales = sums
        factor = np.linalg.cholesky(symmetrized(arithmetic))
        # The arithmetic mean exceeds the harmonic one by these ratios, unless rounding spoils them.
        ratios, turns = np.linalg.eigh(adjoint(factor) @ inverses @ factor)
        roots = factor @ (turns * np.clip(ratios, 1, 1e8)[:, None] ** -0.25)
        guesses = symmetrized(roots @ adjoint(roots))
        scales = np.exp(log_scales - np.linalg.slogdet(guesses)[1] / self.shape[0])
        return guesses * scales[:, None, None]

    def log_with_hessian(
        self, points: Array, weights: Array, bases: Array
    ) -> tuple[Array, Callable[[Array], Array]]:
        values, turns = self._log_eigh(points, inverse_cholesky(bases))
        logs = self._pack(composed(values, turns))
        # In a log's eigenbasis the Hessian multiplies each entry by g coth g. Only the excess of
        # that over 1 is kept, in single precision, which halves the time and the memory.
        gaps = half_gaps(values.astype(np.float32))
        excess = (gaps / np.tanh(gaps) - 1) * weights.astype(np.float32)[:, None, None, None]
        turns = turns.astype(np.complex64 if self.dtype is complex else np.float32)
        back, total = np.ascontiguousarray(adjoint(turns)), weights.sum()

        def hessian(vectors: Array) -> Array:
            seen = back @ self._unpack(vectors).astype(turns.dtype) @ turns
            seen *= excess
            return total * vectors + self._pack((turns @ seen @ back).sum(axis=0))

        return logs, hessian

    def mean_hessians(self, logs: Array) -> Array:
        n = self.shape[0]

        def means(some: Array) -> Array:
            gaps = half_gaps(np.linalg.eigvalsh(self._unpack(some)))
            # The n directions on the diagonal have the eigenvalue 1. The pairs share the others.
            of_pairs = ((gaps / np.tanh(gaps)).sum(axis=(1, 2)) - n) / max(n * (n - 1), 1)
            return (n + (self.dim - n) * of_pairs) / self.dim

        return in_pieces(means, logs)


class AffineHPD(AffineSPD):
    """Complex Hermitian positive definite matrices, under the same metric."""

    dtype = complex

    def __init__(self, n: int) -> None:
        self.tangents = Hermitian(n, n)
        Space.__init__(self, f"HPDMatrices({n})", n * n, (n, n), LogSPDCheck(n))

    def feature_derivatives(self, vectors: Array, base: Array) -> Array:
        """The real parts on and above the diagonal, and the imaginary parts below it."""
        return real_entries(self.to_tangent_vector(vectors, base))


class _EuclideanSPDCheck(SPDCheck):
    """Positive definite matrices, of which a straight line can leave the cone."""

    refuse_logs = PointCheck.refuse_logs

    def result_warning(self, points: Array) -> str:
        count = np.count_nonzero(self.invalid_rows(points, 1)[0])
        if not count:
            return ""
        return (
            f"{count} reconstructed matrices are not positive definite, since straight lines leave "
            "the cone. Keep more axes, or use the log-Euclidean or the affine-invariant metric."
        )


class EuclideanSPD(Triangular):
    """Positive definite matrices under the flat metric of their entries."""

    def __init__(self, n: int) -> None:
        super().__init__(SymmetricMatrices, n)
        self.name, self.check = f"SPDMatrices({n})", _EuclideanSPDCheck(n)
        self.point_kind = "covariance"

    def origin(self) -> Array:
        return np.eye(self.shape[0])

    def project_to_manifold(self, point: Array) -> Array:
        return symmetrized(point)


class MatrixLog(Diffeomorphism):
    """The logarithm of positive definite matrices."""

    def forward(self, points: Array) -> Array:
        return in_pieces(lambda some: composed(*log_eigh(some)), points)

    def inverse(self, images: Array) -> Array:
        values, turns = np.linalg.eigh(images)
        return symmetrized(composed(np.exp(values), turns))

    def inverse_tangent(self, tangent_vecs: Array, image: Array) -> Array:
        values, turn = np.linalg.eigh(image)
        return turn @ (turn.T @ tangent_vecs @ turn * exp_differences(values)) @ turn.T

    def resolution(self, image: Array) -> float:
        return EPS * float(np.exp(min(np.ptp(np.linalg.eigvalsh(image)), np.log(1e8))))


class MatrixPower(Diffeomorphism):
    """A power of positive definite matrices."""

    def __init__(self, power: float) -> None:
        self.power = power

    def _raised(self, matrices: Array, power: float) -> Array:
        logs, turns = log_eigh(matrices)
        return symmetrized(composed(np.exp(power * logs), turns))

    def forward(self, points: Array) -> Array:
        return in_pieces(partial(self._raised, power=self.power), points)

    def inverse(self, images: Array) -> Array:
        return self._raised(images, 1 / self.power)

    def inverse_tangent(self, tangent_vecs: Array, image: Array) -> Array:
        (logs,), (turn,) = log_eigh(image[None])
        power, gaps = 1 / self.power, half_gaps(logs)
        # These are the divided differences of the inverse power, at the image's eigenvalues.
        rates = (
            np.sinh(power * gaps) / np.sinh(gaps) * np.exp((power - 1) * (logs + logs[:, None]) / 2)
        )
        return turn @ (turn.T @ tangent_vecs @ turn * rates) @ turn.T


def matrix_size(shape: tuple[int, ...]) -> int:
    """The side of the matrices in data of this shape, or if they hold none a guess for advice."""
    if len(shape) > 2:
        pairs = [first for first, second in pairwise(shape) if first == second]
        return pairs[-1] if pairs else shape[-1]
    root = math.isqrt(shape[1])
    if shape[0] == shape[1]:  # one matrix
        return shape[1]
    return root if root * root == shape[1] else math.isqrt(2 * shape[1]) + 1


def _log_euclidean(n: int) -> Space:
    image = Triangular(SymmetricMatrices, n)
    return pullback_of(
        f"SPDMatrices({n})", (n, n), LogSPDCheck(n), MatrixLog(), image, "covariance"
    )


def _has_standard_image(manifold: Any, metric: Any) -> bool:
    is_pullback = type(metric) is SPDLogEuclideanMetric
    return not is_pullback or type(metric.image_space.metric) is MatricesMetric


def _of_sample_dim(factory: Callable[[int], Space], sample_dim: int) -> Space:
    return factory(sample_dim)


_SPD_FACTORIES: dict[type, Callable[..., Space]] = {
    SPDAffineMetric: AffineSPD,
    SPDLogEuclideanMetric: _log_euclidean,
    SPDEuclideanMetric: EuclideanSPD,
    MatricesMetric: EuclideanSPD,
}
register("SPDMatrices", SPDMatrices, ("n",), _SPD_FACTORIES, serves=_has_standard_image)
register(
    "CenteredNormalDistributions",
    CenteredNormalDistributions,
    ("sample_dim",),
    {metric: partial(_of_sample_dim, factory) for metric, factory in _SPD_FACTORIES.items()},
    serves=_has_standard_image,
)


register("HPDMatrices", HPDMatrices, ("n",), {HPDAffineMetric: AffineHPD})
register_name(
    "spd", lambda shape, is_complex: (AffineHPD if is_complex else AffineSPD)(matrix_size(shape))
)
