import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean, EuclideanMetric
from geomstats.geometry.hypersphere import Hypersphere, HypersphereMetric
from geomstats.geometry.minkowski import Minkowski
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.geometry.special_orthogonal import SpecialOrthogonal

from geomstats_ccm import (
    ConstantCurvaturePGA,
    HorosphericalPCA,
    LinearizedPGA,
    OptimizedPGA,
    PrincipalNestedSpheres,
)
from tests.helpers import scaled


class Stretched(HypersphereMetric):
    def inner_product(self, a, b, base_point=None):
        return super().inner_product(a, b) + a[..., 0] * b[..., 0]


@pytest.mark.parametrize(
    "space, cure",
    [
        (SPDMatrices(2), "Use OptimizedPGA or LinearizedPGA"),
        (ProductManifold([Hypersphere(2), Euclidean(1)]), "Use OptimizedPGA or LinearizedPGA"),
        (ProductManifold([SPDMatrices(2), Euclidean(1)]), "Use OptimizedPGA or LinearizedPGA"),
        (Hypersphere(2).equip_with_metric(Stretched), "Use LinearizedPGA"),
        (scaled(Hypersphere(2).equip_with_metric(Stretched), 2.0), "Use LinearizedPGA"),
        (SpecialOrthogonal(4), "Use LinearizedPGA"),
    ],
)
def test_the_metric_decides(space, cure):
    others = [] if "Optimized" in cure else [OptimizedPGA]
    for estimator in [ConstantCurvaturePGA, HorosphericalPCA, PrincipalNestedSpheres, *others]:
        with pytest.raises(ValueError, match=f"not constant, or not known to be.*{cure}"):
            estimator(space).fit([[1.0, 0, 0]])


@pytest.mark.parametrize(
    "space",
    [
        Minkowski(2),
        Euclidean(2).equip_with_metric(EuclideanMetric, metric_matrix=np.diag([1.0, -1])),
    ],
)
def test_an_indefinite_metric_is_refused(space):
    with pytest.raises(ValueError, match="needs a Riemannian metric"):
        LinearizedPGA(space).fit(np.random.default_rng(0).normal(size=(20, 2)))


@pytest.mark.parametrize(
    "space, message",
    [
        (Hypersphere, "instance"),
        (2, "instance"),
        (Hypersphere(2, equip=False), "equip=True"),
        (Hypersphere(3, intrinsic=True), "only for dim 1 and 2"),
    ],
)
def test_things_that_are_not_usable_spaces(space, message):
    with pytest.raises(ValueError, match=message):
        ConstantCurvaturePGA(space).fit([[1.0, 0, 0]])
