"""Descents from many starts at once, for a cost that proposes its own steps."""

from collections.abc import Callable

import numpy as np

from ..._geometry.matrices import Array

_SHORTER = 0.3


def descend_by_strides(
    evaluate: Callable[[Array], tuple[Array, ...]],
    move: Callable[[Array, Array, Array], Array],
    points: Array,
    n_steps: int,
    longer: float,
) -> tuple[Array, Array]:
    """The ends and their costs.

    ``evaluate(points)`` gives costs and steps, and ``move(points, steps, strides)`` takes multiples
    of them. A point keeps a move only if it lowers the cost; its stride then grows by ``longer``.
    """
    (costs, steps), strides = evaluate(points), np.ones((len(points),) + (1,) * (points.ndim - 1))
    for _ in range(n_steps):
        trials = move(points, steps, strides)
        new_costs, new_steps = evaluate(trials)
        better = (new_costs < costs).reshape(strides.shape)
        points, steps = np.where(better, trials, points), np.where(better, new_steps, steps)
        costs, strides = np.minimum(costs, new_costs), strides * np.where(better, longer, _SHORTER)
    return points, costs
