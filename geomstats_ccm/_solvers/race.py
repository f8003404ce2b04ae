"""A race of candidates for one axis.

They run on a small sample, then on a larger one, then on all rows, for as long as more than one
can still win. On each, their costs are screened, and fewer and fewer descend in heats. Where the
race is decided, new candidates from around the leaders join in.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._geometry.matrices import Array
from . import tuning
from .candidates import Field, cluster_centres, first_starts, nearby_rows, offspring, unlike
from .costs import costs_of, rival_terms
from .linear import completed
from .local import Problem
from .rows import Settings
from .sample import Sample
from .terrain import Terrain


class Race:
    def __init__(
        self, sample: Sample, problem: Problem, terrain: Terrain, settings: Settings
    ) -> None:
        self.sample, self.terrain, self.settings = sample, terrain, settings
        self.first = replace(problem, objective=terrain.objective)  # will hold the first sample
        self.tried = problem.fixed[:0]  # the starts on that sample
        self.n_rows = 0  # of the largest sample that it ran on
        self.moved = False  # the winner is in another basin than the guess
        self.rugged = False  # some other basin comes close to the winner's

    @cached_property
    def random(self) -> np.random.Generator:
        return self.settings.random()

    def on_samples(self, guess: Array) -> Array:
        """The winner, or the candidates that the samples cannot tell apart."""
        if self.terrain.n_angles:
            return self._winner(self.first, self._scan(guess), scanned=True)
        terrain, small = self.terrain, self.sample.thinned(self.random)
        self.first = replace(self.first, rows=small)
        # Each deep well needs a start of its own. Without wells, blends of rows are as good.
        count = terrain.n_starts if terrain.deep else terrain.n_starts // 2
        blend = None if terrain.pitted else self.random
        self.tried = first_starts(small.block, self.first, count, self.settings.phase, blend)
        axes, levels = np.vstack([guess, self.tried]), [small]
        # A larger sample has other wells, but still not the true ones.
        if small is not self.sample and (self.sample.complete or not terrain.pitted):
            levels.append(self.sample)
        for level in levels:
            problem, self.n_rows = replace(self.first, rows=level), level.n_rows
            screened = self._screened(problem, axes)
            early, *_, ends = self._heats(problem, screened)
            if level.complete:
                return self._winner(problem, ends)
            # Where the cost is flat, a sample can show one basin though all rows have several.
            far = screened.beyond(ends.leader(), tuning.FAR).best(tuning.N_FAR, tuning.APART)
            # Far from the guess a few rows shape it, which the small sample may have missed.
            strayed = abs(ends.leader() @ guess[0]) < np.cos(tuning.FAR)
            decides = not (terrain.pitted or (strayed and level is not levels[-1]))
            if decides and self._is_one_basin(self._contenders(level, ends.joined(far))):
                self.moved = abs(ends.leader() @ ends.axes[0]) < np.cos(tuning.SAME_BASIN)
                # All rows gave the guess, so near it a mere sample's optimum is the worse start.
                angle = tuning.SAME_BASIN if self.sample.complete else tuning.APART
                near = abs(ends.leader() @ guess[0]) > np.cos(angle)
                return guess if near and not self.moved else ends.leader()[None]
            close = self._contenders(level, ends.joined(early))
            others = self._contenders(level, screened if terrain.deep else far)
            axes = np.vstack([guess, close, others])
        return axes

    def _scan(self, guess: Array) -> Field:
        """The local minima among evenly spaced angles of a plane."""
        sample, fixed, count = self.sample, self.first.fixed, self.terrain.n_angles
        across = completed(np.vstack([fixed, guess]), sample.dim)[-1]
        angles = np.arange(count)[:, None] * (np.pi / count)
        axes = np.cos(angles) * guess + np.sin(angles) * across
        costs = costs_of(sample, self.first.objective, axes)
        ring = np.concatenate([costs[-1:], costs, costs[:1]])
        order = np.flatnonzero(costs <= np.minimum(ring[:-2], ring[2:]))
        # The minimum nearest to the guess takes its place.
        order = order[np.argsort(-np.abs(np.cos(angles[order, 0])), kind="stable")]
        return Field(axes[order], costs[order])

    def on_all_rows(self, whole: Problem, axes: Array) -> Array:
        whole = replace(whole, objective=self.first.objective)
        return self._winner(whole, self._heats(whole, self._screened(whole, axes))[-1])

    def _contenders(self, sample: Sample, field: Field) -> Array:
        """A field's leader, and those in other basins that may be better on all rows."""
        angle = tuning.SAME_BASIN * (self.terrain.share if self.terrain.deep else 1)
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
            axes = axes[: self.terrain.n_screened(problem.rows)]
        return Field(axes, costs_of(problem.rows, problem.objective, axes))

    def _heats(self, problem: Problem, field: Field) -> list[Field]:
        """The field after each heat."""
        effort = self.terrain.effort
        heats = effort.heats if problem.rows is self.first.rows else effort.later_heats
        fields: list[Field] = []
        for (most, n_passes), reach in zip(heats, effort.reaches, strict=True):
            count = min(most, self.terrain.affordable(problem.rows, n_passes))
            if count >= tuning.LEAST_RACED and not (fields and self._is_one_basin(field.axes)):
                n_apart = count // 2 if self.terrain.pitted else count  # wells can lie close
                field = field.survivors(count, n_apart, reach).descended(problem, n_passes)
                field = field.merged(tuning.SAME_WELL if self.terrain.pitted else tuning.SAME_BASIN)
            fields.append(field)
        return fields

    def _renewed(self, problem: Problem, field: Field) -> Field:
        """The field, with another generation from around its leaders."""
        terrain, leaders = self.terrain, field.best(tuning.N_LEADERS, tuning.SAME_BASIN)
        count = min(terrain.effort.n_starts // 4, terrain.n_screened(problem.rows))
        if terrain.pitted:
            # These start at the bottom of their wells, so the screening all but decides.
            new = self._screened(problem, self._wells_near(problem, leaders, count))
            new = new.threats_to(field, terrain.effort.newcomers_reach)
        elif self._is_one_basin(leaders.within(tuning.CLOSE).axes):
            return field
        else:
            more = offspring(leaders.axes, int(terrain.share * count), self.random)
            new = self._screened(problem, more)
        return field.joined(self._heats(problem, new)[-1]) if len(new.axes) else field

    def _wells_near(self, problem: Problem, leaders: Field, count: int) -> Array:
        """The centres of the leaders' clusters, and rows there that have had no start."""
        terrain = self.terrain
        close = leaders.within(terrain.effort.reaches[-1]).axes
        centres = cluster_centres(self.first, close[: None if terrain.deep else tuning.N_FINALISTS])
        if not terrain.deep or problem.rows.n_rows <= terrain.n_starts:
            return centres
        centres = centres[: count // 2]
        rows = nearby_rows(problem, leaders.axes[: tuning.N_FINALISTS], count - len(centres))
        rows = unlike(rows, self.tried) if problem.rows is self.first.rows else rows
        return np.vstack([centres, rows])

    def _winner(self, problem: Problem, field: Field, scanned: bool = False) -> Array:
        """On rows that are all there are. A scan misses no basin, but has not descended."""
        for _ in range(0 if scanned else tuning.N_GENERATIONS):
            before, field = field.best(1, 0), self._renewed(problem, field)
            gained = field.costs.min() < before.costs[0] - tuning.NEGLIGIBLE * abs(before.costs[0])
            if not gained or self._is_one_basin(before.joined(field.best(1, 0)).axes):
                break
        last = field.best(tuning.N_FINALISTS, tuning.SAME_BASIN)
        if self.terrain.deep:
            last = last.joined(field.best(tuning.N_FINALISTS, tuning.SAME_WELL))
            last = last.best(len(last.axes), tuning.SAME_WELL)
        in_wells = self.terrain.pitted and not scanned
        last = last.within(tuning.CLOSE_WELLS if in_wells else tuning.CLOSE)
        if len(last.axes) > 1 and not self._is_one_basin(last.axes):
            n_passes = np.clip(
                self.terrain.affordable(problem.rows, len(last.axes)), *tuning.FINAL_PASSES
            )
            last = last.descended(problem, n_passes)
        winner, lowest = last.leader(), last.costs.min()
        lead = (field.costs[0] - lowest) / (abs(lowest) or 1)
        elsewhere = self.terrain.pitted or abs(winner @ field.axes[0]) < np.cos(tuning.APART)
        self.moved = bool(elsewhere and lead > tuning.NEGLIGIBLE)
        self.rugged = _is_rugged(field.joined(last))
        return winner[None] if lead > tuning.ROUGH_NOISE else field.axes[:1]

    def _is_one_basin(self, axes: Array) -> bool:
        apart = tuning.SAME_WELL if self.terrain.pitted else tuning.APART
        return bool(np.abs(axes @ axes[0]).min() >= np.cos(apart))


def _is_rugged(field: Field) -> bool:
    """Whether another basin comes close to the leader's, yet is worse by enough to matter."""
    lowest = field.costs.min()
    behind = field.beyond(field.leader(), 2 * tuning.APART).costs - lowest
    return bool(
        ((tuning.RUGGED * abs(lowest) < behind) & (behind < tuning.CLOSE * abs(lowest))).any()
    )
