"""Checks of points, with messages that give the cause and the cure."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._geometry.closed_forms import Points
from .._geometry.matrices import Array, dense, is_sparse, scaled, squared_norms
from .._spaces.chart import Chart, not_finite
from .advice import shape_advice
from .arrays import in_memory, loaded, numeric
from .containers import (
    column_names,
    conversion_of,
    entries_listed,
    is_dask,
    looks_sparse,
    precision_of,
)
from .sources import ArraySource, Source, as_float

POINT_TOL = 5e-4
ROUNDINGS = 3  # of its type, by which a point that was normalised in that type may be off
_N_SHOWN = 5
# The solvers multiply squares of coordinates.
_LARGEST_SQUARE = 1e120


def source_of(rows: Any, weights: Any = None, n_axes: int = 0) -> Source:
    if is_dask(rows):
        from .dask_source import DaskSource

        return DaskSource(rows, weights)
    return ArraySource(rows, np.asarray(weights) if is_dask(weights) else weights, n_axes=n_axes)


def listed(indices: Array, total: int) -> str:
    """Such as "row 3", or "rows 3, 4, 5, 6, 7 and 20 more"."""
    shown = indices[:_N_SHOWN]
    more = f" and {total - len(shown)} more" if total > len(shown) else ""
    return f"row{'s' if total > 1 else ''} {', '.join(map(str, shown))}{more}"


class Faults(NamedTuple):
    """The rows of one block that are off the manifold."""

    n_rows: int
    indices: Array  # the first few
    amounts: Array
    points: Array
    sound: Array  # a row that is not, if there is one


@dataclass(frozen=True)
class Checker:
    """Checks blocks of one argument. It holds none of the data, and goes to Dask's workers."""

    chart: Chart
    tol: float = POINT_TOL
    name: str = "X"
    conversion: str = ""  # what must come before any cure, for the argument's container
    sparse: bool = False
    coarse: bool = False  # it is in half precision

    @classmethod
    def of(cls, data: Any, chart: Chart, tol: float, name: str) -> "Checker":
        gap = precision_of(data)
        tol = max(tol, ROUNDINGS * gap)
        return cls(chart, tol, name, conversion_of(data), looks_sparse(data), gap > 1e-6)

    def first_step(self, cure: str) -> str:
        code = self.conversion
        if not code and self.coarse and "linalg" in cure:  # which overflows in half precision
            code = "X.astype(float)"
        return f" For such code, first convert it: X = {code}." if code else ""

    def faults(self, points: Array, start: int) -> list[Faults]:
        with np.errstate(all="ignore"):
            bad, amounts = self.chart.faults(points, self.tol)
        if not bad.any():
            return []
        shown = np.flatnonzero(bad)[:_N_SHOWN]
        some = dense(points[shown]), dense(points[np.flatnonzero(~bad)[:1]])
        return [Faults(int(bad.sum()), start + shown, amounts[shown], *some)]

    def report(self, faults: list[Faults]) -> None:
        """Raise the error that describes the faults, if there are any."""
        if not faults:
            return
        indices = np.concatenate([each.indices for each in faults])
        amounts = np.concatenate([each.amounts for each in faults])
        points, chart = np.concatenate([each.points for each in faults]), self.chart
        with np.errstate(all="ignore"):
            if (broken := not_finite(points)).any():
                raise ValueError(
                    f"{self.name} contains NaN or infinity, first in "
                    f"{listed(indices[broken], broken.sum())}. Drop or fill such rows."
                )
            advice = self._advice(points, np.concatenate([each.sound for each in faults])[:1])
        if re.search(r"\bX\b", advice):
            advice += self.first_step(advice)
            if self.name not in ("X", "point"):
                advice += f" Here X is {self.name} as one row: np.asarray({self.name})[None]."
        if chart.may_be_rounding(points, amounts):
            advice += " If this is only rounding, raise point_tol."
        raise ValueError(
            f"{self.name} is off the manifold {chart.name} in "
            f"{listed(indices, sum(each.n_rows for each in faults))}. For row {indices[0]}, "
            f"{chart.measure} {amounts[0]:.6g}. {advice}"
        )

    def _advice(self, points: Array, sound: Array) -> str:
        """The chart also sees a sound row, which rules out a cause that all rows would share."""
        if np.abs(points).max() > 1e150:
            return "Coordinates this large overflow float64 when squared."
        empty, advice = ~points.reshape(len(points), -1).any(axis=1), []
        if empty.any():
            axes = 1 if points.ndim == 2 else tuple(range(1, points.ndim))
            kept = "np.ravel(abs(X).sum(axis=1)) > 0" if self.sparse else f"np.any(X, axis={axes})"
            advice.append(
                "A row of zeros is no point, but a missing value or an empty document. Drop such "
                f"rows, with any texts and labels that go with them: X[{kept}]."
            )
        if not empty.all():
            rows = np.concatenate([points[~empty], sound])
            advice.append((self.chart.sparse_advice if self.sparse else self.chart.advice)(rows))
        return " ".join(advice)

    def checked(self, block: Array, start: int = 0) -> Array:
        """The block in float64, if all its rows are points."""
        points = as_float(block)
        self.report(self.faults(points, start))
        return points

    def centred(self, block: Array, start: int, base: Array) -> Points:
        return centred(self.chart, self.checked(block, start), base, start)


