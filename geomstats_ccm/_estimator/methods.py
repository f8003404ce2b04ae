"""The methods, on centred points: how each finds axes, scores, projects and rebuilds."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._geometry import closed_forms, maps
from .._geometry.closed_forms import Points
from .._geometry.curvature import FLAT, SINGULAR, Curvature, is_opposite
from .._geometry.matrices import Array, along
from .._solvers.exact.algorithm_1 import exact_axes
from .._solvers.exact.objectives import Objective
from .._solvers.exact.tuning import SOFTNESSES
from .._solvers.other.linearized import linear_axes
from .._solvers.shared.task import Axes, Task
from .reporting import warn


class Measures(NamedTuple):
    scores: Array  # (k, n)
    distances: Array  # (k + 1, n): to the subspaces of 0, 1, ..., k axes


class Map(NamedTuple):
    """Points of a space of a few dimensions, whose distances are ``radius`` times the unit ones."""

    curvature: Curvature
    c: Array
    u: Array
    radius: float = 1.0


class Method(ABC):
    """By default, a method projects on geodesic subspaces, by the closed forms."""

    in_blocks = True  # it takes rows from files and Dask, and sparse rows
    isotropic = True  # it gives the same in any orthonormal coordinates of the rows' span
    kinds: tuple[str, ...] = maps.KINDS
    map_scale = 1.0  # of a flat map that users get, over that in the centred frame
    projections = "closest points"  # what ``closest`` gives
    no_point = (  # what it means if ``reconstruct`` gives NaN
        "The scores in {} have no reconstruction: with descent='projection' the geodesics meet "
        "only if sum(tanh(scores)**2) < 1 at unit curvature. Use smaller scores, or "
        "descent='transport'."
    )
    faster = "Fewer axes, by n_components, take less."

    def __init__(
        self,
        curvature: Curvature,
        objective: str = "error",
        descent: str = "transport",
        center: str = "mean",
    ) -> None:
        self.center = center
        self.curvature, self.objective, self.descent = curvature, objective, descent

    def at(self, base: Array) -> Self:
        """The method at a base point."""
        return self

    def seconds(self, n_axes: int, dim: int) -> float:
        """For each row, roughly, on a laptop."""
        return n_axes * (3e-7 + 2e-9 * dim)

    @property
    def linear(self) -> bool:
        """Whether the axes are eigenvectors of the logs' scatter."""
        return self.curvature.sign == 0

    @abstractmethod
    def axes(self, task: Task) -> Iterator[Axes]:
        """The axes, a group at a time."""

    @abstractmethod
    def scores(self, points: Points, axes: Array) -> Array:
        """With shape ``(k, n)``."""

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

    def distances(self, points: Points, axes: Array) -> Array:
        return closed_forms.distances(self.curvature, points.split(axes))

    def distance(self, points: Points, axes: Array) -> Array:
        """To the subspace of all these axes."""
        return self.distances(points, axes)[-1]

    def by_chance(self, points: Points, axes: Array) -> Array:
        """``distances`` to the geodesic subspaces of random axes."""
        return closed_forms.distances(self.curvature, points.split(axes))

    @abstractmethod
    def measure(self, points: Points, axes: Array) -> Measures:
        """Scores and distances of training rows, without warnings."""

    def closest(self, points: Points, axes: Array) -> tuple[Array, Array]:
        """The projections, in the axes' coordinates."""
        self._warn_at_pole(split := points.split(axes))
        return closed_forms.closest_point(self.curvature, split)

    def reconstruct(self, scores: Array) -> tuple[Array, Array]:
        return closed_forms.reconstruct(self.curvature, scores, self.descent)

    def lifted(self, c: Array, along: Array, axes: Array) -> tuple[Array, Array]:
        """From the axes' coordinates to the centred frame."""
        return c, along @ axes

    def along_axis(self, arcs: Array, index: int, axes: Array) -> tuple[Array, Array]:
        """The points at these distances from the base point along one axis."""
        return self.curvature.exp(np.outer(arcs, axes[index]))

    def from_base(self, points: Points, axes: Array) -> Points:
        """The points in a frame whose pole is the base point, as the centred one's mostly is."""
        return points

    def mapped(self, points: Points, axes: Array, kind: str) -> Map:
        if kind == "closest":
            return Map(self.curvature, *self.closest(points, axes))
        if kind == "tangent":
            _warn_of_opposite(n_opposite(self.curvature, points.c, points.squares))
            return Map(FLAT, np.ones_like(points.c), maps.tangent(self.curvature, points, axes))
        u, lost = maps.radial(self.curvature, points, axes)
        if lost.any():
            warn(
                f"{lost.sum()} points have no direction in the principal subspace. The radial map "
                "puts them on the first axis."
            )
        return Map(self.curvature, points.c, u)


