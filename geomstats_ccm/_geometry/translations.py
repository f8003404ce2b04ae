"""Translations along geodesics at constant curvature, and the residuals of a regression.

All points are given by their logs at the pole, with the coordinates along the last axis. A
translation carries the frame along by parallel transport.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .curvature import TINY, Curvature
from .matrices import Array


class Residuals(NamedTuple):
    """The residuals of points from a model, which reaches each by a vector from its base point.

    All are vectors at that base point, in the shape of the logs.
    """

    carried: Array  # the logs at the fitted points, carried back to the base point
    by_vector: Array  # the gradient of each squared distance in its row's vector, over -2
    by_base: Array  # and in the base point, with the vectors carried along


# From the base point's log ``(dim,)`` and the rows' vectors ``(n, dim)`` to the residuals.
ResidualFunction = Callable[[Array, Array], Residuals]


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("...i,...i->...", first, second)[..., None]


def _polar(vectors: Array) -> tuple[Array, Array]:
    """The lengths and the directions of vectors."""
    lengths = np.sqrt(_dot(vectors, vectors) + TINY)
    return lengths, vectors / lengths


def translated(curvature: Curvature, logs: Array, steps: Array) -> Array:
    """The logs of the same points, seen from the exp of the steps.

    The law of haversines keeps this precise for points that are close together but far out.
    """
    if curvature.sign == 0:
        return logs - steps
    (length, towards), (step, along) = _polar(logs), _polar(steps)
    apart = towards - along
    turn = _dot(apart, apart) / 2  # 1 - the cosine of the angle between a log and its step
    sin = curvature.sin(length)
    ahead = curvature.sin(length - step) - turn * sin * curvature.cos(step)
    c = curvature.cos(length - step) - curvature.sign * turn * sin * curvature.sin(step)
    u = sin * apart + (sin * turn + ahead) * along
    size, direction = _polar(u)
    if curvature.projective:
        return direction * np.copysign(curvature.angle(size, np.abs(c)), c)
    return direction * curvature.angle(size, c)


def residuals_at(curvature: Curvature, logs: Array, offset: Array, vectors: Array) -> Residuals:
    """The residuals from the model whose base point has the log ``offset``.

    Across a vector, its geodesic's neighbours part as the sine of its length if it turns, and as
    the cosine if its foot moves. Those are the Jacobi fields.
    """
    carried = translated(curvature, translated(curvature, logs, offset), vectors)
    length, along = _polar(vectors)
    across = carried - _dot(carried, along) * along
    return Residuals(
        carried,
        carried + (curvature.sin(length) / length - 1) * across,
        carried + (curvature.cos(length) - 1) * across,
    )
