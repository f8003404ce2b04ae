"""The Fréchet mean on any space, by the solver that suits the space's type."""

from functools import partial
from operator import itemgetter

import numpy as np

from .._data.cloud import Cloud
from .._data.containers import as_float
from .._data.rows import Block
from .._geometry.curvature import EPS, TINY
from .._geometry.matrices import Array, leading_signs, squared_norms
from .._geometry.procrustes import aligned
from .._reporting import warn, warn_not_converged
from .._request import Request
from .._spaces.contract import ConstantCurvature, DistanceHessian, FittedBasis, curvature_of
from .._spaces.copies import Copies
from .._spaces.products import Product, copies_of
from .._spaces.pullback import Pullback
from .._spaces.shapes import KendallShapes
from .._spaces.spheres import Projective
from .global_mean import NEARLY, global_mean
from .local_mean import LEAST_NOISE, N_STALLED, UNIQUE_RADIUS, Mean, mean_from_sample
from .newton import newton_mean
from .symmetry import warn_of_symmetry

_TIED_VOTE = 1e-9  # a smaller majority of the weights is rounding


def checked_mean(cloud: Cloud, request: Request, any_will_do: bool = False) -> Mean:
    """The Fréchet mean, with a warning of anything that makes it doubtful.

    ``any_will_do`` is for a caller whose results do not depend on which of several means it gets.
    """
    mean = frechet_mean(cloud, request)
    if not mean.converged:
        warn_not_converged("The Fréchet mean", request.max_iter)
    elif not (mean.unique or any_will_do):
        warn(
            "The Fréchet mean of these data is not unique; one of the means is used. Pass "
            "base_point to choose."
        )
    elif not (mean.stable or any_will_do):
        warn(
            "The Fréchet mean of these data is nearly not unique: a distant point has a variance "
            f"within {NEARLY:.1%} of its own, so other data would move it far. Pass base_point to "
            "choose."
        )
    warn_of_symmetry(cloud.sample(), mean.point)
    return mean


def frechet_mean(cloud: Cloud, request: Request) -> Mean:
    """The point of least mean squared distance: the global one at constant curvature."""
    space = cloud.space
    if isinstance(space, Product):
        means = [_mean_of_copies(cloud, each, request) for each in space.groups]
        return _combined(space.joined([each.point for each in means], 1)[0], means)
    if isinstance(space, ConstantCurvature):
        mean = mean_from_sample(cloud, request)
        return mean if mean.proved else global_mean(cloud, mean, request)
    if isinstance(space, DistanceHessian):
        return newton_mean(cloud, space, request)
    if isinstance(space, FittedBasis):
        return _karcher_mean(space, cloud, request)
    return mean_from_sample(cloud, request)


def _combined(point: Array, means: list[Mean]) -> Mean:
    """The mean of a product, from those of its factors. Its variance is not needed."""
    return Mean(
        point,
        np.nan,
        max(each.n_iter for each in means),
        converged=all(each.converged for each in means),
        proved=all(each.proved for each in means),
        unique=all(each.unique for each in means),
        stable=all(each.stable for each in means),
    )


def _mean_of_copies(cloud: Cloud, group: Copies, request: Request) -> Mean:
    """The means ``(m, *shape)`` of the copies of one factor.

    They are sought together, and a copy whose mean is then not proved gets its own search.
    """
    factor, n_copies = group.space, len(group.scales)
    together = cloud.part(copies_of(factor, (n_copies,)), group.of)
    if isinstance(factor, Pullback):
        images = partial(_images_of_copies, factor)
        factor = factor.image
        together = together.part(copies_of(factor, (n_copies,)), images)
    if isinstance(factor, DistanceHessian):
        return newton_mean(together, factor, request)
    points, means = np.empty(together.space.shape, factor.dtype), []
    doubtful = np.arange(n_copies)
    if n_copies > 1 and not getattr(factor, "aligns", False):
        mean = mean_from_sample(together, request)
        if mean.converged:
            points, means = mean.point.copy(), [mean]
            if isinstance(factor, Projective):
                points = _like_the_rows(together, factor, points)
            doubtful = np.flatnonzero(_uniqueness_margins(together, mean.point) <= 0)
    for copy in doubtful:
        means.append(frechet_mean(together.part(factor, itemgetter((slice(None), copy))), request))
        points[copy] = means[-1].point
    if isinstance(factor, KendallShapes):
        points = _like_the_rows(together, factor, points)
    return _combined(points, means)


