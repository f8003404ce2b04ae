"""What a paper reports: located effects in their own units, false discoveries, and spread."""

import pickle
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from benchmarks import curved_rates, rates
from geomstats_ccm.inference import linear_model
from tests.helpers import as_correlations, everyday, normal, peak_bytes

G = np.arange(200) >= 100
AGE = 40 + 10 * normal(200, seed=8) + 5 * G
DATA = {"g": G, "age": AGE}


def connected(dtype=float):
    """Eight variables that correlate at 0.5; in the group, the first two at 0.8."""
    truth = np.tile(0.5 + 0.5 * np.eye(8), (200, 1, 1))
    truth[G, 0, 1] = truth[G, 1, 0] = 0.8
    noise = normal(200, 8, 300) + (1j * normal(200, 8, 300, seed=1) if dtype is complex else 0)
    signals = np.linalg.cholesky(truth) @ noise
    return signals @ signals.conj().mT / 300


@pytest.mark.parametrize("method", ["linearized", "exact"])
@pytest.mark.parametrize("space, dtype", [("correlation", float), ("spd", float), ("spd", complex)])
def test_only_the_connection_that_changed_is_found(space, dtype, method):
    X, expected = as_correlations(connected()), {(0, 1): 0.3}
    if space == "spd":
        units = np.where(G[:, None] & (np.arange(8) == 5), 2, 1) * 10.0 ** np.arange(8)
        X, expected = (
            connected(dtype) * units[:, None] * units[..., None],
            expected | {(5, 5): np.log(4)},
        )
    model = linear_model(space, X, "g", DATA, method=method)
    table = model.locate("g")
    assert len(table) == (36 if space == "spd" else 28)
    assert table.query("p_value <= 0.01")["effect"].to_dict() == pytest.approx(expected, abs=0.02)
    assert set(table.query("q_value <= 0.002").index) == set(expected)
    assert_allclose(pickle.loads(pickle.dumps(model)).locate("g"), table, atol=1e-9)
    assert model.locate("g", names=list("abcdefgh"))["p_value"]["a", "b"] == table["p_value"][0, 1]
    with pytest.raises(ValueError, match="it takes 8: one for each variable"):
        model.locate("g", names=list("abc"))


@pytest.mark.parametrize(
    "formula, term, place",
    [("g + age", "g", 1), ("g + age", "age", 2), ("g * age", "g:age", 3)],
)
@pytest.mark.parametrize("space", [Euclidean(3), "simplex"])
def test_a_column_s_effect_is_its_coefficient(space, formula, term, place):
    X = np.random.default_rng(0).dirichlet([9, 20, 30], 200) + 0.1 * np.outer(G, [1, 0, -1])
    columns = np.c_[np.ones(200), G, AGE, G * AGE][:, : 4 if "*" in formula else 3]
    table = linear_model(space, X, formula, DATA).locate(term, names=list("abc"))
    assert list(table.index) == list("abc")
    assert_allclose(table["effect"], np.linalg.lstsq(columns, X)[0][place])


def test_effects_of_angles_joints_landmarks_and_wider_terms():
    angles = [3.0, -3.0, 0] + np.outer(G, [0.4, -0.4, 0]) + 0.01 * normal(200, 3)
    model = linear_model(
        "torus", (angles + np.pi) % (2 * np.pi) - np.pi, "g + C(np.arange(len(g)) % 3)", DATA
    )
    assert_allclose(model.locate("g")["effect"], [0.4, -0.4, 0], atol=0.01)
    assert model.locate("C(np.arange(len(g)) % 3)")["effect"].isna().all()
    vectors = 0.01 * normal(200, 2, 3) + G[:, None, None] * [[0, 0, -0.5], [0, 0, 0]]
    turns = Rotation.from_rotvec(vectors.reshape(-1, 3)).as_matrix().reshape(200, 2, 3, 3)
    for space, X, expected in [
        ("rotations", turns, [0.5, 0]),
        ("rotations", turns[:, 0], [0, 0, -0.5]),
        (
            SpecialOrthogonal(2),
            Rotation.from_rotvec(angles[:, :1] * [0, 0, 1]).as_matrix()[:, :2, :2],
            [0.4],
        ),
    ]:
        assert_allclose(
            linear_model(space, X, "g", DATA).locate("g")["effect"], expected, atol=0.01
        )
    space, X = everyday("outlines", 200)
    X[G, 4] += 3
    model = linear_model(space, X, "g", DATA)
    moves = np.linalg.norm(np.diff(model.effect("g").points, axis=0)[0], axis=1)
    assert_allclose(model.locate("g")["effect"], moves, rtol=0.01)


