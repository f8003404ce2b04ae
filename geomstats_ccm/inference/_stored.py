"""Variables, labels and logs as plain data, so that a pickle needs no class of pandas."""

from typing import Any

import numpy as np
import pandas

from .._data.labels import categorical, is_grouping
from .._geometry.matrices import is_sparse
from .._geometry.sparse_rows import SparseRows


def _stored_label(label: Any) -> Any:
    """A label, in which a dict stands for a scalar of pandas. No label is a dict itself."""
    if isinstance(label, tuple):
        return tuple(map(_stored_label, label))
    if isinstance(label, pandas.Timestamp):
        zone = getattr(label.tz, "key", None) or getattr(label.tz, "zone", None)
        return {"time": label.isoformat(), "unit": label.unit, "zone": zone}
    if isinstance(label, pandas.Timedelta):
        return {"duration": label.to_timedelta64()}
    if isinstance(label, pandas.Period):
        return {"period": label.ordinal, "frequency": label.freqstr}
    if isinstance(label, pandas.Interval):
        return {"interval": _stored_label((label.left, label.right)), "closed": label.closed}
    if label is pandas.NA or label is pandas.NaT:
        return {"missing": "NA" if label is pandas.NA else "NaT"}
    return label


def _restored_label(stored: Any) -> Any:
    match stored:
        case tuple():
            return tuple(map(_restored_label, stored))
        case {"time": time, "unit": unit, "zone": zone}:
            stamp = pandas.Timestamp(time).as_unit(unit)
            return stamp.tz_convert(zone) if zone else stamp
        case {"duration": duration}:
            return pandas.Timedelta(duration)
        case {"period": ordinal, "frequency": frequency}:
            return pandas.Period(ordinal=ordinal, freq=frequency)
        case {"interval": ends, "closed": closed}:
            return pandas.Interval(*_restored_label(ends), closed)
        case {"missing": name}:
            return pandas.NA if name == "NA" else pandas.NaT
    return stored


def stored_variable(column: pandas.Series) -> Any:
    """A covariate as an array; groups as numbers, levels, and whether those are ordered."""
    if not is_grouping(column):
        return column.to_numpy()
    levels = list(map(_stored_label, column.cat.categories))
    return column.cat.codes.to_numpy(), levels, bool(column.cat.ordered)


def restored_variable(stored: Any) -> Any:
    if not isinstance(stored, tuple):
        return stored
    # Format 4 kept the order of the levels, but not whether a formula may compare by it.
    is_ordered = stored[2] if len(stored) > 2 else True
    return categorical(stored[0], list(map(_restored_label, stored[1])), is_ordered)


def stored_index(index: pandas.Index) -> tuple[list[Any], list[Any]]:
    return list(map(_stored_label, index)), list(map(_stored_label, index.names))


def restored_index(labels: list[Any], names: list[Any]) -> pandas.Index:
    index = pandas.Index(list(map(_restored_label, labels)), tupleize_cols=len(names) > 1)
    return index.set_names(list(map(_restored_label, names)))


def stored_rows(rows: Any) -> Any:
    return rows.as_arrays() if is_sparse(rows) else np.asarray(rows)


def restored_rows(stored: Any) -> Any:
    return SparseRows.from_arrays(*stored) if isinstance(stored, tuple) else stored
