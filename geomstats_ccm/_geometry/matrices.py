"""Linear algebra on rows, which are a numpy array or ``SparseRows``."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh, lapack

from .sparse_rows import CANCELLED, SparseRows

Array = NDArray[Any]
Matrix = Any  # an Array of two dimensions, or SparseRows
CACHE_ENTRIES = 2**15  # of an array that stays in the cache, with its temporaries
_TIED_ENTRIES = 1e-7  # relative: above the error of an axis, and below any real difference
_LONG_ROW = 24  # entries, beyond which it pays to call a loop for each contiguous row


def is_sparse(rows: Any) -> bool:
    return isinstance(rows, SparseRows)


def dense(rows: Matrix) -> Array:
    return rows.dense() if is_sparse(rows) else rows


def stacked(parts: list[Matrix]) -> Matrix:
    return SparseRows.stacked(parts) if is_sparse(parts[0]) else np.concatenate(parts)


def squared_norms(rows: Matrix) -> Array:
    if is_sparse(rows):
        return rows.squared_norms()
    if rows.shape[1] > _LONG_ROW and rows.strides[1] == rows.itemsize:
        return np.vecdot(rows, rows)
    return np.einsum("ij,ij->i", rows, rows)


def normalized(rows: Array) -> Array:
    return rows / np.sqrt(squared_norms(rows))[:, None]


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The different rows, and for each row the number of its own among them."""
    as_bytes = np.ascontiguousarray(rows).view(f"V{rows.shape[1] * rows.itemsize}")[:, 0]
    _, first, numbers = np.unique(as_bytes, return_index=True, return_inverse=True)
    return rows[first], numbers


def column_units(columns: Array, origin: Any) -> Array:
    """How far each column gets from its origin; infinity, if that is only rounding."""
    ranges = np.abs(columns - origin).max(axis=0)
    return np.where(ranges > 8 * np.finfo(float).eps * np.abs(columns).max(axis=0), ranges, np.inf)


def scaled(rows: Matrix, factors: Array) -> Matrix:
    return (
        rows.scaled(factors)
        if is_sparse(rows)
        else rows * factors.astype(rows.dtype, copy=False)[:, None]
    )


def _one_by_one(rows: Array, few: Array) -> bool:
    """Whether to multiply by each vector in turn, for which BLAS does not copy the rows."""
    return few.ndim == 2 and len(few) <= 4 and rows.shape[1] > _LONG_ROW and rows.flags.c_contiguous


def _piece(rows: Array, few: Array) -> int:
    """The number of rows to multiply at a time, or 0 for all.

    BLAS copies its operands into a layout of its own, which for a few axes costs more than the
    product. Below about a million multiplications it does not.
    """
    most = 48 if rows.itemsize == 4 else 8
    if few.ndim == 1 or not 1 < len(few) <= most or rows.shape[1] < 32:
        return 0
    size = 900_000 // (len(few) * rows.shape[1])
    return size if 32 <= size < len(rows) and rows.flags.c_contiguous else 0


def along(axes: Array, rows: Matrix) -> Array:
    """The parts of the rows along one axis or several: ``axes @ rows.T``."""
    if is_sparse(rows):
        return np.ascontiguousarray((rows @ axes.T).T)
    if _one_by_one(rows, axes):
        return (rows @ axes[:, :, None])[:, :, 0]
    size = _piece(rows, axes)
    if not size:
        return np.dot(axes, rows.T)
    end, columns = len(rows) // size * size, np.ascontiguousarray(axes.T)
    out = np.empty((len(axes), len(rows)), np.result_type(axes, rows))
    out[:, :end] = (rows[:end].reshape(-1, size, len(columns)) @ columns).reshape(end, -1).T
    out[:, end:] = (rows[end:] @ columns).T
    return out


def combined(weights: Array, rows: Matrix) -> Array:
    """The weighted sums of the rows: ``weights @ rows``."""
    if is_sparse(rows):
        return weights @ rows
    if _one_by_one(rows, weights):
        return (weights[:, None] @ rows)[:, 0]
    size = 0 if rows.itemsize == 8 else _piece(rows, weights)
    if not size:
        return np.dot(weights, rows)
    end = len(rows) // size * size
    pieces = weights[:, :end].reshape(len(weights), -1, size).swapaxes(0, 1)
    total = (pieces @ rows[:end].reshape(-1, size, rows.shape[1])).sum(axis=0)
    return total + weights[:, end:] @ rows[end:]


def scatter(rows: Matrix) -> Array:
    return rows.scatter() if is_sparse(rows) else rows.T @ rows


def minus_product(rows: Matrix, left: Array, right: Array) -> Matrix:
    """The rows less ``left @ right``, in one new array that is laid out as they are."""
    if is_sparse(rows):
        return rows.minus(left, right)
    if abs(rows.strides[0]) < abs(rows.strides[1]):
        out = (right.T * left.T if len(right) == 1 else right.T @ left.T).T
    elif len(right) == 1 and right.shape[1] > _LONG_ROW:  # twice as fast as BLAS's product
        out = np.einsum("i,j->ij", left[:, 0], right[0])
    else:
        out = np.dot(left, right)
    return np.subtract(rows, out, out=out)


