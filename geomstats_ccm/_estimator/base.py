"""The interface that all estimators share."""

from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any, Self, cast

import numpy as np
import pandas
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils._set_output import _get_output_config
from sklearn.utils.validation import check_is_fitted

from .._data.cloud import Cloud, open_cloud
from .._data.containers import (
    column_labels,
    column_names,
    is_dask,
    is_traced,
    numeric,
    to_backend,
)
from .._data.dask_tables import read_with_weights
from .._data.rows import Rows
from .._data.stream import source_of
from .._data.tracing import Untraceable, as_traced, refuse_traced
from .._geometry.matrices import Array
from .._pga.fitting import (
    Base,
    Fit,
    base_at_mean,
    check_size,
    coordinates_at,
    fit_axes,
    flat_scores,
    with_basis,
)
from .._pga.linearized import TangentOnly
from .._pga.method import Method, Subspace
from .._reporting import Progress
from .._request import Request
from .._spaces.contract import ConstantCurvature, DistanceGradient, Space
from .._spaces.descriptions import describe, describe_named, make_space
from .._spaces.flat import Flat
from .docstrings import with_shared_entries
from .feature_names import check_names, check_same_names, in_own_columns, output_columns
from .gradients import with_gradient
from .input import (
    Input,
    Weights,
    checked_base,
    checked_weights,
    description_for,
    map_points,
    points_of,
)
from .model import Model, TracedModel
from .options import (
    check_choice,
    check_count,
    check_n_components,
    check_number,
    sampling_offset,
)
from .persistence import PlainPickle


