"""No estimator's choices depend on the coordinates or on the order of the rows."""

from functools import partial

import numpy as np
import pytest
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from numpy.testing import assert_allclose
from sklearn.preprocessing import normalize

from geomstats_ccm import (
    ConstantCurvaturePGA,
    HorosphericalPCA,
    LinearizedPGA,
    OptimizedPGA,
    PrincipalNestedSpheres,
)
from tests.helpers import clusters, exp_at_pole, isometry, sign_of

FREE = partial(ConstantCurvaturePGA, center="free")
GEODESIC = [ConstantCurvaturePGA, FREE, LinearizedPGA, OptimizedPGA]
NESTED = [partial(PrincipalNestedSpheres, spheres=kind) for kind in ("auto", "small", "great")]


def blob(seed, n=40, deviations=(0.1, 0.075)):
    vectors = np.random.default_rng(seed).normal(size=(n, len(deviations))) * deviations
    return Hypersphere(len(deviations)), exp_at_pole(1, vectors)


def spread(seed):
    X = np.random.default_rng(seed).normal(size=(60, 7)) + 0.8 * np.eye(7)[0]
    return Hypersphere(6), normalize(X)


CASES = [(each, blob(seed), 1) for each in NESTED for seed in range(4)]
CASES += [(each, spread(0), 2) for each in GEODESIC + NESTED]
CASES += [(each, clusters(50, radius=4), 2) for each in [*GEODESIC, HorosphericalPCA]]


@pytest.mark.parametrize("estimator, data, k", CASES)
def test_an_isometry_and_a_shuffle_change_no_error_and_no_score(estimator, data, k):
    (space, X), random = data, np.random.default_rng(1)
    order, moved = random.permutation(len(X)), X @ isometry(sign_of(space), space.dim, 0.9).T
    moved = moved if isinstance(space, Hyperboloid) else moved[:, ::-1]
    first, second = estimator(space, k).fit(X), estimator(space, k).fit(moved[order])
    assert_allclose(second.projection_errors_, first.projection_errors_, rtol=1e-5)
    assert_allclose(np.abs(second.transform(moved)), np.abs(first.transform(X)), atol=1e-3)


def test_auto_draws_no_ring_inside_a_round_blob():
    fits = (
        PrincipalNestedSpheres("sphere", 1).fit(blob(s, 200, (0.1, 0.09))[1]) for s in range(20)
    )
    assert sum(each.radii_[0] == 1 for each in fits) >= 18


@pytest.mark.parametrize("seed", range(3))
def test_auto_finds_a_small_noisy_ring(seed):
    random = np.random.default_rng(seed)
    vectors = 0.2 * normalize(random.normal(size=(200, 2))) + 0.04 * random.normal(size=(200, 2))
    (radius,) = PrincipalNestedSpheres("sphere", 1).fit(exp_at_pole(1, vectors)).radii_
    assert radius == pytest.approx(0.2, abs=0.02)


@pytest.mark.parametrize("estimator", GEODESIC + NESTED[:1])
def test_every_estimator_warns_of_a_sign_symmetry(estimator):
    space, X = blob(0, 90)
    with pytest.warns(UserWarning) as caught:
        estimator(space, 1).fit(X * np.where(np.arange(90) % 3, 1, -1)[:, None])
    assert sum("signs of the rows" in str(each.message) for each in caught) == 1
