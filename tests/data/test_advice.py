"""An error advises only what is right for its input, and names each reading that is possible."""

import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.pre_shape import PreShapeSpace
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.spatial.transform import Rotation

from geomstats_ccm import LinearizedPGA, ProjectiveSpace
from tests.helpers import ALL_SPACES, example

RANDOM = np.random.default_rng(0)
SHAPES = PreShapeSpace(24, 3)
LANDMARKS = SHAPES.projection(RANDOM.normal(size=(24, 3)) + 0.1 * RANDOM.normal(size=(58, 24, 3)))
SMALL, ANGLES = 0.1 * RANDOM.normal(size=(30, 16)), 0.3 * RANDOM.normal(size=30)
TURNS, UNIT = example("rotation matrices")[1], example("sphere")[1]
TIME = "np.column_stack([np.hypot(1, np.linalg.norm(X, axis=1)), X])"
COS_SIN = "np.column_stack([np.cos(X), np.sin(X)])"


def zeroed(X):
    return np.concatenate([X, 0 * X[:1]])


@pytest.mark.parametrize(
    "space, X, cure, also, wrong",
    [
        (Hyperboloid(16), SMALL, TIME, "PoincareBall(dim=16)", "Hyperboloid(dim=15)"),
        (Hyperboloid(16), 20 * SMALL, TIME, "", "PoincareBall"),
        (SHAPES, np.moveaxis(LANDMARKS, 0, 2), "np.moveaxis(X, 2, 0)", "", "ambient_dim=58"),
        (SHAPES, LANDMARKS.mT, "np.transpose(X, (0, 2, 1))", "", "ambient_dim=24"),
        (SHAPES, LANDMARKS.reshape(-1, 3), "np.reshape(np.asarray(X), (-1, 24, 3))", "", "per row"),
        (Hypersphere(4), UNIT.reshape(3, 10, 5), "np.reshape(np.asarray(X), (-1, 5))", "", "angle"),
        (Hypersphere(4), UNIT.T, "X.T", "", "dim=29"),
        (Euclidean(5), UNIT.T, "X.T", "Euclidean(dim=30)", "reshape"),
        (ProjectiveSpace(1), ANGLES, COS_SIN, "", "intrinsic"),
        (ProjectiveSpace(1), ANGLES[:, None], COS_SIN, "", "intrinsic"),
        (Hypersphere(1), ANGLES[:, None], COS_SIN, "intrinsic=True", "dim=0"),
        (SpecialOrthogonal(3), zeroed(TURNS), "X[np.any(X, axis=(1, 2))]", "missing", "U @ V"),
        (SHAPES, zeroed(LANDMARKS), "X[np.any(X, axis=(1, 2))]", "missing", "projection"),
        (Hyperboloid(4), zeroed(example("hyperboloid")[1]), "X[np.any(X, axis=1)]", "", "Ball"),
        (
            Hypersphere(4),
            sparse.csr_matrix(zeroed(UNIT)),
            "X[np.ravel(abs(X).sum(axis=1)) > 0]",
            "",
            "Normalise",
        ),
        (
            Hyperboloid(4),
            example("hyperboloid")[1] * (-1) ** np.arange(30)[:, None],
            "X * np.sign(np.asarray(X)[:, :1])",
            "",
            "-X",
        ),
        (
            example("categorical")[0],
            example("categorical")[1][:, :-1],
            "np.column_stack([X, 1 - np.sum(X, axis=1)])",
            "",
            "dim=2",
        ),
        (example("triangular")[0], example("triangular")[1].mT, "np.swapaxes(X, 1, 2)", "", "tril"),
    ],
)
def test_the_cure_works_and_no_wrong_one_is_named(space, X, cure, also, wrong):
    with pytest.raises(ValueError) as caught:
        LinearizedPGA(space, 1).fit(X)
    message = str(caught.value)
    assert cure in message and also in message and wrong not in message
    assert LinearizedPGA(space, 1).fit(eval(cure)).n_components_ == 1


def test_points_far_beyond_the_rim_are_not_taken_for_rounding():
    with pytest.raises(ValueError, match="space columns of Hyperboloid") as caught:
        LinearizedPGA(PoincareBall(16), 1).fit(20 * SMALL)
    assert "rounded" not in str(caught.value)


@pytest.mark.parametrize("name", ALL_SPACES)
def test_a_column_of_points_is_accepted(name):
    space, X = example(name)
    column, pga = pd.Series(list(X), [f"row {i}" for i in range(30)]), LinearizedPGA(space, 1)
    assert_array_equal(pga.fit_transform(column), pga.fit_transform(X))


def test_a_column_of_rotations_is_accepted_where_rotations_are():
    rotations = Rotation.from_matrix(TURNS)
    column = pd.Series(np.fromiter(iter(rotations), object))
    pga = LinearizedPGA(SpecialOrthogonal(3), 1)
    assert_array_equal(pga.fit_transform(column), pga.fit_transform(rotations))
    with pytest.raises(TypeError, match=r"Rotation.concatenate\(list\(X\)\).as_quat"):
        LinearizedPGA(ProjectiveSpace(3), 1).fit(column)


@pytest.mark.parametrize(
    "wrap",
    [lambda frame: frame.astype("float[pyarrow]"), lambda frame: frame.to_records(index=False)],
)
def test_columns_in_float32_get_its_allowance(wrap):
    frame = wrap(pd.DataFrame(UNIT.astype(np.float32), columns=list("abcde")))
    assert LinearizedPGA(Hypersphere(4), 1, point_tol=0).fit(frame).n_components_ == 1
