"""The pickle format: public classes, with a dict of plain data as their state."""

import inspect
from typing import Any

import geomstats.backend as gs
import numpy as np
from geomstats.learning.frechet_mean import FrechetMean

from .._data.arrays import to_backend
from .._spaces.descriptions import restored, stored

# Formats 2 and 3 add spaces, methods and arguments. They change nothing that an earlier one holds.
FORMAT_VERSION = 3


def _is_fitted_array(name: str, value: Any) -> bool:
    is_array = isinstance(value, np.ndarray) or gs.is_array(value)
    return name.endswith("_") and is_array and name != "feature_names_in_"


def stored_mean(mean: Any) -> Any:
    """A ``FrechetMean`` as a dict: its ``__new__`` needs an argument, so it cannot be copied."""
    if type(mean) is not FrechetMean:
        return mean
    return vars(mean) | {"space": stored(mean.space)}


def restored_mean(state: Any) -> Any:
    if not isinstance(state, dict):
        return state
    mean = object.__new__(FrechetMean)
    vars(mean).update(state | {"space": restored(state["space"])})
    return mean


class PlainPickle:
    """Stores a space as its description and arrays as numpy's, so any backend can open them."""

    def __getstate__(self) -> dict[str, Any]:
        state = {
            name: np.asarray(value) if _is_fitted_array(name, value) else value
            for name, value in vars(self).items()
        }
        if "space" in state:
            state["space"] = stored(state["space"])
        if "mean_estimator" in state:
            state["mean_estimator"] = stored_mean(state["mean_estimator"])
        return state | {"_format": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (version := state.pop("_format")) > FORMAT_VERSION:
            raise ValueError(
                f"This estimator was stored in format {version}, and this release of "
                f"geomstats-ccm reads up to {FORMAT_VERSION}. Upgrade the package."
            )
        if "space" in state:
            state["space"] = restored(state["space"])
        if "mean_estimator" in state:
            state["mean_estimator"] = restored_mean(state["mean_estimator"])
        # An argument that a later release added has its default, which is the earlier behaviour.
        for name, parameter in inspect.signature(type(self)).parameters.items():
            if parameter.default is not parameter.empty:
                state.setdefault(name, parameter.default)
        for name, value in state.items():
            vars(self)[name] = (
                to_backend(np.array(value)) if _is_fitted_array(name, value) else value
            )
