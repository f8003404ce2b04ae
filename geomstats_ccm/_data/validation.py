"""Checks of points, weights and column names, with messages that give the cause and the cure."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas
from sklearn.utils.validation import validate_data

from .._geometry.matrices import Array, dense, is_sparse, squared_norms
from .._reporting import LayoutError, listed, warn
from .._spaces.contract import Space
from .._spaces.descriptions import Description, describe, describe_named
from .._spaces.registry import NAMES
from .._spaces.rotations import from_scipy
from .advice import N_EXAMINED, Faults, fault_message, shape_advice
from .containers import (
    column_names,
    entries_listed,
    is_a,
    is_dask,
    loaded,
    looks_sparse,
    numeric,
    shape_and_complexity,
    to_backend,
    tolerance_for,
)
from .labels import column_of
from .sources import Source, as_float, source_of
from .trial import Trial, code_note, conversion_of

POINT_TOL = 5e-4
_N_STRAYS = 12  # rows and causes that a warning lists


@dataclass(frozen=True)
class Checker:
    """The checker of one argument's blocks. It goes to Dask's workers, but without ``data``."""

    space: Space
    tol: float = POINT_TOL
    name: str = "X"
    data: Any = None  # the user's object, on which advice is tried
    space_name: str | None = None  # if the space takes its size from the data
    is_single: bool = False  # whether ``data`` is one point

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"data": None}

    def faults(self, points: Array, start: int) -> list[Faults]:
        """The faults of a block that begins at row ``start``: none, or one record of all."""
        with np.errstate(all="ignore"):
            bad, _ = self.space.check.invalid_rows(points, self.tol)
        if not bad.any():
            return []
        shown = np.flatnonzero(bad)[:N_EXAMINED]
        some = dense(points[shown]), dense(points[np.flatnonzero(~bad)[:1]])
        flat = points if is_sparse(points) else np.abs(points.reshape(len(points), -1))
        with np.errstate(all="ignore"):
            n_empty = np.count_nonzero(bad & (squared_norms(flat) == 0))
        return [Faults(int(bad.sum()), int(n_empty), start + shown, *some)]

    def report(self, blocks: list[Faults], n_rows: int) -> None:
        """Raise the error that describes the faults among so many rows, if there are any."""
        if not blocks:
            return
        faults = Faults.joined(blocks)
        is_whole = self.data is not None and not self.is_single
        data = self.data if is_whole else faults.points  # which then stand in for it
        trial = Trial(data, self.space, self.space_name, self.tol)
        with np.errstate(all="ignore"):
            message = fault_message(trial, self.space, self.name, faults, n_rows, self._code_note())
        raise ValueError(message)

    def _code_note(self) -> str:
        """What a user must know before running the code of some advice, which is written for X."""
        if self.data is None:  # a base point, or a block on one of Dask's workers
            if self.name in ("X", "point", "reference"):
                return ""
            return f"Here X is {self.name} as one row: np.asarray({self.name})[None]."
        note = code_note("np.asarray(X)[None]" if self.is_single else conversion_of(self.data))
        return note if self.name == "X" else f"Here X is {self.name}. {note}".rstrip()

    def checked(self, block: Array, start: int = 0) -> Array:
        """The block in float64, if all its rows are points."""
        points = as_float(block)
        self.report(self.faults(points, start), len(points))
        self.warn_of(points)
        return points

    def warn_of(self, points: Array) -> None:
        """Warn of valid points that are probably misread."""
        warning = self.space.check.input_warning(points)
        if warning:
            warn(warning)

    def warn_of_strays(self, sample: Array, source: Source) -> None:
        """Warn of the source's rows that a sample of it shows to be faulty, though valid."""
        judge = self.space.check.judge(sample)
        if judge is None:
            return

        def kernel(block: Array, weights: Array | None, start: int) -> tuple[list[Any]]:
            found = judge(as_float(block)).items()
            return (
                [(cause, start + row) for row, cause in found if weights is None or weights[row]],
            )

        rows_by_cause = defaultdict(list)
        for cause, row in source.sum(kernel)[0]:
            rows_by_cause[cause].append(row)
        if rows_by_cause:
            found = [
                f"{listed(rows, len(rows), most=_N_STRAYS)}, {cause}"
                for cause, rows in rows_by_cause.items()
            ]
            more = "; and more" if len(found) > _N_STRAYS else ""
            warn(
                f"Some rows of {self.name} lie far from the others, and will take over the first "
                f"axes. The likely faults: {'; '.join(found[:_N_STRAYS])}{more}. Mend those rows "
                "or leave them out. inference.find_outliers judges every row."
            )


class Input(NamedTuple):
    """An argument as rows of points, which are checked as they are read."""

    rows: Any
    single: bool  # it was one point
    names: Array | None
    checker: Checker

    def checked_points(self) -> Array:
        """All rows, loaded and checked."""
        return self.checker.checked(source_of(self.rows).load()[0])


def description_for(space: Any, X: Any) -> Description:
    """The description of a user's space; if that is a name, with the size of these points."""
    if not isinstance(space, str):
        return describe(space)
    data = from_scipy(entries_listed(X))
    description = describe_named(space, *shape_and_complexity(data))
    try:
        NAMES[space](description["shape"], description["complex"])
    except LayoutError as error:
        message, cures = error.args
        advice = Trial(data, None, space, POINT_TOL).working(cures)
        raise ValueError(f"{message} {advice}".rstrip()) from None
    return description


