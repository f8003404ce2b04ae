"""Matching a value for each row to the rows of ``X``, by the names of the samples.

Names are an index of pandas or xarray. A default index names nothing, and unnamed integers may be
names or what a filter has left of a default index.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas

from .._geometry.matrices import Array
from .._reporting import listed
from .containers import is_a

_LEAST_TELLING = 5  # names, that two columns would hardly share by chance
_LEAST_DISTINCT = 0.9  # of a column of names; ages or counts may be some of those, but they repeat
_BY_POSITION = "To go by position, pass it without an index."


def index_of(data: Any) -> pandas.Index | None:
    """The labels along the first axis of an object of pandas or xarray."""
    if isinstance(data, pandas.Series | pandas.DataFrame):
        return data.index
    if is_a(data, "xarray.DataArray") and data.dims:
        return data.indexes.get(data.dims[0])
    return None


def _are_numbers(index: pandas.Index) -> bool:
    return index.dtype.kind in "iu" and index.name is None


def _is_default(index: pandas.Index) -> bool:
    return _are_numbers(index) and np.array_equal(index, np.arange(len(index)))


def _text(label: Any) -> Any:
    """A label in a form in which 101, 101.0, "101" and "0101" are one name, as are a date's."""
    if isinstance(label, tuple):
        return tuple(map(_text, label))
    text = str(label).strip().removesuffix(".0").removesuffix(" 00:00:00")
    return text.lstrip("0") if text.isdigit() else text


def _keys(index: pandas.Index, others: pandas.Index) -> tuple[pandas.Index, pandas.Index]:
    """Two indexes in a form in which equal names are equal: as they are, or else as text."""
    for key in (lambda label: label, _text):
        first, second = (
            pandas.Index(map(key, e), object, tupleize_cols=False) for e in (index, others)
        )
        if first.isin(second).all():
            break
    return first, second


def _levels(index: pandas.Index) -> list[pandas.Index]:
    return [index.get_level_values(level) for level in range(index.nlevels)]


def _comparable(ours: pandas.Index, theirs: pandas.Index) -> tuple[pandas.Index, pandas.Index]:
    """The levels that both indexes have: by their names, their places, or the most in common."""
    shared = [each for each in ours.names if each is not None and each in theirs.names]
    if len(set(shared)) == min(ours.nlevels, theirs.nlevels) > 1:
        frames = (each.to_frame(allow_duplicates=True)[shared] for each in (ours, theirs))
        return _keys(*map(pandas.MultiIndex.from_frame, frames))
    if ours.nlevels == theirs.nlevels > 1:
        return _keys(ours, theirs)
    pairs = [_keys(first, second) for first in _levels(ours) for second in _levels(theirs)]
    return max(pairs, key=lambda pair: (pair[0].isin(pair[1]).mean(), pair[1].nunique()))


def rows_by_name(ours: pandas.Index | None, theirs: pandas.Index | None, name: str) -> Array | None:
    """For each of our samples its row among theirs; or None, if rows go by position."""
    if ours is None or theirs is None or ours.equals(theirs):
        return None
    has_default = _is_default(ours) or _is_default(theirs)
    if has_default and len(ours) != len(theirs):
        return None
    wanted, given = _comparable(ours, theirs)
    if wanted.equals(given):
        return np.arange(len(ours))
    is_found = wanted.isin(given)
    if has_default:
        if is_found.all() and given.isin(wanted).all():
            raise ValueError(
                f"X and {name} have the same row numbers in different orders, so they may go "
                "together by those or by position. To go by the numbers, pass "
                f"{name}.loc[X.index]. {_BY_POSITION}"
            )
        return None
    numbers = [each for each in (ours, theirs) if _are_numbers(each)]
    are_leftover = is_found.mean() <= 0.5 or (len(numbers) == 1 and numbers[0].min() == 0)
    if numbers and are_leftover and not is_found.all():
        return None
    is_twice = given.duplicated(keep=False)
    for fault, rows in (("lacks", ~is_found), ("has more than once", wanted.isin(given[is_twice]))):
        if rows.any():
            shown = list(map(repr, ours[rows].unique().tolist()))
            raise ValueError(
                f"{name} is matched to the rows of X by name, but it {fault} the "
                f"{listed(shown, len(shown), 'sample')}. Give it one row for each sample of X, or "
                f"leave such samples out of X. {_BY_POSITION}"
            )
    return np.flatnonzero(~is_twice)[given[~is_twice].get_indexer(wanted)]


