"""Points that are things, side by side: images, covariances, landmark shapes and rotated frames."""

from typing import Any

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from .._geometry.matrices import Array
from .._geometry.matrix_functions import real_entries
from ._common import PLAIN, broken_path, checked_edges

_N_CELLS = 12  # of a spline's grid, along the longer side of the shape
_FRAME_COLORS = ("tab:red", "tab:green", "tab:blue")


def side_by_side(ax: Any, titles: list[str], height: float) -> None:
    ax.set(xlim=(-0.5, len(titles) - 0.5), ylim=(-height / 2, height / 2))
    if ax.name == "3d":
        ax.set(zlim=(-0.5, 0.5), proj_type="ortho")
        # The box of three-dimensional axes is always square; the row may fill their whole room.
        room = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
        zoom = min(1.45 * room.width / min(room.size), 1.2 * len(titles))
        ax.set_box_aspect((len(titles), 1, 1), zoom=zoom)
        ax.view_init(15, -90)
        ax.set_axis_off()
        for place, title in enumerate(titles):
            ax.text(place, 0, -0.52, title, ha="center", va="top")
        # A layout engine would shrink the box to fit the row, but a tight crop must count the row.
        figure = ax.figure.figure
        if figure.axes == [ax]:
            figure.set_layout_engine(None)
        for artist in (*ax.lines, *ax.collections, *ax.texts):
            artist.set(clip_on=False, in_layout=figure.get_layout_engine() is None)
        return
    ax.set(aspect=1, yticks=[])
    ax.set_xticks(range(len(titles)), titles)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


def draw_images(ax: Any, images: Array, titles: list[str], outlines: list[Any] | None) -> None:
    """With ``outlines`` in [-1, 1]², the images are the faint fields behind them."""
    height = images.shape[1] / images.shape[2] if outlines is None else 1.0
    for place, image in enumerate(images):
        extent = place - 0.48, place + 0.48, -0.48 * height, 0.48 * height
        top = images.max() * (1 if outlines is None else 3)
        ax.imshow(image, extent=extent, cmap="Greys", vmin=0, vmax=top)
    for place, outline in enumerate(outlines or ()):
        x, y = 0.48 * np.vstack([outline, outline[:1]]).T
        ax.plot(x + place, y, color="k", linewidth=1.3)
    side_by_side(ax, titles, height)


def ellipses(matrices: Array) -> Array:
    """The outlines ``(n, n_points, 2)`` of 2 × 2 covariances, scaled to lie in the unit disk."""
    values, turns = np.linalg.eigh(matrices)
    angles = np.linspace(0, 2 * np.pi, 121)
    radii = np.sqrt(np.maximum(values / values.max(), 0))
    return (turns * radii[:, None] @ [np.cos(angles), np.sin(angles)]).mT


def draw_differences(ax: Any, cells: dict[tuple[int, int], Array], half_side: float) -> None:
    """Heat maps on one diverging scale, at the places that are their keys."""
    top = max(np.abs(each).max() for each in cells.values()) or 1.0
    label = "difference from the mean"
    for (x, y), matrix in cells.items():
        extent = x - half_side, x + half_side, y - half_side, y + half_side
        shown = real_entries(matrix) if np.iscomplexobj(matrix) else matrix
        image = ax.imshow(shown, extent=extent, cmap="RdBu_r", vmin=-top, vmax=top)
    if any(map(np.iscomplexobj, cells.values())):
        label += "\n(imaginary below the diagonal)"
    beside = ax.inset_axes([1.02, 0.05, 0.015, 0.9])
    ax.figure.colorbar(image, cax=beside).set_label(label, fontsize="small")


