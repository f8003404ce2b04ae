"""Spaces beyond constant curvature, with clouds that geomstats' own metrics make."""

import numpy as np
from geomstats.geometry.discrete_curves import DiscreteCurvesStartingAtOrigin
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.grassmannian import Grassmannian
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.landmarks import Landmarks
from geomstats.geometry.nfold_manifold import NFoldManifold, NFoldMetric
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.poincare_polydisk import PoincarePolydisk
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.spd_matrices import (
    SPDAffineMetric,
    SPDBuresWassersteinMetric,
    SPDEuclideanMetric,
    SPDLogEuclideanMetric,
    SPDMatrices,
    SPDPowerMetric,
)
from geomstats.geometry.special_euclidean import SpecialEuclidean
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.geometry.stiefel import Stiefel
from geomstats.information_geometry.normal import (
    CenteredNormalDistributions,
    DiagonalNormalDistributions,
    GeneralNormalDistributions,
    UnivariateNormalDistributions,
)

from tests.helpers import scaled


def spd(metric):
    return SPDMatrices(3).equip_with_metric(metric)


def power(exponent, metric=SPDAffineMetric, n=3):
    image = scaled(SPDMatrices(n).equip_with_metric(metric), exponent**-2)
    return SPDMatrices(n).equip_with_metric(SPDPowerMetric, image_space=image)


def weighted_copies():
    space = NFoldManifold(scaled(Hypersphere(2), 2.0), 3)
    return space.equip_with_metric(NFoldMetric, scales=np.array([1.0, 4.0, 0.25]))


FLAT = {
    "flat landmarks": lambda: Landmarks(Euclidean(2), 4),
    "log-Euclidean": lambda: spd(SPDLogEuclideanMetric),
    "log-Euclidean copies": lambda: NFoldManifold(
        SPDMatrices(2).equip_with_metric(SPDLogEuclideanMetric), 2
    ),
    "Euclidean SPD": lambda: spd(SPDEuclideanMetric),
}
OWN = {
    "joints": lambda: NFoldManifold(SpecialOrthogonal(3), 3),
    "torus": lambda: NFoldManifold(Hypersphere(1), 3),
    "weighted copies": weighted_copies,
    "landmarks": lambda: Landmarks(Hypersphere(2), 2),
    "balls": lambda: scaled(NFoldManifold(PoincareBall(2), 2), 3.0),
    "polydisk": lambda: PoincarePolydisk(2),
    "normals": lambda: NFoldManifold(UnivariateNormalDistributions(), 2),
    "diagonal normals": lambda: DiagonalNormalDistributions(2),
    "side by side": lambda: ProductManifold([Hypersphere(2), Euclidean(1), Hyperboloid(1)]),
    "stacked": lambda: ProductManifold([Hypersphere(2), Hyperboloid(2), Hypersphere(2)]),
    "nested": lambda: NFoldManifold(ProductManifold([Hypersphere(1), Euclidean(1)]), 2),
    "SE(2)": lambda: SpecialEuclidean(2),
    "SE(3)": lambda: SpecialEuclidean(3),
    "tensors": lambda: NFoldManifold(SPDMatrices(2), 2),
    "SPD": lambda: SPDMatrices(3),
    "scaled SPD": lambda: scaled(SPDMatrices(2), 4.0),
    "centred normals": lambda: CenteredNormalDistributions(2),
}
OTHERS = {
    "SE(4)": lambda: SpecialEuclidean(4),
    "scaled SO(4)": lambda: scaled(SpecialOrthogonal(4), 2.0),
    "Grassmann": lambda: Grassmannian(4, 2),
    "Stiefel": lambda: Stiefel(4, 2),
    "curves": lambda: DiscreteCurvesStartingAtOrigin(2, 6),
    "Bures-Wasserstein": lambda: spd(SPDBuresWassersteinMetric),
    "general normals": lambda: GeneralNormalDistributions(2),
}
EVERY = FLAT | OWN | OTHERS


def example(name, n=24, spread=0.5, seed=0):
    """Along the logs of random points, with a root-mean-square length of about ``spread``."""
    space, state = EVERY[name](), np.random.get_state()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002 (geomstats draws from the global state)
    base = space.random_point()
    if isinstance(space, SPDMatrices):
        base = base + 2 * np.eye(space.n)
    np.random.set_state(state)  # noqa: NPY002
    random = np.random.default_rng(seed)
    noise = random.normal(size=(n, *space.shape)) * random.uniform(0.2, 1, space.shape)
    vectors = np.array([space.to_tangent(each, base) for each in noise])
    vectors *= spread / np.sqrt(space.metric.squared_norm(vectors, base).mean())
    return space, np.array([space.metric.exp(each, base) for each in vectors])
