"""The global search: it chooses the starts of the local solver.

An axis keeps its guess, the linearized axis, or the optimum near that, if a bound on the cost
leaves no room for a rival. Otherwise candidates race.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from .._geometry.curvature import TINY
from .._geometry.matrices import Array, along, scaled, scatter
from . import tuning
from .candidates import missed_and_hit
from .chain import Chain, Step
from .local import Problem
from .race import Race
from .rows import Settings
from .terrain import Terrain, terrain_of


class Search:
    """One fit's search. Each axis comes out of its budget, unless its race pays."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.effort = settings, tuning.EFFORTS[settings.search]
        self.budget = self.effort.budget

    def starts(self, whole: Problem, count: int) -> Array:
        """Starts for the next axes: at least one, and up to ``count``."""
        if self.budget <= 0:
            return whole.spectrum.vectors[:count]
        if whole.begins_in_float32:
            whole = replace(whole, rows=whole.rows.in_float32())
        chain = Chain(whole, count, self.settings.phase)
        while len(chain) < count and self.budget > 0:
            terrain = terrain_of(chain.next().sample, chain.next().problem, self.effort)
            if not (terrain.pitted or self.effort.wary) and _add_unrivalled(chain, terrain):
                self.budget -= 1
            elif (starts := self._race(whole, chain, terrain)) is not None:
                return starts
        return chain.starts(count)

    def _race(self, whole: Problem, chain: Chain, terrain: Terrain) -> Array | None:
        """Add the winner to the chain. Give the starts if the group must end here."""
        # The true wells take all rows and exact earlier axes, so such an axis must lead a group.
        if terrain.pitted and len(chain):
            return chain.starts()
        # A race runs on what exact axes leave, unless a sample cannot better their guesses.
        if chain.drawn.complete or not terrain.minor:
            chain.settle(terrain.objective)
        sample, problem, guess = chain.next()
        race = Race(sample, problem, terrain, self.settings)
        axes = race.on_samples(guess)
        if (undecided := len(axes) > 1) and not len(chain):
            axes = race.on_all_rows(whole, chain.lifted(axes))
        # A race pays if it finds a better basin, or basins that are worth telling apart.
        if not (race.moved or race.rugged):
            self.budget -= max(terrain.minor * race.n_rows / tuning.ROWS_PER_AXIS, 1)
        if undecided:  # a later axis waits, too
            return chain.starts() if len(chain) else axes
        chain.add(axes)
        # Later races depend on where this axis ends, and while it moves, later winners can be
        # thrown out of their basins. For a minor stake on many rows they do not wait.
        they_wait = sample.n_rows <= tuning.SMALL or not terrain.minor
        return chain.starts() if they_wait and (race.moved or race.rugged) else None


def _add_unrivalled(chain: Chain, terrain: Terrain) -> bool:
    """Add the next axis to the chain, if the bound spares it a race."""
    if not _has_room(chain.next(), tuning.ONE_BASIN):
        chain.add(chain.next().guess)
        return True
    # A tangent bounds best at an optimum, and a chord no better. Minor axes have too many rivals.
    if terrain.objective.curvature.sign < 0 or terrain.minor or terrain.objective.softness:
        return False
    if terrain.n_angles and chain.drawn.n_rows <= tuning.SMALL:  # the race is a single pass
        return False
    chain.settle(terrain.objective)
    optimum = chain.optimum_near(chain.next().guess, terrain.objective)
    if _has_room(chain.next()._replace(guess=optimum), 0):  # a better axis is in another basin
        return False
    chain.add(optimum, settled=True)
    return True


def _has_room(step: Step, basin: float) -> bool:
    """Whether an axis beyond the squared sine ``basin`` from the guess could be better.

    Each row's cost lies above a line in ``t``: its tangent on a sphere, its chord otherwise. The
    mean of the lines is lowest at the top eigenvector of the scatter under their slopes. That
    scatter is tilted by a term that is negative within the basin and positive beyond it.
    """
    sample, problem, (guess,) = step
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
    spare = tuning.NEGLIGIBLE * abs(block.weights @ f) - slack
    tilt = (top - second) / 2 if basin else 0
    if spare + tilt * basin < 0:
        return True
    matrix = scatter(scaled(block.u, np.sqrt(block.weights * np.abs(slopes)))).astype(float)
    if len(fixed):
        matrix -= fixed.T @ (fixed @ matrix)
        matrix -= (matrix @ fixed.T) @ fixed
    matrix.flat[:: len(matrix) + 1] -= guess @ matrix @ guess + spare - tilt * (1 - basin)
    matrix -= tilt * guess[:, None] * guess
    return bool(lapack.dpotrf(-matrix.T, overwrite_a=True, clean=False)[1])
