import dask.array as da
import numpy as np
import pytest
from geomstats.datasets.utils import load_cities
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from numpy.testing import assert_allclose

from geomstats_ccm import ConstantCurvaturePGA
from geomstats_ccm._spaces.spheres import Simplex, Sphere
from tests.helpers import ALL_SPACES, CURVED, cloud, clusters, example, kendall, subspace_error


def free(space, n_components=1, **options):
    return ConstantCurvaturePGA(space, n_components, center="free", **options)


@pytest.mark.parametrize("name", ALL_SPACES)
def test_it_is_never_worse_and_its_first_scores_have_mean_0(name):
    space, X = example(name, shrink=1.5)
    pga, usual = free(space, None).fit(X), ConstantCurvaturePGA(space, 1).fit(X)
    assert pga.projection_errors_[0] <= usual.projection_errors_[0] * (1 + 1e-12) + 1e-25
    assert pga.projection_error(X, 1) == pytest.approx(pga.projection_errors_[0], abs=1e-12)
    assert abs(pga.transform(X)[:, 0].mean()) < 1e-6


def test_no_great_circle_is_better_for_the_cities():
    X, poles = load_cities()[0], np.random.default_rng(0).normal(size=(100_000, 3))
    best = (
        (np.arcsin(poles @ X.T / np.linalg.norm(poles, axis=1, keepdims=True)) ** 2).mean(1).min()
    )
    assert best - 1e-4 < free(Hypersphere(2)).fit(X).projection_error(X) <= best


@pytest.mark.parametrize("seed", range(3))
def test_no_geodesic_through_two_far_points_is_better(seed):
    space, X = clusters(60, seed=seed, radius=5)
    logs = ((a, space.metric.log(b, a)) for i, a in enumerate(X) for b in X[:i])
    best = min(subspace_error(space, X, a, v[None] / space.metric.norm(v)) for a, v in logs)
    error = free(space).fit(X).projection_errors_[0]
    assert (
        error <= best
        and error < 0.999 * ConstantCurvaturePGA(space, 1).fit(X).projection_errors_[0]
    )


@pytest.mark.parametrize("n, dim", [(40, 4), (12, 50), (5000, 3)])
@pytest.mark.parametrize("kind", CURVED)
def test_the_geodesic_is_stationary_and_later_axes_are_the_usual_ones(kind, n, dim):
    space, X = cloud(kind, dim, n, spread=0.9)
    pga, metric = free(space, 2).fit(X), space.metric
    usual = ConstantCurvaturePGA(space, 2).fit(X, base_point=pga.base_point_)
    assert_allclose(pga.projection_errors_, usual.projection_errors_, rtol=1e-9)
    before, after = (
        subspace_error(space, X, metric.exp(a * pga.components_[1], pga.mean_), pga.components_[:1])
        for a in (-1e-4, 1e-4)
    )
    assert abs(after - before) / 2e-4 < 1e-6 and min(before, after) > pga.projection_errors_[0]


def test_weights_are_repeated_rows():
    space, X = clusters(40, radius=4)
    counts = np.arange(40) % 3
    repeated = free(space, 2).fit(np.repeat(X, counts, axis=0))
    assert_allclose(free(space, 2).fit(X, sample_weight=counts).mean_, repeated.mean_, atol=1e-6)


def test_a_base_point_beyond_a_face_of_the_simplex_keeps_its_geodesic():
    """Seen from there the data are as from that point of the sphere, not from its reflection."""
    X = np.random.default_rng(0).dirichlet([1, 1, 1], 10)
    point, direction, views = np.array([0.6, -0.8, 0]), np.array([0, 0, 1.0]), []
    for space, rows in ((Simplex(2, 1), X), (Sphere(2), np.sqrt(X))):
        base, axis = space.move_geodesic(rows[0], point, direction)
        c, u = space.to_pole(rows, base)
        views.append([c, u @ axis])
    assert base.min() < 0
    assert_allclose(*views, atol=1e-14)


def test_identical_points():
    with pytest.warns(UserWarning, match="identical"):
        assert free(Hyperboloid(2)).fit([[1, 0, 0]] * 3).projection_errors_ == [0]


def test_what_it_refuses():
    space, X = cloud(Hypersphere)
    with pytest.raises(ValueError, match="cannot be given one"):
        free(space).fit(X, base_point=X[0])
    with pytest.raises(ValueError, match="no meaning with objective='variance'"):
        free(space, objective="variance").fit(X)
    with pytest.raises(ValueError, match="no meaning for Kendall"):
        free(kendall(4, 2)).fit(example("pre-shape")[1])
    with pytest.raises(TypeError, match=r"center='free' fits in memory.*compute"):
        free(space).fit(da.from_array(X))
    assert free(space).fit(X).transform(da.from_array(X)).compute().shape == (40, 1)
