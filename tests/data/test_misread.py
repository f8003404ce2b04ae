"""Ordinary data that could be misread. Each piece of advice is followed, to the clean result."""

import re

import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.special_euclidean import SpecialEuclidean
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from sklearn.utils import get_tags

from geomstats_ccm import PGA, LinearizedPGA
from tests.helpers import as_correlations, covariances, everyday, normal, poses, rotations
from tests.messages import followed, message_of

C, R, H = covariances(), as_correlations(covariances()), covariances(size=3, dtype=complex)


@pytest.mark.parametrize(
    "space, clean, spoil, cause",
    [
        ("spd", C, np.tril, "one triangle is missing"),
        ("spd", C, np.triu, "one triangle is missing"),
        ("spd", H, np.triu, "one triangle is missing"),
        ("spd", C.reshape(20, 2, 6, 6), np.tril, "factor 0.*one triangle is missing"),
        ("correlation", R, np.tril, "one triangle is missing"),
        ("correlation", R, lambda X: np.tril(X, -1), "triangle and the diagonal are missing"),
        ("correlation", R, lambda X: X * (1 - np.eye(6)), "diagonal is 0"),
        ("spd", R, lambda X: X * (1 - np.eye(6)), "diagonal is 0"),
        ("spd", C, lambda X: np.pad(X, ((0, 0), (1, 0), (1, 0))), "variable 0 has no variance"),
        ("spd", C, lambda X: X.reshape(40, 36), "point after point"),
        ("spd", C, lambda X: np.moveaxis(X, 0, 2), "along axis 2"),
        ("poses", poses(20), lambda X: X.mT, "transposed"),
        ("poses", poses(20).reshape(10, 2, 4, 4), lambda X: X.mT, "transposed"),
        ("poses", poses(20)[:, :3], lambda X: X.reshape(20, 12), "point after point"),
        (SpecialEuclidean(3), poses(20), lambda X: X.mT, "transposed"),
        ("kendall", everyday("outlines")[1], lambda X: X.mT, "If the landmarks are"),
        ("kendall", everyday("outlines")[1], lambda X: X.reshape(40, 12), "x1, y1"),
    ],
)
def test_the_advice_gives_the_clean_data(space, clean, spoil, cause):
    message = message_of(space, spoil(clean))
    assert re.search(cause, message)
    assert_allclose(followed(message, spoil(clean)), clean, atol=1e-14)


def test_shrinkage_keeps_small_channels():
    draws, units = normal(40, 6, 4), np.repeat([1e-5, 1e-11, 1e-13], 2)
    plain = draws @ draws.mT
    first, second = (
        PGA("spd", 3).fit(followed(message_of("spd", X), X))
        for X in (plain, plain * units * units[:, None])
    )
    assert_allclose(second.explained_variance_, first.explained_variance_)


@pytest.mark.parametrize(
    "space, clean, order",
    [
        ("spd", C, "np.triu_indices(6, 0)"),
        ("spd", C, "np.tril_indices(6, 0)"),
        ("correlation", R, "np.triu_indices(6, 1)"),
        ("correlation", R, "np.tril_indices(6, -1)"),
    ],
)
def test_packed_matrices(space, clean, order):
    i, j = eval(order)
    message = message_of(space, clean[:, i, j])
    assert order in message and "one point per row" not in message
    steps = "M = np.tile(np.eye(6), (len(X), 1, 1))", "M[:, i, j] = M[:, j, i] = X", "M"
    assert_allclose(followed(message, clean[:, i, j], *steps, i=i, j=j), clean, atol=1e-15)


def test_an_unknown_name_is_named_before_the_shape():
    assert re.search("'covariance' is none of the names.*'spd'", message_of("covariance", C))


