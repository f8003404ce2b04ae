import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.poincare_ball import PoincareBall
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.decomposition import PCA

from geomstats_ccm import ConstantCurvaturePGA, LinearizedPGA
from tests.helpers import (
    CURVED,
    ESTIMATORS,
    OPTIONS,
    cloud,
    clusters,
    example,
    exp_at_pole,
    isometry,
    sign_of,
)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("kind", CURVED)
def test_reconstruction_is_projection(kind, options):
    space, X = cloud(kind, spread=0.45 if kind is Hypersphere else 2.0)
    pga = ConstantCurvaturePGA(space, **options).fit(X[:30])
    scores = pga.transform(X)
    for k in range(1, 5):
        assert_allclose(pga.inverse_transform(scores[:, :k]), pga.project(X, k), atol=1e-9)
    assert_allclose(pga.inverse_transform(scores), X, atol=1e-9)


@pytest.mark.parametrize("descent", ["transport", "projection"])
def test_reconstruction_beyond_a_hemisphere(descent):
    space, X = cloud(Hypersphere, spread=1.5)
    pga = ConstantCurvaturePGA(space, descent=descent)
    if descent == "projection":
        with pytest.warns(UserWarning, match="beyond π/2"):
            pga.fit(X)
    else:
        pga.fit(X)
    assert_allclose(pga.inverse_transform(pga.transform(X)), X, atol=1e-9)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("n, dim", [(30, 6), (10, 60), (5000, 6)])
@pytest.mark.parametrize("kind", CURVED)
def test_data_on_a_subspace_have_no_error(kind, n, dim, estimator):
    n = min(n, 100) if estimator is ESTIMATORS[2] else n
    space, vectors = kind(dim), np.zeros((n, dim))
    vectors[:, :3] = np.random.default_rng(0).normal(size=(n, 3)) * [0.5, 0.2, 1e-7]
    X = exp_at_pole(sign_of(space), vectors) @ isometry(sign_of(space), dim, 1.0).T
    pga = estimator(space).fit(X)
    assert pga.n_components_ == 3
    assert pga.projection_errors_[-1] < 1e-20 and pga.projection_error(X) < 1e-20


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("kind", CURVED)
def test_fitted_attributes(kind, estimator):
    space, X = cloud(kind, 3)
    pga = estimator(space)
    scores = pga.fit_transform(X)
    variance = space.metric.squared_dist(X, pga.mean_).mean()
    drops = -np.diff(np.r_[variance, pga.projection_errors_])
    assert_allclose(pga.explained_variance_ratio_, drops / variance)
    assert pga.explained_variance_ratio_.sum() == pytest.approx(1)
    assert_allclose(pga.explained_variance_, (scores**2).mean(axis=0))
    assert_allclose(pga.singular_values_, np.linalg.norm(scores, axis=0))
    assert all(axis[np.abs(axis).argmax()] > 0 for axis in pga.components_)
    assert pga.score(X[:5]) == -pga.projection_error(X[:5]) and pga.n_iter_ >= 1
    assert_array_equal(estimator(space).fit_transform(X), scores)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("fraction", [0.3, 0.7, 0.95])
def test_a_fraction_takes_the_fewest_axes_that_explain_it(estimator, fraction):
    space, X = cloud(Hypersphere, 5, 20)
    explained = estimator(space, fraction).fit(X).explained_variance_ratio_.cumsum()
    assert np.r_[0, explained][-2] < fraction <= explained[-1]


def test_mle_finds_the_dimension_of_the_signal():
    vectors = np.random.default_rng(0).normal(size=(300, 7)) * [0.4, 0.3, *[0.01] * 5]
    assert (
        ConstantCurvaturePGA(Hypersphere(7), "mle").fit(exp_at_pole(1, vectors)).n_components_ == 2
    )


def of_rank_3(n, seed=0):
    random = np.random.default_rng(seed)
    return random.normal(size=(n, 3)) @ random.normal(size=(3, 12)) + 0.1 * random.normal(
        size=(n, 12)
    )


@pytest.mark.parametrize("n, weight", [(500, 1 / 500), (500, 1e6 + 0.5), (12, None), (12, 1 / 12)])
def test_mle_takes_no_unit_from_the_weights_nor_a_rank_from_few_rows(n, weight):
    pga = LinearizedPGA(Euclidean(12), "mle").fit(of_rank_3(n), sample_weight=weight)
    assert pga.n_components_ == 3


@pytest.mark.parametrize("seed", range(10))
def test_mle_is_scikit_learns_on_repeated_rows(seed):
    random = np.random.default_rng(seed)
    X, counts = random.normal(size=(40, 9)) * 0.85 ** np.arange(9), random.integers(1, 4, 40)
    expected = PCA("mle").fit(np.repeat(X, counts, axis=0)).n_components_
    assert LinearizedPGA(Euclidean(9), "mle").fit(X, sample_weight=counts).n_components_ == expected


