"""Matching a value for each row to the rows of ``X``, by the names of the samples.

Names are an index of pandas or xarray. A default index names nothing, and unnamed integers may be
names or what a filter has left of a default index. Dask's tables must have been loaded, by
``dask_tables.read_together``.
"""

import re
import unicodedata
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
import pandas
from pandas import Index

from .._geometry.matrices import Array
from .._reporting import listed
from .containers import as_text, is_a, table_of

_LEAST_TELLING = 5  # labels, that two columns would hardly share by chance
_T_BEFORE_TIME = re.compile(r"(?<=^\d{4}-\d\d-\d\d)T")
_NO_NAMES = None, "index", "dim_0"  # xarray makes these up for an index of pandas that has none
_BY_POSITION = "To go by position, pass it without an index."


def _index_of(data: Any) -> Index | None:
    if is_a(data, "xarray.DataArray") and data.dims:
        return data.indexes.get(data.dims[0])
    return data.index if isinstance(data, pandas.Series | pandas.DataFrame) else None


def _are_numbers(index: Index) -> bool:
    return index.dtype.kind in "iu" and index.name in _NO_NAMES


def _is_default(index: Index) -> bool:
    return _are_numbers(index) and np.array_equal(index, np.arange(len(index)))


def _text(label: Any) -> Any:
    """A label in a form in which 101, 101.0, "101" and "0101" are one name, as are a date's."""
    if isinstance(label, tuple):
        return tuple(map(_text, label))
    text = unicodedata.normalize("NFC", as_text(label)).strip()
    text = _T_BEFORE_TIME.sub(" ", text).removesuffix(".0").removesuffix(" 00:00:00")
    return text.lstrip("0") if text.isdigit() else text


def _levels(index: Index) -> list[Index]:
    return [index.get_level_values(level) for level in range(index.nlevels)]


def _mapped(key: Callable[[Any], Any], index: Index) -> Index:
    return Index(map(key, index), object, tupleize_cols=False)


def _comparable(ours: Index, theirs: Index) -> tuple[Index, Index]:
    """Two indexes in the form in which most names agree: whole or by a level, as is or as text."""
    pairs = [(first, second) for first in _levels(ours) for second in _levels(theirs)]
    if ours.nlevels == theirs.nlevels > 1:
        are_named = set(ours.names) == set(theirs.names) - {None}
        pairs = [(ours, theirs.reorder_levels(ours.names) if are_named else theirs)]
    forms = [
        (_mapped(key, first), _mapped(key, second))
        for key in (lambda label: label, _text)
        for first, second in pairs
    ]
    return max(forms, key=lambda pair: (pair[0].isin(pair[1]).mean(), pair[1].nunique()))


def _rows_by_name(ours: Index | None, theirs: Index | None, name: str) -> Array | None:
    """For each of our samples its row among theirs; or None, if rows go by position."""
    if ours is None or theirs is None:
        return None
    are_same = ours.dtype == theirs.dtype and ours.equals(theirs)
    wanted, given = (ours, theirs) if are_same else _comparable(ours, theirs)
    if wanted.equals(given):
        return np.arange(len(ours))
    is_found, is_twice = wanted.isin(given), given.duplicated(keep=False)
    if _is_default(ours) or _is_default(theirs):
        if not (is_found.all() and given.isin(wanted).all()):
            return None
        raise ValueError(
            f"X and {name} have the same row numbers in different orders, so they may go together "
            f"in either way. To go by the numbers, pass {name}.loc[X.index]. {_BY_POSITION}"
        )
    numbers = [each for each in (ours, theirs) if _are_numbers(each)]
    are_leftover = is_found.mean() <= 0.5 or (len(numbers) == 1 and numbers[0].min() == 0)
    if numbers and are_leftover and not is_found.all():
        return None
    for fault, rows in (("lacks", ~is_found), ("has more than once", wanted.isin(given[is_twice]))):
        if shown := list(map(repr, ours[rows].unique().tolist())):
            raise ValueError(
                f"{name} is matched to the rows of X by name, but it {fault} the "
                f"{listed(shown, len(shown), 'sample')}. Give it one row for each sample of X, or "
                f"leave such samples out of X. {_BY_POSITION}"
            )
    if _are_numbers(ours) and not ours.is_unique and len(ours) == len(theirs):
        raise ValueError(
            f"The row numbers of X repeat, as after pandas.concat, and those of {name} are others, "
            f"so they may be names or not. To go by them, pass {name}.loc[X.index]. {_BY_POSITION}"
        )
    return np.flatnonzero(~is_twice)[given[~is_twice].get_indexer(wanted)]


