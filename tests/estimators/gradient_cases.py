"""Gradients against central differences. ``test_gradients`` runs this under each backend."""

import autograd
import geomstats.backend as gs
import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.grassmannian import Grassmannian
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.poincare_half_space import PoincareHalfSpace
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from geomstats.geometry.spd_matrices import SPDLogEuclideanMetric, SPDMatrices
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.information_geometry.normal import UnivariateNormalDistributions
from numpy.testing import assert_allclose

from geomstats_ccm import (
    PGA,
    ConstantCurvaturePGA,
    GeodesicEmbedding,
    GeodesicRegression,
    HorosphericalPCA,
    LinearizedPGA,
    ProjectiveSpace,
    descend,
    project_on_geodesic,
)
from geomstats_ccm.features import recenter

STEP = 1e-5


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def plain(array):
    return np.asarray(array.detach() if hasattr(array, "detach") else autograd.tracer.getval(array))


def gradient(function, *arrays):
    """The gradients of a scalar function in all its arguments."""
    if gs.__name__.endswith("autograd"):
        return autograd.grad(lambda given: function(*given))(arrays)
    tensors = [gs.from_numpy(np.array(each)).requires_grad_() for each in arrays]
    function(*tensors).backward()
    return [each.grad.numpy() for each in tensors]


def assert_gradient(function, path):
    """Check a function of arrays along a path of valid ones, at the path's 0."""
    here, ahead, behind = path(0), path(STEP), path(-STEP)
    expected = plain(function(*here))
    weights = normal(*expected.shape, seed=3) if expected.ndim else np.ones(())

    def scalar(*arrays):
        found = function(*arrays)
        assert_allclose(plain(found), expected, atol=1e-6)
        return (found * gs.from_numpy(weights)).sum()

    gradients = gradient(scalar, *here)
    assert all(np.isfinite(each).all() for each in gradients)
    rate = sum(np.sum(g * (a - b)) for g, a, b in zip(gradients, ahead, behind, strict=True))
    change = np.sum(weights * (plain(function(*ahead)) - plain(function(*behind))))
    assert rate / STEP == pytest.approx(change / STEP, rel=1e-4, abs=1e-6)


def unit(Z):
    return Z / np.linalg.norm(Z, axis=-1, keepdims=True)


def on_sphere(Z):
    return unit(Z + np.eye(1, Z.shape[-1])[0])


def on_hyperboloid(Z):
    return np.concatenate([np.sqrt(1 + (Z**2).sum(axis=-1, keepdims=True)), Z], axis=-1)


def covariances(Z):
    factors = np.eye(3) + Z.reshape(*Z.shape[:-1], 3, 3) / 2
    return factors @ factors.mT


def correlations(Z):
    factors = unit(np.eye(3) + Z.reshape(-1, 3, 3) / 2)
    return factors @ factors.mT


def rotations(Z):
    skew = np.cross(np.eye(3), Z[..., None, :3]) / 2
    return np.linalg.solve(np.eye(3) - skew, np.eye(3) + skew)


def poses(Z):
    last = np.tile([[0, 0, 0, 1.0]], (len(Z), 1, 1))
    return np.hstack([np.dstack([rotations(Z), Z[:, 3:]]), last])


def lines(Z):
    return on_sphere(Z)[:, None] * on_sphere(Z)[:, :, None]


def scaled(space):
    return space.equip_with_metric(ScalarProductMetric(space, 3.0))


def positive_last(Z):
    return np.c_[Z[:, :-1], np.exp(Z[:, -1])]


# A space, the way from free coordinates to its points, and the shape of those coordinates.
CURVED = {
    "sphere": (Hypersphere(4), on_sphere, (5,)),
    "scaled sphere": (scaled(Hypersphere(4)), on_sphere, (5,)),
    "sphere by name": ("sphere", on_sphere, (5,)),
    "axes": (ProjectiveSpace(3), lambda Z: -on_sphere(Z), (4,)),
    "simplex": ("simplex", lambda Z: unit(1 + Z / 4) ** 2, (5,)),
    "hyperboloid": (Hyperboloid(4), lambda Z: on_hyperboloid(3 * Z), (4,)),
    "ball": (PoincareBall(4), lambda Z: Z / np.sqrt(1 + (Z**2).sum(1, keepdims=True)), (4,)),
    "half-space": (PoincareHalfSpace(3), positive_last, (3,)),
    "normals": (UnivariateNormalDistributions(), positive_last, (2,)),
    "rotations": (SpecialOrthogonal(3), rotations, (3,)),
    "rotations by name": ("rotations", rotations, (3,)),
    "rotation vectors": (SpecialOrthogonal(3, "vector"), lambda Z: Z, (3,)),
    "planar shapes": ("kendall", lambda Z: 7 * (normal(5, 2, seed=5) + Z), (5, 2)),
    "shapes in space": ("kendall", lambda Z: 7 * (normal(5, 3, seed=5) + Z), (5, 3)),
    "flat": (Euclidean(4), lambda Z: Z, (4,)),
}
OTHERS = {
    "spd": ("spd", covariances, (9,)),
    "log-Euclidean": (SPDMatrices(3).equip_with_metric(SPDLogEuclideanMetric), covariances, (9,)),
    "correlation": ("correlation", correlations, (9,)),
    "poses": ("poses", poses, (6,)),
    "torus": ("torus", lambda Z: Z, (4,)),
    "spheres": ("sphere", on_sphere, (2, 3)),
    "joints": ("rotations", rotations, (2, 3)),
    "lines": (Grassmannian(4, 1), lines, (4,)),
}
if gs.__name__.endswith("autograd"):  # under which geomstats' own trace of matrices fails
    del CURVED["rotation vectors"]
