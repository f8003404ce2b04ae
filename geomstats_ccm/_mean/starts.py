"""Further starts of a regression, on the factors whose geodesics close.

There a log is known only up to whole turns, and the linearized fit can lie in a wrong basin. A
*guide* is a rough fit that is found globally: the Fréchet mean of each group, or a curve round a
great circle whose speed is the peak of a periodogram. The logs are unwrapped along the guide, and
their linearized fit is a start.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from .._data.cloud import Cloud
from .._geometry.curvature import TINY
from .._geometry.matrices import Array, squared_norms, with_first_column
from .._geometry.translations import translated
from .._request import Request
from .._spaces.contract import Space, curvature_of
from .._spaces.irreducible import irreducible_factors
from .._spaces.spheres import Projective, Sphere
from .frechet import frechet_mean
from .regression import MARKER, Objective, Regression

_MOST_TURNS = 5  # over the range of a covariate
# The speeds that are tried for one covariate, and for each of two. With two narrow modes, curves
# that differ by a whole turn fit almost alike, and only a fine grid tells them apart.
_N_SPEEDS = {1: 641, 2: 81}
_MOST_PAIRED = 8  # covariates, up to which each two of them may wind at once
_PAIRS_PER_SPEED = 8  # the nearest pairs of rows, which give the first speeds of many covariates
_N_WIDENINGS = 7  # rounds, each with twice as many pairs
_N_SCANNED = 512  # rows of a group, that a periodogram reads
_N_POWER_STEPS = 12  # towards the plane of a great circle; the descent does the rest
_ANOTHER_BASIN = 0.75  # turns: curves that differ by less end in the same optimum
# Noise too is fitted by a curve that winds fast enough, so such a curve must gain more than chance
# would. For each speed that is a χ² of this plus twice the dimension; or, for noise that fills the
# space, a fall in the log of the cost of the second number times the root of the speeds per row.
_LEAST_CHI_SQUARE = 8
_LEAST_GAIN_IF_FILLED = 6


class Layout(NamedTuple):
    """The variables from which a design's columns were made."""

    groupings: list[Array]  # each (n,), numbered from 0; the first crosses all others
    covariates: Array  # (n, q), which are 0 at the base point

    @classmethod
    def of(cls, groupings: Sequence[Array], covariates: Array) -> "Layout":
        """A covariate of two values counts as a grouping, and a constant one as nothing."""
        are_low, are_high = (covariates == end(covariates, axis=0) for end in (np.min, np.max))
        are_two = (are_low | are_high).all(axis=0)
        single = [*groupings, *are_low[:, are_two].T]
        crossed = np.zeros(len(covariates), int)
        for each in single:
            crossed = _numbered(crossed * (each.max() + 1) + each)
        others = list(map(_numbered, single)) if len(single) > 1 else []
        return cls([crossed, *others], covariates[:, ~are_two])


def _numbered(labels: Array) -> Array:
    return np.unique(labels, return_inverse=True)[1]


class _Guide(NamedTuple):
    """For each group a point, and for each row a step from its group's point."""

    groups: Array  # (n,)
    centres: Array  # (n_groups, dim): the points' logs
    steps: Array  # (n, dim)
    n_speeds: int = 0  # that were sought for it, each of which lets it fit noise better


def best_fit(objective: Objective, layout: Layout, start: Regression | None = None) -> Regression:
    """The best optimum that is found from the guides and a start, by default the linearized fit."""
    found = objective.descend(start or objective.linearized(objective.logs))
    factors = irreducible_factors(objective.space, objective.logs.shape[1])
    closed = [each for each in factors if np.isfinite(each.half_turn)]
    if not closed:
        return found
    residuals = objective.residuals(found).carried
    parameters = np.vstack([found.offset, found.slopes])
    least_costs = _least_costs(layout.covariates, objective.weights)
    for factor in closed:
        squares = squared_norms(factor.of(residuals))
        # Rows within a quarter turn of a group's mean prove that it is the only one.
        is_wide = squares.max() > (factor.half_turn / 2) ** 2
        own_least = (factor.half_turn / np.pi) ** 2 * least_costs
        may_wind = is_wide | (objective.weights @ squares > own_least)
        if is_wide or may_wind.any():
            sphere = _round_model(factor.space, len(factor.columns))
            own = objective.on(sphere, factor.of(objective.logs))
            best = Regression(factor.of(found.offset), factor.of(found.slopes))
            for grouping in layout.groupings if is_wide else ():
                best = _improved(own, best, _group_means(own, grouping))
            covariates = layout.covariates[:, may_wind]
            for count in _counts_at_once(covariates.shape[1], is_wide):
                for guide in _curves(own, layout.groupings[0], covariates, count):
                    best = _improved(own, best, guide)
            parameters[:, factor.columns] = factor.scale * np.vstack([best.offset, best.slopes])
    return Regression(parameters[0], parameters[1:])


