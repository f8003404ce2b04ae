"""``PGA`` on everyday data, against pyRiemann, scipy and geomstats' metrics."""

import io
import pickle

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pytest
from geomstats.datasets.utils import load_connectomes
from geomstats.geometry.grassmannian import Grassmannian
from geomstats.geometry.hpd_matrices import HPDBuresWassersteinMetric, HPDMatrices
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.pre_shape import PreShapeSpace
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.geometry.special_euclidean import SpecialEuclidean
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.learning.pca import TangentPCA
from numpy.testing import assert_allclose, assert_array_equal
from pyriemann.tangentspace import TangentSpace
from scipy.linalg import logm
from scipy.spatial.transform import Rotation
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from geomstats_ccm import PGA, ConstantCurvaturePGA, LinearizedPGA, OptimizedPGA
from geomstats_ccm.plotting import plot_errors
from tests import helpers
from tests.estimators.test_persistence import PlainUnpickler
from tests.helpers import (
    EVERYDAY,
    cloud,
    covariances,
    everyday,
    kendall,
    peak_bytes,
    poses,
    rotations,
    up_to_sign,
)
from tests.plotting.helpers import (
    labelled,
)


@pytest.mark.parametrize("k", [5, 0.9, None])
def test_scores_and_ratios_are_pyriemann_s(k):
    X = load_connectomes()[0]
    pga, theirs = PGA("spd", k), make_pipeline(TangentSpace(), PCA(k or 85, svd_solver="full"))
    expected = theirs.fit_transform(X)
    assert_allclose(up_to_sign(pga.fit_transform(X), expected), expected, atol=1e-6)
    assert_allclose(pga.explained_variance_ratio_, theirs[1].explained_variance_ratio_, atol=1e-8)
    assert pga.method_ == "linearized" and isinstance(pga, TangentPCA)


@pytest.mark.parametrize("name", EVERYDAY)
def test_with_all_axes_the_data_come_back(name):
    space, X = everyday(name)
    pga = PGA(space)
    scores = pga.fit_transform(X)
    assert_allclose(scores, pga.transform(X), atol=1e-12)
    assert pga.explained_variance_ratio_.sum() == pytest.approx(1) and -pga.score(X) < 1e-18
    back = pga.inverse_transform(scores)
    assert_allclose(pga.transform(back), scores, atol=1e-9)
    if space != "kendall":  # whose results have no position, size or rotation
        assert_allclose(back, X, atol=1e-9)
    assert pga.components_.shape[1:] == pga.base_point_.shape == X.shape[1:]


@pytest.mark.parametrize("method", ["auto", "exact", "linearized"])
@pytest.mark.parametrize("name", EVERYDAY)
def test_it_pickles_as_plain_data_clones_and_works_in_a_pipeline(name, method):
    space, X = everyday(name, n=16)
    pga = PGA(space, 2, method=method, whiten=True)
    labels = clone(pga).fit_transform(X)[:, 0] > 0
    assert make_pipeline(pga, LogisticRegression(C=1e4)).fit(X, labels).score(X, labels) == 1
    copy = PlainUnpickler(io.BytesIO(pickle.dumps(pga))).load()
    assert_array_equal(copy.transform(X), pga.transform(X))
    assert_allclose(np.cov(copy.transform(X).T, bias=True), np.eye(2), atol=1e-6)
    assert_allclose((copy.get_loadings() ** 2).sum(), 1)
    has_closed_forms = name in ("correlation", "bands", "rotations", "landmarks", "outlines")
    by_default = "exact" if has_closed_forms else "linearized"
    assert copy.method_ == (by_default if method == "auto" else method)


@pytest.mark.parametrize("name", EVERYDAY)
def test_weights_blocks_and_dask_give_one_fit(name):
    space, X = everyday(name, n=12)
    counts = 300 + 40 * np.arange(12)
    expected, many = PGA(space, 2).fit(X, sample_weight=counts), np.repeat(X, counts, axis=0)
    lazy = da.from_array(many, (2500, *X.shape[1:]))
    for rows in (many, lazy):
        pga = PGA(space, 2)
        scores = np.asarray(pga.fit_transform(rows))[counts.cumsum() - 1]
        assert_allclose(np.abs(scores), np.abs(expected.transform(X)), atol=1e-7)
    assert_allclose(pga.project(lazy)[:2].compute(), pga.project(many[:2]), atol=1e-10)


def test_rows_of_weight_0_get_their_scores():
    X, pga = covariances(), PGA("spd", 2)
    assert_allclose(pga.fit_transform(X, sample_weight=np.arange(40) % 2), pga.transform(X))


