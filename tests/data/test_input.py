"""Ordinary input gives the clean result; mistakes get their cause and cure."""

import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.poincare_half_space import PoincareHalfSpace
from geomstats.geometry.pre_shape import PreShapeSpace
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.information_geometry.categorical import CategoricalDistributions
from geomstats.information_geometry.normal import UnivariateNormalDistributions
from numpy.testing import assert_allclose, assert_array_equal

from geomstats_ccm import ConstantCurvaturePGA
from tests.helpers import ALL_SPACES, cloud, example, isometry

SPHERE, ON_SPHERE = cloud(Hypersphere, 2)
HYPERBOLOID, ON_HYPERBOLOID = cloud(Hyperboloid, 2, spread=1.0)
IN_BALL = HYPERBOLOID.to_coordinates(ON_HYPERBOLOID, "ball")
DEGREES = np.array([[48.9, 2.4], [35.7, 139.7], [-33.9, 18.4]])


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def changed(X, index, value):
    X = X.copy()
    X[index] = value
    return X


@pytest.mark.parametrize("name", ALL_SPACES)
def test_containers_layouts_and_rounding(name):
    space, X = example(name)
    expected = ConstantCurvaturePGA(space, 1).fit_transform(X)
    forms = [X.tolist(), read_only(X), np.asfortranarray(X), X.astype(object), X.astype(">f8")]
    for form in forms + ([pd.DataFrame(X)] if X.ndim == 2 else []):
        assert_allclose(ConstantCurvaturePGA(space, 1).fit_transform(form), expected, atol=1e-12)
    for form, atol in [(X.astype(np.float32), 1e-5), (X.round(4), 1e-2)]:
        scores = ConstantCurvaturePGA(space, 1).fit_transform(form)
        assert_allclose(np.abs(scores), np.abs(expected), atol=atol)


def test_integers():
    X, pga = np.array([[0, 1], [2, 3], [-4, 2], [1, 1]]), ConstantCurvaturePGA(PoincareHalfSpace(2))
    assert_array_equal(pga.fit_transform(X), pga.fit_transform(X.astype(float)))


def test_torch_tensors_under_the_numpy_backend():
    torch = pytest.importorskip("torch")
    pga = ConstantCurvaturePGA(SPHERE, 1)
    scores = pga.fit_transform(torch.tensor(ON_SPHERE, requires_grad=True))
    assert isinstance(scores, np.ndarray)
    assert_array_equal(scores, pga.fit_transform(ON_SPHERE))


@pytest.mark.parametrize("name", ALL_SPACES)
def test_a_single_point(name):
    space, X = example(name)
    pga = ConstantCurvaturePGA(space, 1).fit(X)
    for method in (pga.transform, pga.project, pga.embed):
        assert_allclose(method(X[3]), method(X)[3], atol=1e-13, strict=True)
    assert_allclose(pga.inverse_transform(pga.transform(X[3])), pga.project(X)[3], atol=1e-12)


def test_the_tolerance_can_be_set():
    with pytest.raises(ValueError, match="raise point_tol"):
        ConstantCurvaturePGA(SPHERE).fit(1.01 * ON_SPHERE)
    loose = ConstantCurvaturePGA(SPHERE, point_tol=0.02).fit_transform(1.01 * ON_SPHERE)
    assert_allclose(loose, ConstantCurvaturePGA(SPHERE).fit_transform(ON_SPHERE), atol=1e-12)
    with pytest.raises(ValueError, match="off the manifold"):
        ConstantCurvaturePGA(SPHERE, point_tol=1e-9).fit(ON_SPHERE.round(4))


