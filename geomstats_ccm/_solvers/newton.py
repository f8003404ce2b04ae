"""The safe local solver: trust-region Newton for one axis, from several starts in each pass."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._geometry.curvature import EPS, TINY, Array, minus_outer, squared_norms
from .linear import orthonormalized
from .objectives import Objective
from .rows import Block, Rows, Settings

_WIDEST_STEP = 0.5
_SOFTNESSES = (1e-2, 3e-3, 1e-3, 1e-4, 1e-5, 1e-7, 1e-10)


class Optimum(NamedTuple):
    axis: Array
    cost: float
    n_iter: int
    converged: bool


class Derivatives(NamedTuple):
    """The cost at one axis, with its gradient and Hessian on the sphere of axes."""

    axis: Array
    cost: float
    gradient: Array
    hessian: Array
    scale: float  # the size of the terms that cancel in the gradient


def _weighted_scatter(rows: Array, weights: Array) -> Array:
    """``Σ weight * outer(row, row)``. It may overwrite the rows."""
    if rows.shape[1] < 48:
        return (rows * weights[:, None]).T @ rows
    # BLAS does a symmetric product in half the time, and most weights are negative.
    rows *= np.sqrt(np.abs(weights))[:, None]
    positive = rows[weights > 0]
    rows[weights > 0] = 0
    return positive.T @ positive - rows.T @ rows


def derivatives(rows: Rows, objective: Objective, axes: list[Array]) -> list[Derivatives]:
    """One pass. It works on residual vectors, which stay precise for far rows near an axis."""

    def kernel(block: Block) -> tuple[Array, ...]:
        sums = []
        for axis in axes:
            along = np.dot(block.u, axis)
            residual, t = minus_outer(block.u, along, axis), along * along
            f, slope, bend = objective.terms(block.c, block.taken, t, squared_norms(residual), 2)
            slope *= block.weights
            gradient = 2 * np.dot(slope * along, residual)
            hessian = _weighted_scatter(residual, 2 * slope + 4 * block.weights * bend)
            hessian.flat[:: len(axis) + 1] -= 2 * (slope @ t)
            sums.append((block.weights @ f, gradient, hessian, np.abs(slope) @ t))
        return tuple(entry for each in sums for entry in each)

    totals = rows.sum(kernel)
    return [Derivatives(axis, *totals[4 * i : 4 * i + 4]) for i, axis in enumerate(axes)]


def _newton_step(at: Derivatives, fixed: Array) -> tuple[Array, bool]:
    """A descent step normal to the fixed axes, and whether the gradient is down to rounding."""
    barred = np.vstack([fixed, at.axis])
    gradient = at.gradient - (barred @ at.gradient) @ barred
    flat = gradient @ gradient <= (16 * EPS * at.scale) ** 2
    # The rows hold nothing along the barred directions, so a shift there decouples them.
    hessian = at.hessian + (4 * at.scale + TINY) * (barred.T @ barred)
    _, step, failed = lapack.dposv(hessian, -gradient)
    if not failed:
        return (0 * step if flat else step), flat
    values, vectors = np.linalg.eigh(hessian)
    noise = 1e-11 * at.scale + TINY
    if values[0] > -noise and flat:
        return 0 * gradient, True
    step = -(gradient @ vectors) / np.maximum(np.abs(values), noise)
    if values[0] <= -noise:  # leave a saddle along its steepest way down
        step[0] = np.copysign(max(abs(step[0]), _WIDEST_STEP), step[0])
    return vectors @ step, False


class _Descent:
    """One start's trust-region iteration; ``trial`` is the axis that it wants evaluated next."""

    def __init__(self, start: Array, fixed: Array, tol: float, slack: float) -> None:
        self.trial, self.fixed, self.tol, self.slack = start, fixed, tol, slack
        self.best: Derivatives | None = None
        self.radius, self.n_iter, self.converged = _WIDEST_STEP, 0, False

    def update(self, at: Derivatives) -> None:
        self.n_iter += 1
        if self.best is None or at.cost <= self.best.cost + 8 * EPS * abs(self.best.cost):
            self.best, self.radius = at, min(2 * self.radius, _WIDEST_STEP)
            self.step, flat = _newton_step(at, self.fixed)
            self.length = float(np.sqrt(self.step @ self.step))
            # A far row makes a well narrower than any angle tolerance, so the gain counts too.
            self.gain = float(-self.step @ at.gradient)
            small = self.gain <= self.slack * abs(at.cost)
            self.converged = flat or (self.length <= self.tol and small)
        else:
            self.radius = min(self.radius, self.length) / 4
        self.converged = self.converged or min(self.radius, self.length) < 4 * EPS
        step = self.step * min(1.0, self.radius / (self.length + TINY))
        self.trial = orthonormalized((self.best.axis + step)[None], self.fixed)[0]

    def result(self) -> Optimum:
        assert self.best is not None
        axis = self.trial if self.converged else self.best.axis
        return Optimum(axis, self.best.cost, self.n_iter, bool(self.converged))


def _polish(
    rows: Rows,
    objective: Objective,
    starts: list[Array],
    fixed: Array,
    settings: Settings,
    slack: float = 1e-13,
) -> list[Optimum]:
    """``slack`` is the relative gain that is not worth another step."""
    descents = [
        _Descent(orthonormalized(start[None], fixed)[0], fixed, settings.tol, slack)
        for start in starts
    ]
    for _ in range(settings.max_iter):
        active = [descent for descent in descents if not descent.converged]
        if not active:
            break
        evaluated = derivatives(rows, objective, [descent.trial for descent in active])
        for descent, at in zip(active, evaluated, strict=True):
            descent.update(at)
        if len(descents) > 1:
            # Drop a start once it nears its optimum and is far from catching up.
            lowest = min(descent.result().cost for descent in descents)
            descents = [
                each
                for each in descents
                if each.length > 0.03
                or each.result().cost - 30 * abs(each.gain) <= lowest + 1e-12 * abs(lowest)
            ]
    return [descent.result() for descent in descents]


def newton(
    rows: Rows, objective: Objective, starts: Array, fixed: Array, settings: Settings
) -> Optimum:
    """The best of the local optima below the starts, among axes normal to the rows of ``fixed``."""
    axes = list(starts)
    if objective.softness:
        axes = _follow_creases(rows, objective, axes, fixed, settings)
    optima = _polish(rows, objective, axes, fixed, settings)
    # Among equals the first wins, so that rounding does not decide.
    lowest = min(optimum.cost for optimum in optima)
    return next(each for each in optima if each.cost <= lowest + 1e-12 * abs(lowest))


def _follow_creases(
    rows: Rows, objective: Objective, axes: list[Array], fixed: Array, settings: Settings
) -> list[Array]:
    """Track the best optimum as the creases sharpen, since it may end on one.

    Near the end it moves in proportion to their width, which predicts the next start.
    """
    last = None
    for softness, sharper in pairwise(_SOFTNESSES):
        rough = settings._replace(tol=softness / 10)
        optima = _polish(rows, objective._replace(softness=softness), axes, fixed, rough, 1e-6)
        axis = min(optima, key=lambda optimum: optimum.cost).axis
        axes = [axis]
        if last is not None:
            axes = [axis + (axis - last[0]) * (sharper - softness) / (softness - last[1])]
        last = axis, softness
    return axes
