"""Landmarks and curves, with their displacements from the mean and the grid that those bend."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.patches import Rectangle
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from .._geometry.matrices import Array
from ._common import RASTERIZED_FROM, SMALL, broken_path, checked_edges, new_axes, room_of
from ._scene import WIDTH, Drawn, Scene, refuse_options, round_length, side_by_side

_HALF_CELL = 0.46  # the most that a shape may reach from the middle of its cell
_N_CELLS = 12  # of a spline's grid, along the longer side of the shape
_MOST_KNOTS = 400  # of a spline, whose matrix has that side
_SAME_PLACE = 0.01  # of the shape's extent: landmarks nearer than this share one knot
_LEAST_OUTLINE = 20  # landmarks
_VIEWS = {"face": (0, 1), "side": (0, 2), "end": (2, 1)}  # the mean's principal axes in each


def draw_landmarks(ax: Any, scene: Scene) -> Drawn:
    """Shapes in space get a row for each of three views, unless the axes are three-dimensional."""
    shapes, mean, marked = scene.points, scene.mean, np.asarray(scene.marked, int)
    if scene.space.point_kind == "curve":  # its first point, the origin, is left out
        shapes, mean = np.pad(shapes, ((0, 0), (1, 0), (0, 0))), np.pad(mean, ((1, 0), (0, 0)))
        marked = marked + 1
    edges = _edges_of(scene, mean)
    if mean.shape[1] != 2:
        refuse_options(scene.space, grid=scene.grid)
    shapes, mean = shapes - mean.mean(axis=0), mean - mean.mean(axis=0)
    if mean.shape[1] > 2:
        turn = _principal_axes(mean)
        shapes, mean = shapes @ turn.T, mean @ turn.T
    grids = _grids_of(scene, mean, shapes)
    everything = np.vstack([mean, *shapes, grids.reshape(-1, mean.shape[1])])
    middle, extent = (
        (everything.max(axis=0) + everything.min(axis=0)) / 2,
        np.ptp(everything, axis=0) / 2,
    )
    shapes, mean, grids = shapes - middle, mean - middle, grids - middle
    scale = _HALF_CELL / extent.max()
    if ax is not None and ax.name == "3d":
        _draw_in_space(ax, scene, scale * shapes, scale * mean, edges, marked)
        return Drawn(ax, "rings")

    views = _VIEWS if mean.shape[1] > 2 else {"": (0, 1)}
    heights = np.array([2 * scale * extent[up] + 0.08 for _, up in views.values()])
    levels, n_steps = heights / 2 - heights.cumsum(), len(shapes)
    cell = min(WIDTH / n_steps, 2.4)
    ax = new_axes(ax, size=(cell * n_steps, cell * (heights.sum() + 0.2) + 0.9))
    for place, lines in enumerate(grids):
        path = broken_path(scale * lines + [place, levels[0]])
        ax.plot(*path.T, color="0.7", linewidth=0.5, zorder=1, label="_grid")
    for level, height, view in zip(levels, heights, views.values(), strict=True):
        for place, (shape, style) in enumerate(zip(shapes, scene.styles, strict=True)):
            if not len(grids):  # else nothing would tell where one shape's points end
                corner = place - 0.49, level - height / 2 + 0.01
                ax.add_patch(Rectangle(corner, 0.98, height - 0.02, fc="0.96", ec="none", zorder=0))
            start, end = (scale * each[:, view] + [place, level] for each in (mean, shape))
            _draw_shape(ax, start, end, edges, marked, style, room_of(ax)[0] / len(shapes))
    side_by_side(ax, scene.titles, -heights.sum() - 0.16, 0)
    if len(views) > 1:
        ax.set_yticks(levels, list(views), fontsize=SMALL, rotation=90, va="center")
    _draw_scale_bar(ax, scale, -heights.sum() - 0.08, scene.space.point_kind == "shape")
    return Drawn(ax, "rings", scene.titles)


def _edges_of(scene: Scene, mean: Array) -> Array:
    """The user's edges, or those along an outline, or none."""
    if scene.edges is not None:
        return checked_edges(scene.edges, len(mean), "landmarks")
    chain = np.arange(len(mean) - 1)[:, None] + [0, 1]
    if scene.space.point_kind == "curve" or scene.description.get("metric") == "L2CurvesMetric":
        return chain
    if len(mean) < _LEAST_OUTLINE:
        return chain[:0]
    # On an outline the steps are even, and each landmark is nearest to the next or the last.
    steps = np.linalg.norm(mean - np.roll(mean, -1, axis=0), axis=1)
    is_short = steps <= 2.5 * np.median(steps)
    gaps = np.abs(KDTree(mean).query(mean, 2)[1][:, 1] - np.arange(len(mean)))
    if not is_short[:-1].all() or np.mean(np.isin(gaps, (1, len(mean) - 1))) < 0.9:
        return chain[:0]
    return np.vstack([chain, [len(mean) - 1, 0]]) if is_short[-1] else chain


def _principal_axes(mean: Array) -> Array:
    """The mean's three longest axes, as rows that do not mirror it."""
    turn = np.linalg.eigh(mean.T @ mean)[1].T[::-1][:3]
    turn *= np.where(turn @ mean[0] > 0, -1, 1)[:, None]
    if mean.shape[1] == 3:
        turn[2] *= np.linalg.det(turn)
    return turn