@pytest.mark.parametrize(
    "data, method, twin",
    [
        (cloud(Hypersphere), "auto", ConstantCurvaturePGA),
        (cloud(Hypersphere), "linearized", LinearizedPGA),
        (everyday("spd"), "auto", LinearizedPGA),
        (everyday("spd"), "exact", OptimizedPGA),
        (everyday("correlation"), "auto", ConstantCurvaturePGA),
    ],
)
def test_each_method_is_that_of_its_own_class(data, method, twin):
    space, X = data
    pga, other = PGA(space, 2, method=method).fit(X), twin(space, 2).fit(X)
    assert_allclose(pga.transform(X), other.transform(X), atol=1e-12)
    assert pga.score(X) == pytest.approx(-other.projection_errors_[-1])
    assert (pga.method_ == "linearized") == (twin is LinearizedPGA)
    if twin is LinearizedPGA and space == "spd":
        shares = pga.explained_variance_ / pga.projection_error(X, 0)
        assert_allclose(pga.explained_variance_ratio_, shares)


def test_a_linearized_fit_has_no_training_errors_even_after_an_exact_one():
    space, X = everyday("spd")
    pga = PGA(space, 2, method="exact").fit(X)
    assert len(pga.projection_errors_) == 2
    with pytest.raises(AttributeError, match=r"projection_error\(X\)"):
        _ = pga.set_params(method="auto").fit(X).projection_errors_
    explained = labelled(
        plot_errors({"a": pga}, kind="explained"), "a, in the tangent space"
    ).get_ydata()
    assert_allclose(explained[1:], pga.explained_variance_ratio_.cumsum())
    assert labelled(plot_errors({"a": pga}, X), "a").get_ydata()[2] == pga.projection_error(X)
    plt.close("all")


def test_what_it_refuses():
    with pytest.raises(ValueError, match="no exact method.*method='linearized'"):
        PGA(Grassmannian(4, 2), method="exact").fit(np.zeros((3, 4, 4)))
    with pytest.raises(ValueError, match="method must be"):
        PGA("spd", method="fast").fit(covariances())
    with pytest.raises(ValueError, match="is complex.*'spd'"):
        PGA(HPDMatrices(2).equip_with_metric(HPDBuresWassersteinMetric)).fit([np.eye(2)])
    with pytest.raises(ValueError, match="Complex data"):
        PGA("spd").fit(covariances(size=3)).transform(everyday("hermitian")[1])


def test_hermitian_matrices_are_real_ones_of_twice_the_size():
    _, X = everyday("hermitian")
    real = np.block([[X.real, -X.imag], [X.imag, X.real]])
    for estimator in (LinearizedPGA, OptimizedPGA):
        pga, other = estimator(HPDMatrices(3), 2).fit(X), estimator("spd", 2).fit(real)
        assert_allclose(2 * pga.projection_errors_, other.projection_errors_, rtol=1e-6)
    distances = HPDMatrices(3).metric.squared_dist(X, pga.project(X)).real
    assert pga.score(X) == pytest.approx(-distances.mean())
    assert_allclose(pga.fit(X.astype(np.complex64), base_point=X[1]).transform(X[1]), 0, atol=1e-9)
    flat = PGA("spd").fit(X)
    logs = HPDMatrices(3).metric.log(X, flat.mean_).reshape(len(X), -1)
    assert_allclose(flat.get_covariance(), logs.T @ logs.conj() / len(X), atol=1e-9)
    assert np.vecdot(logs, logs @ flat.get_precision().T).mean() == pytest.approx(9)


def test_correlations_are_a_pca_of_their_logarithms_without_the_diagonal():
    X = load_connectomes()[0][:20]
    pga, off_logs = PGA("correlation", 3).fit(X), [logm(x) * (1 - np.eye(28)) for x in X]
    expected = PCA(3, svd_solver="full").fit_transform(np.reshape(off_logs, (20, -1)))
    assert_allclose(up_to_sign(pga.transform(X), expected), expected, atol=1e-10)
    rebuilt = pga.inverse_transform(4 * pga.transform(X))
    assert (rebuilt.diagonal(axis1=1, axis2=2) == 1).all() and np.linalg.eigvalsh(rebuilt).min() > 0
    assert_allclose(pga.transform(rebuilt), 4 * pga.transform(X), atol=1e-9)


@pytest.mark.filterwarnings("ignore:.*half a turn")
def test_poses_that_face_every_way_get_the_global_mean_of_their_rotations():
    X = poses(60)
    X[:, :3, :3] = Rotation.from_rotvec(
        np.random.default_rng(1).uniform(-3, 3, (60, 1)) * [0, 0, 1]
    ).as_matrix()
    grid = Rotation.from_rotvec(np.linspace(-np.pi, np.pi, 2000)[:, None] * [0, 0, 1])
    best = min(
        ((each.inv() * Rotation.from_matrix(X[:, :3, :3])).magnitude() ** 2).mean() for each in grid
    )
    for space, rows in (("poses", X), ("poses", X[:, :3]), (SpecialEuclidean(3), X)):
        variance = PGA(space, 2).fit(rows).projection_error(rows, 0)
        assert variance == pytest.approx(2 * best + X[:, :3, 3].var(axis=0).sum(), abs=2e-5)


