"""Users' containers as arrays of numbers, with their masks, names and precision."""

import sys
import threading
from collections import Counter
from functools import partial
from itertools import chain
from typing import Any

import geomstats.backend as gs
import narwhals.stable.v2 as narwhals
import numpy as np
import pandas
from numpy.lib.recfunctions import structured_to_unstructured
from scipy import sparse

from .._geometry.matrices import Array, is_sparse
from .._geometry.sparse_rows import SparseRows
from .._reporting import listed

LAZY_TABLES = "dask.dataframe.DataFrame", "dask.dataframe.Series"
_NESTING = list | tuple
NARROW = 12  # columns, up to which numpy is faster on rows that are stored column by column
ROUNDINGS = 3  # of its type, by which a point that was normalised in that type may be off
# Floating types that numpy does not know, by name: the gap between 1 and the next number.
_GAPS = {"bfloat16": 2.0**-7, "halffloat": 2.0**-10, "float16": 2.0**-10, "float32": 2.0**-23}
_GAPS["float[pyarrow]"] = _GAPS["complex64"] = _GAPS["float32"]


def is_a(data: Any, *classes: str) -> bool:
    """Whether data are of a class such as "torch.Tensor", whose library need not be installed."""
    places = (each.rpartition(".") for each in classes)
    return any(isinstance(data, getattr(sys.modules.get(at), name, ())) for at, _, name in places)


def is_dask(data: Any) -> bool:
    return is_a(data, "dask.array.Array")


def is_traced(data: Any) -> bool:
    """Whether geomstats' autograd or PyTorch backend is tracing the gradient of some data."""
    if gs.__name__.endswith("numpy"):
        return False
    if isinstance(data, list | tuple):
        return any(map(is_traced, data))
    if gs.__name__.endswith("pytorch") and is_a(data, "torch.Tensor"):
        return data.requires_grad and sys.modules["torch"].is_grad_enabled()
    return is_a(data, "autograd.tracer.Box")


def table_of(data: Any) -> Any:
    """A table in memory, of any library, behind narwhals' one interface; else None."""
    if isinstance(data, np.ndarray) or is_a(data, *LAZY_TABLES):
        return None
    if is_a(data, "pyarrow.RecordBatch"):
        data = sys.modules["pyarrow"].table(data)
    table = narwhals.from_native(data, pass_through=True)
    return table if isinstance(table, narwhals.DataFrame) else None


def looks_sparse(data: Any) -> bool:
    """Whether data are a sparse matrix of any library, or a Dask array of such chunks."""
    return hasattr(type(data._meta if is_dask(data) else data), "tocsr")


def entries_listed(data: Any) -> Any:
    """A column whose entries are arrays or rotations, as their list; other data as they are."""
    kind = getattr(data, "dtype", None)
    if isinstance(kind, np.dtype) and kind.kind == "O" and data.ndim == 1 and not is_dask(data):
        entries = list(data)
        if entries and (hasattr(entries[0], "as_quat") or np.ndim(entries[0])):
            return entries
    return data


def as_text(label: Any) -> str:
    """A label of any type as a string. Files such as HDF5 give their text as bytes."""
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def refuse_masked(data: Any, name: str) -> None:
    """Raise an error for masked values at any depth, since numpy drops the masks in lists."""
    level = [data]
    while level:
        kinds = set(map(type, level))
        if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds) and any(
            map(np.ma.is_masked, level)
        ):
            raise ValueError(
                f"{name} has masked (missing) values. Fill them in, or leave out the rows or the "
                "variables that hold them."
            )
        if not any(issubclass(kind, _NESTING | np.ndarray) for kind in kinds):
            return
        level = list(chain.from_iterable(map(_members, level)))


def _members(data: Any) -> Any:
    if isinstance(data, np.ndarray):
        return data.flat if data.dtype == object else ()
    return data if isinstance(data, _NESTING) else ()


def _labels(data: Any) -> Any:
    """The labels of the columns, of any type; empty if there are none."""
    if isinstance(data, _NESTING):
        return _labels_of_rows(data)
    if is_a(
        data, "pandas.DataFrame", "dask.dataframe.DataFrame"
    ):  # narwhals refuses labels that repeat
        return data.columns.get_level_values(0) if data.columns.nlevels == 1 else data.columns
    if isinstance(data, pandas.Series):  # one point
        return data.index if entries_listed(data) is data else ()
    if (table := table_of(data)) is not None:
        return table.columns
    if is_a(data, "xarray.DataArray"):
        return data.indexes.get(data.dims[-1], ()) if len(data.dims) in (1, 2) else ()
    return getattr(getattr(data, "dtype", None), "names", None) or ()


