"""PCA of the logs: Fletcher's linearized PGA, and the exact search's first guess."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._geometry.curvature import Array, Curvature, product
from .rows import Block, Rows

# A scatter matrix squares the condition number. Its eigenvectors are trusted down to this
# fraction of the top eigenvalue; those below come from a new scatter of what is left.
_TRUSTED = 1e-6


class Axes(NamedTuple):
    """Some consecutive axes, as the solvers yield them."""

    vectors: Array
    n_iter: int = 0
    converged: bool = True


class Spectrum(NamedTuple):
    values: Array  # falling
    vectors: Array  # as rows

    def n_trusted(self, floor: float) -> int:
        """How many eigenvalues stand clear of rounding, and of ``floor``, the data's noise."""
        return int(np.count_nonzero(self.values > max(floor**2, _TRUSTED * self.values[0])))


def spectrum_of(scatter: Array) -> Spectrum:
    values, vectors = np.linalg.eigh(scatter)
    return Spectrum(values[::-1], np.ascontiguousarray(vectors.T[::-1]))


def log_scatter(curvature: Curvature, block: Block, without: Array | None = None) -> Array:
    """A block's share of the second moments of the logs, less their parts along ``without``."""
    logs = curvature.log(block.cosines(curvature), block.u, block.squares, block.weights)
    if without is not None:
        logs -= product(logs @ without.T, without, like=logs)
    return logs.T @ logs


def log_spectrum(rows: Rows, without: Array | None = None) -> Spectrum:
    """One pass: the principal axes of the rows' logs."""
    curvature = rows.curvature
    return spectrum_of(*rows.sum(lambda block: (log_scatter(curvature, block, without),)))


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


def completed(axes: Array, count: int) -> Array:
    """Extend orthonormal rows to ``count`` with directions that the data do not choose."""
    while len(axes) < count:
        least_used = np.einsum("ij,ij->j", axes, axes).argmin()
        axes = np.vstack([axes, orthonormalized(np.eye(1, axes.shape[1], least_used), axes)])
    return axes


def linear_axes(rows: Rows, spectrum: Spectrum, count: int, floor: float) -> Iterator[Axes]:
    """Up to ``count`` principal axes of the logs; fewer if the data span fewer."""
    found = np.empty((0, rows.dim))
    while n_new := min(spectrum.n_trusted(floor), count - len(found)):
        vectors = orthonormalized(spectrum.vectors[:n_new], found)
        yield Axes(vectors)
        found = np.vstack([found, vectors])
        if len(found) < count:
            spectrum = log_spectrum(rows, without=found)
