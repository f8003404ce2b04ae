"""What to tell a user whose data are no points of the space.

When most rows fail, the fault lies in the layout, the convention or a variable, so no message then
advises dropping rows. Other layouts and readings are tried first, by a ``Trial``.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from .._data.containers import column_labels, looks_sparse
from .._geometry.matrices import Array, dense, is_sparse, not_finite, squared_norms
from .._reporting import listed
from .._spaces.contract import Space
from .._spaces.flat import is_square
from .advisor import ROUGHLY, Cure, Fault, advisor_of
from .shapes import other_layouts
from .trial import Trial, code_note, conversion_of, dense_floats

N_EXAMINED = 32  # faulty rows of a block, from which a cause is sought
_OVERFLOWING = 1e150
_MOST_AXES = 5  # up to here, every order of the axes is tried
_MOST_NAMED = 0.5  # of the parts: if more have gaps, no part is to blame


class Faults(NamedTuple):
    """Rows that are off the manifold."""

    n_rows: int
    n_empty: int  # of these, the rows of zeros
    indices: Array  # the first few
    points: Array
    sound: Array  # a row that is not, if there is one

    @classmethod
    def of(cls, points: Array, bad: Array, start: int) -> "Faults":
        """The faults of a block that begins at row ``start``."""
        shown = np.flatnonzero(bad)[:N_EXAMINED]
        some = dense(points[shown]), dense(points[np.flatnonzero(~bad)[:1]])
        flat = points if is_sparse(points) else np.abs(points.reshape(len(points), -1))
        n_empty = np.count_nonzero(bad & (squared_norms(flat) == 0))
        return cls(int(bad.sum()), int(n_empty), start + shown, *some)

    @classmethod
    def joined(cls, blocks: list["Faults"]) -> "Faults":
        n_rows, n_empty, *arrays = zip(*blocks, strict=True)
        indices, points, sound = map(np.concatenate, arrays)
        return cls(sum(n_rows), sum(n_empty), indices[:N_EXAMINED], points[:N_EXAMINED], sound[:1])


def note_on_code(data: Any, name: str, is_single: bool) -> str:
    """What a user must know before running the code of some advice, which is written for X."""
    if data is None:  # a base point, or a block on one of Dask's workers
        if name in ("X", "point", "reference"):
            return ""
        return f"Here X is {name} as one row: np.asarray({name})[None]."
    note = code_note("np.asarray(X)[None]" if is_single else conversion_of(data))
    return note if name == "X" else f"Here X is {name}. {note}".rstrip()


def layout_advice(trial: Trial, shape: tuple[int, ...]) -> str:
    """Advice for data of a shape for which a name has no space."""
    return trial.working(other_layouts(shape)) if trial.space_name == "kendall" else ""


def fault_message(
    trial: Trial, space: Space, name: str, faults: Faults, n_rows: int, note: str
) -> str:
    """Which rows are faulty, the cause and the cure. ``note`` is from ``note_on_code``."""
    are_most, broken = 2 * faults.n_rows > n_rows, not_finite(faults.points)
    columns = column_labels(trial.data)
    if broken.any() and are_most and n_rows > 1 and 2 * broken.sum() > len(broken):
        advice = _gaps_advice(faults.points[broken], space, columns)
        return f"{name} contains NaN or infinity in most rows. {advice}"
    if broken.any():
        rows = listed(faults.indices[broken], broken.sum())
        return f"{name} contains NaN or infinity, first in {rows}. Drop or fill such rows."
    advice = ""
    if are_most and n_rows > 1 and not advisor_of(space.check).is_certain(faults.points):
        # These move or rescale numbers, and so change less than the cures of the explanation.
        readings = [
            *advisor_of(space.check).readings(faults.points, columns),
            *_reorderings(faults.points.ndim),
        ]
        advice = trial.working(readings, only_first=True)
    if not advice:
        fault = Fault(faults.points, trial.tol, not are_most, looks_sparse(trial.data), note)
        advice = _explanation(space, faults, fault)
    rows = listed(faults.indices, faults.n_rows)
    return f"{name} is off the manifold {space.name} in {rows}. {advice}"


def _explanation(space: Space, faults: Faults, fault: Fault) -> str:
    """The cause and the cure for finite, invalid points."""
    points = faults.points
    if np.abs(points).max() > _OVERFLOWING:
        return "Coordinates this large overflow float64 when squared."
    sentences, empty = [], ~points.reshape(len(points), -1).any(axis=1)
    if faults.n_empty:
        sentences.append("A row of zeros is no point, but a missing value or an empty document.")
    # No cure for the other faulty rows serves rows of zeros, so those must go first.
    if faults.n_empty and (fault.is_rare or faults.n_empty < faults.n_rows):
        axes = 1 if points.ndim == 2 else tuple(range(1, points.ndim))
        kept = "np.ravel(abs(X).sum(axis=1)) > 0" if fault.is_sparse else f"np.any(X, axis={axes})"
        dropping = f"Drop such rows, with any texts and labels that go with them: X[{kept}]."
        sentences.append(fault.with_code(dropping))
    if not empty.all():
        others = fault._replace(points=np.concatenate([points[~empty], faults.sound]))
        sentences.append(
            f"For row {faults.indices[~empty][0]}, {advisor_of(space.check).explain(others)}"
        )
    return " ".join(sentences)


def _gaps_advice(points: Array, space: Space, columns: list[str] | None) -> str:
    """Where the values of some rows are missing, and how to mend that."""
    gaps = ~np.isfinite(points)
    usual = gaps.mean(axis=0) > 0.5
    where: Any = usual if usual.any() else gaps.any(axis=0)
    if is_square(where.shape[-2:]):
        in_any_factor = where.reshape(-1, *where.shape[-2:]).any(axis=0)
        if advice := _matrix_gaps_advice(in_any_factor, bool(np.isinf(points).any())):
            return advice
    parts = np.flatnonzero(where.reshape(len(where), -1).any(axis=1))
    if len(parts) > max(_MOST_NAMED * len(where), 1) or len(where) == 1:
        return "The gaps lie in many places, so fill them in, or mend the step that made them."
    noun = "column" if where.ndim == 1 else advisor_of(space.check).part
    names = [repr(columns[each]) for each in parts] if columns and where.ndim == 1 else parts
    return (
        f"They lie in {listed(names, len(parts), noun)}. Fill them in, or leave that out. For the "
        f"latter, pass np.delete(np.asarray(X), {_places(parts)}, axis=1)."
    )


def _matrix_gaps_advice(where: Array, are_infinite: bool) -> str:
    """The advice for gaps that make up variables, a triangle or the diagonal; else nothing."""
    n, diagonal = len(where), np.eye(len(where), dtype=bool)
    unit, lower = f"np.eye({n}, dtype=bool)", np.tri(n, k=-1, dtype=bool)
    if np.array_equal(where, diagonal):
        if are_infinite:
            return (
                "They lie on the diagonal. If that is the infinite Fisher's z of 1, pass "
                "np.tanh(X)."
            )
        return (
            f"They lie on the diagonal. For correlations, pass np.where({unit}, 1, X). For their "
            "Fisher's z, take np.tanh(X) first."
        )
    for half, lost in (("np.tril(X, -1)", lower.T), ("np.triu(X, 1)", lower)):
        if np.array_equal(where & ~diagonal, lost):
            middle = f"np.eye({n})" if where[0, 0] else f"np.where({unit}, X, 0)"
            return f"They fill one triangle. Pass {half} + np.swapaxes({half}, -1, -2) + {middle}."
    is_lost = (where | diagonal).all(axis=1)
    if not is_lost.any() or is_lost.all() or where[np.ix_(~is_lost, ~is_lost)].any():
        return ""
    variables = np.flatnonzero(is_lost)
    return (
        f"They lie in {listed(variables, len(variables), 'variable')}, as for a parcel or a "
        "channel without a signal. To leave that out of all matrices, pass "
        f"np.delete(np.delete(X, {_places(variables)}, -1), {_places(variables)}, -2)."
    )


def _places(numbers: Array) -> str:
    return str(numbers[0] if len(numbers) == 1 else numbers.tolist())


def _reorderings(ndim: int) -> Iterator[Cure]:
    """A cure for each other order of the axes, with those first that change least."""
    if ndim == 2:
        yield Cure("If the points are the columns, pass X.T.", lambda X: X.T)
    if not 2 < ndim <= _MOST_AXES:
        return
    for axis in range(ndim - 1, 1, -1) if ndim > 3 else ():
        yield Cure(
            f"If axis {axis} runs over the factors of a product, such as frequencies or joints, "
            f"pass np.moveaxis(X, {axis}, 1).",
            partial(np.moveaxis, source=axis, destination=1),
        )
    for axis in range(ndim - 1, 0, -1):
        yield Cure(
            f"If the points are along axis {axis}, pass np.moveaxis(X, {axis}, 0).",
            partial(np.moveaxis, source=axis, destination=0),
        )
    for order in permutations(range(ndim)):
        if list(order[1:]) != sorted(order[1:]) and ndim < _MOST_AXES:
            yield Cure(
                f"If the points are along axis {order[0]}, with their own axes in another order, "
                f"pass np.transpose(X, {order}).",
                partial(np.transpose, axes=order),
            )


def _reshapings(shape: tuple[int, ...], point: tuple[int, ...]) -> Iterator[Cure]:
    """A cure for rows that are flattened, stacked, or spread over several rows each."""
    size, inner, new_shape = math.prod(point), shape[1:], (-1, *point)
    flattened = math.prod(inner) == size and (len(inner) == 1 or len(point) == 1)
    stacked = len(inner) > len(point) and inner[-len(point) :] == point
    long = len(inner) < len(point) and inner == point[len(point) - len(inner) :]
    words = "If its numbers run point after point, pass"
    if (len(shape), point) == (1, (1,)):
        yield Cure(f"{words} np.asarray(X)[:, None].", lambda X: np.asarray(X)[:, None])
    elif flattened or stacked or (long and math.prod(shape) % size == 0):
        yield Cure(
            f"{words} np.reshape(np.asarray(X), {new_shape}).",
            lambda X: np.reshape(np.asarray(X), new_shape),
        )
    elif inner and len(point) > 1 and inner[-1] % size == 0:  # each row holds several points
        yield Cure(
            f"{words} np.reshape(np.asarray(X), (len(X), {', '.join(map(str, new_shape))})).",
            lambda X: np.reshape(np.asarray(X), (len(X), *new_shape)),
        )


def shape_advice(trial: Trial, space: Space, rows: Any) -> str:
    """Advice for an array of the wrong shape: the readings that work, or else the likely ones."""
    if rows.shape == space.shape:
        return "Reshape your data: np.asarray(X)[None] is a data set of this one point."
    if rows.ndim == 0:
        return "Reshape your data to one point per row."
    if rows.size == 0:
        return f"It has 0 feature(s) (shape={rows.shape}) while a minimum of 1 is required."
    layouts = [*_reorderings(rows.ndim), *_reshapings(rows.shape, space.shape)]
    readings = [replace(trial, may_resize=False).working(layouts, only_first=True)]
    some = dense_floats(rows[:N_EXAMINED])
    other = advisor_of(space.check).resized(rows.shape[1:])
    other = other if other is not None and other.rank > 0 else None
    with np.errstate(all="ignore"):
        if other is not None and not other.check.invalid_rows(some, ROUGHLY)[0].any():
            readings.append(f"These rows are points of {other.name}.")
        if not (readings[0] and trial.space_name):
            readings.append(trial.working(advisor_of(space.check).conversions(some)))
    if not any(readings):
        readings = ["Pass one point per row."]
        if len(rows.shape) > len(space.shape) and space.shape in permutations(
            rows.shape, len(space.shape)
        ):
            readings = [
                "The rows must run along the first axis, and a point's own axes must come last. No "
                "order of the axes gives valid points, so the values may have a fault too."
            ]
        if other is not None:
            readings.append(f"Rows of this shape belong to {other.name}.")
    return " ".join(filter(None, ["Reshape your data." * (rows.ndim == 1), *readings]))
