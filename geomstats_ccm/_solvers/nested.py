"""Algorithm 1: find an axis, descend, repeat.

Each axis starts as the local optimum below the linearized axis, so it is never worse than that
one. It is then proved globally best, or challenged by the search.
"""

from collections.abc import Iterator

import numpy as np

from .._geometry.curvature import Array
from .joint import refine_together
from .linear import Axes, Spectrum, log_spectrum, orthonormalized
from .newton import Optimum, newton
from .objectives import Objective
from .rows import Rows, Settings, SmallRows, sample_of
from .search import Challenge, finalists, is_proved_best, is_rugged, nested_costs, scout

_GROUP = 16
_N_SCOUTED = 32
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
        if n_safe >= len(group.vectors):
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
        """How many leading axes go uncontested, and the challengers of the next one."""
        axes = axes[: self.rows.dim - 1 - len(self.fixed)]  # the last direction leaves no choice
        sample, basis = self._scouting_ground(axes)
        local = axes if basis is None else axes @ basis.T
        doubts: list[Challenge] = []
        for k, axis in enumerate(local):
            if k:
                sample = sample.descended(local[k - 1 : k])
            if self.complete and is_proved_best(sample, self.objective, axis):
                continue
            guesses = self._guesses(axes[:k])
            guesses = guesses if basis is None else guesses @ basis.T
            ends, better, apart = scout(sample, self.objective, axis, guesses, self.settings.phase)
            if is_rugged(sample, self.objective) or (
                self.complete and (better.any() or apart.any())
            ):
                return k, ends if basis is None else ends @ basis
            if not self.complete:
                ends = ends[apart][:2] if apart.any() else ends[:1]
                doubts.append(
                    Challenge(axes[k], ends if basis is None else ends @ basis, apart.any())
                )
        # A sample's landscape is noisy: only all rows can confirm a lower cost or a hill.
        if doubts:
            probes = [doubt.probes() for doubt in doubts]
            for k, costs in enumerate(nested_costs(self.rows, self.objective, axes, probes)):
                if np.any(doubts[k].verdict(costs)):
                    return k, doubts[k].ends
        return _GROUP, axes

    def _scouting_ground(self, axes: Array) -> tuple[SmallRows, Array | None]:
        """The sample, and the basis that it is given in if that is not the standard one.

        A sphere has no narrow wells, so a rival lies near the top eigenvectors. Scouts of a large
        sample stay among those; the rows keep their full norms.
        """
        n_kept = len(axes) + _N_SCOUTED
        wide = self.rows.dim - len(self.fixed) > n_kept
        if self.complete or self.rows.curvature.sign < 0 or not wide:
            return self.sample, None
        basis = np.vstack([axes, self.spectrum.vectors[len(axes) : n_kept]])
        basis, block = orthonormalized(basis, self.fixed), self.sample.block
        return SmallRows(self.rows.curvature, block._replace(u=block.u @ basis.T)), basis

    def _guesses(self, earlier: Array) -> Array:
        """The next linearized axes; in a plane, a scan of its one angle."""
        fixed = np.vstack([self.fixed, earlier])
        n_free = self.rows.dim - len(fixed)
        top = orthonormalized(self.spectrum.vectors[len(earlier) :][: min(3, n_free)], fixed)
        if n_free > 2:
            return top
        angles = np.arange(16) * np.pi / 16
        return np.column_stack([np.cos(angles), np.sin(angles)]) @ top


def _first_best(optima: list[Optimum]) -> Optimum:
    """The cheapest; among equals the first, so that rounding does not decide."""
    lowest = min(optimum.cost for optimum in optima)
    return next(each for each in optima if each.cost <= lowest + 1e-12 * abs(lowest))
