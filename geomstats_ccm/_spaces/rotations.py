"""Rotations. SO(3) is unit quaternions up to sign, at twice the distances; SO(2) a circle."""

from typing import Any

import numpy as np
import pandas
from geomstats.geometry.invariant_metric import BiInvariantMetric, _InvariantMetricVector
from geomstats.geometry.special_orthogonal import (
    _SpecialOrthogonal2Vectors,
    _SpecialOrthogonal3Vectors,
    _SpecialOrthogonalMatrices,
)
from scipy.spatial.transform import Rotation

from .._geometry.curvature import PROJECTIVE
from .._geometry.matrices import Array, in_pieces, normalized, not_finite, squared_norms
from .contract import ConstantCurvature, PointCheck, PointKind, Space, beyond
from .parts import Parts, parts_by_row
from .registry import register, register_name
from .spheres import Sphere, SphereByAngles, beyond_turns


def from_scipy(data: Any, as_vectors: bool = False) -> Any:
    """The matrices or vectors of scipy's rotations or rigid transforms; other data as they are."""
    if isinstance(data, list | tuple) and len(data) and hasattr(data[0], "as_matrix"):
        return np.array([from_scipy(each, as_vectors) for each in data])
    if not type(data).__module__.startswith("scipy.spatial.transform"):
        return data
    return data.as_rotvec() if as_vectors else data.as_matrix()


def _quaternions_of(matrices: Array) -> Array:
    """The unit quaternions of the nearest rotations, with the scalar last.

    For a rotation, ``4 q qᵀ`` is a linear function of its entries. Two steps of power iteration
    from that matrix's largest column take care of rounded entries.
    """
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = np.moveaxis(matrices, 0, 2)
    outer = np.array(
        [
            [1 + xx - yy - zz, xy + yx, xz + zx, zy - yz],
            [xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx],
            [xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy],
            [zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz],
        ]
    )
    largest = outer.diagonal().argmax(axis=1)
    quaternions = np.take_along_axis(outer, largest[None, None], axis=0)[0]
    for _ in range(2):
        quaternions = np.einsum("ijn,jn->in", outer, quaternions)
    return normalized(quaternions.T)


class RotationVectorCheck(PointCheck):
    """Angles or rotation vectors of ``n``-dimensional space."""

    def __init__(self, n: int) -> None:
        self.n = n

    def unwrapped(self, data: Any) -> Any:
        return from_scipy(data, as_vectors=True) if self.n == 3 else data

    def invalid_rows(self, points: Array, tol: float) -> tuple[Array, Array]:
        angles = np.sqrt(squared_norms(points))
        return not_finite(points) | beyond_turns(angles[:, None]), angles


class RotationCheck(PointCheck):
    """Orthogonal ``n`` × ``n`` matrices of determinant 1."""

    def __init__(self, n: int) -> None:
        self.n = n

    def invalid_rows(self, points: Array, tol: float) -> tuple[Array, Array]:
        skewed = np.abs(points.mT @ points - np.eye(self.n)).max(axis=(1, 2)) / 2
        if self.n == 3:  # several times as fast as the general determinant
            volumes = (np.cross(points[:, 0], points[:, 1]) * points[:, 2]).sum(axis=1)
        else:
            volumes = np.linalg.det(points)
        return beyond(skewed + 2 * (volumes < 0), tol)

    def unwrapped(self, data: Any) -> Any:
        return from_scipy(data) if self.n == 3 else data


