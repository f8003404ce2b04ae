"""The Fréchet mean by Newton's method, where the squared distance is convex and has a Hessian.

Nearly all the cost is in the logs, so it pays to solve each step well: three or four passes do.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._data.cloud import Cloud
from .._data.rows import Block
from .._data.sources import add
from .._data.threads import in_threads, pieces_of
from .._geometry.matrices import Array, not_finite, squared_norms
from .._reporting import rows_numbered_from
from .._request import Request
from .._spaces.contract import DistanceHessian
from .local_mean import LEAST_NOISE, Mean

_PRECISION = 1e-11  # the mean log that is left, as a share of the data's spread
_SAMPLE_PRECISION = 1e-3  # a sample's mean is no nearer than this to that of all rows
# A step leaves about this share of the square of the mean log, so it need not be solved better.
_QUADRATIC_ERROR = 3e-3

Hessian = Callable[[Array], Array]


class _Expansion(NamedTuple):
    """The variance about base points ``(m, *shape)``, to second order."""

    variance: float
    mean_log: Array  # (m, dim)
    hessian: Hessian


def newton_mean(cloud: Cloud, factor: DistanceHessian, request: Request) -> Mean:
    """The mean of a cloud whose space is the factor, or the unscaled product of its copies.

    A large cloud takes its start and its Hessian from its sample, so that a step is one pass.
    """
    sample = cloud.sample()
    points = sample.points.reshape(len(sample.points), -1, *factor.shape)
    logs = np.empty((*points.shape[:2], factor.dim))
    expand = partial(_expansion, factor, points, sample.weights, logs)
    start = _guess(factor, points, sample.weights)
    if sample is cloud:
        mean, _ = _iterate(factor, expand, start, _PRECISION, request)
        base = mean.point.reshape(cloud.space.shape)
        if mean.converged:  # the last pass has the logs that the axes need
            sample.keep_logs(base, logs.reshape(len(logs), -1))
        return mean._replace(point=base)

    rough, hessian = _iterate(factor, expand, start, _SAMPLE_PRECISION, request)

    def expand_all(bases: Array) -> _Expansion:
        variance, mean_log = cloud.at(bases.reshape(cloud.space.shape)).sum(_moments)
        return _Expansion(variance, mean_log.reshape(-1, factor.dim), hessian)

    mean, _ = _iterate(factor, expand_all, rough.point, _PRECISION, request)
    return mean._replace(point=mean.point.reshape(cloud.space.shape))


def _moments(block: Block) -> tuple[Any, Array]:
    return block.weights @ block.squares, block.weights @ block.u


def _on_pieces(work: Callable[[slice], Any], points: Array) -> list[Any]:
    """The results of a function on slices of the rows, which threads share."""

    def numbered_work(rows: slice) -> Any:
        with rows_numbered_from(rows.start):
            return work(rows)

    return in_threads(numbered_work, pieces_of(points), list)


def _guess(factor: DistanceHessian, points: Array, weights: Array) -> Array:
    sums = _on_pieces(lambda rows: factor.sums_for_guess(points[rows], weights[rows]), points)
    return factor.guess_mean(*add(*sums))


def _expansion(
    factor: DistanceHessian, points: Array, weights: Array, logs: Array, bases: Array
) -> _Expansion:
    """The expansion on rows in memory, whose logs are written to ``logs``."""

    def expand(rows: slice) -> tuple[int, Hessian]:
        logs[rows], hessian = factor.log_with_hessian(points[rows], weights[rows], bases)
        factor.check.refuse_logs(not_finite(logs[rows]))
        return rows.start, hessian

    hessians = dict(_on_pieces(expand, points))

    def hessian(vectors: Array) -> Array:
        return np.sum(_on_pieces(lambda rows: hessians[rows.start](vectors), points), axis=0)

    variance = weights @ squared_norms(logs.reshape(len(logs), -1))
    return _Expansion(float(variance), np.tensordot(weights, logs, 1), hessian)


def _iterate(
    factor: DistanceHessian,
    expand: Callable[[Array], _Expansion],
    bases: Array,
    precision: float,
    request: Request,
) -> tuple[Mean, Hessian]:
    """Newton's steps, which are shortened until they gain. A converged end was expanded last."""
    trial, step = bases, np.zeros((len(bases), factor.dim))
    variance = norm = np.inf
    rounding = 16 * len(bases) ** 0.5 * factor.resolution(bases[0])
    n_iter = 0
    while True:
        at = expand(trial)
        request.progress.count_pass()
        new_norm, spread = float(np.linalg.norm(at.mean_log)), at.variance**0.5
        enough = max(precision * spread, rounding)
        stalled = 0.9 * norm <= new_norm <= LEAST_NOISE * spread  # at the noise of the logs
        if new_norm <= enough or stalled:
            return Mean(trial, at.variance, n_iter, converged=True, proved=True), at.hessian
        if n_iter == request.max_iter:
            return Mean(bases, variance, n_iter, converged=False, proved=True), at.hessian
        if at.variance > variance * (1 + 1e-12) and new_norm >= norm:
            step = step / 4
        else:
            bases, variance, norm = trial, at.variance, new_norm
            step = _solve(at, max(_QUADRATIC_ERROR * min(norm, 1), enough / norm / 4))
        del at  # its Hessian is as large as the data
        trial = factor.exp_copies(step[None], bases)[0]
        n_iter += 1


def _solve(at: _Expansion, tolerance: float) -> Array:
    """Newton's step, by conjugate gradients to a relative tolerance."""
    shape, size = at.mean_log.shape, at.mean_log.size
    operator = LinearOperator(
        (size, size), lambda v: at.hessian(v.reshape(shape)).ravel(), dtype=float
    )
    return cg(operator, at.mean_log.ravel(), rtol=tolerance, maxiter=50)[0].reshape(shape)
