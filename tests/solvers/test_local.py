import numpy as np
import pytest

from geomstats_ccm._geometry.curvature import SPHERICAL
from geomstats_ccm._geometry.matrices import normalized
from geomstats_ccm._solvers import local, tuning
from geomstats_ccm._solvers.objectives import Objective
from geomstats_ccm._solvers.spectrum import Scatter, logs_of
from tests.helpers import small_rows


def problem_of(vectors, **options):
    rows = small_rows(SPHERICAL, vectors)
    spectrum = Scatter(rows, logs_of(SPHERICAL), rows.dim).spectrum(0)
    return local.Problem(rows, Objective(SPHERICAL), spectrum, np.empty((0, rows.dim)), **options)


def test_short_moves_off_a_saddle_reach_the_optimum(monkeypatch):
    """Each meets negative curvature, which must not blow up the planned steps."""
    random = np.random.default_rng(1)
    problem = problem_of(0.3 * random.normal(size=(200, 8)) / np.arange(1, 9))
    expected = local.descend_nested(problem, problem.spectrum.vectors[:1], 1e-9, 200)
    start = normalized(problem.spectrum.vectors[2:3] + 0.03 * random.normal(size=8))
    monkeypatch.setattr(tuning, "WIDEST_STEP", 0.01)
    with np.errstate(over="raise"):
        found = local.descend_nested(problem, start, 1e-9, 400)
    assert found.converged
    assert abs(found.axes[0] @ expected.axes[0]) == pytest.approx(1, abs=1e-14)


def test_a_slow_descent_shows_a_tie_that_the_model_has_missed(monkeypatch):
    """A model that sees no small gap stands for that of sparse text."""
    vectors = np.random.default_rng(0).normal(size=(2000, 60))
    problem = problem_of(1.4 * normalized(vectors), n_cheap=1)
    remodel = local._Walkers._remodel

    def blind(walkers):
        remodel(walkers)
        walkers.gaps = np.ones_like(walkers.gaps)

    monkeypatch.setattr(local._Walkers, "_remodel", blind)
    early = local.descend_nested(problem, problem.spectrum.vectors[:1], 1e-9, 500)
    monkeypatch.setattr(tuning, "QUICK_PASSES", np.inf)
    full = local.descend_nested(problem, problem.spectrum.vectors[:1], 1e-9, 500)
    assert early.n_iter < 0.75 * full.n_iter
    assert early.costs == pytest.approx(full.costs, rel=1e-7)


def test_axes_that_begin_in_float32_end_with_float64_s_precision(monkeypatch):
    vectors = np.random.default_rng(0).laplace(size=(5000, 130)) * 0.4 / np.arange(1, 131) ** 0.5
    plain, flat = problem_of(vectors), problem_of(vectors, flat=True)
    starts, kinds, evaluate = plain.spectrum.vectors[:3], [], local.evaluate
    expected = local.descend_nested(plain, starts, 1e-13, 200)

    def spy(rows, *arguments):
        kinds.append(rows.block.u.dtype)
        return evaluate(rows, *arguments)

    monkeypatch.setattr(local, "evaluate", spy)
    for tol in (1e-10, 1e-3):
        kinds.clear()
        found = local.descend_nested(flat, starts, tol, 200)
        assert (kinds[0], kinds[-1]) == (np.float32, np.float64)
        assert np.abs(found.axes - expected.axes).max() < tol
        assert found.costs == pytest.approx(expected.costs, rel=1e-7)
