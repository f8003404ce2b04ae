"""Minka's number of axes (*Automatic choice of dimensionality for PCA*, NIPS 2000)."""

import numpy as np
from scipy.special import gammaln

from .._geometry.matrices import Array

_TIED = 1e-9  # a relative gap between variances that may be rounding


def most_likely_count(variances: Array, floor: float, n_samples: float) -> int:
    """The rank with the highest evidence under probabilistic PCA, given falling variances."""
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
