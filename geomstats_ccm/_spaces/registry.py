"""The geomstats classes and the names that have a space of ours.

The key of an entry, its arguments and the names of its metrics are stored in pickles. They may be
added to, and never changed.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from geomstats.geometry.complex_manifold import ComplexManifold
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.product_manifold import ProductManifold

from .._geometry.matrices import Array
from .contract import Space


def _equip(manifold: Any, metric: type, **arguments: Any) -> Any:
    return manifold.equip_with_metric(metric, **arguments)


@dataclass(frozen=True)
class Entry:
    """A geomstats class of manifolds, and our space for each of its metrics."""

    key: str
    kind: type
    # The constructor's arguments, which the manifold keeps as attributes.
    arguments: tuple[str, ...]
    # Each takes those arguments and the metric's as keywords, with any manifold as our space.
    factories: dict[type, Callable[..., Space]]
    # The ways to read from a manifold those arguments that are no such attributes.
    getters: dict[str, Callable[[Any], Any]] = field(default_factory=dict)
    # Whether the factory serves this manifold and metric, given that it serves their classes.
    serves: Callable[[Any, Any], bool] = lambda manifold, metric: True
    # The arguments of a metric, as plain data.
    metric_arguments: Callable[[Any], dict[str, Any]] = lambda metric: {}
    # The manifold equipped with a class of metrics and those arguments.
    equip: Callable[..., Any] = _equip
    # Whether geomstats' own distances on this manifold are known to be wrong.
    is_faulty: Callable[[Any], bool] = lambda manifold: False
    # The metric of a manifold that has none.
    implied_metric: type | None = None

    def metric_named(self, name: str | None) -> Any:
        return next((each for each in self.factories if each.__name__ == name), self.implied_metric)


ENTRIES: dict[str, Entry] = {}
# For each name, a factory that takes the shape of the data and whether they are complex.
NAMES: dict[str, Callable[[tuple[int, ...], bool], Space]] = {}


def register(
    key: str,
    kind: type,
    arguments: tuple[str, ...],
    factories: dict[type, Callable[..., Space]],
    **details: Any,
) -> None:
    """Serve a geomstats class. The arguments are the fields of an ``Entry``."""
    ENTRIES[key] = Entry(key, kind, arguments, factories, **details)


def register_name(name: str, factory: Callable[[tuple[int, ...], bool], Space]) -> None:
    """Let users ask for a space by a name, with its size taken from the data."""
    NAMES[name] = factory


def entry_of(manifold: Any) -> Entry | None:
    """The entry of a manifold's class, or of its nearest base class that has one."""
    by_class = {entry.kind: entry for entry in ENTRIES.values()}
    return next((by_class[kind] for kind in type(manifold).__mro__ if kind in by_class), None)


def from_backend(array: Any) -> Array:
    """An array of any of geomstats' backends as a new numpy array of float64."""
    if isinstance(array, list | tuple):
        return np.array([from_backend(each) for each in array])
    return np.array(np.asarray(array.detach() if hasattr(array, "detach") else array), float)


def is_complex_manifold(manifold: Any) -> bool:
    if isinstance(manifold, NFoldManifold):
        return is_complex_manifold(manifold.base_manifold)
    factors = manifold.factors if isinstance(manifold, ProductManifold) else ()
    return isinstance(manifold, ComplexManifold) or any(map(is_complex_manifold, factors))
