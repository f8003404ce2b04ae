import os
import pickle
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.learning.frechet_mean import FrechetMean
from geomstats.learning.pca import TangentPCA
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer

from geomstats_ccm import ConstantCurvaturePGA
from tests.helpers import ESTIMATORS, cloud, example, up_to_sign


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_unfitted_estimator(estimator):
    space, X = example("normal")
    pga = clone(estimator(space, 1).fit(X))
    assert isinstance(pga, TangentPCA) and not hasattr(pga, "base_point_")
    for method in (pga.transform, pga.inverse_transform, pga.project, pga.embed, pga.score):
        with pytest.raises(NotFittedError):
            method(X)
    with pytest.raises(NotFittedError):
        pga.get_covariance()
    assert estimator.__name__ in pga._repr_html_() and "n_components" in pga.fit(X)._repr_html_()


@pytest.mark.parametrize("name", ["scaled sphere", "multinomial"])
def test_a_parallel_grid_search(name):
    space, X = example(name)
    search = GridSearchCV(ConstantCurvaturePGA(space), {"n_components": [1, 2]}, cv=2, n_jobs=2)
    assert search.fit(X).best_params_ == {"n_components": 2}


def test_a_pipeline_with_named_columns():
    space, X = cloud(Hypersphere, 3)
    frame = pd.DataFrame(5 * X, columns=list("wxyz"), index=range(100, 140))
    steps = Normalizer(), ConstantCurvaturePGA(space, 2), LogisticRegression(C=100)
    pipeline = make_pipeline(*steps).set_output(transform="pandas").fit(frame, X[:, 1] > 0)
    assert pipeline.score(frame, X[:, 1] > 0) > 0.9
    scores = pipeline[:2].transform(frame)
    assert list(scores) == ["constantcurvaturepga0", "constantcurvaturepga1"]
    assert_array_equal(scores.index, frame.index)
    assert list(steps[1].feature_names_in_) == list("wxyz")
    with pytest.raises(ValueError, match="feature names"):
        steps[1].transform((frame / 5)[list("zyxw")])
    assert steps[1].transform((frame / 5).iloc[0]).shape == (1, 2)
    assert not hasattr(steps[1].fit(X), "feature_names_in_")


def test_a_script_for_tangent_pca():
    space, X = cloud(Hypersphere, spread=0.05)
    results = []
    for estimator in (TangentPCA, ConstantCurvaturePGA):
        pca = estimator(space, n_components=2, copy=True, tol=0.0, iterated_power="auto")
        pca.mean_estimator.optimizer.max_iter = 64
        mean = FrechetMean(space).fit(X).estimate_
        scores = pca.fit(X, base_point=mean).transform(X, y=None)
        path = space.metric.geodesic(mean, initial_tangent_vec=pca.components_[0])([0.0, 1.0])
        assert (pca.n_samples_, pca.n_features_, path.shape) == (40, 5, (2, 5))
        results.append(scores)
    assert_allclose(up_to_sign(*results), results[1], atol=1e-3)


def test_an_assigned_mean_estimator_is_used():
    space, X = cloud(Hypersphere)
    pga = ConstantCurvaturePGA(space, 1)
    assert_array_equal(pga.fit(X).mean_estimator.estimate_, pga.mean_)
    pga.mean_estimator = FrechetMean(space)
    pga.mean_estimator.optimizer.epsilon = 1.0
    assert_allclose(pga.fit(X).mean_, pga.mean_estimator.estimate_, atol=1e-15)
    assert_array_equal(pickle.loads(pickle.dumps(clone(pga))).fit(X).mean_, pga.mean_)
    assert np.abs(ConstantCurvaturePGA(space, 1).fit(X).mean_ - pga.mean_).max() > 1e-3


def test_rotations_without_a_metric_as_in_tangent_pca():
    space, X = example("rotation vectors")
    bare = SpecialOrthogonal(3, "vector", equip=False)
    assert_array_equal(*(ConstantCurvaturePGA(s, 2).fit_transform(X) for s in (bare, space)))


