"""The PCA of the logs: the top eigenvectors of their scatter, within their span."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.special import gammaln

from .._data.rows import Block, Rows
from .._geometry.curvature import EPS, TINY
from .._geometry.matrices import (
    Array,
    Matrix,
    along,
    combined,
    complement,
    is_sparse,
    minus_product,
    orthonormalized,
    scatter,
    squared_norms,
    top_eigenvectors,
)

N_NEIGHBOURS = 32  # eigenvectors after those wanted: an axis's slow directions lie among them
FINAL_RESIDUAL = 1e-11  # relative, of eigenvectors that are the result
START_RESIDUAL = 1e-2  # and of those from which a solver only starts
# A scatter matrix squares the condition number. Its eigenvectors are trusted down to this fraction
# of the top eigenvalue; those below come from a new scatter of what is left.
_TRUSTED = 1e-6
_KRYLOV_SHARE = 1 / 8  # up to this share of the eigenvectors, a Krylov iteration pays
_LARGEST_SPARSE_SCATTER = 1500  # sparse rows with more columns get a Krylov iteration instead
_KRYLOV_SPARE = 6  # vectors beyond those wanted, so that a tie at the last does not stall it
_KRYLOV_DEPTH = 4  # blocks of vectors that it holds before a restart
_MAX_ITER = 200  # where no request sets it
_KRYLOV_PASSES = 5  # that it may take for each of max_iter


@dataclass(frozen=True)
class Spectrum:
    """The top eigenvalues and eigenvectors of a scatter."""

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


def logs_of(without: Array | None = None) -> Callable[[Block], Matrix]:
    """The function from a block to its weighted logs, less their parts along ``without``."""

    def logs(block: Block) -> Matrix:
        vectors = block.curvature.log(block.cosines(), block.u, block.squares, block.weights)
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
        """The function whose sum over the blocks is the matrix, or else its trace."""
        vectors, formed = self.vectors, self.formed
        return lambda b: scatter(vectors(b)) if formed else squared_norms(vectors(b)).sum()

    def spectrum(self, residual: float, total: Any = None, max_iter: int = _MAX_ITER) -> Spectrum:
        """At least the top ``count`` eigenvectors, from the sum of the shares if that is known."""
        if total is None:
            share = self.share()
            (total,) = self.rows.sum(lambda block: (share(block),))
        if not self.formed:
            return _by_krylov(
                self._times, self.count, self.rows.dim, total, residual, _KRYLOV_PASSES * max_iter
            )
        return _spectrum_of(total.astype(float, copy=False), self.count + N_NEIGHBOURS)

    def _times(self, basis: Array) -> Array:
        vectors = self.vectors

        def kernel(block: Block) -> tuple[Array]:
            some = vectors(block)
            return (combined(along(basis, some), some),)

        return self.rows.sum(kernel)[0]


def spectrum_of_rows(rows: Matrix, count: int, residual: float) -> Spectrum:
    """At least the top ``count`` eigenvectors of the scatter of rows in memory."""
    if needs_matrix(is_sparse(rows), rows.shape[1], count):
        return _spectrum_of(scatter(rows), count)

    def times(basis: Array) -> Array:
        return combined(along(basis, rows), rows)

    total, n_passes = squared_norms(rows).sum(), _KRYLOV_PASSES * _MAX_ITER
    return _by_krylov(times, count, rows.shape[1], total, residual, n_passes)


def _by_krylov(
    times: Callable[[Array], Array],
    count: int,
    dim: int,
    total: float,
    residual: float,
    n_passes: int,
) -> Spectrum:
    """The spectrum by block Lanczos with thick restarts. ``times`` is a pass for all vectors."""
    size = count + _KRYLOV_SPARE
    # Starts converge in a few passes, so they do with less memory.
    depth = _KRYLOV_DEPTH - (residual == START_RESIDUAL)
    held, n = np.empty((2, depth * size, dim)), 0
    new = times(np.random.default_rng(0).normal(size=(size, dim)))
    for _ in range(n_passes):
        new = orthonormalized(new, held[0, :n])
        if np.abs(new @ held[0, :n].T).max(initial=0) > 100 * EPS:  # they were nearly dependent
            new = orthonormalized(new, held[0, :n])
        basis, images = held[:, : n + len(new)]
        basis[n:], images[n:], n = new, times(new), len(basis)
        inner = _spectrum_of(basis @ images.T, n)
        turn, values = inner.vectors[:size], inner.values[:size]
        new = turn @ images
        new -= (values[:, None] * turn) @ basis
        allowed = np.maximum(residual * values, 1000 * EPS * values[0])
        unsettled = np.sqrt(squared_norms(new)) > allowed
        if not unsettled[:count].any():
            break
        new = new[unsettled]
        if n + len(new) > held.shape[1]:
            n = held.shape[1] // 2
            for each in (basis, images):
                each[:n] = inner.vectors[:n] @ each
            turn = np.eye(size, n)
    converged = not unsettled[:count].any()
    return Spectrum(values, turn @ held[0, :n], total, converged, _KRYLOV_SPARE)


def _spectrum_of(matrix: Array, count: int) -> Spectrum:
    return Spectrum(*top_eigenvectors(matrix, count), float(np.trace(matrix)))


Span = tuple[Array, Callable[[Array], Array]]  # the coordinates, and the isometry back


def span_of(rows: Matrix) -> Span:
    """The coordinates of wide rows of any rank in their span, and the way back."""
    return _sparse_span(rows) if is_sparse(rows) else _span_by_qr(rows)


def _sparse_span(rows: Matrix) -> Span:
    """The span by the Gram matrix, which resolves spreads down to 1e-7 of the largest."""
    values, vectors = np.linalg.eigh(scatter(rows.transposed()))
    kept = values >= len(values) * EPS * values[-1]
    roots, vectors = np.sqrt(np.maximum(values[kept], TINY)), vectors[:, kept]

    def lift(coordinates: Array) -> Array:
        return (coordinates / roots) @ vectors.T @ rows

    return np.ascontiguousarray(vectors * roots), lift


def _span_by_qr(rows: Array) -> Span:
    reflectors, blocks, _ = lapack.dgeqrt(min(32, len(rows)), rows.T)

    def lift(vectors: Array) -> Array:
        padded = np.zeros((rows.shape[1], len(vectors)), order="F")
        padded[: len(rows)] = vectors.T
        return lapack.dgemqrt(reflectors, blocks, padded)[0].T

    return np.triu(reflectors[: len(rows)]).T.copy(), lift


def span_by_gram(rows: Array) -> Span | None:
    """The span of rows of about unit length, faster; None if that would cost digits."""
    gram = rows @ rows.T
    factor, failed = lapack.dpotrf(gram, lower=True)
    norm = np.abs(gram).sum(axis=0).max()
    # The second factor estimates the least eigenvalue from below.
    if failed or norm * lapack.dpocon(factor, norm, uplo="L")[0] < 1e-6:
        return None

    def lift(vectors: Array) -> Array:
        return lapack.dtrtrs(factor, vectors.T, lower=True, trans=1)[0].T @ rows

    return np.ascontiguousarray(factor), lift


_TIED = 1e-9  # a relative gap between variances that may be rounding


def most_likely_count(variances: Array, floor: float, n_samples: float) -> int:
    """The rank with the highest evidence under probabilistic PCA, given falling variances.

    This is Minka's rule (*Automatic choice of dimensionality for PCA*, NIPS 2000).
    """
    rank = int(np.count_nonzero(variances > max(floor**2, 1e-14 * variances[0])))
    # Rows that lie in a subspace show its dimension, unless they are too few to span more.
    if rank <= 1 or rank < min(len(variances), n_samples - 1.5):
        return max(rank, 1)
    dim, counts = len(variances), np.arange(1, rank)
    values = np.maximum(variances / variances[0], 0)
    noise = np.cumsum(values[::-1])[::-1][counts] / (dim - counts)
    halves = (dim - counts + 1) / 2
    prior = np.cumsum(gammaln(halves) - halves * np.log(np.pi) - np.log(2))
    fit = -n_samples / 2 * (np.cumsum(np.log(values[: rank - 1])) + (dim - counts) * np.log(noise))
    n_angles = dim * counts - counts * (counts + 1) / 2
    volume = (n_angles + counts) / 2 * np.log(2 * np.pi) - counts / 2 * np.log(n_samples)
    return int(counts[np.argmax(prior + fit + volume - _curvatures(values, noise, n_samples) / 2)])


def _curvatures(values: Array, noise: Array, n_samples: float) -> Array:
    """For each count, the log-determinant of the posterior's Hessian in the axes' angles.

    The angle between two axes of equal variance is free, and adds nothing.
    """

    def logs(gaps: Array, factors: Array | float, size: Array | float) -> float:
        return float(np.log(np.where(gaps > _TIED * size, gaps * factors, 1)).sum())

    totals, gaps, inner = np.empty(len(noise)), 0.0, 0.0
    for k, (value, level) in enumerate(zip(values, noise, strict=False)):
        gaps += logs(value - values[k + 1 :], n_samples, value)
        inner += logs(1 / value - 1 / values[:k], 1, 1 / value)
        outer = logs(1 / level - 1 / values[: k + 1], 1, 1 / level)
        totals[k] = gaps + inner + (len(values) - k - 1) * outer
    return totals
