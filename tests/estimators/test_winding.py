"""Regression finds the right basin on spaces whose geodesics close."""

import numpy as np
import pytest
from geomstats.geometry.special_euclidean import SpecialEuclidean
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from benchmarks import winding
from geomstats_ccm import PGA, GeodesicRegression
from geomstats_ccm.inference import linear_model
from tests.helpers import normal


@pytest.mark.parametrize("slope", [1, -2.5, 4])
def test_of_equal_fits_to_even_steps_the_slowest_is_found(slope):
    x = np.linspace(0, 6, 13)
    fit = GeodesicRegression("torus").fit(x, np.angle(np.exp(1j * slope * x))[:, None])
    assert_allclose(fit.coef_, [slope])


@pytest.mark.parametrize("space", winding.SPACES)
@pytest.mark.parametrize("covariate", winding.COVARIATES)
def test_curves_of_up_to_four_turns_are_found(space, covariate):
    assert not any(winding.is_missed(space, covariate, 80, 0.15, seed) for seed in range(4))


@pytest.mark.parametrize("covariate", ["uniform", "two modes"])
@pytest.mark.parametrize("n_rows, noise", [(12, 1), (40, 10)])
def test_noise_does_not_wind(covariate, n_rows, noise):
    assert sum(winding.winds("torus", covariate, n_rows, noise, seed) for seed in range(40)) <= 1


@pytest.mark.parametrize("n_covariates, n_winding", [(2, 2), (6, 2), (3, 3)])
def test_several_covariates_wind_at_once(n_covariates, n_winding):
    assert not any(winding.is_missed_among(n_covariates, n_winding, 300, k) for k in range(10))


def test_noise_does_not_wind_along_any_of_several_covariates():
    assert sum(winding.winds_among(4, 20, seed) for seed in range(60)) <= 3


def test_a_few_heavy_rows_among_many_decide_the_turns():
    for seed in range(10):
        random = np.random.default_rng(seed)
        x, weights = random.random(5000), np.where(np.arange(5000) < 20, 1, 1e-6)
        angles = np.where(weights == 1, 20 * x, random.uniform(0, 7, 5000)) % (2 * np.pi)
        assert GeodesicRegression("torus").fit(x, angles, weights).coef_ == pytest.approx(20, 1e-3)


def test_planar_poses_that_turn_fast():
    x, noise = normal(20), 0.3 * normal(20, 3, seed=1)
    cos, sin = np.cos(4 * x + noise[:, 0]), np.sin(4 * x + noise[:, 0])
    rows = [[cos, -sin, x + noise[:, 1]], [sin, cos, noise[:, 2]], [0 * x, 0 * x, 1 + 0 * x]]
    fit = GeodesicRegression(SpecialEuclidean(2), center_X=False).fit(x, np.moveaxis(rows, 2, 0))
    assert (fit.intercept_[:2, :2].T @ fit.coef_[:2, :2])[1, 0] == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize("formula", ["t + g", "t * g", "t + u", "g + h"])
def test_each_angle_winds_by_itself_beside_other_terms(formula):
    (t, u), number = np.random.default_rng(0).random((2, 90)), np.arange(90)
    data = {"t": t, "u": u, "g": number % 2 == 0, "h": (number % 3).astype(str)}
    truth = {
        "t + g": 20 * t + 3 * data["g"],
        "t * g": np.where(data["g"], 20, -11) * t,
        "t + u": 20 * t - 11 * u,
        "g + h": 2.5 * data["g"] + 2.2 * (number % 3),
    }[formula]
    noise = 0.2 * normal(90, 3)
    X = np.angle(np.exp(1j * (np.outer(truth, [1, 0, -0.6]) + noise)))
    table = linear_model("torus", X, formula, data, n_resamples=99).anova()
    assert table["sum_sq"]["residual"] <= np.sum(noise**2)
    assert table["p_value"].min() == 0.01


@pytest.mark.parametrize("seed", range(3))
def test_groups_all_over_the_rotations_get_their_frechet_means(seed):
    group = np.arange(200) // 50
    turns = np.cumsum(0.5 * normal(200, seed=seed))
    X = Rotation.from_rotvec(np.outer(turns, [0, 0, 1]) + 0.05 * normal(200, 3)).as_matrix()
    means = [PGA("rotations", 1).fit(X[group == k]).mean_ for k in range(4)]
    model = linear_model("rotations", X, "C(g)", {"g": group}, n_resamples=9)
    assert_allclose(model.effect("C(g)").points, means, atol=1e-5)
    dummies = np.eye(4)
    fit = GeodesicRegression("rotations").fit(dummies[group], X)
    assert_allclose(fit.predict(dummies), means, atol=1e-5)


def test_equal_levels_on_either_side_of_the_cut_do_not_differ():
    group = np.repeat(list("abc"), [100, 12, 12])
    angles = np.where(group == "a", 0, np.pi) + 0.2 * normal(124)
    for level, shift in (("b", 0.01), ("c", -0.01)):
        angles[group == level] += np.pi + shift - angles[group == level].mean()
    angles[:100] -= angles[:100].mean()
    table = linear_model("torus", angles[:, None], "g", {"g": group}).pairwise("g")
    assert table["p_value"]["b", "c"] > 0.5 and table["p_value"]["a", "b"] < 0.05
