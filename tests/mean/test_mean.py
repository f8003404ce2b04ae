import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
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


@pytest.mark.filterwarnings("ignore:.*nearly not unique")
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


@pytest.mark.parametrize("n, seed", [(10_000, 5), (10_000, 1), (10_000, 2), (300, 0), (7, 0)])
def test_the_mean_on_a_circle_is_the_best_of_all_cuts(n, seed):
    angles = np.random.default_rng(seed).uniform(-np.pi, np.pi, n)
    weights = 1 + np.arange(n) % (1 + seed % 5)
    order = np.argsort(angles)
    means = (
        np.average(angles, weights=weights) + 2 * np.pi * weights[order].cumsum() / weights.sum()
    )
    best = min(((angles - mean + np.pi) % (2 * np.pi) - np.pi) ** 2 @ weights for mean in means)
    pga = LinearizedPGA(Hypersphere(1, intrinsic=True)).fit(angles[:, None], sample_weight=weights)
    assert pga.explained_variance_[0] == pytest.approx(best / weights.sum(), rel=1e-12)


def best_of_many_starts(X, projective, count=100):
    """Plain gradient descent, with long steps since the variance is nearly flat."""
    means, best = X[:count], np.inf
    for stride in np.geomspace(30, 1, 40):
        cos = (means @ X.T).clip(-1 + 1e-15, 1 - 1e-15)
        distances = np.arccos(np.abs(cos) if projective else cos)
        best = min(best, (distances**2).mean(axis=1).min())
        pulls = distances / np.sin(distances) * (np.sign(cos) if projective else 1) @ X / len(X)
        means = means + stride * (pulls - means * np.vecdot(pulls, means)[:, None])
        means /= np.linalg.norm(means, axis=1, keepdims=True)
    return best


@pytest.mark.filterwarnings("ignore:.*nearly not unique", "ignore:.*half a turn")
def test_the_mean_of_many_uniform_rotations():
    rotations = Rotation.random(10_000, random_state=7)
    variance = LinearizedPGA(SpecialOrthogonal(3), 1).fit(rotations).projection_error(rotations, 0)
    assert variance <= 4 * best_of_many_starts(rotations.as_quat(), True) * (1 + 1e-4)


def test_four_equal_clusters_give_the_best_mean_and_a_warning():
    corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    X = np.tile(corners, (2500, 1)) + 0.1 * np.random.default_rng(0).normal(size=(10_000, 3))
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    with pytest.warns(UserWarning, match="a distant point has a variance within 0.1%"):
        pga = LinearizedPGA(Hypersphere(2), 1).fit(X)
    assert pga.projection_error(X, 0) <= best_of_many_starts(X, False) * (1 + 1e-4)
    assert_allclose(LinearizedPGA(Hypersphere(2), 1).fit(X, base_point=X[0]).mean_, X[0])
