"""The code that an error advises is run on the input that caused it."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.pre_shape import PreShapeSpace
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from scipy import sparse
from scipy.spatial.transform import Rotation

from geomstats_ccm import ConstantCurvaturePGA, LinearizedPGA, OptimizedPGA, project_on_geodesic
from geomstats_ccm.features import CovarianceDescriptor, IwasawaCoordinates
from tests.helpers import cloud, example, scaled
from tests.messages import NAMES, followed

SPHERE, ON_SPHERE = cloud(Hypersphere, 2)
HYPERBOLOID, ON_HYPERBOLOID = cloud(Hyperboloid, 2, spread=1.0)
SIMPLEX, PARTS = example("categorical")
DEGREES = np.array([[48.9, 2.4], [35.7, 139.7], [-33.9, 18.4]])
UNIT = "X / np.linalg.norm(X, axis=1, keepdims=True)"


def frame(X):
    return pd.DataFrame(X).add_prefix("column ")


TABLES = [np.asarray, np.ndarray.tolist, frame, da.from_array, xr.DataArray, np.float16]
TABLES += [lambda X: pa.table(frame(X)), lambda X: pl.from_pandas(frame(X))]
TABLES += [lambda X: dd.from_pandas(frame(X), 2), lambda X: frame(X).to_records(index=False)]


def cured(fit, X, *steps, **names):
    """Fail, find each step in the message, run them and succeed. The last gives the new X."""
    with pytest.raises((ValueError, TypeError)) as caught:
        fit(X)
    return fit(followed(str(caught.value), X, *steps, **names))


def fit_on(space):
    return LinearizedPGA(space, 1).fit


@pytest.mark.parametrize("wrap", TABLES)
@pytest.mark.parametrize(
    "space, X, steps",
    [
        (SPHERE, 3 * ON_SPHERE, [UNIT]),
        (scaled(Hypersphere(2), 4.0), 3 * ON_SPHERE, [UNIT]),
        (SIMPLEX, 50 * PARTS, ["X / np.linalg.norm(X, ord=1, axis=1, keepdims=True)"]),
        (HYPERBOLOID, -ON_HYPERBOLOID, ["-X"]),
        (HYPERBOLOID, np.roll(ON_HYPERBOLOID, -1, axis=1), ["np.roll(X, 1, axis=1)"]),
        (SPHERE, ON_SPHERE.T, ["X.T"]),
        (
            PoincareBall(2),
            np.array([[0.1, 0], [0, 1], [0.3, 0.3]]),
            ["X / np.maximum(1, 1.0001 * np.linalg.norm(X, axis=1, keepdims=True))"],
        ),
        (
            SPHERE,
            DEGREES,
            [
                "lat, lon = np.radians(np.asarray(X)).T",
                "np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), "
                "np.sin(lat)])",
            ],
        ),
        (
            SpecialOrthogonal(3),
            example("rotation matrices")[1].reshape(-1, 9),
            ["np.reshape(np.asarray(X), (-1, 3, 3))"],
        ),
    ],
)
def test_cures_for_tables(space, X, steps, wrap):
    assert cured(fit_on(space), wrap(X), *steps).n_components_ == 1


class Backed:
    """Like anndata's sparse matrices on disk."""

    shape = ON_SPHERE.shape

    def to_memory(self):
        return sparse.csr_matrix(ON_SPHERE)


RAW = np.random.default_rng(0).normal(size=(20, 4, 2)) + 9 * np.eye(4, 2)
TURNS = example("rotation matrices")[1]


@pytest.mark.parametrize(
    "space, X, steps",
    [
        (SPHERE, sparse.csr_matrix(3 * ON_SPHERE), ["sklearn.preprocessing.normalize(X, 'l2')"]),
        (SIMPLEX, sparse.csr_array(9 * PARTS), ["sklearn.preprocessing.normalize(X, 'l1')"]),
        (HYPERBOLOID, sparse.csr_array(ON_HYPERBOLOID), ["X.toarray()"]),
        (
            HYPERBOLOID,
            da.from_array(ON_HYPERBOLOID).map_blocks(sparse.csr_matrix),
            ["X.map_blocks(lambda b: b.toarray(), meta=np.eye(0))"],
        ),
        (HYPERBOLOID, 2 * ON_HYPERBOLOID, ["X / 2"]),
        (SPHERE, Backed(), ["X.to_memory()"]),
        (SPHERE, dict(frame(ON_SPHERE)), ["pandas.DataFrame(X)"]),
        (SPHERE, xr.Dataset(frame(ON_SPHERE)), ["X.to_dataarray().T"]),
        (SPHERE, pl.from_numpy(ON_SPHERE).lazy(), ["X.collect()"]),
        (SPHERE, iter(ON_SPHERE), ["list(X)"]),
        (Hypersphere(3), Rotation.from_matrix(TURNS), ["X.as_quat()"]),
        (Hypersphere(1, intrinsic=True), pd.Series([0.1, 0.4]), ["np.asarray(X)[:, None]"]),
        (
            scaled(PreShapeSpace(4, 2), 4.0),
            RAW,
            ["space = PreShapeSpace(4, 2)", "space.projection(X)"],
        ),
        (SpecialOrthogonal(3), TURNS + 0.01, ["U, _, V = np.linalg.svd(X)", "U @ V"]),
        (example("symmetric")[0], RAW[:, :2], ["(X + np.swapaxes(X, 1, 2)) / 2"]),
        (example("skew")[0], TURNS, ["(X - np.swapaxes(X, 1, 2)) / 2"]),
        (example("triangular")[0], RAW[:, :2], ["np.tril(X)"]),
    ],
)
def test_cures_for_other_containers(space, X, steps):
    assert cured(fit_on(space), X, *steps).n_components_ == 1


def test_cures_for_other_arguments():
    pga, space = LinearizedPGA(SPHERE, 1), scaled(Hypersphere(2), 4.0)
    cured(lambda X: OptimizedPGA(SPHERE, 1).fit(X), da.from_array(ON_SPHERE[:5]), "X.compute()")
    cured(IwasawaCoordinates().fit, RAW[:, :2], "(X + np.swapaxes(X, 1, 2)) / 2")
    weights = np.ones((40, 1))
    cured(
        lambda w: pga.fit(ON_SPHERE, sample_weight=w),
        weights,
        "np.ravel(sample_weight)",
        sample_weight=weights,
    )
    base, vector = np.array([1.0, 0, 0]), np.array([1.0, 1, 0])
    cured(
        lambda v: project_on_geodesic(space, ON_SPHERE, base, v),
        vector,
        "space.to_tangent(tangent_vec, base_point)",
        space=space,
        tangent_vec=vector,
        base_point=base,
    )
    image = np.arange(75.0).reshape(5, 5, 3)
    cured(
        lambda X: CovarianceDescriptor().fit([X]), image, "image[..., :3].mean(axis=2)", image=image
    )
    with pytest.raises(ValueError, match=r"np.asarray\(base_point\)\[None\]"):
        pga.fit(ON_SPHERE, base_point=2 * base)
    pga.fit(ON_SPHERE, base_point=eval(UNIT, NAMES | {"X": np.asarray(2 * base)[None]}))


def test_a_request_beyond_the_memory_is_refused_at_once(one_gigabyte):
    X = sparse.eye_array(30_000, format="csr")
    pga = ConstantCurvaturePGA("sphere")
    with pytest.raises(ValueError, match="GB of memory.*n_components"):
        pga.fit(X)
    pga.set_params(n_components=1).fit(X[[0, 0, 1]])
    with pytest.raises(ValueError, match="GB of memory.*fewer rows at a time"):
        pga.project(X)
