"""The outlier map of Hubert, Rousseeuw and Vanden Branden (Technometrics 47, 2005)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas

from .._data.dask_tables import read_together
from .._estimator.feature_names import check_same_names
from .._estimator.sample import Sample, read_sample
from .._estimator.unwrapping import Unwrapped, unwrapped
from .._geometry.matrices import Array
from .._reporting import warn
from ..inference._outliers import LEAST_ROWS, outliers_of
from ._captions import write_all_names
from ._common import new_axes
from ._marks import draw_points, layers_of, legend
from ._names import names_by_row, shortened

_N_NAMED = 12
_FIRST_FEW = 3  # axes, as in find_outliers


def plot_outliers(
    estimator: Any,
    X: Any,
    ax: Any = None,
    *,
    names: Any = None,
    labels: Any = None,
    reference: Any = None,
    level: float = 0.99,
    **style: Any,
) -> Any:
    """Draw the distance and the score that `~geomstats_ccm.inference.find_outliers` gives each row.

    The dashed lines are its cut-offs, and up to 12 of the rows farthest beyond them are named.

    Parameters
    ----------
    estimator : fitted estimator
        It gives the space and the number of axes: its ``n_components`` if that is a number and
        leaves some distance, and else at most three. Its own axes are not used, since outliers may
        have drawn those to themselves.
    X : array-like of shape (n_samples, *space.shape)
        The points. Fewer than 8 need a ``reference`` to be judged. Without one they are only placed
        by the estimator's own axes, with a warning and without cut-offs.
    ax : matplotlib axes, optional
        Where to draw; by default in a new figure.
    names : sequence of str, or a dict from row to str, optional
        By default the rows' numbers, or a DataFrame's index.
    labels : array-like of shape (n_samples,), optional
        Classes, or numbers, that colour the points.
    reference : array-like of shape (n_reference, *space.shape), optional
        Sound points, by which those of ``X`` are judged.
    level : float, default=0.99
        The share of normal data that is to stay within both cut-offs.
    **style
        For matplotlib's ``scatter``.

    Returns
    -------
    matplotlib axes
        The axes that were drawn in.

    Examples
    --------
    >>> from geomstats.datasets.utils import load_connectomes
    >>> from geomstats_ccm import PGA
    >>> X = load_connectomes()[0]
    >>> plot_outliers(PGA("correlation").fit(X), X).get_xlabel()
    'score on 3 axes (standard deviations)'
    """
    X, labels, names = read_together(X, labels, names)
    fitted = unwrapped(estimator, X)
    pga, points = fitted.estimator, fitted.points()
    if names is None and isinstance(X, pandas.DataFrame):
        names = list(map(str, X.index))
    names = {} if names is None else names_by_row(names, len(points), X)
    layers, k = layers_of(labels, len(points), style, "C0", X), pga.n_components_
    if k != pga.n_components or k >= min(fitted.model.space.rank, pga.n_samples_ - 1):
        k = min(k, _FIRST_FEW)
    limits: tuple[float, ...]
    if reference is None and len(points) < LEAST_ROWS:
        warn(f"{len(points)} rows cannot judge each other. Pass sound ones as reference.")
        shown, limits, excess = _placed(fitted, points, k), (), np.zeros(len(points))
    else:
        sample, known = Sample(fitted.model.description, fitted.model.space, points, None), None
        if reference is not None:
            sound = unwrapped(estimator, reference).X
            check_same_names(reference=sound, X=fitted.X)
            known = read_sample(
                pga.space, sound, tol=pga.point_tol, name="reference", with_strays=True
            )
        found = outliers_of(sample, k, known, level)
        shown, k = np.column_stack([found.scores, found.distances]), found.n_axes
        limits, excess = (found.score_limit, found.distance_limit), found.excess()

    ax = new_axes(ax, size=(4.6, 3.8))
    entries = draw_points(ax, shown, layers, title=getattr(labels, "name", None))
    if limits:
        dashed = {"color": "0.4", "linestyle": "--", "linewidth": 1, "zorder": 0}
        ax.axvline(limits[0], label="_score limit", **dashed)
        ax.axhline(limits[1], label="_distance limit", **dashed)
    right, top = 1.12 * np.max([*shown, limits or (1, 0)], axis=0)
    ax.set(xlim=(0, right), ylim=(0, top or 1), ylabel="distance from the subspace")
    ax.set_xlabel(f"score on {k} ax{'i' if k == 1 else 'e'}s (standard deviations)")
    ax.spines[["top", "right"]].set_visible(False)
    legend(ax, entries)
    farthest = np.argsort(-excess, kind="stable")[:_N_NAMED]
    farthest = farthest[excess[farthest] > 1]
    write_all_names(ax, shown[farthest], shortened(names.get(row, row) for row in farthest))
    return ax


def _placed(fitted: Unwrapped, points: Array, k: int) -> Array:
    """The rows' whitened scores and distances ``(n, 2)``, by the estimator's own first axes."""
    model = replace(fitted.model, whitening=None)
    deviations = np.sqrt(np.asarray(fitted.estimator.explained_variance_)[:k])
    scores = model.transform(points)[:, :k] / np.where(deviations > 0, deviations, 1)
    return np.column_stack(
        [np.linalg.norm(scores, axis=1), model.squared_distances(points, k) ** 0.5]
    )
