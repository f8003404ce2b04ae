"""The geomstats manifold that a description stands for, whose functions can be differentiated."""

import math
from collections.abc import Callable
from typing import Any

import geomstats.backend as gs
import numpy as np
from geomstats.geometry.euclidean import Euclidean, EuclideanMetric
from geomstats.geometry.full_rank_correlation_matrices import (
    FullRankCorrelationMatrices,
    OffLogMetric,
)
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.matrices import MatricesMetric
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.pre_shape import PreShapeSpace
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.geometry.special_euclidean import SpecialEuclidean
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.information_geometry.categorical import CategoricalDistributions

from .._data.tracing import as_traced, values_of
from .._spaces.descriptions import Description, space_argument


class _CircleMetric(EuclideanMetric):
    """Angles in radians. geomstats has no log for its rotations of the plane as vectors."""

    def log(self, point: Any, base_point: Any) -> Any:
        return _wrapped(point - base_point)

    def exp(self, tangent_vec: Any, base_point: Any) -> Any:
        return _wrapped(base_point + tangent_vec)


def _wrapped(angles: Any) -> Any:
    return angles - as_traced(2 * np.pi * np.round(values_of(angles) / (2 * np.pi)))


class _Copies:
    """A product of copies of a manifold, and its metric. autograd cannot trace geomstats' own."""

    def __init__(self, factor: Any, n_copies: int) -> None:
        self.factor, self.shape, self.metric = factor, (n_copies, *factor.shape), self

    def _each(self, function: Callable[..., Any], *arrays: Any) -> Any:
        """The function of each copy's arrays, as ``(n_rows, n_copies, ...)``."""
        zeros = 0 * sum(arrays)
        found = function(*(gs.reshape(each + zeros, (-1, *self.factor.shape)) for each in arrays))
        return gs.reshape(found, (-1, self.shape[0], *found.shape[1:]))

    def to_tangent(self, vectors: Any, base: Any) -> Any:
        return self._each(self.factor.to_tangent, vectors, base)

    def log(self, points: Any, base: Any) -> Any:
        return self._each(self.factor.metric.log, points, base)

    def exp(self, vectors: Any, base: Any) -> Any:
        return self._each(self.factor.metric.exp, vectors, base)

    def inner_product(self, first: Any, second: Any, base: Any) -> Any:
        return gs.sum(self._each(self.factor.metric.inner_product, first, second, base), axis=1)


def _correlations(n: int) -> Any:
    """Under the Frobenius norm of the off-log, which is not geomstats' default."""
    manifold = FullRankCorrelationMatrices(n, equip=False).equip_with_metric(OffLogMetric)
    manifold.metric.image_space.equip_with_metric(MatricesMetric)
    return manifold


# For each name, its manifold for the length of a point's last axis.
_TWINS: dict[str, Callable[[int], Any]] = {
    "sphere": lambda n: Hypersphere(n - 1),
    "simplex": lambda n: CategoricalDistributions(n - 1),
    "hyperboloid": lambda n: Hyperboloid(n - 1),
    "poincare_ball": PoincareBall,
    "spd": SPDMatrices,
    "correlation": _correlations,
    "rotations": SpecialOrthogonal,
    "poses": lambda _: SpecialEuclidean(3),
    "torus": lambda _: Euclidean(1, equip=False).equip_with_metric(_CircleMetric),
}


def twin_of(description: Description) -> Any:
    """The manifold, whose points have as many entries as ours; or None."""
    manifold = space_argument(description)
    if isinstance(manifold, NFoldManifold):
        return _Copies(manifold.base_manifold, manifold.n_copies)
    if not isinstance(manifold, str):
        return manifold
    shape = description["shape"][1:]
    if manifold == "kendall" and len(shape) == 2:
        return PreShapeSpace(*shape).equip_with_group_action("rotations").equip_with_quotient()
    if (
        manifold not in _TWINS
        or description["complex"]
        or (manifold, shape[-2:]) == ("poses", (3, 4))
    ):
        return None
    factor = _TWINS[manifold](shape[-1])
    n_copies = math.prod(shape) // math.prod(factor.shape)
    return factor if n_copies == 1 else _Copies(factor, n_copies)
