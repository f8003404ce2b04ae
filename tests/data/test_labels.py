"""Groups, covariates, weights and a plot's labels give the same, however they are held."""

from decimal import Decimal

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from geomstats_ccm import PGA
from geomstats_ccm.features import recenter
from geomstats_ccm.inference import bootstrap_axes, linear_model
from geomstats_ccm.plotting import plot_embedding
from tests.helpers import everyday

X = everyday("torus", 24)[1]
WORDS, FLAGS = ["2", "10", "1"] * 8, [True, False] * 12
NUMBERS = [100, 20, 3, 120] * 6
HOLDERS = [
    tuple,
    np.array,
    lambda values: np.array(values, object),
    np.ma.array,
    pd.Series,
    pd.Index,
    pd.array,
    lambda values: pd.Series(values).convert_dtypes(dtype_backend="pyarrow"),
    pa.array,
    lambda values: pa.chunked_array([values[:5], values[5:]]),
    pl.Series,
    xr.DataArray,
    lambda values: da.from_array(np.array(values)),
]
GROUP_HOLDERS = [
    pd.Categorical,
    lambda values: pd.Categorical(values, ["unused", *sorted(set(values))]),
    lambda values: pa.array(values).dictionary_encode(),
    lambda values: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values).dictionary_encode())),
]
NUMBER_HOLDERS = [
    lambda values: [Decimal(each) for each in values],
    lambda values: pd.Series([Decimal(each) for each in values]),
    lambda values: pd.Series(values, dtype=pd.ArrowDtype(pa.int64())).astype(
        pd.ArrowDtype(pa.decimal128(21, 2))
    ),
    lambda values: pl.Series(values).cast(pl.Decimal(9, 2)),
    lambda values: np.array(values, np.int8),
]


def results(values):
    pga = PGA("torus", 2).fit(X)
    ax = plot_embedding(pga, X, labels=values)
    plt.close(ax.figure)
    return [
        linear_model("torus", X, "v", {"v": values}, n_resamples=19).anova(),
        pd.DataFrame(recenter("torus", X, values)),
        bootstrap_axes(pga, X, groups=values, n_resamples=2),
        pd.DataFrame([text.get_text() for text in ax.get_legend().get_texts()]),
    ]


@pytest.mark.parametrize(
    "values, holders",
    [
        (WORDS, [*HOLDERS, *GROUP_HOLDERS, lambda values: pl.Series(values, dtype=pl.Categorical)]),
        (FLAGS, HOLDERS + GROUP_HOLDERS),
        (NUMBERS, HOLDERS + NUMBER_HOLDERS),
    ],
)
def test_every_container_gives_the_same(values, holders):
    expected = results(values)
    for hold in holders:
        for found, wanted in zip(results(hold(values)), expected, strict=True):
            assert_frame_equal(found, wanted)


@pytest.mark.parametrize("hold", HOLDERS + NUMBER_HOLDERS)
def test_weights_in_every_container(hold):
    for values in (NUMBERS, FLAGS) if hold in HOLDERS else (NUMBERS,):
        expected = PGA("torus", 1).fit(np.repeat(X, values, axis=0)).mean_
        assert_allclose(PGA("torus", 1).fit(X, sample_weight=hold(values)).mean_, expected)


@pytest.mark.parametrize(
    "wrap",
    [
        pl.DataFrame,
        pa.table,
        lambda data: pd.DataFrame(data).convert_dtypes(dtype_backend="pyarrow"),
    ]
    + [lambda data: pd.DataFrame(data).to_records(index=False)],
)
def test_every_table_gives_the_same(wrap):
    data = {"w": WORDS, "f": FLAGS, "n": np.array(NUMBERS, np.int8), "id": np.arange(24) // 2}
    models = [
        linear_model("torus", X, "w + f + I(n * n)", d, subjects="id") for d in (data, wrap(data))
    ]
    assert_frame_equal(*(each.anova() for each in models))
    assert_frame_equal(*(each.pairwise("w") for each in models))


def test_numbered_categories_are_groups_in_every_container():
    for values in (pd.Categorical(NUMBERS), pa.array(NUMBERS).dictionary_encode()):
        model = linear_model("torus", X, "v", {"v": values})
        assert model.anova()["df"]["v"] == 3 and model.predict({"v": [3, 20]}).shape == (2, 3)


def test_a_frame_with_two_levels_of_index():
    index = pd.MultiIndex.from_product([list("abcdef"), range(4)], names=["subject", "trial"])
    frame = pd.DataFrame(X, index, ["phi", "psi", "chi"])
    expected = PGA("torus", 1).fit(X, sample_weight=NUMBERS).mean_
    for weights in (pd.Series(NUMBERS), pd.Series(NUMBERS, index)[::-1]):
        assert_allclose(PGA("torus", 1).fit(frame, sample_weight=weights).mean_, expected)
    moved = recenter("torus", frame, index.get_level_values("subject"))
    assert moved.index.equals(index) and list(moved) == list(frame)
    assert_allclose(moved, recenter("torus", X, np.arange(24) // 4))
    assert recenter("torus", pl.from_pandas(frame), FLAGS).columns == list(frame)


@pytest.mark.parametrize(
    "call",
    [
        lambda X, groups: recenter("sphere", X, groups),
        lambda X, groups: linear_model("sphere", X, "g", {"g": groups}),
    ],
)
def test_data_beyond_the_memory_are_refused_before_they_are_read(call, one_gigabyte):
    with pytest.raises(ValueError, match="GB of memory.*fewer rows") as caught:
        call(da.ones((10**6, 10**4)), np.arange(10**6) % 2 == 0)
    assert "n_components" not in str(caught.value)
