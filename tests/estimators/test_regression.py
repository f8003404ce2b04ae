"""Geodesic regression, against brute force, geomstats' metric and geomstats' own regression."""

import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sklearn
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.learning import geodesic_regression
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.optimize import minimize
from sklearn.base import clone
from sklearn.exceptions import NotFittedError, UndefinedMetricWarning
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline

from geomstats_ccm import GeodesicRegression
from geomstats_ccm.inference import linear_model
from tests import helpers
from tests.estimators.test_persistence import PlainUnpickler
from tests.helpers import normal
from tests.spaces import general

SPHERE = Hypersphere(2)


def along_geodesic(space, length, noise, n=60, seed=0):
    """Times about 10, and noisy points of a geodesic of this length."""
    times = np.random.default_rng(seed).uniform(-0.5, 0.5, n)
    start, direction = np.eye(2, space.dim + 1)
    line = space.metric.exp(np.outer(length * times, direction), start)
    if isinstance(space, Hypersphere):
        steps = space.to_tangent(noise * normal(*line.shape, seed=seed), line)
    else:
        steps = np.c_[np.zeros(n), noise * normal(n, space.dim, seed=seed)]
        steps = space.metric.parallel_transport(steps, start, end_point=line)
    return 10 + times, space.metric.exp(steps, line), line


TIMES, POINTS, _ = along_geodesic(SPHERE, 2, 0.2)


@pytest.mark.parametrize(
    "module, name",
    [(helpers, each) for each in ("scaled sphere", "hyperboloid", "ball", "half-space")]
    + [(helpers, "rotation matrices"), (helpers, "categorical")]
    + [(general, each) for each in ("SPD", "log-Euclidean", "SE(3)", "tensors", "weighted copies")],
)
def test_the_fit_is_a_minimum_of_geomstats_own_distances(module, name):
    space, y = module.example(name, n=12)
    metric, weights = space.metric, 1 + np.arange(12) % 3
    # Covariates that follow the points make the slopes long, so that the curvature counts.
    X = np.linalg.svd(y.reshape(12, -1) - y.reshape(12, -1).mean(axis=0))[0][:, :2] + 0.05 * normal(
        12, 2
    )
    fit = GeodesicRegression(space).fit(X, y, weights)

    def fitted(intercept, coef):
        return np.array(
            [metric.exp(np.tensordot(row, coef, 1), intercept) for row in X - fit.mean_]
        )

    def loss(intercept, coef):
        return weights @ [
            metric.squared_dist(a, b) for a, b in zip(fitted(intercept, coef), y, strict=True)
        ]

    assert_allclose(fit.predict(X), fitted(fit.intercept_, fit.coef_), atol=1e-6)
    least = loss(fit.intercept_, fit.coef_)
    for target in y[:3]:
        step = 1e-3 * metric.log(target, fit.intercept_)
        for moved in (metric.exp(step, fit.intercept_), metric.exp(-step, fit.intercept_)):
            ends = [metric.exp(0.01 * each, fit.intercept_) for each in fit.coef_]
            coef = np.array(
                [metric.log(each, moved) - metric.log(fit.intercept_, moved) for each in ends]
            )
            assert loss(moved, 100 * coef) > least
        for change in ([step, 0 * step], [0 * step, -step]):
            assert loss(fit.intercept_, fit.coef_ + np.array(change)) > least


@pytest.mark.parametrize("center_X", [True, False])
@pytest.mark.parametrize("weights", [None, 1.0 + np.arange(60) % 4])
def test_geomstats_own_loss_and_attributes(center_X, weights):
    """geomstats' class needs autodiff to fit, so scipy minimises its loss by differences."""
    times = TIMES - 9.7
    ours = GeodesicRegression(SPHERE, center_X, compute_training_score=True).fit(
        times, POINTS, weights
    )
    theirs = geodesic_regression.GeodesicRegression(SPHERE, center_X, compute_training_score=True)

    def by_differences(X, y, weights):
        start = np.r_[1, 0, 0, 0, 1, 0.0]
        return minimize(lambda p: theirs._loss(X, y, p, weights), start, jac="3-point", tol=1e-9)

    theirs._fit_extrinsic = by_differences
    theirs.fit(times, POINTS, weights)
    assert isinstance(ours, geodesic_regression.GeodesicRegression)
    assert ours.mean_ == (pytest.approx(theirs.mean_) if center_X else None)
    for name in ("intercept_", "coef_", "training_score_"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-5)
    assert_allclose(ours.predict(times), theirs.predict(times), atol=1e-5)
    assert ours.score(times, POINTS, weights) == pytest.approx(
        theirs.score(times, POINTS, weights), 1e-3
    )


