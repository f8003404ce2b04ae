"""What a fit will cost, so that it is refused or announced before it starts."""

from typing import Any

from .._data.containers import looks_sparse
from .._data.limits import check_memory
from .._geometry.matrices import is_sparse
from .._solvers.exact import tuning
from .._solvers.shared.spectrum import needs_matrix
from .methods import Method
from .options import is_integer
from .reporting import warn

_COPIES = 6  # of the axes, and of a square matrix, that a fit holds at once
_LONG, _TOO_LONG = 60, 86_400  # seconds


def _sizes(rows: Any, dim: int, n_components: Any) -> tuple[int, int, bool, str]:
    """The side of the scatter, the axes at most, whether the rows are sparse, and all in words."""
    side = n_axes = min(len(rows), dim)
    if is_integer(n_components) or isinstance(n_components, float):
        n_axes = n_components if is_integer(n_components) else min(side, tuning.GROUP)
    what = f"Fitting {n_axes:,} axes to {len(rows):,} rows of dimension {dim:,}"
    return side, n_axes, is_sparse(rows) or looks_sparse(rows), what


def check_size(rows: Any, dim: int, n_components: Any, in_memory: bool) -> None:
    n_rows, (side, n_axes, sparse, what) = len(rows), _sizes(rows, dim, n_components)
    entries = dim * (_COPIES * n_axes + 2 * tuning.HISTORY * min(n_axes, tuning.GROUP))
    if needs_matrix(sparse, side, n_axes):
        entries += _COPIES * side**2
    if not sparse and (n_rows <= dim or in_memory):  # the rows are loaded and centred
        entries += 3 * n_rows * dim
    cure = "Set n_components to a smaller number" + (
        "." if sparse else ", or pass fewer columns or sparse rows."
    )
    check_memory(entries, what, "Use fewer rows or columns." if in_memory else cure)


def check_time(
    name: str, method: Method, rows: Any, dim: int, n_components: Any, in_memory: bool
) -> None:
    side, n_axes, sparse, what = _sizes(rows, dim, n_components)
    seconds = len(rows) * method.seconds(n_axes, n_axes if sparse else side)
    if seconds > _TOO_LONG and in_memory:
        raise ValueError(f"{what} would take {name} over a day. {method.faster}")
    if seconds > _LONG:
        warn(f"{what} may take {name} about {seconds / 60:,.1f} minutes. {method.faster}")
