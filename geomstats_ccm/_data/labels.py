"""What users know about each row: its group, or the value of a covariate."""

from typing import Any

import numpy as np
import pandas

from .._geometry.matrices import Array
from .._reporting import listed, warn


def is_missing(column: pandas.Series) -> Array:
    """Which values are missing or infinite."""
    return (column.isna() | column.isin([np.inf, -np.inf])).to_numpy()


def column_of(values: Any, n_rows: int, name: str) -> pandas.Series:
    """One value for each row, of which none is missing. They are taken by position."""
    if isinstance(values, list | tuple):  # numpy would spell out a NaN among strings
        values = pandas.Series(list(values), dtype=object)
    elif not hasattr(values, "isna") and not np.ma.isMaskedArray(values):
        values = np.asarray(values)
    if np.shape(values) != (n_rows,):
        raise ValueError(
            f"{name} has shape {np.shape(values)}, but needs one value for each row of X: "
            f"({n_rows},)."
        )
    column = pandas.Series(values).infer_objects()
    missing = np.flatnonzero(is_missing(column))
    if len(missing):
        raise ValueError(
            f"{name} has a missing or infinite value in {listed(missing, len(missing))}. Drop such "
            "rows, from X too."
        )
    return column


def groups_of(values: Any, n_rows: int, name: str) -> tuple[Array, list[Any]]:
    """The number of each row's group, and the groups' labels in the order of their first rows."""
    try:
        numbers, labels = pandas.factorize(column_of(values, n_rows, name))
    except TypeError as error:
        raise ValueError(f"{name} must hold one label for each row, such as a string.") from error
    return numbers, labels.tolist()


def warn_if_shuffled(values: Any, X: Any, name: str) -> None:
    if _is_shuffled(values, X):
        warn(
            f"{name} has the index of X in another order, and is used by position. To go by the "
            f"index, pass {name}.loc[X.index]."
        )


def _is_shuffled(values: Any, X: Any) -> bool:
    """Whether a Series of values has the index of a frame, in another order."""
    if not (hasattr(type(values), "reindex") and hasattr(type(values), "iloc")):
        return False
    own, rows = values.index, getattr(X, "index", values.index)
    if not hasattr(rows, "is_unique") or not hasattr(type(X), "reindex") or own.equals(rows):
        return False
    return bool(rows.is_unique and len(own) == len(rows) and rows.isin(own).all())