@pytest.mark.parametrize("space", [Hypersphere(5), Hyperboloid(5)])
@pytest.mark.parametrize("seed", range(3))
def test_a_long_geodesic_is_found(space, seed):
    times, y, line = along_geodesic(space, 6, 0.2, 300, seed)
    errors = space.metric.squared_dist(GeodesicRegression(space).fit(times, y).predict(times), y)
    assert 0.95 < errors.mean() / space.metric.squared_dist(line, y).mean() <= 1


def test_whole_weights_repeat_rows_and_dependent_columns_do_no_harm():
    X, weights = np.c_[TIMES, normal(60, seed=2)], np.arange(60) % 3
    expected = GeodesicRegression("sphere").fit(X.repeat(weights, 0), POINTS.repeat(weights, 0))
    for wide in (X, np.c_[X * [1e9, 1e-9], X.sum(axis=1), np.full(60, 0.1)]):
        fit = GeodesicRegression("sphere").fit(wide, POINTS, weights)
        assert_allclose(fit.predict(wide), expected.predict(X), atol=1e-6)


def test_scikit_learn_and_pickles():
    X = pd.DataFrame({"t": TIMES, "noise": normal(60, seed=2)})
    fit = GeodesicRegression(SPHERE, method="riemannian").set(max_iter=3).fit(X, POINTS)
    copy = PlainUnpickler(io.BytesIO(pickle.dumps(fit))).load()
    assert_allclose(copy.predict(X), fit.predict(X))
    assert clone(copy).method == "riemannian" and clone(copy).coef_ is None
    scores = cross_val_score(GeodesicRegression("sphere"), TIMES, POINTS, cv=KFold(3))
    assert scores.min() > 0.6
    with pytest.raises(ValueError, match="feature names"):
        fit.predict(X[["noise", "t"]])


@pytest.mark.parametrize("version", [5, 6])
def test_stored_regressions_still_open(version):
    """The file lists (regression, covariates, their prediction). Never write it again."""
    with (Path(__file__).parent / f"regressions_format_{version}.pkl").open("rb") as file:
        cases = PlainUnpickler(file).load()
    assert cases
    for regression, X, points in cases:
        assert_allclose(regression.predict(X), points, atol=1e-9)


@pytest.mark.parametrize(
    "X, y, weights, message",
    [
        (TIMES[1:], POINTS, None, "59 rows, but y has 60"),
        (np.where(np.arange(60) == 4, np.nan, TIMES), POINTS, None, "NaN or infinity in row 4"),
        (np.ones(60), POINTS, None, "no slope"),
        (TIMES, 2 * POINTS, None, "y is off the manifold.*Here X is y"),
        (TIMES, POINTS, -np.ones(60), "weights is negative"),
        (np.ones((60, 2, 2)), POINTS, None, "The points go second"),
    ],
)
def test_bad_input_leaves_an_earlier_fit(X, y, weights, message):
    fit = GeodesicRegression(SPHERE).fit(TIMES, POINTS)
    before = fit.predict(TIMES)
    with pytest.raises(ValueError, match=message):
        fit.fit(X, y, weights)
    assert_allclose(fit.predict(TIMES), before, rtol=0)


def test_what_cannot_be_done_is_said():
    for error in (RuntimeError, NotFittedError):
        with pytest.raises(error):
            GeodesicRegression(SPHERE).predict(TIMES)
    with pytest.raises(ValueError, match='no exact regression.*method="linearized"'):
        GeodesicRegression("kendall").fit(TIMES[:40], helpers.everyday("outlines")[1])
    times, y, _ = along_geodesic(Hyperboloid(2), 2, 0.1)
    with pytest.raises(ValueError, match="center_X=True"):
        GeodesicRegression("hyperboloid", center_X=False).fit(times + 2000, y)


