"""From a geomstats space to a description in plain data, and from that to an adapter or back.

Descriptions are stored in pickles: their names and keys may be added to, never changed.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import geomstats.backend as gs
import numpy as np
from geomstats.geometry.euclidean import CanonicalEuclideanMetric, Euclidean, EuclideanMetric
from geomstats.geometry.hyperboloid import Hyperboloid, HyperboloidMetric
from geomstats.geometry.hypersphere import Hypersphere, HypersphereMetric
from geomstats.geometry.invariant_metric import BiInvariantMetric, _InvariantMetricVector
from geomstats.geometry.lower_triangular_matrices import LowerTriangularMatrices
from geomstats.geometry.manifold import Manifold
from geomstats.geometry.matrices import Matrices, MatricesMetric
from geomstats.geometry.poincare_ball import PoincareBall, PoincareBallMetric
from geomstats.geometry.poincare_half_space import PoincareHalfSpace, PoincareHalfSpaceMetric
from geomstats.geometry.pre_shape import KendallShapeMetric, PreShapeMetric, PreShapeSpace
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from geomstats.geometry.skew_symmetric_matrices import SkewSymmetricMatrices
from geomstats.geometry.special_orthogonal import (
    _SpecialOrthogonal2Vectors,
    _SpecialOrthogonal3Vectors,
    _SpecialOrthogonalMatrices,
)
from geomstats.geometry.symmetric_matrices import SymmetricMatrices
from geomstats.information_geometry.categorical import CategoricalDistributions, CategoricalMetric
from geomstats.information_geometry.multinomial import MultinomialDistributions, MultinomialMetric
from geomstats.information_geometry.normal import (
    UnivariateNormalDistributions,
    UnivariateNormalMetric,
)

from ..projective import ProjectiveMetric, ProjectiveSpace
from .chart import Chart
from .flat import FlatChart, SlantedChart, TriangleChart
from .hyperbolic import BallChart, HalfSpaceChart, HyperboloidChart, NormalChart
from .quotients import KendallChart, ProjectiveChart
from .rotations import PlaneAngleChart, PlaneRotationChart, RotationChart
from .spheres import AngleChart, PreShapeChart, SimplexChart, SphereChart

Description = dict[str, Any]

# Name: the class, and the attributes that are its constructor's arguments. Subclasses come first.
_SPACES: dict[str, tuple[type, tuple[str, ...]]] = {
    "Hypersphere": (Hypersphere, ("dim", "intrinsic")),
    "ProjectiveSpace": (ProjectiveSpace, ("dim",)),
    "Hyperboloid": (Hyperboloid, ("dim",)),
    "PoincareBall": (PoincareBall, ("dim",)),
    "UnivariateNormalDistributions": (UnivariateNormalDistributions, ()),
    "PoincareHalfSpace": (PoincareHalfSpace, ("dim",)),
    "CategoricalDistributions": (CategoricalDistributions, ("dim",)),
    "MultinomialDistributions": (MultinomialDistributions, ("dim", "n_draws")),
    "PreShapeSpace": (PreShapeSpace, ("k_landmarks", "ambient_dim")),
    "RotationMatrices": (_SpecialOrthogonalMatrices, ("n",)),
    "RotationVectors": (_SpecialOrthogonal3Vectors, ("epsilon",)),
    "RotationAngles": (_SpecialOrthogonal2Vectors, ("epsilon",)),
    "Euclidean": (Euclidean, ("dim",)),
    "Matrices": (Matrices, ("m", "n")),
    "SymmetricMatrices": (SymmetricMatrices, ("n",)),
    "SkewSymmetricMatrices": (SkewSymmetricMatrices, ("n",)),
    "LowerTriangularMatrices": (LowerTriangularMatrices, ("n",)),
}


def _sphere(dim: int, intrinsic: bool) -> Chart:
    return AngleChart(dim) if intrinsic else SphereChart(dim)


def _simplex(dim: int, n_draws: int = 1) -> Chart:
    return SimplexChart(dim, n_draws)


def _flat(dim: int, metric_matrix: Any = None) -> Chart:
    return FlatChart(dim) if metric_matrix is None else SlantedChart(metric_matrix)


def _rotations(n: int) -> Chart:
    return RotationChart("matrix") if n == 3 else PlaneRotationChart()


# The adapter of each space under each metric that is known to have constant curvature on it.
_CHARTS: dict[tuple[str, type], Callable[..., Chart]] = {
    ("Hypersphere", HypersphereMetric): _sphere,
    ("Hyperboloid", HyperboloidMetric): HyperboloidChart,
    ("PoincareBall", PoincareBallMetric): BallChart,
    ("PoincareHalfSpace", PoincareHalfSpaceMetric): HalfSpaceChart,
    ("UnivariateNormalDistributions", UnivariateNormalMetric): NormalChart,
    ("UnivariateNormalDistributions", PoincareHalfSpaceMetric): lambda: HalfSpaceChart(2),
    ("CategoricalDistributions", CategoricalMetric): _simplex,
    ("CategoricalDistributions", MultinomialMetric): _simplex,
    ("MultinomialDistributions", MultinomialMetric): _simplex,
    ("PreShapeSpace", PreShapeMetric): PreShapeChart,
    ("PreShapeSpace", KendallShapeMetric): KendallChart,
    ("ProjectiveSpace", ProjectiveMetric): ProjectiveChart,
    ("RotationMatrices", BiInvariantMetric): _rotations,
    ("RotationVectors", BiInvariantMetric): lambda epsilon: RotationChart("vector"),
    ("RotationAngles", BiInvariantMetric): lambda epsilon: PlaneAngleChart(),
    ("RotationAngles", _InvariantMetricVector): lambda epsilon: PlaneAngleChart(),
    ("Euclidean", CanonicalEuclideanMetric): _flat,
    ("Euclidean", EuclideanMetric): _flat,
    ("Matrices", MatricesMetric): lambda m, n: FlatChart(m, n),
    **{(kind, MatricesMetric): partial(TriangleChart, kind) for kind in TriangleChart.KINDS},
}
_METRICS = {metric.__name__: metric for _, metric in _CHARTS}

# Spaces that go by a name: their key, their metric, and their columns beyond the dimension.
NAMED = {
    "sphere": ("Hypersphere", HypersphereMetric, 1),
    "hyperboloid": ("Hyperboloid", HyperboloidMetric, 1),
    "poincare_ball": ("PoincareBall", PoincareBallMetric, 0),
    "simplex": ("CategoricalDistributions", CategoricalMetric, 1),
}

_ALTERNATIVES = {
    "SPD": "Use geomstats_ccm.features.IwasawaPGA for the paper's scheme, or use",
    "Product": "Fit each factor by itself, or use",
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
    """The space and its metric as plain data. Raises unless the curvature is known constant."""
    if not isinstance(space, Manifold):
        raise ValueError(
            "Unsupported space: the first argument must be an instance of a geomstats space, "
            f"such as Hypersphere(dim=2), not {space!r:.80}."
        )
    name = next((name for name, (kind, _) in _SPACES.items() if isinstance(space, kind)), "")
    metric, scale = getattr(space, "metric", None), None
    if type(metric) is ScalarProductMetric:
        metric, scale = space.metric.underlying_metric, float(space.metric.scale)
    # Without a metric TangentPCA uses a group's own exp, which on SO(3) is the bi-invariant one.
    if metric is None and not name.startswith("Rotation"):
        raise ValueError(
            f"Unsupported space: this {type(space).__name__} has no metric, so its curvature is "
            "not known to be constant. Create it with equip=True."
        )
    kind = BiInvariantMetric if metric is None else type(metric)
    if (name, kind) not in _CHARTS or not _is_standard(name, space, metric):
        label = f"{type(space).__name__.lstrip('_')} with {kind.__name__}"
        first = next((text for word, text in _ALTERNATIVES.items() if word in label), "Use")
        raise ValueError(
            f"Unsupported space: the curvature of {label} is not constant, or not known to be. "
            f"{first} geomstats' TangentPCA. Exact PGA takes Hypersphere, Hyperboloid, "
            "PoincareBall, PoincareHalfSpace, Euclidean, Matrices, PreShapeSpace and its "
            "quotient, ProjectiveSpace, SpecialOrthogonal(2 or 3) and univariate normal, "
            "categorical and multinomial distributions, with their default metric or "
            "a ScalarProductMetric of it."
        )
    return {
        "space": name,
        "arguments": {key: getattr(space, key) for key in _SPACES[name][1]},
        "metric": None if metric is None else kind.__name__,
        "scale": scale,
        "metric_arguments": _metric_arguments(metric),
    }


def _is_standard(name: str, space: Any, metric: Any) -> bool:
    """Whether the arguments of a space and a metric of known classes give constant curvature."""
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
    if type(metric) is not EuclideanMetric or metric.metric_matrix_ is None:
        return {}
    matrix = np.array(np.asarray(metric.metric_matrix_), dtype=float)
    return {} if np.array_equal(matrix, np.eye(len(matrix))) else {"metric_matrix": matrix}


def chart_for(description: Description) -> Chart:
    metric = _METRICS[description["metric"] or "BiInvariantMetric"]
    chart = _CHARTS[description["space"], metric](
        **description["arguments"], **description.get("metric_arguments", {})
    )
    if chart.rank < 1:
        raise ValueError(f"Unsupported space: {chart.name} has no directions. Use dim >= 1.")
    chart.scale *= (description["scale"] or 1.0) ** 0.5
    return chart


def stored(space: Any) -> Any:
    """What to pickle for a space: its description, since several of these do not pickle."""
    try:
        description = describe(space)
    except ValueError:
        return space
    action = getattr(space, "group_action", None)
    if type(space) is not _SPACES[description["space"]][0] or not isinstance(action, str | None):
        return space  # a description would lose what the user added
    return description | {"group_action": action, "quotient": hasattr(space, "quotient")}


def restored(state: Any) -> Any:
    """The inverse of ``stored``."""
    if not isinstance(state, dict):
        return state
    space = _SPACES[state["space"]][0](**state["arguments"], equip=False)
    if state["metric"] == "KendallShapeMetric":  # it exists only as another space's quotient
        space = space.equip_with_metric().equip_with_group_action("rotations").equip_with_quotient()
    elif state["metric"] is not None:
        arrays = {key: gs.array(value) for key, value in state.get("metric_arguments", {}).items()}
        space.equip_with_metric(_METRICS[state["metric"]], **arrays)
    if state["group_action"] is not None:
        space.equip_with_group_action(state["group_action"])
    if state["quotient"]:
        space.equip_with_quotient()
    if state["scale"] is not None:
        space.equip_with_metric(ScalarProductMetric(space, state["scale"]))
    return space
