"""The check of a product's points, by those of its factors."""

from typing import Any, NamedTuple

import numpy as np

from .._geometry.matrices import Array, in_pieces
from .contract import PointCheck, PointKind
from .copies import factor_entries


class PlacedFactor(NamedTuple):
    """What a factor's points are, with all the places where it stands in a product."""

    name: str
    shape: tuple[int, ...]
    check: PointCheck
    point_kind: PointKind
    numbers: Array  # (m,): its places among the factors
    columns: Array  # (m, size): its entries in a flattened point

    def rows_of(self, points: Array) -> Array:
        """Its points, with shape ``(n * m, *shape)``."""
        return factor_entries(points, self.columns, self.shape).reshape(-1, *self.shape)


class ProductCheck(PointCheck):
    """Points of which every factor passes its own check."""

    def __init__(self, factors: list[PlacedFactor]) -> None:
        self.factors = factors

    def invalid_copies(self, factor: PlacedFactor, points: Array, tol: float) -> Array:
        return factor.check.invalid_rows(factor.rows_of(points), tol)[0].reshape(len(points), -1)

    def invalid_rows(self, points: Array, tol: float) -> tuple[Array, Array]:
        def invalid(some: Array) -> Any:
            return np.hstack([self.invalid_copies(f, some, tol) for f in self.factors]).any(axis=1)

        return in_pieces(invalid, points), np.zeros(len(points))

    def refuse_logs(self, bad: Array) -> None:
        check = self.factors[0].check if len(self.factors) == 1 else PointCheck()
        check.refuse_logs(bad)

    def unwrapped(self, data: Any) -> Any:
        return self.factors[0].check.unwrapped(data) if len(self.factors) == 1 else data

    def overflowed_rows(self, points: Array) -> Any:
        lost = (each.check.overflowed_rows(each.rows_of(points)) for each in self.factors)
        return np.hstack([each.reshape(len(points), -1) for each in lost]).any(axis=1)

    def input_warning(self, points: Array) -> str:
        # Selecting a factor's rows copies them, so only those that can warn are asked.
        asked = [
            f for f in self.factors if type(f.check).input_warning is not PointCheck.input_warning
        ]
        return next(filter(None, (f.check.input_warning(f.rows_of(points)) for f in asked)), "")

    def result_warning(self, points: Array) -> str:
        warnings = (each.check.result_warning(each.rows_of(points)) for each in self.factors)
        return " ".join(filter(None, warnings))
