"""The interface that all estimators share."""

from contextlib import closing, nullcontext, suppress
from functools import partial
from typing import Any, Self

import numpy as np
import pandas
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils._set_output import _get_output_config
from sklearn.utils.validation import check_is_fitted

from .._data.arrays import n_columns, numeric, sparse_if_mostly_zeros, to_backend
from .._data.cloud import cloud_of
from .._data.containers import column_labels, is_dask
from .._data.names import check_names, check_same_names, in_own_columns, output_columns
from .._data.threads import kept_threads, serial_blas
from .._data.validation import Input, centred, checked_point, points_of, source_of
from .._data.weights import Weights, checked_weights, is_shuffled
from .._geometry.closed_forms import Points
from .._geometry.maps import KINDS
from .._geometry.matrices import Array, is_sparse, stacked
from .._solvers.exact.tuning import GROUP
from .._spaces.chart import Chart
from .._spaces.descriptions import describe, describe_named
from .._spaces.registry import Description, chart_for
from .fitting import Fit, Job, fit_cloud
from .methods import Method
from .model import METHODS, Model, check_served, method_for, whitener
from .options import check_choice, check_n_components, check_number, is_integer, settings_of
from .persistence import PlainPickle
from .reporting import Progress, warn
from .sizes import check_size, check_time

# Up to this size BLAS's own threads cost more than they give; passes still use every core.
_SERIAL_BLAS_BELOW = 768
# On fewer entries BLAS hardly uses threads, and finding its libraries would outlast the fit.
_THREADED_ENTRIES = 2**14


