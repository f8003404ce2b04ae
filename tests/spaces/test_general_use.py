"""Containers, scikit-learn, pickles, plots and bad input, beyond constant curvature."""

import io
import pickle

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.functions import HilbertSphere
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.riemannian_metric import RiemannianMetric
from geomstats.learning.frechet_mean import FrechetMean
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from geomstats_ccm import (
    GeodesicEmbedding,
    LinearizedPGA,
    OptimizedPGA,
    ProjectiveSpace,
    plotting,
    project_on_geodesic,
)
from geomstats_ccm.datasets import make_scattered
from tests.estimators.test_persistence import PlainUnpickler
from tests.helpers import cloud, peak_bytes
from tests.plotting.helpers import (
    rows_in,
)
from tests.spaces.general import EVERY, example


@pytest.mark.parametrize("name", EVERY)
def test_a_fit_survives_as_plain_data(name):
    space, X = example(name, n=8)
    pga = clone(LinearizedPGA(space, 2, whiten=True)).fit(X)
    copy = PlainUnpickler(io.BytesIO(pickle.dumps(pga))).load()
    assert_array_equal(copy.transform(X), pga.transform(X))
    assert_allclose(np.cov(copy.transform(X).T, bias=True), np.eye(2), atol=1e-6)
    assert type(copy.space) is type(space)
    assert copy.space.metric.dist(X[0], X[1]) == space.metric.dist(X[0], X[1])


@pytest.mark.parametrize("name", ["diagonal normals", "scaled SO(4)"])
def test_a_parallel_grid_search_and_named_output(name):
    space, X = example(name)
    search = GridSearchCV(LinearizedPGA(space), {"n_components": [1, 2]}, cv=2, n_jobs=2).fit(X)
    frame = search.best_estimator_.set_output(transform="pandas").transform(X)
    assert list(frame) == ["linearizedpga0", "linearizedpga1"]
    assert GeodesicEmbedding(LinearizedPGA(space, 2)).fit_transform(X).shape == (24, 2)


@pytest.mark.parametrize("name", ["joints", "SPD", "Stiefel"])
def test_a_given_base_point_an_assigned_mean_and_a_fraction(name):
    space, X = example(name)
    pga = LinearizedPGA(space, 0.8).fit(X, base_point=X[3])
    assert_allclose(pga.mean_, X[3], atol=1e-12)
    assert_allclose(pga.transform(X[3]), 0, atol=1e-7)
    assert pga.explained_variance_ratio_[:-1].sum() < 0.8 <= pga.explained_variance_ratio_.sum()
    pga.mean_estimator = FrechetMean(space)
    assert_allclose(pga.fit(X).mean_, pga.mean_estimator.estimate_, atol=1e-12)


@pytest.mark.parametrize("name", ["torus", "side by side", "SPD"])
def test_blocks_files_and_dask_give_the_fit_of_weighted_rows(name, tmp_path):
    space, X = example(name, spread=3.0 if name == "torus" else 0.5)
    expected = LinearizedPGA(space, 2).fit(X)
    np.save(tmp_path / "X.npy", many := np.repeat(X, 250, axis=0))
    lazy = da.from_array(many, (2500, *space.shape))
    for rows in (many, np.load(tmp_path / "X.npy", mmap_mode="r"), lazy):
        pga = LinearizedPGA(space, 2).fit(rows)
        assert_allclose(pga.projection_errors_, expected.projection_errors_, rtol=1e-9)
    assert_allclose(pga.project(lazy)[::250].compute(), expected.project(X), atol=1e-9)


@pytest.mark.parametrize("name, repeats", [("weighted copies", 12_000), ("SPD", 12_000)])
def test_memory_stays_within_one_and_a_half_times_the_input(name, repeats, two_threads):
    space, X = example(name)
    X = np.repeat(X, repeats, axis=0)
    assert peak_bytes(lambda: LinearizedPGA(space, 2).fit(X)) < 1.5 * X.nbytes


