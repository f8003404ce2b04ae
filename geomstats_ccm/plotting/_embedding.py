"""Data of any dimension on their first two axes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from .._estimator.base import Reducer
from .._estimator.options import check_choice, check_count
from .._estimator.tangent_pca import BasePGA
from .._estimator.unwrapping import unwrapped
from .._geometry.curvature import FLAT, TINY, Curvature, haversine_distances, polar_form
from .._geometry.matrices import Array, with_first_column
from .._pga.method import Map
from .._spaces.contract import curvature_of
from .._spaces.flat import is_square
from ._common import (
    GREY,
    broken_path,
    checked_edges,
    draw_disk,
    draw_points,
    draw_sphere,
    geodesic_paths,
    layers_of,
    legend,
    new_axes,
)
from ._names import HALO, name_arrows, names_by_row, write_names

_N_STEPS = 48  # along an edge
Placement = Callable[[Array, Array], Array]  # from a map's ``c`` and ``u`` to places in the plot


def plot_embedding(
    estimator: Any,
    X: Any,
    ax: Any = None,
    *,
    labels: Any = None,
    names: Any = None,
    radius: str = "auto",
    kind: str = "auto",
    edges: Any = None,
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
    edges : array-like of shape (n_edges, 2), optional
        Pairs of rows, such as a hierarchy's children and parents, to join by the map's geodesics.
    **style
        For matplotlib's ``scatter``, such as ``s`` or ``cmap``.
    """
    found = unwrapped(estimator, X)
    fitted, own_kind = found.estimator, found.kind
    check_choice("radius", radius, ("auto", "poincare", "distance"))
    model = found.model
    if kind == "auto":
        far = isinstance(fitted, BasePGA) and curvature_of(model.space).sign < 0
        kind = own_kind or ("radial" if far else "closest")
    if fitted.n_components_ < 2:
        raise ValueError("This view needs two axes: fit with n_components of at least 2.")
    points = found.points()
    view = model.method.mapped(points, model.subspace.first(2), model.checked_kind(kind))
    layers, scale = layers_of(labels, len(view.c), style, "C0"), model.space.scale
    names = None if names is None else names_by_row(names, len(view.c))
    paths = None if edges is None else _geodesics(view, checked_edges(edges, len(view.c), "rows"))

    caption = model.method.projections if kind == "closest" else f"{kind} map"
    on_globe = ax is not None and ax.name == "3d" and view.curvature.sign > 0
    ax, (first, second) = new_axes(ax, three_d=on_globe), _axis_names(fitted)
    if on_globe:
        place: Placement = with_first_column
        draw_sphere(ax, np.array([1.0, 0, 0]))
        words = f"{caption}: {first} across, {second} up"
        ax.text2D(0.5, 0, words, transform=ax.transAxes, ha="center", va="top", fontsize="small")
    elif kind == "tangent":
        place = partial(_at_true_radii, FLAT, scale)
        ax.set(xlabel=f"{first}\n{caption}", ylabel=second)
        ax.set_aspect(1, adjustable="datalim")
    else:
        in_disk = _draw_rings(ax, view, scale * view.radius, radius)
        place = (
            _in_disk if in_disk else partial(_at_true_radii, view.curvature, scale * view.radius)
        )
        where = "in the Poincaré disk" if in_disk else "at true radii"
        ax.set(xlabel=f"{first}\n{caption} {where}", ylabel=second)
    if paths is not None:
        lines = place(paths.c, paths.u).reshape(-1, _N_STEPS, 3 if on_globe else 2)
        ax.plot(*broken_path(lines).T, color="0.55", linewidth=0.5, zorder=0.5)
    shown = place(view.c, view.u)
    legend(ax, draw_points(ax, shown, layers), beside=not on_globe and kind != "tangent")
    if names:
        write_names(ax, shown, names)
    return ax