ESTIMATORS = {
    "default": lambda space: PGA(space, 2),
    "the paper's": lambda space: ConstantCurvaturePGA(space, 2, descent="projection", whiten=True),
    "linearized": lambda space: LinearizedPGA(space, 2, whiten=True),
}


@pytest.mark.parametrize(
    "name, estimator",
    [(name, each) for name in CURVED for each in ESTIMATORS]
    + [(name, "default") for name in OTHERS],
)
def test_the_maps(name, estimator):
    space, points, shape = (CURVED | OTHERS)[name]
    Z, way = 0.3 * normal(20, *shape), normal(3, *shape, seed=1)
    pga = ESTIMATORS[estimator](space).fit(points(Z))
    for function in (pga.transform, pga.project, pga.score_samples, pga.score):
        assert_gradient(function, lambda t: [points(Z[:3] + t * way)])
    scores = np.vstack([plain(pga.transform(points(Z[:2]))), [0, 0]])
    assert_gradient(pga.inverse_transform, lambda t: [scores + t * normal(3, 2)])


@pytest.mark.parametrize("name", CURVED | OTHERS)
def test_at_the_base_point_and_on_the_subspace(name):
    space, points, shape = (CURVED | OTHERS)[name]
    X = points(0.3 * normal(20, *shape))
    pga, wider = PGA(space, 1).fit(X), PGA(space, 2).fit(X)
    for function in (pga.transform, pga.project, pga.score_samples):
        assert_gradient(
            function, lambda t: [plain(wider.inverse_transform([[t, -t], [0.3 + t, t]]))]
        )


def test_one_point_far_out_with_weights_and_through_fit_transform():
    Z, way = normal(20, 4), normal(4, seed=1)
    pga = PGA("hyperboloid", 2).fit(on_hyperboloid(Z), base_point=np.eye(1, 5)[0])
    for function in (pga.transform, pga.project, pga.score_samples):
        assert_gradient(function, lambda t: [on_hyperboloid(np.sinh(8) * unit(Z[0] + t * way))])
    assert_gradient(
        lambda X, weights: pga.score(X, sample_weight=weights),
        lambda t: [on_hyperboloid(Z + t * way), np.exp(Z[:, 0] + t * Z[:, 1])],
    )
    X = covariances(0.3 * normal(20, 9))
    fitted = PGA("spd", 2).fit(X)
    found = gradient(lambda X: (PGA("spd", 2).fit_transform(X) ** 2).sum(), X)
    assert_allclose(found, gradient(lambda X: (fitted.transform(X) ** 2).sum(), X))


@pytest.mark.parametrize("name", ["sphere", "scaled sphere", "hyperboloid", "ball", "rotations"])
@pytest.mark.parametrize(
    "step",
    [project_on_geodesic, descend, lambda *arguments: descend(*arguments, descent="projection")],
)
def test_the_steps(name, step):
    space, points, shape = CURVED[name]
    Z, way = 0.3 * normal(4, *shape), normal(4, *shape, seed=1)

    def path(t):
        X, base = points(Z + t * way), points(Z[:1] - t * way[:1])[0]  # X[0] starts at the base
        return X, base, plain(space.metric.log(*map(gs.from_numpy, (X[1], base))))

    assert_gradient(lambda *arrays: step(space, *arrays), path)
    point, base, vector = path(0)
    assert np.abs(gradient(lambda v: step(space, point, base, v)[2].sum(), vector)).max() > 0


def test_no_gradient_is_cut_in_silence():
    X, spd, shapes = (
        on_hyperboloid(normal(20, 3)),
        covariances(0.3 * normal(20, 9)),
        normal(20, 2, 5, 2),
    )
    pga, shapes = PGA("hyperboloid", 2).fit(X), shapes[0] + 0.1 * shapes
    for function, points, cause in [
        (PGA("spd", 1, method="exact").fit(spd).transform, spd, "search"),
        (HorosphericalPCA("hyperboloid").fit(X).project, X, "not geodesic"),
        (PGA("kendall", 2).fit(shapes).transform, shapes, "no functions"),
        (pga.embed, X, "embed"),
        (GeodesicEmbedding(pga).fit(X).transform, X, "embed"),
        (PGA("hyperboloid", 2).set_output(transform="pandas").fit(X).transform, X, "table"),
        (lambda X: recenter("hyperboloid", X, None), X, "recenter"),
        (GeodesicRegression("hyperboloid").fit(X[:, 1], X).predict, X[:, 1], "Regression"),
    ]:
        with pytest.raises(ValueError, match=f"{cause}.*detach the input"):
            gradient(lambda X, function=function: function(X).sum(), points)
    with pytest.raises(ValueError, match="off the manifold"):
        gradient(pga.score, 2 * X)


def test_points_that_are_off_by_rounding_have_a_gradient():
    X = on_sphere(0.3 * normal(20, 4))
    pga = PGA("sphere", 2).fit(X)
    assert_allclose(gradient(pga.score, X.round(4)), gradient(pga.score, X), atol=1e-4)
    assert_allclose(gradient(pga.score, np.float32(X)), gradient(pga.score, X), atol=1e-6)
