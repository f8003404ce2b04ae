"""Where in a point an axis lies."""

from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter

from .._estimator.options import check_count
from .._estimator.tangent_pca import BasePGA
from .._estimator.unwrapping import unwrapped
from ._common import PLAIN, check_component, names_of_parts, new_axes


def plot_contributions(
    estimator: Any,
    ax: Any = None,
    *,
    component: int = 0,
    names: Any = None,
    n_largest: int = 10,
    **style: Any,
) -> Any:
    """Draw the largest of one axis's ``get_contributions`` as bars, with a line at the equal share.

    Parameters
    ----------
    estimator : fitted PGA estimator
    ax : matplotlib axes, optional
    component : int
        The axis, counted from 0.
    names : sequence of str, optional
        The names of all factors, landmarks, variables or columns.
    n_largest : int
    **style
        For matplotlib's ``barh``.
    """
    found = unwrapped(estimator)
    pga = found.estimator
    if not isinstance(pga, BasePGA):
        raise TypeError(f"{type(pga).__name__} has no contributions. Use PGA.")
    check_component(pga, component)
    check_count("n_largest", n_largest, 1)
    table = found.model.contributions()
    labels, shares = names_of_parts(table.index, names), table.to_numpy()[:, component]
    shown = np.argsort(-shares, kind="stable")[:n_largest]

    ax = new_axes(ax, size=(6.4, 1.3 + 0.28 * len(shown)))
    ax.barh(range(len(shown)), shares[shown], **style)
    ax.set_yticks(range(len(shown)), [labels[each] for each in shown], **PLAIN)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.axvline(1 / len(shares), color="0.2", linestyle="--", linewidth=1)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel(
        f"share of axis {component + 1}\n"
        f"(dashed: if all {len(shares):,} {table.index.name}s had the same)"
    )
    return ax
