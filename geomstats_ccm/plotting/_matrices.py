"""Symmetric matrices: the mean and the differences from it as heat maps, or ellipses."""

from typing import Any

import numpy as np
import pandas
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from .._geometry.matrices import Array
from .._geometry.matrix_functions import real_entries
from ._common import GREY, PLAIN, SMALL, new_axes, settle
from ._names import names_of_parts
from ._scene import WIDTH, Drawn, Scene, round_length, side_by_side

_HALF_SIDE = 0.46  # of a matrix in its cell of side 1
_NAME_SIZE = 6.5
_BARS_ROOM = 34  # points below the axes, which the colour bars take with their labels
_BARS = "mean", "difference from the mean"  # their labels

Cells = dict[tuple[int, int], Array]  # matrices by their places


def is_ellipse(matrix: Array) -> bool:
    return len(matrix) == 2 and np.isrealobj(matrix)


def ellipses(matrices: Array) -> tuple[Array, float]:
    """The outlines ``(n, n_points, 2)`` of 2 × 2 covariances in the unit disk, and its radius."""
    values, turns = np.linalg.eigh(matrices)
    angles = np.linspace(0, 2 * np.pi, 121)
    radii = np.sqrt(np.maximum(values / values.max(), 0))
    return (turns * radii[:, None] @ [np.cos(angles), np.sin(angles)]).mT, values.max() ** 0.5


def draw_heat_maps(
    ax: Any,
    means: Cells,
    differences: Cells,
    half_side: float,
    cmap: Any,
    bars: tuple[str, str] = _BARS,
) -> None:
    """Draw means on one scale and differences on another, with the colour bars below the axes."""
    inches = ax.figure.dpi_scale_trans + ScaledTranslation(0, 0, ax.transAxes)
    below = blended_transform_factory(ax.transAxes, inches)
    for cells, left, label, own in (
        (differences, 0.55, bars[1], "RdBu_r"),
        (means, 0.05, bars[0], "PuOr_r"),
    ):
        if not cells:
            continue
        shown = {
            at: real_entries(each) if np.iscomplexobj(each) else each for at, each in cells.items()
        }
        top, is_cut = _top_of_scale(np.array(list(shown.values())))
        for (x, y), matrix in shown.items():
            extent = x - half_side, x + half_side, y - half_side, y + half_side
            image = ax.imshow(
                matrix, cmap or own, vmin=-top, vmax=top, extent=extent, interpolation="none"
            )
            image.set_label(f"_{label}")
        left, width = (left, 0.4) if means and differences else (0.1, 0.8)
        place = ax.inset_axes([left, -0.13, width, 0.07], transform=below)
        bar = ax.figure.colorbar(
            image, place, orientation="horizontal", extend="max" if is_cut else "neither"
        )
        bar.locator = MaxNLocator(3, symmetric=True)
        bar.formatter = "{x:.3g}"
        place.tick_params(labelsize=SMALL - 1, length=2, pad=1)
        bar.set_label(label, fontsize=SMALL - 1, labelpad=1)
    ax.xaxis.labelpad = _BARS_ROOM


def _top_of_scale(matrices: Array) -> tuple[float, bool]:
    """The end of a colour scale, and whether a constant diagonal exceeds it."""
    diagonals = matrices.diagonal(axis1=1, axis2=2)
    others = np.abs(matrices * (1 - np.eye(matrices.shape[1]))).max()
    if 0 < others < diagonals.min() and np.allclose(diagonals, diagonals.flat[0]):
        return float(others), True
    return float(np.abs(matrices).max()) or 1.0, False


def names_of_variables(scene: Scene) -> list[str]:
    variables = pandas.RangeIndex(scene.space.shape[0], name="variable")
    return (
        list(map(str, variables)) if scene.names is None else names_of_parts(variables, scene.names)
    )


