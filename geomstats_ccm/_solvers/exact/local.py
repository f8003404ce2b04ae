"""The local solver: preconditioned L-BFGS on the sphere of axes, for many axes in each pass.

The axes are either nested, each the one that follows those before it, or candidates for one place.
Each has its own history. The first nested axis that still moves has a fixed cost, and never goes
uphill. Those after it see their costs shift less and less, and follow.
"""

from typing import NamedTuple

import numpy as np

from ..._geometry.curvature import EPS, TINY
from ..._geometry.matrices import Array, normalized
from ..shared.spectrum import Spectrum, orthonormalized
from . import tuning
from .costs import evaluate
from .history import History
from .precision import FLOAT32_ROUNDING, ROUNDING
from .problem import Problem


class Stop(NamedTuple):
    """When an axis has converged: its step is within ``tol``, or after ``n_exact`` passes the
    relative gain that the step promises is within its entry of ``gains``."""

    max_iter: int  # for a nested axis, from when those before it have converged
    tol: float = 0.0
    gains: Array | float = 0.0
    n_exact: float = 0


class Optima(NamedTuple):
    axes: Array  # if nested, up to the first that did not converge
    costs: Array
    n_iter: int
    converged: bool


class _State(NamedTuple):
    """One entry for each axis that still moves."""

    place: Array  # among the starts
    axes: Array
    costs: Array
    slopes: Array  # gradients over ``scales``, so that their negative is a step of power iteration
    scales: Array
    across: Array  # as in ``Evaluation``
    radii: Array  # the longest steps allowed


class _Preconditioner(NamedTuple):
    """Inverse Hessians that are diagonal along ``basis``, and one number each outside it."""

    inside: Array  # less ``outside``
    outside: Array
    basis: Array

    def solve(self, slopes: Array) -> Array:
        return self.outside * slopes + (slopes @ self.basis.T * self.inside) @ self.basis


