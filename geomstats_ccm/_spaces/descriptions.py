"""From a geomstats space or a name to its description, and from a stored one back."""

from collections.abc import Callable
from typing import Any

import geomstats.backend as gs
import numpy as np
from geomstats.geometry.euclidean import EuclideanMetric
from geomstats.geometry.hyperboloid import HyperboloidMetric
from geomstats.geometry.hypersphere import HypersphereMetric
from geomstats.geometry.invariant_metric import BiInvariantMetric, _InvariantMetricVector
from geomstats.geometry.manifold import Manifold
from geomstats.geometry.matrices import MatricesMetric
from geomstats.geometry.nfold_manifold import NFoldManifold, NFoldMetric
from geomstats.geometry.poincare_ball import PoincareBallMetric
from geomstats.geometry.pre_shape import KendallShapeMetric, PreShapeMetric
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from geomstats.geometry.spd_matrices import (
    SPDLogEuclideanMetric,
)
from geomstats.information_geometry.categorical import CategoricalMetric

from .chart import Chart
from .opaque import frozen, thawed
from .products import ProductChart
from .registry import CHARTS, METRICS, OTHER, SPACES, Description, chart_for

_ATTRIBUTES = {"ambient_manifold": "base_manifold", "k_landmarks": "n_copies"}  # of Landmarks
# Spaces that go by a name: their key, their metric, and their columns beyond the dimension.
NAMED = {
    "sphere": ("Hypersphere", HypersphereMetric, 1),
    "hyperboloid": ("Hyperboloid", HyperboloidMetric, 1),
    "poincare_ball": ("PoincareBall", PoincareBallMetric, 0),
    "simplex": ("CategoricalDistributions", CategoricalMetric, 1),
}


def describe_named(name: str, n_columns: int) -> Description:
    """Without a geomstats space, some of which hold a matrix of columns by columns."""
    if name not in NAMED:
        raise ValueError(
            f"Unsupported space: {name!r} is none of the names {', '.join(map(repr, NAMED))}. Pass "
            "one of these, or an instance of a geomstats space."
        )
    key, metric, n_extra = NAMED[name]
    arguments = {"dim": n_columns - n_extra} | ({"intrinsic": False} if name == "sphere" else {})
    if arguments["dim"] < 1:
        raise ValueError(
            f"X has {n_columns} feature(s), but points of a {name!r} need at least {n_extra + 1}."
        )
    return {"space": key, "arguments": arguments, "metric": metric.__name__, "scale": None}


def describe(space: Any) -> Description:
    """The space and its metric as plain data."""
    if not isinstance(space, Manifold):
        raise ValueError(
            "Unsupported space: the first argument must be an instance of a geomstats space, "
            f"such as Hypersphere(dim=2), not {space!r:.80}."
        )
    name = next((name for name, (kind, _) in SPACES.items() if isinstance(space, kind)), "")
    metric, scale = getattr(space, "metric", None), None
    if type(metric) is ScalarProductMetric:
        metric, scale = space.metric.underlying_metric, float(space.metric.scale)
    # Without a metric TangentPCA uses a group's own exp, which on SO(3) is the bi-invariant one.
    if metric is None and not name.startswith("Rotation"):
        raise ValueError(
            f"Unsupported space: this {type(space).__name__} has no metric, so it has no "
            "distances. Create it with equip=True."
        )
    kind = BiInvariantMetric if metric is None else type(metric)
    if (name, kind) in CHARTS and _is_standard(name, space, metric):
        return {
            "space": name,
            "arguments": {key: _plain(value, describe) for key, value in _arguments(name, space)},
            "metric": None if metric is None else kind.__name__,
            "scale": scale,
            "metric_arguments": _metric_arguments(metric),
        }
    if lacking := [n for n in ("log", "exp", "inner_product") if not hasattr(metric, n)]:
        raise ValueError(
            f"Unsupported space: the metric of this {type(space).__name__} has no "
            f"{' or '.join(lacking)}. Equip it with a Riemannian metric."
        )
    return {"space": OTHER, "frozen": frozen(space)}


def _arguments(name: str, space: Any) -> list[tuple[str, Any]]:
    names = _ATTRIBUTES if name == "Landmarks" else {}
    return [(key, getattr(space, names.get(key, key))) for key in SPACES[name][1]]


