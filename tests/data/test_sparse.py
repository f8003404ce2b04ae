"""Sparse rows give the result of the same rows as a dense array."""

import dask.array as da
import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.information_geometry.categorical import CategoricalDistributions
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.preprocessing import normalize

from geomstats_ccm import ConstantCurvaturePGA, LinearizedPGA
from tests.helpers import peak_bytes

BOTH = [ConstantCurvaturePGA, LinearizedPGA]
NORMS = {Hypersphere: "l2", CategoricalDistributions: "l1", Euclidean: None}


def documents(kind, n, width, length=12):
    """Counts of words, from topics of unequal shares."""
    random = np.random.default_rng(0)
    topics = random.choice(5, (n, 1), p=[0.4, 0.27, 0.17, 0.1, 0.06])
    words = random.zipf(1.5, (n, length)) + 7 * topics * (random.random((n, length)) < 0.6)
    rows = np.repeat(np.arange(n), length)
    X = sparse.csr_array((np.ones(words.size), (rows, words.ravel() % width)), (n, width))
    return (kind(width - 1), normalize(X, NORMS[kind])) if NORMS[kind] else (kind(width), X)


def assert_same_fit(pga, expected, X, atol=1e-7):
    assert_allclose(pga.mean_, expected.mean_, atol=1e-12)
    assert_allclose(pga.projection_errors_, expected.projection_errors_, rtol=1e-8)
    for name in ("transform", "project", "embed", "score"):
        assert_allclose(getattr(pga, name)(X), getattr(expected, name)(X.toarray()), atol=atol)


@pytest.mark.parametrize("estimator", BOTH)
@pytest.mark.parametrize("n, width", [(300, 40), (5000, 40), (40, 3000), (1600, 1550)])
@pytest.mark.parametrize("kind", NORMS)
def test_the_dense_result(kind, n, width, estimator):
    space, X = documents(kind, n, width)
    weights = np.arange(n) % 3
    fits = (
        estimator(space, 3).fit(each, sample_weight=weights)
        for each in (X, da.from_array(X.toarray()))
    )
    assert_same_fit(*fits, X[:200])


def test_a_dense_array_of_mostly_zeros_is_fitted_as_sparse_rows_to_the_same_result():
    space, X = documents(Hypersphere, 8000, 300)
    rows, (as_sparse, as_dense) = X.toarray(), (ConstantCurvaturePGA(space, 2) for _ in range(2))
    assert peak_bytes(lambda: as_sparse.fit(rows)) < rows.nbytes
    as_dense.fit(da.from_array(rows))  # which is never made sparse
    assert_same_fit(as_sparse, as_dense, X[:50])


@pytest.mark.parametrize("n_components", [None, 0.5, "mle"])
@pytest.mark.parametrize("estimator", BOTH)
def test_every_way_to_count_axes(estimator, n_components):
    space, X = documents(Hypersphere, 200, 15)
    sparse_fit, dense_fit = (estimator(space, n_components).fit(Y) for Y in (X, X.toarray()))
    assert_allclose(sparse_fit.projection_errors_, dense_fit.projection_errors_, atol=1e-9)


@pytest.mark.parametrize("width", [30, 1600])
def test_a_rank_below_n_components(width):
    space, X = documents(Hypersphere, 3, width)
    with pytest.warns(UserWarning, match="span 2 directions"):
        pga = ConstantCurvaturePGA(space, 4).fit(sparse.vstack([X] * 600))
    assert pga.projection_errors_[1] < 1e-20


def test_a_large_offset_does_not_cancel():
    space, X = documents(Euclidean, 500, 20)
    X = X.toarray()
    expected = LinearizedPGA(space, 3).fit(X).projection_errors_
    X[:, 4] += 1e6
    assert_allclose(LinearizedPGA(space, 3).fit(sparse.csr_array(X)).projection_errors_, expected)


@pytest.mark.parametrize(
    "form", [sparse.csc_matrix, sparse.coo_array, sparse.lil_matrix, sparse.dok_array]
)
def test_other_formats(form):
    space, X = documents(Hypersphere, 100, 20)
    pga = ConstantCurvaturePGA(space, 2)
    assert_allclose(pga.fit_transform(form(X)), pga.fit_transform(X), atol=1e-12)


def test_entries_stored_twice_add_up_and_stay_as_they_are():
    space, X = documents(Hypersphere, 100, 20)
    twice = sparse.csr_array((np.repeat(X.data / 2, 2), np.repeat(X.indices, 2), 2 * X.indptr))
    before, pga = twice.data.copy(), ConstantCurvaturePGA(space, 2)
    assert_allclose(pga.fit_transform(twice), pga.fit_transform(X), atol=1e-12)
    assert_array_equal(twice.data, before)


@pytest.mark.parametrize("n", [300, 6000])
def test_sparse_dask_chunks(n):
    space, X = documents(Hypersphere, n, 50)
    lazy = da.from_array(X.toarray(), (n // 3, 25)).map_blocks(sparse.csr_matrix)
    pga, expected = (ConstantCurvaturePGA(space, 2).fit(each) for each in (lazy, X))
    assert_allclose(pga.transform(lazy).compute(), expected.transform(X), atol=1e-7)


@pytest.mark.parametrize("estimator", BOTH)
def test_nothing_is_made_dense(estimator):
    space, X = documents(Hypersphere, 20_000, 10_000)
    assert peak_bytes(lambda: estimator(space, 2).fit_transform(X)) < 8 * 20_000 * 10_000 / 25


def test_an_empty_sparse_chunk():
    space, X = documents(Hypersphere, 40, 10)
    lazy = da.from_array(X.toarray(), ((20, 0, 20), 10)).map_blocks(sparse.csr_array)
    pga = LinearizedPGA(space, 2).fit(lazy)
    assert_allclose(pga.transform(lazy).compute(), pga.transform(X), atol=1e-12)
