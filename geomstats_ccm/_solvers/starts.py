"""Where multi-start searches begin, and which of their ends they keep."""

import numpy as np

from .._geometry.curvature import Array, normalized, squared_norms


def data_directions(vectors: Array, importance: Array, count: int, phase: float) -> Array:
    """Up to ``count`` directions of rows: the longest, and others in proportion to importance.

    Rows are taken in order of length, so the choice survives shuffling, isometries and
    replacing repeated rows by weights.
    """
    squares = squared_norms(vectors)
    order = np.argsort(squares)
    order = order[(squares[order] > 1e-250) & (importance[order] > 0)]
    if len(order) > count:
        n_longest = count // 4
        totals = np.cumsum(importance[order])
        marks = (np.arange(count - n_longest) + (phase + 0.382) % 1) / (count - n_longest)
        picks = order[np.searchsorted(totals, marks * totals[-1])]
        order = np.unique(np.concatenate([picks, order[len(order) - n_longest :]]))
    return normalized(vectors[order])


def best_distinct(
    directions: Array, costs: Array, count: int, angle: float, signed: bool = False
) -> list[int]:
    """The indices of the cheapest directions that lie at least ``angle`` apart."""
    kept: list[int] = []
    costs = np.array(costs, dtype=float)
    while len(kept) < count and np.isfinite(costs[best := int(costs.argmin())]):
        kept.append(best)
        cos = directions @ directions[best]
        costs[(cos if signed else np.abs(cos)) > np.cos(angle)] = np.inf
        costs[best] = np.inf
    return kept
