"""Which fits use the compiled loops of ``kernels.py``, and the way in. Only they import numba."""

import threading
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

from .._geometry.matrices import Array, is_sparse
from .._geometry.sparse_rows import CANCELLED
from . import tuning
from .objectives import POLE, Objective
from .rows import Block, Rows

_LOADING = threading.Lock()


def pays(rows: Rows, objective: Objective, n_axes: int) -> bool:
    """By the size alone, so that a fit's rounding does not depend on the fits before it."""
    work = rows.n_rows * (rows.dim + tuning.ARC_WORK) * n_axes
    default = (objective.name, objective.descent) == ("error", "transport")
    large = rows.n_rows > tuning.SMALL and work >= tuning.COMPILED_WORK
    return default and large


@cache
def _kernel(sphere: bool, stored: Any, real: Any) -> Any:
    try:
        from . import kernels
    except ImportError:  # numba has no wheel for some platforms
        return None
    return None if kernels.SWITCHED_OFF else kernels.sums_for(sphere, stored, real)


@cache
def _blas_copies() -> bool:
    """Whether BLAS copies a tile before it multiplies by a matrix, as OpenBLAS does on AVX2."""
    return any(each.get("architecture") in ("Haswell", "Zen") for each in threadpool_info())


def compiled_sums(
    block: Block, objective: Objective, axes: Array, n_earlier: int | None, pulls: bool = True
) -> tuple[Array, ...] | None:
    """The cost, pull and ``across`` of rivals, or of the nested axes after ``n_earlier``.

    None if the plain formulas must do it.
    """
    precise_rivals = n_earlier is None and not objective.rough
    if not objective.compiled or precise_rivals or is_sparse(block.u):
        return None
    u, sphere = block.u, objective.curvature.sign > 0
    # Far hyperbolic rows stay in float64 even for rough costs, since |u|² - t cancels.
    real = u.dtype if sphere or not objective.rough else np.dtype(np.float32)
    with _LOADING:
        if (kernel := _kernel(sphere, u.dtype, real)) is None:
            return None
    count, dim = len(axes) - (n_earlier or 0), u.shape[1]
    shares = np.ones(count if n_earlier is None else 0, u.dtype)
    if objective.blur is not None:
        shares -= objective.blur**2
    sums, pull = np.zeros((count, 2)), np.zeros((count if pulls else 0, dim))
    size = sorted([tuning.TILE_ENTRIES // (dim + 2 * len(axes)) // 32 * 32, *tuning.TILE_ROWS])[1]
    vectors = block.c, block.squares, block.taken, block.weights
    by_column = not u.flags.c_contiguous and u.flags.f_contiguous
    few = (len(axes) if by_column else tuning.FEW_AXES) if _blas_copies() else 0
    kernel(
        True if sphere else None,
        np.ascontiguousarray(u.T if by_column else u),
        by_column,
        *(np.ascontiguousarray(each, float) for each in vectors),
        np.array(axes, u.dtype, order="C"),
        shares,
        (size, few, POLE, CANCELLED),
        np.empty(0, real),
        sums,
        pull,
    )
    return sums[:, 0], pull, sums[:, 1]
