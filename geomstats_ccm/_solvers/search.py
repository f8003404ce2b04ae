"""The global search: it chooses the starts of the local solver.

An axis keeps its guess, the linearized axis, if a bound on the cost leaves no room for a rival.
Otherwise candidates race.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from .._geometry.curvature import TINY
from .._geometry.matrices import Array, along, scaled, scatter
from . import tuning
from .candidates import missed_and_hit
from .local import Problem, descend_rivals
from .race import Race
from .rows import Settings
from .sample import Sample, sample_of
from .spectrum import Spectrum, orthonormalized
from .terrain import terrain_of


class Search:
    """One fit's search. Each race comes out of its budget, unless it pays."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.effort = settings, tuning.EFFORTS[settings.search]
        self.budget, self.raced = self.effort.budget, False

    def starts(self, whole: Problem, count: int) -> Array:
        """Starts for the next axes: at least one, and up to ``count``."""
        if self.budget <= 0:
            return whole.spectrum.vectors[:count]
        drawn, first, basis = _sampled(whole, count, self.settings.phase)
        sample, chain, due = drawn, np.empty((0, drawn.dim)), -1

        def lifted(axes: Array) -> Array:
            return axes if basis is None else axes[:, :-1] @ basis

        while len(chain) < count:
            spectrum, fixed = first.spectrum.without(chain), np.concatenate([first.fixed, chain])
            if self.budget <= 0:
                return lifted(np.vstack([chain, spectrum.vectors[: count - len(chain)]]))
            sample = sample.descended(chain[-1:]) if len(chain) else drawn
            problem = Problem(sample, whole.objective, spectrum, fixed)
            axes = guess = orthonormalized(spectrum.vectors[:1], fixed)
            terrain, moved = terrain_of(sample, problem, self.effort), False
            if terrain.pitted and not sample.complete and len(chain):
                break
            # Where an axis explains little, a part of the rows cannot better its guess.
            telling = sample.complete or not terrain.minor
            must_race = terrain.pitted or self.effort.wary or len(chain) == due
            if must_race or _has_room(sample, problem, guess[0]):
                unsettled, self.raced = len(chain) and not self.raced, True
                if unsettled and telling:  # come back to this race once those before have settled
                    self.budget += len(chain) * tuning.BOUND_COST
                    chain, due = chain[:0], len(chain)
                    continue
                race = Race(sample, problem, terrain, self.settings)
                axes = race.on_samples(guess)
                # If only all rows can tell, the axis must wait until it leads a group.
                if (undecided := len(axes) > 1) and not len(chain):
                    axes = race.on_all_rows(whole, lifted(axes))
                self._charge(race)
                if undecided:
                    return lifted(chain) if len(chain) else axes
                moved = race.moved
            else:
                self.budget -= tuning.BOUND_COST
            # Later races run on what this axis leaves, and not on what its guess does.
            if self.raced and not terrain.pitted and (telling or axes is not guess):
                settling = replace(problem, objective=terrain.objective)
                axes, _ = descend_rivals(settling, axes, tuning.SETTLING_PASSES)
            chain = np.concatenate([chain, axes])
            # Later races depend on where this axis ends. For a minor stake they do not wait.
            if moved and not (sample.complete or terrain.minor):
                break
        return lifted(chain)

    def _charge(self, race: Race) -> None:
        """A race pays if it finds a better basin, or basins that are worth telling apart."""
        if not (race.moved or race.rugged):
            self.budget -= tuning.VAIN_RACES if race.terrain.minor else 1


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


def _has_room(sample: Sample, problem: Problem, guess: Array) -> bool:
    """Whether an axis outside the guess's basin could be better.

    Each row's cost lies above a line in ``t``: its tangent on a sphere, its chord otherwise. The
    mean of the lines is lowest at the top eigenvector of the scatter under their slopes.
    """
    block, objective, fixed = sample.block, problem.objective, problem.fixed
    if objective.softness:
        return True
    t = along(guess.astype(block.u.dtype), block.u).astype(float) ** 2
    f, slopes = objective.terms(block.c, block.taken, t, np.abs(block.squares - t))
    slack = 0.0
    if sample.curvature.sign < 0:
        missed, hit = missed_and_hit(block, objective)
        slopes = np.abs(missed - hit) / (block.squares + TINY)
        slack = block.weights @ (f - missed + slopes * t)
    top, second = problem.spectrum.values[:2]
    harmless = max(tuning.NEGLIGIBLE * abs(block.weights @ f), tuning.ONE_BASIN * (top - second))
    if slack > harmless:
        return True
    matrix = scatter(scaled(block.u, np.sqrt(block.weights * np.abs(slopes)))).astype(float)
    if len(fixed):
        matrix -= fixed.T @ (fixed @ matrix)
        matrix -= (matrix @ fixed.T) @ fixed
    matrix.flat[:: len(matrix) + 1] -= guess @ matrix @ guess + harmless - slack
    return bool(lapack.dpotrf(-matrix.T, overwrite_a=True, clean=False)[1])
