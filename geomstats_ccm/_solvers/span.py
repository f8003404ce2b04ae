"""More columns than rows: the same problem in coordinates of the rows' span."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from .._geometry.curvature import Array
from .linear import orthonormalized
from .rows import SmallRows


def in_span(rows: SmallRows) -> tuple[SmallRows, Callable[[Array], Array]]:
    """The rows in at most one column each, and the map of axes back to the full space."""
    block = rows.block
    coordinates, lift = _by_gram(block.u) or _by_qr(block.u)
    return SmallRows(rows.curvature, block._replace(u=coordinates)), lift


def _by_gram(u: Array) -> tuple[Array, Callable[[Array], Array]] | None:
    """Through the Gram matrix, unless its squared condition number would cost digits."""
    gram = u @ u.T
    factor, pivots, rank, _ = lapack.dpstrf(gram, tol=1e-4 * gram.diagonal().max(), lower=True)
    if rank < max(len(u) - 1, 1):
        return None
    factor, pivots = np.tril(factor[:, :rank]), pivots - 1

    def lift(axes: Array) -> Array:
        blend = np.zeros((len(axes), len(u)))
        blend[:, pivots[:rank]] = lapack.dtrtrs(factor[:rank], axes.T, lower=True, trans=1)[0].T
        return blend @ u

    # Rows about their mean span one direction less than their number. Check that it is that.
    if rank < len(u) and np.abs(lift(factor[-1:]) - u[pivots[-1]]).max() > 1e-12 * factor[0, 0]:
        return None
    nothing = np.empty((0, u.shape[1]))
    return factor[np.argsort(pivots)], lambda axes: orthonormalized(lift(axes), nothing)


def _by_qr(u: Array) -> tuple[Array, Callable[[Array], Array]]:
    reflectors, blocks, _ = lapack.dgeqrt(min(32, len(u)), u.T)

    def lift(axes: Array) -> Array:
        padded = np.zeros((u.shape[1], len(axes)), order="F")
        padded[: len(u)] = axes.T
        return lapack.dgemqrt(reflectors, blocks, padded)[0].T

    return np.triu(reflectors[: len(u)]).T.copy(), lift