def _plain(value: Any, of_space: Callable[[Any], Any]) -> Any:
    if isinstance(value, Manifold):
        return of_space(value)
    if isinstance(value, tuple):
        return [_plain(each, of_space) for each in value]
    return np.array(np.asarray(value), float) if np.ndim(value) else value


def _is_factor(space: Any) -> bool:
    """Whether a product can treat it by closed forms."""
    if not hasattr(space, "metric") or (description := describe(space))["space"] == OTHER:
        return False
    chart = chart_for(description)
    return isinstance(chart, ProductChart) or (chart.closed_forms and not chart.aligns)


def _is_standard(name: str, space: Any, metric: Any) -> bool:
    """Whether a space and a metric of known classes have arguments that their adapter serves."""
    if isinstance(space, NFoldManifold | ProductManifold):
        return all(map(_is_factor, getattr(space, "factors", None) or [space.base_manifold]))
    if type(metric) is SPDLogEuclideanMetric:
        return type(metric.image_space.metric) is MatricesMetric
    if name == "RotationMatrices":
        return space.n in (2, 3)
    if type(metric) is KendallShapeMetric:
        return type(metric._total_space.metric) is PreShapeMetric
    if type(metric) is _InvariantMetricVector:
        return float(metric.metric_mat_at_identity[0, 0]) == 1
    if (matrix := _metric_arguments(metric).get("metric_matrix")) is not None:
        return np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix)[0] > 0
    return True


def _metric_arguments(metric: Any) -> dict[str, Any]:
    if isinstance(metric, NFoldMetric) and metric.scales is not None:
        return {"scales": np.array(np.asarray(metric.scales), float)}
    if type(metric) is not EuclideanMetric or metric.metric_matrix_ is None:
        return {}
    matrix = np.array(np.asarray(metric.metric_matrix_), dtype=float)
    return {} if np.array_equal(matrix, np.eye(len(matrix))) else {"metric_matrix": matrix}


def closed_form_chart(space: Any, user: str) -> Chart:
    """For what has a meaning only at constant curvature."""
    if not (chart := chart_for(describe(space))).closed_forms:
        raise ValueError(
            f"Unsupported space: the curvature of {chart.name} is not constant, or not known to "
            f"be, and {user} needs that. Use the space's own metric."
        )
    return chart


def stored(space: Any) -> Any:
    """What to pickle for a space: its description, since several of these do not pickle."""
    if not isinstance(space, Manifold):
        return space
    try:
        description = describe(space)
    except ValueError:
        description = {"space": OTHER, "frozen": frozen(space)}
    if (name := description["space"]) == OTHER:
        return description
    action = getattr(space, "group_action", None)
    if type(space) is not SPACES[name][0] or not isinstance(action, str | None):
        return {"space": OTHER, "frozen": frozen(space)}  # so as to keep what the user added
    arguments = {key: _plain(value, stored) for key, value in _arguments(name, space)}
    quotient = hasattr(space, "quotient")
    return description | {"arguments": arguments, "group_action": action, "quotient": quotient}


def restored(state: Any) -> Any:
    """The inverse of ``stored``."""
    if isinstance(state, list):
        return [restored(each) for each in state]
    if not isinstance(state, dict):
        return gs.array(state) if isinstance(state, np.ndarray) else state
    if state["space"] == OTHER:
        return thawed(state["frozen"])
    arguments = {key: restored(value) for key, value in state["arguments"].items()}
    space = SPACES[state["space"]][0](**arguments, equip=False)
    if state["metric"] == "KendallShapeMetric":  # it exists only as a quotient
        space = space.equip_with_metric().equip_with_group_action("rotations").equip_with_quotient()
    elif state["metric"] is not None:
        arrays = {key: gs.array(value) for key, value in state.get("metric_arguments", {}).items()}
        fixed = state["space"] == "PoincarePolydisk"  # its metric sets its own scales
        space.equip_with_metric(METRICS[state["metric"]], **({} if fixed else arrays))
    if state["group_action"] is not None:
        space.equip_with_group_action(state["group_action"])
    if state["quotient"]:
        space.equip_with_quotient()
    if state["scale"] is not None:
        space.equip_with_metric(ScalarProductMetric(space, state["scale"]))
    return space
