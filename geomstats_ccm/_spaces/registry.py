"""From a geomstats space to a description in plain data, and from that to an adapter or back.

Descriptions are stored in pickles: their names and keys may be added to, never changed.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import geomstats.backend as gs
import numpy as np
from geomstats.geometry.euclidean import CanonicalEuclideanMetric, Euclidean, EuclideanMetric
from geomstats.geometry.functions import HilbertSphere, HilbertSphereMetric
from geomstats.geometry.hyperboloid import Hyperboloid, HyperboloidMetric
from geomstats.geometry.hypersphere import Hypersphere, HypersphereMetric
from geomstats.geometry.invariant_metric import BiInvariantMetric, _InvariantMetricVector
from geomstats.geometry.landmarks import L2LandmarksMetric, Landmarks
from geomstats.geometry.lower_triangular_matrices import LowerTriangularMatrices
from geomstats.geometry.manifold import Manifold
from geomstats.geometry.matrices import Matrices, MatricesMetric
from geomstats.geometry.nfold_manifold import NFoldManifold, NFoldMetric
from geomstats.geometry.poincare_ball import PoincareBall, PoincareBallMetric
from geomstats.geometry.poincare_half_space import PoincareHalfSpace, PoincareHalfSpaceMetric
from geomstats.geometry.poincare_polydisk import PoincarePolydisk, PoincarePolydiskMetric
from geomstats.geometry.pre_shape import KendallShapeMetric, PreShapeMetric, PreShapeSpace
from geomstats.geometry.product_manifold import ProductManifold, ProductRiemannianMetric
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from geomstats.geometry.skew_symmetric_matrices import SkewSymmetricMatrices
from geomstats.geometry.spd_matrices import (
    SPDAffineMetric,
    SPDEuclideanMetric,
    SPDLogEuclideanMetric,
    SPDMatrices,
)
from geomstats.geometry.special_orthogonal import (
    _SpecialOrthogonal2Vectors,
    _SpecialOrthogonal3Vectors,
    _SpecialOrthogonalMatrices,
)
from geomstats.geometry.symmetric_matrices import SymmetricMatrices
from geomstats.information_geometry.categorical import CategoricalDistributions, CategoricalMetric
from geomstats.information_geometry.multinomial import MultinomialDistributions, MultinomialMetric
from geomstats.information_geometry.normal import (
    CenteredNormalDistributions,
    DiagonalNormalDistributions,
    DiagonalNormalMetric,
    UnivariateNormalDistributions,
    UnivariateNormalMetric,
)

from ..projective import ProjectiveMetric, ProjectiveSpace
from .any_metric import MetricChart
from .chart import Chart
from .flat import FlatChart, SlantedChart, TriangleChart
from .hyperbolic import BallChart, HalfSpaceChart, HyperboloidChart, NormalChart
from .opaque import frozen, thawed
from .products import ProductChart, diagonal_normals, product_of
from .quotients import KendallChart, ProjectiveChart
from .rotations import PlaneAngleChart, PlaneRotationChart, RotationChart
from .spd import AffineChart, EuclideanSPDChart, LogEuclideanChart
from .spheres import AngleChart, HilbertChart, PreShapeChart, SimplexChart, SphereChart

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
    "HilbertSphere": (HilbertSphere, ("domain",)),
    "CenteredNormalDistributions": (CenteredNormalDistributions, ("sample_dim",)),
    "SPDMatrices": (SPDMatrices, ("n",)),
    "DiagonalNormalDistributions": (DiagonalNormalDistributions, ("sample_dim",)),
    "PoincarePolydisk": (PoincarePolydisk, ("n_disks",)),
    "Landmarks": (Landmarks, ("ambient_manifold", "k_landmarks")),
    "NFoldManifold": (NFoldManifold, ("base_manifold", "n_copies")),
    "ProductManifold": (ProductManifold, ("factors", "point_ndim")),
}
_ATTRIBUTES = {"ambient_manifold": "base_manifold", "k_landmarks": "n_copies"}  # of Landmarks
_OTHER = "Other"  # any space that these tables do not know


def _sphere(dim: int, intrinsic: bool) -> Chart:
    return AngleChart(dim) if intrinsic else SphereChart(dim)


def _simplex(dim: int, n_draws: int = 1) -> Chart:
    return SimplexChart(dim, n_draws)


def _flat(dim: int, metric_matrix: Any = None) -> Chart:
    return FlatChart(dim) if metric_matrix is None else SlantedChart(metric_matrix)


def _rotations(n: int) -> Chart:
    return RotationChart("matrix") if n == 3 else PlaneRotationChart()


def _n_fold(base_manifold: Description, n_copies: int, scales: Any = None) -> Chart:
    chart = chart_for(base_manifold)
    name = f"NFoldManifold({chart.name}, {n_copies})"
    return product_of(name, (n_copies, *chart.shape), [chart] * n_copies, scales)


def _landmarks(ambient_manifold: Description, k_landmarks: int, scales: Any = None) -> Chart:
    chart = _n_fold(ambient_manifold, k_landmarks, scales)
    chart.name, chart.drawn_as = chart.name.replace("NFoldManifold", "Landmarks", 1), "landmarks"
    return chart


def _polydisk(n_disks: int, scales: Any) -> Chart:
    charts: list[Chart] = [HyperboloidChart(2)] * n_disks
    return product_of(f"PoincarePolydisk({n_disks})", (n_disks, 3), charts, scales)


def _product(factors: list[Description], point_ndim: int) -> Chart:
    charts = [chart_for(each) for each in factors]
    size = sum(math.prod(each.shape) for each in charts)
    shape = (size,) if point_ndim == 1 else (len(charts), *charts[0].shape)
    return product_of(f"ProductManifold of {len(charts)} factors", shape, charts)


_SPD_CHARTS = {
    SPDAffineMetric: AffineChart,
    SPDLogEuclideanMetric: LogEuclideanChart,
    SPDEuclideanMetric: EuclideanSPDChart,
    MatricesMetric: EuclideanSPDChart,
}


def _centred_normals(kind: Callable[[int], Chart], sample_dim: int) -> Chart:
    return kind(sample_dim)


# The adapter of each space under each metric for which there is one.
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
    ("HilbertSphere", HilbertSphereMetric): HilbertChart,
    **{("SPDMatrices", metric): kind for metric, kind in _SPD_CHARTS.items()},
    **{
        ("CenteredNormalDistributions", metric): partial(_centred_normals, kind)
        for metric, kind in _SPD_CHARTS.items()
    },
    ("DiagonalNormalDistributions", DiagonalNormalMetric): diagonal_normals,
    ("PoincarePolydisk", PoincarePolydiskMetric): _polydisk,
    ("Landmarks", L2LandmarksMetric): _landmarks,
    ("Landmarks", NFoldMetric): _landmarks,
    ("NFoldManifold", NFoldMetric): _n_fold,
    ("ProductManifold", ProductRiemannianMetric): _product,
}
_METRICS = {metric.__name__: metric for _, metric in _CHARTS}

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
    name = next((name for name, (kind, _) in _SPACES.items() if isinstance(space, kind)), "")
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
    if (name, kind) in _CHARTS and _is_standard(name, space, metric):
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
    return {"space": _OTHER, "frozen": frozen(space)}


def _arguments(name: str, space: Any) -> list[tuple[str, Any]]:
    names = _ATTRIBUTES if name == "Landmarks" else {}
    return [(key, getattr(space, names.get(key, key))) for key in _SPACES[name][1]]


def _plain(value: Any, of_space: Callable[[Any], Any]) -> Any:
    if isinstance(value, Manifold):
        return of_space(value)
    if isinstance(value, tuple):
        return [_plain(each, of_space) for each in value]
    return np.array(np.asarray(value), float) if np.ndim(value) else value


def _is_factor(space: Any) -> bool:
    """Whether a product can treat it by closed forms."""
    if not hasattr(space, "metric") or (description := describe(space))["space"] == _OTHER:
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


def chart_for(description: Description) -> Chart:
    if description["space"] == _OTHER:
        return MetricChart(thawed(description["frozen"]))
    metric = _METRICS[description["metric"] or "BiInvariantMetric"]
    chart = _CHARTS[description["space"], metric](
        **description["arguments"], **description.get("metric_arguments", {})
    )
    if chart.rank < 1:
        raise ValueError(f"Unsupported space: {chart.name} has no directions. Use dim >= 1.")
    chart.scale *= (description["scale"] or 1.0) ** 0.5
    return chart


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
        description = {"space": _OTHER, "frozen": frozen(space)}
    if (name := description["space"]) == _OTHER:
        return description
    action = getattr(space, "group_action", None)
    if type(space) is not _SPACES[name][0] or not isinstance(action, str | None):
        return {"space": _OTHER, "frozen": frozen(space)}  # so as to keep what the user added
    arguments = {key: _plain(value, stored) for key, value in _arguments(name, space)}
    quotient = hasattr(space, "quotient")
    return description | {"arguments": arguments, "group_action": action, "quotient": quotient}


def restored(state: Any) -> Any:
    """The inverse of ``stored``."""
    if isinstance(state, list):
        return [restored(each) for each in state]
    if not isinstance(state, dict):
        return gs.array(state) if isinstance(state, np.ndarray) else state
    if state["space"] == _OTHER:
        return thawed(state["frozen"])
    arguments = {key: restored(value) for key, value in state["arguments"].items()}
    space = _SPACES[state["space"]][0](**arguments, equip=False)
    if state["metric"] == "KendallShapeMetric":  # it exists only as a quotient
        space = space.equip_with_metric().equip_with_group_action("rotations").equip_with_quotient()
    elif state["metric"] is not None:
        arrays = {key: gs.array(value) for key, value in state.get("metric_arguments", {}).items()}
        fixed = state["space"] == "PoincarePolydisk"  # its metric sets its own scales
        space.equip_with_metric(_METRICS[state["metric"]], **({} if fixed else arrays))
    if state["group_action"] is not None:
        space.equip_with_group_action(state["group_action"])
    if state["quotient"]:
        space.equip_with_quotient()
    if state["scale"] is not None:
        space.equip_with_metric(ScalarProductMetric(space, state["scale"]))
    return space
