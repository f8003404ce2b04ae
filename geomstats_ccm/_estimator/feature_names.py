"""The names of columns, which must agree between a fit and later calls."""

from typing import Any

import numpy as np
import pandas
from sklearn.utils.validation import validate_data

from .._data.containers import column_names
from .._geometry.matrices import Array


def record_names(estimator: Any, names: Array | None) -> None:
    vars(estimator).pop("feature_names_in_", None)
    if names is not None:
        estimator.feature_names_in_ = names


def check_names(estimator: Any, names: Array | None, single: bool = False) -> None:
    """Raise scikit-learn's error for other names, or its warning if only one side has any."""
    fitted = getattr(estimator, "feature_names_in_", None)
    if names is None or fitted is None:
        if single or names is fitted:
            return
    elif np.array_equal(names, fitted):
        return
    width = estimator.n_features_in_ if names is None else len(names)
    stand_in = pandas.DataFrame(np.empty((0, width)), columns=names)
    validate_data(estimator, stand_in, reset=False, skip_check_array=True)
    if names is not None and fitted is not None:  # scikit-learn ignores names that repeat
        raise ValueError("The feature names should match those that were passed during fit.")


def check_same_names(**arguments: Any) -> None:
    """Raise an error unless all arguments that name their coordinates do so alike."""
    named: list[tuple[str, Any]] = [(key, column_names(value)) for key, value in arguments.items()]
    (first, expected), *others = [each for each in named if each[1] is not None] or [("", ())]
    for key, names in others:
        if not np.array_equal(names, expected):
            order = [str(name) for name in np.asarray(expected)[:8]]
            raise ValueError(
                f"The feature names of {key} differ from those of {first}, which begin with "
                f"{order}. Put both in the same order."
            )


def output_columns(estimator: Any, scores: Any) -> Array | None:
    """Which of the estimator's output columns these are; None if they have other names, or none.

    A ``ColumnTransformer`` puts its step's name and two underscores before them.
    """
    if (given := column_names(scores)) is None:
        return None
    own, prefix = list(estimator.get_feature_names_out()), type(estimator).__name__.lower()
    names = [name.rpartition("__")[2] for name in given]
    if not any(name.startswith(prefix) for name in names):
        return None
    if not set(names) <= set(own) or len(set(names)) < len(names):
        raise ValueError(
            f"The columns {names[:8]} must be among the output columns {own[0]} to {own[-1]}, each "
            "at most once. Drop the others."
        )
    return np.array([own.index(name) for name in names])


def in_own_columns(scores: Array, columns: Array | None, width: int) -> Array:
    """Scores in the estimator's order. Unless they are its leading columns, the others are 0."""
    if columns is None:
        return scores
    placed = np.zeros((len(scores), len(columns) if columns.max() < len(columns) else width))
    placed[:, columns] = scores
    return placed
