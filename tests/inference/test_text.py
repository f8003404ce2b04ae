"""Undeclared text in a formula is clean labels, or is refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.inference.test_formulas import AGE, N, flat

pytestmark = pytest.mark.filterwarnings("ignore:.*subjects bear on")
ROWS = np.arange(N)
AGES = np.round(AGE).astype(int).astype(str).astype(object)


@pytest.mark.parametrize(
    "other", ["caf\u00e9 ", "\u00a0caf\u00e9", "cafe\u0301", "\ufeffcaf\u00e9"]
)
def test_the_spellings_of_a_label_are_one_level(other):
    clean = np.where(ROWS % 2, "caf\u00e9", "tea").astype(object)
    text = np.where(ROWS % 6 == 1, other, clean)
    model, expected = flat("g", {"g": text}), flat("g", {"g": clean})
    assert_allclose(model.anova(), expected.anova())
    assert model.effect("g").levels == ["caf\u00e9", "tea"]
    assert_allclose(model.predict({"g": other}), expected.predict({"g": "caf\u00e9"}))
    assert flat("C(g)", {"g": text}).anova()["df"]["C(g)"] == 2


@pytest.mark.parametrize(
    "text, message",
    [
        (np.array(["trt", "Trt", "ctl"])[ROWS % 3], "'Trt' and 'trt'"),
        (np.array(["sp", "sp.", "ctl"])[ROWS % 3], "'sp' and 'sp.'"),
        (AGES, "numbers as text. So"),
        (np.where(ROWS == 4, "#N/A", AGES), "'#N/A' in row 4"),
        (np.where(ROWS > 9, "not provided", AGES), "'not provided' in rows 10"),
        ([f"{k // 2},5" for k in ROWS], "numbers as text"),
        (AGES + "kg", "numbers as text"),
        (np.array(["trt", "ctl", " "])[ROWS % 3], "blank in rows 2, 5"),
        ([f"2020-03-{1 + k // 2:02}" for k in ROWS], r"dates as text.*to_datetime.*C\(x\)"),
    ],
)
def test_other_text_is_refused_unless_it_is_declared(text, message):
    with pytest.raises(ValueError, match=message):
        flat("x", {"x": text})
    tables = flat("C(x)", {"x": text}).anova(), flat("x", {"x": pd.Categorical(text)}).anova()
    assert_allclose(*tables)


@pytest.mark.parametrize(
    "labels",
    [
        [str(k) for k in range(12)],
        [f"{k:02}" for k in range(16)],
        [f"{2 * k}h" for k in range(12)],
        [f"{k // 2}{'ab'[k % 2]}" for k in range(16)],
        ["0.5", "1.5", "none"],
        ["2020-03-01", "2020-04-01"],
        [f"site {k}" for k in range(16)],
    ],
)
def test_few_repeated_values_stay_groups(labels):
    table = flat("x", {"x": np.resize(labels, N)}).anova()
    assert table["df"]["x"] == len(labels) - 1
