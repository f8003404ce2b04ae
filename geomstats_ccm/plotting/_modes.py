"""Modes of variation: what moving along one axis does to a point."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from .._estimator.unwrapping import unwrapped
from ._along import draw_scene
from ._common import axis_names, check_component
from ._scene import Scene


def plot_modes(
    estimator: Any,
    ax: Any = None,
    *,
    component: int = 0,
    steps: Sequence[float] = (-2, -1, 0, 1, 2),
    grid_shape: tuple[int, int] | None = None,
    edges: Any = None,
    n_parts: int = 10,
    names: Any = None,
    grid: bool = False,
    cmap: Any = None,
    **style: Any,
) -> Any:
    """Draw the points at some steps from the base point along one principal geodesic.

    - Landmarks are points, each with a line from its place in the mean. Those in space get three
      views, along the principal axes of the mean.
    - Matrices are the mean and the differences from it, or for two variables ellipses.
    - Rotations are frames, and compositions the parts that change most.
    - A product has a row for each of the factors that contribute most. Torsions, rotations and
      directions are dials, tensors are drawn as matrices, and other factors as bars of the change
      in their coordinates.
    - Distributions are densities, and other points their coordinates.

    Parameters
    ----------
    estimator : fitted estimator
        In a ``Pipeline``, a ``SchrodingerDistanceTransform`` or ``NormalEmbedding`` before it
        tells what the points stand for.
    ax : matplotlib axes, optional
        Where to draw; by default in a new figure. Shapes and rotations in space also take
        three-dimensional axes, for one view that can be turned.
    component : int, default=0
        The axis, counted from 0.
    steps : sequence of float, default=(-2, -1, 0, 1, 2)
        In units of σ, the root of that axis's ``explained_variance_``.
    grid_shape : tuple of (rows, columns), optional
        Shows the points as images of this shape.
    edges : array-like of shape (n_edges, 2), optional
        The landmarks to join. By default none are, except along a curve or an outline: 20 or more
        landmarks that follow each other at even steps.
    n_parts : int, default=10
        The most factors of a product, parts of a composition or named columns to show.
    names : sequence of str, optional
        The names of all those factors, parts or columns, or of a matrix's variables. Of the last,
        only as many are written as can be read.
    grid : bool, default=False
        For planar landmarks, adds the thin-plate-spline grid that deforms the mean into each shape.
        Landmarks that nearly coincide, or are more than 400, are averaged for it.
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
    >>> from geomstats.datasets.utils import load_hands
    >>> from geomstats_ccm import PGA
    >>> hands, _, bones = load_hands()
    >>> ax = plot_modes(PGA("kendall", 2).fit(hands), edges=bones, steps=(-2, 0, 2))
    >>> [each.get_text() for each in ax.get_xticklabels()]
    ['−2σ', 'mean', '+2σ']
    """
    found = unwrapped(estimator)
    model = found.model
    check_component(model, component)
    multiples = np.asarray(steps, float)
    if multiples.ndim != 1 or not len(multiples) or not np.isfinite(multiples).all():
        raise ValueError(f"steps must be one or more finite numbers, not {steps!r}.")
    deviation = float(found.estimator.explained_variance_[component]) ** 0.5
    arcs = deviation / model.space.scale * np.r_[0, multiples]
    centre, *vectors = model.method.axis_vectors(arcs, component, model.subspace)
    titles = [f"{step:+g}σ".replace("-", "−") if step else "mean" for step in multiples]
    styles = [
        own | {"label": f"_{title}"} | normalize_kwargs(style, Line2D)
        for own, title in zip(_styles(multiples), titles, strict=True)
    ]
    scene = Scene(
        model.space,
        model.description,
        model.subspace.base,
        np.array(vectors),
        centre,
        directions=model.subspace.axes[[component]],
        titles=titles,
        styles=styles,
        columns=model.columns,
        before=found.steps[-1] if found.steps else None,
        grid_shape=grid_shape,
        edges=edges,
        n_parts=n_parts,
        names=names,
        grid=bool(grid),
        cmap=cmap,
    )
    (name,) = axis_names(found.estimator, [component])
    return draw_scene(ax, scene, f"{name}, σ = {deviation:.3g}")


def _styles(steps: Any) -> list[dict[str, Any]]:
    """Blue and dashed for negative steps, red for positive ones, and darker for longer ones."""
    styles: list[dict[str, Any]] = []
    for step in steps:
        depth = 0.3 + 0.6 * abs(step) / (np.abs(steps).max() or 1)
        color = plt.get_cmap("Reds" if step > 0 else "Blues")(depth) if step else "k"
        styles.append({"color": color, "linestyle": "--" if step < 0 else "-" if step else ":"})
    return styles
