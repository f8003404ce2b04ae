"""More columns than rows: the same problem in coordinates of the rows' span."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from ..._geometry.curvature import EPS, TINY
from ..._geometry.matrices import Array, Matrix, is_sparse, scatter
from .spectrum import orthonormalized

Span = tuple[Array, Callable[[Array], Array]]  # the coordinates, and the isometry back


def span_of(rows: Matrix) -> Span:
    """For rows of any rank."""
    return _sparse_span(rows) if is_sparse(rows) else _span_by_qr(rows)


def _sparse_span(rows: Matrix) -> Span:
    """By the Gram matrix, which resolves spreads down to about 1e-7 of the largest."""
    values, vectors = np.linalg.eigh(scatter(rows.transposed()))
    kept = values >= len(values) * EPS * values[-1]
    roots, vectors = np.sqrt(np.maximum(values[kept], TINY)), vectors[:, kept]

    def lift(axes: Array) -> Array:
        lifted = (axes / roots) @ vectors.T @ rows
        return orthonormalized(lifted, lifted[:0])

    return np.ascontiguousarray(vectors * roots), lift


def _span_by_qr(rows: Array) -> Span:
    reflectors, blocks, _ = lapack.dgeqrt(min(32, len(rows)), rows.T)

    def lift(vectors: Array) -> Array:
        padded = np.zeros((rows.shape[1], len(vectors)), order="F")
        padded[: len(rows)] = vectors.T
        return lapack.dgemqrt(reflectors, blocks, padded)[0].T

    return np.triu(reflectors[: len(rows)]).T.copy(), lift


def span_by_gram(rows: Array) -> Span | None:
    """Faster, for rows of about unit length; None if its squared condition would cost digits."""
    gram = rows @ rows.T
    factor, failed = lapack.dpotrf(gram, lower=True)
    norm = np.abs(gram).sum(axis=0).max()
    # The second factor estimates the least eigenvalue from below.
    if failed or norm * lapack.dpocon(factor, norm, uplo="L")[0] < 1e-6:
        return None

    def lift(vectors: Array) -> Array:
        return lapack.dtrtrs(factor, vectors.T, lower=True, trans=1)[0].T @ rows

    return np.ascontiguousarray(factor), lift
