"""The fitted estimator inside what a user passes to a plot or a metric."""

from typing import Any, NamedTuple

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .base import Reducer


class Unwrapped(NamedTuple):
    estimator: Reducer
    X: Any  # as that estimator sees it
    kind: str | None  # of a ``GeodesicEmbedding``


def unwrapped(estimator: Any, X: Any = None) -> Unwrapped:
    kind = None
    if isinstance(estimator, Pipeline):
        if X is not None and len(estimator) > 1:
            X = estimator[:-1].transform(X)
        estimator = estimator[-1]
    if isinstance(getattr(estimator, "estimator", None), Reducer) and hasattr(estimator, "kind"):
        check_is_fitted(estimator)
        estimator, kind = estimator.estimator_, estimator.kind
    if not isinstance(estimator, Reducer):
        raise TypeError(
            "This needs a fitted estimator of geomstats_ccm, such as ConstantCurvaturePGA, or a "
            f"Pipeline that ends in one, not {type(estimator).__name__}."
        )
    check_is_fitted(estimator)
    return Unwrapped(estimator, X, kind)
