"""The global search: it chooses the starts of the local solver.

An axis whose guess, the linearized axis, has no rival by a bound on the cost keeps that guess.
Otherwise candidates race: on a small sample, then on a larger one, then on all rows, for as long as
more than one can still win. The guess is always among them, as the first.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._geometry.curvature import TINY
from .._geometry.matrices import Array, along, scaled, scatter
from . import tuning
from .candidates import (
    cluster_centres,
    first_starts,
    missed_and_hit,
    nearby_rows,
    offspring,
    survivors,
)
from .costs import costs_of, rival_terms
from .local import Problem, descend_rivals
from .rows import Rows, Settings
from .sample import Sample, sample_of
from .spectrum import Spectrum, orthonormalized
from .starts import best_distinct


class Search:
    """One fit's search. Work on an axis comes out of its budget, unless it finds a better
    basin than the guess's, or shows that the cost has basins worth telling apart.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings, self.effort = settings, tuning.EFFORTS[settings.search]
        self.budget = self.effort.budget

    def starts(self, whole: Problem, count: int) -> Array:
        """Starts for the next axes: at least one, and up to ``count``."""
        if self.budget <= 0:
            return whole.spectrum.vectors[:count]
        sample, first, basis = _sampled(whole, count, self.settings.phase)
        chain, n_free = np.empty((0, sample.dim)), whole.rows.dim - len(whole.fixed)

        def lifted(axes: Array) -> Array:
            return axes if basis is None else axes[:, :-1] @ basis

        while len(chain) < count:
            spectrum, fixed = first.spectrum.without(chain), np.vstack([first.fixed, chain])
            if self.budget <= 0 or len(chain) == n_free - 1:
                return lifted(np.vstack([chain, spectrum.vectors[: count - len(chain)]]))
            sample = sample.descended(chain[-1:]) if len(chain) else sample
            problem = Problem(sample, whole.objective, spectrum, fixed)
            guess, race = orthonormalized(spectrum.vectors[:1], fixed), _Race(self, sample, problem)
            race.charge(sample, tuning.BOUND_WORK)
            axes = race.on_samples(guess) if race.is_open(guess[0]) else guess
            if len(axes) > 1:  # only all rows can tell, and they know no axes of this group
                return lifted(chain) if len(chain) else race.on_all_rows(whole, lifted(axes))
            chain = np.vstack([chain, axes])
            if race.gained and not sample.complete:  # later axes depend on where this one ends
                break
        return lifted(chain)


def _sampled(whole: Problem, count: int, phase: float) -> tuple[Sample, Problem, Array | None]:
    """A sample, the problem in its coordinates, and their basis unless it is the standard one.

    A sphere has no narrow wells, so there a rival lies near the top eigenvectors.
    """
    rows, spectrum, size = whole.rows, whole.spectrum, count + tuning.N_NEIGHBOURS
    basis = None
    if rows.curvature.sign > 0 and rows.dim > max(size, tuning.ALL_COLUMNS):
        size = min(size, len(spectrum.values), rows.dim - len(whole.fixed))
        basis = orthonormalized(spectrum.vectors[:size], whole.fixed)
    sample = sample_of(rows, basis, spectrum.total, phase)
    if basis is None:
        return sample, replace(whole, rows=sample), None
    reduced = Spectrum(spectrum.values[:size], np.eye(size, size + 1), spectrum.total)
    return sample, Problem(sample, whole.objective, reduced, np.eye(1, size + 1, size)), basis


class _Field(NamedTuple):
    """Candidates and their costs. The first descends from the guess."""

    axes: Array
    costs: Array

    def subset(self, indices: Array) -> "_Field":
        return _Field(self.axes[indices], self.costs[indices])

    def is_one_basin(self, pitted: bool) -> bool:
        return not pitted and bool(np.abs(self.axes @ self.axes[0]).min() > np.cos(tuning.APART))

    def joined(self, other: "_Field") -> "_Field":
        return _Field(np.vstack([self.axes, other.axes]), np.r_[self.costs, other.costs])


