"""The paper's building blocks, as functions on geomstats spaces."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._data.arrays import in_memory, to_backend
from ._data.validation import POINT_TOL, centred, checked, checked_point, shaped, source_of
from ._estimator.methods import ClosedForm
from ._estimator.options import check_choice
from ._geometry import closed_forms
from ._geometry.closed_forms import Points
from ._geometry.curvature import Curvature
from ._geometry.matrices import Array
from ._spaces.registry import chart_for, describe

__all__ = ["descend", "project_on_geodesic"]


def project_on_geodesic(space: Any, point: Any, base_point: Any, tangent_vec: Any) -> Any:
    """The closest point of a geodesic (Theorems 1 and 2).

    Parameters
    ----------
    space : geomstats space of constant curvature
    point : array-like of shape space.shape or (n, *space.shape)
    base_point : array-like of shape space.shape
        A point of the geodesic.
    tangent_vec : array-like of shape space.shape
        Its direction there, of any length but 0.

    Returns
    -------
    array with the shape of ``point``

    Examples
    --------
    >>> from geomstats.geometry.hypersphere import Hypersphere
    >>> project_on_geodesic(Hypersphere(2), [0, 0.6, 0.8], [1, 0, 0], [0, 1, 0]).tolist()
    [0.0, 1.0, 0.0]
    """

    def step(curvature: Curvature, points: Points, axis: Array) -> Any:
        c, along = ClosedForm(curvature).closest(points, axis[None])
        return c, along * axis

    return _apply(step, space, point, base_point, tangent_vec)


def descend(
    space: Any, point: Any, base_point: Any, tangent_vec: Any, *, descent: str = "transport"
) -> Any:
    """One descent step (Algorithm 2), to the submanifold through the base point normal to an axis.

    The log of the point at its projection on the geodesic is transported to the base point.
    ``descent="transport"`` returns its exp. ``"projection"`` returns the projection of the point on
    the geodesic along it, as the paper does. The other parameters and the result are as in
    ``project_on_geodesic``.

    Examples
    --------
    >>> from geomstats.geometry.hypersphere import Hypersphere
    >>> descend(Hypersphere(2), [0, 0.6, 0.8], [1, 0, 0], [0, 1, 0]).tolist()
    [0.6, 0.0, 0.8]
    """
    check_choice("descent", descent, ("transport", "projection"))

    def step(curvature: Curvature, points: Points, axis: Array) -> Any:
        return closed_forms.descend(curvature, points.c, points.u, axis, descent)

    return _apply(step, space, point, base_point, tangent_vec)


def _apply(step: Callable[..., Any], space: Any, point: Any, base_point: Any, vector: Any) -> Any:
    chart = chart_for(describe(space))
    base = checked_point(chart, base_point, POINT_TOL)
    vector = in_memory(vector, "tangent_vec")
    if vector.shape != chart.shape or not np.isfinite(vector).all() or not vector.any():
        raise ValueError(
            f"tangent_vec must be one finite, non-zero vector of shape {chart.shape}; its shape "
            f"is {vector.shape}."
        )
    vector = vector / np.abs(vector).max()
    axis = chart.pull(vector, base)
    if not axis.any() or np.abs(chart.push(axis[None], base)[0] - vector).max() > 2 * POINT_TOL:
        raise ValueError(
            "tangent_vec is not tangent at base_point: pass "
            "space.to_tangent(tangent_vec, base_point)."
        )
    axis = axis / np.linalg.norm(axis)

    def mapping(block: Array, start: int) -> Array:
        points = centred(chart, checked(chart, block, start, POINT_TOL, "point"), base, start)
        c, u = step(chart.curvature, points, axis)
        return chart.place(c, u, base)

    rows, single = shaped(point, chart, "point", one_allowed=True)
    result = source_of(rows).map(mapping, chart.shape)
    return to_backend(result[0] if single else result)
