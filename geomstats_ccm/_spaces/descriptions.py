"""Descriptions, which are spaces as plain data: from users' spaces, and to ours.

A description is a dict. Its "space" is the key of a registered class, or one of the words below.
Pickles hold descriptions, since several geomstats spaces do not pickle.
"""

import io
import pickle
from collections.abc import Callable
from functools import cache
from operator import attrgetter
from types import FunctionType, MethodType
from typing import Any

import cloudpickle
import geomstats.backend as gs
import numpy as np
from geomstats.geometry.complex_manifold import ComplexManifold
from geomstats.geometry.full_rank_correlation_matrices import (
    FullRankCorrelationAffineQuotientMetric,
)
from geomstats.geometry.manifold import Manifold
from geomstats.geometry.scalar_product_metric import ScalarProductMetric, _wrap_attr

from .._reporting import warn
from .any_metric import AnyMetric
from .any_pullback import METRIC_FUNCTIONS, is_pullback, pullback_by_metric
from .contract import ConstantCurvature, Space
from .products import copies_of
from .registry import ENTRIES, NAMES, Entry, entry_of, from_backend, is_complex_manifold

Description = dict[str, Any]

_NAMED = "Named"  # a name, with the shape of the data
_PULLBACK = "Pullback"  # the bytes of a manifold whose metric is pulled back, and its image
_OTHER = "Other"  # the bytes of a manifold that is served by its metric's own functions
_SCALED = _wrap_attr(1.0, print).__code__


def describe_named(name: str, data_shape: tuple[int, ...], is_complex: bool) -> Description:
    """The description of a space by name, for data of this shape."""
    if name not in NAMES:
        raise ValueError(
            f"Unsupported space: {name!r} is none of the names {', '.join(map(repr, NAMES))}. Pass "
            "one of these, or an instance of a geomstats space."
        )
    if len(data_shape) < 2:
        raise ValueError(
            f"X has shape {data_shape}, but a space by name takes its size from the rows. Reshape "
            "your data to one point per row."
        )
    return {"space": _NAMED, "name": name, "shape": data_shape, "complex": is_complex}


def describe(manifold: Any) -> Description:
    """The description of a geomstats manifold with its metric."""
    if not isinstance(manifold, Manifold | ComplexManifold):
        raise ValueError(
            "Unsupported space: the first argument must be a name, or an instance of a geomstats "
            f"space such as Hypersphere(dim=2), not {manifold!r:.80}."
        )
    metric = getattr(manifold, "metric", None)
    description = _registered(manifold, metric)
    if description is not None:
        return description
    name = type(manifold).__name__
    if metric is None:
        raise ValueError(
            f"Unsupported space: this {name} has no metric, so it has no distances. Create it with "
            "equip=True."
        )
    if is_complex_manifold(manifold):
        raise ValueError(
            f"Unsupported space: this {name} is complex. Of such spaces only HPDMatrices under the "
            "affine metric is served, which is also the space 'spd'."
        )
    plain, scale = unscaled(metric)
    if type(plain) is FullRankCorrelationAffineQuotientMetric:
        raise ValueError(
            "Unsupported space: geomstats has no log for the affine quotient metric of correlation "
            "matrices. Use the space 'correlation', or equip this one with OffLogMetric."
        )
    if is_pullback(plain) and not is_complex_manifold(plain.image_space):
        image = describe(plain.image_space)
        return {"space": _PULLBACK, "frozen": _frozen(manifold), "image": image, "scale": scale}
    lacking = [each for each in ("log", "exp", "inner_product") if not hasattr(metric, each)]
    if lacking:
        raise ValueError(
            f"Unsupported space: the metric of this {name} has no {' or '.join(lacking)}. Equip it "
            "with a Riemannian metric."
        )
    return {"space": _OTHER, "frozen": _frozen(manifold)}


