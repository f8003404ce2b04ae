"""What each further axis brings."""

from typing import Any

import numpy as np
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from .._estimator.options import check_choice
from .._estimator.unwrapping import Unwrapped, unwrapped
from .._geometry.matrices import Array
from ._chance import chance_errors
from ._common import STYLES, named, new_axes
from ._marks import legend

_MOST_COUNTS = 12  # of axes at which errors are measured on points, since each costs about a log


def plot_errors(
    estimators: Any,
    X: Any = None,
    ax: Any = None,
    *,
    kind: str = "error",
    chance: bool = False,
    **style: Any,
) -> Any:
    """Draw the projection error, or the explained variance, against the number of axes.

    Parameters
    ----------
    estimators : fitted estimator, or a list or dict of them
        Several are overlaid; a dict's keys go in the legend.
    X : array-like of shape (n_samples, *space.shape), optional
        The points to measure on, at up to 12 numbers of axes. By default the curve is that of the
        training data, for every number. A linearized ``PGA`` then has only what its axes leave of
        the logs, and the legend says so.
    ax : matplotlib axes, optional
        Where to draw; by default in a new figure.
    kind : {"error", "explained"}, default="error"
        The average projection error, or the share of the variance that it no longer holds.
    chance : bool, default=False
        Whether to draw also what the first estimator gives for data with no preferred direction:
        the rows of ``X`` at their distances from the mean, in random directions. Axes that add no
        more than this curve's may be noise. It needs ``X``, which should be the training data.
    **style
        For matplotlib's ``plot``.

    Returns
    -------
    matplotlib axes
        The axes that were drawn in.

    Examples
    --------
    >>> from geomstats.datasets.utils import load_cities
    >>> from geomstats_ccm import PGA
    >>> ax = plot_errors(PGA("sphere").fit(load_cities()[0]))
    >>> (line,) = ax.lines
    >>> line.get_ydata().round(2).tolist()
    [1.43, 0.19, 0.0]
    """
    check_choice("kind", kind, ("error", "explained"))
    if chance and X is None:
        raise ValueError("The chance level is measured on points: pass X.")
    fits = [(name, unwrapped(each, X)) for name, each in named(estimators)]
    entries, curves = [], [_errors(fit) for _, fit in fits]
    names = [
        name
        if X is not None or hasattr(fit.estimator, "projection_errors_")
        else f"{name}, in the tangent space"
        for name, fit in fits
    ]
    styles = [
        {
            "marker": "osd^"[i % 4] if len(counts) < 40 else None,
            "markersize": 4,
            "linestyle": STYLES[i % 4],
        }
        | normalize_kwargs(style, Line2D)
        for i, (counts, _) in enumerate(curves)
    ]
    if chance:
        counts = _some_counts(max(counts[-1] for counts, _ in curves))
        shares, n_rows = chance_errors(fits[0][1], counts)
        curves.append((counts, curves[0][1][0] * shares))
        names.append(f"chance: {n_rows:,} rows in random directions")
        styles.append({"color": "0.5", "linestyle": ":"})
    ax = new_axes(ax, size=(4.6, 3.4))
    for name, (counts, errors), own in zip(names, curves, styles, strict=True):
        values = errors if kind == "error" else 1 - errors / (errors[0] or np.inf)
        entries.append((ax.plot(counts, values, **{"label": name} | own)[0], name))
    quantity = "mean squared distance" if kind == "error" else "explained share of variance"
    ax.set(xlabel="number of axes", ylabel=quantity, ylim=(0, None if kind == "error" else 1.02))
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    ax.spines[["top", "right"]].set_visible(False)
    if kind == "explained":
        ax.set_yticks(np.linspace(0, 1, 6))
    legend(ax, entries)
    return ax


def _some_counts(most: int) -> Array:
    """Numbers of axes from 0: all if they are few, and else with growing gaps."""
    if most < _MOST_COUNTS:
        return np.arange(most + 1)
    growing = np.geomspace(1, most, _MOST_COUNTS - 1).round().astype(int)
    return np.r_[0, np.maximum(growing, np.arange(1, _MOST_COUNTS))]


def _errors(fit: Unwrapped) -> tuple[Array, Array]:
    """Numbers of axes, and the errors with so many."""
    pga, variance = fit.estimator, fit.model.variance
    if fit.X is not None:
        counts = _some_counts(pga.n_components_)
        return counts, np.array([pga.projection_error(fit.X, k) for k in counts])
    counts = np.arange(pga.n_components_ + 1)
    if hasattr(pga, "projection_errors_"):
        return counts, np.r_[variance, np.asarray(pga.projection_errors_)]
    explained = np.cumsum(np.r_[0, np.asarray(pga.explained_variance_)])
    return counts, np.maximum(variance - explained, 0)