@pytest.mark.parametrize("routing", [False, True])
def test_weights_under_scikit_learn_s_name(routing):
    X, weights = TIMES[:, None], 1.0 + np.arange(60) % 4
    expected = GeodesicRegression("sphere").fit(X, POINTS, sample_weight=weights).score(X, POINTS)
    assert GeodesicRegression("sphere").fit(X, POINTS, weights).score(X, POINTS) == expected
    with sklearn.config_context(enable_metadata_routing=routing):
        last = GeodesicRegression("sphere")
        pipeline = make_pipeline(last.set_score_request(sample_weight=True) if routing else last)
        assert pipeline.fit(X, POINTS).score(X, POINTS) == last.score(X, POINTS)
        assert pipeline.score(X, POINTS, sample_weight=weights) == last.score(X, POINTS, weights)
    with pytest.warns(UndefinedMetricWarning):
        assert np.isnan(last.score(X[:1], POINTS[:1]))


def test_single_angles_need_no_column():
    angles = pd.Series(0.5 * (TIMES - 10))
    fit = GeodesicRegression("torus").fit(TIMES, angles)
    assert_allclose(fit.predict(TIMES), angles)
    assert fit.score(TIMES, angles) == pytest.approx(1)


@pytest.mark.parametrize("space", ["spd", "correlation"])
def test_predictions_that_overflow_are_refused_without_a_warning(space):
    y = (
        np.eye(2)
        + np.tanh(0.1 * TIMES + 0.01 * normal(len(TIMES)))[:, None, None] * np.eye(2)[::-1]
    )
    with pytest.raises(ValueError, match="too far out for float64"):
        GeodesicRegression(space).fit(TIMES, y).predict([1e200])
    with pytest.raises(ValueError, match="too far out for float64"):
        linear_model(space, y, "t", {"t": TIMES}).predict({"t": 1e200})


def test_far_matrices_are_right_or_refused():
    slope, turn = np.diag([1.0, 0, -1]), np.linalg.qr(normal(3, 3))[0]
    y = turn @ expm((TIMES - 10)[:, None, None] * slope + 0.01 * np.diag([1, 2, 3])) @ turn.T
    fit = GeodesicRegression("spd").fit(TIMES, y)
    assert_allclose(np.linalg.eigvalsh(fit.predict([15])[0]), np.exp([-4.97, 0.02, 5.01]), 1e-6)
    for far in (30, 60, 1e3, 1e200):
        with pytest.raises(ValueError, match="too far out for float64"):
            fit.predict([far])
    for shift in (-5, 0, 4, 8, 2000):
        try:
            fit = GeodesicRegression("spd", center_X=False).fit(TIMES + shift, y)
        except ValueError as error:
            assert "center_X=True" in str(error) and shift > -5
        else:
            expected = (
                turn @ (slope * np.exp(-(10 + shift) * slope + 0.01 * np.diag([1, 2, 3]))) @ turn.T
            )
            assert_allclose(fit.coef_, expected, 1e-4)


def test_columns_that_differ_by_float32_s_rounding_share_their_slope():
    X = np.c_[TIMES, 1.8 * TIMES + 32].astype(np.float32)
    slopes = np.linalg.norm(GeodesicRegression("sphere").fit(X, POINTS).coef_, axis=1)
    assert slopes @ [1, 1.8] == pytest.approx(
        np.linalg.norm(GeodesicRegression("sphere").fit(TIMES, POINTS).coef_), 1e-3
    )


def test_attributes_do_not_share_the_fit_s_arrays():
    X = np.c_[TIMES, normal(60)]
    fit = GeodesicRegression("sphere").fit(X, POINTS)
    before = fit.predict(X)
    for each in (fit.mean_, fit.coef_, fit.intercept_):
        each += 1
    assert_allclose(fit.predict(X), before, rtol=0)
