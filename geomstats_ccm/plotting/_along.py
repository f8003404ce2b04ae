"""Points along any tangent vectors, each kind of space by its own drawer."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas
from geomstats.geometry.landmarks import Landmarks

from .._estimator.options import check_count
from .._spaces.contract import Space
from .._spaces.flat import Triangular
from .._spaces.product_check import ProductCheck
from .._spaces.products import Product
from .._spaces.rotations import PlaneAngles, PlaneRotations, Rotations
from .._spaces.shapes import PreShapes
from .._spaces.spd import SPDCheck
from .._spaces.spheres import Projective, Simplex, Sphere
from ._captions import write_below
from ._common import PLAIN, SMALL, settle
from ._factors import draw_factors
from ._figures import draw_frames, draw_images, is_field
from ._landmarks import draw_landmarks, is_curve
from ._matrices import draw_matrices, is_ellipse
from ._names import shortened
from ._profiles import (
    are_functions,
    are_normals,
    draw_composition,
    draw_coordinates,
    draw_directions,
    draw_functions,
    draw_normals,
)
from ._scene import Scene, fit_titles


def _are_images(scene: Scene) -> bool:
    return scene.grid_shape is not None or is_field(scene)


def _are_landmarks(scene: Scene) -> bool:
    space = scene.space
    is_landmarks = scene.description["space"] == "Landmarks" or isinstance(
        getattr(space, "manifold", None), Landmarks
    )
    has_coordinates = len(space.shape) == 2 and space.shape[1] > 1
    return (is_landmarks or is_curve(scene) or isinstance(space, PreShapes)) and has_coordinates


def _are_ellipses(scene: Scene) -> bool:
    return isinstance(scene.space.check, SPDCheck) and is_ellipse(scene.mean)


def _are_matrices(scene: Scene) -> bool:
    space = scene.space
    is_symmetric = isinstance(space, Triangular) and space.mirror > 0 and space.shape[0] > 2
    return isinstance(space.check, SPDCheck) or is_symmetric


def _are_frames(scene: Scene) -> bool:
    return isinstance(scene.space, Rotations | PlaneRotations | PlaneAngles)


def _are_directions(scene: Scene) -> bool:
    return type(scene.space) in (Sphere, Projective) and scene.space.dim == 2


def _is_product(scene: Scene) -> bool:
    return isinstance(scene.space, Product) or isinstance(scene.space.check, ProductCheck)


class _Kind(NamedTuple):
    """A kind of points, and how it is drawn."""

    includes: Callable[[Scene], bool]
    draw: Callable[[Any, Scene], Any]
    options: tuple[str, ...]  # which of "edges", "grid" and "names" it takes
    mark: str  # how it shows a marked part; without one, the caption lists them


# The first kind that includes a scene draws it.
_KINDS = (
    _Kind(_are_images, draw_images, (), "dots"),
    _Kind(_are_landmarks, draw_landmarks, ("edges", "grid"), "rings"),
    _Kind(_are_ellipses, draw_matrices, ("names",), ""),
    _Kind(_are_matrices, draw_matrices, ("names",), "dots"),
    _Kind(_are_frames, draw_frames, (), ""),
    _Kind(are_normals, draw_normals, ("names",), ""),
    _Kind(_is_product, draw_factors, ("names",), "stars"),
    _Kind(lambda scene: are_functions(scene.space), draw_functions, (), ""),
    _Kind(lambda scene: isinstance(scene.space, Simplex), draw_composition, ("names",), "stars"),
    _Kind(_are_directions, draw_directions, ("names",), ""),
    _Kind(lambda scene: len(scene.space.shape) == 1, draw_coordinates, ("names",), "stars"),
    _Kind(lambda scene: True, draw_coordinates, (), ""),
)
_N_SETTLINGS = 2  # matplotlib nears the layout of axes of a fixed shape only step by step
_MOST_LISTED = 12  # marked parts, in a caption
_MOST_LETTERS = 80  # of their names


class Found(NamedTuple):
    """The parts that a test has found."""

    labels: pandas.Index
    rule: str  # what they have in common

    def listed(self) -> str:
        names = shortened(self.labels[:_MOST_LISTED])
        shown = names[: max(np.searchsorted(np.cumsum(list(map(len, names))), _MOST_LETTERS), 1)]
        more = f" and {len(self.labels) - len(shown)} more" if len(self.labels) > len(shown) else ""
        return f"{self.rule}: {', '.join(shown) or 'none'}{more}"


def refuse_options(space: Space, edges: Any = None, grid: Any = None, names: Any = None) -> None:
    """Raise an error for any of these options that is given, since the picture does not take it."""
    if edges is not None:
        raise ValueError(f"edges join landmarks, but the points are of {space.name}.")
    if grid:
        raise ValueError(f"grid deforms planar landmarks, but the points are of {space.name}.")
    if names is not None:
        raise ValueError(f"names label factors, parts or variables, but {space.name} has none.")


def draw_scene(ax: Any, scene: Scene, caption: str, found: Found | None = None) -> Any:
    """Draw the points, with a caption below them. ``found`` are the scene's marked parts."""
    check_count("n_parts", scene.n_parts, 1)
    kind = next(each for each in _KINDS if each.includes(scene))
    unused = {"edges", "grid", "names"} - set(kind.options)
    refuse_options(scene.space, **{each: getattr(scene, each) for each in unused})
    ax = kind.draw(ax, scene if kind.mark else replace(scene, marked=scene.marked[:0]))
    notes = [caption, "imaginary parts below the diagonal" * (scene.space.dtype is complex)]
    if found is not None:
        notes.append(
            f"{kind.mark}: {found.rule}" if kind.mark and len(found.labels) else found.listed()
        )
    if ax.name == "3d":
        caption = "\n".join(filter(None, notes))
        ax.text2D(
            0.5, 1, caption, transform=ax.transAxes, ha="center", va="top", fontsize=SMALL, **PLAIN
        )
        return ax
    if ax.xaxis.get_major_ticks()[0].label2.get_visible():  # a row of cells
        fit_titles(ax)
    write_below(ax, notes)
    for _ in range(_N_SETTLINGS):
        settle(ax)
    return ax
