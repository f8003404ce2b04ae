"""Rows go by position, with a warning wherever both sides name their samples and disagree."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from geomstats.geometry.euclidean import Euclidean
from numpy.testing import assert_allclose

from geomstats_ccm import PGA
from geomstats_ccm.features import recenter
from geomstats_ccm.inference import bootstrap_axes, linear_model
from geomstats_ccm.plotting import plot_embedding
from tests.helpers import normal
from tests.messages import followed

N, SPACE = 40, Euclidean(2)
Y, GROUP = normal(N, 2), 1 + np.arange(N) % 10
IDS, NUMBERS = np.array([f"S{k}" for k in range(N + 1)]), 101 + np.arange(N)
ORDER = np.r_[0, 1, 3, 2, 4:N]

CALLS = {
    "weights": lambda X, v: PGA(SPACE, 1).fit(X, sample_weight=v),
    "score": lambda X, v: PGA(SPACE, 1).fit(X).score(X, sample_weight=v),
    "recenter": lambda X, v: recenter(SPACE, X, v),
    "bootstrap": lambda X, v: bootstrap_axes(PGA(SPACE, 1), X, groups=v, n_resamples=2),
    "dict": lambda X, v: linear_model(SPACE, X, "v", {"v": v}, n_resamples=9),
    "frame": lambda X, v: linear_model(SPACE, X, "v", v.to_frame("v"), n_resamples=9),
    "labels": lambda X, v: plot_embedding(PGA(SPACE).fit(X), X, labels=v),
    "names": lambda X, v: plot_embedding(PGA(SPACE).fit(X), X, names=v),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    "X, index, message",
    [
        (
            pd.DataFrame(Y, NUMBERS),
            NUMBERS[ORDER].astype(str),
            "order.*row 2 is 103 in X, and '104'",
        ),
        (pd.DataFrame(Y, np.delete(IDS, 3)), np.delete(IDS, 37), "other samples.*row 3 is 'S4'"),
        (xr.DataArray(Y, {"s": IDS[:N]}, ["s", "c"]), IDS[ORDER], "order.*row 2 is 'S2'"),
        (pd.DataFrame(Y, IDS[:N]), np.char.lower(IDS[:N]), "other samples.*row 0"),
    ],
)
def test_names_that_disagree_warn(call, X, index, message):
    with pytest.warns(UserWarning, match=message):
        CALLS[call](X, pd.Series(GROUP, index))


@pytest.mark.parametrize("call", ["weights", "dict", "frame"])
@pytest.mark.parametrize(
    "own, index",
    [
        (NUMBERS, NUMBERS.astype(str)),
        (NUMBERS, NUMBERS.astype(float)),
        (IDS[:N], None),
        (None, IDS[ORDER]),
        (IDS[:N], 2 * np.arange(N)),  # what a filter has left of a default index
        (pd.MultiIndex.from_arrays([IDS[:N], GROUP]), IDS[:N]),
        (pd.date_range("2020", periods=N), pd.date_range("2020", periods=N).astype(str)),
    ],
)
def test_names_that_agree_or_name_nothing_are_quiet(call, own, index, recwarn):
    CALLS[call](pd.DataFrame(Y, own), pd.Series(GROUP, index))
    assert not [each for each in recwarn if each.category is UserWarning]


@pytest.mark.parametrize("wrap", [dict, pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("names", [IDS[:N], NUMBERS])
def test_names_in_a_column(wrap, names):
    X, columns = pd.DataFrame(Y, names), {"id": names, "v": Y[:, 0] + normal(N, seed=4)}
    expected = linear_model(SPACE, X, "v", wrap(columns | {"twin": names[::-1]})).anova()
    shuffled = {name: values[ORDER] for name, values in columns.items()}
    with pytest.warns(UserWarning, match="column 'id'.*row 2") as caught:
        linear_model(SPACE, X, "v", wrap(shuffled))
    data = followed(str(caught[0].message), X, data=pd.DataFrame(shuffled))
    assert_allclose(linear_model(SPACE, X, "v", data).anova(), expected)


def test_columns_that_only_look_like_names_are_quiet():
    kept = np.delete(np.arange(N + 2), [5, 17])
    data = pd.DataFrame({"id": kept + 1, "dose": np.arange(N) % 2})
    for index in (kept, np.arange(N) // 20):  # what a filter has left, and classes
        assert linear_model(SPACE, pd.DataFrame(Y, index), "dose", data).anova()["df"]["dose"] == 1


def test_one_level_that_agrees_does_not_hide_another():
    data = pd.DataFrame({"visit": np.arange(N) % 4, "subject": IDS[np.arange(N) // 4]})
    X = pd.DataFrame(Y, pd.MultiIndex.from_frame(data))
    linear_model(SPACE, X, "visit", data)
    with pytest.warns(UserWarning, match="column 'subject'.*row 0"):
        linear_model(SPACE, X, "visit", data.assign(subject=np.roll(data["subject"], 4)))


def test_the_columns_of_a_dict_must_agree_with_each_other():
    data = {"a": pd.Series(GROUP, IDS[:N]), "b": pd.Series(Y[::-1, 0], IDS[ORDER])}
    with pytest.warns(UserWarning, match=r"data\['b'\] has the index of data\['a'\]"):
        linear_model(SPACE, Y, "a + b", data)


@pytest.mark.parametrize("call", ["weights", "recenter", "strata", "dict", "labels"])
@pytest.mark.parametrize("wrap", [np.asarray, pd.Series])
def test_big_endian_numbers_are_read(call, wrap):
    assert CALLS[call](Y, wrap(GROUP.astype(">i4"))) is not None
    assert_allclose(recenter(SPACE, Y, wrap(GROUP.astype(">i4"))), recenter(SPACE, Y, GROUP))