@pytest.mark.parametrize("lengths, count", [([1] * 5, 1), ([9, 9, 1, 1, 1], 2)])
def test_mle_on_ties(lengths, count):
    X = np.vstack([np.diag(lengths), -np.diag(lengths)])
    assert LinearizedPGA(Euclidean(5), "mle").fit(X).n_components_ == count


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("make", [lambda: cloud(Hypersphere, spread=1.0), lambda: clusters(40)])
def test_integer_weights_are_repeated_rows(make, estimator):
    space, X = make()
    counts = np.random.default_rng(1).integers(0, 4, len(X))
    weighted = estimator(space, 2).fit(X, sample_weight=counts)
    repeated = estimator(space, 2).fit(np.repeat(X, counts, axis=0))
    rtol = 1e-5 if estimator is ESTIMATORS[2] else 1e-9
    for name in ("mean_", "projection_errors_", "explained_variance_", "singular_values_"):
        assert_allclose(getattr(weighted, name), getattr(repeated, name), rtol=rtol)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("kind", CURVED)
def test_subspaces_pass_through_a_given_base_point(kind, estimator):
    space, X = cloud(kind)
    pga = estimator(space, 2).fit(X, base_point=X[4])
    assert_allclose(pga.mean_, X[4], atol=1e-15)
    assert_allclose(pga.transform(X[4]), 0, atol=1e-15)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("name", ["sphere", "hyperboloid", "half-space"])
def test_embed_keeps_the_distances_between_projections(name, estimator):
    space, X = example(name, n=12)
    pga = estimator(space, 3).fit(X)
    view, pole = (Hypersphere(2), [1, 0, 0]) if name == "sphere" else (PoincareBall(2), [0, 0])
    points, feet = pga.embed(X, 2), pga.project(X, 2)
    assert_allclose(view.metric.dist(points[1:], points[0]), space.metric.dist(feet[1:], feet[0]))
    assert_allclose(pga.embed(pga.mean_, 2), pole, atol=1e-14)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_euclidean_space_gives_ordinary_pca(estimator):
    _, X = example("euclidean")
    pga, pca = estimator(Euclidean(3), 2).fit(X), PCA(2).fit(X)
    assert_allclose(pga.transform(X), pca.transform(X), atol=1e-6)
    assert_allclose(pga.explained_variance_ratio_, pca.explained_variance_ratio_)
    assert_allclose(pga.get_covariance(), pca.get_covariance() * 29 / 30, atol=1e-6)
    assert_allclose(pga.get_precision(), pca.get_precision() * 30 / 29, atol=1e-6)


def test_the_covariance_is_that_of_the_logs():
    space, X = example("hyperboloid")
    pga = LinearizedPGA(space).fit(X)
    logs = space.metric.log(X, pga.mean_)
    assert_allclose(pga.get_covariance(), logs.T @ logs / len(X), atol=1e-10)
    assert np.mean(np.sum(logs @ pga.get_precision() * logs, axis=1)) == pytest.approx(space.dim)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_whitening_is_real_and_undone(estimator):
    space, X = clusters(40, dim=3, radius=4)
    plain, white = estimator(space).fit(X), estimator(space, whiten=True).fit(X)
    scores = white.transform(X)
    assert_allclose(scores.mean(axis=0), 0, atol=1e-12)
    assert_allclose(scores.T @ scores / len(X), np.eye(3), atol=1e-12)
    for k in (2, 3):
        expected = plain.inverse_transform(plain.transform(X)[:, :k])
        assert_allclose(white.inverse_transform(scores[:, :k]), expected, atol=1e-9)


def test_new_parameters_do_not_change_an_earlier_fit():
    space, X = cloud(Hypersphere)
    pga = ConstantCurvaturePGA(space, 2).fit(X)
    before = pga.transform(X)
    pga.set_params(space=PoincareBall(2), descent="projection", n_components=1)
    assert_array_equal(pga.transform(X), before)


@pytest.mark.parametrize("n, rank", [(300, 4), (9000, 60)])
def test_spread_clusters_of_low_rank_show_that_rank(n, rank):
    """Tied axes can be found in float32, whose rounding must not count as directions."""
    random = np.random.default_rng(0)
    X = random.normal(size=(6, rank + 1))[random.integers(6, size=n)] + 0.7
    X = (X + random.normal(size=X.shape)) @ np.linalg.qr(random.normal(size=(90, rank + 1)))[0].T
    X = np.tile(X, (5000 // n + 1, 1))
    pga = ConstantCurvaturePGA(Hypersphere(89)).fit(X / np.linalg.norm(X, axis=1, keepdims=True))
    assert pga.n_components_ == rank and pga.projection_errors_[-1] < 1e-20


@pytest.mark.parametrize("n_components", [1, 2])
def test_the_precision_inverts_a_covariance_of_very_unequal_variances(n_components):
    X = np.random.default_rng(0).normal(size=(100, 2)) * [1, 1e-7]
    pga = ConstantCurvaturePGA(Euclidean(2), n_components).fit(X)
    assert pga.get_precision()[1, 1] == pytest.approx(np.linalg.inv(np.cov(X.T, bias=True))[1, 1])
    assert_allclose(np.diag(pga.get_precision() @ pga.get_covariance()), 1, rtol=1e-6)
