"""Data as other tools hand them over: the true cause is named, and all offered code works."""

import re

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.linalg
import xarray as xr
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.poincare_half_space import PoincareHalfSpace
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from geomstats_ccm import PGA
from tests.helpers import as_correlations, covariances, everyday, normal, poses, rotations
from tests.messages import followed, message_of

RANDOM = np.random.default_rng(0)
SIGNALS = normal(40, 6, 200) + 2 * normal(40, 1, 200, seed=1)
R, OFF = as_correlations(SIGNALS @ SIGNALS.mT), 1 - np.eye(6)
PARTS, SHAPES = RANDOM.dirichlet([3] * 7, 30), everyday("outlines")[1]
TURNS, SPECTRA = rotations(40 * 5).reshape(40, 5, 3, 3), covariances(210).reshape(30, 7, 6, 6)
JOINTS = Rotation.from_matrix(TURNS.reshape(-1, 3, 3))
LONG = pd.DataFrame(
    SHAPES.reshape(-1, 2), pd.MultiIndex.from_product([range(40), range(6)]), list("xy")
)


def with_nan(X, *places):
    X = np.array(X)
    for place in places:
        X[place] = np.nan
    return X


def table(X, **others):
    return pd.DataFrame(X).add_prefix("taxon ").assign(**others)


CASES = {
    "Fisher's z": ("correlation", np.arctanh(R * OFF), R, "Fisher"),
    "infinite z": ("correlation", np.where(OFF, np.arctanh(R * OFF), np.inf), R, "diagonal"),
    "clipped z": ("correlation", np.arctanh(R * (1 - 1e-15)), R, "Fisher"),
    "NaN diagonal": ("correlation", np.where(OFF, R, np.nan), R, "diagonal"),
    "NaN triangle": ("spd", np.where(np.tri(6), R, np.nan), R, "triangle"),
    "logarithms": ("spd", np.array([scipy.linalg.logm(each) for each in R]), R, "Logarithms"),
    "columns": ("simplex", PARTS.T, PARTS, "columns"),
    "tall columns": ("simplex", (tall := RANDOM.dirichlet([3] * 5000, 900)).T, tall, "columns"),
    "columns in per cent": ("simplex", 100 * table(PARTS).T, PARTS, "columns"),
    "unit columns": ("sphere", PARTS.T**0.5, PARTS**0.5, "columns"),
    "a covariate": ("simplex", table(100 * PARTS, age=np.arange(20, 50)), PARTS, "column 'age'"),
    "two covariates": ("simplex", np.c_[np.arange(30), np.full(30, 7), PARTS], PARTS, "0, 1"),
    "a time": ("sphere", np.c_[np.arange(1, 31), PARTS**0.5], PARTS**0.5, "column 0"),
    "a parcel": (
        "spd",
        with_nan(R, np.s_[:, 2], np.s_[:, :, 2]),
        np.delete(np.delete(R, 2, 1), 2, 2),
        "variable 2",
    ),
    "a NaN column": ("simplex", table(PARTS, pH=np.nan), PARTS, "column 'pH'"),
    "an NA column": (Euclidean(8), table(PARTS, pH=pd.NA), PARTS, "column 'pH'"),
    "a NaN landmark": (
        "kendall",
        with_nan(SHAPES, np.s_[:30, 4]),
        np.delete(SHAPES, 4, 1),
        "landmark 4",
    ),
    "a NaN joint": ("rotations", with_nan(TURNS, np.s_[:, 3]), np.delete(TURNS, 3, 1), "factor 3"),
    "frequencies last": ("spd", np.moveaxis(SPECTRA, 1, 3), SPECTRA, "axis 3"),
    "six frequencies": ("spd", np.moveaxis(SPECTRA[:, :6], 1, 3), SPECTRA[:, :6], "axis 3"),
    "rotation vectors": ("rotations", JOINTS.as_rotvec().reshape(40, 5, 3), TURNS, "from_rotvec"),
    "flat rotation vectors": (
        "rotations",
        JOINTS.as_rotvec().reshape(40, 15),
        TURNS,
        "from_rotvec",
    ),
    "quaternions": ("rotations", JOINTS.as_quat().reshape(40, 5, 4), TURNS, "from_quat"),
    "flat matrices": ("rotations", TURNS.reshape(40, 45), TURNS, "point after point"),
    "a long table": ("kendall", LONG, SHAPES, "long table"),
}


