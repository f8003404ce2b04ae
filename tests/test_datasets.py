import numpy as np
import pytest
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.poincare_ball import PoincareBall
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster.hierarchy import linkage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from geomstats_ccm import ConstantCurvaturePGA, LinearizedPGA, project_on_geodesic
from geomstats_ccm.datasets import (
    embed_hierarchy,
    make_near_geodesic,
    make_scattered,
    make_wrapped_normal,
)
from tests.helpers import CURVED, example, kendall, pairwise, scaled


@pytest.mark.parametrize("make", [make_near_geodesic, make_scattered])
@pytest.mark.parametrize("name", ["circle", "sphere", "ball", "scaled sphere", "normal"])
def test_the_mean_and_variance_are_as_asked(name, make):
    space, (base, *_) = example(name)
    X = make(space, 31, variance=0.4, base_point=base, random_state=3)
    assert space.belongs(X).all()
    assert_allclose(space.metric.log(X, base).mean(axis=0), 0, atol=1e-9)
    assert space.metric.squared_dist(X, base).mean() == pytest.approx(0.4)
    assert_array_equal(X, make(space, 31, variance=0.4, base_point=base, random_state=3))


def test_a_large_variance_stays_in_the_hemisphere_and_near_a_geodesic():
    X = make_near_geodesic(Hypersphere(2), variance=2.16, noise=0.02)
    assert X[:, 0].min() > 0
    assert make_near_geodesic(Hypersphere(2), variance=0.95, noise=0.24)[:, 0].min() > 0
    assert ConstantCurvaturePGA(Hypersphere(2), 1).fit(X).projection_error(X) < 0.02**2
    with pytest.raises(ValueError, match="hemisphere"):
        make_near_geodesic(Hypersphere(2), variance=2.5)


@pytest.mark.parametrize("kind", CURVED)
def test_the_normal_clouds_variances_fall_as_one_over_j(kind):
    logs = kind(3).metric.log(make_wrapped_normal(kind(3), 20000, variance=0.11), np.eye(4)[0])
    assert_allclose(np.linalg.eigvalsh(np.cov(logs.T))[1:], [0.02, 0.03, 0.06], rtol=0.04)


@pytest.mark.parametrize("dim", [2, 3, 10])
def test_a_hierarchy_has_edges_of_one_length_and_nearly_the_trees_distances(dim):
    space, parents = scaled(Hyperboloid(dim), 4.0), np.r_[-1, [0] * 5, 1, 1, 2, 6, 6, 6, 9]
    distances = pairwise(space, embed_hierarchy(space, parents, edge_length=6.0))
    assert_allclose(distances[range(1, 13), parents[1:]], 6, rtol=1e-6)
    edges = coo_array((np.full(12, 6.0), (range(1, 13), parents[1:])), (13, 13))
    assert_allclose(distances, shortest_path(edges.toarray(), directed=False), rtol=0.2, atol=1e-2)


def test_a_linkage_gives_its_leaves_then_its_clusters():
    space = PoincareBall(3)
    points = embed_hierarchy(space, linkage([[0.0], [10], [1], [11]]))
    assert_allclose(space.metric.dist(points[:6], points[[4, 5, 4, 5, 6, 6]]), 1)
    assert_allclose(points[6], 0)


@pytest.mark.parametrize(
    "space, tree, message",
    [
        (Hypersphere(2), [-1, 0], "hyperbolic"),
        (PoincareBall(2), [-1, 2, 1], "cycles"),
        (PoincareBall(2), [-1, -1], "one root"),
        (PoincareBall(2), np.arange(-1, 60), "lower edge_length"),
    ],
)
def test_bad_hierarchies(space, tree, message):
    with pytest.raises(ValueError, match=message):
        embed_hierarchy(space, tree)


@pytest.mark.parametrize("shape", [(3, 2), (4, 3), (3, 3), (6, 2)])
@pytest.mark.parametrize("make", [make_near_geodesic, make_scattered, make_wrapped_normal])
def test_kendall_shapes_have_the_variance_asked_for(make, shape):
    space = kendall(*shape)
    X = make(space, 2000, variance=0.02)
    variance = LinearizedPGA(space, 1).fit(X).projection_error(X, 0)
    assert variance == pytest.approx(0.02, rel=0.06 if make is make_wrapped_normal else 1e-3)


@pytest.mark.parametrize("name, variance", [("projective", 2.0), ("categorical", 3.0)])
def test_points_that_are_folded_back_warn(name, variance):
    with pytest.warns(UserWarning, match="folded back"):
        make_scattered(example(name)[0], variance=variance)


def test_a_name_takes_its_size_from_a_base_point():
    X = make_scattered("sphere", 5, base_point=[0, 0, 1])
    assert_allclose(project_on_geodesic("sphere", X, [0, 0, 1], [1, 0, 0])[:, 1], 0, atol=1e-15)
    with pytest.raises(ValueError, match="takes its size from data"):
        make_scattered("sphere")
