"""Rotations. SO(3) is unit quaternions up to sign, at twice the distances; SO(2) a circle."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from .._geometry.curvature import PROJECTIVE
from .._geometry.matrices import Array
from .chart import Chart, beyond, not_finite
from .spheres import AngleChart, SphereChart

_FROM_QUATERNIONS = "For quaternions, use geomstats_ccm.ProjectiveSpace(3)."


def _matrix_faults(points: Array, tol: float) -> tuple[Array, Array]:
    skewed = np.abs(points.mT @ points - np.eye(points.shape[1])).max(axis=(1, 2)) / 2
    if points.shape[1] == 2:
        volumes = points[:, 0, 0] * points[:, 1, 1] - points[:, 0, 1] * points[:, 1, 0]
    else:
        volumes = (np.cross(points[:, 0], points[:, 1]) * points[:, 2]).sum(axis=1)
    return beyond(skewed + 2 * (volumes < 0), tol)


def _matrix_advice(points: Array) -> str:
    values, determinants = np.linalg.svdvals(points), np.linalg.det(points)
    if (values[:, -1] <= 1e-8 * values[:, 0]).any():
        return "A singular matrix has no nearest rotation: drop it."
    if (determinants < 0).any():
        return "A matrix with a negative determinant holds a reflection: negate one of its columns."
    return (
        "Rows must be orthogonal matrices. With U, _, V = np.linalg.svd(X), the nearest are U @ V."
    )


class RotationChart(Chart):
    """Rotation matrices or rotation vectors. The frame at a point is left translation by it."""

    curvature = PROJECTIVE
    measure = "it is off a rotation by"

    def __init__(self, point_type: str) -> None:
        self.matrices = point_type == "matrix"
        name = f"SpecialOrthogonal(3, point_type={point_type!r})"
        super().__init__(name, 3, (3, 3) if self.matrices else (3,), scale=2.0)

    def origin(self) -> Array:
        return np.eye(3) if self.matrices else np.zeros(3)

    def faults(self, points: Array, tol: float) -> tuple[Array, Array]:
        if not self.matrices:
            return not_finite(points), np.zeros(len(points))
        return _matrix_faults(points, tol)

    def advice(self, points: Array) -> str:
        return _matrix_advice(points)

    def unwrapped(self, data: Any) -> Any:
        if isinstance(data, list | tuple) and len(data) and isinstance(data[0], Rotation):
            data = Rotation.concatenate(list(data))
        if isinstance(data, Rotation):
            return data.as_matrix() if self.matrices else data.as_rotvec()
        return data

    def conversions(self, rows: Array) -> list[str]:
        known: dict[tuple[int, ...], str] = {
            (3,): "For rotation vectors, use point_type='vector'.",
            (3, 3): "For rotation matrices, use point_type='matrix'.",
            (4,): _FROM_QUATERNIONS,
        }
        return [advice for shape, advice in known.items() if shape == rows.shape[1:]]

    def _quaternions(self, points: Array) -> Array:
        """Scalar last, as in scipy."""
        points = np.array(points, order="C")  # scipy needs a writable buffer
        return (Rotation.from_matrix if self.matrices else Rotation.from_rotvec)(points).as_quat()

    def _left_products(self, bases: Array) -> Array:
        """The orthogonal matrices by which the base points' quaternions multiply from the left."""
        x, y, z, w = self._quaternions(bases).T
        rows = [[w, -z, y, x], [z, w, -x, y], [-y, x, w, z], [-x, -y, -z, w]]
        return np.moveaxis(np.array(rows), 2, 0)

    def centre_copies(self, points: Array, bases: Array) -> tuple[Array, Array]:
        quaternions = self._quaternions(points.reshape(-1, *self.shape)).reshape(-1, len(bases), 4)
        seen = (quaternions.swapaxes(0, 1) @ self._left_products(bases)).swapaxes(0, 1)
        side = np.copysign(1.0, seen[..., 3])
        return side * seen[..., 3], side[..., None] * seen[..., :3]

    def place_copies(self, c: Array, u: Array, bases: Array) -> Array:
        seen = np.concatenate([u, c[..., None]], axis=2).swapaxes(0, 1)
        quaternions = (seen @ self._left_products(bases).mT).swapaxes(0, 1).reshape(-1, 4)
        rotations = Rotation.from_quat(quaternions)
        return rotations.as_matrix() if self.matrices else rotations.as_rotvec()

    def centre(self, points: Array, base: Array) -> tuple[Array, Array]:
        c, u = self.centre_copies(points[:, None], base[None])
        return c[:, 0], u[:, 0]

    def place(self, c: Array, u: Array, base: Array) -> Array:
        return self.place_copies(c[:, None], u[:, None], base[None])

    def push(self, vectors: Array, base: Array) -> Array:
        spins = 2 * vectors  # angular velocities in the body's frame
        if self.matrices:
            return base @ np.cross(np.eye(3), spins[:, None])
        # The inverse of the exponential's Jacobian turns them into rates of the rotation vector.
        angle = np.sqrt(base @ base)
        second = 1 / 12 if angle < 1e-4 else (1 - angle / 2 / np.tan(angle / 2)) / angle**2
        turned = np.cross(base, spins)
        return spins + turned / 2 + second * np.cross(base, turned)


class PlaneAngleChart(AngleChart):
    """Rotations of the plane, by their angle."""

    def __init__(self) -> None:
        Chart.__init__(self, "SpecialOrthogonal(2, point_type='vector')", 1, (1,))

    def conversions(self, rows: Array) -> list[str]:
        return ["For rotation matrices, use point_type='matrix'."] * (rows.shape[1:] == (2, 2))


class PlaneRotationChart(SphereChart):
    """Rotation matrices of the plane. The first column is a point of the circle."""

    takes_sparse = False
    measure = RotationChart.measure

    def __init__(self) -> None:
        Chart.__init__(self, "SpecialOrthogonal(2)", 1, (2, 2))

    def faults(self, points: Array, tol: float) -> tuple[Array, Array]:
        return _matrix_faults(points, tol)

    def advice(self, points: Array) -> str:
        return _matrix_advice(points)

    resized = Chart.resized

    def conversions(self, rows: Array) -> list[str]:
        return ["For angles, use point_type='vector'."] * (rows[0].size == 1)

    def to_vectors(self, points: Array) -> Array:
        return (points[:, :, 0] + points[:, ::-1, 1] * [1, -1]) / 2

    def _from_vectors(self, vectors: Array) -> Array:
        return np.stack([vectors, vectors[:, ::-1] * [-1, 1]], axis=2)

    def _from_tangents(self, tangents: Array, base: Array) -> Array:
        return self._from_vectors(tangents)
