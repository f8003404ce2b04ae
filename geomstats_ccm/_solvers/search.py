"""The wide search, for an axis whose cost has many local optima."""

import numpy as np

from .._geometry.curvature import Array, normalized
from .objectives import Objective
from .power import cheapest, costs_of, in_float32, power_steps, promising_directions, survivors
from .rows import Block, Rows, SmallRows
from .starts import best_distinct

_N_WIDE = 1024
_N_NEARBY = 192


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
    return np.vstack([power_steps(sample, objective._replace(blur=b), axes, 3)[0] for b in blurs])


def _race(rows: Rows, objective: Objective, axes: Array) -> tuple[Array, Array]:
    """Power steps on all rows. Where those are many, the slower axes drop out early."""
    if isinstance(rows, SmallRows):
        return power_steps(rows, objective, axes, 8)
    return power_steps(rows, objective, survivors(*power_steps(rows, objective, axes, 1), 12), 4)


def _joined(axes: Array, costs: Array, more: Array, more_costs: Array) -> tuple[Array, Array]:
    return np.vstack([axes, more]), np.concatenate([costs, more_costs])


def finalists(
    rows: Rows, sample: SmallRows, objective: Objective, seeds: Array, phase: float
) -> Array:
    """The wide search: race many data directions, dropping the slowest, and end on all rows."""
    rough, axes = in_float32(sample), promising_directions(sample, objective, _N_WIDE, phase)
    if rows.curvature.sign > 0:  # here an optimum need not lie near any row
        blends = np.random.default_rng(int(phase * 2**32)).normal(size=(_N_WIDE, len(axes)))
        axes = np.vstack([axes, normalized(blends @ axes)])
    if objective.softness:  # sharp creases stall the steps
        objective = objective._replace(softness=0.02)
    axes = np.vstack([seeds, cheapest(rough, objective, axes, 128)])
    axes, costs = power_steps(rough, objective, axes, 6)
    if rows is not sample:
        costs = costs_of(rows, objective, axes)
    axes, costs = _race(rows, objective, survivors(axes, costs, 32))
    if rows.curvature.sign < 0:
        more = _cluster_centres(rough, objective, axes[best_distinct(axes, costs, 8, 0.05)])
        axes, costs = _joined(axes, costs, *_race(rows, objective, more))
        # Each far row has a well of its own, and most rows may not have been among the starts.
        if rows is not sample or len(sample.block.c) > _N_WIDE:
            more = _nearby(rows, objective, axes[best_distinct(axes, costs, 3, 0.02)])
            if len(more):
                more = cheapest(rows, objective, more, 24)
                axes, costs = _joined(axes, costs, *_race(rows, objective, more))
        close = best_distinct(axes, costs, 2, 1e-3)
    else:
        close = []
    return axes[list(dict.fromkeys(close + best_distinct(axes, costs, 4, 0.05)))]
