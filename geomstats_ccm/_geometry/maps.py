"""Maps to a few axes that keep distances better than the closest point does."""

import numpy as np

from .closed_forms import Points
from .curvature import SINGULAR, TINY, Curvature
from .matrices import Array, along, squared_norms

KINDS = ("closest", "radial", "tangent")


def radial(curvature: Curvature, points: Points, axes: Array) -> tuple[Array, Array]:
    """``u`` of the point in the projection's direction, at the row's own distance from the pole.

    A row that is normal to all axes has no such direction, and gets the first axis. The second
    result tells which rows those are.
    """
    parts, lengths = along(axes, points.u).T, np.sqrt(points.squares)
    norms = np.sqrt(squared_norms(parts))
    lost = norms <= SINGULAR * lengths
    parts[lost], norms[lost] = np.eye(1, len(axes)), 1
    return parts * (lengths / norms)[:, None], lost & (lengths > SINGULAR * abs(curvature.sign))


def tangent(curvature: Curvature, points: Points, axes: Array) -> Array:
    """The coordinates of the logs."""
    return along(axes, curvature.log(*points)).T


def moved(curvature: Curvature, c: Array, u: Array, centre: Array) -> tuple[Array, Array]:
    """Points after the translation that takes the point ``centre = (c, *u)`` to the pole."""
    new_c = centre[0] * c + curvature.sign * (u @ centre[1:])
    return new_c, u - np.outer((c + new_c) / (1 + centre[0] + TINY), centre[1:])
