import warnings
from contextlib import nullcontext

import numpy as np
import pytest
from geomstats.geometry.hypersphere import Hypersphere
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from geomstats_ccm import ConstantCurvaturePGA, LinearizedPGA
from geomstats_ccm.datasets import make_wrapped_normal
from tests.helpers import ALL_SPACES, CURVED, ESTIMATORS, OPTIONS, cloud, example


def assert_finite(pga, X):
    scores = pga.transform(X)
    fitted = [value for name, value in vars(pga).items() if name.endswith("_")]
    for values in (*fitted, scores, pga.inverse_transform(scores), pga.project(X), pga.embed(X)):
        assert np.isfinite(values).all()


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("name", ALL_SPACES)
def test_identical_points(name, estimator):
    space, X = example(name)
    X = np.repeat(X[:1], 7, axis=0)
    with pytest.warns(UserWarning, match="identical"):
        pga = estimator(space, whiten=True).fit(X)
    assert_finite(pga, X)
    assert_allclose(pga.transform(X), 0, atol=1e-13)
    assert_allclose(pga.mean_, X[0], atol=1e-13)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("name", ["sphere", "ball", "pre-shape", "rotation matrices"])
def test_a_rank_below_n_components(name, estimator):
    space, X = example(name)
    X = np.repeat(X[:2], 2, axis=0)
    with pytest.warns(UserWarning, match="span 1 direction"):
        pga = estimator(space, 3).fit(X)
    assert_finite(pga, X)
    axes, base = pga.components_, pga.mean_
    gram = [[space.metric.inner_product(a, b, base) for a in axes] for b in axes]
    assert_allclose(gram, np.eye(3), atol=1e-10)
    assert np.all(space.is_tangent(axes, base))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_point_at_a_pole_of_the_subspace(estimator):
    pga = estimator(Hypersphere(2), 1).fit([[0.8, 0.6, 0], [0.8, -0.6, 0]])
    assert pga.projection_error([0, 0, 1]) == pytest.approx(np.pi**2 / 4)
    with pytest.warns(UserWarning, match="pole"):
        foot = pga.project([0, 0, 1])
    assert_allclose([foot[2], np.linalg.norm(foot)], [0, 1], atol=1e-14)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_point_opposite_the_base_point(estimator):
    space, X = cloud(Hypersphere, 3)
    X[1] = -X[0]
    # Only the log is ambiguous there: the point lies on every geodesic through the base point.
    with (
        pytest.warns(UserWarning, match="opposite") if estimator is LinearizedPGA else nullcontext()
    ):
        pga = estimator(space).fit(X, base_point=X[0])
        assert_finite(pga, X)
        assert_allclose(pga.inverse_transform(pga.transform(X)), X, atol=1e-9)


@given(
    name=st.sampled_from(sorted(ALL_SPACES)),
    n=st.sampled_from([2, 3, 9, 40]),
    shrink=st.sampled_from([1e-9, 1e-4, 0.3, 1, 3]),
    dtype=st.sampled_from([np.float64, np.float32]),
    options=st.sampled_from(OPTIONS),
    seed=st.integers(0, 10**6),
)
def test_any_space_gives_finite_nested_results(name, n, shrink, dtype, options, seed):
    space, X = example(name, n, seed, shrink)
    X = np.concatenate([X, X[:1]]).astype(dtype)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("error", ConvergenceWarning)
        pga = ConstantCurvaturePGA(space, **options).fit(X)
        assert_finite(pga, X)
    errors = np.r_[pga.projection_error(X, 0), pga.projection_errors_]
    assert (np.diff(errors) <= 1e-14 * errors[0]).all()
    assert errors[-1] < 1e-20


@given(
    kind=st.sampled_from(CURVED),
    dim=st.sampled_from([1, 2, 3, 8, 40, 150]),
    n=st.sampled_from([3, 12, 100]),
    spread=st.sampled_from([1e-6, 0.1, 1.0, 2.0, 4.0]),
    seed=st.integers(0, 10**6),
)
def test_one_exact_axis_is_never_worse_than_the_linearized_one(kind, dim, n, spread, seed):
    space = kind(dim)
    X = make_wrapped_normal(space, n, variance=spread**2, random_state=seed)
    exact, linear = (E(space, 1).fit(X) for E in (ConstantCurvaturePGA, LinearizedPGA))
    assert exact.projection_errors_[0] <= linear.projection_errors_[0] * (1 + 1e-10) + 1e-25
