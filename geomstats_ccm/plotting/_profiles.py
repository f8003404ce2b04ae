"""Points as curves in one pair of axes: compositions, coordinates, densities and functions."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas
from matplotlib.ticker import MaxNLocator
from scipy.stats import norm

from .._data.containers import to_backend
from .._geometry.matrices import Array
from .._spaces.spheres import Sphere
from ..features.normals import NormalEmbedding
from ._captions import text_width
from ._common import PLAIN, SMALL, equal_scales, new_axes, settle
from ._marks import Entry, legend
from ._names import names_of_parts
from ._scene import Drawn, Scene, refuse_options

_SIZE = (4.8, 3.6)
_SHAPES = "v<o>^sDPX*"  # of the steps' marks, which tell them apart in grey
_SPREAD = 0.6  # of a part's place, over which the steps' marks stand side by side


def _draw_curves(ax: Any, scene: Scene, places: Array, rows: Array, **own: Any) -> list[Entry]:
    lines = [
        ax.plot(places, row, **own | style)[0]
        for row, style in zip(rows, scene.styles, strict=True)
    ]
    return list(zip(lines, scene.titles, strict=True))


def _changing_most(scene: Scene, rows: Array) -> Array:
    """The numbers of a few parts: the marked ones, and then those that change most."""
    changes = np.ptp(np.vstack([rows, scene.mean.ravel().real]), axis=0)
    return np.lexsort([-changes, ~np.isin(np.arange(len(changes)), scene.marked)])[: scene.n_parts]


def draw_parts(
    ax: Any, scene: Scene, rows: Array, shown: Array, names: list[str], noun: str
) -> list[Entry]:
    """Draw each step's value of the parts that are shown, and give the legend's entries."""
    is_marked = np.isin(np.arange(len(names)), scene.marked)
    shown = np.sort(shown) if len(shown) == len(names) else shown
    offsets = _SPREAD * ((np.arange(len(rows)) + 0.5) / len(rows) - 0.5)
    places, entries = np.arange(len(shown)) + offsets[:, None], []
    for step, (title, style) in enumerate(zip(scene.titles, scene.styles, strict=True)):
        own = {"marker": _SHAPES[step % len(_SHAPES)], "markersize": 4}
        (line,) = ax.plot(places[step], rows[step, shown], **own | style | {"linestyle": "none"})
        entries.append((line, title))
    for part in range(1, len(shown), 2):
        ax.axvspan(part - 0.5, part + 0.5, color="0.95", linewidth=0, zorder=0)
    labels = [names[part] + " *" * int(is_marked[part]) for part in shown]
    ax.set_xlim(-0.5, len(shown) - 0.5)
    settle(ax)
    is_tight = max(map(text_width, labels)) > 0.85 * ax.bbox.width * 72 / ax.figure.dpi / len(shown)
    tilt = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_tight else {}
    ax.set_xticks(range(len(shown)), labels, fontsize=SMALL - is_tight, **tilt, **PLAIN)
    ax.set_xlabel("" if len(shown) == len(names) else f"{len(shown)} of the {len(names):,} {noun}s")
    return entries


def names_of_columns(scene: Scene, noun: str) -> list[str]:
    own = scene.columns or map(str, range(scene.mean.size))
    return names_of_parts(pandas.Index(own, name=noun), scene.names)


def size_with_names(names: list[str]) -> tuple[float, float]:
    """A figure's size, with space below for tilted names."""
    return _SIZE[0], _SIZE[1] + 0.035 * max(map(len, names))


def draw_composition(ax: Any, scene: Scene) -> Drawn:
    names = names_of_columns(scene, "part")
    ax = new_axes(ax, size=size_with_names(names))
    entries = draw_parts(
        ax, scene, scene.points, _changing_most(scene, scene.points), names, "part"
    )
    ax.set_ylabel("proportion")
    legend(ax, entries)
    return Drawn(ax, "stars")


def draw_coordinates(ax: Any, scene: Scene) -> Drawn:
    """Few or named coordinates as parts, and many others as one curve for each step."""
    are_parts = len(scene.space.shape) == 1  # a matrix's entries are not
    if not are_parts:
        refuse_options(scene.space, names=scene.names)
        scene = replace(scene, marked=scene.marked[:0])
    rows, names = (
        scene.points.reshape(len(scene.titles), -1).real,
        names_of_columns(scene, "column"),
    )
    ax = new_axes(ax, size=_SIZE)
    if scene.columns or scene.names is not None or len(names) <= scene.n_parts:
        entries = draw_parts(ax, scene, rows, _changing_most(scene, rows), names, "column")
    else:
        entries = _draw_curves(ax, scene, np.arange(len(names)), rows, linewidth=1)
        ax.set_xlabel("column")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        _mark_places(ax, np.asarray(scene.marked))
    ax.set_ylabel("coordinate")
    legend(ax, entries)
    return Drawn(ax, "stars" if are_parts else "")


