"""The local solver."""

import numpy as np
from geomstats.geometry.hypersphere import Hypersphere
from numpy.testing import assert_allclose
from sklearn.preprocessing import normalize

from geomstats_ccm import ConstantCurvaturePGA


def level_spectrum():
    """With one outstanding direction."""
    X = np.random.default_rng(0).normal(size=(6000, 61)) * np.r_[1, 2, np.ones(59)]
    return Hypersphere(60), normalize(X + 12 * np.eye(61)[0])


def test_nearly_tied_axes_of_many_rows_stop_when_the_error_cannot_fall():
    space, X = level_spectrum()
    n_copies = 4 * 10**6 // X.size + 1
    full = ConstantCurvaturePGA(space, 30).fit(X)
    early = ConstantCurvaturePGA(space, 30).fit(np.tile(X, (n_copies, 1)))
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
