"""Checks of points, weights and column names, with messages that give the cause and the cure."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pandas
from sklearn.utils.validation import validate_data

from .._geometry.matrices import Array, dense, not_finite
from .._reporting import N_SHOWN, listed, warn
from .._spaces.contract import ROUGHLY, Space
from .._spaces.descriptions import Description, describe, describe_named
from .._spaces.rotations import from_scipy
from .containers import (
    column_names,
    conversion_of,
    entries_listed,
    is_dask,
    loaded,
    looks_sparse,
    numeric,
    precision_of,
    shape_and_complexity,
    to_backend,
)
from .labels import column_of
from .sources import as_float, source_of

POINT_TOL = 5e-4
ROUNDINGS = 3  # of its type, by which a point that was normalised in that type may be off


class Faults(NamedTuple):
    """The rows of one block that are off the manifold."""

    n_rows: int
    indices: Array  # the first few
    points: Array
    sound: Array  # a row that is not, if there is one


@dataclass(frozen=True)
class Checker:
    """The checker of one argument's blocks. It holds no data, and goes to Dask's workers."""

    space: Space
    tol: float = POINT_TOL
    name: str = "X"
    conversion: str = ""  # what must come before any cure, for the argument's container
    sparse: bool = False
    coarse: bool = False  # it is in half precision

    @classmethod
    def of(cls, data: Any, space: Space, tol: float, name: str) -> "Checker":
        gap = precision_of(data)
        tol = max(tol, ROUNDINGS * gap)
        return cls(space, tol, name, conversion_of(data), looks_sparse(data), gap > 1e-6)

    def with_first_step(self, advice: str) -> str:
        """Advice with what must come before its code works on this argument, if it has code."""
        if not re.search(r"\bX\b", advice):
            return advice
        code = self.conversion
        if not code and self.coarse and "linalg" in advice:  # which overflows in half precision
            code = "X.astype(float)"
        if code:
            advice += f" For such code, first convert it: X = {code}."
        if self.name not in ("X", "point"):
            advice += f" Here X is {self.name} as one row: np.asarray({self.name})[None]."
        return advice

    def faults(self, points: Array, start: int) -> list[Faults]:
        """The faults of a block that begins at row ``start``: none, or one record of all."""
        with np.errstate(all="ignore"):
            bad, _ = self.space.check.invalid_rows(points, self.tol)
        if not bad.any():
            return []
        shown = np.flatnonzero(bad)[:N_SHOWN]
        some = dense(points[shown]), dense(points[np.flatnonzero(~bad)[:1]])
        return [Faults(int(bad.sum()), start + shown, *some)]

    def report(self, faults: list[Faults]) -> None:
        """Raise the error that describes the faults, if there are any."""
        if not faults:
            return
        indices = np.concatenate([each.indices for each in faults])
        points = np.concatenate([each.points for each in faults])
        sound = np.concatenate([each.sound for each in faults])[:1]
        with np.errstate(all="ignore"):
            broken = not_finite(points)
            if broken.any():
                raise ValueError(
                    f"{self.name} contains NaN or infinity, first in "
                    f"{listed(indices[broken], broken.sum())}. Drop or fill such rows."
                )
            explanation = self.with_first_step(self._explanation(indices, points, sound))
        rows = listed(indices, sum(each.n_rows for each in faults))
        raise ValueError(
            f"{self.name} is off the manifold {self.space.name} in {rows}. {explanation}"
        )

    def _explanation(self, indices: Array, points: Array, sound: Array) -> str:
        """The cause and the cure for finite, invalid points, given a valid one if there is any."""
        if np.abs(points).max() > 1e150:
            return "Coordinates this large overflow float64 when squared."
        sentences, empty = [], ~points.reshape(len(points), -1).any(axis=1)
        if empty.any():
            axes = 1 if points.ndim == 2 else tuple(range(1, points.ndim))
            kept = "np.ravel(abs(X).sum(axis=1)) > 0" if self.sparse else f"np.any(X, axis={axes})"
            sentences.append(
                "A row of zeros is no point, but a missing value or an empty document. Drop such "
                f"rows, with any texts and labels that go with them: X[{kept}]."
            )
        if not empty.all():
            rows = np.concatenate([points[~empty], sound])
            cause = self.space.check.explain(rows, self.tol, self.sparse)
            sentences.append(f"For row {indices[~empty][0]}, {cause}")
        return " ".join(sentences)

    def checked(self, block: Array, start: int = 0) -> Array:
        """The block in float64, if all its rows are points."""
        points = as_float(block)
        self.report(self.faults(points, start))
        self.warn_of(points)
        return points

    def warn_of(self, points: Array) -> None:
        """Warn of valid points that are probably misread."""
        warning = self.space.check.input_warning(points)
        if warning:
            warn(warning)


class Input(NamedTuple):
    """An argument as rows of points, which are checked as they are read."""

    rows: Any
    single: bool  # it was one point
    names: Array | None
    checker: Checker


def description_for(space: Any, X: Any) -> Description:
    """The description of a user's space; if that is a name, with the size of these points."""
    if isinstance(space, str):
        return describe_named(space, *shape_and_complexity(from_scipy(entries_listed(X))))
    return describe(space)


