"""The paper's Algorithm 1, which is exact PGA by closed forms: find an axis, deflate, repeat."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._geometry.matrices import Array, complement, completed
from .._geometry.minimize import Settings
from .._spaces.contract import ConstantCurvature
from .linearized import linear_axes
from .local_solver import FLOAT32_ROUNDING, TIED_GAIN, Optima, Problem, Stop, minimize_axes
from .method import GROUP, Axes, AxisMethod, CurvatureMethod, Task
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


class ClosedForm(CurvatureMethod, AxisMethod):
    """CCM-EPGA: exact PGA at constant curvature."""

    def __init__(
        self, space: ConstantCurvature, objective: str = "error", descent: str = "transport"
    ) -> None:
        super().__init__(space)
        self.objective, self.descent = objective, descent
        self.is_linear = self.curvature.sign == 0

    def axes(self, task: Task) -> Iterator[Axes]:
        if self.is_linear:
            return linear_axes(task)
        softness = SOFTNESSES[-1] if self.objective == "variance" and task.n_beyond else 0.0
        return _exact_axes(task, Objective(self.curvature, self.objective, self.descent, softness))


def _exact_axes(task: Task, objective: Objective) -> Iterator[Axes]:
    """Up to ``n_axes`` nested optimal axes, a group at a time; fewer if the data span fewer."""
    rows, settings, n_wanted = task.rows, task.settings, task.n_axes
    problem = Problem(rows, objective, task.spectrum, np.empty((0, rows.dim)))
    # Each group costs a spectrum and many passes however small it is, so groups are of equal size.
    group = 1 if objective.softness else math.ceil(n_wanted / math.ceil(n_wanted / GROUP))
    search = Search(settings)
    # Even a pass for one axis reads all rows, which takes as long as multiplying by eight.
    n_cheap = _CHEAP_WORK / (rows.n_rows * rows.dim * max(n_wanted, 8))
    float32 = _ties_in_float32(task, objective, n_cheap)
    frame = None  # the rows' coordinates, once they have shed the columns of the axes found

    def lifted(axes: Array) -> Array:
        return axes if frame is None else axes @ frame

    while count := min(problem.spectrum.n_trusted(task.floor), n_wanted, group):
        if problem.n_free == 1:  # the last direction of all leaves no choice
            yield Axes(lifted(completed(problem.fixed, problem.rows.dim)[-1:]))
            return
        # Line 6: find the next axes.
        if task.first is not None and n_wanted == task.n_axes:
            starts = task.first[None]
        else:
            starts = search.starts(problem, min(count, problem.n_free - 1))
        found, coarse = _optima(replace(problem, rows=rows), starts, settings, n_cheap, float32)
        # With the default options an axis's cost is the error, though perhaps in float32.
        is_error = (objective.name, objective.descent) == ("error", "transport")
        error = (1 - 10 * FLOAT32_ROUNDING) * found.costs[-1] if is_error else 0.0
        yield Axes(lifted(found.axes), found.n_iter, found.converged, error)
        n_wanted -= len(found.axes)
        if not n_wanted:
            return
        # Line 7: deflate, and guess the axes that follow.
        fixed, basis = np.vstack([problem.fixed, found.axes]), None
        if rows.kept and len(fixed) >= group > 1 and 2 * n_wanted >= problem.n_free:
            basis = complement(fixed)
            fixed, frame = np.empty((0, len(basis))), lifted(basis)
        rows = rows.deflated(found.axes, basis)
        seen = rows.in_float32() if coarse else rows  # guesses and starts need no more
        scatter = Scatter(seen, logs_of(rows.curvature), min(group, n_wanted))
        spectrum = scatter.spectrum(START_RESIDUAL)
        problem = Problem(seen, objective, spectrum, fixed)


def _optima(
    problem: Problem, starts: Array, settings: Settings, n_cheap: float, float32: bool
) -> tuple[Optima, bool]:
    """The nested local minima below the starts, and whether the last were found in float32."""
    # A minimum may lie on kinks, so it is followed as they sharpen.
    for softness in SOFTNESSES[:-1] if problem.objective.softness else ():
        softer = replace(problem, objective=problem.objective._replace(softness=softness))
        starts = minimize_axes(
            softer, starts, Stop(settings.max_iter, softness / 10), starts[:0]
        ).axes
    values = np.append(problem.spectrum.values, problem.spectrum.rest())[: len(starts) + 1]
    tied = values[1:] > (1 - _TIED_GAP) * values[:-1]
    # It takes two steps of history to forecast a gain.
    stop = Stop(settings.max_iter, settings.tol, TIED_GAIN, max(n_cheap, 2))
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
