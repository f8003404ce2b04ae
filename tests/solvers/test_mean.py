import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from geomstats_ccm import ConstantCurvaturePGA, LinearizedPGA
from tests.helpers import CURVED, cloud, exp_at_pole, isometry


@pytest.mark.parametrize("n", [40, 9000])
@pytest.mark.parametrize("kind", CURVED)
def test_the_logs_at_the_mean_cancel(kind, n):
    space, X = cloud(kind, n=n, spread=0.8)
    mean = LinearizedPGA(space, 1).fit(X).mean_
    assert np.abs(space.metric.log(X, mean).mean(axis=0)).max() < 1e-13


@pytest.mark.parametrize("seed", range(10))
def test_the_euclidean_mean_is_the_weighted_average(seed):
    random = np.random.default_rng(seed)
    X, weights = 14 + random.normal(size=(20, 3)), np.exp(10 * random.normal(size=20))
    mean = LinearizedPGA(Euclidean(3), 1).fit(X, sample_weight=weights).mean_
    assert_allclose(mean, np.average(X, axis=0, weights=weights), rtol=1e-14)


@pytest.mark.parametrize("radius", [4, 10])
def test_a_ring_has_its_centre_as_mean(radius):
    angles = np.linspace(0, 2 * np.pi, 50, endpoint=False)
    move = isometry(-1, 2, 1.3)
    X = exp_at_pole(-1, radius * np.column_stack([np.cos(angles), np.sin(angles)])) @ move.T
    assert_allclose(ConstantCurvaturePGA(Hyperboloid(2)).fit(X).mean_, move[:, 0], atol=1e-10)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("dim", [1, 2])
def test_the_mean_of_uniform_points_is_the_global_one(dim, seed):
    points = np.random.default_rng(seed).normal(size=(20025, dim + 1))
    X, grid = np.split(points / np.linalg.norm(points, axis=1, keepdims=True), [25])
    variance = LinearizedPGA(Hypersphere(dim), 1).fit(X).projection_error(X, 0)
    assert variance <= (np.arccos((grid @ X.T).clip(-1, 1)) ** 2).mean(axis=1).min() + 1e-12


@pytest.mark.parametrize(
    "space, X",
    [
        (Hypersphere(1), [[1, 0], [-1, 0]]),
        (Hypersphere(2), [[1, 0, 0], [-1, 0, 0]]),
        (Hypersphere(2), [[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]]),
        (Hypersphere(2), np.vstack([np.eye(3), -np.eye(3)])),
        (Hypersphere(2), [[0, 0, 1]] * 10 + [[0, 0, -1]]),
        (SpecialOrthogonal(3, "vector"), [[0, 0, 0], [np.pi, 0, 0]]),
    ],
)
def test_a_mean_that_is_not_unique_warns(space, X):
    with pytest.warns(UserWarning) as caught:
        pga = ConstantCurvaturePGA(space, 1).fit(X)
        assert np.isfinite(pga.transform(X)).all()
    assert any("mean of these data is not unique" in str(each.message) for each in caught)


def test_a_mean_that_does_not_converge_warns():
    space, X = cloud(Hyperboloid, spread=3)
    with pytest.warns(ConvergenceWarning, match="Fréchet mean"):
        LinearizedPGA(space, 1, max_iter=1).fit(X)
