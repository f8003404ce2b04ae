"""The interface of a method: how it finds axes, and how it scores, projects and reconstructs.

All lengths are those of the space's metric divided by its ``scale``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._data.rows import Rows
from .._geometry.closed_forms import (
    MAP_KINDS,
    Points,
    Split,
    arc_lengths,
    at_pole,
    closest_point,
    radial_map,
    reconstruct,
    subspace_distances,
    tangent_map,
)
from .._geometry.curvature import FLAT, Curvature, count_opposite
from .._geometry.matrices import Array, along
from .._mean.symmetry import half_turns, warn_of_half_turns
from .._reporting import refuse_rows, warn
from .._request import Request
from .._spaces.contract import ConstantCurvature, centred
from .spectrum import Spectrum


class Subspace(NamedTuple):
    """A base point and orthonormal axes ``(k, dim)`` there."""

    base: Array
    axes: Array

    def first(self, k: int) -> "Subspace":
        return Subspace(self.base, self.axes[:k])


@dataclass(frozen=True)
class Task:
    """The centred rows and their survey, from which a method finds the axes of a request."""

    rows: Rows
    spectrum: Spectrum  # of the logs
    n_axes: int
    floor: float  # a direction with less spread than this is rounding
    n_beyond: int  # rows beyond π/2 of the base point
    request: Request
    first: Array | None  # the start of the first axis, if that is known
    # For a method that is not isotropic: the rows in their own coordinates, and the way there.
    whole: Rows
    lift: Callable[[Array], Array]


@dataclass(frozen=True)
class Axes:
    """Some consecutive axes, as a method yields them."""

    vectors: Array
    n_iter: int = 0
    converged: bool = True
    error: float = 0.0  # a lower bound on the training error after the last of them


class Measures(NamedTuple):
    """The scores of training rows, and their distances to ever larger subspaces."""

    scores: Array  # (k, n)
    distances: Array  # (k + 1, n) for the subspaces of 0 to k axes, or the last rows of that


class Map(NamedTuple):
    """Points of a space of a few dimensions, whose distances are ``radius`` times the unit ones."""

    curvature: Curvature
    c: Array
    u: Array
    radius: float = 1.0


class Method(ABC):
    """A kind of principal subspace on one space. ``points`` are checked points of that space."""

    in_blocks = True  # whether it takes sparse rows, and is fitted to files and Dask arrays
    is_linear = False  # whether the axes are the eigenvectors of the logs' scatter
    is_isotropic = True  # whether it gives the same in any orthonormal coordinates
    errors_can_rise = False  # whether a further axis can take projections away from their points
    kinds: tuple[str, ...] = MAP_KINDS  # of the maps that have a meaning
    no_gradient = "its subspaces are not geodesic ones"  # why its maps cannot be traced, if so
    projections = "closest points"  # what ``project`` gives, for captions

    def __init__(self, space: Any) -> None:
        self.space = space

    @abstractmethod
    def measure(self, rows: Points, subspace: Subspace, first: int) -> Measures:
        """The measures of centred training rows, from the subspace of ``first`` axes on."""

    @abstractmethod
    def scores(self, points: Array, subspace: Subspace) -> Array:
        """The points' scores, with shape ``(k, n)``."""

    @abstractmethod
    def squared_distances(self, points: Array, subspace: Subspace) -> Array:
        """The squared distances from the points to their projections, with shape ``(n,)``."""

    @abstractmethod
    def project(self, points: Array, subspace: Subspace) -> Array:
        """The points' projections, as points of the space."""

    @abstractmethod
    def reconstruct(self, scores: Array, subspace: Subspace) -> Array:
        """The points of the space that have these scores ``(n, k)``."""

    @abstractmethod
    def mapped(self, points: Array, subspace: Subspace, kind: str) -> Map:
        """The points on a map of one of the method's ``kinds``."""

    def axis_vectors(self, arcs: Array, index: int, subspace: Subspace) -> Array:
        """The logs of the points at these signed distances from the mean along one axis."""
        return np.outer(arcs, subspace.axes[index])

    def along_axis(self, arcs: Array, index: int, subspace: Subspace) -> Array:
        """The points of ``axis_vectors``."""
        return self.space.exp(self.axis_vectors(arcs, index, subspace), subspace.base)


class AxisMethod(Method):
    """A method that finds its axes at a given base point."""

    @abstractmethod
    def axes(self, task: Task) -> Iterator[Axes]:
        """Up to ``task.n_axes`` axes, a group at a time; fewer if the data span fewer."""

    def warn_of_far_rows(self, n_beyond: int, n_opposite: int) -> None:
        """Warn of what training rows beyond π/2, or opposite the base point, mean for it."""


