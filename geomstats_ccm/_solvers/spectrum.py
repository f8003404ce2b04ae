"""The top eigenvectors of a scatter of the rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import eigh, lapack

from .._geometry.curvature import EPS, Curvature
from .._geometry.matrices import (
    Array,
    Matrix,
    along,
    combined,
    minus_product,
    scatter,
    squared_norms,
)
from . import tuning
from .rows import Block, Rows, Settings, float32_pays


@dataclass(frozen=True)
class Spectrum:
    values: Array  # falling; the top ones, or all
    vectors: Array  # as rows
    total: float  # of all eigenvalues
    converged: bool = True
    n_spare: int = 0  # the last vectors, which are only rough

    def n_trusted(self, floor: float) -> int:
        """How many eigenvalues stand clear of rounding, and of ``floor``, the data's noise."""
        least = max(floor**2, tuning.TRUSTED * self.values[0])
        return min(int(np.count_nonzero(self.values > least)), len(self.values) - self.n_spare)

    def least_in_float32(self) -> float:
        """The least variance that rows in float32 resolve."""
        return max(tuning.FLAT * self.values[0], tuning.LEAST_FLOAT32)

    def is_level(self) -> bool:
        """Whether even the top direction explains little."""
        return bool(self.values[0] < tuning.MINOR_STAKE * self.total)

    def rest(self) -> float:
        """The mean of the eigenvalues that are not listed."""
        n_others = self.vectors.shape[1] - len(self.values)
        return max(self.total - self.values.sum(), 0) / n_others if n_others else 0.0

    def top(self, count: int) -> "Spectrum":
        return Spectrum(self.values[:count], self.vectors[:count], self.total)

    def in_span(self, axes: Array) -> Array:
        """Axes less their parts along directions in which the rows have no spread."""
        spanned = self.vectors[: np.count_nonzero(self.values > tuning.NULL * self.values[0])]
        return axes if len(spanned) == len(self.values) else axes @ spanned.T @ spanned

    def without(self, axes: Array) -> "Spectrum":
        """The spectrum among directions normal to axes that lie near the top eigenvectors."""
        size = min(len(axes) + tuning.N_NEIGHBOURS, len(self.values))
        if len(axes) == 0 or size <= len(axes):
            return self
        overlaps, n = self.vectors[:size] @ axes.T, len(axes)
        if np.abs(overlaps[n:]).max() < 100 * EPS:  # they span the top ones
            return Spectrum(self.values[n:], self.vectors[n:], self.total - self.values[:n].sum())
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
    if vectors.shape[1] > tuning.LONG_VECTORS:  # Cholesky is faster, and precise for mild angles
        gram = vectors @ vectors.T
        factor, failed = lapack.dpotrf(gram, lower=True)
        if not failed and (factor.diagonal() ** 2 > gram.diagonal() / 4).all():
            inverse = lapack.dtrtri(factor, lower=True)[0]
            if np.abs(inverse * np.sqrt(gram.diagonal())).sum(axis=1).max() < 8:
                return inverse @ vectors
    factors, scales, *_ = lapack.dgeqrf(vectors.T)  # numpy's qr is several times slower when small
    signs = np.copysign(1.0, factors.diagonal())
    return lapack.dorgqr(factors, scales)[0].T * signs[:, None]


def complement(vectors: Array) -> Array:
    """Orthonormal rows that span what independent rows leave."""
    count, dim = vectors.shape
    square = np.zeros((dim, dim), order="F")
    square[:, :count], scales, *_ = lapack.dgeqrf(vectors.T)
    return lapack.dorgqr(square, scales, lwork=32 * dim)[0].T[count:]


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
    return not sparse or dim <= tuning.LARGEST_SPARSE_SCATTER or count > tuning.PARTIAL_SHARE * dim


