"""The curves of ``plot_errors``. Its chance level follows noise, and lies below structure."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.preprocessing import normalize

from geomstats_ccm import PGA, PrincipalNestedSpheres
from geomstats_ccm.plotting import plot_errors
from tests.helpers import as_correlations, covariances, exp_at_pole, normal
from tests.plotting.helpers import (
    labelled,
)

SIGNALS = normal(60, 30, 200)
NOISE = {
    "correlation": as_correlations(SIGNALS @ SIGNALS.mT),
    "spd": SIGNALS[:, :10] @ SIGNALS[:, :10].mT,
    "sphere": normalize(np.eye(1, 100) + 0.1 * normal(300, 100)),
    "simplex": np.random.default_rng(0).dirichlet([2] * 40, 200),
    "hyperboloid": exp_at_pole(-1, 0.4 * normal(400, 20)),
    "kendall": normal(20, 3, seed=1) + 0.05 * normal(100, 20, 3),
}


def explained(estimator, X):
    ax = plot_errors({"data": estimator.fit(X)}, X, kind="explained", chance=True)
    curves = {line.get_label().partition(":")[0]: line.get_ydata()[1:] for line in ax.lines}
    return curves["data"], curves["chance"]


@pytest.mark.parametrize("space", NOISE)
def test_noise_explains_what_chance_does(space):
    assert_allclose(*explained(PGA(space, 3), NOISE[space]), rtol=0.15)


def test_the_chance_level_is_that_of_the_same_estimator():
    X = normalize(np.eye(1, 20) + 0.3 * normal(100, 20))
    data, chance = explained(PrincipalNestedSpheres("sphere", 2, spheres="small"), X)
    assert_allclose(data, chance, rtol=0.15)
    assert chance[0] > 1.15 * explained(PGA("sphere", 2), X)[1][0]


def test_structure_lies_above_it():
    X = exp_at_pole(1, 0.02 * normal(200, 50) * np.r_[8, np.ones(49)])
    data, chance = explained(PGA("sphere", 3), X)
    assert data[0] > 5 * chance[0] and np.diff(data)[0] < np.diff(chance)[0]
    with pytest.raises(ValueError, match="pass X"):
        plot_errors(PGA("sphere", 1).fit(X), chance=True)


def test_true_errors_are_measured_for_a_few_numbers_of_axes():
    X = covariances(60)
    pga = PGA("spd").fit(X)
    counts, errors = labelled(plot_errors({"fit": pga}, X, chance=True), "fit").get_data()
    assert len(counts) == 12 and counts[-1] == 21 and (np.diff(counts) > 0).all()
    assert_allclose(errors, [pga.projection_error(X, k) for k in counts])
