"""What a fit will cost, so that it is refused or announced before it starts."""

from typing import Any

from .._data.containers import is_dask, looks_sparse
from .._data.limits import check_memory
from .._geometry.matrices import is_sparse
from .._solvers.exact import tuning
from .._solvers.shared.spectrum import needs_matrix
from .methods import Method
from .options import is_integer
from .reporting import warn

_COPIES = 6  # of the axes, and of a square matrix, that a fit holds at once
_LONG, _TOO_LONG = 60, 86_400  # seconds


def check_size(
    name: str, method: Method, rows: Any, dim: int, n_components: Any, in_memory: bool
) -> None:
    n_rows, sparse = len(rows), is_sparse(rows) or looks_sparse(rows)
    side = n_axes = min(n_rows, dim)
    if is_integer(n_components) or isinstance(n_components, float):
        n_axes = n_components if is_integer(n_components) else min(side, tuning.GROUP)
    entries = dim * (_COPIES * n_axes + 2 * tuning.HISTORY * min(n_axes, tuning.GROUP))
    if needs_matrix(sparse, side, n_axes):
        entries += _COPIES * side**2
    if not sparse and (n_rows <= dim or in_memory):  # the rows are loaded and centred
        entries += 3 * n_rows * dim
    cure = "Set n_components to a smaller number" + (
        "." if sparse else ", or pass fewer columns or sparse rows."
    )
    what = f"Fitting {n_axes:,} axes to {n_rows:,} rows of dimension {dim:,}"
    check_memory(entries, what, "Use fewer rows or columns." if in_memory else cure)

    seconds = n_rows * n_axes * method.seconds_per_row(side if not sparse else n_axes)
    if seconds > _TOO_LONG and in_memory:
        raise ValueError(f"{what} would take {name} over a day. {method.faster}")
    if seconds > _LONG * (1 if in_memory else 10) and not is_dask(rows):
        warn(f"{what} may take {name} about {seconds / 60:,.0f} minutes. {method.faster}")