def draw_directions(ax: Any, scene: Scene) -> Drawn:
    """Unit vectors in space, in degrees east and north of the mean, with the third axis as pole.

    Those of any other dimension are drawn as coordinates.
    """
    if scene.space.dim != 2:
        return draw_coordinates(ax, scene)
    mean, pole = scene.mean, names_of_columns(scene, "column")[2]
    sphere, longitude = Sphere(2), np.arctan2(mean[1], mean[0])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    logs = sphere.to_tangent_vector(sphere.log(scene.points, mean), mean)
    places = np.degrees(logs @ np.array([east, np.cross(mean, east)]).T)
    ax, entries = new_axes(ax, size=_SIZE), []
    for step, (place, title, style) in enumerate(
        zip(places, scene.titles, scene.styles, strict=True)
    ):
        own = {"marker": _SHAPES[step % len(_SHAPES)], "markevery": [1], "linewidth": 0.8}
        entries.append((ax.plot([0, place[0]], [0, place[1]], **own | style)[0], title))
    equal_scales(ax)
    ax.set_xlabel(f"degrees east of the mean ({', '.join(f'{each:.2f}' for each in mean)})")
    ax.set_ylabel(f"degrees north, towards {'z' if pole == '2' else pole}", **PLAIN)
    legend(ax, entries)
    return Drawn(ax)


def _mark_places(ax: Any, places: Array) -> None:
    if len(places):
        along_bottom = {"transform": ax.get_xaxis_transform(), "linewidth": 0}
        ax.scatter(places, np.full(len(places), 0.02), 20, "k", marker="*", **along_bottom)


def _means_and_deviations(scene: Scene) -> Array:
    """Rows of all means, and then all deviations."""
    space: Any = scene.space
    points = scene.points
    if isinstance(scene.before, NormalEmbedding):
        return np.asarray(scene.before.inverse_transform(points))
    if space.point_kind == "normal":
        return points
    powers = [[1, 1 if each.space.point_kind == "normal" else 0.5] for each in space.groups]
    pairs = [each.of(points) ** own for each, own in zip(space.groups, powers, strict=True)]
    return np.concatenate(pairs, axis=1).mT.reshape(len(points), -1)


def draw_normals(ax: Any, scene: Scene) -> Drawn:
    """Each variable's densities on a baseline of their own."""
    means, deviations = np.hsplit(_means_and_deviations(scene), 2)
    variables = pandas.RangeIndex(means.shape[1], name="variable")
    names = names_of_parts(variables, scene.names)
    ax = new_axes(ax, size=(_SIZE[0], max(_SIZE[1], 0.3 * len(variables) + 1)))
    spacing = 1.1 * norm.pdf(0) / deviations.min()
    low, high = (means - 3 * deviations).min(), (means + 3 * deviations).max()
    entries = []
    for (step, variable), mean in np.ndenumerate(means):
        deviation = deviations[step, variable]
        x = np.sort(np.r_[np.linspace(low, high, 200), mean + deviation * np.linspace(-3, 3, 101)])
        heights = norm.pdf(x, mean, deviation) + variable * spacing
        (line,) = ax.plot(x, heights, **{"linewidth": 1.2} | scene.styles[step])
        entries += [] if variable else [(line, scene.titles[step])]
    ax.set(xlabel="value", ylabel="density")
    if len(variables) > 1:
        ax.set_yticks(spacing * variables, names, fontsize=SMALL, **PLAIN)
        ax.set_ylabel(f"density ({spacing:.2g} between baselines)")
    legend(ax, entries)
    return Drawn(ax)


def draw_functions(ax: Any, scene: Scene) -> Drawn:
    """Functions on a grid; or their squares, if they can be the roots of densities."""
    space: Any = scene.space
    points = scene.points
    if (points.mean(axis=0) < -0.05 * points.max()).any():
        return _draw_graphs(ax, scene, space.domain, points, "function")
    return _draw_graphs(ax, scene, space.domain, points**2 / np.ptp(space.domain), "density")


def draw_densities(ax: Any, scene: Scene) -> Drawn:
    """The densities of geomstats' distributions of one number."""
    space: Any = scene.space
    return _draw_graphs(ax, scene, *_densities(space.manifold, scene.points), "density")


def _draw_graphs(ax: Any, scene: Scene, places: Array, values: Array, quantity: str) -> Drawn:
    ax = new_axes(ax, size=_SIZE)
    entries = _draw_curves(ax, scene, places, values)
    ax.set(xlabel="value", ylabel=quantity)
    legend(ax, entries)
    return Drawn(ax)


def _densities(manifold: Any, points: Array) -> tuple[Array, Array]:
    """The places that hold most of the mass of geomstats' distributions, and the densities."""

    def densities(places: Array) -> Array:
        with np.errstate(all="ignore"):
            values = manifold.point_to_pdf(to_backend(points))(to_backend(places))
        return np.nan_to_num(np.asarray(values), posinf=0).reshape(len(points), -1)

    wide = np.geomspace(1e-9, 1e9, 4000)  # geomstats' families have positive values
    masses = (densities(wide) * wide).cumsum(axis=1)
    held = wide[((masses > 1e-3 * masses[:, -1:]) & (masses < 0.999 * masses[:, -1:])).any(axis=0)]
    places = np.linspace(held[0], held[-1], 300)
    return places, densities(places)
