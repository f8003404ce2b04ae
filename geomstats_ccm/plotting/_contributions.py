"""Where in a point an axis lies."""

from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter

from .._estimator.options import check_count
from .._estimator.unwrapping import unwrapped
from ..estimators import PGA
from ._captions import write_below
from ._common import PLAIN, SMALL, check_component, new_axes, settle
from ._names import names_of_parts, plural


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
        Horospheres and nested spheres have no contributions.
    ax : matplotlib axes, optional
        Where to draw; by default in a new figure.
    component : int, default=0
        The axis, counted from 0.
    names : sequence of str, optional
        The names of all factors, landmarks, variables or columns.
    n_largest : int, default=10
        The number of bars.
    **style
        For matplotlib's ``barh``.

    Returns
    -------
    matplotlib axes
        The axes that were drawn in.

    Examples
    --------
    >>> from geomstats.datasets.utils import load_optical_nerves
    >>> from geomstats_ccm import PGA
    >>> pga = PGA("kendall", 2).fit(load_optical_nerves()[0])
    >>> names = ["superior", "temporal", "nasal", "inferior", "deepest"]
    >>> plot_contributions(pga, names=names).get_yticklabels()[0].get_text()
    'deepest'
    """
    found = unwrapped(estimator)
    pga = found.estimator
    if not isinstance(pga, PGA):
        raise TypeError(f"{type(pga).__name__} has no contributions. Use PGA.")
    check_component(found.model, component)
    check_count("n_largest", n_largest, 1)
    table = found.model.contributions()
    labels, shares = names_of_parts(table.index, names), table.to_numpy()[:, component]
    shown = np.argsort(-shares, kind="stable")[:n_largest]

    ax = new_axes(ax, size=(4.6, 1.1 + 0.22 * len(shown)))
    ax.barh(range(len(shown)), shares[shown], **style)
    ax.set_yticks(range(len(shown)), [labels[each] for each in shown], fontsize=SMALL, **PLAIN)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.axvline(1 / len(shares), color="0.2", linestyle="--", linewidth=1)
    ax.locator_params("x", nbins=4)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_xlabel(f"share of axis {component + 1}")
    settle(ax)
    write_below(ax, [f"dashed: if all {len(shares):,} {plural(table.index.name)} had the same"])
    return ax