def _registered(manifold: Any, metric: Any) -> Description | None:
    """The description of a manifold under a metric, if a registered factory serves them."""
    entry, given = entry_of(manifold), metric
    metric, scale = unscaled(given)
    if entry is None:
        return None
    kind = entry.implied_metric if metric is None else type(metric)
    if kind not in entry.factories or not entry.serves(manifold, metric):
        return None
    if any(name in getattr(metric, "__dict__", ()) for name in METRIC_FUNCTIONS):
        return None  # a function of this very object has been replaced
    arguments = _arguments(entry, manifold, cache(_as_factor))
    if any(each is None for value in arguments.values() for each in _as_list(value)):
        return None
    description = {
        "space": entry.key,
        "arguments": arguments,
        "metric": None if metric is None else type(metric).__name__,
        "scale": scale,
        "metric_arguments": entry.metric_arguments(metric),
    }
    space = make_space(description)
    # Factors that have descriptions of their own have been compared by now.
    has_factors = any(isinstance(each, dict) for v in arguments.values() for each in _as_list(v))
    if metric is None or entry.is_faulty(manifold) or has_factors:
        return description
    if _has_distances_of(space, given):
        return description
    # Either the user has put another metric inside this object, or our own code is wrong.
    plain = space_argument(description)
    if not _has_distances_of(space, plain.metric):
        warn(
            f"The distances of {space.name} differ from those of geomstats' {kind.__name__}, for "
            "which it is registered. So that metric's own functions are used, which is slower and "
            "allows only linearized PGA."
        )
    return None


def _has_distances_of(space: Space, metric: Any) -> bool:
    """Whether our distance between two points is the metric's, as far as that one can tell.

    The points lie near the origin, since geomstats' formulas lose their digits far from it.
    """
    origin = space.origin()
    vectors = 0.2 / space.dim**0.5 * np.cos(np.arange(2.0 * space.dim) ** 2).reshape(2, -1)
    if space.rank < space.dim:
        excluded = space.excluded_directions(origin)
        vectors -= vectors @ excluded.T @ excluded
    points = space.exp(vectors, origin)
    try:
        theirs = from_backend(metric.squared_dist(*map(gs.from_numpy, points)).real).item()
    except Exception:  # geomstats has no distance here, so nothing can disagree
        return True
    ours = space.scale**2 * space.squared_distance(points[:1], points[1:])[0]
    return bool(np.isfinite(ours)) and not abs(theirs - ours) > 1e-3 * ours


def unscaled(metric: Any) -> tuple[Any, float | None]:
    """The metric under a ``ScalarProductMetric`` and its factor; any other metric, and None."""
    if type(metric) is ScalarProductMetric:
        return metric.underlying_metric, float(metric.scale)
    return metric, None


def _as_factor(manifold: Any) -> Description | None:
    """The description of a product's factor, if our own code gives its true distances."""
    if not hasattr(manifold, "metric"):
        return None
    description = _registered(manifold, manifold.metric)
    if description is None:
        return None
    space = make_space(description)
    return None if isinstance(space, ConstantCurvature) and space.aligns else description


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _arguments(entry: Entry, manifold: Any, of_factor: Callable[[Any], Any]) -> dict[str, Any]:
    """The manifold's arguments as plain data, with ``of_factor`` applied to any manifolds."""

    def plain(value: Any) -> Any:
        if isinstance(value, Manifold | ComplexManifold):
            return of_factor(value)
        if isinstance(value, tuple):
            return [plain(each) for each in value]
        return from_backend(value) if np.ndim(value) else value

    return {
        key: plain(entry.getters.get(key, attrgetter(key))(manifold)) for key in entry.arguments
    }


def make_space(description: Description) -> Space:
    """Our space for a description."""
    if description["space"] == _OTHER:
        return AnyMetric(_thawed(description["frozen"]))
    if description["space"] == _NAMED:
        space = _named_space(description["name"], description["shape"], description["complex"])
    elif description["space"] == _PULLBACK:
        manifold, image = _thawed(description["frozen"]), make_space(description["image"])
        space = pullback_by_metric(manifold, unscaled(manifold.metric)[0], image)
    else:
        entry = ENTRIES[description["space"]]
        factory = entry.factories[entry.metric_named(description["metric"])]
        arguments = {key: _with_spaces(value) for key, value in description["arguments"].items()}
        space = factory(**arguments, **description.get("metric_arguments", {}))
    space.scale *= (description.get("scale") or 1.0) ** 0.5
    if space.rank < 1:
        raise ValueError(f"Unsupported space: {space.name} has no directions. Use dim >= 1.")
    return space


def _named_space(name: str, data_shape: tuple[int, ...], is_complex: bool) -> Space:
    """The space of this name, or its product over any further axes after the rows."""
    space = NAMES[name](data_shape, is_complex)
    n_leading = len(data_shape) - len(space.shape)
    counts = data_shape[1:n_leading]
    if counts and all(counts) and data_shape[n_leading:] == space.shape:
        return copies_of(space, counts)
    return space


