"""Points along any tangent vectors, each kind of space by its own drawer."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._spaces.contract import PointKind
from ..features.normals import NormalEmbedding
from ._captions import write_below
from ._common import PLAIN, SMALL, settle
from ._factors import draw_factors
from ._figures import draw_frames, draw_images, is_field
from ._landmarks import draw_landmarks
from ._matrices import draw_matrices
from ._profiles import (
    draw_composition,
    draw_coordinates,
    draw_densities,
    draw_directions,
    draw_functions,
    draw_normals,
)
from ._scene import Drawn, Scene, fit_titles, refuse_options


class _Drawer(NamedTuple):
    draw: Callable[[Any, Scene], Drawn]
    options: tuple[str, ...] = ()  # which of "edges", "grid" and "names" it takes


_IMAGES = _Drawer(draw_images)
_LANDMARKS = _Drawer(draw_landmarks, ("edges", "grid"))
_MATRICES = _Drawer(draw_matrices, ("names",))
_NORMALS = _Drawer(draw_normals, ("names",))
_FACTORS = _Drawer(draw_factors, ("names",))
_DIRECTIONS = _Drawer(draw_directions, ("names",))
_COORDINATES = _Drawer(draw_coordinates, ("names",))  # for any kind that is not listed
_DRAWERS: dict[PointKind, _Drawer] = {
    "direction": _DIRECTIONS,
    "axis": _DIRECTIONS,
    "composition": _Drawer(draw_composition, ("names",)),
    "function": _Drawer(draw_functions),
    "distribution": _Drawer(draw_densities),
    "normal": _NORMALS,
    "normals": _NORMALS,
    "rotation": _Drawer(draw_frames),
    "covariance": _MATRICES,
    "correlation": _MATRICES,
    "symmetric": _MATRICES,
    "shape": _LANDMARKS,
    "landmarks": _LANDMARKS,
    "curve": _LANDMARKS,
    "pose": _FACTORS,
    "product": _FACTORS,
}
# matplotlib nears the layout of axes of a fixed shape step by step, and one drawing is too few.
_N_SETTLINGS = 2
_MOST_LISTED = 12  # marked parts, in a caption
_MOST_LETTERS = 80  # of their names


class Found(NamedTuple):
    """The parts that a test has found."""

    names: list[str]  # short ones
    rule: str  # what they have in common

    def listed(self) -> str:
        names = self.names[:_MOST_LISTED]
        n_fitting = int(np.searchsorted(np.cumsum(list(map(len, names))), _MOST_LETTERS))
        shown = names[: max(n_fitting, 1)]
        more = f" and {len(self.names) - len(shown)} more" if len(self.names) > len(shown) else ""
        return f"{self.rule}: {', '.join(shown) or 'none'}{more}"


def _drawer_of(scene: Scene) -> _Drawer:
    """The drawer of the kind of points, unless the user or a pipeline says what they stand for."""
    if scene.grid_shape is not None or is_field(scene):
        return _IMAGES
    if isinstance(scene.before, NormalEmbedding):
        return _NORMALS
    return _DRAWERS.get(scene.space.point_kind, _COORDINATES)


def draw_scene(ax: Any, scene: Scene, caption: str, found: Found | None = None) -> Any:
    """Draw the points, with a caption below them. ``found`` are the scene's marked parts."""
    drawer = _drawer_of(scene)
    unused = {"edges", "grid", "names"} - set(drawer.options)
    refuse_options(scene.space, **{each: getattr(scene, each) for each in unused})
    return with_notes(drawer.draw(ax, scene), scene, [caption], found)


def with_notes(drawn: Drawn, scene: Scene, notes: list[str], found: Found | None) -> Any:
    """The settled axes, with notes below them that end with the parts that are found."""
    (ax, mark, cell_titles), notes = drawn, list(notes)
    if scene.space.dtype is complex:
        notes.append("imaginary parts below the diagonal")
    if found is not None:
        notes.append(f"{mark}: {found.rule}" if mark and found.names else found.listed())
    if ax.name == "3d":
        top = {"transform": ax.transAxes, "ha": "center", "va": "top"}
        ax.text2D(0.5, 1, "\n".join(notes), fontsize=SMALL, **top, **PLAIN)
        return ax
    settle(ax)
    if cell_titles:
        fit_titles(ax, cell_titles)
    write_below(ax, notes)
    for _ in range(_N_SETTLINGS):
        settle(ax)
    return ax
