"""Results beyond constant curvature, against geomstats' own metrics."""

import numpy as np
import pytest
from geomstats.geometry.functions import HilbertSphere
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.information_geometry.beta import BetaDistributions
from numpy.testing import assert_allclose

from geomstats_ccm import ConstantCurvaturePGA, LinearizedPGA, OptimizedPGA
from geomstats_ccm.metrics import distortion
from tests import helpers
from tests.spaces.general import EVERY, FLAT, OTHERS, OWN, example


def squared(space, X, Y):
    return np.array([space.metric.squared_dist(x, y) for x, y in zip(X, Y, strict=True)]).ravel()


@pytest.mark.parametrize("name", EVERY)
def test_linearized_pga_in_the_spaces_own_metric(name):
    (space, X), weights = example(name), 1 + np.arange(24) % 3
    pga, metric = LinearizedPGA(space).fit(X, sample_weight=weights), space.metric
    base, axes, logs = pga.mean_, pga.components_, space.metric.log(X, pga.mean_)
    noise = 1e-6 if name in OTHERS else 1e-10
    assert np.abs(np.average(logs, 0, weights)).max() < noise
    assert pga.n_components_ == space.dim
    gram = [[metric.inner_product(a, b, base) for a in axes] for b in axes]
    assert_allclose(gram, np.eye(space.dim), atol=1e-8)
    scores = [[metric.inner_product(log, axis, base) for axis in axes] for log in logs]
    assert_allclose(pga.transform(X), scores, atol=100 * noise)
    assert_allclose(pga.inverse_transform(pga.transform(X)), X, atol=100 * noise)
    feet = pga.project(X, 2)
    assert_allclose(
        feet, metric.exp(np.tensordot(np.array(scores)[:, :2], axes[:2], 1), base), atol=1e-6
    )
    assert pga.projection_errors_[1] == pytest.approx(
        np.average(squared(space, X, feet), 0, weights)
    )


@pytest.mark.parametrize("name", OTHERS)
def test_new_rows_outside_the_span_of_the_training_logs(name):
    space, X = example(name)
    pga = LinearizedPGA(space, 2).fit(X[:3])
    logs = space.metric.log(X, pga.mean_)
    scores = [[space.metric.inner_product(v, a, pga.mean_) for a in pga.components_] for v in logs]
    assert_allclose(pga.transform(X), scores, atol=1e-7)
    assert pga.projection_error(X) == pytest.approx(squared(space, X, pga.project(X)).mean(), 1e-5)


@pytest.mark.parametrize("name", ["SPD", "joints", "SE(3)", "SE(4)"])
def test_a_rank_below_n_components_gets_orthonormal_axes_and_a_warning(name):
    space, X = example(name)
    with pytest.warns(UserWarning, match="span 1 directions"):
        pga = LinearizedPGA(space, 3).fit(X[[0, 1, 0, 1]])
    axes = pga.components_
    gram = [[space.metric.inner_product(a, b, pga.mean_) for a in axes] for b in axes]
    assert_allclose(gram, np.eye(3), atol=1e-8)
    with pytest.warns(UserWarning, match="identical"):
        assert_allclose(LinearizedPGA(space, 2).fit_transform(X[[0, 0, 0]]), 0, atol=1e-7)


@pytest.mark.parametrize("name", OWN)
def test_sommers_projections_and_axes_are_local_minima(name):
    space, X = example(name, n=12, spread=0.9)
    pga, linear = (each(space, 2).fit(X) for each in (OptimizedPGA, LinearizedPGA))
    base, axes, scores = pga.mean_, pga.components_, pga.transform(X)
    assert pga.projection_errors_[0] <= linear.projection_errors_[0] + 1e-12
    assert_allclose(pga.inverse_transform(scores), pga.project(X), atol=1e-12)
    assert_allclose(pga.embed(X), scores)

    def distances(scores, axes):
        return squared(space, X, space.metric.exp(np.tensordot(scores, axes, 1), base))

    least = distances(scores, axes)
    assert least.mean() == pytest.approx(pga.projection_errors_[1])
    for step in 1e-3 * np.vstack([np.eye(2), -np.eye(2)]):
        assert (distances(scores + step, axes) > least).all()
    turn = space.metric.log(X[0], base)
    turn = turn - sum(space.metric.inner_product(turn, each, base) * each for each in axes)
    ahead, behind = (
        distances(scores, axes + np.multiply.outer([0, a], turn)) for a in (1e-5, -1e-5)
    )
    assert abs(ahead.mean() - behind.mean()) / 2e-5 < 1e-4


@pytest.mark.parametrize("name", helpers.ALL_SPACES)
def test_a_product_of_one_factor_is_that_factor(name):
    """Each space's forms for many copies, against its closed forms."""
    space, X = helpers.example(name)
    k = min(space.dim, 2)
    alone = ConstantCurvaturePGA(space, k, search="local").fit(X)
    product = OptimizedPGA(NFoldManifold(space, 1), k, tol=1e-13).fit(X[:, None])
    assert_allclose(product.projection_errors_, alone.projection_errors_, atol=1e-6)
    assert_allclose(product.project(X[:, None])[:, 0], alone.project(X), atol=1e-4)
    assert_allclose(np.abs(product.components_[:, 0]), np.abs(alone.components_), atol=1e-4)


