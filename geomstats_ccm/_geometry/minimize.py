"""What the solvers minimise with: multi-start searches and scipy's L-BFGS."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from .matrices import Array, normalized, squared_norms


def data_directions(
    vectors: Array, promise: Array, weights: Array, count: int, sampling_offset: float
) -> Array:
    """Up to ``count`` directions of rows: the most promising, and others by weighted promise.

    Rows are taken in order of promise, so the choice survives shuffling, isometries and
    replacing repeated rows by weights.
    """
    order = np.argsort(promise)
    order = order[squared_norms(vectors)[order] > 1e-250]
    if len(order) > count:
        n_top = count // 4
        totals = np.cumsum((weights * promise)[order])
        marks = (np.arange(count - n_top) + (sampling_offset + 0.382) % 1) / (count - n_top)
        picks = np.searchsorted(totals, marks * totals[-1])
        order = order[np.union1d(picks, np.arange(len(order) - n_top, len(order)))]
    return normalized(vectors[order])


def best_distinct(
    directions: Array, costs: Array, count: int, angle: float, signed: bool = False
) -> list[int]:
    """The indices of the cheapest directions that lie at least ``angle`` apart."""
    kept: list[int] = []
    order, limit = np.argsort(costs, kind="stable"), np.cos(angle)
    while len(kept) < count and len(order):
        kept.append(int(order[0]))
        order = order[1:]
        cos = (directions @ directions[kept[-1]])[order]
        order = order[(cos if signed else np.abs(cos)) <= limit]
    return kept


_SHORTER = 0.3  # the factor on a step size whose step failed


def minimize_from_starts(
    evaluate: Callable[[Array], tuple[Array, ...]],
    move: Callable[[Array, Array, Array], Array],
    points: Array,
    n_steps: int,
    longer: float,
) -> tuple[Array, Array]:
    """The ends of minimisations from many points at once, and their costs.

    ``evaluate(points)`` gives costs and steps, and ``move(points, steps, step_sizes)`` takes
    multiples of those. A point keeps a move only if that lowers its cost, and its step size then
    grows by the factor ``longer``.
    """
    (costs, steps), step_sizes = (
        evaluate(points),
        np.ones((len(points),) + (1,) * (points.ndim - 1)),
    )
    for _ in range(n_steps):
        trials = move(points, steps, step_sizes)
        new_costs, new_steps = evaluate(trials)
        better = (new_costs < costs).reshape(step_sizes.shape)
        points, steps = np.where(better, trials, points), np.where(better, new_steps, steps)
        costs, step_sizes = (
            np.minimum(costs, new_costs),
            step_sizes * np.where(better, longer, _SHORTER),
        )
    return points, costs


_MEMORY = 20  # pairs that L-BFGS remembers
ROUGH_GAIN = 1e-6  # relative: a step that gains less ends a minimisation within a search
PRECISE_GAIN = 1e-13  # and the winner's last minimisation, since less is rounding

# From the frame and the numbers to the cost, and its gradients in both.
FrameCost = Callable[[Array, Array], tuple[float, Array, Array]]


class Optimum(NamedTuple):
    """A frame of orthonormal rows and some further numbers, with their cost."""

    cost: float
    frame: Array
    numbers: Array
    n_iter: int = 0
    converged: bool = True


def minimize_lbfgs(
    cost: Callable[[Array], tuple[float, Array]],
    start: Array,
    max_iter: int,
    gain: float,
    step: float = 1.0,
) -> tuple[float, Array, int, bool]:
    """The least cost, where it is, the iterations and whether they were enough.

    The first step has the length ``step``.
    """
    first, origin = cost(start), start / step
    unit = abs(first[0]) or 1.0

    def relative(vector: Array) -> tuple[float, Array]:
        value, gradient = first if np.array_equal(vector, origin) else cost(step * vector)
        return value / unit, gradient * (step / unit)

    options = {"maxiter": max_iter, "ftol": gain, "gtol": 1e-12, "maxcor": _MEMORY, "maxls": 40}
    result = minimize(relative, origin, jac=True, method="L-BFGS-B", options=options)
    cost = None  # type: ignore[assignment]  # scipy 1.13 keeps ``relative`` in a reference cycle
    # Status 2 is a line search that cannot improve on rounding.
    return result.fun * unit, step * result.x, result.nit, result.status != 1


def minimize_frame(
    cost: FrameCost, start: Optimum, max_iter: int, gain: float, step: float = 0.1
) -> Optimum:
    """The local minimum of a cost of a frame, which is the polar factor of a free matrix.

    The first step has the length ``step``.
    """
    shape, size = start.frame.shape, start.frame.size

    def pulled_back(vector: Array) -> tuple[float, Array]:
        left, values, right = np.linalg.svd(vector[:size].reshape(shape), full_matrices=False)
        value, by_frame, by_numbers = cost(left @ right, vector[size:])
        turned = left.T @ by_frame
        inside = turned @ right.T
        spin = (inside - inside.T) / (values + values[:, None])
        gradient = left @ (spin @ right + (turned - inside @ right) / values[:, None])
        return value, np.r_[gradient.ravel(), by_numbers]

    first = np.r_[start.frame.ravel(), start.numbers]
    value, end, n_iter, converged = minimize_lbfgs(pulled_back, first, max_iter, gain, step)
    left, _, right = np.linalg.svd(end[:size].reshape(shape), full_matrices=False)
    return Optimum(value, left @ right, end[size:], n_iter, converged)