class Scatter:
    """The sum of ``outer(x, x)`` over the rows ``x`` of ``vectors(block)``.

    If its top eigenvectors are mere ``starts``, a dear one is first tried in float32.
    """

    def __init__(
        self, rows: Rows, vectors: Callable[[Block], Matrix], count: int, starts: bool = False
    ) -> None:
        self.given, self.vectors, self.count = rows, vectors, count
        self.formed = needs_matrix(rows.sparse, rows.dim, count)
        self.rows = rows.in_float32() if starts and float32_pays(rows) else rows

    def share(self) -> Callable[[Block], Any]:
        """What a pass must add up: the matrix, or else its trace. It holds no rows."""
        vectors, formed = self.vectors, self.formed
        return lambda b: scatter(vectors(b)) if formed else squared_norms(vectors(b)).sum()

    def spectrum(
        self, residual: float, total: Any = None, max_iter: int = Settings.max_iter
    ) -> Spectrum:
        """At least the top ``count``, from the sum of the shares if a pass has found it."""
        if total is None:
            share = self.share()
            (total,) = self.rows.sum(lambda block: (share(block),))
        if not self.formed:
            return self._by_krylov(total, residual, tuning.KRYLOV_PASSES * max_iter)
        size = self.count + tuning.N_NEIGHBOURS
        found = spectrum_of(total.astype(float, copy=False), size)
        if self.rows is self.given:
            return found
        if (n_resolved := int(np.count_nonzero(found.values >= found.least_in_float32()))) >= size:
            return found.top(n_resolved)
        return Scatter(self.given, self.vectors, self.count).spectrum(residual)

    def _times(self, basis: Array) -> Array:
        vectors = self.vectors

        def kernel(block: Block) -> tuple[Array]:
            some = vectors(block)
            return (combined(along(basis, some), some),)

        return self.rows.sum(kernel)[0]

    def _by_krylov(self, total: float, residual: float, n_passes: int) -> Spectrum:
        """Block Lanczos with thick restarts: each pass over the rows serves all vectors."""
        size = self.count + tuning.KRYLOV_SPARE
        basis = images = np.empty((0, self.rows.dim))
        new = self._times(np.random.default_rng(0).normal(size=(size, self.rows.dim)))
        for _ in range(n_passes):
            new = orthonormalized(new, basis)
            if np.abs(new @ basis.T).max(initial=0) > 100 * EPS:  # they were nearly dependent
                new = orthonormalized(new, basis)
            basis, images = np.vstack([basis, new]), np.vstack([images, self._times(new)])
            inner = spectrum_of(basis @ images.T, len(basis))
            turn, values = inner.vectors[:size], inner.values[:size]
            new = turn @ images - (values[:, None] * turn) @ basis
            allowed = np.maximum(residual * values, 1000 * EPS * values[0])
            unsettled = np.sqrt(squared_norms(new)) > allowed
            if not unsettled[: self.count].any():
                break
            new = new[unsettled]
            if len(basis) + len(new) > tuning.KRYLOV_DEPTH * size:
                basis, images = (inner.vectors[: 2 * size] @ each for each in (basis, images))
                turn = np.eye(size, 2 * size)
        converged = not unsettled[: self.count].any()
        return Spectrum(values, turn @ basis, total, converged, tuning.KRYLOV_SPARE)


def spectrum_of(matrix: Array, count: int) -> Spectrum:
    """At least the top ``count`` eigenvectors of a symmetric matrix."""
    dim = len(matrix)
    if dim >= tuning.PARTIAL_FROM and count <= tuning.PARTIAL_SHARE * dim:
        values, vectors = eigh(matrix, subset_by_index=(dim - count, dim - 1), check_finite=False)
        if len(values) < count:  # LAPACK can drop members of a cluster of equal eigenvalues
            return spectrum_of(matrix, dim)
    else:
        values, vectors = np.linalg.eigh(matrix)
    return Spectrum(values[::-1], np.ascontiguousarray(vectors.T[::-1]), float(np.trace(matrix)))
