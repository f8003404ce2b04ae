"""Permutation ANOVA, against least squares on geomstats' logs, enumeration and simulation."""

from itertools import product

import dask.array as da
import numpy as np
import pandas
import polars
import pytest
from geomstats.geometry.euclidean import Euclidean
from numpy.testing import assert_allclose
from scipy import stats

from geomstats_ccm import PGA
from geomstats_ccm.inference import permutation_anova
from tests import helpers
from tests.helpers import EVERYDAY, covariances, everyday, normal, peak_bytes
from tests.spaces import general

N = 24
SIZE, SEX, SITE = normal(N, seed=5), np.arange(N) % 5 < 2, np.array(list("xyz") * 8)
TERMS = {"size": SIZE, "sex": SEX, "site": SITE, "both": list(zip(SEX, SITE, strict=True))}


@pytest.mark.parametrize(
    "module, name",
    [
        (helpers, "scaled sphere"),
        (helpers, "ball"),
        (general, "SPD"),
        (general, "SE(3)"),
        (general, "Stiefel"),
    ],
)
def test_the_table_is_that_of_least_squares_in_the_metric(module, name):
    space, X = module.example(name, n=N)
    mean = PGA(space, 1).fit(X).base_point_
    logs = space.metric.log(X, mean)
    gram = np.array([space.metric.inner_product(logs, each, mean) for each in logs])
    sites = SITE[:, None] == np.array(list("xyz"))
    columns = [np.ones(N), SIZE, SEX, sites, sites * SEX[:, None]]
    designs = [np.column_stack(columns[:k]) for k in range(1, 6)]
    left = np.array([np.trace(gram - each @ np.linalg.pinv(each) @ gram) for each in designs])
    expected, df = np.r_[-np.diff(left), left[-1], left[0]], np.array([1, 1, 2, 2, 17, 23])

    table = permutation_anova(space, X, TERMS, n_permutations=9)
    assert list(table.index) == [*TERMS, "residual", "total"]
    assert list(table) == ["df", "sum_sq", "r2", "F", "p_value"]
    assert table["df"].tolist() == df.tolist()
    assert_allclose(table["sum_sq"], expected, rtol=1e-5)
    assert_allclose(table["r2"], expected / left[0], rtol=1e-5)
    assert_allclose(table["F"][:4], (expected / df)[:4] / (left[-1] / 17), rtol=1e-5)


@pytest.mark.parametrize("name", EVERYDAY)
def test_every_name_has_the_variance_as_its_total(name):
    space, X = everyday(name, N)
    table = permutation_anova(space, X, pandas.DataFrame(TERMS), n_permutations=9)
    assert table["sum_sq"]["total"] == pytest.approx(
        N * PGA(space, 1).fit(X).projection_error(X, 0)
    )


def test_containers_and_kinds_of_terms():
    X, codes = covariances(N), np.arange(N) % 3

    def table(values, X=X, **options):
        return permutation_anova("spd", X, {"term": values}, **options)

    expected = table(SITE)
    for same in (pandas.Categorical(codes), pandas.Series(SITE, dtype="string"), list(SITE)):
        assert_allclose(table(same), expected)
    assert_allclose(table(SITE, da.from_array(X, chunks=(9, 6, 6))), expected)
    for numbers in (codes, list(codes), pandas.array(codes, "Int64"), 1e9 + codes, 1e-200 * codes):
        assert_allclose(table(numbers), table(codes.astype(float)))
    assert table(codes)["df"]["term"] == 1
    assert table(SITE, random_state=1)["p_value"]["term"] != expected["p_value"]["term"]


@pytest.mark.parametrize("with_subjects", [False, True])
def test_paired_p_values_are_those_of_all_sign_flips(with_subjects):
    subjects, treated = np.tile(list("abcde"), 2), np.arange(10) >= 5
    X = np.tile(9 * normal(5, 2, seed=1), (2, 1)) + normal(10, 2) + 0.8 * treated[:, None]
    effects = np.linalg.norm(np.array(list(product([1, -1], repeat=5))) @ (X[5:] - X[:5]), axis=1)
    terms = ({"subject": subjects} if with_subjects else {}) | {"treated": treated}
    table = permutation_anova(Euclidean(2), X, terms, strata=subjects, n_permutations=19_999)
    assert table["p_value"]["treated"] == pytest.approx(np.mean(effects >= effects[0]), abs=0.012)
    assert table["p_value"].isna().sum() == 2 + with_subjects


def test_one_dimension_agrees_with_the_f_distribution():
    y = 3 * SIZE + 0.6 * SEX + normal(N)
    row = permutation_anova(
        Euclidean(1), y[:, None], {"size": SIZE, "sex": SEX}, n_permutations=9999
    )
    assert row["p_value"]["sex"] == pytest.approx(stats.f.sf(row["F"]["sex"], 1, 21), abs=0.02)
    assert row["p_value"]["size"] == 1e-4


@pytest.mark.filterwarnings("ignore:The rows that weigh most")  # 1 or 2 in 100 runs, by chance
@pytest.mark.parametrize("design", ["alone", "beside a covariate", "paired"])
def test_an_idle_term_is_rejected_5_percent_of_the_time(design):
    random, p_values, subjects = np.random.default_rng(0), [], np.arange(30) // 2
    for _ in range(500):
        logs, size = 0.05 * random.normal(size=(30, 3)) * [1, 0.6, 0.3], random.normal(size=30)
        terms, strata = {"idle": size + 0.5 * random.normal(size=30) > 0}, None
        if design == "beside a covariate":
            logs[:, 0] += 0.2 * size
            terms = {"size": size} | terms
        if design == "paired":
            logs += 0.2 * random.normal(size=(15, 3))[subjects]
            terms, strata = {"idle": np.arange(30) % 2 == 0}, subjects
        X = helpers.exp_at_pole(1, logs)
        table = permutation_anova(
            "sphere", X, terms, strata=strata, n_permutations=99, random_state=random
        )
        p_values.append(table["p_value"]["idle"])
    # These are three standard errors of each share.
    assert np.mean(np.array(p_values) <= 0.05) == pytest.approx(0.05, abs=0.03)
    assert np.mean(np.array(p_values) <= 0.5) == pytest.approx(0.5, abs=0.07)


