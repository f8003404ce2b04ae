"""What the containers that users bring hold besides numbers: masks, names and a precision."""

import sys
import threading
from itertools import chain
from typing import Any

import numpy as np

from .._geometry.matrices import Array

_NESTING = list | tuple
# Floating types that numpy does not know, by name: the gap between 1 and the next number.
_GAPS = {"bfloat16": 2.0**-7, "halffloat": 2.0**-10, "float16": 2.0**-10, "float32": 2.0**-23}
_GAPS["float[pyarrow]"] = _GAPS["float32"]


def is_dask(data: Any) -> bool:
    return "dask.array" in sys.modules and isinstance(data, sys.modules["dask.array"].Array)


def looks_sparse(data: Any) -> bool:
    """A sparse matrix of scipy's or of another library's, or a Dask array of such chunks."""
    return hasattr(type(data._meta if is_dask(data) else data), "tocsr")


def entries_listed(data: Any) -> Any:
    """A column whose entries are arrays or rotations, as their list; other data as they are."""
    kind = getattr(data, "dtype", None)
    if isinstance(kind, np.dtype) and kind.kind == "O" and data.ndim == 1 and not is_dask(data):
        entries = list(data)
        if entries and (hasattr(entries[0], "as_quat") or np.ndim(entries[0])):
            return entries
    return data


def refuse_masked(data: Any, name: str) -> None:
    """numpy drops the masks of arrays that it finds in lists, at any depth."""
    level = [data]
    while level:
        kinds = set(map(type, level))
        if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds) and any(
            map(np.ma.is_masked, level)
        ):
            raise ValueError(f"{name} has masked (missing) values. Drop or fill those rows.")
        if not any(issubclass(kind, _NESTING | np.ndarray) for kind in kinds):
            return
        level = list(chain.from_iterable(map(_members, level)))


def _members(data: Any) -> Any:
    if isinstance(data, np.ndarray):
        return data.flat if data.dtype == object else ()
    return data if isinstance(data, _NESTING) else ()


def _has_columns(data: Any) -> bool:
    """Whether it is a table, and not the query for one."""
    return hasattr(type(data), "columns") and not hasattr(type(data), "collect")


def _labels(data: Any) -> Any:
    if isinstance(data, _NESTING):
        return _labels_of_rows(data)
    if hasattr(type(data), "column_names"):  # Arrow
        return data.column_names
    if _has_columns(data):
        return data.columns
    if hasattr(type(data), "iloc"):  # a Series: one point
        return data.index if entries_listed(data) is data else ()
    if hasattr(type(data), "variable") and hasattr(data, "dims"):  # xarray
        return data.indexes.get(data.dims[-1], ()) if len(data.dims) in (1, 2) else ()
    return getattr(getattr(data, "dtype", None), "names", None) or ()


def _labels_of_rows(rows: Any) -> Any:
    """Of a named tuple, or of a list of those or of Series."""
    if hasattr(rows, "_fields"):
        return rows._fields
    if not len(rows) or not (hasattr(rows[0], "iloc") or hasattr(rows[0], "_fields")):
        return ()
    if np.ndim(rows[0]) != 1:
        return ()
    first = list(_labels(rows[0]))
    for index, row in enumerate(rows):
        if (own := list(_labels(row))) and own != first and isinstance(first[0], str):
            raise ValueError(
                f"The feature names of row {index} differ from those of row 0. Align the rows by "
                "name: pass pandas.DataFrame(X)."
            )
    return first


def column_names(data: Any) -> Array | None:
    """As in scikit-learn, only if all are strings."""
    names = list(_labels(data))
    if names and all(isinstance(name, str) for name in names):
        return np.array(names, dtype=object)
    return None


def column_labels(data: Any) -> list[str] | None:
    """For tables and plots, which can also show numbers and missing names."""
    labels = list(_labels(data))
    return None if labels == list(range(len(labels))) else [str(label) for label in labels]


def precision_of(data: Any) -> float:
    """The gap between 1 and the next number, in the coarsest floating type of the data."""
    while isinstance(data, _NESTING) and len(data):
        data = data[0]
    if hasattr(type(data), "column_names"):
        kinds = [{"float": "float32"}.get(str(kind), kind) for kind in data.schema.types]
    elif _has_columns(data):
        kinds = list(data.dtypes)
    elif fields := getattr(getattr(data, "dtype", None), "fields", None):
        kinds = [field[0] for field in fields.values()]
    else:
        kinds = [getattr(data, "dtype", None)]
    names = " ".join(str(getattr(kind, "name", kind)) for kind in set(kinds)).lower()
    return next((gap for name, gap in _GAPS.items() if name in names), 2.0**-52)


def conversion_of(data: Any) -> str:
    """The code after which numpy's idioms work on the data; empty if they do now."""
    if looks_sparse(data):
        return ""
    if hasattr(type(data), "detach"):
        return "X.detach().cpu().double().numpy()"
    if hasattr(type(data), "to_dask_array"):
        return "X.to_dask_array(lengths=True)"
    if hasattr(type(data), "column_names"):
        return "np.column_stack(X.columns).astype(float)"
    if getattr(getattr(data, "dtype", None), "names", None):
        return "np.array(X.tolist())"
    if isinstance(data, np.ndarray) or is_dask(data) or hasattr(type(data), "iloc"):
        return ""
    return "np.asarray(X, dtype=float)"


class OnDisk:
    """An array that is read by slices of rows, such as h5py's, zarr's or netCDF's.

    Not all of those libraries allow two threads to read. A read decompresses whole chunks, so the
    last band of chunks is kept if it is a small part of the array.
    """

    lock = threading.Lock()

    def __init__(self, array: Any, convert: Any) -> None:
        self.array, self.convert, self.shape = array, convert, tuple(array.shape)
        self.ndim, self.size = len(self.shape), int(np.prod(self.shape))
        chunks = getattr(array, "chunks", None) or (1,)
        self.band = chunks[0] if isinstance(chunks[0], int) and 8 * chunks[0] <= len(self) else 1
        self.first, self.held = 0, convert(array[:1])
        self.dtype = self.held.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, part: slice) -> Array:
        start, stop, _ = part.indices(len(self))
        with self.lock:
            kept: Any = (
                self.held[start - self.first : stop - self.first] if start >= self.first else ()
            )
            if len(kept) == stop - start:
                return kept
            start, kept, self.held = start + len(kept), np.array(kept), self.held[:0].copy()
            self.first = start // self.band * self.band
            end = min(-(-stop // self.band) * self.band, len(self))
            self.held = self.convert(self.array[self.first : end])
            new = self.held[start - self.first : stop - self.first]
            return np.concatenate([kept, new]) if len(kept) else new
