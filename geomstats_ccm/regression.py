"""Geodesic regression, as a drop-in for geomstats'. Pickles name its class by this module."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from geomstats.learning import geodesic_regression
from geomstats.learning.frechet_mean import FrechetMean
from sklearn.base import RegressorMixin
from sklearn.exceptions import NotFittedError, UndefinedMetricWarning

from ._data.containers import column_names, in_memory, shape_and_complexity, to_backend
from ._data.dask_tables import read_together
from ._data.sample_names import in_order_of
from ._data.tracing import refuse_traced
from ._estimator.feature_names import check_names, record_names
from ._estimator.input import checked_weights
from ._estimator.persistence import PlainPickle
from ._estimator.sample import Logs, Sample, check_same_columns, read_sample
from ._geometry.curvature import TINY
from ._geometry.matrices import Array, column_units, dense, not_finite, squared_norms
from ._mean.regression import Objective, Regression
from ._mean.starts import Layout, best_fit
from ._reporting import RowError, refuse_rows, warn
from ._spaces.contract import is_flat
from ._spaces.descriptions import make_space
from ._spaces.products import is_symmetric

__all__ = ["GeodesicRegression"]

_DEPENDENT = 3e-7  # relative: a combination of the columns that varies less is constant
_MARKER = 1e-3  # the length of the step from the intercept that shows a slope's direction there
_SLOPE_ERROR = 1e-5  # relative, that rounding may leave in a slope at X = 0
_FAR = 2.0  # from the mean of the points, beyond which their own precision is not the intercept's
_NO_INTERCEPT = (
    "The fitted point at X = 0 is too far out for float64, or beyond a face of the simplex, so it "
    "has no slopes. Pass center_X=True."
)


class _NotFitted(NotFittedError, RuntimeError):
    """scikit-learn's error, which is geomstats' too."""


class GeodesicRegression(PlainPickle, RegressorMixin, geodesic_regression.GeodesicRegression):
    """The geodesic, or the geodesic surface, that lies nearest to points along their covariates.

    It minimises the weighted sum of the squared distances from ``y`` to
    ``Exp(intercept_, (X - mean_) @ coef_)``, and needs no automatic differentiation. On angles,
    rotations, poses and spheres it finds curves of up to four turns over a covariate's range, if
    they fit clearly better than noise would. For groups, subjects and tests, use
    `~geomstats_ccm.inference.linear_model`.

    Parameters
    ----------
    space : str or geomstats space
        The space of ``y``, or one of the names that `PGA` lists. Kendall's shapes, and metrics
        that are served by their own functions, are refused.
    center_X : bool, default=True
        Whether the intercept is the fitted point at the mean of ``X``, and not at 0. With several
        columns the geodesics start there, so this changes the fit.
    method : {"extrinsic", "riemannian"}, default="extrinsic"
        It tunes geomstats' optimizer, and has no effect here. Nor have ``set`` and ``optimizer``.
    initialization : str or array-like, default="random"
        It has no effect either. The fit is not random.
    regularization : float, default=1.0
        It has no effect either.
    compute_training_score : bool, default=False
        Whether to set ``training_score_``.

    Attributes
    ----------
    intercept_ : array of shape space.shape
        The fitted point at ``mean_``, or at 0.
    coef_ : array of shape space.shape, or (n_features, *space.shape) if X has columns
        The tangent vector at the intercept, for one unit of each covariate.
    mean_ : float, array of shape (n_features,), or None
        The mean of ``X``, if ``center_X``. Weights count in it only if there are several columns.
    training_score_ : float or None
        As in geomstats: one less the weighted sum of the squared residuals, over the plain sum of
        the squared distances to the intercept.
    n_features_in_ : int
        The number of covariates.
    feature_names_in_ : array of shape (n_features_in_,)
        The names of the columns of ``X``, if it has any.

    References
    ----------
    P. T. Fletcher, "Geodesic regression and the theory of least squares on Riemannian manifolds",
    International Journal of Computer Vision 105, 2013.

    Examples
    --------
    >>> times = np.linspace(0, 6, 13)
    >>> points = np.column_stack([np.cos(times), np.sin(times), 0 * times])
    >>> regression = GeodesicRegression("sphere").fit(times, points)
    >>> round(float(np.linalg.norm(regression.coef_)), 6), round(regression.score(times, points), 6)
    (1.0, 1.0)
    """

    def __init__(
        self,
        space: Any,
        center_X: bool = True,
        method: str = "extrinsic",
        initialization: Any = "random",
        regularization: float = 1.0,
        compute_training_score: bool = False,
    ) -> None:
        self.space, self.center_X = space, center_X
        self._method = None  # geomstats' property compares a new method with it
        self.method = method
        self.initialization, self.regularization = initialization, regularization
        self.compute_training_score = compute_training_score

    # As in geomstats, these are None until a fit sets them.
    intercept_: Any = None
    coef_: Any = None
    mean_: Any = None
    training_score_: Any = None

    @cached_property
    def mean_estimator(self) -> FrechetMean:
        """geomstats' estimator of the mean, which has no effect here."""
        return FrechetMean(self.space)

    def fit(
        self, X: Any, y: Any, weights: Any = None, sample_weight: Any = None
    ) -> "GeodesicRegression":
        """Fit the intercept and the coefficients.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            The covariates.
        y : array-like of shape (n_samples, *space.shape)
            The points; single angles may be of shape (n_samples,). If both they and ``X`` have an
            index of names, they go by those.
        weights : array-like of shape (n_samples,), optional
            The rows' weights.
        sample_weight : array-like of shape (n_samples,), optional
            The same, under scikit-learn's name.

        Returns
        -------
        self
            The fitted estimator.
        """
        X, y, weights, sample_weight = read_together(X, y, weights, sample_weight)
        y = in_order_of(X, y, "y")
        has_numbers = _takes_numbers(self.space) and _are_numbers(y)
        sample = read_sample(self.space, _as_column(y) if has_numbers else y, name="y")
        if not is_symmetric(sample.space):
            raise ValueError(
                f"There is no exact regression on {sample.space.name}: it needs a space that looks "
                "the same from every point, with distances in closed form. Use "
                'inference.linear_model, with method="linearized".'
            )
        given = in_memory(X, "X")
        covariates = _covariates(given)
        own_weights = _weights_of_rows(X, y, weights, sample_weight, given, sample)
        kept = np.flatnonzero(own_weights)
        shares = own_weights[kept] / own_weights.sum()
        is_single = covariates.shape[1] == 1
        weighted_mean = shares @ covariates[kept]
        mean = covariates.mean(axis=0) if is_single else weighted_mean
        at_intercept = mean if self.center_X else np.zeros_like(mean)
        # One geodesic is the same from any of its points, and easiest to find from its middle.
        centre = weighted_mean if is_single else at_intercept

        logs = replace(sample, points=sample.points[kept]).logs(any_mean=True)
        to_basis = _orthonormalising(covariates[kept], centre, shares)
        centred = covariates[kept] - centre
        objective = Objective(logs.space, logs.as_dense(), centred @ to_basis, shares)
        offset, slopes = best_fit(objective, Layout.of([], centred))
        regression = Regression(offset, to_basis @ slopes)
        intercept, coefficients = _tangents_at(logs, regression, at_intercept - centre)
        score = None
        if self.compute_training_score:
            fitted = logs.points_at(regression.logs(logs.space, covariates - centre))
            score = _training_score(sample, fitted, intercept, own_weights)

        self._fit = {
            "space": sample.description,
            "columns": sample.columns,
            "base": logs.base,
            "centre": centre.copy(),
            "has_numbers": has_numbers,
            "offset": regression.offset,
            "slopes": regression.slopes,
        }
        self.intercept_ = to_backend(intercept)
        self.coef_ = to_backend(coefficients if given.ndim == 2 else coefficients[0])
        self.mean_ = (
            (to_backend(mean) if given.ndim == 2 else float(mean[0])) if self.center_X else None
        )
        self.training_score_, self.n_features_in_ = score, len(mean)
        record_names(self, column_names(X) if given.ndim == 2 else None)
        return self

    def predict(self, X: Any) -> Any:
        """Give the fitted points of any covariates.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            The covariates.

        Returns
        -------
        array of shape (n_samples, *space.shape)
            The fitted points; of shape (n_samples,), if ``y`` was.
        """
        refuse_traced(X, "GeodesicRegression")
        points = self._fitted_points(X)
        return to_backend(points[:, 0] if self._fit.get("has_numbers") else points)

    def score(self, X: Any, y: Any, weights: Any = None, sample_weight: Any = None) -> float:
        """Give the share of the points' variance that the fit explains.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            The covariates.
        y : array-like of shape (n_samples, *space.shape)
            The points; single angles may be of shape (n_samples,). If both they and ``X`` have an
            index of names, they go by those.
        weights : array-like of shape (n_samples,), optional
            The rows' weights. As in geomstats, they count in the sums but not in the mean.
        sample_weight : array-like of shape (n_samples,), optional
            The same, under scikit-learn's name.

        Returns
        -------
        float
            One less the sum of the squared distances to the fitted points, over that to the
            Fréchet mean of ``y``; or 0, if all of ``y`` is one point. For a single row it is NaN,
            with a warning.
        """
        refuse_traced([X, y], "GeodesicRegression")
        X, y, weights, sample_weight = read_together(X, y, weights, sample_weight)
        fitted = self._fitted_points(X)
        y = in_order_of(X, y, "y")
        points = _as_column(y) if fitted.shape[1:] == (1,) and _are_numbers(y) else y
        sample = read_sample(None, points, name="y", description=self._fit["space"])
        check_same_columns(self._fit["columns"], sample, "y")
        own_weights = _weights_of_rows(X, y, weights, sample_weight, fitted, sample)
        if len(fitted) == 1:
            warn(
                "R^2 score is not well-defined with less than two samples.", UndefinedMetricWarning
            )
            return np.nan
        score = sample.r_squared(fitted, own_weights)
        return 0.0 if np.isnan(score) else score

    def _fitted_points(self, X: Any) -> Array:
        if "_fit" not in vars(self):
            raise _NotFitted("Fit method must be called before predict.")
        given, fit = in_memory(X, "X"), self._fit
        covariates = _covariates(given)
        if given.ndim == 2:
            check_names(self, column_names(X))
        if covariates.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {covariates.shape[1]} features, but GeodesicRegression is expecting "
                f"{self.n_features_in_} features as input. Pass a column for each."
            )
        space, regression = make_space(fit["space"]), Regression(fit["offset"], fit["slopes"])
        with np.errstate(all="ignore"):
            vectors = regression.logs(space, covariates - fit["centre"])
        return Logs(space, fit["base"], vectors).points_at(vectors)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        del state["optimizer"]
        state.pop("mean_estimator", None)
        state["method"] = state.pop("_method")
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        del self.__dict__["method"]  # it is a property, which also builds the optimizer
        self._method = None
        self.method = state["method"]


