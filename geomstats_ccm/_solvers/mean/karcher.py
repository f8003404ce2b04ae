"""The Fréchet mean by logs that are given in no orthonormal frame, and may be noisy."""

from collections.abc import Callable

import numpy as np

from ..._geometry.curvature import EPS, TINY
from ..._geometry.matrices import Array
from .frechet import LEAST_NOISE, N_STALLED, Mean


def karcher_mean(
    evaluate: Callable[[Array], tuple[float, Array, float]],
    move: Callable[[Array, Array], Array],
    point: Array,
    noise: float,
    max_iter: int,
) -> Mean:
    """Steps along the mean log, with Barzilai and Borwein's lengths, until it shrinks no more.

    ``evaluate`` gives the variance, the mean log and its norm. ``noise`` is a log's relative error.
    """
    (variance, pull, norm), stride, n_stalled = evaluate(point), 1.0, 0
    best, least = point, norm
    for n_iter in range(max_iter + 1):
        spread = abs(variance) ** 0.5
        stalled = n_stalled >= N_STALLED and least <= max(10 * noise, LEAST_NOISE) * spread
        converged = stalled or least <= max(16 * EPS, noise / 100) * spread
        if converged or n_iter == max_iter:
            break
        trial = move(point, stride * pull)
        new = evaluate(trial) if np.isfinite(trial).all() else (np.inf, pull, norm)
        n_stalled = 0 if new[2] < 0.9 * least else n_stalled + 1
        if new[0] > variance * (1 + 1e-12) and not new[2] < norm:
            stride /= 4
            continue
        shrunk = np.vdot(pull, pull - new[1]) / (np.vdot(pull, pull) + TINY)
        point, (variance, pull, norm), stride = trial, new, min(stride / max(shrunk, 0.25), 4.0)
        if norm < least:
            best, least = point, norm
    identical = spread <= 100 * EPS * np.abs(point).max()
    return Mean(best, variance, n_iter, bool(converged or identical), proved=False)
