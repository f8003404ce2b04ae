"""Sommer's exact PGA where there are no closed forms, from a distance's gradient alone.

A subspace is the exp of the axes' span. Both the projections and the axes are local minima.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._geometry.curvature import TINY
from ..._geometry.matrices import Array
from ..shared import frames
from ..shared.spectrum import completed, orthonormalized
from ..shared.task import Axes, Settings

# From targets and vectors to the squared distances between those and their exp, with gradients.
Distances = Callable[[Array, Array], tuple[Array, Array]]

_MAX_ITER = 200
_GAIN = 1e-13  # a projection ends when a step promises less than this share of its row's variance
_REACH = 0.5  # of a row's distance: no step is longer, so that none leaps to another winding
_BATCH_ENTRIES = 2**21  # of the rows' inverse Hessians


class Projections(NamedTuple):
    scores: Array  # (n, k)
    squares: Array  # of the distances
    gradients: Array  # of those, in the tangent vector
    converged: Array


def project(distances: Distances, targets: Array, axes: Array, starts: Array) -> Projections:
    """BFGS on the scores of all rows at once, each with a step length of its own."""
    if len(starts) > (size := max(_BATCH_ENTRIES // len(axes) ** 2, 1)):
        parts = (slice(start, start + size) for start in range(0, len(starts), size))
        found = [project(distances, targets[part], axes, starts[part]) for part in parts]
        return Projections(*map(np.concatenate, zip(*found, strict=True)))
    scores, rows = np.array(starts), np.arange(len(starts))
    squares, gradients = distances(targets, scores @ axes)
    least = _GAIN * (squares + 1e-6 * np.vecdot(scores, scores)) + TINY
    inverses, strides = np.tile(np.eye(len(axes)) / 2, (len(rows), 1, 1)), np.ones(len(rows))
    for _ in range(_MAX_ITER):
        slopes = gradients[rows] @ axes.T
        steps = -(inverses @ slopes[:, :, None])[:, :, 0]
        reach = _REACH * np.sqrt(squares[rows] / (np.vecdot(steps, steps) + TINY))
        steps *= (strides * np.minimum(reach, 1))[:, None]
        moving = -np.vecdot(steps, slopes) > least[rows]
        rows, steps, slopes, inverses, strides = (
            each[moving] for each in (rows, steps, slopes, inverses, strides)
        )
        if not len(rows):
            break
        new_squares, new_gradients = distances(targets[rows], (scores[rows] + steps) @ axes)
        better = new_squares < squares[rows]
        _learn(inverses, steps, np.nan_to_num(new_gradients @ axes.T - slopes))
        scores[rows[better]] += steps[better]
        squares[rows[better]], gradients[rows[better]] = new_squares[better], new_gradients[better]
        strides = np.where(better, np.minimum(2 * strides, 1), strides / 4)
    return Projections(scores, squares, gradients, ~np.isin(np.arange(len(scores)), rows))


def _learn(inverses: Array, steps: Array, changes: Array) -> None:
    """BFGS's update, in place. Where a step met no curvature, the next ones are longer."""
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
        found = project(self.distances, self.targets, axes, starts + self.offsets)
        self.offsets = found.scores - starts
        # The scores are optimal, so their own change adds nothing.
        gradient = (self.weights * found.scores[:, -1]) @ found.gradients
        gradient -= gradient @ axes.T @ axes
        return float(self.weights @ found.squares), gradient / (vector @ axes[-1])

    def afresh(self, vector: Array) -> float:
        """As users will get it, by descents from the logs' coordinates."""
        self.offsets = 0.0
        return self(vector)[0]


def sommer_axes(
    distances: Distances,
    targets: Array,
    logs: Array,
    weights: Array,
    linear: Iterator[Array],
    settings: Settings,
) -> Iterator[Axes]:
    """Nested axes, each by L-BFGS from the next linearized one."""
    fixed = np.empty((0, logs.shape[1]))
    for guess in linear:
        if np.sum((fixed @ guess) ** 2) > 1 - 1e-12:  # earlier axes have taken its place
            guess = completed(fixed, len(fixed) + 1)[-1]
        found = Axes(orthonormalized(guess[None], fixed))
        error, start = _NextAxis(distances, targets, logs, weights, fixed), found.vectors[0]
        if len(fixed) + 1 < logs.shape[1]:
            before = error.afresh(start)
            _, end, n_iter, converged = frames.descend(
                error, start, settings.max_iter, max(settings.tol, frames.PRECISE), 0.1
            )
            if error.afresh(end) < before:
                found = Axes(orthonormalized(end[None], fixed), n_iter, converged)
        yield found
        fixed = np.vstack([fixed, found.vectors])
