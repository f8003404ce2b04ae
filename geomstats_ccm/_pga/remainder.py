"""What makes Algorithm 1 fast: groups of axes that share their passes, and float32 for ties."""

import math
from dataclasses import replace

import numpy as np

from .._geometry.matrices import Array, complement, completed
from .._request import GROUP, Request
from .local_solver import FLOAT32_ROUNDING, TIED_GAIN, Optima, Problem, Stop, minimize_axes
from .method import Axes, Task
from .objectives import SOFTNESSES, Objective
from .search import Search
from .spectrum import START_RESIDUAL, Scatter, logs_of

_TIED_GAP = 0.1  # an axis is nearly tied if the next direction has its variance to within this
_CHEAP_WORK = 3e8  # multiplications up to which a fit solves tied axes as precisely as the others
# Tied axes are found in float32, which takes a third off the time for word vectors, if the fit can
# afford no more than so many passes at full precision.
_FEW_PASSES = 8
_LEAST_SHARE = 1e-3  # of the top variance: float32's rounding is far below such an axis
_LEAST_VARIANCE = 1e-12  # its square is still far from float32's least number
_LEAST_PASS = 8  # a pass reads every row, so for fewer axes it costs as much as for this many


class Remainder:
    """The rows that the axes found so far leave, in which the next are sought."""

    def __init__(self, task: Task, objective: Objective) -> None:
        self.task, self.objective, self.search = task, objective, Search(task.request)
        self.rows, self.n_wanted = task.rows, task.n_axes
        self.problem = Problem(task.rows, objective, task.spectrum, np.empty((0, task.rows.dim)))
        # Each group costs a spectrum and many passes however small it is, so they are of one size.
        n_groups = task.n_axes if objective.softness else math.ceil(task.n_axes / GROUP)
        self.group_size = math.ceil(task.n_axes / n_groups)
        work = task.rows.n_rows * task.rows.dim * max(task.n_axes, _LEAST_PASS)
        self.n_cheap_passes = _CHEAP_WORK / work
        self.allows_float32 = _ties_in_float32(task, objective, self.n_cheap_passes)
        self.is_coarse = False  # whether the last axes were found in float32
        self.frame: Array | None = None  # of the rows' coordinates, once they have fewer columns
        self.last_axes = self.problem.fixed  # in those coordinates

    def has_free_directions(self) -> bool:
        """Whether more axes are wanted, and the rows still spread beyond rounding."""
        return bool(self.n_wanted and self.problem.spectrum.n_trusted(self.task.floor))

    def next_axes(self) -> Axes:
        """The next group of axes, each optimal given those before it."""
        problem, task = self.problem, self.task
        if problem.n_free == 1:  # the last direction of all leaves no choice
            self.n_wanted = 0
            return Axes(self._lifted(completed(problem.fixed, problem.rows.dim)[-1:]))
        if task.first is not None and self.n_wanted == task.n_axes:
            starts = task.first[None]
        else:
            count = min(problem.spectrum.n_trusted(task.floor), self.n_wanted, self.group_size)
            starts = self.search.starts(problem, min(count, problem.n_free - 1))
        precise = replace(problem, rows=self.rows)
        found, self.is_coarse = _optima(
            precise, starts, task.request, self.n_cheap_passes, self.allows_float32
        )
        self.last_axes = found.axes
        self.n_wanted -= len(found.axes)
        # With the default options an axis's cost is the error, though perhaps in float32.
        is_error = (self.objective.name, self.objective.descent) == ("error", "transport")
        error = (1 - 10 * FLOAT32_ROUNDING) * found.costs[-1] if is_error else 0.0
        return Axes(self._lifted(found.axes), found.n_iter, found.converged, error)

    def descend(self) -> None:
        """Take the last axes out of the rows, and guess the next from a PCA of the logs."""
        if not self.n_wanted:
            return
        fixed, basis = np.vstack([self.problem.fixed, self.last_axes]), None
        # If most directions are still wanted, it pays to give the rows fewer columns.
        is_long_way = 2 * self.n_wanted >= self.problem.n_free
        if self.rows.kept and len(fixed) >= self.group_size > 1 and is_long_way:
            basis = complement(fixed)
            fixed, self.frame = np.empty((0, len(basis))), self._lifted(basis)
        self.rows = self.rows.deflated(self.last_axes, basis)
        # The guesses need be no more precise than the axes before them.
        seen = self.rows.in_float32() if self.is_coarse else self.rows
        scatter = Scatter(seen, logs_of(), min(self.group_size, self.n_wanted))
        self.problem = Problem(seen, self.objective, scatter.spectrum(START_RESIDUAL), fixed)

    def _lifted(self, axes: Array) -> Array:
        """Axes in the task's coordinates, from those of the rows."""
        return axes if self.frame is None else axes @ self.frame


def _optima(
    problem: Problem, starts: Array, request: Request, n_cheap: float, float32: bool
) -> tuple[Optima, bool]:
    """The nested local minima below the starts, and whether the last were found in float32."""
    # A minimum may lie on kinks, so it is followed as they sharpen.
    for softness in SOFTNESSES[:-1] if problem.objective.softness else ():
        softer = replace(problem, objective=problem.objective._replace(softness=softness))
        starts = minimize_axes(
            softer, starts, Stop(request.max_iter, softness / 10), starts[:0]
        ).axes
    values = np.append(problem.spectrum.values, problem.spectrum.rest())[: len(starts) + 1]
    tied = values[1:] > (1 - _TIED_GAP) * values[:-1]
    # It takes two steps of history to forecast a gain.
    stop = Stop(request.max_iter, request.tol, TIED_GAIN, max(n_cheap, 2))
    # The axes up to the last that is not tied are found in float64.
    n = len(np.trim_zeros(~tied, "b")) if float32 else len(starts)
    found = Optima(starts[:0], np.empty(0), 0, True)
    if n:
        found = minimize_axes(
            problem, starts[:n], stop._replace(gains=np.where(tied[:n], TIED_GAIN, 0.0)), starts[:0]
        )
    if n == len(starts) or not found.converged:
        return found, False
    problem = replace(problem, rows=problem.rows.in_float32())
    more = minimize_axes(problem, starts[n:], stop, found.axes)
    axes, costs = np.vstack([found.axes, more.axes]), np.r_[found.costs, more.costs]
    return Optima(axes, costs, max(found.n_iter, more.n_iter), more.converged), True


def _ties_in_float32(task: Task, objective: Objective, n_cheap: float) -> bool:
    """Whether nearly tied axes, which stop early, may be found on rows in float32.

    That takes a fit with few cheap passes, and a cost without kinks. The direction after the last
    axis must stand clear of float32's rounding too, or that would hide the data's rank. Far
    hyperbolic rows always need float64.
    """
    values, index = task.spectrum.values, min(task.n_axes, task.rows.dim - 1)
    kept = task.rows.in_float32().dtype == np.float32  # rows that are read anew gain nothing
    if task.rows.curvature.sign < 0 or objective.softness or n_cheap > _FEW_PASSES:
        return False
    if not kept or index >= len(values):
        return False
    return bool(values[index] > max(_LEAST_SHARE * values[0], _LEAST_VARIANCE))
