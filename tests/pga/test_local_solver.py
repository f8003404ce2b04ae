"""The local solver."""

import numpy as np
import pytest
from geomstats.geometry.hypersphere import Hypersphere
from numpy.testing import assert_allclose
from sklearn.preprocessing import normalize

from geomstats_ccm import ConstantCurvaturePGA
from geomstats_ccm._geometry.curvature import SPHERICAL
from geomstats_ccm._pga import local_solver as local
from geomstats_ccm._pga.local_solver import Problem
from geomstats_ccm._pga.objectives import Objective
from geomstats_ccm._pga.spectrum import Scatter, logs_of
from tests.helpers import CURVED, cloud, small_rows


def test_short_moves_off_a_saddle_reach_the_optimum(monkeypatch):
    """Each meets negative curvature, which must not blow up the planned steps."""
    random, none = np.random.default_rng(1), np.empty((0, 8))
    rows = small_rows(SPHERICAL, 0.3 * random.normal(size=(200, 8)) / np.arange(1, 9))
    spectrum = Scatter(rows, logs_of(SPHERICAL), 8).spectrum(0)
    problem, stop = Problem(rows, Objective(SPHERICAL), spectrum, none), local.Stop(400, 1e-9)
    expected = local.minimize_axes(problem, spectrum.vectors[:1], stop, none)
    start = normalize(spectrum.vectors[2:3] + 0.03 * random.normal(size=8))
    monkeypatch.setattr(local, "_WIDEST_STEP", 0.01)
    with np.errstate(over="raise"):
        found = local.minimize_axes(problem, start, stop, none)
    assert found.converged
    assert abs(found.axes[0] @ expected.axes[0]) == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("kind", CURVED)
def test_tol_is_the_accuracy_of_separated_axes(kind):
    space, X = cloud(kind, 6, 80, spread=0.9)
    exact = ConstantCurvaturePGA(space, 3, search="local", tol=1e-14).fit(X)
    for tol in (1e-3, 1e-6, 1e-9):
        pga = ConstantCurvaturePGA(space, 3, search="local", tol=tol).fit(X)
        assert np.abs(pga.components_ - exact.components_).max() < 3 * tol


def level_spectrum():
    """With one outstanding direction."""
    X = np.random.default_rng(0).normal(size=(6000, 61)) * np.r_[1, 2, np.ones(59)]
    return Hypersphere(60), normalize(X + 12 * np.eye(61)[0])


def test_nearly_tied_axes_stop_when_the_error_cannot_fall(monkeypatch):
    space, X = level_spectrum()
    monkeypatch.setattr("geomstats_ccm._pga.algorithm_1._CHEAP_WORK", np.inf)
    full = ConstantCurvaturePGA(space, 30).fit(X)
    monkeypatch.setattr("geomstats_ccm._pga.algorithm_1._CHEAP_WORK", 0)
    early = ConstantCurvaturePGA(space, 30).fit(X)
    assert np.abs(early.components_ - full.components_).max() > 1e-7
    assert_allclose(early.components_[0], full.components_[0], atol=1e-8)
    assert_allclose(early.projection_errors_, full.projection_errors_, rtol=1e-6)
    assert_allclose(early.components_ @ early.components_.T, np.eye(30), atol=1e-13)


def test_an_axis_that_needs_half_of_max_iter_counts_as_tied():
    X, pole = normalize(np.random.default_rng(0).normal(size=(1000, 100))), np.eye(100)[0]
    pga = ConstantCurvaturePGA(Hypersphere(99), 1, search="local", max_iter=1000)
    needed, error = pga.fit(X, base_point=pole).n_iter_, pga.projection_errors_
    pga.set_params(max_iter=needed - 5).fit(X, base_point=pole)  # without a warning
    assert_allclose(pga.projection_errors_, error, rtol=1e-6)
