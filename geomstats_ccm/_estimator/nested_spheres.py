"""Principal nested spheres as a method: its subspaces need not be geodesic."""

from collections.abc import Iterator

import numpy as np

from .._geometry import closed_forms, maps
from .._geometry.closed_forms import Points, Split
from .._geometry.curvature import Curvature
from .._geometry.matrices import Array, running_sums, squared_norms, with_first_column
from .._solvers.shared.task import Axes, Task
from .methods import Map, Measures, Method


class NestedSpheres(Method):
    """The spheres of a ``Nest``. An axis is a row of its frame after the first.

    Projections and scores are given on the unit sphere in the frame's coordinates, where they are
    those of great spheres but for the latitudes and radii.
    """

    in_blocks = False
    kinds = ("closest",)

    def __init__(self, curvature: Curvature, **nest: Array) -> None:
        super().__init__(curvature)
        if nest:
            self.frame, self.latitudes, self.centre = (
                nest[n] for n in ("frame", "latitudes", "centre")
            )
            # Entry j - 1 is that of the j-sphere.
            shrinking = np.r_[np.cos(self.latitudes[1:]), nest["radius"]]
            self.radii = np.cumprod(shrinking[::-1])[::-1]
            self.heights = self.radii * np.sin(self.latitudes)

    def axes(self, task: Task) -> Iterator[Axes]:
        raise NotImplementedError("Nested spheres have no base point to find axes at.")

    def _split(self, points: Points, k: int) -> Split:
        parts = self.frame[: k + 1, 1:] @ points.u.T + self.frame[: k + 1, :1] * points.c
        return Split(parts[0], parts[1:], points.squares)

    def scores(self, points: Points, axes: Array) -> Array:
        self._warn_at_pole(split := self._split(points, len(axes)))
        return self._scores(split)

    def _scores(self, split: Split) -> Array:
        arcs = closed_forms.scores(self.curvature, split, "transport")
        return self.radii[:, None] * (arcs - self.latitudes[:, None])

    def distances(self, points: Points, axes: Array) -> Array:
        split = self._split(points, len(self.radii))
        inside = with_first_column(split.c, split.along.T) @ self.frame
        outside = squared_norms(with_first_column(points.c, points.u) - inside - self.centre)
        offsets = (split.along - self.heights[:, None]) ** 2
        norms = np.sqrt(running_sums(split.c**2, split.along**2))
        norms[0] = split.c
        chords = running_sums(outside, offsets[::-1])[::-1]
        chords += (norms - np.r_[self.radii[0], self.radii][:, None]) ** 2
        return 2 * np.arcsin(np.minimum(np.sqrt(chords[: len(axes) + 1]) / 2, 1))

    def measure(self, points: Points, axes: Array) -> Measures:
        return Measures(self._scores(self._split(points, len(axes))), self.distances(points, axes))

    def closest(self, points: Points, axes: Array) -> tuple[Array, Array]:
        self._warn_at_pole(split := self._split(points, len(axes)))
        return closed_forms.closest_point(self.curvature, split)

    def reconstruct(self, scores: Array) -> tuple[Array, Array]:
        k = scores.shape[1]
        arcs = scores / self.radii[:k] + self.latitudes[:k]
        return closed_forms.reconstruct(self.curvature, arcs, "transport")

    def lifted(self, c: Array, along: Array, axes: Array) -> tuple[Array, Array]:
        k = len(axes)
        centre = self.centre + self.heights[k:] @ self.frame[k + 1 :]
        x = centre + self.radii[max(k, 1) - 1] * with_first_column(c, along) @ self.frame[: k + 1]
        return x[:, 0], x[:, 1:]

    def along_axis(self, arcs: Array, index: int, axes: Array) -> tuple[Array, Array]:
        scores = np.outer(arcs, np.eye(index + 1)[index])
        return self.lifted(*self.reconstruct(scores), axes[: index + 1])

    def from_base(self, points: Points, axes: Array) -> Points:
        base = with_first_column(*self.along_axis(np.zeros(1), 0, axes))[0]
        c, u = maps.moved(self.curvature, points.c, points.u, base)
        return Points(c, u, squared_norms(u))

    def mapped(self, points: Points, axes: Array, kind: str) -> Map:
        """The k-sphere at unit radius, turned so that the base point is the pole."""
        base = with_first_column(*self.reconstruct(np.zeros((1, len(axes)))))[0]
        c, along = maps.moved(self.curvature, *self.closest(points, axes), base)
        return Map(self.curvature, c, along, float(self.radii[len(axes) - 1]))
