"""Vector spaces with a constant inner product."""

from functools import partial
from typing import Any

import numpy as np
from geomstats.geometry.euclidean import CanonicalEuclideanMetric, Euclidean, EuclideanMetric
from geomstats.geometry.lower_triangular_matrices import LowerTriangularMatrices
from geomstats.geometry.matrices import Matrices, MatricesMetric
from geomstats.geometry.skew_symmetric_matrices import SkewSymmetricMatrices
from geomstats.geometry.symmetric_matrices import SymmetricMatrices
from scipy.linalg import solve_triangular

from .._geometry.curvature import EPS, FLAT
from .._geometry.matrices import Array, is_sparse, minus_outer, squared_norms
from .contract import ConstantCurvature, PointCheck, Space, beyond
from .registry import from_backend, register


class FlatCheck(PointCheck):
    """Every finite array with the right number of axes."""

    def __init__(self, ndim: int) -> None:
        self.ndim = ndim


class Flat(ConstantCurvature):
    """Vectors or matrices, with the sum of products of entries as inner product."""

    curvature = FLAT

    def __init__(self, *shape: int) -> None:
        name = f"Euclidean(dim={shape[0]})" if len(shape) == 1 else f"Matrices{shape}"
        super().__init__(name, int(np.prod(shape)), shape, FlatCheck(len(shape)))
        self.takes_sparse = len(shape) == 1

    def pack(self, arrays: Array) -> Array:
        """Orthonormal coordinates ``(n, dim)`` of vectors that have the shape of points."""
        return arrays.reshape(len(arrays), -1)

    def unpack(self, vectors: Array) -> Array:
        """The inverse of ``pack``."""
        return vectors.reshape(len(vectors), *self.shape)

    def to_pole(self, points: Array, base: Array) -> tuple[Array, Array]:
        ones = np.ones(len(points))
        if is_sparse(points):
            return ones, minus_outer(points, ones, base)
        return ones, self.pack(points - base)

    def from_pole(self, c: Array, u: Array, base: Array) -> Array:
        return base + self.unpack(u)

    def to_pole_copies(self, points: Array, bases: Array) -> tuple[Array, Array]:
        u = self.pack((points - bases).reshape(-1, *self.shape))
        return np.ones(points.shape[:2]), u.reshape(*points.shape[:2], -1)

    def from_pole_copies(self, c: Array, u: Array, bases: Array) -> Array:
        return bases + self.unpack(u.reshape(c.size, -1)).reshape(*c.shape, *self.shape)

    def to_tangent_vector(self, vectors: Array, base: Array) -> Array:
        return self.unpack(vectors)

    def to_coordinates(self, vector: Array, base: Array) -> Array:
        return self.pack(vector[None])[0]

    def resolution(self, base: Array) -> float:
        return EPS * float(np.abs(base).max())


class Slanted(Flat):
    """Vectors with the inner product ``a @ matrix @ b``."""

    def __init__(self, matrix: Array) -> None:
        super().__init__(len(matrix))
        self.factor, self.takes_sparse = np.linalg.cholesky(matrix), False

    def pack(self, arrays: Array) -> Array:
        return arrays @ self.factor

    def unpack(self, vectors: Array) -> Array:
        return solve_triangular(self.factor, vectors.T, lower=True, trans="T").T

    def resolution(self, base: Array) -> float:
        return EPS * float(np.abs(self.pack(np.abs(base))).max())


# For each kind, the factor that gives the upper triangle from the lower one.
_MIRRORS = {SymmetricMatrices: 1, SkewSymmetricMatrices: -1, LowerTriangularMatrices: 0}


class TriangularCheck(PointCheck):
    """Matrices that their lower triangle determines."""

    def __init__(self, space: "Triangular") -> None:
        self.space = space

    def invalid_rows(self, points: Array, tol: float) -> tuple[Array, Array]:
        offsets = points - self.space.unpack(self.space.pack(points))
        off, size = (squared_norms(each.reshape(len(points), -1)) for each in (offsets, points))
        return beyond(np.sqrt(off / np.where(size == 0, 1, size)), tol)


class Triangular(Flat):
    """Symmetric, skew or lower triangular matrices, which their lower triangle determines."""

    def __init__(self, kind: type, n: int) -> None:
        self.kind, self.mirror = kind, _MIRRORS[kind]
        self.rows, self.columns = np.tril_indices(n, -1 if self.mirror < 0 else 0)
        self.lengths = np.where(self.rows == self.columns, 1, np.hypot(1, self.mirror))
        name = f"{kind.__name__}({n})"
        Space.__init__(self, name, len(self.rows), (n, n), TriangularCheck(self))
        self.point_kind = "symmetric" if self.mirror > 0 and n > 2 else "coordinates"

    def pack(self, arrays: Array) -> Array:
        lower, upper = arrays[:, self.rows, self.columns], arrays[:, self.columns, self.rows]
        return (lower + self.mirror * upper) * (self.lengths / (1 + self.mirror**2))

    def unpack(self, vectors: Array) -> Array:
        matrices, entries = np.zeros((len(vectors), *self.shape)), vectors / self.lengths
        matrices[:, self.columns, self.rows] = self.mirror * entries
        matrices[:, self.rows, self.columns] = entries
        return matrices


class Hermitian(Flat):
    """Hermitian matrices. The sum of the real and the imaginary part has the same norm."""

    dtype = complex

    def pack(self, arrays: Array) -> Array:
        return (arrays.real + arrays.imag).reshape(len(arrays), -1)

    def unpack(self, vectors: Array) -> Array:
        sums = super().unpack(vectors)
        return (sums + sums.mT) / 2 + 0.5j * (sums - sums.mT)


def is_square(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 and shape[0] == shape[1]


def _euclidean(dim: int, metric_matrix: Array | None = None) -> Space:
    return Flat(dim) if metric_matrix is None else Slanted(metric_matrix)


def _metric_matrix(metric: Any) -> dict[str, Any]:
    """The argument of a Euclidean metric, unless that is the identity."""
    if type(metric) is not EuclideanMetric or metric.metric_matrix_ is None:
        return {}
    matrix = from_backend(metric.metric_matrix_)
    return {} if np.array_equal(matrix, np.eye(len(matrix))) else {"metric_matrix": matrix}


def _is_definite(manifold: Any, metric: Any) -> bool:
    matrix = _metric_matrix(metric).get("metric_matrix")
    return matrix is None or (np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix)[0] > 0)


register(
    "Euclidean",
    Euclidean,
    ("dim",),
    {CanonicalEuclideanMetric: _euclidean, EuclideanMetric: _euclidean},
    serves=_is_definite,
    metric_arguments=_metric_matrix,
)
register("Matrices", Matrices, ("m", "n"), {MatricesMetric: lambda m, n: Flat(m, n)})
for _kind in _MIRRORS:
    register(_kind.__name__, _kind, ("n",), {MatricesMetric: partial(Triangular, _kind)})
