"""Sommer's exact PGA where there are no closed forms, from a distance's gradient alone.

A subspace is the exp of the axes' span. Both the projections and the axes are local minima.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._geometry.curvature import TINY
from .._geometry.matrices import Array, completed, orthonormalized, squared_norms
from .._geometry.minimize import PRECISE_GAIN, minimize_lbfgs
from .._reporting import warn
from .._spaces.contract import DistanceGradient
from .linearized import GeneralLinearized
from .method import Axes, Subspace, Task

# From targets and vectors to the squared distances between those and their exp, with gradients.
Distances = Callable[[Array, Array], tuple[Array, Array]]

_MAX_ITER = 200  # of a projection, which usually takes under ten
_GAIN = 1e-13  # a projection ends when a step promises less than this share of its row's variance
_REACH = 0.5  # of a row's distance: no step is longer, so that none leaps to another winding
_BATCH_ENTRIES = 2**21  # of the rows' inverse Hessians


class _Projections(NamedTuple):
    scores: Array  # (n, k)
    squares: Array  # of the distances
    gradients: Array  # of those, in the tangent vector
    converged: Array


def _project(distances: Distances, targets: Array, axes: Array, starts: Array) -> _Projections:
    """The projections, by BFGS on the scores of all rows at once, each with its own step size."""
    size = max(_BATCH_ENTRIES // len(axes) ** 2, 1)
    if len(starts) > size:
        parts = (slice(start, start + size) for start in range(0, len(starts), size))
        found = [_project(distances, targets[part], axes, starts[part]) for part in parts]
        return _Projections(*map(np.concatenate, zip(*found, strict=True)))
    scores, rows = np.array(starts), np.arange(len(starts))
    squares, gradients = distances(targets, scores @ axes)
    least = _GAIN * (squares + 1e-6 * np.vecdot(scores, scores)) + TINY
    inverses, step_sizes = np.tile(np.eye(len(axes)) / 2, (len(rows), 1, 1)), np.ones(len(rows))
    for _ in range(_MAX_ITER):
        slopes = gradients[rows] @ axes.T
        steps = -(inverses @ slopes[:, :, None])[:, :, 0]
        reach = _REACH * np.sqrt(squares[rows] / (np.vecdot(steps, steps) + TINY))
        steps *= (step_sizes * np.minimum(reach, 1))[:, None]
        moving = -np.vecdot(steps, slopes) > least[rows]
        rows, steps, slopes, inverses, step_sizes = (
            each[moving] for each in (rows, steps, slopes, inverses, step_sizes)
        )
        if not len(rows):
            break
        new_squares, new_gradients = distances(targets[rows], (scores[rows] + steps) @ axes)
        better = new_squares < squares[rows]
        _learn(inverses, steps, np.nan_to_num(new_gradients @ axes.T - slopes))
        scores[rows[better]] += steps[better]
        squares[rows[better]], gradients[rows[better]] = new_squares[better], new_gradients[better]
        step_sizes = np.where(better, np.minimum(2 * step_sizes, 1), step_sizes / 4)
    return _Projections(scores, squares, gradients, ~np.isin(np.arange(len(scores)), rows))


def _learn(inverses: Array, steps: Array, changes: Array) -> None:
    """Update the inverse Hessians in place. Where a step met no curvature, the next are longer."""
    overlaps = np.vecdot(steps, changes)
    bent = overlaps > 1e-8 * np.sqrt(np.vecdot(steps, steps) * np.vecdot(changes, changes))
    inverses[~bent] *= 2
    steps, changes = steps[bent, :, None], changes[bent, :, None]
    scaled = steps / overlaps[bent, None, None]
    turn = np.eye(steps.shape[1]) - scaled @ changes.mT
    inverses[bent] = turn @ inverses[bent] @ turn.mT + scaled @ steps.mT


class _NextAxis:
    """The error with one more axis, as a function of any vector along it."""

    def __init__(
        self, distances: Distances, targets: Array, logs: Array, weights: Array, fixed: Array
    ) -> None:
        self.distances, self.targets, self.logs = distances, targets, logs
        self.weights, self.fixed = weights, fixed
        self.offsets: Array | float = 0.0  # of the last scores from the logs' coordinates

    def __call__(self, vector: Array) -> tuple[float, Array]:
        axes = np.vstack([self.fixed, orthonormalized(vector[None], self.fixed)])
        starts = self.logs @ axes.T
        found = _project(self.distances, self.targets, axes, starts + self.offsets)
        self.offsets = found.scores - starts
        # The scores are optimal, so their own change adds nothing.
        gradient = (self.weights * found.scores[:, -1]) @ found.gradients
        gradient -= gradient @ axes.T @ axes
        return float(self.weights @ found.squares), gradient / (vector @ axes[-1])

    def afresh(self, vector: Array) -> float:
        """The error that users will get, whose projections start from the logs' coordinates."""
        self.offsets = 0.0
        return self(vector)[0]


class GeneralExact(GeneralLinearized):
    """Sommer's exact PGA. Projections start from the logs, and axes from the linearized ones."""

    in_blocks, errors_can_rise = False, False
    no_gradient = "its projections are found by a search, unlike those of method='linearized'"
    space: DistanceGradient

    def axes(self, task: Task) -> Iterator[Axes]:
        rows, request = task.whole.whole(), task.request
        logs, weights = rows.u, rows.weights
        targets, fixed = self.space.targets(logs), np.empty((0, logs.shape[1]))

        def distances(targets: Array, vectors: Array) -> tuple[Array, Array]:
            request.progress.count_pass()
            return self.space.squared_distance_with_gradient(targets, vectors)

        for guess in (axis for each in super().axes(task) for axis in each.vectors):
            if np.sum((fixed @ guess) ** 2) > 1 - 1e-12:  # it lies in the span of the earlier axes
                guess = completed(fixed, len(fixed) + 1)[-1]
            found = Axes(orthonormalized(guess[None], fixed))
            if len(fixed) + 1 < logs.shape[1]:  # the last direction of all leaves no choice
                error, start = _NextAxis(distances, targets, logs, weights, fixed), found.vectors[0]
                before, gain = error.afresh(start), max(request.tol, PRECISE_GAIN)
                _, end, n_iter, converged = minimize_lbfgs(
                    error, start, request.max_iter, gain, 0.1
                )
                after = error.afresh(end)
                if after < before:
                    found = Axes(orthonormalized(end[None], fixed), n_iter, converged, after)
            yield found
            fixed = np.vstack([fixed, found.vectors])

    def _projections(
        self, logs: Array, subspace: Subspace, counts: range, points: Array | None = None
    ) -> Iterator[tuple[Array, Array]]:
        targets, distances = self.space.targets(logs), self.space.squared_distance_with_gradient
        for axes in (subspace.axes[:k] for k in counts):
            if not len(axes):
                yield logs[:, :0], squared_norms(logs)
                continue
            found = _project(distances, targets, axes, logs @ axes.T)
            if not found.converged.all():
                warn("The search for a projection did not converge.", ConvergenceWarning)
            yield found.scores, found.squares

    def scores(self, points: Array, subspace: Subspace) -> Array:
        k, logs = len(subspace.axes), self._logs(points, subspace)
        return next(self._projections(logs, subspace, range(k, k + 1)))[0].T
