"""The local solver, and the rules that spare it work."""

import dask.array as da
import numpy as np
import pytest
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from numpy.testing import assert_allclose
from sklearn.preprocessing import normalize

from geomstats_ccm import ConstantCurvaturePGA
from geomstats_ccm._geometry.curvature import SPHERICAL
from geomstats_ccm._solvers.exact import local, tuning
from geomstats_ccm._solvers.exact.objectives import Objective
from geomstats_ccm._solvers.exact.problem import Problem
from geomstats_ccm._solvers.shared.spectrum import Scatter, logs_of
from tests.helpers import CURVED, cloud, exp_at_pole, small_rows


@pytest.fixture
def passes(monkeypatch):
    """For each pass of nested axes: the rows' type and width, and the number of axes."""
    seen, evaluate = [], local.evaluate

    def spy(rows, objective, axes, earlier):
        if earlier is not None:
            seen.append((rows.dtype, rows.dim, len(axes)))
        return evaluate(rows, objective, axes, earlier)

    monkeypatch.setattr(local, "evaluate", spy)
    return seen


def test_short_moves_off_a_saddle_reach_the_optimum(monkeypatch):
    """Each meets negative curvature, which must not blow up the planned steps."""
    random, none = np.random.default_rng(1), np.empty((0, 8))
    rows = small_rows(SPHERICAL, 0.3 * random.normal(size=(200, 8)) / np.arange(1, 9))
    spectrum = Scatter(rows, logs_of(SPHERICAL), 8).spectrum(0)
    problem, stop = Problem(rows, Objective(SPHERICAL), spectrum, none), local.Stop(400, 1e-9)
    expected = local.descend(problem, spectrum.vectors[:1], stop, none)
    start = normalize(spectrum.vectors[2:3] + 0.03 * random.normal(size=8))
    monkeypatch.setattr(tuning, "WIDEST_STEP", 0.01)
    with np.errstate(over="raise"):
        found = local.descend(problem, start, stop, none)
    assert found.converged
    assert abs(found.axes[0] @ expected.axes[0]) == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("kind", CURVED)
def test_tol_is_the_accuracy_of_separated_axes(kind, passes):
    space, X = cloud(kind, 6, 80, spread=0.9)
    exact, counts = ConstantCurvaturePGA(space, 3, search="local", tol=1e-14).fit(X), []
    for tol in (1e-3, 1e-6, 1e-9):
        passes.clear()
        pga = ConstantCurvaturePGA(space, 3, search="local", tol=tol).fit(X)
        assert np.abs(pga.components_ - exact.components_).max() < 3 * tol
        counts.append(len(passes))
    assert counts[0] < counts[1] < counts[2]


def level_spectrum():
    """With one outstanding direction."""
    X = np.random.default_rng(0).normal(size=(6000, 61)) * np.r_[1, 2, np.ones(59)]
    return Hypersphere(60), normalize(X + 12 * np.eye(61)[0])


def test_nearly_tied_axes_stop_when_the_error_cannot_fall(monkeypatch):
    space, X = level_spectrum()
    monkeypatch.setattr(tuning, "CHEAP_WORK", np.inf)
    full = ConstantCurvaturePGA(space, 30).fit(X)
    monkeypatch.setattr(tuning, "CHEAP_WORK", 0)
    early = ConstantCurvaturePGA(space, 30).fit(X)
    assert np.abs(early.components_ - full.components_).max() > 1e-7
    assert_allclose(early.components_[0], full.components_[0], atol=1e-8)
    assert_allclose(early.projection_errors_, full.projection_errors_, rtol=1e-6)
    assert_allclose(early.components_ @ early.components_.T, np.eye(30), atol=1e-13)


def test_only_tied_axes_of_rows_in_memory_are_found_in_float32(passes, monkeypatch):
    monkeypatch.setattr(tuning, "CHEAP_WORK", 0)
    space, X = level_spectrum()
    pga = ConstantCurvaturePGA(space, 5, search="local")
    pga.fit(X)
    assert passes[0] == (np.float64, 60, 1) and passes[-1][0] == np.float32
    passes.clear()
    pga.fit(da.from_array(X))
    assert passes[0] == (np.float64, 60, 5)


@pytest.mark.filterwarnings("ignore:Axis .* did not converge")
@pytest.mark.parametrize("rule", ["rounding", "slopes"])
def test_slopes_judge_a_step_whose_gain_is_within_float32_s_rounding(rule, passes, monkeypatch):
    monkeypatch.setattr(tuning, "CHEAP_WORK", 0)
    X, pole = normalize(np.random.default_rng(1).normal(size=(5000, 150))), np.eye(150)[0]
    pga, learn = ConstantCurvaturePGA("sphere", 20, search="local"), local._learn
    pga.fit(X, base_point=pole)
    n_passes = len(passes)
    if rule == "rounding":
        monkeypatch.setattr(local, "FLOAT32_ROUNDING", local.ROUNDING)
    else:
        monkeypatch.setattr(local, "_learn", lambda *arguments: learn(*arguments) & False)
    pga.fit(X, base_point=pole)
    assert len(passes) - n_passes > 1.2 * n_passes


def test_groups_of_axes_are_of_equal_size(passes):
    ConstantCurvaturePGA(Hypersphere(60), 26, search="local").fit(level_spectrum()[1][:1000])
    assert max(count for *_, count in passes) == 13


def test_rows_shed_the_columns_of_the_axes_found_if_most_are_wanted(passes):
    ConstantCurvaturePGA(Hypersphere(60), search="local").fit(level_spectrum()[1][:1000])
    assert sorted({width for _, width, _ in passes}) == [20, 40, 60]


def test_long_axes_get_a_shorter_history(monkeypatch):
    sizes, history = [], local.History
    monkeypatch.setattr(local, "History", lambda *a: sizes.append(a[-1]) or history(*a))
    space, X = cloud(Hypersphere, 20, 80)
    for entries in (tuning.HISTORY_ENTRIES, 5 * 2 * 20):
        monkeypatch.setattr(tuning, "HISTORY_ENTRIES", entries)
        ConstantCurvaturePGA(space, 2, search="local").fit(X)
    assert sizes == [tuning.HISTORY, 5]


def test_an_axis_that_needs_half_of_max_iter_counts_as_tied():
    X, pole = normalize(np.random.default_rng(0).normal(size=(1000, 100))), np.eye(100)[0]
    pga = ConstantCurvaturePGA(Hypersphere(99), 1, search="local", max_iter=1000)
    needed, error = pga.fit(X, base_point=pole).n_iter_, pga.projection_errors_
    pga.set_params(max_iter=needed - 5).fit(X, base_point=pole)  # without a warning
    assert_allclose(pga.projection_errors_, error, rtol=1e-6)


def test_the_preconditioner_knows_a_narrow_minimum(passes, monkeypatch):
    """There a level spectrum does not mean a flat cost."""
    X = exp_at_pole(-1, 2.2 * np.random.default_rng(0).normal(size=(300, 10)))
    pga, preconditioner = ConstantCurvaturePGA(Hyperboloid(10), 5), local._preconditioner
    pga.fit(X)
    n_passes = len(passes)

    def blind(spectrum, state, done):
        return preconditioner(spectrum, state._replace(across=state.across + np.inf), done)

    monkeypatch.setattr(local, "_preconditioner", blind)
    pga.fit(X)
    assert len(passes) - n_passes > 1.2 * n_passes
