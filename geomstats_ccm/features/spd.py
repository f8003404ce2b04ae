"""Symmetric positive definite matrices, through their Iwasawa coordinates."""

from typing import Any, Self

import numpy as np
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.poincare_half_space import PoincareHalfSpace
from sklearn.utils.validation import check_is_fitted

from .._data.containers import ROUNDINGS, precision_of, to_backend
from .._data.dask_tables import read_together
from .._data.sample_names import in_order_of
from .._data.tracing import refuse_traced
from .._estimator.input import checked_weights
from .._estimator.options import check_n_components
from .._geometry.matrices import Array, not_finite
from ..estimators import ConstantCurvaturePGA, LinearizedPGA
from ._base import Transformer, finite_table, refuse
from .normals import _from_half_space, _to_half_space


class IwasawaCoordinates(Transformer):
    """SPD matrices of side N, as rows of N positive ``w`` and then N(N-1)/2 free entries.

    Each leading block is ``V_k = A.T @ diag(V_(k-1), w_k) @ A`` with ``A = [[I, x], [0, 1]]``. The
    free entries are these ``x``, for k = 2 to N.

    Attributes
    ----------
    n_features_in_ : int
        The matrices' side, N.

    Examples
    --------
    >>> IwasawaCoordinates().fit_transform([[[4.0, 2.0], [2.0, 10.0]]]).tolist()
    [[4.0, 9.0, 0.5]]
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the matrices, and record their size.

        Parameters
        ----------
        X : array-like of shape (n_samples, N, N)
            Symmetric positive definite matrices.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        w, free = _coordinates(X, None)
        self.n_features_in_, self._n_features_out = w.shape[1], w.shape[1] + free.shape[1]
        return self

    def transform(self, X: Any) -> Any:
        """Give the matrices' coordinates.

        Parameters
        ----------
        X : array-like of shape (n_samples, N, N)
            Symmetric positive definite matrices.

        Returns
        -------
        array of shape (n_samples, N * (N + 1) / 2)
            The ``w``, then the free entries.
        """
        refuse_traced(X, "IwasawaCoordinates")
        check_is_fitted(self)
        return to_backend(np.hstack(_coordinates(X, self.n_features_in_)))

    def inverse_transform(self, X: Any) -> Any:
        """Give the matrices that have these coordinates.

        Parameters
        ----------
        X : array-like of shape (n_samples, N * (N + 1) / 2)
            The positive ``w``, then the free entries.

        Returns
        -------
        array of shape (n_samples, N, N)
            The matrices, which are positive definite.
        """
        refuse_traced(X, "IwasawaCoordinates")
        check_is_fitted(self)
        rows = self._outputs(X, "rows of Iwasawa coordinates")
        w, free = np.hsplit(rows, [self.n_features_in_])
        refuse((w <= 0).any(axis=1), "has a w, in its first N columns, that is not positive.")
        return to_backend(_matrices(w, free))


class IwasawaPGA(Transformer):
    """The paper's scheme for SPD matrices: exact PGA of their ``w``, ordinary PCA of the rest.

    The ``w`` of `IwasawaCoordinates` are the variances of a centred normal distribution, which the
    map of `NormalEmbedding` carries to hyperbolic space of dimension 2N. The means are 0, so these
    points span at most N directions. In the matrices' own metric, `~geomstats_ccm.PGA` loses far
    less.

    Parameters
    ----------
    n_components : int, float or None, default=None
        The number of axes of the ``w``; or the fraction of their variance to explain; or None for
        every direction that they span.
    n_free_components : int, float or None, default=None
        The number of axes of the free entries; or the fraction of their variance; or None for every
        direction.
    objective : {"error", "variance"}, default="error"
        Minimise the squared distance to the subspace, or maximise the squared distance from the
        base point to the projections.
    descent : {"transport", "projection"}, default="transport"
        How points descend after each axis: keeping their distance to the subspace, or by the
        paper's further projection.

    Attributes
    ----------
    pga_ : ConstantCurvaturePGA
        Fitted to the ``w``, on ``PoincareHalfSpace(2 * N)``.
    pca_ : LinearizedPGA or None
        Fitted to the free entries, on ``Euclidean``; None if N = 1.
    n_components_ : int
        The number of scores of the ``w``, which come first.
    n_free_components_ : int
        The number of scores of the free entries.
    n_features_in_ : int
        The matrices' side, N.

    Examples
    --------
    >>> factors = np.random.default_rng(0).normal(size=(30, 3, 20))
    >>> matrices = factors @ factors.transpose(0, 2, 1)
    >>> pga = IwasawaPGA(n_components=2, n_free_components=1).fit(matrices)
    >>> tuple(pga.inverse_transform(pga.transform(matrices)).shape)
    (30, 3, 3)
    """

    def __init__(
        self,
        n_components: int | float | None = None,
        n_free_components: int | float | None = None,
        *,
        objective: str = "error",
        descent: str = "transport",
    ) -> None:
        self.n_components = n_components
        self.n_free_components = n_free_components
        self.objective = objective
        self.descent = descent

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit both parts.

        Parameters
        ----------
        X : array-like of shape (n_samples, N, N)
            Symmetric positive definite matrices.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            The rows' weights. Whole numbers act as repeated rows.

        Returns
        -------
        self
            The fitted estimator.
        """
        X, sample_weight = read_together(X, sample_weight)
        diagonal, free = _parts(X, None)
        space, pca = PoincareHalfSpace(diagonal.shape[1]), None
        pga = ConstantCurvaturePGA(
            space, self.n_components, objective=self.objective, descent=self.descent
        ).set_output(transform="default")
        sample_weight = in_order_of(X, sample_weight, "sample_weight")
        pga.fit(diagonal, sample_weight=sample_weight)
        if free.shape[1]:
            weights = checked_weights(sample_weight, free, len(free))
            check_n_components(
                self.n_free_components,
                free.shape[1],
                weights.n_observations(len(free)),
                "n_free_components",
            )
            pca = LinearizedPGA(Euclidean(free.shape[1]), self.n_free_components)
            pca.set_output(transform="default").fit(free, sample_weight=sample_weight)
        n_free = pca.n_components_ if pca else 0
        self.pga_, self.pca_, self.n_features_in_ = pga, pca, space.dim // 2
        self.n_components_, self.n_free_components_ = pga.n_components_, n_free
        self._n_features_out = pga.n_components_ + n_free
        return self

    def transform(self, X: Any) -> Any:
        """Give the matrices' scores.

        Parameters
        ----------
        X : array-like of shape (n_samples, N, N)
            Symmetric positive definite matrices.

        Returns
        -------
        array of shape (n_samples, n_components_ + n_free_components_)
            The scores of the ``w``, then those of the free entries.
        """
        refuse_traced(X, "IwasawaPGA")
        check_is_fitted(self)
        diagonal, free = _parts(X, self.n_features_in_)
        free = self.pca_.transform(free) if self.pca_ else free
        return to_backend(np.hstack([self.pga_.transform(diagonal), free]))

    def inverse_transform(self, X: Any) -> Any:
        """Give the matrices that have these scores.

        The root of a ``w`` can come out negative. Its absolute value is then used, with a warning.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components_ + n_free_components_)
            Scores. Columns with the names that ``transform`` gives may be fewer, and the other
            scores are then 0.

        Returns
        -------
        array of shape (n_samples, N, N)
            The matrices, which are positive definite.
        """
        refuse_traced(X, "IwasawaPGA")
        check_is_fitted(self)
        scores = self._outputs(X, "rows of scores", partial=True)
        diagonal, free = np.hsplit(scores, [self.n_components_])
        _, deviations = _from_half_space(np.asarray(self.pga_.inverse_transform(diagonal)))
        free = np.asarray(self.pca_.inverse_transform(free)) if self.pca_ else free
        return to_backend(_matrices(deviations**2, free))


