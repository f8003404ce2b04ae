"""The paper's building blocks, as functions on geomstats spaces."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._data.containers import is_traced, tolerance_for
from ._data.tracing import values_of
from ._estimator.feature_names import check_same_names
from ._estimator.gradients import Frame, with_gradient
from ._estimator.input import (
    POINT_TOL,
    checked_base,
    description_for,
    map_points,
    one_vector,
    points_of,
)
from ._estimator.options import check_choice
from ._geometry.closed_forms import Points, deflate
from ._geometry.matrices import Array
from ._pga.algorithm_1 import ClosedForm
from ._spaces.contract import ConstantCurvature, centred
from ._spaces.descriptions import constant_curvature_space

__all__ = ["descend", "project_on_geodesic"]


def project_on_geodesic(space: Any, point: Any, base_point: Any, tangent_vec: Any) -> Any:
    """Give the closest point of a geodesic (the paper's Theorems 1 and 2).

    Under geomstats' autograd and pytorch backends it can be differentiated in all three arrays.

    Parameters
    ----------
    space : str or geomstats space
        A space of constant curvature, or its name.
    point : array-like of shape space.shape or (n, *space.shape)
        One point or several.
    base_point : array-like of shape space.shape
        A point of the geodesic.
    tangent_vec : array-like of shape space.shape
        Its direction there, of any length but 0.

    Returns
    -------
    array with the shape of point
        The closest point to each.

    Examples
    --------
    >>> from geomstats.geometry.hypersphere import Hypersphere
    >>> project_on_geodesic(Hypersphere(2), [0, 0.6, 0.8], [1, 0, 0], [0, 1, 0]).tolist()
    [0.0, 1.0, 0.0]
    """

    def step(own: ConstantCurvature, points: Points, axis: Array) -> Any:
        c, along = ClosedForm(own).closest(points, axis[None])
        return c, along * axis

    return _apply(step, Frame.project, space, point, base_point, tangent_vec, "transport")


def descend(
    space: Any, point: Any, base_point: Any, tangent_vec: Any, *, descent: str = "transport"
) -> Any:
    """Take one descent step, to the submanifold normal to a geodesic (the paper's Algorithm 2).

    The log of the point at its projection on the geodesic is transported to the base point. Under
    geomstats' autograd and pytorch backends this can be differentiated in all three arrays.

    Parameters
    ----------
    space : str or geomstats space
        A space of constant curvature, or its name.
    point : array-like of shape space.shape or (n, *space.shape)
        One point or several.
    base_point : array-like of shape space.shape
        A point of the geodesic.
    tangent_vec : array-like of shape space.shape
        Its direction there, of any length but 0.
    descent : {"transport", "projection"}, default="transport"
        "transport" gives the exp of that vector. "projection" gives the projection of the point on
        the geodesic along it, as the paper does.

    Returns
    -------
    array with the shape of point
        The descended points, on the submanifold through the base point.

    Examples
    --------
    >>> from geomstats.geometry.hypersphere import Hypersphere
    >>> descend(Hypersphere(2), [0, 0.6, 0.8], [1, 0, 0], [0, 1, 0]).tolist()
    [0.6, 0.0, 0.8]
    """
    check_choice("descent", descent, ("transport", "projection"))

    def step(own: ConstantCurvature, points: Points, axis: Array) -> Any:
        return deflate(own.curvature, points.c, points.u, axis, descent)

    return _apply(step, Frame.descend, space, point, base_point, tangent_vec, descent)


def _apply(
    step: Callable[..., Any],
    traced_step: Callable[..., Any],
    space: Any,
    point: Any,
    base_point: Any,
    tangent_vec: Any,
    descent: str,
) -> Any:
    """One step on a user's arguments, with the gradient of ``traced_step`` if any is traced."""
    own = constant_curvature_space(
        space, "this function", values_of(base_point) if is_traced(base_point) else base_point
    )
    base = checked_base(own, base_point, POINT_TOL)
    check_same_names(point=point, base_point=base_point, tangent_vec=tangent_vec)
    tol = max(tolerance_for(each, POINT_TOL) for each in (base_point, tangent_vec))
    vector = one_vector(tangent_vec, "tangent_vec")
    if vector.shape != own.shape or not np.isfinite(vector).all() or not vector.any():
        raise ValueError(
            f"tangent_vec must be one finite, non-zero vector of shape {own.shape}; its shape "
            f"is {vector.shape}."
        )
    vector = vector / np.abs(vector).max()
    axis = own.to_coordinates(vector, base)
    if (
        not axis.any()
        or np.abs(own.to_tangent_vector(axis[None], base)[0] - vector).max() > 2 * tol
    ):
        raise ValueError(
            "tangent_vec is not tangent at base_point: pass "
            "space.to_tangent(tangent_vec, base_point)."
        )
    axis = axis / np.linalg.norm(axis)

    def mapping(points: Array) -> Array:
        c, u = step(own, centred(own, points, base), axis)
        return own.from_pole(c, u, base)

    def traced() -> Any:
        description = description_for(space, own.base_point(base)[None])
        frame = Frame(description, own, base_point, tangent_vec, descent)
        return traced_step(frame, frame.rows(point))

    values = map_points(points_of(point, own, name="point"), mapping, own.shape)
    return with_gradient(values, traced) if is_traced([point, base_point, tangent_vec]) else values
