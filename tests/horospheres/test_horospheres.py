import dask.array as da
import numpy as np
import pytest
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.poincare_half_space import PoincareHalfSpace
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

from benchmarks.data import tree
from geomstats_ccm import HorosphericalPCA
from geomstats_ccm._data.cloud import Cloud
from geomstats_ccm._data.rows import Block
from geomstats_ccm._geometry.curvature import Curvature
from geomstats_ccm._horospheres.search import Spread
from tests.helpers import cloud, clusters, example, isometry, pairwise

HYPERBOLIC = ["line", "hyperboloid", "ball", "half-space", "scaled ball", "normal"]


@pytest.mark.filterwarnings("ignore:.*fold the space")
@pytest.mark.parametrize("name, k", [(name, k) for name in HYPERBOLIC for k in (1, 2, 3)])
def test_coordinates_are_kept_no_distance_grows_and_the_inverse_is_the_projection(name, k):
    space, X = example(name, n=20, shrink=2)
    horo = HorosphericalPCA(space, min(k, space.dim)).fit(X)
    feet, scores = horo.project(X), horo.transform(X)
    assert_allclose(horo.transform(feet), scores, atol=1e-8)
    assert (pairwise(space, feet) <= pairwise(space, X) + 1e-6).all()
    assert_allclose(horo.inverse_transform(scores), feet, rtol=1e-6, atol=1e-6)
    assert horo.projection_error(X) == pytest.approx(
        (space.metric.dist(X, feet) ** 2).mean(), abs=1e-9
    )
    # A Busemann coordinate is the limit of a difference of distances.
    for axis, column in zip(horo.components_, scores.T, strict=True):
        far = space.metric.exp(12 * horo._fitted().space.scale * axis, horo.mean_)
        limit = space.metric.dist(X, far) - space.metric.dist(horo.mean_, far)
        assert_allclose(column, limit, atol=2e-3)


def test_ideal_points_are_in_each_models_own_coordinates():
    space, X = cloud(Hyperboloid, 3, spread=1.5)
    X = X @ isometry(-1, 3, 1.0).T
    ball, half = space.to_coordinates(X, "ball"), space.to_coordinates(X, "half-space")
    busemann = {
        space: (X, lambda x, p: x @ (p * [1, -1, -1, -1]).T),
        PoincareBall(3): (
            ball,
            lambda x, p: ((x[:, None] - p) ** 2).sum(2) / (1 - (x**2).sum(1))[:, None],
        ),
        PoincareHalfSpace(3): (half, lambda x, p: ((x[:, None] - p) ** 2).sum(2) / x[:, -1:]),
    }
    for model, (points, formula) in busemann.items():
        horo = HorosphericalPCA(model).fit(points)
        ratios = formula(points, horo.ideal_points_) / formula(horo.mean_[None], horo.ideal_points_)
        assert_allclose(horo.transform(points), np.log(ratios), atol=1e-10)


@pytest.mark.parametrize("k", [1, 2, 4])
@pytest.mark.parametrize("n_pairs", [100, 1000])
def test_the_gradient(k, n_pairs):
    random, (_, X) = np.random.default_rng(0), clusters(23, radius=3)
    block = Block(
        Curvature(-1),
        X[:, 0],
        X[:, 1:],
        X[:, 0] ** 2 - 1,
        np.zeros(23),
        random.dirichlet(np.ones(23)),
    )
    spread, frame = (
        Spread(block, n_pairs, random),
        np.linalg.qr(random.normal(size=(5, 5)))[0][:k],
    )
    spread.rough = False
    numeric = approx_fprime(frame.ravel(), lambda v: spread(v.reshape(k, 5), None)[0], 1e-7)
    assert_allclose(spread(frame, None)[1].ravel(), numeric, atol=1e-4)


