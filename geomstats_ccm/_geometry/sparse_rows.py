"""Sparse rows that stay sparse when they are centred and deflated."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

# A difference below this share of its terms has lost digits, and is redone on dense rows.
CANCELLED = 1e-3
_BATCH_ENTRIES = 2**18  # the most that is dense at a time


class SparseRows:
    """The rows ``matrix - left @ right``, for a CSR matrix and dense factors of low rank."""

    __array_ufunc__ = None  # so that ``array @ rows`` comes here
    ndim = 2

    def __init__(self, matrix: Any, left: Any = None, right: Any = None) -> None:
        self.matrix, self.shape, self.dtype = matrix, matrix.shape, matrix.dtype
        self.size = self.shape[0] * self.shape[1]
        self.left = np.empty((self.shape[0], 0), self.dtype) if left is None else left
        self.right = np.empty((0, self.shape[1]), self.dtype) if right is None else right

    @classmethod
    def stacked(cls, parts: list["SparseRows"]) -> "SparseRows":
        """The rows of all parts, which must have the same right factor."""
        matrix = sparse.vstack([part.matrix for part in parts], format="csr")
        return cls(matrix, np.vstack([part.left for part in parts]), parts[0].right)

    def as_arrays(self) -> tuple[Any, ...]:
        """The rows as plain arrays, for a pickle."""
        return self.matrix.data, self.matrix.indices, self.matrix.indptr, self.left, self.right

    @classmethod
    def from_arrays(
        cls, data: Any, indices: Any, indptr: Any, left: Any, right: Any
    ) -> "SparseRows":
        """The inverse of ``as_arrays``."""
        shape = len(left), right.shape[1]
        return cls(sparse.csr_array((data, indices, indptr), shape), left, right)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Any) -> "SparseRows":
        return SparseRows(self.matrix[rows], self.left[rows], self.right)

    def __matmul__(self, other: Any) -> Any:
        product = self.matrix @ other
        product -= self.left @ (self.right @ other)
        return product

    def __rmatmul__(self, other: Any) -> Any:
        out = (other @ self.left) @ self.right
        return np.subtract((self.matrix.T @ other.T).T, out, out=out)

    def astype(self, kind: Any, copy: bool = False) -> "SparseRows":
        parts = self.matrix.data, self.left, self.right
        values, left, right = (part.astype(kind, copy=copy) for part in parts)
        return SparseRows(self.with_values(values), left, right)

    def first_and_others(self) -> tuple[Any, "SparseRows"]:
        """The first column, and the others."""
        first = self.matrix[:, :1].toarray()[:, 0] - self.left @ self.right[:, 0]
        return first, SparseRows(self.matrix[:, 1:], self.left, self.right[:, 1:])

    def with_values(self, values: Any) -> Any:
        """The matrix with other stored entries."""
        return sparse.csr_array((values, self.matrix.indices, self.matrix.indptr), self.shape)

    def minus(self, left: Any, right: Any) -> "SparseRows":
        return SparseRows(self.matrix, np.hstack([self.left, left]), np.vstack([self.right, right]))

    def scaled(self, factors: Any) -> "SparseRows":
        factors = factors.astype(self.dtype, copy=False)
        values = self.matrix.data * np.repeat(factors, np.diff(self.matrix.indptr))
        return SparseRows(self.with_values(values), self.left * factors[:, None], self.right)

    def dense(self) -> Any:
        return self.matrix.toarray() - self.left @ self.right

    def _batches(self) -> Iterator[Any]:
        size = max(1, _BATCH_ENTRIES // self.shape[1])
        return (self[start : start + size].dense() for start in range(0, len(self), size))

    def squared_norms(self) -> Any:
        terms = self.with_values(self.matrix.data**2) @ np.ones(self.shape[1])
        if not len(self.right):
            return terms
        terms += np.vecdot(self.left @ (self.right @ self.right.T), self.left)
        squares = terms - 2 * np.vecdot(self.matrix @ self.right.T, self.left)
        close = np.flatnonzero(squares < CANCELLED * terms)
        if len(close):
            squares[close] = np.concatenate([np.vecdot(b, b) for b in self[close]._batches()])
        return squares

    def transposed(self) -> "SparseRows":
        return SparseRows(self.matrix.T.tocsr(), self.right.T, self.left.T)

    def scatter(self) -> Any:
        """``rows.T @ rows``."""
        total = (self.matrix.T @ self.matrix).toarray()
        terms = np.trace(total)
        half = (self.matrix.T @ self.left - self.right.T @ (self.left.T @ self.left) / 2).T
        total -= np.vstack([half, self.right]).T @ np.vstack([self.right, half])
        if np.trace(total) < CANCELLED * terms:
            return sum(batch.T @ batch for batch in self._batches())
        return total