def points_of(
    data: Any,
    space: Space,
    tol: float = POINT_TOL,
    name: str = "X",
    *,
    one_allowed: bool = True,
    sparse_allowed: bool = False,
    user: str = "",
    space_name: Any = None,
) -> Input:
    """An argument as rows, if its shape fits the space.

    ``user`` names a fitted estimator. ``space_name`` is the user's ``space`` argument, if the space
    has just been made from that and these data.
    """
    space_name = space_name if isinstance(space_name, str) else None
    data = space.check.unwrapped(entries_listed(data))
    names = column_names(data)
    checker = Checker(space, tolerance_for(data, tol), name, data, space_name)
    rows = numeric(data, name, sparse_allowed and space.takes_sparse, space.dtype is complex)
    if rows.ndim and rows.shape[0] == 0:
        raise ValueError(f"{name} has no rows (0 samples). Pass at least one point.")
    if rows.shape == space.shape and one_allowed:
        return Input(
            (rows if is_dask(rows) else loaded(rows))[None],
            True,
            names,
            replace(checker, is_single=True),
        )
    if rows.shape[1:] == space.shape:
        return Input(rows, False, names, checker)
    advice = shape_advice(Trial(data, space, space_name, checker.tol), space, rows)
    if user and rows.ndim == 2 and len(space.shape) == 1:  # scikit-learn's wording
        raise ValueError(
            f"{name} has {rows.shape[1]} features, but {user} is expecting {space.shape[0]} "
            f"features as input: shape {rows.shape} does not fit {space.name}. {advice}"
        )
    wanted = ", ".join(map(str, ("n_samples", *space.shape)))
    raise ValueError(f"{name} has shape {rows.shape}, but {space.name} needs ({wanted}). {advice}")


def one_vector(data: Any, name: str, complex_allowed: bool = False) -> Array:
    """A point or a tangent vector, which may be a sparse row, as a dense array."""
    data = data.toarray() if looks_sparse(data) else data
    return as_float(loaded(numeric(data, name, complex_allowed=complex_allowed)))


def checked_base(space: Space, data: Any, tol: float, name: str = "base_point") -> Array:
    """One point that a user gives, as a base of the space."""
    data = space.check.unwrapped(data)
    point = one_vector(data, name, space.dtype is complex)
    if point.shape not in (space.shape, (1, *space.shape)):
        raise ValueError(
            f"{name} has shape {point.shape}, but a point of {space.name} has shape {space.shape}."
        )
    checker = Checker(space, tolerance_for(data, tol), name)
    return space.to_base(checker.checked(point.reshape(1, *space.shape))[0])


class Weights(NamedTuple):
    """The checked ``sample_weight``."""

    values: Any  # None if all are 1
    total: float
    n_samples: float  # how many observations the rows stand for

    def n_observations(self, n_rows: int) -> int:
        """The count that limits the number of components."""
        return max(n_rows, int(self.n_samples))


def checked_weights(weights: Any, X: Any, n_rows: int, name: str = "sample_weight") -> Weights:
    if weights is None:
        return Weights(None, float(n_rows), float(n_rows))
    weights = _weights_array(weights, X, n_rows, name)
    with np.errstate(all="ignore"):
        least, total, squares, fractional = _summary(weights)
    if not np.isfinite(total):
        raise ValueError(f"{name} contains NaN or infinity, or its sum overflows.")
    if least < 0:
        raise ValueError(
            f"{name} is negative in row {int(weights.argmin())}. Weights must be 0 or more."
        )
    if total == 0:
        raise ValueError(f"All weights in {name} are zero. At least one must be positive.")
    # Whole numbers count repeated rows. Others have no unit: Kish's effective size stands in.
    return Weights(weights, total, 1 / squares if fractional else total)


def _weights_array(weights: Any, X: Any, n_rows: int, name: str) -> Any:
    """One number for each row. Arrays of numbers stay as they are, on Dask or on disk."""
    is_lazy = is_a(weights, "dask.array.Array", "dask.dataframe.Series")
    if is_lazy or (isinstance(weights, np.ndarray) and weights.dtype.kind in "fiub"):
        weights = numeric(weights, name)
        if weights.shape == (n_rows,):
            return weights
    if np.isscalar(weights) or getattr(weights, "shape", None) == ():
        return np.broadcast_to(np.asarray(numeric(weights, name)), n_rows)
    column = column_of(weights, n_rows, name, X, noun="weight")
    return numeric(np.asarray(column), name)


def _summary(weights: Any) -> list[float]:
    """The least weight, the sum, the sum of the squared shares, and whether any is not whole."""
    total = weights.sum(dtype=float)
    shares = weights / total if is_dask(weights) else np.divide(weights, total, dtype=float)
    fractional = weights.dtype.kind == "f" and (np.rint(weights) != weights).any()
    parts = weights.min(), total, (shares * shares).sum(), fractional
    if is_dask(weights):
        import dask

        parts = dask.compute(*parts)
    return [float(part) for part in parts]


def map_points(
    data: Input, function: Callable[[Array], Array], shape: tuple[int, ...], dtype: Any = float
) -> Any:
    """Apply a function to the checked points, block by block. Each row's result has ``shape``.

    The result is in the array type of geomstats' backend, or lazy for a Dask array.
    """
    checker = data.checker  # the closure must not hold the rows, since it goes to Dask's workers
    result = source_of(data.rows).map(
        lambda block, start: function(checker.checked(block, start)), shape, dtype
    )
    result = to_backend(result)
    return result[0] if data.single else result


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
