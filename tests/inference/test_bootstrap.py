"""The bootstrap of axes, against the sampling distribution and a plain resampling."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas
import pytest
from geomstats.geometry.euclidean import Euclidean
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer

from benchmarks import rates
from geomstats_ccm import (
    PGA,
    GeodesicEmbedding,
    HorosphericalPCA,
    OptimizedPGA,
    PrincipalNestedSpheres,
)
from geomstats_ccm.features import recenter
from geomstats_ccm.inference import bootstrap_axes
from tests.helpers import covariances, example, exp_at_pole, normal

DIRECTIONS = exp_at_pole(1, normal(200, 4) * [0.4, 0.15, 0.15, 0.03])


def test_tied_axes_are_unstable():
    table = bootstrap_axes(PGA("sphere", 4), DIRECTIONS, n_resamples=60)
    assert list(table) == ["ratio", "ratio_low", "ratio_high", "stability"]
    assert (table["stability"].iloc[[0, 3]] > 0.9).all() and (
        table["stability"].iloc[1:3] < 0.7
    ).all()
    assert_allclose(table["ratio"], PGA("sphere", 4).fit(DIRECTIONS).explained_variance_ratio_)
    assert ((table["ratio_low"] < table["ratio"]) & (table["ratio"] < table["ratio_high"])).all()


def test_it_agrees_with_pca_of_repeated_rows():
    X, random = normal(60, 3) * [2, 1.2, 0.5], np.random.default_rng(1)
    scores = PCA(2).fit_transform(X)
    fits = [PCA(2).fit(X[random.integers(60, size=60)]) for _ in range(1000)]
    ratios = [each.explained_variance_ratio_ for each in fits]
    agreement = [np.abs(np.corrcoef(each.transform(X).T, scores.T).diagonal(2)) for each in fits]
    table = bootstrap_axes(PGA(Euclidean(3), 2), X, n_resamples=600, confidence=0.8)
    estimate = PCA(2).fit(X).explained_variance_ratio_
    margins = np.quantile(np.abs(ratios - estimate), 0.8, axis=0)
    ends = [estimate - margins, estimate + margins]
    assert_allclose(table[["ratio_low", "ratio_high"]].T, ends, atol=0.012)
    assert_allclose(1 - table["stability"], 1 - np.quantile(agreement, 0.2, axis=0), rtol=0.3)


def test_copies_in_a_group_count_as_one_row():
    X, pga = DIRECTIONS[:25], PGA("sphere", 2)
    expected = bootstrap_axes(pga, X, n_resamples=10)
    groups = np.tile([f"s{k}" for k in range(25)], 4)
    found = bootstrap_axes(pga, np.tile(X, (4, 1)), groups=groups, n_resamples=10)
    assert_allclose(found, expected, atol=1e-6)


def test_neither_jobs_nor_a_fit_nor_whitening_change_the_result(capsys):
    X, fitted = covariances(30, 3), PGA("spd", 3, whiten=True).fit(covariances(30, 3))
    stored, expected = pickle.dumps(fitted), bootstrap_axes(PGA("spd", 3), X, n_resamples=8)
    assert not capsys.readouterr().err
    assert_allclose(bootstrap_axes(fitted, X, n_resamples=8, n_jobs=2, verbose=True), expected)
    assert "8/8" in capsys.readouterr().err
    assert pickle.dumps(fitted) == stored
    assert not bootstrap_axes(fitted, X, n_resamples=8, random_state=1).equals(expected)


@pytest.mark.parametrize("n_components", [0.8, None])
def test_the_axes_are_those_of_the_fit_to_all_rows(n_components):
    X, pga = covariances(12), PGA("spd", n_components)
    table = bootstrap_axes(pga, X, n_resamples=3, random_state=1)
    assert list(table.index) == list(pga.fit(X).get_feature_names_out())
    assert np.isfinite(table).all(axis=None)
    assert n_components or table["stability"].iloc[-1] == 0


def test_other_estimators_and_pipelines():
    expected = bootstrap_axes(PGA("sphere", 2), DIRECTIONS, n_resamples=4)
    frame = pandas.DataFrame(DIRECTIONS, columns=list("abcde"))
    for estimator, X in [
        (make_pipeline(Normalizer(), PGA("sphere", 2)), 3 * frame),
        (GeodesicEmbedding(PGA("sphere", 2)), frame),
    ]:
        assert_allclose(bootstrap_axes(estimator, X, n_resamples=4), expected, atol=1e-6)
    for estimator, X in [
        (PrincipalNestedSpheres("sphere", 1), DIRECTIONS),
        (OptimizedPGA("spd", 1), covariances(20, 2)),
        (HorosphericalPCA("poincare_ball", 1), example("ball")[1]),
    ]:
        table = bootstrap_axes(estimator, X, n_resamples=3)
        assert ((table > 0) & (table <= 1)).all(axis=None)


def test_warnings_of_refits_are_counted():
    with pytest.warns(ConvergenceWarning) as caught:
        bootstrap_axes(OptimizedPGA("spd", 1, max_iter=1), covariances(20, 3), n_resamples=3)
    assert "3 of the 3 refits warned" in str(caught[-1].message)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"groups": ["a"] * 200}, "only one group"),
        ({"groups": [1, 2]}, "groups has shape"),
        ({"confidence": 95}, "confidence"),
        ({"n_resamples": 1}, "n_resamples"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        bootstrap_axes(PGA("sphere", 2), DIRECTIONS, **options)


def test_intervals_cover_the_truth_in_many_dimensions():
    variances, covered = 1 / np.arange(1, 201), []
    for seed in range(20):
        X = normal(60, 200, seed=seed) * variances**0.5
        ratio, low, high, _ = bootstrap_axes(PGA(Euclidean(200), 3), X, n_resamples=25).T.to_numpy()
        assert (low < ratio).all() and (ratio < high).all()
        covered.append(np.abs(variances[:3] / variances.sum() - ratio) <= high - ratio)
    assert np.mean(covered, axis=0).min() >= 0.8


def test_the_arguments_of_the_fit_are_passed_on_and_missed():
    X, weights = DIRECTIONS[:40], np.r_[np.zeros(10), np.arange(1, 31)]
    for arguments in ({"base_point": DIRECTIONS[50]}, {"sample_weight": weights}):
        pga = PGA("sphere", 2).fit(X, **arguments)
        table = bootstrap_axes(pga, X, n_resamples=5, **arguments)
        assert_allclose(table["ratio"], pga.explained_variance_ratio_)
        with pytest.warns(UserWarning, match="fitted estimator has the ratios") as caught:
            other = bootstrap_axes(pga, X, n_resamples=2)
        for each in (table, other):
            assert f"{each['ratio'].iloc[0]:.4f}".rstrip("0") in str(caught[0].message)
    dropped = bootstrap_axes(PGA("sphere", 2), X[10:], sample_weight=weights[10:], n_resamples=5)
    assert_allclose(table, dropped, atol=1e-7)
    with pytest.raises(ValueError, match="finds its own base point"):
        bootstrap_axes(PrincipalNestedSpheres("sphere", 1), X, base_point=X[0])


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_every_backend_of_joblib_gives_the_same(backend):
    expected = bootstrap_axes(PGA("sphere", 2), DIRECTIONS, n_resamples=4)
    with joblib.parallel_backend(backend):
        found = bootstrap_axes(PGA("sphere", 2), DIRECTIONS, n_resamples=4, n_jobs=2)
    assert_allclose(found, expected)


def test_threads_leave_the_warnings_of_the_process_alone():
    def work(seed):
        recenter("sphere", DIRECTIONS, np.arange(200) % 10)
        bootstrap_axes(PGA("sphere", 2), DIRECTIONS, n_resamples=5, random_state=seed)

    with pytest.warns(UserWarning, match="afterwards"):
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, range(12)))
        warnings.warn("afterwards", stacklevel=1)


def test_intervals_cover_with_five_groups():
    assert np.mean([rates.covers_by_groups(5, seed) for seed in range(25)]) >= 0.92
