"""Beyond a face of the simplex, a result is the nearest composition or is refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from geomstats_ccm import PGA, GeodesicRegression
from geomstats_ccm.features import recenter
from geomstats_ccm.inference import linear_model

RANDOM, GROUP = np.random.default_rng(0), np.arange(80) < 20
# The small group has two taxa, each often near 0, of which the large group has hardly any.
SPARSE = np.vstack(
    [RANDOM.dirichlet([0.3, 0.3, 0.01, 0.01], 20), RANDOM.dirichlet([0.1, 0.1, 9, 9], 60)]
)


def nearest(roots):
    squares = np.maximum(roots, 0) ** 2
    return squares / squares.sum(axis=1, keepdims=True)


def test_reconstructions_and_predictions_are_the_nearest_compositions():
    x, scores = GROUP + 0.1 * RANDOM.normal(size=80), np.linspace(-2.5, 2.5, 11)[:, None]
    simplex, sphere = PGA("simplex", 1).fit(SPARSE), PGA("sphere", 1).fit(SPARSE**0.5)
    sign = np.sign(simplex.transform(SPARSE)[0] * sphere.transform(SPARSE**0.5)[0])
    roots = sphere.inverse_transform(sign * scores / 2)
    assert roots.min() < -0.1
    assert_allclose(simplex.inverse_transform(scores), nearest(roots), atol=1e-7)
    roots = GeodesicRegression("sphere").fit(x, SPARSE**0.5).predict([-0.5, 1.5])
    found = GeodesicRegression("simplex").fit(x, SPARSE).predict([-0.5, 1.5])
    assert_allclose(found, nearest(roots), atol=1e-6)


@pytest.mark.parametrize("copies", [False, True])
def test_results_that_the_faces_would_move_are_refused(copies):
    X = np.stack([SPARSE, SPARSE], axis=1) if copies else SPARSE
    model = linear_model("simplex", X, "g", {"g": GROUP})
    for call in (model.residuals, lambda: recenter("simplex", X, GROUP)):
        with pytest.raises(ValueError, match=r'faces of the simplex.*np.sqrt\(X\).*"sphere"'):
            call()
    left = linear_model("sphere", X**0.5, "g", {"g": GROUP}).residuals()
    assert linear_model("sphere", left, "g", {"g": GROUP}).anova()["r2"]["g"] < 1e-9


def test_results_inside_the_simplex_are_those_of_the_roots():
    X = RANDOM.dirichlet([30, 20, 10], 80) + 0.1 * np.outer(GROUP, [-1, 0, 1])
    assert_allclose(recenter("simplex", X, GROUP), recenter("sphere", X**0.5, GROUP) ** 2)
