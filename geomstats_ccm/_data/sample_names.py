"""The names that users' tables give to their samples, and a warning where two disagree.

Rows always go by position. The names only show when that is a mistake.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas

from .._reporting import warn

_LEAST_SHARED = 0.5  # of its entries: a column with so many of X's names in it is a column of names
_N_PROBED = 64  # entries that tell whether a column may be one of names


class _Names(NamedTuple):
    """One side's names of its samples."""

    labels: pandas.Index
    column: Any = None  # the table's column that holds them, if not its index


def _index_of(data: Any) -> pandas.Index | None:
    """The labels along the first axis of an object of pandas or xarray."""
    if isinstance(data, pandas.Series | pandas.DataFrame):
        return data.index
    if hasattr(type(data), "variable") and getattr(data, "dims", None):
        return data.indexes.get(data.dims[0])
    return None


def _is_default(index: pandas.Index) -> bool:
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def _may_be_row_numbers(index: pandas.Index) -> bool:
    """Whether an index may be what filtering has left of a default one."""
    return index.dtype.kind in "iu" and index.name is None


def _are_like_names(first: pandas.Index, second: pandas.Index) -> bool:
    """Whether two indexes give each sample a name of its own, in as many levels."""
    are_names = (each.is_unique and not _may_be_row_numbers(each) for each in (first, second))
    return all(are_names) and first.nlevels == second.nlevels


def _keys(labels: pandas.Index) -> list[Any]:
    """The labels in a form in which 101, 101.0, "101" and "0101" are one name."""
    if labels.nlevels > 1:  # the order of the levels does not matter
        levels = (_keys(labels.get_level_values(each)) for each in range(labels.nlevels))
        return [tuple(sorted(parts)) for parts in zip(*levels, strict=True)]
    texts = (str(each).strip().removesuffix(".0") for each in labels.astype(str))
    return [text.lstrip("0") if text.isdigit() else text for text in texts]


def warn_if_misaligned(values: Any, X: Any, name: str, other: str = "X") -> None:
    """Warn if ``X`` and one value for each of its rows both name the samples, and disagree."""
    _compare(_index_of(X), _index_of(values), {}, name, other)


def warn_if_table_misaligned(table: Any, columns: Mapping[Any, Any], X: Any, name: str) -> None:
    """The same for a table, whose index or one of whose ``columns`` may hold the names."""
    rows = _index_of(X)
    if isinstance(table, pandas.DataFrame):
        _compare(rows, table.index, columns, name)
        return
    indexes = {key: own for key, each in columns.items() if (own := _index_of(each)) is not None}
    named = [key for key, index in indexes.items() if not _is_default(index)]
    for key, index in indexes.items():
        if _compare(rows, index, {}, f"{name}[{key!r}]"):
            return
    if rows is None or _is_default(rows):  # then the columns must agree with each other
        for key in named[1:]:
            first = f"{name}[{named[0]!r}]"
            if _compare(indexes[named[0]], indexes[key], {}, f"{name}[{key!r}]", first):
                return
    elif not named:
        _compare(rows, None, columns, name)


def _compare(
    rows: pandas.Index | None,
    index: pandas.Index | None,
    columns: Mapping[Any, Any],
    name: str,
    other: str = "X",
) -> bool:
    """Warn if an index, or else a column, names the samples unlike ``rows``; tell if it did."""
    if rows is None or (index is not None and (len(index) != len(rows) or index.equals(rows))):
        return False
    if _is_default(rows) or (index is not None and _is_default(index)):
        # A default index names nothing. But the same numbers in another order show a shuffle.
        if index is not None and index.dtype == rows.dtype and set(index) == set(rows):
            warn(_message(_Names(rows), _Names(index), name, other))
            return True
        if _is_default(rows):
            return False
        index = None
    for pairs in _comparable(rows, index, columns):
        agrees = any(_keys(ours.labels) == _keys(theirs.labels) for ours, theirs in pairs)
        if agrees and pairs[0][0].labels.is_unique:
            return False
        if pairs and not agrees:
            warn(_message(*pairs[0], name, other))
            return True
    return False


def _comparable(
    rows: pandas.Index, index: pandas.Index | None, columns: Mapping[Any, Any]
) -> Iterator[list[tuple[_Names, _Names]]]:
    """For our names, and then each of their levels, all their names that mean the same samples."""
    for ours in _with_levels(rows, index is None or index.nlevels == 1):
        known, found = set(_keys(ours)), []
        for theirs in _with_levels(index, rows.nlevels == 1):
            own = set(_keys(theirs))
            # Names that repeat are those of subjects or groups, and then the same ones must occur.
            if own == known or (ours.is_unique and theirs.is_unique and own & known):
                found.append(_Names(theirs))
        for key, values in columns.items():
            labels = (
                _column_of_names(values, ours, known)
                if ours.is_unique or key == ours.name
                else None
            )
            if labels is not None:
                found.append(_Names(labels, key))
        if not found and index is not None and _are_like_names(rows, index):
            found.append(_Names(index))  # both name their samples, with none in common
        yield [(_Names(ours), each) for each in found]


def _with_levels(index: pandas.Index | None, is_split: bool) -> list[pandas.Index]:
    """An index, and if it has several levels and ``is_split``, also each of those."""
    if index is None:
        return []
    n_levels = index.nlevels if is_split and index.nlevels > 1 else 0
    return [index, *(index.get_level_values(level) for level in range(n_levels))]


def _column_of_names(values: Any, ours: pandas.Index, known: set[Any]) -> pandas.Index | None:
    """A column as an index, if it seems to hold our names, whose keys are ``known``."""
    if not hasattr(values, "__len__") or len(values) != len(ours) or hasattr(values, "npartitions"):
        return None
    entries = np.asarray(values.tolist() if hasattr(values, "detach") else values, object)
    if entries.ndim != 1 or known.isdisjoint(_keys(pandas.Index(entries[:_N_PROBED], object))):
        return None
    labels = pandas.Index(entries.tolist(), tupleize_cols=False)
    keys = _keys(labels)
    if len(set(keys)) < len(known):  # ages or counts may be some of the names, but they repeat
        return None
    # Row numbers overlap with any numbering of the samples, so there all must be shared.
    least = 1 if _may_be_row_numbers(ours) else _LEAST_SHARED
    return labels if np.mean([key in known for key in keys]) >= least else None


def _message(ours: _Names, theirs: _Names, name: str, other: str) -> str:
    """The first row at which the names differ, and the cure."""
    keys, their_keys = _keys(ours.labels), _keys(theirs.labels)
    row = next(row for row, key in enumerate(keys) if key != their_keys[row])
    own, their_own = (each.labels[row : row + 1].tolist()[0] for each in (ours, theirs))
    where = "" if theirs.column is None else f", in its column {theirs.column!r},"
    first = f"row {row} is {own!r} in {other}, and {their_own!r} in {name}"
    if sorted(keys) != sorted(their_keys):
        return (
            f"{name}{where} names other samples than {other} does, and is used by position: "
            f"{first}. Keep only the samples that both have, under the same names and in one order."
        )
    code = name if theirs.column is None else f"{name}.set_index({theirs.column!r})"
    if len(set(keys)) < len(keys):
        cure = "Put both in one order."
    elif set(ours.labels) == set(theirs.labels):
        cure = f"To go by the names, in pandas, pass {code}.loc[{other}.index]."
    else:
        cure = (
            f"To go by the names, write them alike, and in pandas pass {code}.loc[{other}.index]."
        )
    return (
        f"{name}{where} has the index of {other} in another order, and is used by position: "
        f"{first}. {cure}"
    )