def _parts(X: Any, size: int | None) -> tuple[Array, Array]:
    w, free = _coordinates(X, size)
    return _to_half_space(np.zeros_like(w), np.sqrt(w)), free


def _has_cholesky(matrix: Array) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def _coordinates(X: Any, size: int | None) -> tuple[Array, Array]:
    """With ``V = L diag(w) L.T`` and a unit diagonal in L, row k of L's inverse is ``(-x, 1)``."""
    matrices = finite_table(X, 3, "matrices of shape (n_samples, N, N)", size)
    if matrices.shape[1] != matrices.shape[2]:
        raise ValueError(f"X has shape {matrices.shape}, but its matrices must be square.")
    roots = np.sqrt(np.abs(matrices.diagonal(axis1=1, axis2=2)))
    lopsided = (
        np.abs(matrices - matrices.mT)
        > max(1e-5, ROUNDINGS * precision_of(X)) * roots[:, :, None] * roots[:, None]
    )
    refuse(
        lopsided.any(axis=(1, 2)),
        "is not symmetric, so not SPD. Pass (X + np.swapaxes(X, 1, 2)) / 2.",
    )
    matrices = (matrices + matrices.mT) / 2
    try:
        factors = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        refuse(
            ~np.array([_has_cholesky(matrix) for matrix in matrices]),
            "is not positive definite (SPD). Add a small multiple of the identity.",
        )
        raise
    pivots = factors.diagonal(axis1=1, axis2=2)
    rows, columns = np.tril_indices(pivots.shape[1], -1)
    return pivots**2, -np.linalg.inv(factors / pivots[:, None])[:, rows, columns]


def _matrices(w: Array, free: Array) -> Array:
    rows, columns = np.tril_indices(w.shape[1], -1)
    inverses = np.tile(np.eye(w.shape[1]), (len(w), 1, 1))
    inverses[:, rows, columns] = -free
    with np.errstate(all="ignore"):
        factors = np.linalg.inv(inverses) * np.sqrt(w)[:, None]
        matrices = factors @ factors.mT
        refuse(not_finite(matrices), "is so large that its matrix overflows float64.")
    return matrices
