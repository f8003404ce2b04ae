"""Advice for rotations and poses."""

import numpy as np
from scipy.spatial.transform import Rotation

from .._geometry.matrices import Array
from .._spaces.poses import PoseCheck
from .._spaces.rotations import RotationCheck, RotationVectorCheck
from .advisor import ROUGHLY, Advisor, Cure, Fault, advisor_of
from .spheres import beyond_turns_advice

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


class RotationVectorAdvisor(Advisor, of=RotationVectorCheck):
    def is_certain(self, points: Array) -> bool:
        return bool(self.check.invalid_rows(points, 0)[0].any())

    def explain(self, fault: Fault) -> str:
        wrapped = "Rotation.from_rotvec(X).as_rotvec()" if self.check.n == 3 else ""
        return fault.with_code(beyond_turns_advice(wrapped=wrapped))

    def conversions(self, rows: Array) -> list[Cure]:
        advice = _CONVERSIONS[self.check.n].get(rows.shape[1:])
        return [Cure(advice)] if advice and rows.ndim > 1 else []


class RotationAdvisor(Advisor, of=RotationCheck):
    violation_label = "it is off a rotation by"

    def advice(self, fault: Fault) -> str:
        values = np.linalg.svdvals(fault.points)
        if self.check.n == 3 and np.abs(values - 1).max(axis=1).min() > _FAR_FROM_ORTHOGONAL:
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

    def conversions(self, rows: Array) -> list[Cure]:
        advice = _CONVERSIONS.get(self.check.n, {}).get(rows.shape[1:])
        cures = [Cure(advice)] if advice else []
        if self.check.n == 3 and rows.ndim > 1 and rows.shape[-2:] not in ((4, 4), (3, 4), (3, 3)):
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


class PoseAdvisor(Advisor, of=PoseCheck):
    def explain(self, fault: Fault) -> str:
        n, block, points, tol = (
            self.check.n,
            f"X[..., :{self.check.n}, :{self.check.n}]",
            fault.points,
            fault.tol,
        )
        if self.check.last_row_errors(points)[0] > tol:
            if self.check.last_row_errors(points.mT)[0] <= tol:
                return fault.with_code(
                    "it is transposed, with the translation in the last row. Pass "
                    "np.swapaxes(X, -1, -2)."
                )
            return fault.or_drop(f"its last row is not {[0] * n + [1]}, so it is no rigid motion.")
        rotations = points[:, :n, :n]
        scales = np.linalg.svdvals(rotations[0])
        if np.ptp(scales) < tol * scales[0] and abs(scales[0] - 1) > tol:
            return fault.with_code(
                f"factor 0, its rotation, is scaled by {scales[0]:.4g}. Divide that out of a copy: "
                f"{block} /= np.linalg.norm({block}, 2, axis=(-2, -1), keepdims=True)."
            )
        own = fault._replace(points=rotations, code_note="Here X is that factor alone.")
        cause = advisor_of(self.check.rotations).explain(own)
        return f"factor 0, its rotation {block}, is at fault: {cause}"

    def readings(self, points: Array, columns: list[str] | None) -> list[Cure]:
        text = (
            "They are transposed, with the translation in the last row: "
            "pass np.swapaxes(X, -1, -2)."
        )
        return [Cure(text, lambda X: np.swapaxes(X, -1, -2))]

    def conversions(self, rows: Array) -> list[Cure]:
        n, shape = self.check.n, rows.shape[1:]
        if shape == (n, n + 1):
            return [
                Cure("Poses without their last row go with the space 'poses', fitted to such rows.")
            ]
        if shape == (n + 1, n + 1):
            return [Cure(f"Leave out the last row: pass X[:, :{n}].", lambda X: X[:, :n])]
        if shape == (n * (n + 1),):
            text = (
                f"If a row is the first {n} rows of a pose, one after the other, pass np.reshape("
                f"np.c_[X, np.tile({[0] * n + [1]}, (len(X), 1))], (-1, {n + 1}, {n + 1}))."
            )
            return [Cure(text, self._with_last_row)]
        if shape in ((7,), (8,)) and n == 3:
            text = (
                "If a row ends in a translation and a quaternion with the scalar last, take "
                "A = np.asarray(X), and pass np.concatenate("
                "[Rotation.from_quat(A[:, -4:]).as_matrix(), A[:, -7:-4, None]], axis=2)."
            )
            return [Cure(text, _from_quaternions)]
        return []

    def _with_last_row(self, X: Array) -> Array:
        last_rows = np.tile([0] * self.check.n + [1], (len(X), 1))
        return np.reshape(np.c_[X, last_rows], (-1, self.check.n + 1, self.check.n + 1))


def _from_quaternions(X: Array) -> Array:
    A = np.asarray(X)
    return np.concatenate([Rotation.from_quat(A[:, -4:]).as_matrix(), A[:, -7:-4, None]], axis=2)