@pytest.mark.parametrize("name", CASES)
def test_the_cause_is_named_and_its_code_gives_the_clean_data(name):
    space, X, clean, cause = CASES[name]
    before, message = np.array(X), message_of(space, X)
    assert cause in message and "drop" not in message.lower() and "pairwise" not in message
    assert "per row" not in message and "Normalise" not in message and "`" not in message
    if name == "Fisher's z":  # it also offers shrinkage, last
        message = message.partition(" If that is singular")[0]
    assert_allclose(np.asarray(followed(message, X), float), clean, atol=1e-9)
    assert np.array_equal(pd.isna(np.array(X)), pd.isna(before))


def test_partial_correlations_are_told_from_pairwise_ones():
    precisions = as_correlations(np.linalg.inv(covariances(40, 12)) + 3 * np.ones((12, 12)))
    partial = 2 * np.eye(12) - precisions
    message = message_of("correlation", partial)
    assert "partial correlations" in message and "pairwise" not in message
    assert_allclose(followed(message, partial), precisions)
    X = R.copy()
    X[3, 0, 1] = X[3, 1, 0] = -0.9
    assert re.search("row 3.*likely causes.*pairwise.*drop", message_of("correlation", X))


@pytest.mark.parametrize("wrap", [xr.DataArray, np.ndarray.tolist, da.from_array, np.asarray])
def test_the_code_works_on_the_very_container(wrap):
    X = wrap(np.moveaxis(SHAPES, 0, 2))
    message = message_of("kendall", X).replace(
        " If the landmarks are, pass np.swapaxes(X, 1, 2).", ""
    )
    assert_allclose(followed(message, X), SHAPES)
    assert ("first convert" in message) == (wrap is xr.DataArray)


def test_code_that_does_not_work_is_not_offered():
    assert "np." not in message_of("kendall", SHAPES.reshape(-1, 2))
    assert "X.T" not in message_of(Euclidean(3), normal(9, 4))
    assert "X + np.eye" not in message_of(
        "correlation", 5 * R * OFF * np.sign(normal(6) * normal(6, 1)) - 9 * OFF
    )
    counts = pl.DataFrame(np.round(1000 * PARTS) + np.arange(30)[:, None])
    assert_allclose(np.sum(np.asarray(followed(message_of("simplex", counts), counts)), axis=1), 1)


def test_rows_are_dropped_only_if_they_are_few():
    space, X = PoincareHalfSpace(2), np.abs(normal(20, 2))
    assert "Drop" in message_of(space, with_nan(X, np.s_[3, 0]))
    assert "rop" not in message_of(space, with_nan(X, np.s_[::2, 0], np.s_[1::2, 1]))
    broken = poses(20)
    broken[:, 3, 3] = 2
    assert "rop" not in message_of("poses", broken)
    assert "Drop" in message_of("poses", np.concatenate([poses(20), broken[:2]]))


def test_as_many_fields_as_tensors_are_fitted():
    X = covariances(400, 3).reshape(20, 20, 3, 3)
    assert PGA("spd", 2).fit(X).mean_.shape == (20, 3, 3)


def test_a_specimen_that_lacks_a_landmark_is_named():
    specimens = list(SHAPES)
    specimens[13] = specimens[13][:-1]
    for X in (specimens, [each.tolist() for each in specimens], pd.Series(specimens)):
        assert re.search(r"\(6, 2\).*row 13 has \(5, 2\)", message_of("kendall", X))
