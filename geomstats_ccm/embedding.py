"""A map as a step of a pipeline. Pickles name the class by this module."""

from typing import Any, Self

from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    MetaEstimatorMixin,
    TransformerMixin,
    clone,
)
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from ._estimator.base import Reducer, as_output
from ._estimator.persistence import PlainPickle

__all__ = ["GeodesicEmbedding"]


class GeodesicEmbedding(
    PlainPickle,
    ClassNamePrefixFeaturesOutMixin,
    MetaEstimatorMixin,
    TransformerMixin,
    BaseEstimator,
):
    """Fit a clone of an estimator, and transform by its ``embed``.

    Parameters
    ----------
    estimator : an estimator of this package
    kind : {"radial", "closest", "tangent"}
        As in ``embed``.

    Attributes
    ----------
    estimator_ : the fitted clone
    n_features_in_ : int

    Examples
    --------
    >>> from geomstats.geometry.poincare_ball import PoincareBall
    >>> from geomstats_ccm import ConstantCurvaturePGA
    >>> from geomstats_ccm.datasets import make_scattered
    >>> pga = ConstantCurvaturePGA(PoincareBall(5), n_components=2)
    >>> tuple(GeodesicEmbedding(pga).fit_transform(make_scattered(PoincareBall(5), 40)).shape)
    (40, 2)
    """

    def __init__(self, estimator: Any, kind: str = "radial") -> None:
        self.estimator = estimator
        self.kind = kind

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, **arguments: Any) -> Self:
        """Further arguments, such as ``base_point``, go to the estimator's ``fit``."""
        if not isinstance(self.estimator, Reducer):
            raise TypeError(
                "estimator must be an estimator of this package, such as ConstantCurvaturePGA(space"
                f", 2), not {self.estimator!r:.80}."
            )
        self.estimator._check_kind(self.kind)
        fitted = clone(self.estimator).fit(X, sample_weight=sample_weight, **arguments)
        self.estimator_ = fitted
        return self

    def transform(self, X: Any) -> Any:
        """The points of the map."""
        check_is_fitted(self)
        return as_output(self, self.estimator_.embed(X, kind=self.kind))

    @property
    def n_features_in_(self) -> int:
        return self.estimator_.n_features_in_

    @property
    def feature_names_in_(self) -> Any:
        return self.estimator_.feature_names_in_

    @property
    def _n_features_out(self) -> int:
        return self.estimator_._fitted().embed_width(self.estimator_.n_components_, self.kind)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = get_tags(self.estimator).input_tags.sparse
        return tags
