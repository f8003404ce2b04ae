"""The same data give the same result in every container, or a clear error."""

import itertools

import dask.array as da
import dask.dataframe as dd
import h5py
import ml_dtypes
import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
import zarr
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from geomstats_ccm import ConstantCurvaturePGA, LinearizedPGA, project_on_geodesic
from geomstats_ccm.features import IwasawaPGA, NormalEmbedding
from tests.helpers import cloud, example, peak_bytes

SPACE, POINTS = cloud(Hypersphere, 2)
FRAME = pd.DataFrame(POINTS, columns=list("xyz"))
COUNTER = itertools.count()


def in_hdf5(X):
    file = h5py.File(f"{next(COUNTER)}.h5", "w", driver="core", backing_store=False)
    return file.create_dataset("X", data=X)


def in_netcdf(X):
    file = netCDF4.Dataset(f"{next(COUNTER)}.nc", "w", diskless=True)
    dims = [file.createDimension(f"d{axis}", size) for axis, size in enumerate(X.shape)]
    variable = file.createVariable("X", X.dtype, dims, fill_value=-999)
    variable[:] = X
    return variable


UNNAMED = {
    "array": np.asarray,
    "list": list,
    "dask": lambda X: da.from_array(X, (max(len(X) // 3, 1), *[2] * (X.ndim - 1))),
    "hdf5": in_hdf5,
    "zarr": zarr.array,
    "netcdf": in_netcdf,
    "xarray": xr.DataArray,
    "xarray on dask": lambda X: xr.DataArray(X).chunk(),
}
NAMED = {
    "pandas": lambda frame: frame,
    "dask frame": lambda frame: dd.from_pandas(frame, npartitions=2),
    "arrow": pa.Table.from_pandas,
    "arrow batch": pa.RecordBatch.from_pandas,
    "polars": pl.from_pandas,
    "records": lambda frame: frame.to_records(index=False),
    "series in a list": lambda frame: [row for _, row in frame.iterrows()],
    "named tuples": lambda frame: list(frame.itertuples(index=False)),
    "named xarray": xr.DataArray,
}


@given(
    container=st.sampled_from(sorted(UNNAMED)),
    name=st.sampled_from(["sphere", "ball", "categorical", "rotation matrices"]),
    dtype=st.sampled_from([np.float64, np.float32]),
    seed=st.integers(0, 1000),
)
def test_every_argument_in_every_container(container, name, dtype, seed):
    space, X = example(name, seed=seed)
    X, wrap = X.astype(dtype), UNNAMED[container]
    weights = np.random.default_rng(seed).random(len(X)).astype(dtype)
    expected = LinearizedPGA(space, 2).fit(X, base_point=X[0], sample_weight=weights)
    pga = LinearizedPGA(space, 2).fit(wrap(X), base_point=wrap(X[0]), sample_weight=wrap(weights))
    scores = expected.transform(X)
    assert_allclose(pga.transform(wrap(X)), scores, atol=1e-10)
    assert_allclose(
        pga.inverse_transform(wrap(scores)), expected.inverse_transform(scores), 0, 1e-10
    )


@given(
    fitted=st.sampled_from(sorted(NAMED)),
    given_as=st.sampled_from(sorted(NAMED)),
    order=st.permutations("xyz"),
    dtype=st.sampled_from([np.float64, np.float32, np.float16]),
)
def test_columns_in_another_order_are_refused(fitted, given_as, order, dtype):
    frame = FRAME.astype(
        np.float32 if given_as == "named tuples" or fitted == "named tuples" else dtype
    )
    pga = LinearizedPGA(SPACE, 1).fit(NAMED[fitted](frame))
    assert list(pga.feature_names_in_) == list("xyz")
    for method in (pga.transform, pga.project, pga.embed, pga.score):
        if order == list("xyz"):
            assert_allclose(method(NAMED[given_as](frame)), method(frame), atol=1e-12)
        else:
            with pytest.raises(ValueError, match="feature names"):
                method(NAMED[given_as](frame[order]))


def test_the_names_of_single_points():
    pga, turned = LinearizedPGA(SPACE, 1).fit(FRAME), FRAME.iloc[0][list("zyx")]
    assert_allclose(pga.transform(FRAME.iloc[0]), pga.transform(FRAME)[0])
    for call in (
        lambda: pga.transform(turned),
        lambda: pga.transform([FRAME.iloc[1], turned]),
        lambda: pga.fit(FRAME, base_point=turned),
        lambda: project_on_geodesic(SPACE, FRAME, turned, pga.components_[0]),
        lambda: (
            NormalEmbedding().fit(FRAME[["y", "x"]]).transform(pa.table(FRAME[["x", "y"]].abs()))
        ),
    ):
        with pytest.raises(ValueError, match="feature names"):
            call()


def test_weights_with_a_shuffled_index_are_refused():
    weights = pd.Series(np.arange(40.0))[::-1]
    with pytest.raises(ValueError, match=r"sample_weight.loc\[X.index\]"):
        LinearizedPGA(SPACE, 1).fit(FRAME, sample_weight=weights)
    LinearizedPGA(SPACE, 1).fit(FRAME, sample_weight=weights.loc[FRAME.index])


@pytest.mark.parametrize("container", ["pandas", "dask frame", "arrow", "polars"])
@pytest.mark.parametrize("columns", [[1], [2, 0], [1, 0], [2, 1, 0]])
def test_named_scores_belong_to_their_axes(columns, container):
    space, X = cloud(Hyperboloid)
    pga = ConstantCurvaturePGA(space, 3).set_output(transform="pandas")
    scores = pga.fit_transform(X)
    expected = pga.inverse_transform(scores.to_numpy() * np.isin(range(3), columns))
    assert_allclose(pga.inverse_transform(NAMED[container](scores.iloc[:, columns])), expected)
    assert_allclose(pga.inverse_transform(scores.iloc[0, columns]), expected[0])
    with pytest.raises(ValueError, match="among the output columns"):
        pga.inverse_transform(scores.iloc[:, :1].assign(label=1))


def test_named_scores_of_a_transformer():
    factors = np.random.default_rng(0).normal(size=(30, 2, 9))
    pga = IwasawaPGA(2, 1).set_output(transform="pandas")
    scores = pga.fit_transform(factors @ factors.mT)
    assert_allclose(pga.inverse_transform(scores.iloc[:, ::-1]), pga.inverse_transform(scores))


@pytest.mark.parametrize("n", [50, 70_000])
@pytest.mark.parametrize(
    "wrap",
    [np.ma.array, list, lambda X: [list(row) for row in X] if X.ndim > 1 else list(X), in_netcdf]
    + [lambda X: da.from_array(X, 20_000), lambda X: da.ma.masked_less(X.data, -900)],
)
def test_masks(wrap, n):
    X = np.random.default_rng(0).normal(size=(n, 1)) / 4
    masked = np.ma.masked_equal(np.where(np.arange(n)[:, None] == n - 2, -999, X), -999)
    pga = LinearizedPGA(Hypersphere(1, intrinsic=True)).fit(X)
    for call in (
        lambda: pga.fit(wrap(masked)),
        lambda: pga.fit(X, sample_weight=wrap(masked[:, 0])),
        lambda: pga.fit(X, base_point=wrap(masked[n - 2])),
        lambda: np.asarray(pga.transform(wrap(masked))),
        lambda: np.asarray(pga.inverse_transform(wrap(masked))),
    ):
        with pytest.raises(ValueError, match="masked"):
            call()


@pytest.mark.parametrize("dtype", [np.float16, ml_dtypes.bfloat16])
@pytest.mark.parametrize("name", ["sphere", "hyperboloid", "categorical", "rotation matrices"])
def test_half_precision(name, dtype):
    space, X = example(name, n=500)
    half = X.astype(dtype)
    if name == "sphere":
        half /= np.sqrt((half * half).astype(np.float32).sum(axis=1, keepdims=True)).astype(dtype)
    expected = LinearizedPGA(space, 1).fit(X, base_point=X[0]).projection_errors_
    for form in (half, da.from_array(half), list(half)):
        pga = LinearizedPGA(space, 1).fit(form, base_point=half[0])
        assert_allclose(pga.projection_errors_, expected, rtol=0.03)
    with pytest.raises(ValueError, match="off the manifold"):
        pga.fit((1.2 * X).astype(dtype))


@pytest.mark.parametrize("container", ["hdf5", "zarr", "netcdf", "xarray on dask"])
def test_arrays_on_disk_are_read_in_blocks(container, two_threads):
    space, X = cloud(Hypersphere, 39, 200_000)
    stored = {
        "zarr": lambda X: zarr.array(X, chunks=(9000, 20)),
        "xarray on dask": lambda X: xr.DataArray(da.from_array(in_hdf5(X), (5000, 40))),
    }.get(container, UNNAMED[container])(X)
    pga = LinearizedPGA(space, 1)
    assert peak_bytes(lambda: np.asarray(pga.fit_transform(stored))) < 0.6 * X.nbytes
    assert_allclose(pga.transform(stored), LinearizedPGA(space, 1).fit_transform(X), atol=1e-10)


@pytest.mark.parametrize("n", [60, 9000])
def test_stale_chunk_lengths(n):
    space, X = cloud(Hypersphere, 2, n)
    lazy = da.from_array(X, (n // 3, 3)).map_blocks(
        lambda block: block[block[:, 1] > 0], meta=X[:0]
    )
    pga = LinearizedPGA(space, 1).fit(X[X[:, 1] > 0])
    expected = pga.projection_errors_
    for call in (pga.fit, pga.score, lambda rows: pga.transform(rows).compute()):
        with pytest.raises(ValueError, match=r"declares.*X.compute_chunk_sizes\(\)"):
            call(lazy)
    assert_allclose(pga.fit(lazy.compute_chunk_sizes()).projection_errors_, expected)


def test_a_graph_that_gives_new_values_is_refused_on_its_second_pass():
    space, X = cloud(Hypersphere, 2, 9000)
    reads, random = [], np.random.default_rng(0)

    def resampled(block):
        reads.append(1)
        return random.choice(X, len(block))

    lazy = da.from_array(X, (9000, 3)).map_blocks(resampled, meta=X[:0])
    with pytest.raises(ValueError, match=r"not deterministic.*X.persist\(\)"):
        ConstantCurvaturePGA(space, 1).fit(lazy)
    assert len(reads) == 2
    assert ConstantCurvaturePGA(space, 1).fit(lazy.persist()).n_samples_ == 9000


@pytest.mark.parametrize("container", ["pandas", "polars"])
def test_tables_from_a_dask_array(container):
    pga = LinearizedPGA(SPACE, 2).fit(POINTS)
    expected = pga.transform(POINTS)
    table = pga.set_output(transform=container).transform(da.from_array(POINTS, (15, 3)))
    assert type(table).__module__.startswith(container)
    assert_allclose(table.to_numpy(), expected)