def draw_covariances(
    ax: Any,
    matrices: Array,
    mean: Array,
    names: list[str] | None,
    titles: list[str],
    styles: list[dict[str, Any]],
) -> None:
    """As ellipses of one scale for two real variables, and else as differences from the mean."""
    if len(mean) == 2 and np.isrealobj(mean):
        for place, (outline, style) in enumerate(zip(ellipses(matrices), styles, strict=True)):
            ax.plot(*(0.46 * outline + [place, 0]).T, **style)
        for label, name in zip((ax.set_xlabel, ax.set_ylabel), names or (), strict=False):
            label(name, **PLAIN)
    else:
        draw_differences(ax, {(x, 0): each - mean for x, each in enumerate(matrices)}, 0.46)
    side_by_side(ax, titles, 1.0)
    if names and ax.images:
        heights = np.linspace(0.46, -0.46, 2 * len(names) + 1)[1::2]
        ax.set_yticks(heights, names, fontsize=min(100 / len(names), 9), **PLAIN)


def _deformed_grids(mean: Array, shapes: Array) -> Array:
    """Square grids over planar landmarks, bent by the thin-plate splines from the mean to each."""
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
    try:
        splines = RBFInterpolator(mean, shapes.swapaxes(0, 1), kernel="thin_plate_spline")
    except (ValueError, np.linalg.LinAlgError) as error:
        raise ValueError(
            "grid needs landmarks that are distinct in the mean, and not on one line."
        ) from error
    return splines(lines.reshape(-1, 2)).swapaxes(0, 1).reshape(len(shapes), *lines.shape)


def _segments(points: Array, edges: Array) -> Array:
    """One path that is broken between the edges, and ends with each point alone."""
    return broken_path(np.vstack([points[edges], np.repeat(points[:, None], 2, axis=1)]))


def draw_landmarks(
    ax: Any,
    shapes: Array,
    mean: Array,
    edges: Any,
    grid: bool,
    titles: list[str],
    styles: list[dict[str, Any]],
) -> None:
    """Without edges, planar landmarks are joined in order, and others by their shortest tree."""
    if edges is not None:
        edges = checked_edges(edges, len(mean), "landmarks")
    elif mean.shape[1] > 2:
        edges = np.transpose(minimum_spanning_tree(cdist(mean, mean)).nonzero())
    if ax.name == "3d":  # upright, with the broad side to the camera
        turn = np.linalg.svd(mean[:, :3])[2][[1, 2, 0]]
        turn[2] *= np.sign(-mean[0, :3] @ turn[2]) or 1
        turn[1] *= np.linalg.det(turn)
        shapes = shapes[:, :, :3] @ turn.T
    else:
        shapes = shapes[:, :, :2]
    grids = _deformed_grids(mean, shapes) if grid else shapes[:0]
    scale = 0.46 / np.abs(grids if grid else shapes).max()
    for place, lines in enumerate(grids):
        ax.plot(*broken_path(scale * lines + [place, 0]).T, color="0.65", linewidth=0.5, zorder=1)
    shapes = scale * shapes
    for place, (shape, style) in enumerate(zip(shapes, styles, strict=True)):
        shape = shape + place * np.eye(shape.shape[1])[0]
        path = shape if edges is None else _segments(shape, edges)
        ax.plot(*path.T, **{"marker": ".", "markersize": 3, "linewidth": 1} | style)
    height = np.abs(scale * grids[..., 1] if grid else shapes[..., 1]).max()
    side_by_side(ax, titles, 1.0 if ax.name == "3d" else 2 * height + 0.08)


def draw_frames(ax: Any, rotations: Array, titles: list[str], styles: list[dict[str, Any]]) -> None:
    """The images of the x, y and z axes end in red, green and blue."""
    size = 3 if ax.name == "3d" else 2
    spokes = np.array([[0, end + 1] for end in range(rotations.shape[1])])
    for place, (rotation, style) in enumerate(zip(rotations, styles, strict=True)):
        points = np.vstack([np.zeros(size), 0.42 * rotation.T[:, :size]]) + place * np.eye(size)[0]
        ax.plot(*_segments(points, spokes).T, **{"linewidth": 2} | style)
        flat = {"depthshade": False} if size == 3 else {}
        ax.scatter(*points[1:].T, color=_FRAME_COLORS[: len(spokes)], s=45, zorder=3, **flat)
    side_by_side(ax, titles, 1.0)