def _draw_shape(
    ax: Any,
    start: Array,
    end: Array,
    edges: Array,
    marked: Array,
    style: dict[str, Any],
    cell: float,
) -> None:
    """One shape, in a cell of so many points, with lines from the mean's landmarks."""
    size, many = float(np.clip(0.22 * cell / len(end) ** 0.5, 0.6, 6)), len(end) > RASTERIZED_FROM
    tails = np.stack([start, end], axis=1)
    thin: dict[str, Any] = {
        "linewidth": min(size / 5, 0.8),
        "rasterized": many,
        "zorder": 2,
        "label": "_moves",
    }
    if ax.name == "3d":
        ax.plot(*broken_path(tails).T, color="0.35", **thin)
    else:
        ax.add_collection(LineCollection([broken_path(tails)], colors="0.35", **thin))
    own = {"marker": ".", "markersize": size, "linewidth": 1, "rasterized": many, "zorder": 3}
    path = (
        broken_path(np.vstack([end[edges], np.repeat(end[:, None], 2, axis=1)]))
        if len(edges)
        else end
    )
    ax.plot(*path.T, **own | style | {"linestyle": "-" if len(edges) else "none"})
    if len(marked):
        ring = {"facecolor": "none", "edgecolor": "k", "linewidth": 0.6, "zorder": 4}
        ax.scatter(*end[marked].T, s=(size + 1.5) ** 2, label="_marked", **ring)


def _draw_in_space(
    ax: Any, scene: Scene, shapes: Array, mean: Array, edges: Array, marked: Array
) -> None:
    """One view, which the user can turn: upright, with the broad side to the camera."""
    if mean.shape[1] < 3:
        new_axes(ax)  # which refuses three-dimensional axes
    for place, (shape, style) in enumerate(zip(shapes, scene.styles, strict=True)):
        start, end = (each[:, [1, 2, 0]] + [place, 0, 0] for each in (mean, shape))
        _draw_shape(ax, start, end, edges, marked, style, room_of(ax)[0] / len(shapes))
    row_in_space(ax, scene.titles)


def row_in_space(ax: Any, titles: list[str]) -> None:
    """Make three-dimensional axes a row of cubes of side 1, with a title under each."""
    ax.set(xlim=(-0.5, len(titles) - 0.5), ylim=(-0.5, 0.5), zlim=(-0.5, 0.5), proj_type="ortho")
    # The box of three-dimensional axes is always square; the row may fill their whole room.
    width, height = room_of(ax)
    zoom = min(1.2 * width / min(width, height), 1.2 * len(titles))
    ax.set_box_aspect((len(titles), 1, 1), zoom=zoom)
    ax.view_init(15, -90)
    ax.set_axis_off()
    for place, title in enumerate(titles):
        ax.text(place, 0, -0.52, title, ha="center", va="top", fontsize=SMALL, parse_math=False)
    # A tight crop must count the row, but a layout engine would shrink the box to fit it.
    has_engine = ax.figure.figure.get_layout_engine() is not None
    for artist in (*ax.lines, *ax.collections, *ax.texts):
        artist.set(clip_on=False, in_layout=not has_engine)


def _draw_scale_bar(ax: Any, scale: float, level: float, is_of_unit_size: bool) -> None:
    length = round_length(0.4 / scale)
    bar = [(-_HALF_CELL, level), (scale * length - _HALF_CELL, level)]
    ax.add_collection(LineCollection([bar], colors="k", linewidths=1.5))
    unit = " of the centroid size" if is_of_unit_size else ""
    ax.text(bar[1][0], level, f"  {length:g}{unit}", va="center", fontsize=SMALL - 1)


def _grids_of(scene: Scene, mean: Array, shapes: Array) -> Array:
    """The lines ``(n_steps, n_lines, n_points, 2)`` of each shape's grid, if there is to be one."""
    if scene.grid is False or mean.shape[1] != 2:
        return np.empty((0, 0, 0, mean.shape[1]))
    values = np.linalg.svdvals(mean)
    knots, targets = _knots(mean, shapes)
    if len(knots) >= 3 and values[1] > _SAME_PLACE * values[0]:
        return _deformed_grids(mean, RBFInterpolator(knots, targets, kernel="thin_plate_spline"))
    if scene.grid:
        raise ValueError("grid needs landmarks that are not all on one line in the mean.")
    return np.empty((0, 0, 0, 2))


def _knots(mean: Array, shapes: Array) -> tuple[Array, Array]:
    """The knots of a spline ``(m, 2)``, and where the shapes take them ``(m, n_steps, 2)``.

    Landmarks that are close in the mean are averaged, since a spline through both would have to
    be very steep. The radius grows until few enough are left.
    """
    tree, radius = KDTree(mean), _SAME_PLACE * np.ptp(mean, axis=0).max()
    while True:
        owners = np.full(len(mean), -1)
        for landmark in range(len(mean)):
            if owners[landmark] < 0:
                near = np.array(tree.query_ball_point(mean[landmark], radius))
                owners[near[owners[near] < 0]] = landmark
        if len(firsts := np.unique(owners)) <= _MOST_KNOTS:
            break
        radius *= 1.5
    moves = np.stack([(shapes - mean)[:, owners == each].mean(axis=1) for each in firsts])
    return mean[firsts], mean[firsts, None] + moves


def _deformed_grids(mean: Array, splines: RBFInterpolator) -> Array:
    low, high = mean.min(axis=0), mean.max(axis=0)
    cell = (high - low).max() / _N_CELLS
    counts = np.ceil((high - low) / cell + 1).astype(int)
    xs, ys = (
        middle + cell * (np.arange(n + 1) - n / 2)
        for middle, n in zip((low + high) / 2, counts, strict=True)
    )
    along_x, along_y = (np.linspace(each[0], each[-1], 60) for each in (xs, ys))
    upright = np.stack(np.meshgrid(xs, along_y, indexing="ij"), axis=2)
    lines = np.vstack([upright, np.stack(np.meshgrid(along_x, ys), axis=2)])
    return splines(lines.reshape(-1, 2)).swapaxes(0, 1).reshape(-1, *lines.shape)
