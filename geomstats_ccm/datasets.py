"""Seeded synthetic data on any supported space, and hierarchies in hyperbolic space.

Each synthetic set is the exp of tangent vectors at ``base_point``, by default the space's
standard point: ``(1, 0, ..., 0)`` on a sphere or hyperboloid, the centre of the ball,
``(0, ..., 0, 1)`` in the half-space. Lengths and variances are in the units of the space's metric.
If a symmetry or a face of the simplex folds points back, so that they lose over 1% of the variance,
there is a warning.
"""

from typing import Any

import numpy as np

from ._data.arrays import in_memory, to_backend
from ._data.validation import POINT_TOL, centred, checked_point
from ._estimator.options import check_count, check_number, generator_of
from ._estimator.reporting import warn
from ._geometry.curvature import EPS
from ._geometry.matrices import Array, normalized, squared_norms
from ._geometry.trees import drawn_tree
from ._solvers.shared.spectrum import complement
from ._spaces.chart import Chart
from ._spaces.descriptions import closed_form_chart

__all__ = ["embed_hierarchy", "make_near_geodesic", "make_scattered", "make_wrapped_normal"]

_DEEPEST = 30  # at this distance, rounding moves a point by about 0.001
_HEMISPHERE = 1.55  # just inside π/2


def make_near_geodesic(
    space: Any,
    n_samples: int = 100,
    *,
    variance: float = 0.5,
    noise: float = 0.05,
    base_point: Any = None,
    random_state: Any = 0,
) -> Any:
    """Points along a random geodesic, slightly perturbed, like the paper's Data_1 and Data_2.

    ``base_point`` is their Fréchet mean and ``variance`` their variance about it. ``noise`` is the
    root mean square of the tangent vectors' parts across the geodesic. The points are evenly
    spaced; on a sphere a gap opens in the middle if that is needed to stay in a hemisphere.

    Examples
    --------
    >>> from geomstats.geometry.hypersphere import Hypersphere
    >>> tuple(make_near_geodesic(Hypersphere(2), 50, variance=2.16).shape)
    (50, 3)
    """
    chart, random = _prepare(space, n_samples, random_state, variance=variance)
    check_number("noise", noise, below=variance**0.5)
    noise = noise / chart.scale if chart.rank > 1 else 0.0
    along = variance / chart.scale**2 - noise**2
    direction = normalized(random.normal(size=(1, chart.rank)))
    across = np.zeros((n_samples, chart.rank))
    if noise:
        across = random.normal(size=across.shape)
        across = _with_variance(across - (across @ direction.T) * direction, noise**2)
    outer, inner = np.sqrt(3 * along), 0.0
    room = _HEMISPHERE**2 - squared_norms(across).max()
    if chart.curvature.sign > 0 and outer**2 > room:
        if along >= room:
            raise ValueError("These points do not fit in a hemisphere: lower variance or noise.")
        outer = np.sqrt(room)
        inner = (np.sqrt(12 * along - 3 * room) - outer) / 2
    even = (2 * np.arange(n_samples) + 1 - n_samples) / n_samples
    arcs = random.permutation(np.sign(even) * inner + even * (outer - inner))
    vectors = across + _with_variance(arcs[:, None] * direction, along)
    return _exp(chart, vectors, base_point)


def make_scattered(
    space: Any,
    n_samples: int = 100,
    *,
    variance: float = 0.5,
    base_point: Any = None,
    random_state: Any = 0,
) -> Any:
    """Points with no preferred direction, like the paper's Data_3 and Data_4.

    The tangent vectors are uniform in a ball, then shifted and scaled so that their mean is 0 and
    their variance is ``variance``. Within a hemisphere, ``base_point`` is the Fréchet mean.

    Examples
    --------
    >>> from geomstats.geometry.poincare_ball import PoincareBall
    >>> tuple(make_scattered(PoincareBall(5), 20).shape)
    (20, 5)
    """
    chart, random = _prepare(space, n_samples, random_state, variance=variance)
    radii = random.random((n_samples, 1)) ** (1 / chart.rank)
    vectors = radii * normalized(random.normal(size=(n_samples, chart.rank)))
    return _exp(chart, _with_variance(vectors, variance / chart.scale**2), base_point)


def make_wrapped_normal(
    space: Any,
    n_samples: int = 100,
    *,
    variance: float = 0.5,
    rotate: bool = True,
    base_point: Any = None,
    random_state: Any = 0,
) -> Any:
    """The exp of a normal cloud whose variances fall as 1/j and sum to ``variance``.

    With ``rotate``, its principal axes are turned at random, at a cost of ``dim**3``.

    Examples
    --------
    >>> from geomstats.geometry.hyperboloid import Hyperboloid
    >>> tuple(make_wrapped_normal(Hyperboloid(10), 200, variance=4.0).shape)
    (200, 11)
    """
    chart, random = _prepare(space, n_samples, random_state, variance=variance)
    shares = 1 / np.arange(1, chart.rank + 1)
    vectors = random.normal(size=(n_samples, chart.rank))
    vectors *= np.sqrt(variance * shares / shares.sum()) / chart.scale
    if rotate:
        vectors = vectors @ np.linalg.qr(random.normal(size=(chart.rank, chart.rank)))[0].T
    return _exp(chart, vectors, base_point)