def test_false_discoveries_stay_rare():
    false, power, _ = np.mean([rates.connections(10, seed) for seed in range(25)], axis=0)
    assert false <= 0.1 and power > 0.85


@pytest.mark.parametrize(
    "power, noise, warns", [(0, "skewed", 0), (1, "normal", 0), (1, "skewed", 1)]
)
def test_only_skewed_noise_whose_spread_follows_a_covariate_warns(power, noise, warns):
    design = partial(rates.skewed_covariate, power)
    found = np.mean([rates.warnings_by_part(design, 100, noise, seed) for seed in range(50)], 0)
    assert found[1] == pytest.approx(warns, abs=0.06) and found[2] <= 0.1


def test_skewed_parts_in_unequal_groups_are_rarely_found():
    design = partial(rates.two_groups, 8, 32, 0.5)
    assert np.mean([rates.by_part(design, 300, "skewed", seed) for seed in range(60)]) <= 0.1


def test_the_spread_is_the_mean_distance_between_subjects_after_all_terms():
    subject = np.repeat(range(9), [1, 2, 3, 1, 2, 4, 1, 1, 3])
    group, age, Y = np.array(list("abc"))[subject % 3], normal(18, seed=1), normal(18, 2)
    model = linear_model(
        Euclidean(2), Y, "g + age", {"g": group, "age": age, "s": subject}, subjects="s"
    )
    columns = np.c_[pd.get_dummies(group), age].astype(float)
    hat = columns @ np.linalg.pinv(columns)
    left = Y - hat @ Y

    def between(first, second):
        pairs = [
            (i, j)
            for i in np.flatnonzero(subject == first)
            for j in np.flatnonzero(subject == second)
        ]
        free = [1 - (hat[i, i] + hat[j, j] - 2 * hat[i, j]) / 2 for i, j in pairs]
        return np.mean([np.linalg.norm(left[i] - left[j]) for i, j in pairs] / np.sqrt(free))

    a, b, c = (
        np.mean([between(*each) for each in combinations(range(k, 9, 3), 2)]) for k in range(3)
    )
    table = model.compare_spread("g")
    assert list(table.index) == [("a", "b"), ("a", "c"), ("b", "c")]
    assert_allclose(table["ratio"], [b / a, c / a, c / b])


@pytest.mark.parametrize("name", ["8 against 32", "6 subjects against 18", "trials of two tasks"])
def test_equal_spread_is_rarely_found_unequal(name):
    found = [rates.by_spread(rates.EQUALLY_SPREAD[name], 100, "normal", k)[0] for k in range(100)]
    assert np.mean(found) <= 0.1


def test_a_wider_spread_is_found():
    design = rates.DESIGNS["20 against 80, the 20 spread 1.5 times as far"]
    assert np.mean([rates.by_spread(design, 3, "normal", seed)[0] for seed in range(30)]) > 0.8


@pytest.mark.filterwarnings("ignore:The data are too widely spread")
@pytest.mark.parametrize("method", ["linearized", "exact"])
def test_a_far_group_does_not_look_tighter(method):
    far = np.arange(400) >= 320
    X = curved_rates.translated(-1, 0.1 * normal(400, 5), 3.0 * far)
    model = linear_model("hyperboloid", X, "far", {"far": far}, method=method)
    assert model.compare_spread("far")["ratio"].item() == pytest.approx(1, abs=0.08)


def test_the_spread_of_many_rows_needs_no_square_matrix():
    group = np.arange(40_000) % 2 == 0
    Y = normal(40_000, 3) * np.where(group, 1.5, 1)[:, None]
    for subjects in (None, "s"):
        data = {"g": group, "s": np.arange(40_000) % 20}
        model = linear_model(Euclidean(3), Y, "g", data, subjects=subjects, n_resamples=9)
        assert peak_bytes(lambda model=model: model.compare_spread("g")) < 5e7
        assert model.compare_spread("g")["ratio"].item() == pytest.approx(1.5, rel=0.05)


def test_terms_without_a_spread_or_without_pairs():
    data = DATA | {"site": np.where(np.arange(200) < 2, "rare", "common")}
    model = linear_model(Euclidean(2), normal(200, 2), "g * age", data)
    for member in (model.pairwise, model.compare_spread):
        with pytest.raises(ValueError, match="differ in slope is what its row of the table tests"):
            member("g:age")
    with pytest.warns(UserWarning, match="subjects bear on"):
        model = linear_model(Euclidean(2), normal(200, 2), "site", data)
    with pytest.raises(ValueError, match="'rare' of 'site' has only 2 of the 3 subjects"):
        model.compare_spread("site")
