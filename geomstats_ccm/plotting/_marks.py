"""Rows as marks: users' labels as colours and shapes, and the legend that tells them."""

from itertools import cycle
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import normalize_kwargs
from matplotlib.collections import PathCollection
from matplotlib.colors import is_color_like
from matplotlib.markers import MarkerStyle

from .._data.labels import as_written, column_of, is_grouping
from .._geometry.matrices import Array
from ._captions import text_width
from ._common import PLAIN, RASTERIZED_FROM, SMALL, room_of, settle
from ._names import shortened

_MOST_CLASSES = 20  # that are told apart; more numbers get a colour bar
_N_LARGEST = 10  # classes that are told apart, where there are more than that
_MISSING = "0.8"  # the grey of rows without a label
_OTHER = "0.6"  # and of those in the classes that are pooled
_SHAPES = "o^sDvP<X>p"  # of the classes' marks, which tell them apart in grey
_FONT_SIZES = (SMALL, 7, 6)  # of a legend, until it fits
_MOST_LEGEND = 0.3  # of a plot's height
_HANDLE = 3.4  # the width of a legend's entry without its text, in font sizes

Entry = tuple[Any, str]  # an artist and its name


class Layer(NamedTuple):
    """Rows that are drawn alike."""

    rows: Array
    style: dict[str, Any]  # for ``scatter``, with any "label"
    color: Any = None  # if the rows are a class


def layers_of(
    labels: Any, n_rows: int, style: dict[str, Any], color: str, X: Any = None
) -> list[Layer]:
    """How to scatter the rows: marks that shrink as they grow many, under the user's style."""
    size = float(np.clip(5000 / n_rows, 3 * min(1, (5000 / n_rows) ** 0.6), 20))
    alpha = float(np.clip(10_000 / n_rows, 0.2 if labels is None else 0.5, 0.85))
    own = {"s": size, "alpha": alpha, "rasterized": n_rows > RASTERIZED_FROM}
    style, rows = own | normalize_kwargs(style, PathCollection), np.arange(n_rows)
    if labels is None:
        return [Layer(rows, _painted(style, color))]
    column = column_of(labels, n_rows, "labels", X, missing_allowed=True)
    scale = {key: style.pop(key) for key in ("cmap", "norm", "vmin", "vmax") if key in style}
    missing, layers = column.isna().to_numpy(), []
    if missing.any():
        layers.append(Layer(rows[missing], _painted(style, _MISSING) | {"label": "missing"}))
    if not is_grouping(column) and column.nunique() > _MOST_CLASSES:
        plain = {key: value for key, value in style.items() if key not in ("color", "facecolor")}
        numbers = {"c": column.to_numpy()[~missing]}
        return [*layers, Layer(rows[~missing], _painted(plain | scale | numbers, None))]
    classes = column.astype("category").cat
    codes, names = classes.codes.to_numpy(), list(classes.categories)
    shown = np.arange(len(names))
    if len(names) > _MOST_CLASSES:
        shown = np.sort(np.argsort(-np.bincount(codes[~missing]), kind="stable")[:_N_LARGEST])
        pooled = _painted(style, _OTHER) | {"label": f"{len(names) - len(shown):,} other classes"}
        layers.append(Layer(rows[~missing & ~np.isin(codes, shown)], pooled))
    colors = _class_colors(len(shown), scale.get("cmap"), classes.ordered)
    texts = shortened(as_written(names[code]) for code in shown)
    for code, text, own_color, shape in zip(shown, texts, colors, cycle(_SHAPES)):
        shaped: dict[str, Any] = {"marker": shape, **style, "label": text}
        layers.append(Layer(rows[codes == code], _painted(shaped, own_color), own_color))
    return layers


def _class_colors(count: int, cmap: Any, are_ordered: bool) -> list[Any]:
    own = "viridis" if are_ordered else "tab10" if count <= 10 else "tab20"
    colors = plt.get_cmap(own if cmap is None else cmap)
    if colors.N <= _MOST_CLASSES:
        return [colors(index % colors.N) for index in range(count)]
    return list(colors(np.linspace(0, 0.9 if cmap is None else 1, count)))


