"""Points that are images, or rotated frames, side by side."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from mpl_toolkits.mplot3d.art3d import Line3DCollection
from scipy.spatial.transform import Rotation

from .._geometry.matrices import Array
from ..features.ridges import outline
from ..features.shapes import SchrodingerDistanceTransform
from ._common import GREY, SMALL, broken_path, new_axes
from ._landmarks import row_in_space
from ._scene import WIDTH, Drawn, Scene, side_by_side

_FRAME_COLORS = ("tab:red", "tab:green", "tab:blue")
_SPOKE = 0.38  # the length of a frame's axes, in a cell of side 1
# Seen from this turn of the fixed frame, z points up and none of its axes hides another.
_CAMERA = Rotation.from_euler("zx", [-120, -68], degrees=True).as_matrix()[:2]


def is_field(scene: Scene) -> bool:
    return isinstance(scene.before, SchrodingerDistanceTransform) and not scene.grid_shape


def draw_images(ax: Any, scene: Scene) -> Drawn:
    """Images on one scale of grey. A Schrödinger field is faint, behind its outline."""
    shape: Any = scene.before.grid_shape if is_field(scene) else scene.grid_shape
    if np.prod(shape) != scene.mean.size:
        raise ValueError(f"grid_shape={shape} does not hold points of {scene.mean.size} entries.")
    images = scene.points.reshape(-1, *shape)
    height = 1.0 if is_field(scene) else shape[0] / shape[1]
    cell = min(WIDTH / len(images), 2.0, 3 / height)
    ax = new_axes(ax, size=(max(cell * len(images), 3.4), cell * height + 0.7))
    scale = {"vmin": min(images.min(), 0), "vmax": images.max() * (3 if is_field(scene) else 1)}
    for place, image in enumerate(images):
        extent = place - 0.48, place + 0.48, -0.48 * height, 0.48 * height
        drawn = ax.imshow(
            image, scene.cmap or "Greys", extent=extent, label=f"_{scene.titles[place]}", **scale
        )
        if is_field(scene):
            path = outline(image, scene.before.tau)
            ax.plot(*(0.48 * np.vstack([path, path[:1]]) + [place, 0]).T, color="k", linewidth=1.3)
        elif len(scene.marked):
            rows, columns = np.divmod(np.asarray(scene.marked, int), shape[1])
            x, y = (columns + 0.5) / shape[1] - 0.5, 0.5 - (rows + 0.5) / shape[0]
            ax.scatter(place + 0.96 * x, 0.96 * height * y, s=2, color="tab:red", linewidth=0)
    side_by_side(ax, scene.titles, -height / 2, height / 2)
    if not is_field(scene):
        bar = ax.figure.colorbar(drawn, ax.inset_axes([1.01, 0.05, 0.012, 0.9]))
        bar.ax.tick_params(labelsize=SMALL - 1)
    return Drawn(ax, "dots", scene.titles)


def _as_matrices(points: Array) -> Array:
    """Rotation matrices, from those, from rotation vectors or from angles."""
    if points.shape[1:] == (3,):
        return Rotation.from_rotvec(points).as_matrix()
    if points.shape[1:] == (1,):
        return Rotation.from_rotvec(points * [0, 0, 1]).as_matrix()[:, :2, :2]
    return points


def draw_frames(ax: Any, scene: Scene) -> Drawn:
    """The images of the x, y and z axes, over those of the mean, with the angle between."""
    rotations, (mean,) = _as_matrices(scene.points), _as_matrices(scene.mean[None])
    size = len(mean)
    in_space = size == 3 and (ax is None or ax.name == "3d")
    cell = min(WIDTH / len(rotations), 1.8)
    page = max(cell * len(rotations), 3.4), cell + 0.8 + 0.4 * in_space
    # A layout engine would shrink three-dimensional axes until the whole row fits into their box.
    ax = new_axes(ax, in_space, page, None if in_space else "constrained")
    camera = _CAMERA if size == 3 and not in_space else np.eye(size)
    angles = np.degrees((size - 1) * np.linalg.norm(scene.vectors - scene.centre, axis=1))
    flat = {"depthshade": False} if in_space else {}
    for place, (rotation, style) in enumerate(zip(rotations, scene.styles, strict=True)):
        hub = place * np.eye(len(camera))[0]
        tips, means = (hub + _SPOKE * (camera @ each).T for each in (rotation, mean))
        spokes, grey = (np.stack(np.broadcast_arrays(hub, each), axis=1) for each in (tips, means))
        ax.plot(*broken_path(spokes).T, **{"linewidth": 1.6} | style | {"linestyle": "-"})
        lines = Line3DCollection if in_space else LineCollection
        ax.add_collection(lines(list(grey), colors=GREY, linewidths=1, zorder=1))
        ax.scatter(*tips.T, color=_FRAME_COLORS[:size], s=95, zorder=3, **flat)
        for tip, letter in zip(tips, "xyz", strict=False):
            ax.text(*tip, letter, color="w", ha="center", va="center", fontsize=SMALL - 1, zorder=9)
    titles = [
        f"{title}\n{angle:.{0 if angle >= 10 else 1}f}° away" if angle else title
        for title, angle in zip(scene.titles, angles, strict=True)
    ]
    if in_space:
        row_in_space(ax, titles)
        ax.computed_zorder = False  # the letters stay on their dots
        return Drawn(ax)
    side_by_side(ax, titles, -0.5, 0.5)
    return Drawn(ax, cell_titles=titles)
