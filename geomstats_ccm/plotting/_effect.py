"""What a term of a linear model does to a point."""

from itertools import compress
from typing import Any

import numpy as np
import pandas
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from .._estimator.options import check_number
from .._geometry.matrices import Array
from ..inference._design import title_of
from ..inference.model import LinearModel
from ._along import Found, draw_scene
from ._changes import draw_changes, has_changes
from ._effect_map import draw_on_map, has_map
from ._names import shortened
from ._scene import Scene, level_styles, refuse_options


def plot_effect(
    model: LinearModel,
    term: str,
    ax: Any = None,
    *,
    magnification: float = 1.0,
    level: float | None = 0.05,
    grid_shape: tuple[int, int] | None = None,
    edges: Any = None,
    n_parts: int = 10,
    names: Any = None,
    grid: bool | None = None,
    cmap: Any = None,
    **style: Any,
) -> Any:
    """Draw what a term changes, with the other terms held at their averages.

    A covariate's levels are its 5th and 95th percentiles, and an interaction's are the combinations
    of its factors'. Interactions that contain the term are left out, as in its test.

    Single points of a sphere or of hyperbolic space are drawn on the map of `plot_embedding`: the
    study's rows, and over them the fitted means or a covariate's curve. Matrices and compositions
    show the ``effect`` of the model's ``locate``: one difference, or each level less the first. Any
    other kind of point is drawn as by `plot_modes`. The parts that ``locate`` finds are marked, or
    listed below.

    Parameters
    ----------
    model : LinearModel
        The result of `~geomstats_ccm.inference.linear_model`.
    term : str
        A term, as the model's table names it.
    ax : matplotlib axes, optional
        Where to draw; by default in a new figure.
    magnification : float, default=1.0
        The factor by which differences, or the points' logs at the mean, are enlarged. The figure
        states it.
    level : float or None, default=0.05
        Parts are marked if their ``q_value`` is at most this. None marks none.
    grid_shape : tuple of (rows, columns), optional
        Shows the points as images of this shape.
    edges : array-like of shape (n_edges, 2), optional
        The landmarks to join. By default none are, except along a curve or an outline.
    n_parts : int, default=10
        The most factors of a product, parts of a composition or named columns to show. Of a
        composition, these have the largest effects. Of the others, marked ones come first.
    names : sequence of str, optional
        The names of all those factors, parts or columns, or of a matrix's variables.
    grid : bool, optional
        Whether planar landmarks get a thin-plate-spline grid. By default they do.
    cmap : str or Colormap, optional
        For matrices and images. ``"cividis"`` keeps the signs apart in a grey print.
    **style
        For matplotlib's ``plot``.

    Returns
    -------
    matplotlib axes
        The axes that were drawn in.

    Examples
    --------
    >>> from geomstats.datasets.utils import load_connectomes
    >>> from geomstats_ccm.inference import linear_model
    >>> X, _, ill = load_connectomes()
    >>> model = linear_model("correlation", X, "ill", {"ill": ill == 1})
    >>> [each.get_text() for each in plot_effect(model, "ill").get_xticklabels()]
    ['mean', 'True less False']
    """
    if not isinstance(model, LinearModel):
        raise TypeError(
            f"This needs the result of inference.linear_model, not {type(model).__name__}. For an "
            "axis of an estimator, use plot_modes."
        )
    check_number("magnification", magnification, positive=True)
    study = model._study
    (space, base, _), term = study.logs, study.design.term_named(term)
    caption = f"effect of {term}, magnification {magnification:g}×"
    is_on_map = has_map(space) and grid_shape is None
    marked, found = pandas.Index([]), None
    if level is not None:
        check_number("level", level, below=1)
        q_values = model.locate(term, names=names if is_on_map else None)["q_value"]
        is_found = (q_values <= level).to_numpy()
        short = list(compress(shortened(q_values.index), is_found))
        found = Found(short, f"parts with q ≤ {level:g}")
        marked = _places(is_found, q_values.index, space.shape)
    style = normalize_kwargs(style, Line2D)
    if is_on_map:
        refuse_options(space, edges=edges, grid=grid)
        notes = [caption, *([found.listed()] if found else [])]
        return draw_on_map(ax, study, term, magnification, notes, style)
    levels, vectors = study.fitted_levels(term)
    titles = shortened(map(title_of, levels))
    scene = Scene(
        space,
        study.description,
        base,
        magnification * vectors,
        np.zeros(vectors.shape[1]),
        directions=vectors[::-1] - vectors.mean(axis=0),
        titles=titles,
        styles=level_styles(titles, style),
        columns=study.columns,
        marked=marked,
        grid_shape=grid_shape,
        edges=edges,
        n_parts=n_parts,
        names=names,
        grid=grid,
        cmap=cmap,
    )
    if has_changes(study) and grid_shape is None:
        return draw_changes(ax, study, term, scene, magnification, caption, found, style)
    return draw_scene(ax, scene, caption, found)


def _places(is_found: Array, parts: pandas.Index, shape: tuple[int, ...]) -> pandas.Index:
    """Where some parts lie in a point: a matrix's pairs as they are, and others by position."""
    if isinstance(parts, pandas.MultiIndex):
        return parts[is_found]
    n_unlisted = shape[0] - len(parts) if parts.name == "column" else 0  # the hyperboloid's time
    return pandas.Index(n_unlisted + np.flatnonzero(is_found))
