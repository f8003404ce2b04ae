"""The fitted estimator inside what a user passes to a plot or a metric."""

from typing import Any, NamedTuple

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .base import Reducer


class Unwrapped(NamedTuple):
    estimator: Reducer
    X: Any  # as that estimator sees it
    kind: str | None  # of a ``GeodesicEmbedding``
    steps: list[Any]  # the transformers before it

    def columns(self) -> list[str] | None:
        """The names of its input's columns: its own, or those that the steps before it give."""
        own = self.estimator._labels()
        if own or not self.steps:
            return own
        names = None
        for step in self.steps:
            try:
                names = step.get_feature_names_out(names)
            except (AttributeError, ValueError):
                names = None
        fits = names is not None and (len(names),) == self.estimator._fitted().space.shape
        return list(map(str, names)) if names is not None and fits else None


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
        estimator, kind = estimator.estimator_, estimator._kind_for(estimator.estimator_)
    if not isinstance(estimator, Reducer):
        raise TypeError(
            "This needs a fitted estimator of geomstats_ccm, such as ConstantCurvaturePGA, or a "
            f"Pipeline that ends in one, not {type(estimator).__name__}."
        )
    check_is_fitted(estimator)
    return Unwrapped(estimator, X, kind, steps)
