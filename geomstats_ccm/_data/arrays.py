"""Arrays as users pass them, and as geomstats' backend returns them."""

import sys
from typing import Any

import geomstats.backend as gs
import numpy as np
from scipy import sparse

from .._geometry.curvature import Array


def is_dask(data: Any) -> bool:
    return "dask.array" in sys.modules and isinstance(data, sys.modules["dask.array"].Array)


def numeric(data: Any, name: str) -> Any:
    """A real numpy, memory-mapped or Dask array, without a copy where the input is one."""
    if sparse.issparse(data):
        raise TypeError(f"{name} is a sparse matrix, and dense data are required: use .toarray().")
    if hasattr(data, "to_dask_array"):
        data = data.to_dask_array(lengths=True)
    if hasattr(data, "detach"):  # a torch tensor
        data = data.detach().cpu()
        data = (data.float() if "bfloat" in str(data.dtype) else data).numpy()
    if np.ma.is_masked(data):
        raise ValueError(f"{name} has masked (missing) values. Drop or fill those rows.")
    if not (is_dask(data) or isinstance(data, np.memmap)):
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