def _painted(style: dict[str, Any], color: Any) -> dict[str, Any]:
    """The style with a colour where the user gave none, and with lines where a mark needs them."""
    face = style.get("facecolor")
    is_hollow = isinstance(face, str) and face == "none"
    is_stroked = not MarkerStyle(style.get("marker", "o")).is_filled()
    own: dict[str, Any] = {
        "linewidth": 0.9 if is_hollow or is_stroked or "edgecolor" in style else 0
    }
    if not {"c", "color"} & set(style):
        own["edgecolor" if is_hollow else "facecolor"] = color
    style = own | style
    if is_stroked and "edgecolor" in style:  # matplotlib draws such a mark in its face's colour
        style["facecolor"] = style.pop("edgecolor")
    return style


def _of_rows(key: str, value: Any, rows: Array, n_rows: int) -> Any:
    """A style's value for some rows, if it has one for each."""
    each = hasattr(value, "__len__") and not isinstance(value, str) and len(value) == n_rows
    if not each or len(rows) == n_rows or ("color" in key and is_color_like(value)):
        return value
    return np.asarray(value)[rows]


def draw_points(
    ax: Any, points: Array, layers: list[Layer], bar: bool = True, title: Any = None
) -> list[Entry]:
    """Draw the layers, with a colour bar for numbers that has this ``title``."""
    entries = []
    for rows, style, _ in layers:
        style = {key: _of_rows(key, value, rows, len(points)) for key, value in style.items()}
        flat = {"depthshade": False} if ax.name == "3d" else {}
        marks = ax.scatter(*points[rows].T, **(flat | style))
        if style.get("label") is None:
            marks.set_label("_rows")
        if bar and marks.get_array() is not None:
            scale = ax.figure.colorbar(marks, ax=ax, shrink=0.7)
            scale.ax.tick_params(labelsize=SMALL)
            scale.set_label("" if title is None else str(title), fontsize=SMALL, **PLAIN)
        if style.get("label") is not None:
            entries.append((marks, style["label"]))
    return entries


def legend(ax: Any, entries: list[Entry]) -> None:
    """A legend across the top of the axes, for which their limits grow.

    So it covers no data, and cannot meet a neighbouring subplot.
    """
    if not entries:
        return
    settle(ax)
    width, height = room_of(ax)
    widths = np.array([text_width(name, SMALL) / SMALL + _HANDLE for _, name in entries])
    for size in _FONT_SIZES:
        n_columns = _n_columns(size * widths, min(width, 1.1 * ax.bbox.width * 72 / ax.figure.dpi))
        needed = size * (1.35 * np.ceil(len(entries) / n_columns) + 1.2)
        if needed < _MOST_LEGEND * height:
            break
    spacing = {"columnspacing": 1, "handletextpad": 0.4, "labelspacing": 0.3, "handlelength": 1.8}
    # matplotlib leaves out labels that begin with an underscore, so they are set afterwards.
    box = ax.legend(
        [each for each, _ in entries],
        ["-"] * len(entries),
        loc="upper center",
        ncols=n_columns,
        fontsize=size,
        frameon=False,
        borderaxespad=0.1,
        **spacing,
    )
    for text, (_, name) in zip(box.get_texts(), entries, strict=True):
        text.set(text=name, **PLAIN)
    for handle in box.legend_handles:
        if isinstance(handle, PathCollection):
            size = np.clip(handle.get_sizes().max(initial=0), 22, 70)
            handle.set(sizes=[size], alpha=[1] if np.iterable(handle.get_alpha()) else 1)
    _make_room(ax, needed, width, height)


def _n_columns(widths: Array, room: float) -> int:
    """The most columns of entries that fit side by side."""
    for count in range(len(widths), 1, -1):
        if sum(column.max() for column in np.array_split(widths, count)) <= room:
            return count
    return 1


def _make_room(ax: Any, needed: float, width: float, height: float) -> None:
    """Leave so many points free at the top of axes that have this room."""
    share = min(needed / height, 2 * _MOST_LEGEND)
    if ax.name == "3d":
        ax.get_legend().set_bbox_to_anchor((0.5, 1 + share))
        return
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    if ax.get_aspect() == "auto":
        ax.set_ylim(bottom, bottom + (top - bottom) / (1 - share))
    elif ax.get_adjustable() == "datalim":
        (left, bottom), (right, top) = ax.dataLim.get_points()
        unit = max((right - left) / width, (top - bottom) / (height * (1 - share)))
        ax.update_datalim([(left, top + unit * height * share)])
        ax.autoscale_view()
    else:
        unit = max((right - left) / width, (top - bottom) / (height * (1 - share)))
        ax.set_ylim(bottom, top + unit * height * share)
