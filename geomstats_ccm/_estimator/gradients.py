"""The paper's maps on geomstats' own ``log``, ``exp`` and ``inner_product``, for their gradients.

With ``w`` the log of a point at the base point and ``d`` its length at unit curvature, the centred
frame of ``_geometry`` is ``c = cos d`` and ``u = w sin(d) / d``. All else is the closed forms
again, written so that autograd and PyTorch can trace them. Values come from the usual way, which
also checks the input and keeps more digits.
"""

from collections.abc import Callable
from typing import Any

import geomstats.backend as gs
import numpy as np

from .._data.containers import is_traced
from .._data.tracing import Untraceable, as_traced, values_of
from .._spaces.any_metric import default_float64
from .._spaces.contract import ConstantCurvature, Space, curvature_of
from .._spaces.descriptions import Description
from .._spaces.shapes import RawShapes
from .twins import twin_of

_SERIES_BELOW = 1e-8  # a square, below which two terms of a series are exact and a root is not used
_NUDGE = 1e-4  # a distance, whose square is the relative error that it leaves in a gradient
_SAME = 1e-5  # relative: geomstats' values must be ours to this share, or its gradients are not


class Frame:
    """Orthonormal tangent vectors ``axes`` at a base point of a geomstats manifold.

    Its methods take and give rows. Vectors and lengths are in the metric's units, and ``c``, ``u``
    and ``along`` at unit curvature.
    """

    def __init__(
        self, description: Description, space: Space, base: Any, axes: Any, descent: str
    ) -> None:
        manifold = twin_of(description)
        if manifold is None or space.dtype is complex:
            raise Untraceable(f"geomstats has no functions for {space.name} in this form")
        self.manifold, self.is_raw = manifold, isinstance(space, RawShapes)
        base, axes = self.rows(base)[0], gs.reshape(as_traced(axes), (-1, *manifold.shape))
        self.metric, self.base, self.descent = manifold.metric, base, descent
        self.scale, self.sign = space.scale, curvature_of(space).sign
        self.has_closed_forms = isinstance(space, ConstantCurvature)
        axes = manifold.to_tangent(axes, base)
        self.axes = _times(axes, self._inner(axes, axes, base) ** -0.5)

    def rows(self, data: Any) -> Any:
        """A user's point or points as rows of the manifold, so raw landmarks as pre-shapes."""
        rows = gs.reshape(as_traced(data), (-1, *self.manifold.shape))
        if not self.is_raw:
            return rows
        offsets = rows - gs.mean(rows, axis=1)[:, None]
        return _times(offsets, gs.sum(offsets**2, axis=(1, 2)) ** -0.5)

    def _inner(self, first: Any, second: Any, base: Any) -> Any:
        return self.metric.inner_product(first, second + 0 * first, base)

    def _nudges(self, points: Any) -> Any:
        """A short tangent vector at each point, in no special direction.

        geomstats' log has no derivative at its base point, nor its exp at 0, nor its functions of
        matrices where eigenvalues tie. The mean of their values a nudge to either side has.
        """
        points = as_traced(values_of(points))
        vectors = as_traced(np.random.default_rng(0).normal(size=self.manifold.shape)) + 0 * points
        vectors = self.manifold.to_tangent(vectors, points)
        return _times(vectors, _NUDGE * self.scale / self._inner(vectors, vectors, points) ** 0.5)

    def log(self, points: Any, base: Any) -> Any:
        fixed, nudges = as_traced(values_of(points)), self._nudges(points)
        moved = (self.metric.exp(side * nudges, fixed) + (points - fixed) for side in (1, -1))
        return sum(self.metric.log(each, base) for each in moved) / 2

    def exp(self, vectors: Any) -> Any:
        nudge = self._nudges(self.base[None])
        return sum(self.metric.exp(vectors + side * nudge, self.base) for side in (1, -1)) / 2

    def _combined(self, coordinates: Any) -> Any:
        """The vectors with these coordinates ``(n, k)`` along the first axes."""
        axes = gs.reshape(self.axes, (len(self.axes), -1))[: coordinates.shape[1]]
        return gs.reshape(gs.matmul(coordinates, axes), (-1, *self.base.shape))

    def coordinates(self, points: Any) -> tuple[Any, Any]:
        """The logs' coordinates along the axes, which are the linearized scores, and their rest."""
        logs = self.log(points, self.base)
        scores = gs.stack([self._inner(logs, axis, self.base) for axis in self.axes], axis=1)
        return scores, logs - self._combined(scores)

    def _split(self, points: Any) -> tuple[Any, Any, Any, Any]:
        """``c``, the parts of ``u`` along the axes, the rest of ``u``, and its squared norm."""
        scores, rest = self.coordinates(points)
        across = self._inner(rest, rest, self.base) / self.scale**2
        squares = gs.sum((scores / self.scale) ** 2, axis=1) + across
        is_small = squares < _SERIES_BELOW
        d = gs.sqrt(gs.where(is_small, 1 + 0 * squares, squares))
        c = gs.where(is_small, 1 - self.sign * squares / 2, self._cos(d))
        sinc = gs.where(is_small, 1 - self.sign * squares / 6, self._sin(d) / d)
        return (
            c,
            _times(scores, sinc / self.scale),
            _times(rest, sinc / self.scale),
            across * sinc**2,
        )

    def _cos(self, angles: Any) -> Any:
        return {1: gs.cos, -1: gs.cosh}[self.sign](angles) if self.sign else 1 + 0 * angles

    def _sin(self, angles: Any) -> Any:
        return {1: gs.sin, -1: gs.sinh}[self.sign](angles) if self.sign else angles

    def _angle(self, sin: Any, cos: Any) -> Any:
        """The angle of any positive multiple of a sine and a cosine."""
        if self.sign == 0:
            return sin / cos
        return gs.arctan2(sin, cos) if self.sign > 0 else gs.arctanh(sin / cos)

    def _stretch(self, c: Any, squares: Any) -> Any:
        """The factor from ``u``, of these squared norms, to the log of ``(c, u)`` once rescaled."""
        is_small = (squares < _SERIES_BELOW * c**2) & (c > 0)
        sin, cos = gs.sqrt(gs.where(is_small, c**2 / 4, squares)), gs.where(is_small, c, 1 + 0 * c)
        series = (1 - self.sign * squares / cos**2 / 3) / cos
        return self.scale * gs.where(is_small, series, self._angle(sin, c) / sin)

    def _point(self, c: Any, along: Any) -> Any:
        """The point of the subspace at ``(c, along)``, rescaled onto the manifold."""
        return self.exp(self._combined(_times(along, self._stretch(c, gs.sum(along**2, axis=1)))))

    def _cosines(self, c: Any, along: Any) -> Any:
        """The cosines of the distances to the subspace of these parts."""
        return gs.sqrt(c**2 + self.sign * gs.sum(along**2, axis=1)) if along.shape[1] else c

    def arc_lengths(self, points: Any) -> Any:
        """The exact scores: the arc length of each descended point on each geodesic."""
        c, along, _, _ = self._split(points)
        n_before = range(len(self.axes)) if self.descent == "transport" else [0] * len(self.axes)
        cosines = gs.stack([self._cosines(c, along[:, :k]) for k in n_before], axis=1)
        return self.scale * self._angle(along, cosines)

    def reconstruct(self, scores: Any) -> Any:
        """The paper's section 4: the points that have these exact scores."""
        cos, sin = self._cos(scores / self.scale), self._sin(scores / self.scale)
        if self.descent == "projection":
            return self._point(cos[:, 0], _times(sin / cos, cos[:, 0]))
        c, along = cos[:, 0], sin[:, :1]
        for k in range(1, scores.shape[1]):
            c, along = c * cos[:, k], gs.concatenate([_times(along, cos[:, k]), sin[:, k, None]], 1)
        return self._point(c, along)

    def from_coordinates(self, scores: Any) -> Any:
        """The points that have these linearized scores."""
        return self.exp(self._combined(scores))

    def project(self, points: Any) -> Any:
        """Theorems 1 and 2; or without closed forms, the exp of the scores."""
        if not self.has_closed_forms:
            return self.from_coordinates(self.coordinates(points)[0])
        return self._point(*self._split(points)[:2])

    def squared_distances(self, points: Any) -> Any:
        """The squared distances from the points to their projections."""
        if not self.has_closed_forms:
            feet = self.project(points)
            logs = self.log(points, feet)
            return self._inner(logs, logs, feet)
        c, along, _, across = self._split(points)
        return across * self._stretch(self._cosines(c, along), across) ** 2

    def descend(self, points: Any) -> Any:
        """Algorithm 2."""
        c, along, rest, across = self._split(points)
        c = self._cosines(c, along) if self.descent == "transport" else c
        return self.exp(_times(rest, self._stretch(c, across)))


def _times(rows: Any, factors: Any) -> Any:
    return rows * gs.reshape(factors, (-1,) + (1,) * (rows.ndim - 1))


def with_gradient(values: Any, traced: Callable[[], Any]) -> Any:
    """The values of a map, with the gradient of the same map on geomstats' functions."""
    try:
        with default_float64():
            found = gs.reshape(traced(), np.shape(values))
    except Untraceable:
        raise
    except Exception as error:  # geomstats may fail in any way
        raise Untraceable(
            f"geomstats cannot trace this space's functions ({error!r:.100})"
        ) from error
    if not is_traced(found):
        raise Untraceable("geomstats does not trace this space's log and exp")
    plain, own = values_of(values), values_of(found)
    if not np.abs(own - plain).max() <= _SAME * (1 + np.abs(plain).max()):
        raise Untraceable(
            "geomstats' functions give other values for these points, as they do far out in "
            "hyperbolic space and beyond a face of the simplex"
        )
    return as_traced(plain) + (found - as_traced(own))
