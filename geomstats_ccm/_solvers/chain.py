"""The axes that the search has chosen so far, and what they leave of its sample."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._geometry.matrices import Array
from . import tuning
from .local import Problem, descend_rivals
from .objectives import Objective
from .sample import Sample, sample_of
from .spectrum import Spectrum, orthonormalized


class Step(NamedTuple):
    """The search for one axis."""

    sample: Sample  # with the earlier axes taken out
    problem: Problem
    guess: Array  # the linearized axis, as one row


class Chain:
    """All in the sample's coordinates. ``basis`` has those, unless they are the standard ones."""

    def __init__(self, whole: Problem, count: int, phase: float) -> None:
        """One pass. A sphere has no narrow wells, so its rivals lie near the top eigenvectors."""
        rows, spectrum, fixed, basis = whole.rows, whole.spectrum, whole.fixed, None
        size = count + tuning.N_NEIGHBOURS
        grainy = rows.n_rows <= tuning.GRAINY_ROWS and spectrum.is_level()
        if rows.curvature.sign > 0 and rows.dim > max(size, tuning.ALL_COLUMNS) and not grainy:
            size = min(size, len(spectrum.values), rows.dim - len(fixed))
            basis = orthonormalized(spectrum.vectors[:size], fixed)
            fixed = np.eye(1, size + 1, size)
            spectrum = Spectrum(spectrum.values[:size], np.eye(size, size + 1), spectrum.total)
        self.drawn, self.basis = sample_of(rows, basis, spectrum.total, phase), basis
        self.first = Problem(self.drawn, whole.objective, spectrum, fixed)
        self.axes, self.n_settled = fixed[:0], 0
        self._next: Step | None = None

    def __len__(self) -> int:
        return len(self.axes)

    def next(self) -> Step:
        """Only the chain keeps it, so that one descended sample is in memory at a time."""
        if self._next is None:
            sample = self.drawn.descended(self.axes) if len(self) else self.drawn
            spectrum = self.first.spectrum.without(self.axes)
            fixed = np.concatenate([self.first.fixed, self.axes])
            problem = Problem(sample, self.first.objective, spectrum, fixed)
            self._next = Step(sample, problem, orthonormalized(spectrum.vectors[:1], fixed))
        return self._next

    def add(self, axis: Array, settled: bool = False) -> None:
        self.axes, self._next = np.concatenate([self.axes, axis]), None
        self.n_settled += settled

    def settle(self, objective: Objective) -> None:
        """Move each axis that is new since the last time near its optimum on the sample."""
        if len(starts := self.axes[self.n_settled :]):
            self.axes, self._next = self.axes[: self.n_settled], None
        for start in starts[:, None]:
            self.add(self.optimum_near(start, objective), settled=True)

    def optimum_near(self, start: Array, objective: Objective) -> Array:
        problem = replace(self.next().problem, objective=objective)
        return descend_rivals(problem, start, tuning.SETTLING_PASSES)[0]

    def lifted(self, axes: Array) -> Array:
        return axes if self.basis is None else axes[:, :-1] @ self.basis

    def starts(self, count: int = 0) -> Array:
        """The axes, and guesses up to ``count``, in the rows' own coordinates."""
        if count <= len(self):
            return self.lifted(self.axes)
        guesses = self.first.spectrum.without(self.axes).vectors[: count - len(self)]
        return self.lifted(np.vstack([self.axes, guesses]))
