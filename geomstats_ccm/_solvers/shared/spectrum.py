"""The top eigenvectors of a scatter of the rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import eigh, lapack

from ..._geometry.curvature import EPS, Curvature
from ..._geometry.matrices import (
    Array,
    Matrix,
    along,
    combined,
    minus_product,
    scatter,
    squared_norms,
)
from ..._geometry.rows import Block, Rows

N_NEIGHBOURS = 32  # eigenvectors after those wanted: an axis's slow directions lie among them
# Relative residuals of eigenvectors that are the result, and of those that are only starts.
FINAL_RESIDUAL, START_RESIDUAL = 1e-11, 1e-2
# A scatter matrix squares the condition number. Its eigenvectors are trusted down to this fraction
# of the top eigenvalue; those below come from a new scatter of what is left.
_TRUSTED = 1e-6
# Up to these shares of the eigenvectors it pays to find only those: by LAPACK, and by Krylov.
_PARTIAL_SHARE, _KRYLOV_SHARE = 1 / 3, 1 / 8
_LARGEST_SPARSE_SCATTER = 1500  # sparse rows with more columns get a Krylov iteration instead
# Its vectors beyond those wanted, so that a tie at the last does not stall it; its blocks before
# a restart; and its passes for each of max_iter.
_KRYLOV_SPARE, _KRYLOV_DEPTH, _KRYLOV_PASSES = 6, 4, 5


@dataclass(frozen=True)
class Spectrum:
    values: Array  # falling; the top ones, or all
    vectors: Array  # as rows
    total: float  # of all eigenvalues
    converged: bool = True
    n_spare: int = 0  # the last vectors, which are only rough

    def n_trusted(self, floor: float) -> int:
        """How many eigenvalues stand clear of rounding, and of ``floor``, the data's noise."""
        least = max(floor**2, _TRUSTED * self.values[0])
        return min(int(np.count_nonzero(self.values > least)), len(self.values) - self.n_spare)

    def rest(self) -> float:
        """The mean of the eigenvalues that are not listed."""
        n_others = self.vectors.shape[1] - len(self.values)
        return max(self.total - self.values.sum(), 0) / n_others if n_others else 0.0

    def without(self, axes: Array) -> "Spectrum":
        """The spectrum among directions normal to axes that lie near the top eigenvectors."""
        size = min(len(axes) + N_NEIGHBOURS, len(self.values))
        if len(axes) == 0 or size <= len(axes):
            return self
        overlaps = self.vectors[:size] @ axes.T
        free = complement(overlaps.T)
        values, turn, _ = lapack.dsyevd((free * self.values[:size]) @ free.T)
        turned = (turn.T @ free)[::-1] @ self.vectors[:size]
        vectors = np.concatenate([turned, self.vectors[size:]])
        total = self.total - self.values[:size].sum() + values.sum()
        return Spectrum(np.concatenate([values[::-1], self.values[size:]]), vectors, total)


def orthonormalized(vectors: Array, fixed: Array) -> Array:
    """Gram-Schmidt of the rows, in order, within the complement of the rows of ``fixed``."""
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


def logs_of(curvature: Curvature, without: Array | None = None) -> Callable[[Block], Matrix]:
    """A block's logs, less their parts along ``without``, times the roots of their weights."""

    def logs(block: Block) -> Matrix:
        vectors = curvature.log(block.cosines(curvature), block.u, block.squares, block.weights)
        if without is None:
            return vectors
        return minus_product(vectors, along(without, vectors).T, without)

    return logs


def needs_matrix(sparse: bool, dim: int, count: int) -> bool:
    """Whether ``count`` eigenvectors of rows come from a matrix of columns by columns."""
    return not sparse or dim <= _LARGEST_SPARSE_SCATTER or count > _KRYLOV_SHARE * dim


class Scatter:
    """The sum of ``outer(x, x)`` over the rows ``x`` of ``vectors(block)``."""

    def __init__(self, rows: Rows, vectors: Callable[[Block], Matrix], count: int) -> None:
        self.rows, self.vectors, self.count = rows, vectors, count
        self.formed = needs_matrix(rows.sparse, rows.dim, count)

    def share(self) -> Callable[[Block], Any]:
        """What a pass must add up: the matrix, or else its trace. It holds no rows."""
        vectors, formed = self.vectors, self.formed
        return lambda b: scatter(vectors(b)) if formed else squared_norms(vectors(b)).sum()

    def spectrum(self, residual: float, total: Any = None, max_iter: int = 200) -> Spectrum:
        """At least the top ``count``, from the sum of the shares if a pass has found it."""
        if total is None:
            share = self.share()
            (total,) = self.rows.sum(lambda block: (share(block),))
        if not self.formed:
            return self._by_krylov(total, residual, _KRYLOV_PASSES * max_iter)
        return spectrum_of(total.astype(float, copy=False), self.count + N_NEIGHBOURS)

    def _times(self, basis: Array) -> Array:
        vectors = self.vectors

        def kernel(block: Block) -> tuple[Array]:
            some = vectors(block)
            return (combined(along(basis, some), some),)

        return self.rows.sum(kernel)[0]

    def _by_krylov(self, total: float, residual: float, n_passes: int) -> Spectrum:
        """Block Lanczos with thick restarts: each pass over the rows serves all vectors."""
        size = self.count + _KRYLOV_SPARE
        # Starts converge in a few passes, so they do with less memory.
        depth = _KRYLOV_DEPTH - (residual == START_RESIDUAL)
        room, n = np.empty((2, depth * size, self.rows.dim)), 0
        new = self._times(np.random.default_rng(0).normal(size=(size, self.rows.dim)))
        for _ in range(n_passes):
            new = orthonormalized(new, room[0, :n])
            if np.abs(new @ room[0, :n].T).max(initial=0) > 100 * EPS:  # they were nearly dependent
                new = orthonormalized(new, room[0, :n])
            basis, images = room[:, : n + len(new)]
            basis[n:], images[n:], n = new, self._times(new), len(basis)
            inner = spectrum_of(basis @ images.T, n)
            turn, values = inner.vectors[:size], inner.values[:size]
            new = turn @ images
            new -= (values[:, None] * turn) @ basis
            allowed = np.maximum(residual * values, 1000 * EPS * values[0])
            unsettled = np.sqrt(squared_norms(new)) > allowed
            if not unsettled[: self.count].any():
                break
            new = new[unsettled]
            if n + len(new) > room.shape[1]:
                n = room.shape[1] // 2
                for each in (basis, images):
                    each[:n] = inner.vectors[:n] @ each
                turn = np.eye(size, n)
        converged = not unsettled[: self.count].any()
        return Spectrum(values, turn @ room[0, :n], total, converged, _KRYLOV_SPARE)


def spectrum_of(matrix: Array, count: int) -> Spectrum:
    """At least the top ``count`` eigenvectors of a symmetric matrix."""
    dim = len(matrix)
    if count <= _PARTIAL_SHARE * dim:
        values, vectors = eigh(matrix, subset_by_index=(dim - count, dim - 1), check_finite=False)
        if len(values) < count:  # LAPACK can drop members of a cluster of equal eigenvalues
            return spectrum_of(matrix, dim)
    else:
        values, vectors = np.linalg.eigh(matrix)
    return Spectrum(values[::-1], np.ascontiguousarray(vectors.T[::-1]), float(np.trace(matrix)))