def _labels_of_rows(rows: Any) -> Any:
    """The labels of a named tuple, or of a list of those or of Series."""
    if hasattr(rows, "_fields"):
        return rows._fields
    if not len(rows) or not isinstance(rows[0], pandas.Series | tuple) or np.ndim(rows[0]) != 1:
        return ()
    first = list(_labels(rows[0]))
    for index, row in enumerate(rows if first else ()):
        own = list(_labels(row))
        if own and own != first and isinstance(first[0], str):
            raise ValueError(
                f"The feature names of row {index} differ from those of row 0. Align the rows by "
                "name: pass pandas.DataFrame(X)."
            )
    return first


def column_names(data: Any) -> Array | None:
    """The names of the columns if all are strings, as in scikit-learn; else None."""
    names = list(_labels(data))
    if names and all(isinstance(name, str) for name in names):
        return np.array(names, dtype=object)
    return None


def column_labels(data: Any) -> list[str] | None:
    """The columns' labels for tables and plots, which can also show numbers and gaps."""
    labels = list(_labels(data))
    return None if labels == list(range(len(labels))) else [str(label) for label in labels]


def precision_of(data: Any) -> float:
    """The gap between 1 and the next number, in the coarsest floating type of the data."""
    while isinstance(data, _NESTING) and len(data):
        data = data[0]
    if is_a(data, "pandas.DataFrame", "dask.dataframe.DataFrame"):
        kinds = list(data.dtypes)
    elif (table := table_of(data)) is not None:
        kinds = table.schema.dtypes()
    elif fields := getattr(getattr(data, "dtype", None), "fields", None):
        kinds = [field[0] for field in fields.values()]
    else:
        kinds = [getattr(data, "dtype", None)]
    names = " ".join(str(getattr(kind, "name", kind)) for kind in set(kinds)).lower()
    return next((gap for name, gap in _GAPS.items() if name in names), 2.0**-52)


def tolerance_for(data: Any, tol: float) -> float:
    """``tol``, or if that is more, how far rounding to their type can move the data's points."""
    return max(tol, ROUNDINGS * precision_of(data))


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


_LARGE = 2**21  # entries, below which sparse rows would save less than finding them costs
_SPARSE_SHARE = 0.08  # of the entries: with fewer that are not 0, sparse passes are faster
_LOADED = 2**16  # entries up to which an array on disk is simply read

# What is not an array but holds one, by an attribute that tells it, and the way to that array.
_HOLDERS = {
    "as_quat": "pass it with SpecialOrthogonal(3), or {0}.as_quat() with ProjectiveSpace(3)",
    "obs_names": "pass {0}.X",
    "to_memory": "load it with {0}.to_memory(), which stays sparse",
    "data_vars": "pass one variable, or {0}.to_dataarray().T",
    "collect": "pass {0}.collect()",
    "keys": "pass one array, or pandas.DataFrame({0}) for a dict of columns",
    "__next__": "pass list({0})",
}


def sparse_rows(data: Any) -> SparseRows:
    """A sparse matrix in float64, with no entry stored twice. It may share the caller's arrays."""
    matrix = sparse.csr_array(data.tocsr(), dtype=float)
    if not matrix.has_canonical_format:
        merged = matrix.copy()
        merged.sum_duplicates()
        matrix = merged if merged.nnz < matrix.nnz else matrix  # any order of columns will do
    return SparseRows(matrix)