@pytest.mark.parametrize(
    "space, n", [("poses", 3), (SpecialEuclidean(3), 3), (SpecialEuclidean(4), 4)]
)
def test_a_scale_is_not_hidden_by_large_translations(space, n):
    clean = np.tile(np.eye(n + 1), (9, 1, 1))
    clean[:, :3, :3], clean[:, :n, n] = rotations(9), 100 + normal(9, n)
    X = clean.copy()
    X[:, :n, :n] *= 1.2
    message = message_of(space, X)
    assert "is scaled by 1.2" in message
    exec(message.partition("copy: ")[2][:-1], {"np": np, "X": X})
    assert_allclose(X, clean)


@pytest.mark.parametrize("n", [40, 5000])
@pytest.mark.parametrize(
    "space, shape",
    [
        ("torus", (3,)),
        (Hypersphere(1, intrinsic=True), (1,)),
        (NFoldManifold(Hypersphere(1, intrinsic=True), 2), (2, 1)),
        (SpecialOrthogonal(2, "vector"), (1,)),
        (SpecialOrthogonal(3, "vector"), (3,)),
    ],
)
def test_angles_beyond_a_full_turn_are_refused_with_both_cures(space, shape, n):
    X = -1 + 0.01 * normal(n, *shape)
    pga = PGA(space, 1).fit(X + 2 * np.pi)
    for call in (pga.transform, pga.fit):
        with pytest.raises(ValueError, match=r"degrees, pass np.radians\(X\)") as caught:
            call(np.degrees(X))
    wrapped = followed(str(caught.value), 20 * X)
    assert PGA(space, 1).fit(wrapped).n_samples_ == n and np.abs(wrapped).max() <= np.pi


@pytest.mark.filterwarnings("ignore:The Fréchet mean")
def test_a_joint_that_turns_fully_round_is_named():
    X = everyday("skeleton", 100)[1]
    pga = PGA("rotations", 2).fit(X)
    X[:, 1] = (
        pga.mean_[1] @ Rotation.from_rotvec(np.linspace(0, 7, 100)[:, None] * [0, 0, 1]).as_matrix()
    )
    for call in (pga.transform, pga.fit):
        with pytest.warns(UserWarning, match="In factor 1, .*half a turn"):
            call(X)
    with pytest.warns(UserWarning, match="In factors 0, 2, .*half a turn"):
        PGA("torus", 1).fit(np.linspace(0, 7, 100)[:, None] * [1, 0.1, 1])


def test_a_missing_column_is_named_as_by_scikit_learn():
    frame = pd.DataFrame(everyday("torus")[1], columns=["phi", "psi", "chi"])
    with pytest.raises(ValueError, match="seen at fit time, yet now missing:\n- psi"):
        PGA("torus", 1).fit(frame).transform(frame[["phi", "chi"]])


@pytest.mark.parametrize(
    "space, of_rows, of_matrices",
    [("spd", False, True), ("kendall", False, True), (SpecialOrthogonal(3), False, True)]
    + [("sphere", True, True), (Hypersphere(2), True, False)],
)
def test_the_tags_tell_the_shapes_that_are_taken(space, of_rows, of_matrices):
    tags = get_tags(PGA(space)).input_tags
    assert (tags.two_d_array, tags.three_d_array) == (of_rows, of_matrices)


def widely_spread():
    turns = np.linalg.qr(normal(60, 6, 6))[0]
    return turns * np.exp(4 * normal(60, 1, 6, seed=1)) @ turns.mT


@pytest.mark.filterwarnings("ignore:.*nearly singular")
@pytest.mark.parametrize("n_components", [None, 0.5])
def test_a_poor_linearization_says_so_and_keeps_to_shares_of_the_logs(n_components):
    X = widely_spread()
    with pytest.warns(UserWarning, match="raises the projection error.*linearization is poor"):
        pga = LinearizedPGA("spd", n_components).fit(X)
    expected = PGA("spd", n_components).fit(X).explained_variance_ratio_
    assert_allclose(pga.explained_variance_ratio_, expected)
    assert expected.sum() < 1 + 1e-12 and (n_components is None or len(expected) < 10)
