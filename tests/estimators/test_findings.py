"""Each row's error, and each part's share of an axis."""

import dask.array as da
import numpy as np
import pandas
import pytest
from geomstats.geometry.grassmannian import Grassmannian
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.nfold_manifold import NFoldManifold
from numpy.testing import assert_allclose
from scipy import sparse

from geomstats_ccm import PGA, HorosphericalPCA, PrincipalNestedSpheres
from tests import helpers
from tests.helpers import ESTIMATORS, EVERYDAY, covariances, everyday, example, normal
from tests.spaces import general


@pytest.mark.parametrize(
    "estimator, module, name",
    [
        *((each, helpers, "scaled sphere") for each in (PGA, *ESTIMATORS, PrincipalNestedSpheres)),
        (HorosphericalPCA, helpers, "ball"),
        *((PGA, general, name) for name in ("SPD", "SE(3)", "Grassmann", "log-Euclidean")),
        (ESTIMATORS[2], general, "joints"),
    ],
)
def test_score_samples_are_minus_the_squared_distances_to_the_projections(estimator, module, name):
    space, X = module.example(name)
    fitted = estimator(space, 2).fit(X)
    scores = fitted.score_samples(X)
    assert_allclose(scores, -space.metric.squared_dist(X, fitted.project(X)), atol=1e-8)
    assert scores.mean() == pytest.approx(fitted.score(X))
    assert_allclose(fitted.score_samples(X[3]), scores[3], strict=True)


def test_score_samples_is_lazy_on_dask_and_takes_sparse_rows():
    space, X = example("sphere")
    pga, broken = PGA(space, 2).fit(X), np.vstack([X, 2 * X])
    assert_allclose(pga.score_samples(sparse.csr_array(X)), pga.score_samples(X), atol=1e-12)
    lazy = pga.score_samples(da.from_array(broken, chunks=(10, 5)))
    assert_allclose(lazy[:30].compute(), pga.score_samples(X))
    with pytest.raises(ValueError, match="off the manifold"):
        lazy.compute()


@pytest.mark.parametrize("name", [*helpers.ALL_SPACES, *general.EVERY, *EVERYDAY])
def test_contributions_are_shares_on_every_space(name):
    make = (
        everyday if name in EVERYDAY else example if name in helpers.ALL_SPACES else general.example
    )
    space, X = make(name)
    pga = PGA(space, 1).fit(X)
    table = pga.get_contributions()
    assert list(table) == ["pga0"] and (table >= 0).all(axis=None)
    # Before they are made shares, the parts' squares must add up to the squared distance.
    model = pga._fitted()
    logs = model.space.log(np.asarray(X), model.subspace.base)
    parts = model.space.entries_by_part(np.vstack([model.subspace.axes, logs]), model.subspace.base)
    unit, *squares = parts.summed(parts.entries**2).sum(axis=1)
    centres = np.broadcast_to(pga.mean_, np.shape(X))
    assert_allclose(squares / unit, model.space.squared_distance(np.asarray(X), centres), rtol=1e-4)


def shares_in_metric(space, pga, masks):
    """The squared norms of the axes, with all but one part set to 0."""
    return [space.metric.squared_norm(mask * pga.components_, pga.base_point_) for mask in masks]


@pytest.mark.parametrize(
    "name", ["joints", "weighted copies", "polydisk", "tensors", "normals", "stacked"]
)
def test_factors_count_in_the_product_s_metric(name):
    space, X = general.example(name)
    pga = PGA(space, 3).fit(X)
    masks = np.eye(space.shape[0]).reshape(space.shape[0], -1, *[1] * (X.ndim - 2))
    assert_allclose(pga.get_contributions(), shares_in_metric(space, pga, masks), atol=1e-9)


def test_factors_of_a_product_without_our_own_code():
    space = NFoldManifold(Grassmannian(3, 1), 3)
    lines = everyday("directions", 4)[1][:, :3]
    pga = PGA(space, 2).fit(lines[..., None] * lines[..., None, :])
    expected = shares_in_metric(space, pga, np.eye(3)[..., None, None])
    assert_allclose(pga.get_contributions(), expected, atol=1e-9)


@pytest.mark.parametrize(
    "name", ["sphere", "ball", "half-space", "normal", "categorical", "spherical", "pre-shape"]
)
def test_columns_and_landmarks_count_in_the_metric(name):
    space, X = example(name)
    pga = PGA(space, 2).fit(X)
    if name == "spherical":
        squares = (pga.components_ * [1, np.sin(pga.base_point_[0])]).T ** 2
    elif name == "categorical":
        squares = (pga.components_**2 / pga.base_point_).T
    else:
        masks = np.eye(X.shape[1]).reshape(X.shape[1], -1, *[1] * (X.ndim - 2))
        squares = shares_in_metric(space, pga, masks)
    assert_allclose(pga.get_contributions(), squares, atol=1e-9)


def test_the_hyperboloid_agrees_with_the_ball():
    space, X = example("hyperboloid")
    ball = PGA("poincare_ball", 2).fit(X[:, 1:] / (1 + X[:, :1])).get_contributions()
    assert_allclose(PGA(space, 2).fit(X).get_contributions(), ball, atol=1e-7)


def test_a_variable_of_a_covariance_is_found_in_any_units_and_order():
    X, gains = covariances(40, 4), np.exp(np.outer(normal(40), [0, 0, 1, 0]))
    X = X * gains[:, None] * gains[:, :, None]
    table = PGA("spd", 3).fit(X).get_contributions()
    assert table.index.name == "variable" and table["pga0"][2] > 0.7
    units, order = np.array([1, 1e-6, 1e-12, 1e3]), [2, 0, 3, 1]
    other = (X * np.outer(units, units))[:, order][:, :, order]
    assert_allclose(PGA("spd", 3).fit(other).get_contributions(), table.iloc[order], atol=1e-8)


def test_the_names_of_parts():
    def index(space, X):
        return PGA(space, 1).fit(X).get_contributions().index

    angles = pandas.DataFrame(everyday("torus")[1], columns=["phi", "psi", "chi"])
    assert list(index("torus", angles)) == ["phi", "psi", "chi"]
    X = pandas.DataFrame(helpers.cloud(Hypersphere, 2)[1], columns=list("txy"))
    assert list(index("sphere", X)) == list("txy")
    assert list(index(*everyday("poses"))) == ["rotation", "translation"]
    assert index(*everyday("outlines")).name == "landmark"
    assert list(index(*everyday("several poses"))) == [0, 1]
