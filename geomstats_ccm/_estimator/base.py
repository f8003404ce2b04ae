"""The interface of the three estimators."""

from contextlib import closing, nullcontext
from functools import partial
from typing import Any, Self

import numpy as np
import pandas
from geomstats.learning.pca import TangentPCA
from sklearn.utils._set_output import _get_output_config
from sklearn.utils.validation import check_is_fitted

from .._data.arrays import numeric, sparse_if_mostly_zeros, to_backend
from .._data.cloud import cloud_of
from .._data.containers import is_dask
from .._data.names import check_names, check_same_names, in_own_columns, output_columns
from .._data.threads import serial_blas
from .._data.validation import POINT_TOL, Input, checked_point, points_of, source_of
from .._data.weights import Weights, checked_weights, is_shuffled
from .._geometry.closed_forms import Points
from .._geometry.matrices import Array, is_sparse
from .._spaces.chart import Chart
from .._spaces.registry import chart_for, describe
from .compatibility import TangentPCAMembers
from .fitting import Fit, fit_cloud
from .methods import METHODS
from .model import Model, whitener
from .options import check_choice, check_n_components, check_number, is_integer, settings_of
from .persistence import PlainPickle
from .reporting import Progress, warn
from .sizes import check_size

# Up to this size BLAS's own threads cost more than they give; passes still use every core.
_SERIAL_BLAS_BELOW = 768


