"""The spaces and metrics that have an adapter, and the way to it from a description.

A description is a space as plain data. Those are stored in pickles: their names and keys may be
added to, never changed.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from geomstats.geometry.euclidean import CanonicalEuclideanMetric, Euclidean, EuclideanMetric
from geomstats.geometry.functions import HilbertSphere, HilbertSphereMetric
from geomstats.geometry.hyperboloid import Hyperboloid, HyperboloidMetric
from geomstats.geometry.hypersphere import Hypersphere, HypersphereMetric
from geomstats.geometry.invariant_metric import BiInvariantMetric, _InvariantMetricVector
from geomstats.geometry.landmarks import L2LandmarksMetric, Landmarks
from geomstats.geometry.lower_triangular_matrices import LowerTriangularMatrices
from geomstats.geometry.matrices import Matrices, MatricesMetric
from geomstats.geometry.nfold_manifold import NFoldManifold, NFoldMetric
from geomstats.geometry.poincare_ball import PoincareBall, PoincareBallMetric
from geomstats.geometry.poincare_half_space import PoincareHalfSpace, PoincareHalfSpaceMetric
from geomstats.geometry.poincare_polydisk import PoincarePolydisk, PoincarePolydiskMetric
from geomstats.geometry.pre_shape import KendallShapeMetric, PreShapeMetric, PreShapeSpace
from geomstats.geometry.product_manifold import ProductManifold, ProductRiemannianMetric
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
from .opaque import thawed
from .products import diagonal_normals, product_of
from .quotients import KendallChart, ProjectiveChart
from .rotations import PlaneAngleChart, PlaneRotationChart, RotationChart
from .spd import AffineChart, EuclideanSPDChart, LogEuclideanChart
from .spheres import AngleChart, HilbertChart, PreShapeChart, SimplexChart, SphereChart

Description = dict[str, Any]

# Name: the class, and the attributes that are its constructor's arguments. Subclasses come first.
SPACES: dict[str, tuple[type, tuple[str, ...]]] = {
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
OTHER = "Other"  # any space that these tables do not know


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
CHARTS: dict[tuple[str, type], Callable[..., Chart]] = {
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
METRICS = {metric.__name__: metric for _, metric in CHARTS}


def chart_for(description: Description) -> Chart:
    if description["space"] == OTHER:
        return MetricChart(thawed(description["frozen"]))
    metric = METRICS[description["metric"] or "BiInvariantMetric"]
    chart = CHARTS[description["space"], metric](
        **description["arguments"], **description.get("metric_arguments", {})
    )
    if chart.rank < 1:
        raise ValueError(f"Unsupported space: {chart.name} has no directions. Use dim >= 1.")
    chart.scale *= (description["scale"] or 1.0) ** 0.5
    return chart