class CurvatureMethod(Method):
    """A method at constant curvature. By default it is the closed forms for geodesic subspaces.

    Its further members work on centred rows. What they give is in the axes' coordinates: a pair
    of ``c`` ``(n,)`` and the parts ``(n, k)`` along the axes.
    """

    objective, descent = "error", "transport"
    no_point = (  # the message for scores to which ``from_scores`` gives NaN
        "The scores in {} have no reconstruction: with descent='projection' the geodesics meet "
        "only if sum(tanh(scores)**2) < 1 at unit curvature. Use smaller scores, or "
        "descent='transport'."
    )

    def __init__(self, space: ConstantCurvature) -> None:
        super().__init__(space)
        self.curvature = space.curvature

    def centred_scores(self, rows: Points, axes: Array) -> Array:
        """The rows' scores, with shape ``(k, n)``."""
        if self.curvature.sign >= 0:  # these scores do not depend on what the axes leave
            split = Split(rows.c, along(axes, rows.u), rows.squares)
        else:
            split = rows.split(axes)
        self.warn_at_pole(split)
        return arc_lengths(self.curvature, split, self.descent)

    def distances(self, rows: Points, axes: Array) -> Array:
        """The distances to the subspaces of 0 to k axes, with shape ``(k + 1, n)``."""
        return subspace_distances(self.curvature, rows.split(axes))

    def centred_measures(self, rows: Points, axes: Array) -> Measures:
        """The scores and all distances at once, without warnings."""
        split = rows.split(axes)
        scores = arc_lengths(self.curvature, split, self.descent)
        return Measures(scores, subspace_distances(self.curvature, split))

    def closest(self, rows: Points, axes: Array) -> tuple[Array, Array]:
        """The rows' projections, in the axes' coordinates."""
        split = rows.split(axes)
        self.warn_at_pole(split)
        return closest_point(self.curvature, split)

    def from_scores(self, scores: Array) -> tuple[Array, Array]:
        """The points that have these scores ``(n, k)``, in the axes' coordinates."""
        return reconstruct(self.curvature, scores, self.descent)

    def lifted(self, c: Array, parts: Array, axes: Array) -> tuple[Array, Array]:
        """Points in the centred frame, from the axes' coordinates."""
        return c, parts @ axes

    def warn_at_pole(self, split: Split) -> None:
        if self.curvature.sign > 0 and at_pole(split).any():
            warn(
                "A point lies at a pole of the principal subspace, so its projection is not "
                "unique. The base point is used."
            )

    def warn_of_far_rows(self, n_beyond: int, n_opposite: int) -> None:
        if n_beyond and (self.objective, self.descent) != ("error", "transport"):
            warn(
                f"{n_beyond} points lie at or beyond π/2 of the base point. The paper's "
                "objective='variance' and descent='projection' assume a hemisphere; the defaults "
                "do not."
            )

    def measure(self, rows: Points, subspace: Subspace, first: int) -> Measures:
        scores, distances = self.centred_measures(rows, subspace.axes)
        return Measures(scores, distances[first:])

    def scores(self, points: Array, subspace: Subspace) -> Array:
        rows = centred(self.space, points, subspace.base)
        warn_of_half_turns(self.space, half_turns(self.space, rows.c, rows.u))
        return self.centred_scores(rows, subspace.axes)

    def squared_distances(self, points: Array, subspace: Subspace) -> Array:
        return self.distances(centred(self.space, points, subspace.base), subspace.axes)[-1] ** 2

    def project(self, points: Array, subspace: Subspace) -> Array:
        base, axes = subspace
        c, parts = self.closest(centred(self.space, points, base), axes)
        return self.space.from_pole(*self.lifted(c, parts, axes), base)

    def reconstruct(self, scores: Array, subspace: Subspace) -> Array:
        c, parts = self.from_scores(scores)
        refuse_rows(np.isnan(c), self.no_point)
        return self.space.from_pole(*self.lifted(c, parts, subspace.axes), subspace.base)

    def mapped(self, points: Array, subspace: Subspace, kind: str) -> Map:
        rows, axes = centred(self.space, points, subspace.base), subspace.axes
        if kind == "closest":
            return Map(self.curvature, *self.closest(rows, axes))
        if kind == "tangent":
            warn_of_opposite(count_opposite(self.curvature, rows.c, rows.squares))
            return Map(FLAT, np.ones_like(rows.c), tangent_map(self.curvature, rows, axes))
        u, lost = radial_map(self.curvature, rows, axes)
        if lost.any():
            warn(
                f"{lost.sum()} points have no direction in the principal subspace. The radial map "
                "puts them on the first axis."
            )
        return Map(self.curvature, rows.c, u)


def warn_of_opposite(count: int) -> None:
    if count:
        warn(
            f"{count} points lie opposite the base point, where the log is not unique. One "
            "direction is used for them; the scores of ConstantCurvaturePGA need none."
        )
