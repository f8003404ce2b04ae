"""Each rule of the search saves work or finds a better axis."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from numpy.testing import assert_array_equal
from sklearn.preprocessing import normalize

from geomstats_ccm import ConstantCurvaturePGA
from geomstats_ccm._solvers.exact import algorithm_1, candidates, precision, search, tuning
from tests.helpers import cloud, clusters, exp_at_pole


def calls_of(method, monkeypatch):
    calls, original = [], getattr(search.Search, method)
    monkeypatch.setattr(search.Search, method, lambda *a: calls.append(a) or original(*a))
    return calls


@pytest.fixture
def searches(monkeypatch):
    return calls_of("_on_sample", monkeypatch)


@pytest.mark.parametrize("kind, n_searches", [("auto", 0), ("thorough", 3)])
def test_the_bound_spares_concentrated_data_all_but_a_thorough_search(kind, n_searches, searches):
    space, X = cloud(Hypersphere, 6, 200, spread=0.2)
    ConstantCurvaturePGA(space, 3, search=kind).fit(X)
    assert len(searches) == n_searches


def test_a_large_sphere_with_a_level_spectrum_has_no_search_even_for_its_last_axes(searches):
    X = exp_at_pole(1, 1.5 * normalize(np.random.default_rng(0).normal(size=(4200, 60))))
    ConstantCurvaturePGA(Hypersphere(60)).fit(X, base_point=np.eye(61)[0])
    assert not searches


def test_searches_that_gain_nothing_come_to_an_end(searches, monkeypatch):
    space, X = cloud(Hyperboloid, 20, 500, spread=2.5)
    ConstantCurvaturePGA(space, 14).fit(X)
    n_searches = len(searches)
    monkeypatch.setattr(tuning, "PATIENCE", 99)
    ConstantCurvaturePGA(space, 14).fit(X)
    assert n_searches < 14 <= len(searches) - n_searches


def test_candidates_that_all_meet_the_guess_need_no_last_round(searches, monkeypatch):
    last_rounds = calls_of("_on_all_rows", monkeypatch)
    space, X = cloud(Hyperboloid, 30, 40_000, spread=1.7)
    ConstantCurvaturePGA(space, 3).fit(X)
    assert len(searches) > len(last_rounds) == 0


def far_clusters(seed, n_clusters, n, dim, spread):
    random = np.random.default_rng(seed)
    centres = random.choice(random.normal(size=(n_clusters, dim)), n)
    vectors = centres + random.normal(size=(n, dim))
    return Hyperboloid(dim), exp_at_pole(-1, spread * vectors / dim**0.5)


def even(seed):
    vectors = np.random.default_rng(seed).normal(size=(150, 30))
    return Hypersphere(30), exp_at_pole(1, 1.5 * vectors / 30**0.5)


def without_blends(problem, count, settings):
    return candidates.first_candidates(problem, count, settings)[: count // 2]


@pytest.mark.filterwarnings("ignore:The Fréchet mean")
@pytest.mark.parametrize(
    "source, without, data",
    [
        ("cluster_centres", lambda _, leaders: leaders, far_clusters(8, 6, 1500, 80, 6)),
        ("nearby_rows", lambda _, leaders, count: leaders, far_clusters(30, 20, 3000, 2, 6)),
        ("first_candidates", without_blends, even(34)),
    ],
    ids=["centres", "nearby rows", "blends"],
)
def test_each_source_of_candidates_can_give_the_best_axis(source, without, data, monkeypatch):
    space, X = data
    (error,) = ConstantCurvaturePGA(space, 1).fit(X).projection_errors_
    monkeypatch.setattr(search, source, without)
    assert ConstantCurvaturePGA(space, 1).fit(X).projection_errors_[0] > (1 + 1e-4) * error


def test_a_narrow_minimum_is_sought_even_where_all_candidates_meet_the_guess():
    """The best axis passes through a row."""
    X = exp_at_pole(-1, np.random.default_rng(23).normal(size=(100, 2)) * [4, 0.1])
    pga = ConstantCurvaturePGA(Hyperboloid(2), 1).fit(X, base_point=[1.0, 0, 0])
    normals = normalize(X[:, :0:-1] * [1, -1])
    errors = (np.arcsinh(normals @ X[:, 1:].T) ** 2).mean(axis=1)
    assert pga.projection_errors_[0] == pytest.approx(errors.min(), rel=1e-9)


def test_very_far_rows_are_ranked_in_float64(monkeypatch):
    space, X = far_clusters(3, 10, 100, 5, 10)
    (error,) = ConstantCurvaturePGA(space, 1).fit(X).projection_errors_
    monkeypatch.setattr(precision, "_FARTHEST", np.inf)
    assert ConstantCurvaturePGA(space, 1).fit(X).projection_errors_[0] > 1.001 * error


def largest_variance(seed, n, dim, spread):
    """Of data with rows beyond π/2, each of which makes a kink."""
    X = exp_at_pole(1, spread * np.random.default_rng(seed).normal(size=(n, dim)))
    with warnings.catch_warnings(action="ignore"):  # of those rows, and of slow descents
        pga = ConstantCurvaturePGA("sphere", 1, objective="variance").fit(X)
    return pga.singular_values_[0] ** 2


def test_kinks_need_longer_descents(monkeypatch):
    variance = largest_variance(9, 100, 6, 0.5)
    monkeypatch.setattr(tuning, "KINKED", 1)
    assert largest_variance(9, 100, 6, 0.5) < 0.99 * variance


def test_kinks_are_sharpened_in_steps(monkeypatch):
    variance = largest_variance(5, 150, 50, 0.2)
    at_once = SimpleNamespace(**vars(tuning) | {"SOFTNESSES": ()})
    monkeypatch.setattr(algorithm_1, "tuning", at_once)
    assert largest_variance(5, 150, 50, 0.2) < 0.99 * variance


def test_one_kink_makes_narrow_minima(monkeypatch):
    """No bound holds, and candidates that end close together still differ."""
    last_rounds, (space, X) = calls_of("_on_all_rows", monkeypatch), cloud(Hypersphere, 3, 2000)
    X = np.vstack([X[X[:, 0] > 0.5], exp_at_pole(1, np.array([[2.0, 0, 0]]))])
    with pytest.warns(UserWarning, match="beyond"):
        ConstantCurvaturePGA(space, 1, objective="variance").fit(X)
    assert [narrow for *_, narrow in last_rounds] == [True]


def test_the_guess_descends_in_every_round_however_it_ranks(monkeypatch):
    rounds, starts, descend = calls_of("_round", monkeypatch), [], search.descend
    monkeypatch.setattr(search, "descend", lambda *a: starts.append(a[1][0]) or descend(*a))
    ConstantCurvaturePGA("hyperboloid", 1).fit(clusters(2000)[1])
    assert len(rounds) == 3
    assert_array_equal(starts, [axes[0] for *_, axes in rounds])


def test_the_bound_ignores_better_axes_within_the_guess_s_basin(searches):
    ConstantCurvaturePGA("hyperboloid", 3).fit(cloud(Hyperboloid, 6, 200, spread=0.3)[1])
    assert not searches


def test_a_wide_sphere_is_searched_near_its_top_eigenvectors(searches):
    ConstantCurvaturePGA("sphere", 1, search="thorough").fit(cloud(Hypersphere, 150, 300)[1])
    assert searches[0][1].rows.dim < 75


def test_only_the_first_axis_of_a_group_takes_a_last_round(monkeypatch):
    """Its rows have the earlier axes taken out; for later ones, only the sample's have."""
    last_rounds = calls_of("_on_all_rows", monkeypatch)
    vectors = np.random.default_rng(0).normal(size=(300, 6)) * [1, 0.6, 0.6, 0.6, 0.6, 0.6]
    ConstantCurvaturePGA(Hypersphere(6), 4).fit(exp_at_pole(1, vectors))
    assert any(len(whole.fixed) for _, whole, *_ in last_rounds)
    assert all(len(whole.fixed) == len(sample.fixed) for _, whole, sample, *_ in last_rounds)


def test_random_state_selects_the_candidates_and_none_is_one_fixed_choice(monkeypatch):
    rounds, (space, X) = calls_of("_round", monkeypatch), clusters(2000)
    starts, axes = [], []
    for seed in (None, None, 1, 1, 2):
        rounds.clear()
        axes.append(ConstantCurvaturePGA(space, 1, random_state=seed).fit(X).components_)
        starts.append(rounds[0][-1].tobytes())
    assert starts[0] == starts[1] and starts[2] == starts[3] and len(set(starts)) == 3
    assert_array_equal(axes[2], axes[3])