def _taken(values: Any, rows: Array | None) -> Any:
    if rows is None:
        return values
    return values[rows] if is_a(values, "xarray.DataArray") else values.iloc[rows]


def in_order_of(X: Any, values: Any, name: str) -> Any:
    """The values of the rows of ``X``: by their names if both have some, and else as they are."""
    return _taken(values, rows_by_name(index_of(X), index_of(values), name))


def table_in_order_of(X: Any, columns: Mapping[Any, Any], used: list[Any]) -> dict[Any, Any]:
    """``in_order_of`` for the columns of a table ``data`` that are used."""
    ours, indexes = index_of(X), {name: index_of(columns[name]) for name in used}
    if ours is None or _is_default(ours):
        _refuse_other_orders(indexes)
    rows = {name: rows_by_name(ours, index, "data") for name, index in indexes.items()}
    if ours is not None and not _is_default(ours):
        by_position = (rows[name] is None and not ours.equals(indexes[name]) for name in used)
        if any(by_position):
            _refuse_names_in_a_column(ours, columns)
    return {name: _taken(columns[name], rows[name]) for name in used}


def _refuse_other_orders(indexes: dict[Any, pandas.Index | None]) -> None:
    """Refuse columns that name the samples unlike each other, where ``X`` cannot decide."""
    named = [(key, each) for key, each in indexes.items() if each is not None]
    for key, index in named[1:]:
        rows = rows_by_name(named[0][1], index, f"data[{key!r}]")
        if rows is not None and (rows != np.arange(len(rows))).any():
            raise ValueError(
                f"data[{key!r}] names its samples in another order than data[{named[0][0]!r}], and "
                "X names none. Give X an index of names, or put the columns in the order of X."
            )


def _refuse_names_in_a_column(ours: pandas.Index, columns: Mapping[Any, Any]) -> None:
    """Refuse a table that goes by position, but has the names of ``X`` in another order."""
    for level in _levels(ours):
        names, other_orders = list(map(_text, level)), []
        for key, values in columns.items():
            if getattr(values, "ndim", 1) != 1 or not np.iterable(values):
                continue
            own = list(map(_text, np.fromiter(np.asarray(values, object), object)))
            if own == names:
                break
            if _holds_names(own, key, level):
                other_orders.append(key)
        else:
            if other_orders:
                raise ValueError(
                    f"data has the names of the samples of X in its column {other_orders[0]!r}, "
                    "but not in the same order. To go by the names, in pandas, pass "
                    f"data.set_index({other_orders[0]!r}). To go by position, leave that column "
                    "out."
                )


def _holds_names(column: list[Any], key: Any, level: pandas.Index) -> bool:
    """Whether a column's texts are the names in one level of an index, in any order."""
    names, found = set(map(_text, level)), set(column)
    if level.is_unique:
        # Row numbers overlap with any numbering of the samples, so there all must be shared.
        least = len(names) * (1 if _are_numbers(level) else 0.5)
        return len(found & names) >= least and len(found) >= len(column) * _LEAST_DISTINCT
    # Names that repeat are those of subjects. Few, or numbers, may be any other column's levels.
    is_telling = level.dtype.kind not in "iufb" and len(names) >= _LEAST_TELLING
    return found == names and (key == level.name or is_telling)