def plot_biplot(
    estimator: Any, X: Any, ax: Any = None, *, n_largest: int = 8, labels: Any = None, **style: Any
) -> Any:
    """Draw the tangent map on two axes, with arrows for the columns that load most on them.

    The arrows are the rows of ``get_loadings``, all enlarged by one factor; of a symmetric matrix,
    those of its upper triangle. ``labels`` and ``style`` are as in ``plot_embedding``.
    """
    found = unwrapped(estimator)
    fitted = found.estimator
    if not isinstance(fitted, BasePGA):
        raise TypeError(f"{type(fitted).__name__} has no loadings. Use ConstantCurvaturePGA.")
    check_count("n_largest", n_largest, 1)
    style.setdefault("alpha", 0.5)
    ax = plot_embedding(estimator, X, ax, labels=labels, kind="tangent", **style)
    loadings = found.model.loadings().iloc[:, :2]
    loadings = loadings[~_mirrored_entries(loadings.to_numpy(), found.model.space.shape)]
    lengths = np.hypot(*loadings.to_numpy().T)
    largest = loadings.iloc[np.argsort(-lengths, kind="stable")[:n_largest]]
    tips = largest.to_numpy() * np.abs(ax.dataLim.get_points()).max() / lengths.max()
    arrow = {"arrowstyle": "->", "color": "0.15", "shrinkA": 0, "shrinkB": 0}
    for tip in tips:
        ax.annotate("", tip, (0, 0), arrowprops=arrow)
    ax.update_datalim(1.1 * tips)
    ax.autoscale_view()
    name_arrows(ax, tips, largest.index)
    return ax


def _mirrored_entries(loadings: Array, shape: tuple[int, ...]) -> Array:
    """Which entries only repeat another: those below the diagonals of symmetric matrices."""
    if is_square(shape[-2:]):
        matrices = loadings.T.reshape(-1, *shape[-2:])
        if np.allclose(matrices, matrices.mT, rtol=1e-6, atol=1e-12):
            return np.broadcast_to(np.tri(shape[-1], k=-1, dtype=bool), shape).ravel()
    return np.zeros(len(loadings), bool)


def _axis_names(fitted: Reducer) -> list[str]:
    ratios = getattr(fitted, "explained_variance_ratio_", None)
    return [
        f"axis {k + 1}" + ("" if ratios is None else f" ({float(ratios[k]):.0%})") for k in (0, 1)
    ]


def _geodesics(view: Map, edges: Array) -> Map:
    """``_N_STEPS`` points along each edge's geodesic, one edge after the other."""
    curvature = Curvature(view.curvature.sign)  # an edge stays on the map, whatever its rim joins
    first, second = edges.T
    logs = curvature.log(view.c, view.u).T
    squares, _ = haversine_distances(
        curvature, polar_form(curvature, logs[:, first]), logs[:, second], False
    )
    ends = with_first_column(view.c, view.u)
    steps = geodesic_paths(curvature, ends[first], ends[second], np.sqrt(squares) + 1e-9, _N_STEPS)
    return view._replace(c=steps[..., 0].ravel(), u=steps[..., 1:].reshape(-1, 2))


def _at_true_radii(curvature: Curvature, scale: float, c: Array, u: Array) -> Array:
    return scale * curvature.log(c, u)


def _in_disk(c: Array, u: Array) -> Array:
    return u / (1 + c)[:, None]


def _draw_rings(ax: Any, view: Map, scale: float, radius: str) -> bool:
    """Draw the backdrop, and tell whether it is the Poincaré disk."""
    shown, in_disk = _at_true_radii(view.curvature, scale, view.c, view.u), False
    reach = 1.03 * np.hypot(*shown.T).max() + TINY**0.25
    rings = np.asarray(MaxNLocator(4).tick_values(0, reach))
    rings = places = rings[(rings > 0) & (rings < reach)]
    if view.curvature.sign < 0:
        crowded = np.quantile(np.hypot(*_in_disk(view.c, view.u).T), 0.75) > 0.9
        in_disk = radius == "poincare" or (radius == "auto" and not crowded)
        if in_disk:
            reach, places = 1.0, np.tanh(rings / scale / 2)
    draw_disk(ax, reach)
    ax.plot([-reach, reach, np.nan, 0, 0], [0, 0, np.nan, -reach, reach], c=GREY, lw=0.6, zorder=0)
    last, centred = -np.inf, {"ha": "center", "va": "center", "path_effects": HALO}
    for distance, place in zip(rings, places, strict=True):
        if place - last > 0.07 * reach:
            ax.add_patch(Circle((0, 0), place, fill=False, color=GREY, linewidth=0.6, zorder=0))
            at = -place / 2**0.5
            ax.text(at, at, f"{distance:g}", color="0.3", fontsize=8, **centred)
            last = place
    return in_disk
