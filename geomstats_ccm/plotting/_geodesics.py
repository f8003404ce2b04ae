"""Data and principal geodesics in a space of dimension 2."""

from typing import Any

import numpy as np

from .._data.dask_tables import read_together
from .._estimator.model import Model
from .._estimator.options import check_choice
from .._estimator.unwrapping import unwrapped
from .._geometry.closed_forms import Points
from .._geometry.curvature import TINY
from .._geometry.matrices import Array, dense, normalized, with_first_column
from .._pga.method import CurvatureMethod
from .._spaces.contract import ConstantCurvature, centred
from .._spaces.hyperbolic import HalfSpaceModel
from ._common import SMALL, STYLES, draw_disk, draw_sphere, geodesic_paths, named, new_axes
from ._marks import Entry, Layer, draw_points, layers_of, legend

_MOST_ARCS = 150
_IN_HALF_PLANE = ("half-space", "normal")  # kinds of points with the coordinates of that view
_AXES = {"plane": ("first coordinate", "second coordinate"), "half-plane": ("position", "height")}


def plot_geodesics(
    estimators: Any,
    X: Any,
    ax: Any = None,
    *,
    n_components: int = 1,
    arcs: bool = True,
    view: str | None = None,
    labels: Any = None,
    **style: Any,
) -> Any:
    """Draw data of dimension 2 with their mean, principal geodesics and projections.

    The coordinates are those of geomstats' own plots of the sphere, disk and half-plane. Nested
    spheres appear as their circle, axes up to sign on the side of their mean, and triangles on
    Kendall's sphere, with the equilateral ones at its poles.

    Parameters
    ----------
    estimators : fitted estimator, or a list or dict of them
        Several are overlaid; a dict's keys go in the legend.
    X : array-like of shape (n_samples, *space.shape)
        The points to show.
    ax : matplotlib axes, optional
        Where to draw; by default in a new figure. They must be three-dimensional for a sphere,
        whose far side is drawn faintly.
    n_components : {1, 2}, default=1
        How many geodesics to draw for each estimator.
    arcs : bool, default=True
        Whether to join the points, or 150 of them, to their projections on the first estimator's
        first axis.
    view : {"disk", "half-plane"}, optional
        For hyperbolic data. By default half-space and normal data are in the half-plane.
    labels : array-like of shape (n_samples,), optional
        Classes, or numbers, that colour the points.
    **style
        For matplotlib's ``scatter``.

    Returns
    -------
    matplotlib axes
        The axes that were drawn in.

    Examples
    --------
    >>> from geomstats.datasets.utils import load_cities
    >>> from geomstats_ccm import PGA
    >>> X = load_cities()[0]
    >>> plot_geodesics(PGA("sphere", 1).fit(X), X).name
    '3d'
    """
    X, labels = read_together(X, labels)
    pairs = named(estimators)
    fits = [(name, unwrapped(each).model) for name, each in pairs]
    first = unwrapped(pairs[0][1], X)
    model = first.model
    space = model.space
    if not isinstance(space, ConstantCurvature):
        raise ValueError(
            f"{space.name} has no picture that shows its geodesics: use plot_embedding."
        )
    if space.rank != 2:
        raise ValueError(f"{space.name} has dimension {space.rank}, not 2: use plot_embedding.")
    view = _view_of(space, view)
    seen = centred(space, dense(first.points()), model.subspace.base)
    points = space.from_pole(seen.c, seen.u, model.subspace.base)
    layers, mean = (
        layers_of(labels, len(points), {"zorder": 2} | style, "0.2", X),
        np.asarray(first.estimator.base_point_),
    )
    ax = new_axes(ax, three_d=view == "sphere")
    canvas = _Canvas(ax, view, _seen(space, view, mean[None])[0])

    if arcs:
        rows = np.random.default_rng(0).permutation(len(points))[:_MOST_ARCS]
        some = Points(*(each[np.sort(rows)] for each in seen))
        canvas.lines(_arcs(model, view, some), color="0.6", linewidth=0.5, zorder=1, label="_arcs")
    shown = _seen(space, view, points)
    classes, entries = canvas.dots(shown, layers), []
    reach = np.pi if view == "sphere" else 12.0
    if space.curvature.sign == 0:
        reach = 2 * np.sqrt(seen.squares.max())
    for index, (name, other) in enumerate(fits):
        own = other.space
        if (
            not isinstance(own, ConstantCurvature)
            or own.curvature != space.curvature
            or own.rank != 2
        ):
            raise ValueError(f"{name} was fitted on {own.name}, not on {space.name}.")
        color = f"C{index}" if labels is None else str(0.3 * (index % 3))
        line = {"color": color, "linestyle": STYLES[index % 4], "zorder": 3}
        for k in range(other.n_axes(n_components, least=1)):
            geodesic = other.method.along_axis(np.linspace(-reach, reach, 601), k, other.subspace)
            path = _seen(own, view, geodesic)
            drawn = canvas.lines(
                path[None], label=None if k else name, linewidth=1 if k else 2, **line
            )
            entries += [] if k else [(drawn, name)]
    star = {
        "color": "gold",
        "edgecolor": "k",
        "marker": "*",
        "s": 170,
        "linewidth": 0.5,
        "alpha": 1,
    }
    entries += canvas.dots(
        canvas.mean[None], [Layer(np.zeros(1, int), star | {"zorder": 4, "label": "mean"})]
    )
    if view in ("half-plane", "plane"):
        low, high = shown.min(axis=0), shown.max(axis=0)
        margin = 0.1 * (high - low) + 1e-3 * (high - low).max() + 1e-12 * np.abs(high).max() + TINY
        bottom = 0 if view == "half-plane" else low[1] - margin[1]
        ax.set(xlim=(low[0] - margin[0], high[0] + margin[0]), ylim=(bottom, high[1] + margin[1]))
        names = ("mean", "standard deviation") if space.point_kind == "normal" else _AXES[view]
        ax.set(xlabel=names[0], ylabel=names[1])
    elif view == "disk":
        ax.set_xlabel("Poincaré disk", fontsize=SMALL)
    else:
        ax.text2D(0.5, 0, "lines every 30°", transform=ax.transAxes, ha="center", fontsize=SMALL)
    legend(ax, entries + classes)
    return ax


