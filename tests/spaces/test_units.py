"""Small units hide no direction, and ill-conditioned matrices keep their digits."""

import mpmath
import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.poincare_half_space import PoincareHalfSpace
from geomstats.geometry.riemannian_metric import RiemannianMetric
from geomstats.geometry.spd_matrices import SPDLogEuclideanMetric, SPDMatrices
from geomstats.information_geometry.normal import (
    DiagonalNormalDistributions,
    UnivariateNormalDistributions,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from geomstats_ccm import PGA, LinearizedPGA, OptimizedPGA
from tests.helpers import covariances, everyday, normal
from tests.spaces.general import power

MIXED = np.repeat([1e-5, 1e-11, 1e-13], 2)


class Ratios(RiemannianMetric):
    """A metric on positive vectors that the package does not know."""

    def inner_product(self, a, b, base_point):
        return (a * b / base_point**2).sum(axis=-1)

    def log(self, point, base_point):
        return base_point * np.log(point / base_point)

    def exp(self, vector, base_point):
        return base_point * np.exp(vector / base_point)


def of_variables(X, units):
    units = units[: X.shape[-1]]
    return X * units * units[:, None]


def of_all(X, units):
    return X * units[0]


POSITIVE = np.exp(0.4 * normal(20, 4))
RATIOS = Euclidean(4).equip_with_metric(Ratios)
# For each space, its data and an isometry that changes their units.
ISOMETRIES = [
    *((*everyday(name, 20), of_variables) for name in ("spd", "hermitian", "tensors", "spectra")),
    *((*everyday(name, 20), of_all) for name in ("landmarks", "outlines", "two shapes")),
    (NFoldManifold(SPDMatrices(3), 2), covariances(40, 3).reshape(20, 2, 3, 3), of_variables),
    (SPDMatrices(3).equip_with_metric(SPDLogEuclideanMetric), covariances(20, 3), of_all),
    (power(0.5), covariances(20, 3), of_all),
    (PoincareHalfSpace(4), POSITIVE, of_all),
    (UnivariateNormalDistributions(), POSITIVE[:, :2], of_all),
    (DiagonalNormalDistributions(2), POSITIVE, lambda X, u: X * np.r_[u[:2], u[:2] ** 2]),
    (RATIOS, POSITIVE, lambda X, units: X * units),
    (RATIOS, POSITIVE[:3], lambda X, units: X * units),
    (NFoldManifold(RATIOS, 2), POSITIVE.reshape(10, 2, 4), lambda X, units: X * units),
]


@given(
    case=st.sampled_from(ISOMETRIES), powers=st.lists(st.integers(-8, 8), min_size=4, max_size=4)
)
def test_a_change_of_units_changes_no_variance(case, powers):
    space, X, change = case
    first, second = (LinearizedPGA(space).fit(Y) for Y in (X, change(X, 10.0 ** np.array(powers))))
    assert_allclose(second.explained_variance_, first.explained_variance_, rtol=1e-6)
    assert_allclose(second.projection_errors_, first.projection_errors_, rtol=1e-6, atol=1e-12)


def by_mpmath(X, function):
    """A function of each matrix, to 80 digits before it is rounded."""
    with mpmath.workdps(80):
        results = []
        for x in X:
            values, turn = mpmath.eigsy(mpmath.matrix((x + x.T) / 2))
            results.append((turn * mpmath.diag(values.apply(function)) * turn.T).tolist())
    return np.array(results, float)


@pytest.mark.filterwarnings("ignore:The data span 17")  # the metric hardly sees the other four
@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1), [2, 0, 4, 1, 5, 3]])
def test_log_euclidean_matrices_in_mixed_units(order):
    X = of_variables(covariances(), MIXED)[:, order][:, :, order]
    pga = LinearizedPGA(SPDMatrices(6).equip_with_metric(SPDLogEuclideanMetric), 21).fit(X)
    logs = by_mpmath(X, mpmath.log).reshape(40, -1)
    variances = np.linalg.eigvalsh(np.cov(logs.T, bias=True))[::-1]
    assert_allclose(pga.explained_variance_[:5], variances[:5], rtol=1e-8)
    back = pga.inverse_transform(pga.transform(X))
    assert_allclose(back.diagonal(axis1=1, axis2=2), X.diagonal(axis1=1, axis2=2), rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-4, 1e-8])
def test_the_power_metric_with_one_small_variable(unit):
    X = of_variables(covariances(20, 3), np.array([1, unit, 1]))
    expected = 4 * PGA("spd").fit(by_mpmath(X, mpmath.sqrt)).explained_variance_
    assert_allclose(LinearizedPGA(power(0.5)).fit(X).explained_variance_, expected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:Axis .* raises")
@pytest.mark.parametrize("channel", [0, 3, 5])
def test_a_dead_channel_in_one_matrix(channel):
    X = covariances()
    X[7] = of_variables(X[7], np.where(np.arange(6) == channel, 1e-12, 1))
    pga = LinearizedPGA("spd", 1).fit(X)
    assert np.linalg.slogdet(pga.mean_)[1] == pytest.approx(np.linalg.slogdet(X)[1].mean())
    with mpmath.workdps(80):
        whitener = mpmath.cholesky(mpmath.matrix(pga.mean_)) ** -1
        values = mpmath.eigsy(whitener * mpmath.matrix(X[7]) * whitener.T, eigvals_only=True)
        expected = float(sum(mpmath.log(each) ** 2 for each in values))
    assert pga.projection_error(X[7], 0) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("estimator", [PGA, OptimizedPGA])
def test_a_channel_beyond_float64_names_its_row(estimator):
    X = covariances()
    X[7] = of_variables(X[7], np.array([1, 1, 1e-20, 1, 1, 1]))
    with pytest.raises(ValueError, match="row 7.*channel is dead"):
        estimator("spd", 1).fit(X)


@pytest.mark.filterwarnings("ignore:Axis .* raises")
@pytest.mark.parametrize("spread", [200, 1e4, 1e7])
@pytest.mark.parametrize("seed", range(4))
def test_widely_spread_normals_have_the_sum_of_their_factors_variances(seed, spread):
    means, deviations = spread * normal(30, 2, seed=seed), np.exp(0.2 * normal(30, 2, seed=9))
    X = np.hstack([means, deviations**2])
    pairs = np.stack([means.T, deviations.T], axis=2)
    own = (PGA(UnivariateNormalDistributions(), 1).fit(Y).projection_error(Y, 0) for Y in pairs)
    pga = LinearizedPGA(DiagonalNormalDistributions(2), 1).fit(X)
    assert pga.projection_error(X, 0) == pytest.approx(sum(own))