def points_of(
    data: Any,
    space: Space,
    tol: float = POINT_TOL,
    name: str = "X",
    *,
    one_allowed: bool = True,
    sparse_allowed: bool = False,
    user: str = "",
) -> Input:
    """An argument as rows, if its shape fits the space. ``user`` names a fitted estimator."""
    data = space.check.unwrapped(entries_listed(data))
    names, checker = column_names(data), Checker.of(data, space, tol, name)
    rows = numeric(data, name, sparse_allowed and space.takes_sparse, space.dtype is complex)
    if rows.ndim and rows.shape[0] == 0:
        raise ValueError(f"{name} has no rows (0 samples). Pass at least one point.")
    if rows.shape == space.shape and one_allowed:
        return Input((rows if is_dask(rows) else loaded(rows))[None], True, names, checker)
    if rows.shape[1:] == space.shape:
        return Input(rows, False, names, checker)
    advice = _shape_advice(rows, space, lambda some: source_of(some).load()[0])
    advice = checker.with_first_step(advice)
    if user and rows.ndim == 2 and len(space.shape) == 1:  # scikit-learn's wording
        raise ValueError(
            f"{name} has {rows.shape[1]} features, but {user} is expecting {space.shape[0]} "
            f"features as input: shape {rows.shape} does not fit {space.name}. {advice}"
        )
    wanted = ", ".join(map(str, ("n_samples", *space.shape)))
    raise ValueError(f"{name} has shape {rows.shape}, but {space.name} needs ({wanted}). {advice}")


def one_vector(data: Any, name: str, complex_allowed: bool = False) -> Array:
    """A point or a tangent vector, which may be a sparse row, as a dense array."""
    data = data.toarray() if hasattr(data, "tocsr") else data
    return as_float(loaded(numeric(data, name, complex_allowed=complex_allowed)))


def checked_base(space: Space, data: Any, tol: float, name: str = "base_point") -> Array:
    """One point that a user gives, as a base of the space."""
    data = space.check.unwrapped(data)
    point = one_vector(data, name, space.dtype is complex)
    if point.shape not in (space.shape, (1, *space.shape)):
        raise ValueError(
            f"{name} has shape {point.shape}, but a point of {space.name} has shape {space.shape}."
        )
    point = Checker.of(data, space, tol, name).checked(point.reshape(1, *space.shape))[0]
    return space.to_base(point)


_N_ROWS, _MOST_ENTRIES = 16, 2**22  # that are read to test a reading


class _Layout(NamedTuple):
    """A way in which the points could be stored."""

    advice: str
    apply: Callable[[Array], Array]