@pytest.mark.parametrize("name", EVERY)
def test_plots(name):
    space, X = example(name, n=10)
    pga = LinearizedPGA(space, 2).fit(X)
    assert_allclose((pga.get_loadings() ** 2).sum(), 1)
    assert len(plotting.plot_errors(pga, X, chance=True).lines) == 2
    assert len(rows_in(plotting.plot_biplot(pga, X))) == 10
    assert len(rows_in(plotting.plot_embedding(pga, X))) == 10
    ax = plotting.plot_modes(pga)
    assert len(ax.images) == 5 if space.shape == (3, 3) and "SPD" in name else ax.has_data()
    plt.close("all")


def test_roots_of_densities_are_drawn_as_densities():
    domain = np.linspace(-4, 4, 200)
    X = np.exp(-((domain - np.linspace(-0.5, 0.5, 9)[:, None]) ** 2) / 4)
    X /= np.sqrt(np.trapezoid(X**2, dx=1 / 199))[:, None]
    for line in plotting.plot_modes(LinearizedPGA(HilbertSphere(domain), 1).fit(X)).lines:
        assert np.trapezoid(line.get_ydata(), line.get_xdata()) == pytest.approx(1)
    plt.close("all")


def test_what_has_no_meaning_is_refused():
    space, X = example("normals")
    pga = OptimizedPGA(space, 2).fit(X)
    for call, message in [
        (lambda: pga.embed(X, kind="radial"), "no meaning"),
        (lambda: plotting.plot_geodesics(pga, X), "plot_embedding"),
        (lambda: OptimizedPGA(space, objective="variance").fit(X), "must be 'error'"),
        (lambda: project_on_geodesic(space, X, X[0], pga.components_[0]), "not constant"),
        (lambda: make_scattered(space), "not constant"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def changed(X, index, value):
    X = X.copy()
    X[index] = value
    return X


@pytest.mark.parametrize(
    "name, spoil, message",
    [
        ("SPD", lambda X: changed(X, (3, 0, 1), 0.9 * X[3, 0, 0] ** 0.5), "row 3.*asymmetric"),
        ("SPD", lambda X: changed(X, 4, np.ones((3, 3))), "row 4.*singular.*Shrink"),
        ("log-Euclidean", lambda X: changed(X, 5, np.diag([1, -1, 1])), "row 5.*indefinite"),
        ("Bures-Wasserstein", lambda X: changed(X, 4, np.ones((3, 3))), "row 4.*singular"),
        ("SPD", lambda X: changed(X, (2, 1, 1), np.nan), "NaN.*row 2"),
        ("stacked", lambda X: changed(X, (7, 2), [0, 2, 0]), "row 7.*factor 2, of Hypers.*Normal"),
        ("joints", lambda X: changed(X, (1, 1), 0), "row 1.*factor 1.*missing"),
        ("diagonal normals", lambda X: changed(X, (6, 3), -1), "row 6.*factor 1.*variances"),
        ("torus", lambda X: X.mT, r"np.transpose\(X, \(0, 2, 1\)\)"),
        ("torus", lambda X: X.swapaxes(0, 1), r"np.moveaxis\(X, 1, 0\)"),
        ("weighted copies", lambda X: X.mT, r"factors lie along the last axis"),
        ("SE(3)", lambda X: changed(X, 2, 2 * X[2]), "row 2.*last row"),
        ("Stiefel", lambda X: changed(X, 2, 2 * X[2]), "row 2.*belongs"),
    ],
)
def test_an_error_names_the_rows_the_factor_and_the_cause(name, spoil, message):
    space, X = example(name)
    with pytest.raises(ValueError, match=message) as caught:
        LinearizedPGA(space, 1).fit(spoil(X))
    assert "point_tol" not in str(caught.value)


def test_a_reconstruction_outside_the_cone_warns():
    space, X = example("Euclidean SPD")
    with pytest.warns(UserWarning, match="not positive definite"):
        LinearizedPGA(space, 1).fit(X).inverse_transform([[1e3], [-1e3]])


def own_space(log=lambda x, b: np.sinh(x) - np.sinh(b)):
    """The plane, pulled back by sinh, with local functions that take one point at a time."""

    class Own(RiemannianMetric):
        def inner_product(self, a, b, base_point):
            return float(a @ (np.cosh(base_point) ** 2 * b))

        def exp(self, vector, base_point):
            return np.arcsinh(np.sinh(base_point) + np.cosh(base_point) * vector)

        def log(self, point, base_point):
            assert point.ndim == 1
            return log(point, base_point) / np.cosh(base_point)

    return Euclidean(2).equip_with_metric(Own)


POINTS = np.random.default_rng(0).normal(size=(20, 2)) * [1, 0.5]


def test_a_metric_of_ones_own():
    pga = pickle.loads(pickle.dumps(LinearizedPGA(own_space(), 1).fit(POINTS)))
    flat = LinearizedPGA(Euclidean(2), 1).fit(np.sinh(POINTS))
    assert_allclose(pga.transform(POINTS), flat.transform(np.sinh(POINTS)), atol=1e-12)
    assert_allclose(pga.projection_errors_, flat.projection_errors_)


def test_faults_of_a_metric_are_never_silent():
    with pytest.warns(UserWarning, match="exp does not undo log"):
        LinearizedPGA(own_space(lambda x, b: 0.8 * (np.sinh(x) - np.sinh(b))), 1).fit(POINTS)
    broken = own_space(lambda x, b: np.sinh(x) - np.sinh(b) + (np.nan if x[0] > 5 else 0))
    with pytest.raises(ValueError, match="own log gives NaN.*row 7"):
        LinearizedPGA(broken, 1).fit(changed(POINTS, 7, 6))
    with pytest.raises(ValueError, match="own log gives NaN.*row 7"):
        LinearizedPGA(broken, 1).fit(POINTS).transform(changed(POINTS, 7, 6))


@pytest.mark.parametrize("name", ["SPD", "normals", "Grassmann"])
def test_a_mean_that_does_not_converge_warns(name):
    space, X = example(name)
    with pytest.warns(ConvergenceWarning, match="Fréchet mean"):
        LinearizedPGA(space, 1, max_iter=1).fit(X)


@pytest.mark.parametrize(
    "estimator, space",
    [
        (LinearizedPGA, own_space()),
        (OptimizedPGA, NFoldManifold(Hypersphere(1), 3)),
        (OptimizedPGA, Hypersphere(5)),
    ],
)
def test_long_work_shows_its_progress(estimator, space, capsys):
    X = {(2,): POINTS, (3, 2): example("torus")[1], (6,): cloud(Hypersphere, 5)[1]}[space.shape]
    estimator(space, 1, verbose=True).fit(X)
    shown = capsys.readouterr().err
    assert "1/1" in shown and "passes" in shown


@pytest.mark.filterwarnings("ignore:The Fréchet mean")
@pytest.mark.parametrize("kind", [LinearizedPGA, OptimizedPGA])
def test_a_factor_with_random_signs_is_named_and_the_cure_works(kind):
    random = np.random.default_rng(0)
    X = np.eye(4)[0] + 0.1 * random.normal(size=(60, 3, 4))
    X /= np.linalg.norm(X, axis=2, keepdims=True)
    expected = kind(NFoldManifold(Hypersphere(3), 3), 2).fit(X).projection_errors_
    X[:, 1] *= random.choice([-1, 1], (60, 1))
    with pytest.warns(UserWarning, match=r"factor 1 lies in the signs.*ProjectiveSpace\(3\)"):
        kind(NFoldManifold(Hypersphere(3), 3), 2).fit(X)
    cured = kind(NFoldManifold(ProjectiveSpace(3), 3), 2).fit(X)
    assert_allclose(cured.projection_errors_, expected, rtol=1e-6)
