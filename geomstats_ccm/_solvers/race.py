"""A race of candidates for one axis.

They run on a small sample, then on a larger one, then on all rows, for as long as more than one
can still win. On each, their costs are screened, and fewer and fewer descend in heats. Where the
race is decided, new candidates from around the leaders join in.
"""

from dataclasses import replace

import numpy as np

from .._geometry.curvature import TINY
from .._geometry.matrices import Array
from . import tuning
from .candidates import Field, cluster_centres, first_starts, nearby_rows, offspring
from .costs import costs_of, rival_terms
from .linear import completed
from .local import Problem, descend_rivals
from .rows import Rows, Settings
from .sample import Sample


class Race:
    def __init__(self, sample: Sample, problem: Problem, settings: Settings) -> None:
        self.sample, self.settings, self.effort = sample, settings, tuning.EFFORTS[settings.search]
        self.moved = False  # the winner is in another basin than the guess
        self.rugged = False  # some other basin comes close to the winner's
        self.pitted = False  # far rows dig wells of their own
        self.deep = False  # and one well can matter to the result
        block, exact = sample.block, problem.objective
        if sample.curvature.sign < 0:
            errors, weights = block.errors(sample.curvature), block.weights * sample.chances
            error = block.weights @ errors
            self.pitted = bool((weights * block.squares).max() > tuning.PITTED * error)
            self.deep = self.pitted and bool((weights * errors).max() > tuning.DEEP * error)
        stake = problem.spectrum.values[0] / (problem.spectrum.total + TINY)
        self.minor = not self.pitted and bool(stake < tuning.MINOR_STAKE)
        self.wide = not (self.pitted or self.minor or sample.n_rows <= 2 * tuning.SAMPLE_SIZE)
        self.effort = self.effort.widened() if self.wide else self.effort
        largest, least = tuning.ROUGH_RANGE
        rough = bool(block.squares.max() < largest and block.weights @ block.squares > least)
        objective = exact._replace(rough=rough, softness=exact.softness and tuning.SOFTNESSES[0])
        self.first = replace(
            problem, objective=objective
        )  # on the smallest sample, once it is drawn
        self.share = min((sample.dim - len(problem.fixed)) / tuning.FULL_SEARCH_DIM, 1)
        self.share *= 1 if self.pitted or sample.n_rows <= tuning.FEW_ROWS else tuning.SMOOTH_SHARE

    def on_samples(self, guess: Array) -> Array:
        """The winner, or the candidates that the samples cannot tell apart."""
        if (scan := self._scan(guess)) is not None:
            return self._winner(self.first, scan, scanned=True)
        self.random = self.settings.random()
        small, count = self.sample.thinned(self.random), int(self.share * self.effort.n_starts)
        self.first = replace(self.first, rows=small)
        # Each deep well needs a start of its own. Without wells, blends of rows are as good.
        count, blend = count if self.deep else count // 2, None if self.pitted else self.random
        starts = first_starts(small.block, self.first, count, self.settings.phase, blend)
        axes, levels = np.vstack([guess, starts]), [small]
        # A larger sample has other wells, but still not the true ones.
        if small is not self.sample and (self.sample.complete or not self.pitted):
            levels.append(self.sample)
        for level in levels:
            problem = replace(self.first, rows=level)
            screened = self._screened(problem, axes)
            early, *_, ends = self._heats(problem, screened)
            if level.complete:
                return self._winner(problem, ends)
            # Where the cost is flat, a sample can show one basin though all rows have several.
            far = screened.beyond(ends.leader(), tuning.FAR).best(tuning.N_FAR, tuning.APART)
            if not self.pitted and len(self._contenders(level, ends.joined(far))) == 1:
                self.moved = abs(ends.leader() @ ends.axes[0]) < np.cos(tuning.SAME_BASIN)
                # All rows gave the guess, so near it a mere sample's optimum is the worse start.
                angle = tuning.SAME_BASIN if self.sample.complete else tuning.APART
                near = abs(ends.leader() @ guess[0]) > np.cos(angle)
                return guess if near and not self.moved else self._settled(ends.leader())
            close = self._contenders(level, ends.joined(early))
            axes = np.vstack(
                [guess, close, self._contenders(level, screened if self.deep else far)]
            )
        return axes

    def _scan(self, guess: Array) -> Field | None:
        """In a plane the axis is one angle. The local minima of a scan that is as fine as the
        narrowest well, if that takes no more work than a heat."""
        sample, fixed = self.sample, self.first.fixed
        count = max(int(np.pi * np.sqrt(sample.block.squares.max())), tuning.LEAST_SCANNED)
        if sample.dim - len(fixed) > 2 or not sample.complete or self.first.objective.softness:
            return None
        if count > min(self._affordable(sample, 1), self.effort.n_starts):
            return None
        across = completed(np.vstack([fixed, guess]), sample.dim)[-1]
        angles = np.arange(count)[:, None] * (np.pi / count)
        axes = np.cos(angles) * guess + np.sin(angles) * across
        costs = costs_of(sample, self.first.objective, axes)
        kept = (costs <= np.roll(costs, 1)) & (costs <= np.roll(costs, -1))
        # The minimum nearest to the guess takes its place.
        order = np.flatnonzero(kept)
        order = order[np.argsort(-np.abs(np.cos(angles[order, 0])), kind="stable")]
        return Field(axes[order], costs[order])

    def on_all_rows(self, whole: Problem, axes: Array) -> Array:
        whole = replace(whole, objective=self.first.objective)
        return self._winner(whole, self._heats(whole, self._screened(whole, axes))[-1])

    def _contenders(self, sample: Sample, field: Field) -> Array:
        """A field's leader, and those in other basins that may be better on all rows."""
        angle = tuning.SAME_BASIN * (self.share if self.deep else 1)
        axes, costs = field.best(tuning.MOST_CONTENDERS, angle)
        if len(axes) < 2:
            return axes
        values = np.vstack(
            [each.f for each in rival_terms(sample.block, self.first.objective, axes)]
        )
        doubts = sample.standard_errors(values - values[0])
        hopes = costs[0] - costs + tuning.STANDARD_ERRORS * doubts
        return axes[np.r_[True, hopes[1:] > tuning.NEGLIGIBLE * abs(costs[0])]]

    def _screened(self, problem: Problem, axes: Array) -> Field:
        if problem.rows is not self.first.rows:
            axes = axes[: self._n_screened(problem.rows)]
        return Field(axes, costs_of(problem.rows, problem.objective, axes))

    def _heats(self, problem: Problem, field: Field) -> list[Field]:
        """The field after each heat."""
        first = problem.rows is self.first.rows
        heats = self.effort.heats if first else self.effort.later_heats
        fields: list[Field] = []
        for most, n_passes in heats:
            share = 1 if self.wide and not first else self.share
            count = max(int(share * most), tuning.LEAST_RACED)
            count = min(count, self._affordable(problem.rows, n_passes))
            if count >= tuning.LEAST_RACED and not (fields and self._is_one_basin(field)):
                field = self._descended(problem, field.survivors(count).axes, n_passes)
                field = field.merged(tuning.SAME_WELL if self.pitted else tuning.SAME_BASIN)
            fields.append(field)
        return fields

    def _renewed(self, problem: Problem, field: Field) -> Field:
        """The field, with another generation from around its leaders."""
        leaders = field.best(tuning.N_LEADERS, tuning.SAME_BASIN)
        count = min(self.effort.n_starts // 4, self._n_screened(problem.rows))
        if self.pitted:
            more = cluster_centres(
                self.first, leaders.axes[: None if self.deep else tuning.N_FINALISTS]
            )
            if self.deep and problem.rows.n_rows > self.share * self.effort.n_starts:
                more = more[: count // 2]
                rows = nearby_rows(problem, leaders.axes[: tuning.N_FINALISTS], count - len(more))
                more = np.vstack([more, rows])
            # These start at the bottom of their wells, so the screening all but decides.
            new = self._screened(problem, more).threats_to(field, self.effort.reach)
        elif self._is_one_basin(leaders.within(tuning.CLOSE)):
            return field
        else:
            more = offspring(leaders.axes, int(self.share * count), self.random)
            new = self._screened(problem, more)
        return field.joined(self._heats(problem, new)[-1]) if len(new.axes) else field

    def _winner(self, problem: Problem, field: Field, scanned: bool = False) -> Array:
        """On rows that are all there are. A scan misses no basin, but has not descended."""
        for _ in range(0 if scanned else tuning.N_GENERATIONS):
            before, field = field.best(1, 0), self._renewed(problem, field)
            gained = field.costs.min() < before.costs[0] - tuning.NEGLIGIBLE * abs(before.costs[0])
            if not gained or self._is_one_basin(before.joined(field.best(1, 0))):
                break
        last = field.best(tuning.N_FINALISTS, tuning.SAME_BASIN)
        if self.deep:
            last = last.joined(field.best(tuning.N_FINALISTS, tuning.SAME_WELL))
            last = last.best(len(last.axes), tuning.SAME_WELL)
        last = last.within(tuning.CLOSE_WELLS if self.pitted and not scanned else tuning.CLOSE)
        if len(last.axes) > 1 and not self._is_one_basin(last):
            n_passes = np.clip(self._affordable(problem.rows, len(last.axes)), *tuning.FINAL_PASSES)
            last = self._descended(problem, last.axes, n_passes)
        winner, lowest = last.leader(), last.costs.min()
        lead = (field.costs[0] - lowest) / (abs(lowest) or 1)
        elsewhere = self.pitted or abs(winner @ field.axes[0]) < np.cos(tuning.APART)
        self.moved = bool(elsewhere and lead > tuning.NEGLIGIBLE)
        self.rugged = _is_rugged(field.joined(last))
        winner = winner if lead > tuning.ROUGH_NOISE else field.axes[0]
        return (
            self._settled(winner)
            if problem.rows is self.sample and not self.pitted
            else winner[None]
        )

    def _settled(self, axis: Array) -> Array:
        """The sample's optimum below an axis: the next race is run on what that leaves."""
        problem = replace(self.first, rows=self.sample)
        return self._descended(problem, axis[None], tuning.SETTLING_PASSES).axes

    def _is_one_basin(self, field: Field) -> bool:
        apart = tuning.SAME_WELL if self.pitted else tuning.APART
        return len(field.beyond(field.axes[0], apart).axes) == 0

    def _descended(self, problem: Problem, axes: Array, n_passes: int) -> Field:
        ends = descend_rivals(problem, axes, n_passes)
        return Field(ends.axes, ends.costs)

    def _affordable(self, rows: Rows, n_passes: float) -> int:
        """How many candidates a heat can take."""
        return int(self.effort.heat_work / (n_passes * _work_of(rows)))

    def _n_screened(self, rows: Rows) -> int:
        return max(self._affordable(rows, tuning.SCREENING), tuning.LEAST_SCREENED)


def _is_rugged(field: Field) -> bool:
    """Whether another basin comes close to the leader's, yet is worse by enough to matter."""
    lowest = field.costs.min()
    behind = field.beyond(field.leader(), 2 * tuning.APART).costs - lowest
    return bool(
        ((tuning.RUGGED * abs(lowest) < behind) & (behind < tuning.CLOSE * abs(lowest))).any()
    )


def _work_of(rows: Rows) -> float:
    """Of one pass for one candidate."""
    return rows.n_rows * (1 + rows.dim / tuning.COLUMNS_PER_WORK)