def embed_hierarchy(
    space: Any, tree: Any, *, edge_length: float = 1.0, random_state: Any = 0
) -> Any:
    """The nodes of a tree as points of a hyperbolic space, with the root at its standard point.

    Every edge is a geodesic of the same length, and those at a node are spread as far apart as
    possible and turned at random, after Sarkar (Graph Drawing, 2011). The longer the edges, the
    closer are the distances to those along the tree.

    Parameters
    ----------
    space : hyperbolic geomstats space of dimension 2 or more
    tree : array of shape (n_leaves - 1, 4) or (n_nodes,)
        A linkage matrix of ``scipy.cluster.hierarchy``, or each node's parent with -1 for the root.

    Returns
    -------
    array of shape (n_nodes, *space.shape)
        For a linkage matrix, the leaves in their order, then the clusters.

    Examples
    --------
    >>> from geomstats.geometry.poincare_ball import PoincareBall
    >>> tuple(embed_hierarchy(PoincareBall(3), [-1, 0, 0, 1, 1]).shape)
    (5, 3)
    """
    chart = closed_form_chart(space, "this generator")
    if chart.curvature.sign >= 0 or chart.dim < 2:
        raise ValueError(
            f"A tree needs a hyperbolic space of dimension 2 or more, not {chart.name}."
        )
    check_number("edge_length", edge_length, positive=True)
    with np.errstate(all="ignore"):
        u = drawn_tree(
            _parents(tree), chart.dim, edge_length / chart.scale, generator_of(random_state)
        )
        points = chart.place(np.sqrt(1 + squared_norms(u)), u, chart.origin())
        if not squared_norms(u).max() < np.sinh(_DEEPEST) ** 2:
            raise ValueError("The deepest nodes are too far out for float64: lower edge_length.")
    return to_backend(points)


def _parents(tree: Any) -> Array:
    tree = in_memory(tree, "tree")
    parents = tree
    if tree.shape[1:] == (4,) and np.isin(tree[:, :2], np.arange(2 * len(tree))).all():
        parents = np.full(2 * len(tree) + 1, -1.0)
        parents[tree[:, :2].astype(int)] = np.arange(len(tree) + 1, len(parents))[:, None]
    if parents.ndim == 1 and np.isin(parents, np.arange(-1, len(parents))).all():
        above = np.append(parents, -1).astype(int)
        for _ in range(len(parents).bit_length()):
            above = above[above]
        if np.count_nonzero(parents < 0) == 1 and (above < 0).all():
            return parents.astype(int)
    raise ValueError(
        "tree must be a linkage matrix, or the index of each node's parent with -1 for the one "
        "root, without cycles."
    )


def _prepare(
    space: Any, n_samples: int, random_state: Any, variance: float
) -> tuple[Chart, np.random.Generator]:
    check_count("n_samples", n_samples, 2)
    check_number("variance", variance, positive=True)
    return closed_form_chart(space, "this generator"), generator_of(random_state)


def _with_variance(vectors: Array, variance: float) -> Array:
    vectors = vectors - vectors.mean(axis=0)
    return vectors * np.sqrt(variance / squared_norms(vectors).mean())


def _exp(chart: Chart, vectors: Array, base_point: Any) -> Any:
    base = chart.origin() if base_point is None else checked_point(chart, base_point, POINT_TOL)
    if chart.rank < chart.dim:  # the other directions would only turn a shape
        vectors = vectors @ complement(chart.barred(base))[: chart.rank]
    with np.errstate(all="ignore"):
        points = chart.place(*(meant := chart.curvature.exp(vectors)), base)
        if chart.faults(points, POINT_TOL)[0].any():
            raise ValueError(
                f"Points this far out overflow float64 on {chart.name}: lower variance."
            )
    if chart.curvature.sign > 0:
        c, _, squares = centred(chart, points, base, 0)
        lengths = np.arctan2(np.sqrt(squared_norms(meant[1])), meant[0])
        kept = (np.arctan2(np.sqrt(squares), c) ** 2).sum() / (lengths @ lengths)
        if kept < 0.99 and squares.max() > EPS:
            warn(
                f"Some points are folded back on {chart.name}, so their variance about the base "
                f"point is only {kept:.0%} of that asked for. Lower variance."
            )
    return to_backend(points)
