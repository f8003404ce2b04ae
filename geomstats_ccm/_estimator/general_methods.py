"""The methods where the curvature is not constant. There a centred point's ``u`` is its log."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._geometry.closed_forms import Points
from .._geometry.matrices import Array
from .._geometry.rows import SmallRows
from .._solvers.other.linearized import linear_axes
from .._solvers.other.sommer import project, sommer_axes
from .._solvers.shared.task import Axes, Task
from .._spaces.general import GeneralChart, in_pieces
from .methods import Measures, Method
from .reporting import warn

_MEAN_PASSES, _AXIS_PASSES = 12, 200  # roughly, in logs or distances of each row


class GeneralLinearized(Method):
    """Scores are the log's coordinates, and errors the true distances to their exp."""

    isotropic, kinds, projections = False, ("closest", "tangent"), "projections"
    base: Array

    def __init__(self, chart: GeneralChart, objective: str = "error") -> None:
        if objective != "error":
            raise ValueError(
                f"On {chart.name}, whose curvature is not constant, objective must be 'error'."
            )
        super().__init__(chart.curvature)
        self.chart, self.in_blocks = chart, self.in_blocks and chart.has_gradient
        self.map_scale = chart.scale  # there is no unit curvature to refer to

    def at(self, base: Array) -> Self:
        (bound := copy(self)).base = base
        return bound

    def seconds(self, n_axes: int, dim: int) -> float:
        return self.chart.seconds * (_MEAN_PASSES + 2 * n_axes)

    def axes(self, task: Task) -> Iterator[Axes]:
        return (replace(each, vectors=task.lift(each.vectors)) for each in linear_axes(task))

    def _projected(self, targets: Array, logs: Array, axes: Array) -> tuple[Array, Array]:
        """The scores ``(n, k)`` and the squared distances."""
        scores = logs @ axes.T
        return scores, self.chart.squared_distances(targets, scores @ axes, self.base)

    def scores(self, points: Points, axes: Array) -> Array:
        return axes @ points.u.T

    def distance(self, points: Points, axes: Array) -> Array:
        return np.sqrt(self._projected(self.chart.targets(points.u, self.base), points.u, axes)[1])

    def distances(self, points: Points, axes: Array) -> Array:
        return self.measure(points, axes).distances

    by_chance = distances

    def measure(self, points: Points, axes: Array) -> Measures:
        def of_some(logs: Array) -> tuple[Array, Array]:
            targets = self.chart.targets(logs, self.base)
            found = [self._projected(targets, logs, axes[: k + 1]) for k in range(len(axes))]
            return found[-1][0], np.column_stack([squares for _, squares in found])

        scores, squares = in_pieces(of_some, points.u) if self.in_blocks else of_some(points.u)
        return Measures(scores.T, np.sqrt(np.vstack([points.squares, squares.T])))

    def closest(self, points: Points, axes: Array) -> tuple[Array, Array]:
        return points.c, self.scores(points, axes).T


class Sommer(GeneralLinearized):
    """Projections descend from the log's coordinates, and axes from the linearized ones."""

    in_blocks = False
    faster = "LinearizedPGA, or fewer axes by n_components, take far less."

    def seconds(self, n_axes: int, dim: int) -> float:
        return self.chart.seconds * (_MEAN_PASSES + _AXIS_PASSES * n_axes)

    def axes(self, task: Task) -> Iterator[Axes]:
        assert isinstance(task.whole, SmallRows)
        block, chart = task.whole.block, self.chart
        linear = (axis for each in super().axes(task) for axis in each.vectors)
        targets = chart.targets(block.u, self.base)
        return sommer_axes(
            chart.with_gradients, targets, block.u, block.weights, linear, task.settings
        )

    def _projected(self, targets: Array, logs: Array, axes: Array) -> tuple[Array, Array]:
        if not len(axes):
            return super()._projected(targets, logs, axes)
        found = project(self.chart.with_gradients, targets, axes, logs @ axes.T)
        if not found.converged.all():
            warn("The search for a projection did not converge.", ConvergenceWarning)
        return found.scores, found.squares

    def scores(self, points: Points, axes: Array) -> Array:
        return self._projected(self.chart.targets(points.u, self.base), points.u, axes)[0].T
