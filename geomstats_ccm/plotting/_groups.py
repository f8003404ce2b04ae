"""The outline and the mean of each class of points on a map."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from scipy.spatial import ConvexHull, QhullError

from .._geometry.matrices import Array
from ._common import STYLES
from ._marks import Layer

_N_STEPS = 12  # along an edge of a hull, which a curved map bends


def hull(points: Array) -> Array:
    """The closed path round the convex hull of planar points, or along them if that is a line."""
    try:
        corners = points[ConvexHull(points).vertices]
    except QhullError:
        corners = points[np.lexsort(points.T)[[0, -1]]]
    path = np.linspace(corners, np.roll(corners, -1, axis=0), _N_STEPS, axis=1)
    return path.reshape(-1, 2)


def confidence_ellipse(points: Array, confidence: float) -> Array:
    """The closed path round Hotelling's region for the mean of independent planar points."""
    n_rows = len(points)
    if n_rows < 3:
        return points[:0]
    values, turn = np.linalg.eigh(np.cov(points.T) / n_rows)
    square = 2 * (n_rows - 1) / (n_rows - 2) * stats.f.ppf(confidence, 2, n_rows - 2)
    angles = np.linspace(0, 2 * np.pi, 121)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    return points.mean(axis=0) + circle * np.sqrt(square * np.maximum(values, 0)) @ turn.T


def draw_outlines(
    ax: Any,
    logs: Array,
    layers: list[Layer],
    outline: Callable[[Array], Array],
    place: Callable[[Array], Array],
) -> None:
    """Draw each class's outline and mean, which are found in the logs and then placed."""
    classes = [each for each in layers if each.color is not None]
    for index, (rows, style, color) in enumerate(classes or [layers[-1]._replace(color="0.2")]):
        line = {
            "color": color,
            "linewidth": 1,
            "zorder": 5,
            "linestyle": STYLES[index % len(STYLES)],
        }
        name = style.get("label", "rows")
        ax.plot(*place(outline(logs[rows])).T, label=f"_outline of {name}", **line)
        mean = place(logs[rows].mean(axis=0, keepdims=True))
        mark = {"marker": style.get("marker", "o"), "markersize": 6, "markeredgecolor": "k"}
        ax.plot(*mean.T, color=color, linestyle="none", zorder=4, label=f"_mean of {name}", **mark)
