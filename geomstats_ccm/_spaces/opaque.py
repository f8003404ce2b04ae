"""A space that has no description, as bytes."""

import io
import pickle
from types import FunctionType, MethodType
from typing import Any

import cloudpickle
from geomstats.geometry.scalar_product_metric import _wrap_attr

_SCALED = _wrap_attr(1.0, print).__code__


class _Pickler(cloudpickle.Pickler):
    """cloudpickle stores a local function by its code, which only the same Python reads.

    So those of a ``ScalarProductMetric``, the commonest, are stored by what they were made from.
    """

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, FunctionType) and value.__code__ is _SCALED:
            cells = dict(zip(_SCALED.co_freevars, value.__closure__ or (), strict=True))
            return _wrap_attr, (cells["scaling_factor"].cell_contents, cells["func"].cell_contents)
        if isinstance(value, MethodType) and hasattr(value.__self__, value.__name__):
            return value.__reduce__()  # by its name, as in plain pickle
        return super().reducer_override(value)


def frozen(space: Any) -> Any:
    """Its bytes; or the space itself, if it holds what nothing can pickle."""
    try:
        _Pickler(file := io.BytesIO(), protocol=5).dump(space)
    except (TypeError, pickle.PicklingError):
        return space
    return file.getvalue()


def thawed(space: Any) -> Any:
    return pickle.loads(space) if isinstance(space, bytes) else space
