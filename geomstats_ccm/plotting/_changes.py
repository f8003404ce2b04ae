"""The effects of ``LinearModel.locate`` on matrices and compositions, in the table's own units."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._spaces.parts import CONNECTED
from ..inference._locate import changes_of, own_values
from ..inference._study import Study
from ._along import Found, with_notes
from ._common import new_axes
from ._marks import legend
from ._matrices import draw_row_of_matrices, names_of_variables
from ._profiles import draw_parts, names_of_columns, size_with_names
from ._scene import Drawn, Scene, level_styles, refuse_options

_UNITS = {"correlation": "correlation", "covariance": "correlation", "symmetric": "entry"}


def has_changes(study: Study) -> bool:
    return study.logs.space.point_kind in (*_UNITS, "composition")


def draw_changes(
    ax: Any,
    study: Study,
    term: str,
    scene: Scene,
    magnification: float,
    caption: str,
    found: Found | None,
    style: dict[str, Any],
) -> Any:
    """Draw each of a term's changes. The scene gives the marked parts and the user's options."""
    refuse_options(scene.space, edges=scene.edges, grid=scene.grid)
    values, changes, kind = own_values(study), changes_of(study, term), scene.space.point_kind
    assert values is not None
    effects = magnification * np.tensordot([each.weights for each in changes], values, 1)
    titles, notes = [each.title for each in changes], [caption]
    if kind == "composition":
        names = names_of_columns(scene, "part")
        shown = np.argsort(-np.abs(effects).max(axis=0), kind="stable")[: scene.n_parts]
        ax = new_axes(ax, size=size_with_names(names))
        marks = replace(scene, titles=titles, styles=level_styles(titles, style))
        entries = draw_parts(ax, marks, effects, shown, names, "part")
        ax.axhline(0, color="0.4", linewidth=0.8, label="_zero")
        ax.set_ylabel("difference in proportion")
        legend(ax, entries)
        return with_notes(Drawn(ax, "stars"), scene, notes, found)
    mean = values.mean(axis=0)
    if kind in CONNECTED:
        np.fill_diagonal(mean, 1)
    if kind == "covariance":
        notes.append("diagonal: log ratio of the variances")
    panels = {(x, 0): each for x, each in enumerate(effects, 1)}
    bars = f"mean {_UNITS[kind]}", f"difference in {_UNITS[kind]}"
    names = names_of_variables(scene)
    drawn = draw_row_of_matrices(ax, scene, ["mean", *titles], mean, panels, names, bars)
    return with_notes(drawn, scene, notes, found)
