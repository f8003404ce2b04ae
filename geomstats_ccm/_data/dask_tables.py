"""Dask's tables, whose rows have an order only within one computation.

After a join or a ``groupby``, two reads of one table may give its rows in different orders, and so
may reads of two of its columns. So tables whose rows go together are loaded in one computation.
"""

from copy import copy
from typing import Any

from .._reporting import check_memory
from .containers import LAZY_TABLES, is_a

_N_COPIES = 2  # the partitions, and the table that they are joined into


def read_together(*arguments: Any) -> tuple[Any, ...]:
    """The arguments, with pandas' tables in the place of Dask's."""
    tables = {place: each for place, each in enumerate(arguments) if is_a(each, *LAZY_TABLES)}
    if not tables:
        return arguments
    import dask  # it need not be installed

    check_memory(
        _N_COPIES * sum(dask.compute(*(table.size for table in tables.values()))),
        "Loading the Dask tables, so that their rows can be matched,",
        "Pass fewer rows. An estimator reads X in blocks if its weights are an array, which goes "
        "by position.",
    )
    # Without a step on top, Dask joins once for a whole table and again for some of its columns.
    (loaded,) = dask.compute({place: table.map_partitions(copy) for place, table in tables.items()})
    return tuple(loaded.get(place, each) for place, each in enumerate(arguments))


def read_with_weights(X: Any, weights: Any) -> tuple[Any, ...]:
    """``read_together``, but ``X`` stays lazy beside weights that have no index."""
    has_index = is_a(weights, "pandas.Series", "xarray.DataArray", *LAZY_TABLES)
    return read_together(X, weights) if has_index else (X, weights)
