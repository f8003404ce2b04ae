"""SO(3): unit quaternions with opposite ones identified, at twice their distances."""

import numpy as np
from scipy.spatial.transform import Rotation

from .._geometry.curvature import PROJECTIVE
from .._geometry.matrices import Array
from .chart import Chart, beyond, not_finite

_FROM_QUATERNIONS = "Convert quaternions with scipy.spatial.transform.Rotation.from_quat(X)."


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
        skewed = np.abs(points.transpose(0, 2, 1) @ points - np.eye(3)).max(axis=(1, 2)) / 2
        mirrored = (np.cross(points[:, 0], points[:, 1]) * points[:, 2]).sum(axis=1) < 0
        return beyond(skewed + 2 * mirrored, tol)

    def advice(self, points: Array) -> str:
        if (np.linalg.det(points) < 0).any():
            return "A matrix with determinant -1 is a reflection: negate one of its columns."
        return "Rows must be orthogonal matrices; space.projection(X) gives the nearest ones."

    def shape_advice(self, rows: Array) -> str:
        known: dict[tuple[int, ...], str] = {
            (3,): "For rotation vectors, use point_type='vector'.",
            (3, 3): "For rotation matrices, use point_type='matrix'.",
            (4,): _FROM_QUATERNIONS,
        }
        return known.get(rows.shape[1:]) or super().shape_advice(rows)

    def _quaternions(self, points: Array) -> Array:
        """Scalar last, as in scipy."""
        points = np.array(points, order="C")  # scipy needs a writable buffer
        return (Rotation.from_matrix if self.matrices else Rotation.from_rotvec)(points).as_quat()

    def _left_product(self, base: Array) -> Array:
        """The orthogonal matrix by which the base point's quaternion multiplies from the left."""
        x, y, z, w = self._quaternions(base[None])[0]
        return np.array([[w, -z, y, x], [z, w, -x, y], [-y, x, w, z], [-x, -y, -z, w]])

    def centre(self, points: Array, base: Array) -> tuple[Array, Array]:
        seen = self._quaternions(points) @ self._left_product(base)
        side = np.copysign(1.0, seen[:, 3])
        return side * seen[:, 3], side[:, None] * seen[:, :3]

    def place(self, c: Array, u: Array, base: Array) -> Array:
        rotations = Rotation.from_quat(np.column_stack([u, c]) @ self._left_product(base).T)
        return rotations.as_matrix() if self.matrices else rotations.as_rotvec()

    def push(self, vectors: Array, base: Array) -> Array:
        spins = 2 * vectors  # angular velocities in the body's frame
        if self.matrices:
            return base @ np.cross(np.eye(3), spins[:, None])
        # The inverse of the exponential's Jacobian turns them into rates of the rotation vector.
        angle = np.sqrt(base @ base)
        second = 1 / 12 if angle < 1e-4 else (1 - angle / 2 / np.tan(angle / 2)) / angle**2
        turned = np.cross(base, spins)
        return spins + turned / 2 + second * np.cross(base, turned)
