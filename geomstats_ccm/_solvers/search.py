"""The global search: is there a better axis than a given local optimum, and where?"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._geometry.curvature import Array, normalized, running_sums
from .objectives import Objective
from .rows import Block, Rows, SmallRows
from .starts import best_distinct, data_directions

_N_SCOUTS = 32
_N_WIDE = 1024
_N_NEARBY = 192
# Another basin calls for the wide search unless it lacks this share of the incumbent's gain.
_COMPETITIVE = 0.4
_PATH = (0.05, 0.3, 0.7)
_CACHE = 2**15  # entries of an axes-by-rows array that stay in cache with their temporaries


def _evaluate(rows: Rows, objective: Objective, axes: Array, order: int) -> tuple[Array, ...]:
    """One pass: the cost of each axis; at order 1, also the move of a reweighted power step."""

    def kernel(block: Block) -> tuple[Array, ...]:
        sums = []
        size = max(8, _CACHE // len(block.c), min(block.u.shape[1] // 4, 64))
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


def is_rugged(sample: SmallRows, objective: Objective) -> bool:
    """Whether there are creases, or wells too narrow for a few scouts to be sure to meet one."""
    return bool(objective.softness or (sample.block.weights * sample.block.squares).max() > 100)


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


def _directions(sample: SmallRows, objective: Objective, count: int, phase: float) -> Array:
    """Directions of rows, by what each row would gain from an axis straight through it."""
    block, zeros = sample.block, np.zeros_like(sample.block.c)
    (missed,) = objective.terms(block.c, block.taken, zeros, block.squares, 0)
    (hit,) = objective.terms(block.c, block.taken, block.squares, zeros, 0)
    return data_directions(block.u, np.abs(missed - hit), block.weights, count, phase)


def _survivors(axes: Array, costs: Array, count: int) -> Array:
    """Half by cost alone, and half kept apart so that one cluster cannot take every place."""
    apart = best_distinct(axes, costs, count // 2, 0.2)
    return axes[np.union1d(np.argsort(costs)[: count // 2], apart)]


def _rough(sample: SmallRows) -> SmallRows:
    """The sample in float32, twice as fast, where that still ranks axes."""
    block = sample.block
    if block.squares.max() > 1e4 or block.weights @ block.squares < 1e-10:
        return sample
    return SmallRows(sample.curvature, Block(*(part.astype(np.float32) for part in block[:5])))


class Challenge(NamedTuple):
    """Challengers of an incumbent axis."""

    incumbent: Array
    ends: Array
    with_paths: bool = True  # also look for a hill between each and the incumbent

    def probes(self) -> Array:
        """The directions whose costs decide it. The zero vector stands for no new axis."""
        ends = self.ends * np.copysign(1.0, self.ends @ self.incumbent)[:, None]
        if not self.with_paths:
            return normalized(np.vstack([self.incumbent, ends]))
        paths = [ends + share * (self.incumbent - ends) for share in _PATH]
        return np.vstack([normalized(np.vstack([self.incumbent, ends, *paths])), 0 * ends[0]])

    def verdict(self, costs: Array) -> tuple[Array, Array]:
        """Which ends beat the incumbent, and which are competitive and beyond a hill."""
        own, ends = costs[0], costs[1 : len(self.ends) + 1]
        noise = 1e-11 * np.abs(costs).max()
        apart = np.zeros(len(ends), dtype=bool)
        if self.with_paths:
            hills = costs[len(ends) + 1 : -1].reshape(len(_PATH), -1).max(axis=0)
            gain = max(costs[-1], ends.max()) - own
            apart = (hills > np.maximum(ends, own) + noise) & (ends < own + _COMPETITIVE * gain)
        return ends < own - noise, apart


def scout(
    sample: SmallRows, objective: Objective, incumbent: Array, guesses: Array, phase: float
) -> tuple[Array, Array, Array]:
    """Descend from ``guesses`` and a few data directions; the ends, and the sample's verdict."""
    rough, starts = (
        _rough(sample),
        np.vstack([guesses, _directions(sample, objective, _N_SCOUTS, phase)]),
    )
    axes = _survivors(*_descend(rough, objective, starts, 2), 16)
    axes, costs = _descend(rough, objective, axes, 4)
    challenge = Challenge(incumbent, axes[best_distinct(axes, costs, 8, 1e-3)].astype(float))
    return challenge.ends, *challenge.verdict(*_evaluate(sample, objective, challenge.probes(), 0))


