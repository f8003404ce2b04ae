"""Data of any dimension on their first two axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.proj3d import proj_transform

from .._estimator.base import Reducer
from .._estimator.options import check_choice, check_count
from .._estimator.tangent_pca import BasePGA
from .._estimator.unwrapping import unwrapped
from .._geometry.curvature import TINY
from .._geometry.matrices import Array, with_first_column
from .._pga.method import Map
from .._spaces.contract import curvature_of
from ._common import (
    GREY,
    PLAIN,
    draw_disk,
    draw_points,
    draw_sphere,
    layers_of,
    legend,
    new_axes,
    one_each,
    shortened,
)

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
    kind: str = "auto",
    **style: Any,
) -> Any:
    """Draw a map of the points on the first two axes, with the base point in the middle.

    Hyperbolic data appear in the Poincaré disk. Spherical data appear on a map of the sphere that
    keeps distances from the base point, or on the globe if ``ax`` is three-dimensional. Rings mark
    distances from the base point, in the metric's units. The tangent map is a plain scatter plot.

    Parameters
    ----------
    estimator : fitted estimator with at least two axes
    X : array-like
    ax : matplotlib axes, optional
    labels : array-like of shape (n_samples,), optional
        Classes, or numbers, that colour the points. Missing ones are grey.
    names : sequence of str or None, or a dict from row to str, optional
        Names of points. Earlier ones come first; those that would overlap are left out.
    radius : {"auto", "poincare", "distance"}
        In the disk, "distance" spreads out points near the rim by drawing each at its true distance
        from the centre. "auto" does so if a quarter of the points have a norm above 0.9.
    kind : {"auto", "closest", "radial", "tangent"}
        As in ``embed``. "auto" is "radial" for PGA in hyperbolic space, where the closest points
        collapse towards the middle, a ``GeodesicEmbedding``'s own kind, and otherwise "closest".
    **style
        For matplotlib's ``scatter``, such as ``s`` or ``cmap``.
    """
    fitted, X, own_kind, _ = unwrapped(estimator, X)
    check_choice("radius", radius, ("auto", "poincare", "distance"))
    model = fitted._fitted()
    if kind == "auto":
        far = isinstance(fitted, BasePGA) and curvature_of(model.space).sign < 0
        kind = own_kind or ("radial" if far else "closest")
    if fitted.n_components_ < 2:
        raise ValueError("This view needs two axes: fit with n_components of at least 2.")
    points = fitted._loaded(model, X)
    view = model.method.mapped(points, model.subspace.first(2), fitted._check_kind(kind))
    layers, scale = layers_of(labels, len(view.c), style, "C0"), model.space.scale
    if names is not None and not isinstance(names, Mapping):
        names = dict(enumerate(one_each(list(names), len(view.c), "names")))

    caption = model.method.projections if kind == "closest" else f"{kind} map"
    on_globe = ax is not None and ax.name == "3d" and view.curvature.sign > 0
    ax, (first, second) = new_axes(ax, three_d=on_globe), _axis_names(fitted)
    if on_globe:
        shown = with_first_column(view.c, view.u)
        draw_sphere(ax, np.array([1.0, 0, 0]))
        words = f"{caption}: {first} across, {second} up"
        ax.text2D(0.5, 0, words, transform=ax.transAxes, ha="center", va="top", fontsize="small")
    elif kind == "tangent":
        shown = scale * view.u
        ax.set(xlabel=f"{first}\n{caption}", ylabel=second)
        ax.set_aspect(1, adjustable="datalim")
    else:
        shown, in_disk = _in_rings(ax, view, scale * view.radius, radius)
        where = "in the Poincaré disk" if in_disk else "at true radii"
        ax.set(xlabel=f"{first}\n{caption} {where}", ylabel=second)
    legend(ax, draw_points(ax, shown, layers), beside=not on_globe and kind != "tangent")
    if names:
        _write_names(ax, shown, names)
    return ax


def plot_biplot(
    estimator: Any, X: Any, ax: Any = None, *, n_largest: int = 8, labels: Any = None, **style: Any
) -> Any:
    """Draw the tangent map on two axes, with arrows for the columns that load most on them.

    The arrows are the rows of ``get_loadings``, all enlarged by one factor. ``labels`` and
    ``style`` are as in ``plot_embedding``.
    """
    found = unwrapped(estimator)
    fitted = found.estimator
    if not isinstance(fitted, BasePGA):
        raise TypeError(f"{type(fitted).__name__} has no loadings. Use ConstantCurvaturePGA.")
    check_count("n_largest", n_largest, 1)
    style.setdefault("alpha", 0.5)
    ax = plot_embedding(estimator, X, ax, labels=labels, kind="tangent", **style)
    loadings = fitted._loadings(found.columns()).iloc[:, :2]
    lengths = np.hypot(*loadings.to_numpy().T)
    largest = loadings.iloc[np.argsort(-lengths, kind="stable")[:n_largest]]
    tips = largest.to_numpy() * np.abs(ax.dataLim.get_points()).max() / lengths.max()
    arrow = {"arrowstyle": "->", "color": "0.15", "shrinkA": 0, "shrinkB": 0}
    for tip in tips:
        ax.annotate("", tip, (0, 0), arrowprops=arrow)
    ax.update_datalim(1.1 * tips)
    ax.autoscale_view()
    _name_arrows(ax, tips, largest.index)
    return ax


def _axis_names(fitted: Reducer) -> list[str]:
    ratios = getattr(fitted, "explained_variance_ratio_", None)
    return [
        f"axis {k + 1}" + ("" if ratios is None else f" ({float(ratios[k]):.0%})") for k in (0, 1)
    ]


def _in_rings(ax: Any, view: Map, scale: float, radius: str) -> tuple[Array, bool]:
    """Draw the backdrop. The points' places on it, and whether it is the Poincaré disk."""
    shown, in_disk = scale * view.curvature.log(view.c, view.u), False
    reach = 1.03 * np.hypot(*shown.T).max() + TINY**0.25
    rings = np.asarray(MaxNLocator(4).tick_values(0, reach))
    rings = places = rings[(rings > 0) & (rings < reach)]
    if view.curvature.sign < 0:
        ball = view.u / (1 + view.c)[:, None]
        crowded = np.quantile(np.hypot(*ball.T), 0.75) > 0.9
        in_disk = radius == "poincare" or (radius == "auto" and not crowded)
        if in_disk:
            shown, reach, places = ball, 1.0, np.tanh(rings / scale / 2)
    draw_disk(ax, reach)
    ax.plot([-reach, reach, np.nan, 0, 0], [0, 0, np.nan, -reach, reach], c=GREY, lw=0.6, zorder=0)
    last, centred = -np.inf, {"ha": "center", "va": "center", "path_effects": _HALO}
    for distance, place in zip(rings, places, strict=True):
        if place - last > 0.07 * reach:
            ax.add_patch(Circle((0, 0), place, fill=False, color=GREY, linewidth=0.6, zorder=0))
            at = -place / 2**0.5
            ax.text(at, at, f"{distance:g}", color="0.3", fontsize=8, **centred)
            last = place
    return shown, in_disk