def _layouts(shape: tuple[int, ...], point: tuple[int, ...]) -> Iterator[_Layout]:
    """The layouts that bring an array of this shape to rows of points: by its axes, or a
    reshape.
    """
    for order in permutations(range(len(shape))) if len(shape) == len(point) + 1 else ():
        if tuple(shape[axis] for axis in order[1:]) != point:
            continue
        code = f"np.transpose(X, {order})"
        if list(order[1:]) == sorted(order[1:]):
            code = "X.T" if len(shape) == 2 else f"np.moveaxis(X, {order[0]}, 0)"
        where = "the columns" if len(shape) == 2 else f"along axis {order[0]}"
        swapped = "" if "transpose" not in code else ", with their own axes in another order"
        yield _Layout(f"If the points are {where}{swapped}, pass {code}.", _transposing(order))
    size, inner = math.prod(point), shape[1:]
    flattened = math.prod(inner) == size and (len(inner) == 1 or len(point) == 1)
    stacked = len(inner) > len(point) and inner[-len(point) :] == point
    long = len(inner) < len(point) and inner == point[len(point) - len(inner) :]
    if flattened or stacked or (long and math.prod(shape) % size == 0):
        code = f"np.reshape(np.asarray(X), {(-1, *point)})"
        code = "np.asarray(X)[:, None]" if (len(shape), point) == (1, (1,)) else code
        advice = f"If its numbers run point after point, pass {code}."
        yield _Layout(advice, lambda array: array.reshape(-1, *point))


def _transposing(order: tuple[int, ...]) -> Callable[[Array], Array]:
    return lambda array: array.transpose(order)


def _holds(space: Space, points: Array) -> bool:
    return not space.check.invalid_rows(as_float(points[:_N_ROWS]), ROUGHLY)[0].any()


def _shape_advice(rows: Any, space: Space, load: Callable[[Any], Array]) -> str:
    """Advice for an array of the wrong shape: each reading that fits it, and no other.

    A layout that gives no valid points is named only if there is no better reading.
    """
    if rows.shape == space.shape:
        return "Reshape your data: np.asarray(X)[None] is a data set of this one point."
    if rows.ndim == 0:
        return "Reshape your data to one point per row."
    if rows.size == 0:
        return f"It has 0 feature(s) (shape={rows.shape}) while a minimum of 1 is required."
    readable = rows.size <= _MOST_ENTRIES
    array = as_float(dense(load(rows if readable else rows[:_N_ROWS])))
    layouts, other = list(_layouts(rows.shape, space.shape)), space.check.resized(rows.shape[1:])
    with np.errstate(all="ignore"):
        proved = [each.advice for each in layouts if readable and _holds(space, each.apply(array))]
        conversions = space.check.conversions(array[:_N_ROWS])
        possible = [each.advice for each in layouts if not (readable and proved + conversions)]
        if other is not None and other.rank > 0 and _holds(other, array):
            proved.append(f"These rows are points of {other.name}.")
    if not (readings := proved + possible + conversions):
        fits = f" Rows of this shape belong to {other.name}." if other and other.rank > 0 else ""
        readings = [f"Pass one point per row.{fits}"]
    if rows.ndim == 1:
        readings.insert(0, "Reshape your data.")
    return " ".join(readings)


class Weights(NamedTuple):
    """The checked ``sample_weight``."""

    values: Any  # None if all are 1
    total: float
    n_samples: float  # how many observations the rows stand for


def checked_weights(weights: Any, X: Any, n_rows: int) -> Weights:
    if weights is None:
        return Weights(None, float(n_rows), float(n_rows))
    weights = _weights_array(weights, X, n_rows)
    with np.errstate(all="ignore"):
        least, total, squares, fractional = _summary(weights)
    if not np.isfinite(total):
        raise ValueError("sample_weight contains NaN or infinity, or its sum overflows.")
    if least < 0:
        raise ValueError(
            f"sample_weight is negative in row {int(weights.argmin())}. Weights must be 0 or more."
        )
    if total == 0:
        raise ValueError("All weights in sample_weight are zero. At least one must be positive.")
    # Whole numbers count repeated rows. Others have no unit: Kish's effective size stands in.
    return Weights(weights, total, 1 / squares if fractional else total)


def _weights_array(weights: Any, X: Any, n_rows: int) -> Any:
    """One number for each row. Arrays of numbers stay as they are, on Dask or on disk."""
    is_lazy = is_dask(weights) or hasattr(type(weights), "to_dask_array")
    if is_lazy or (isinstance(weights, np.ndarray) and weights.dtype.kind in "fiub"):
        weights = numeric(weights, "sample_weight")
        if weights.shape == (n_rows,):
            return weights
    if not isinstance(weights, list | tuple) and np.shape(weights) == ():
        return np.broadcast_to(np.asarray(numeric(weights, "sample_weight")), n_rows)
    column = column_of(weights, n_rows, "sample_weight", X, missing_allowed=True)
    return numeric(np.asarray(column), "sample_weight")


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
