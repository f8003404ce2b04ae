"""The exact linear model, against Fréchet means, flat space and simulation."""

import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hyperboloid import Hyperboloid
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse
from sklearn.preprocessing import normalize

from benchmarks import curved_rates
from geomstats_ccm import PGA, GeodesicRegression
from geomstats_ccm.inference import LinearModel, linear_model
from tests import helpers
from tests.estimators.test_persistence import PlainUnpickler
from tests.helpers import EVERYDAY, everyday, normal, peak_bytes
from tests.spaces import general

N = 24
GROUP = np.repeat(list("abc"), [6, 8, 10])
DATA = pd.DataFrame({"g": GROUP, "age": normal(N, seed=7), "id": np.sort(np.arange(N) % 9)})
SHAPES = ["landmarks", "outlines", "two shapes"]
NAMES = [*EVERYDAY, *helpers.ALL_SPACES, *general.FLAT, *general.OWN]
SYMMETRIC = [each for each in dict.fromkeys(NAMES) if each not in SHAPES]


def example(name):
    if name in EVERYDAY:
        return everyday(name, N)
    return (general if name in general.EVERY else helpers).example(name, n=N)


def exact(space, X, formula, data=DATA, **options):
    return linear_model(space, X, formula, data, method="exact", **({"n_resamples": 9} | options))


def far_groups():
    space, centres = Hyperboloid(3), 2.5 * np.eye(3)[np.unique(GROUP, return_inverse=True)[1]]
    spatial = np.sinh(centres) + normal(N, 3)
    return space, np.c_[np.sqrt(1 + (spatial**2).sum(axis=1)), spatial]


@pytest.mark.parametrize("name", [*SYMMETRIC, "far groups"])
def test_groups_alone_give_their_frechet_means(name):
    space, X = far_groups() if name == "far groups" else example(name)
    model = exact(space, X, "g")
    fits = [PGA(space, 1).fit(X[level == GROUP]) for level in "abc"]
    errors = [
        each.projection_error(X[level == GROUP], 0) for each, level in zip(fits, "abc", strict=True)
    ]
    residual, total = np.dot([6, 8, 10], errors), N * PGA(space, 1).fit(X).projection_error(X, 0)
    assert_allclose(
        model.anova()["sum_sq"], [total - residual, residual, total], 1e-6, 1e-9 * total
    )
    assert model.score(X, DATA) == pytest.approx(1 - residual / total, abs=1e-8)
    effect = model.effect("g")
    assert effect.levels == list("abc")
    for fit, point, other in zip(
        fits, effect.points, model.predict({"g": list("abc")}), strict=True
    ):
        assert fit.projection_error(np.array([point, other]), 0) < 1e-11 * total
    distance = fits[0].projection_error(effect.points[1:2], 0) ** 0.5
    assert model.pairwise("g")["distance"]["a", "b"] == pytest.approx(distance, rel=1e-4)
    assert model.locate("g")["share"].sum() == pytest.approx(1)


@pytest.mark.parametrize("subjects", [None, "id"])
def test_in_flat_space_the_tests_are_the_linearized_ones(subjects):
    Y = normal(N, 3) + normal(9, 3, seed=1)[DATA["id"]] + DATA[["age"]].to_numpy()
    data = DATA.assign(g=np.tile(list("aab"), 8))
    first, second = (
        linear_model(Euclidean(3), Y, "g * age", data, subjects=subjects, method=method)
        for method in ("exact", "linearized")
    )
    assert_frame_equal(first.anova(), second.anova())
    assert_allclose(first.pairwise("g")["p_value"], second.pairwise("g")["p_value"])
    assert_allclose(first.locate("age")["p_value"], second.locate("age")["p_value"])


def test_covariates_give_the_geodesic_regression():
    space, X = far_groups()
    model, columns = exact(space, X, "age + I(g == 'a')"), np.c_[DATA["age"], GROUP == "a"]
    assert_allclose(
        model.predict(DATA), GeodesicRegression(space).fit(columns, X).predict(columns), 1e-5
    )
    without = GeodesicRegression(space).fit(columns[:, 1], X).predict(columns[:, 1])
    sums = [space.metric.squared_dist(X, each).sum() for each in (without, model.predict(DATA))]
    assert_allclose(
        model.anova()["sum_sq"][["age", "residual"]], [sums[0] - sums[1], sums[1]], 1e-6
    )


def test_residuals_keep_their_lengths_and_the_distances_within_a_group():
    space, X = far_groups()
    model = exact(space, X, "g")
    left, mean = model.residuals(), PGA(space, 1).fit(X).base_point_
    assert_allclose(space.metric.dist(left, mean), space.metric.dist(X, model.predict(DATA)), 1e-6)
    assert_allclose(space.metric.dist(left[:5], left[5]), space.metric.dist(X[:5], X[5]), 1e-6)


@pytest.mark.filterwarnings("ignore:The data are too widely spread")
@pytest.mark.parametrize(
    "name, method",
    [(each, method) for each in ("spd", "sphere", "bands") for method in ("exact", "linearized")]
    + [("outlines", "linearized"), ("Grassmann", "linearized")],
)
def test_new_rows_are_treated_as_the_study_s_own(name, method):
    space, X = example(name)
    model = linear_model(space, X, "g + age", DATA, subjects="id", method=method, n_resamples=9)
    assert_allclose(model.residuals(X[3:7], DATA[3:7]), model.residuals()[3:7], atol=1e-6)
    copy = PlainUnpickler(io.BytesIO(pickle.dumps(model))).load()
    assert repr(copy) == repr(model) and copy.score(X, DATA) == pytest.approx(model.score(X, DATA))
    with pytest.raises(ValueError, match="4 rows, but X has 3"):
        model.score(X[:3], DATA[:4])
    with pytest.raises(ValueError, match="both X and data"):
        model.residuals(X)


