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
from sklearn.utils.metadata_routing import get_routing_for_object

from ._estimator.base import Reducer, as_output
from ._estimator.docstrings import with_shared_entries
from ._estimator.options import check_choice
from ._estimator.persistence import PlainPickle
from ._estimator.unwrapping import unwrapped
from ._geometry.closed_forms import MAP_KINDS

__all__ = ["GeodesicEmbedding"]


@with_shared_entries
class GeodesicEmbedding(
    PlainPickle,
    ClassNamePrefixFeaturesOutMixin,
    MetaEstimatorMixin,
    TransformerMixin,
    BaseEstimator,
):
    """A transformer that fits a clone of an estimator, and gives its ``embed``.

    Parameters
    ----------
    estimator : estimator of this package
        It is cloned, and left as it is.
    kind : {"radial", "closest", "tangent"}, default="radial"
        The map: one that keeps each point's distance from the base point, the projections, or the
        coordinates of the logs. Where there is no radial map, as for nested spheres, products and
        SPD matrices, "radial" gives the projections.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone.
    n_features_in_ : int
        The length of a point's first axis.
    feature_names_in_ : array of shape (n_features_in_,)
        The names of the columns, if ``X`` had any that are all strings.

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

    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        base_point: Any = None,
        **arguments: Any,
    ) -> Self:
        """Fit the clone.

        Parameters
        ----------
        $training_points
        $y
        $sample_weight
        base_point : array-like of shape space.shape, optional
            The point that the subspaces pass through; by default the Fréchet mean.
        **arguments
            Further arguments of the estimator's ``fit``.

        Returns
        -------
        self
            The fitted estimator.
        """
        if not isinstance(self.estimator, Reducer):
            raise TypeError(
                "estimator must be an estimator of this package, such as ConstantCurvaturePGA(space"
                f", 2), not {self.estimator!r:.80}."
            )
        check_choice("kind", self.kind, MAP_KINDS)
        arguments |= {} if base_point is None else {"base_point": base_point}
        fitted = clone(self.estimator).fit(X, sample_weight=sample_weight, **arguments)
        unwrapped(fitted).model.nearest_kind(self.kind)
        self.estimator_ = fitted
        return self

    def transform(self, X: Any) -> Any:
        """Give the points of the map.

        Parameters
        ----------
        $points

        Returns
        -------
        array of shape (n_samples, k) or (n_samples, k + 1)
            Points of the Poincaré ball or of flat space; or with the further column, of the unit
            sphere.
        """
        kind = unwrapped(self).kind
        return as_output(self, self.estimator_.embed(X, kind=kind))

    def get_metadata_routing(self) -> Any:
        """Tell scikit-learn which metadata ``fit`` asks for.

        Returns
        -------
        MetadataRequest
            This transformer's own requests, and otherwise those of its estimator's ``fit``.
        """
        request = super().get_metadata_routing()
        for name, alias in get_routing_for_object(self.estimator).fit.requests.items():
            if request.fit.requests.get(name) is None:
                request.fit.add_request(param=name, alias=alias)
        return request

    @property
    def n_features_in_(self) -> int:
        return self.estimator_.n_features_in_

    @property
    def feature_names_in_(self) -> Any:
        return self.estimator_.feature_names_in_

    @property
    def _n_features_out(self) -> int:
        return unwrapped(self.estimator_).model.embed_width(
            self.estimator_.n_components_, self.kind
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = get_tags(self.estimator).input_tags.sparse
        return tags