def _taken(values: Any, rows: Array | None) -> Any:
    return values if rows is None else getattr(values, "iloc", values)[rows]


def in_order_of(X: Any, values: Any, name: str) -> Any:
    """The values of the rows of ``X``: by their names if both have some, and else as they are."""
    return _taken(values, _rows_by_name(_index_of(X), _index_of(values), name))


def table_in_order_of(X: Any, columns: Mapping[Any, Any], used: list[Any]) -> dict[Any, Any]:
    """``in_order_of`` for the columns of a table ``data`` that are used."""
    ours, indexes = _index_of(X), {name: _index_of(columns[name]) for name in used}
    rows = {name: _rows_by_name(ours, index, "data") for name, index in indexes.items()}
    if ours is None or _is_default(ours):
        for first, second in pairwise(name for name in used if indexes[name] is not None):
            order = _rows_by_name(indexes[first], indexes[second], f"data[{second!r}]")
            if order is not None and (order != np.arange(len(order))).any():
                raise ValueError(
                    f"data[{second!r}] names its samples in another order than data[{first!r}]. "
                    "Put the columns in one order, which is that of X if you pass one."
                )
    elif any(each is None for each in rows.values()):
        for level in _levels(ours):
            _refuse_names_in_a_column(level, columns, "X")
    return {name: _taken(columns[name], rows[name]) for name in used}


def square_in_order_of(X: Any, columns: Mapping[Any, Any], square: Any, name: str) -> Any:
    """``in_order_of`` for a matrix of samples by samples, by the names of ``X`` or of ``data``."""
    if is_a(square, "xarray.DataArray"):
        square = square.to_pandas()
    elif not isinstance(square, pandas.DataFrame) and (table := table_of(square)) is not None:
        square = pandas.DataFrame(table.to_numpy(), columns=table.columns)
    if not isinstance(square, pandas.DataFrame):
        return square
    if square.shape[0] != square.shape[1]:
        raise ValueError(
            f"{name} has {square.shape[0]} rows and {square.shape[1]} columns, but it must be "
            "square. If a column holds the names, make it the index, as index_col=0 does."
        )
    names = square.columns if _is_default(square.index) else square.index
    if _is_default(names):
        return square.to_numpy()
    own = np.arange(len(names))
    if not (_is_default(square.columns) or names.equals(square.columns)):
        rows, header = _comparable(names, square.columns)
        if not (header.is_unique and rows.isin(header).all()):
            raise ValueError(
                f"{name} has other names for its columns than for its rows. Give both the same "
                f"names, each once. If they are in one order, set {name}.columns = {name}.index."
            )
        own = header.get_indexer(rows)
    for ours in map(_index_of, (X, *columns.values())):
        if (order := _rows_by_name(ours, names, name)) is not None:
            return square.to_numpy()[np.ix_(order, own[order])]
    _refuse_names_in_a_column(names, columns, name)
    return square.to_numpy()[:, own]


def _refuse_names_in_a_column(ours: Index, columns: Mapping[Any, Any], owner: str) -> None:
    """Refuse a table that goes by position, but has our names in a column, in another order."""
    texts = {}
    for key, column in columns.items():
        with suppress(ValueError):  # a column of arrays of several shapes holds no names
            if (values := np.asarray(column, object)).ndim == 1:
                texts[key] = list(map(_text, values))
    names = list(map(_text, ours))
    # Row numbers overlap with any numbering, and repeated labels with any grouping.
    least = len(set(names)) * (0.5 if ours.is_unique and not _are_numbers(ours) else 1)
    is_telling = ours.is_unique or (ours.dtype.kind == "O" and least >= _LEAST_TELLING)
    for key, own in () if names in texts.values() else texts.items():
        # Ages or counts may be some of the names, but they have fewer values.
        is_alike = len(set(own)) >= len(set(names)) and len(set(own) & set(names)) >= least
        if is_alike and (is_telling or key == ours.name):
            raise ValueError(
                f"data has the names of the samples of {owner} in its column {key!r}, but not in "
                f"the same order. To go by the names, in pandas, pass data.set_index({key!r}). To "
                "go by position, leave that column out."
            )
