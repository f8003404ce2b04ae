"""Seeded synthetic data at constant curvature, and hierarchies in hyperbolic space."""

from collections import defaultdict
from typing import Any

import numpy as np

from ._data.containers import in_memory, to_backend
from ._estimator.input import POINT_TOL, checked_base
from ._estimator.options import check_count, check_number, generator_of
from ._geometry.curvature import EPS
from ._geometry.matrices import Array, complement, normalized, squared_norms
from ._reporting import warn
from ._spaces.contract import ConstantCurvature, centred
from ._spaces.descriptions import constant_curvature_space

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
    """Make points along a random geodesic, slightly perturbed, like the paper's first two sets.

    ``base_point`` is their Fréchet mean. They are evenly spaced; on a sphere a gap opens in the
    middle if that is needed to stay in a hemisphere.

    Parameters
    ----------
    space : str or geomstats space
        A space of constant curvature. A name takes its size from ``base_point``.
    n_samples : int, default=100
        The number of points, at least 2.
    variance : float, default=0.5
        Their variance about the base point. It is in the metric's units. If a symmetry or a face of
        the simplex folds points back, so that they lose over 1% of it, there is a warning.
    noise : float, default=0.05
        The root mean square of the tangent vectors' parts across the geodesic.
    base_point : array-like of shape space.shape, optional
        Where the tangent vectors start. By default it is ``(1, 0, ...)`` on a sphere or
        hyperboloid, the centre of the ball, and ``(..., 0, 1)`` in the half-space.
    random_state : int, RandomState, Generator or None, default=0
        Selects the points.

    Returns
    -------
    array of shape (n_samples, *space.shape)
        The points.

    Examples
    --------
    >>> from geomstats.geometry.hypersphere import Hypersphere
    >>> tuple(make_near_geodesic(Hypersphere(2), 50, variance=2.16).shape)
    (50, 3)
    """
    own, random = _prepare(space, n_samples, random_state, variance, base_point)
    check_number("noise", noise, below=variance**0.5)
    noise = noise / own.scale if own.rank > 1 else 0.0
    along = variance / own.scale**2 - noise**2
    direction = normalized(random.normal(size=(1, own.rank)))
    across = np.zeros((n_samples, own.rank))
    if noise:
        across = random.normal(size=across.shape)
        across = _with_variance(across - (across @ direction.T) * direction, noise**2)
    outer, inner = np.sqrt(3 * along), 0.0
    most = _HEMISPHERE**2 - squared_norms(across).max()
    if own.curvature.sign > 0 and outer**2 > most:
        if along >= most:
            raise ValueError("These points do not fit in a hemisphere: lower variance or noise.")
        outer = np.sqrt(most)
        inner = (np.sqrt(12 * along - 3 * most) - outer) / 2
    even = (2 * np.arange(n_samples) + 1 - n_samples) / n_samples
    arcs = random.permutation(np.sign(even) * inner + even * (outer - inner))
    vectors = across + _with_variance(arcs[:, None] * direction, along)
    return _exp(own, vectors, base_point)


def make_scattered(
    space: Any,
    n_samples: int = 100,
    *,
    variance: float = 0.5,
    base_point: Any = None,
    random_state: Any = 0,
) -> Any:
    """Make points with no preferred direction, like the paper's Data_3 and Data_4.

    The tangent vectors are uniform in a ball, then shifted and scaled to mean 0 and the given
    variance. Within a hemisphere, ``base_point`` is the Fréchet mean.

    Parameters
    ----------
    space : str or geomstats space
        A space of constant curvature. A name takes its size from ``base_point``.
    n_samples : int, default=100
        The number of points, at least 2.
    variance : float, default=0.5
        Their variance about the base point. It is in the metric's units. If a symmetry or a face of
        the simplex folds points back, so that they lose over 1% of it, there is a warning.
    base_point : array-like of shape space.shape, optional
        Where the tangent vectors start. By default it is ``(1, 0, ...)`` on a sphere or
        hyperboloid, the centre of the ball, and ``(..., 0, 1)`` in the half-space.
    random_state : int, RandomState, Generator or None, default=0
        Selects the points.

    Returns
    -------
    array of shape (n_samples, *space.shape)
        The points.

    Examples
    --------
    >>> from geomstats.geometry.poincare_ball import PoincareBall
    >>> tuple(make_scattered(PoincareBall(5), 20).shape)
    (20, 5)
    """
    own, random = _prepare(space, n_samples, random_state, variance, base_point)
    radii = random.random((n_samples, 1)) ** (1 / own.rank)
    vectors = radii * normalized(random.normal(size=(n_samples, own.rank)))
    return _exp(own, _with_variance(vectors, variance / own.scale**2), base_point)


