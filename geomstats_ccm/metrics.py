"""How faithful a fitted estimator's map is, by the true distances of the space and of the map.

The estimator may also be a ``GeodesicEmbedding``, or a ``Pipeline`` that ends in either.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ._estimator.options import check_count, generator_of
from ._estimator.unwrapping import unwrapped
from ._geometry.closed_forms import Points, pairwise_distances
from ._geometry.matrices import Array, squared_norms
from ._spaces.contract import ConstantCurvature, DistanceGradient, Space, centred, curvature_of

__all__ = ["distortion", "neighbor_recall"]

_ROWS = 4000  # up to here all pairs count; beyond, about as many pairs
_LEAST_QUERIES = 400  # rows whose distances are measured, however dear those are
_LARGEST_POOL = 100_000  # rows among which neighbours are sought
_BATCH_PAIRS = 2**19
_EQUAL = 1e-12  # distances below this share of the data's spread are rounding


def distortion(
    estimator: Any,
    X: Any,
    n_components: int | None = None,
    *,
    kind: str | None = None,
    random_state: Any = 0,
) -> float:
    """Measure how far a map changes the distances between points.

    Parameters
    ----------
    estimator : fitted estimator
        It may be a ``GeodesicEmbedding``, or a ``Pipeline`` that ends in either.
    X : array-like of shape (n_samples, *space.shape)
        The points, or the pipeline's input.
    n_components : int, optional
        How many of the first axes span the subspace. By default, all that were fitted.
    kind : {"closest", "radial", "tangent"}, optional
        The map, of those that ``embed`` gives. By default it is "closest", or a
        ``GeodesicEmbedding``'s own.
    random_state : int, RandomState or Generator, default=0
        Selects the 4,000 rows that stand for a larger ``X``.

    Returns
    -------
    float
        The mean of ``abs(e - d) / d`` over pairs of distinct points, where ``d`` is their distance
        in the space and ``e`` that on the map.

    Examples
    --------
    >>> from geomstats.geometry.poincare_ball import PoincareBall
    >>> from geomstats_ccm import ConstantCurvaturePGA
    >>> from geomstats_ccm.datasets import make_scattered
    >>> X = make_scattered(PoincareBall(5), 200, variance=25.0)
    >>> pga = ConstantCurvaturePGA(PoincareBall(5), 2).fit(X)
    >>> distortion(pga, X, kind="radial") < distortion(pga, X) / 3
    True
    """
    total, count = 0.0, 0
    for true, shown in _distances(estimator, X, n_components, kind, _ROWS, random_state):
        distinct = np.isfinite(true) & (true > 0)
        total += np.abs(shown[distinct] / true[distinct] - 1).sum()
        count += int(distinct.sum())
    if count == 0:
        raise ValueError("X needs at least two distinct points.")
    return float(total / count)


def neighbor_recall(
    estimator: Any,
    X: Any,
    n_components: int | None = None,
    *,
    n_neighbors: int = 10,
    kind: str | None = None,
    random_state: Any = 0,
) -> float:
    """Measure how many of each point's nearest neighbours a map keeps.

    A point that ties with the farthest true neighbour counts as one. Beyond 4,000 rows a sample of
    them is asked, but their neighbours are sought among all rows, or among 100,000 if there are
    more.

    Parameters
    ----------
    estimator : fitted estimator
        It may be a ``GeodesicEmbedding``, or a ``Pipeline`` that ends in either.
    X : array-like of shape (n_samples, *space.shape)
        The points, or the pipeline's input.
    n_components : int, optional
        How many of the first axes span the subspace. By default, all that were fitted.
    n_neighbors : int, default=10
        The number of neighbours of each point.
    kind : {"closest", "radial", "tangent"}, optional
        The map, of those that ``embed`` gives. By default it is "closest", or a
        ``GeodesicEmbedding``'s own.
    random_state : int, RandomState or Generator, default=0
        Selects the samples.

    Returns
    -------
    float
        The share of the nearest neighbours on the map that are so in the space.

    Examples
    --------
    >>> from geomstats.datasets.utils import load_cities
    >>> from geomstats_ccm import PGA
    >>> X = load_cities()[0]
    >>> neighbor_recall(PGA("sphere", 2).fit(X), X)
    1.0
    """
    check_count("n_neighbors", n_neighbors, 1)
    kept = []
    for true, shown in _distances(estimator, X, n_components, kind, _LARGEST_POOL, random_state):
        if n_neighbors >= true.shape[1]:
            raise ValueError(f"n_neighbors={n_neighbors} must be below the {true.shape[1]} rows.")
        reach = np.partition(true, n_neighbors - 1, axis=1)[:, n_neighbors - 1, None]
        nearest = np.argpartition(shown, n_neighbors - 1, axis=1)[:, :n_neighbors]
        kept.append(np.take_along_axis(true, nearest, axis=1) <= reach * (1 + 1e-9))
    return float(np.vstack(kept).mean())


def _distances(
    estimator: Any, X: Any, n_components: int | None, kind: str | None, most: int, seed: Any
) -> Iterator[tuple[Array, Array]]:
    """The true and the mapped distances from batches of rows to up to ``most`` rows.

    A row's distance to itself is infinite.
    """
    fitted, random = unwrapped(estimator, X), generator_of(seed)
    model = fitted.model
    kind, k = model.checked_kind(kind or fitted.kind or "closest"), model.n_axes(n_components, 1)
    space, base, points = model.space, model.subspace.base, fitted.points(most, random)
    view, n = model.method.mapped(points, model.subspace.first(k), kind), len(points)
    images, logs = Points(view.c, view.u, squared_norms(view.u)), centred(space, points, base)
    queries = random.permutation(n)[: max(_ROWS**2 // n // _pair_cost(space), _LEAST_QUERIES)]
    least = _EQUAL * min(np.sqrt(logs.squares.max()), 1 if curvature_of(space).sign else np.inf)
    for rows in np.array_split(queries, min(1 + len(queries) * n // _BATCH_PAIRS, len(queries))):
        true = _true_distances(space, points, logs, rows, base)
        shown = view.radius * pairwise_distances(view.curvature, images, rows)
        true[true < least] = 0
        true[np.arange(len(rows)), rows] = shown[np.arange(len(rows)), rows] = np.inf
        yield true, shown


def _pair_cost(space: Space) -> int:
    """The cost of a distance, relative to one that takes only an inner product."""
    if not isinstance(space, ConstantCurvature):
        return 100
    return 50 if space.aligns and space.shape[-1] > 2 else 1


def _true_distances(space: Space, points: Array, logs: Points, rows: Array, base: Array) -> Array:
    """The distances from some rows to all, given the points also as they are centred on a base."""
    if isinstance(space, ConstantCurvature):
        return space.pairwise_distances(logs, rows, base)
    if isinstance(space, DistanceGradient):
        to_exp = space.distance_function(logs.u, base)
        return np.sqrt([to_exp(np.broadcast_to(logs.u[row], logs.u.shape)) for row in rows])
    copies = (np.broadcast_to(points[row], points.shape) for row in rows)
    return np.sqrt([space.squared_distance(points, each) for each in copies])
