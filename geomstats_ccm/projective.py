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
    equip : bool, default=True
        Whether to equip it with its metric.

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
        """Give the class of the metric.

        Returns
        -------
        type
            The sphere's metric, between the nearer of the unit vectors that stand for two axes.
        """
        return ProjectiveMetric

    def new(self, equip: bool = True) -> "ProjectiveSpace":
        """Make another space of the same dimension.

        Parameters
        ----------
        equip : bool, default=True
            Whether to equip it with its metric.

        Returns
        -------
        ProjectiveSpace
            The new space.
        """
        return ProjectiveSpace(self.dim, equip)

    def belongs(self, point: Any, atol: float = gs.atol) -> Any:
        """Tell which vectors are points.

        Parameters
        ----------
        point : array-like of shape (..., dim + 1)
            Any vectors.
        atol : float, optional
            The absolute tolerance.

        Returns
        -------
        array of bool of shape (...)
            Whether each has unit length.
        """
        return self._sphere.belongs(point, atol)

    def is_tangent(self, vector: Any, base_point: Any, atol: float = gs.atol) -> Any:
        """Tell which vectors are tangent.

        Parameters
        ----------
        vector : array-like of shape (..., dim + 1)
            Any vectors.
        base_point : array-like of shape (..., dim + 1)
            Unit vectors.
        atol : float, optional
            The absolute tolerance.

        Returns
        -------
        array of bool of shape (...)
            Whether each is normal to its base point.
        """
        return self._sphere.is_tangent(vector, base_point, atol)

    def to_tangent(self, vector: Any, base_point: Any) -> Any:
        """Project vectors onto the tangent space.

        Parameters
        ----------
        vector : array-like of shape (..., dim + 1)
            Any vectors.
        base_point : array-like of shape (..., dim + 1)
            Unit vectors.

        Returns
        -------
        array of shape (..., dim + 1)
            Their parts that are normal to the base points.
        """
        return self._sphere.to_tangent(vector, base_point)

    def projection(self, point: Any) -> Any:
        """Give the nearest points to vectors.

        Parameters
        ----------
        point : array-like of shape (..., dim + 1)
            Vectors that are not 0.

        Returns
        -------
        array of shape (..., dim + 1)
            The vectors at unit length.
        """
        return self._sphere.projection(point)

    def random_point(self, n_samples: int = 1, bound: float = 1.0) -> Any:
        """Draw uniform points, from geomstats' global random state.

        Parameters
        ----------
        n_samples : int, default=1
            The number of points.
        bound : float, default=1.0
            Without effect, since the space is bounded.

        Returns
        -------
        array of shape (n_samples, dim + 1)
            Unit vectors; one point has no first axis.
        """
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
        """Give the matrix of the inner product.

        Parameters
        ----------
        base_point : array-like of shape (..., dim + 1), optional
            Unit vectors.

        Returns
        -------
        array of shape (..., dim + 1, dim + 1)
            The identity.
        """
        return self._round.metric_matrix(base_point)

    def inner_product(self, tangent_vec_a: Any, tangent_vec_b: Any, base_point: Any = None) -> Any:
        """Give the inner products of tangent vectors.

        Parameters
        ----------
        tangent_vec_a : array-like of shape (..., dim + 1)
            Tangent vectors.
        tangent_vec_b : array-like of shape (..., dim + 1)
            Tangent vectors at the same points.
        base_point : array-like of shape (..., dim + 1), optional
            Unit vectors.

        Returns
        -------
        array of shape (...)
            Their dot products.
        """
        return self._round.inner_product(tangent_vec_a, tangent_vec_b, base_point)

    def exp(self, tangent_vec: Any, base_point: Any) -> Any:
        """Follow geodesics from base points.

        Parameters
        ----------
        tangent_vec : array-like of shape (..., dim + 1)
            Tangent vectors at the base points.
        base_point : array-like of shape (..., dim + 1)
            Unit vectors.

        Returns
        -------
        array of shape (..., dim + 1)
            The unit vectors at their ends.
        """
        return self._round.exp(tangent_vec, base_point)

    def log(self, point: Any, base_point: Any) -> Any:
        """Give the tangent vectors that lead to points.

        Parameters
        ----------
        point : array-like of shape (..., dim + 1)
            Unit vectors, of either sign.
        base_point : array-like of shape (..., dim + 1)
            Unit vectors.

        Returns
        -------
        array of shape (..., dim + 1)
            Tangent vectors of a length up to π/2.
        """
        return self._round.log(_side(point, base_point) * point, base_point)

    def dist(self, point_a: Any, point_b: Any) -> Any:
        """Give the angles between axes.

        Parameters
        ----------
        point_a : array-like of shape (..., dim + 1)
            Unit vectors.
        point_b : array-like of shape (..., dim + 1)
            Unit vectors.

        Returns
        -------
        array of shape (...)
            Angles from 0 to π/2.
        """
        chord = gs.linalg.norm(_side(point_a, point_b) * point_a - point_b, axis=-1)
        return 2 * gs.arcsin(chord / 2)

    def squared_dist(self, point_a: Any, point_b: Any) -> Any:
        """Give the squared angles between axes.

        Parameters
        ----------
        point_a : array-like of shape (..., dim + 1)
            Unit vectors.
        point_b : array-like of shape (..., dim + 1)
            Unit vectors.

        Returns
        -------
        array of shape (...)
            The squared distances.
        """
        return self.dist(point_a, point_b) ** 2

    def parallel_transport(
        self, tangent_vec: Any, base_point: Any, direction: Any = None, end_point: Any = None
    ) -> Any:
        """Carry tangent vectors along geodesics.

        Parameters
        ----------
        tangent_vec : array-like of shape (..., dim + 1)
            Tangent vectors at the base points.
        base_point : array-like of shape (..., dim + 1)
            Unit vectors.
        direction : array-like of shape (..., dim + 1), optional
            The geodesics' initial velocities.
        end_point : array-like of shape (..., dim + 1), optional
            Their ends, if no direction is given.

        Returns
        -------
        array of shape (..., dim + 1)
            Tangent vectors at the ends.
        """
        if direction is not None or end_point is None:
            return self._round.parallel_transport(tangent_vec, base_point, direction)
        direction = self.log(end_point, base_point)
        moved = self._round.parallel_transport(tangent_vec, base_point, direction)
        return _side(end_point, base_point) * moved

    def injectivity_radius(self, base_point: Any = None) -> Any:
        """Give the distance within which the log is unique.

        Parameters
        ----------
        base_point : array-like of shape (..., dim + 1), optional
            Unit vectors.

        Returns
        -------
        float
            The angle π/2.
        """
        return self._round.injectivity_radius(base_point) / 2
