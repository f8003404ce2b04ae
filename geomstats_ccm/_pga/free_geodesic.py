"""The best geodesic of all (Huckemann and Ziezold, 2006), from many geodesics through two rows.

A geodesic is its point ``(c, *u)`` nearest to the pole and its direction ``(0, *v)`` there, in
an array of shape ``(2, dim + 1)``. The translation from the pole to that point does not turn ``v``.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.cloud import Cloud
from .._data.rows import SMALL, Block, sample_of
from .._geometry.closed_forms import Points, arc_lengths, translate_to_pole
from .._geometry.curvature import TINY, Curvature
from .._geometry.matrices import (
    CACHE_ENTRIES,
    Array,
    minus_outer,
    normalized,
    squared_norms,
    with_first_column,
)
from .._geometry.minimize import PRECISE_GAIN, minimize_from_starts, minimize_lbfgs
from .._mean.frechet import frechet_mean
from .._mean.global_mean import circle_means
from .._mean.symmetry import warn_of_symmetry
from .._reporting import Progress, warn_not_converged
from .._request import Request
from .._spaces.contract import ConstantCurvature
from .algorithm_1 import ClosedForm
from .fitting import Base, base_at_mean, fit_axes, noise_floor
from .objectives import Objective

_SCREENING = 1.5e6  # rows times new geodesics, in each generation
_MOST_STARTS = 2000  # new geodesics in a generation, however few the rows are
_ROUNDS = ((64, 3), (16, 8))  # in each round, the geodesics that are kept and their steps
_N_GENERATIONS = 3  # of new geodesics through pairs of points
_N_LEADERS = 6  # the best geodesics, whose ends later generations join to other rows
_N_POLISHED = 3  # geodesics that may be minimised on all rows
_CLOSE = 5e-3  # relative: those farther behind the best are not
_N_ROUNDS = 5  # of the polish, each from where the last ended


class Geodesic(NamedTuple):
    point: Array  # (c, *u): the mean of the projections
    direction: Array  # there, in the same coordinates
    n_iter: int
    converged: bool


def _spanned(curvature: Curvature, pairs: Array) -> Array:
    """The geodesics in the planes of pairs of vectors; NaN where there is none."""
    first, second = pairs[:, 0], pairs[:, 1]
    with np.errstate(all="ignore"):
        direction = normalized(first * second[:, :1] - second * first[:, :1])
        point = first * first[:, :1] + second * second[:, :1]
        point -= np.vecdot(point, direction)[:, None] * direction
        point /= np.sqrt(point[:, 0] ** 2 + curvature.sign * squared_norms(point[:, 1:]))[:, None]
    return np.stack([point, direction], axis=1)


def _errors(curvature: Curvature, sines: Array) -> tuple[Array, Array]:
    """The squared distances with these squared sines, and their derivatives."""
    zero = np.zeros(1)
    return Objective(curvature).terms(zero, zero, np.abs(1 - sines), sines)


def _evaluate(rows: Block, geodesics: Array, steps: bool = True) -> tuple[Array, Array]:
    """The errors, and the planes of a reweighted regression of the rows on their projections.

    The regressors are the sum and the difference of the two coordinates in the plane. In
    hyperbolic space these belong to its two ends, which far rows pin down separately.
    """
    block, sign = rows, rows.curvature.sign
    costs, planes = np.full(len(geodesics), np.inf), geodesics.copy()
    valid = np.flatnonzero(np.isfinite(geodesics).all(axis=(1, 2)))
    for some in np.array_split(valid, 1 + len(valid) * rows.n_rows // CACHE_ENTRIES):
        points, directions = geodesics[some, 0], geodesics[some, 1]
        cos = points[:, :1] * block.c + sign * points[:, 1:] @ block.u.T
        sin = directions[:, 1:] @ block.u.T
        f, slopes = _errors(rows.curvature, np.abs(cos * cos + sign * sin * sin - 1))
        costs[some] = f @ block.weights
        if steps:
            ends = np.stack([cos + sin, cos - sin], axis=1)
            weighted = ends * (slopes * block.weights)[:, None]
            sums = np.concatenate([(weighted @ block.c)[..., None], weighted @ block.u], axis=2)
            gram = weighted @ ends.mT * (1 + 1e-14 * np.eye(2)) + TINY * np.eye(2)
            planes[some] = np.array([[1, 1], [1, -1]]) @ np.linalg.solve(gram, sums)
    return costs, planes


def _minimized(rows: Block, geodesics: Array, n_steps: int) -> tuple[Array, Array]:
    def move(geodesics: Array, planes: Array, step_sizes: Array) -> Array:
        return _spanned(rows.curvature, geodesics + step_sizes * (planes - geodesics))

    return minimize_from_starts(partial(_evaluate, rows), move, geodesics, n_steps, 1.5)


def _best(geodesics: Array, costs: Array, count: int, apart: float = 1e-3) -> tuple[Array, Array]:
    """The cheapest geodesics that differ by more than ``apart``, and their costs."""
    order = np.argsort(costs)[: np.count_nonzero(np.isfinite(costs))]
    kept: list[int] = []
    while len(order) and len(kept) < count:
        best = order[0]
        kept.append(best)
        offsets = squared_norms(geodesics[order, 0] - geodesics[best, 0])
        turns = 2 - 2 * np.abs(geodesics[order, 1] @ geodesics[best, 1])
        order = order[(offsets + turns > apart**2) & (order != best)]
    return geodesics[kept], costs[kept]


def _searched(sample: Block, guess: Array, random: np.random.Generator) -> Array:
    """The best geodesics on a sample. Later generations join an end of a leader to other rows."""
    block, curvature = sample, sample.curvature
    points = with_first_column(block.c, block.u)
    count = min(int(_SCREENING / sample.n_rows), _MOST_STARTS)
    promise = block.weights * block.errors()
    leaders, costs = _minimized(sample, guess[None], _ROUNDS[-1][1])
    for generation in range(_N_GENERATIONS):
        pairs = points[random.choice(len(points), (count, 2), p=promise / promise.sum())]
        if generation:
            chosen = leaders[random.integers(min(len(leaders), _N_LEADERS), size=count)]
            arcs = random.uniform(-np.pi, np.pi, (count, 1))
            along = np.tan(arcs) if curvature.sign > 0 else np.sign(arcs)
            pairs[:, 0] = chosen[:, 0] + along * chosen[:, 1]
        new = _spanned(curvature, pairs)
        new_costs = _evaluate(sample, new, steps=False)[0]
        for size, n_steps in _ROUNDS:
            new, new_costs = _minimized(sample, _best(new, new_costs, size, 0.05)[0], n_steps)
        leaders, costs = _best(np.vstack([leaders, new]), np.r_[costs, new_costs], _ROUNDS[-1][0])
    return leaders


def _polish(rows: Block, geodesic: Array, max_iter: int) -> tuple[float, Array, int, bool]:
    """A geodesic after L-BFGS over the planes of ``(1, δ)`` and ``(0, v + η)`` at its point."""
    curvature, weights, v = rows.curvature, rows.weights, geodesic[1, 1:]
    c, u = translate_to_pole(curvature, rows.c, rows.u, geodesic[0])
    inside = np.array([c, u @ v])
    off = minus_outer(u, inside[1], v)
    squares = squared_norms(off)
    errors, slopes = _errors(curvature, squares)
    # In these units the Hessian of the relative error is about the identity.
    values, turn = np.linalg.eigh((inside * (2 * weights * slopes)) @ inside.T)
    units = turn * np.sqrt(0.01 * (weights @ errors) / np.maximum(values, 1e-15 * values[-1]))

    def cost(vector: Array) -> tuple[float, Array]:
        tilts = units @ vector.reshape(2, -1)
        gram, parts = tilts @ tilts.T, tilts @ off.T
        form, towards = gram + np.diag([curvature.sign, 1]), parts - gram @ inside
        if curvature.sign * np.linalg.det(form) <= 0:  # the plane misses the space
            return 1e6 * float(weights @ errors), vector
        further = np.linalg.solve(form, towards)
        sines = squares - ((parts + towards) * inside + towards * further).sum(axis=0)
        f, slopes = _errors(curvature, np.abs(sines))
        neg_gradients = (inside + further) * (-2 * weights * slopes)
        gradient = neg_gradients @ off - neg_gradients @ (inside + further).T @ tilts
        return float(weights @ f), (units.T @ gradient).ravel()

    value, end, *status = minimize_lbfgs(cost, np.zeros(2 * rows.dim), max_iter, PRECISE_GAIN)
    tilts = units @ end.reshape(2, -1)
    back = geodesic[0] * np.r_[1, -np.ones(rows.dim)]
    plane = np.column_stack(
        translate_to_pole(curvature, np.array([1.0, 0]), tilts + [0 * v, v], back)
    )
    return value, _spanned(curvature, plane[None])[0], status[0], bool(status[1])


def _polished(rows: Block, geodesic: Array, max_iter: int) -> tuple[float, Array, int, bool]:
    last = np.inf
    for _ in range(_N_ROUNDS):
        value, geodesic, n_iter, converged = _polish(rows, geodesic, max_iter)
        if converged and value > (1 - 1e-10) * last:
            break
        last = value
    return value, geodesic, n_iter, converged


def _best_geodesic(rows: Block, axis: Array, request: Request) -> Geodesic:
    """The best geodesic found, which is never worse than the pole's along ``axis``."""
    curvature, block, random = rows.curvature, rows, request.random()
    geodesics = np.array([[np.eye(1, rows.dim + 1)[0], np.r_[0, axis]]])
    if request.search != "local":
        variance = float(block.weights @ block.errors())
        sample = sample_of(rows.by_distance(), SMALL / 2, variance, request.sampling_offset)
        n_runs = 8 if request.search == "thorough" else 1
        leaders = np.vstack([_searched(sample, geodesics[0], random) for _ in range(n_runs)])
        geodesics = np.vstack([geodesics, leaders])
    geodesics, costs = _best(*_minimized(rows, geodesics, 2), _N_POLISHED, 1e-2)
    close = geodesics[costs <= (1 + _CLOSE) * costs[0]]
    ends = [_polished(rows, each, request.max_iter) for each in close]
    _, (point, direction), n_iter, converged = min(ends, key=lambda end: end[0])

    c, u = translate_to_pole(curvature, block.c, block.u, point)
    split = Points(c, u, squared_norms(u)).split(direction[None, 1:])
    arcs = arc_lengths(curvature, split, "transport")[0]
    mean = arcs @ block.weights
    if curvature.sign > 0:
        arcs = (arcs + np.pi / 2) % np.pi - np.pi / 2 if curvature.projective else arcs
        feet = Block(
            curvature, np.cos(arcs), np.sin(arcs)[:, None], np.sin(arcs) ** 2, 0 * c, block.weights
        )
        mean = np.arctan2(*circle_means(feet)[0, ::-1])
    cos, sin = curvature.cos(mean), curvature.sin(mean)
    turned = cos * direction - curvature.sign * sin * point
    return Geodesic(cos * point + sin * direction, turned, n_iter, converged)


def free_base(cloud: Cloud, request: Request) -> Base:
    """The mean of the projections on the best geodesic of all, which is the first axis there.

    The Fréchet mean is only a start here, so it need not be unique.
    """
    space = cloud.space
    assert isinstance(space, ConstantCurvature)
    if space.curvature.sign == 0 or space.dim == 1:  # the best geodesic passes through the mean
        return base_at_mean(cloud, request)
    mean = Base(cloud, frechet_mean(cloud, request).point)
    warn_of_symmetry(cloud.sample(), mean.point)
    rows = cloud.at(mean.point).whole()
    if np.sqrt(rows.squares.max()) <= noise_floor(0, space.resolution(mean.point), 1):
        return mean
    one_axis = replace(request, count=1, fraction=None, by_likelihood=False, progress=Progress())
    usual = fit_axes(ClosedForm(space), rows, mean, one_axis)
    if usual.summary.errors[1] <= usual.floor**2:
        return mean._replace(n_iter=usual.n_iter)
    found = _best_geodesic(rows, usual.subspace.axes[0], request)
    if not found.converged:
        warn_not_converged("The first geodesic", request.max_iter)
    point, axis = space.move_geodesic(mean.point, found.point, found.direction)
    return Base(cloud, point, found.n_iter, axis)
