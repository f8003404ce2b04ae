"""How the squared length of a tangent vector splits over the parts of a point."""

import numpy as np
import pandas

from .._geometry.matrices import Array
from .._geometry.matrix_functions import adjoint, composed, unit_diagonal
from .._spaces.any_metric import AnyMetric
from .._spaces.contract import Space
from .._spaces.hyperbolic import HyperboloidModel
from .._spaces.poses import PoseCheck
from .._spaces.products import Copies, Product, ProductCheck
from .._spaces.pullback import Pullback
from .._spaces.shapes import PreShapes
from .._spaces.spd import AffineSPD


def squares_by_part(space: Space, base: Array, vectors: Array) -> Array:
    """The vectors' squared lengths ``(n, n_parts)`` in each factor, row of a matrix, or column."""
    if isinstance(space, Pullback) and space.image.shape == space.shape:
        return squares_by_part(space.image, base, vectors)
    if isinstance(space, Product):
        return _by_factor(space, vectors)
    if isinstance(space, AnyMetric) and isinstance(space.check, ProductCheck):
        return _by_factor_in_metric(space, space.check, base, vectors)
    if isinstance(space, HyperboloidModel):  # its basis follows the columns after the time
        return vectors**2
    if isinstance(space, AffineSPD):
        entries = _whitened(space.to_tangent_vector(vectors, base), base)
    else:
        entries = _isometric_entries(space, base, vectors)
    return (np.abs(entries) ** 2).reshape(*entries.shape[:2], -1).sum(axis=2)


def squares_by_copy(group: Copies, part: Array) -> Array:
    """The squared lengths ``(n, m)`` that a group's part of some vectors has in each copy."""
    return (group.split(part) ** 2).sum(axis=2) * group.scales**2


def _by_factor(space: Product, vectors: Array) -> Array:
    squares = np.zeros((max(each.numbers.max() for each in space.groups) + 1, len(vectors)))
    for group, part in space.parts(vectors):
        np.add.at(squares, group.numbers, squares_by_copy(group, part).T)
    return squares.T


def _by_factor_in_metric(
    space: AnyMetric, check: ProductCheck, base: Array, vectors: Array
) -> Array:
    tangent_vecs = space.to_tangent_vector(vectors, base).reshape(len(vectors), -1)
    squares = {}
    for factor in check.factors:
        for number, columns in zip(factor.numbers, factor.columns, strict=True):
            alone = np.zeros_like(tangent_vecs)
            alone[:, columns] = tangent_vecs[:, columns]
            squares[number] = space.squared_norm(alone.reshape(-1, *space.shape), base[0])
    return np.column_stack([squares[number] for number in sorted(squares)])


def _whitened(tangent_vecs: Array, base: Array) -> Array:
    """Tangent vectors at a positive matrix, after the whitening that mixes its variables least.

    That is by the symmetric root of its correlations, so neither units nor order count (Kessy,
    Lewin and Strimmer, The American Statistician 72, 2018).
    """
    correlations, deviations = unit_diagonal(base)
    values, turn = np.linalg.eigh(correlations)
    whitener = composed(values**-0.5, turn) / deviations
    return whitener @ tangent_vecs @ adjoint(whitener)


def _isometric_entries(space: Space, base: Array, vectors: Array) -> Array:
    """The rates of a point's entries, made into orthonormal coordinates with the least change.

    Where the metric is a weighted sum of squared entries, that only applies the weights.
    """
    # Most spaces' entries are orthonormal as they are, which a few random vectors reveal.
    probes = np.random.default_rng(0).normal(size=(3, space.dim))
    flat = space.feature_derivatives(probes, base).reshape(3, -1)
    products, expected = (flat @ flat.conj().T).real, probes @ probes.T
    entries = space.feature_derivatives(vectors, base)
    if np.abs(products / products.trace() - expected / expected.trace()).max() < 1e-12:
        return entries
    basis = space.feature_derivatives(np.eye(space.dim), base).reshape(space.dim, -1)
    left, _, right = np.linalg.svd(basis, full_matrices=False)
    return (vectors @ left @ right).reshape(entries.shape)


def part_names(space: Space, n_parts: int, columns: list[str] | None) -> pandas.Index:
    """The names of the parts, or their numbers, with the word for one as the index's name."""
    if isinstance(space, Product) and isinstance(space.check, PoseCheck):
        return pandas.Index(["rotation", "translation"], name="factor")
    is_product = isinstance(space, Product) or isinstance(space.check, ProductCheck)
    if len(space.shape) == 1 and not is_product:
        names = columns or [f"x{column}" for column in range(space.shape[0])]
        return pandas.Index(names[-n_parts:], name="column")
    if isinstance(space, PreShapes):
        return pandas.RangeIndex(n_parts, name="landmark")
    labels = columns if columns and space.shape == (n_parts,) else range(n_parts)
    return pandas.Index(labels, name="factor" if is_product else "variable")
