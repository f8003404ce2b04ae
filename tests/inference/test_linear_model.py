"""The linear model, against least squares on geomstats' logs, enumeration and simulation."""

import io
import pickle
from itertools import product
from pathlib import Path

import numpy as np
import pandas
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.grassmannian import Grassmannian
from geomstats.geometry.nfold_manifold import NFoldManifold
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse
from sklearn.preprocessing import normalize

from benchmarks import rates
from geomstats_ccm import PGA
from geomstats_ccm.inference import linear_model
from tests import helpers
from tests.estimators.test_persistence import PlainUnpickler
from tests.helpers import EVERYDAY, as_correlations, covariances, everyday, normal, peak_bytes
from tests.spaces import general

N = 24
DATA = pandas.DataFrame(
    {
        "size": np.exp(normal(N, seed=5)),
        "sex": np.where(np.arange(N) % 5 < 2, "f", "m"),
        "site": list("xyz") * 8,
        "id": np.arange(N) // 2,
    }
)
ONES, SIZE = np.ones((N, 1)), np.log(DATA[["size"]].to_numpy())
SEX, SITE = (pandas.get_dummies(DATA[name]).to_numpy(float) for name in ("sex", "site"))


def flat(Y, formula, data=DATA, **options):
    return linear_model(Euclidean(Y.shape[1]), Y, formula, data, **options)


@pytest.mark.parametrize(
    "module, name", [(helpers, "scaled sphere"), (general, "SPD"), (general, "Stiefel")]
)
def test_the_table_predictions_and_residuals_are_least_squares_in_the_metric(module, name):
    space, X = module.example(name, n=N)
    mean = PGA(space, 1).fit(X).base_point_
    logs = space.metric.log(X, mean)
    gram = np.array([space.metric.inner_product(logs, each, mean) for each in logs])

    def hat(*columns):
        return np.hstack([ONES, *columns]) @ np.linalg.pinv(np.hstack([ONES, *columns]))

    full = hat(SIZE, SEX, SITE, SIZE * SEX)
    changes = [
        hat(SIZE, SEX, SITE) - hat(SEX, SITE),
        hat(SIZE, SEX, SITE) - hat(SIZE, SITE),
        full - hat(SIZE, SEX, SIZE * SEX),
        full - hat(SIZE, SEX, SITE),
        np.eye(N) - full,
        np.eye(N) - hat(),
    ]
    sums, df = np.array([np.trace(each @ gram) for each in changes]), np.array([1, 1, 2, 1, 18, 23])
    model = linear_model(
        space, X, "np.log(size) * sex + site", DATA, method="linearized", n_resamples=9
    )
    table = model.anova()
    terms = ["np.log(size)", "sex", "site", "np.log(size):sex", "residual", "total"]
    assert list(table.index) == terms and list(table) == ["df", "sum_sq", "r2", "F", "p_value"]
    assert table["df"].tolist() == df.tolist()
    assert_allclose(table[["sum_sq", "r2"]].T, [sums, sums / sums[-1]], rtol=1e-5)
    assert_allclose(table["F"][:4], (sums / df)[:4] / (sums[4] / 18), rtol=1e-5)
    fitted = np.tensordot(full, logs, 1)
    assert_allclose(model.predict(DATA), space.metric.exp(fitted, mean), atol=1e-6)
    assert_allclose(model.residuals(), space.metric.exp(logs - fitted, mean), atol=1e-6)
    assert "np.log(size):sex" in repr(model) and "p_value" in repr(model)


def test_the_order_of_terms_and_the_coding_do_not_matter():
    Y = normal(N, 3)
    expected = flat(Y, "size * site + sex").anova()
    other = flat(Y, "sex + site:size + site + size").anova().rename({"site:size": "size:site"})
    assert_allclose(other.loc[expected.index], expected)
    for change in (lambda x: 1e9 + 1e3 * x, lambda x: 1e-200 * x):
        data = DATA.assign(size=change(DATA["size"]), site=DATA["site"].astype("category"))
        data["site"] = data["site"].cat.add_categories("unused")
        assert_allclose(flat(Y, "size * site + sex", data).anova(), expected, rtol=1e-6)
    assert flat(Y, "sex/site").anova()["df"].tolist() == [1, 4, 18, 23]


