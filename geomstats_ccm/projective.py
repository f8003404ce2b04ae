"""Real projective space, for geomstats."""

from functools import cached_property
from typing import Any

import geomstats.backend as gs
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.manifold import Manifold
from geomstats.geometry.riemannian_metric import RiemannianMetric

__all__ = ["ProjectiveSpace"]


class ProjectiveSpace(Manifold):
    """Unit vectors up to sign: axes, such as fibre directions, and quaternions in either order.

    The distance is the angle between two axes, at most π/2. For quaternions that is half the angle
    of the rotation between them. A tangent vector belongs to the unit vector that is given as its
    base point, and changes sign with it.

    Parameters
    ----------
    dim : int
        One less than the number of entries of a point.
    equip : bool
        Equip it with its metric.

    Examples
    --------
    >>> import geomstats.backend as gs
    >>> axis = gs.array([0.0, 0.6, 0.8])
    >>> float(ProjectiveSpace(2).metric.dist(axis, -axis))
    0.0
    """

    def __init__(self, dim: int, equip: bool = True) -> None:
        super().__init__(dim=dim, shape=(dim + 1,), intrinsic=False, equip=equip)

    @cached_property
    def _sphere(self) -> Hypersphere:
        """Built when geomstats first needs it, since it holds a matrix of columns by columns."""
        return Hypersphere(self.dim)

    @staticmethod
    def default_metric() -> type:
        return ProjectiveMetric

    def new(self, equip: bool = True) -> "ProjectiveSpace":
        return ProjectiveSpace(self.dim, equip)

    def belongs(self, point: Any, atol: float = gs.atol) -> Any:
        return self._sphere.belongs(point, atol)

    def is_tangent(self, vector: Any, base_point: Any, atol: float = gs.atol) -> Any:
        return self._sphere.is_tangent(vector, base_point, atol)

    def to_tangent(self, vector: Any, base_point: Any) -> Any:
        return self._sphere.to_tangent(vector, base_point)

    def projection(self, point: Any) -> Any:
        return self._sphere.projection(point)

    def random_point(self, n_samples: int = 1, bound: float = 1.0) -> Any:
        return self._sphere.random_uniform(n_samples)


def _side(point: Any, base_point: Any) -> Any:
    """The sign that brings a unit vector into the base point's hemisphere."""
    products = gs.sum(point * base_point, axis=-1)
    return gs.where(products < 0, -gs.ones_like(products), gs.ones_like(products))[..., None]


class ProjectiveMetric(RiemannianMetric):
    """The sphere's metric, between the nearer of the unit vectors that stand for two axes."""

    @property
    def _round(self) -> Any:
        return self._space._sphere.metric

    def metric_matrix(self, base_point: Any = None) -> Any:
        return self._round.metric_matrix(base_point)

    def inner_product(self, tangent_vec_a: Any, tangent_vec_b: Any, base_point: Any = None) -> Any:
        return self._round.inner_product(tangent_vec_a, tangent_vec_b, base_point)

    def exp(self, tangent_vec: Any, base_point: Any) -> Any:
        return self._round.exp(tangent_vec, base_point)

    def log(self, point: Any, base_point: Any) -> Any:
        return self._round.log(_side(point, base_point) * point, base_point)

    def dist(self, point_a: Any, point_b: Any) -> Any:
        chord = gs.linalg.norm(_side(point_a, point_b) * point_a - point_b, axis=-1)
        return 2 * gs.arcsin(chord / 2)

    def squared_dist(self, point_a: Any, point_b: Any) -> Any:
        return self.dist(point_a, point_b) ** 2

    def parallel_transport(
        self, tangent_vec: Any, base_point: Any, direction: Any = None, end_point: Any = None
    ) -> Any:
        if direction is not None or end_point is None:
            return self._round.parallel_transport(tangent_vec, base_point, direction)
        direction = self.log(end_point, base_point)
        moved = self._round.parallel_transport(tangent_vec, base_point, direction)
        return _side(end_point, base_point) * moved

    def injectivity_radius(self, base_point: Any = None) -> Any:
        return self._round.injectivity_radius(base_point) / 2
