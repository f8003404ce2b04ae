"""Flags of faulty rows: what they find, and how often they are wrong."""

import numpy as np
import pandas
import pytest
from geomstats.geometry.euclidean import Euclidean
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.preprocessing import normalize

from benchmarks import rates
from geomstats_ccm.inference import find_outliers
from tests.helpers import EVERYDAY, covariances, everyday, example, normal, scaled
from tests.spaces import general


@pytest.mark.parametrize("n_rows, n_faulty", [(40, 6), (40, 10), (10, 1)])
def test_mirrored_specimens_cannot_hide_each_other(n_rows, n_faulty):
    space, X = everyday("outlines", n_rows)
    X[:n_faulty, :, 0] *= -1
    flags = find_outliers(space, X)["outlier"]
    assert flags[:n_faulty].all() and flags[n_faulty:].sum() <= 1


@pytest.mark.parametrize("n_rows, dim, n_runs", [(10, 6, 60), (40, 100, 20), (200, 20, 8)])
@pytest.mark.parametrize("spectrum", ["1/j²", "equal"])
def test_few_sound_rows_are_flagged(n_rows, dim, n_runs, spectrum):
    variances = rates.SPECTRA[spectrum](dim)
    assert np.mean([rates.flagged(n_rows, variances, "normal", s) for s in range(n_runs)]) <= 0.03


def test_the_level_is_the_share_that_stays_within():
    X = normal(3000, 12) * np.r_[5, 4, 3, np.ones(9)]
    flags = find_outliers(Euclidean(12), X, level=0.9)["outlier"]
    assert flags.mean() == pytest.approx(0.1, abs=0.025)


def test_new_rows_are_measured_by_a_pca_of_the_reference():
    known = np.random.default_rng(0).uniform(-1, 1, (200, 5)) * [5, 3, 1, 1, 1]
    X = pandas.DataFrame([[1, 1, 0, 0, 0], [30, 0, 0, 0, 0], [0, 0, 0, 9, 0]], list("abc"))
    table = find_outliers(scaled(Euclidean(5), 4.0), X, 2, reference=known)
    pca = PCA(2, whiten=True).fit(known)
    scores = pca.transform(X.to_numpy())
    assert_allclose(table["score"], np.linalg.norm(scores, axis=1))
    assert_allclose(
        table["distance"], 2 * np.linalg.norm(X - pca.inverse_transform(scores), axis=1)
    )
    assert table["outlier"].to_dict() == {"a": False, "b": True, "c": True}


def test_a_batch_that_is_all_faulty_is_found_by_a_reference():
    X = covariances(60)
    X[50:, 2] *= 30
    X[50:, :, 2] *= 30
    assert find_outliers("spd", X[50:], reference=X[:50])["outlier"].all()
    assert len(find_outliers("spd", X[50], reference=X[:50])) == 1


@pytest.mark.parametrize("name", [*EVERYDAY, "circle", "ball", "Stiefel", "log-Euclidean"])
def test_the_order_of_the_rows_does_not_matter_on_any_space(name):
    make = everyday if name in EVERYDAY else general.example if name in general.EVERY else example
    space, X = make(name)
    table = find_outliers(space, X)
    assert np.isfinite(table[["distance", "score"]]).all(axis=None) and table["outlier"].sum() < 5
    measures = ["distance", "score"]
    assert_allclose(find_outliers(space, X[::-1])[measures][::-1], table[measures], atol=1e-3)


def test_sparse_rows_and_rows_that_span_little():
    X = normalize(np.abs(normal(30, 60)) * (normal(30, 60, seed=1) > 0) + np.eye(1, 60) * 9)
    expected = find_outliers("sphere", X)["distance"]
    assert_allclose(find_outliers("sphere", sparse.csr_array(X))["distance"], expected, rtol=1e-6)
    flat = np.pad(normal(30, 2), ((0, 0), (0, 4)))
    flat[7, 5] = 1e-3
    assert find_outliers(Euclidean(6), flat)["distance"].to_numpy().nonzero()[0].tolist() == [7]
    assert not find_outliers("spd", covariances(1)[[0] * 9])["outlier"].any()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"X": covariances(7)}, "at least 8.*reference"),
        ({"reference": covariances(3)}, "reference has 3 rows"),
        ({"reference": covariances(20, 4)}, "X has shape"),
        ({"level": 99}, "level"),
        ({"n_components": 0}, "n_components"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        find_outliers("spd", **{"X": covariances()} | options)
