"""Sommer's exact PGA, with every projection found by minimising a distance.

Nothing here uses the closed forms, so it checks them. A projection on k axes is found as k
minimisations along one geodesic each: from the projection on the earlier axes, along the next
axis. At constant curvature these coordinates separate, and one sweep reaches the minimum.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd import elementwise_grad, make_vjp, value_and_grad
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning

from .._data.rows import Block
from .._geometry.closed_forms import Points
from .._geometry.curvature import EPS, Curvature
from .._geometry.matrices import Array, normalized, orthonormalized, squared_norms
from .._geometry.minimize import best_distinct, data_directions
from .._reporting import warn
from .._request import Request
from .._spaces.contract import ConstantCurvature
from .method import Axes, AxisMethod, CurvatureMethod, Measures, Task
from .spectrum import FINAL_RESIDUAL, Scatter, logs_of

_MAX_INNER = 100  # Newton steps for a projection; bisection alone would need about 55
_N_STARTS = 128  # directions of rows that are ranked for each axis
_N_POLISHED = 4  # of those, the best that L-BFGS starts from, beside the linearized axis
_BATCH_ENTRIES = 2**17  # of the repeated rows on which the directions are ranked
_NUDGE = 1e-80  # keeps the square root differentiable at distance 0

_Pair = tuple[Any, Any]  # (c, u), possibly traced by autograd


def _squared_distance(curvature: Curvature, x: _Pair, y: _Pair) -> Any:
    def length(*parts: Any) -> Any:
        return anp.sqrt(sum(parts) + _NUDGE)

    def squares(vectors: Any) -> Any:
        return anp.sum(vectors * vectors, axis=-1)

    if curvature.sign == 0:
        return squares(x[1] - y[1])
    if curvature.sign > 0:
        apart = length((x[0] - y[0]) ** 2, squares(x[1] - y[1]))
        together = length((x[0] + y[0]) ** 2, squares(x[1] + y[1]))
        return (2 * anp.arctan2(apart, together)) ** 2
    # In the Poincaré ball, because the Minkowski product of far points cancels.
    gap = x[1] / (1 + x[0])[:, None] - y[1] / (1 + y[0])[:, None]
    return (2 * anp.arcsinh(length(squares(gap) * (1 + x[0]) * (1 + y[0]) / 4))) ** 2


def _walk(curvature: Curvature, feet: _Pair, axis: Any, arcs: Any) -> _Pair:
    """Exp at ``feet`` of ``arcs`` times an axis that is normal to their subspace."""
    if curvature.sign == 0:
        return feet[0], feet[1] + arcs[:, None] * axis
    cos, sin = (anp.cos, anp.sin) if curvature.sign > 0 else (anp.cosh, anp.sinh)
    return cos(arcs) * feet[0], cos(arcs)[:, None] * feet[1] + sin(arcs)[:, None] * axis


def _slope_and_bend(distance: Callable[[Any], Any], arcs: Array) -> tuple[Array, Array]:
    pull_back, slope = make_vjp(elementwise_grad(distance))(arcs)
    return slope, pull_back(np.ones_like(arcs))


def _closest_arcs(
    curvature: Curvature, x: _Pair, feet: _Pair, axis: Array, guess: Array | None = None
) -> tuple[Array, bool]:
    """Minimise each point's distance along its geodesic: Newton's method within a bracket.

    ``axis`` is one vector, or one for each point.
    """
    axis = np.broadcast_to(axis, x[1].shape)
    reach = np.sqrt(_squared_distance(curvature, x, feet))

    def distance_for(rows: Any) -> Callable[[Any], Any]:
        some_x, some_feet = (x[0][rows], x[1][rows]), (feet[0][rows], feet[1][rows])
        return lambda arcs: _squared_distance(
            curvature, some_x, _walk(curvature, some_feet, axis[rows], arcs)
        )

    arcs = np.zeros_like(reach)
    # The slope at 0 tells the side. The minimum is within half a turn, or the point's distance.
    downhill = elementwise_grad(distance_for(slice(None)))(arcs) <= 0
    end = np.where(downhill, 1.0, -1.0) * (np.pi if curvature.sign > 0 else 1.001 * reach)
    low, high = np.minimum(end, 0), np.maximum(end, 0)
    arcs = np.clip(np.where(reach > np.pi / 2, end / 2, 0) if guess is None else guess, low, high)
    noise = 4 * EPS * np.minimum(1.0, np.sqrt(squared_norms(x[1])))
    step_size = 2 * (high - low)
    active = np.arange(len(arcs))
    for _ in range(_MAX_INNER):
        now = arcs[active]
        slope, bend = _slope_and_bend(distance_for(active), now)
        low[active] = np.where(slope < 0, now, low[active])
        high[active] = np.where(slope > 0, now, high[active])
        step = -slope / np.maximum(bend, 1e-100)
        safe = (now + step >= low[active]) & (now + step <= high[active])
        safe &= np.abs(step) <= 0.7 * step_size[active]
        step = np.where(safe, step, (low[active] + high[active]) / 2 - now)
        arcs[active], step_size[active] = now + step, np.abs(step)
        # Newton's error is about the square of its last step.
        enough = np.where(safe, 1e-8, 1e-15) * np.minimum(1.0, reach[active] + np.abs(now))
        active = active[np.abs(step) > enough + 1e-15 * np.abs(now) + noise[active]]
        if not len(active):
            break
    return arcs, not len(active)


class _Projection(NamedTuple):
    feet: _Pair
    arcs: Array  # (k, n)
    distances: Array  # (k + 1, n): to the subspaces of 0, 1, ..., k axes
    converged: bool


def _project(curvature: Curvature, c: Array, u: Array, axes: Array) -> _Projection:
    """The closest points of the axes' geodesic subspace."""
    feet = np.ones_like(c), np.zeros_like(u)
    all_arcs, squared, converged = [], [_squared_distance(curvature, (c, u), feet)], True
    for axis in axes:
        arcs, done = _closest_arcs(curvature, (c, u), feet, axis)
        feet, converged = _walk(curvature, feet, axis, arcs), converged and done
        all_arcs.append(arcs)
        squared.append(_squared_distance(curvature, (c, u), feet))
    return _Projection(feet, np.reshape(all_arcs, (len(axes), len(c))), np.sqrt(squared), converged)


