"""The fit of a linear model: a base point and coefficients, which serve any rows of a design.

Points are given by their logs at the Fréchet mean of the study.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._geometry.matrices import Array
from .._mean.regression import Regression
from .._spaces.contract import Space
from ._spans import without

_OFF_SPAN = 1e-5  # relative: a row of the design that leaves the study's span by more is unknown


class Decomposition(NamedTuple):
    """The decomposition of a design's columns, which need not be independent."""

    basis: Array  # (n, rank), orthonormal
    to_basis: Array  # (n_columns, rank): the columns times this are the basis
    row_span: Array  # (rank, n_columns), orthonormal

    @classmethod
    def of(cls, columns: Array, rank: int) -> "Decomposition":
        left, values, right = np.linalg.svd(columns, full_matrices=False)
        return cls(left[:, :rank], right[:rank].T / values[:rank], right[:rank])

    @np.errstate(over="ignore")  # rows so far out are refused by their fitted points
    def is_unknown(self, rows: Array) -> Array:
        """Which rows of a design have no fitted value, as for a cell that the study lacks."""
        off = np.linalg.norm(without(self.row_span.T, rows.T), axis=0)
        return off > _OFF_SPAN * np.linalg.norm(rows, axis=1)


@dataclass(frozen=True)
class LinearizedFit:
    """A model that is linear in the logs."""

    space: Space
    centre: Array  # (n_columns,): the mean row of the study's design
    to_basis: Array  # (n_columns, k): from rows less that one to the columns of the slopes
    regression: Regression

    def columns(self, rows: Array) -> Array:
        return (rows - self.centre) @ self.to_basis

    def vectors(self, rows: Array) -> Array:
        """The vectors from the base point to the fitted points, which are linear in the rows."""
        return self.columns(rows) @ self.regression.slopes

    def logs(self, rows: Array) -> Array:
        """The logs of the fitted points."""
        return self.regression.offset + self.vectors(rows)

    def residuals(self, logs: Array, rows: Array) -> Array:
        """What the terms leave of the logs of any points, as vectors at the mean."""
        return logs - self.vectors(rows)

    def step(self, rows: Array, base: Array) -> tuple[Array, Array]:
        """The vector ``(1, dim)`` from one row's fitted point to another's, and its base."""
        return np.diff(self.vectors(rows), axis=0), base


class ExactFit(LinearizedFit):
    """A model whose fitted points have the least squared distances, with all rows alike."""

    def logs(self, rows: Array) -> Array:
        return self.regression.logs(self.space, self.columns(rows))

    def residuals(self, logs: Array, rows: Array) -> Array:
        return self.regression.residuals(self.space, logs, self.columns(rows)).carried

    def step(self, rows: Array, base: Array) -> tuple[Array, Array]:
        first, second = self.space.exp(self.logs(rows), base)
        start = self.space.to_base(first)
        return self.space.log(second[None], start), start