def test_no_pair_of_directions_in_a_scan_spreads_the_points_more():
    space, X = clusters(25, dim=3, radius=4)
    horo, random = HorosphericalPCA(space).fit(X), np.random.default_rng(0)
    best = (pairwise(PoincareBall(2), horo.embed(X)) ** 2).mean()
    for _ in range(300):
        horo._model["axes"] = np.linalg.qr(random.normal(size=(3, 3)))[0][:2] * random.choice(
            [-1, 1], (2, 1)
        )
        ball = horo.embed(X)
        rooms = np.outer(*[1 - (ball**2).sum(axis=1)] * 2)
        assert (np.arccosh(1 + 2 * ((ball[:, None] - ball) ** 2).sum(2) / rooms) ** 2).mean() < best


def test_far_points_keep_their_coordinates():
    space, X = clusters(80, radius=17)
    horo = HorosphericalPCA(space, 3).fit(X)
    scores = horo.transform(X)
    assert_allclose(horo.transform(horo.project(X)), scores, atol=1e-5)
    assert_allclose(horo.transform(horo.inverse_transform(scores)), scores, atol=1e-4)


def test_whitening_and_weights():
    space, X = clusters(30, radius=3)
    counts = np.arange(30) % 3
    horo = HorosphericalPCA(space, whiten=True).fit(X, sample_weight=counts)
    scores = horo.transform(repeated := np.repeat(X, counts, axis=0))
    assert_allclose(np.cov(scores.T, bias=True), np.eye(2), atol=1e-10)
    assert_allclose(horo.inverse_transform(scores), horo.project(repeated), atol=1e-8)
    assert_allclose(HorosphericalPCA(space, whiten=True).fit_transform(repeated), scores, atol=1e-3)


def test_what_it_refuses():
    space, X = cloud(Hyperboloid)
    with pytest.raises(ValueError, match="needs a hyperbolic space"):
        HorosphericalPCA(Hypersphere(4)).fit(X)
    with pytest.raises(ValueError, match="n_components"):
        HorosphericalPCA(space, 0.5).fit(X)
    with pytest.raises(TypeError, match="fits in memory"):
        HorosphericalPCA(space).fit(da.from_array(X))
    with pytest.raises(ValueError, match="row 1.*do not meet"):
        HorosphericalPCA(space).fit(X).inverse_transform([[0, 0], [-3, -3]])
    with pytest.warns(UserWarning, match="identical"):
        assert_allclose(HorosphericalPCA(space).fit_transform(X[[0, 0]]), 0, atol=1e-14)


@pytest.mark.parametrize("n", [30, 131, 200])
def test_few_rows_count_all_their_pairs(n):
    space, X = clusters(n, dim=3, radius=3)
    horo = HorosphericalPCA(space).fit(X)
    block = Cloud(horo._fitted().space, X, np.ones(n)).at(horo.mean_)
    cost = Spread(block, 1e6, np.random.default_rng(0)).of(horo._model["axes"]).cost
    assert -cost == pytest.approx((pairwise(PoincareBall(2), horo.embed(X)) ** 2).mean())


@pytest.mark.parametrize("dim", [2, 5])
def test_as_many_ideal_points_as_the_data_span_warn_of_the_fold(dim):
    X = np.pad(cloud(Hyperboloid, 2, 200, spread=2.0)[1], ((0, 0), (0, dim - 2)))
    with pytest.warns(UserWarning, match="fold the space"):
        horo = HorosphericalPCA(Hyperboloid(dim), 2).fit(X)
    assert np.abs(horo.inverse_transform(horo.transform(X)) - X).max() > 1


def spreads_by_seed(X, n_seeds):
    spreads = []
    for seed in range(n_seeds):
        ball = HorosphericalPCA("hyperboloid", random_state=seed).fit(X).embed(X)
        rooms = 1 - (ball**2).sum(axis=1)
        gaps = (
            ((ball - x) ** 2).sum(axis=1) / (rooms * r) for x, r in zip(ball, rooms, strict=True)
        )
        spreads.append(sum((np.arccosh(1 + 2 * each) ** 2).sum() for each in gaps))
    return np.sort(spreads)


def test_seeds_agree_on_branches_in_many_dimensions():
    """With enough rows to need a sample. As the manual says, a rare seed ends in another basin;
    which one depends on rounding."""
    spreads = spreads_by_seed(tree(50, 5000), 8)
    assert spreads[1] > 0.999 * spreads[-1]
    assert spreads[0] > 0.997 * spreads[-1]
