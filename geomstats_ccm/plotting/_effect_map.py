"""An effect on a sphere or in hyperbolic space: the rows on a map, and over them the fit."""

from typing import Any

import numpy as np
import pandas

from .._estimator.unwrapping import unwrapped
from .._reporting import collected_warnings
from .._spaces.contract import Space
from .._spaces.descriptions import space_argument
from ..estimators import PGA
from ..inference._design import Design, title_of
from ..inference._study import Study
from ._captions import HALO, write_all_names, write_below
from ._common import settle
from ._embedding import draw_backdrop, map_of
from ._marks import Layer, draw_points, layers_of, legend

_ON_A_MAP = ("direction", "axis", "angles", "hyperbolic", "half-space")  # kinds of points
_N_STEPS = 25  # along a covariate's curve
_FAINT = 0.35  # the rows' opacity, at most
_MOST_NAMED = 8  # fitted points


def has_map(space: Space) -> bool:
    return space.point_kind in _ON_A_MAP and space.dim > 1


def draw_on_map(
    ax: Any, study: Study, term: str, magnification: float, notes: list[str], style: dict[str, Any]
) -> Any:
    """Draw the rows as ``plot_embedding`` does, and the fitted means or curves in their colours."""
    (space, base, _), design = study.logs, study.design
    points, pair, groupings = study.points(), [0, 1], design.groupings(term)
    cells, n_covariates = design.cells(groupings), len(design.terms[term]) - len(groupings)
    is_curve = n_covariates == 1
    vectors = magnification * study.fitted_levels(term, _N_STEPS if is_curve else 2)[1]
    with collected_warnings():  # their cures are arguments of an estimator, which the user has not
        pga = PGA(space_argument(study.description), 2)
        found = unwrapped(pga.fit(points, base_point=space.base_point(base)))
        view, caption = map_of(found, points, pair)
        fitted = map_of(found, study.logs.points_at(vectors), pair)[0]
    ax, place = draw_backdrop(ax, found, view, pair, [caption])
    layers, title = _layers(design, term)
    entries = draw_points(ax, place(view.c, view.u), layers, title=title)
    paths = np.split(place(fitted.c, fitted.u), cells.max() + 1)
    own_layers = {cells[each.rows[0]]: each for each in layers if each.color is not None}
    for cell, path in enumerate(paths):
        layer = own_layers.get(cell) if groupings else None
        ax.plot(*path.T, **_fitted_style(layer, len(path) if is_curve else 0) | style)
    legend(ax, entries)
    if ax.name == "3d":
        ax.set_title("; ".join(notes), fontsize="small", parse_math=False)
        return ax
    settle(ax)
    marks = "the ends of the fitted curve" if is_curve else "fitted means"
    write_below(ax, [*notes, f"large marks: {marks}"])
    ends = np.vstack([path[[0, -1]] if is_curve else path for path in paths])
    if n_covariates and len(ends) <= _MOST_NAMED:
        write_all_names(ax, ends, list(map(title_of, study.settings(term)[0])))
    return ax


def _layers(design: Design, term: str) -> tuple[list[Layer], str | None]:
    """The rows in the colours of their groups, or else of the covariate, whose name follows."""
    groupings, titles = design.groupings(term), list(map(title_of, design.levels(term)))
    title, labels = None, pandas.Series(design.cells(groupings), dtype="category")
    if not groupings:
        title, labels = design.measure(design.terms[term][0])
    elif len(set(titles)) == len(titles):
        labels = labels.cat.rename_categories(titles)
    layers = layers_of(labels, design.n_rows, {"snap": False}, "C0")
    faint = [each.style | {"alpha": min(each.style["alpha"], _FAINT)} for each in layers]
    return [each._replace(style=own) for each, own in zip(layers, faint, strict=True)], title


def _fitted_style(layer: Layer | None, n_steps: int) -> dict[str, Any]:
    """The style of fitted points, or of a curve of ``n_steps``, over a layer of rows."""
    marks = {
        "label": f"_fitted {layer.style['label']}" if layer else "_fitted",
        "color": layer.color if layer else "k",
        "marker": layer.style["marker"] if layer else "o",
        "markersize": 8,
        "markeredgecolor": "k",
        "path_effects": HALO,
        "zorder": 4,
    }
    if n_steps:
        return marks | {"linewidth": 1.8, "markersize": 6, "markevery": [0, n_steps - 1]}
    return marks | {"linestyle": "none"}