class Rotations(ConstantCurvature):
    """Rotation matrices or rotation vectors. The frame at a point is left translation by it."""

    curvature = PROJECTIVE
    point_kind: PointKind = "rotation"

    def __init__(self, point_type: str) -> None:
        self.matrices = point_type == "matrix"
        name = f"SpecialOrthogonal(3, point_type={point_type!r})"
        check = RotationCheck(3) if self.matrices else RotationVectorCheck(3)
        super().__init__(name, 3, (3, 3) if self.matrices else (3,), check, scale=2.0)

    def origin(self) -> Array:
        return np.eye(3) if self.matrices else np.zeros(3)

    def _quaternions(self, points: Array) -> Array:
        """The points' unit quaternions, with the scalar last as in scipy."""
        if self.matrices:
            return in_pieces(_quaternions_of, points)
        return Rotation.from_rotvec(np.array(points, order="C")).as_quat()  # it must be writable

    def _left_products(self, bases: Array) -> Array:
        """The orthogonal matrices by which the base points' quaternions multiply from the left."""
        x, y, z, w = self._quaternions(bases).T
        rows = [[w, -z, y, x], [z, w, -x, y], [-y, x, w, z], [-x, -y, -z, w]]
        return np.moveaxis(np.array(rows), 2, 0)

    def to_pole_copies(self, points: Array, bases: Array) -> tuple[Array, Array]:
        quaternions = self._quaternions(points.reshape(-1, *self.shape)).reshape(-1, len(bases), 4)
        seen = (quaternions.swapaxes(0, 1) @ self._left_products(bases)).swapaxes(0, 1)
        side = np.copysign(1.0, seen[..., 3])
        return side * seen[..., 3], side[..., None] * seen[..., :3]

    def from_pole_copies(self, c: Array, u: Array, bases: Array) -> Array:
        seen = np.concatenate([u, c[..., None]], axis=2).swapaxes(0, 1)
        quaternions = (seen @ self._left_products(bases).mT).swapaxes(0, 1).reshape(-1, 4)
        rotations = Rotation.from_quat(quaternions)
        return rotations.as_matrix() if self.matrices else rotations.as_rotvec()

    def to_pole(self, points: Array, base: Array) -> tuple[Array, Array]:
        c, u = self.to_pole_copies(points[:, None], base[None])
        return c[:, 0], u[:, 0]

    def from_pole(self, c: Array, u: Array, base: Array) -> Array:
        return self.from_pole_copies(c[:, None], u[:, None], base[None])

    def entries_by_part(self, vectors: Array, base: Array) -> Parts:
        """The angular velocities about the axes of the fixed frame."""
        matrix = base if self.matrices else Rotation.from_rotvec(np.array(base)).as_matrix()
        parts = parts_by_row(vectors @ matrix.T, "column")  # a rotation vector's columns are those
        return (
            parts._replace(labels=pandas.Index(list("xyz"), name="axis"))
            if self.matrices
            else parts
        )

    def to_tangent_vector(self, vectors: Array, base: Array) -> Array:
        spins = 2 * vectors  # angular velocities in the body's frame
        if self.matrices:
            return base @ np.cross(np.eye(3), spins[:, None])
        # The inverse of the exponential's Jacobian turns them into rates of the rotation vector.
        angle = np.sqrt(base @ base)
        second = 1 / 12 if angle < 1e-4 else (1 - angle / 2 / np.tan(angle / 2)) / angle**2
        turned = np.cross(base, spins)
        return spins + turned / 2 + second * np.cross(base, turned)


class PlaneAngles(SphereByAngles):
    """Rotations of the plane, by their angle."""

    point_kind: PointKind = "rotation"

    def __init__(self) -> None:
        Space.__init__(
            self, "SpecialOrthogonal(2, point_type='vector')", 1, (1,), RotationVectorCheck(2)
        )


class PlaneRotations(Sphere):
    """Rotation matrices of the plane. The first column is a point of the circle."""

    point_kind: PointKind = "rotation"
    takes_sparse = False

    def __init__(self) -> None:
        Space.__init__(self, "SpecialOrthogonal(2)", 1, (2, 2), RotationCheck(2))

    def to_vectors(self, points: Array) -> Array:
        return (points[:, :, 0] + points[:, ::-1, 1] * [1, -1]) / 2

    def _from_vectors(self, vectors: Array) -> Array:
        return np.stack([vectors, vectors[:, ::-1] * [-1, 1]], axis=2)

    def _from_tangents(self, tangents: Array, base: Array) -> Array:
        return self._from_vectors(tangents)

    def entries_by_part(self, vectors: Array, base: Array) -> Parts:
        turns = (base.T @ self.to_tangent_vector(vectors, base))[:, 1, :1]
        return Parts(turns, np.zeros(1, int), pandas.Index(["z"], name="axis"))


def _has_unit_scale(manifold: Any, metric: Any) -> bool:
    return (
        type(metric) is not _InvariantMetricVector
        or float(metric.metric_mat_at_identity[0, 0]) == 1
    )


# Without a metric TangentPCA uses a group's own exp, which is that of the bi-invariant metric.
register(
    "RotationMatrices",
    _SpecialOrthogonalMatrices,
    ("n",),
    {BiInvariantMetric: lambda n: Rotations("matrix") if n == 3 else PlaneRotations()},
    serves=lambda manifold, metric: manifold.n in (2, 3),
    implied_metric=BiInvariantMetric,
)
register(
    "RotationVectors",
    _SpecialOrthogonal3Vectors,
    ("epsilon",),
    {BiInvariantMetric: lambda epsilon: Rotations("vector")},
    implied_metric=BiInvariantMetric,
)
register(
    "RotationAngles",
    _SpecialOrthogonal2Vectors,
    ("epsilon",),
    dict.fromkeys([BiInvariantMetric, _InvariantMetricVector], lambda epsilon: PlaneAngles()),
    serves=_has_unit_scale,
    implied_metric=BiInvariantMetric,
)


register_name("rotations", lambda shape, _: Rotations("matrix"))