def sparse_if_mostly_zeros(rows: Any) -> Any:
    """A tall array of mostly zeros as sparse rows, which are far faster to pass over."""
    if type(rows) is not np.ndarray or rows.size < _LARGE or len(rows) <= rows.shape[1]:
        return rows
    probe = rows[:: len(rows) // 256 + 1]
    if np.count_nonzero(probe) > _SPARSE_SHARE * probe.size:
        return rows
    stored = rows != 0
    counts = np.count_nonzero(stored, axis=1)
    if counts.sum() > 2 * _SPARSE_SHARE * rows.size:
        return rows
    columns = (np.flatnonzero(stored) % rows.shape[1]).astype(np.int32)
    parts = rows[stored].astype(float, copy=False), columns, np.r_[0, counts.cumsum()]
    return SparseRows(sparse.csr_array(parts, rows.shape))


def _unwrapped(data: Any, name: str) -> Any:
    """The array, of any kind, that a container holds."""
    if is_a(data, *LAZY_TABLES):
        return data.to_dask_array()  # lengths=True fails on some columns of a Parquet file
    if is_a(data, "autograd.tracer.Box"):
        return _unwrapped(sys.modules["autograd.tracer"].getval(data), name)
    if isinstance(data, _NESTING) and len(data) and is_traced(data):
        return [_unwrapped(each, name) for each in data]
    if is_a(data, "torch.Tensor"):
        data = data.detach().cpu()
        return (data.float() if "bfloat" in str(data.dtype) else data).numpy()
    if is_a(data, "xarray.DataArray"):  # which may be on disk
        return data.data if data.chunks or getattr(data, "_in_memory", False) else data
    kind = type(data)
    is_array = hasattr(kind, "__array__") and not is_a(data, "xarray.Dataset", "anndata.AnnData")
    for attribute, cure in () if is_array or looks_sparse(data) else _HOLDERS.items():
        if hasattr(kind, attribute):
            raise TypeError(f"{name} is a {kind.__name__}, not an array: {cure.format(name)}.")
    return data


def _is_on_disk(data: Any) -> bool:
    kind = type(data)
    in_memory = any(hasattr(kind, name) for name in ("__dlpack__", "iloc", "columns", "tolist"))
    sliced = hasattr(kind, "__getitem__") and len(getattr(data, "shape", ())) > 1
    return sliced and not in_memory and np.prod(data.shape) > _LOADED


def numpy_array(data: Any, name: str, complex_allowed: bool = False) -> Array:
    """A numpy array of numbers, without a copy where the data are one."""
    if is_a(data, "netCDF4.Variable", "scipy.io.netcdf_variable"):
        data = data[...]  # a netCDF variable shows its mask only when it is indexed
    data = entries_listed(data)
    if isinstance(data, list | tuple) and len(data) and hasattr(data[0], "as_quat"):
        cure = _HOLDERS["as_quat"].format(f"Rotation.concatenate(list({name}))")
        raise TypeError(f"{name} holds Rotations, not numbers: {cure}.")
    refuse_masked(data, name)
    try:
        array = data if isinstance(data, np.memmap) else np.asarray(data)
        entries = entries_listed(array)
        if entries is not array:
            array = np.asarray(entries)
    except ValueError as error:
        raise ValueError(
            f"The rows of {name} must all have the same shape.{_odd_rows(data)}"
        ) from error
    array = structured_to_unstructured(array) if array.dtype.names else array
    return _of_numbers(array, name, complex_allowed)


def _odd_rows(rows: Any) -> str:
    """A sentence that names the rows whose shape is not the most common one."""
    shapes = [np.shape(np.array(row, object)) for row in rows]
    usual = Counter(shapes).most_common(1)[0][0]
    odd = [number for number, shape in enumerate(shapes) if shape != usual]
    if not odd:
        return ""
    return (
        f" Most have {usual}, but not {listed(odd, len(odd))}: row {odd[0]} has {shapes[odd[0]]}."
    )


def _of_numbers(array: Any, name: str, complex_allowed: bool) -> Any:
    if array.dtype.kind == "c" and not complex_allowed:
        raise ValueError(f"Complex data not supported: {name} must hold real coordinates.")
    if array.dtype.kind in "Mm":
        raise TypeError(f"{name} must hold numbers, not dates or durations.")
    if array.dtype.kind in "fiubc":
        return array
    try:
        return np.where(pandas.isna(array), np.nan, array.astype(object)).astype(float)
    except (TypeError, ValueError) as error:
        cure = "convert its entries"
        if array.ndim == 2:
            cure = f"leave out label columns, such as column {_first_label_column(array)}"
        raise type(error)(f"{name} must hold numbers only; {cure} ({error}).") from error


def _first_label_column(table: Array) -> int:
    for number, column in enumerate(table.T):
        try:
            column[~pandas.isna(column)].astype(float)
        except (TypeError, ValueError):
            return number
    return 0


def _checked_chunk(chunk: Any, argument: str, complex_allowed: bool, block_info: Any) -> Any:
    declared = tuple(stop - start for start, stop in block_info[0]["array-location"])
    if chunk.shape != declared:
        raise ValueError(
            f"A chunk of {argument} has shape {chunk.shape}, but the Dask array declares "
            f"{declared}, as happens after dropping rows in map_blocks. Pass "
            f"{argument}.compute_chunk_sizes()."
        )
    return (
        sparse_rows(chunk).matrix
        if looks_sparse(chunk)
        else numpy_array(chunk, argument, complex_allowed)
    )


def _in_whole_rows(array: Any, name: str, complex_allowed: bool) -> Any:
    """The array in chunks of whole rows and known lengths, each of which is checked as it is read.

    The caller's object is left alone.
    """
    if np.isnan(array.shape).any():
        array = array.copy().compute_chunk_sizes()
    meta = np.empty((0,) * array.ndim, array.dtype if array.dtype.kind in "fiubc" else float)
    meta = sparse.csr_array((0, 0)) if looks_sparse(array) else meta
    array = array.map_blocks(
        _checked_chunk, argument=name, complex_allowed=complex_allowed, meta=meta, dtype=meta.dtype
    )
    return array.rechunk(dict.fromkeys(range(1, array.ndim), -1))


def numeric(
    data: Any, name: str, sparse_allowed: bool = False, complex_allowed: bool = False
) -> Any:
    """Any input as an array of numbers: in memory, on disk, on Dask in whole rows, or sparse."""
    data = data if type(data) is np.ndarray else _unwrapped(data, name)
    if looks_sparse(data) and not sparse_allowed:
        lazy = ".map_blocks(lambda b: b.toarray(), meta=np.eye(0))"
        cure = lazy if is_dask(data) else ".toarray()"
        raise TypeError(f"{name} is sparse, and dense data are required here: pass {name}{cure}.")
    if is_dask(data):
        data = _of_numbers(data, name, complex_allowed) if data.dtype.kind in "cMm" else data
        return _in_whole_rows(data, name, complex_allowed)
    if looks_sparse(data):
        data = _of_numbers(data, name, complex_allowed=False)
        return sparse_rows(data) if data.ndim == 2 else data.toarray()
    if _is_on_disk(data):
        return OnDisk(data, partial(numpy_array, name=name, complex_allowed=complex_allowed))
    return numpy_array(data, name, complex_allowed)


def shape_and_complexity(data: Any) -> tuple[tuple[int, ...], bool]:
    """The shape of data and whether they are complex, without reading them where they tell it.

    An unknown number of rows is given as 0.
    """
    shape: Any = getattr(data, "shape", ())
    if len(shape) < 2 or not all(isinstance(length, int) for length in shape[1:]):
        data = numeric(data, "X", sparse_allowed=True, complex_allowed=True)
    lengths = tuple(int(length) if isinstance(length, int) else 0 for length in data.shape)
    return lengths, "complex" in str(getattr(data, "dtype", ""))


def loaded(rows: Any) -> Any:
    """A result of ``numeric`` in memory. Sparse rows stay sparse."""
    if is_dask(rows) and looks_sparse(rows):
        return sparse_rows(rows.compute())
    return rows if is_sparse(rows) else rows[:] if isinstance(rows, OnDisk) else np.asarray(rows)


def as_float(block: Array) -> Array:
    """A block in double precision. Narrow rows go by column, where numpy's loops are faster."""
    if is_sparse(block):
        return block
    narrow = block.ndim == 2 and block.shape[1] <= NARROW
    return np.asarray(
        block, complex if np.iscomplexobj(block) else float, order="F" if narrow else "K"
    )


def in_memory(data: Any, name: str) -> Array:
    """Any input as a dense numpy array of float64."""
    return np.asarray(loaded(numeric(data, name)), dtype=float)


def to_backend(array: Any) -> Any:
    """An array in the type of geomstats' backend. A Dask array stays lazy."""
    if is_dask(array):
        return array
    array = np.ascontiguousarray(array)
    # A reversed axis of length 1 counts as contiguous, but PyTorch refuses its stride.
    return gs.from_numpy(array.copy() if min(array.strides) < 0 else array)
