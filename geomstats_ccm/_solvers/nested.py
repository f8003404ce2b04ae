"""Algorithm 1: find an axis, descend, repeat.

Each axis starts as the local optimum below the linearized axis, so it is never worse than that
one. It is then proved globally best, or challenged by the search.
"""

from collections.abc import Iterator

import numpy as np

from .._geometry.curvature import Array, running_sums
from .joint import refine_together
from .linear import Axes, Spectrum, log_spectrum, orthonormalized
from .newton import Optimum, newton
from .objectives import Objective
from .rows import Block, Rows, Settings, SmallRows, sample_of
from .search import finalists, is_proved_best, scout

_GROUP = 16
# Below this many multiplications a Hessian costs less than the interpreter's overhead.
_CHEAP_HESSIAN = 300_000


def exact_axes(
    rows: Rows,
    spectrum: Spectrum,
    count: int,
    floor: float,
    objective: Objective,
    settings: Settings,
) -> Iterator[Axes]:
    """Up to ``count`` nested optimal axes; fewer if the data span fewer."""
    fixed = np.empty((0, rows.dim))
    sample = sample_of(rows, spectrum.values.sum(), settings.phase)
    while n_wanted := min(spectrum.n_trusted(floor), count - len(fixed), _GROUP):
        if len(fixed) == rows.dim - 1:
            found = Axes(orthonormalized(spectrum.vectors[:1], fixed))
        else:
            search = _Search(rows, sample, objective, spectrum, fixed, settings)
            found = search.next_axes(n_wanted)
        yield found
        fixed = np.vstack([fixed, found.vectors])
        if len(fixed) == count:
            return
        descended = sample.descended(found.vectors)
        rows, sample = descended if rows is sample else rows.descended(found.vectors), descended
        spectrum = log_spectrum(rows)


class _Search:
    """One round of Algorithm 1: at least one more axis, on rows with ``fixed`` taken out."""

    def __init__(
        self,
        rows: Rows,
        sample: SmallRows,
        objective: Objective,
        spectrum: Spectrum,
        fixed: Array,
        settings: Settings,
    ) -> None:
        self.rows, self.sample, self.objective = rows, sample, objective
        self.spectrum, self.fixed, self.settings = spectrum, fixed, settings
        self.complete = rows is sample

    def next_axes(self, n_wanted: int) -> Axes:
        group = self._local_optima(n_wanted)
        n_safe, seeds = self._challenge(group.vectors)
        if n_safe == len(group.vectors):
            return group
        # The first contested axis gets the wide search. Those after it depend on the outcome.
        safe, incumbent = group.vectors[:n_safe], group.vectors[n_safe]
        rows, sample = self.rows, self.sample
        if n_safe:
            sample = sample.descended(safe)
            rows = sample if self.complete else rows.descended(safe)
        rivals = finalists(rows, sample, self.objective, seeds, self.settings.phase)
        starts, fixed = np.vstack([incumbent, rivals]), np.vstack([self.fixed, safe])
        best = _first_best(newton(rows, self.objective, starts, fixed, self.settings))
        return Axes(np.vstack([safe, best.axis]), max(group.n_iter, best.n_iter), best.converged)

    def _local_optima(self, n_wanted: int) -> Axes:
        rows, objective, fixed, settings = self.rows, self.objective, self.fixed, self.settings
        cheap = self.complete and self.sample.block.u.size * rows.dim < _CHEAP_HESSIAN
        if not cheap and not objective.softness:
            group = refine_together(rows, objective, self.spectrum, n_wanted, fixed, settings)
            if len(group.vectors):
                return group
        (optimum,) = newton(rows, objective, self.spectrum.vectors[:1], fixed, settings)
        return Axes(optimum.axis[None], optimum.n_iter, optimum.converged)

    def _challenge(self, axes: Array) -> tuple[int, Array]:
        """How many leading axes go uncontested, and the scouts' ends for the next one."""
        sample, all_ends = self.sample, []
        for k, axis in enumerate(axes):
            if k:
                sample = sample.descended(axes[k - 1 : k])
            last = len(self.fixed) + k == sample.dim - 1
            if last or (self.complete and is_proved_best(sample, self.objective, axis)):
                all_ends.append(axis[None])
                continue
            guesses = self._guesses(axes[:k])
            ends, contested = scout(sample, self.objective, axis, guesses, self.settings.phase)
            all_ends.append(ends)
            if contested:
                break
        else:
            k = len(axes)
        # No hill showed in the sample for the first k axes, but only all rows can compare costs.
        challengers = np.array([ends[0] for ends in all_ends[:k]])
        if k and not np.array_equal(challengers, axes[:k]):
            beaten = np.flatnonzero(self._beaten(axes[:k], challengers))
            k = int(beaten[0]) if len(beaten) else k
        return k, all_ends[min(k, len(all_ends) - 1)]

    def _guesses(self, earlier: Array) -> Array:
        """The next linearized axes; in a plane, a scan of its one angle."""
        fixed = np.vstack([self.fixed, earlier])
        n_free = self.rows.dim - len(fixed)
        top = orthonormalized(self.spectrum.vectors[len(earlier) :][: min(3, n_free)], fixed)
        if n_free > 2:
            return top
        angles = np.arange(16) * np.pi / 16
        return np.column_stack([np.cos(angles), np.sin(angles)]) @ top

    def _beaten(self, axes: Array, challengers: Array) -> Array:
        """One pass: which of the nested axes cost more than the challenger for their place."""
        objective = self.objective

        def kernel(block: Block) -> tuple[Array]:
            t = np.dot(np.vstack([axes, challengers]), block.u.T).reshape(2, len(axes), -1) ** 2
            used = running_sums(np.zeros_like(block.c), t[0, :-1])
            left = np.abs(block.squares - used - t)
            return (objective.terms(block.c, block.taken + used, t, left, 0)[0] @ block.weights,)

        own, other = self.rows.sum(kernel)[0]
        return other < own - 1e-11 * np.abs(own)


def _first_best(optima: list[Optimum]) -> Optimum:
    """The cheapest; among equals the first, so that rounding does not decide."""
    lowest = min(optimum.cost for optimum in optima)
    return next(each for each in optima if each.cost <= lowest + 1e-12 * abs(lowest))
