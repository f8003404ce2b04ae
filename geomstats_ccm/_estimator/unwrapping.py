"""The fitted estimator inside what a user passes to a plot or a metric."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._data.stream import source_of
from .._geometry.matrices import Array, stacked
from .base import Reducer
from .model import Model


class Unwrapped(NamedTuple):
    """A fitted estimator, of which only public members are to be read, and its model."""

    estimator: Reducer
    model: Model  # its columns may have their names from the steps
    X: Any  # as that estimator sees it
    kind: str | None  # of a ``GeodesicEmbedding``
    steps: list[Any]  # the transformers before it

    def points(self, most: float = np.inf, random: Any = None) -> Array:
        """The checked points of ``X`` in memory: all, or a random sample of ``most``."""
        data = self.estimator._points(self.model, self.X)
        n_rows = len(data.rows)
        if n_rows <= most:
            return data.checked_points()
        chosen = np.sort(random.choice(n_rows, int(most), replace=False))

        def kernel(block: Array, _: Any, start: int) -> tuple[list[Any]]:
            first, last = np.searchsorted(chosen, [start, start + len(block)])
            return ([data.checked(block, start)[chosen[first:last] - start]],)

        return stacked(source_of(data.rows).sum(kernel)[0])


def _columns_after(steps: list[Any], shape: tuple[int, ...]) -> list[str] | None:
    """The names that transformers give to the columns of their output, if it has this shape."""
    names = None
    for step in steps:
        try:
            names = step.get_feature_names_out(names)
        except (AttributeError, ValueError):
            names = None
    return list(map(str, names)) if names is not None and (len(names),) == shape else None


def _flattened(estimator: Any) -> list[Any]:
    if not isinstance(estimator, Pipeline):
        return [] if estimator in (None, "passthrough") else [estimator]
    return [each for _, step in estimator.steps for each in _flattened(step)]


def unwrapped(estimator: Any, X: Any = None) -> Unwrapped:
    kind, steps = None, []
    if isinstance(estimator, Pipeline):
        *steps, estimator = _flattened(estimator)
    for step in steps if X is not None else ():
        X = step.transform(X)
    if isinstance(getattr(estimator, "estimator", None), Reducer) and hasattr(estimator, "kind"):
        check_is_fitted(estimator)
        estimator, kind = estimator.estimator_, estimator.kind
    if not isinstance(estimator, Reducer):
        raise TypeError(
            "This needs a fitted estimator of geomstats_ccm, such as ConstantCurvaturePGA, or a "
            f"Pipeline that ends in one, not {type(estimator).__name__}."
        )
    model = estimator._fitted()
    model = replace(model, columns=model.columns or _columns_after(steps, model.space.shape))
    return Unwrapped(estimator, model, X, kind and model.nearest_kind(kind), steps)
