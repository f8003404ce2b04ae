"""Kendall shapes and axes, and the warning for those who left the symmetry out."""

import pickle

import dask.array as da
import numpy as np
import pytest
from geomstats.datasets.utils import load_cells, load_cities, load_hands
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.pre_shape import PreShapeSpace
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.learning.frechet_mean import FrechetMean
from geomstats.learning.kmeans import RiemannianKMeans
from geomstats.learning.pca import TangentPCA
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from scipy.stats import special_ortho_group

from geomstats_ccm import ConstantCurvaturePGA, LinearizedPGA, ProjectiveSpace
from geomstats_ccm.metrics import distortion
from tests.helpers import ESTIMATORS, cloud, example, kendall, pairwise, scaled


def shapes(k, m, n=20, noise=0.25):
    random = np.random.default_rng(0)
    return PreShapeSpace(k, m).projection(
        random.normal(size=(k, m)) + noise * random.normal(size=(n, k, m))
    )


def turned(X, seed=1):
    return X @ special_ortho_group.rvs(X.shape[2], len(X), random_state=seed)


def flipped(X, seed=1):
    return X * np.random.default_rng(seed).choice([-1, 1], (len(X), 1))


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("k, m", [(3, 2), (6, 2), (5, 3), (3, 3), (6, 4), (30, 3)])
def test_shapes_in_kendalls_metric(k, m, estimator):
    space, X = kendall(k, m), turned(shapes(k, m))
    pga, metric = estimator(space, 2).fit(X), space.metric
    assert np.abs(metric.log(X, pga.mean_).mean(axis=0)).max() < 1e-7
    assert pga.projection_error(X, 0) == pytest.approx(metric.squared_dist(X, pga.mean_).mean())
    assert metric.squared_dist(X, pga.project(X)).mean() <= pga.projection_errors_[1] + 1e-12
    horizontal = pga.components_.mT @ pga.mean_
    assert_allclose(horizontal, horizontal.mT, atol=1e-12)
    atol = 1e-5 if estimator is ESTIMATORS[2] else 1e-8
    assert_allclose(estimator(space, 2).fit_transform(turned(X, 2)), pga.transform(X), atol=atol)
    copy = pickle.loads(pickle.dumps(pga))
    assert_allclose(copy.transform(turned(X, 3)), pga.transform(X), atol=atol)
    assert copy.space.metric.dist(X[0], X[1]) == metric.dist(X[0], X[1])


@pytest.mark.parametrize("k, m, dim", [(5, 2, 6), (5, 3, 8), (3, 3, 2), (3, 4, 2)])
def test_shapes_span_their_own_dimension_and_keep_their_distances(k, m, dim):
    space, X = kendall(k, m), shapes(k, m)
    pga = LinearizedPGA(space).fit(X)
    assert pga.n_components_ == dim and pga.noise_variance_ == 0
    others = ~np.eye(len(X), dtype=bool)
    ratios = pairwise(Hypersphere(dim), pga.embed(X))[others] / pairwise(space, X)[others]
    assert distortion(pga, X) == pytest.approx(np.abs(ratios - 1).mean(), abs=1e-7)
    with pytest.raises(ValueError, match=f"between 1 and {dim}"):
        LinearizedPGA(space, dim + 1).fit(X)


def test_many_shapes_on_dask_and_under_a_scaled_metric():
    X = turned(shapes(4, 2, n=5000))
    expected = ConstantCurvaturePGA(kendall(4, 2), 2).fit(X).projection_errors_
    pga = ConstantCurvaturePGA(scaled(kendall(4, 2), 4.0), 2).fit(da.from_array(X, (2000, 4, 2)))
    assert_allclose(pickle.loads(pickle.dumps(pga)).projection_error(X), 4 * expected[1])


@pytest.mark.filterwarnings("ignore:The data span", "ignore:.*not unique")
@pytest.mark.parametrize("m", [2, 3])
def test_degenerate_shapes_give_finite_results(m):
    X, space = shapes(5, m), kendall(5, m)
    lines = PreShapeSpace(5, m).projection(X * np.eye(m)[0])
    for rows in (
        lines,
        np.vstack([X, lines[:3]]),
        np.vstack([X, X * np.r_[-1, np.ones(m - 1)]]),
        X[[0, 0]],
    ):
        pga = ConstantCurvaturePGA(space, 2).fit(turned(rows))
        assert np.isfinite(pga.inverse_transform(pga.transform(np.vstack([X, lines])))).all()
        horizontal = pga.components_.mT @ pga.mean_
        assert_allclose(horizontal, horizontal.mT, atol=1e-7)


