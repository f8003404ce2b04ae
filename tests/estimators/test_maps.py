"""The kinds of ``embed``, their transformer and metrics, and the loadings."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.information_geometry.categorical import CategoricalDistributions
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import normalize

from geomstats_ccm import (
    ConstantCurvaturePGA,
    GeodesicEmbedding,
    LinearizedPGA,
    PrincipalNestedSpheres,
    metrics,
)
from geomstats_ccm.metrics import distortion, neighbor_recall
from tests.helpers import ALL_SPACES, ESTIMATORS, SPACES, cloud, clusters, example, pairwise


@pytest.mark.parametrize("name", SPACES)
def test_the_maps_against_the_spaces_own_metric(name):
    space, X = example(name)
    pga, metric = ConstantCurvaturePGA(space, min(2, space.dim)).fit(X), space.metric
    ours, logs = pga._fitted().space, metric.log(X, pga.mean_)
    expected = np.transpose([metric.inner_product(logs, v, pga.mean_) for v in pga.components_])
    assert_allclose(ours.scale * pga.embed(X, kind="tangent"), expected, atol=1e-7)

    radial, sign = pga.embed(X, kind="radial"), ours.curvature.sign
    u = radial[:, 1:] if sign > 0 else radial
    norms = np.linalg.norm(u, axis=1)
    radii = (
        np.arctan2(norms, radial[:, 0]) if sign > 0 else 2 * np.arctanh(norms) if sign else norms
    )
    assert_allclose(ours.scale * radii, metric.dist(X, pga.mean_), atol=1e-7)
    assert_allclose(np.vecdot(u, expected), norms * np.linalg.norm(expected, axis=1), atol=1e-7)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_point_with_no_direction_goes_on_the_first_axis(estimator):
    pga = estimator(PoincareBall(2), 1).fit([[0.5, 0], [-0.5, 0]])
    assert_allclose(pga.embed([0, 0], kind="radial"), [0], atol=1e-15)
    with pytest.warns(UserWarning, match="no direction"):
        assert_allclose(pga.embed([0, 0.3], kind="radial"), [0.3])
    with pytest.raises(ValueError, match="kind must be"):
        pga.embed([0, 0], kind="far")


@pytest.mark.parametrize("kind, width", [("closest", 3), ("radial", 3), ("tangent", 2)])
def test_the_transformer(kind, width):
    space, X = cloud(Hypersphere)
    frame, pga = pd.DataFrame(X).add_prefix("x"), ConstantCurvaturePGA(space, 2)
    step = GeodesicEmbedding(pga, kind).set_output(transform="pandas")
    table = step.fit_transform(frame, base_point=X[0], sample_weight=np.arange(40))
    expected = clone(pga).fit(X, base_point=X[0], sample_weight=np.arange(40)).embed(X, kind=kind)
    assert not hasattr(pga, "mean_") and list(step.feature_names_in_) == list(frame)
    assert list(table) == [f"geodesicembedding{k}" for k in range(width)]
    assert_allclose(table, expected)
    assert_allclose(pickle.loads(pickle.dumps(step)).transform(frame), expected)
    with pytest.raises(ValueError, match="kind"):
        step.set_params(kind="far").fit(X[:9])
    assert step.estimator_.n_samples_ == 40


def test_the_transformer_in_a_grid_search():
    space, X = cloud(Hypersphere, n=90)
    steps = make_pipeline(
        GeodesicEmbedding(LinearizedPGA(space), "tangent"), KNeighborsClassifier()
    )
    grid = {"geodesicembedding__estimator__n_components": [1, 2]}
    assert GridSearchCV(steps, grid).fit(X, X[:, 2] > 0).best_index_ == 1


@pytest.mark.parametrize("kind", ["closest", "radial", "tangent"])
@pytest.mark.parametrize("name", ["sphere", "hyperboloid", "scaled ball", "projective", "slanted"])
def test_the_metrics_by_brute_force(name, kind):
    space, X = example(name, n=40)
    pga = ConstantCurvaturePGA(space, 2).fit(X)
    ours, points = pga._fitted().space, pga.embed(X, kind=kind)
    curved = type(space)(2) if ours.curvature.sign > 0 else PoincareBall(2)
    view = curved if ours.curvature.sign and kind != "tangent" else Euclidean(2)
    others = ~np.eye(40, dtype=bool)
    true = pairwise(space, X)[others].reshape(40, 39)
    shown = ours.scale * pairwise(view, points)[others].reshape(40, 39)
    assert distortion(pga, X, kind=kind) == pytest.approx(np.abs(shown / true - 1).mean(), rel=1e-6)
    nearest = zip(true.argsort(axis=1)[:, :5], shown.argsort(axis=1)[:, :5], strict=True)
    kept = np.mean([len(set(a) & set(b)) for a, b in nearest]) / 5
    step = GeodesicEmbedding(pga, kind).fit(X)
    assert neighbor_recall(make_pipeline(step), X, n_neighbors=5) == pytest.approx(kept)


def test_a_map_of_full_dimension_is_faithful_even_far_out_and_with_repeats():
    space, X = clusters(radius=14, dim=3)
    X = np.vstack([X, X[:20]])
    pga = LinearizedPGA(space).fit(X)
    assert distortion(pga, X) < 1e-9 and neighbor_recall(pga, X) == 1


def test_samples_estimate_the_metrics_of_all_rows(monkeypatch):
    space, X = cloud(Hypersphere, 6, 1500)
    pga = LinearizedPGA(space, 3).fit(X)
    exact = distortion(pga, X), neighbor_recall(pga, X)
    monkeypatch.setattr(metrics, "_ROWS", 600)
    for form in (X, da.from_array(X, (400, 7)), sparse.csr_array(X)):
        estimates = distortion(pga, form), neighbor_recall(pga, form)
        assert estimates != exact
        assert_allclose(estimates, exact, atol=0.02)


@pytest.mark.parametrize("name", [n for n in ALL_SPACES if n not in ("categorical", "multinomial")])
def test_loadings_are_the_rates_of_the_columns(name):
    space, X = example(name)
    pga = LinearizedPGA(space).fit(X)
    steps, loadings = 1e-5 * np.eye(space.dim), pga.get_loadings().to_numpy().T
    rates = (pga.inverse_transform(steps) - pga.inverse_transform(-steps)).reshape(space.dim, -1)
    assert_allclose(loadings, normalize(rates[:, -loadings.shape[1] :]), atol=1e-7)


def test_loadings_name_the_column_that_varies_far_from_the_origin():
    noise = np.random.default_rng(0).normal(size=(200, 3))
    turns = LinearizedPGA(SpecialOrthogonal(3, "vector"), 1).fit(
        [0, 0, 3] + noise * [0.2, 5e-3, 5e-3]
    )
    assert abs(turns.get_loadings().iloc[0, 0]) > 0.99
    space = [5, 5, 0] + noise * [0.1, 0, 0]
    far = LinearizedPGA("hyperboloid", 1).fit(
        np.c_[np.hypot(1, np.linalg.norm(space, axis=1)), space]
    )
    assert_allclose(np.abs(far.get_loadings().iloc[:, 0]), [1, 0, 0], atol=0.02)


def test_nested_spheres_give_their_closest_points_for_the_default_kind():
    space, X = cloud(Hypersphere)
    pns = PrincipalNestedSpheres(space, 2)
    embedding = GeodesicEmbedding(pns).fit(X)
    assert_allclose(embedding.transform(X), pns.fit(X).embed(X))
    assert distortion(embedding, X) == distortion(pns, X)


@pytest.mark.parametrize("asking", ["inner", "outer"])
def test_routed_metadata_reach_the_inner_estimator(asking):
    space, X = cloud(Hypersphere)
    with config_context(enable_metadata_routing=True):
        embedding = GeodesicEmbedding(pga := LinearizedPGA(space, 2))
        (pga if asking == "inner" else embedding).set_fit_request(base_point=True)
        pipeline = make_pipeline(embedding, KNeighborsClassifier())
        clone(pipeline).fit(X, X[:, 1] > 0), pipeline.fit(X, X[:, 1] > 0, base_point=X[3])
    assert_allclose(embedding.estimator_.base_point_, X[3])


def test_loadings_of_a_composition_are_the_rates_of_its_roots():
    X = pd.DataFrame(np.random.default_rng(0).dirichlet([1, 30, 4, 2], 50), columns=list("abcd"))
    pga = ConstantCurvaturePGA(CategoricalDistributions(3), 2).fit(X)
    loadings = pga.get_loadings()
    assert list(loadings.index) == list("abcd") and list(loadings) == list(
        pga.get_feature_names_out()
    )
    ahead, behind = np.sqrt(pga.inverse_transform(np.array([[1e-4, 0], [-1e-4, 0]])))
    assert_allclose(loadings.iloc[:, 0], (ahead - behind) / 1e-4, atol=1e-8)
