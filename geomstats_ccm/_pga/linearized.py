"""Fletcher's linearized PGA: a PCA of the logs, with scores through log and exp."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._geometry.closed_forms import Points, subspace_distances, tangent_map
from .._geometry.curvature import FLAT, count_opposite
from .._geometry.matrices import Array, in_pieces, orthonormalized
from .._mean.symmetry import half_turns, warn_of_half_turns
from .._spaces.contract import FittedBasis, Space, centred
from .._spaces.pullback import image_of
from .method import (
    Axes,
    AxisMethod,
    CurvatureMethod,
    Map,
    Measures,
    Subspace,
    Task,
    warn_of_opposite,
)
from .spectrum import FINAL_RESIDUAL, Scatter, logs_of

_LEAST_GROUP = 4  # of the axes whose errors are measured at a time, where few may be enough


def linear_axes(task: Task) -> Iterator[Axes]:
    """Up to ``n_axes`` principal axes of the logs; fewer if the data span fewer."""
    rows, spectrum, found = task.rows, task.spectrum, np.empty((0, task.rows.dim))
    while n_new := min(spectrum.n_trusted(task.floor), task.n_axes - len(found)):
        vectors = orthonormalized(spectrum.vectors[:n_new], found)
        yield Axes(vectors, converged=spectrum.converged)
        found = np.vstack([found, vectors])
        if len(found) < task.n_axes:
            count = min(task.n_axes - len(found), len(task.spectrum.values))
            scatter = Scatter(rows, logs_of(without=found), count)
            spectrum = scatter.spectrum(FINAL_RESIDUAL, max_iter=task.request.max_iter)


class Linearized(CurvatureMethod, AxisMethod):
    """Linearized PGA at constant curvature, where projections are the true closest points."""

    is_linear, no_gradient = True, ""

    def axes(self, task: Task) -> Iterator[Axes]:
        return linear_axes(task)

    def warn_of_far_rows(self, n_beyond: int, n_opposite: int) -> None:
        warn_of_opposite(n_opposite)

    def centred_scores(self, rows: Points, axes: Array) -> Array:
        warn_of_opposite(count_opposite(self.curvature, rows.c, rows.squares))
        return tangent_map(self.curvature, rows, axes).T

    def centred_measures(self, rows: Points, axes: Array) -> Measures:
        return Measures(tangent_map(self.curvature, rows, axes).T, self.distances(rows, axes))

    def from_scores(self, scores: Array) -> tuple[Array, Array]:
        return self.curvature.exp(scores)


class GeneralLinearized(AxisMethod):
    """Linearized PGA where the curvature is not constant. A projection is the exp of the scores."""

    is_linear, is_isotropic, errors_can_rise = True, False, True
    kinds, projections, no_gradient = ("closest", "tangent"), "projections", ""

    def __init__(self, space: Space) -> None:
        super().__init__(space)
        self.in_blocks = self.in_blocks and not isinstance(image_of(space), FittedBasis)

    def axes(self, task: Task) -> Iterator[Axes]:
        for found in linear_axes(task):
            vectors = task.lift(found.vectors)
            # Each axis's error costs about a log of every row, so few are measured in vain.
            size = max(len(vectors) // 16, _LEAST_GROUP) if task.request.fraction else len(vectors)
            for start in range(0, len(vectors), size):
                yield replace(found, vectors=vectors[start : start + size])

    def _projections(
        self, logs: Array, subspace: Subspace, counts: range, points: Array | None = None
    ) -> Iterator[tuple[Array, Array]]:
        """For each count of axes, the scores ``(n, count)`` and the squared distances ``(n,)``."""
        squared_distances = self.space.distance_function(logs, subspace.base, points)
        scores = logs @ subspace.axes.T
        feet = scores[:, : counts.start] @ subspace.axes[: counts.start]
        for k in counts:
            if k > counts.start:
                feet = feet + scores[:, k - 1 : k] * subspace.axes[k - 1]
            yield scores[:, :k], squared_distances(feet)

    def _logs(self, points: Array, subspace: Subspace) -> Array:
        (c, logs, _), image = centred(self.space, points, subspace.base), image_of(self.space)
        warn_of_half_turns(image, half_turns(image, c, logs))
        return logs

    def measure(self, rows: Points, subspace: Subspace, first: int) -> Measures:
        def of_some(logs: Array) -> tuple[Array, Array]:
            counts = range(max(first, 1), len(subspace.axes) + 1)
            scores, squares = zip(*self._projections(logs, subspace, counts), strict=True)
            return scores[-1], np.column_stack(squares)

        scores, squares = in_pieces(of_some, rows.u) if self.in_blocks else of_some(rows.u)
        squares = squares.T if first else np.vstack([rows.squares, squares.T])
        return Measures(scores.T, np.sqrt(squares))

    def scores(self, points: Array, subspace: Subspace) -> Array:
        return subspace.axes @ self._logs(points, subspace).T

    def squared_distances(self, points: Array, subspace: Subspace) -> Array:
        k, logs = len(subspace.axes), self._logs(points, subspace)
        return next(self._projections(logs, subspace, range(k, k + 1), points))[1]

    def project(self, points: Array, subspace: Subspace) -> Array:
        return self.reconstruct(self.scores(points, subspace).T, subspace)

    def reconstruct(self, scores: Array, subspace: Subspace) -> Array:
        return self.space.exp(scores @ subspace.axes, subspace.base)

    def mapped(self, points: Array, subspace: Subspace, kind: str) -> Map:
        if kind == "tangent":
            coordinates = self._logs(points, subspace) @ subspace.axes.T
        else:
            coordinates = self.scores(points, subspace).T
        return Map(FLAT, np.ones(len(points)), coordinates)


class TangentOnly(GeneralLinearized):
    """The same with a fit that stays in the tangent space, as ``TangentPCA``'s does.

    Its training errors are the logs' residuals there, which cost nothing beside true distances.
    """

    is_isotropic, errors_can_rise = True, False

    def axes(self, task: Task) -> Iterator[Axes]:
        return linear_axes(task)

    def measure(self, rows: Points, subspace: Subspace, first: int) -> Measures:
        split = rows.split(subspace.axes)
        return Measures(split.along, subspace_distances(FLAT, split)[first:])
