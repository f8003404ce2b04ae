"""The pickle format: public classes, with a dict of plain data as their state."""

import inspect
from typing import Any

import geomstats.backend as gs
import numpy as np
from geomstats.learning.frechet_mean import FrechetMean

from .._data.containers import to_backend
from .._spaces.contract import FittedBasis
from .._spaces.descriptions import make_space, restored, stored

FORMAT_VERSION = 6


def check_format(version: int) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This object was stored in format {version}, and this release of geomstats-ccm reads "
            f"up to {FORMAT_VERSION}. Upgrade the package."
        )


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


def _upgraded(model: dict[str, Any]) -> dict[str, Any]:
    """The fitted state of formats 1 to 3, which differ only by what they add, in today's form."""
    model = {"labels": None} | model
    del model["method"]  # the estimator's class tells it
    space = make_space(model["space"])
    if isinstance(space, FittedBasis):  # the axes were padded with as many zeros as a point has
        model["axes"] = model["axes"][:, : space.dim]
    elif "SPDLogEuclideanMetric" in repr(model["space"]):  # the base was not yet a logarithm
        model["base"] = space.to_base(model["base"])
    return model


class PlainPickle:
    """A mixin that pickles a space as its description and arrays as numpy's, for any backend."""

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
        version = state.pop("_format")
        check_format(version)
        if version < 4 and "_model" in state:
            state["_model"] = _upgraded(state["_model"])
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
