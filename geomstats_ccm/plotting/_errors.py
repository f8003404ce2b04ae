"""What each further axis brings."""

from typing import Any

import numpy as np
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from .._estimator.options import check_choice
from .._estimator.unwrapping import Unwrapped, unwrapped
from .._geometry.matrices import orthonormalized
from ._common import STYLES, legend, named, new_axes

_CHANCE_DRAWS, _CHANCE_ROWS = 16, 4000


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
    X : array-like, optional
        The points to measure on; by default the training data. For those, a linearized ``PGA``
        has only what its axes leave of the logs, and the legend says so.
    ax : matplotlib axes, optional
    kind : {"error", "explained"}
        The average projection error, or the share of the variance that it no longer holds.
    chance : bool
        Also draw what random axes through the first estimator's base point give. This needs ``X``.
        On a sphere of high dimension they explain far more than their share of the dimensions.
    **style
        For matplotlib's ``plot``.
    """
    check_choice("kind", kind, ("error", "explained"))
    if chance and X is None:
        raise ValueError("The chance level is measured on points: pass X.")
    fits = [(name, unwrapped(each, X)) for name, each in named(estimators)]
    curves = []
    for name, fit in fits:
        is_true = X is not None or hasattr(fit.estimator, "projection_errors_")
        label = name if is_true else f"{name}, in the tangent space"
        curves.append((label, _errors(fit.estimator, fit.X)))
    styles = [
        {
            "marker": "osd^"[i % 4] if len(errors) < 40 else None,
            "markersize": 4,
            "linestyle": STYLES[i % 4],
        }
        | normalize_kwargs(style, Line2D)
        for i, (_, errors) in enumerate(curves)
    ]
    if chance:
        first, count = fits[0][1], max(len(errors) for _, errors in curves) - 1
        curves.append(("chance: random axes", curves[0][1][0] * _by_chance(first, count)))
        styles.append({"color": "0.5", "linestyle": ":"})
    ax, entries = new_axes(ax, size=(6, 4)), []
    for (name, errors), own in zip(curves, styles, strict=True):
        values = errors if kind == "error" else 1 - errors / (errors[0] or np.inf)
        entries.append((ax.plot(values, **{"label": name} | own)[0], name))
    quantity = "average projection error" if kind == "error" else "explained share of the variance"
    ax.set(xlabel="number of axes", ylabel=quantity, ylim=(0, None if kind == "error" else 1.02))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(ax, entries)
    return ax


def _errors(pga: Any, X: Any) -> Any:
    """The errors after 0, 1, ... axes."""
    if X is not None:
        return np.array([pga.projection_error(X, k) for k in range(pga.n_components_ + 1)])
    variance = unwrapped(pga).model.variance
    if hasattr(pga, "projection_errors_"):
        return np.r_[variance, np.asarray(pga.projection_errors_)]
    return np.maximum(variance - np.cumsum(np.r_[0, np.asarray(pga.explained_variance_)]), 0)


def _by_chance(fitted: Unwrapped, count: int) -> Any:
    """The mean error of 0 to ``count`` random axes, as a share of the variance."""
    model, random = fitted.model, np.random.default_rng(0)
    space, points = model.space, fitted.points(_CHANCE_ROWS, random)
    errors, excluded = np.zeros(count + 1), space.excluded_directions(model.subspace.base)
    for _ in range(_CHANCE_DRAWS):
        axes = orthonormalized(random.normal(size=(count, space.dim)), excluded)
        errors += (model.method.chance_distances(points, model.subspace, axes) ** 2).mean(axis=1)
    return errors / (errors[0] or np.inf)
