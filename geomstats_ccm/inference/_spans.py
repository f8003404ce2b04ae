"""Spans of the columns of a design, and the table that splits the logs' variance over them."""

from typing import Any, NamedTuple

import numpy as np
import pandas

from .._geometry.curvature import TINY
from .._geometry.matrices import Array, column_units

NOTHING = 1e-7  # what is left of a unit column below this is rounding
LAST_ROWS = ("residual", "total")
TIED = 1e-9  # a resample's statistic reaches the observed one if it is lower by a smaller share
BATCH_ENTRIES = 2**19  # of the arrays of one batch of resamples
_NO_RESIDUAL = 1e-18  # of the total sum of squares: a smaller residual is rounding


def without(basis: Array, columns: Array) -> Array:
    """The columns, less their projections on orthonormal ones."""
    return columns - basis @ (basis.T @ columns)


def unit_columns(columns: Array) -> Array:
    """The columns at length 1. Those of zeros stay."""
    return columns / (np.linalg.norm(columns, axis=0) + TINY)


def added_span(columns: Array, earlier: Array) -> Array:
    """Orthonormal columns that span what these add to the orthonormal ``earlier`` ones."""
    new = without(earlier, without(earlier, unit_columns(columns)))
    if new.shape[1] > len(new):  # a square factor has the same left vectors, for far less work
        new = np.transpose(np.linalg.qr(new.T, mode="r"))
    vectors, lengths, _ = np.linalg.svd(new, full_matrices=False)
    return vectors[:, lengths > NOTHING]


def span(columns: Array) -> Array:
    """Orthonormal columns with the same span."""
    return added_span(columns, columns[:, :0])


def group_sums(values: Array, groups: Array) -> Array:
    """The sums of the rows of each group, for groups that are numbered from 0 without a gap."""
    order = np.argsort(groups, kind="stable")
    starts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    return np.add.reduceat(values[order], starts)


def group_means(values: Array, groups: Array) -> Array:
    """For each row, the mean of its group's rows."""
    return (group_sums(values, groups).T / np.bincount(groups)).T[groups]


def is_constant_within(columns: Array, groups: Array) -> Array:
    """Which columns are constant within every group."""
    columns, first_rows = unit_columns(columns), np.unique(groups, return_index=True)[1]
    return np.linalg.norm(columns - columns[first_rows[groups]], axis=0) < NOTHING


class Factor(NamedTuple):
    """One variable's values: a covariate's columns ``(n, k)``, or level numbers ``(n,)``."""

    values: Array
    levels: list[Any] | None

    @property
    def width(self) -> int:
        return self.values.shape[1] if self.levels is None else len(self.levels)

    def columns(self) -> Array:
        """The covariate's columns, or an indicator of each level."""
        if self.levels is None:
            return self.values
        return (self.values[:, None] == np.arange(len(self.levels))).astype(float)

    def origin_and_unit(self, is_centred: bool = True) -> tuple[Any, Any]:
        """What to subtract from the ``columns`` and to divide them by, so that ranks can be judged.

        That turns a covariate that is constant but for rounding into zeros.
        """
        if self.levels is not None:
            return 0.0, 1.0
        origin = self.values.mean(axis=0) if is_centred else 0.0
        return origin, column_units(self.values, origin)

    def is_constant_within(self, groups: Array) -> bool:
        if self.levels is not None:
            return is_nested(groups, self.values)
        return bool(is_constant_within(self.values - self.values[0], groups).all())


def is_nested(inner: Array, outer: Array) -> bool:
    """Whether each of the inner groups lies within one of the outer ones."""
    return bool(np.all(outer == outer[np.unique(inner, return_index=True)[1]][inner]))


def check_residual(residual: float, total: float, last_term: Any) -> None:
    if not residual > _NO_RESIDUAL * total:
        raise ValueError(
            f"The model up to the term {last_term!r} fits X exactly, which leaves no residual to "
            "test against. Drop a term, or the rows that repeat others."
        )


def no_residual(term: Any) -> ValueError:
    return ValueError(
        f"With the term {term!r} the model has a parameter for every row, which leaves no residual "
        "to test against. Drop that term, or if it is a covariate, pass it as numbers."
    )


def check_name(term: Any) -> None:
    if term in LAST_ROWS:
        raise ValueError(f"The table has a row {term!r} already. Give the term another name.")


def anova_table(terms: list[Any], rows: list[list[Any]]) -> pandas.DataFrame:
    """The table of ``df``, ``sum_sq``, ``F`` and ``p_value`` of terms, residual and total."""
    names = pandas.Index([*terms, *LAST_ROWS], tupleize_cols=False)
    table = pandas.DataFrame(rows, names, ["df", "sum_sq", "F", "p_value"])
    table.insert(2, "r2", table["sum_sq"] / table["sum_sq"].iloc[-1])
    return table