def test_the_score_of_a_linearized_model_is_in_true_distances():
    space, X = far_groups()
    with pytest.warns(UserWarning, match=r'times those of the logs.*method="exact"'):
        model = LinearModel(space, X, "g", DATA, method="linearized")
    mean = PGA(space, 1).fit(X[::2]).base_point_
    sums = [
        space.metric.squared_dist(X[::2], each).sum() for each in (model.predict(DATA[::2]), mean)
    ]
    assert model.score(X[::2], DATA[::2]) == pytest.approx(1 - sums[0] / sums[1])


def test_new_rows_keep_their_labels_and_are_checked_by_them():
    X = pd.DataFrame(everyday("torus", N)[1], [f"s{k}" for k in range(N)], list("uvw"))
    model, data = exact("torus", X, "age"), DATA.set_axis(X.index)
    assert_frame_equal(model.residuals(X[5:], data[5:]), model.residuals()[5:])
    assert model.score(X, data[::-1]) == model.score(X, data)
    with pytest.raises(ValueError, match="columns of X differ"):
        model.residuals(X[list("vuw")], data)


@pytest.mark.parametrize("name", [*SHAPES, "Grassmann", "Bures-Wasserstein"])
def test_other_spaces_are_refused(name):
    with pytest.raises(ValueError, match='no exact model.*method="linearized"'):
        exact(*example(name), "g")


@pytest.mark.parametrize(
    "name",
    [
        "H¹⁰, sites 2 apart, noise 0.3",
        "S⁵⁰, 1 apart, 0.09",
        "S⁵⁰⁰, 1 apart, 0.033, near the equator",
        "S⁵⁰, 0.09, with subjects",
        "S⁵⁰ × S⁵⁰, 0.09 in one factor",
    ],
)
def test_a_group_that_is_only_more_spread_is_no_effect(name):
    design = curved_rates.DESIGNS[name]
    found = np.mean([curved_rates.findings(design, seed) for seed in range(30)], axis=0)
    assert found[0] > 0.7 and found[1:].max() <= 0.15


def test_a_group_that_reaches_round_the_circle_is_no_effect():
    found = np.mean([curved_rates.findings(curved_rates.wide_angles, k) for k in range(30)], axis=0)
    assert found[0] > 0.5 and found[1:].max() <= 0.15


def test_angles_of_pure_noise_do_not_hide_an_effect_in_another():
    group, n_found = np.arange(60) < 20, 0
    for seed in range(20):
        random = np.random.default_rng(seed)
        X = np.c_[0.6 * random.normal(size=(60, 8)), random.uniform(-np.pi, np.pi, (60, 2))]
        X[:, 0] += 1.5 * group
        model = linear_model("torus", X, "g", {"g": group}, n_resamples=99)
        n_found += model.anova()["p_value"]["g"] <= 0.05
    assert n_found >= 18


@pytest.mark.parametrize("space", ["sphere", "torus", "rotations"])
def test_a_reversed_polarity_is_found(space):
    assert all(curved_rates.opposite(space, seed) for seed in range(8))


@pytest.mark.parametrize(
    "name, is_exact",
    [
        ("spd", True),
        ("torus", True),
        ("directions", True),
        ("correlation", False),
        ("outlines", False),
    ],
)
def test_the_default_is_exact_on_curved_spaces_that_have_it(name, is_exact):
    model = linear_model(*everyday(name, N), "g", DATA, n_resamples=9)
    assert (", exact" in repr(model)) == is_exact


def test_a_linearized_model_that_is_off_is_refused_unless_it_is_chosen():
    X = normal(N, 3, 2) + 2 * normal(3, 3, 2, seed=1)[np.unique(GROUP, return_inverse=True)[1]]
    with pytest.raises(ValueError, match='too widely spread.*method="linearized"'):
        linear_model("kendall", X, "g", DATA)
    with pytest.warns(UserWarning, match="too widely spread"):
        assert linear_model("kendall", X, "g", DATA, method="linearized").anova()["df"]["g"] == 2


def test_wide_sparse_rows_are_fitted_in_their_span():
    others = sparse.random_array((4 * N, 200_000), density=5e-4, random_state=0)
    X, data = normalize(sparse.hstack([np.ones((4 * N, 1)), others], "csr")), pd.concat([DATA] * 4)
    assert peak_bytes(lambda: exact("sphere", X, "g + age", data)) < 4 * X.shape[0] * X.shape[1]
    narrow = X[:, np.unique(X.indices)].toarray()
    tables = [exact("sphere", each, "g + age", data).anova() for each in (X, narrow)]
    assert_allclose(*(each["sum_sq"] for each in tables), 1e-6)


def test_memory_is_linear_in_the_terms():
    data = {f"x{k}": each for k, each in enumerate(normal(40, 2000))}
    X = normalize(1 + 0.1 * normal(2000, 3, seed=1))
    assert peak_bytes(lambda: exact("sphere", X, " + ".join(data), data)) < 20 * 8 * 2000 * 40


@pytest.mark.parametrize("version", [5, 6])
def test_stored_models_still_open(version):
    """The file lists (model, new data, their prediction, its table). Never write it again."""
    with (Path(__file__).parent / f"models_format_{version}.pkl").open("rb") as file:
        cases = PlainUnpickler(file).load()
    assert cases
    for model, data, points, table in cases:
        assert_allclose(model.predict(data), points, atol=1e-5)  # an exact fit is solved again
        assert_allclose(model.anova(), table)
