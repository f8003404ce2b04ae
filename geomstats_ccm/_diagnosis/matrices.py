"""Advice for covariances, correlations, and the flat spaces of vectors and matrices."""

import math

import numpy as np
from geomstats.geometry.lower_triangular_matrices import LowerTriangularMatrices
from geomstats.geometry.skew_symmetric_matrices import SkewSymmetricMatrices
from geomstats.geometry.symmetric_matrices import SymmetricMatrices

from .._geometry.matrices import Array
from .._spaces.contract import Space
from .._spaces.correlations import CorrelationCheck, off_log
from .._spaces.flat import Flat, FlatCheck, Triangular, TriangularCheck, is_square
from .._spaces.spd import LEDOIT_WOLF, AffineSPD, SPDCheck, defects
from .advisor import ROUGHLY, Advisor, Cure, Fault

_LARGE_Z = 4  # the Fisher's z of 0.9993, as which a correlation of 1 may be stored
_NEAREST = {
    SymmetricMatrices: "(X + np.swapaxes(X, 1, 2)) / 2",
    SkewSymmetricMatrices: "(X - np.swapaxes(X, 1, 2)) / 2",
    LowerTriangularMatrices: "np.tril(X)",
}
_ROUNDED_ZERO = -0.01  # entries with three decimals can take an eigenvalue of 0 about so far down


def _are_positive(matrices: Array) -> bool:
    return bool((defects(matrices)[1] > 0).all())


def _unpacks(rows: Array, n: int, i: Array, j: Array) -> bool:
    """Whether rows give positive matrices as the entries ``(i, j)``, which may be times √2."""
    if rows.shape[1:] != i.shape:
        return False
    matrices = np.tile(np.eye(n), (len(rows), 1, 1))
    matrices[:, i, j] = matrices[:, j, i] = rows.real / np.where(i == j, 1, 2**0.5)
    return _are_positive(matrices)


class SPDAdvisor(Advisor, of=SPDCheck):
    def explain(self, fault: Fault) -> str:
        matrix = fault.points[0]
        (asymmetry,), (least,) = defects(fault.points[:1])
        variances = matrix.diagonal().real
        if asymmetry > fault.tol:
            return fault.with_code(self._asymmetry_advice(matrix))
        if not variances.any():
            return fault.with_code(self._zero_diagonal_advice(fault.points))
        if variances.min() == 0:
            dead = int(np.argmin(variances != 0))
            cause = fault.or_drop(
                f"variable {dead} has no variance, as when a channel is dead.",
                "Drop such rows, if they are few.",
            )
            return fault.with_code(
                f"{cause} To leave out that variable, pass "
                f"np.delete(np.delete(X, {dead}, -1), {dead}, -2)."
            )
        if variances.min() < 0 or least < _ROUNDED_ZERO:
            return self._indefinite_advice(fault)
        return fault.with_code(
            "it is singular, as a covariance of too few observations, or of filtered or dependent "
            f"signals, is. Shrink all matrices alike. {LEDOIT_WOLF} Or, with each variable on "
            f"its own scale, pass 0.99 * X + 0.01 * X * np.eye({self.check.n})."
        )

    def _asymmetry_advice(self, matrix: Array) -> str:
        conjugate = ".conj()" if np.iscomplexobj(matrix) else ""
        if np.triu(matrix, 1).any() and np.tril(matrix, -1).any():
            return (
                "it is asymmetric. If its triangles estimate the same, pass "
                f"(X + np.swapaxes(X, -1, -2){conjugate}) / 2."
            )
        triangle = "np.tril(X, -1)" if np.tril(matrix, -1).any() else "np.triu(X, 1)"
        filled = f"X + np.swapaxes({triangle}, -1, -2){conjugate}"
        if matrix.diagonal().any():
            return f"one triangle is missing. Pass {filled}."
        return (
            "one triangle and the diagonal are missing. For correlations or coherences, "
            f"pass {filled} + np.eye({self.check.n})."
        )

    def _zero_diagonal_advice(self, points: Array) -> str:
        identity, faulty = np.eye(self.check.n), points[~points[:, 0, 0].astype(bool)]
        from_z, code = f"np.tanh(X) + np.eye({self.check.n})", f"np.eye({self.check.n})"
        if _are_positive(faulty + identity):
            return (
                f"its diagonal is 0. For correlations or coherences, pass X + {code}. If they "
                f"are Fisher's z, take {from_z} instead."
            )
        if not _are_positive(np.tanh(faulty) + identity) and _are_positive(identity - faulty):
            return f"its diagonal is 0. If these are partial correlations, pass {code} - X."
        return (
            "its diagonal is 0, and with a unit diagonal it is not positive definite. It may hold "
            "Fisher's z, or correlations that are thresholded or need shrinkage. For Fisher's z, "
            f"pass {from_z}. If that is singular, shrink it too: 0.99 * np.tanh(X) + {code}."
        )

    def _indefinite_advice(self, fault: Fault) -> str:
        points = fault.points
        logs = (
            "Logarithms of matrices, such as nilearn's tangent kind, are flat already: for those, "
            f"use the space SymmetricMatrices({self.check.n})."
        )
        if _are_positive(points[-1:]):  # some rows are sound, so these are hardly logarithms
            logs = fault.or_drop(logs)
        else:
            logs = fault.with_code(f"{logs} Or pass scipy.linalg.expm(X).")
        if points[0].diagonal().real.min() < 0:
            return f"it is indefinite, with negative entries on its diagonal. {logs}"
        if not np.allclose(points[0].diagonal(), 1, atol=ROUGHLY):
            return (
                "it is indefinite. The likely causes are an estimate from pairwise complete data, "
                f"entries that were changed one by one, and logarithms. {logs}"
            )
        if _are_positive(2 * np.eye(self.check.n) - points):
            return fault.with_code(
                "it is indefinite, but fits partial correlations. Those are a scaled precision "
                "matrix with the signs off its diagonal reversed. For that matrix, pass "
                f"2 * np.eye({self.check.n}) - X."
            )
        return fault.or_drop(
            "it is indefinite. The likely causes are an estimate from pairwise complete data, and "
            "entries that were thresholded or transformed. Estimate it from complete observations.",
            "Or drop such rows.",
        )

    def conversions(self, rows: Array) -> list[Cure]:
        """The ways to unpack rows that hold one triangle each, if they give positive matrices."""
        for offset in (0, 1):  # with the diagonal, and without
            n = math.isqrt(2 * rows.shape[-1]) + offset
            orders = {
                f"np.triu_indices({n}, {offset})": np.triu_indices(n, offset),
                f"np.tril_indices({n}, {-offset})": np.tril_indices(n, -offset),
            }
            possible = [code for code, order in orders.items() if _unpacks(rows, n, *order)]
            if possible:
                text = (
                    "Each row seems to be one triangle of a matrix. In the order of its packing, "
                    f"take i, j = {' or '.join(possible)}; then set "
                    f"M = np.tile(np.eye({n}), (len(X), 1, 1)) and M[:, i, j] = M[:, j, i] = X, "
                    "and pass M. First undo any factor of √2 that the packing has put on entries."
                )
                return [Cure(text)]
        return []

    def resized(self, shape: tuple[int, ...]) -> Space | None:
        return AffineSPD(shape[0]) if is_square(shape) else None