def _counts_at_once(n_covariates: int, is_wide: bool) -> list[int]:
    """How many covariates to let wind at once: one; and for a wide fit any two, and all."""
    if not n_covariates:
        return []
    if not is_wide or n_covariates == 1:
        return [1]
    return [1, 2, n_covariates] if 2 < n_covariates <= _MOST_PAIRED else [1, n_covariates]


def _round_model(space: Space, dim: int) -> Sphere:
    return Projective(dim) if curvature_of(space).projective else Sphere(dim)


def _full_turn(space: Space) -> float:
    return np.pi if curvature_of(space).projective else 2 * np.pi


def _least_costs(covariates: Array, weights: Array) -> Array:
    """For each covariate, the cost on a unit sphere below which no other basin holds a better fit.

    Two fits of that cost lie within twice its root of each other. Curves of other speeds come so
    close only if the covariate has gaps, which the side lobes of its own periodogram show.
    """
    lobes = np.zeros(covariates.shape[1])
    rows = _scanned(np.arange(len(weights)), weights)
    for number, values in enumerate(covariates.T):
        speeds = _speeds(values, _N_SPEEDS[1])
        others = speeds[speeds * np.ptp(values) >= _ANOTHER_BASIN]
        sums = weights[rows] @ _waves(values[rows], others)
        lobes[number] = np.abs(sums).max(initial=0) / weights[rows].sum()
    return (1 - lobes) / 2


def _improved(objective: Objective, best: Regression, guide: _Guide) -> Regression:
    """The optimum below a guide if it is better than the best one so far, or else that one."""
    cost, start = objective.cost(best), _unwrapped_fit(objective, guide)
    if not objective.cost(start) < cost:
        return best
    found = objective.descend(start)
    gain = _chance_gain(objective, cost, guide.n_speeds)
    return found if objective.cost(found) < cost * np.exp(-gain) else best


def _chance_gain(objective: Objective, cost: float, n_speeds: int) -> float:
    """How far a search for so many speeds may lower the logarithm of a cost by chance."""
    n_rows, dim = 1 / (objective.weights @ objective.weights), objective.space.dim
    df = max(n_rows - 1 - objective.columns.shape[1], 1)
    filled = min(cost / (_full_turn(objective.space) / 4) ** 2, 1) ** 3
    share = n_speeds / df
    return max((_LEAST_CHI_SQUARE / dim + 2) * share, filled * _LEAST_GAIN_IF_FILLED * share**0.5)


def _unwrapped_fit(objective: Objective, guide: _Guide) -> Regression:
    """The linearized fit of the logs, each with as many turns as bring it nearest to the guide."""
    space, shares = objective.space, np.bincount(guide.groups, objective.weights)
    of_centres = Objective(space, guide.centres, np.empty((len(shares), 0)), shares)
    base = of_centres.descend(of_centres.linearized(guide.centres)).offset
    vectors = translated(space.curvature, guide.centres, base)[guide.groups] + guide.steps
    unwrapped = vectors + space.residual_function(objective.logs)(base, vectors).by_vector
    return objective.linearized(unwrapped).from_reference(space, base)


def _members(groups: Array) -> list[Array]:
    """The rows of each group."""
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])


def _points(objective: Objective) -> Array:
    """The rows as unit vectors, with the reference on the first axis."""
    return with_first_column(*objective.space.curvature.exp(objective.logs))


def _logs(space: Sphere, points: Array) -> Array:
    """The inverse of ``_points``."""
    sides = np.copysign(1.0, points[:, :1]) if space.curvature.projective else 1.0
    points = sides * points
    return space.curvature.log(points[:, 0], points[:, 1:])


def _group_means(objective: Objective, groups: Array) -> _Guide:
    space, points = objective.space, _points(objective)
    clouds = (Cloud(space, points[rows], objective.weights[rows]) for rows in _members(groups))
    means = np.array([frechet_mean(each, Request()).point for each in clouds])
    return _Guide(groups, _logs(space, means), np.zeros_like(objective.logs))


def _curves(objective: Objective, groups: Array, covariates: Array, count: int) -> Iterator[_Guide]:
    """Curves along ``count`` covariates: round one great circle, and then each group's own."""
    members, points = _members(groups), _points(objective)
    for parts in ([members], [[each] for each in members])[: min(len(members), 2)]:
        centres, steps = [], np.empty_like(objective.logs)
        for part in parts:
            plane, phases, speeds = _circle(objective, points, part, covariates, count)
            for rows, phase in zip(part, phases, strict=True):
                angles = phase + np.array([0, MARKER])
                centre, ahead = _logs(
                    objective.space, np.c_[np.cos(angles), np.sin(angles)] @ plane
                )
                direction = translated(objective.space.curvature, ahead, centre) / MARKER
                centres.append(centre)
                steps[rows] = np.outer(covariates[rows] @ speeds, direction)
        yield _Guide(groups, np.array(centres), steps, count * len(parts))


