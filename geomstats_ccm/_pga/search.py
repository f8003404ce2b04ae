"""The global search, which chooses the starts of the local solver.

An axis starts at its guess, the linearized axis, if a bound shows that no distant axis is better.
Otherwise many candidates are refined, in rounds of ever fewer candidates on ever more rows. The
guess is the first candidate of every round.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._data.rows import SMALL, Block, sample_of
from .._geometry.curvature import TINY
from .._geometry.matrices import Array, along, normalized, orthonormalized, scaled, scatter
from .._geometry.minimize import best_distinct, data_directions
from .._request import Request
from .local_solver import FLOAT32_ROUNDING, Optima, Problem, Stop, minimize_axes
from .objectives import SOFTNESSES, Objective, costs_of
from .spectrum import N_NEIGHBOURS, Spectrum


class Round(NamedTuple):
    """One round of the search."""

    n_candidates: int
    n_passes: int
    angle: float  # the least between candidates


_N_STARTS = 512  # candidates that are ranked before the first round
_FULL_DIM = 8  # with fewer free dimensions there are fewer starts in proportion
_FIRST = Round(64, 3, 0.2)  # many candidates, on a small sample
_SECOND = Round(16, 4, 0.2)  # the best of those, on a larger one
_LAST = Round(6, 6, 0.05)  # the best again, on all rows, where close ones count as different
_KINKED = 5  # times the passes of each round, since minimisations crawl along a cost's kinks
_ROUND_SIZE = 2**17  # candidates times rows, in each round but the last, which has all rows
_SAMPLE_SHARE = 1 / 16  # of the size of large data; the search holds a few copies of its sample
_THOROUGH = 8  # times the starts and the candidates, for search="thorough"
# A far hyperbolic row makes a narrow minimum at its own direction. That is expected where its |u|²,
# divided by the number of rows, exceeds this share of the mean error.
_FAR_ROW = 0.1
_BLURS = (0.1, 0.02)  # radians that are added between rows and axes, to merge a cluster's minima
_N_LEADERS = 4  # the best candidates, whose clusters are searched for narrow minima
_N_NEARBY = 32  # rows near those, whose directions join the last round
_NEGLIGIBLE = 2e-5  # a relative gain that is not worth looking for
_PATIENCE = 8  # searches that may gain nothing before a fit stops searching
# Local minima differ by a small part of what their axis explains. On a large sphere there is no
# search if that is under this share of the variance left, as for text and noise.
_LEAST_EXPLAINED = 0.025
_ONE_BASIN = 0.25  # no search if every better axis is within this squared sine of the guess: 30°
_ALL_COLUMNS = 96  # up to here a sphere's sample keeps every column
_FARTHEST = 1e13  # beyond this |u|², the difference |u|² - (u·v)² in float32 cannot rank axes


class Search:
    """One fit's search, which ends once it has run out of patience."""

    def __init__(self, request: Request) -> None:
        self.request, self.thorough = request, request.search == "thorough"
        self.breadth = _THOROUGH if self.thorough else 1
        self.patience = {"local": 0, "auto": _PATIENCE, "thorough": np.inf}[request.search]

    def starts(self, whole: Problem, count: int) -> Array:
        """The starts of the next axes: up to ``count`` unbeaten guesses, or one winner.

        So candidates are told apart only where the earlier axes are exact.
        """
        count = 1 if self.thorough else count
        rows, guesses = whole.rows, whole.spectrum.vectors[:count]
        level = whole.spectrum.values[0] < _LEAST_EXPLAINED * whole.spectrum.total
        if rows.curvature.sign > 0 and rows.n_rows > SMALL and level and not self.thorough:
            self.patience -= count  # these axes count as searches in vain
            return guesses
        if self.patience <= 0:
            return guesses
        sample, basis = _sampled(whole, count, self.request.sampling_offset)
        for index in range(count):
            guess = orthonormalized(sample.spectrum.vectors[:1], sample.fixed)
            if self.thorough or _may_be_beaten(sample, guess[0]):
                found = self._on_sample(sample, guess)
                narrow = _has_narrow_minima(sample, rows.n_rows)
                if narrow or np.abs(found.axes @ found.axes[0]).min() < np.cos(_SECOND.angle):
                    if index:
                        return guesses[:index]
                    return self._on_all_rows(whole, sample, basis, found, narrow)
                # All candidates have ended at the linearized start's minimum: a search in vain.
                guess = found.axes[:1]
                self.patience -= 1
            if not self.patience or index + 1 == count:
                break
            sample = sample.after(guess)
        return guesses

    def _on_sample(self, sample: Problem, guess: Array) -> Optima:
        """The candidates that the first two rounds leave."""
        few = self._stage(sample, _FIRST)
        count = int(self.breadth * _N_STARTS * min(sample.n_free / _FULL_DIM, 1))
        axes = np.vstack([guess, _first_candidates(few, count, self.request)])
        axes = self._round(_FIRST, few, axes).axes
        return self._round(_SECOND, self._stage(sample, _SECOND), axes)

    def _on_all_rows(
        self, whole: Problem, sample: Problem, basis: Array | None, found: Optima, narrow: bool
    ) -> Array:
        """The winner of the last round, which new candidates join among narrow minima."""
        few, axes = self._stage(sample, _FIRST), found.axes
        whole = replace(whole, objective=few.objective)
        if narrow:
            leaders = axes[best_distinct(axes, found.costs, _N_LEADERS, _LAST.angle)]
            near = _nearby_rows(whole, leaders, self.breadth * _N_NEARBY)
            axes = np.vstack([axes, _cluster_centres(few, leaders), near])
        axes = axes if basis is None else axes[:, :-1] @ basis
        axes, costs, *_ = self._round(_LAST, whole, axes)
        # If no candidate beats the linearized start, the search was in vain.
        if costs.min() >= costs[0] - _NEGLIGIBLE * abs(costs[0]):
            self.patience -= 1
        return axes[[costs.argmin()]]

    def _stage(self, sample: Problem, step: Round) -> Problem:
        """The rows of a round, with a cost that is only good enough to rank candidates."""
        size = _ROUND_SIZE / step.n_candidates
        rows = sample_of(sample.rows, size, sample.spectrum.total, self.request.sampling_offset)
        objective = sample.objective._replace(
            rough=ranks_in_float32(sample.rows.whole()),
            softness=sample.objective.softness and SOFTNESSES[0],
        )
        return replace(sample, rows=rows, objective=objective)

    def _round(self, step: Round, stage: Problem, axes: Array) -> Optima:
        """Rank the candidates anew, and let the best move downhill."""
        costs = costs_of(stage.rows, stage.objective, axes)
        best = best_distinct(axes, costs, self.breadth * step.n_candidates, step.angle)
        n_passes = step.n_passes * (_KINKED if stage.objective.softness else 1)
        return minimize_axes(
            stage, axes[np.union1d(0, best)], Stop(n_passes, gains=FLOAT32_ROUNDING)
        )