def test_f_is_the_classical_one_of_a_split_plot():
    subject, visit = np.divmod(np.arange(36), 3)
    y = 3 * normal(12, seed=1)[subject] + normal(36)
    data = {"group": subject < 6, "visit": visit, "subject": subject}
    table = flat(y[:, None], "group * C(visit)", data, subjects="subject").anova()
    cube = y.reshape(2, 6, 3)
    of_subjects, of_cells = cube.mean(axis=2, keepdims=True), cube.mean(axis=1, keepdims=True)
    of_groups = of_subjects.mean(axis=1, keepdims=True)
    between = 3 * np.sum((of_subjects - of_groups) ** 2) / 10
    within = np.sum((cube - of_subjects - of_cells + of_groups) ** 2) / 20
    assert table["F"]["group"] == pytest.approx(18 * np.sum((of_groups - y.mean()) ** 2) / between)
    visits = 12 * np.sum((cube.mean(axis=(0, 1)) - y.mean()) ** 2) / 2
    assert table["F"]["C(visit)"] == pytest.approx(visits / within)


def test_a_paired_p_value_is_that_of_all_sign_flips_of_the_differences():
    data = {"subject": np.tile(range(8), 2), "treated": np.arange(16) >= 8}
    Y = np.tile(9 * normal(8, 2, seed=1), (2, 1)) + normal(16, 2) + 0.6 * data["treated"][:, None]
    effects = np.linalg.norm(np.array(list(product([1, -1], repeat=8))) @ (Y[8:] - Y[:8]), axis=1)
    p_value = flat(Y, "treated", data, subjects="subject").anova()["p_value"]["treated"]
    assert p_value == np.mean(effects >= effects[0] * (1 - 1e-12))


@pytest.mark.parametrize("name", rates.DESIGNS)
def test_false_findings_stay_rare_and_true_effects_are_found(name):
    design = rates.DESIGNS[name]
    assert np.mean([rates.by_flips(design, 100, "normal", 0, seed) for seed in range(120)]) <= 0.1
    assert all(rates.by_flips(design, 100, "normal", 30, seed) for seed in range(3))


def test_no_part_is_found_too_often():
    design = rates.DESIGNS["20 against 80, the 20 spread 1.5 times as far"]
    assert np.mean([rates.by_part(design, 30, "normal", seed) for seed in range(150)]) <= 0.1


def test_pairs_have_the_distances_of_their_means_and_holm_s_p_values():
    space, site = helpers.scaled(Euclidean(2), 4.0), DATA["site"].to_numpy()
    Y = normal(N, 2) + 4 * (site == "z")[:, None] + 3 * SIZE
    model = linear_model(space, Y, "site + np.log(size)", DATA)
    table = model.pairwise("site")
    assert list(table.index) == [("x", "y"), ("x", "z"), ("y", "z")]
    single = []
    for (a, b), distance in table["distance"].items():
        ends = model.predict({"site": [a, b], "size": 2})
        assert distance == pytest.approx(space.metric.dist(*ends))
        data = DATA.assign(one=site == a, merged=np.where(site == a, b, site) == b)
        formula = "I(one.astype(float)) + I(merged.astype(float)) + np.log(size)"
        single.append(linear_model(space, Y, formula, data).anova()["p_value"].iloc[0])
    assert table["p_value"].tolist()[0] == single[0] > 0.05
    assert (
        table["p_value"].min() == pytest.approx(3 * min(single))
        and table["p_value"][1:].max() < 0.05
    )
    with pytest.raises(ValueError, match="no levels to compare"):
        model.pairwise("np.log(size)")
    with pytest.raises(ValueError, match="no term 'sex'.*'site'"):
        model.pairwise("sex")


