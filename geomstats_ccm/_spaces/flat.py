"""Vector spaces with a constant inner product."""

import numpy as np
from scipy.linalg import solve_triangular

from .._geometry.curvature import EPS, FLAT
from .._geometry.matrices import Array, is_sparse, minus_outer, squared_norms
from .chart import Chart, beyond, not_finite


class FlatChart(Chart):
    """Vectors or matrices, with the sum of products of entries as inner product."""

    curvature = FLAT
    measure = "its distance from the space is"

    def __init__(self, *shape: int) -> None:
        name = f"Euclidean(dim={shape[0]})" if len(shape) == 1 else f"Matrices{shape}"
        super().__init__(name, int(np.prod(shape)), shape)
        self.takes_sparse = len(shape) == 1

    def pull_all(self, vectors: Array) -> Array:
        """Tangent vectors in an orthonormal basis."""
        return vectors.reshape(len(vectors), -1)

    def faults(self, points: Array, tol: float) -> tuple[Array, Array]:
        return not_finite(points), np.zeros(len(points))

    def advice(self, points: Array) -> str:
        return "Every finite row is a point."

    def resized(self, shape: tuple[int, ...]) -> Chart | None:
        return FlatChart(*shape) if len(shape) == len(self.shape) else None

    def centre(self, points: Array, base: Array) -> tuple[Array, Array]:
        ones = np.ones(len(points))
        if is_sparse(points):
            return ones, minus_outer(points, ones, base)
        return ones, self.pull_all(points - base)

    def place(self, c: Array, u: Array, base: Array) -> Array:
        return base + self.push(u, base)

    def push(self, vectors: Array, base: Array) -> Array:
        return vectors.reshape(len(vectors), *self.shape)

    def pull(self, vector: Array, base: Array) -> Array:
        return self.pull_all(vector[None])[0]

    def resolution(self, base: Array) -> float:
        return EPS * float(np.abs(self.pull_all(np.abs(base)[None])).max())


class SlantedChart(FlatChart):
    """Vectors with the inner product ``a @ matrix @ b``."""

    def __init__(self, matrix: Array) -> None:
        super().__init__(len(matrix))
        self.factor, self.takes_sparse = np.linalg.cholesky(matrix), False

    def pull_all(self, vectors: Array) -> Array:
        return vectors @ self.factor

    def push(self, vectors: Array, base: Array) -> Array:
        return solve_triangular(self.factor, vectors.T, lower=True, trans="T").T


class TriangleChart(FlatChart):
    """Square matrices whose upper triangle is ``mirror`` times the lower one, transposed."""

    measure = "its relative distance from the space is"
    KINDS = {
        "SymmetricMatrices": (1, "(X + np.swapaxes(X, 1, 2)) / 2"),
        "SkewSymmetricMatrices": (-1, "(X - np.swapaxes(X, 1, 2)) / 2"),
        "LowerTriangularMatrices": (0, "np.tril(X)"),
    }

    def __init__(self, kind: str, n: int) -> None:
        self.kind, (self.mirror, self.cure) = kind, self.KINDS[kind]
        self.rows, self.columns = np.tril_indices(n, -1 if self.mirror < 0 else 0)
        self.lengths = np.where(self.rows == self.columns, 1, np.hypot(1, self.mirror))
        Chart.__init__(self, f"{kind}({n})", len(self.rows), (n, n))

    def pull_all(self, vectors: Array) -> Array:
        lower, upper = vectors[:, self.rows, self.columns], vectors[:, self.columns, self.rows]
        return (lower + self.mirror * upper) / (1 + self.mirror**2) * self.lengths

    def faults(self, points: Array, tol: float) -> tuple[Array, Array]:
        offsets = points - self.push(self.pull_all(points), points)
        off, size = (squared_norms(each.reshape(len(points), -1)) for each in (offsets, points))
        return beyond(np.sqrt(off / np.where(size == 0, 1, size)), tol)

    def resized(self, shape: tuple[int, ...]) -> Chart | None:
        return TriangleChart(self.kind, shape[0]) if shape == shape[:1] * 2 and shape else None

    def advice(self, points: Array) -> str:
        if self.mirror == 0 and not np.tril(points, -1).any():
            return "These are upper triangular: pass np.swapaxes(X, 1, 2)."
        return f"The nearest matrices of this kind are {self.cure}."

    def push(self, vectors: Array, base: Array) -> Array:
        matrices = np.zeros((len(vectors), *self.shape))
        matrices[:, self.columns, self.rows] = self.mirror * vectors / self.lengths
        matrices[:, self.rows, self.columns] = vectors / self.lengths
        return matrices

    def resolution(self, base: Array) -> float:
        return EPS * float(np.abs(base).max())
