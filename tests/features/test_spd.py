import numpy as np
import pytest
from geomstats.geometry.hyperboloid import Hyperboloid
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline

from geomstats_ccm import ConstantCurvaturePGA
from geomstats_ccm.features import (
    CovarianceDescriptor,
    IwasawaCoordinates,
    IwasawaPGA,
    NormalEmbedding,
)
from tests.helpers import up_to_sign


def matrices(size):
    factors = np.random.default_rng(0).normal(size=(25, size, 6 * size))
    return factors @ factors.mT


@pytest.mark.parametrize("size", [1, 2, 5])
def test_the_coordinates_rebuild_the_matrix_by_the_recursion(size):
    X, coordinates = matrices(size), IwasawaCoordinates()
    rows = coordinates.fit_transform(X)
    w, free = rows[0, :size], iter(rows[0, size:])
    rebuilt = w[:1, None]
    for k in range(1, size):
        A = np.eye(k + 1)
        A[:k, k] = [next(free) for _ in range(k)]
        rebuilt = A.T @ block_diag(rebuilt, w[k]) @ A
    assert rows.shape[1] == size * (size + 1) // 2
    assert_allclose(rebuilt, X[0])
    assert_allclose(coordinates.inverse_transform(rows), X)
    assert_allclose(IwasawaPGA().fit(X).inverse_transform(IwasawaPGA().fit_transform(X)), X)


def test_the_scheme_is_exact_pga_beside_ordinary_pca():
    X = matrices(3)
    w, free = np.hsplit(IwasawaCoordinates().fit_transform(X), [3])
    points = NormalEmbedding().fit_transform(np.hstack([0 * w, np.sqrt(w)]))
    parts = (
        ConstantCurvaturePGA(Hyperboloid(6), 2).fit_transform(points),
        PCA(1).fit_transform(free),
    )
    scores = clone(IwasawaPGA(2, 1)).fit_transform(X)
    assert_allclose(up_to_sign(scores, np.hstack(parts)), np.hstack(parts), atol=1e-9)


@pytest.mark.filterwarnings("ignore:A standard deviation is not positive")
def test_every_reconstruction_is_spd():
    pga = IwasawaPGA(2, 2).fit(matrices(3))
    rebuilt = pga.inverse_transform(np.random.default_rng(0).normal(size=(200, 4)))
    assert_allclose(rebuilt, rebuilt.mT)
    assert np.linalg.eigvalsh(rebuilt).min() > 0


def test_whole_weights_count_as_rows_for_the_free_components():
    X = matrices(4)[:3]
    with pytest.warns(UserWarning, match="span 2 directions"):
        assert IwasawaPGA(1, 4).fit(X, sample_weight=[2, 2, 2]).n_free_components_ == 4
    with pytest.raises(ValueError, match="n_free_components=4 must be between 1 and 3"):
        IwasawaPGA(1, 4).fit(X)


@pytest.mark.parametrize("transformer", [IwasawaCoordinates(), IwasawaPGA()])
@pytest.mark.parametrize(
    "bad, message", [([[1, 2], [2, 1]], "positive"), ([[2, 1], [0, 2]], "symm")]
)
def test_a_matrix_that_is_not_spd_is_named(transformer, bad, message):
    with pytest.raises(ValueError, match=f"Sample 1 is not {message}"):
        transformer.fit([np.eye(2), bad])


def test_the_descriptor_of_a_polynomial_image():
    y, x = np.mgrid[:9, :12].astype(float)
    inner_x, inner_y = x[1:-1, 1:-1].ravel(), y[1:-1, 1:-1].ravel()
    ones = np.ones_like(inner_x)
    F = np.array([inner_x**2 - 3 * inner_y**2, 2 * inner_x, 6 * inner_y, 2 * ones, 6 * ones])
    descriptor = CovarianceDescriptor(ridge=1e-14).fit_transform([x**2 - 3 * y**2])[0]
    assert_allclose(descriptor, F @ F.T / len(ones))


def test_images_of_any_size_and_type_go_through_a_pipeline():
    random = np.random.default_rng(0)
    images = [random.integers(0, 256, (size, 20), dtype=np.uint8) for size in range(5, 12)]
    images += [np.zeros((4, 4)), np.full((6, 6), 9)]
    pipeline = make_pipeline(CovarianceDescriptor(), IwasawaPGA(2, 2))
    expected = pipeline.fit_transform([image.astype(float) for image in images])
    assert_allclose(pipeline.fit_transform(images), expected)
    with pytest.raises(ValueError, match="Sample 1 has shape"):
        pipeline.fit([images[0], np.ones((2, 9))])
