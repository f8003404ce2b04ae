"""The global mean at constant curvature.

Where a local mean on a sphere is not proved to be the best, other basins are searched.
"""

from functools import partial

import numpy as np

from .._data.cloud import Cloud
from .._data.rows import Block, Rows
from .._geometry.curvature import EPS, TINY
from .._geometry.matrices import (
    CACHE_ENTRIES,
    Array,
    along,
    combined,
    dense,
    normalized,
    with_first_column,
)
from .._geometry.minimize import best_distinct, minimize_from_starts
from .._request import Request
from .._spaces.contract import ConstantCurvature, Space
from .local_mean import Mean, local_mean

_N_BINS = 2**12  # into which a circle's angles are sorted, in place of a sort of all rows
_N_STARTS = 128  # starts near the data; their opposite points are starts too
_PUSH = 0.3  # off the data, so that the starts also leave any subsphere that holds them all
_SAMPLE_ERROR = 0.08  # relative: a sample misjudges the ratio of two variances by less
# On all rows: how many points move downhill, how far apart, for how many passes, after being shaken
# by what angle. Near-uniform data have basins within basins, on every scale.
_ROUNDS = ((32, 0.25, 10, 0), (8, 0.1, 8, 0.25), (4, 0.03, 8, 0.08))
_N_SHAKEN = 64  # new starts near the best points, in each round that shakes them
_N_SHAPE_STARTS = 6  # rows from which a mean of widely spread shapes is sought too
_DISTANT = 0.3  # radians: a rival so far from the mean is another answer, and not the same one
NEARLY = 1e-3  # a rival whose variance is within this share of the mean's is nearly as good


def circle_means(rows: Rows) -> Array:
    """The points ``(c, u)`` with the least variance on a circle: the best, and any that tie.

    The mean is the plain mean of the angles, cut open at one of the gaps between them. One pass
    rates the cuts at the edges of bins, and a second those inside the bins that may hold the best.
    """
    period = np.pi if rows.curvature.projective else 2 * np.pi

    def binned(block: Block) -> tuple[Array, Array]:
        angles = np.arctan2(dense(block.u)[:, 0], block.c)
        return angles, np.clip((angles / period + 0.5) * _N_BINS, 0, _N_BINS - 1).astype(int)

    def add_up(block: Block) -> tuple[Array, Array, float]:
        (angles, bins), weights = binned(block), block.weights
        sums = np.bincount(bins, weights, _N_BINS), np.bincount(bins, weights * angles, _N_BINS)
        return *sums, float(weights @ angles**2)

    def cuts(weights: Array, sums: Array) -> tuple[Array, Array]:
        """Means and variances when the first 0, 1, ... lumps move up by a period."""
        moved, moments = np.r_[0, weights.cumsum()], np.r_[0, sums.cumsum()]
        means = moments[-1] + period * moved
        return means, square + period * (2 * moments + period * moved) - means**2

    weights, sums, square = rows.sum(add_up)
    edges = cuts(weights, sums)[1]
    hopes = np.minimum(edges[:-1], edges[1:]) - 2 * period**2 / _N_BINS * weights
    opened = hopes <= edges.min() + 1e-12

    def gather(block: Block) -> tuple[list[Array]]:
        angles, bins = binned(block)
        return ([np.array([angles, block.weights])[:, opened[bins]]],)

    angles, own = np.hstack(rows.sum(gather)[0])
    middles = ((np.arange(_N_BINS) + 0.5) / _N_BINS - 0.5) * period
    order = np.argsort(np.r_[middles[~opened], angles])
    lumps = np.r_[weights[~opened], own][order], np.r_[sums[~opened], own * angles][order]
    means, variances = cuts(*lumps)
    points = np.column_stack([np.cos(means), np.sin(means)])
    best = best_distinct(points, variances, 2, 1e-4, signed=not rows.curvature.projective)
    return points[[i for i in best if variances[i] <= variances.min() + 1e-11]]


