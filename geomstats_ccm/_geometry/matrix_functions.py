"""Logarithms and exponentials of stacks of symmetric or Hermitian matrices."""

import math
from typing import Any

import numpy as np
from scipy.linalg import qr, svd

from .curvature import TINY
from .matrices import Array, not_finite

# ``eigh`` finds eigenvalues to within a rounding of the largest. Below this share of it they have
# lost over seven digits, and the matrix is decomposed again, more slowly.
_ILL_CONDITIONED = 1e-7
# The coefficients of exp, four to a row, and the norm up to which they leave only rounding.
_TAYLOR = np.reshape([1 / math.factorial(k) for k in range(16)], (4, 4))
_TAYLOR_RADIUS = 0.7


def adjoint(matrices: Array) -> Array:
    return matrices.mT.conj() if np.iscomplexobj(matrices) else matrices.mT


def symmetrized(matrices: Array) -> Array:
    return (matrices + adjoint(matrices)) / 2


def real_entries(matrices: Array) -> Array:
    """The real parts on and above the diagonal, and the imaginary parts below it."""
    return np.triu(matrices.real) + np.tril(matrices.imag, -1)


def composed(values: Array, vectors: Array) -> Array:
    """The matrices with these eigenvalues, and these eigenvectors as columns."""
    return (vectors * values[..., None, :]) @ adjoint(vectors)


def half_gaps(values: Array) -> Array:
    """The matrix of ``|a - b| / 2`` over pairs of eigenvalues, kept above 0."""
    return np.abs(values[..., :, None] - values[..., None, :]) / 2 + 1e-30


def sinhc(x: Array) -> Array:
    return np.sinh(x) / x


def exp_differences(values: Array) -> Array:
    """The divided differences of exp, by which its derivative scales entries in the eigenbasis."""
    return sinhc(half_gaps(values)) * np.exp((values + values[:, None]) / 2)


def log_eigh(matrices: Array, whitener: Array | None = None) -> tuple[Array, Array]:
    """The rising logs of the eigenvalues of ``W X Wᴴ``, and its eigenvectors, for positive ``X``.

    Small eigenvalues keep their digits if they are small by the units of some variables.
    """
    matrices = symmetrized(matrices)
    whitened = matrices if whitener is None else whitener @ matrices @ adjoint(whitener)
    values, vectors = np.linalg.eigh(whitened)
    logs = np.log(np.maximum(values, TINY))
    whiteners = np.eye(matrices.shape[-1]) if whitener is None else whitener
    whiteners = np.broadcast_to(whiteners, matrices.shape)
    for index in map(tuple, np.argwhere(values[..., 0] < _ILL_CONDITIONED * values[..., -1])):
        logs[index], vectors[index] = _graded_log_eigh(matrices[index], whiteners[index])
    return logs, vectors


def _graded_log_eigh(matrix: Array, whitener: Array) -> tuple[Array, Array]:
    """``log_eigh`` of one matrix, from the SVD of its Cholesky factor; NaN if there is none.

    With the variables in falling order of size, that factor is well conditioned but for the scale
    of its columns. A pivoted QR before the SVD then keeps the small singular values (Drmač, ACM
    Transactions on Mathematical Software 44, 2017).
    """
    order = np.argsort(-matrix.diagonal().real * np.vecdot(whitener.T, whitener.T).real)
    try:
        factor = whitener[:, order] @ np.linalg.cholesky(matrix[np.ix_(order, order)])
    except np.linalg.LinAlgError:
        return np.full(len(matrix), np.nan), np.eye(len(matrix))
    rows = np.argsort(-np.abs(factor).max(axis=1))
    orthogonal, triangle, _ = qr(factor[rows], pivoting=True, check_finite=False)
    left, values, _ = svd(triangle, lapack_driver="gesvd", check_finite=False)
    return 2 * np.log(values[::-1] + TINY), (orthogonal @ left)[np.argsort(rows), ::-1]


def log_eigh_of_square(factors: Array, with_vectors: bool) -> tuple[Array, Any]:
    """The logs of the eigenvalues of ``F Fᴴ``, and if asked for its eigenvectors.

    Where squaring would lose the small ones, they come from the singular values of ``F``. Where it
    overflows, they are NaN.
    """
    squares = factors @ adjoint(factors)
    lost = not_finite(squares)
    squares[lost] = np.eye(squares.shape[1])
    values, vectors = (
        np.linalg.eigh(squares) if with_vectors else (np.linalg.eigvalsh(squares), None)
    )
    ill = values[:, 0] < _ILL_CONDITIONED * values[:, -1]
    if ill.any():
        left, roots, _ = np.linalg.svd(factors[ill])
        values[ill] = roots**2
        if vectors is not None:
            vectors[ill] = left
    values[lost] = np.nan
    return np.log(values + TINY), vectors


def matrix_exp(matrices: Array) -> Array:
    """The exponentials, by Taylor's series with scaling and squaring: far faster than ``eigh``."""
    flat = matrices.reshape(len(matrices), -1)
    norm = np.sqrt(np.vecdot(flat, flat).real.max())
    n_squarings = max(math.frexp(norm / _TAYLOR_RADIUS)[1], 0)
    powers = np.empty((4, *matrices.shape), matrices.dtype)
    powers[0] = np.eye(matrices.shape[1])
    powers[1] = matrices / 2**n_squarings
    for k in (2, 3):
        np.matmul(powers[k - 1], powers[1], out=powers[k])
    fourth = powers[2] @ powers[2]
    *lower, result = np.tensordot(_TAYLOR, powers, 1)
    for cubic in reversed(lower):
        result = result @ fourth + cubic
    for _ in range(n_squarings):
        result = result @ result
    return result


def unit_diagonal(matrices: Array) -> tuple[Array, Array]:
    """The matrices with each variable divided by its deviation, and those; a 0 counts as 1."""
    deviations = np.sqrt(np.abs(matrices.diagonal(axis1=-2, axis2=-1)))
    deviations = np.where(deviations > 0, deviations, 1)
    return matrices / deviations[..., :, None] / deviations[..., None, :], deviations


def inverse_cholesky(matrices: Array) -> Array:
    """The inverses of the Cholesky factors, as precise in any units of the variables."""
    correlations, deviations = unit_diagonal(matrices)
    return np.linalg.inv(np.linalg.cholesky(correlations)) / deviations[..., None, :]
