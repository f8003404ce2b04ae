"""A fitted subspace, applied to blocks of centred points and of scores.

It is built on each call from the estimator's stored state, which is a dict of plain data.
"""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from .._data.sources import as_float
from .._data.validation import listed
from .._geometry.closed_forms import Points
from .._geometry.matrices import Array, with_first_column
from .._spaces.chart import Chart, not_finite
from .._spaces.general import GeneralChart
from .._spaces.hyperbolic import BallChart
from .._spaces.registry import chart_for
from .general_methods import GeneralLinearized, Sommer
from .horospheres import Horospherical
from .methods import ClosedForm, Iterative, Linearized, Method
from .nested_spheres import NestedSpheres
from .reporting import warn

# These names are stored in pickles.
METHODS: dict[str, type[Method]] = {
    "closed form": ClosedForm,
    "linearized": Linearized,
    "iterative": Iterative,
    "horospherical": Horospherical,
    "nested spheres": NestedSpheres,
}

# Those that also serve a space without closed forms.
_GENERAL_METHODS = {"linearized": GeneralLinearized, "iterative": Sommer}


def check_served(name: str, chart: Chart, user: str) -> None:
    """An estimator that cannot serve a space names those that can."""
    if chart.closed_forms or name == "linearized":
        return
    assert isinstance(chart, GeneralChart)
    if not (name in _GENERAL_METHODS and chart.has_gradient):
        lack = "" if name not in _GENERAL_METHODS else " or the gradient of its distance"
        raise ValueError(
            f"Unsupported space: the curvature of {chart.name} is not constant, or not known to "
            f"be, and {user} needs that{lack}. "
            f"Use {'OptimizedPGA or ' * chart.has_gradient}LinearizedPGA."
        )


def method_for(name: str, chart: Chart, options: dict[str, Any]) -> Method:
    if isinstance(chart, GeneralChart) and not chart.closed_forms:
        return _GENERAL_METHODS[name](chart, **options)
    return METHODS[name](chart.curvature, **options)


def whitener(mean: Array, moments: Array, floor: float) -> Array:
    """The Cholesky factor of the scores' covariance; 1 on the diagonal where a score is constant.

    Being triangular, it also unwhitens the leading columns alone.
    """
    covariance = moments - np.outer(mean, mean)
    factor = np.zeros_like(covariance)
    for k in range(len(mean)):
        column = covariance[k:, k] - factor[k:, :k] @ factor[k, :k]
        if column[0] > max(floor**2, 1e-13 * moments[k, k]):
            factor[k:, k] = column / np.sqrt(column[0])
        else:
            factor[k, k] = 1.0
    return factor


class Model:
    def __init__(self, state: dict[str, Any], whiten: bool) -> None:
        self.chart = chart_for(state["space"])
        self.base, self.axes = state["base"], state["axes"]
        self.method = method_for(state["method"], self.chart, state["options"]).at(self.base)
        self.whitening = (state["score_mean"], state["whitener"]) if whiten else None

    def transform(self, points: Points, start: int) -> Array:
        scores = self.chart.scale * self.method.scores(points, self.axes)
        if self.whitening is not None:
            mean, factor = self.whitening
            scores = solve_triangular(factor, scores - mean[:, None], lower=True)
        return scores.T

    def inverse_transform(self, block: Array, start: int) -> Array:
        scores, k = as_float(block), block.shape[1]
        with np.errstate(all="ignore"):
            _refuse(not_finite(scores), start, "The scores contain NaN or infinity in {}.")
            if self.whitening is not None:
                mean, factor = self.whitening
                scores = scores @ factor[:k, :k].T + mean[:k]
            scores = scores / self.chart.scale
            limit = 350 if self.chart.curvature.sign < 0 else 1e150
            _refuse(np.abs(scores).max(axis=1) > limit, start, _OVERFLOW)
            c, along = self.method.reconstruct(scores)
            _refuse(np.isnan(c), start, self.method.no_point)
            c, u = self.method.lifted(c, along, self.axes[:k])
        return _placed(self.chart, c, u, self.base, start, _OVERFLOW)

    def project(self, points: Points, start: int, k: int) -> Array:
        c, u = self.method.lifted(*self.method.closest(points, self.axes[:k]), self.axes[:k])
        return _placed(self.chart, c, u, self.base, start, _AT_RIM)

    def along_axis(self, arcs: Array, index: int) -> Array:
        """The points at these unit-curvature distances from the base point along one axis."""
        return self.chart.place(*self.method.along_axis(arcs, index, self.axes), self.base)

    def embed_width(self, k: int, kind: str) -> int:
        return k + (self.chart.curvature.sign > 0 and kind != "tangent")

    def embed(self, points: Points, start: int, k: int, kind: str) -> Array:
        view = self.method.mapped(points, self.axes[:k], kind)
        if view.curvature.sign > 0:
            return with_first_column(view.c, view.u)
        if view.curvature.sign == 0:
            return self.method.map_scale * view.u
        return _placed(BallChart(k), view.c, view.u, np.zeros(k), start, _AT_RIM)

    def squared_distances(self, points: Points, start: int, k: int) -> Array:
        return (self.chart.scale * self.method.distance(points, self.axes[:k])) ** 2


_OVERFLOW = (
    "The scores in {} are too large: their reconstruction overflows float64 or rounds to the rim "
    "of the space. Scores are distances; scale them down."
)
_AT_RIM = (
    "The projection of {} is too far out for float64 and rounds to the rim. Use its scores from "
    "transform."
)


def _refuse(bad: Array, start: int, message: str) -> None:
    if bad.any():
        raise ValueError(message.format(listed(start + np.flatnonzero(bad), int(bad.sum()))))


def _placed(chart: Chart, c: Array, u: Array, base: Array, start: int, message: str) -> Array:
    with np.errstate(all="ignore"):
        points = chart.place(c, u, base)
        _refuse(chart.lost(points), start, chart.no_exp or message)
    if caveat := chart.caveat(points):
        warn(caveat)
    return points
