"""The local solver: preconditioned L-BFGS on the sphere of axes, for many axes in each pass.

The axes are either nested, each the one that follows those before it, or rivals for one place.
Each has its own history. The first nested axis that is still moving descends a fixed cost, and
never goes uphill. Those after it see their costs shift less and less, and follow.
"""

from dataclasses import dataclass

import numpy as np

from .._geometry.curvature import EPS, TINY
from .._geometry.matrices import Array, normalized
from . import tuning
from .costs import Evaluation, evaluate
from .objectives import Objective
from .rows import Rows
from .spectrum import Spectrum, orthonormalized


@dataclass(frozen=True)
class Problem:
    """Axes normal to the rows of ``fixed``, for rows that have those taken out."""

    rows: Rows
    objective: Objective
    spectrum: Spectrum  # of the rows: the model of the Hessian
    fixed: Array
    n_cheap: float = np.inf  # passes after which nearly tied axes stop early
    flat: bool = False  # float32 resolves the axes


@dataclass(frozen=True)
class Optima:
    axes: Array
    costs: Array  # of nested axes, the last tied ones may have none
    n_iter: int
    converged: bool


class _Walkers:
    """The state of each axis. Gradients are scaled so that their negative is a power step."""

    def __init__(self, problem: Problem, starts: Array, nested: bool) -> None:
        self.problem, self.nested = problem, nested
        self.done = self.shelved = starts[:0]  # nested axes that have stopped: before, and after
        self.barred, self.earlier = problem.fixed, np.tri(nested * len(starts))
        self.spectrum = problem.spectrum.top(nested * len(starts) + tuning.N_MODELLED)
        self.rest = self.spectrum.rest()
        self.trials = self.axes = self.feasible(starts)
        self.strides = np.zeros(len(starts))  # the lengths of the last moves
        self.radii = np.full(len(starts), tuning.WIDEST_STEP)
        self.history: list[tuple[Array, Array, Array]] = []
        self.rows, self.n_passes, self.moved = problem.rows, 0, False
        self.modelled: Array | None = None

    def feasible(self, vectors: Array) -> Array:
        barred = self.barred
        if self.nested:
            return orthonormalized(vectors, barred)
        return normalized(vectors - (vectors @ barred.T) @ barred if len(barred) else vectors)

    def _tangent(self, vectors: Array, axes: Array) -> Array:
        if len(self.barred):
            vectors = vectors - (vectors @ self.barred.T) @ self.barred
        if self.nested and (n := len(axes)) > 1:
            return vectors - (vectors @ axes.T * self.earlier[:n, :n]) @ axes
        return vectors - np.vecdot(vectors, axes)[:, None] * axes

    def advance(self) -> None:
        """One pass: evaluate the trials, and learn from them."""
        at = evaluate(
            self.rows, self.problem.objective, self.trials, self.done if self.nested else None
        )
        scales = at.radial + (EPS * np.abs(at.cost) + TINY)
        slopes = self._tangent(at.pull / -scales[:, None], self.trials)
        if self.n_passes:
            self._learn(at, scales, slopes)
        else:
            self.costs, self.scales, self.slopes, self.across = at.cost, scales, slopes, at.across
        self.n_passes += 1

    def _learn(self, at: Evaluation, scales: Array, slopes: Array) -> None:
        moves = self._tangent(self.trials - self.axes, self.trials)
        self.strides = lengths = np.sqrt(np.vecdot(moves, moves))
        steady = np.arange(len(moves)) < (not self.moved if self.nested else len(moves))
        before, after = np.vecdot(moves, self.slopes), np.vecdot(moves, slopes)
        lack = np.maximum(tuning.DAMPING * self.shares * -before - (after - before), 0)
        changes = slopes - self.slopes * (1 + lack / (TINY - np.minimum(before, 0)))[:, None]
        overlaps = np.vecdot(moves, changes)
        useful = (before < 0) & (overlaps > TINY)
        # Where a cost has shifted, a lack of curvature may be that shift.
        useful &= steady | (lack == 0)
        if self.nested:
            useful &= lengths >= tuning.LEAST_OWN_MOVE * np.maximum.accumulate(lengths)
        inverses = useful / np.where(useful, overlaps, 1)
        changes = np.where(useful[:, None], changes, 0)
        self.history = [*self.history[1 - tuning.HISTORY :], (moves, changes, inverses)]

        rise = at.cost - self.costs
        rough = self.problem.objective.rough or self.rows is not self.problem.rows
        noise = (tuning.ROUGH_NOISE if rough else tuning.ROUNDING) * np.abs(self.costs)
        worse = np.where(steady & (np.abs(rise) > noise), rise > 0, before + after > 0)
        self.radii = np.where(
            worse,
            np.where(steady, lengths / 3, np.maximum(lengths, self.radii / 2)),
            np.minimum(2 * self.radii, tuning.WIDEST_STEP),
        )
        kept, self.moved = ~(worse & steady), False
        if kept.all():
            self.axes, self.slopes = self.trials, slopes
            self.costs, self.scales, self.across = at.cost, scales, at.across
            return
        self.axes = self.feasible(np.where(kept[:, None], self.trials, self.axes))
        self.slopes = self._tangent(np.where(kept[:, None], slopes, self.slopes), self.axes)
        self.costs = np.where(kept, at.cost, self.costs)
        self.scales = np.where(kept, scales, self.scales)
        self.across = np.where(kept, at.across, self.across)

    def _remodel(self) -> None:
        """A diagonal model of each Hessian: ``1 - λ / λ_axis`` along an eigenvector of the scatter.

        That is exact for normal data. In the well of a far row it is 1, as for a power step.
        """
        spectrum, rest, n_done = self.spectrum, self.rest, len(self.done)
        axes = np.concatenate([self.done, self.axes]) if n_done else self.axes
        own = (axes @ spectrum.vectors.T) ** 2 @ (spectrum.values - rest) + rest
        self.basis, values, left = spectrum.vectors, spectrum.values, spectrum.total - own
        if self.nested:
            left, own = (spectrum.total - own.cumsum())[n_done:], own[n_done:]
            if len(axes) < len(values):
                free = spectrum.without(axes)
                self.basis = np.concatenate([self.axes, free.vectors])
                values = np.concatenate([own, free.values])
        by_weights = self.scales * np.abs(left) / (self.across + TINY)
        own = np.maximum(own, by_weights / tuning.MODEL_SLACK)[:, None] + TINY
        gaps = np.minimum(np.abs(1 - np.concatenate([values, [rest]]) / own), 1)
        if self.nested:
            n = min(len(own), len(values))
            gaps[:, :n] = np.maximum(gaps[:, :n], self.earlier[: len(own), :n])
        self.gaps, self.modelled = gaps.min(axis=1), self.axes
        inverses = 1 / np.maximum(gaps, tuning.LEAST_STIFFNESS)
        self.inverses, self.outside = inverses[:, :-1] - inverses[:, -1:], inverses[:, -1:]

    def plan(self) -> None:
        """The next trials: L-BFGS's two loops, around the model's inverse."""
        turn = 1 if self.modelled is None else 2 - 2 * np.vecdot(self.modelled, self.axes).min()
        if turn > tuning.REMODEL_ANGLE**2:
            self._remodel()
        steps, amounts = -self.slopes, []
        for moves, changes, inverses in reversed(self.history):
            amounts.append(np.vecdot(moves, steps) * inverses)
            steps -= amounts[-1][:, None] * changes
        steps = self.outside * steps + (steps @ self.basis.T * self.inverses) @ self.basis
        for moves, changes, inverses in self.history:
            steps += (amounts.pop() - np.vecdot(changes, steps) * inverses)[:, None] * moves
        steps = self._tangent(steps, self.axes)
        self.lengths = np.sqrt(np.vecdot(steps, steps))
        self.gains = -np.vecdot(steps, self.slopes) * self.scales
        self.shares = np.minimum(1, self.radii / (self.lengths + TINY))
        self.trials = self.feasible(self.axes + steps * self.shares[:, None])

    def precise(self, tol: float) -> Array:
        """The trial is within ``tol``: a step leaves about its length times the rate so far.

        A far row makes a well narrower than any tolerance, so the gain counts too.
        """
        if not (small := self.gains <= tuning.ROUNDING * np.abs(self.costs)).any():
            return small
        rates = (3 * self.lengths / (self.strides + TINY)).clip(tuning.BEST_RATE, 1)
        errors = np.maximum(self.lengths, np.sqrt(np.abs(self.gains / (np.abs(self.costs) + TINY))))
        return small & ((rates * errors <= tol) | (self.lengths <= tuning.ROUNDING))

    def stuck(self) -> Array:
        """The step or the gradient is down to rounding."""
        flat = np.vecdot(self.slopes, self.slopes) < (16 * EPS) ** 2
        return flat | (np.minimum(self.lengths, self.radii) < 4 * EPS)

    def settled(self) -> Array:
        """The cost has next to nothing left to gain. It takes some history to know that."""
        small = tuning.SAFETY * self.gains <= tuning.TIED_GAIN * np.abs(self.costs)
        return small & (len(self.history) > 1)

    def use_float32(self, wanted: bool) -> None:
        if wanted != (self.rows is not self.problem.rows):
            self.rows = self.problem.rows.in_float32() if wanted else self.problem.rows
            self.moved = self.n_passes > 0  # the next costs do not compare with the last

    def stop(self, axes: Array) -> None:
        """The leading nested axes end here."""
        self.done, self.moved = np.concatenate([self.done, axes]), True
        self.barred = np.concatenate([self.barred, axes])
        self._keep(slice(len(axes), None))
        self.trials = self.feasible(self.trials)

    def shelve(self, n_kept: int) -> None:
        """The trailing nested axes end here, but for being kept normal to those before them."""
        self.shelved = np.vstack([self.axes[n_kept:], self.shelved])
        self._keep(slice(n_kept))

    def _keep(self, part: slice) -> None:
        names = "axes trials radii strides shares costs scales slopes across"
        for name in f"{names} gaps modelled inverses outside".split():
            setattr(self, name, getattr(self, name)[part])
        self.history = [(a[part], b[part], c[part]) for a, b, c in self.history]


