import mpmath
import numpy as np
import pytest
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.information_geometry.normal import UnivariateNormalDistributions
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA

from geomstats_ccm import ConstantCurvaturePGA
from tests.helpers import CURVED, ESTIMATORS, cloud, exp_at_pole, isometry, sign_of, up_to_sign


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_cloud_15_from_the_origin_keeps_its_errors(estimator):
    space, X = cloud(Hyperboloid, spread=1.0)
    expected = estimator(space, 2).fit(X).projection_errors_
    far = X @ isometry(-1, 4, 15).T
    assert_allclose(estimator(space, 2).fit(far).projection_errors_, expected, rtol=1e-6)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_narrow_normals_far_from_0(estimator):
    random = np.random.default_rng(0)
    X = 1e-2 * np.column_stack([random.normal(size=50), random.lognormal(0, 0.3, 50)])
    pga = estimator(UnivariateNormalDistributions(), 1)
    expected = pga.fit(X).projection_errors_
    assert_allclose(pga.fit(X + [1e6, 0]).projection_errors_, expected, rtol=1e-6)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("kind", CURVED)
def test_a_tiny_cloud_gives_its_pca(kind, estimator):
    space = kind(3)
    vectors = 1e-8 * np.random.default_rng(0).normal(size=(40, 3)) * [1, 0.6, 0.3]
    X = exp_at_pole(sign_of(space), vectors) @ isometry(sign_of(space), 3, 1.0).T
    expected = PCA().fit_transform(vectors)
    assert_allclose(up_to_sign(estimator(space).fit_transform(X), expected), expected, atol=1e-14)


def test_points_at_the_rim_are_not_clipped():
    X = np.random.default_rng(0).normal(size=(30, 3))
    X *= (1 - 1e-7) / np.linalg.norm(X, axis=1, keepdims=True)
    pga = ConstantCurvaturePGA(PoincareBall(3)).fit(X)

    def distance(x, y):
        x, y = mpmath.matrix(x), mpmath.matrix(y)
        rooms = (1 - mpmath.norm(x) ** 2) * (1 - mpmath.norm(y) ** 2)
        return float(mpmath.acosh(1 + 2 * mpmath.norm(x - y) ** 2 / rooms))

    with mpmath.workdps(50):
        error = np.mean([distance(x, y) ** 2 for x, y in zip(X, pga.project(X, 2), strict=True)])
    assert pga.projection_errors_[1] == pytest.approx(error, rel=1e-8)
    assert_allclose(pga.inverse_transform(pga.transform(X)), X, atol=1e-12)


def test_float32_hyperboloid_points_at_radius_10():
    directions = np.random.default_rng(0).normal(size=(60, 3))
    X = exp_at_pole(-1, 10 * directions / np.linalg.norm(directions, axis=1, keepdims=True))
    pga = ConstantCurvaturePGA(Hyperboloid(3), 2)
    expected = pga.fit(X).projection_errors_
    assert_allclose(pga.fit(X.astype(np.float32)).projection_errors_, expected, rtol=1e-4)
