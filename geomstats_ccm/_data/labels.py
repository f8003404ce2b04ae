"""What users know about each row: its group, its weight, or the value of a covariate.

``column_of`` reads all of these, so that no result depends on the container that held them.
"""

from collections.abc import Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NamedTuple

import narwhals.stable.v2 as narwhals
import numpy as np
import pandas

from .._geometry.matrices import Array
from .._reporting import listed
from .containers import is_a, is_dask, table_of
from .dask_tables import read_together
from .sample_names import in_order_of


class Entries(NamedTuple):
    """A container's values, and what its type says about them."""

    values: Array
    levels: list[Any] | None = None  # if they are declared as groups: any order that is stated
    is_ordered: bool = False


def column_of(
    values: Any,
    n_rows: int,
    name: str,
    X: Any = None,
    *,
    noun: str = "value",
    missing_allowed: bool = False,
) -> pandas.Series:
    """One value for each row of ``X``: as numbers, or else as a categorical.

    Numbers are integers or float64. A categorical has only the levels that occur, sorted unless
    the user has listed them. A missing value is NaN.
    """
    if isinstance(values, dict):
        raise ValueError(f"{name} is a dict. To go by its keys, make it a pandas.Series.")
    entries = entries_of(in_order_of(X, values, name))
    shape = entries.values.shape
    if shape != (n_rows,):
        # The column of a DataFrame must keep its index, which may name the samples.
        flat = f"{name}.iloc[:, 0]" if isinstance(values, pandas.DataFrame) else f"np.ravel({name})"
        cure = f" Pass {flat}." if shape == (n_rows, 1) and name.isidentifier() else ""
        raise ValueError(
            f"{name} has shape {shape}, but needs one {noun} per row of X: ({n_rows},).{cure}"
        )
    missing = _is_missing(entries.values)
    if missing.any() and not missing_allowed:
        rows = np.flatnonzero(missing)
        cure = "Leave it out." if missing.all() else "Fill it in, or drop such rows from X too."
        raise ValueError(
            f"{name} has a missing value (NaN, None or masked) or an infinite one in "
            f"{listed(rows, len(rows))}. {cure}"
        )
    numbers = _as_numbers(entries.values[~missing]) if entries.levels is None else None
    if numbers is not None:
        return pandas.Series(numbers, np.flatnonzero(~missing)).reindex(range(n_rows))
    return _as_categorical(entries, missing, name)


def entries_of(values: Any) -> Entries:
    if isinstance(values, list | tuple):  # numpy would spell out a NaN, and unpack tuples
        if len(values) and isinstance(values[0], list | np.ndarray) and np.ndim(values[0]):
            return Entries(np.array(values, object))
        # An array without axes stands for its number, or for None if that is masked.
        plain = (
            each.tolist() if getattr(each, "shape", None) == () and not np.isscalar(each) else each
            for each in values
        )
        return Entries(np.fromiter(plain, object, len(values)))
    if is_a(values, "netCDF4.Variable"):  # it shows its mask only when it is indexed
        return entries_of(values[...])
    if is_a(values, "numpy.ma.MaskedArray", "torch.Tensor"):
        return Entries(np.array(values.tolist(), object))
    if is_dask(values):
        return entries_of(values.compute())
    kind = getattr(values, "dtype", None)
    if isinstance(kind, pandas.CategoricalDtype):
        return Entries(np.asarray(values, object), list(kind.categories), bool(kind.ordered))
    if is_a(values, "pyarrow.Array") or isinstance(kind, pandas.ArrowDtype):
        held = getattr(values, "array", values)
        values = pandas.arrays.ArrowExtensionArray(held) if kind is None else held
        values = values.__arrow_array__()  # in chunks, as narwhals needs it
    if is_a(values, "polars.Series", "pyarrow.ChunkedArray"):
        series = narwhals.from_native(values, series_only=True)
        entries = entries_of(series.to_list()).values
        if series.dtype not in (narwhals.Categorical, narwhals.Enum):
            return Entries(entries)
        # An unordered dictionary lists its levels as they came, which states nothing.
        is_ordered = series.dtype == narwhals.Enum or (
            is_a(values, "pyarrow.ChunkedArray") and values.type.ordered
        )
        return Entries(entries, list(series.cat.get_categories()) if is_ordered else [], is_ordered)
    entries = np.asarray(values, None if kind is None or isinstance(kind, np.dtype) else object)
    if entries.dtype.kind in "mM" and entries.ndim == 1:  # as objects, numpy's become integers
        entries = pandas.Series(entries.astype(entries.dtype.newbyteorder("="))).to_numpy(object)
    return Entries(entries)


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
        if entries.dtype != object or not all(isinstance(each, Integral) for each in entries):
            return entries.astype(float)
        return entries.astype(np.int64) if all(abs(each) < 2**63 for each in entries) else entries
    return None


def _as_categorical(entries: Entries, missing: Array, name: str) -> pandas.Series:
    try:
        numbers, found = pandas.factorize(entries.values[~missing].astype(object))
    except TypeError as error:
        raise ValueError(f"{name} must hold one label for each row, such as a string.") from error
    labels = [each.item() if isinstance(each, np.generic) else each for each in found]
    places = {label: place for place, label in enumerate(entries.levels or _sorted(labels))}
    ranks = np.argsort([places[each] for each in labels])
    codes = np.full(len(missing), -1)
    codes[~missing] = np.argsort(ranks)[numbers]
    return categorical(codes, [labels[each] for each in ranks], entries.is_ordered)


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


def read_with_columns(X: Any, data: Any) -> tuple[Any, dict[Any, Any]]:
    """``X``, and the columns of the table ``data`` by their names, with Dask's tables loaded."""
    if is_a(data, "xarray.Dataset"):  # its keys leave out the coordinates, which may hold names
        data = data.reset_coords()
    if isinstance(data, Mapping):
        X, *values = read_together(X, *data.values())
        return X, dict(zip(data, values, strict=True))
    X, table = read_together(X, data)
    return X, _columns_of(table)


def _columns_of(table: Any) -> dict[Any, Any]:
    """The columns of a table of any library, by their names."""
    if isinstance(table, pandas.DataFrame):
        labels = table.columns.get_level_values(0) if table.columns.nlevels == 1 else table.columns
        if not labels.is_unique:
            twice = labels[labels.duplicated()][0]
            raise ValueError(f"data has two columns named {twice!r}. Rename one.")
        return dict(zip(labels, (column for _, column in table.items()), strict=True))
    frame = table_of(table)
    names = frame.columns if frame is not None else getattr(table, "dtype", np.dtype(int)).names
    if names is None:
        raise ValueError("data must be a dict or a DataFrame, such as {'sex': labels}.")
    return {each: table[each] for each in names}