def descend_rivals(problem: Problem, starts: Array, n_passes: int) -> Optima:
    """Up to ``n_passes`` passes from each start; fewer if none has anything left to gain."""
    walkers = _Walkers(problem, starts, nested=False)
    walkers.advance()
    converged = False
    while walkers.n_passes < n_passes:
        walkers.plan()
        if converged := bool((walkers.gains <= tuning.ROUGH_NOISE * np.abs(walkers.costs)).all()):
            break
        walkers.advance()
    return Optima(walkers.axes, walkers.costs, walkers.n_passes, converged)


def descend_nested(problem: Problem, starts: Array, tol: float, max_iter: int) -> Optima:
    """The nested local optima below the starts, up to the first that does not converge.

    An axis has ``max_iter`` passes from when those before it have stopped.
    """
    walkers, since, n_iter, costs = _Walkers(problem, starts, nested=True), 0, 0, np.empty(0)
    values = np.append(problem.spectrum.values, problem.spectrum.rest())[: len(starts) + 1]
    crowded = values[1:] > (1 - tuning.TIED_GAP) * values[:-1]
    tied = crowded & (problem.n_cheap < 1)
    while True:
        walkers.use_float32(problem.flat and bool(tied.all()))
        walkers.advance()
        walkers.plan()
        age = walkers.n_passes - since
        n_iter = max(n_iter, age)
        tied = crowded & (walkers.gaps < tuning.TIED_GAP) & (walkers.n_passes > problem.n_cheap)
        tied[0] |= 2 * age > max_iter  # so slow a descent shows a tie that the model has missed
        precise, settled = walkers.precise(tol), walkers.settled()
        ended = precise | walkers.stuck() | (tied & settled)
        n = len(ended) if ended.all() else int(ended.argmin())
        if given_up := n == 0 and age >= max_iter:
            n = 1
        if n:
            costs = np.concatenate([costs, walkers.costs[:n]])
            axes = walkers.feasible(np.where(precise[:, None], walkers.trials, walkers.axes)[:n])
            if given_up or n == len(ended):
                axes = np.vstack([walkers.done, axes])
                if len(walkers.shelved) and not given_up:
                    barred = np.vstack([problem.fixed, axes])
                    axes = np.vstack([axes, orthonormalized(walkers.shelved, barred)])
                return Optima(axes, costs, n_iter, not given_up)
            walkers.stop(axes)
            since, tied, crowded = walkers.n_passes, tied[n:], crowded[n:]
        # What a settled axis has still to move is nothing to the tied ones after it.
        if settled.all() and tied[-1] and not tied.all():
            n_kept = len(tied) - int(tied[::-1].argmin())
            walkers.shelve(n_kept)
            tied, crowded = tied[:n_kept], crowded[:n_kept]
