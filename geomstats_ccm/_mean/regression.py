"""The conditional Fréchet mean: regression on the manifold itself.

The fitted point of a row ``z`` is ``Exp_p(z @ slopes)``, and the base point ``p`` and the slopes
minimise the mean squared distance (Fletcher, International Journal of Computer Vision 105, 2013;
Kim and others, CVPR 2014). The space is symmetric, so all points can be given by their logs at
one point, the *reference*, and all vectors as parallel transport carries them there.
"""

from contextlib import nullcontext
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._data.threads import in_threads, pieces_of, shared_cores
from .._geometry.curvature import TINY
from .._geometry.matrices import Array, squared_norms
from .._geometry.minimize import minimize_lbfgs
from .._geometry.translations import ResidualFunction, Residuals
from .._reporting import warn

_MAX_ITER = 5000  # in all rounds; groups far out in hyperbolic space take hundreds
_TOL = 1e-7  # of the root mean squared residual: a shorter gradient ends the descent
_ROUNDING = 1e-13  # of the data's spread: and so does this one, for points without noise
_LEAST_GAIN = 1e-14  # relative: a step that gains less is lost in the rounding of the cost
_NEAR = 0.5  # a base point so near to the origin of the logs has a good enough gradient there
MARKER = 0.1  # the length of the vectors whose ends show how a slope is carried


def seen_from(space: Any, logs: Array, step: Array) -> Array:
    """The logs of the same points at the exp of a step ``(dim,)``, carried back."""
    return space.residual_function(logs)(step, np.zeros_like(logs)).carried


def seen_from_each(space: Any, logs: Array, steps: Array) -> Array:
    """The same with a step for each point."""
    return space.residual_function(logs)(np.zeros(logs.shape[1]), steps).carried


class Regression(NamedTuple):
    """A base point and the slopes there."""

    offset: Array  # (dim,): the log of the base point
    slopes: Array  # (n_columns, dim)

    def logs(self, space: Any, columns: Array) -> Array:
        """The logs of the fitted points of some rows."""
        return seen_from(space, columns @ self.slopes, -self.offset)

    def residuals(self, space: Any, logs: Array, columns: Array) -> Residuals:
        """The residuals of points from the fitted points of their rows."""
        return space.residual_function(logs)(self.offset, columns @ self.slopes)

    def from_reference(self, space: Any, origin: Array) -> "Regression":
        """This model, which is given at the point with the log ``origin``, at the reference.

        The way by that point and the straight way turn vectors differently. So each slope is
        marked by a point near the base point, and read off again.
        """
        lengths = np.sqrt(squared_norms(self.slopes) + TINY)[:, None] / MARKER
        markers = np.vstack([np.zeros_like(self.offset), self.slopes / lengths])
        ends = seen_from(space, seen_from(space, markers, -self.offset), -origin)
        return Regression(ends[0], seen_from(space, ends, ends[0])[1:] * lengths)


