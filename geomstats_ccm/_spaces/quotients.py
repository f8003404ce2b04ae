"""Spheres with a symmetry: each point is first turned towards the base point."""

from itertools import combinations

import numpy as np

from .._geometry.closed_forms import Points
from .._geometry.curvature import PROJECTIVE
from .._geometry.matrices import Array, normalized
from .chart import Chart
from .spheres import PreShapeChart, SphereChart


class ProjectiveChart(SphereChart):
    """Unit vectors up to sign."""

    curvature = PROJECTIVE
    takes_sparse = False

    def __init__(self, dim: int) -> None:
        Chart.__init__(self, f"ProjectiveSpace(dim={dim})", dim, (dim + 1,))

    def resized(self, shape: tuple[int, ...]) -> Chart | None:
        return ProjectiveChart(shape[0] - 1) if len(shape) == 1 else None

    def centre(self, points: Array, base: Array) -> tuple[Array, Array]:
        c, u = super().centre(points, base)
        # At a right angle either sign is as near; the choice must not depend on the given one.
        sides = np.sign(np.where(c == 0, u @ np.cos(np.arange(self.dim)), c))
        return c * sides, u * sides[:, None]

    def centre_copies(self, points: Array, bases: Array) -> tuple[Array, Array]:
        c, u = super().centre_copies(points, bases)
        return np.abs(c), u * np.copysign(1.0, c)[..., None]

    def snapped(self, point: Array) -> Array:
        return point / np.sqrt(point @ point)

    def _base_of(self, vector: Array) -> Array:
        return vector * np.sign(vector[np.abs(vector).argmax()])

    def move(self, base: Array, c: float, u: Array) -> Array:
        """Of the two vectors for a base point, the one whose largest entry is positive."""
        return self._base_of(super().move(base, c, u))


def aligned(shapes: Array, base: Array) -> Array:
    """Each configuration, rotated to lie closest to the base's. None is mirrored."""
    products = shapes.mT @ base
    if base.shape[1] == 2:
        angles = np.arctan2(products[:, 0, 1] - products[:, 1, 0], np.linalg.trace(products))
        cos, sin = np.cos(angles), np.sin(angles)
        return shapes @ np.array([[cos, -sin], [sin, cos]]).T
    left, _, right = np.linalg.svd(products)
    left[:, :, -1] *= np.sign(np.linalg.det(left @ right))[:, None]
    return shapes @ (left @ right)


class KendallChart(PreShapeChart):
    """Pre-shapes up to rotation.

    Those that are aligned to the base point lie on a great sphere, whose tangent vectors there are
    the horizontal ones and whose distances to that point are Kendall's.
    """

    aligns = recentres = True

    def __init__(self, k_landmarks: int, ambient_dim: int) -> None:
        super().__init__(k_landmarks, ambient_dim)
        self.name += ".quotient"
        self.pair_cost = 1 if ambient_dim == 2 else 50

    @property
    def rank(self) -> int:
        k, m = self.shape
        unused = max(m - k + 1, 0)  # rotations of dimensions that k landmarks cannot fill
        return self.dim - (m * (m - 1) - unused * (unused - 1)) // 2

    def origin(self) -> Array:
        """Of full rank: at a flatter shape the space is singular."""
        return self._from_vectors(
            normalized(np.eye(self.shape[0] - 1, self.shape[1]).reshape(1, -1))
        )[0]

    def centre(self, points: Array, base: Array) -> tuple[Array, Array]:
        return super().centre(aligned(points, base), base)

    def barred(self, base: Array) -> Array:
        turns = [np.zeros(self.dim)]
        for i, j in combinations(range(self.shape[1]), 2):
            turn = np.zeros(self.shape)
            turn[:, i], turn[:, j] = -base[:, j], base[:, i]
            turns.append(self.pull(turn, base))
        _, values, vectors = np.linalg.svd(turns, full_matrices=False)
        return vectors[values > 1e-9]

    def signs(self, components: Array, base: Array) -> Array:
        """The rule, for inner products with the base's landmarks, which no rotation changes."""
        return super().signs(components @ base[:: len(base) // 64 + 1].T, base)

    def distances(self, points: Points, rows: Array, base: Array) -> Array:
        shapes = self.place(points.c, points.u, base)
        if self.shape[1] == 2:
            numbers = shapes @ [1, 1j]
            cos = np.abs(numbers[rows] @ numbers.conj().T)
        else:
            products = np.einsum("akm,bkn->abmn", shapes[rows], shapes, optimize=True)
            values = np.linalg.svdvals(products)
            cos = values.sum(axis=2) - 2 * values[..., -1] * (np.linalg.det(products) < 0)
        return np.arccos(np.where(cos > 1 - 1e-14, 1, cos))