@with_shared_entries
class Reducer(PlainPickle, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """An estimator of a principal subspace. A subclass builds its method, and adds attributes."""

    _model: dict[str, Any]  # the fitted state, as plain data
    space: Any
    n_components: Any
    max_iter: int
    point_tol: float
    random_state: Any
    n_components_: int
    base_point_: Any
    explained_variance_: Any

    def _options(self, space: Space) -> dict[str, Any]:
        """The arguments of ``_make_method``, after checking that the estimator serves the space."""
        raise NotImplementedError

    def _make_method(self, space: Any, **options: Any) -> Method:
        """The method, from options that are new or were stored with a fit."""
        raise NotImplementedError

    def _attributes(self, fit: Fit, space: Any, total_weight: float) -> dict[str, Any]:
        """The fitted attributes that not all estimators have."""
        raise NotImplementedError

    def _request(self) -> Request:
        """The request to the solvers, as far as it does not depend on the data."""
        check_count("max_iter", self.max_iter, 1)
        check_number("point_tol", self.point_tol, below=1)
        check_choice("whiten", self._whitens(), (False, True))
        return Request(max_iter=self.max_iter, sampling_offset=sampling_offset(self.random_state))

    def _whitens(self) -> bool:
        return False

    def _is_verbose(self) -> bool:
        return False

    def _fits_in_blocks(self, method: Method) -> bool:
        return method.in_blocks

    def _given_base(self, base_point: Any, rows: Any, sample_weight: Any) -> Any:
        """The point that the user wants the subspaces to pass through, if any."""
        return base_point

    def _find_base(self, cloud: Cloud, request: Request) -> Base:
        return base_at_mean(cloud, request)

    def _solve(self, method: Any, rows: Rows, base: Base, request: Request) -> Fit:
        return fit_axes(method, rows, base, request)

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def __sklearn_tags__(self) -> Any:
        tags, space = super().__sklearn_tags__(), cast(Space, Flat(1))
        is_named = isinstance(self.space, str)
        for shape in ((1, 3, 3), (1, 3)) if is_named else ((),):  # the last that suits a name
            with suppress(ValueError):  # fit reports a wrong space, and wrong options
                space = make_space(
                    describe_named(self.space, shape, False) if is_named else describe(self.space)
                )
        tags.input_tags.two_d_array = len(space.shape) == 1
        tags.input_tags.three_d_array = is_named or len(space.shape) > 1
        with suppress(ValueError):
            in_blocks = self._fits_in_blocks(self._make_method(space, **self._options(space)))
            is_given_mean = "mean_estimator" in vars(self)
            tags.input_tags.sparse = space.takes_sparse and in_blocks and not is_given_mean
        return tags

    def fit(self, X: Any, y: Any = None, base_point: Any = None, sample_weight: Any = None) -> Self:
        """Find the principal axes.

        If this fails or is interrupted, an earlier fit stays. A fit is not differentiated: of
        traced input it takes the values.

        Parameters
        ----------
        $fit_parameters

        Returns
        -------
        self
            The fitted estimator.
        """
        self._run_fit(X, base_point, sample_weight)
        return self

    def _run_fit(
        self, X: Any, base_point: Any, sample_weight: Any, with_scores: bool = False
    ) -> Array | None:
        """Fit, and if asked give the scores ``(k, n)`` that the fit's own coordinates yield."""
        # Check the arguments and the input.
        X, sample_weight = read_with_weights(X, sample_weight)
        description = description_for(self.space, X)
        space = make_space(description)
        options = self._options(space)
        method = self._make_method(space, **options)
        request, in_blocks = self._request(), self._fits_in_blocks(method)
        data = self._training_points(X, space, in_blocks)
        weights = checked_weights(sample_weight, X, len(data.rows))
        check_n_components(self.n_components, space.rank, weights.n_observations(len(data.rows)))
        request = _with_size(request, self.n_components, weights)
        check_size(data.rows, space.dim, request, not in_blocks)
        given = self._given_base(base_point, data.rows, weights.values)
        if given is not None:
            check_same_names(X=X, base_point=base_point)
            given = checked_base(space, given, self.point_tol)

        progress = Progress(self._is_verbose(), type(self).__name__, request.count)
        request = replace(request, progress=progress)
        with closing(progress), open_cloud(space, data.rows, request, data, in_blocks) as cloud:
            # Find the mean.
            progress.enter("mean")
            base = self._find_base(cloud, request) if given is None else Base(cloud, given)
            # Take coordinates there, and solve.
            progress.enter("axes")
            base = with_basis(base)
            rows = coordinates_at(base)
            fit = self._solve(method, rows, base, request)
            # Rows of weight 0 may be gone, and the scores of a Dask array are to stay lazy.
            has_all_rows = rows.n_rows == len(data.rows) and not is_dask(data.rows)
            scores = flat_scores(method, rows, fit) if with_scores and has_all_rows else None

        # Store the fit, in one step, so that an interrupt cannot leave half of it.
        state = _shared_attributes(fit, space) | self._attributes(fit, space, weights.total)
        state["_model"] |= {
            "space": description,
            "options": fit.options or options,
            "labels": column_labels(X) if data.names is None else None,
        }
        if isinstance(method, TangentOnly):  # its errors are no true distances
            del state["projection_errors_"]
        state["n_samples_"] = len(data.rows)
        if data.names is not None:
            state["feature_names_in_"] = data.names
        arguments = {key: value for key, value in vars(self).items() if not key.endswith("_")}
        self.__dict__ = arguments | state
        return scores

    def _training_points(self, X: Any, space: Space, in_blocks: bool) -> Input:
        data = points_of(
            X,
            space,
            self.point_tol,
            one_allowed=False,
            sparse_allowed=in_blocks,
            space_name=self.space,
        )
        if is_dask(data.rows) and not in_blocks:
            raise TypeError(self._needs_memory(space))
        return data

    def _needs_memory(self, space: Space) -> str:
        """The message for a Dask array that the fit cannot take."""
        message = (
            f"On {space.name}, {type(self).__name__} fits in memory: pass X.compute(), or a sample "
            "of the rows."
        )
        if isinstance(space, ConstantCurvature):
            return f"{message} ConstantCurvaturePGA takes Dask arrays."
        if isinstance(space, DistanceGradient):
            return f"{message} LinearizedPGA takes Dask arrays."
        return message

    def fit_transform(
        self, X: Any, y: Any = None, base_point: Any = None, sample_weight: Any = None
    ) -> Any:
        """Fit the axes, and give the scores of the same points.

        Parameters
        ----------
        $fit_parameters

        Returns
        -------
        array of shape (n_samples, n_components_)
            The scores of the training points.
        """
        return self.fit(X, y, base_point, sample_weight).transform(X)

    def transform(self, X: Any, y: Any = None) -> Any:
        """Give the scores of points, in the metric's units.

        Scores of PGA are signed distances along the axes.

        Parameters
        ----------
        $points
        $y

        Returns
        -------
        array of shape (n_samples, n_components_)
            The scores; for one point, of shape (n_components_,). For a Dask array they are lazy,
            unless ``set_output`` asks for a table.
        """
        model, k = self._fitted(), self.n_components_
        scores = map_points(self._points(model, X), model.transform, (k,))
        if not is_traced(X):
            return as_output(self, scores)
        if _get_output_config("transform", self)["dense"] != "default":
            raise Untraceable("set_output asks for a table")
        return with_gradient(scores, lambda: TracedModel(model, k).transform(X))

    def inverse_transform(self, X: Any) -> Any:
        """Give the points that have these scores.

        Parameters
        ----------
        X : array-like of shape (n_samples, k)
            Scores, or one row of them. Columns with the names that ``transform`` gives belong to
            those axes, and the other scores are 0. Without such names, fewer columns belong to the
            leading axes.

        Returns
        -------
        array of shape (n_samples, *space.shape)
            The points. For a Dask array they are lazy.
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
            return model.inverse_transform(in_own_columns(block, columns, width))

        points = source_of(rows).map(mapping, model.space.shape, model.space.dtype)
        points = to_backend(points[0] if scores.ndim == 1 else points)
        if not is_traced(X):
            return points
        return with_gradient(points, lambda: TracedModel(model, width).inverse_transform(X))

    def project(self, X: Any, n_components: int | None = None) -> Any:
        """Project points onto the subspace of the first axes.

        Parameters
        ----------
        $points
        $leading_axes

        Returns
        -------
        array of shape (n_samples, *space.shape)
            At constant curvature, PGA gives the closest points of the subspace. On any other space
            an exact fit gives locally closest ones, and a linearized fit ``exp`` of the scores,
            which can lie farther away. Horospheres give the points with the same Busemann
            coordinates.
        """
        model = self._fitted()
        k = model.n_axes(n_components, least=0)
        data, space = self._points(model, X), model.space
        feet = map_points(data, partial(model.project, k=k), space.shape, space.dtype)
        if not is_traced(X):
            return feet
        return with_gradient(feet, lambda: TracedModel(model, k).project(X))

    def embed(self, X: Any, n_components: int | None = None, *, kind: str = "closest") -> Any:
        """Give a map of the points on k axes, in a k-dimensional space of unit curvature.

        That is the unit sphere, with the base point at ``(1, 0, ...)``, or the Poincaré ball or
        Euclidean space, with the base point at 0. Its distances times the space's constant scale
        are in the metric's units. Where the curvature is not constant, the map is flat and in those
        units.

        Parameters
        ----------
        $points
        $leading_axes
        kind : {"closest", "radial", "tangent"}, default="closest"
            "closest" is the point that ``project`` gives. "radial" lies in that point's direction,
            but keeps the distance from the base point; a point with no direction in the subspace
            goes on the first axis, with a warning. It needs constant curvature. "tangent" is the
            coordinates of the log, in flat space. Nested spheres have only the first kind.

        Returns
        -------
        array of shape (n_samples, k) or (n_samples, k + 1)
            The points of the map. Those of a sphere have the further column.
        """
        refuse_traced(X, "embed")
        model = self._fitted()
        k = model.n_axes(n_components, least=1)
        mapping = partial(model.embed, k=k, kind=model.checked_kind(kind))
        return map_points(self._points(model, X), mapping, (model.embed_width(k, kind),))

    def projection_error(self, X: Any, n_components: int | None = None) -> float:
        """Give the mean squared distance from points to their projections.

        Parameters
        ----------
        $points
        $leading_axes

        Returns
        -------
        float
            The error, in the metric's squared units. With 0 axes it is the variance about the base
            point.
        """
        return self._error(X, n_components, None)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Give the negative of the projection error, so that higher is better.

        Parameters
        ----------
        $points
        $y
        $sample_weight

        Returns
        -------
        float
            Minus the weighted mean squared distance from the points to their projections.
        """
        return -self._error(X, None, sample_weight)

    def score_samples(self, X: Any) -> Any:
        """Give minus each point's squared distance to its projection.

        Parameters
        ----------
        $points

        Returns
        -------
        array of shape (n_samples,)
            For one point it is a number, and for a Dask array it is lazy.
        """
        return -self._squared_distances(self._fitted(), X, self.n_components_)

    def _squared_distances(self, model: Model, X: Any, k: int) -> Any:
        squares = map_points(self._points(model, X), partial(model.squared_distances, k=k), ())
        if not is_traced(X):
            return squares
        return with_gradient(squares, lambda: TracedModel(model, k).squared_distances(X))

    def _error(self, X: Any, n_components: int | None, sample_weight: Any) -> float:
        model = self._fitted()
        k = model.n_axes(n_components, least=0)
        X, sample_weight = read_with_weights(X, sample_weight)
        data = self._points(model, X)
        weights = checked_weights(sample_weight, X, len(data.rows))
        if is_traced([X, sample_weight]):
            given = sample_weight if is_traced(sample_weight) else weights.values
            shares = as_traced(np.ones(len(data.rows)) if given is None else given)
            return (self._squared_distances(model, X, k) * shares).sum() / shares.sum()

        def kernel(block: Array, weights: Array | None, start: int) -> tuple[float]:
            squares = model.squared_distances(data.checked(block, start), k)
            return (float(squares.sum() if weights is None else squares @ weights),)

        return float(source_of(data.rows, weights.values).sum(kernel)[0] / weights.total)

    def __sklearn_is_fitted__(self) -> bool:
        return "_model" in vars(self)

    def _fitted(self) -> Model:
        if not self.__sklearn_is_fitted__():  # asked first, since check_is_fitted builds the tags
            check_is_fitted(self)
        state = self._model
        method = self._make_method(make_space(state["space"]), **state["options"])
        whitening = (state["score_mean"], state["whitener"]) if self._whitens() else None
        names = getattr(self, "feature_names_in_", state["labels"])
        return Model(
            method,
            Subspace(state["base"], state["axes"]),
            whitening,
            state["space"],
            state["options"],
            state["variance"],
            None if names is None else list(names),
        )

    def _points(self, model: Model, X: Any) -> Input:
        sparse, user = model.method.in_blocks, type(self).__name__
        names = column_names(X) if hasattr(self, "feature_names_in_") else None
        if names is not None:  # a missing column is named, before its shape is refused
            check_names(self, names)
        data = points_of(X, model.space, self.point_tol, sparse_allowed=sparse, user=user)
        check_names(self, data.names if len(model.space.shape) == 1 else None, data.is_single)
        return data


def _with_size(request: Request, n_components: Any, weights: Weights) -> Request:
    """The request for a checked ``n_components``, of rows with these weights."""
    is_count = isinstance(n_components, Integral)
    return replace(
        request,
        count=int(n_components) if is_count else None,
        fraction=float(n_components) if isinstance(n_components, Real) and not is_count else None,
        by_likelihood=n_components == "mle",
        weights=weights.values,
        total_weight=weights.total,
        n_samples=weights.n_samples,
    )


def as_output(transformer: Any, rows: Any) -> Any:
    """Rows that scikit-learn can wrap in the table which ``set_output`` asks for, if any."""
    container = _get_output_config("transform", transformer)["dense"]
    if container == "default":
        return rows
    table = np.atleast_2d(np.asarray(rows))  # one point is one row
    return pandas.DataFrame(table) if container == "pandas" and rows.ndim == 1 else table


def _shared_attributes(fit: Fit, space: Space) -> dict[str, Any]:
    """The attributes that all estimators have, in the space's own coordinates and units."""
    errors = space.scale**2 * fit.summary.errors
    mean = space.scale * fit.summary.score_mean
    moments = space.scale**2 * fit.summary.score_moments
    base_point = space.base_point(fit.subspace.base)
    return {
        "base_point_": to_backend(base_point.copy()),
        "mean_": to_backend(base_point.copy()),
        "projection_errors_": to_backend(errors[1:]),
        "explained_variance_": to_backend(moments.diagonal().copy()),
        "n_components_": len(mean),
        "n_iter_": int(fit.n_iter),
        "n_features_in_": space.shape[0],
        "_model": {
            "base": fit.subspace.base,
            "axes": fit.subspace.axes,
            "variance": float(errors[0]),
            "score_mean": mean,
            "whitener": _whitener(mean, moments, space.scale * fit.floor),
        },
    }


def _whitener(mean: Array, moments: Array, floor: float) -> Array:
    """The Cholesky factor of the scores' covariance; 1 on the diagonal where a score is constant.

    Being triangular, it also unwhitens the leading columns alone.
    """
    covariance = moments - np.outer(mean, mean)
    factor = np.zeros_like(covariance)
    for k in range(len(mean)):
        column = covariance[k:, k] - factor[k:, :k] @ factor[k, :k]
        if column[0] > max(floor**2, 1e-13 * moments[k, k]):
            factor[k:, k] = column / np.sqrt(column[0])
        else:
            factor[k, k] = 1.0
    return factor