def test_raw_landmarks_lose_their_position_size_and_rotation():
    _, X = everyday("landmarks")
    expected = ConstantCurvaturePGA(kendall(5, 3), 2).fit_transform(
        PreShapeSpace(5, 3).projection(X)
    )
    moved = np.geomspace(1e-4, 1e4, len(X))[:, None, None] * (X + 7) @ rotations(len(X), spread=2)
    assert_allclose(PGA("kendall", 2).fit_transform(moved), expected, atol=1e-8)
    assert_allclose(PGA("kendall", 2).fit(X).transform(moved), expected, atol=1e-8)


def test_scipy_s_rotations_and_rounded_matrices():
    X = rotations(30)
    expected = PGA(SpecialOrthogonal(3)).fit_transform(X)
    for form in (Rotation.from_matrix(X), list(Rotation.from_matrix(X))):
        assert_allclose(PGA("rotations").fit_transform(form), expected, atol=1e-9)
    left, _, right = np.linalg.svd(X.round(4))
    assert_allclose(
        *(PGA("rotations").fit_transform(Y) for Y in (X.round(4), left @ right)), atol=1e-9
    )


@pytest.mark.parametrize("estimator", [LinearizedPGA, OptimizedPGA])
def test_rotations_beside_tensors_have_the_sum_of_their_distances(estimator):
    turns, tensors = rotations(40).reshape(20, 2, 9), covariances(40, 2).reshape(20, 2, 4)
    factors = [SpecialOrthogonal(3)] * 2 + [SPDMatrices(2)] * 2
    X = np.hstack([turns.reshape(20, -1), tensors.reshape(20, -1)])
    pga = estimator(ProductManifold(factors, point_ndim=1), 2).fit(X)
    parts = zip(factors, *(np.hsplit(Y, [9, 18, 22]) for Y in (X, pga.project(X))), strict=True)
    squares = sum(
        f.metric.squared_dist(x.reshape(-1, *f.shape), y.reshape(-1, *f.shape)) for f, x, y in parts
    )
    assert pga.projection_errors_[1] == pytest.approx(squares.mean())


@pytest.mark.parametrize(
    "name, where, value, message",
    [
        ("tensors", (5, 1), np.diag([1, -1]), "row 5.*factor 1, of SPD.*indefinite"),
        ("hermitian", (5, 0, 1), 5j, "row 5.*asymmetric"),
        ("correlation", (5, 1, 1), 2, "row 5.*diagonal is not 1"),
        ("skeleton", (5, 2), np.diag([1, 1, -1]), "row 5.*factor 2.*reflection"),
        ("poses", (5, 0, 0), 2, "row 5.*factor 0, its rotation.*orthogonal"),
        ("poses", (5, 3, 3), 0, "row 5.*last row"),
        ("several poses", (5, 1, 0, 0), 2, "row 5.*factor 1, of SpecialEuclidean.*its rotation"),
        ("directions", (5, 3), [0, 0, 2], "row 5.*factor 3.*norm"),
        ("landmarks", 5, 3.0, "row 5.*coincide"),
        ("torus", (5, 1), np.nan, "NaN.*row 5"),
    ],
)
def test_a_bad_row_is_refused_with_its_number_its_factor_and_the_cause(name, where, value, message):
    space, X = everyday(name)
    pga = PGA(space, 1).fit(X)
    X[where] = value
    for call in (pga.fit, pga.transform):
        with pytest.raises(ValueError, match=message):
            call(X)


@pytest.mark.parametrize("n, shape", [(700, (60, 60)), (5000, (23, 23)), (300, (1000, 3, 3))])
def test_memory_stays_within_four_times_the_input(n, shape, two_threads):
    X = covariances(n * np.prod(shape[:-2], dtype=int), shape[-1]).reshape(n, *shape)
    assert peak_bytes(lambda: PGA("spd", 5).fit_transform(X)) < 4 * X.nbytes


@pytest.mark.parametrize("name", ["sphere", "hyperboloid"])
def test_linearized_means_one_thing_at_constant_curvature(name):
    space, X = helpers.example(name)
    pga, expected = PGA(space, 2, method="linearized").fit(X), LinearizedPGA(space, 2).fit(X)
    assert_allclose(pga.explained_variance_ratio_, expected.explained_variance_ratio_)
    errors = [pga.projection_error(X, k) for k in range(3)]
    assert_allclose(pga.explained_variance_ratio_, -np.diff(errors) / errors[0])
