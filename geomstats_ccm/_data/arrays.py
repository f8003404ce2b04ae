"""Arrays as users pass them, and as geomstats' backend returns them."""

import sys
from typing import Any

import geomstats.backend as gs
import numpy as np
from scipy import sparse

from .._geometry.matrices import Array
from .._geometry.sparse_rows import SparseRows

_LARGE, _SPARSE_SHARE = 2**21, 0.08  # entries, and the share of them that may be stored


def is_dask(data: Any) -> bool:
    return "dask.array" in sys.modules and isinstance(data, sys.modules["dask.array"].Array)


def looks_sparse(data: Any) -> bool:
    """A sparse matrix of scipy's or of another library's, or a Dask array of such chunks."""
    return hasattr(data._meta if is_dask(data) else data, "tocsr")


def sparse_rows(data: Any) -> SparseRows:
    """In float64, with no entry stored twice. The caller's arrays are shared, never changed."""
    matrix = sparse.csr_array(data.tocsr(), dtype=float)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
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


def numeric(data: Any, name: str, sparse_allowed: bool = False) -> Any:
    """A real numpy, memory-mapped or Dask array, without a copy where the input is one."""
    if looks_sparse(data):
        if not sparse_allowed:
            cure = ".map_blocks(lambda b: b.toarray())" if is_dask(data) else ".toarray()"
            raise TypeError(f"{name} is a sparse matrix, and dense data are required: use {cure}.")
        if not is_dask(data) and data.dtype.kind != "c":
            return sparse_rows(data) if data.ndim == 2 else sparse_rows(data[None]).dense()[0]
    if hasattr(data, "to_dask_array"):
        data = data.to_dask_array(lengths=True)
    if hasattr(data, "detach"):  # a torch tensor
        data = data.detach().cpu()
        data = (data.float() if "bfloat" in str(data.dtype) else data).numpy()
    if np.ma.is_masked(data):
        raise ValueError(f"{name} has masked (missing) values. Drop or fill those rows.")
    if not (is_dask(data) or isinstance(data, np.memmap) or looks_sparse(data)):
        try:
            data = np.asarray(data)
        except ValueError as error:
            raise ValueError(f"The rows of {name} must all have the same shape.") from error
    if data.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must hold real coordinates.")
    if data.dtype.kind in "Mm":
        raise TypeError(f"{name} must hold numbers, not dates or durations.")
    if data.dtype.kind not in "fiub":
        try:
            data = data.astype(float)
        except (TypeError, ValueError) as error:
            raise type(error)(
                f"{name} must hold numbers only; drop label columns and missing values ({error})."
            ) from error
    return data


def in_memory(data: Any, name: str) -> Array:
    """A float64 numpy array."""
    return np.asarray(numeric(data, name), dtype=float)


def to_backend(array: Any) -> Any:
    """In the array type of geomstats' backend. Dask arrays stay lazy."""
    return array if is_dask(array) else gs.from_numpy(np.ascontiguousarray(array))


def column_names(data: Any) -> Array | None:
    names = list(getattr(data, "columns", ()))
    if names and all(isinstance(name, str) for name in names):
        return np.array(names, dtype=object)
    return None
