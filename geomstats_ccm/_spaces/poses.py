"""Poses. Under geomstats' default metric, SE(n) is the product of rotations and translations.

Its squared distance is twice the squared angle, plus the squared shift.
"""

from typing import Any

import numpy as np
from geomstats.geometry.special_euclidean import (
    SpecialEuclideanMatricesCanonicalLeftMetric,
    _SpecialEuclideanMatrices,
)
from scipy.spatial.transform import Rotation

from .._geometry.matrices import Array, not_finite
from .._reporting import Cure
from .contract import Fault, PointCheck, Space
from .flat import Flat
from .products import Product, product_of
from .registry import register, register_name
from .rotations import PlaneRotations, RotationCheck, Rotations, from_scipy


class PoseCheck(PointCheck):
    """Matrices ``[R t]`` for a rotation ``R`` of size ``n``, with or without the row ``[0 1]``."""

    def __init__(self, n: int) -> None:
        self.n, self.rotations = n, RotationCheck(n)

    def _last_row_errors(self, points: Array) -> Array:
        return np.abs(points[:, self.n :] - np.eye(self.n + 1)[-1]).max(axis=(1, 2), initial=0)

    def invalid_rows(self, points: Array, tol: float) -> tuple[Array, Array]:
        bad, amounts = self.rotations.invalid_rows(points[:, : self.n, : self.n], tol)
        return bad | not_finite(points) | (self._last_row_errors(points) > tol), amounts

    def explain(self, fault: Fault) -> str:
        n, block, points, tol = self.n, f"X[..., :{self.n}, :{self.n}]", fault.points, fault.tol
        if self._last_row_errors(points)[0] > tol:
            if self._last_row_errors(points.mT)[0] <= tol:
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
        return f"factor 0, its rotation {block}, is at fault: {self.rotations.explain(own)}"

    def readings(self, points: Array, columns: list[str] | None) -> list[Cure]:
        text = (
            "They are transposed, with the translation in the last row: "
            "pass np.swapaxes(X, -1, -2)."
        )
        return [Cure(text, lambda X: np.swapaxes(X, -1, -2))]

    def unwrapped(self, data: Any) -> Any:
        return from_scipy(data)

    def conversions(self, rows: Array) -> list[Cure]:
        n, shape = self.n, rows.shape[1:]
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
        last_rows = np.tile([0] * self.n + [1], (len(X), 1))
        return np.reshape(np.c_[X, last_rows], (-1, self.n + 1, self.n + 1))


def _from_quaternions(X: Array) -> Array:
    A = np.asarray(X)
    return np.concatenate([Rotation.from_quat(A[:, -4:]).as_matrix(), A[:, -7:-4, None]], axis=2)


def _poses(n: int, n_rows: int | None = None) -> Product:
    """The poses of ``n``-dimensional space, as matrices of ``n_rows`` rows: by default all."""
    shape = (n_rows or n + 1, n + 1)
    entries = np.arange(shape[0] * shape[1]).reshape(shape)
    factors = [Rotations("matrix") if n == 3 else PlaneRotations(), Flat(n)]
    columns = [entries[:n, :n].ravel(), entries[:n, n]]
    space = product_of(f"SpecialEuclidean({n})", shape, factors, [2.0, 1.0], columns)
    space.check, space.ones = PoseCheck(n), entries[n:, n]
    space.factor_names, space.point_kind = ["rotation", "translation"], "pose"
    return space


def _by_name(shape: tuple[int, ...], is_complex: bool) -> Space:
    has_last_row = shape[-2:] == (4, 4) or shape[1:] == (16,)
    return _poses(3, 4 if has_last_row else 3)


register(
    "PoseMatrices",
    _SpecialEuclideanMatrices,
    ("n",),
    {SpecialEuclideanMatricesCanonicalLeftMetric: _poses},
    serves=lambda manifold, metric: manifold.n in (2, 3),
)
register_name("poses", _by_name)