def descend(problem: Problem, starts: Array, stop: Stop, after: Array | None = None) -> Optima:
    """The local minima below the starts: nested ones that follow ``after``, or else candidates."""
    (count, dim), nested = starts.shape, after is not None
    ends, costs, gains = starts.copy(), np.empty(count), np.broadcast_to(stop.gains, count)
    done = after  # and the nested axes that have converged since
    barred = problem.fixed if done is None else np.concatenate([problem.fixed, done])
    earlier = np.tri(count) if nested else None

    def tangent(vectors: Array, axes: Array) -> Array:
        if len(barred):
            vectors = vectors - vectors @ barred.T @ barred
        if earlier is None:
            return vectors - np.vecdot(vectors, axes)[:, None] * axes
        return vectors - (vectors @ axes.T * earlier[: len(axes), : len(axes)]) @ axes

    def evaluated(place: Array, vectors: Array, radii: Array) -> _State:
        if nested:
            axes = orthonormalized(vectors, barred)
        else:
            axes = normalized(vectors - vectors @ barred.T @ barred)
        at = evaluate(problem.rows, problem.objective, axes, done)
        scales = at.radial + (EPS * np.abs(at.cost) + TINY)
        slopes = tangent(at.pull / -scales[:, None], axes)
        return _State(place, axes, at.cost, slopes, scales, at.across, radii)

    state = evaluated(np.arange(count), starts, np.full(count, tuning.WIDEST_STEP))
    n_pairs = max(tuning.HISTORY_ENTRIES // starts.size, tuning.HISTORY // 2)
    history = History(count, dim, min(n_pairs, tuning.HISTORY, stop.max_iter))
    model = _preconditioner(problem.spectrum, state, done)
    coarse = problem.objective.rough or problem.rows.dtype == np.float32
    noise, n_passes, age, n_iter = FLOAT32_ROUNDING if coarse else ROUNDING, 1, 1, 1
    while True:
        steps = -tangent(history.solve(state.slopes, model.solve), state.axes)
        enough = gains[state.place] * (n_passes > stop.n_exact)
        if nested and 2 * age > stop.max_iter:  # so slow a descent shows a tie
            enough[0] = tuning.TIED_GAIN
        moving = ~_converged(state, steps, stop.tol, enough)
        if nested:
            moving = np.logical_or.accumulate(moving)
            age *= bool(moving[0])
        ends[state.place], costs[state.place] = state.axes, state.costs
        if not moving.any():
            return Optima(ends, costs, n_iter, True)
        if age == stop.max_iter:
            count = state.place[0] + 1 if nested else count
            return Optima(ends[:count], costs[:count], n_iter, False)
        if not moving.all():
            state, steps = _State(*(each[moving] for each in state)), steps[moving]
            model = model._replace(inside=model.inside[moving], outside=model.outside[moving])
            history.keep(moving)
            if after is not None:
                done = np.concatenate([after, ends[: state.place[0]]])
                barred = np.concatenate([problem.fixed, done])

        lengths = np.sqrt(np.vecdot(steps, steps)) + TINY
        shares = np.minimum(1, state.radii / lengths)
        moves = steps * shares[:, None]
        radii = np.minimum(2 * state.radii, tuning.WIDEST_STEP)
        trial = evaluated(state.place, state.axes + moves, radii)
        # The axes whose cost is the same function as before the move.
        steady = (state.place == state.place[0]) | (not nested)
        overshot = _learn(history, state, trial, moves, shares, steady)
        rise = trial.costs - state.costs
        clear = steady & (np.abs(rise) > noise * np.abs(state.costs))  # or else the slopes tell
        worse = np.where(clear, rise > 0, overshot)
        state = _accepted(state, trial, worse, shares * lengths, nested)
        n_passes, age = n_passes + 1, age + 1
        n_iter = max(n_iter, age)


def _converged(state: _State, steps: Array, tol: float, enough: Array) -> Array:
    lengths = np.sqrt(np.vecdot(steps, steps))
    gains = np.abs(np.vecdot(steps, state.slopes)) * state.scales / (np.abs(state.costs) + TINY)
    rounding = (np.vecdot(state.slopes, state.slopes) < (16 * EPS) ** 2) | (
        np.minimum(lengths, state.radii) < 4 * EPS
    )
    return (lengths <= tol) | rounding | (gains < enough)


def _learn(
    history: History, state: _State, trial: _State, moves: Array, shares: Array, steady: Array
) -> Array:
    """Add the moves to the history. Tell which ended on a steeper slope than they began on."""
    falls = np.maximum(-np.vecdot(moves, state.slopes), EPS**2)
    ahead = np.vecdot(moves, trial.slopes) / -falls  # the share of the slope that is left
    bend = np.maximum(1 - ahead, least := tuning.DAMPING * shares)
    # A lack of curvature lengthens the next step. But it may be only a shift of the cost, and
    # steps that were too long already would grow until they overflow.
    useful = (falls > EPS**2) & ((bend > least) | (steady & (shares == 1)))
    changes = trial.slopes - state.slopes * ((ahead + bend) * useful)[:, None]
    history.add(moves, changes, bend * falls + TINY, useful)
    return ahead < -1


def _accepted(state: _State, trial: _State, worse: Array, lengths: Array, nested: bool) -> _State:
    """A candidate that got worse steps back. Nested axes do so together, with their first."""
    if not (worse[0] if nested else worse.any()):
        return trial
    if nested:
        return state._replace(radii=np.r_[lengths[0] / 3, state.radii[1:]])
    state = state._replace(radii=lengths / 3)
    return _State(*(np.where(worse, old.T, new.T).T for old, new in zip(state, trial, strict=True)))


def _preconditioner(spectrum: Spectrum, state: _State, done: Array | None) -> _Preconditioner:
    """Along an eigenvector of the scatter, an axis's Hessian is about ``1 - λ / λ_axis``.

    That is exact for normal data. In the narrow minimum of a far row it is 1, as for power
    iteration; the rows' weights in the gradient show that. ``done`` is None for candidates.
    """
    count = len(state.axes)
    axes = state.axes if done is None else np.concatenate([done, state.axes])
    basis, values, rest = spectrum.vectors, spectrum.values, spectrum.rest()
    own = (axes @ basis.T) ** 2 @ (values - rest) + rest
    left, own = (spectrum.total - (own if done is None else own.cumsum()))[-count:], own[-count:]
    own = np.maximum(own, state.scales * np.abs(left) / (state.across + TINY))
    gaps = np.minimum(np.abs(1 - np.append(values, rest) / (own[:, None] + TINY)), 1)
    inverses = 1 / np.maximum(gaps, tuning.LEAST_STIFFNESS)
    return _Preconditioner(inverses[:, :-1] - inverses[:, -1:], inverses[:, -1:], basis)