class _Race:
    """The search for one axis."""

    def __init__(self, search: Search, sample: Sample, problem: Problem) -> None:
        self.search, self.effort, self.sample = search, search.effort, sample
        self.random = search.settings.random()
        self.budget, self.gained, block = search.budget, False, sample.block
        self.exact, self.pitted = problem.objective, False
        if sample.curvature.sign < 0:
            error = block.weights @ block.errors(sample.curvature)
            wells = block.weights * sample.chances * block.squares
            self.pitted = bool(wells.max() > tuning.PITTED * error)
        largest, least = tuning.ROUGH_RANGE
        rough = bool(block.squares.max() < largest and block.weights @ block.squares > least)
        softness = self.exact.softness and tuning.SOFTNESSES[0]
        self.problem = replace(
            problem, objective=self.exact._replace(rough=rough, softness=softness)
        )
        self.cheap = self.problem  # on the smallest sample
        self.share = min((sample.dim - len(problem.fixed)) / tuning.FULL_SEARCH_DIM, 1)
        self.share *= 1 if self.pitted else tuning.SMOOTH_SHARE

    def charge(self, rows: Rows, n_axes: float, n_passes: int = 1) -> None:
        work = n_axes * rows.n_rows * (1 + rows.dim / tuning.COLUMNS_PER_WORK)
        price = tuning.SPHERE_PRICE if rows.curvature.sign > 0 else 1
        self.search.budget -= price * n_passes * (work + tuning.PASS_WORK)

    def is_open(self, guess: Array) -> bool:
        """Whether an axis outside the guess's basin could be better.

        Each row's cost lies above a line in ``t``: its tangent on a sphere, its chord otherwise.
        The mean of the lines is lowest at the top eigenvector of the scatter under their slopes.
        """
        block, fixed = self.sample.block, self.problem.fixed
        if self.pitted or self.exact.softness:
            return True
        t = along(guess.astype(block.u.dtype), block.u).astype(float) ** 2
        f, slopes = self.exact.terms(block.c, block.taken, t, np.abs(block.squares - t))
        slack = 0.0
        if self.sample.curvature.sign < 0:
            missed, hit = missed_and_hit(block, self.exact)
            slopes = np.abs(missed - hit) / (block.squares + TINY)
            slack = block.weights @ (f - missed + slopes * t)
        top, second = self.problem.spectrum.values[:2]
        gain = max(tuning.NEGLIGIBLE * abs(block.weights @ f), tuning.ONE_BASIN * (top - second))
        if self.effort.wary or slack > gain:
            return True
        roots = np.sqrt(block.weights * np.abs(slopes)).astype(block.u.dtype)
        matrix = scatter(scaled(block.u, roots)).astype(float)
        if len(fixed):
            matrix -= fixed.T @ (fixed @ matrix)
            matrix -= (matrix @ fixed.T) @ fixed
        matrix.flat[:: len(matrix) + 1] -= guess @ matrix @ guess + gain - slack
        return bool(lapack.dpotrf(-matrix.T, overwrite_a=True, clean=False)[1])

    def on_samples(self, guess: Array) -> Array:
        """The winner, or the candidates that the samples cannot tell apart."""
        small, count = self.sample.thinned(self.random), int(self.share * self.effort.n_starts)
        self.cheap = replace(self.problem, rows=small)
        # Half of the starts are blends of rows, but between wells those are of no use.
        count, blend = (count, None) if self.pitted else (count // 2, self.random)
        starts = first_starts(small.block, self.problem, count, self.search.settings.phase, blend)
        axes, heats = np.vstack([guess, starts]), self.effort.heats
        for level in [small] if small is self.sample or self.pitted else [small, self.sample]:
            problem = replace(self.problem, rows=level)
            earlier, *_, ends = self._heats(problem, axes, heats)
            if level.complete:
                return self._final(problem, ends)
            close = _contenders(level, problem, ends, tuning.SAME_BASIN)
            if len(close) == 1 and not self.pitted:
                self._decided(abs(close[0] @ ends.axes[0]) < np.cos(tuning.SAME_BASIN))
                return close if self.gained else guess  # which all rows gave
            angle = tuning.SAME_BASIN * self.share
            close = _contenders(level, problem, ends.joined(earlier), angle)
            axes, heats = np.vstack([guess, close]), self.effort.later_heats
        return axes

    def on_all_rows(self, whole: Problem, axes: Array) -> Array:
        whole = replace(whole, objective=self.problem.objective)
        return self._final(whole, self._heats(whole, axes, self.effort.later_heats)[-1])

    def _affordable(self, rows: Rows, n_passes: float) -> int:
        """How many candidates a heat can take."""
        work = n_passes * rows.n_rows * (1 + rows.dim / tuning.COLUMNS_PER_WORK)
        return int(self.effort.heat_work / work)

    def _n_screened(self, rows: Rows) -> int:
        return max(self._affordable(rows, tuning.SCREENING), tuning.LEAST_SCREENED)

    def _heats(
        self, problem: Problem, axes: Array, heats: tuple[tuple[int, int], ...]
    ) -> list[_Field]:
        """The candidates' costs; then fewer and fewer descend. The field after each heat."""
        axes = axes if problem.rows is self.cheap.rows else axes[: self._n_screened(problem.rows)]
        self.charge(problem.rows, len(axes) / 2)
        fields = [_Field(axes, costs_of(problem.rows, problem.objective, axes))]
        for most, n_passes in heats:
            count = min(
                max(int(self.share * most), tuning.LEAST_RACED),
                self._affordable(problem.rows, n_passes),
            )
            field = fields[-1]
            if len(fields) > 1 and not self.pitted:
                field = field.subset(
                    np.union1d(0, best_distinct(*field, len(field.axes), tuning.SAME_BASIN))
                )
            if count >= tuning.LEAST_RACED and not (
                len(fields) > 1 and field.is_one_basin(self.pitted)
            ):
                field = self._descended(problem, field.axes[survivors(*field, count)], n_passes)
            fields.append(field)
        return fields[1:]

    def _descended(self, problem: Problem, axes: Array, n_passes: int) -> _Field:
        ends = descend_rivals(problem, axes, n_passes)
        self.charge(problem.rows, len(axes), ends.n_iter)
        return _Field(ends.axes, ends.costs)

    def _renewed(self, problem: Problem, field: _Field) -> _Field:
        """The field, with a second generation from around its leaders."""
        best = best_distinct(*field, tuning.N_LEADERS, tuning.SAME_BASIN)
        leaders, costs, n_rows = field.axes[best], field.costs[best], problem.rows.n_rows
        count = min(self.effort.n_starts // 4, self._n_screened(problem.rows))
        if self.pitted:
            more = cluster_centres(self.cheap, leaders)[: count // 2]
            if n_rows > self.share * self.effort.n_starts:  # or each has been a start
                rows = nearby_rows(problem, leaders[: tuning.N_FINALISTS], count - len(more))
                more = np.vstack([more, rows])
            return field.joined(self._heats(problem, more, self.effort.later_heats)[-1])
        close = (
            not _Field(leaders, costs)
            .subset(costs < costs[0] + tuning.CLOSE * abs(costs[0]))
            .is_one_basin(False)
        )
        if close and self.sample.complete:
            more = offspring(leaders, int(self.share * count), self.random)
            return field.joined(self._heats(problem, more, self.effort.heats)[-1])
        return field

    def _final(self, problem: Problem, field: _Field) -> Array:
        """The winner, on rows that are all there are."""
        axes, costs = self._renewed(problem, field)
        angles = (tuning.SAME_BASIN, tuning.SAME_WELL)[: 1 + self.pitted]
        best = [i for a in angles for i in best_distinct(axes, costs, tuning.N_FINALISTS, a)]
        hopes = costs[best] - (tuning.CLOSE_WELLS if self.pitted else tuning.CLOSE) * abs(
            costs.min()
        )
        best = list(dict.fromkeys(np.array(best)[hopes <= costs.min()].tolist()))
        last = _Field(axes[best], costs[best])
        if len(best) > 1 and not last.is_one_basin(self.pitted):
            n_passes = np.clip(self._affordable(problem.rows, len(best)), *tuning.FINAL_PASSES)
            last = self._descended(problem, axes[best], n_passes)
        winner, lowest = last.axes[last.costs.argmin()], last.costs.min()
        lead, unit = costs[0] - lowest, abs(lowest)
        behind = costs[np.abs(axes @ winner) < np.cos(2 * tuning.APART)] - lowest
        moved = self.pitted or abs(winner @ axes[0]) < np.cos(tuning.APART)
        self._decided(moved and lead > tuning.NEGLIGIBLE * unit)
        if ((tuning.RUGGED * unit < behind) & (behind < tuning.CLOSE * unit)).any():
            self.search.budget = self.budget
        return (winner if lead > tuning.ROUGH_NOISE * unit else axes[0])[None]

    def _decided(self, gained: bool) -> None:
        self.gained = bool(gained)
        if gained:
            self.search.budget = self.budget


def _contenders(sample: Sample, problem: Problem, field: _Field, angle: float) -> Array:
    """The sample's leader, and those at an angle from each other that may be better."""
    axes, costs = field
    distinct = np.array(best_distinct(axes, costs, len(axes), angle))
    terms = rival_terms(sample.block, problem.objective, axes[distinct])
    doubts, leader = [], None
    for each in terms:
        leader = each.f[0] if leader is None else leader
        doubts.append(sample.standard_errors(each.f - leader))
    hopes = costs[distinct] - tuning.STANDARD_ERRORS * np.concatenate(doubts)
    return axes[distinct[hopes <= hopes[0]]]
