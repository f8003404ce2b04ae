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
from .._geometry.matrices import Array, in_pieces, normalized, squared_norms
from .._reporting import Cure
from .contract import ROUGHLY, ConstantCurvature, Fault, PointCheck, PointKind, Space, beyond
from .parts import Parts, parts_by_row
from .registry import register, register_name
from .spheres import Sphere, SphereByAngles, degrees_warning

# For each dimension of the rotated space, and each shape of the rows, what they may be.
_CONVERSIONS: dict[int, dict[tuple[int, ...], str]] = {
    2: {
        (): "For angles, use point_type='vector'.",
        (1,): "For angles, use point_type='vector'.",
        (2, 2): "For rotation matrices, use point_type='matrix'.",
    },
    3: {
        (3,): "For rotation vectors, use SpecialOrthogonal(3, point_type='vector').",
        (3, 3): "For rotation matrices, use point_type='matrix'.",
        (4, 4): "For poses, use the space 'poses'.",
        (3, 4): "For poses, use the space 'poses'.",
        (4,): "For quaternions, use geomstats_ccm.ProjectiveSpace(3).",
    },
}
_AS_ROWS = ".as_matrix().reshape(len(X), -1, 3, 3)"
_FROM_VECTORS = f"pass Rotation.from_rotvec(np.reshape(X, (-1, 3))){_AS_ROWS}."
_FAR_FROM_ORTHOGONAL = 0.5  # in a singular value, which no rounding or drift of a rotation reaches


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
    """Angles or rotation vectors of ``n``-dimensional space, all of which are valid."""

    def __init__(self, n: int) -> None:
        self.n = n

    def unwrapped(self, data: Any) -> Any:
        return from_scipy(data, as_vectors=True) if self.n == 3 else data

    def conversions(self, rows: Array) -> list[Cure]:
        advice = _CONVERSIONS[self.n].get(rows.shape[1:])
        return [Cure(advice)] if advice and rows.ndim > 1 else []

    def input_warning(self, points: Array) -> str:
        return degrees_warning(np.sqrt(squared_norms(points)))


class RotationCheck(PointCheck):
    """Orthogonal ``n`` × ``n`` matrices of determinant 1."""

    violation_label = "it is off a rotation by"

    def __init__(self, n: int) -> None:
        self.n = n

    def invalid_rows(self, points: Array, tol: float) -> tuple[Array, Array]:
        skewed = np.abs(points.mT @ points - np.eye(self.n)).max(axis=(1, 2)) / 2
        if self.n == 3:  # several times as fast as the general determinant
            volumes = (np.cross(points[:, 0], points[:, 1]) * points[:, 2]).sum(axis=1)
        else:
            volumes = np.linalg.det(points)
        return beyond(skewed + 2 * (volumes < 0), tol)

    def advice(self, fault: Fault) -> str:
        values = np.linalg.svdvals(fault.points)
        if self.n == 3 and np.abs(values - 1).max(axis=1).min() > _FAR_FROM_ORTHOGONAL:
            return fault.with_code(
                f"It is far from orthogonal. If its rows are rotation vectors, {_FROM_VECTORS}"
            )
        if (values[:, -1] <= 1e-8 * values[:, 0]).any():
            return fault.or_drop("A singular matrix has no nearest rotation.")
        if (np.linalg.det(fault.points) < 0).any():
            return "Its determinant is negative, so it holds a reflection: negate one column."
        return fault.with_code(
            "Rows must be orthogonal. With U, _, V = np.linalg.svd(X), the nearest are U @ V."
        )

    def unwrapped(self, data: Any) -> Any:
        return from_scipy(data) if self.n == 3 else data

    def conversions(self, rows: Array) -> list[Cure]:
        advice = _CONVERSIONS.get(self.n, {}).get(rows.shape[1:])
        cures = [Cure(advice)] if advice else []
        if self.n == 3 and rows.ndim > 1 and rows.shape[-2:] not in ((4, 4), (3, 4), (3, 3)):
            cures += _other_rotations(rows)
        return cures


def _are_unit(vectors: Array) -> bool:
    return bool(np.abs(np.linalg.norm(vectors, axis=-1) - 1).max() < ROUGHLY)


def _matrices_by_row(rotations: Rotation, n_rows: int) -> Array:
    return rotations.as_matrix().reshape(n_rows, -1, 3, 3)


def _other_rotations(rows: Array) -> list[Cure]:
    """Advice for the other ways to write rotations that the rows may be."""
    if rows.shape[-1] % 4 == 0 and _are_unit(rows.reshape(-1, 4)):
        text = (
            "If these are quaternions with the scalar last, pass "
            f"Rotation.from_quat(np.reshape(X, (-1, 4))){_AS_ROWS}. For the scalar first, roll "
            "each by -1 before."
        )
        return [
            Cure(
                text, lambda X: _matrices_by_row(Rotation.from_quat(np.reshape(X, (-1, 4))), len(X))
            )
        ]
    if rows.ndim > 2 and rows.shape[-2:] == (3, 2) and _are_unit(rows.mT):
        text = (
            "These seem to be the first two columns of rotation matrices. To add the third, pass "
            "np.concatenate([X, np.cross(X[..., :1], X[..., 1:], axis=-2)], axis=-1)."
        )
        return [
            Cure(text, lambda X: np.concatenate([X, np.cross(X[..., :1], X[..., 1:], axis=-2)], -1))
        ]
    if rows.shape[-1] == 6 or (rows.shape[-2:] == (2, 3) and _are_unit(rows)):
        text = (
            "If these are the first two columns of rotation matrices, add their cross product as "
            "the third. They may also be two rotation vectors."
        )
        return [Cure(text)]
    if rows.shape[-1] % 3:
        return []
    text = (
        f"If these are rotation vectors, {_FROM_VECTORS} For Euler's angles, use "
        "Rotation.from_euler."
    )
    return [
        Cure(text, lambda X: _matrices_by_row(Rotation.from_rotvec(np.reshape(X, (-1, 3))), len(X)))
    ]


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