def minus_outer(rows: Matrix, amounts: Array, vector: Array) -> Matrix:
    return minus_product(rows, amounts[:, None], vector[None])


def first_and_others(rows: Matrix) -> tuple[Array, Matrix]:
    return rows.first_and_others() if is_sparse(rows) else (rows[:, 0], rows[:, 1:])


def with_first_column(first: Array, others: Array) -> Array:
    return np.concatenate([first[:, None], others], axis=1)


def residual_squares(rows: Matrix, squares: Array, parts: Array, axes: Array) -> Array:
    """The squared norms of what orthonormal axes leave of rows, given their ``parts`` on them."""
    if len(axes) == rows.shape[1]:
        return np.zeros_like(squares)
    left = squares - squared_norms(parts.T)
    # Near the axes' span that difference cancels, so there the residual vector is formed.
    close = (left < CANCELLED * squares).nonzero()[0]
    if 2 * len(close) > len(left):
        return squared_norms(minus_product(rows, parts.T, axes))
    if len(close):
        left[close] = squared_norms(minus_product(rows[close], parts[:, close].T, axes))
    return left


def running_sums(first: Array, terms: Array) -> Array:
    """The array of ``first``, then its sum with the first 1, 2, ... rows of ``terms``."""
    if not len(terms):
        return first.astype(terms.dtype, copy=False)[None]
    sums = np.empty((len(terms) + 1, len(first)), terms.dtype)
    sums[0] = first
    for k, term in enumerate(terms):  # numpy's cumsum is several times slower across rows
        np.add(sums[k], term, out=sums[k + 1])
    return sums


def orthonormalized(vectors: Array, fixed: Array) -> Array:
    """The rows after Gram-Schmidt, in order, within the complement of those of ``fixed``."""
    if len(fixed):
        for _ in range(2):
            vectors = vectors - (vectors @ fixed.T) @ fixed
    if len(vectors) == 1:
        return vectors / np.sqrt(vectors[0] @ vectors[0])
    factors, scales, *_ = lapack.dgeqrf(vectors.T)  # numpy's qr is several times slower when small
    signs = np.copysign(1.0, factors.diagonal())
    return lapack.dorgqr(factors, scales)[0].T * signs[:, None]


def complement(vectors: Array) -> Array:
    """Orthonormal rows that span what independent rows leave."""
    count, dim = vectors.shape
    square = np.zeros((dim, dim), order="F")
    square[:, :count], scales, *_ = lapack.dgeqrf(vectors.T)
    return lapack.dorgqr(square, scales, lwork=32 * dim)[0].T[count:]


def completed(axes: Array, count: int) -> Array:
    """Extend orthonormal rows to ``count`` with directions that the data do not choose."""
    while len(axes) < count:
        least_used = np.einsum("ij,ij->j", axes, axes).argmin()
        axes = np.vstack([axes, orthonormalized(np.eye(1, axes.shape[1], least_used), axes)])
    return axes


def leading_signs(arrays: Array) -> Array:
    """The sign of each array's largest entry; of the first, where several tie but for rounding.

    Real and imaginary parts count as entries of their own.
    """
    flat = np.ascontiguousarray(arrays).reshape(len(arrays), -1).view(float)
    sizes = np.abs(flat)
    first = np.argmax(sizes >= (1 - _TIED_ENTRIES) * sizes.max(axis=1, keepdims=True), axis=1)
    return np.copysign(1.0, flat[np.arange(len(flat)), first])


def not_finite(points: Array) -> Array:
    """Which rows hold NaN or infinity."""
    flat = points if points.ndim == 2 else points.reshape(len(points), -1)
    return ~np.isfinite(flat @ np.full(flat.shape[1], 1 / flat.shape[1]))


def in_pieces(function: Callable[..., Any], *arrays: Array) -> Any:
    """Apply a function of rows to as many at a time as keep its temporaries in the cache.

    The function returns an array of rows, or a tuple of such arrays.
    """
    n_rows = len(arrays[0])
    size = max(CACHE_ENTRIES * n_rows // max(arrays[0].size, 1), 1)
    if n_rows <= size:
        return function(*arrays)
    wholes: list[Array] = []
    for start in range(0, n_rows, size):
        found = function(*(each[start : start + size] for each in arrays))
        parts = found if isinstance(found, tuple) else (found,)
        if not wholes:
            wholes = [np.empty((n_rows, *part.shape[1:]), part.dtype) for part in parts]
        for whole, part in zip(wholes, parts, strict=True):
            whole[start : start + size] = part
    return tuple(wholes) if isinstance(found, tuple) else wholes[0]


def top_eigenvectors(matrix: Array, count: int) -> tuple[Array, Array]:
    """At least the top ``count`` eigenvalues of a symmetric matrix, and their vectors as rows."""
    dim = len(matrix)
    if 3 * count <= dim:  # up to a third, it pays to find only those
        values, vectors = eigh(matrix, subset_by_index=(dim - count, dim - 1), check_finite=False)
        if len(values) < count:  # LAPACK can drop members of a cluster of equal eigenvalues
            return top_eigenvectors(matrix, dim)
    else:
        values, vectors = np.linalg.eigh(matrix)
    return values[::-1], np.ascontiguousarray(vectors.T[::-1])
