"""The local solver: preconditioned L-BFGS on the sphere of axes, for many axes in each pass.

The axes are either nested, each the one that follows those before it, or candidates for one place.
Each has its own history. The first nested axis that still moves has a fixed cost, and never goes
uphill. Those after it see their costs shift less and less, and follow.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._data.rows import Rows
from .._geometry.curvature import EPS, TINY
from .._geometry.matrices import Array, normalized, orthonormalized
from .objectives import Objective, evaluate
from .spectrum import Spectrum

_HISTORY_ENTRIES = 2**21  # of the remembered steps; long axes remember fewer, down to half
HISTORY = 8  # steps that L-BFGS remembers
_WIDEST_STEP = 0.5  # radians
_DAMPING = 0.2  # Powell's: a step that meets no curvature makes the next five times as long
_LEAST_HESSIAN = 0.03  # the floor of the modelled Hessian, relative to that of a power iteration
# A nearly tied axis stops when the solver expects the error to fall by less than this share, which
# is a quarter of the promised 1e-7.
TIED_GAIN = 2.5e-8
_ROUNDING = 1e-13  # a relative change of a cost that may be rounding
FLOAT32_ROUNDING = 1e-6  # the same, for rows in float32


@dataclass(frozen=True)
class Problem:
    """The search for axes normal to the rows of ``fixed``, among rows that have those taken out."""

    rows: Rows
    objective: Objective
    spectrum: Spectrum  # of the rows: its top vectors are the guesses, and it models the Hessian
    fixed: Array

    @property
    def n_free(self) -> int:
        return self.rows.dim - len(self.fixed)

    def after(self, axes: Array) -> "Problem":
        """The problem that these axes leave, if they lie near the top eigenvectors."""
        rows, spectrum = self.rows.deflated(axes), self.spectrum.without(axes)
        return Problem(rows, self.objective, spectrum, np.concatenate([self.fixed, axes]))


class History:
    """The last moves of each minimisation, and the changes of its gradient that they made.

    The usual two loops solve a triangular system in the overlaps of moves with later changes. Its
    inverse is kept instead, so that a step is a few products however long the history is.
    """

    def __init__(self, n_axes: int, dim: int, size: int) -> None:
        self.moves, self.changes = np.empty((2, n_axes, size, dim))
        self.inverse = np.zeros((n_axes, size, size))
        self.overlaps = np.zeros((n_axes, size, 1))
        self.size, self.n_added = size, 0

    def add(self, moves: Array, changes: Array, overlaps: Array, useful: Array) -> None:
        """Remember a pair for each axis in place of its oldest. One not ``useful`` has no
        effect.
        """
        slot = self.n_added % self.size
        self.n_added += 1
        n, weights = min(self.n_added, self.size), useful / overlaps
        self.moves[:, slot], self.changes[:, slot] = moves, changes
        self.overlaps[:, slot, 0], self.inverse[:, slot] = overlaps, 0
        if n > 1:
            column = self.inverse[:, :n, :n] @ (self.moves[:, :n] @ changes[:, :, None])
            self.inverse[:, :n, slot] = column[:, :, 0] * -weights[:, None]
        self.inverse[:, slot, slot] = weights

    def solve(self, gradients: Array, model: Callable[[Array], Array]) -> Array:
        """Each inverse Hessian times its gradient, where ``model`` does so without a history."""
        n = min(self.n_added, self.size)
        if not n:
            return model(gradients)
        moves, changes, inverse = self.moves[:, :n], self.changes[:, :n], self.inverse[:, :n, :n]
        amounts = inverse @ (moves @ gradients[:, :, None])
        steps = model(gradients - (amounts.mT @ changes)[:, 0])
        lacks = self.overlaps[:, :n] * amounts - changes @ steps[:, :, None]
        steps += (lacks.mT @ inverse @ moves)[:, 0]
        return steps

    def keep(self, part: Array) -> None:
        """Forget the axes outside the mask ``part``."""
        self.moves, self.changes = self.moves[part], self.changes[part]
        self.inverse, self.overlaps = self.inverse[part], self.overlaps[part]


class Stop(NamedTuple):
    """The rule for convergence.

    An axis stops when its step is within ``tol``. After ``n_full_precision`` passes it also
    stops when the relative gain that its step promises is within its entry of ``gains``.
    """

    max_iter: int  # for a nested axis, from when those before it have converged
    tol: float = 0.0
    gains: Array | float = 0.0
    n_full_precision: float = 0


class Optima(NamedTuple):
    """The ends of the local solver."""

    axes: Array  # if nested, up to the first that did not converge
    costs: Array
    n_iter: int
    converged: bool


class _State(NamedTuple):
    """The solver's state, with one entry for each axis that still moves."""

    position: Array  # among the starts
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


