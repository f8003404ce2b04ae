"""Large arrays, memory maps and Dask arrays."""

import threading

import numpy as np
import pytest
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info

from geomstats_ccm import ConstantCurvaturePGA, LinearizedPGA, OptimizedPGA
from geomstats_ccm._reporting import Progress
from geomstats_ccm.datasets import make_wrapped_normal
from tests.helpers import cloud, clusters, example, peak_bytes

da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")

CHUNKS = (1500, 0, 7, 3493, 0, 1000)


def local_cluster():
    return distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )


@pytest.fixture(scope="module")
def client():
    with local_cluster() as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def chunked(X):
    return da.from_array(X, chunks=(CHUNKS, *X.shape[1:]))


@pytest.mark.parametrize("estimator", [ConstantCurvaturePGA, LinearizedPGA])
@pytest.mark.parametrize("make", [lambda: clusters(6000), lambda: cloud(Hypersphere, 20, 6000)])
def test_a_cluster_gives_the_in_memory_fit(client, make, estimator):
    space, X = make()
    weights = np.random.default_rng(0).integers(0, 4, len(X))
    expected = estimator(space, 2).fit(X, sample_weight=weights)
    with client.as_current():
        pga = estimator(space, 2).fit(chunked(X), sample_weight=da.from_array(weights, 2500))
    assert_allclose(pga.projection_errors_, expected.projection_errors_, rtol=1e-8)


def test_a_bad_row_in_a_late_chunk_is_reported_with_its_index(client):
    space, X = cloud(Hypersphere, 3, 6000)
    pga = ConstantCurvaturePGA(space, 1).fit(X)
    X[5432] *= 2
    with client.as_current():
        with pytest.raises(ValueError, match="row 5432"):
            pga.fit(chunked(X))
        with pytest.raises(ValueError, match="row 5432"):
            pga.transform(chunked(X)).compute()


def test_losing_a_worker_changes_nothing(monkeypatch):
    space, X = cloud(Hyperboloid, 6, 6000, spread=1.5)
    expected = ConstantCurvaturePGA(space, 2).fit(X).projection_errors_
    with local_cluster() as cluster, distributed.Client(cluster) as client:
        rows = chunked(X).map_blocks(np.copy).persist()
        distributed.wait(rows)
        lost, count_pass = [], Progress.count_pass

        def lose_one(progress):
            count_pass(progress)
            if progress.n_passes == 4:
                nanny = cluster.workers[0]
                lost.append(nanny.worker_address)
                nanny.process.process._process.kill()

        monkeypatch.setattr(Progress, "count_pass", lose_one)
        errors = ConstantCurvaturePGA(space, 2).fit(rows).projection_errors_
        assert lost and lost[0] not in client.nthreads()
    assert_allclose(errors, expected, rtol=1e-8)


@pytest.mark.parametrize("name", ["ball", "rotation matrices"])
def test_results_for_dask_arrays_are_lazy(name):
    space, X = example(name, n=6000)
    pga, reads = ConstantCurvaturePGA(space, 2).fit(X), []
    lazy = chunked(X).map_blocks(lambda block: reads.append(1) or block, meta=X[:0])
    results = [pga.transform(lazy), pga.project(lazy), pga.embed(lazy)]
    results.append(pga.inverse_transform(results[0]))
    assert not reads
    expected = [pga.transform(X), pga.project(X), pga.embed(X), pga.project(X)]
    for result, values in zip(results, expected, strict=True):
        assert isinstance(result, da.Array) and result.shape == values.shape
        assert_allclose(result.compute(), values, atol=1e-10)
    assert pga.score(lazy) == pytest.approx(pga.score(X))


