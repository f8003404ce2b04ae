import numpy as np
import pytest
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.poincare_half_space import PoincareHalfSpace
from geomstats.information_geometry.normal import UnivariateNormalDistributions
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from geomstats_ccm.features import NormalEmbedding
from tests.helpers import ESTIMATORS


def normals(n_variables):
    random = np.random.default_rng(0)
    return np.hstack(
        [random.normal(size=(20, n_variables)), random.uniform(1, 2, (20, n_variables))]
    )


@pytest.mark.parametrize("n_variables", [1, 2])
def test_fisher_rao_distances_are_kept_for_one_variable_only(n_variables):
    X = normals(n_variables)
    points = NormalEmbedding().fit_transform(X)
    pairs = [X[:, [j, j + n_variables]] for j in range(n_variables)]
    fisher = sum(UnivariateNormalDistributions().metric.squared_dist(p[1:], p[0]) for p in pairs)
    embedded = 2 * Hyperboloid(2 * n_variables).metric.squared_dist(points[1:], points[0])
    assert np.allclose(embedded, fisher, rtol=1e-8) == (n_variables == 1)


def test_the_map_is_the_papers():
    expected = PoincareHalfSpace(4).to_coordinates(
        np.array([1 / 2**0.5, 3, 2 / 2**0.5, 4]), "extrinsic"
    )
    assert_allclose(NormalEmbedding().fit_transform([[1, 2, 3, 4]])[0], expected)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_pipeline_is_inverted_at_full_rank(estimator):
    pipeline, X = make_pipeline(NormalEmbedding(), estimator(Hyperboloid(4))), normals(2)
    assert_allclose(pipeline.inverse_transform(pipeline.fit_transform(X)), X, atol=1e-9)


def test_a_point_outside_the_image_warns_and_gives_a_distribution():
    point = PoincareHalfSpace(4).to_coordinates(np.array([[0, -3.0, 0, 1]]), "extrinsic")
    with pytest.warns(UserWarning, match="row 0"):
        assert_allclose(NormalEmbedding().fit(normals(2)).inverse_transform(point), [[0, 0, 3, 1]])


@pytest.mark.parametrize(
    "X, message",
    [
        ([[0, 1], [2, 0]], "Sample 1.*deviation"),
        ([[np.inf, 1]], "Sample 0"),
        ([[0, 1, 1]], "3 col"),
    ],
)
def test_bad_rows(X, message):
    with pytest.raises(ValueError, match=message):
        NormalEmbedding().fit(X)
