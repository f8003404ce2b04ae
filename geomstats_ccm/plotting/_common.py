"""What the plots share: axes, backdrops, and users' labels as colours and legends."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas
from matplotlib.cbook import normalize_kwargs
from matplotlib.collections import PathCollection
from matplotlib.colors import is_color_like
from matplotlib.patches import Circle

from .._data.labels import column_of, is_grouping
from .._estimator.base import Reducer
from .._estimator.options import is_integer
from .._estimator.unwrapping import Unwrapped, unwrapped
from .._geometry.curvature import Curvature
from .._geometry.matrices import Array

GREY = "0.82"
STYLES = ("-", "--", ":", "-.")


def named(estimators: Any) -> list[tuple[str, Any]]:
    """One estimator, a list or a dict of them, with their names for a legend."""
    if isinstance(estimators, Mapping):
        pairs = [(str(name), each) for name, each in estimators.items()]
    else:
        several = estimators if isinstance(estimators, list | tuple) else [estimators]
        pairs = [(_name(unwrapped(each)), each) for each in several]
    if not pairs:
        raise ValueError("Pass at least one fitted estimator.")
    return pairs


def _name(found: Unwrapped) -> str:
    options = [v for v in found.model.options.values() if isinstance(v, str)]
    special = [v for v in options if v not in ("error", "transport", "mean")]
    if hasattr(found.estimator, "method_"):
        special.append(found.estimator.method_)
    return type(found.estimator).__name__ + (f" ({', '.join(special)})" if special else "")


def new_axes(ax: Any, three_d: bool = False, size: tuple[float, float] = (6.4, 5.6)) -> Any:
    if ax is None:
        figure = plt.figure(figsize=size, layout="constrained")
        return figure.add_subplot(projection="3d" if three_d else None)
    if three_d != (ax.name == "3d"):
        raise ValueError(
            f"This plot needs axes made {'with' if three_d else 'without'} projection='3d'."
        )
    return ax


def draw_disk(ax: Any, radius: float = 1.0) -> None:
    ax.add_patch(Circle((0, 0), radius, fill=False, color="0.4", linewidth=0.8))
    ax.set(xlim=(-1.04 * radius, 1.04 * radius), ylim=(-1.04 * radius, 1.04 * radius), aspect=1)
    ax.set(xticks=[], yticks=[], frame_on=False)


def draw_sphere(ax: Any, facing: Array) -> None:
    """The near half of a graticule, with the camera over the unit vector ``facing``."""
    x, y, z = facing
    ax.view_init(np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x)))
    ax.set_proj_type("ortho")
    ax.computed_zorder = False
    turn = np.linspace(0, 2 * np.pi, 241)
    lines = [(np.full_like(turn, a), turn) for a in np.radians(range(30, 180, 30))]
    lines += [(turn, np.full_like(turn, a)) for a in np.radians(range(0, 180, 30))]
    for theta, phi in lines:
        line = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
        ax.plot(*np.where(facing @ line >= 0, line, np.nan), color=GREY, linewidth=0.6, zorder=0)
    across = np.linalg.svd(facing[None])[2][1:]
    ax.plot(*across.T @ [np.cos(turn), np.sin(turn)], color="0.4", linewidth=0.8, zorder=0)
    ax.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1))
    ax.set_box_aspect((1, 1, 1), zoom=1.6)
    ax.set_axis_off()


PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_MAX_CLASSES = 20
_RASTERIZED_FROM = 3000  # points; as vectors, more would make files of megabytes
_MISSING = "0.7"
_LONGEST_NAME = 36
_FONT_SIZES, _LEAST_ROOM = (8.5, 7, 5.5), 0.6  # of a plot's side, which its legend must leave

Entry = tuple[Any, str]  # an artist and its name
Layer = tuple[Any, dict[str, Any]]  # rows and their style, with any "label"


def one_each(values: Any, n_rows: int, name: str) -> Any:
    if np.shape(values) != (n_rows,):
        raise ValueError(f"{name} has shape {np.shape(values)}, but X has {n_rows} rows.")
    return values


def checked_edges(edges: Any, count: int, noun: str) -> Array:
    pairs = np.asarray(edges)
    if pairs.size == 0:
        return np.empty((0, 2), int)
    if (
        pairs.shape[1:] != (2,)
        or pairs.dtype.kind not in "iu"
        or not np.isin(pairs, range(count)).all()
    ):
        raise ValueError(f"edges must be pairs of {noun}, counted from 0 to {count - 1}.")
    return pairs


def geodesic_paths(
    curvature: Curvature, starts: Array, ends: Array, lengths: Array, n_steps: int
) -> Array:
    """Even steps ``(n, n_steps, dim + 1)`` between rows ``(c, *u)`` that lie ``lengths`` apart.

    The lengths must be positive.
    """
    lengths = lengths[:, None, None]
    rising = curvature.sin(lengths * np.linspace(0, 1, n_steps)[:, None]) / curvature.sin(lengths)
    return rising[:, ::-1] * starts[:, None] + rising * ends[:, None]


def broken_path(lines: Array) -> Array:
    """Lines ``(n_lines, n_points, dim)`` as one path with gaps, which is far quicker to draw."""
    gaps = np.pad(lines, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    return gaps.reshape(-1, lines.shape[2])


def check_component(fitted: Reducer, component: Any) -> None:
    if not is_integer(component) or not 0 <= component < fitted.n_components_:
        raise ValueError(
            f"component must be between 0 and {fitted.n_components_ - 1}, not {component}."
        )


def names_of_parts(parts: pandas.Index, names: Any) -> list[str]:
    """What to call the rows of ``get_contributions``: the user's names, or else its own."""
    if names is None:
        return [f"{parts.name} {each}" if is_integer(each) else shortened(each) for each in parts]
    if np.shape(names) != parts.shape:
        raise ValueError(
            f"names has shape {np.shape(names)}, but a point has {len(parts)} {parts.name}s."
        )
    return [shortened(each) for each in names]


