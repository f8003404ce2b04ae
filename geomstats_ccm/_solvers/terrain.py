"""What the cost of the next axis looks like, and so how much a race for it may spend."""

from math import inf, pi, sqrt
from typing import NamedTuple

from . import tuning
from .local import Problem
from .objectives import Objective
from .rows import Rows
from .sample import Sample
from .tuning import Effort, Heats


class Terrain(NamedTuple):
    pitted: bool  # far rows dig wells of their own
    deep: bool  # and one well can matter to the result
    minor: bool  # there are no wells, and the axis explains little
    objective: Objective  # as it ranks candidates: in float32 if that can, with creases rounded
    share: float  # of the candidates that a full search has
    effort: Effort  # with its heats scaled to all this
    n_angles: int = 0  # of a scan that can take the place of the heats

    @property
    def n_starts(self) -> int:
        return int(self.share * self.effort.n_starts)

    def affordable(self, rows: Rows, n_passes: float) -> int:
        """How many candidates a heat can take."""
        work = rows.n_rows * (1 + rows.dim / tuning.COLUMNS_PER_WORK)
        return int(self.effort.heat_work / (n_passes * work))

    def n_screened(self, rows: Rows) -> int:
        return max(self.affordable(rows, tuning.SCREENING), tuning.LEAST_SCREENED)


def terrain_of(sample: Sample, problem: Problem, effort: Effort) -> Terrain:
    block, pitted, deep = sample.block, False, False
    if sample.curvature.sign < 0:
        errors, weights = block.errors(sample.curvature), block.weights * sample.chances
        error = block.weights @ errors
        pitted = bool((weights * block.squares).max() > tuning.PITTED * error)
        deep = pitted and bool((weights * errors).max() > tuning.DEEP * error)
    minor = not pitted and problem.spectrum.is_level()
    largest, least = tuning.ROUGH_RANGE
    rough = bool(block.squares.max() < largest and block.weights @ block.squares > least)
    softness = problem.objective.softness and tuning.SOFTNESSES[0]
    objective = problem.objective._replace(rough=rough, softness=softness)

    n_free = sample.dim - len(problem.fixed)
    share = min(n_free / tuning.FULL_SEARCH_DIM, 1)
    share *= 1 if pitted or sample.n_rows <= tuning.FEW_ROWS else tuning.SMOOTH_SHARE
    if not (pitted or minor):
        longer = tuple((most, passes + tuning.SMOOTH_PASSES) for most, passes in effort.heats)
        effort = effort._replace(heats=longer)
    if pitted or minor or sample.n_rows <= tuning.SMALL:
        heats, later_heats = _scaled(effort.heats, share), _scaled(effort.later_heats, share)
        effort = effort._replace(heats=heats, later_heats=later_heats)
    else:
        effort = effort._replace(
            later_heats=max(effort.later_heats, tuning.WIDE_HEATS),
            heat_work=max(effort.heat_work, tuning.WIDE_WORK),
        )
    if not pitted or problem.objective.name != "error":
        effort = effort._replace(reaches=(inf, inf), newcomers_reach=inf)
    terrain = Terrain(pitted, deep, minor, objective, share, effort)
    if n_free > 2 or softness or not sample.complete:
        return terrain
    # In a plane the axis is one angle. A scan must be as fine as the narrowest well, and take no
    # more work than a heat.
    n_angles = max(int(pi * sqrt(block.squares.max())), tuning.LEAST_SCANNED)
    affordable = n_angles <= min(terrain.affordable(sample, 1), effort.n_starts)
    return terrain._replace(n_angles=n_angles) if affordable else terrain


def _scaled(heats: Heats, share: float) -> Heats:
    return tuple((max(int(share * most), tuning.LEAST_RACED), passes) for most, passes in heats)