def _sampled(whole: Problem, count: int, sampling_offset: float) -> tuple[Problem, Array | None]:
    """The problem on a sample from one pass, and the basis of its columns if that is new.

    A sphere has no narrow minima, so its good axes lie near the top eigenvectors.
    """
    rows, spectrum, fixed, basis = whole.rows, whole.spectrum, whole.fixed, None
    width = count + N_NEIGHBOURS
    if rows.curvature.sign > 0 and rows.dim > max(width, _ALL_COLUMNS):
        width = min(width, len(spectrum.values), whole.n_free)
        basis, fixed = orthonormalized(spectrum.vectors[:width], fixed), np.eye(1, width + 1, width)
        spectrum = Spectrum(spectrum.values[:width], np.eye(width, width + 1), spectrum.total)
    affordable = max(_SAMPLE_SHARE * rows.n_rows * rows.dim, _ROUND_SIZE) / fixed.shape[1]
    size = np.clip(affordable, SMALL / 2, _ROUND_SIZE / _SECOND.n_candidates)
    sample = sample_of(rows, float(size), spectrum.total, sampling_offset, basis)
    return Problem(sample, whole.objective, spectrum, fixed), basis


def _has_narrow_minima(sample: Problem, n_rows: int) -> bool:
    """Whether single rows make minima: a kink, or a far hyperbolic row close to its direction."""
    if sample.objective.softness:
        return True
    block, curvature = sample.rows.whole(), sample.rows.curvature
    error = block.weights @ block.errors()
    return bool(curvature.sign < 0 and block.squares.max() > _FAR_ROW * n_rows * error)


