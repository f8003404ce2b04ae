"""Pulled-back metrics, against geomstats' own functions."""

import io
import pickle

import numpy as np
import pytest
from geomstats.geometry import full_rank_correlation_matrices as correlations
from geomstats.geometry.discrete_curves import DiscreteCurvesStartingAtOrigin, ElasticMetric
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.pullback_metric import PullbackDiffeoMetric
from geomstats.geometry.spd_matrices import SPDEuclideanMetric, SPDMatrices
from numpy.testing import assert_allclose, assert_array_equal

from geomstats_ccm import PGA, LinearizedPGA, OptimizedPGA
from tests.estimators.test_persistence import PlainUnpickler
from tests.helpers import covariances, everyday, scaled
from tests.spaces.general import example, power


def correlation(metric, n=4, **arguments):
    space = correlations.FullRankCorrelationMatrices(n, equip=False)
    return space.equip_with_metric(metric, **arguments), everyday("correlation", 12)[1][:, :n, :n]


CASES = {
    "off-log": lambda: correlation(correlations.OffLogMetric),
    "off-log of 3": lambda: correlation(correlations.OffLogMetric, 3),
    "off-log of 2": lambda: correlation(correlations.OffLogMetric, 2),
    "other off-log": lambda: correlation(correlations.OffLogMetric, alpha=2.0, beta=0.3, gamma=0.1),
    "Cholesky": lambda: correlation(correlations.EuclideanCholeskyMetric),
    "log-Cholesky": lambda: correlation(correlations.LogEuclideanCholeskyMetric),
    "log-scaled": lambda: correlation(correlations.LogScaledMetric),
    "power-affine": lambda: (power(0.5), covariances(12, 3)),
    "scaled power-affine": lambda: (scaled(power(0.5), 3.0), covariances(12, 3)),
    "power-Euclidean": lambda: (power(0.5, SPDEuclideanMetric), covariances(12, 3)),
    "curves": lambda: example("curves", 12),
}


@pytest.mark.parametrize("name", CASES)
def test_results_are_in_the_metric_and_survive_a_pickle(name):
    space, X = CASES[name]()
    pga, metric = LinearizedPGA(space, min(2, space.dim)).fit(X), space.metric
    logs = np.array([metric.log(x, pga.mean_) for x in X])
    assert np.abs(logs.mean(axis=0)).max() < 1e-7
    scores = [[metric.inner_product(v, a, pga.mean_) for a in pga.components_] for v in logs]
    assert_allclose(pga.transform(X), scores, atol=1e-7)
    errors = metric.squared_dist(X, pga.project(X))
    assert pga.projection_errors_[-1] == pytest.approx(errors.mean(), abs=1e-9)
    copy = PlainUnpickler(io.BytesIO(pickle.dumps(pga))).load()
    assert_array_equal(copy.transform(X), pga.transform(X))
    assert_allclose(copy.fit(X).transform(X), pga.transform(X), atol=1e-12)


def test_a_pullback_has_the_methods_of_its_image():
    X = covariances(12, 3)
    values, turns = np.linalg.eigh(X)
    image = OptimizedPGA(SPDMatrices(3), 2).fit(turns * np.sqrt(values)[:, None] @ turns.mT)
    errors = OptimizedPGA(power(0.5), 2).fit(X).projection_errors_
    assert_allclose(errors, 4 * image.projection_errors_, rtol=1e-7)
    assert PGA(power(0.5, SPDEuclideanMetric), 2).fit(X).method_ == "exact"


class Cube:
    """A diffeo that counts the rows that it maps."""

    n_rows = 0

    def __call__(self, point):
        Cube.n_rows += len(np.atleast_2d(point))
        return point**3

    def inverse(self, image_point):
        return np.cbrt(image_point)

    def inverse_tangent(self, vector, image_point=None, base_point=None):
        return vector / (3 * base_point**2)


@pytest.mark.parametrize("n", [2000, 9000])
def test_the_data_are_mapped_once(n):
    space = Euclidean(2).equip_with_metric(
        PullbackDiffeoMetric, diffeo=Cube(), image_space=Euclidean(2)
    )
    X, Cube.n_rows = np.random.default_rng(0).uniform(1, 2, (n, 2)), 0
    scores = PGA(space).fit_transform(X)
    assert n <= Cube.n_rows < 1.3 * n
    assert_allclose(np.abs(scores), np.abs(PGA(Euclidean(2)).fit_transform(X**3)), atol=1e-9)


def test_elastic_curves_whose_log_needs_another_backend():
    space = DiscreteCurvesStartingAtOrigin(2, 6).equip_with_metric(ElasticMetric, a=0.8, b=0.5)
    X = np.cumsum([1, 0] + 0.2 * np.random.default_rng(0).normal(size=(12, 5, 2)), axis=1)
    pga = PGA(space, 2).fit(X)
    assert -pga.score(X) == pytest.approx(space.metric.squared_dist(X, pga.project(X)).mean())
    ahead, behind = pga.inverse_transform([[1e-4], [-1e-4]])
    assert_allclose(pga.components_[0], (ahead - behind) / 2e-4, atol=1e-6)