@pytest.mark.parametrize(
    "space, X, message",
    [
        (Hypersphere(3), ON_SPHERE, r"Hypersphere\(dim=2\)"),
        (SPHERE, ON_SPHERE.T, "X.T"),
        (SPHERE, ON_SPHERE[0], "Reshape"),
        (SPHERE, ON_SPHERE[:0], "no rows"),
        (SPHERE, [[1, 0, 0], [1, 0]], "same shape"),
        (SPHERE, [["1", "0", "north"]], "numbers only"),
        (SPHERE, ON_SPHERE + 0j, "Complex"),
        (SPHERE, np.ma.masked_greater(ON_SPHERE, 0.9), "masked"),
        (SPHERE, changed(ON_SPHERE, (7, 1), np.nan), "NaN or infinity.*row 7"),
        (SPHERE, changed(ON_SPHERE, [3, 9], [0, 2, 0]), "rows 3, 9.* by 1. Normalise"),
        (SPHERE, changed(ON_SPHERE, 3, 0), "row of zeros"),
        (SPHERE, DEGREES, "latitudes and longitudes"),
        (Hypersphere(1), DEGREES, "latitudes and longitudes"),
        (Hypersphere(2, intrinsic=True), DEGREES, "latitudes and longitudes"),
        (HYPERBOLOID, IN_BALL, r"PoincareBall\(dim=2\)"),
        (Hyperboloid(1), IN_BALL, r"PoincareBall\(dim=2\)"),
        (PoincareBall(2), ON_HYPERBOLOID, r"Hyperboloid\(dim=2\)"),
        (PoincareBall(3), ON_HYPERBOLOID, r"Hyperboloid\(dim=2\)"),
        (HYPERBOLOID, np.roll(ON_HYPERBOLOID, -1, axis=1), "time coordinate is last"),
        (HYPERBOLOID, -ON_HYPERBOLOID, "lower sheet"),
        (HYPERBOLOID, 2 * ON_HYPERBOLOID, "radius 2"),
        (HYPERBOLOID, 0.5 * ON_HYPERBOLOID, "radius 0.5"),
        (HYPERBOLOID, 2 * ON_HYPERBOLOID @ isometry(-1, 2, 8).T, "radius 2"),
        (HYPERBOLOID, changed(ON_HYPERBOLOID, 0, np.inf), "NaN or infinity"),
        (PoincareBall(2), changed(IN_BALL, 4, [1, 0]), "row 4.*rim"),
        (PoincareHalfSpace(2), [[0, 1], [3, 0]], "row 1.*positive"),
        (PoincareHalfSpace(2), [[0, 1e-200], [3, 1e200]], "too far apart"),
        (UnivariateNormalDistributions(), [[0, 1], [3, -1]], "deviation must be positive"),
        (CategoricalDistributions(2), [[1, 2, 3], [0, 1, 4]], "sum to 1"),
        (CategoricalDistributions(2), [[-0.5, 1, 0.5]], "negative"),
        (PreShapeSpace(3, 2), np.ones((4, 3, 2)), "space.projection"),
        (SpecialOrthogonal(3), [np.diag([1, 1, -1])], "reflection"),
        (SpecialOrthogonal(3), np.eye(4), "quaternions"),
    ],
)
def test_bad_points(space, X, message):
    with pytest.raises(ValueError, match=message):
        ConstantCurvaturePGA(space, 1).fit(X)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"sample_weight": changed(np.ones(40), 5, -1)}, "negative in row 5"),
        ({"sample_weight": np.zeros(40)}, "zero"),
        ({"sample_weight": np.full(40, np.nan)}, "NaN"),
        ({"sample_weight": np.ones(39)}, "one weight per row"),
        ({"base_point": [0, 0, 2]}, "base_point is off the manifold"),
        ({"base_point": [0, 1]}, "base_point has shape"),
        ({"X": 2 * ON_SPHERE}, "Normalise"),
    ],
)
def test_a_failed_fit_loses_nothing(arguments, message):
    pga = ConstantCurvaturePGA(SPHERE, 1).fit(ON_SPHERE[:20])
    before, X = pga.transform(ON_SPHERE), ON_SPHERE.copy()
    with pytest.raises(ValueError, match=message):
        pga.fit(**{"X": X} | arguments)
    assert_array_equal(X, ON_SPHERE)
    assert_array_equal(pga.transform(ON_SPHERE), before)


@pytest.mark.parametrize(
    "name, value",
    [("n_components", value) for value in (3, 0, -1, 1.0, 1.5, True, "all")]
    + [("objective", "loss"), ("descent", None), ("tol", -1), ("max_iter", 0)]
    + [("point_tol", 2), ("whiten", "yes"), ("search", "wide")],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        ConstantCurvaturePGA(SPHERE, **{name: value}).fit(ON_SPHERE)


@pytest.mark.parametrize(
    "space, X, descent, scores, message",
    [
        (HYPERBOLOID, ON_HYPERBOLOID, "projection", [[0, 0], [2, 2]], "row 1 have no recon"),
        (HYPERBOLOID, ON_HYPERBOLOID, "transport", [[1000, 0]], "overflows"),
        (HYPERBOLOID, ON_HYPERBOLOID, "transport", [[300, 300]], "overflows"),
        (PoincareBall(2), IN_BALL, "transport", [[60, 0]], "rim"),
        (SPHERE, ON_SPHERE, "transport", [[np.nan, 0]], "NaN"),
        (SPHERE, ON_SPHERE, "transport", [[0, 0, 0]], "shape"),
    ],
)
def test_bad_scores(space, X, descent, scores, message):
    with pytest.raises(ValueError, match=message):
        ConstantCurvaturePGA(space, descent=descent).fit(X).inverse_transform(scores)