def _covariates(given: Array) -> Array:
    """A user's covariates as finite columns."""
    if given.ndim > 2 or not given.size:
        raise ValueError(
            f"X has shape {given.shape}, but covariates need (n_samples,) or (n_samples, "
            "n_features). The points go second, as y."
        )
    columns = given if given.ndim == 2 else given.reshape(-1, 1)
    refuse_rows(not_finite(columns), "X contains NaN or infinity in {}.", "Drop or fill such rows.")
    return columns


def _takes_numbers(space: Any) -> bool:
    """Whether a user's space has points of one number, such as an angle."""
    return space == "torus" if isinstance(space, str) else getattr(space, "shape", ()) == (1,)


def _are_numbers(y: Any) -> bool:
    return len(shape_and_complexity(y)[0]) == 1


def _as_column(y: Any) -> Array:
    return in_memory(y, "y")[:, None]


def _weights_of_rows(
    X: Any, y: Any, weights: Any, sample_weight: Any, rows: Array, sample: Sample
) -> Array:
    """The weights, after checking that ``X``, whose ``rows`` these are, and ``y`` go together."""
    n_rows = len(sample.points)
    if len(np.atleast_1d(rows)) != n_rows:
        raise ValueError(
            f"X has {len(np.atleast_1d(rows))} rows, but y has {n_rows}. Pass one point for each."
        )
    if weights is not None and sample_weight is not None:
        raise ValueError("weights and sample_weight are two names of one argument. Pass only one.")
    given, name = (
        (weights, "weights") if sample_weight is None else (sample_weight, "sample_weight")
    )
    values = checked_weights(in_order_of(y, given, name), X, n_rows, name).values
    return np.ones(n_rows) if values is None else in_memory(values, name)


