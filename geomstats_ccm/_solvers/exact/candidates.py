"""Where the search's candidates come from, and which of them it keeps."""

from dataclasses import replace

import numpy as np

from ..._geometry.matrices import Array, along, normalized
from ..._geometry.rows import Block
from ..shared.starts import data_directions
from ..shared.task import Settings
from . import tuning
from .bound import missed_and_hit
from .local import Stop, descend
from .problem import Problem


def first_candidates(problem: Problem, count: int, settings: Settings) -> Array:
    """Directions of the rows that have most to gain. On a sphere half are blends of those."""
    sphere, block = problem.rows.curvature.sign > 0, problem.block
    missed, hit = missed_and_hit(block, problem.objective)
    count //= 2 if sphere else 1
    axes = data_directions(block.u, np.abs(missed - hit), block.weights, count, settings.phase)
    if sphere:
        blends = settings.random().standard_normal((count, len(axes))) @ axes
        axes = np.vstack([axes, normalized(blends)])
    axes = axes - (axes @ problem.fixed.T) @ problem.fixed
    return normalized(axes[np.vecdot(axes, axes) > 1e-6])


def cluster_centres(problem: Problem, leaders: Array) -> Array:
    """The middles of the clusters of rows around axes.

    A middle can be the best axis, and no descent leaves a far row's narrow minimum for it.
    """
    blurred = problem.objective._replace(blur=np.tile(tuning.BLURS, len(leaders)))
    starts, stop = leaders.repeat(len(tuning.BLURS), axis=0), Stop(tuning.FIRST.n_passes)
    return descend(replace(problem, objective=blurred), starts, stop).axes


def nearby_rows(problem: Problem, leaders: Array, count: int) -> Array:
    """One pass: the directions of the rows that would gain most for the least turn of a leader."""
    objective = problem.objective._replace(rough=False)

    def kernel(block: Block) -> tuple[_Shortlist]:
        t = (along(leaders, block.u) ** 2).max(axis=0)
        left = np.abs(block.squares - t)
        now = objective.terms(block.c, block.taken, t, left)[0]
        hit = objective.terms(block.c, block.taken, block.squares, 0 * t)[0]
        merits = block.weights * (now - hit) * block.squares / (left + 1)
        return (_Shortlist(merits, block.u, count),)

    return normalized(problem.rows.sum(kernel)[0].directions)


class _Shortlist:
    """The directions with the highest positive merits. Adding two lists keeps the best of both."""

    def __init__(self, merits: Array, directions: Array, count: int) -> None:
        best = np.argpartition(-merits, count)[:count] if len(merits) > count else merits.argsort()
        best = best[merits[best] > 0]
        self.merits, self.directions, self.count = merits[best], directions[best], count

    def __add__(self, other: "_Shortlist") -> "_Shortlist":
        merits = np.concatenate([self.merits, other.merits])
        return _Shortlist(merits, np.vstack([self.directions, other.directions]), self.count)
