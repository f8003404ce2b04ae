"""Checks of points and weights, with messages that give the cause and the cure."""

from typing import Any, NamedTuple

import numpy as np

from .._geometry.closed_forms import Points
from .._geometry.matrices import Array, dense, is_sparse, scaled, squared_norms
from .._spaces.chart import Chart, not_finite
from .arrays import in_memory, is_dask, numeric
from .sources import ArraySource, Source, as_float

POINT_TOL = 5e-4
_N_SHOWN = 5
# The Hessian of the search holds fourth powers of coordinates.
_LARGEST_SQUARE = 1e120


def rows_of(data: Any, name: str, sparse_allowed: bool = False) -> Any:
    """``numeric``, with a Dask array in known chunks of whole rows."""
    data = numeric(data, name, sparse_allowed)
    if is_dask(data):
        from .dask_source import with_known_chunks

        return with_known_chunks(data)
    return data


def source_of(rows: Any, weights: Any = None, n_axes: int = 0) -> Source:
    if is_dask(rows):
        from .dask_source import DaskSource

        return DaskSource(rows, weights)
    return ArraySource(rows, np.asarray(weights) if is_dask(weights) else weights, n_axes=n_axes)


def shaped(
    data: Any,
    chart: Chart,
    name: str,
    one_allowed: bool,
    user: str = "",
    sparse_allowed: bool = False,
) -> tuple[Any, bool]:
    """``data`` as rows of points, and whether it was a single point."""
    rows = rows_of(data, name, sparse_allowed and chart.takes_sparse)
    if rows.ndim and rows.shape[0] == 0:
        raise ValueError(f"{name} has no rows (0 samples). Pass at least one point.")
    single = rows.shape == chart.shape
    if single and one_allowed:
        return rows[None], True
    if rows.shape[1:] == chart.shape:
        return rows, False
    if single:
        advice = "Reshape your data: X[None] is a data set of this one point."
    elif rows.ndim < 2:
        advice = "Reshape your data to one point per row."
    elif rows.size == 0:
        advice = f"It has 0 feature(s) (shape={rows.shape}) while a minimum of 1 is required."
    else:
        with np.errstate(all="ignore"):
            advice = chart.shape_advice(dense(as_float(source_of(rows[:16]).load()[0])))
        if rows.shape[::-1][1:] == chart.shape:
            advice += " If the points are the columns, pass X.T."
    if user and rows.ndim == 2 and len(chart.shape) == 1:  # scikit-learn's wording
        raise ValueError(
            f"{name} has {rows.shape[1]} features, but {user} is expecting {chart.shape[0]} "
            f"features as input: shape {rows.shape} does not fit {chart.name}. {advice}"
        )
    wanted = ", ".join(map(str, ("n_samples", *chart.shape)))
    raise ValueError(f"{name} has shape {rows.shape}, but {chart.name} needs ({wanted}). {advice}")


class Faults(NamedTuple):
    """The rows of one block that are off the manifold."""

    n_rows: int
    indices: Array  # the first few
    amounts: Array
    points: Array


def find_faults(chart: Chart, points: Array, start: int, tol: float) -> list[Faults]:
    with np.errstate(all="ignore"):
        bad, amounts = chart.faults(points, tol)
    if not bad.any():
        return []
    shown = np.flatnonzero(bad)[:_N_SHOWN]
    return [Faults(int(bad.sum()), start + shown, amounts[shown], dense(points[shown]))]


def listed(indices: Array, total: int) -> str:
    """Such as "row 3", or "rows 3, 4, 5, 6, 7 and 20 more"."""
    shown = indices[:_N_SHOWN]
    more = f" and {total - len(shown)} more" if total > len(shown) else ""
    return f"row{'s' if total > 1 else ''} {', '.join(map(str, shown))}{more}"


def report(chart: Chart, faults: list[Faults], name: str) -> None:
    """Raise the error that describes the faults, if there are any."""
    if not faults:
        return
    indices, amounts, points = (
        np.concatenate(part) for part in list(zip(*faults, strict=True))[1:]
    )
    with np.errstate(all="ignore"):
        if (broken := not_finite(points)).any():
            raise ValueError(
                f"{name} contains NaN or infinity, first in {listed(indices[broken], broken.sum())}"
                ". Drop or fill such rows."
            )
        if np.abs(points).max() > 1e150:
            advice = "Coordinates this large overflow float64 when squared."
        else:
            advice = chart.advice(points)
    raise ValueError(
        f"{name} is off the manifold {chart.name} in "
        f"{listed(indices, sum(each.n_rows for each in faults))}. For row {indices[0]}, "
        f"{chart.measure} {amounts[0]:.6g}. {advice}"
        + (
            " If this is only rounding, raise point_tol."
            if 0 < amounts.min() <= amounts.max() < 0.02
            else ""
        )
    )


def checked(chart: Chart, block: Array, start: int, tol: float, name: str = "X") -> Array:
    """The block in float64, if all its rows are points."""
    points = as_float(block)
    report(chart, find_faults(chart, points, start, tol), name)
    return points


def checked_point(chart: Chart, point: Any, tol: float, name: str = "base_point") -> Array:
    """One point, snapped to the manifold."""
    point = in_memory(point, name)
    if point.shape not in (chart.shape, (1, *chart.shape)):
        raise ValueError(
            f"{name} has shape {point.shape}, but a point of {chart.name} has shape {chart.shape}."
        )
    point = checked(chart, point.reshape(1, *chart.shape), 0, tol, name)[0]
    return chart.move(point, 1.0, np.zeros(chart.dim))


def centred(chart: Chart, points: Array, base: Array, start: int) -> Points:
    """``c``, ``u`` and ``|u|²``, snapped to the manifold, if float64 can hold them."""
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        c, u = chart.centre(points, base)
        squares = squared_norms(u)
    if chart.curvature.sign <= 0 and not squares.max() < _LARGEST_SQUARE:
        far = start + np.flatnonzero(~(squares < _LARGEST_SQUARE))
        raise ValueError(
            f"The points are too far apart for float64, which would overflow: see "
            f"{listed(far, len(far))}. Drop the outliers or rescale the data."
        )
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


def checked_weights(weights: Any, n_rows: int) -> tuple[Any, float]:
    """The weights, or None, and their sum."""
    if weights is None:
        return None, float(n_rows)
    weights = rows_of(weights, "sample_weight")
    if weights.ndim == 0:
        weights = np.broadcast_to(np.asarray(weights), n_rows)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but needs one weight per row: ({n_rows},)."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        least, total = float(weights.min()), float(weights.sum(dtype=float))
    if not np.isfinite(total):
        raise ValueError("sample_weight contains NaN or infinity, or its sum overflows.")
    if least < 0:
        raise ValueError(
            f"sample_weight is negative in row {int(weights.argmin())}. Weights must be 0 or more."
        )
    if total == 0:
        raise ValueError("All weights in sample_weight are zero. At least one must be positive.")
    return weights, total