class _AxisProblem:
    """The cost of one more axis, as a function of any vector along it."""

    def __init__(self, rows: Block, objective: str, fixed: Array) -> None:
        self.curvature, self.objective, self.fixed = rows.curvature, objective, fixed
        self.x, self.weights = (rows.c, rows.u), rows.weights
        self.pole = np.ones_like(self.x[0]), np.zeros_like(self.x[1])
        before = _project(self.curvature, *self.x, fixed)
        self.feet, self.unit = before.feet, self.weights @ before.distances[-1] ** 2
        # Rounding, relative to the cost: it grows as the earlier axes leave less.
        self.noise = 4 * EPS * np.sqrt(self.weights @ before.distances[0] ** 2 / self.unit)
        self.arcs: Array | None = None
        self.inner_converged = True

    def _axis(self, vector: Any) -> Any:
        vector = vector - anp.dot(anp.dot(self.fixed, vector), self.fixed)
        return vector / anp.sqrt(anp.sum(vector * vector))

    def _from(self, origin: _Pair, arcs: Any, axis: Any) -> Any:
        ends = _walk(self.curvature, self.feet, axis, arcs)
        return _squared_distance(self.curvature, origin, ends)

    def _terms(self, arcs: Any, axis: Any) -> Any:
        if self.objective == "error":
            return self._from(self.x, arcs, axis) / self.unit
        return -self._from(self.pole, arcs, axis) / self.unit

    def costs(self, axes: Array) -> Array:
        """The cost of each of many unit axes, with the rows repeated for a batch of them."""
        n_batches = min(len(axes), 1 + len(axes) * self.x[1].size // _BATCH_ENTRIES)
        costs = []
        for batch in np.array_split(axes, n_batches):
            rows = np.tile(np.arange(len(self.weights)), len(batch))
            x, feet, pole = ((c[rows], u[rows]) for c, u in (self.x, self.feet, self.pole))
            axis = np.repeat(batch, len(self.weights), axis=0)
            ends = _walk(
                self.curvature, feet, axis, _closest_arcs(self.curvature, x, feet, axis)[0]
            )
            if self.objective == "error":
                terms = _squared_distance(self.curvature, x, ends)
            else:
                terms = -_squared_distance(self.curvature, pole, ends)
            costs.append(terms.reshape(len(batch), -1) @ self.weights)
        return np.concatenate(costs)

    def cost_and_gradient(self, vector: Array) -> tuple[float, Array]:
        axis = self._axis(vector)
        arcs, self.inner_converged = _closest_arcs(
            self.curvature, self.x, self.feet, axis, self.arcs
        )
        self.arcs = arcs  # the next call's first guess
        # The error is stationary in the arcs. The variance is not: the arcs follow the axis so
        # as to keep the distance's slope at 0, which these multipliers account for.
        multipliers = None
        if self.objective == "variance":
            _, bend = _slope_and_bend(lambda a: self._from(self.x, a, axis), arcs)
            multipliers = -elementwise_grad(self._terms)(arcs, axis) / np.maximum(bend, 1e-12)

        def lagrangian(vector: Any) -> Any:
            moved = self._axis(vector)
            terms = self._terms(arcs, moved)
            if multipliers is not None:
                slopes = elementwise_grad(lambda a: self._from(self.x, a, moved))(arcs)
                terms = terms + multipliers * slopes
            return anp.dot(self.weights, terms)

        return value_and_grad(lagrangian)(vector)

    def polish(self, start: Array, request: Request) -> tuple[float, Axes]:
        options = {
            "maxiter": request.max_iter,
            "gtol": request.tol,
            "ftol": self.noise,
            "maxls": 40,
        }
        result = minimize(
            self.cost_and_gradient,
            start,
            jac=True,
            method="L-BFGS-B",
            options=options,
            callback=lambda _: request.progress.count_pass(),
        )
        # Status 2 is a line search that rounding, or a kink, has stopped.
        converged = result.status != 1 and self.inner_converged
        axis = orthonormalized(result.x[None], self.fixed)
        error = result.fun * self.unit if self.objective == "error" else 0.0
        return result.fun, Axes(axis, result.nit, converged, error)


def _optimized_axes(task: Task, objective: str) -> Iterator[Axes]:
    """Up to ``n_axes`` nested axes, each by L-BFGS from the best of many data directions."""
    rows, spectrum, request = task.rows.whole(), task.spectrum, task.request
    fixed, left = np.empty((0, rows.dim)), rows
    while len(fixed) < task.n_axes and spectrum.n_trusted(task.floor):
        linear = orthonormalized(spectrum.vectors[:1], fixed)
        found = Axes(linear)
        if len(fixed) < rows.dim - 1 and rows.curvature.sign:
            problem = _AxisProblem(rows, objective, fixed)
            block, errors = left, left.errors()
            starts = data_directions(
                block.u, errors, block.weights, _N_STARTS, request.sampling_offset
            )
            starts = normalized(starts - (starts @ fixed.T) @ fixed + 1e-12 * linear)
            costs = problem.costs(starts)
            starts = np.vstack([linear, starts[best_distinct(starts, costs, _N_POLISHED, 0.1)]])
            _, found = min((problem.polish(v, request) for v in starts), key=lambda end: end[0])
        yield found
        fixed, left = np.vstack([fixed, found.vectors]), left.deflated(found.vectors)
        spectrum = Scatter(left, logs_of(), 1).spectrum(FINAL_RESIDUAL)


class AutogradExact(CurvatureMethod, AxisMethod):
    """Sommer's exact PGA at constant curvature, which is the paper's baseline."""

    no_gradient = "its projections are found by a search, unlike those of ConstantCurvaturePGA"
    in_blocks = False

    def __init__(self, space: ConstantCurvature, objective: str) -> None:
        super().__init__(space)
        self.objective, self.is_linear = objective, self.curvature.sign == 0

    def axes(self, task: Task) -> Iterator[Axes]:
        return _optimized_axes(task, self.objective)

    def _projected(self, rows: Points, axes: Array) -> _Projection:
        found = _project(self.curvature, rows.c, rows.u, axes)
        if not found.converged:
            warn("The search for a projection did not converge.", ConvergenceWarning)
        return found

    def centred_measures(self, rows: Points, axes: Array) -> Measures:
        found = self._projected(rows, axes)
        return Measures(found.arcs, found.distances)

    def centred_scores(self, rows: Points, axes: Array) -> Array:
        self.warn_at_pole(rows.split(axes))
        return self._projected(rows, axes).arcs

    def distances(self, rows: Points, axes: Array) -> Array:
        return self._projected(rows, axes).distances

    def closest(self, rows: Points, axes: Array) -> tuple[Array, Array]:
        self.warn_at_pole(rows.split(axes))
        c, u = self._projected(rows, axes).feet
        return c, u @ axes.T
