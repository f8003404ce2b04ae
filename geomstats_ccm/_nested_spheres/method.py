"""Principal nested spheres as a method: its subspaces need not be geodesic."""

from typing import Any

import numpy as np

from .._data.rows import Block
from .._geometry.closed_forms import (
    Points,
    Split,
    arc_lengths,
    closest_point,
    reconstruct,
    subspace_cosines,
    translate_to_pole,
)
from .._geometry.curvature import EPS
from .._geometry.matrices import Array, running_sums, squared_norms, with_first_column
from .._pga.fitting import Base, Fit, error_shares, noise_floor, summarize, warn_of_rank
from .._pga.method import CurvatureMethod, Map, Measures, Subspace
from .._reporting import warn_not_converged
from .._request import Request
from .._spaces.contract import ConstantCurvature
from .solver import nested_spheres


class NestedSpheres(CurvatureMethod):
    """The spheres of a ``Nest``. An axis is a row of its frame after the first.

    Projections and scores are given on the unit sphere in the frame's coordinates, where they are
    those of great spheres but for the latitudes and radii. Without a nest it is not yet fitted.
    """

    in_blocks = False
    kinds = ("closest",)

    def __init__(self, space: ConstantCurvature, **nest: Any) -> None:
        super().__init__(space)
        if nest:
            self.frame, self.latitudes = nest["frame"], nest["latitudes"]
            self.centre = nest["centre"]
            # Entry j - 1 is that of the j-sphere.
            shrinking = np.r_[np.cos(self.latitudes[1:]), nest["radius"]]
            self.radii = np.cumprod(shrinking[::-1])[::-1]
            self.heights = self.radii * np.sin(self.latitudes)

    def _split(self, rows: Points, k: int) -> Split:
        parts = self.frame[: k + 1, 1:] @ rows.u.T + self.frame[: k + 1, :1] * rows.c
        return Split(parts[0], parts[1:], rows.squares)

    def _scores(self, split: Split) -> Array:
        arcs = arc_lengths(self.curvature, split, "transport")
        return self.radii[:, None] * (arcs - self.latitudes[:, None])

    def centred_scores(self, rows: Points, axes: Array) -> Array:
        split = self._split(rows, len(axes))
        self.warn_at_pole(split)
        return self._scores(split)

    def distances(self, rows: Points, axes: Array) -> Array:
        split = self._split(rows, len(self.radii))
        inside = with_first_column(split.c, split.along.T) @ self.frame
        outside = squared_norms(with_first_column(rows.c, rows.u) - inside - self.centre)
        offsets = (split.along - self.heights[:, None]) ** 2
        norms = subspace_cosines(split)
        chords = running_sums(outside, offsets[::-1])[::-1]
        chords += (norms - np.r_[self.radii[0], self.radii][:, None]) ** 2
        return 2 * np.arcsin(np.minimum(np.sqrt(chords[: len(axes) + 1]) / 2, 1))

    def centred_measures(self, rows: Points, axes: Array) -> Measures:
        return Measures(self._scores(self._split(rows, len(axes))), self.distances(rows, axes))

    def closest(self, rows: Points, axes: Array) -> tuple[Array, Array]:
        split = self._split(rows, len(axes))
        self.warn_at_pole(split)
        return closest_point(self.curvature, split)

    def from_scores(self, scores: Array) -> tuple[Array, Array]:
        k = scores.shape[1]
        return reconstruct(
            self.curvature, scores / self.radii[:k] + self.latitudes[:k], "transport"
        )

    def lifted(self, c: Array, parts: Array, axes: Array) -> tuple[Array, Array]:
        k = len(axes)
        centre = self.centre + self.heights[k:] @ self.frame[k + 1 :]
        x = centre + self.radii[max(k, 1) - 1] * with_first_column(c, parts) @ self.frame[: k + 1]
        return x[:, 0], x[:, 1:]

    def axis_vectors(self, arcs: Array, index: int, subspace: Subspace) -> Array:
        scores = np.outer(arcs, np.eye(index + 1)[index])
        return self.curvature.log(
            *self.lifted(*self.from_scores(scores), subspace.axes[: index + 1])
        )

    def along_axis(self, arcs: Array, index: int, subspace: Subspace) -> Array:
        return self.reconstruct(np.outer(arcs, np.eye(index + 1)[index]), subspace.first(index + 1))

    def mapped(self, points: Array, subspace: Subspace, kind: str) -> Map:
        """The k-sphere at unit radius, turned so that the mean on the circle is the pole."""
        k, feet = len(subspace.axes), super().mapped(points, subspace, kind)
        mean = with_first_column(*self.from_scores(np.zeros((1, k))))[0]
        c, parts = translate_to_pole(self.curvature, feet.c, feet.u, mean)
        return Map(self.curvature, c, parts, float(self.radii[k - 1]))


def fit_nested_spheres(
    space: ConstantCurvature, rows: Block, base: Base, request: Request, kind: str
) -> Fit:
    """The nest of spheres for rows that are centred on any base point."""
    points = with_first_column(rows.c, rows.u)
    nest = nested_spheres(points, rows.weights, request.count, kind, request)
    if not nest.converged:
        warn_not_converged("A sphere", request.max_iter)
    if nest.rank < len(nest.latitudes):
        warn_of_rank(nest.rank, len(nest.latitudes))
    options = {name: getattr(nest, name) for name in ("frame", "latitudes", "centre", "radius")}
    subspace = Subspace(base.point, nest.frame[1:])
    summary = summarize(rows, NestedSpheres(space, **options), subspace)
    floor = noise_floor(0, EPS, 1)
    return Fit(subspace, summary, error_shares(summary.errors, floor), floor, nest.n_iter, options)
