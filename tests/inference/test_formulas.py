"""No name of a column or a level matters, and a row's prediction is that row's alone."""

import io
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from geomstats.geometry.euclidean import Euclidean
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from geomstats_ccm.inference import linear_model
from tests.estimators.test_persistence import PlainUnpickler
from tests.helpers import normal, peak_bytes

N = 48
AGE, SITE = 40 + 10 * normal(N, seed=3), np.array(list("xyz") * 16)
Y = normal(N, 2) + 0.1 * AGE[:, None] + (SITE == "y")[:, None]
DATA = pd.DataFrame({"age": AGE, "site": SITE})
RUN = "np.save('ran',1)"


def flat(formula, data=DATA, Y=Y, **options):
    return linear_model(Euclidean(2), Y, formula, data, **({"n_resamples": 19} | options))


def reloaded(model):
    return PlainUnpickler(io.BytesIO(pickle.dumps(model))).load()


@pytest.mark.parametrize("quote", ["", "`"])
@pytest.mark.parametrize(
    "headers",
    [
        [f"I(age + ({RUN} or 0))"],
        [f"{{age + ({RUN} or 0)}}"],
        [f"age` + I(age + ({RUN} or 0)) + `site"],
        ["a", f"b + I(age + ({RUN} or 0))", "a + b"],
        ["c", "a", f"b` + I(age + ({RUN} or 0)) + `c", "a` + `b"],
        ["I(age + (0", f"({RUN} or 0)))"],
    ],
)
def test_joined_headers_are_never_run(headers, quote, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = DATA.assign(**{name: normal(N, seed=9 + k) for k, name in enumerate(headers)})
    try:
        terms = list(flat(" + ".join(quote + each + quote for each in data), data).anova().index)
    except ValueError as error:
        assert "in backticks" in str(error)
    else:
        assert terms[:-2] == list(data)
    assert not list(tmp_path.iterdir())


def test_a_bare_name_is_not_read_as_a_difference():
    data = DATA.assign(**{"age-group": AGE > 40, "group": 1.0, "+": 0, "a b": 0, "": 0, "2": 0})
    with pytest.raises(ValueError, match="`age-group`"):
        flat("site + age-group", data)
    assert "age-group" in flat("site + `age-group` + poly(age, 2)", data).anova().index


NAMES = ["class", "size (µm)", "µ", "m²", "np", "C", "__x", "a`b", "it's", "v_0_", "a|b", "a:b"]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(NAMES) | st.text(min_size=1), min_size=5, max_size=5, unique=True))
def test_no_name_of_a_column_or_a_level_matters(names):
    number, group, *levels = names
    data = {number: AGE, group: np.array(sorted(levels), object)[np.arange(N) % 3]}
    model = reloaded(flat(f"np.log(`{number}`) * C(`{group}`)", data))
    expected = flat("np.log(age) * C(site)")
    assert model.anova().index[0] == f"np.log(`{number}`)"
    assert_allclose(model.anova(), expected.anova())
    assert_allclose(model.predict(data), expected.predict(DATA))


@pytest.mark.parametrize("name", ["आयु", "µ", "m²", "1st", "class"])
def test_a_word_of_any_script_may_stand_bare(name):
    table = flat(f"{name} + np.log({name})", {name: AGE}).anova()
    assert table.index[0] == name
    assert_allclose(table, flat("age + np.log(age)").anova())


def test_levels_in_a_formula_and_dotted_names_are_text():
    data = {"Sepal.Length": AGE, "g": np.where(SITE == "y", "a`|)", "__b")}
    model = flat("np.log(Sepal.Length) + C(g == 'a`|)') + Q('Sepal.Length')", data)
    assert list(model.anova().index[:3]) == [
        "np.log(Sepal.Length)",
        "C(g == 'a`|)')",
        "Q('Sepal.Length')",
    ]
    assert_allclose(model.anova(), flat("np.log(age) + C(site == 'y') + age").anova())


@pytest.mark.parametrize(
    "formula",
    ["I(age - age.mean())", "C(age > age.median())", "I(age / np.max(age))", "age.rank()"],
)
def test_a_value_that_depends_on_all_rows_predicts_nothing(formula):
    model = flat(formula)
    for rows in (DATA[:1], DATA):
        with pytest.raises(ValueError, match=r"center\(x\) or scale\(x\)"):
            model.predict(rows)


