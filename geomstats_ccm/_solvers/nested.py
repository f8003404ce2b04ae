"""Algorithm 1: find an axis, descend, repeat.

Each axis starts as the local optimum below the linearized axis, so it is never worse than that
one. It is then proved globally best, or challenged by the search.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._geometry.curvature import Array
from .joint import refine_together
from .linear import Axes, Spectrum, log_spectrum, orthonormalized
from .newton import newton
from .objectives import Objective
from .power import costs_of
from .proof import n_proved
from .rows import SAMPLE_SIZE, Rows, Settings, SmallRows, sample_of
from .scouts import Challenge, nested_costs, scout
from .search import finalists

_GROUP = 16
_N_SCOUTED = 32
_DEEP_WELL = 100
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
    fixed, group = np.empty((0, rows.dim)), _GROUP
    while n_wanted := min(spectrum.n_trusted(floor), count - len(fixed), group):
        if len(fixed) == rows.dim - 1:
            found = Axes(orthonormalized(spectrum.vectors[:1], fixed))
        else:
            this = _Round(rows, objective, spectrum, fixed, settings)
            found = this.next_axes(n_wanted)
            # While rounds go smoothly, larger groups save scatters and passes.
            smooth = this.mild and len(found.vectors) == group
            group = min(2 * group, max(_GROUP, count // 6)) if smooth else _GROUP
        yield found
        fixed = np.vstack([fixed, found.vectors])
        if len(fixed) == count:
            return
        rows = rows.descended(found.vectors)
        spectrum = log_spectrum(rows)


class _Round:
    """One round of Algorithm 1: at least one more axis, on rows with ``fixed`` taken out."""

    def __init__(
        self, rows: Rows, objective: Objective, spectrum: Spectrum, fixed: Array, settings: Settings
    ) -> None:
        self.rows, self.objective, self.spectrum = rows, objective, spectrum
        self.fixed, self.settings, self.variance = fixed, settings, spectrum.values.sum()
        self.complete = isinstance(rows, SmallRows)  # the sample is all rows
        self.mild = False  # a diagonal model of the Hessians was enough
        # A proof takes a matrix of columns by columns for each axis. Beyond this, scouts cost less.
        self.provable_dim = 300 if self.complete else 24

    @cached_property
    def sample(self) -> SmallRows:
        return sample_of(self.rows, self.variance, self.settings.phase)

    @cached_property
    def rugged(self) -> bool:
        """Whether there are creases, or wells so narrow that a few scouts may miss them all."""
        if self.rows.curvature.sign > 0:
            return bool(self.objective.softness)
        return bool((self.sample.block.weights * self.sample.block.squares).max() > _DEEP_WELL)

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
        if rows.dim > self.provable_dim and n_proved(rows, self.objective, incumbent[None]):
            return group._replace(vectors=group.vectors[: n_safe + 1])  # worth one large matrix
        rivals = finalists(rows, sample, self.objective, seeds, self.settings.phase)
        if not self.rugged and not self.complete:
            # Hessians of all rows are dear: spare those of rivals on the incumbent's own slope.
            challenge = Challenge(incumbent, rivals)
            better, apart = challenge.verdict(costs_of(rows, self.objective, challenge.probes()))
            rivals = rivals[better | apart]
        starts, fixed = np.vstack([incumbent, rivals]), np.vstack([self.fixed, safe])
        best = newton(rows, self.objective, starts, fixed, self.settings)
        return Axes(np.vstack([safe, best.axis]), max(group.n_iter, best.n_iter), best.converged)

    def _local_optima(self, n_wanted: int) -> Axes:
        rows, objective, fixed, settings = self.rows, self.objective, self.fixed, self.settings
        if self.rugged:  # the wide search always follows, and polishes this start too
            return Axes(orthonormalized(self.spectrum.vectors[:1], fixed))
        if not (self.complete and self.sample.block.u.size * rows.dim < _CHEAP_HESSIAN):
            group, self.mild = refine_together(
                rows, objective, self.spectrum, n_wanted, fixed, settings
            )
            # The curvature shapes the cost. A sphere's basins are then close in depth, and it takes
            # more rows to tell them apart.
            if not self.mild and rows.curvature.sign > 0:
                self.sample = sample_of(rows, self.variance, settings.phase, 8 * SAMPLE_SIZE)
            if len(group.vectors):
                return group
        optimum = newton(rows, objective, self.spectrum.vectors[:1], fixed, settings)
        return Axes(optimum.axis[None], optimum.n_iter, optimum.converged)

    def _challenge(self, axes: Array) -> tuple[int, Array]:
        """The index of the first contested axis, if there is one, and its challengers."""
        uncontested = len(axes), axes[:0]
        axes = axes[: self.rows.dim - 1 - len(self.fixed)]  # the last direction leaves no choice
        if self.rows.curvature.sign > 0 and self.rows.dim <= self.provable_dim:
            k = n_proved(self.rows, self.objective, axes)
            if k == len(axes):
                return uncontested
            if not self.mild:  # on mild data it fails only for nearly tied axes; scouts settle that
                return k, self._guesses(axes[:k])
        sample, basis = self._scouting_ground(axes)
        local = axes if basis is None else axes @ basis.T
        doubts: list[Challenge] = []
        for k, axis in enumerate(local):
            if k:
                sample = sample.descended(local[k - 1 : k])
            guesses = self._guesses(axes[:k])
            guesses = guesses if basis is None else guesses @ basis.T
            ends, better, apart = scout(sample, self.objective, axis, guesses, self.settings.phase)
            ends = ends if basis is None else ends @ basis
            if self.rugged or (self.complete and (better | apart).any()):
                return k, ends
            hilly = bool(apart.any())
            doubts.append(Challenge(axes[k], ends[apart][:2] if hilly else ends[:1], hilly))
        # A sample's landscape is noisy: only all rows can confirm a lower cost or a hill.
        if not self.complete:
            probes = [doubt.probes() for doubt in doubts]
            for k, costs in enumerate(nested_costs(self.rows, self.objective, axes, probes)):
                if np.any(doubts[k].verdict(costs)):
                    return k, doubts[k].ends
        return uncontested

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
