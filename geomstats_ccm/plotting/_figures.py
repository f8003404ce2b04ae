"""Points that are things, side by side: images, covariances, landmark shapes and rotated frames."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from .._geometry.matrices import Array

_FRAME_COLORS = ("tab:red", "tab:green", "tab:blue")


def _side_by_side(ax: Any, titles: list[str], height: float) -> None:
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
    _side_by_side(ax, titles, height)


def draw_covariances(
    ax: Any, matrices: Array, titles: list[str], styles: list[dict[str, Any]]
) -> None:
    """As ellipses of one scale for two variables, and as heat maps for more."""
    top = np.abs(matrices).max()
    for place, (matrix, style) in enumerate(zip(matrices, styles, strict=True)):
        if len(matrix) == 2:
            values, turn = np.linalg.eigh(matrix / np.linalg.eigvalsh(matrices).max())
            angles = np.linspace(0, 2 * np.pi, 121)
            x, y = 0.46 * turn * np.sqrt(np.maximum(values, 0)) @ [np.cos(angles), np.sin(angles)]
            ax.plot(x + place, y, **style)
        else:
            extent = place - 0.46, place + 0.46, -0.46, 0.46
            image = ax.imshow(matrix, extent=extent, cmap="RdBu_r", vmin=-top, vmax=top)
    if ax.images:
        ax.figure.colorbar(image, ax=ax, shrink=0.7)
    _side_by_side(ax, titles, 1.0)


def _checked_edges(edges: Any, n_landmarks: int) -> Array:
    pairs = np.asarray(edges)
    if pairs.size == 0:
        return np.empty((0, 2), int)
    if (
        pairs.shape[1:] != (2,)
        or pairs.dtype.kind not in "iu"
        or not np.isin(pairs, range(n_landmarks)).all()
    ):
        raise ValueError(f"edges must be pairs of landmarks, counted from 0 to {n_landmarks - 1}.")
    return pairs


def _segments(points: Array, edges: Array) -> Array:
    """One path that is broken between the edges, and ends with each point alone."""
    strokes = np.vstack([points[edges], np.repeat(points[:, None], 2, axis=1)])
    return np.pad(strokes, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(
        -1, points.shape[1]
    )


def draw_landmarks(
    ax: Any, shapes: Array, mean: Array, edges: Any, titles: list[str], styles: list[dict[str, Any]]
) -> None:
    """Without edges, planar landmarks are joined in order, and others by their shortest tree."""
    if edges is not None:
        edges = _checked_edges(edges, len(mean))
    elif mean.shape[1] > 2:
        edges = np.transpose(minimum_spanning_tree(cdist(mean, mean)).nonzero())
    if ax.name == "3d":  # upright, with the broad side to the camera
        turn = np.linalg.svd(mean[:, :3])[2][[1, 2, 0]]
        turn[2] *= np.sign(-mean[0, :3] @ turn[2]) or 1
        turn[1] *= np.linalg.det(turn)
        shapes = shapes[:, :, :3] @ turn.T
    else:
        shapes = shapes[:, :, :2]
    shapes = 0.46 * shapes / np.abs(shapes).max()
    for place, (shape, style) in enumerate(zip(shapes, styles, strict=True)):
        shape = shape + place * np.eye(shape.shape[1])[0]
        path = shape if edges is None else _segments(shape, edges)
        ax.plot(*path.T, **{"marker": ".", "markersize": 3, "linewidth": 1} | style)
    _side_by_side(ax, titles, 1.0)


def draw_frames(ax: Any, rotations: Array, titles: list[str], styles: list[dict[str, Any]]) -> None:
    """The images of the x, y and z axes end in red, green and blue."""
    size = 3 if ax.name == "3d" else 2
    spokes = np.array([[0, end + 1] for end in range(rotations.shape[1])])
    for place, (rotation, style) in enumerate(zip(rotations, styles, strict=True)):
        points = np.vstack([np.zeros(size), 0.42 * rotation.T[:, :size]]) + place * np.eye(size)[0]
        ax.plot(*_segments(points, spokes).T, **{"linewidth": 2} | style)
        flat = {"depthshade": False} if size == 3 else {}
        ax.scatter(*points[1:].T, color=_FRAME_COLORS[: len(spokes)], s=45, zorder=3, **flat)
    _side_by_side(ax, titles, 1.0)
