"""What users know about each row: its group, its weight, or the value of a covariate.

``column_of`` reads all of these, so that no result depends on the container that held them.
"""

from collections.abc import Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas

from .._geometry.matrices import Array
from .._reporting import listed, warn
from .sample_names import warn_if_misaligned

_MANY_VALUES = 10  # numbers that are written as text: fewer may well be the names of groups
_MOST_SINGLE = 0.25  # of the values: if more occur only once, they do not number blocks of rows


def column_of(
    values: Any,
    n_rows: int,
    name: str,
    X: Any = None,
    *,
    noun: str = "value",
    missing_allowed: bool = False,
) -> pandas.Series:
    """One value for each row, taken by position: as numbers, or else as a categorical.

    Numbers are integers or float64. A categorical has only the levels that occur, sorted unless
    the user has ordered them. A missing value is NaN. Values that name their samples unlike ``X``
    give a warning.
    """
    entries, categories, is_ordered = _entries_of(values)
    if entries.shape != (n_rows,):
        cure = f" Pass np.ravel({name})." if entries.shape == (n_rows, 1) else ""
        raise ValueError(
            f"{name} has shape {entries.shape}, but needs one {noun} per row of X: "
            f"({n_rows},).{cure if name.isidentifier() else ''}"
        )
    warn_if_misaligned(values, X, name)
    missing = _is_missing(entries)
    if missing.any() and not missing_allowed:
        rows = np.flatnonzero(missing)
        cure = "Leave it out." if missing.all() else "Fill it in, or drop such rows from X too."
        raise ValueError(
            f"{name} has a missing value (NaN, None or masked) or an infinite one in "
            f"{listed(rows, len(rows))}. {cure}"
        )
    numbers = _as_numbers(entries[~missing]) if categories is None else None
    if numbers is not None:
        return pandas.Series(numbers, np.flatnonzero(~missing)).reindex(range(n_rows))
    return _as_categorical(entries, missing, categories, is_ordered, name)


def _entries_of(values: Any) -> tuple[Array, list[Any] | None, bool]:
    """The values as an array, the categories if they are declared, and whether in an order."""
    if isinstance(values, list | tuple):  # numpy would spell out a NaN, and unpack tuples
        if len(values) and isinstance(values[0], list | np.ndarray) and np.ndim(values[0]):
            return np.array(values, object), None, False
        # An array without axes stands for its number, or for None if that is masked.
        plain = (
            each.tolist() if getattr(each, "shape", None) == () and not np.isscalar(each) else each
            for each in values
        )
        return np.fromiter(plain, object, len(values)), None, False
    if hasattr(type(values), "set_auto_mask"):  # netCDF shows its mask only when it is indexed
        return _entries_of(values[...])
    if np.ma.isMaskedArray(values):
        return np.array(values.tolist(), object), None, False
    if hasattr(type(values), "detach"):  # a torch tensor
        return np.array(values.tolist()), None, False
    if hasattr(type(values), "npartitions"):  # Dask
        return _entries_of(values.compute())
    kind = getattr(values, "dtype", None)
    if hasattr(kind, "pyarrow_dtype"):  # a column of pandas that Arrow holds
        return _entries_of(getattr(values, "array", values).__arrow_array__())
    if hasattr(type(values), "to_pylist"):  # Arrow
        if hasattr(values.type, "ordered"):
            entries, categories, is_ordered = _entries_of(values.to_pandas())
            return entries, categories if is_ordered else [], is_ordered
        return _entries_of(values.to_pylist())
    if hasattr(type(values), "null_count") and hasattr(type(values), "to_list"):  # polars
        entries, is_enum = _entries_of(values.to_list())[0], type(kind).__name__ == "Enum"
        return entries, list(values.dtype.categories) if is_enum else None, is_enum
    if isinstance(kind, pandas.CategoricalDtype):
        return np.asarray(values, object), list(kind.categories), bool(kind.ordered)
    is_plain = kind is None or isinstance(kind, np.dtype)
    entries = np.asarray(values, None if is_plain else object)
    if entries.dtype.kind in "mM" and entries.ndim == 1:  # as objects, numpy's become integers
        entries = pandas.Series(entries.astype(entries.dtype.newbyteorder("="))).to_numpy(object)
    return entries, None, False


def _is_missing(entries: Array) -> Array:
    """Which values are missing or infinite."""
    if entries.dtype.kind == "f":
        return ~np.isfinite(entries)
    missing = np.array(pandas.isna(entries))
    if entries.dtype == object:
        missing |= [isinstance(each, Real | Decimal) and abs(each) == np.inf for each in entries]
    return missing


def is_number(value: Any) -> bool:
    return isinstance(value, Real | Decimal) and not isinstance(value, bool)


def _as_numbers(entries: Array) -> Array | None:
    """The entries as integers or float64, or None unless all are numbers."""
    if entries.dtype.kind in "iu":
        return entries.astype(entries.dtype.newbyteorder("="), copy=False)  # as pandas needs them
    if entries.dtype.kind == "f" or (entries.dtype == object and all(map(is_number, entries))):
        are_whole = entries.dtype == object and all(isinstance(e, Integral) for e in entries)
        fits = are_whole and all(abs(each) < 2**63 for each in entries)
        return entries.astype(np.int64 if fits else float)
    return None


