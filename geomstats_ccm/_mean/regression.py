"""The conditional Fréchet mean: regression on the manifold itself.

The fitted point of a row ``z`` is ``Exp_p(z @ slopes)``, and the base point ``p`` and the slopes
minimise the mean squared distance (Fletcher, International Journal of Computer Vision 105, 2013;
Kim and others, CVPR 2014). The space is symmetric, so all points can be given by their logs at
one point, the *reference*, and all vectors as parallel transport carries them there.
"""

from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._geometry.curvature import TINY
from .._geometry.matrices import Array, squared_norms
from .._geometry.minimize import minimize_lbfgs
from .._geometry.translations import Residuals
from .._reporting import warn

_MAX_ITER = 5000  # in all rounds; groups far out in hyperbolic space take hundreds
TOL = 1e-7  # of the root mean squared residual: a shorter gradient ends the descent
_ROUNDING = 1e-13  # of the data's spread: and so does this one, for points without noise
_LEAST_GAIN = 1e-14  # relative: a step that gains less is lost in the rounding of the cost
_MARKER = 0.1  # the length of the vectors whose ends show how a slope is carried


def seen_from(space: Any, logs: Array, step: Array) -> Array:
    """The logs of the same points at the exp of a step ``(dim,)``, carried back."""
    return space.residual_function(logs)(step, np.zeros_like(logs)).carried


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
        lengths = np.sqrt(squared_norms(self.slopes) + TINY)[:, None] / _MARKER
        markers = np.vstack([np.zeros_like(self.offset), self.slopes / lengths])
        ends = seen_from(space, seen_from(space, markers, -self.offset), -origin)
        return Regression(ends[0], seen_from(space, ends, ends[0])[1:] * lengths)


class _Cost:
    """The mean squared distance and its gradient, for a base point and slopes in one vector.

    A gradient that is short enough to end the descent is given as 0.
    """

    def __init__(self, space: Any, logs: Array, columns: Array, weights: Array, tol: float) -> None:
        self.function, self.columns, self.weights = space.residual_function(logs), columns, weights
        self.tol, self.rounding = tol, _ROUNDING * np.sqrt(weights @ squared_norms(logs))
        self.last: tuple[Array, float, Array] | None = None  # since its caller asks again

    def model(self, vector: Array) -> Regression:
        rows = vector.reshape(self.columns.shape[1] + 1, -1)
        return Regression(rows[0], rows[1:])

    def __call__(self, vector: Array) -> tuple[float, Array]:
        if self.last is None or not np.array_equal(self.last[0], vector):
            with np.errstate(all="ignore"):
                self.last = vector.copy(), *self._evaluated(self.model(vector))
        return self.last[1:]

    def _evaluated(self, model: Regression) -> tuple[float, Array]:
        found = self.function(model.offset, self.columns @ model.slopes)
        value = float(self.weights @ squared_norms(found.carried))
        by_slopes = (self.columns.T * self.weights) @ found.by_vector
        gradient = -2 * np.r_[self.weights @ found.by_base, by_slopes.ravel()]
        is_flat = np.linalg.norm(gradient) <= self.tol * value**0.5 + self.rounding
        return value, np.zeros_like(gradient) if is_flat else gradient


def regress(
    space: Any, logs: Array, columns: Array, weights: Array | None = None, tol: float = TOL
) -> Regression:
    """The local optimum below the linearized fit, on a space that ``is_symmetric``.

    ``weights`` add up to 1, and are equal by default. Under them the ``columns`` ``(n, k)`` are
    orthonormal and best centred, which makes the Hessian of flat space the identity.
    """
    weights = np.full(len(logs), 1 / len(logs)) if weights is None else weights
    design = np.column_stack([np.ones(len(logs)), columns])
    vector = np.linalg.solve((design.T * weights) @ design, (design.T * weights) @ logs).ravel()
    origin, own_logs, n_iter = np.zeros(logs.shape[1]), logs, 0
    # The gradient in the base point is exact only at the origin of the logs, and at the optimum. So
    # each further round takes the logs at the base point that the last one has reached.
    while n_iter < _MAX_ITER:
        cost = _Cost(space, own_logs, columns, weights, tol)
        before = cost(vector)[0]
        vector, n_more = _descended(cost, vector, _MAX_ITER - n_iter)
        model, (after, gradient) = cost.model(vector), cost(vector)
        if origin.any():
            model = model.from_reference(space, origin)
        is_stalled = n_iter > 0 and after >= (1 - _LEAST_GAIN) * before  # by rounding
        if is_stalled or not gradient.any():
            return model
        origin, own_logs = model.offset, seen_from(space, logs, model.offset)
        vector = np.r_[np.zeros_like(origin), model.slopes.ravel()]
        n_iter += max(n_more, 1)
    warn(
        f"The exact regression did not converge in {_MAX_ITER} iterations, so its fit may not be "
        "the best. That can happen where fitted points lie very far apart. Try fewer terms, or "
        "leave out the farthest rows.",
        ConvergenceWarning,
    )
    return model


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
