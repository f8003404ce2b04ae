import numpy as np
import pytest
from geomstats.datasets.utils import load_cities
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.learning.pca import ExactPGA
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import normalize

from geomstats_ccm import ConstantCurvaturePGA, LinearizedPGA, OptimizedPGA, project_on_geodesic
from geomstats_ccm.datasets import make_scattered
from tests.helpers import CURVED, cloud, clusters, exp_at_pole, sign_of, subspace_error, up_to_sign


def tangent_frame(space, base):
    """Orthonormal tangent vectors at ``base``."""
    form = np.r_[sign_of(space), np.ones(space.dim)]
    frame = null_space((form * base)[None]).T
    return np.linalg.solve(np.linalg.cholesky(frame * form @ frame.T), frame)


def scan(space, base, count=3000):
    angles = np.arange(count) * np.pi / count
    return np.column_stack([np.cos(angles), np.sin(angles)]) @ tangent_frame(space, base)


@pytest.mark.parametrize("seed", range(5))
def test_in_a_plane_no_angle_is_better(seed):
    space, X = clusters(60, dim=2, seed=seed, radius=5)
    pga = ConstantCurvaturePGA(space, 1).fit(X)
    best = min(subspace_error(space, X, pga.mean_, v[None]) for v in scan(space, pga.mean_))
    assert pga.projection_errors_[0] <= best + 1e-9