def shortened(name: Any) -> str:
    """The end of a long name, which in a lineage of taxa is its most specific part."""
    text = str(name)
    if len(text) <= _LONGEST_NAME:
        return text
    last = text.rstrip(";| ").replace("|", ";").rpartition(";")[2]
    return "…" + last[-_LONGEST_NAME:]


def _known(labels: Any, n_rows: int) -> tuple[Array, Array]:
    """Which labels are missing, and the others as numbers or strings."""
    column = column_of(labels, n_rows, "labels", missing_allowed=True)
    known = column.dropna()
    return column.isna().to_numpy(), known.astype(str).to_numpy(str) if is_grouping(
        column
    ) else known.to_numpy()


def layers_of(labels: Any, n_rows: int, style: dict[str, Any], color: str) -> list[Layer]:
    """How to scatter the rows: marks that shrink as they grow many, under the user's style."""
    size = float(np.clip(8000 / n_rows, 4 * min(1, (5000 / n_rows) ** 0.6), 26))
    alpha = float(np.clip(10_000 / n_rows, 0.2 if labels is None else 0.5, 0.85))
    own = {"s": size, "linewidth": 0, "alpha": alpha, "rasterized": n_rows > _RASTERIZED_FROM}
    style, rows = own | normalize_kwargs(style, PathCollection), np.arange(n_rows)
    if labels is None:
        return [
            (rows, style if {"c", "color", "facecolor"} & set(style) else style | {"color": color})
        ]
    missing, values = _known(labels, n_rows)
    numbers = values.dtype.kind in "fiu"
    classes, known = np.unique(values), rows[~missing]
    scale = {key: style.pop(key) for key in ("cmap", "norm", "vmin", "vmax") if key in style}
    layers = []
    if missing.any():
        layers.append((rows[missing], style | {"color": _MISSING, "label": "missing"}))
    if numbers and len(classes) > _MAX_CLASSES:
        return [*layers, (known, style | scale | {"c": values})]
    colors = plt.get_cmap(scale.get("cmap", "tab10" if len(classes) <= 10 else "tab20"))
    for index, name in enumerate(classes):
        place = index % colors.N if colors.N <= _MAX_CLASSES else index / max(len(classes) - 1, 1)
        label = {"label": str(name).removesuffix(".0") if numbers else str(name)}
        named = label if len(classes) <= _MAX_CLASSES else {}
        layers.append((known[values == name], {"color": colors(place)} | style | named))
    return layers


def _of_rows(key: str, value: Any, rows: Array, n_rows: int) -> Any:
    """A style's value for some rows, if it has one for each."""
    each = hasattr(value, "__len__") and not isinstance(value, str) and len(value) == n_rows
    if not each or len(rows) == n_rows or ("color" in key and is_color_like(value)):
        return value
    return np.asarray(value)[rows]


def draw_points(ax: Any, points: Array, layers: list[Layer], bar: bool = True) -> list[Entry]:
    """Draw the layers, with a colour bar for numbers."""
    entries = []
    for rows, style in layers:
        style = {key: _of_rows(key, value, rows, len(points)) for key, value in style.items()}
        flat = {"depthshade": False} if ax.name == "3d" else {}
        marks = ax.scatter(*points[rows].T, **(flat | style))
        if bar and marks.get_array() is not None:
            ax.figure.colorbar(marks, ax=ax, shrink=0.7)
        if style.get("label") is not None:
            entries.append((marks, style["label"]))
    return entries


def legend(ax: Any, entries: list[Entry], beside: bool = False) -> None:
    """A legend within the axes' own room, so that it cannot meet a neighbouring subplot.

    With ``beside``, for a plot of equal scales, the limits grow to make that room.
    """
    if not entries:
        return
    room = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    for size in _FONT_SIZES[ax.name == "3d" :]:
        # matplotlib leaves out labels that begin with an underscore, so they are set afterwards.
        box = ax.legend([each for each, _ in entries], ["-"] * len(entries), fontsize=size)
        for text, (_, name) in zip(box.get_texts(), entries, strict=True):
            text.set(text=name, **PLAIN)
        for handle in box.legend_handles:
            if isinstance(handle, PathCollection):
                handle.set(sizes=[max(30, min(handle.get_sizes().max(initial=0), 90))], alpha=[1])
        box.set_loc("upper left")
        width, height = box.get_window_extent().size + size * ax.figure.dpi / 72
        right, below = min(room.height, room.width - width), min(room.width, room.height - height)
        right, below = right * (height < room.height), below * (width < room.width)
        if max(right, below) > _LEAST_ROOM * min(room.size):
            break
    if not beside or max(right, below) <= 0:
        box.set_loc(
            "upper left" if ax.name == "3d" else "best" if _is_sparse(ax) else "upper right"
        )
        return
    box.set_frame_on(False)
    (left_end, right_end), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    if right >= below:
        box.set_loc("center right")
        ax.set_xlim(left_end, right_end + (right_end - left_end) * width / right)
        ax.xaxis.label.set_x(right / (right + width) / 2)
    else:
        box.set_loc("lower center")
        ax.set_ylim(bottom - (top - bottom) * height / below, top)
        ax.yaxis.label.set_y(1 - below / (below + height) / 2)


def _is_sparse(ax: Any) -> bool:
    """Whether the search for a legend's best place is quick."""
    return sum(len(each.get_offsets()) for each in ax.collections) < _RASTERIZED_FROM
