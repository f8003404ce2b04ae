"""What to tell a user whose array has the wrong shape: each reading that fits it, and no other."""

import math
from collections.abc import Callable, Iterator
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from .._geometry.matrices import Array, dense
from .._spaces.chart import Chart

_ROUGHLY = 0.02  # how far off the manifold a reading's points may be
_N_ROWS, _MOST_ENTRIES = 16, 2**22  # that are read to test a reading


class _Layout(NamedTuple):
    """A way in which the points could be stored."""

    advice: str
    apply: Callable[[Array], Array]


def _layouts(shape: tuple[int, ...], point: tuple[int, ...]) -> Iterator[_Layout]:
    """Those that bring an array of this shape to rows of a point's: by its axes, or a reshape."""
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


def _holds(chart: Chart, points: Array) -> bool:
    return not chart.faults(np.array(points[:_N_ROWS], float), _ROUGHLY)[0].any()


def shape_advice(rows: Any, chart: Chart, load: Callable[[Any], Array]) -> str:
    """A layout that gives no points is named only if there is no better reading."""
    if rows.shape == chart.shape:
        return "Reshape your data: np.asarray(X)[None] is a data set of this one point."
    if rows.ndim == 0:
        return "Reshape your data to one point per row."
    if rows.size == 0:
        return f"It has 0 feature(s) (shape={rows.shape}) while a minimum of 1 is required."
    readable = rows.size <= _MOST_ENTRIES
    array = np.asarray(dense(load(rows if readable else rows[:_N_ROWS])), float)
    layouts, other = list(_layouts(rows.shape, chart.shape)), chart.resized(rows.shape[1:])
    with np.errstate(all="ignore"):
        proved = [each.advice for each in layouts if readable and _holds(chart, each.apply(array))]
        conversions = chart.conversions(array[:_N_ROWS])
        possible = [each.advice for each in layouts if not (readable and proved + conversions)]
        if other is not None and other.rank > 0 and _holds(other, array):
            proved.append(f"These rows are points of {other.name}.")
    if not (readings := proved + possible + conversions):
        fits = f" Rows of this shape belong to {other.name}." if other and other.rank > 0 else ""
        readings = [f"Pass one point per row.{fits}"]
    return " ".join(["Reshape your data."] * (rows.ndim == 1) + readings)