@pytest.mark.filterwarnings("ignore:The Fréchet mean")
@pytest.mark.parametrize("n", [40, 5000])
@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.filterwarnings("ignore:.*half a turn")
def test_each_factor_has_its_own_global_mean(dim, n):
    X = np.random.default_rng(0).normal(size=(n, 5, dim + 1)) + [[4], [0], [0], [0], [0]]
    X /= np.linalg.norm(X, axis=2, keepdims=True)
    variance = LinearizedPGA(NFoldManifold(Hypersphere(dim), 5), 1).fit(X).projection_error(X, 0)
    own = (
        LinearizedPGA(Hypersphere(dim), 1).fit(Y).projection_error(Y, 0) for Y in X.swapaxes(0, 1)
    )
    assert variance == pytest.approx(sum(own), rel=1e-9)


def test_a_projection_on_a_torus_stays_on_its_own_winding():
    space, X = example("torus", n=60, spread=1.5)
    pga = OptimizedPGA(space, 1).fit(X)
    assert_allclose(pga.embed(X), pga.embed(X, kind="tangent"), atol=1e-6)


@pytest.mark.parametrize("estimator", [LinearizedPGA, OptimizedPGA])
def test_spd_results_do_not_depend_on_the_variables_or_their_units(estimator):
    space, X = example("SPD", spread=2.0)
    change = np.array([[1e5], [1], [1e-4]]) * np.random.default_rng(0).normal(size=(3, 3))
    first, second = (estimator(space, 2).fit(Y) for Y in (X, change @ X @ change.T))
    assert_allclose(second.projection_errors_, first.projection_errors_, rtol=1e-7)


def test_normals_far_from_the_standard_one_keep_their_digits():
    space, X = example("normals")
    errors = [LinearizedPGA(space, 2).fit(Y).projection_errors_ for Y in (X, X + [1e6, 0])]
    assert_allclose(*errors, rtol=1e-7)


@pytest.mark.parametrize("name", FLAT)
@pytest.mark.parametrize("estimator", [ConstantCurvaturePGA, OptimizedPGA])
def test_flat_spaces_serve_all_three_classes(name, estimator):
    space, X = example(name)
    expected = LinearizedPGA(space, 2).fit_transform(X)
    assert_allclose(estimator(space, 2).fit_transform(X), expected, atol=1e-7)


@pytest.mark.parametrize("estimator", helpers.ESTIMATORS)
def test_the_hilbert_sphere_is_a_sphere_under_the_trapezoid_rule(estimator):
    domain = 3 + 5 * np.linspace(0, 1, 30) ** 2
    space = HilbertSphere(domain)
    X = np.exp(-((domain - np.random.default_rng(0).uniform(4, 7, (15, 1))) ** 2) / 4)
    X /= np.sqrt(space.metric.inner_product(X, X))[:, None]
    pga = estimator(space, 2).fit(X)
    angles = np.arccos(space.metric.inner_product(X, pga.project(X)))
    assert pga.projection_errors_[1] == pytest.approx((angles**2).mean())
    assert_allclose(space.metric.inner_product(pga.components_, pga.components_), 1)


@pytest.mark.parametrize("name", ["joints", "SPD", "Grassmann"])
def test_distortion_goes_by_true_distances(name):
    space, X = example(name, n=10)
    pga = LinearizedPGA(space, 2).fit(X)
    i, j = np.triu_indices(10, 1)
    shown = np.linalg.norm(pga.transform(X)[i] - pga.transform(X)[j], axis=1)
    expected = np.abs(shown / np.sqrt(squared(space, X[i], X[j])) - 1).mean()
    assert distortion(pga, X) == pytest.approx(expected, rel=1e-5)


def test_a_mean_by_numerical_logs_stops_at_their_noise():
    space, X = BetaDistributions(), np.random.default_rng(0).uniform(2, 4, (4, 2))
    pga = LinearizedPGA(space, 1).fit(X)
    assert pga.n_iter_ < 20 and np.abs(space.metric.log(X, pga.mean_).mean(axis=0)).max() < 1e-2


@pytest.mark.filterwarnings("ignore:Axis .* raises", "ignore:.*nearly singular")
def test_the_mean_of_ill_conditioned_matrices():
    random = np.random.default_rng(0)
    turns = np.linalg.qr(random.normal(size=(40, 6, 6)))[0]
    X = turns * 10 ** random.uniform(-9, 0, (40, 1, 6)) @ turns.mT
    pga = LinearizedPGA(SPDMatrices(6)).fit(X)
    # The determinant of the mean is the geometric mean of the determinants.
    assert np.linalg.slogdet(pga.mean_)[1] == pytest.approx(np.linalg.slogdet(X)[1].mean())
    assert np.abs(pga.transform(X).mean(axis=0)).max() < 1e-6


@pytest.mark.parametrize("estimator", [LinearizedPGA, OptimizedPGA])
@pytest.mark.parametrize("fraction", [0.3, 0.95])
def test_a_fraction_gives_the_leading_axes_of_the_whole_fit(estimator, fraction):
    X = helpers.covariances(30, 4)
    pga, whole = (estimator("spd", k).fit(X) for k in (fraction, None))
    k = np.searchsorted(whole.explained_variance_ratio_.cumsum(), fraction) + 1
    assert_allclose(pga.projection_errors_, whole.projection_errors_[:k], rtol=1e-7)
    assert_allclose(pga.explained_variance_, (pga.transform(X) ** 2).mean(axis=0))


def test_exact_axes_return_the_data_once_they_fill_the_space():
    X = helpers.covariances(8, 3)
    pga = OptimizedPGA("spd").fit(X)
    assert_allclose(pga.inverse_transform(pga.transform(X)), X, atol=1e-9)
    few = OptimizedPGA("spd").fit(X[:4])
    assert few.projection_errors_[-1] == pytest.approx(few.projection_error(X[:4]))
