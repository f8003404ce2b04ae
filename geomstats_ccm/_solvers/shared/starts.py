"""Where multi-start searches begin, and which of their ends they keep."""

import numpy as np

from ..._geometry.matrices import Array, normalized, squared_norms


def data_directions(
    vectors: Array, promise: Array, weights: Array, count: int, phase: float
) -> Array:
    """Up to ``count`` directions of rows: the most promising, and others by weighted promise.

    Rows are taken in order of promise, so the choice survives shuffling, isometries and
    replacing repeated rows by weights.
    """
    order = np.argsort(promise)
    order = order[squared_norms(vectors)[order] > 1e-250]
    if len(order) > count:
        n_top = count // 4
        totals = np.cumsum((weights * promise)[order])
        marks = (np.arange(count - n_top) + (phase + 0.382) % 1) / (count - n_top)
        picks = np.searchsorted(totals, marks * totals[-1])
        order = order[np.union1d(picks, np.arange(len(order) - n_top, len(order)))]
    return normalized(vectors[order])


def best_distinct(
    directions: Array, costs: Array, count: int, angle: float, signed: bool = False
) -> list[int]:
    """The indices of the cheapest directions that lie at least ``angle`` apart."""
    kept: list[int] = []
    order, limit = np.argsort(costs, kind="stable"), np.cos(angle)
    while len(kept) < count and len(order):
        kept.append(int(order[0]))
        order = order[1:]
        cos = (directions @ directions[kept[-1]])[order]
        order = order[(cos if signed else np.abs(cos)) <= limit]
    return kept
