"""Every space against its own metric."""

import numpy as np
import pytest
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.poincare_half_space import PoincareHalfSpace
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.information_geometry.categorical import CategoricalDistributions
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from geomstats_ccm import ConstantCurvaturePGA, LinearizedPGA, project_on_geodesic
from tests.helpers import ESTIMATORS, SPACES, cloud, example, isometry, scaled, up_to_sign


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("name", SPACES)
def test_results_are_in_the_spaces_own_metric(name, estimator):
    space, X = example(name, n=15)
    pga, metric = estimator(space, min(2, space.dim)).fit(X), space.metric
    base, axes, scores = pga.base_point_, pga.components_, pga.transform(X)
    assert axes.shape == (pga.n_components_, *space.shape)
    assert np.all(space.is_tangent(axes, base))
    gram = [[metric.inner_product(a, b, base) for a in axes] for b in axes]
    assert_allclose(gram, np.eye(len(axes)), atol=1e-10)
    assert_allclose(metric.log(X, base).mean(axis=0), 0, atol=1e-7)
    for k, error in enumerate(pga.projection_errors_, 1):
        assert error == pytest.approx(np.mean(metric.dist(X, pga.project(X, k)) ** 2), abs=1e-9)
        assert error == pytest.approx(pga.projection_error(X, k), abs=1e-14)
    along_first = np.array([metric.exp(score * axes[0], base) for score in scores[:, 0]])
    assert_allclose(pga.inverse_transform(scores[:, :1]), along_first, atol=1e-7)


@pytest.mark.parametrize("name", SPACES)
def test_linearized_scores_are_coordinates_of_the_logs(name):
    space, X = example(name)
    pga = LinearizedPGA(space).fit(X)
    logs = space.metric.log(X, pga.mean_)
    expected = np.transpose(
        [space.metric.inner_product(logs, v, pga.mean_) for v in pga.components_]
    )
    assert_allclose(pga.transform(X), expected, atol=1e-7)
    assert_allclose(expected.T @ expected / len(X), np.diag(pga.explained_variance_), atol=1e-7)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("kind, name", [(PoincareBall, "ball"), (PoincareHalfSpace, "half-space")])
def test_the_hyperbolic_models_agree(kind, name, estimator):
    space, X = cloud(Hyperboloid, 3, spread=1.5)
    X = X @ isometry(-1, 3, 2.0).T
    converted = space.to_coordinates(X, name)
    first, second = estimator(space, 2).fit(X), estimator(kind(3), 2).fit(converted)
    assert_allclose(second.projection_errors_, first.projection_errors_, rtol=1e-7)
    assert_allclose(
        second.project(converted), space.to_coordinates(first.project(X), name), atol=1e-6
    )


@pytest.mark.parametrize("estimator", ESTIMATORS[:2])
@pytest.mark.parametrize("kind, sign", [(Hypersphere, 1), (Hyperboloid, -1)])
def test_isometries_change_nothing(kind, sign, estimator):
    space, X = cloud(kind, spread=0.8)
    expected = estimator(space, 3).fit_transform(X)
    scores = estimator(space, 3).fit_transform(X @ isometry(sign, 4, 2.5).T)
    assert_allclose(up_to_sign(scores, expected), expected, atol=1e-10)


@pytest.mark.parametrize("name", ["sphere", "ball", "normal", "categorical", "rotation matrices"])
def test_scale_4_doubles_the_scores(name):
    space, X = example(name)
    expected = 2 * ConstantCurvaturePGA(space, 2).fit_transform(X)
    assert_allclose(ConstantCurvaturePGA(scaled(space, 4.0), 2).fit_transform(X), expected)


@pytest.mark.parametrize("name", ["angle", "spherical"])
def test_angles_give_the_result_of_their_unit_vectors(name):
    space, X = example(name)
    to_vectors = space.intrinsic_to_extrinsic_coords
    pga = ConstantCurvaturePGA(space).fit(X)
    other = ConstantCurvaturePGA(Hypersphere(space.dim)).fit(to_vectors(X))
    assert_allclose(np.abs(pga.transform(X)), np.abs(other.transform(to_vectors(X))), atol=1e-10)
    assert_allclose(to_vectors(pga.project(X, 1)), other.project(to_vectors(X), 1), atol=1e-10)
    feet = project_on_geodesic(space, X, pga.mean_, pga.components_[0])
    assert_allclose(to_vectors(feet), other.project(to_vectors(X), 1), atol=1e-10)
    rates = (to_vectors(pga.mean_ + 1e-7 * pga.components_) - other.mean_) / 1e-7
    assert_allclose(up_to_sign(rates.T, other.components_.T), other.components_.T, atol=1e-5)


@pytest.mark.parametrize("point_type", ["matrix", "vector"])
def test_a_cloud_around_a_half_turn(point_type):
    near_identity = Rotation.from_rotvec(example("euclidean")[1] / 10)
    turned = Rotation.from_rotvec([0, np.pi, 0]) * near_identity
    convert = Rotation.as_matrix if point_type == "matrix" else Rotation.as_rotvec
    pga = ConstantCurvaturePGA(SpecialOrthogonal(3, point_type))
    expected = pga.fit(convert(near_identity)).projection_errors_
    assert_allclose(pga.fit(convert(turned)).projection_errors_, expected, atol=1e-13)
    assert_allclose(
        pga.inverse_transform(pga.transform(convert(turned))), convert(turned), atol=1e-9
    )


def test_compositions_with_zeros_and_reconstructions_that_leave_the_simplex():
    counts = np.random.default_rng(0).poisson([0.5, 3, 1, 0, 5], (40, 5)).astype(float)
    X = counts / counts.sum(axis=1, keepdims=True)
    pga = ConstantCurvaturePGA(CategoricalDistributions(4)).fit(X)
    roots = ConstantCurvaturePGA(Hypersphere(4)).fit(np.sqrt(X))
    assert pga.n_components_ == 3
    assert_allclose(pga.projection_errors_, 4 * roots.projection_errors_, atol=1e-14)
    assert_allclose(pga.inverse_transform(pga.transform(X)), X, atol=1e-12)
    far = pga.inverse_transform([2.5])
    assert far.min() >= 0 and far.sum() == pytest.approx(1)