def test_a_mirror_image_is_another_shape():
    X = shapes(5, 3, n=1)
    pga = LinearizedPGA(kendall(5, 3), 1).fit(np.vstack([X, X * [1, 1, -1]]))
    assert pga.explained_variance_[0] > 1e-3


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_flipping_axes_changes_nothing(estimator):
    space, X = ProjectiveSpace(4), cloud(Hypersphere, spread=0.8)[1]
    first, second = (estimator(space, 2).fit(flipped(X, seed)) for seed in (1, 2))
    for name in ("mean_", "components_", "projection_errors_"):
        assert_allclose(getattr(first, name), getattr(second, name), atol=1e-6)
    assert_allclose(first.project(X), first.project(-X), atol=1e-12)


def test_quaternions_in_either_order_are_rotations_at_half_the_angle():
    space, matrices = example("rotation matrices")
    rotations = Rotation.from_matrix(matrices)
    expected = ConstantCurvaturePGA(space).fit_transform(matrices)
    assert_allclose(ConstantCurvaturePGA(space).fit_transform(rotations), expected, atol=1e-10)
    pga = ConstantCurvaturePGA(SpecialOrthogonal(3, "vector")).fit(
        rotations, base_point=rotations[0]
    )
    assert_allclose(pga.transform(rotations[0]), [0, 0, 0], atol=1e-14, strict=False)
    for shift in (0, 1):
        quaternions = flipped(np.roll(rotations.as_quat(), shift, axis=1))
        scores = ConstantCurvaturePGA(ProjectiveSpace(3)).fit_transform(quaternions)
        assert_allclose(2 * np.abs(scores), np.abs(expected), atol=1e-8)


def test_geomstats_learners_on_axes():
    space, X = ProjectiveSpace(2), cloud(Hypersphere, 2, spread=0.2)[1]
    pga, metric = LinearizedPGA(space).fit(X), space.metric
    assert metric.dist(FrechetMean(space).fit(flipped(X)).estimate_, pga.mean_) < 0.01
    ratios = TangentPCA(space, 2).fit(flipped(X)).explained_variance_ratio_
    assert_allclose(ratios, pga.explained_variance_ratio_, atol=0.01)
    kmeans = RiemannianKMeans(space, 2, init=np.eye(3)[:2]).fit(
        flipped(np.vstack([X, X[:, [1, 0, 2]]]))
    )
    assert list(kmeans.labels_) == [0] * 40 + [1] * 40
    log = metric.log(-X[1], X[0])
    assert metric.dist(metric.geodesic(X[0], end_point=-X[1])(np.array([1.0]))[0], X[1]) < 1e-7
    assert_allclose(metric.parallel_transport(log, X[0], end_point=-X[1]), -metric.log(X[0], -X[1]))


@pytest.mark.filterwarnings("ignore:.*not unique")
@pytest.mark.parametrize("n, dim", [(15, 2), (9000, 2), (40, 300)])
def test_axes_on_a_sphere_warn(n, dim):
    space, X = cloud(Hypersphere, dim, n, spread=0.25)
    with pytest.warns(UserWarning, match=rf"signs of the rows.*ProjectiveSpace\({dim}\)"):
        ConstantCurvaturePGA(space, 1).fit(flipped(X))


def test_axes_that_were_flipped_into_a_hemisphere_warn():
    """They lie about its rim, so it cuts them in two."""
    space, X = cloud(Hypersphere, 2, 300, spread=0.25)
    with pytest.warns(UserWarning, match="signs of the rows"):
        ConstantCurvaturePGA(space, 1).fit(X * np.sign(X[:, 1:2]))


def test_quaternions_that_are_cut_at_a_half_turn_warn():
    turns = np.random.default_rng(0).normal(np.pi, 1.4, (3000, 1)) * [0, 0.6, 0.8]
    quaternions = Rotation.from_rotvec(turns).as_quat(canonical=True)
    with pytest.warns(UserWarning, match=r"ProjectiveSpace\(3\)"):
        ConstantCurvaturePGA(Hypersphere(3), 1).fit(quaternions)


def test_unaligned_shapes_warn_and_other_data_do_not():
    cells = np.array(
        [cell[np.linspace(0, len(cell) - 1, 20).astype(int)] for cell in load_cells()[0]]
    )
    space = PreShapeSpace(20, 2)
    with pytest.warns(UserWarning, match="rotations.*Kendall"):
        ConstantCurvaturePGA(space, 1).fit(cells := space.projection(cells.astype(float)))
    ConstantCurvaturePGA(space, 1).fit(LinearizedPGA(kendall(20, 2)).fit(cells).project(cells))
    ConstantCurvaturePGA(Hypersphere(2), 1).fit(load_cities()[0])
    ConstantCurvaturePGA(kendall(22, 3), 1).fit(PreShapeSpace(22, 3).projection(load_hands()[0]))
