"""Advice for products, and for spaces that only their own ``belongs`` knows."""

from contextlib import suppress

import numpy as np

from .._geometry.matrices import Array
from .._spaces.any_metric import BelongsCheck, MissingFunction, RowFunction
from .._spaces.copies import factor_entries
from .._spaces.product_check import ProductCheck
from .advisor import ROUGHLY, Advisor, Cure, Fault, advisor_of
from .spheres import beyond_turns_advice


class ProductAdvisor(Advisor, of=ProductCheck):
    part = "factor"

    def explain(self, fault: Fault) -> str:
        number, index, copy = min(
            (factor.numbers[copy], index, copy)
            for index, factor in enumerate(self.check.factors)
            for copy in np.flatnonzero(
                self.check.invalid_copies(factor, fault.points, fault.tol)[0]
            )
        )
        factor = self.check.factors[index]
        own = factor_entries(fault.points, factor.columns, factor.shape)[:, copy]
        culprit = f"factor {number}, of {factor.name},"
        if not own[0].any():
            return fault.or_drop(f"{culprit} is all zeros, which is a missing value.")
        is_stack = len(self.check.factors) == 1 and fault.points.ndim > own.ndim  # of its copies
        if not is_stack:
            fault = fault._replace(code_note="Here X is that factor alone.")
        cause = advisor_of(factor.check).explain(fault._replace(points=own, axis=-1))
        return f"{culprit} is at fault: {cause}"

    def is_certain(self, points: Array) -> bool:
        return any(advisor_of(f.check).is_certain(f.rows_of(points)) for f in self.check.factors)

    def readings(self, points: Array, columns: list[str] | None) -> list[Cure]:
        first = self.check.factors[0]
        if len(first.shape) > 1:
            return advisor_of(first.check).readings(first.rows_of(points), None)
        text = "It seems that the factors lie along the last axis: pass np.swapaxes(X, 1, 2)."
        return [Cure(text, lambda X: np.swapaxes(X, 1, 2))]


class BelongsAdvisor(Advisor, of=BelongsCheck):
    def is_certain(self, points: Array) -> bool:
        return bool(self.check.too_far_turned(points).any())

    def explain(self, fault: Fault) -> str:
        if self.is_certain(fault.points[:1]):
            return beyond_turns_advice("angles")
        cause, first = "the space's own belongs refuses it.", fault.points[:1]
        with suppress(AttributeError, MissingFunction, np.linalg.LinAlgError):
            nearest = RowFunction(self.check.manifold, "projection", first.shape[1:])(first)
            if np.abs(nearest - first).max() < ROUGHLY * np.abs(first).max():
                return fault.with_code(
                    f"{cause} It is close to the space: pass space.projection(X)."
                )
        return fault.or_drop(f"{cause} Check the coordinates.", "Or drop such rows.")