def make_wrapped_normal(
    space: Any,
    n_samples: int = 100,
    *,
    variance: float = 0.5,
    rotate: bool = True,
    base_point: Any = None,
    random_state: Any = 0,
) -> Any:
    """Make the exp of a normal cloud whose variances fall as 1/j.

    Parameters
    ----------
    space : str or geomstats space
        A space of constant curvature. A name takes its size from ``base_point``.
    n_samples : int, default=100
        The number of points, at least 2.
    variance : float, default=0.5
        The sum of those variances. It is in the metric's units. If a symmetry or a face of the
        simplex folds points back, so that they lose over 1% of it, there is a warning.
    rotate : bool, default=True
        Whether to turn the principal axes at random, at a cost of ``dim**3``.
    base_point : array-like of shape space.shape, optional
        Where the tangent vectors start. By default it is ``(1, 0, ...)`` on a sphere or
        hyperboloid, the centre of the ball, and ``(..., 0, 1)`` in the half-space.
    random_state : int, RandomState, Generator or None, default=0
        Selects the points.

    Returns
    -------
    array of shape (n_samples, *space.shape)
        The points.

    Examples
    --------
    >>> from geomstats.geometry.hyperboloid import Hyperboloid
    >>> tuple(make_wrapped_normal(Hyperboloid(10), 200, variance=4.0).shape)
    (200, 11)
    """
    own, random = _prepare(space, n_samples, random_state, variance, base_point)
    shares = 1 / np.arange(1, own.rank + 1)
    vectors = random.normal(size=(n_samples, own.rank))
    vectors *= np.sqrt(variance * shares / shares.sum()) / own.scale
    if rotate:
        vectors = vectors @ np.linalg.qr(random.normal(size=(own.rank, own.rank)))[0].T
    return _exp(own, vectors, base_point)


def embed_hierarchy(
    space: Any, tree: Any, *, edge_length: float = 1.0, random_state: Any = 0
) -> Any:
    """Place the nodes of a tree in a hyperbolic space, with the root at its standard point.

    Every edge is a geodesic of the same length, and those at a node are spread as far apart as
    possible and turned at random, after Sarkar (Graph Drawing, 2011).

    Parameters
    ----------
    space : geomstats space
        A hyperbolic space of dimension 2 or more.
    tree : array-like of shape (n_leaves - 1, 4) or (n_nodes,)
        A linkage matrix of ``scipy.cluster.hierarchy``, or each node's parent with -1 for the root.
    edge_length : float, default=1.0
        The longer the edges, the closer are the distances to those along the tree.
    random_state : int, RandomState, Generator or None, default=0
        Selects the turns.

    Returns
    -------
    array of shape (n_nodes, *space.shape)
        The nodes. For a linkage matrix, the leaves in their order, then the clusters.

    Examples
    --------
    >>> from geomstats.geometry.poincare_ball import PoincareBall
    >>> tuple(embed_hierarchy(PoincareBall(3), [-1, 0, 0, 1, 1]).shape)
    (5, 3)
    """
    if isinstance(space, str):
        raise ValueError(
            f"The name {space!r} has no size here. Pass a space such as PoincareBall(10)."
        )
    own = constant_curvature_space(space, "this generator")
    if own.curvature.sign >= 0 or own.dim < 2:
        raise ValueError(f"A tree needs a hyperbolic space of dimension 2 or more, not {own.name}.")
    check_number("edge_length", edge_length, positive=True)
    with np.errstate(all="ignore"):
        u = _drawn_tree(
            _parents(tree), own.dim, edge_length / own.scale, generator_of(random_state)
        )
        points = own.from_pole(np.sqrt(1 + squared_norms(u)), u, own.origin())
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
    space: Any, n_samples: int, random_state: Any, variance: float, base_point: Any
) -> tuple[ConstantCurvature, np.random.Generator]:
    check_count("n_samples", n_samples, 2)
    check_number("variance", variance, positive=True)
    return constant_curvature_space(space, "this generator", base_point), generator_of(random_state)