@pytest.mark.parametrize("n", [50, 9000])
def test_column_chunks_and_unknown_lengths(n):
    space, X = cloud(Hypersphere, 5, n)
    lazy, kept = da.from_array(X, (n // 3, 2)), X[:, 1] > -0.3
    pga = ConstantCurvaturePGA(space, 2)
    expected = pga.fit(X[kept]).projection_errors_
    assert_allclose(pga.fit(lazy[lazy[:, 1] > -0.3]).projection_errors_, expected, rtol=1e-8)


def test_all_axes_in_memory_where_rows_shed_columns_and_on_dask_where_they_do_not():
    space, X = cloud(Hyperboloid, 90, 4200, spread=0.3)
    X[:, 1:] *= 0.93 ** np.arange(90)
    X[:, 0] = np.sqrt(1 + (X[:, 1:] ** 2).sum(axis=1))
    pga, lazy = (ConstantCurvaturePGA(space, search="local").fit(Y) for Y in (X, da.from_array(X)))
    assert pga.n_components_ == 90
    assert_allclose(pga.components_, lazy.components_, atol=1e-6)


@pytest.mark.parametrize("estimator, most", [(ConstantCurvaturePGA, 30), (LinearizedPGA, 9)])
def test_the_passes_over_a_normal_cloud_are_few(estimator, most):
    """The mean takes its start and its Hessian from a sample, and searches end on the sample."""
    space, reads = Hyperboloid(50), []
    X = make_wrapped_normal(space, 100_000, variance=4.0)
    lazy = da.from_array(X, X.shape).map_blocks(lambda b: reads.append(1) or b, meta=X[:0])
    estimator(space, 5).fit(lazy)
    assert len(reads) <= most


def test_weights_in_memory_go_to_the_workers_once(client, monkeypatch):
    space, X = cloud(Hypersphere, 2, 60_000)
    weights, sizes, send = np.arange(len(X)) % 5.0, [], client._send_to_scheduler

    def record(message):
        if message["op"] == "update-graph":
            sizes.append(len(distributed.protocol.pickle.dumps(message)))
        send(message)

    with client.as_current():
        rows = da.from_array(X, (20_000, 3)).map_blocks(np.copy).persist()
        monkeypatch.setattr(client, "_send_to_scheduler", record)
        pga = LinearizedPGA(space, 1).fit(rows, sample_weight=weights)
    assert len(sizes) > 5 and weights.nbytes < sum(sizes) < 2 * weights.nbytes
    assert_allclose(pga.mean_, LinearizedPGA(space, 1).fit(X, sample_weight=weights).mean_)


def test_optimized_pga_says_that_it_needs_memory():
    space, X = cloud(Hypersphere, 3)
    with pytest.raises(TypeError, match="compute"):
        OptimizedPGA(space).fit(da.from_array(X))


@pytest.mark.parametrize("estimator", [ConstantCurvaturePGA, LinearizedPGA])
def test_many_rows_give_the_fit_of_few_rows_with_weights(estimator):
    space, X = cloud(Hyperboloid, 30, 700, spread=1.5)
    counts = np.random.default_rng(0).integers(0, 60, len(X))
    expected = estimator(space, 20).fit(X, sample_weight=counts)
    pga = estimator(space, 20).fit(np.repeat(X, counts, axis=0))
    assert_allclose(pga.projection_errors_, expected.projection_errors_, rtol=1e-8)


def test_tall_data_cost_at_most_one_and_a_half_copies_and_a_file_less(tmp_path, two_threads):
    space, X = cloud(Hyperboloid, 40, 300_000, spread=1.0)
    pga = ConstantCurvaturePGA(space, 3)
    assert peak_bytes(lambda: pga.fit(X)) < 1.5 * X.nbytes
    expected = pga.projection_errors_
    np.save(tmp_path / "X.npy", X)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    assert peak_bytes(lambda: pga.fit(mapped)) < 0.4 * X.nbytes
    assert_allclose(pga.projection_errors_, expected, rtol=1e-12)


@pytest.mark.parametrize("name, n_components", [("ball", 2), ("sphere", None), ("circle", 1)])
def test_narrow_data_keep_to_the_same_bound(name, n_components):
    space, X = example(name, n=1_000_000)
    weights, pga = np.arange(len(X)) % 3, ConstantCurvaturePGA(space, n_components)
    assert peak_bytes(lambda: pga.fit(X, sample_weight=weights)) < 1.5 * X.nbytes


def test_wide_data_make_no_matrix_of_columns_by_columns():
    space, X = cloud(Hypersphere, 3000, 30)
    assert peak_bytes(lambda: ConstantCurvaturePGA(space, 3).fit_transform(X)) < 8 * X.nbytes


class Interrupting:
    """An array on disk, during whose later reads the user interrupts."""

    def __init__(self, X):
        self.X, self.shape, self.dtype, self.n_rows_read = X, X.shape, X.dtype, 0

    def __getitem__(self, rows):
        self.n_rows_read += len(self.X[rows])
        if self.n_rows_read > 2.5 * len(self.X):
            raise KeyboardInterrupt
        return self.X[rows]


def test_an_interrupt_leaves_the_estimator_and_the_threads_as_they_were():
    space, X = cloud(Hypersphere, 9, 200_000)
    pga = ConstantCurvaturePGA(space, 1).fit(X[:50])
    before, threads = pga.transform(X[:50]), (threadpool_info(), threading.active_count())
    with pytest.raises(KeyboardInterrupt):
        pga.fit(Interrupting(X))
    assert_array_equal(pga.transform(X[:50]), before)
    assert pga.n_samples_ == 50 and threadpool_info() == threads[0]
    assert threading.active_count() <= threads[1]


def test_only_verbose_fits_print(capsys):
    space, X = cloud(Hypersphere, 3, 6000)
    ConstantCurvaturePGA(space, 2).fit(X)
    assert capsys.readouterr() == ("", "")
    ConstantCurvaturePGA(space, 2, verbose=True).fit(X)
    shown = capsys.readouterr().err
    assert "2/2" in shown and "passes" in shown


def test_all_axes_of_long_rows_keep_to_the_same_bound(two_threads):
    space, X = cloud(Hypersphere, 150, 24_000)
    assert peak_bytes(lambda: ConstantCurvaturePGA(space).fit(X)) < 1.5 * X.nbytes
