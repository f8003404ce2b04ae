"""The fit of a linear model: a base point and coefficients, which serve any rows of a design.

Points are given by their logs at the Fréchet mean of the study.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._estimator.sample import Logs
from .._geometry.matrices import Array, squared_norms
from .._mean.regression import TOL, Regression, regress
from .._spaces.contract import DistanceGradient, Space
from ._spans import span, without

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

    def is_unknown(self, rows: Array) -> Array:
        """Which rows of a design have no fitted value, as for a cell that the study lacks."""
        off = np.linalg.norm(without(self.row_span.T, rows.T), axis=0)
        return off > _OFF_SPAN * np.linalg.norm(rows, axis=1)


@dataclass(frozen=True)
class Fit:
    """A model that is linear in the logs."""

    space: Space
    centre: Array  # (n_columns,): the mean row of the study's design
    to_basis: Array  # (n_columns, k): from rows less that one to the columns of the slopes
    regression: Regression

    def _columns(self, rows: Array) -> Array:
        return (rows - self.centre) @ self.to_basis

    def vectors(self, rows: Array) -> Array:
        """The vectors from the base point to the fitted points, which are linear in the rows."""
        return self._columns(rows) @ self.regression.slopes

    def logs(self, rows: Array) -> Array:
        """The logs of the fitted points."""
        return self.regression.offset + self.vectors(rows)

    def residuals(self, logs: Array, rows: Array) -> Array:
        """What the terms leave of the logs of any points, as vectors at the mean."""
        return logs - self.vectors(rows)


def linearized_fit(
    logs: Logs, columns: Array, decomposition: Decomposition, whitened: Callable[[Array], Array]
) -> Fit:
    """The fit by generalised least squares. ``decomposition`` is that of the whitened columns."""
    basis, to_basis, _ = decomposition
    # The whitening is a symmetric matrix, so we apply it to the narrow basis and not to the logs.
    slopes, centre = whitened(basis).T @ logs.vectors, columns.mean(axis=0)
    return Fit(logs.space, centre, to_basis, Regression(centre @ to_basis @ slopes, slopes))


class Misfit(NamedTuple):
    """How points miss the fitted points of an exact model."""

    sum_sq: float  # of their distances
    gradients: Array  # (n, dim): of their squared distances in the fit's ``vectors``, over -2


class ExactFit(Fit):
    """A model whose fitted points have the least squared distances, with all rows alike."""

    def logs(self, rows: Array) -> Array:
        return self.regression.logs(self.space, self._columns(rows))

    def residuals(self, logs: Array, rows: Array) -> Array:
        return self.regression.residuals(self.space, logs, self._columns(rows)).carried

    def misfit(self, logs: Logs, rows: Array) -> Misfit:
        """How the study's points, with these rows of the design, miss their fitted points."""
        space, vectors = self.space, logs.as_dense()
        found = self.regression.residuals(space, vectors, self._columns(rows))
        if isinstance(space, DistanceGradient):
            squares = squared_norms(found.carried)
        else:  # a composition's fitted point may have been reflected in a face of the simplex
            squares = space.distance_function(vectors, logs.base)(self.logs(rows))
        return Misfit(space.scale**2 * float(squares.sum()), found.by_vector)


def exact_fit(logs: Logs, columns: Array, tol: float = TOL) -> ExactFit:
    """The fit of columns whose span holds the intercept. ``tol`` is as in ``regress``."""
    centre, root = columns.mean(axis=0), len(columns) ** 0.5
    basis, to_basis, _ = Decomposition.of(columns - centre, span(columns).shape[1] - 1)
    regression = regress(logs.space, logs.as_dense(), root * basis, tol=tol)
    return ExactFit(logs.space, centre, root * to_basis, regression)