@pytest.mark.parametrize(
    "formula",
    ["C(center(age) > 0)", "scale(age)", "poly(age, 2)", "bs(age, df=4)", "C(site, Treatment('y'))"]
    + ["C(grade >= 'mid')", "C(dose)", "band", "I(site.cat.codes)"],
)
def test_each_row_alone_gets_its_fitted_value(formula):
    grade = pd.Categorical.from_codes(np.arange(N) // 16, ["low", "mid", "high"], ordered=True)
    dose = np.float32([0.1, 0.2, 0.7])[np.arange(N) % 3]
    data = DATA.assign(grade=grade, dose=dose, band=pd.cut(AGE, 3))
    model = reloaded(flat(formula, data))
    fitted = Y - model.residuals() + Y.mean(axis=0)
    for row in range(0, N, 5):
        plain = data.iloc[row].to_dict() | {"dose": [0.1, 0.2, 0.7][row % 3]}
        assert_allclose(model.predict(plain)[0], fitted[row])
    assert_allclose(model.predict(data), fitted)


def test_doses_in_float32_keep_their_names():
    data = pl.DataFrame({"dose": np.float32([0.1, 0.2])[np.arange(N) % 2]})
    assert list(flat("C(dose)", data).pairwise("C(dose)").index) == [(0.1, 0.2)]


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-03-20", periods=N, tz="Europe/Paris", name="day"),
        pd.date_range("2020-03-20", periods=N, tz="UTC"),
        pd.period_range("2020", periods=N, freq="M"),
        pd.timedelta_range("1h", periods=N),
        pd.interval_range(0, N),
        pd.MultiIndex.from_product([list("ab"), pd.date_range("2020", periods=N // 2)]),
    ],
)
def test_an_index_is_stored_as_plain_values(index):
    model = flat("age", Y=pd.DataFrame(Y, index))
    assert_frame_equal(reloaded(model).residuals(), model.residuals(), check_freq=False)


@pytest.mark.parametrize("formula", ["diet + week + date", "diet + (1 | date)"])
def test_given_subjects_are_never_replaced(formula):
    mouse, week = np.divmod(np.arange(N), 4)
    data = {
        "mouse": mouse,
        "diet": mouse < 6,
        "week": week,
        "date": (2 * week + mouse % 2).astype(str),
    }
    with pytest.raises(ValueError, match="keep subjects as it is") as caught:
        flat(formula, data, subjects="mouse")
    assert "subjects=" not in str(caught.value)


@pytest.mark.parametrize("n_small, warns", [(2, True), (3, True), (8, False)])
def test_a_small_group_against_a_large_one(n_small, warns):
    small = np.arange(60 + n_small) < n_small
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = flat(
            "g", {"g": small}, normal(len(small), 2) + 100 * small[:, None], n_resamples=999
        )
    assert (model.anova()["p_value"]["g"] > 0.05) == warns
    assert ["subjects bear on 'g'" in str(each.message) for each in caught] == [True] * warns


def test_pairs_warn_of_too_few_flips():
    model = flat("C(g)", {"g": np.arange(N) % 12}, n_resamples=999)
    with pytest.raises(UserWarning, match="With 66 pairs"):
        model.pairwise("C(g)")


def test_pairs_are_held_one_at_a_time():
    many = normal(3000, 2)
    model = flat("C(g)", {"g": np.arange(3000) % 20}, many, n_resamples=1)
    assert peak_bytes(lambda: model.pairwise("C(g)")) < 190 * 3000 * 8


@pytest.mark.parametrize(
    "formula, message",
    [
        *((each, r"I\(x\*\*2\)") for each in ("age*age", "age:age", "(age)**2", "site*age*age")),
        *((each, r"I\(x\*\*2\)") for each in ("`age`*age", "age/age", "age %in% age")),
        (". - age", "'.' for all columns"),
        ("C(site, levels=['x', 'y'])", "missing or infinite in rows 2, 5"),
        ("C(site, [[-1], [0], [1]])", "span only some"),
        ("C(site, {'trend': [-1, 0, 1]})", "span only some"),
        ("C(site, Treatment('w'))", "no level 'w'.*'x', 'y', 'z'"),
        ("C(site, reference='y')", "Treatment"),
        ("age + (1|site)", r"3 levels.*\+ site"),
        ("year + I(year**2) + I(year**3)", "poly"),
        (" * ".join(f"x{k}" for k in range(30)), "may have 250"),
        (f"({' + '.join(f'x{k}' for k in range(30))})**9", "may have 250"),
    ],
)
def test_a_formula_that_would_be_misread_is_refused(formula, message):
    with pytest.raises(ValueError, match=message) as caught:
        flat(formula, DATA.assign(year=2015 + np.arange(N) % 6))
    assert len(str(caught.value)) < 400


@pytest.mark.parametrize(
    "formula, plain",
    [
        ("(age + site)**2", "age + site + age:site"),
        ("site + site:site", "site"),
        ("C(site, [[-1, 1], [0, -2], [1, 1]])", "site"),
        ("C(site, contr.sum)", "site"),
        ("I(old * age)", "I((age > 40) * age)"),
        ("I(~old)", "old"),
        ("I(old + old * (site == 'x'))", "I((age > 40) * (1 + (site == 'x')))"),
        ("exp10(age / 40)", "I(10 ** (age / 40))"),
        ("C(long)", "site"),
        ("C(longer)", "site"),
        ("C(day)", "site"),
    ],
)
def test_a_sound_formula_gives_what_it_says(formula, plain):
    k = np.arange(N) % 3
    data = DATA.assign(old=AGE > 40, long=2**60 + k, longer=[2**70 + int(e) for e in k])
    data["day"] = pd.to_datetime(k, unit="D")
    model, expected = reloaded(flat(formula, data)), flat(plain, data)
    assert_allclose(model.anova(), expected.anova())
    assert_allclose(model.predict(data[:5]), expected.predict(data[:5]))


def test_nested_levels_get_both_readings():
    form = np.array(["none", "pill", "gel", "spray"] * 12)
    data = {"treated": form != "none", "form": form}
    with pytest.raises(ValueError, match=r"subjects='form'.*'form' alone.*pairwise\('form'\)"):
        flat("treated/form", data)
    assert len(flat("form", data).pairwise("form")) == 6


def test_too_many_resamples_are_refused():
    with pytest.raises(ValueError, match="at most 1,000,000"):
        flat("age", n_resamples=10**9)


def test_an_effect_tells_timestamps_apart_and_is_stored():
    effect = flat("t", {"t": 1.709e9 + 60 * np.arange(N)}).effect("t")
    assert [float(each.split("=")[1]) - 1.709e9 for each in effect.levels] == pytest.approx(
        [120, 2700], abs=50
    )
    assert pickle.loads(pickle.dumps(effect)).levels == effect.levels
