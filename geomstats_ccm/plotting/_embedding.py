"""Data of any dimension on their first two principal geodesics."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from .._estimator.options import check_choice
from .._geometry.curvature import TINY
from .._geometry.matrices import Array
from .._spaces.chart import with_first_column
from ._common import GREY, draw_disk, draw_sphere, new_axes, unwrapped

_MAX_CLASSES = 20
_MAX_NAMES = 60
_HALO = [withStroke(linewidth=2, foreground="white")]


def plot_embedding(
    estimator: Any,
    X: Any,
    ax: Any = None,
    *,
    labels: Any = None,
    names: Any = None,
    radius: str = "auto",
) -> Any:
    """Draw the projections on the first two axes, with the base point in the middle.

    Hyperbolic data appear in the Poincaré disk. Spherical data appear on a map of the sphere that
    keeps distances from the base point, or on the globe if ``ax`` is three-dimensional. Rings mark
    distances from the base point, in the metric's units.

    Parameters
    ----------
    estimator : fitted estimator with at least two axes
    X : array-like
    ax : matplotlib axes, optional
    labels : array-like of shape (n_samples,), optional
        Classes, or numbers, that colour the points.
    names : sequence of str or None, or a dict from row to str, optional
        Names of points. Earlier ones come first; those that would overlap are left out.
    radius : {"auto", "poincare", "distance"}
        In the disk, "distance" spreads out points near the rim by drawing each at its true distance
        from the centre. "auto" does so if a quarter of the points have a norm above 0.9.
    """
    pga, X = unwrapped(estimator, X)
    model = pga._fitted()
    check_choice("radius", radius, ("auto", "poincare", "distance"))
    if pga.n_components_ < 2:
        raise ValueError("This view needs two axes: fit with n_components of at least 2.")
    curvature, scale = model.chart.curvature, model.chart.scale
    c, along = model.method.closest(pga._centred(X), model.axes[:2])
    labels = None if labels is None else _one_each(np.asarray(labels), len(c), "labels")
    if names is not None and not isinstance(names, Mapping):
        names = dict(enumerate(_one_each(list(names), len(c), "names")))

    on_globe = ax is not None and ax.name == "3d" and curvature.sign > 0
    ax = new_axes(ax, three_d=on_globe)
    if on_globe:
        shown = with_first_column(c, along)
        draw_sphere(ax, np.array([1.0, 0, 0]))
    else:
        shown = scale * curvature.log(c, along)
        reach = 1.03 * np.hypot(*shown.T).max() + TINY**0.25
        rings = np.asarray(MaxNLocator(4).tick_values(0, reach))
        rings = places = rings[(rings > 0) & (rings < reach)]
        if curvature.sign < 0:
            ball = along / (1 + c)[:, None]
            crowded = np.quantile(np.hypot(*ball.T), 0.75) > 0.9
            if radius == "poincare" or (radius == "auto" and not crowded):
                shown, reach, places = ball, 1.0, np.tanh(rings / scale / 2)
        _draw_rings(ax, reach, rings, places)
    _scatter(ax, shown, labels)
    if names:
        _write_names(ax, shown, names)
    return ax


def _one_each(values: Any, n_rows: int, name: str) -> Any:
    if np.shape(values) != (n_rows,):
        raise ValueError(f"{name} has shape {np.shape(values)}, but X has {n_rows} rows.")
    return values


def _draw_rings(ax: Any, reach: float, distances: Array, places: Array) -> None:
    draw_disk(ax, reach)
    ax.plot([-reach, reach, np.nan, 0, 0], [0, 0, np.nan, -reach, reach], c=GREY, lw=0.6, zorder=0)
    last = -np.inf
    for distance, place in zip(distances, places, strict=True):
        if place - last > 0.07 * reach:
            ax.add_patch(Circle((0, 0), place, fill=False, color=GREY, linewidth=0.6, zorder=0))
            at = place * np.array([-1, -1]) / 2**0.5
            ax.text(
                *at,
                f"{distance:g}",
                color="0.3",
                fontsize=8,
                ha="center",
                va="center",
                path_effects=_HALO,
            )
            last = place


def _scatter(ax: Any, shown: Array, labels: Array | None) -> None:
    style = {"s": float(np.clip(8000 / len(shown), 4, 26)), "linewidths": 0, "alpha": 0.85}
    if labels is None:
        ax.scatter(*shown.T, **style)
        return
    classes = np.unique(labels if labels.dtype != object else (labels := labels.astype(str)))
    if len(classes) > _MAX_CLASSES and labels.dtype.kind in "fiu":
        ax.figure.colorbar(ax.scatter(*shown.T, c=labels, **style), ax=ax, shrink=0.7)
        return
    colors = plt.get_cmap("tab10" if len(classes) <= 10 else "tab20")
    for index, name in enumerate(classes):
        ax.scatter(*shown[labels == name].T, color=colors(index % 20), label=str(name), **style)
    if len(classes) <= _MAX_CLASSES:
        ax.legend(
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            fontsize="small",
            frameon=False,
            markerscale=(30 / style["s"]) ** 0.5,
        )


def _write_names(ax: Any, shown: Array, names: Mapping[int, Any]) -> None:
    ax.figure.draw_without_rendering()  # settles the layout that the overlaps depend on
    boxes = [text.get_window_extent() for text in ax.texts]
    for row, name in names.items():
        if name is None or name == "":
            continue
        side = "right" if shown[row, -2] > 0 else "left"  # towards the middle, to stay on the page
        text = ax.text(*shown[row], f" {name} ", fontsize=8, ha=side, va="center", zorder=5)
        text.set_path_effects(_HALO)
        text.set_in_layout(False)
        if ax.name == "3d":
            text.draw(ax.figure.canvas.get_renderer())
        box = text.get_window_extent().padded(1)
        if box.count_overlaps(boxes):
            text.remove()
        else:
            boxes.append(box)
            ax.plot(*shown[row, :, None], "ko", markersize=2.5, zorder=5)
        if len(boxes) >= _MAX_NAMES:
            break
