"""A Dask table gives the result of a pandas one, though its rows may move between two reads."""

from itertools import count

import dask.array as da
import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.euclidean import Euclidean
from numpy.testing import assert_allclose

from geomstats_ccm import PGA, GeodesicRegression
from geomstats_ccm.features import IwasawaPGA, recenter
from geomstats_ccm.inference import bootstrap_axes, linear_model
from geomstats_ccm.plotting import plot_embedding, plot_geodesics, plot_outliers
from tests.helpers import normal
from tests.messages import followed

N, XYZ, READS = 48, ["x", "y", "z"], count()
V = 1 + np.arange(N) % 4
POINTS = 0.1 * normal(N, 3) + np.c_[0.2 * V, np.zeros(N), np.ones(N)]
POINTS /= np.linalg.norm(POINTS, axis=1, keepdims=True)
TABLE = pd.DataFrame(POINTS, pd.Index([f"S{k}" for k in range(N)], name="id"), XYZ).assign(v=V)
FITTED = PGA("sphere", 2).fit(TABLE[XYZ])
MODEL = linear_model("sphere", TABLE[XYZ], "v", TABLE, n_resamples=9)


def marks(ax):
    """The centre of each layer of points, which does not turn on the order of the rows."""
    plt.close(ax.figure)
    return [np.mean(each.get_offsets(), axis=0) for each in ax.collections]


def moments(points):
    return np.cov(np.asarray(points).T)


CALLS = {
    "fit": lambda X, v: PGA("sphere", 1).fit(X, sample_weight=v).mean_,
    "score": lambda X, v: FITTED.score(X, sample_weight=v),
    "recenter": lambda X, v: moments(recenter("sphere", X, v)),
    "bootstrap": lambda X, v: bootstrap_axes(PGA("sphere", 1), X, sample_weight=v, n_resamples=2)[
        "ratio"
    ],
    "model": lambda X, v: linear_model("sphere", X, "v", {"v": v}, n_resamples=9).predict(TABLE),
    "model's score": lambda X, v: MODEL.score(X, {"v": v}),
    "residuals": lambda X, v: moments(MODEL.residuals(X, {"v": v})),
    "regression": lambda X, v: GeodesicRegression("sphere").fit(v, X, sample_weight=v).coef_,
    "regression's score": lambda X, v: GeodesicRegression("sphere").fit(V, TABLE[XYZ]).score(v, X),
    "embedding": lambda X, v: marks(plot_embedding(FITTED, X, labels=v)),
    "outliers": lambda X, v: marks(plot_outliers(FITTED, X, labels=v)),
    "geodesics": lambda X, v: marks(plot_geodesics(FITTED, X, labels=v)),
}


def restless(table):
    """A Dask table whose partitions have another order at each read, as after a join."""

    def shuffled(part):
        return part.sample(frac=1, random_state=next(READS))

    lazy = dd.from_pandas(table, 3, sort=False)
    return lazy.map_partitions(shuffled, meta=lazy.head(0))


def unnamed_columns():
    table = restless(TABLE).reset_index()
    return table[XYZ], table["v"]


PAIRS = {
    "lazy values": lambda: (TABLE[XYZ], restless(TABLE[::-1])["v"]),
    "lazy points": lambda: (restless(TABLE)[XYZ], TABLE["v"][::-1]),
    "two tables": lambda: (restless(TABLE)[XYZ], restless(TABLE[::-1])["v"]),
    "one table without names": unnamed_columns,
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("pair", PAIRS)
def test_each_row_keeps_its_value(call, pair):
    assert_allclose(CALLS[call](*PAIRS[pair]()), CALLS[call](TABLE[XYZ], V), atol=1e-6)


@pytest.fixture
def stored(tmp_path):
    """Small files with other columns too, which Dask fuses when it reads only some."""
    wide = TABLE.assign(**dict.fromkeys("abcdef", 0.0)).reset_index()
    dd.from_pandas(wide, 12).to_parquet(tmp_path, write_index=False)
    return dd.read_parquet(tmp_path)


def test_some_columns_of_parquet_files_are_fitted_and_cured(stored):
    assert_allclose(PGA("sphere", 2).fit(stored[XYZ]).mean_, FITTED.mean_, atol=1e-8)
    with pytest.raises(ValueError, match="first convert it") as caught:
        PGA("sphere", 2).fit(3 * stored[XYZ])
    cure = "X / np.linalg.norm(X, axis=1, keepdims=True)"
    assert_allclose(followed(str(caught.value), 3 * stored[XYZ], cure), POINTS)


def test_a_merged_table_gives_both_the_points_and_the_data(stored):
    doses = dd.from_pandas(TABLE["v"].rename("dose").reset_index()[::-1], 10, sort=False)
    merged = stored.merge(doses, on="id")
    model = linear_model("sphere", merged[XYZ], "dose", merged, n_resamples=9)
    assert_allclose(model.predict({"dose": V}), MODEL.predict(TABLE), atol=1e-6)


def test_a_covariance_goes_by_its_names():
    kinship = pd.DataFrame(np.eye(N) + np.equal.outer(V % 3, V % 3), TABLE.index, TABLE.index)
    X = TABLE[XYZ].assign(y=POINTS[:, 1] + 0.1 * (V % 3))
    eager, lazy = (
        linear_model(Euclidean(3), X, "v", TABLE, covariance=each, n_resamples=9).predict(TABLE)
        for each in (kinship, restless(kinship.iloc[::-1, ::-1]))
    )
    assert_allclose(lazy, eager)


def test_the_weights_of_matrices_go_by_their_names():
    X = pd.Series([np.eye(3) + np.outer(point, point) for point in POINTS], TABLE.index)
    eager, lazy = (
        IwasawaPGA(1, 1).fit(X, sample_weight=each).pga_.mean_ for each in (V, restless(TABLE)["v"])
    )
    assert_allclose(lazy, eager)


def test_tables_beyond_the_memory_are_refused_and_the_cure_stays_lazy(monkeypatch):
    table = dd.from_pandas(TABLE, 3, sort=False)
    expected = CALLS["fit"](TABLE[XYZ], V)
    assert isinstance(PGA("sphere", 1).fit_transform(table[XYZ], sample_weight=table.v), da.Array)
    monkeypatch.setattr("geomstats_ccm._data.dask_tables._N_COPIES", 1e15)
    with pytest.raises(ValueError, match="if its weights are an array"):
        CALLS["fit"](table[XYZ], table["v"])
    for weights in (V, table["v"].to_dask_array()):
        assert_allclose(CALLS["fit"](table[XYZ], weights), expected, atol=1e-8)