class BasePGA(PlainPickle, TangentPCAMembers, TangentPCA):
    """Subclasses name their method and list its options."""

    _method: str
    _model: dict[str, Any]

    def __init__(
        self,
        space: Any,
        n_components: int | float | str | None = None,
        *,
        whiten: bool = False,
        tol: float = 1e-9,
        max_iter: int = 200,
        point_tol: float = POINT_TOL,
        random_state: Any = None,
        verbose: bool = False,
        copy: bool = True,
        iterated_power: Any = "auto",
    ) -> None:
        # TangentPCA's constructor is not called: it sets a fitted attribute.
        self.space = space
        self.n_components = n_components
        self.whiten = whiten
        self.tol = tol
        self.max_iter = max_iter
        self.point_tol = point_tol
        self.random_state = random_state
        self.verbose = verbose
        self.copy = copy
        self.iterated_power = iterated_power

    def _options(self) -> dict[str, str]:
        return {}

    def _search(self) -> str:
        return "auto"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = METHODS[self._method].in_blocks
        return tags

    def fit(self, X: Any, y: Any = None, base_point: Any = None, sample_weight: Any = None) -> Self:
        """Find the principal axes. If this fails or is interrupted, an earlier fit stays.

        Parameters
        ----------
        X : array-like of shape (n_samples, *space.shape)
            Points of the space.
        y : ignored
        base_point : array-like of shape space.shape, optional
            The point that the subspaces pass through; by default the Fréchet mean.
        sample_weight : array-like of shape (n_samples,), optional
            Integer weights act as repeated rows.
        """
        space, options = describe(self.space), self._options()
        chart = chart_for(space)
        method = METHODS[self._method](chart.curvature, **options)
        settings = settings_of(self.tol, self.max_iter, self.random_state, self._search())
        check_number("point_tol", self.point_tol, below=1)
        check_choice("whiten", self.whiten, (False, True))
        data = points_of(
            X, chart, self.point_tol, one_allowed=False, sparse_allowed=method.in_blocks
        )
        rows = data.rows
        if is_dask(rows) and not method.in_blocks:
            raise TypeError(
                f"{type(self).__name__} fits in memory: pass X.compute(), or use "
                "ConstantCurvaturePGA, which gives the same axes on a Dask array."
            )
        weights = _weights(sample_weight, X, len(rows))
        check_n_components(self.n_components, chart.dim, max(len(rows), int(weights.n_samples)))
        check_size(type(self).__name__, method, rows, chart.dim, self.n_components)
        check_same_names(X=X, base_point=base_point)
        if base_point is None:
            base_point = self._own_mean(rows, sample_weight)
        base = None if base_point is None else checked_point(chart, base_point, self.point_tol)

        if chart.takes_sparse and method.in_blocks:
            rows = sparse_if_mostly_zeros(rows)
        n_axes: Any = self.n_components if is_integer(self.n_components) else None
        small = min(len(rows), chart.dim) < _SERIAL_BLAS_BELOW or is_sparse(rows)
        with (
            closing(Progress(self.verbose, type(self).__name__, n_axes)) as progress,
            serial_blas() if small else nullcontext(),
        ):
            source = source_of(rows, weights.values, n_axes or chart.dim)
            cloud = cloud_of(
                data.checker,
                source,
                weights.total,
                settings.phase,
                progress.count_pass,
                not method.in_blocks,
            )
            fit = fit_cloud(
                cloud, base, method, self.n_components, weights.n_samples, settings, progress
            )

        state = _fitted_attributes(fit, chart, weights.total)
        state["_model"] |= {"space": space, "method": self._method, "options": options}
        state["n_samples_"] = len(rows)
        if data.names is not None:
            state["feature_names_in_"] = data.names
        kept = {key: value for key, value in vars(self).items() if key != "feature_names_in_"}
        self.__dict__ = kept | state  # one step, so that an interrupt cannot leave half a fit
        return self

    def fit_transform(
        self, X: Any, y: Any = None, base_point: Any = None, sample_weight: Any = None
    ) -> Any:
        """``fit``, then ``transform`` of the same points."""
        return self.fit(X, y, base_point, sample_weight).transform(X)

    def transform(self, X: Any, y: Any = None) -> Any:
        """The scores of points: signed distances along the axes, in the metric's units.

        Returns an array of shape ``(n_samples, n_components_)``, or ``(n_components_,)`` for one
        point. Like the other methods that return rows, it is lazy for a Dask array, unless
        ``set_output`` asks for a table.
        """
        model = self._fitted()
        scores = self._apply(model, X, model.transform, (self.n_components_,))
        container = _get_output_config("transform", self)["dense"]
        if container == "default":
            return scores
        table = np.atleast_2d(np.asarray(scores))  # one point is one row
        return pandas.DataFrame(table) if container == "pandas" and scores.ndim == 1 else table

    def inverse_transform(self, X: Any) -> Any:
        """The points with these scores.

        Columns with the names that ``transform`` gives belong to those axes, and the other scores
        are 0. Without such names, fewer columns belong to the leading axes.
        """
        model, width = self._fitted(), self.n_components_
        columns, scores = output_columns(self, X), numeric(X, "X")
        rows = scores[None] if scores.ndim == 1 else scores
        if rows.ndim != 2 or not 1 <= rows.shape[1] <= width or not len(rows):
            raise ValueError(
                f"The scores have shape {scores.shape}, but need (n_samples, k), with at least "
                f"one row and k between 1 and n_components_={width}."
            )

        def mapping(block: Array, start: int) -> Array:
            return model.inverse_transform(in_own_columns(block, columns, width), start)

        points = source_of(rows).map(mapping, model.chart.shape)
        return to_backend(points[0] if scores.ndim == 1 else points)

    def project(self, X: Any, n_components: int | None = None) -> Any:
        """The closest points of the subspace of the first axes, in the space's coordinates."""
        model, k = self._fitted(), self._n_axes(n_components, least=0)
        return self._apply(model, X, partial(model.project, k=k), model.chart.shape)

    def embed(self, X: Any, n_components: int | None = None) -> Any:
        """The projections on k axes, as points of a k-dimensional space of unit curvature.

        That is the unit sphere, in k + 1 columns with the base point at ``(1, 0, ...)``, or the
        Poincaré ball or Euclidean space, in k columns with the base point at 0. Distances between
        projections are kept, up to the space's constant scale.
        """
        model, k = self._fitted(), self._n_axes(n_components, least=1)
        return self._apply(model, X, partial(model.embed, k=k), (model.embed_width(k),))

    def projection_error(self, X: Any, n_components: int | None = None) -> float:
        """The mean squared distance from the points to the subspace of the first axes."""
        return self._error(X, n_components, None)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The negative of the projection error, so that higher is better."""
        return -self._error(X, None, sample_weight)

    def _error(self, X: Any, n_components: int | None, sample_weight: Any) -> float:
        model, k = self._fitted(), self._n_axes(n_components, least=0)
        data = self._points(model, X)
        weights, checker = _weights(sample_weight, X, len(data.rows)), data.checker

        def kernel(block: Array, weights: Array | None, start: int) -> tuple[float]:
            squares = model.squared_distances(checker.centred(block, start, model.base), start, k)
            return (float(squares.sum() if weights is None else squares @ weights),)

        return float(source_of(data.rows, weights.values).sum(kernel)[0] / weights.total)

    def __sklearn_is_fitted__(self) -> bool:
        return "_model" in vars(self)

    def _fitted(self) -> Model:
        check_is_fitted(self)
        return Model(self._model, self.whiten)

    def _n_axes(self, n_components: Any, least: int) -> int:
        if n_components is None:
            return self.n_components_
        if not is_integer(n_components) or not least <= n_components <= self.n_components_:
            raise ValueError(
                f"n_components={n_components!r} must be an integer between {least} and the "
                f"{self.n_components_} fitted axes. For more, fit again."
            )
        return int(n_components)

    def _points(self, model: Model, X: Any) -> Input:
        sparse, user = model.method.in_blocks, type(self).__name__
        data = points_of(X, model.chart, self.point_tol, sparse_allowed=sparse, user=user)
        check_names(self, data.names if len(model.chart.shape) == 1 else None, data.single)
        return data

    def _centred(self, X: Any) -> Points:
        """All points at once, in memory."""
        model = self._fitted()
        data = self._points(model, X)
        return data.checker.centred(source_of(data.rows).load()[0], 0, model.base)

    def _apply(self, model: Model, X: Any, mapping: Any, shape: tuple[int, ...]) -> Any:
        data = self._points(model, X)
        checker, base = data.checker, model.base

        def on_block(block: Array, start: int) -> Array:
            return mapping(checker.centred(block, start, base), start)

        result = source_of(data.rows).map(on_block, shape)
        return to_backend(result[0] if data.single else result)


def _weights(sample_weight: Any, X: Any, n_rows: int) -> Weights:
    if is_shuffled(sample_weight, X):
        warn(
            "sample_weight has the index of X in another order, and is used by position. To go by "
            "the index, pass sample_weight.loc[X.index]."
        )
    return checked_weights(sample_weight, n_rows)


def _fitted_attributes(fit: Fit, chart: Chart, total_weight: float) -> dict[str, Any]:
    """The fit in the space's own coordinates and units, with the sign rule applied."""
    k, scale = len(fit.axes), chart.scale
    components = chart.push(fit.axes, fit.base).reshape(k, -1) / scale
    signs = np.copysign(1.0, components[np.arange(k), np.abs(components).argmax(axis=1)])
    errors = scale**2 * fit.errors
    mean = scale * signs * fit.score_mean
    moments = scale**2 * np.outer(signs, signs) * fit.score_moments
    variance = errors[0] if fit.errors[0] > fit.floor**2 else np.inf
    arrays = {
        "base_point_": fit.base.copy(),
        "mean_": fit.base.copy(),
        "components_": (components * signs[:, None]).reshape(k, *chart.shape),
        "projection_errors_": errors[1:],
        "explained_variance_": moments.diagonal().copy(),
        "explained_variance_ratio_": np.maximum(errors[:-1] - errors[1:], 0) / variance,
        "singular_values_": np.sqrt(total_weight * moments.diagonal()),
    }
    return {name: to_backend(array) for name, array in arrays.items()} | {
        "noise_variance_": float(errors[-1] / (chart.dim - k)) if k < chart.dim else 0.0,
        "n_components_": k,
        "n_iter_": int(fit.n_iter),
        "n_features_": int(np.prod(chart.shape)),
        "n_features_in_": chart.shape[0],
        "_model": {
            "base": fit.base,
            "variance": float(errors[0]),
            "axes": fit.axes * signs[:, None],
            "score_mean": mean,
            "whitener": whitener(mean, moments, scale * fit.floor),
        },
    }