def _circle(
    objective: Objective, points: Array, members: list[Array], covariates: Array, count: int
) -> tuple[Array, Array, Array]:
    """The plane of some groups' great circle, each group's angle at 0, and the speeds."""
    weights = objective.weights
    scanned = [_scanned(rows, weights) for rows in members]
    rows = np.concatenate(scanned)
    plane = _principal_plane(points[rows] * np.sqrt(weights[rows, None]))
    turn = _full_turn(objective.space)
    phasors = weights * (points @ (plane[0] + 1j * plane[1])) ** round(2 * np.pi / turn)
    numbers = range(covariates.shape[1])
    subsets = list(map(list, combinations(numbers, count)))
    peak = _peak if count in _N_SPEEDS else _peak_by_neighbours
    peaks = [peak(phasors, covariates[:, each], scanned) for each in subsets]
    best = int(np.argmax([height for height, _ in peaks]))
    speeds = np.zeros(len(numbers))
    speeds[subsets[best]] = peaks[best][1]
    at_zero = [phasors[rows] @ np.exp(-2j * np.pi * covariates[rows] @ speeds) for rows in members]
    return plane, np.angle(at_zero) * turn / (2 * np.pi), speeds * turn


def _principal_plane(points: Array) -> Array:
    """Two orthonormal rows that span most of the points, by subspace iteration."""
    plane = np.random.default_rng(0).normal(size=(points.shape[1], 2))
    for _ in range(_N_POWER_STEPS):
        plane = np.linalg.qr(points.T @ (points @ plane))[0]
    return plane.T


def _peak(phasors: Array, covariates: Array, members: list[Array]) -> tuple[float, list[float]]:
    """The periodogram's height and the speeds there, for one or two covariates.

    Each group has a phase of its own. Speeds are in turns for one unit of a covariate.
    """
    grids = [_speeds(values, _N_SPEEDS[covariates.shape[1]]) for values in covariates.T]
    heights = np.zeros(list(map(len, grids)))
    for rows in members:
        first, *others = map(_waves, covariates[rows].T, grids)
        own = phasors[rows].astype(first.dtype)
        heights += np.abs((first.T * own) @ others[0] if others else own @ first)
    place = np.unravel_index(heights.argmax(), heights.shape)
    return float(heights[place]), [grid[at] for grid, at in zip(grids, place, strict=True)]


def _peak_by_neighbours(
    phasors: Array, covariates: Array, members: list[Array]
) -> tuple[float, Any]:
    """``_peak`` for more covariates than a grid can hold, from the turns between neighbours.

    Rows that lie near each other differ by under half a turn, so those turns need no unwrapping.
    Each round unwraps the farther pairs along the speeds that the nearer ones have given.
    """
    pairs = np.hstack([rows[np.array(np.triu_indices(len(rows), 1))] for rows in members])
    units, speeds = covariates.std(axis=0), np.zeros(covariates.shape[1])
    order = np.argsort(np.hstack([pdist(covariates[rows] / units) for rows in members]))
    for widening in 2 ** np.arange(_N_WIDENINGS):
        first, second = pairs[:, order[: widening * _PAIRS_PER_SPEED * len(speeds)]]
        steps = covariates[second] - covariates[first]
        turns = np.angle(phasors[second] * phasors[first].conj()) / (2 * np.pi)
        turns += np.round(steps @ speeds - turns)
        speeds = np.linalg.lstsq(steps / units, turns)[0] / units
    left = phasors * np.exp(-2j * np.pi * covariates @ speeds)
    return sum(abs(left[rows].sum()) for rows in members), speeds


def _speeds(values: Array, count: int) -> Array:
    """The speeds to try. Beyond half a turn between neighbours, a slower one fits as well."""
    distinct = np.unique(values)
    fastest = min(_MOST_TURNS / np.ptp(distinct), 0.5 / (np.diff(distinct).min() + TINY))
    return np.linspace(-fastest, fastest, count)


def _waves(values: Array, speeds: Array) -> Array:
    """``exp(-2πi · value · speed)`` but for a phase, in single precision, which is far faster."""
    angles = np.outer(values - values.mean(), -2 * np.pi * speeds).astype(np.float32)
    return np.cos(angles) + 1j * np.sin(angles)


def _scanned(rows: Array, weights: Array) -> Array:
    """All of a few rows, or a seeded sample in which the heavier ones are the likelier."""
    tickets = np.random.default_rng(0).random(len(rows)) / weights[rows]
    return rows[np.argsort(tickets)[:_N_SCANNED]]
