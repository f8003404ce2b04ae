"""The global search, which chooses the starts of the local solver.

An axis starts at its guess, the linearized axis, if a bound shows that no distant axis is better.
Otherwise many candidates descend, in rounds of ever fewer candidates on ever more rows. The guess
is the first candidate of every round.
"""

from dataclasses import replace

import numpy as np

from ..._geometry.matrices import Array
from ..._geometry.rows import SMALL
from ..shared.sample import sample_of
from ..shared.spectrum import N_NEIGHBOURS, Spectrum, orthonormalized
from ..shared.starts import best_distinct
from ..shared.task import Settings
from . import tuning
from .bound import may_be_beaten
from .candidates import cluster_centres, first_candidates, nearby_rows
from .costs import costs_of
from .local import Optima, Stop, descend
from .precision import FLOAT32_ROUNDING, ranks_in_float32
from .problem import Problem


class Search:
    """One fit's search."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.thorough = settings, settings.search == "thorough"
        self.breadth = tuning.THOROUGH if self.thorough else 1
        self.patience = {"local": 0, "auto": tuning.PATIENCE, "thorough": np.inf}[settings.search]

    def starts(self, whole: Problem, count: int) -> Array:
        """Up to ``count`` guesses that nothing beats, or else the best start for one axis.

        So candidates are told apart only where the earlier axes are exact.
        """
        count = 1 if self.thorough else count
        rows, guesses = whole.rows, whole.spectrum.vectors[:count]
        level = whole.spectrum.values[0] < tuning.LEAST_EXPLAINED * whole.spectrum.total
        if rows.curvature.sign > 0 and rows.n_rows > SMALL and level and not self.thorough:
            self.patience -= count  # as if they had been searched to no gain
            return guesses
        if self.patience <= 0:
            return guesses
        sample, basis = _sampled(whole, count, self.settings.phase)
        for index in range(count):
            guess = orthonormalized(sample.spectrum.vectors[:1], sample.fixed)
            if self.thorough or may_be_beaten(sample, guess[0]):
                found = self._on_sample(sample, guess)
                narrow = _has_narrow_minima(sample, rows.n_rows)
                if narrow or np.abs(found.axes @ found.axes[0]).min() < np.cos(tuning.SECOND.angle):
                    if index:
                        return guesses[:index]
                    return self._on_all_rows(whole, sample, basis, found, narrow)
                guess, self.patience = found.axes[:1], self.patience - 1  # all have met the guess
            if not self.patience or index + 1 == count:
                break
            sample = sample.after(guess)
        return guesses

    def _on_sample(self, sample: Problem, guess: Array) -> Optima:
        """The first two rounds."""
        few = self._stage(sample, tuning.FIRST)
        count = int(self.breadth * tuning.N_STARTS * min(sample.n_free / tuning.FULL_DIM, 1))
        axes = np.vstack([guess, first_candidates(few, count, self.settings)])
        axes = self._round(tuning.FIRST, few, axes).axes
        return self._round(tuning.SECOND, self._stage(sample, tuning.SECOND), axes)

    def _on_all_rows(
        self, whole: Problem, sample: Problem, basis: Array | None, found: Optima, narrow: bool
    ) -> Array:
        """The winner of the last round, which new candidates join among narrow minima."""
        few, axes = self._stage(sample, tuning.FIRST), found.axes
        whole = replace(whole, objective=few.objective)
        if narrow:
            leaders = axes[best_distinct(axes, found.costs, tuning.N_LEADERS, tuning.LAST.angle)]
            near = nearby_rows(whole, leaders, self.breadth * tuning.N_NEARBY)
            axes = np.vstack([axes, cluster_centres(few, leaders), near])
        axes = axes if basis is None else axes[:, :-1] @ basis
        axes, costs, *_ = self._round(tuning.LAST, whole, axes)
        self.patience -= costs.min() >= costs[0] - tuning.NEGLIGIBLE * abs(costs[0])
        return axes[[costs.argmin()]]

    def _stage(self, sample: Problem, step: tuning.Round) -> Problem:
        """The rows of a round, with a cost that is only good enough to rank candidates."""
        size = tuning.ROUND_SIZE / step.n_candidates
        rows = sample_of(sample.rows, size, sample.spectrum.total, self.settings.phase)
        objective = sample.objective._replace(
            rough=ranks_in_float32(sample.block),
            softness=sample.objective.softness and tuning.SOFTNESSES[0],
        )
        return replace(sample, rows=rows, objective=objective)

    def _round(self, step: tuning.Round, stage: Problem, axes: Array) -> Optima:
        """Rank the candidates anew, and let the best descend."""
        costs = costs_of(stage.rows, stage.objective, axes)
        best = best_distinct(axes, costs, self.breadth * step.n_candidates, step.angle)
        n_passes = step.n_passes * (tuning.KINKED if stage.objective.softness else 1)
        return descend(stage, axes[np.union1d(0, best)], Stop(n_passes, gains=FLOAT32_ROUNDING))


def _sampled(whole: Problem, count: int, phase: float) -> tuple[Problem, Array | None]:
    """One pass: the problem on a sample, and the basis of its columns if they are not the rows'.

    A sphere has no narrow minima, so its good axes lie near the top eigenvectors.
    """
    rows, spectrum, fixed, basis = whole.rows, whole.spectrum, whole.fixed, None
    width = count + N_NEIGHBOURS
    if rows.curvature.sign > 0 and rows.dim > max(width, tuning.ALL_COLUMNS):
        width = min(width, len(spectrum.values), whole.n_free)
        basis, fixed = orthonormalized(spectrum.vectors[:width], fixed), np.eye(1, width + 1, width)
        spectrum = Spectrum(spectrum.values[:width], np.eye(width, width + 1), spectrum.total)
    room = max(tuning.SAMPLE_SHARE * rows.n_rows * rows.dim, tuning.ROUND_SIZE) / fixed.shape[1]
    size = np.clip(room, SMALL / 2, tuning.ROUND_SIZE / tuning.SECOND.n_candidates)
    sample = sample_of(rows, float(size), spectrum.total, phase, basis)
    return Problem(sample, whole.objective, spectrum, fixed), basis


def _has_narrow_minima(sample: Problem, n_rows: int) -> bool:
    """Whether single rows make minima: a kink, or a far hyperbolic row close to its direction."""
    if sample.objective.softness:
        return True
    block, curvature = sample.block, sample.rows.curvature
    error = block.weights @ block.errors(curvature)
    return bool(curvature.sign < 0 and block.squares.max() > tuning.FAR_ROW * n_rows * error)