def _with_variance(vectors: Array, variance: float) -> Array:
    vectors = vectors - vectors.mean(axis=0)
    return vectors * np.sqrt(variance / squared_norms(vectors).mean())


def _exp(own: ConstantCurvature, vectors: Array, base_point: Any) -> Any:
    base = own.origin() if base_point is None else checked_base(own, base_point, POINT_TOL)
    if own.rank < own.dim:  # the other directions would only turn a shape
        vectors = vectors @ complement(own.excluded_directions(base))[: own.rank]
    with np.errstate(all="ignore"):
        meant = own.curvature.exp(vectors)
        points = own.from_pole(*meant, base)
        if own.check.invalid_rows(points, POINT_TOL)[0].any():
            raise ValueError(f"Points this far out overflow float64 on {own.name}: lower variance.")
    if own.curvature.sign > 0:
        c, _, squares = centred(own, points, base)
        lengths = np.arctan2(np.sqrt(squared_norms(meant[1])), meant[0])
        kept = (np.arctan2(np.sqrt(squares), c) ** 2).sum() / (lengths @ lengths)
        if kept < 0.99 and squares.max() > EPS:
            warn(
                f"Some points are folded back on {own.name}, so their variance about the base "
                f"point is only {kept:.0%} of that asked for. Lower variance."
            )
    return to_backend(points)


_REPULSIONS = 60


def _fan(count: int, dim: int, random: np.random.Generator) -> Array:
    """Unit vectors that are far apart, turned at random."""
    if count == 1:
        return normalized(random.normal(size=(1, dim)))
    if dim == 2:
        angles = random.choice([-2, 2]) * np.pi * np.arange(count) / count
        return np.column_stack([np.cos(angles), np.sin(angles)])
    if count <= dim + 1:  # a regular simplex
        corners = np.linalg.eigh(np.eye(count) - 1 / count)[1][:, 1:]
        return normalized(corners) @ np.linalg.qr(random.normal(size=(dim, count - 1)))[0].T
    vectors = normalized(random.normal(size=(count, dim)))
    for step in np.geomspace(0.3, 0.01, _REPULSIONS if count < 2000 else 0):
        squares = 2 - 2 * vectors @ vectors.T + 1e-9
        np.fill_diagonal(squares, np.inf)
        pushes = -(squares**-2) @ vectors
        pushes -= np.vecdot(pushes, vectors)[:, None] * vectors
        vectors = normalized(vectors + step * normalized(pushes + 1e-100))
    return vectors


def _drawn_tree(parents: Array, dim: int, length: float, random: np.random.Generator) -> Array:
    """``u`` of each node, with the root, whose parent is -1, at the pole.

    Directions at a node are given in the frame that a translation from the pole carries there.
    """
    children = defaultdict(list)
    for node, parent in enumerate(parents):
        children[parent].append(node)
    cosh, sinh, u = np.cosh(length), np.sinh(length), np.zeros((len(parents), dim))
    waiting: list[tuple[int, Array | None]] = [(children[-1][0], None)]
    for node, back in waiting:
        below = children[node]
        if not below:
            continue
        fan = _fan(len(below) + (back is not None), dim, random)
        if back is not None:  # a reflection turns the first direction towards the parent
            mirror = fan[0] - back
            fan = fan[1:] - 2 * np.outer(fan[1:] @ mirror, mirror) / (mirror @ mirror + 1e-300)
        here = u[node]
        c, ahead = np.sqrt(1 + here @ here), fan @ here
        u[below] = sinh * fan + np.outer(cosh + sinh * ahead / (1 + c), here)
        # The edges' directions at their far ends, in a form that does not cancel far out.
        onward = (cosh + c) * fan + np.outer(sinh + ahead * (cosh - 1) / (1 + c), here)
        waiting += zip(below, -normalized(onward), strict=True)
    return u
