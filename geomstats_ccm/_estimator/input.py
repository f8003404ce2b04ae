"""A user's points and weights, checked. What is wrong with them is worked out in ``_diagnosis``."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._data.containers import (
    as_float,
    column_names,
    entries_listed,
    is_dask,
    is_traced,
    loaded,
    looks_sparse,
    numeric,
    shape_and_complexity,
    to_backend,
    tolerance_for,
)
from .._data.labels import column_of
from .._data.stream import source_of
from .._diagnosis.messages import Faults, fault_message, layout_advice, note_on_code, shape_advice
from .._diagnosis.trial import Trial
from .._geometry.matrices import Array
from .._reporting import listed, warn
from .._spaces.contract import Space
from .._spaces.descriptions import Description, describe, describe_named
from .._spaces.registry import NAMES
from .._spaces.rotations import from_scipy

POINT_TOL = 5e-4
_N_STRAYS = 12  # rows and causes that a warning lists


@dataclass(frozen=True)
class Input:
    """An argument as rows of points, which are checked as they are read.

    It goes to Dask's workers without the user's data.
    """

    space: Space
    rows: Any  # a result of ``numeric``
    tol: float = POINT_TOL
    name: str = "X"
    data: Any = None  # the user's object, on which advice is tried
    space_name: str | None = None  # if the space takes its size from the data
    is_single: bool = False  # whether ``data`` is one point
    names: Array | None = None  # of the columns

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"rows": None, "data": None}

    def faults(self, points: Array, start: int) -> list[Faults]:
        """The faults of a block that begins at row ``start``: none, or one record of all."""
        with np.errstate(all="ignore"):
            bad, _ = self.space.check.invalid_rows(points, self.tol)
            return [Faults.of(points, bad, start)] if bad.any() else []

    def report(self, blocks: list[Faults], n_rows: int) -> None:
        """Raise the error that describes the faults among so many rows, if there are any."""
        if not blocks:
            return
        faults, note = Faults.joined(blocks), note_on_code(self.data, self.name, self.is_single)
        is_whole = self.data is not None and not self.is_single
        data = self.data if is_whole else faults.points  # which then stand in for it
        trial = Trial(data, self.space, self.space_name, self.tol)
        with np.errstate(all="ignore"):
            raise ValueError(fault_message(trial, self.space, self.name, faults, n_rows, note))

    def checked_points(self) -> Array:
        """All rows, loaded and checked."""
        return self.checked(loaded(self.rows))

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

    def warn_of_strays(self, sample: Array, rows: Any, weights: Any = None) -> None:
        """Warn of the rows that a sample of them shows to be faulty, though valid."""
        judge = self.space.check.judge(sample)
        if judge is None:
            return

        def kernel(block: Array, weights: Array | None, start: int) -> tuple[list[Any]]:
            found = judge(as_float(block)).items()
            return (
                [(cause, start + row) for row, cause in found if weights is None or weights[row]],
            )

        rows_by_cause = defaultdict(list)
        for cause, row in source_of(rows, weights).sum(kernel)[0]:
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


def description_for(space: Any, X: Any) -> Description:
    """The description of a user's space; if that is a name, with the size of these points."""
    if not isinstance(space, str):
        return describe(space)
    data = X if type(X) is np.ndarray and X.ndim > 1 else from_scipy(entries_listed(X))
    description = describe_named(space, *shape_and_complexity(data))
    try:
        NAMES[space](description["shape"], description["complex"])
    except ValueError as error:
        advice = layout_advice(Trial(data, None, space, POINT_TOL), description["shape"])
        raise ValueError(f"{error} {advice}".rstrip()) from None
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
    rows = numeric(data, name, sparse_allowed and space.takes_sparse, space.dtype is complex)
    if rows.ndim and rows.shape[0] == 0:
        raise ValueError(f"{name} has no rows (0 samples). Pass at least one point.")
    found = Input(space, rows, tolerance_for(data, tol), name, data, space_name, names=names)
    if rows.shape == space.shape and one_allowed:
        return replace(found, rows=(rows if is_dask(rows) else loaded(rows))[None], is_single=True)
    if rows.shape[1:] == space.shape:
        return found
    advice = shape_advice(Trial(data, space, space_name, found.tol), space, rows)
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
    rows = point.reshape(1, *space.shape)
    return space.to_base(Input(space, rows, tolerance_for(data, tol), name).checked_points()[0])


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
    if (
        is_dask(weights)
        or is_traced(weights)
        or (isinstance(weights, np.ndarray) and weights.dtype.kind in "fiub")
    ):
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
    result = source_of(data.rows).map(
        lambda block, start: function(data.checked(block, start)), shape, dtype
    )
    return to_backend(result)[0] if data.is_single else to_backend(result)