BACKEND_SCRIPT = """
import pickle, sys
import geomstats.backend as gs
import numpy as np
from geomstats.geometry.grassmannian import Grassmannian
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.nfold_manifold import NFoldManifold, NFoldMetric
from tests.helpers import ESTIMATORS, EVERYDAY, cloud, everyday, example, normal, scaled
from geomstats_ccm import PGA
from geomstats_ccm import GeodesicEmbedding, HorosphericalPCA, PrincipalNestedSpheres, descend
from geomstats_ccm.features import recenter
from geomstats_ccm.inference import bootstrap_axes, linear_model
from geomstats_ccm.metrics import distortion
from geomstats_ccm.plotting import plot_contributions, plot_outliers
from geomstats_ccm.plotting import plot_biplot, plot_embedding, plot_errors, plot_modes

errors = []
for name in ["sphere", "scaled ball", "normal", "rotation matrices"]:
    space, X = example(name, n=10)
    for estimator in ESTIMATORS:
        pga = pickle.loads(pickle.dumps(estimator(space, 1).fit(X, sample_weight=gs.ones(10))))
        scores = pga.transform(X)
        results = [X, scores, pga.inverse_transform(scores), pga.project(X), pga.embed(X)]
        results += [pga.mean_, descend(space, X, pga.mean_, pga.components_[0])]
        assert all(type(result) is type(gs.ones(1)) for result in results)
        assert abs(space.metric.norm(pga.components_[0], pga.mean_) - 1) < 1e-6
        assert pga.set_output(transform="pandas").transform(X).to_numpy().dtype == float
        errors.append(pga.projection_error(X))
for name, estimator in [("sphere", PrincipalNestedSpheres), ("ball", HorosphericalPCA)]:
    space, X = example(name, n=10)
    fitted = pickle.loads(pickle.dumps(estimator(space, 2).fit(X)))
    results = [fitted.inverse_transform(fitted.transform(X)), fitted.embed(X), fitted.base_point_]
    assert all(type(result) is type(gs.ones(1)) for result in results)
    assert 0 < distortion(GeodesicEmbedding(fitted).fit(X), X) < 1
    plot_embedding(fitted, X, labels=gs.ones(10)), plot_errors(fitted), plot_modes(fitted)
space, X = example("sphere", n=10)
pga = ESTIMATORS[0]("sphere", 2, center="free").fit(X)
assert type(pga.get_precision()) is type(gs.ones(1))
plot_biplot(pga, X)
for k in (1, 2):
    for name, estimator in [("sphere", PrincipalNestedSpheres), ("ball", HorosphericalPCA)] + [
        ("sphere", each) for each in (PGA, *ESTIMATORS)
    ]:
        space, X = example(name, n=10)
        assert estimator(space, k).fit(X).transform(X).shape == (10, k)
    for name in EVERYDAY:
        space, X = everyday(name, 10)
        pga = pickle.loads(pickle.dumps(PGA(space, k).fit(gs.from_numpy(X.copy()))))
        assert type(pga.inverse_transform(pga.transform(X))) is type(gs.ones(1))
space, X = everyday("spd", 10)
groups = gs.array([0, 1] * 5)
pga = PGA(space, 2).fit(recenter(space, X, groups))
assert type(pga.score_samples(X)) is type(gs.ones(1))
assert linear_model(space, X, "x", {"x": groups}).anova()["df"]["x"] == 1
assert len(bootstrap_axes(pga, X, n_resamples=2)) == 2
plot_outliers(pga, X), plot_contributions(pga), plot_modes(pga)
sphere = Hypersphere(2)
PrincipalNestedSpheres(sphere, 1).fit(cloud(Hypersphere, 2)[1])
if gs.__name__.endswith("pytorch"):
    import torch
    scales = torch.tensor([1.0, 4.0], requires_grad=True)
    copies = NFoldManifold(sphere, 2).equip_with_metric(NFoldMetric, scales=scales)
    X = cloud(Hypersphere, 2)[1]
    ratio = PGA(copies, 1).fit(np.stack([X, X], axis=1)).explained_variance_
    assert abs(ratio / PGA(sphere, 1, method="linearized").fit(X).explained_variance_ - 5) < 1e-9
    one = PGA(scaled(Hypersphere(2), torch.tensor(4.0, requires_grad=True)), 1).fit(X)
    assert abs(one.score(X) / PGA(sphere, 1).fit(X).score(X) - 4) < 1e-9
    planes = np.linalg.qr(np.eye(4, 2) + 0.1 * normal(12, 4, 2))[0]
    expected = PGA(Grassmannian(4, 2), 2).fit(planes @ planes.mT).explained_variance_
    for module, dtype in [(torch, torch.float32), (gs, "float32")]:
        module.set_default_dtype(dtype)
        for X in (planes @ planes.mT, torch.tensor(planes @ planes.mT, dtype=torch.float32)):
            found = ESTIMATORS[1](Grassmannian(4, 2), 2).fit(X).explained_variance_
            assert abs(found / expected - 1).max() < 1e-3
            assert torch.get_default_dtype() == torch.float32
np.save(sys.argv[1], errors)
"""


@pytest.mark.parametrize("backend, package", [("autograd", "autograd"), ("pytorch", "torch")])
def test_other_backends_give_their_own_arrays_and_the_same_errors(
    backend, package, tmp_path, request
):
    if find_spec(package) is None:
        pytest.skip(f"{package} is not installed")
    subprocess.run(
        [sys.executable, "-c", BACKEND_SCRIPT, tmp_path / "errors.npy"],
        env=os.environ | {"GEOMSTATS_BACKEND": backend},
        cwd=request.config.rootpath,
        check=True,
    )
    cases = [
        example(name, n=10) for name in ["sphere", "scaled ball", "normal", "rotation matrices"]
    ]
    expected = [E(space, 1).fit(X).projection_error(X) for space, X in cases for E in ESTIMATORS]
    assert_allclose(np.load(tmp_path / "errors.npy"), expected, rtol=1e-9)