def _with_spaces(argument: Any) -> Any:
    """An argument with our spaces for its descriptions. Equal ones in a list share one space."""
    if isinstance(argument, list):
        keys = [pickle.dumps(each) for each in argument]
        distinct = dict(zip(keys, argument, strict=True))
        spaces = {key: make_space(each) for key, each in distinct.items()}
        return [spaces[key] for key in keys]
    return make_space(argument) if isinstance(argument, dict) else argument


def constant_curvature_space(manifold: Any, user: str, point: Any = None) -> ConstantCurvature:
    """Our space for a manifold, for a ``user`` that has a meaning only at constant curvature.

    A name takes its size from ``point``.
    """
    if not isinstance(manifold, str):
        space = make_space(describe(manifold))
    elif point is not None:
        space = make_space(describe_named(manifold, (1, *np.shape(point)), False))
    else:
        raise ValueError(
            f"The name {manifold!r} takes its size from data, and {user} has none. Pass a "
            "geomstats space, such as Hypersphere(dim=2), or a base_point."
        )
    if not isinstance(space, ConstantCurvature):
        raise ValueError(
            f"Unsupported space: the curvature of {space.name} is not constant, or not known to "
            f"be, and {user} needs that. Use the space's own metric."
        )
    return space


def space_argument(description: Description) -> Any:
    """A name or a geomstats space, as a user would pass it for this description."""
    return description["name"] if description["space"] == _NAMED else restored(description)


def stored(manifold: Any) -> Any:
    """What to pickle for an estimator's ``space`` argument."""
    if not isinstance(manifold, Manifold | ComplexManifold):
        return manifold
    description = _registered(manifold, getattr(manifold, "metric", None))
    action = getattr(manifold, "group_action", None)
    entry = entry_of(manifold)
    # A description would lose what a user's subclass or group action has added.
    is_plain = entry and type(manifold) is entry.kind and isinstance(action, str | None)
    if description is None or entry is None or not is_plain:
        return {"space": _OTHER, "frozen": _frozen(manifold)}
    return description | {
        "arguments": _arguments(entry, manifold, stored),
        "group_action": action,
        "quotient": hasattr(manifold, "quotient"),
    }


def restored(state: Any) -> Any:
    """The inverse of ``stored``."""
    if isinstance(state, list):
        return [restored(each) for each in state]
    if not isinstance(state, dict):
        return gs.array(state) if isinstance(state, np.ndarray) else state
    if "frozen" in state:
        return _thawed(state["frozen"])
    entry = ENTRIES[state["space"]]
    arguments = {key: restored(value) for key, value in state["arguments"].items()}
    manifold = entry.kind(**arguments, equip=False)
    if state["metric"] is not None:
        own = {key: restored(value) for key, value in state.get("metric_arguments", {}).items()}
        manifold = entry.equip(manifold, entry.metric_named(state["metric"]), **own)
    if state.get("group_action") is not None:
        manifold.equip_with_group_action(state["group_action"])
    if state.get("quotient"):
        manifold.equip_with_quotient()
    if state["scale"] is not None:
        manifold.equip_with_metric(ScalarProductMetric(manifold, state["scale"]))
    return manifold


class _Pickler(cloudpickle.Pickler):
    """A pickler that stores the local functions of a ``ScalarProductMetric`` by their parts.

    cloudpickle would store their code, which only the same version of Python reads.
    """

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, FunctionType) and value.__code__ is _SCALED:
            cells = dict(zip(_SCALED.co_freevars, value.__closure__ or (), strict=True))
            return _wrap_attr, (cells["scaling_factor"].cell_contents, cells["func"].cell_contents)
        if isinstance(value, MethodType) and hasattr(value.__self__, value.__name__):
            return value.__reduce__()  # by its name, as in plain pickle
        return super().reducer_override(value)


def _frozen(manifold: Any) -> Any:
    """A manifold's bytes; or the manifold itself, if it holds what nothing can pickle."""
    file = io.BytesIO()
    try:
        _Pickler(file, protocol=5).dump(manifold)
    except (TypeError, pickle.PicklingError):
        return manifold
    return file.getvalue()


def _thawed(frozen: Any) -> Any:
    return pickle.loads(frozen) if isinstance(frozen, bytes) else frozen
