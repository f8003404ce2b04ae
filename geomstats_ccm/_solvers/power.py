"""Cheap steps on many candidate axes at once, from which the searches are built."""

import numpy as np

from .._geometry.curvature import Array, normalized
from .objectives import Objective
from .rows import Block, Rows, SmallRows
from .starts import best_distinct, data_directions

_CACHE = 2**15  # entries of an axes-by-rows array that stay in cache with their temporaries


def _evaluate(rows: Rows, objective: Objective, axes: Array, order: int) -> tuple[Array, ...]:
    """One pass: the cost of each axis; at order 1, also the move of a reweighted power step."""

    def kernel(block: Block) -> tuple[Array, ...]:
        sums = []
        size = max(2, _CACHE // len(block.c), min(block.u.shape[1] // 4, 64))
        for first in range(0, len(axes), size):
            along = np.dot(axes[first : first + size].astype(block.u.dtype), block.u.T)
            t = along * along
            left = np.abs(block.squares - t)
            f, *slope = objective.terms(block.c, block.taken, t, left, order)
            sums.append([f @ block.weights])
            if order:
                pulls = slope[0] * block.weights
                pulls *= along
                sums[-1] += [np.dot(pulls, block.u), np.einsum("ij,ij->i", pulls, along)]
        return tuple(np.concatenate(part) for part in zip(*sums, strict=True))

    if order == 0:
        return rows.sum(kernel)
    costs, gradients, radial = rows.sum(kernel)
    scale = np.abs(radial, dtype=float) + 1e-30 * np.abs(costs, dtype=float) + 1e-250
    return costs, (radial[:, None] * axes - gradients) / scale[:, None]


def costs_of(rows: Rows, objective: Objective, axes: Array) -> Array:
    return _evaluate(rows, objective, axes, 0)[0]


def power_steps(rows: Rows, objective: Objective, axes: Array, n_steps: int) -> tuple[Array, Array]:
    """Power steps on all axes at once. Each axis keeps a step only if it lowers the cost."""
    costs, moves = _evaluate(rows, objective, axes, 1)
    strides = np.ones(len(axes))
    for _ in range(n_steps):
        trial = normalized(axes + strides[:, None] * moves)
        trial_costs, trial_moves = _evaluate(rows, objective, trial, 1)
        better = trial_costs < costs
        axes = np.where(better[:, None], trial, axes)
        moves = np.where(better[:, None], trial_moves, moves)
        costs = np.minimum(costs, trial_costs)
        strides = np.where(better, 1.4 * strides, np.minimum(1.0, strides / 3))
    return axes, costs


def promising_directions(
    sample: SmallRows, objective: Objective, count: int, phase: float
) -> Array:
    """Directions of rows, by what each row would gain from an axis straight through it."""
    block, zeros = sample.block, np.zeros_like(sample.block.c)
    (missed,) = objective.terms(block.c, block.taken, zeros, block.squares, 0)
    (hit,) = objective.terms(block.c, block.taken, block.squares, zeros, 0)
    return data_directions(block.u, np.abs(missed - hit), block.weights, count, phase)


def survivors(axes: Array, costs: Array, count: int) -> Array:
    """Half by cost alone, and half kept apart so that one cluster cannot take every place."""
    apart = best_distinct(axes, costs, count // 2, 0.2)
    return axes[np.union1d(np.argsort(costs)[: count // 2], apart)]


def cheapest(rows: Rows, objective: Objective, axes: Array, count: int) -> Array:
    return survivors(axes, costs_of(rows, objective, axes), count)


def in_float32(sample: SmallRows) -> SmallRows:
    """The sample in float32, twice as fast, where that still ranks axes."""
    block = sample.block
    if block.squares.max() > 1e4 or block.weights @ block.squares < 1e-10:
        return sample
    c, u, squares, taken, weights = (part.astype(np.float32) for part in block[:5])
    return SmallRows(sample.curvature, Block(c, u, squares, taken, weights))
