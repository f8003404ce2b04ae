"""A space's own functions are checked: a fit takes the right route, or names the culprit."""

import pickle

import numpy as np
import pytest
from geomstats.datasets.utils import load_connectomes
from geomstats.geometry.base import ImmersedSet
from geomstats.geometry.euclidean import Euclidean, EuclideanMetric
from geomstats.geometry.full_rank_correlation_matrices import (
    FullRankCorrelationMatrices,
    LogScaledMetric,
)
from geomstats.geometry.hypersphere import Hypersphere, HypersphereMetric
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.pullback_metric import PullbackDiffeoMetric
from geomstats.geometry.rank_k_psd_matrices import PSDMatrices
from geomstats.geometry.riemannian_metric import RiemannianMetric
from numpy.testing import assert_allclose

from geomstats_ccm import PGA, LinearizedPGA, OptimizedPGA
from tests.helpers import cloud, normal, scaled
from tests.spaces.test_pullbacks import Cube
from tests.spaces.test_registry import Stretched

SPHERE, POINTS = cloud(Hypersphere, 2)


def test_a_mean_outside_the_space_is_reported():
    factors = np.eye(4, 2) + 0.3 * normal(20, 4, 2)
    with pytest.warns(UserWarning, match="exp leaves the space"):
        LinearizedPGA(PSDMatrices(4, 2), 2).fit(factors @ factors.mT)


def test_the_log_scaled_metric_on_the_connectomes():
    X = load_connectomes()[0]
    pga = LinearizedPGA(FullRankCorrelationMatrices(28).equip_with_metric(LogScaledMetric)).fit(X)
    assert (np.diff(pga.projection_errors_) < 0).all()
    assert_allclose(pga.inverse_transform(pga.transform(X)), X, atol=1e-9)


class Fourfold(HypersphereMetric):
    def inner_product(self, a, b, base_point=None):
        return 4 * super().inner_product(a, b)


def with_replaced_function():
    space = Hypersphere(2)
    space.metric.inner_product = lambda a, b, base_point=None: 4 * (a * b).sum(axis=-1)
    return space


@pytest.mark.parametrize(
    "make", [lambda: Hypersphere(2).equip_with_metric(Fourfold), with_replaced_function]
)
def test_an_inner_product_that_the_distance_does_not_follow(make):
    pga, plain = LinearizedPGA(make(), 1).fit(POINTS), LinearizedPGA(SPHERE, 1).fit(POINTS)
    assert_allclose(pga.transform(POINTS), 2 * plain.transform(POINTS), atol=1e-7)
    error = 4 * SPHERE.metric.squared_dist(POINTS, pga.project(POINTS)).mean()
    assert_allclose([pga.projection_errors_[0], -pga.score(POINTS)], error, rtol=1e-6)
    variance = 4 * SPHERE.metric.squared_dist(POINTS, pga.mean_).mean()
    assert_allclose(pga.explained_variance_ratio_, 1 - error / variance, rtol=1e-6)


def test_a_log_of_another_metric_is_reported():
    with pytest.warns(UserWarning, match="the norm of log is not the distance"):
        LinearizedPGA(Hypersphere(2).equip_with_metric(Stretched), 1).fit(
            POINTS[:, [1, 0, 2]] @ np.linalg.qr(normal(3, 3))[0]
        )


def test_a_known_metric_that_gives_other_distances_is_not_taken_for_ours():
    space = Hypersphere(2)
    space.embedding_space.equip_with_metric(EuclideanMetric, metric_matrix=np.diag([4.0, 1, 1]))
    with pytest.raises(ValueError, match="no exact method"):
        PGA(space, method="exact").fit(POINTS)


class ForOnePoint(RiemannianMetric):
    """The sphere's metric. On a batch its functions give the right shapes and wrong values."""

    def inner_product(self, a, b, base_point):
        return (a * b).sum(axis=-1)

    def log(self, point, base_point):
        cos = (point * base_point).sum(axis=-1, keepdims=True)
        across = point - cos * base_point
        sin = np.linalg.norm(across)
        return across * np.arctan2(sin, cos) / max(sin, 1e-300)

    def exp(self, vector, base_point):
        length = np.linalg.norm(vector)
        return np.cos(length) * base_point + np.sinc(length / np.pi) * vector


def test_a_metric_for_one_point_at_a_time():
    pga = LinearizedPGA(Hypersphere(2).equip_with_metric(ForOnePoint), 1).fit(POINTS)
    plain = LinearizedPGA(SPHERE, 1).fit(POINTS)
    assert_allclose(pga.transform(POINTS), plain.transform(POINTS), atol=1e-9)
    errors = [
        SPHERE.metric.squared_dist(POINTS, Y).mean() for Y in (pga.project(POINTS), pga.mean_)
    ]
    assert_allclose(pga.explained_variance_ratio_, 1 - errors[0] / errors[1], rtol=1e-6)


def test_a_factor_that_was_equipped_anew_keeps_the_product_s_metric():
    first = Hypersphere(2)
    space, X = ProductManifold([first, Hypersphere(2)]), POINTS.reshape(20, 2, 3)
    scaled(first, 9.0)
    pga = pickle.loads(pickle.dumps(OptimizedPGA(space, 1).fit(X)))
    for fit in (pga.transform, pga.fit):
        fit(X)
        error = space.metric.squared_dist(X, pga.project(X)).mean()
        assert pga.projection_errors_[0] == pytest.approx(error)


class WrongInverse(Cube):
    def inverse(self, image_point):
        return np.sqrt(image_point)


class WrongDerivative(Cube):
    def inverse_tangent(self, vector, image_point=None, base_point=None):
        return vector


def test_a_faulty_diffeo():
    def fit(diffeo):
        space = Euclidean(2)
        space.equip_with_metric(PullbackDiffeoMetric, diffeo=diffeo, image_space=Euclidean(2))
        return PGA(space).fit(np.exp(0.2 * normal(20, 2)))

    with pytest.warns(UserWarning, match="inverse of WrongInverse does not undo"):
        fit(WrongInverse())
    assert_allclose(fit(WrongDerivative()).components_, fit(Cube()).components_, atol=1e-8)


class Plane(ImmersedSet):
    def immersion(self, point):
        return np.concatenate([point, 0 * point[..., :1]], axis=-1)

    def _define_embedding_space(self):
        return Euclidean(3)


class Plain(RiemannianMetric):
    def inner_product(self, a, b, base_point):
        return (a * b).sum(axis=-1)

    def log(self, point, base_point):
        return point - base_point

    def exp(self, vector, base_point):
        return base_point + vector


def test_what_geomstats_does_not_implement_is_done_without_or_named():
    X = normal(10, 2)
    pga = LinearizedPGA(Plane(2, equip=False).equip_with_metric(Plain)).fit(X)
    assert_allclose(pga.transform(X), PGA(Euclidean(2)).fit_transform(X), atol=1e-12)
    with pytest.raises(ValueError, match="GEOMSTATS_BACKEND=autograd"):
        LinearizedPGA(Plane(2)).fit(X)
    with pytest.raises(ValueError, match="Use the space 'correlation'"):
        LinearizedPGA(FullRankCorrelationMatrices(3)).fit([np.eye(3)] * 3)