def _as_categorical(
    entries: Array, missing: Array, order: list[Any] | None, is_ordered: bool, name: str
) -> pandas.Series:
    try:
        numbers, found = pandas.factorize(entries[~missing].astype(object))
    except TypeError as error:
        raise ValueError(f"{name} must hold one label for each row, such as a string.") from error
    labels = [each.item() if isinstance(each, np.generic) else each for each in found]
    places = {label: place for place, label in enumerate(order or _sorted(labels))}
    ranks = np.argsort([places[each] for each in labels])
    codes = np.full(len(entries), -1)
    codes[~missing] = np.argsort(ranks)[numbers]
    return categorical(codes, [labels[each] for each in ranks], is_ordered)


def _sorted(labels: list[Any]) -> list[Any]:
    try:
        return sorted(labels)
    except TypeError:  # they are of several types
        return sorted(labels, key=str)


def categorical(codes: Array, levels: list[Any], ordered: bool = False) -> pandas.Series:
    """The column that has, in each row, the level with that row's number."""
    categories = pandas.Index(levels, dtype=object, tupleize_cols=False)
    return pandas.Series(pandas.Categorical.from_codes(codes, categories, ordered))


def as_written(label: Any) -> Any:
    """A label as its user wrote it, though a number may have passed through float32 or float64."""
    label = label.item() if isinstance(label, np.generic) else label
    if not isinstance(label, float):
        return label
    if label.is_integer():
        return int(label)
    short = float(f"{label:.6g}")  # float32 keeps six digits of any number
    return short if float(np.float32(short)) == label else label


def is_grouping(column: pandas.Series) -> bool:
    """Whether a result of ``column_of`` holds groups, and not numbers."""
    return isinstance(column.dtype, pandas.CategoricalDtype)


def groups_of(values: Any, n_rows: int, name: str, X: Any = None) -> tuple[Array, list[Any]]:
    """The number of each row's group, and the groups' labels in the order of their first rows."""
    numbers, labels = pandas.factorize(column_of(values, n_rows, name, X))
    return numbers, labels.tolist()


def variable_of(values: Any, n_rows: int, name: str) -> pandas.Series:
    """A variable of a linear model: a covariate in float64, or groups."""
    column = column_of(values, n_rows, name)
    if not is_grouping(column):
        return column.astype(float)
    levels = column.cat.categories
    if _entries_of(values)[1] is not None:  # the user has declared them as groups
        return column
    if any(
        hasattr(each, "days") or hasattr(each, "year") or isinstance(each, complex)
        for each in levels
    ):
        raise ValueError(
            f"{name} has dtype {pandas.Series(list(levels)).dtype}, which is neither numbers nor "
            "labels. Pass real numbers for a covariate, or strings for groups."
        )
    are_numbers = np.array([is_number(each) for each in levels])[column.cat.codes]
    if are_numbers.any() and not are_numbers.all():
        odd = are_numbers.argmin() if are_numbers.mean() >= 0.5 else are_numbers.argmax()
        raise ValueError(
            f"{name} mixes numbers with labels, as in row {odd}. Pass only numbers for a "
            "covariate, or only strings for groups."
        )
    return column


def warn_of_numbers_as_text(values: Any, column: pandas.Series, name: str) -> None:
    """Warn if groups are mostly numbers of many values, as when a file has words among them.

    ``column`` is what ``variable_of`` has made of the values. Declared groups give no warning.
    """
    if not is_grouping(column) or _entries_of(values)[1] is not None:
        return
    levels, codes = column.cat.categories, column.cat.codes.to_numpy()
    texts = pandas.Series([str(each).strip().replace(",", ".") for each in levels], dtype=object)
    numbers, counts = pandas.to_numeric(texts, errors="coerce").to_numpy(float), np.bincount(codes)
    is_number = np.isfinite(numbers)
    if is_number.sum() < _MANY_VALUES or is_number[codes].mean() <= 0.5:
        return
    if is_number.all() and not (numbers % 1).any() and np.mean(counts == 1) <= _MOST_SINGLE:
        return  # whole numbers that repeat, as those of subjects or sites do
    rows, odd = np.flatnonzero(~is_number[codes]), [repr(each) for each in levels[~is_number]]
    but = f", but for the {listed(odd, len(odd), 'value')} in {listed(rows, len(rows))}"
    warn(
        f"{name} holds numbers as text{but if odd else ''}. So it counts as {len(levels)} groups. "
        "For a covariate, convert it with pandas.to_numeric, and fill in or leave out what is no "
        "number. If groups are meant, pass it as a categorical, or in a formula as C(x)."
    )


def columns_of(table: Any, name: str) -> dict[Any, Any]:
    """The columns of a dict, or of a table of pandas, polars, Arrow or numpy, by their names."""
    if isinstance(table, Mapping):
        return dict(table)
    if isinstance(table, pandas.DataFrame):
        if not table.columns.is_unique:
            twice = table.columns[table.columns.duplicated()][0]
            raise ValueError(f"{name} has two columns named {twice!r}. Rename one.")
        return dict(table.items())
    names = getattr(getattr(table, "dtype", None), "names", None)
    names = names or getattr(table, "column_names", None) or getattr(table, "columns", None)
    if names is None:
        raise ValueError(f"{name} must be a dict or a DataFrame, such as {{'sex': labels}}.")
    return {each: table[each] for each in names}