def minimize_axes(
    problem: Problem, starts: Array, stop: Stop, after: Array | None = None
) -> Optima:
    """The local minima below the starts: nested ones that follow ``after``, or else candidates."""
    (count, dim), nested = starts.shape, after is not None
    ends, costs, gains = starts.copy(), np.empty(count), np.broadcast_to(stop.gains, count)
    done = after  # and the nested axes that have converged since
    excluded = problem.fixed if done is None else np.concatenate([problem.fixed, done])
    earlier = np.tri(count) if nested else None

    def tangent(vectors: Array, axes: Array) -> Array:
        if len(excluded):
            vectors = vectors - vectors @ excluded.T @ excluded
        if earlier is None:
            return vectors - np.vecdot(vectors, axes)[:, None] * axes
        return vectors - (vectors @ axes.T * earlier[: len(axes), : len(axes)]) @ axes

    def evaluated(position: Array, vectors: Array, radii: Array) -> _State:
        if nested:
            axes = orthonormalized(vectors, excluded)
        else:
            axes = normalized(vectors - vectors @ excluded.T @ excluded)
        at = evaluate(problem.rows, problem.objective.of_candidates(position), axes, done)
        scales = at.radial + (EPS * np.abs(at.cost) + TINY)
        slopes = tangent(at.neg_gradient / -scales[:, None], axes)
        return _State(position, axes, at.cost, slopes, scales, at.across, radii)

    state = evaluated(np.arange(count), starts, np.full(count, _WIDEST_STEP))
    n_pairs = max(_HISTORY_ENTRIES // starts.size, HISTORY // 2)
    history = History(count, dim, min(n_pairs, HISTORY, stop.max_iter))
    model = _preconditioner(problem.spectrum, state, done)
    coarse = problem.objective.rough or problem.rows.dtype == np.float32
    noise = FLOAT32_ROUNDING if coarse else _ROUNDING
    n_passes = n_iter_this_axis = n_iter = 1
    while True:
        steps = -tangent(history.solve(state.slopes, model.solve), state.axes)
        # Stop on a small expected gain only after the passes reserved for full precision.
        min_gain = np.where(n_passes > stop.n_full_precision, gains[state.position], 0.0)
        # An axis that has used half of max_iter is nearly tied with the next direction, so further
        # steps would hardly lower the error.
        if nested and n_iter_this_axis > stop.max_iter / 2:
            min_gain[0] = TIED_GAIN
        moving = ~_converged(state, steps, stop.tol, min_gain)
        if nested:
            moving = np.logical_or.accumulate(moving)
            if not moving[0]:  # the first has converged, so the next begins to count its iterations
                n_iter_this_axis = 0
        ends[state.position], costs[state.position] = state.axes, state.costs
        if not moving.any():
            return Optima(ends, costs, n_iter, True)
        if n_iter_this_axis == stop.max_iter:
            count = state.position[0] + 1 if nested else count
            return Optima(ends[:count], costs[:count], n_iter, False)
        if not moving.all():
            state, steps = _State(*(each[moving] for each in state)), steps[moving]
            model = model._replace(inside=model.inside[moving], outside=model.outside[moving])
            history.keep(moving)
            if after is not None:
                done = np.concatenate([after, ends[: state.position[0]]])
                excluded = np.concatenate([problem.fixed, done])

        lengths = np.sqrt(np.vecdot(steps, steps)) + TINY
        shares = np.minimum(1, state.radii / lengths)
        moves = steps * shares[:, None]
        radii = np.minimum(2 * state.radii, _WIDEST_STEP)
        trial = evaluated(state.position, state.axes + moves, radii)
        # The axes whose cost is the same function as before the move.
        steady = (state.position == state.position[0]) | (not nested)
        overshot = _learn(history, state, trial, moves, shares, steady)
        rise = trial.costs - state.costs
        # Where the change of the cost may be rounding, the slopes judge the step.
        clear = steady & (np.abs(rise) > noise * np.abs(state.costs))
        worse = np.where(clear, rise > 0, overshot)
        state = _accepted(state, trial, worse, shares * lengths, nested)
        n_passes += 1
        n_iter_this_axis += 1
        n_iter = max(n_iter, n_iter_this_axis)


def _converged(state: _State, steps: Array, tol: float, min_gain: Array) -> Array:
    """Which axes have a step within ``tol`` or rounding, or a promised gain below ``min_gain``."""
    lengths = np.sqrt(np.vecdot(steps, steps))
    gains = np.abs(np.vecdot(steps, state.slopes)) * state.scales / (np.abs(state.costs) + TINY)
    rounding = (np.vecdot(state.slopes, state.slopes) < (16 * EPS) ** 2) | (
        np.minimum(lengths, state.radii) < 4 * EPS
    )
    return (lengths <= tol) | rounding | (gains < min_gain)


def _learn(
    history: History, state: _State, trial: _State, moves: Array, shares: Array, steady: Array
) -> Array:
    """Add the moves to the history. Tell which ended on a steeper slope than they began on."""
    falls = np.maximum(-np.vecdot(moves, state.slopes), EPS**2)
    ahead = np.vecdot(moves, trial.slopes) / -falls  # the share of the slope that is left
    least = _DAMPING * shares
    bend = np.maximum(1 - ahead, least)
    # A lack of curvature lengthens the next step. But it may be only a shift of the cost, and
    # steps that were too long already would grow until they overflow.
    useful = (falls > EPS**2) & ((bend > least) | (steady & (shares == 1)))
    changes = trial.slopes - state.slopes * ((ahead + bend) * useful)[:, None]
    history.add(moves, changes, bend * falls + TINY, useful)
    return ahead < -1


def _accepted(state: _State, trial: _State, worse: Array, lengths: Array, nested: bool) -> _State:
    """The next state, in which a candidate that got worse steps back.

    Nested axes step back together, if their first got worse.
    """
    if not (worse[0] if nested else worse.any()):
        return trial
    if nested:
        return state._replace(radii=np.r_[lengths[0] / 3, state.radii[1:]])
    state = state._replace(radii=lengths / 3)
    return _State(*(np.where(worse, old.T, new.T).T for old, new in zip(state, trial, strict=True)))


def _preconditioner(spectrum: Spectrum, state: _State, done: Array | None) -> _Preconditioner:
    """The model of each axis's Hessian, from the spectrum of the logs.

    Along an eigenvector the Hessian is about ``1 - λ / λ_axis``, and exactly so for normal data.
    In the narrow minimum of a far row it is 1, as for power iteration; the rows' weights in the
    gradient show that. ``done`` is None for candidates.
    """
    count = len(state.axes)
    axes = state.axes if done is None else np.concatenate([done, state.axes])
    basis, values, rest = spectrum.vectors, spectrum.values, spectrum.rest()
    own = (axes @ basis.T) ** 2 @ (values - rest) + rest
    left, own = (spectrum.total - (own if done is None else own.cumsum()))[-count:], own[-count:]
    own = np.maximum(own, state.scales * np.abs(left) / (state.across + TINY))
    gaps = np.minimum(np.abs(1 - np.append(values, rest) / (own[:, None] + TINY)), 1)
    inverses = 1 / np.maximum(gaps, _LEAST_HESSIAN)
    return _Preconditioner(inverses[:, :-1] - inverses[:, -1:], inverses[:, -1:], basis)
