import io
import pickle

import numpy as np
import pandas
import polars
import pytest
from geomstats.geometry.euclidean import Euclidean
from numpy.testing import assert_allclose
from sklearn.preprocessing import normalize

from geomstats_ccm.inference import linear_model
from geomstats_ccm.plotting import plot_effect
from tests.estimators.test_persistence import PlainUnpickler

N = 30
NAMES = [f"species {k}" for k in range(N)]


def tree(n_tips, random):
    """Shared path lengths of random splits, with tips of unequal height."""
    if n_tips == 1:
        return random.exponential(0.3, (1, 1))
    left = random.integers(1, n_tips)
    shared = np.full((n_tips, n_tips), random.exponential())
    shared[:left, :left] += tree(left, random)
    shared[left:, left:] += tree(n_tips - left, random)
    return shared


def evolved(C, dim, random):
    return np.linalg.cholesky(C) @ random.normal(size=(len(C), dim))


RANDOM = np.random.default_rng(0)
C = tree(N, RANDOM)
DATA = pandas.DataFrame({"x": evolved(C, 1, RANDOM)[:, 0], "g": list("abc") * 10}, NAMES)
Y = evolved(0.8 * C + 0.2 * np.diag(np.diag(C)), 4, RANDOM) + DATA[["x"]].to_numpy()
DESIGN = np.c_[np.ones(N), DATA["x"], DATA["g"] == "b", DATA["g"] == "c"]
NAMED = pandas.DataFrame(C, NAMES, NAMES)


def fit(covariance, X=Y, data=DATA, **options):
    return linear_model(Euclidean(4), X, "x + g", data, covariance=covariance, **options)


def gls(signal, columns=DESIGN):
    """The coefficients, residual and restricted deviance, by the textbook's inverses."""
    V = (signal * C + (1 - signal) * np.diag(np.diag(C))) / np.diag(C).mean()
    inverse = np.linalg.inv(V)
    information = columns.T @ inverse @ columns
    coefficients = np.linalg.solve(information, columns.T @ inverse @ Y)
    left = Y - columns @ coefficients
    residual = np.trace(left.T @ inverse @ left)
    log_dets = np.linalg.slogdet(V)[1] + np.linalg.slogdet(information)[1]
    return coefficients, residual, (N - columns.shape[1]) * np.log(residual) + log_dets


def test_the_fit_is_generalised_least_squares_at_the_likeliest_lambda():
    model = fit(1e6 * C)
    signal, grid = model.pagel_lambda, np.linspace(0, 1, 1001)
    assert signal == pytest.approx(min(grid, key=lambda each: gls(each)[2]), abs=1e-3)
    assert f"lambda = {signal:.3f}" in repr(model)
    coefficients, residual, _ = gls(signal)
    assert_allclose(model.predict(DATA), DESIGN @ coefficients)
    assert_allclose(model.residuals(), Y - (DESIGN - DESIGN.mean(axis=0)) @ coefficients)
    assert_allclose(model.locate("x")["effect"], coefficients[1])
    assert_allclose(np.diff(model.effect("g").points, axis=0)[0], coefficients[2])
    assert_allclose(model.pairwise("g")["distance"][:2], np.linalg.norm(coefficients[2:], axis=1))
    x, g, total = (gls(signal, DESIGN[:, kept])[1] for kept in ([0, 2, 3], [0, 1], [0]))
    assert_allclose(model.anova()["sum_sq"], [x - residual, g - residual, residual, total])
    assert model.anova()["F"]["x"] == pytest.approx((x - residual) / residual * (N - 4))


def test_unrelated_rows_give_the_plain_model():
    assert_allclose(fit(3 * np.eye(N)).anova(), fit(None).anova())
    assert fit(1 + np.eye(N)).pagel_lambda == 0
    assert fit(None).pagel_lambda is None


def test_a_table_is_matched_by_name():
    expected, order = fit(C).anova(), RANDOM.permutation(N)
    wider = NAMED.reindex([*NAMES, "other"], columns=["other", *NAMES])
    shuffled = NAMED.iloc[order, order]
    for table in (wider.iloc[::-1], shuffled, polars.DataFrame(shuffled.to_dict("list"))):
        assert_allclose(fit(table).anova(), expected)  # by the index of data
        assert_allclose(
            fit(table, pandas.DataFrame(Y, NAMES), DATA.to_dict("list")).anova(), expected
        )
    with pytest.raises(ValueError, match=r"set_index\('index'\)"):
        fit(shuffled, data=DATA.reset_index())
    with pytest.raises(ValueError, match="lacks the sample 'species 0'"):
        fit(NAMED.iloc[1:, 1:])


def test_tips_with_one_history_work_unless_they_are_one_observation():
    rows = np.r_[0, : N - 1]
    assert 0 < fit(C[np.ix_(rows, rows)]).pagel_lambda < 1
    with pytest.raises(ValueError, match=r"identical histories.*rows 0, 1 "):
        fit(C[np.ix_(rows, rows)], Y[rows])


@pytest.mark.parametrize(
    "covariance, options, message",
    [
        (C[1:, 1:], {}, "each of the 30 rows"),
        (np.tril(C), {}, "not symmetric"),
        (C - 0.5 * np.diag(np.diag(C)), {}, "not positive semidefinite"),
        (np.diag(C)[:, None] + np.diag(C) - 2 * C, {}, "distances"),
        (np.where(np.eye(N), C, np.nan), {}, "NaN"),
        (NAMED.reset_index(), {}, "index_col=0"),
        (NAMED.rename(columns=str.upper), {}, "other names for its columns"),
        (C, {"subjects": "g"}, "two accounts"),
        (C, {"method": "exact"}, "all rows alike"),
    ],
)
def test_refusals(covariance, options, message):
    with pytest.raises(ValueError, match=message):
        linear_model(Euclidean(4), Y, "x", DATA, covariance=covariance, **options)


def test_a_size_past_the_memory_is_refused_before_it_is_read():
    x = np.arange(10.0**6)
    with pytest.raises(ValueError, match="GB of memory"):
        linear_model(
            Euclidean(1), x[:, None], "x", {"x": x}, covariance=np.broadcast_to(1, x.shape * 2)
        )


def test_on_a_sphere_it_is_linearized_or_refused_and_survives_as_plain_data():
    model = linear_model("sphere", normalize(100 + Y), "x + g", DATA, covariance=NAMED)
    copy = PlainUnpickler(io.BytesIO(pickle.dumps(model))).load()
    assert repr(copy) == repr(model) and "exact" not in repr(model)
    assert_allclose(copy.predict(DATA), model.predict(DATA))
    assert_allclose(copy.locate("x"), model.locate("x"))
    assert plot_effect(copy, "x").figure.axes
    with pytest.raises(ValueError, match="independent rows"):
        copy.compare_spread("g")
    with pytest.raises(ValueError, match="too widely spread"):
        linear_model("sphere", normalize(Y - Y.mean(axis=0) + 1), "x", DATA, covariance=C)


def test_false_findings_are_rare_though_only_some_parts_follow_the_tree():
    random, found = np.random.default_rng(1), []
    for _ in range(40):
        shared = tree(60, random)
        X = np.c_[evolved(shared, 10, random), 3 * random.normal(size=(60, 10))]
        data = {"x": evolved(shared, 1, random)[:, 0]}
        model = linear_model(Euclidean(20), X, "x", data, covariance=shared, n_resamples=99)
        found.append([each["p_value"].min() <= 0.05 for each in (model.anova(), model.locate("x"))])
    assert np.sum(found, axis=0).max() <= 5