def _orthonormalising(covariates: Array, centre: Array, shares: Array) -> Array:
    """The matrix that makes the covariates less ``centre`` orthonormal, under these shares.

    A combination of them that is constant is left out, so it gets no slope.
    """
    mean, roots = shares @ covariates, np.sqrt(shares)[:, None]
    units = column_units(covariates, mean)
    if np.isinf(units).all():
        raise ValueError("X is the same in all rows that have weight, so it has no slope to fit.")
    _, values, turn = np.linalg.svd(roots * (covariates - mean) / units, full_matrices=False)
    roundings = np.linalg.norm(turn * _single_roundings(covariates) / units, axis=1)
    is_varying = values > np.minimum(_DEPENDENT * values[0] + roundings, values[0] / 2)
    varying = turn[is_varying].T / units[:, None]
    _, values, turn = np.linalg.svd(roots * (covariates - centre) @ varying, full_matrices=False)
    return varying @ turn.T / values


def _single_roundings(covariates: Array) -> Array:
    """For each column, how far float32 has rounded it, if its values show that it has been so."""
    with np.errstate(over="ignore"):
        single = covariates.astype(np.float32)
    steps = np.spacing(np.abs(single).max(axis=0))
    are_whole = (covariates % 1 == 0).all(axis=0) & (steps < 1)  # and so exact
    return np.where((single == covariates).all(axis=0) & ~are_whole, steps, 0)


