"""Recentring, against geomstats' own distances and parallel transport; and centroid size."""

import numpy as np
import pandas
import pytest
from geomstats.geometry.hypersphere import Hypersphere, HypersphereMetric
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.pre_shape import PreShapeSpace
from geomstats.geometry.spd_matrices import SPDMatrices
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import sqrtm

from geomstats_ccm import PGA
from geomstats_ccm.features import centroid_size, recenter
from tests import helpers
from tests.helpers import EVERYDAY, covariances, everyday, exp_at_pole, kendall, normal, pairwise
from tests.spaces import general
from tests.spaces.test_own_functions import ForOnePoint

GROUPS = np.array(["a", "b", "b"] * 6)


def mean_of(space, X):
    return PGA(space, 1).fit(X).base_point_


def distances(space, X):
    """From the first three rows to all, by the public interface."""
    fits = [PGA(space, 1, method="linearized").fit(X, base_point=x) for x in X[:3]]
    return [[pga.projection_error(x, 0) for x in X] for pga in fits]


@pytest.mark.parametrize("name", [*helpers.ALL_SPACES, *general.FLAT, *general.OWN])
def test_means_meet_and_distances_within_groups_stay(name):
    space, X = (helpers if name in helpers.ALL_SPACES else general).example(name, n=18)
    given = X.copy()
    moved = recenter(space, X, GROUPS)
    assert_array_equal(X, given)
    assert np.abs(moved - X).max() > 1e-4
    for group in "ab":
        rows = group == GROUPS
        assert_allclose(mean_of(space, moved[rows]), mean_of(space, X), atol=1e-7)
        assert_allclose(distances(space, moved[rows]), distances(space, X[rows]), atol=1e-9)


@pytest.mark.parametrize("name", EVERYDAY)
def test_a_new_day_comes_to_a_fitted_base_point(name):
    space, X = everyday(name, 30)
    pga, new = PGA(space, 2, method="linearized").fit(X[:20]), X[20:]
    moved = recenter(space, new, None, base_point=pga.base_point_)
    assert_allclose(pga.transform(moved).mean(axis=0), 0, atol=1e-8)
    assert pga.projection_error(moved, 0) == pytest.approx(
        PGA(space, 1).fit(new).projection_error(new, 0)
    )
    if name != "landmarks":  # shapes in three dimensions have no such isometry
        assert_allclose(distances(space, moved), distances(space, new), atol=1e-9)


@pytest.mark.parametrize(
    "module, name",
    [(helpers, "sphere"), (helpers, "hyperboloid"), (general, "SPD"), (general, "Grassmann")],
)
def test_it_is_geomstats_parallel_transport(module, name):
    space, X = module.example(name, n=12)
    start, end, metric = mean_of(space, X[1:]), X[0], space.metric
    logs = metric.parallel_transport(metric.log(X[1:], start), start, end_point=end)
    assert_allclose(recenter(space, X[1:], None, base_point=end), metric.exp(logs, end), atol=1e-7)


def test_shapes_in_three_dimensions_follow_kendall_s_transport():
    space = kendall(5, 3)
    X = PreShapeSpace(5, 3).projection(9 * normal(5, 3, seed=1) + normal(9, 5, 3))
    start, metric = mean_of(space, X[1:]), space.metric
    direction = 3 * metric.log(X[0], start)
    end = metric.exp(direction, start)
    logs = [metric.parallel_transport(metric.log(x, start), start, direction) for x in X[1:]]
    expected = metric.exp(np.array(logs), end)
    assert_allclose(recenter(space, X[1:], None, base_point=end), expected, atol=1e-7)


def test_covariances_in_any_units():
    X, units = covariances(18, 3), np.array([1e-5, 1e-11, 1e-13])
    root = sqrtm(mean_of("spd", X) @ np.linalg.inv(mean_of("spd", X[GROUPS == "a"])))
    moved = recenter("spd", X * np.outer(units, units), GROUPS) / np.outer(units, units)
    assert_allclose(moved[::3], root @ X[::3] @ root.T, atol=1e-8)


def test_a_far_group_in_hyperbolic_space_keeps_its_distances():
    near = exp_at_pole(-1, 0.5 * normal(10, 3))
    ball, X = PoincareBall(3), near[:, 1:] / (1 + near[:, :1])
    far = recenter(ball, X, None, base_point=np.tanh(9) * np.array([0.6, 0.8, 0]))
    back = recenter(ball, far, None, base_point=np.zeros(3))
    assert_allclose(pairwise(ball, back), pairwise(ball, X), atol=1e-6)


def test_a_mean_opposite_the_base_point():
    space, X = helpers.cloud(Hypersphere, 2)
    opposite = -mean_of(space, X)
    with pytest.warns(UserWarning, match="group 0: The mean lies opposite"):
        moved = recenter(space, X, None, base_point=opposite)
    assert_allclose(moved @ moved.T, X @ X.T, atol=1e-9)
    assert_allclose(mean_of(space, moved), opposite, atol=1e-8)


def test_what_cannot_be_kept_is_said_with_its_group():
    space, X = helpers.example("categorical", n=18)
    with pytest.raises(ValueError, match="faces of the simplex"):
        recenter(space, X, GROUPS, base_point=[1e-5, 0.3, 0.3, 0.39999])
    with pytest.warns(UserWarning, match="In group 'c': It has one row"):
        recenter("spd", covariances(4), list("aaca"))


class Shrinking(HypersphereMetric):
    def parallel_transport(self, tangent_vec, base_point, direction=None, end_point=None):
        return super().parallel_transport(tangent_vec, base_point, direction, end_point) / 2


def test_a_missing_or_faulty_transport_is_named():
    _, X = helpers.cloud(Hypersphere, 2, n=18)
    with pytest.raises(ValueError, match="no parallel_transport for Hypersphere with ForOnePoint"):
        recenter(Hypersphere(2).equip_with_metric(ForOnePoint), X, GROUPS)
    with pytest.warns(UserWarning, match="parallel_transport changes lengths"):
        recenter(Hypersphere(2).equip_with_metric(Shrinking), X, GROUPS)


def test_bad_input_names_its_row_in_x():
    X = covariances(18)
    with pytest.raises(ValueError, match=r"groups has shape \(17,\).*\(18,\)"):
        recenter("spd", X, GROUPS[1:])
    for missing in ([*GROUPS[:17], np.nan], pandas.Series([*GROUPS[:17], None], dtype="category")):
        with pytest.raises(ValueError, match="groups has a missing .* row 17"):
            recenter("spd", X, missing)
    X[7, 2], X[7, :, 2] = (
        1e-20 * X[7, 2],
        1e-20 * X[7, :, 2] * np.where(np.arange(6) == 2, 1e-20, 1),
    )
    with pytest.raises(ValueError, match="In group 'b'.* row 7 "):
        recenter(SPDMatrices(6), X, GROUPS, base_point=np.eye(6))
    X[4] *= -1
    with pytest.raises(ValueError, match="off the manifold .* row 4"):
        recenter("spd", X, GROUPS)


def test_centroid_size():
    X = 100 + normal(7, 5, 3)
    gaps = X[:, :, None] - X[:, None]
    assert_allclose(centroid_size(X), np.sqrt((gaps**2).sum(axis=(1, 2, 3)) / 10))
    assert centroid_size(X[2]) == centroid_size(X)[2]
    with pytest.raises(ValueError, match="moveaxis"):
        centroid_size(np.moveaxis(X, 0, 2))
    X[3, 0, 0] = np.nan
    with pytest.raises(ValueError, match="NaN .* row 3"):
        centroid_size(X)