@pytest.mark.parametrize("n, seed", [(150, 0), (150, 1), (150, 2), (5000, 3)])
def test_among_many_local_optima_no_data_direction_is_better(n, seed):
    space, X = clusters(n, seed=seed)
    pga = ConstantCurvaturePGA(space, 3).fit(X)
    base, axes, metric = pga.mean_, pga.components_, space.metric
    assert pga.projection_errors_[0] <= LinearizedPGA(space, 1).fit(X).projection_errors_[0]
    for k in range(3):
        logs = metric.log(X[:: n // 150], base)
        for axis in axes[:k]:
            logs -= np.outer(metric.inner_product(logs, axis), axis)
        errors = [
            subspace_error(space, X, base, np.vstack([axes[:k], v / metric.norm(v)])) for v in logs
        ]
        assert pga.projection_errors_[k] <= min(errors) + 1e-9


@pytest.mark.parametrize("n, dim", [(40, 4), (30, 200), (6000, 40), (5000, 2)])
@pytest.mark.parametrize("kind", CURVED)
def test_each_axis_is_stationary_on_all_rows(kind, n, dim):
    space, X = cloud(kind, dim, n, spread=0.8 if kind is Hypersphere else 1.5)
    pga = ConstantCurvaturePGA(space, min(3, dim - 1)).fit(X)
    base, axes, metric = pga.mean_, pga.components_, space.metric
    for k in range(len(axes)):
        turn = metric.log(X[k], base)
        turn -= metric.inner_product(axes[: k + 1], turn) @ axes[: k + 1]
        turn /= metric.norm(turn)
        before, here, after = (
            subspace_error(
                space, X, base, np.vstack([axes[:k], np.cos(a) * axes[k] + np.sin(a) * turn])
            )
            for a in (-1e-5, 0, 1e-5)
        )
        assert here == pytest.approx(pga.projection_errors_[k], rel=1e-10)
        assert abs(after - before) / 2e-5 < 2e-9
        assert min(before, after) > here


def test_clusters_in_many_dimensions_give_the_fit_of_their_weighted_rows():
    """The axes turn far from the linearized ones here, and the cost has several basins."""
    random = np.random.default_rng(0)
    X = random.normal(size=(30, 80))[random.integers(30, size=3000)] + random.normal(
        size=(3000, 80)
    )
    X = (X + 0.4) / np.linalg.norm(X + 0.4, axis=1, keepdims=True)
    space = Hypersphere(79)
    pga = ConstantCurvaturePGA(space, 4).fit(np.tile(X, (2, 1)))
    assert_allclose(pga.components_, ConstantCurvaturePGA(space, 4).fit(X).components_, atol=1e-7)
    for k, axis in enumerate(pga.components_):
        # At the optimum the axis is an eigenvector of the scatter under the cost's own weights.
        spanned = np.vstack([pga.mean_, pga.components_[: k + 1]])
        residuals = X - X @ spanned.T @ spanned
        r = np.arcsin(np.linalg.norm(residuals, axis=1))
        assert np.abs((r / np.sin(2 * r) * (X @ axis)) @ residuals).max() < 1e-9 * len(X)


@pytest.mark.parametrize("objective", ["error", "variance"])
@pytest.mark.parametrize("kind", CURVED)
def test_optimized_pga_reaches_the_same_optimum(kind, objective):
    space, X = cloud(kind, spread=0.5 if kind is Hypersphere else 2.0)
    exact = ConstantCurvaturePGA(space, 2, objective=objective).fit(X)
    other = OptimizedPGA(space, 2, objective=objective).fit(X)
    assert_allclose(other.projection_errors_, exact.projection_errors_, rtol=1e-6)
    assert_allclose(other.transform(X), exact.transform(X), atol=1e-5)


def test_optimized_pga_agrees_among_local_optima():
    space, X = clusters(60)
    errors = [E(space, 2).fit(X).projection_errors_ for E in (ConstantCurvaturePGA, OptimizedPGA)]
    assert_allclose(*errors, rtol=1e-6)


def projected_variance(space, X, base, axis):
    return space.metric.squared_dist(project_on_geodesic(space, X, base, axis), base).mean()


@pytest.mark.parametrize("seed", range(3))
def test_the_variance_is_at_least_that_of_geomstats_exact_pga(seed):
    space, X = cloud(Hyperboloid, 2, spread=1.5, seed=seed)
    theirs = ExactPGA(space)
    theirs.fit_transform(X)
    ours = ConstantCurvaturePGA(space, 1, objective="variance").fit(X, base_point=theirs.mean_)
    assert 1 - 1e-12 <= ours.explained_variance_[0] / theirs.explained_variance_[0] < 1.02


def test_the_variance_optimum_is_found_beyond_a_hemisphere():
    space, (X, _) = Hypersphere(2), load_cities()
    with pytest.warns(UserWarning, match="beyond π/2"):
        pga = ConstantCurvaturePGA(space, 1, objective="variance").fit(X)
    best = max(projected_variance(space, X, pga.mean_, v) for v in scan(space, pga.mean_, 500))
    assert pga.explained_variance_[0] >= best


@pytest.mark.parametrize("kind", CURVED)
def test_wide_data_give_the_result_of_the_same_points_in_few_columns(kind):
    space, X = cloud(kind, 9, 12)
    embedding = np.linalg.qr(np.random.default_rng(0).normal(size=(300, 9)))[0]
    for rows in (X[:8], X):  # independent rows, and rows of lower rank
        wide = np.column_stack([rows[:, 0], rows[:, 1:] @ embedding.T])
        expected = ConstantCurvaturePGA(space).fit_transform(rows)
        scores = ConstantCurvaturePGA(kind(300)).fit_transform(wide)
        assert_allclose(up_to_sign(scores, expected), expected, atol=1e-9)


@pytest.mark.parametrize("estimator", [ConstantCurvaturePGA, OptimizedPGA])
def test_an_axis_that_does_not_converge_warns(estimator):
    space = Hyperboloid(10)
    X = make_scattered(space, 200, variance=1.0)
    with pytest.warns(ConvergenceWarning, match="Axis 1"):
        estimator(space, 1, max_iter=1).fit(X, base_point=np.eye(11)[0])


def test_the_three_searches():
    space, X = clusters(300, dim=8, seed=1)
    local, auto, thorough = (
        ConstantCurvaturePGA(space, 1, search=search).fit(X).projection_errors_[0]
        for search in ("local", "auto", "thorough")
    )
    assert LinearizedPGA(space, 1).fit(X).projection_errors_[0] > local > 1.001 * auto
    assert auto == pytest.approx(thorough, rel=1e-9)


def mixture(seed, n=6000, dim=30, n_clusters=6):
    random = np.random.default_rng(seed)
    centres = normalize(random.normal(size=(n_clusters, dim)))
    members = random.choice(n_clusters, n, p=random.dirichlet(np.full(n_clusters, 50)))
    return normalize(centres[members] + 0.3 / dim**0.5 * random.normal(size=(n, dim))), centres


def least_next_error(X, spanned, starts):
    """Of the subsphere through orthonormal rows and one more, by scipy from each start."""
    kept, rest = ((X @ spanned.T) ** 2).sum(axis=1), X - X @ spanned.T @ spanned

    def error(vector):
        axis = vector / (norm := np.linalg.norm(vector))
        angles = np.arccos(np.sqrt(kept + (parts := rest @ axis) ** 2))
        slope = -4 * (angles / np.sin(2 * angles) * parts) @ rest / len(X)
        return (angles**2).mean(), (slope - (slope @ axis) * axis) / norm

    return min(minimize(error, start, jac=True, method="L-BFGS-B").fun for start in starts)


@pytest.mark.filterwarnings("ignore:The Fréchet mean")
@pytest.mark.parametrize("seed", [2, 17, 36])
def test_later_axes_of_clusters_are_the_best_given_the_earlier_ones(seed):
    """The exact first axis is far from its guess, so what the guess leaves has other basins."""
    X, centres = mixture(seed)
    pga = ConstantCurvaturePGA(Hypersphere(29), 3).fit(X)
    for k in (1, 2):
        least = least_next_error(X, np.vstack([pga.mean_, pga.components_[:k]]), centres)
        assert pga.projection_errors_[k] < least * (1 + 1e-4)


@pytest.mark.parametrize("seed", [26, 1340])
def test_a_search_runs_on_what_exact_axes_leave_though_they_needed_none(seed):
    X = exp_at_pole(1, np.random.default_rng(seed).normal(size=(15, 30)) * 0.6 / 30**0.5)
    pga = ConstantCurvaturePGA(Hypersphere(30), 3).fit(X)
    for k in (1, 2):
        least = least_next_error(X, np.vstack([pga.mean_, pga.components_[:k]]), X)
        assert pga.projection_errors_[k] < least * (1 + 1e-5)


@pytest.mark.parametrize("seed", [8, 10])
def test_the_local_solver_keeps_a_later_winner_in_its_basin(seed):
    """Compositions near the simplex's corners have a level spectrum and many basins."""
    random = np.random.default_rng(seed)
    X = np.sqrt(random.dirichlet(np.full(10, 0.02), 1500))
    pga = ConstantCurvaturePGA(Hypersphere(9), 3).fit(X)
    spanned = np.vstack([pga.mean_, pga.components_[:2]])
    least = least_next_error(X, spanned, random.normal(size=(40, 10)))
    assert pga.projection_errors_[2] < least * (1 + 1e-5)


@pytest.mark.parametrize("seed", [133, 409])
def test_an_optimum_that_the_bound_nearly_proves_gets_its_search(seed):
    """Two outliers make a better basin, which a tolerance like that of the guess would hide."""
    vectors = 0.09 * np.random.default_rng(seed).normal(size=(40, 60))
    vectors[:2] *= 6
    X = exp_at_pole(1, vectors)
    pga = ConstantCurvaturePGA(Hypersphere(60), 1).fit(X, base_point=np.eye(61)[0])
    assert pga.projection_errors_[0] < least_next_error(X, pga.mean_[None], X) * (1 + 1e-5)


@pytest.mark.parametrize("seed", [63, 219])
def test_a_gap_in_the_logs_spectrum_does_not_hide_a_distant_rival(seed):
    vectors = 0.4 * np.random.default_rng(seed).normal(size=(15, 5))
    vectors[:2] *= 2
    X = exp_at_pole(1, vectors)
    pga = ConstantCurvaturePGA(Hypersphere(5), 3).fit(X, base_point=np.eye(6)[0])
    least = least_next_error(X, np.vstack([pga.mean_, pga.components_[:1]]), X)
    assert pga.projection_errors_[1] < least * (1 + 1e-5)


def least_hyperbolic_error(u, axes):
    """With one more axis through the origin, by scipy from the best directions of rows."""
    rest = u - u @ axes.T @ axes

    def error(vector):
        axis = vector / np.linalg.norm(vector)
        return (np.arcsinh(np.linalg.norm(rest - np.outer(rest @ axis, axis), axis=1)) ** 2).mean()

    free = null_space(axes)
    starts = sorted(normalize(rest), key=error)[:20] @ free
    return min(minimize(lambda x: error(free @ x), start).fun for start in starts)


def test_a_late_axis_among_narrow_minima_is_searched_though_earlier_searches_were_in_vain():
    X = exp_at_pole(-1, 0.72 * np.random.default_rng(30).normal(size=(300, 12)))
    pga = ConstantCurvaturePGA(Hyperboloid(12), 11).fit(X, base_point=np.eye(13)[0])
    least = least_hyperbolic_error(X[:, 1:], pga.components_[:10, 1:])
    assert pga.projection_errors_[10] < least * (1 + 1e-5)


@pytest.mark.parametrize("seed, k", [(16, 5), (45, 6)])
def test_a_search_among_narrow_minima_waits_for_exact_earlier_axes(seed, k):
    random = np.random.default_rng(seed)
    vectors = 0.3 * random.normal(size=(800, 8))
    X = exp_at_pole(-1, 3 * (random.choice(random.normal(size=(20, 8)), 800) + vectors))
    pga = ConstantCurvaturePGA(Hyperboloid(8), k + 1).fit(X, base_point=np.eye(9)[0])
    least = least_hyperbolic_error(X[:, 1:], pga.components_[:k, 1:])
    assert pga.projection_errors_[k] < least * (1 + 1e-5)


def far_clusters(seed, n_clusters, n, dim, spread):
    random = np.random.default_rng(seed)
    centres = random.choice(random.normal(size=(n_clusters, dim)), n)
    vectors = centres + random.normal(size=(n, dim))
    return Hyperboloid(dim), exp_at_pole(-1, spread * vectors / dim**0.5)


def even(seed):
    vectors = np.random.default_rng(seed).normal(size=(150, 30))
    return Hypersphere(30), exp_at_pole(1, 1.5 * vectors / 30**0.5)


def test_a_narrow_minimum_is_sought_even_where_all_candidates_meet_the_guess():
    """The best axis passes through a row."""
    X = exp_at_pole(-1, np.random.default_rng(23).normal(size=(100, 2)) * [4, 0.1])
    pga = ConstantCurvaturePGA(Hyperboloid(2), 1).fit(X, base_point=[1.0, 0, 0])
    normals = normalize(X[:, :0:-1] * [1, -1])
    errors = (np.arcsinh(normals @ X[:, 1:].T) ** 2).mean(axis=1)
    assert pga.projection_errors_[0] == pytest.approx(errors.min(), rel=1e-9)


@pytest.mark.filterwarnings("ignore:The Fréchet mean")
@pytest.mark.parametrize(
    "data",
    [
        far_clusters(8, 6, 1500, 80, 6),
        far_clusters(30, 20, 3000, 2, 6),
        far_clusters(3, 10, 100, 5, 10),
        even(34),
    ],
    ids=["a cluster's centre", "a nearby row", "very far rows", "a blend of rows"],
)
def test_the_default_search_finds_the_thorough_one_s_axis_wherever_it_lies(data):
    space, X = data
    auto, thorough = (
        ConstantCurvaturePGA(space, 1, search=search).fit(X).projection_errors_[0]
        for search in ("auto", "thorough")
    )
    assert auto < (1 + 1e-4) * thorough


@pytest.mark.filterwarnings("ignore:.*beyond π/2", "ignore:Axis 1", "ignore:The Fréchet mean")
@pytest.mark.parametrize("seed, n, dim, spread", [(9, 100, 6, 0.5), (5, 150, 50, 0.2)])
def test_the_variance_is_maximised_among_the_kinks_of_far_rows(seed, n, dim, spread):
    X = exp_at_pole(1, spread * np.random.default_rng(seed).normal(size=(n, dim)))
    auto, thorough = (
        ConstantCurvaturePGA("sphere", 1, objective="variance", search=search).fit(X)
        for search in ("auto", "thorough")
    )
    assert auto.explained_variance_[0] > 0.99 * thorough.explained_variance_[0]


@pytest.mark.parametrize("seed", [None, 1])
def test_a_random_state_repeats_its_fit(seed):
    space, X = clusters(2000)
    first, second = (ConstantCurvaturePGA(space, 1, random_state=seed).fit(X) for _ in range(2))
    assert np.array_equal(first.components_, second.components_)


@pytest.mark.parametrize("radius", [3, 6])
def test_mirrored_rows_on_which_only_some_starts_are_stationary(radius):
    half = np.array([[1, 0], [0.6, 0.8], [0.6, -0.8]])
    directions = np.vstack([half, -half])
    X = exp_at_pole(-1, radius * directions)
    pga = ConstantCurvaturePGA(Hyperboloid(2), 1).fit(X, base_point=[1, 0, 0])
    angles = np.arctan2(directions[:, 1], directions[:, 0])
    tried = np.r_[angles, np.linspace(0, np.pi, 100_000)]
    errors = np.arcsinh(np.sinh(radius) * np.sin(angles - tried[:, None])) ** 2
    assert pga.projection_errors_[0] == pytest.approx(errors.mean(axis=1).min(), rel=1e-6)