class CorrelationAdvisor(SPDAdvisor, of=CorrelationCheck):
    def explain(self, fault: Fault) -> str:
        if SPDCheck(self.check.n).invalid_rows(fault.points[:1], fault.tol)[0][0]:
            return super().explain(fault)
        return fault.with_code(
            "its diagonal is not 1. For covariances use the space 'spd'. For their correlations, "
            "with s = np.sqrt(np.diagonal(X, axis1=-2, axis2=-1)), pass "
            "X / s[..., None] / s[..., None, :]."
        )

    def readings(self, points: Array, columns: list[str] | None) -> list[Cure]:
        diagonals = points.diagonal(axis1=1, axis2=2)
        if diagonals.min() > _LARGE_Z and np.ptp(diagonals) < 0.2 * diagonals.min():
            text = "If these are Fisher's z, with a large number on the diagonal, pass np.tanh(X)."
            return [Cure(text, np.tanh)]
        return []

    def resized(self, shape: tuple[int, ...]) -> Space | None:
        return off_log(shape[0]) if is_square(shape) else None


class FlatAdvisor(Advisor, of=FlatCheck):
    def resized(self, shape: tuple[int, ...]) -> Space | None:
        return Flat(*shape) if len(shape) == self.check.ndim else None


class TriangularAdvisor(Advisor, of=TriangularCheck):
    violation_label = "its relative distance from the space is"

    def advice(self, fault: Fault) -> str:
        nearest = _NEAREST[self.check.space.kind]
        return fault.with_code(f"The nearest matrices of this kind are {nearest}.")

    def readings(self, points: Array, columns: list[str] | None) -> list[Cure]:
        text = "These are upper triangular: pass np.swapaxes(X, 1, 2)."
        return [Cure(text, lambda X: np.swapaxes(X, 1, 2))]

    def resized(self, shape: tuple[int, ...]) -> Space | None:
        return Triangular(self.check.space.kind, shape[0]) if is_square(shape) else None