class Objective:
    """The mean squared distance from points to their fit, on a space that ``is_symmetric``.

    The ``weights`` add up to 1. Under them the ``columns`` are orthonormal and best centred, which
    makes the Hessian of flat space the identity.
    """

    def __init__(self, space: Any, logs: Array, columns: Array, weights: Array) -> None:
        self.space, self.logs, self.columns, self.weights = space, logs, columns, weights
        self.tol = _TOL
        self._last: tuple[Array, Residuals] | None = None  # since callers ask for a descent's end
        # The rows that a thread takes at a time, each with the function of their residuals.
        self._pieces = in_threads(
            lambda rows: (rows, space.residual_function(logs[rows])), pieces_of(logs), list
        )

    def on(self, space: Any, logs: Array) -> "Objective":
        """The same design for other points."""
        return Objective(space, logs, self.columns, self.weights).with_columns(
            self.columns, self.tol
        )

    def with_columns(self, columns: Array, tol: float) -> "Objective":
        """Another design for the same points, whose descent ends at another tolerance."""
        other = copy(self)
        other.columns, other.tol, other._last = columns, tol, None
        return other

    def residuals(self, model: Regression) -> Residuals:
        def of_piece(piece: tuple[slice, ResidualFunction]) -> Residuals:
            rows, function = piece
            with np.errstate(all="ignore"):
                return function(model.offset, self.columns[rows] @ model.slopes)

        parameters = np.vstack(model)
        if self._last is None or not np.array_equal(self._last[0], parameters):
            self._last = None  # to free it first
            found = zip(*in_threads(of_piece, self._pieces, list), strict=True)
            self._last = parameters, Residuals(*map(np.concatenate, found))
        return self._last[1]

    def cost(self, model: Regression) -> float:
        return float(self.weights @ squared_norms(self.residuals(model).carried))

    def linearized(self, vectors: Array) -> Regression:
        """The least squares fit of a vector for each row."""
        design = np.column_stack([np.ones(len(vectors)), self.columns])
        weighted = design.T * self.weights
        solution = np.linalg.solve(weighted @ design, weighted @ vectors)
        return Regression(solution[0], solution[1:])

    def descend(self, start: Regression) -> Regression:
        """The local optimum below a start."""
        # Between passes, idle threads of BLAS would spin and take the cores from ours.
        with shared_cores() if len(self._pieces) > 1 else nullcontext():
            return self._in_rounds(start)

    def _in_rounds(self, start: Regression) -> Regression:
        """Runs of L-BFGS, until one ends at the optimum.

        The gradient in the base point is exact only at the origin of the logs, and at the optimum.
        So each round takes the logs at the base point that the last one has reached.
        """
        model, n_iter = start, 0
        while n_iter < _MAX_ITER:
            origin, seen = np.zeros_like(model.offset), self
            if n_iter or np.linalg.norm(model.offset) > _NEAR:
                origin = model.offset
                seen = self.on(self.space, seen_from(self.space, self.logs, origin))
            cost, vector = _Cost(seen), np.r_[model.offset - origin, model.slopes.ravel()]
            before = cost(vector)[0]
            vector, n_more = _descended(cost, vector, _MAX_ITER - n_iter)
            model, (after, gradient) = cost.model(vector), cost(vector)
            if origin.any():
                model = model.from_reference(self.space, origin)
            is_stalled = n_iter > 0 and after >= (1 - _LEAST_GAIN) * before  # by rounding
            if is_stalled or not gradient.any():
                return model
            n_iter += max(n_more, 1)
        warn(
            f"The exact regression did not converge in {_MAX_ITER} iterations, so its fit may not "
            "be the best. That can happen where fitted points lie very far apart. Try fewer terms, "
            "or leave out the farthest rows.",
            ConvergenceWarning,
        )
        return model


class _Cost:
    """An objective and its gradient, for a base point and slopes in one vector.

    A gradient that is short enough to end the descent is given as 0.
    """

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.rounding = _ROUNDING * np.sqrt(objective.weights @ squared_norms(objective.logs))

    def model(self, vector: Array) -> Regression:
        rows = vector.reshape(self.objective.columns.shape[1] + 1, -1)
        return Regression(rows[0], rows[1:])

    @np.errstate(all="ignore")
    def __call__(self, vector: Array) -> tuple[float, Array]:
        found, weights = self.objective.residuals(self.model(vector)), self.objective.weights
        value = float(weights @ squared_norms(found.carried))
        by_slopes = (self.objective.columns.T * weights) @ found.by_vector
        gradient = -2 * np.r_[weights @ found.by_base, by_slopes.ravel()]
        is_flat = np.linalg.norm(gradient) <= self.objective.tol * value**0.5 + self.rounding
        return value, np.zeros_like(gradient) if is_flat else gradient


def _descended(cost: _Cost, start: Array, max_iter: int) -> tuple[Array, int]:
    """The end of one run of L-BFGS, and its iterations."""
    value, gradient = cost(start)
    length = float(np.linalg.norm(gradient))
    if not np.isfinite(length):
        raise ValueError(
            "The points lie too far apart for an exact regression in float64. Leave out the "
            "farthest rows."
        )
    if length == 0:  # as on a flat space
        return start, 0
    # Newton's step in flat space, and no longer than a residual.
    first_step = min(length / 2, value**0.5)
    return minimize_lbfgs(cost, start, max_iter, _LEAST_GAIN, first_step)[1:3]