def _view_of(space: ConstantCurvature, view: str | None) -> str:
    if space.curvature.sign >= 0:
        own = "sphere" if space.curvature.sign else "plane"
        check_choice("view", view or own, (own,))
        return own
    view = view or ("half-plane" if space.point_kind in _IN_HALF_PLANE else "disk")
    check_choice("view", view, ("disk", "half-plane"))
    return view


def _seen(space: ConstantCurvature, view: str, points: Array) -> Array:
    """Points of the space in the coordinates of the view."""
    if view == "plane" and len(space.shape) > 1:
        return space.to_pole(points, space.origin())[1]
    if view == "plane" or (view == "half-plane" and space.point_kind in _IN_HALF_PLANE):
        return points
    if space.rank < space.dim:
        return _on_kendalls_sphere(space, points)
    if space.point_kind == "axis":  # its own frame would cut curves at the equator
        return points
    c, u = space.to_pole(points, space.origin())
    if view == "half-plane":
        return HalfSpaceModel(2).from_pole(c, u, np.array([0.0, 1.0]))
    return with_first_column(c, u) if view == "sphere" else u / (1 + c)[:, None]


def _on_kendalls_sphere(space: Any, triangles: Array) -> Array:
    """The Hopf map, which doubles distances. The collinear triangles are the equator.

    In space a triangle can be turned into its mirror image, so those fill one hemisphere.
    """
    sides = normalized(space.to_vectors(triangles)).reshape(len(triangles), 2, -1)
    gram = sides @ sides.mT
    area = np.linalg.det(sides) if space.shape[1] == 2 else np.sqrt(np.abs(np.linalg.det(gram)))
    return np.column_stack([gram[:, 0, 0] - gram[:, 1, 1], 2 * gram[:, 0, 1], 2 * area])


def _arcs(model: Model, view: str, points: Points) -> Array:
    """The geodesic from each point to its projection, with shape (n, steps, coordinates)."""
    method, space = model.method, model.method.space
    assert isinstance(method, CurvatureMethod)
    curvature, axis = space.curvature, model.subspace.axes[:1]
    foot = method.lifted(*method.closest(points, axis), axis)
    lengths = method.distances(points, axis)[-1] + 1e-100
    starts, feet = with_first_column(points.c, points.u), with_first_column(*foot)
    paths = geodesic_paths(curvature, starts, feet, lengths, 25).reshape(-1, starts.shape[1])
    placed = space.from_pole(paths[:, 0], paths[:, 1:], model.subspace.base)
    return _seen(space, view, placed).reshape(len(lengths), 25, -1)


class _Canvas:
    """Axes with the view's backdrop. On a sphere, what lies behind is drawn faintly."""

    def __init__(self, ax: Any, view: str, mean: Array) -> None:
        self.ax, self.mean, self.facing = ax, mean, None
        if view == "sphere":
            # Slightly off the mean: geodesics through the point below the camera look straight.
            aside = mean + 0.35 * np.linalg.svd(mean[None])[2][1:].sum(axis=0)
            self.facing = aside / np.linalg.norm(aside)
            draw_sphere(ax, self.facing)
        elif view == "disk":
            draw_disk(ax)

    def _sides(self, points: Array) -> list[tuple[Array, dict[str, Any]]]:
        """The points that are near, then those behind with their style; the others are NaN."""
        if self.facing is None:
            return [(points, {})]
        near, faint = (points @ self.facing >= 0)[:, None], {"alpha": 0.2, "label": None}
        return [(np.where(near, points, np.nan), {}), (np.where(near, np.nan, points), faint)]

    def lines(self, paths: Array, **style: Any) -> Any:
        apart = np.pad(paths, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        sides = self._sides(apart.reshape(-1, paths.shape[2]))
        return [self.ax.plot(*points.T, **style | own)[0] for points, own in sides][0]

    def dots(self, points: Array, layers: list[Layer]) -> list[Entry]:
        entries = []
        for some, own in self._sides(points):
            entries += draw_points(
                self.ax, some, [each._replace(style=each.style | own) for each in layers], not own
            )
        return entries