def test_the_levels_of_an_interaction_are_its_cells():
    Y = normal(N, 2)
    with pytest.warns(UserWarning, match="subjects bear on the pair"):
        table = flat(Y, "sex * site").pairwise("site:sex")
    means = pandas.DataFrame(Y).groupby([DATA["sex"], DATA["site"]]).mean()
    assert len(table) == 15
    assert_allclose(
        table["distance"], [np.hypot(*means.loc[a] - means.loc[b]) for a, b in table.index]
    )


def test_an_effect_is_located_in_its_column_landmark_factor_or_connection():
    ill = np.arange(40) < 15

    def found(space, X):
        table = linear_model(space, X, "ill", {"ill": ill}).locate("ill")
        assert table["p_value"].min() < 0.01 and table["p_value"].idxmin() in table.index
        return table

    Y = pandas.DataFrame(
        normal(40, 4) * [1, 1, 0, 50] + np.outer(ill, [0, 3, 0, 0]), columns=list("abcd")
    )
    table, change = found(Euclidean(4), Y), Y[ill].mean() - Y[~ill].mean()
    assert_allclose(table["share"], change**2 / (change**2).sum())
    assert list(table.index[table["p_value"] < 0.05]) == ["b"] and table["p_value"]["c"] == 1
    space, X = everyday("outlines")
    X[ill, 4] += 4
    assert found(space, X)["share"].idxmax() == 4
    X = covariances(120, 2).reshape(40, 3, 2, 2)
    X[ill, 1] *= 4
    assert found("spd", X)["share"].idxmax() == 1
    signals = normal(40, 5, 100)
    signals[ill, 1] += 0.8 * signals[ill, 3]
    for space, n_entries in (("correlation", 10), ("spd", 15)):
        table = found(space, as_correlations(signals @ signals.mT))
        assert table["share"].idxmax() == (1, 3) and len(table) == n_entries


@pytest.mark.parametrize("name", [*EVERYDAY, *helpers.ALL_SPACES, *general.EVERY, "lines"])
def test_every_member_works_on_every_space(name):
    if name == "lines":
        lines = everyday("directions", N)[1][:, :2]
        space, X = NFoldManifold(Grassmannian(3, 1), 2), lines[..., None] * lines[..., None, :]
    else:
        module = general if name in general.EVERY else helpers
        space, X = everyday(name, N) if name in EVERYDAY else module.example(name, n=N)
    model = linear_model(space, X, "sex", DATA, subjects="id", n_resamples=9)
    pga = PGA(space, 1).fit(X)
    total = model.anova()["sum_sq"]["total"]
    assert total == pytest.approx(N * pga.projection_error(X, 0), rel=1e-4)
    assert (model.locate("sex")["share"] > 0).any() and model.pairwise("sex")["distance"].item() > 0
    assert pga.projection_error(model.residuals(), 0) * N < 1.2 * total
    assert model.predict(DATA[:2]).shape == X[:2].shape


def test_sparse_rows_give_what_dense_ones_give():
    X = normalize(np.abs(normal(N, 60)) * (normal(N, 60, seed=1) > 0) + 5 * np.eye(1, 60))
    dense, other = (linear_model("sphere", each, "site", DATA) for each in (X, sparse.csr_array(X)))
    other = pickle.loads(pickle.dumps(other))
    assert_allclose(other.anova(), dense.anova(), rtol=1e-6)
    assert_allclose(other.locate("site"), dense.locate("site"), atol=1e-7)
    assert_allclose(other.predict(DATA), dense.predict(DATA), atol=1e-8)


def test_tall_data_need_no_square_matrix():
    subject = np.arange(20_000) // 4
    data, Y = {"group": subject % 2 == 0, "subject": subject}, normal(20_000, 3)
    assert peak_bytes(lambda: flat(Y, "group", data, subjects="subject", n_resamples=99)) < 5e7


def test_a_model_is_stored_as_plain_data():
    X = pandas.DataFrame(everyday("torus", N)[1], DATA.set_index(["id", "site"]).index, list("abc"))
    model = linear_model("torus", X, "poly(size, 2) + site", DATA, subjects="id")
    copy = PlainUnpickler(io.BytesIO(pickle.dumps(model))).load()
    assert repr(copy) == repr(model) and model.residuals().index.equals(X.index)
    assert_frame_equal(copy.residuals(), model.residuals())
    assert_frame_equal(copy.locate("site"), model.locate("site"))
    assert_allclose(copy.predict(DATA[:3]), model.predict(DATA)[:3])


