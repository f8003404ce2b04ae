import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares, minimize, minimize_scalar

from geomstats_ccm import ConstantCurvaturePGA, descend, project_on_geodesic
from tests.helpers import CURVED, OPTIONS, SPACES, cloud, example, exp_at_pole, sign_of


def geodesic_at(space, X):
    vector = space.metric.log(X[1], X[0])
    return X[0], vector / space.metric.norm(vector, X[0])


@pytest.mark.parametrize("name", SPACES)
def test_projection_on_a_geodesic_is_the_brute_force_minimum(name):
    space, X = example(name, n=6)
    metric, (base, axis) = space.metric, geodesic_at(space, X)
    reach = 4 * SPACES[name][1]
    for x, foot in zip(X[2:], project_on_geodesic(space, X[2:], base, 3 * axis), strict=True):
        best = minimize_scalar(
            lambda t, x=x: metric.squared_dist(x, metric.exp(t * axis, base)),
            bounds=(-reach, reach),
            options={"xatol": 1e-10},
        )
        assert_allclose(foot, metric.exp(best.x * axis, base), atol=2e-6)


def test_projection_beyond_the_equator_is_the_closest_point_not_the_farthest():
    space = CURVED[0](2)
    foot = project_on_geodesic(space, [-0.6, 0.48, 0.64], [1, 0, 0], [0, 1, 0])
    assert_allclose(foot, np.array([-0.6, 0.48, 0]) / np.hypot(0.6, 0.48), atol=1e-15)


@pytest.mark.parametrize("kind", CURVED)
def test_projection_on_a_subspace_is_the_brute_force_minimum(kind):
    space, X = cloud(kind, spread=0.9)
    pga = ConstantCurvaturePGA(space, 2).fit(X)

    def point(a):
        return space.metric.exp(a @ pga.components_, pga.base_point_)

    for x, foot in zip(X[:6], pga.project(X[:6]), strict=True):
        best = minimize(lambda a, x=x: space.metric.squared_dist(x, point(a)), [0.1, 0.1], tol=1e-9)
        assert_allclose(foot, point(best.x), atol=1e-5)


@pytest.mark.parametrize("descent", ["transport", "projection"])
@pytest.mark.parametrize("kind", CURVED)
def test_descent_equals_its_steps_in_geomstats(kind, descent):
    space, X = cloud(kind, spread=0.7)
    metric, (base, axis), X = space.metric, geodesic_at(space, X), X[2:]
    feet = project_on_geodesic(space, X, base, axis)
    moved = metric.parallel_transport(metric.log(X, feet), feet, end_point=base)
    if descent == "transport":
        expected = metric.exp(moved, base)
    else:
        expected = [project_on_geodesic(space, x, base, v) for x, v in zip(X, moved, strict=True)]
    assert_allclose(descend(space, X, base, axis, descent=descent), expected, atol=1e-9)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("kind", CURVED)
def test_scores_are_arc_lengths_of_the_descended_points(kind, options):
    space, X = cloud(kind, spread=0.45)
    pga = ConstantCurvaturePGA(space, 3, **options).fit(X)
    base, points = pga.base_point_, X
    for axis, scores in zip(pga.components_, pga.transform(X).T, strict=True):
        logs = space.metric.log(project_on_geodesic(space, points, base, axis), base)
        assert_allclose(scores, space.metric.inner_product(logs, axis, base), atol=1e-9)
        points = descend(space, points, base, axis, descent=options["descent"])


@pytest.mark.parametrize("kind", CURVED)
def test_the_papers_reconstruction_is_where_its_two_geodesics_meet(kind):
    space, X = cloud(kind, spread=0.4)
    pga = ConstantCurvaturePGA(space, 2, descent="projection").fit(X)
    metric, base, (v, w) = space.metric, pga.base_point_, pga.components_
    first, second = metric.exp(0.5 * v, base), metric.exp(-0.3 * w, base)
    w_there = metric.parallel_transport(w, base, end_point=first)
    v_there = metric.parallel_transport(v, base, end_point=second)
    meeting = least_squares(
        lambda t: metric.exp(t[0] * w_there, first) - metric.exp(t[1] * v_there, second), [0.1, 0.1]
    )
    expected = metric.exp(meeting.x[0] * w_there, first)
    assert_allclose(pga.inverse_transform([0.5, -0.3]), expected, atol=1e-8)


@pytest.mark.parametrize("kind", CURVED)
def test_a_distance_of_1e_9_agrees_with_mpmath(kind):
    space = kind(2)
    on_axis = exp_at_pole(sign_of(space), np.array([[-1.0, 0], [1.0, 0]]))
    pga = ConstantCurvaturePGA(space, 1).fit(on_axis)
    point = on_axis[1] + [0, 0, 1e-9]
    with mpmath.workdps(50):
        c, p, r = map(mpmath.mpf, point)
        sine = r / mpmath.sqrt(c**2 + sign_of(space) * (p**2 + r**2))
        expected = float((mpmath.asin if sign_of(space) > 0 else mpmath.asinh)(sine) ** 2)
    assert pga.projection_error(point) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "vector, message", [([0, 0, 0], "non-zero"), ([1, 1, 0], "not tangent"), ([0, 1], "shape")]
)
def test_a_bad_direction_is_refused(vector, message):
    with pytest.raises(ValueError, match=message):
        project_on_geodesic(CURVED[0](2), [0, 0.6, 0.8], [1, 0, 0], vector)
