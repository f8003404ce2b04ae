"""The local solver: preconditioned L-BFGS on the sphere of axes, for many axes in each pass.

The axes are either nested, each the one that follows those before it, or rivals for one place.
Each has its own history. The first nested axis that is still moving descends a fixed cost, and
never goes uphill. Those after it see their costs shift less and less, and follow.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._geometry.curvature import EPS, TINY
from .._geometry.matrices import Array, normalized
from . import tuning
from .costs import Evaluation, evaluate
from .history import History
from .objectives import Objective
from .rows import Rows, float32_pays
from .spectrum import Spectrum, orthonormalized

_TURNED = np.cos(tuning.REMODEL_ANGLE)


@dataclass(frozen=True)
class Problem:
    """Axes normal to the rows of ``fixed``, for rows that have those taken out."""

    rows: Rows
    objective: Objective
    spectrum: Spectrum  # of the rows: the model of the Hessian
    fixed: Array
    n_cheap: float = np.inf  # passes after which nearly tied axes stop early
    flat: bool = False  # float32 resolves the axes

    @property
    def begins_in_float32(self) -> bool:
        return self.flat and float32_pays(self.rows)


@dataclass(frozen=True)
class Optima:
    axes: Array
    costs: Array  # of nested axes, the last tied ones may have none
    n_iter: int
    converged: bool


class _Walkers:
    """The state of each axis. Gradients are scaled so that their negative is a power step."""

    def __init__(self, problem: Problem, starts: Array, nested: bool, most_passes: int) -> None:
        self.problem, self.nested = problem, nested
        self.done = self.shelved = starts[:0]  # nested axes that have stopped: before, and after
        self.barred, self.earlier = problem.fixed, np.tri(nested * len(starts))
        self.spectrum = problem.spectrum.top(nested * len(starts) + tuning.N_MODELLED)
        self.rest = self.spectrum.rest()
        self.trials = self.axes = self.feasible(starts)
        self.strides = np.full(len(starts), TINY)  # the lengths of the last moves
        self.radii = np.full(len(starts), tuning.WIDEST_STEP)
        self.history = History(len(starts), starts.shape[1], min(most_passes, tuning.HISTORY))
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
        # The axes whose cost is the same function as in the last pass.
        shifts = self.nested and (self.moved or len(slopes) > 1)
        steady: Any = np.arange(len(slopes)) < (not self.moved) if shifts else np.True_
        lengths = self.strides = self.shares * self.lengths
        falls = np.maximum(self.shares * self.falls, EPS**2)
        ahead = np.vecdot(self.moves, slopes) / -falls  # the share of the slope that is left
        bend = np.maximum(1 - ahead, least := tuning.DAMPING * self.shares)
        # A lack of curvature lengthens the next step. But it may be only a shift of the cost, and
        # steps that were too long already would grow until they overflow.
        useful = (falls > EPS**2) & ((bend > least) | (steady & (self.shares == 1)))
        if shifts:
            useful &= lengths >= tuning.LEAST_OWN_MOVE * np.maximum.accumulate(lengths)
        changes = slopes - self.slopes * ((ahead + bend) * useful)[:, None]
        self.history.add(self.moves, changes, bend * falls + TINY, useful)

        rise, worse = at.cost - self.costs, ahead < -1
        rough = self.problem.objective.rough or self.rows is not self.problem.rows
        noise = (tuning.ROUGH_NOISE if rough else tuning.ROUNDING) * self.sizes
        np.greater(rise, 0, out=worse, where=steady & (np.abs(rise) > noise))
        radii, self.moved = np.minimum(2 * self.radii, tuning.WIDEST_STEP), False
        if np.count_nonzero(worse):
            shorter = np.where(steady, lengths / 3, np.maximum(lengths, self.radii / 2))
            radii, worse = np.where(worse, shorter, radii), worse & steady
        self.radii = radii
        if not np.count_nonzero(worse):
            self.axes, self.slopes = self.trials, slopes
            self.costs, self.scales, self.across = at.cost, scales, at.across
            return
        kept = ~worse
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

    def _by_model(self, slopes: Array) -> Array:
        return self.outside * slopes + (slopes @ self.basis.T * self.inverses) @ self.basis

    def plan(self) -> None:
        """The next trials, and the share of each cost that a full step should gain."""
        if self.modelled is None or np.count_nonzero(np.vecdot(self.modelled, self.axes) < _TURNED):
            self._remodel()
        uphill = self._tangent(self.history.solve(self.slopes, self._by_model), self.axes)
        self.lengths = np.sqrt(np.vecdot(uphill, uphill)) + TINY
        self.falls, self.sizes = np.vecdot(uphill, self.slopes), np.abs(self.costs) + TINY
        self.gains = self.falls * self.scales / self.sizes
        self.shares = np.minimum(1, self.radii / self.lengths)
        self.moves = uphill * -self.shares[:, None]
        self.trials = self.feasible(self.axes + self.moves)

    def precise(self, tol: float) -> Array:
        """The trial is within ``tol``: a step leaves about its length times the rate so far.

        A far row makes a well narrower than any tolerance, so the gain counts too.
        """
        if not np.count_nonzero(small := self.gains <= tuning.ROUNDING):
            return small
        rates = np.minimum(np.maximum(3 * self.lengths / self.strides, tuning.BEST_RATE), 1)
        errors = np.maximum(self.lengths, np.sqrt(np.abs(self.gains)))
        return small & ((rates * errors <= tol) | (self.lengths <= tuning.ROUNDING))

    def stuck(self) -> Array:
        """The step or the gradient is down to rounding."""
        flat = np.vecdot(self.slopes, self.slopes) < (16 * EPS) ** 2
        return flat | (np.minimum(self.lengths, self.radii) < 4 * EPS)

    def near(self) -> Array:
        """The next steps would be lost in the rounding of float32."""
        return np.minimum(self.lengths, self.radii) < tuning.FLOAT32_STEP

    def settled(self) -> Array:
        """The cost has next to nothing left to gain. It takes some history to know that."""
        least = tuning.TIED_GAIN / tuning.SAFETY if self.history.n_added > 1 else -np.inf
        return self.gains <= least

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
        names = "axes trials radii strides costs sizes scales slopes across"
        for name in f"{names} moves lengths shares falls gaps modelled inverses outside".split():
            setattr(self, name, getattr(self, name)[part])
        self.history.keep(part)


def descend_rivals(problem: Problem, starts: Array, n_passes: int) -> tuple[Array, Array]:
    """The axes and costs after ``n_passes`` passes from each start, or once none can gain."""
    walkers = _Walkers(problem, starts, False, n_passes)
    walkers.advance()
    while walkers.n_passes < n_passes:
        walkers.plan()
        if not np.count_nonzero(walkers.gains > tuning.ROUGH_NOISE):
            break
        walkers.advance()
    return walkers.axes, walkers.costs


def descend_nested(problem: Problem, starts: Array, tol: float, max_iter: int) -> Optima:
    """The nested local optima below the starts, up to the first that does not converge.

    An axis has ``max_iter`` passes from when those before it have stopped.
    """
    walkers, since, n_iter, costs = _Walkers(problem, starts, True, max_iter), 0, 0, np.empty(0)
    values = np.append(problem.spectrum.values, problem.spectrum.rest())[: len(starts) + 1]
    crowded = values[1:] > (1 - tuning.TIED_GAP) * values[:-1]
    tied, coarse = crowded & (problem.n_cheap < 1), problem.begins_in_float32
    while True:
        walkers.use_float32(coarse or (problem.flat and bool(tied.all())))
        walkers.advance()
        walkers.plan()
        age = walkers.n_passes - since
        n_iter, dear = max(n_iter, age), walkers.n_passes > problem.n_cheap
        # A slow descent shows a tie that the model has missed, a very slow one the spectrum too.
        slow = walkers.n_passes > tuning.QUICK_PASSES
        tied = crowded & (dear and (slow or walkers.gaps < tuning.TIED_GAP))
        tied[0] |= 2 * age > max_iter
        precise, settled = walkers.precise(tol), walkers.settled()
        ended = precise | walkers.stuck() | (tied & settled)
        if coarse:  # the other axes end in float64
            ended, coarse = ended & tied, not (walkers.near() & ~tied).any()
        n = [*ended.tolist(), False].index(False)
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
        if tied[-1] and settled.all() and not tied.all():
            n_kept = len(tied) - int(tied[::-1].argmin())
            walkers.shelve(n_kept)
            tied, crowded = tied[:n_kept], crowded[:n_kept]
