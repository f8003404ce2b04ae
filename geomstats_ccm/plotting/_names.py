"""Names beside points and arrows, placed so that none overlap."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from mpl_toolkits.mplot3d.proj3d import proj_transform

from .._geometry.matrices import Array
from ._common import PLAIN, one_each, shortened

_MAX_NAMES = 60
HALO = [withStroke(linewidth=2, foreground="white")]


def names_by_row(names: Any, n_rows: int) -> Mapping[int, Any]:
    """A user's names, which are one for each row or a dict from some rows."""
    if isinstance(names, Mapping):
        return names
    return dict(enumerate(one_each(list(names), n_rows, "names")))


def _words(at: Array) -> dict[str, Any]:
    side = "right" if at[-2] > 0 else "left"  # towards the middle, to stay on the page
    place = {"ha": side, "va": "center", "zorder": 5, "in_layout": False}
    return {"fontsize": 8, "path_effects": HALO} | place | PLAIN


def write_names(ax: Any, shown: Array, names: Mapping[int, Any]) -> None:
    """A name that would overlap an earlier one is left out."""
    ax.figure.figure.draw_without_rendering()  # settles the layout that the overlaps depend on
    boxes = [text.get_window_extent() for text in ax.texts]
    for row, name in names.items():
        if name is None or (np.ndim(name) == 0 and pandas.isna(name)) or name == "":
            continue
        words, style = f" {name} ", _words(shown[row])
        # Text in three dimensions has no place on the page until it is drawn, so try a flat one.
        x, y = proj_transform(*shown[row], ax.get_proj())[:2] if ax.name == "3d" else shown[row]
        trial = Axes.text(ax, x, y, words, **style)
        box = trial.get_window_extent().padded(1)
        trial.remove()
        if not box.count_overlaps(boxes):
            boxes.append(box)
            ax.text(*shown[row], words, **style)
            ax.plot(*shown[row, :, None], "ko", markersize=2.5, zorder=5)
        if len(boxes) >= _MAX_NAMES:
            break


def name_arrows(ax: Any, tips: Array, names: Any) -> None:
    """Each name moves up or down from its tip until it is clear of the earlier ones."""
    ax.figure.figure.draw_without_rendering()
    boxes: list[Any] = []
    to_pixels, to_data = ax.transData.transform, ax.transData.inverted().transform
    for tip, name in zip(tips, names, strict=True):
        text, line = (
            ax.text(*tip, shortened(name), **_words(tip)),
            np.copysign(ax.figure.dpi / 9, tip[1]),
        )
        for step in range(2, 6 * len(tips)):
            text.set_position(to_data(to_pixels(tip) + [0, (-1) ** step * (step // 2) * line]))
            box = text.get_window_extent().padded(1)
            if not box.count_overlaps(boxes):
                break
        boxes.append(box)
        ax.plot(
            *np.transpose([tip, text.get_position()]), c="0.5", lw=0.5, scalex=False, scaley=False
        )