def test_tall_data_need_no_square_matrix():
    X, groups = helpers.exp_at_pole(1, 0.1 * normal(20_000, 3)), np.arange(20_000) % 2 == 0
    assert (
        peak_bytes(lambda: permutation_anova("sphere", X, {"g": groups}, n_permutations=99)) < 5e7
    )


@pytest.mark.parametrize(
    "terms, message",
    [
        ({"size": np.where(np.arange(N) == 3, np.nan, SIZE)}, "'size' has a missing .* row 3"),
        ({"size": np.ma.array(SIZE, mask=np.arange(N) == 3)}, "'size' has a missing .* row 3"),
        ({"site": [None, *SITE[1:]]}, "'site' has a missing .* row 0"),
        ({"sex": SEX[1:]}, r"'sex' has shape \(23,\)"),
        ({"sex": SEX, "male": 1.0 - SEX}, "'male' adds nothing"),
        ({"both": TERMS["both"], "sex": SEX}, "'sex' adds nothing"),
        ({"one": np.full(N, 0.1)}, "'one' adds nothing"),
        ({"one": ["a"] * N}, "'one' adds nothing"),
        ({"id": list(map(str, range(N)))}, "'id' .* no residual"),
        ({"most": [str(min(k, N - 2)) for k in range(N)], "size": SIZE}, "'size' .* no residual"),
        ({"day": pandas.date_range("2020", periods=N)}, "'day' has dtype"),
        ({"size": [*SIZE[:5], "NA", *SIZE[6:]]}, "'size' mixes .* row 5"),
        ({"total": SEX}, "'total' already"),
        ({}, "at least one term"),
        (SITE, "dict or a DataFrame"),
    ],
)
def test_a_faulty_term_is_named(terms, message):
    with pytest.raises(ValueError, match=message):
        permutation_anova("spd", covariances(N), terms)


def test_tables_of_terms():
    X, terms = pandas.DataFrame(normal(N, 2)), {"size": SIZE, "site": SITE}
    expected = permutation_anova(Euclidean(2), X, terms)
    assert permutation_anova(Euclidean(2), X, polars.DataFrame(terms)).equals(expected)
    with pytest.warns(UserWarning, match="'size'.* by position"):
        permutation_anova(Euclidean(2), X, {"size": pandas.Series(SIZE).sort_values()})


def test_faulty_designs():
    X = covariances(N)
    with pytest.raises(ValueError, match="'site' fits X exactly"):
        permutation_anova("spd", X[np.arange(N) % 3], {"site": SITE})
    with pytest.raises(ValueError, match="strata has shape"):
        permutation_anova("spd", X, TERMS, strata=SITE[1:])
    with pytest.raises(ValueError, match="strata gives each row a label of its own"):
        permutation_anova("spd", X, TERMS, strata=range(N))
    with pytest.raises(ValueError, match="n_permutations"):
        permutation_anova("spd", X, TERMS, n_permutations=0)
    with pytest.warns(UserWarning, match="'is x' is constant within each stratum"):
        permutation_anova("spd", X, {"is x": SITE == "x", "sex": SEX}, strata=SITE)
    with pytest.raises(ValueError, match="the same point"):
        permutation_anova("spd", X[[0] * N], TERMS)


@pytest.mark.parametrize("dim", [3, 100])
def test_unequal_spread_is_reported_only_where_it_inflates_a_term(dim):
    small = np.arange(100) < 20

    def run(wider, groups=small):
        X = normal(100, dim) * np.where(wider, 1.5, 1)[:, None]
        permutation_anova(Euclidean(dim), X, {"ill": groups}, n_permutations=99)

    with pytest.warns(UserWarning, match="'ill'.* spread more.*linear_model"):
        run(small)
    run(~small)
    run(np.arange(100) < 50, groups=np.arange(100) < 50)


def test_subjects_within_a_term_are_reported_and_interactions_are_not():
    X, subject = covariances(N), (np.arange(N) // 3).astype(str)
    group = np.arange(N) < 12
    for outer in (group, np.arange(N) // 3 * 1.5):
        with pytest.warns(UserWarning, match="subjects within 'group'.*subjects='id'"):
            permutation_anova("spd", X, {"group": outer, "id": subject}, n_permutations=9)
    terms = {"group": group, "site": SITE, "both": np.char.add(group.astype(str), SITE)}
    permutation_anova("spd", X, terms, n_permutations=9)


def test_a_term_between_strata_has_no_p_value_though_visits_are_missing():
    subject, visit = np.divmod(np.delete(np.arange(27), [1, 5, 12]), 3)
    terms = {"visit": visit.astype(str), "group": subject < 4}
    with pytest.warns(UserWarning, match="'group' is constant within each stratum"):
        table = permutation_anova("spd", covariances(N), terms, strata=subject)
    assert table["p_value"].notna().tolist() == [True, False, False, False]


def test_a_strong_later_term_hides_no_earlier_one():
    first, second = np.arange(40) % 2 == 0, np.arange(40) < 20
    X = normal(40, 3) + 1.5 * first[:, None] + 50 * second[:, None]
    table = permutation_anova(Euclidean(3), X, {"first": first, "second": second})
    assert table["p_value"]["first"] == 0.001
