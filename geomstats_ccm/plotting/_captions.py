"""Words beside points and arrows, placed so that none overlap."""

import textwrap
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas
from matplotlib import rcParams
from matplotlib.collections import LineCollection
from matplotlib.font_manager import FontProperties
from matplotlib.patheffects import withStroke
from matplotlib.textpath import text_to_path
from matplotlib.transforms import ScaledTranslation
from mpl_toolkits.mplot3d.proj3d import proj_transform

from .._geometry.curvature import TINY
from .._geometry.matrices import Array
from ._common import PLAIN, SMALL, room_of, settle

HALO = [withStroke(linewidth=2, foreground="white")]
_MOST_NAMES = 40
_MOST_TRIED = 120  # names, since each is measured
_GAP = 3.0  # points between a name and its mark, or another name
_RIGHT_AND_LEFT = np.array([[_GAP / 2, 0], [-_GAP / 2, 0]])
# The steps across and up, in points, by which a name that must be written may move away.
_STEPS = np.r_[0, np.outer([1, -1], _GAP / 2 + 6 * np.arange(25)).ravel()]
_ANYWHERE = np.stack(np.meshgrid(_STEPS, _STEPS), axis=2).reshape(-1, 2)[1:]


@cache
def _letter_width(letter: str, family: tuple[str, ...]) -> float:
    """How far a letter moves the pen, in font sizes. Measuring whole names would be far slower."""
    font = FontProperties(family=list(family), size=100)
    wide, narrow = (
        text_to_path.get_text_width_height_descent(f"|{each}|", font, False)[0]
        for each in (letter, "")
    )
    return (wide - narrow) / 100


def text_width(text: str, size: float = SMALL) -> float:
    """The width of the widest line of plain text, in points."""
    family = tuple(rcParams["font.family"])
    return size * max(
        sum(_letter_width(each, family) for each in line) for line in text.split("\n")
    )


def write_below(ax: Any, notes: list[str]) -> None:
    """Add notes to the label below settled axes, on as many lines as their room needs."""
    first, _, others = ax.get_xlabel().partition("\n")
    size, lines, notes = ax.xaxis.label.get_fontsize(), [first, ""], [*others.split("\n"), *notes]
    # A label is centred on the axes, so it has the room up to the nearer edge of the figure.
    middle, page = ax.bbox.x0 + ax.bbox.width / 2, ax.figure.bbox
    to_edge = min(middle - page.x0, page.x1 - middle) * 72 / ax.figure.dpi
    room = min(1.1 * room_of(ax)[0], 1.9 * to_edge)
    for note in filter(None, notes):
        if lines[-1] and text_width(f"{lines[-1]}; {note}", size) <= room:
            lines[-1] += f"; {note}"
        else:
            lines += textwrap.wrap(note, max(int(len(note) * room / text_width(note, size)), 12))
    ax.set_xlabel("\n".join(filter(None, lines)), **PLAIN)


class _Page:
    """The room in some axes and the boxes that are taken, in points."""

    def __init__(self, ax: Any) -> None:
        settle(ax)
        self.ax, self.per_pixel = ax, 72 / ax.figure.dpi
        self.room = ax.bbox.get_points() * self.per_pixel
        others = [each for each in (*ax.texts, ax.get_legend()) if each is not None]
        extents = [each.get_window_extent().get_points() for each in others]
        self.taken = np.reshape(extents, (-1, 2, 2)) * self.per_pixel

    def places(self, points: Array) -> Array:
        if self.ax.name == "3d":
            points = np.transpose(proj_transform(*points.T, self.ax.get_proj())[:2])
        return self.ax.transData.transform(points) * self.per_pixel

    def take(self, place: Array, text: str, corners: Array) -> Array | None:
        """Take the first free box beside a place, and give the way to its middle; or None.

        ``corners`` are the ways from the place to the nearest point of each box to try.
        """
        half = np.array([1.05 * text_width(text) + _GAP, SMALL + _GAP]) / 2
        offsets = corners + np.sign(corners) * half
        low, high = place + offsets - half, place + offsets + half
        meets = (low[:, None] < self.taken[:, 1]) & (high[:, None] > self.taken[:, 0])
        is_inside = ((low >= self.room[0]) & (high <= self.room[1])).all(axis=1)
        free = np.flatnonzero(is_inside & ~meets.all(axis=2).any(axis=1))
        if not len(free):
            return None
        self.taken = np.concatenate([self.taken, [[low[free[0]], high[free[0]]]]])
        return offsets[free[0]]

    def write(self, point: Array, text: str, offset: Array) -> None:
        shift = ScaledTranslation(offset[0] / 72, offset[1] / 72, self.ax.figure.dpi_scale_trans)
        style = {"ha": "center", "va": "center", "fontsize": SMALL, "path_effects": HALO} | PLAIN
        self.ax.text(
            *point, text, transform=self.ax.transData + shift, zorder=5, in_layout=False, **style
        )


def write_some_names(ax: Any, points: Array, names: Mapping[int, Any]) -> None:
    """Name as many points as there is room for, in the order of the names."""
    page = _Page(ax)
    rows = np.array([row for row, name in names.items() if _is_name(name)], int)
    xs, ys = page.places(points[rows]).T
    written: list[int] = []
    for _ in range(_MOST_TRIED):
        if not len(rows) or len(written) == _MOST_NAMES:
            break
        place, text = np.array([xs[0], ys[0]]), str(names[rows[0]])
        offset = page.take(place, text, _RIGHT_AND_LEFT)
        low, high = place - _GAP, place + _GAP
        if offset is not None:
            page.write(points[rows[0]], text, offset)
            written.append(rows[0])
            low, high = np.minimum(low, page.taken[-1, 0]), np.maximum(high, page.taken[-1, 1])
        # Points under this name, or as crowded as this point, need not be tried.
        is_clear = (xs < low[0]) | (xs > high[0]) | (ys < low[1]) | (ys > high[1])
        rows, xs, ys = rows[is_clear], xs[is_clear], ys[is_clear]
    if written:
        ax.plot(*points[written].T, "ko", markersize=2.5, zorder=5)


def _is_name(name: Any) -> bool:
    return bool(name) if isinstance(name, str) else not (np.ndim(name) == 0 and pandas.isna(name))


def write_all_names(ax: Any, points: Array, names: list[str], outwards: bool = False) -> None:
    """Name every point, with a thin line to a name that had to move away.

    With ``outwards``, each name prefers the side away from the origin, as for an arrow's tip.
    """
    page = _Page(ax)
    places, origin = page.places(points), page.places(np.zeros((1, 2)))[0]
    marks = np.stack([places - _GAP / 2, places + _GAP / 2], axis=1)
    page.taken = np.concatenate([page.taken, marks])
    lengths = np.linalg.norm(_ANYWHERE, axis=1)
    for point, place, name in zip(points, places, names, strict=True):
        away = (place - origin) / (np.linalg.norm(place - origin) + TINY) * outwards
        costs = lengths - 2 * SMALL * (_ANYWHERE @ away) / lengths
        offset = page.take(place, name, _ANYWHERE[np.argsort(costs, kind="stable")])
        if offset is None:
            continue
        page.write(point, name, offset)
        nearest = np.clip(place, *page.taken[-1])
        if np.abs(nearest - place).max() > _GAP:
            end = ax.transData.inverted().transform(nearest / page.per_pixel)
            ax.add_collection(
                LineCollection([[point, end]], colors="0.5", linewidths=0.5), autolim=False
            )
