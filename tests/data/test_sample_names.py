"""Values go by the names of the samples where both sides have some, and else by position."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from geomstats.geometry.euclidean import Euclidean
from numpy.testing import assert_allclose

from geomstats_ccm import PGA, GeodesicRegression
from geomstats_ccm.features import recenter
from geomstats_ccm.inference import bootstrap_axes, linear_model
from geomstats_ccm.plotting import plot_embedding
from tests.helpers import normal
from tests.messages import followed

N, SPACE = 40, Euclidean(2)
Y, GROUP = normal(N, 2), 1 + np.arange(N) % 10
IDS, NUMBERS = np.array([f"S{k}" for k in range(N + 1)]), 101 + np.arange(N)
ORDER = np.r_[0, 1, 3, 2, 4:N]

DATES = pd.date_range("2020", periods=N)
VISITS = pd.MultiIndex.from_arrays(
    [IDS[np.arange(N) // 4], np.arange(N) % 4], names=["id", "visit"]
)


def drawn(ax):
    found = (
        [each.get_offsets() for each in ax.collections],
        [each.get_position() for each in ax.texts],
    )
    plt.close(ax.figure)
    return np.vstack([*found[0], *found[1]])


CALLS = {
    "weights": lambda X, v: PGA(SPACE, 1).fit(X, sample_weight=v).mean_,
    "score": lambda X, v: PGA(SPACE, 1).fit(X).score(X, sample_weight=v),
    "recenter": lambda X, v: recenter(SPACE, X, v),
    "bootstrap": lambda X, v: bootstrap_axes(
        PGA(SPACE, 1), X, groups=v, sample_weight=v, n_resamples=2
    ),
    "dict": lambda X, v: linear_model(SPACE, X, "v", {"v": v}, n_resamples=9).anova(),
    "frame": lambda X, v: linear_model(
        SPACE, X, "v", pd.DataFrame({"v": v}), n_resamples=9
    ).anova(),
    "new rows": lambda X, v: linear_model(SPACE, Y, "v", {"v": GROUP}).residuals(X, {"v": v}),
    "regression": lambda X, v: GeodesicRegression(Euclidean(1)).fit(X, v, v).coef_,
    "labels": lambda X, v: drawn(plot_embedding(PGA(SPACE).fit(X), X, labels=v)),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    "X, index",
    [
        (pd.DataFrame(Y, IDS[:N]), IDS),
        (pd.DataFrame(Y, NUMBERS), np.r_[NUMBERS, 7].astype(str)),
        (pd.DataFrame(Y, NUMBERS), np.r_[NUMBERS, 7]),
        (pd.DataFrame(Y, IDS[:N].astype(bytes)), IDS),  # as from an HDF5 file
        (pd.DataFrame(Y, np.char.add("e\u0301", IDS[:N])), np.char.add("\u00e9", IDS)),
        (xr.DataArray(Y, {"s": IDS[:N]}, ["s", "c"]), IDS),
        (pd.DataFrame(Y, DATES), pd.date_range("2020", periods=N + 1).astype(str)),
        (pd.DataFrame(Y, DATES.date), pd.date_range("2020", periods=N + 1)),
        (
            pd.DataFrame(Y, DATES),
            pd.date_range("2020", periods=N + 1).strftime("%Y-%m-%dT%H:%M:%S"),
        ),
        (pd.DataFrame(Y, VISITS), VISITS.insert(N, ("other", 0)).swaplevel()),
        (pd.DataFrame(Y, pd.MultiIndex.from_arrays([IDS[:N]])), IDS),
    ],
)
def test_values_are_taken_by_name_and_further_samples_are_left_out(call, X, index):
    values = pd.Series(np.r_[GROUP, np.nan], index).sample(frac=1, random_state=0)
    assert_allclose(CALLS[call](X, values), CALLS[call](X, GROUP))


@pytest.mark.parametrize("call", ["weights", "frame"])
@pytest.mark.parametrize(
    "own, index, message",
    [
        (np.delete(IDS, 3), np.delete(IDS, 37), "lacks the sample 'S37'"),
        (NUMBERS, (NUMBERS + 1).astype(str), "lacks the sample 101"),
        (IDS[:N], np.char.lower(IDS[:N]), "lacks the samples 'S0'"),
        (IDS[np.r_[:39, 5]], IDS[np.r_[5, :39]], "more than once the sample 'S5'"),
        (None, ORDER, "same row numbers in different orders"),
        (ORDER, None, "same row numbers in different orders"),
    ],
)
def test_names_that_are_lacking_or_ambiguous_are_refused(call, own, index, message):
    with pytest.raises(ValueError, match=message):
        CALLS[call](pd.DataFrame(Y, own), pd.Series(GROUP, index))


@pytest.mark.parametrize("call", ["weights", "dict", "frame"])
@pytest.mark.parametrize(
    "own, index",
    [
        (IDS[np.arange(N) // 2], IDS[np.arange(N) // 2]),
        (NUMBERS, NUMBERS.astype(float)),
        (IDS[:N], None),
        (IDS[:N], xr.DataArray(pd.Series(GROUP)).to_series().index),
        (None, IDS[ORDER]),
        (IDS[:N], 2 * np.arange(N)),  # what a filter has left of a default index
        (pd.Index(np.arange(1, N + 1), name="id"), np.delete(np.arange(N + 1), 7)),
        (pd.MultiIndex.from_arrays([IDS[:N], GROUP]), IDS[:N]),
    ],
)
def test_other_rows_go_by_position(call, own, index):
    X = pd.DataFrame(Y, own)
    assert_allclose(CALLS[call](X, pd.Series(GROUP, index)), CALLS[call](X, GROUP))


@pytest.mark.parametrize("wrap", [dict, pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("names", [IDS[:N], NUMBERS])
def test_names_in_a_column(wrap, names):
    X, columns = pd.DataFrame(Y, names), {"id": names, "v": Y[:, 0] + normal(N, seed=4)}
    expected = linear_model(SPACE, X, "v", wrap(columns | {"twin": names[::-1]})).anova()
    shuffled = {name: values[ORDER] for name, values in columns.items()}
    with pytest.raises(ValueError, match="column 'id'") as caught:
        linear_model(SPACE, X, "v", wrap(shuffled))
    data = followed(str(caught.value), X, data=pd.DataFrame(shuffled))
    assert_allclose(linear_model(SPACE, X, "v", data).anova(), expected)


def test_columns_that_only_look_like_names_are_quiet():
    kept = np.delete(np.arange(N + 2), [5, 17])
    data = pd.DataFrame({"id": kept + 1, "dose": np.arange(N) % 2})
    data["image"] = [np.eye(2, 2 + k % 2) for k in range(N)]
    for index in (kept, np.arange(N) // 20):  # what a filter has left, and classes
        assert linear_model(SPACE, pd.DataFrame(Y, index), "dose", data).anova()["df"]["dose"] == 1


def test_one_level_that_agrees_does_not_hide_another():
    data = pd.DataFrame({"visit": np.arange(N) % 4, "subject": IDS[np.arange(N) // 4]})
    X = pd.DataFrame(Y, pd.MultiIndex.from_frame(data))
    linear_model(SPACE, X, "visit", data)
    with pytest.raises(ValueError, match="column 'subject'"):
        linear_model(SPACE, X, "visit", data.assign(subject=np.roll(data["subject"], 4)))


def test_the_columns_of_a_dict_must_agree_with_each_other():
    data = {"a": pd.Series(GROUP, IDS[:N]), "b": pd.Series(Y[::-1, 0], IDS[ORDER])}
    with pytest.raises(ValueError, match=r"data\['b'\] names its samples in another order"):
        linear_model(SPACE, Y, "a + b", data)
    model = linear_model(SPACE, Y, "a + b", pd.DataFrame(data))
    with pytest.raises(ValueError, match=r"data\['b'\] names its samples in another order"):
        model.predict(data)


@pytest.mark.parametrize("call", ["weights", "recenter", "dict", "labels"])
@pytest.mark.parametrize("wrap", [np.asarray, pd.Series])
def test_big_endian_numbers_are_read(call, wrap):
    assert CALLS[call](Y, wrap(GROUP.astype(">i4"))) is not None
    assert_allclose(recenter(SPACE, Y, wrap(GROUP.astype(">i4"))), recenter(SPACE, Y, GROUP))


def test_columns_that_are_not_used_may_hold_anything():
    X, expected = pd.DataFrame(Y, IDS[:N]), CALLS["dict"](Y, GROUP)
    frame = pd.DataFrame({"v": GROUP, "raw": [b"\xff\xfe"] * N})
    for data in (
        frame,
        frame.set_axis(pd.MultiIndex.from_arrays([["v", "raw"]]), axis=1),
        xr.Dataset({"v": ("s", GROUP), "rate": 250.0}),
    ):
        assert_allclose(linear_model(SPACE, X, "v", data, n_resamples=9).anova(), expected)


def test_the_row_numbers_of_stacked_tables_are_not_taken_for_names():
    X = pd.concat([pd.DataFrame(Y[:20]), pd.DataFrame(Y[20:])])
    with pytest.raises(ValueError, match="row numbers of X repeat"):
        recenter(SPACE, X, pd.Series(GROUP, np.delete(np.arange(N + 1), 25)))
    assert_allclose(recenter(SPACE, X, pd.Series(GROUP)), recenter(SPACE, Y, GROUP))


def test_the_cure_for_a_table_of_one_column_keeps_its_names():
    with pytest.raises(ValueError, match=r"Pass groups.iloc\[:, 0\]"):
        recenter(SPACE, pd.DataFrame(Y, IDS[:N]), pd.DataFrame(GROUP, IDS[:N]))


def test_the_coordinates_of_a_dataset_are_columns():
    X, data = pd.DataFrame(Y, IDS[:N]), xr.Dataset(coords={"v": ("s", GROUP[ORDER])})
    data = data.assign_coords(id=("s", IDS[ORDER]))
    with pytest.raises(ValueError, match="column 'id'"):
        linear_model(SPACE, X, "w", data.assign(w=data["v"]))
    model = linear_model(SPACE, X, "v", data.set_index(s="id"), n_resamples=9)
    assert_allclose(model.anova(), CALLS["dict"](Y, GROUP))
    X = pd.DataFrame(Y, pd.Index(np.arange(1, N + 1), name="id"))
    numbered = pd.DataFrame({"v": GROUP}).to_xarray()  # whose row numbers are no column of names
    assert_allclose(linear_model(SPACE, X, "v", numbered, n_resamples=9).anova(), model.anova())


@pytest.mark.parametrize("call", ["weights", "recenter", "dict", "labels"])
def test_a_dict_of_values_is_refused_with_a_cure(call):
    X, values = pd.DataFrame(Y, IDS[:N]), dict(zip(IDS[ORDER], GROUP[ORDER], strict=True))
    with pytest.raises(ValueError, match=r"is a dict.* make it a pandas.Series"):
        CALLS[call](X, values)
    assert_allclose(CALLS[call](X, pd.Series(values)), CALLS[call](X, GROUP))
