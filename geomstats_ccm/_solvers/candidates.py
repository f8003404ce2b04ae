"""Where the search's candidates come from, and which of them it keeps."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._geometry.curvature import EPS, TINY
from .._geometry.matrices import Array, along, normalized
from . import tuning
from .local import Problem, descend_rivals
from .objectives import Objective
from .rows import Block
from .starts import best_distinct, data_directions


class Field(NamedTuple):
    """Candidates and their costs. In a race, the first is the guess, or where that has led."""

    axes: Array
    costs: Array

    def _only(self, indices: Array | list[int]) -> "Field":
        return Field(self.axes[indices], self.costs[indices])

    def joined(self, other: "Field") -> "Field":
        return Field(*map(np.concatenate, zip(self, other, strict=True)))

    def descended(self, problem: Problem, n_passes: int) -> "Field":
        return Field(*descend_rivals(problem, self.axes, n_passes))

    def leader(self) -> Array:
        return self.axes[self.costs.argmin()]

    def best(self, count: int, angle: float) -> "Field":
        """The cheapest that lie an angle apart, in the order of their costs."""
        return self._only(best_distinct(self.axes, self.costs, count, angle))

    def within(self, share: float) -> "Field":
        return self._only(self.costs <= _limit(self.costs, share))

    def beyond(self, axis: Array, angle: float) -> "Field":
        return self._only(np.abs(self.axes @ axis) < np.cos(angle))

    def merged(self, angle: float) -> "Field":
        """The first, and those that have no cheaper one within an angle."""
        order = self.costs.argsort()
        twins = np.triu(np.abs(self.axes[order] @ self.axes[order].T) > np.cos(angle), 1)
        return self._only(np.union1d(0, order[~twins.any(axis=0)]))

    def threats_to(self, other: "Field", share: float) -> "Field":
        """Those within a share of its best, but for any in the well of one of its cheaper ones."""
        twins = np.abs(self.axes @ other.axes.T) > np.cos(tuning.SAME_WELL)
        known = (twins & (other.costs <= self.costs[:, None])).any(axis=1)
        return self._only((self.costs <= _limit(other.costs, share)) & ~known)

    def survivors(self, count: int, n_apart: int, share: float = np.inf) -> "Field":
        """The first, and the best within a share of the leader.

        Up to ``n_apart`` are kept apart, or one cluster could take all.
        """
        behind = self.costs[1:] > _limit(self.costs, share)
        if behind.any():
            return self._only(np.r_[True, ~behind]).survivors(count, n_apart)
        if len(self.axes) <= count:
            return self
        apart = best_distinct(self.axes, self.costs, n_apart, tuning.APART)
        ranked = dict.fromkeys([0, *apart, *self.costs.argsort()[:count].tolist()])
        return self._only(sorted(list(ranked)[:count]))


def _limit(costs: Array, share: float) -> float:
    lowest = float(costs.min())
    return lowest + share * (abs(lowest) + TINY)


def missed_and_hit(block: Block, objective: Objective) -> tuple[Array, Array]:
    """Each row's cost under an axis normal to it, and under one straight through it."""
    zeros = np.zeros_like(block.c)
    return (
        objective.terms(block.c, block.taken, zeros, block.squares)[0],
        objective.terms(block.c, block.taken, block.squares, zeros)[0],
    )


def first_starts(
    block: Block, problem: Problem, count: int, phase: float, random: np.random.Generator | None
) -> Array:
    """Directions of the rows that have most to gain; with ``random``, as many blends of them."""
    missed, hit = missed_and_hit(block, problem.objective)
    axes = data_directions(block.u, np.abs(missed - hit), block.weights, count, phase)
    if random is not None:
        blends = random.standard_normal((count, len(axes)), dtype=axes.dtype) @ axes
        axes = np.vstack([axes, normalized(blends)])
    axes = axes - (axes @ problem.fixed.T) @ problem.fixed
    return normalized(axes[np.vecdot(axes, axes) > tuning.TRUSTED])


def cluster_centres(problem: Problem, leaders: Array) -> Array:
    """The middles of the clusters around axes, at several scales.

    A middle can be the best axis, and no descent leaves a row's own well for it.
    """
    blurred = problem.objective._replace(blur=np.tile(tuning.BLURS, len(leaders)))
    starts = np.repeat(leaders, len(tuning.BLURS), axis=0)
    ends, _ = descend_rivals(replace(problem, objective=blurred), starts, tuning.BLURRED_PASSES)
    return ends[best_distinct(ends, np.arange(len(ends)), len(ends), tuning.SAME_WELL)]


def nearby_rows(problem: Problem, leaders: Array, count: int) -> Array:
    """One pass: the directions of the rows that would gain most for the least turn of a leader."""
    objective = problem.objective._replace(rough=False)

    def kernel(block: Block) -> tuple["_Shortlist"]:
        t = (along(leaders, block.u) ** 2).max(axis=0)
        left = np.abs(block.squares - t)
        now = objective.terms(block.c, block.taken, t, left)[0]
        hit = objective.terms(block.c, block.taken, block.squares, 0 * t)[0]
        merits = block.weights * (now - hit) * block.squares / (left + 1)
        return (_Shortlist(merits, block.u, count),)

    return normalized(problem.rows.sum(kernel)[0].directions)


def unlike(axes: Array, others: Array) -> Array:
    """The axes that are none of the others, but for rounding."""
    return axes[(axes @ others.T).max(axis=1, initial=0) < 1 - 8 * EPS]


class _Shortlist:
    """The directions with the highest positive merits. Adding two lists keeps the best of both."""

    def __init__(self, merits: Array, directions: Array, count: int) -> None:
        best = (
            np.argpartition(-merits, count)[:count] if len(merits) > count else np.argsort(merits)
        )
        best = best[merits[best] > 0]
        self.merits, self.directions, self.count = merits[best], directions[best], count

    def __add__(self, other: "_Shortlist") -> "_Shortlist":
        merits = np.concatenate([self.merits, other.merits])
        return _Shortlist(merits, np.vstack([self.directions, other.directions]), self.count)


def offspring(leaders: Array, count: int, random: np.random.Generator) -> Array:
    """Leaders, each turned by a random blend of all: a sphere's good basins lie close together."""
    blends = normalized(random.normal(size=(count, len(leaders))) @ leaders)
    turns = random.choice(tuning.TURNS, (count, 1))
    return normalized(leaders[np.arange(count) % len(leaders)] + turns * blends)