def _variances(rows: Rows, points: Array, neg_gradients: bool = True) -> tuple[Array, ...]:
    """The variance about each point ``(c, u)``, and the mean log there, from one pass."""
    projective = rows.curvature.projective

    def kernel(block: Block) -> tuple[Array, ...]:
        sums, size = [], max(2, CACHE_ENTRIES // len(block.c))
        for some in np.split(points, range(size, len(points), size)):
            cos = np.clip(along(some[:, 1:], block.u) + some[:, :1] * block.c, -1, 1)
            distances = np.arccos(np.abs(cos) if projective else cos)
            weighted = distances * block.weights
            sums.append([np.vecdot(weighted, distances)])
            if neg_gradients:
                weighted /= np.copysign(np.sqrt(1 + EPS - cos * cos), cos if projective else 1)
                sums[-1].append(with_first_column(weighted @ block.c, combined(weighted, block.u)))
        return tuple(map(np.concatenate, zip(*sums, strict=True)))

    variances, *sums = rows.sum(kernel)
    return variances, *(each - np.vecdot(each, points)[:, None] * points for each in sums)


def _minimized(rows: Rows, points: Array, n_passes: int) -> tuple[Array, Array]:
    """The points and their variances after gradient steps of at most a radian."""

    def move(points: Array, neg_gradients: Array, step_sizes: Array) -> Array:
        longest = 1 / np.sqrt(np.vecdot(neg_gradients, neg_gradients) + TINY)
        return normalized(points + np.minimum(step_sizes, longest[:, None]) * neg_gradients)

    return minimize_from_starts(partial(_variances, rows), move, points, n_passes, 2.5)


def _rival_means(rows: Rows, sample: Block, random: np.random.Generator) -> tuple[Array, Array]:
    """Points ``(c, u)`` that may rival the pole as the mean, and their variances on all rows."""
    block, signed, pole = sample, not rows.curvature.projective, np.eye(1, rows.dim + 1)

    def shaken(points: Array, angle: float) -> Array:
        return normalized(points + angle * normalized(random.normal(size=points.shape)))

    chosen = random.choice(len(block.c), _N_STARTS, p=block.weights)
    starts = with_first_column(block.c[chosen], dense(block.u[chosen]))
    starts = shaken(np.vstack([starts, -starts]), _PUSH)
    points, variances = _minimized(sample, np.vstack([pole, starts[::4]]), 12)
    points = np.vstack([points, starts])
    variances = np.r_[variances, _variances(sample, starts, neg_gradients=False)[0]]
    points = points[variances < (1 + _SAMPLE_ERROR) * variances.min()]
    if (np.abs(points[:, 0]) if not signed else points[:, 0]).min() > np.cos(_ROUNDS[-1][1]):
        return points[:0], variances[:0]
    (variances,) = _variances(rows, points, neg_gradients=False)
    for count, apart, n_passes, angle in _ROUNDS:
        if angle:
            leaders = points[best_distinct(points, variances, count, apart, signed)]
            more = shaken(np.resize(leaders, (_N_SHAKEN, rows.dim + 1)), angle)
            points = np.vstack([points, more])
            variances = np.r_[variances, _variances(rows, more, neg_gradients=False)[0]]
        best = best_distinct(points, variances, 2 * count if angle else count, apart / 2, signed)
        points[best], variances[best] = _minimized(rows, points[best], n_passes)
    return points, variances


def global_mean(cloud: Cloud, mean: Mean, request: Request) -> Mean:
    """The point of least mean squared distance to a cloud on a sphere, given a local one."""
    space = cloud.space
    assert isinstance(space, ConstantCurvature)
    rows, signed = cloud.at(mean.point), not cloud.curvature.projective
    if space.aligns:
        block = cloud.sample_at(mean.point)
        chosen = request.random().choice(len(block.c), _N_SHAPE_STARTS, p=block.weights)
        points = with_first_column(block.c[chosen], block.u[chosen])
        rivals = points[:0]
    elif rows.dim == 1:
        points, rivals = circle_means(rows), np.empty((0, 2))
    else:
        rivals, variances = _rival_means(rows, cloud.sample_at(mean.point), request.random())
        close = variances <= (1 + NEARLY) * min([mean.variance, *variances])
        rivals, variances = rivals[close], variances[close]
        near = best_distinct(rivals, variances, 3, 0.01, signed)
        far = best_distinct(rivals, variances, 2, _DISTANT, signed)
        points = rivals[list(dict.fromkeys(near + far))]
    starts = [space.move_base(mean.point, point[0], point[1:]) for point in points]
    found = [mean] + [local_mean(cloud, start, request) for start in starts]
    lowest = min(each.variance for each in found)
    best, *ties = (each for each in found if each.variance <= lowest * (1 + 1e-11))
    others = [
        each.point for each in found if each.variance <= lowest * (1 + NEARLY) and len(rivals)
    ]
    others += [space.move_base(mean.point, point[0], point[1:]) for point in rivals]
    return best._replace(
        unique=all(_separation(space, best.point, each.point) < 1e-4 for each in ties),
        stable=best.proved
        or all(_separation(space, best.point, each) < _DISTANT for each in others),
    )


def _separation(space: Space, base: Array, other: Array) -> float:
    return float(np.linalg.norm(space.log(other[None], base)))
