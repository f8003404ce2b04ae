"""The axes that the search has chosen so far, and what they leave of its sample."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._geometry.matrices import Array
from . import tuning
from .local import Problem, descend_rivals
from .objectives import Objective
from .sample import Sample, sample_of
from .spectrum import Spectrum, orthonormalized


@dataclass(frozen=True)
class Chain:
    """All in the sample's coordinates. ``basis`` has those, unless they are the standard ones."""

    axes: Array
    drawn: Sample  # this and the spectrum have none of the axes taken out
    spectrum: Spectrum
    objective: Objective
    fixed: Array
    basis: Array | None

    def __len__(self) -> int:
        return len(self.axes)

    @cached_property
    def sample(self) -> Sample:
        return self.drawn.descended(self.axes) if len(self) else self.drawn

    @cached_property
    def problem(self) -> Problem:
        """That of the next axis."""
        fixed = np.concatenate([self.fixed, self.axes])
        return Problem(self.sample, self.objective, self.spectrum.without(self.axes), fixed)

    @cached_property
    def guess(self) -> Array:
        """The linearized next axis."""
        return orthonormalized(self.problem.spectrum.vectors[:1], self.problem.fixed)

    def plus(self, axis: Array) -> "Chain":
        return replace(self, axes=np.concatenate([self.axes, axis]))

    def settled(self, n_kept: int, objective: Objective) -> "Chain":
        """With each axis after the first ``n_kept`` moved near its optimum on the sample."""
        chain = replace(self, axes=self.axes[:n_kept]) if n_kept < len(self) else self
        for start in self.axes[n_kept:, None]:
            problem = replace(chain.problem, objective=objective)
            chain = chain.plus(descend_rivals(problem, start, tuning.SETTLING_PASSES)[0])
        return chain

    def lifted(self, axes: Array) -> Array:
        return axes if self.basis is None else axes[:, :-1] @ self.basis

    def starts(self, count: int = 0) -> Array:
        """The axes, and guesses up to ``count``, in the rows' own coordinates."""
        if count <= len(self):
            return self.lifted(self.axes)
        guesses = self.spectrum.without(self.axes).vectors[: count - len(self)]
        return self.lifted(np.vstack([self.axes, guesses]))


def empty_chain(whole: Problem, count: int, phase: float) -> Chain:
    """One pass. A sphere has no narrow wells, so there a rival lies near the top eigenvectors."""
    rows, spectrum, fixed, basis = whole.rows, whole.spectrum, whole.fixed, None
    size = count + tuning.N_NEIGHBOURS
    if rows.curvature.sign > 0 and rows.dim > max(size, tuning.ALL_COLUMNS):
        size = min(size, len(spectrum.values), rows.dim - len(fixed))
        basis, fixed = orthonormalized(spectrum.vectors[:size], fixed), np.eye(1, size + 1, size)
        spectrum = Spectrum(spectrum.values[:size], np.eye(size, size + 1), spectrum.total)
    sample = sample_of(rows, basis, spectrum.total, phase)
    return Chain(fixed[:0], sample, spectrum, whole.objective, fixed, basis)
