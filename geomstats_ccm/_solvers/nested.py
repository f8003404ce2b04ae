"""Algorithm 1: find an axis, descend, repeat."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._geometry.matrices import Array, Matrix, scaled
from . import compiled, tuning
from .linear import Axes, Task, completed
from .local import Optima, Problem, descend_nested
from .objectives import Objective
from .rows import Block, Rows, Settings
from .search import Search
from .spectrum import Scatter, Spectrum, complement, logs_of


def exact_axes(task: Task, objective: Objective) -> Iterator[Axes]:
    """Up to ``n_axes`` nested optimal axes, a group at a time; fewer if the data span fewer."""
    objective = objective._replace(compiled=compiled.pays(task.rows, objective, task.n_axes))
    rest = _Rest(task.rows, np.empty((0, task.rows.dim)), None)
    spectrum, search, n_wanted = task.spectrum, Search(task.settings), task.n_axes
    group = 1 if objective.softness else tuning.GROUP
    work = task.rows.n_rows * task.rows.dim * max(task.n_axes, tuning.READING_WORK)
    n_cheap = tuning.CHEAP_WORK / work
    while count := min(spectrum.n_trusted(task.floor), n_wanted, group):
        # Line 6: find the next axes. The last direction of all leaves no choice.
        axes = rest.fixed[:0]
        if n_chosen := min(count, rest.n_free - 1):
            flat = _is_flat(task, spectrum, n_chosen) and not objective.softness
            problem = Problem(rest.rows, objective, spectrum, rest.fixed, n_cheap, flat)
            first = task.first if n_wanted == task.n_axes else None
            starts = search.starts(problem, n_chosen) if first is None else first[None]
            axes = (found := _optima(problem, starts, task.settings)).axes
            yield Axes(rest.lifted(axes), found.n_iter, found.converged)
        if count == rest.n_free == len(axes) + 1:
            yield Axes(rest.lifted(completed(np.vstack([rest.fixed, axes]), rest.rows.dim)[-1:]))
            return
        if not (n_wanted := n_wanted - len(axes)):
            return
        # Line 7: descend, and guess the axes that follow.
        rest = rest.descended(axes, n_wanted)
        if len(axes) >= tuning.GROUP:
            group = tuning.LARGEST_GROUP if found.n_iter <= tuning.QUICK_PASSES else tuning.GROUP
        count = min(group, n_wanted)
        flat = _is_flat(task, spectrum, len(axes) + count) and n_cheap < tuning.QUICK_PASSES
        spectrum = _spectrum(rest.rows.in_float32() if flat else rest.rows, rest.n_free, count)


class _Rest(NamedTuple):
    """The rows after some descents."""

    rows: Rows
    fixed: Array  # the axes found, where the rows still have columns for them
    frame: Array | None  # the rows' coordinates, if they have shed columns

    @property
    def n_free(self) -> int:
        return self.rows.dim - len(self.fixed)

    def lifted(self, axes: Array) -> Array:
        return axes if self.frame is None else axes @ self.frame

    def descended(self, axes: Array, n_wanted: int) -> "_Rest":
        fixed = np.vstack([self.fixed, axes])
        most = n_wanted >= tuning.SHEDDING_SHARE * (self.n_free - len(axes))
        if not (most and self.rows.kept and len(fixed) >= tuning.GROUP):
            return _Rest(self.rows.descended(axes), fixed, self.frame)
        basis = complement(fixed)
        return _Rest(
            self.rows.descended(axes, basis), np.empty((0, len(basis))), self.lifted(basis)
        )


def _is_flat(task: Task, spectrum: Spectrum, count: int) -> bool:
    """Whether float32 resolves this many axes. Far hyperbolic rows always need float64."""
    least = spectrum.values[count - 1] if count <= len(spectrum.values) else spectrum.rest()
    tiny = least < task.spectrum.least_in_float32()
    # Its rounding would take the axes out of the span of rows of low rank, and so hide that rank.
    low_rank = task.spectrum.values[-1] < tuning.NULL * task.spectrum.values[0]
    return task.rows.curvature.sign > 0 and not (tiny or low_rank)


def _optima(problem: Problem, starts: Array, settings: Settings) -> Optima:
    """The local optima below the starts. An optimum may lie on creases, so it is followed as they
    sharpen."""
    starts = problem.spectrum.in_span(starts)  # they may come from rows in float32
    for softness in tuning.SOFTNESSES[:-1] if problem.objective.softness else ():
        softer = replace(problem, objective=problem.objective._replace(softness=softness))
        starts = descend_nested(softer, starts, softness / 10, settings.max_iter).axes
    return descend_nested(problem, starts, settings.tol, settings.max_iter)


def _spectrum(rows: Rows, n_free: int, count: int) -> Spectrum:
    """A linear guess of the next axes: on a sphere, by the error's slope at a random axis."""
    error = Objective(rows.curvature)

    def by_slope(block: Block) -> Matrix:
        t = block.squares * max(1 / n_free, tuning.LEAST_SHARE)
        slopes = error.terms(block.c, block.taken, t, block.squares - t)[1]
        return scaled(block.u, np.sqrt(block.weights * slopes))

    vectors = by_slope if rows.curvature.sign > 0 else logs_of(rows.curvature)
    return Scatter(rows, vectors, count).spectrum(tuning.START_RESIDUAL)