class ClosedForm(Method):
    """CCM-EPGA."""

    def axes(self, task: Task) -> Iterator[Axes]:
        if self.linear:
            return linear_axes(task)
        softness = SOFTNESSES[-1] if self.objective == "variance" and task.n_beyond else 0.0
        return exact_axes(task, Objective(self.curvature, self.objective, self.descent, softness))

    def scores(self, points: Points, axes: Array) -> Array:
        if self.curvature.sign >= 0:  # these scores do not depend on what the axes leave
            split = closed_forms.Split(points.c, along(axes, points.u), points.squares)
        else:
            split = points.split(axes)
        self._warn_at_pole(split)
        return closed_forms.scores(self.curvature, split, self.descent)

    def measure(self, points: Points, axes: Array) -> Measures:
        split = points.split(axes)
        return Measures(
            closed_forms.scores(self.curvature, split, self.descent),
            closed_forms.distances(self.curvature, split),
        )


class Linearized(Method):
    """Fletcher's PGA: scores through log and exp."""

    def seconds(self, n_axes: int, dim: int) -> float:
        return n_axes * (3e-8 + 2e-10 * dim)

    @property
    def linear(self) -> bool:
        return True

    def axes(self, task: Task) -> Iterator[Axes]:
        return linear_axes(task)

    def warn_of(self, n_beyond: int, n_opposite: int) -> None:
        _warn_of_opposite(n_opposite)

    def scores(self, points: Points, axes: Array) -> Array:
        self.warn_of(0, n_opposite(self.curvature, points.c, points.squares))
        return maps.tangent(self.curvature, points, axes).T

    def measure(self, points: Points, axes: Array) -> Measures:
        return Measures(maps.tangent(self.curvature, points, axes).T, self.distances(points, axes))

    def reconstruct(self, scores: Array) -> tuple[Array, Array]:
        return self.curvature.exp(scores)


class Iterative(Method):
    """Sommer's exact PGA. autograd is imported only when this method runs."""

    in_blocks = False
    faster = "ConstantCurvaturePGA gives the same axes hundreds of times as fast."

    def seconds(self, n_axes: int, dim: int) -> float:
        return n_axes * (6e-4 + 1e-4 * dim)

    def axes(self, task: Task) -> Iterator[Axes]:
        from .._solvers.other.optimized import optimized_axes

        return optimized_axes(task, self.objective)

    def _project(self, points: Points, axes: Array) -> Any:
        from .._solvers.other.optimized import project

        found = project(self.curvature, points.c, points.u, axes)
        if not found.converged:
            warn("The search for a projection did not converge.", ConvergenceWarning)
        return found

    def measure(self, points: Points, axes: Array) -> Measures:
        found = self._project(points, axes)
        return Measures(found.arcs, found.distances)

    def scores(self, points: Points, axes: Array) -> Array:
        self._warn_at_pole(points.split(axes))
        return self._project(points, axes).arcs

    def distances(self, points: Points, axes: Array) -> Array:
        return self._project(points, axes).distances

    def closest(self, points: Points, axes: Array) -> tuple[Array, Array]:
        self._warn_at_pole(points.split(axes))
        c, u = self._project(points, axes).feet
        return c, u @ axes.T


def _warn_of_opposite(count: int) -> None:
    if count:
        warn(
            f"{count} points lie opposite the base point, where the log is not unique. One "
            "direction is used for them; the scores of ConstantCurvaturePGA need none."
        )


def n_opposite(curvature: Curvature, c: Array, squares: Array) -> int:
    """How many rows have more than one shortest way to the base point."""
    if curvature.sign <= 0:
        return 0
    found = c < SINGULAR if curvature.projective else is_opposite(c, np.sqrt(squares))
    return int(np.count_nonzero(found))
