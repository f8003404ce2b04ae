"""Operations on rows, which are a numpy array or ``SparseRows``."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .sparse_rows import CANCELLED, SparseRows

Array = NDArray[Any]
Matrix = Any  # an Array of two dimensions, or SparseRows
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
    """How many rows to multiply at a time, or 0 for all.

    BLAS copies its operands into a layout of its own, which for a few axes costs more than the
    product. Below about a million multiplications it does not.
    """
    most = 48 if rows.itemsize == 4 else 8
    if few.ndim == 1 or not 1 < len(few) <= most or rows.shape[1] < 32:
        return 0
    size = 900_000 // (len(few) * rows.shape[1])
    return size if 32 <= size < len(rows) and rows.flags.c_contiguous else 0


def along(axes: Array, rows: Matrix) -> Array:
    """``axes @ rows.T``, for one axis or several."""
    if is_sparse(rows):
        return np.ascontiguousarray((rows @ axes.T).T)
    if _one_by_one(rows, axes):
        return (rows @ axes[:, :, None])[:, :, 0]
    if not (size := _piece(rows, axes)):
        return np.dot(axes, rows.T)
    end, columns = len(rows) // size * size, np.ascontiguousarray(axes.T)
    out = np.empty((len(axes), len(rows)), np.result_type(axes, rows))
    out[:, :end] = (rows[:end].reshape(-1, size, len(columns)) @ columns).reshape(end, -1).T
    out[:, end:] = (rows[end:] @ columns).T
    return out


def combined(weights: Array, rows: Matrix) -> Array:
    """``weights @ rows``."""
    if is_sparse(rows):
        return weights @ rows
    if _one_by_one(rows, weights):
        return (weights[:, None] @ rows)[:, 0]
    if rows.itemsize == 8 or not (size := _piece(rows, weights)):
        return np.dot(weights, rows)
    end = len(rows) // size * size
    pieces = weights[:, :end].reshape(len(weights), -1, size).swapaxes(0, 1)
    total = (pieces @ rows[:end].reshape(-1, size, rows.shape[1])).sum(axis=0)
    return total + weights[:, end:] @ rows[end:]


def scatter(rows: Matrix) -> Array:
    return rows.scatter() if is_sparse(rows) else rows.T @ rows


def minus_product(rows: Matrix, left: Array, right: Array) -> Matrix:
    """``rows - left @ right``, with one allocation, laid out in memory as the rows are."""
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
    """``first``, then its sum with the first 1, 2, ... rows of ``terms``."""
    if not len(terms):
        return first.astype(terms.dtype, copy=False)[None]
    sums = np.empty((len(terms) + 1, len(first)), terms.dtype)
    sums[0] = first
    for k, term in enumerate(terms):  # numpy's cumsum is several times slower across rows
        np.add(sums[k], term, out=sums[k + 1])
    return sums
