import numpy as np
import pytest
from geomstats.geometry.hypersphere import Hypersphere
from numpy.testing import assert_allclose, assert_array_equal

from geomstats_ccm import ConstantCurvaturePGA
from geomstats_ccm.datasets import make_near_geodesic, make_scattered, make_wrapped_normal
from tests.helpers import CURVED, example


@pytest.mark.parametrize("make", [make_near_geodesic, make_scattered])
@pytest.mark.parametrize("name", ["circle", "sphere", "ball", "scaled sphere", "normal"])
def test_the_mean_and_variance_are_as_asked(name, make):
    space, (base, *_) = example(name)
    X = make(space, 31, variance=0.4, base_point=base, random_state=3)
    assert space.belongs(X).all()
    assert_allclose(space.metric.log(X, base).mean(axis=0), 0, atol=1e-9)
    assert space.metric.squared_dist(X, base).mean() == pytest.approx(0.4)
    assert_array_equal(X, make(space, 31, variance=0.4, base_point=base, random_state=3))


def test_a_large_variance_stays_in_the_hemisphere_and_near_a_geodesic():
    X = make_near_geodesic(Hypersphere(2), variance=2.16, noise=0.02)
    assert X[:, 0].min() > 0
    assert make_near_geodesic(Hypersphere(2), variance=0.95, noise=0.24)[:, 0].min() > 0
    assert ConstantCurvaturePGA(Hypersphere(2), 1).fit(X).projection_error(X) < 0.02**2
    with pytest.raises(ValueError, match="hemisphere"):
        make_near_geodesic(Hypersphere(2), variance=2.5)


@pytest.mark.parametrize("kind", CURVED)
def test_the_normal_clouds_variances_fall_as_one_over_j(kind):
    logs = kind(3).metric.log(make_wrapped_normal(kind(3), 20000, variance=0.11), np.eye(4)[0])
    assert_allclose(np.linalg.eigvalsh(np.cov(logs.T))[1:], [0.02, 0.03, 0.06], rtol=0.04)
