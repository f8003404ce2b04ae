"""Algorithm 1: find an axis, descend, repeat."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._geometry.matrices import Array
from ..shared.spectrum import START_RESIDUAL, Scatter, complement, completed, logs_of
from ..shared.task import Axes, Settings, Task
from . import tuning
from .local import Optima, Stop, descend
from .objectives import Objective
from .precision import ties_in_float32
from .problem import Problem
from .search import Search


def exact_axes(task: Task, objective: Objective) -> Iterator[Axes]:
    """Up to ``n_axes`` nested optimal axes, a group at a time; fewer if the data span fewer."""
    rows, settings, n_wanted = task.rows, task.settings, task.n_axes
    problem = Problem(rows, objective, task.spectrum, np.empty((0, rows.dim)))
    # Each group costs a spectrum and many passes however small it is, so they are of equal size.
    group = 1 if objective.softness else math.ceil(n_wanted / math.ceil(n_wanted / tuning.GROUP))
    search = Search(settings)
    # Even a pass for one axis reads all rows, which takes as long as multiplying by eight.
    n_cheap = tuning.CHEAP_WORK / (rows.n_rows * rows.dim * max(n_wanted, 8))
    float32 = ties_in_float32(task, objective, n_cheap)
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
        yield Axes(lifted(found.axes), found.n_iter, found.converged)
        if not (n_wanted := n_wanted - len(found.axes)):
            return
        # Line 7: descend, and guess the axes that follow.
        fixed, basis = np.vstack([problem.fixed, found.axes]), None
        if rows.kept and len(fixed) >= group > 1 and 2 * n_wanted >= problem.n_free:
            basis = complement(fixed)
            fixed, frame = np.empty((0, len(basis))), lifted(basis)
        rows = rows.descended(found.axes, basis)
        seen = rows.in_float32() if coarse else rows  # guesses and starts need no more
        spectrum = Scatter(seen, logs_of(rows.curvature), min(group, n_wanted)).spectrum(
            START_RESIDUAL
        )
        problem = Problem(seen, objective, spectrum, fixed)


def _optima(
    problem: Problem, starts: Array, settings: Settings, n_cheap: float, float32: bool
) -> tuple[Optima, bool]:
    """The nested local minima below the starts, and whether the last were found in float32."""
    # A minimum may lie on kinks, so it is followed as they sharpen.
    for softness in tuning.SOFTNESSES[:-1] if problem.objective.softness else ():
        softer = replace(problem, objective=problem.objective._replace(softness=softness))
        starts = descend(softer, starts, Stop(settings.max_iter, softness / 10), starts[:0]).axes
    values = np.append(problem.spectrum.values, problem.spectrum.rest())[: len(starts) + 1]
    tied = values[1:] > (1 - tuning.TIED_GAP) * values[:-1]
    # It takes two steps of history to forecast a gain.
    stop = Stop(settings.max_iter, settings.tol, tuning.TIED_GAIN, max(n_cheap, 2))
    n = len(np.trim_zeros(~tied, "b")) if float32 else len(starts)
    found = Optima(starts[:0], np.empty(0), 0, True)
    if n:
        found = descend(
            problem, starts[:n], stop._replace(gains=tied[:n] * tuning.TIED_GAIN), starts[:0]
        )
    if n == len(starts) or not found.converged:
        return found, False
    problem = replace(problem, rows=problem.rows.in_float32())
    more = descend(problem, starts[n:], stop, found.axes)
    axes, costs = np.vstack([found.axes, more.axes]), np.r_[found.costs, more.costs]
    return Optima(axes, costs, max(found.n_iter, more.n_iter), more.converged), True