def _tangents_at(logs: Logs, regression: Regression, row: Array) -> tuple[Array, Array]:
    """The fitted point of a row ``(k,)``, and there the slopes as geomstats' tangent vectors."""
    space, lengths = logs.space, np.sqrt(squared_norms(regression.slopes))
    steps = _MARKER / np.where(lengths > 0, lengths, _MARKER)
    try:
        with np.errstate(all="ignore"):
            points = logs.points_at(regression.logs(space, np.vstack([row, row + np.diag(steps)])))
            base, slopes = space.to_base(points[0]), regression.slopes
            if not is_flat(space):  # the slopes turn on their way there
                slopes = space.log(points[1:], base) / steps[:, None]
    except RowError as error:
        raise ValueError(_NO_INTERCEPT) from error
    # Parallel transport keeps lengths, so a change shows digits that are lost.
    is_kept = np.abs(np.sqrt(squared_norms(slopes)) - lengths) <= _SLOPE_ERROR * lengths + TINY
    if not is_kept.all() and (row.any() or regression.offset @ regression.offset > _FAR**2):
        raise ValueError(_NO_INTERCEPT)
    return points[0], space.to_tangent_vector(slopes, base)


def _training_score(sample: Sample, fitted: Array, intercept: Array, weights: Array) -> float:
    points = dense(sample.points)
    total = sample.space.squared_distance(points, np.broadcast_to(intercept, points.shape)).sum()
    return float(1 - weights @ sample.space.squared_distance(points, fitted) / (total + TINY))
