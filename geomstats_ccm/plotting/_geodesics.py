"""Data and principal geodesics in a space of dimension 2."""

from typing import Any

import numpy as np

from .._estimator.model import Model
from .._estimator.options import check_choice
from .._geometry.closed_forms import Points
from .._geometry.curvature import TINY
from .._geometry.matrices import Array, dense
from .._spaces.chart import Chart, with_first_column
from .._spaces.hyperbolic import HalfSpaceChart, NormalChart
from ._common import STYLES, draw_disk, draw_sphere, named, new_axes, unwrapped


def plot_geodesics(
    estimators: Any,
    X: Any,
    ax: Any = None,
    *,
    n_components: int = 1,
    arcs: bool = True,
    view: str | None = None,
) -> Any:
    """Draw data of dimension 2 with their mean, principal geodesics and projections.

    The coordinates are those of geomstats' own plots of the sphere, disk and half-plane.

    Parameters
    ----------
    estimators : fitted estimator, or a list or dict of them
        Several are overlaid; a dict's keys go in the legend.
    X : array-like
        The points to show.
    ax : matplotlib axes, optional
        Three-dimensional for a sphere, whose far side is drawn faintly.
    n_components : 1 or 2
        How many geodesics to draw for each estimator.
    arcs : bool
        Join each point to its projection on the first estimator's first geodesic.
    view : {"disk", "half-plane"}, optional
        For hyperbolic data. By default half-space and normal data are in the half-plane.
    """
    pairs = named(estimators)
    fits = [(name, unwrapped(each)[0]) for name, each in pairs]
    first, points = unwrapped(pairs[0][1], X)
    model = first._fitted()
    chart = model.chart
    if chart.dim != 2:
        raise ValueError(f"{chart.name} has dimension {chart.dim}, not 2: use plot_embedding.")
    view = _view_of(chart, view)
    centred = first._centred(points)
    centred = centred._replace(u=dense(centred.u))
    points = chart.place(centred.c, centred.u, model.base)
    ax = new_axes(ax, three_d=view == "sphere")
    canvas = _Canvas(ax, view, _seen(chart, view, model.base[None])[0])

    if arcs:
        canvas.lines(_arcs(model, view, centred), color="0.6", linewidth=0.5, zorder=1)
    shown = _seen(chart, view, points)
    canvas.dots(shown, color="0.2", s=12, zorder=2)
    reach = np.pi if view == "sphere" else 12.0
    if chart.curvature.sign == 0:
        reach = 2 * np.sqrt(centred.squares.max())
    for index, (name, pga) in enumerate(fits):
        other = pga._fitted()
        if (other.chart.curvature, other.chart.dim) != (chart.curvature, 2):
            raise ValueError(f"{name} was fitted on {other.chart.name}, not on {chart.name}.")
        style = {"color": f"C{index}", "linestyle": STYLES[index % 4], "zorder": 3}
        for k, axis in enumerate(other.axes[: pga._n_axes(n_components, least=1)]):
            c, u = chart.curvature.exp(np.linspace(-reach, reach, 601)[:, None] * axis)
            path = _seen(other.chart, view, other.chart.place(c, u, other.base))
            canvas.lines(path[None], label=None if k else name, linewidth=1 if k else 2, **style)
    canvas.dots(
        canvas.mean[None], color="gold", edgecolor="k", marker="*", s=170, zorder=4, label="mean"
    )
    if view in ("half-plane", "plane"):
        low, high = shown.min(axis=0), shown.max(axis=0)
        margin = 0.1 * (high - low) + 1e-3 * (high - low).max() + 1e-12 * np.abs(high).max() + TINY
        bottom = 0 if view == "half-plane" else low[1] - margin[1]
        ax.set(xlim=(low[0] - margin[0], high[0] + margin[0]), ylim=(bottom, high[1] + margin[1]))
        if isinstance(chart, NormalChart):
            ax.set(xlabel="mean", ylabel="standard deviation")
        ax.legend(fontsize="small")
    else:
        ax.legend(
            loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, fontsize="small", frameon=False
        )
    return ax


def _view_of(chart: Chart, view: str | None) -> str:
    if chart.curvature.sign >= 0:
        own = "sphere" if chart.curvature.sign else "plane"
        check_choice("view", view or own, (own,))
        return own
    view = view or ("half-plane" if isinstance(chart, HalfSpaceChart) else "disk")
    check_choice("view", view, ("disk", "half-plane"))
    return view


def _seen(chart: Chart, view: str, points: Array) -> Array:
    """Points of the space in the coordinates of the view."""
    if view == "plane" or (view == "half-plane" and isinstance(chart, HalfSpaceChart)):
        return points
    c, u = chart.centre(points, chart.origin())
    if view == "half-plane":
        return HalfSpaceChart(2).place(c, u, np.array([0.0, 1.0]))
    return with_first_column(c, u) if view == "sphere" else u / (1 + c)[:, None]


def _arcs(model: Model, view: str, points: Points) -> Array:
    """The geodesic from each point to its projection, with shape (n, steps, coordinates)."""
    curvature, axis = model.chart.curvature, model.axes[:1]
    foot_c, along = model.method.closest(points, axis)
    lengths = model.method.distances(points, axis)[-1][:, None] + 1e-100
    shares = curvature.sin(np.linspace(0, 1, 25) * lengths) / curvature.sin(lengths)
    starts, feet = with_first_column(points.c, points.u), with_first_column(foot_c, along @ axis)
    paths = (shares[:, ::-1, None] * starts[:, None] + shares[:, :, None] * feet[:, None]).reshape(
        -1, 3
    )
    placed = model.chart.place(paths[:, 0], paths[:, 1:], model.base)
    return _seen(model.chart, view, placed).reshape(len(lengths), 25, -1)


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

    def _layers(self, points: Array, style: dict[str, Any]) -> list[tuple[Array, dict[str, Any]]]:
        if self.facing is None:
            return [(points, style)]
        near = (points @ self.facing >= 0)[:, None]
        faint = style | {"alpha": 0.2, "label": None}
        return [(np.where(near, points, np.nan), style), (np.where(near, np.nan, points), faint)]

    def lines(self, paths: Array, **style: Any) -> None:
        apart = np.pad(paths, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        for points, layer in self._layers(apart.reshape(-1, paths.shape[2]), style):
            self.ax.plot(*points.T, **layer)

    def dots(self, points: Array, **style: Any) -> None:
        flat = {} if self.facing is None else {"depthshade": False}
        for some, layer in self._layers(points, style):
            self.ax.scatter(*some[~np.isnan(some[:, 0])].T, linewidths=0.5, **layer, **flat)
