"""The outlier map of Hubert, Rousseeuw and Vanden Branden (Technometrics 47, 2005)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas
from scipy.stats import chi2, median_abs_deviation, norm

from .._data.containers import in_memory
from .._data.validation import map_points
from .._estimator.unwrapping import unwrapped
from .._geometry.curvature import TINY
from .._geometry.matrices import Array, squared_norms
from ._common import draw_points, layers_of, legend, new_axes
from ._names import names_by_row, write_names

_LEVEL = 0.975  # the share of normal data within each cut-off
_N_NAMED = 8
_ROUNDING = 1e-6  # a distance below this share of the data's spread counts as 0


def plot_outliers(
    estimator: Any, X: Any, ax: Any = None, *, names: Any = None, labels: Any = None, **style: Any
) -> Any:
    """Draw each row's distance to its projection against the norm of its whitened scores.

    An odd row lies far from the subspace, or has drawn an axis to itself and so has a large score.
    Each dashed cut-off holds 97.5% of normal data, so a few sound rows cross it too. Up to 8 of the
    rows that lie farthest beyond one are named. Fit a few axes only: with all, no distance is left.

    Parameters
    ----------
    estimator : fitted estimator
    X : array-like
    ax : matplotlib axes, optional
    names : sequence of str, or a dict from row to str, optional
        By default the rows' numbers, or a DataFrame's index.
    labels : array-like of shape (n_samples,), optional
        Classes, or numbers, that colour the points.
    **style
        For matplotlib's ``scatter``.
    """
    if names is None and isinstance(X, pandas.DataFrame):
        names = X.index.map(str)
    fitted, X, _, _ = unwrapped(estimator, X)
    state, k = fitted._model, fitted.n_components_
    model = replace(fitted._fitted(), whitening=(state["score_mean"], state["whitener"]))

    def measures(points: Array) -> Array:
        squares = [squared_norms(model.transform(points)), model.squared_distances(points, k)]
        return np.sqrt(np.column_stack(squares))

    shown = np.atleast_2d(in_memory(map_points(fitted._points(model, X), measures, (2,)), "X"))
    names = {} if names is None else names_by_row(names, len(shown))
    layers = layers_of(labels, len(shown), style, "C0")
    # To the power 2/3, the distances are nearly normal.
    roots = shown[:, 1] ** (2 / 3)
    limit = (
        np.median(roots) + norm.ppf(_LEVEL) * median_abs_deviation(roots, scale="normal")
    ) ** 1.5
    cutoffs = np.array(
        [chi2.ppf(_LEVEL, k) ** 0.5, max(limit, _ROUNDING * state["variance"] ** 0.5, TINY)]
    )

    ax = new_axes(ax, size=(6.4, 4.8))
    entries = draw_points(ax, shown, layers)
    dashed = {"color": "0.4", "linestyle": "--", "linewidth": 1, "zorder": 0}
    ax.axvline(cutoffs[0], **dashed)
    ax.axhline(cutoffs[1], **dashed)
    right, top = 1.12 * np.maximum(shown.max(axis=0), cutoffs)
    ax.set(xlim=(0, right), ylim=(0, top), ylabel="distance to the projection")
    ax.set_xlabel(f"norm of the whitened scores on {k} ax{'i' if k == 1 else 'e'}s")
    legend(ax, entries)
    excess = (shown / cutoffs).max(axis=1)
    farthest = np.argsort(-excess, kind="stable")[:_N_NAMED]
    write_names(ax, shown, {row: names.get(row, row) for row in farthest if excess[row] > 1})
    return ax
