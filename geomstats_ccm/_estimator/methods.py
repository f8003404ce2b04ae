"""The three methods, on centred points: how each finds axes, scores, projects and rebuilds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._geometry import closed_forms
from .._geometry.curvature import SINGULAR, Array, Curvature, is_opposite
from .._solvers.linear import Axes, Spectrum, linear_axes
from .._solvers.nested import exact_axes
from .._solvers.objectives import Objective
from .._solvers.rows import Rows, Settings, SmallRows
from .reporting import warn


class Task(NamedTuple):
    """A request for axes."""

    rows: Rows
    spectrum: Spectrum
    n_axes: int
    floor: float  # a direction with less spread than this is rounding
    n_beyond: int  # rows beyond π/2 of the base point
    settings: Settings


class Measures(NamedTuple):
    scores: Array  # (k, n)
    distances: Array  # (k + 1, n): to the subspaces of 0, 1, ..., k axes


class ClosedForm:
    """CCM-EPGA."""

    in_blocks = True

    def __init__(
        self, curvature: Curvature, objective: str = "error", descent: str = "transport"
    ) -> None:
        self.curvature, self.objective, self.descent = curvature, objective, descent

    def axes(self, task: Task) -> Iterator[Axes]:
        if self.curvature.sign == 0:
            return linear_axes(*task[:4])
        creased = self.objective == "variance" and task.n_beyond > 0
        objective = Objective(self.curvature, self.objective, self.descent, 1e-10 * creased)
        return exact_axes(*task[:4], objective, task.settings)

    def warn_of(self, n_beyond: int, n_opposite: int) -> None:
        """Say what the training rows far from the base point mean for this method."""
        if n_beyond and (self.objective, self.descent) != ("error", "transport"):
            warn(
                f"{n_beyond} points lie at or beyond π/2 of the base point. The paper's "
                "objective='variance' and descent='projection' assume a hemisphere; the defaults "
                "do not."
            )

    def _warn_at_pole(self, points: closed_forms.Split) -> None:
        if self.curvature.sign > 0 and closed_forms.at_pole(points).any():
            warn(
                "A point lies at a pole of the principal subspace, so its projection is not "
                "unique. The base point is used."
            )

    def scores(self, c: Array, u: Array, squares: Array, axes: Array) -> Array:
        if self.curvature.sign >= 0:  # these scores do not depend on what the axes leave
            points = closed_forms.Split(c, np.dot(axes, u.T), squares)
        else:
            points = closed_forms.split(c, u, axes, squares)
        self._warn_at_pole(points)
        return closed_forms.scores(self.curvature, points, self.descent)

    def measure(self, c: Array, u: Array, squares: Array, axes: Array) -> Measures:
        points = closed_forms.split(c, u, axes, squares)
        return Measures(
            closed_forms.scores(self.curvature, points, self.descent),
            closed_forms.distances(self.curvature, points),
        )

    def distances(self, c: Array, u: Array, squares: Array, axes: Array) -> Array:
        return closed_forms.distances(self.curvature, closed_forms.split(c, u, axes, squares))

    def closest(self, c: Array, u: Array, squares: Array, axes: Array) -> tuple[Array, Array]:
        """The projections, in the axes' coordinates."""
        points = closed_forms.split(c, u, axes, squares)
        self._warn_at_pole(points)
        return closed_forms.closest_point(self.curvature, points)

    def reconstruct(self, scores: Array) -> tuple[Array, Array]:
        return closed_forms.reconstruct(self.curvature, scores, self.descent)


class Linearized(ClosedForm):
    """Fletcher's PGA: scores through log and exp, projections and errors by the closed forms."""

    def axes(self, task: Task) -> Iterator[Axes]:
        return linear_axes(*task[:4])

    def warn_of(self, n_beyond: int, n_opposite: int) -> None:
        if n_opposite:
            warn(
                f"{n_opposite} points lie opposite the base point, where the log is not unique. "
                "One direction is used for them; ConstantCurvaturePGA needs none."
            )

    def scores(self, c: Array, u: Array, squares: Array, axes: Array) -> Array:
        self.warn_of(0, n_opposite(self.curvature, c, squares))
        return np.dot(axes, self.curvature.log(c, u, squares).T)

    def measure(self, c: Array, u: Array, squares: Array, axes: Array) -> Measures:
        scores = np.dot(axes, self.curvature.log(c, u, squares).T)
        return Measures(scores, self.distances(c, u, squares, axes))

    def reconstruct(self, scores: Array) -> tuple[Array, Array]:
        return self.curvature.exp(scores)


class Iterative(ClosedForm):
    """Sommer's exact PGA. autograd is imported only when this method runs."""

    in_blocks = False

    def axes(self, task: Task) -> Iterator[Axes]:
        from .._solvers.iterative import optimized_axes

        assert isinstance(task.rows, SmallRows)
        return optimized_axes(task.rows, *task[1:4], self.objective, task.settings)

    def _project(self, c: Array, u: Array, axes: Array) -> tuple[Array, Array, Measures]:
        from .._solvers.iterative import project

        found = project(self.curvature, c, u, axes)
        if not found.converged:
            warn("The search for a projection did not converge.", ConvergenceWarning)
        return found.feet[0], found.feet[1] @ axes.T, Measures(found.arcs, found.distances)

    def measure(self, c: Array, u: Array, squares: Array, axes: Array) -> Measures:
        return self._project(c, u, axes)[2]

    def scores(self, c: Array, u: Array, squares: Array, axes: Array) -> Array:
        self._warn_at_pole(closed_forms.Split(c, np.dot(axes, u.T), squares))
        return self.measure(c, u, squares, axes).scores

    def distances(self, c: Array, u: Array, squares: Array, axes: Array) -> Array:
        return self.measure(c, u, squares, axes).distances

    def closest(self, c: Array, u: Array, squares: Array, axes: Array) -> tuple[Array, Array]:
        self._warn_at_pole(closed_forms.Split(c, np.dot(axes, u.T), squares))
        return self._project(c, u, axes)[:2]


def n_opposite(curvature: Curvature, c: Array, squares: Array) -> int:
    """How many rows have more than one shortest way to the base point."""
    if curvature.sign <= 0:
        return 0
    found = c < SINGULAR if curvature.projective else is_opposite(c, np.sqrt(squares))
    return int(np.count_nonzero(found))


METHODS = {"closed form": ClosedForm, "linearized": Linearized, "iterative": Iterative}