def test_stored_models_still_open():
    """The file lists (model, new data, their prediction, its table). Never write it again."""
    with (Path(__file__).parent / "models_format_4.pkl").open("rb") as file:
        cases = PlainUnpickler(file).load()
    assert cases
    for model, data, points, table in cases:
        assert_allclose(model.predict(data), points, atol=1e-9)
        assert_allclose(model.anova(), table)


@pytest.mark.parametrize(
    "formula, changes, message",
    [
        ("size", {"size": DATA["size"].mask(DATA.index == 3)}, "'size' has a missing .* row 3"),
        ("site", {"site": [None, *DATA["site"][1:]]}, "'site' has a missing .* row 0"),
        ("np.log(id)", {}, r"'np.log\(id\)' is missing or infinite in rows 0, 1"),
        ("np.log(age)", {}, "no column 'age'"),
        ("factor(id)", {}, r"'factor' is not defined. Write C\(x\)"),
        ("sex + male", {"male": DATA["sex"] == "m"}, "'sex' adds nothing.*'male'"),
        ("sex + one", {"one": 0.1}, "'one' adds nothing"),
        ("sex + one", {"one": "a"}, "'one' adds nothing"),
        ("C(size)", {}, r"'C\(size\)' .* no residual"),
        ("day", {"day": pandas.date_range("2020", periods=N)}, "'day' has dtype"),
        ("total", {"total": DATA["sex"]}, "'total' already"),
        ("ill + C(id)", {"ill": DATA["id"] < 5}, "nested in the term 'ill'.*subjects='id'"),
        ("ill/who", {"ill": DATA["id"] < 5, "who": DATA["id"].astype(str)}, "subjects='who'"),
        ("age + C(id)", {"age": DATA["id"] ** 2}, "nested in the term 'age'"),
        ("sex + (1 | id)", {}, "subjects='id'"),
        ("y ~ sex", {}, "has a response"),
        ("size^2", {}, r"I\(x\*\*2\)"),
        ("sex - 1", {}, "intercept"),
        ("1", {}, "no term"),
        ("sex +* site", {}, "cannot be read"),
        (r"I(site == 'C:\users')", {}, "cannot be read"),
    ],
)
def test_a_faulty_study_is_named(formula, changes, message):
    with pytest.raises(ValueError, match=message) as caught:
        flat(normal(N, 2), formula, DATA.assign(**changes))
    assert "\x1b" not in str(caught.value)


def test_faulty_subjects_and_new_rows():
    Y = normal(N, 2)
    with pytest.raises(ValueError, match="subjects must be the name of a column"):
        flat(Y, "sex", subjects=DATA["id"])
    with pytest.raises(ValueError, match="Leave that term out"):
        flat(Y, "sex + C(id)", subjects="id")
    with pytest.raises(ValueError, match="'site' fits X exactly"):
        flat(Y[np.arange(N) % 3], "site")
    with pytest.warns(UserWarning, match="Only 5 subjects.*0.062"):
        flat(Y, "size", DATA.assign(id=np.arange(N) % 5), subjects="id")
    with pytest.warns(UserWarning, match="'k' count only within 'ill'"):
        flat(Y, "ill/k", {"ill": np.arange(N) < 12, "k": (DATA["id"] % 6).astype(str)})
    data = DATA.assign(sex=np.where(DATA["site"] == "z", "f", DATA["sex"]), unused=np.nan)
    model = flat(Y, "sex * site + size", data)
    for changes, message in [
        ({"site": ["x", "w"]}, "level 'w' in row 1"),
        ({"site": ["x", "z"]}, "no rows with the combination of values in row 1"),
        ({"size": "large"}, "'size' must hold numbers"),
        ({"size": [1, np.nan]}, "'size' has a missing .* row 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.predict({"sex": "m", "site": "x", "size": 1} | changes)
