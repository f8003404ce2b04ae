"""From any container to an array of real numbers, and back to geomstats' backend."""

from functools import partial
from typing import Any

import geomstats.backend as gs
import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from scipy import sparse

from .._geometry.matrices import Array
from .._geometry.sparse_rows import SparseRows
from .containers import OnDisk, entries_listed, is_dask, looks_sparse, refuse_masked

_LARGE, _SPARSE_SHARE = 2**21, 0.08  # entries, and the share of them that may be stored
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
    """In float64, with no entry stored twice. The caller's arrays are shared, never changed."""
    matrix = sparse.csr_array(data.tocsr(), dtype=float)
    if not matrix.has_canonical_format:
        (merged := matrix.copy()).sum_duplicates()
        matrix = merged if merged.nnz < matrix.nnz else matrix  # any order of columns will do
    return SparseRows(matrix)


def sparse_if_mostly_zeros(rows: Any) -> Any:
    """Tall arrays of counts or term weights are far faster to pass over as sparse rows."""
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
    kind = type(data)
    if looks_sparse(data):
        return data
    if hasattr(kind, "to_dask_array"):
        return data.to_dask_array(lengths=True)
    if hasattr(kind, "detach"):  # a torch tensor
        data = data.detach().cpu()
        return (data.float() if "bfloat" in str(data.dtype) else data).numpy()
    if hasattr(kind, "getbands"):  # a PIL image, whose array may be indices into a palette
        return _pixels(data)
    if hasattr(kind, "column_names"):  # Arrow
        return np.column_stack([column.to_numpy(zero_copy_only=False) for column in data.columns])
    if hasattr(kind, "variable") and hasattr(kind, "coords"):  # xarray, which may be on disk
        return data.data if data.chunks or getattr(data, "_in_memory", False) else data
    if hasattr(kind, "__array__") and not (hasattr(kind, "data_vars") or hasattr(kind, "obs")):
        return data
    for attribute, cure in _HOLDERS.items():
        if hasattr(kind, attribute):
            raise TypeError(f"{name} is a {kind.__name__}, not an array: {cure.format(name)}.")
    return data


def _pixels(image: Any) -> Array:
    if image.mode not in ("P", "PA"):
        return np.asarray(image)
    colours = np.asarray(image.convert("RGBA"))
    grey = (colours[..., :3] == colours[..., :1]).all() and colours[..., 3].min() == 255
    return colours[..., 0] if grey else colours


def _is_on_disk(data: Any) -> bool:
    kind = type(data)
    in_memory = any(hasattr(kind, name) for name in ("__dlpack__", "iloc", "columns", "tolist"))
    sliced = hasattr(kind, "__getitem__") and len(getattr(data, "shape", ())) > 1
    return sliced and not in_memory and np.prod(data.shape) > _LOADED


def real_array(data: Any, name: str) -> Array:
    """A numpy array of real numbers, without a copy where the data are one."""
    if hasattr(type(data), "set_auto_mask") or hasattr(type(data), "typecode"):
        data = data[...]  # a netCDF variable shows its mask only when it is indexed
    data = entries_listed(data)
    if isinstance(data, list | tuple) and len(data) and hasattr(data[0], "as_quat"):
        cure = _HOLDERS["as_quat"].format(f"Rotation.concatenate(list({name}))")
        raise TypeError(f"{name} holds Rotations, not numbers: {cure}.")
    refuse_masked(data, name)
    try:
        array = data if isinstance(data, np.memmap) else np.asarray(data)
        if (entries := entries_listed(array)) is not array:
            array = np.asarray(entries)
    except ValueError as error:
        raise ValueError(f"The rows of {name} must all have the same shape.") from error
    return _real(structured_to_unstructured(array) if array.dtype.names else array, name)


def _real(array: Any, name: str) -> Any:
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must hold real coordinates.")
    if array.dtype.kind in "Mm":
        raise TypeError(f"{name} must hold numbers, not dates or durations.")
    if array.dtype.kind in "fiub":
        return array
    try:
        return array.astype(float)
    except (TypeError, ValueError) as error:
        cure = "drop label columns and missing values" if array.ndim > 1 else "convert its entries"
        raise type(error)(f"{name} must hold numbers only; {cure} ({error}).") from error


def _checked_chunk(chunk: Any, argument: str, block_info: Any) -> Any:
    declared = tuple(stop - start for start, stop in block_info[0]["array-location"])
    if chunk.shape != declared:
        raise ValueError(
            f"A chunk of {argument} has shape {chunk.shape}, but the Dask array declares "
            f"{declared}, as happens after dropping rows in map_blocks. Pass "
            f"{argument}.compute_chunk_sizes()."
        )
    return sparse_rows(chunk).matrix if looks_sparse(chunk) else real_array(chunk, argument)


def _in_whole_rows(array: Any, name: str) -> Any:
    """The array in chunks of whole rows and known lengths, each of which is checked as it is read.

    The caller's object is left alone.
    """
    if np.isnan(array.shape).any():
        array = array.copy().compute_chunk_sizes()
    meta = np.empty((0,) * array.ndim, array.dtype if array.dtype.kind in "fiub" else float)
    meta = sparse.csr_array((0, 0)) if looks_sparse(array) else meta
    array = array.map_blocks(_checked_chunk, argument=name, meta=meta, dtype=meta.dtype)
    return array.rechunk(dict.fromkeys(range(1, array.ndim), -1))


def numeric(data: Any, name: str, sparse_allowed: bool = False) -> Any:
    """Where all input enters: a real array in memory, on disk, on Dask in whole rows, or sparse."""
    data = data if type(data) is np.ndarray else _unwrapped(data, name)
    if looks_sparse(data) and not sparse_allowed:
        lazy = ".map_blocks(lambda b: b.toarray(), meta=np.eye(0))"
        cure = lazy if is_dask(data) else ".toarray()"
        raise TypeError(f"{name} is sparse, and dense data are required here: pass {name}{cure}.")
    if is_dask(data):
        return _in_whole_rows(_real(data, name) if data.dtype.kind in "cMm" else data, name)
    if looks_sparse(data):
        data = _real(data, name)
        return sparse_rows(data) if data.ndim == 2 else data.toarray()
    if _is_on_disk(data):
        return OnDisk(data, partial(real_array, name=name))
    return real_array(data, name)


def n_columns(data: Any) -> int:
    """Of a table of points, without reading it where it tells."""
    shape: Any = getattr(data, "shape", ())
    if len(shape) != 2 or not isinstance(shape[1], int):
        shape = numeric(data, "X", sparse_allowed=True).shape
    if len(shape) != 2:
        raise ValueError(
            f"X has shape {shape}, but a space by name needs (n_samples, n_columns). Reshape your "
            "data to one point per row."
        )
    return shape[1]


def loaded(rows: Any) -> Array:
    """A result of ``numeric`` that is not sparse, in memory."""
    return rows[:] if isinstance(rows, OnDisk) else np.asarray(rows)


def in_memory(data: Any, name: str) -> Array:
    """A dense float64 numpy array."""
    return np.asarray(loaded(numeric(data, name)), dtype=float)


def to_backend(array: Any) -> Any:
    """In the array type of geomstats' backend. Dask arrays stay lazy."""
    return array if is_dask(array) else gs.from_numpy(np.ascontiguousarray(array))
