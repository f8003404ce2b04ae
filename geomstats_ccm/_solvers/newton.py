"""The safe local solver: trust-region Newton for one axis, from several starts in each pass."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._geometry.curvature import EPS, TINY, Array, minus_outer, squared_norms
from .linear import orthonormalized
from .objectives import Objective
from .rows import Block, Rows, Settings

_WIDEST_STEP = 0.5
_SOFTNESSES = 10.0 ** -np.arange(2, 11)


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


def derivatives(rows: Rows, objective: Objective, axes: list[Array]) -> list[Derivatives]:
    """One pass. It works on residual vectors, which stay precise for far rows near an axis."""

    def kernel(block: Block) -> tuple[Array, ...]:
        sums = []
        for axis in axes:
            along = np.dot(block.u, axis)
            residual, t = minus_outer(block.u, along, axis), along * along
            f, slope, bend = objective.terms(block.c, block.taken, t, squared_norms(residual), 2)
            slope *= block.weights
            weighted = residual * (2 * slope + 4 * block.weights * bend)[:, None]
            hessian = weighted.T @ residual
            hessian.flat[:: len(axis) + 1] -= 2 * (slope @ t)
            gradient = 2 * np.dot(slope * along, residual)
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

    def __init__(self, start: Array, fixed: Array, tol: float) -> None:
        self.trial, self.fixed, self.tol = start, fixed, tol
        self.best: Derivatives | None = None
        self.radius, self.n_iter, self.converged = _WIDEST_STEP, 0, False

    def update(self, at: Derivatives) -> None:
        self.n_iter += 1
        if self.best is None or at.cost <= self.best.cost + 8 * EPS * abs(self.best.cost):
            self.best, self.radius = at, min(2 * self.radius, _WIDEST_STEP)
            self.step, flat = _newton_step(at, self.fixed)
            self.length = float(np.sqrt(self.step @ self.step))
            # A far row makes a well narrower than any angle tolerance, so the gain counts too.
            gain = -self.step @ at.gradient
            self.converged = flat or (self.length <= self.tol and gain <= 1e-13 * abs(at.cost))
        else:
            self.radius = min(self.radius, self.length) / 4
        self.converged |= min(self.radius, self.length) < 4 * EPS
        step = self.step * min(1.0, self.radius / (self.length + TINY))
        self.trial = orthonormalized((self.best.axis + step)[None], self.fixed)[0]

    def result(self) -> Optimum:
        assert self.best is not None
        axis = self.trial if self.converged else self.best.axis
        return Optimum(axis, self.best.cost, self.n_iter, bool(self.converged))


def _polish(
    rows: Rows, objective: Objective, starts: list[Array], fixed: Array, settings: Settings
) -> list[Optimum]:
    descents = [_Descent(orthonormalized(v[None], fixed)[0], fixed, settings.tol) for v in starts]
    for _ in range(settings.max_iter):
        active = [descent for descent in descents if not descent.converged]
        if not active:
            break
        evaluated = derivatives(rows, objective, [descent.trial for descent in active])
        for descent, at in zip(active, evaluated, strict=True):
            descent.update(at)
    return [descent.result() for descent in descents]


def newton(
    rows: Rows, objective: Objective, starts: Array, fixed: Array, settings: Settings
) -> list[Optimum]:
    """The local optimum below each start, among axes normal to the rows of ``fixed``.

    An objective with creases is followed as they sharpen, since its optimum may lie on one.
    """
    axes = list(starts)
    for softness in _SOFTNESSES if objective.softness else [0.0]:
        optima = _polish(rows, objective._replace(softness=softness), axes, fixed, settings)
        axes = [optimum.axis for optimum in optima]
    return optima