def _missed_and_hit(block: Block, objective: Objective) -> tuple[Array, Array]:
    """Each row's cost under an axis normal to it, and under one straight through it."""
    zeros = np.zeros_like(block.c)
    return (
        objective.terms(block.c, block.taken, zeros, block.squares)[0],
        objective.terms(block.c, block.taken, block.squares, zeros)[0],
    )


def _may_be_beaten(problem: Problem, guess: Array) -> bool:
    """Whether an axis beyond ``_ONE_BASIN`` of the guess could be better on a sample.

    Each row's cost lies above a line in ``t``: its tangent on a sphere, its chord otherwise. The
    mean of the lines is lowest at the top eigenvector of the scatter under their slopes. That
    scatter is tilted by a term that is negative within the basin and positive beyond it.
    """
    objective, fixed, basin = problem.objective, problem.fixed, _ONE_BASIN
    block = problem.rows.whole()
    if objective.softness:  # a cost with kinks is not convex
        return True
    t = along(guess, block.u) ** 2
    f, slopes = objective.terms(block.c, block.taken, t, np.abs(block.squares - t))
    slack = 0.0
    if objective.curvature.sign < 0:
        missed, hit = _missed_and_hit(block, objective)
        slopes = np.abs(missed - hit) / (block.squares + TINY)
        slack = block.weights @ (f - missed + slopes * t)
    top, second = problem.spectrum.values[:2]
    spare, tilt = _NEGLIGIBLE * abs(block.weights @ f) - slack, (top - second) / 2
    if spare + tilt * basin < 0:
        return True
    matrix = scatter(scaled(block.u, np.sqrt(block.weights * np.abs(slopes))))
    if len(fixed):
        matrix -= fixed.T @ (fixed @ matrix)
        matrix -= (matrix @ fixed.T) @ fixed
    matrix.flat[:: len(matrix) + 1] -= guess @ matrix @ guess + spare - tilt * (1 - basin)
    matrix -= tilt * guess[:, None] * guess
    return bool(lapack.dpotrf(-matrix.T, overwrite_a=True, clean=False)[1])


def _first_candidates(problem: Problem, count: int, request: Request) -> Array:
    """Directions of the rows that have most to gain. On a sphere half are blends of those."""
    sphere, block = problem.rows.curvature.sign > 0, problem.rows.whole()
    missed, hit = _missed_and_hit(block, problem.objective)
    if sphere:
        count //= 2
    axes = data_directions(
        block.u, np.abs(missed - hit), block.weights, count, request.sampling_offset
    )
    if sphere:
        blends = request.random().standard_normal((count, len(axes))) @ axes
        axes = np.vstack([axes, normalized(blends)])
    axes = axes - (axes @ problem.fixed.T) @ problem.fixed
    return normalized(axes[np.vecdot(axes, axes) > 1e-6])


def _cluster_centres(problem: Problem, leaders: Array) -> Array:
    """The centres of the clusters of rows around the leading axes.

    A centre can be the best axis, and no minimisation leaves a far row's narrow minimum for it.
    """
    blurred = problem.objective._replace(blur=np.tile(_BLURS, len(leaders)))
    starts, stop = leaders.repeat(len(_BLURS), axis=0), Stop(_FIRST.n_passes)
    return minimize_axes(replace(problem, objective=blurred), starts, stop).axes


def _nearby_rows(problem: Problem, leaders: Array, count: int) -> Array:
    """The directions of the rows that would gain most for the least turn of a leader."""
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


def ranks_in_float32(sample: Block) -> bool:
    """Whether the search may take the distances that rank its candidates in float32."""
    return bool(sample.squares.max() < _FARTHEST)
