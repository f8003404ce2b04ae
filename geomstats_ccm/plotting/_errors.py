"""What each further axis brings."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from .._estimator.options import check_choice
from ._common import STYLES, named, new_axes, unwrapped


def plot_errors(estimators: Any, X: Any = None, ax: Any = None, *, kind: str = "error") -> Any:
    """Draw the projection error, or the explained variance, against the number of axes.

    Parameters
    ----------
    estimators : fitted estimator, or a list or dict of them
    X : array-like, optional
        The points to measure on; by default the training data.
    ax : matplotlib axes, optional
    kind : {"error", "explained"}
        The average projection error, or the share of the variance that it no longer holds.
    """
    check_choice("kind", kind, ("error", "explained"))
    curves = [(name, _errors(*unwrapped(each, X))) for name, each in named(estimators)]
    ax = new_axes(ax, size=(6, 4))
    for index, (name, errors) in enumerate(curves):
        values = errors if kind == "error" else 1 - errors / (errors[0] or np.inf)
        marker = "osd^"[index % 4] if len(errors) < 40 else None
        ax.plot(values, marker=marker, markersize=4, linestyle=STYLES[index % 4], label=name)
    quantity = "average projection error" if kind == "error" else "explained share of the variance"
    ax.set(xlabel="number of axes", ylabel=quantity, ylim=(0, None if kind == "error" else 1.02))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(fontsize="small")
    return ax


def _errors(pga: Any, X: Any) -> Any:
    """After 0, 1, ... axes."""
    if X is not None:
        return np.array([pga.projection_error(X, k) for k in range(pga.n_components_ + 1)])
    return np.r_[pga._model["variance"], np.asarray(pga.projection_errors_)]
