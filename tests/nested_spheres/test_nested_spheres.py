import dask.array as da
import numpy as np
import pytest
from geomstats.datasets.utils import load_cities
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from numpy.testing import assert_allclose

from geomstats_ccm import ConstantCurvaturePGA, PrincipalNestedSpheres, ProjectiveSpace
from geomstats_ccm.metrics import distortion
from tests.helpers import cloud, example, isometry, kendall

SPHERES = ["circle", "sphere", "scaled sphere", "categorical", "pre-shape", "plane rotations"]


def near_circle(latitude, dim=2, noise=0.02, n=100, seed=0):
    random = np.random.default_rng(seed)
    turns, X = random.uniform(0, 4, n), noise * random.normal(size=(n, dim + 1))
    X[:, :3] += np.column_stack([np.cos(turns), np.sin(turns), np.full(n, np.tan(latitude))])
    return X / np.linalg.norm(X, axis=1, keepdims=True) @ isometry(1, dim, 1.0).T


@pytest.mark.parametrize("spheres", ["small", "great", "auto"])
@pytest.mark.parametrize("name", SPHERES)
def test_errors_and_the_inverse_in_the_spaces_own_metric(name, spheres):
    space, X = example(name)
    pns = PrincipalNestedSpheres(space, spheres=spheres).fit(X)
    scores = pns.transform(X)
    assert_allclose(pns.inverse_transform(scores), X, atol=1e-9)
    assert_allclose(pns.transform(pns.base_point_), 0, atol=1e-9)
    assert pns.projection_error(X, 0) == pytest.approx(
        (space.metric.dist(X, pns.mean_) ** 2).mean()
    )
    for k, error in enumerate(pns.projection_errors_, 1):
        feet = pns.project(X, k)
        assert_allclose(pns.inverse_transform(scores[:, :k]), feet, atol=1e-9)
        assert error == pytest.approx((space.metric.dist(X, feet) ** 2).mean(), abs=1e-9)
    assert abs(scores[:, 0].mean()) < 1e-9 and distortion(pns, X) < 1e-7


def test_no_circle_is_better_for_the_cities():
    space, (X, _) = Hypersphere(2), load_cities()
    poles = np.random.default_rng(0).normal(size=(100_000, 3))
    best = np.arccos(poles @ X.T / np.linalg.norm(poles, axis=1, keepdims=True)).var(axis=1).min()
    small, great = (PrincipalNestedSpheres(space, 1, spheres=s).fit(X) for s in ("small", "great"))
    assert best - 1e-4 < small.projection_error(X) <= best
    assert great.score(X) == pytest.approx(
        ConstantCurvaturePGA(space, 1, center="free").fit(X).score(X)
    )


@pytest.mark.parametrize("k", [1, 2])
def test_the_projection_is_the_closest_point_and_scores_are_lengths(k):
    space, X = cloud(Hypersphere, 5, spread=0.7)
    pns = PrincipalNestedSpheres(space, 2, spheres="small").fit(X)
    others = pns.inverse_transform(np.random.default_rng(0).uniform(-3, 3, (20_000, k)))
    nearest, own = (X @ others.T).max(axis=1), np.vecdot(X, pns.project(X, k))
    assert (nearest <= own + 1e-12).all() and (own - nearest).max() < 1e-3
    step = pns.inverse_transform(1e-5 * np.eye(2)[k - 1]) - pns.base_point_
    assert np.linalg.norm(step) == pytest.approx(1e-5)
    assert_allclose(pns.embed(pns.base_point_, k), np.eye(k + 1)[0], atol=1e-12)


@pytest.mark.parametrize("dim", [2, 6])
@pytest.mark.parametrize("latitude", [0, 0.3, 1.0])
def test_auto_takes_a_small_circle_only_where_there_is_one(latitude, dim):
    (radius,) = PrincipalNestedSpheres(Hypersphere(dim), 1).fit(near_circle(latitude, dim)).radii_
    assert radius == pytest.approx(np.cos(latitude), abs=0.01 if latitude else 0)


def test_data_of_low_rank_give_the_fit_of_few_columns():
    space, X = cloud(Hypersphere, 3, 25)
    wide = X @ np.linalg.qr(np.random.default_rng(0).normal(size=(80, 4)))[0].T
    expected = PrincipalNestedSpheres(space, spheres="small").fit(X).projection_errors_
    pns = PrincipalNestedSpheres(Hypersphere(79), spheres="small")
    assert_allclose(pns.fit(wide).projection_errors_, expected, atol=1e-9)
    with pytest.warns(UserWarning, match="span 3 directions"):
        assert_allclose(
            pns.set_params(n_components=5).fit(wide).projection_errors_[:3], expected, atol=1e-9
        )
    with pytest.warns(UserWarning, match="identical"):
        assert_allclose(
            pns.set_params(n_components=2).fit_transform(wide[[0, 0, 0]]), 0, atol=1e-14
        )


def test_weights_are_repeated_rows_in_any_order():
    X, counts, pns = (
        near_circle(0.4, 4),
        np.arange(100) % 3,
        PrincipalNestedSpheres(Hypersphere(4), 2),
    )
    expected = pns.fit(np.repeat(X, counts, axis=0)[::-1]).transform(X)
    assert_allclose(pns.fit_transform(X, sample_weight=counts), expected, atol=1e-5)


def test_what_it_refuses():
    space, X = cloud(Hypersphere)
    for other in (
        ProjectiveSpace(4),
        example("rotation matrices")[0],
        kendall(4, 2),
        Hyperboloid(4),
    ):
        with pytest.raises(ValueError, match="needs a sphere without a symmetry"):
            PrincipalNestedSpheres(other).fit(X)
    with pytest.raises(ValueError, match="spheres must be"):
        PrincipalNestedSpheres(space, spheres="tiny").fit(X)
    with pytest.raises(TypeError, match="fits in memory"):
        PrincipalNestedSpheres(space).fit(da.from_array(X))
    with pytest.raises(ValueError, match="kind must be 'closest'"):
        PrincipalNestedSpheres(space, 2).fit(X).embed(X, kind="radial")