def _words(at: Array) -> dict[str, Any]:
    side = "right" if at[-2] > 0 else "left"  # towards the middle, to stay on the page
    place = {"ha": side, "va": "center", "zorder": 5, "in_layout": False}
    return {"fontsize": 8, "path_effects": _HALO} | place | PLAIN


def _write_names(ax: Any, shown: Array, names: Mapping[int, Any]) -> None:
    """A name that would overlap an earlier one is left out."""
    ax.figure.figure.draw_without_rendering()  # settles the layout that the overlaps depend on
    boxes = [text.get_window_extent() for text in ax.texts]
    for row, name in names.items():
        if name is None or (np.ndim(name) == 0 and pandas.isna(name)) or name == "":
            continue
        words, style = f" {name} ", _words(shown[row])
        # Text in three dimensions has no place on the page until it is drawn, so try a flat one.
        x, y = proj_transform(*shown[row], ax.get_proj())[:2] if ax.name == "3d" else shown[row]
        trial = Axes.text(ax, x, y, words, **style)
        box = trial.get_window_extent().padded(1)
        trial.remove()
        if not box.count_overlaps(boxes):
            boxes.append(box)
            ax.text(*shown[row], words, **style)
            ax.plot(*shown[row, :, None], "ko", markersize=2.5, zorder=5)
        if len(boxes) >= _MAX_NAMES:
            break


def _name_arrows(ax: Any, tips: Array, names: Any) -> None:
    """Each name moves up or down from its tip until it is clear of the earlier ones."""
    ax.figure.figure.draw_without_rendering()
    boxes: list[Any] = []
    to_pixels, to_data = ax.transData.transform, ax.transData.inverted().transform
    for tip, name in zip(tips, names, strict=True):
        text, line = (
            ax.text(*tip, shortened(name), **_words(tip)),
            np.copysign(ax.figure.dpi / 9, tip[1]),
        )
        for step in range(2, 6 * len(tips)):
            text.set_position(to_data(to_pixels(tip) + [0, (-1) ** step * (step // 2) * line]))
            box = text.get_window_extent().padded(1)
            if not box.count_overlaps(boxes):
                break
        boxes.append(box)
        ax.plot(
            *np.transpose([tip, text.get_position()]), c="0.5", lw=0.5, scalex=False, scaley=False
        )