def draw_matrices(ax: Any, scene: Scene) -> Drawn:
    """The mean always has a panel: that of a step of 0, or else a first one."""
    mean, names, is_mean = scene.mean, names_of_variables(scene), scene.is_mean
    if is_ellipse(mean):
        return _draw_ellipses(ax, scene, names)
    titles, first = (scene.titles, 0) if any(is_mean) else (["mean", *scene.titles], 1)
    changes = {(first + x, 0): each - mean for x, each in enumerate(scene.points) if not is_mean[x]}
    return draw_row_of_matrices(ax, scene, titles, mean, changes, names, _BARS)


def draw_row_of_matrices(
    ax: Any,
    scene: Scene,
    titles: list[str],
    mean: Array,
    changes: Cells,
    names: list[str],
    bars: tuple[str, str],
) -> Drawn:
    """A panel for each title: a change with the scene's marks, or else the mean."""
    cell = min((WIDTH - 0.8) / len(titles), 2.2)
    ax = new_axes(ax, size=(cell * len(titles) + 0.8, cell + 1.2))
    means = {(x, 0): mean for x in range(len(titles)) if (x, 0) not in changes}
    draw_heat_maps(ax, means, changes, _HALF_SIDE, scene.cmap, bars)
    side_by_side(ax, titles, -0.5, 0.5)
    middles = np.linspace(-_HALF_SIDE, _HALF_SIDE, 2 * len(mean) + 1)[1::2]
    side = _write_readable_names(ax, -middles, names)
    if len(scene.marked):  # below the diagonal only, so that the colours show above it
        i, j = np.transpose(list(scene.marked))
        size = np.clip(0.45 * side / len(mean), 2.2 if len(i) < len(mean) else 0.8, 3) ** 2
        for x, _ in changes:
            ax.scatter(x + middles[i], -middles[j], s=size, color="k", linewidth=0, label="_marked")
    return Drawn(ax, "dots", titles)


def _write_readable_names(ax: Any, heights: Array, names: list[str]) -> float:
    """Write every name, or every second or third as the room allows, and give that in points."""
    stride = max(len(names) // 8, 1)
    for _ in range(2):  # the names take room from the matrices
        ax.set_yticks(heights[::stride], names[::stride], fontsize=_NAME_SIZE, **PLAIN)
        settle(ax)
        side = 2 * _HALF_SIDE * ax.bbox.height * 72 / ax.figure.dpi
        # An odd stride shows both sides of regions that alternate between left and right.
        stride = int(np.ceil(1.25 * _NAME_SIZE * len(names) / side)) | 1
    ax.set_yticks(heights[::stride], names[::stride], fontsize=_NAME_SIZE, **PLAIN)
    ax.tick_params("y", length=2, pad=1)
    return side


def _draw_ellipses(ax: Any, scene: Scene, names: list[str]) -> Drawn:
    """Each covariance at one standard deviation, over that of the mean."""
    n_steps = len(scene.titles)
    cell = min(WIDTH / n_steps, 2.0)
    ax = new_axes(ax, size=(cell * n_steps, 1.15 * cell + 0.8))
    (*outlines, middle), radius = ellipses(np.vstack([scene.points, scene.mean[None]]))
    means = [_HALF_SIDE * middle + [place, 0] for place in range(n_steps)]
    ax.add_collection(LineCollection(means, colors=GREY, linewidths=1))
    for place, (outline, style) in enumerate(zip(outlines, scene.styles, strict=True)):
        ax.plot(*(_HALF_SIDE * outline + [place, 0]).T, **style)
    side_by_side(ax, scene.titles, -0.64, 0.5)
    length = round_length(radius)
    bar = [(-_HALF_SIDE, -0.56), (_HALF_SIDE * (length / radius - 1), -0.56)]
    ax.add_collection(LineCollection([bar], colors="k", linewidths=1.5))
    words = f"  {length:g} (variable {names[0]} across, {names[1]} up)"
    ax.text(*bar[1], words, va="center", fontsize=SMALL - 1, **PLAIN)
    return Drawn(ax, cell_titles=scene.titles)
