"""Normal distributions with diagonal covariance as points of hyperbolic space."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.containers import column_names, to_backend, tolerance_for
from .._data.tracing import refuse_traced
from .._estimator.feature_names import check_names, record_names
from .._estimator.input import POINT_TOL, Input
from .._geometry.matrices import Array, not_finite, with_first_column
from .._reporting import listed, warn
from .._spaces.hyperbolic import HalfSpaceModel, HyperboloidModel
from ._base import Transformer, finite_table, refuse


class NormalEmbedding(Transformer):
    """Normal distributions of N independent variables, as points of ``Hyperboloid(2 * N)``.

    The paper's map takes N means and N deviations to ``(m1 / √2, s1, ..., mN / √2, sN)`` in the
    half-space. **It keeps Fisher-Rao distances, divided by √2, only for N = 1.** For more variables
    it is a smooth embedding in which the last deviation plays a special part.

    For true distances, fit geomstats' ``UnivariateNormalDistributions`` or
    ``DiagonalNormalDistributions``, which need no embedding.

    Attributes
    ----------
    n_features_in_ : int
        The number of columns, 2N.
    feature_names_in_ : array of shape (n_features_in_,)
        The names of the columns, if ``X`` had any that are all strings.

    Examples
    --------
    >>> NormalEmbedding().fit_transform([[0.0, 1.0], [0.0, 2.0]]).tolist()
    [[1.0, 0.0, 0.0], [1.25, 0.0, 0.75]]
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the rows, and record their width.

        Parameters
        ----------
        X : array-like of shape (n_samples, 2 * N)
            Rows of N means, then N positive standard deviations.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._n_features_out = _embedded(X, None).shape[1]
        self.n_features_in_ = self._n_features_out - 1
        record_names(self, column_names(X))
        return self

    def transform(self, X: Any) -> Any:
        """Give the distributions' points of the hyperboloid.

        Parameters
        ----------
        X : array-like of shape (n_samples, 2 * N)
            Rows of N means, then N positive standard deviations.

        Returns
        -------
        array of shape (n_samples, 2 * N + 1)
            The points, with the time first.
        """
        refuse_traced(X, "NormalEmbedding")
        check_is_fitted(self)
        points = _embedded(X, self.n_features_in_)
        check_names(self, column_names(X))
        return to_backend(points)

    def inverse_transform(self, X: Any) -> Any:
        """Give the distributions that points of the hyperboloid stand for.

        For N > 1 a deviation can come out negative. Its absolute value is then used, with a
        warning.

        Parameters
        ----------
        X : array-like of shape (n_samples, 2 * N + 1)
            Points of the hyperboloid.

        Returns
        -------
        array of shape (n_samples, 2 * N)
            Rows of N means, then N standard deviations.
        """
        refuse_traced(X, "NormalEmbedding")
        check_is_fitted(self)
        points = self._outputs(X, "rows of hyperboloid points")
        space = HalfSpaceModel(self.n_features_in_)
        hyperboloid = HyperboloidModel(self.n_features_in_)
        points = Input(hyperboloid, points, tolerance_for(X, POINT_TOL)).checked_points()
        half_space = space.from_pole(
            *hyperboloid.to_pole(points, hyperboloid.origin()), space.origin()
        )
        return to_backend(np.hstack(_from_half_space(half_space)))


def _to_half_space(means: Array, deviations: Array) -> Array:
    return np.stack([means / 2**0.5, deviations], axis=2).reshape(len(means), -1)


def _from_half_space(points: Array) -> tuple[Array, Array]:
    """Only the last deviation is positive throughout the half-space; others are reflected."""
    deviations = points[:, 1::2]
    outside = np.flatnonzero((deviations <= 0).any(axis=1))
    if len(outside):
        warn(
            f"A standard deviation is not positive in {listed(outside, len(outside))}; its "
            "absolute value is used. Keep more components to avoid this."
        )
        least = 1e-7 * np.abs(deviations).max(axis=1, keepdims=True)
        deviations = np.where(deviations > 0, deviations, np.maximum(-deviations, least))
    return 2**0.5 * points[:, ::2], deviations


def _embedded(X: Any, width: int | None) -> Array:
    rows = finite_table(X, 2, "rows of N means, then N standard deviations", width)
    if rows.shape[1] % 2:
        raise ValueError(f"X has {rows.shape[1]} columns, but needs N means, then N deviations.")
    means, deviations = np.hsplit(rows, 2)
    refuse((deviations <= 0).any(axis=1), "has a standard deviation that is not positive.")
    space = HalfSpaceModel(rows.shape[1])
    with np.errstate(all="ignore"):
        points = with_first_column(
            *space.to_pole(_to_half_space(means, deviations), space.origin())
        )
        refuse(not_finite(points**2), "overflows float64 on the hyperboloid. Rescale the data.")
    return points