def _like_the_rows(cloud: Cloud, factor: Projective | KendallShapes, means: Array) -> Array:
    """The means of a factor's copies, each in the sign or rotation of its rows' plain average.

    A search leaves a mean in that of the row that it began at. So the rows' order would decide
    which entry of an axis is the largest, and with it the signs of the scores.
    """
    if isinstance(factor, Projective):
        votes = cloud.average(lambda points: np.sign(np.vecdot(points, means)))
        return (
            means
            * np.where(np.abs(votes) > _TIED_VOTE, np.sign(votes), leading_signs(means))[:, None]
        )
    averages = cloud.average(lambda points: points - points.mean(axis=-2, keepdims=True))
    return np.array(
        [aligned(mean[None], each)[0] for mean, each in zip(means, averages, strict=True)]
    )


def _images_of_copies(factor: Pullback, points: Array) -> Array:
    images = factor.diffeo.forward(as_float(points.reshape(-1, *factor.shape)))
    return images.reshape(*points.shape[:2], *factor.image.shape)


def _uniqueness_margins(cloud: Cloud, bases: Array) -> Array:
    """For each copy of a factor, a number that is positive if its local mean is the only mean.

    These are the proofs of ``local_mean``. Only a positive curvature needs one.
    """
    assert isinstance(cloud.space, Product)
    (group,) = cloud.space.groups
    curvature = curvature_of(group.space)
    if curvature.sign <= 0:
        return np.ones(len(bases))

    def kernel(block: Block) -> tuple[Array]:
        lengths = np.linalg.norm(group.split(block.u), axis=2) + TINY
        if curvature.projective:
            return (np.where(lengths > UNIQUE_RADIUS, -np.inf, 1)[block.weights > 0].sum(axis=0),)
        return (block.weights @ (lengths / np.tan(lengths) - 1e-6),)

    return cloud.at(bases).sum(kernel)[0]


def _karcher_mean(space: FittedBasis, cloud: Cloud, request: Request) -> Mean:
    """The general mean from logs that have no orthonormal basis, and may be noisy.

    It steps along the mean log, with Barzilai and Borwein's step sizes, until that shrinks no more.
    """
    points, weights, noise = cloud.points, cloud.weights, space.noise(cloud.points)

    def evaluate(point: Array) -> tuple[float, Array, float]:
        """The variance about a point, the mean log there, and the norm of that."""
        logs = space.raw_log(points, point)
        mean_log = np.tensordot(weights, logs, 1)
        squares = space.squared_norm(np.concatenate([logs, mean_log[None]]), point)
        request.progress.count_pass()
        return float(weights @ squares[:-1]), mean_log, float(squares[-1] ** 0.5)

    # From the row that is nearest to the plain average, the logs are the likeliest to exist.
    offsets = points - np.tensordot(weights, points, 1)
    point = points[squared_norms(offsets.reshape(len(points), -1)).argmin()]
    variance, mean_log, norm = evaluate(point)
    best, least, step_size, n_stalled = point, norm, 1.0, 0
    rounding = 100 * space.resolution(point[None])
    for n_iter in range(request.max_iter + 1):
        spread = variance**0.5
        stalled = n_stalled >= N_STALLED and least <= max(10 * noise, LEAST_NOISE) * spread
        converged = stalled or least <= max(16 * EPS, noise / 100) * spread or spread <= rounding
        if converged or n_iter == request.max_iter:
            break
        trial = space.raw_exp(step_size * mean_log[None], point)[0]
        new = evaluate(trial) if np.isfinite(trial).all() else (np.inf, mean_log, norm)
        new_variance, new_mean_log, new_norm = new
        n_stalled = 0 if new_norm < 0.9 * least else n_stalled + 1
        if new_variance > variance * (1 + 1e-12) and not new_norm < norm:
            step_size /= 4
            continue
        shrunk = np.vdot(mean_log, mean_log - new_mean_log) / (np.vdot(mean_log, mean_log) + TINY)
        step_size = min(step_size / max(shrunk, 0.25), 4.0)
        point, (variance, mean_log, norm) = trial, new
        if norm < least:
            best, least = point, norm
    return Mean(best, variance, n_iter, bool(converged), proved=False)
