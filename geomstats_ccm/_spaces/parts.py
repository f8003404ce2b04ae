"""The parts of a point, over which the squared length of a tangent vector splits.

A part is a factor of a product, a landmark, a column, or an entry of a symmetric matrix.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas
from scipy import sparse

from .._geometry.matrices import Array

# Kinds of points that are matrices of variables, in which each pair of them has a connection.
CONNECTED = ("covariance", "correlation")
_ROUNDING = 1e-12  # relative: entries that differ by less are equal
_ASYMMETRY = 1e-6  # relative: what a numerical log may leave in a symmetric matrix
_N_PROBES = 3  # random vectors, which show what holds for all vectors


class Parts(NamedTuple):
    """Tangent vectors in orthonormal coordinates, each of which belongs to one part.

    The entries are linear in the vectors, and are their lengths up to one common factor.
    """

    entries: Array  # (n, n_entries)
    part_of_entry: Array  # (n_entries,): the place of each entry's part in the index
    labels: pandas.Index  # its name is the word for one part; a matrix's entries are pairs

    def summed(self, values: Array) -> Array:
        """Values ``(n, n_entries)`` added up within each part, to ``(n, n_parts)``."""
        n_entries = len(self.part_of_entry)
        places = np.arange(n_entries), self.part_of_entry
        return values @ sparse.csr_array(
            (np.ones(n_entries), places), (n_entries, len(self.labels))
        )

    def shares(self) -> Array:
        """Each part's share of each vector's squared length, with shape ``(n, n_parts)``."""
        squares = self.summed(self.entries**2)
        return squares / squares.sum(axis=1, keepdims=True)

    def named(self, columns: list[str] | None, shape: tuple[int, ...]) -> pandas.Index:
        """The labels, with the names of the data's columns where the parts are those."""
        if self.labels.name == "column":
            return self.labels.map(lambda each: columns[each] if columns else f"x{each}")
        if columns and shape == self.labels.shape:
            return pandas.Index(columns, name=self.labels.name)
        return self.labels


def parts_by_row(arrays: Array, noun: str) -> Parts:
    """The parts of vectors ``(n, n_parts, ...)`` with orthonormal entries."""
    numbers = np.arange(arrays.shape[1]).repeat(arrays[0, 0].size)
    labels = pandas.RangeIndex(arrays.shape[1], name=noun)
    return Parts(arrays.reshape(len(arrays), -1), numbers, labels)


def parts_of_symmetric(matrices: Array, with_diagonal: bool = True) -> Parts:
    """The entries ``(i, j)`` with ``i <= j`` of symmetric or Hermitian matrices."""
    i, j = np.triu_indices(matrices.shape[1], 0 if with_diagonal else 1)
    numbers, lengths = np.arange(len(i)), np.where(i == j, 1, 2**0.5)
    labels = pandas.MultiIndex.from_arrays([i, j], names=["i", "j"])
    upper = matrices[:, i, j] * lengths
    if np.iscomplexobj(upper):
        return Parts(np.hstack([upper.real, upper.imag]), np.tile(numbers, 2), labels)
    return Parts(upper, numbers, labels)


def parts_of_entries(rates: Callable[[Array], Array], vectors: Array) -> Parts:
    """The parts of a point's own entries, whose changes along any vectors ``rates`` gives.

    Where those changes are not orthonormal coordinates, the nearest that are take their place.
    For a metric that is a weighted sum of squared entries, that only applies the weights.
    """
    dim = vectors.shape[1]
    probes = np.random.default_rng(0).normal(size=(_N_PROBES, dim))
    probed, entries = rates(probes), rates(vectors)
    flat = probed.reshape(_N_PROBES, -1)
    products, expected = flat @ flat.T, probes @ probes.T
    if np.abs(products / products.trace() - expected / expected.trace()).max() > _ROUNDING:
        left, _, right = np.linalg.svd(rates(np.eye(dim)).reshape(dim, -1), full_matrices=False)
        entries = (vectors @ left @ right).reshape(entries.shape)
    if entries.ndim == 2:
        return parts_by_row(entries, "column")
    if entries.ndim == 3 and _is_symmetric(probed):
        return parts_of_symmetric(entries, bool(probed.diagonal(axis1=1, axis2=2).any()))
    return parts_by_row(entries, "variable")


def _is_symmetric(matrices: Array) -> bool:
    if matrices.shape != matrices.mT.shape:
        return False
    return bool(np.abs(matrices - matrices.mT).max() <= _ASYMMETRY * np.abs(matrices).max())


def shares_by_variable(shares: Array, pairs: pandas.MultiIndex) -> tuple[Array, pandas.Index]:
    """The shares ``(n, n_pairs)`` of a matrix's entries, with half of each going to either side."""
    sides = [pairs.get_level_values(level).to_numpy() for level in (0, 1)]
    variables = pandas.RangeIndex(sides[1].max() + 1, name="variable")
    first, second = (Parts(shares, side, variables).summed(shares) for side in sides)
    return (first + second) / 2, variables
