"""The global search: is there a better axis than a given local optimum, and where?"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._geometry.curvature import TINY, Array, normalized
from .objectives import Objective
from .rows import Block, Rows, SmallRows
from .starts import best_distinct, data_directions

_N_SCOUTS = 32
_N_STEPS = 6
_N_WIDE = 1024
_N_FINALISTS = 5
# A basin calls for the wide search if it has this share of the incumbent's gain.
_COMPETITIVE = 0.6
_CACHE = 2**15  # entries of an axes-by-rows array that stay in cache with their temporaries


def _evaluate(rows: Rows, objective: Objective, axes: Array, order: int) -> tuple[Array, ...]:
    """One pass: the cost of each axis; at order 1, also the move of a reweighted power step."""

    def kernel(block: Block) -> tuple[Array, ...]:
        sums = []
        size = max(8, _CACHE // len(block.c), min(block.u.shape[1] // 4, 64))
        for first in range(0, len(axes), size):
            along = np.dot(axes[first : first + size], block.u.T)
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
    return costs, (radial[:, None] * axes - gradients) / (np.abs(radial)[:, None] + TINY**0.25)


def _descend(rows: Rows, objective: Objective, axes: Array, n_steps: int) -> tuple[Array, Array]:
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


def is_proved_best(rows: SmallRows, objective: Objective, axis: Array) -> bool:
    """Whether a sufficient condition for the global optimum holds.

    On a sphere, without creases, each row's cost is convex in ``t = (u . v)²`` and so lies above
    its tangent. The mean of the tangents is lowest at the top eigenvector of ``-Σ f' u uᵀ``. If
    that is the axis itself, no other axis costs less.
    """
    if rows.curvature.sign < 0 or objective.softness:
        return False
    block = rows.block
    t = np.dot(block.u, axis) ** 2
    _, slope = objective.terms(block.c, block.taken, t, np.abs(block.squares - t), 1)
    slope *= -block.weights
    scaled = block.u * np.sqrt(slope)[:, None]
    margin = -(scaled.T @ scaled)
    margin.flat[:: rows.dim + 1] += (slope @ t) * (1 + 1e-10)
    return lapack.dpotrf(margin, overwrite_a=True, clean=False)[1] == 0


class Scouting(NamedTuple):
    ends: Array  # where the scouts stopped, the cheapest first
    contested: bool  # a competitive one lies in another basin than the incumbent


def _directions(sample: SmallRows, count: int, phase: float) -> Array:
    block = sample.block
    return data_directions(block.u, block.weights * block.errors(sample.curvature), count, phase)


def scout(
    sample: SmallRows, objective: Objective, incumbent: Array, guesses: Array, phase: float
) -> Scouting:
    """Descend from a few data directions and ``guesses``, and look for hills on the way back."""
    starts = np.vstack([guesses, _directions(sample, _N_SCOUTS, phase)])
    ends, costs = _descend(sample, objective, starts, _N_STEPS)
    # The zero vector gives the cost without a new axis.
    (own, idle), *_ = _evaluate(sample, objective, np.stack([incumbent, 0 * incumbent]), 0)
    gain = max(idle, costs.max()) - own
    ranked = best_distinct(ends, costs, 12, 1e-3)
    close = [i for i in ranked if costs[i] <= own + (1 - _COMPETITIVE) * gain]
    if not close:
        return Scouting(ends[ranked], False)
    aligned = ends[close] * np.copysign(1.0, ends[close] @ incumbent)[:, None]
    path = np.vstack([aligned + share * (incumbent - aligned) for share in (0.03, 0.2, 0.5, 0.85)])
    (heights,) = _evaluate(sample, objective, normalized(path), 0)
    hills = heights.reshape(4, -1).max(axis=0) - np.maximum(costs[close], own)
    return Scouting(ends[ranked], bool(hills.max() > 1e-9 * gain))


def finalists(
    rows: Rows, sample: SmallRows, objective: Objective, seeds: Array, phase: float
) -> Array:
    """The wide search: race many data directions, dropping the slowest, and end on all rows."""

    def survivors(axes: Array, costs: Array, count: int) -> Array:
        # Half by cost alone, and half kept apart so that one cluster cannot take every place.
        apart = best_distinct(axes, costs, count // 2, 0.2)
        return axes[np.union1d(np.argsort(costs)[: count // 2], apart)]

    axes = _directions(sample, _N_WIDE, phase)
    axes = np.vstack([seeds, survivors(axes, *_evaluate(sample, objective, axes, 0), 128)])
    axes = survivors(*_descend(sample, objective, axes, 6), 32)
    axes, costs = _descend(rows, objective, axes, 10)
    return axes[best_distinct(axes, costs, _N_FINALISTS, 0.02)]