class Reducer(PlainPickle, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Subclasses name their method, check its options and add their own attributes."""

    _method: str
    _model: dict[str, Any]
    space: Any
    n_components: Any
    max_iter: int
    point_tol: float
    random_state: Any
    n_components_: int
    base_point_: Any
    explained_variance_: Any

    def _options(self, chart: Chart) -> dict[str, str]:
        """The method's arguments, checked."""
        return {}

    def _setting(self, name: str, default: Any) -> Any:
        """An argument that not all estimators have."""
        return vars(self).get(name, default)

    def _method_for(self, chart: Chart, options: dict[str, Any]) -> Method:
        return method_for(self._method, chart, options)

    def _given_base(self, base_point: Any, rows: Any, sample_weight: Any) -> Any:
        return base_point

    def _solve(self, job: Job) -> Fit:
        return fit_cloud(job)

    def _signed(self, fit: Fit, chart: Chart) -> Fit:
        return fit

    def _attributes(self, fit: Fit, chart: Chart, total_weight: float) -> dict[str, Any]:
        raise NotImplementedError

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        in_blocks = METHODS[self._method].in_blocks and self._setting("center", "") != "free"
        tags.input_tags.sparse = in_blocks and "mean_estimator" not in vars(self)
        with suppress(ValueError):  # fit reports a wrong space
            tags.input_tags.sparse &= chart_for(self._described([[0, 0]])).takes_sparse
        return tags

    def _described(self, X: Any) -> Description:
        """The space; if it is a name, with the dimension of these points."""
        if isinstance(self.space, str):
            return describe_named(self.space, n_columns(X))
        return describe(self.space)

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
        chart = chart_for(space := self._described(X))
        check_served(self._method, chart, name := type(self).__name__)
        method = self._method_for(chart, options := self._options(chart))
        tol, search = self._setting("tol", 1e-9), self._setting("search", "auto")
        settings = settings_of(tol, self.max_iter, self.random_state, search)
        check_number("point_tol", self.point_tol, below=1)
        check_choice("whiten", self._setting("whiten", False), (False, True))
        in_memory = not method.in_blocks or method.center == "free"
        data = points_of(X, chart, self.point_tol, one_allowed=False, sparse_allowed=not in_memory)
        rows = data.rows
        if is_dask(rows) and in_memory:
            who = "center='free'" if method.in_blocks else f"On {chart.name}, {name}"
            other = "ConstantCurvaturePGA at the mean" if chart.closed_forms else "LinearizedPGA"
            raise TypeError(
                f"{who} fits in memory: pass X.compute(), or a sample of the rows."
                + f" {other} takes Dask arrays." * (name != other)
            )
        weights = _weights(sample_weight, X, len(rows))
        check_n_components(self.n_components, chart.rank, max(len(rows), int(weights.n_samples)))
        check_size(rows, chart.dim, self.n_components, in_memory)
        check_same_names(X=X, base_point=base_point)
        base = self._given_base(base_point, rows, sample_weight)
        base = None if base is None else checked_point(chart, base, self.point_tol)

        if chart.takes_sparse and not in_memory:
            rows = sparse_if_mostly_zeros(rows)
        n_axes: Any = self.n_components if is_integer(self.n_components) else None
        small = min(len(rows), chart.dim) < _SERIAL_BLAS_BELOW or is_sparse(rows)
        with (
            closing(Progress(self._setting("verbose", False), name, n_axes)) as progress,
            serial_blas() if small and rows.size > _THREADED_ENTRIES else nullcontext(),
            kept_threads(),
        ):
            source, on_pass = (
                source_of(rows, weights.values, min(n_axes or chart.dim, GROUP)),
                progress.count_pass,
            )
            cloud = cloud_of(
                data.checker, source, weights.total, settings.phase, on_pass, in_memory
            )
            if doubt := chart.examine(cloud):
                warn(doubt)
            check_time(name, method, rows, chart.rank, self.n_components, in_memory)
            job = Job(cloud, base, method, self.n_components, weights.n_samples, settings, progress)
            fit = self._signed(self._solve(job), chart)

        state = _shared_attributes(fit, chart) | self._attributes(fit, chart, weights.total)
        state["_model"] |= {"space": space, "method": self._method, "options": options | fit.shape}
        state["_model"]["labels"] = column_labels(X) if data.names is None else None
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
        return as_output(self, self._apply(model, X, model.transform, (self.n_components_,)))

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

    def embed(self, X: Any, n_components: int | None = None, *, kind: str = "closest") -> Any:
        """A map of the points on k axes, in a k-dimensional space of unit curvature.

        That is the unit sphere, in k + 1 columns with the base point at ``(1, 0, ...)``, or the
        Poincaré ball or Euclidean space, in k columns with the base point at 0. Its distances times
        the space's constant scale are in the metric's units. Where the curvature is not constant,
        the map is flat and in those units: the projection's coordinates, or the
        log's for "tangent".

        Parameters
        ----------
        kind : {"closest", "radial", "tangent"}
            "closest" is the point that ``project`` gives. "radial" lies in that point's direction,
            but keeps the distance from the base point; a point with no direction in the subspace
            goes on the first axis, with a warning. "tangent" is the coordinates of the log, in k
            columns of flat space.
        """
        model, k = self._fitted(), self._n_axes(n_components, least=1)
        mapping = partial(model.embed, k=k, kind=self._check_kind(kind))
        return self._apply(model, X, mapping, (model.embed_width(k, kind),))

    def _kinds(self) -> tuple[str, ...]:
        return self._fitted().method.kinds

    def _check_kind(self, kind: str) -> str:
        check_choice("kind", kind, KINDS)
        if kind not in (kinds := self._kinds()):
            raise ValueError(
                f"kind must be {' or '.join(map(repr, kinds))}: the {kind} map has no meaning for "
                f"{type(self).__name__} on {self._fitted().chart.name}."
            )
        return kind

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
        return Model(self._model, self._setting("whiten", False))

    def _labels(self) -> list[str] | None:
        """Of the training data's columns."""
        names = getattr(self, "feature_names_in_", self._model.get("labels"))
        return None if names is None else list(names)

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

    def _centred(self, X: Any, most: float = np.inf, random: Any = None) -> Points:
        """All points at once, in memory, or a random sample if there are more than ``most``."""
        model = self._fitted()
        data = self._points(model, X)
        checker, n_rows = data.checker, len(data.rows)
        if n_rows <= most:
            return checker.centred(source_of(data.rows).load()[0], 0, model.base)
        chosen = np.sort(random.choice(n_rows, int(most), replace=False))

        def kernel(block: Array, _: Any, start: int) -> tuple[list[Any]]:
            first, last = np.searchsorted(chosen, [start, start + len(block)])
            return ([checker.checked(block, start)[chosen[first:last] - start]],)

        return centred(model.chart, stacked(source_of(data.rows).sum(kernel)[0]), model.base, 0)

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


def as_output(transformer: Any, rows: Any) -> Any:
    """Rows that scikit-learn can wrap in the table which ``set_output`` asks for, if any."""
    container = _get_output_config("transform", transformer)["dense"]
    if container == "default":
        return rows
    table = np.atleast_2d(np.asarray(rows))  # one point is one row
    return pandas.DataFrame(table) if container == "pandas" and rows.ndim == 1 else table


def _shared_attributes(fit: Fit, chart: Chart) -> dict[str, Any]:
    """The fit in the space's own coordinates and units."""
    scale, base = chart.scale, chart.public(fit.base)
    errors, mean, moments = (
        scale**2 * fit.errors,
        scale * fit.score_mean,
        scale**2 * fit.score_moments,
    )
    arrays = {
        "base_point_": base.copy(),
        "mean_": base.copy(),
        "projection_errors_": errors[1:],
        "explained_variance_": moments.diagonal().copy(),
    }
    return {name: to_backend(array) for name, array in arrays.items()} | {
        "n_components_": len(fit.axes),
        "n_iter_": int(fit.n_iter),
        "n_features_in_": chart.shape[0],
        "_model": {
            "base": fit.base,
            "variance": float(errors[0]),
            "axes": fit.axes,
            "score_mean": mean,
            "whitener": whitener(mean, moments, scale * fit.floor),
        },
    }