class Input(NamedTuple):
    """An argument as rows of points, which are checked as they are read."""

    rows: Any
    single: bool  # it was one point
    names: Array | None
    checker: Checker


def points_of(
    data: Any,
    chart: Chart,
    tol: float = POINT_TOL,
    name: str = "X",
    *,
    one_allowed: bool = True,
    sparse_allowed: bool = False,
    user: str = "",
) -> Input:
    data = chart.unwrapped(entries_listed(data))
    names, checker = column_names(data), Checker.of(data, chart, tol, name)
    rows = numeric(data, name, sparse_allowed and chart.takes_sparse)
    if rows.ndim and rows.shape[0] == 0:
        raise ValueError(f"{name} has no rows (0 samples). Pass at least one point.")
    if rows.shape == chart.shape and one_allowed:
        return Input((rows if is_dask(rows) else loaded(rows))[None], True, names, checker)
    if rows.shape[1:] == chart.shape:
        return Input(rows, False, names, checker)
    advice = shape_advice(rows, chart, lambda some: source_of(some).load()[0])
    advice += checker.first_step(advice) if re.search(r"\bX\b", advice) else ""
    if user and rows.ndim == 2 and len(chart.shape) == 1:  # scikit-learn's wording
        raise ValueError(
            f"{name} has {rows.shape[1]} features, but {user} is expecting {chart.shape[0]} "
            f"features as input: shape {rows.shape} does not fit {chart.name}. {advice}"
        )
    wanted = ", ".join(map(str, ("n_samples", *chart.shape)))
    raise ValueError(f"{name} has shape {rows.shape}, but {chart.name} needs ({wanted}). {advice}")


def one_vector(data: Any, name: str) -> Array:
    """A point or a tangent vector, which may be a sparse row."""
    return np.asarray(data.toarray(), float) if hasattr(data, "tocsr") else in_memory(data, name)


def checked_point(chart: Chart, data: Any, tol: float, name: str = "base_point") -> Array:
    """One point, snapped to the manifold."""
    point = one_vector(data := chart.unwrapped(data), name)
    if point.shape not in (chart.shape, (1, *chart.shape)):
        raise ValueError(
            f"{name} has shape {point.shape}, but a point of {chart.name} has shape {chart.shape}."
        )
    point = Checker.of(data, chart, tol, name).checked(point.reshape(1, *chart.shape))[0]
    return chart.snapped(point)


def centred(chart: Chart, points: Array, base: Array, start: int) -> Points:
    """``c``, ``u`` and ``|u|²``, snapped to the manifold, if float64 can hold them."""
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        c, u = chart.centre(points, base)
        squares = squared_norms(u)
    if chart.curvature.sign <= 0 and not squares.max() < _LARGEST_SQUARE:
        far = start + np.flatnonzero(~(squares < _LARGEST_SQUARE))
        raise ValueError(chart.no_log.format(listed(far, len(far))))
    if chart.curvature.sign < 0:
        # Far from the origin c and u round separately; the solvers need them to agree.
        c = np.sqrt(1 + squares)
    elif chart.curvature.sign > 0:
        norms = c * c + squares
        if max(norms.max() - 1, 1 - norms.min()) > 1e-14:
            squares /= norms
            c /= np.sqrt(norms, out=norms)
            u = scaled(u, 1 / norms) if is_sparse(u) else np.divide(u, norms[:, None], out=u)
    return Points(c, u, squares)