def nested_costs(rows: Rows, objective: Objective, axes: Array, probes: list[Array]) -> list[Array]:
    """One pass: the costs of ``probes[k]`` as the axis that follows ``axes[:k]``."""
    basis = np.vstack([axes, *probes])
    bounds = np.cumsum([len(axes), *map(len, probes)])

    def kernel(block: Block) -> tuple[Array, ...]:
        t = np.dot(basis, block.u.T) ** 2
        used, costs = running_sums(np.zeros_like(block.c), t[: len(axes)]), []
        for k, some in enumerate(np.split(t, bounds)[1:-1]):
            left = np.abs(block.squares - used[k] - some)
            f, *_ = objective.terms(block.c, block.taken + used[k], some, left, 0)
            costs.append(f @ block.weights)
        return tuple(costs)

    return list(rows.sum(kernel))


class _Shortlist:
    """The directions with the highest merits. Adding two lists keeps the best of both."""

    def __init__(self, merits: Array, directions: Array) -> None:
        best = np.argsort(-merits, kind="stable")[:_N_NEARBY]
        self.merits, self.directions = merits[best], directions[best]

    def __add__(self, other: "_Shortlist") -> "_Shortlist":
        merits = np.concatenate([self.merits, other.merits])
        return _Shortlist(merits, np.vstack([self.directions, other.directions]))


def _nearby(rows: Rows, objective: Objective, axes: Array) -> Array:
    """One pass: the directions of the rows that would gain most for the least turn of an axis."""

    def kernel(block: Block) -> tuple[_Shortlist]:
        t = (np.dot(axes, block.u.T) ** 2).max(axis=0)
        left = np.abs(block.squares - t)
        (now,) = objective.terms(block.c, block.taken, t, left, 0)
        (hit,) = objective.terms(block.c, block.taken, block.squares, 0 * t, 0)
        merits = block.weights * (now - hit) * block.squares / (left + 1)
        useful = np.flatnonzero(merits > 0)
        return (_Shortlist(merits[useful], block.u[useful]),)

    return normalized(rows.sum(kernel)[0].directions)


def _cluster_centres(sample: SmallRows, objective: Objective, axes: Array) -> Array:
    """The middles of the clusters around axes, at several scales.

    A middle can be the best axis, and no descent leaves a row's own well for it.
    """
    blurs = (0.3, 0.1, 0.03, 0.01, 0.003)
    return np.vstack([_descend(sample, objective._replace(blur=b), axes, 3)[0] for b in blurs])


def _joined(axes: Array, costs: Array, more: Array, more_costs: Array) -> tuple[Array, Array]:
    return np.vstack([axes, more]), np.concatenate([costs, more_costs])


def finalists(
    rows: Rows, sample: SmallRows, objective: Objective, seeds: Array, phase: float
) -> Array:
    """The wide search: race many data directions, dropping the slowest, and end on all rows."""
    rough, axes = _rough(sample), _directions(sample, objective, _N_WIDE, phase)
    if objective.softness:
        # Optima on creases lie across the data, not along them, and sharp creases stall the steps.
        blends = np.random.default_rng(int(phase * 2**32)).normal(size=(_N_WIDE, len(axes)))
        axes = np.vstack([axes, normalized(blends @ axes)])
        objective = objective._replace(softness=0.02)
    axes = np.vstack([seeds, _survivors(axes, *_evaluate(rough, objective, axes, 0), 128)])
    axes, costs = _descend(rough, objective, axes, 6)
    if rows is not sample:
        (costs,) = _evaluate(rows, objective, axes, 0)
    axes, costs = _descend(rows, objective, _survivors(axes, costs, 32), 10)
    if rows.curvature.sign < 0:
        more = _cluster_centres(rough, objective, axes[best_distinct(axes, costs, 8, 0.05)])
        axes, costs = _joined(axes, costs, *_descend(rows, objective, more, 6))
        # Each far row has a well of its own, and most rows may not have been among the starts.
        if rows is not sample or len(sample.block.c) > _N_WIDE:
            more = _nearby(rows, objective, axes[best_distinct(axes, costs, 3, 0.02)])
            if len(more):
                more = _survivors(more, *_evaluate(rows, objective, more, 0), 32)
                axes, costs = _joined(axes, costs, *_descend(rows, objective, more, 6))
    close, apart = best_distinct(axes, costs, 2, 1e-3), best_distinct(axes, costs, 4, 0.05)
    return axes[list(dict.fromkeys(close + apart))]
