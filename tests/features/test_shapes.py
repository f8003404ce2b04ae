import numpy as np
import pytest
from geomstats.geometry.hypersphere import Hypersphere
from numpy.testing import assert_allclose
from PIL import Image
from scipy.spatial.distance import cdist
from skimage import data
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from geomstats_ccm.features import SchrodingerDistanceTransform as Transform
from tests.helpers import ESTIMATORS

SETS = [np.random.default_rng(size).normal(size=(size, 2)) for size in (3, 8, 20, 50)]


def test_the_field_is_the_formula_on_an_upright_grid():
    points = np.array([[-0.8, -0.8], [0.8, 0.8], [0.8, -0.2]])
    grid = [(x, y) for y in np.linspace(1, -1, 4) for x in np.linspace(-1, 1, 6)]
    field = np.exp(-cdist(grid, points).min(axis=1) / 0.3)
    assert_allclose(
        Transform((4, 6), 0.3).fit_transform([points])[0], field / np.linalg.norm(field)
    )


def test_position_and_size_count_only_when_asked():
    shapes = [SETS[2], 7 * SETS[2] + [100, -3]]
    assert_allclose(*Transform().fit_transform(shapes), atol=1e-12)
    common = Transform(normalize=False).fit(shapes)
    fields = common.transform(shapes)
    assert fields[0] @ fields[1] < 0.5
    assert_allclose(common.transform(shapes[:1])[0], fields[0])


def test_a_silhouette_gives_the_field_of_its_outline_in_either_polarity():
    y, x = np.mgrid[150:-150:-1, -200:200]
    turn = np.linspace(0, 2 * np.pi, 2000)
    mask = (x / 180) ** 2 + ((y - 0.3 * x) / 60) ** 2 < 1
    outline = np.column_stack([180 * np.cos(turn), 60 * np.sin(turn) + 54 * np.cos(turn)])
    first, inverted, points = Transform().fit_transform([mask, 255 * ~mask, outline])
    assert_allclose(first, inverted)
    assert first @ points > 0.9995


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_papers_grid_in_a_pipeline(estimator):
    pipeline = make_pipeline(Transform((20, 200)), estimator(Hypersphere(3999)))
    fields = pipeline[-1].inverse_transform(pipeline.fit_transform(SETS))
    assert_allclose(fields, pipeline[0].transform(SETS), atol=1e-9)


def test_one_point_and_a_tiny_tau_stay_on_the_sphere():
    fields = Transform(tau=1e-9).fit_transform([[[3, 4]], SETS[0]])
    assert_allclose(np.linalg.norm(fields, axis=1), 1)


@pytest.mark.parametrize(
    "sample, message",
    [
        (np.empty((0, 2)), "empty"),
        (np.zeros((9, 9)), "empty silhouette"),
        ([[0, np.nan]], "NaN"),
        (np.arange(81).reshape(9, 9), "Threshold"),
        (np.zeros((9, 9, 3)), "shape"),
    ],
)
def test_a_bad_sample_is_named(sample, message):
    with pytest.raises(ValueError, match=f"Sample 1.*{message}"):
        Transform().fit([SETS[0], sample])


def test_bad_arguments_and_no_fit():
    for arguments in ({"tau": 0}, {"grid_shape": 20}, {"grid_shape": (1, 5)}, {"connect": True}):
        with pytest.raises(ValueError, match=next(iter(arguments))):
            Transform(**arguments).fit(SETS)
    with pytest.raises(NotFittedError):
        Transform().transform(SETS)


def saved_forms(mask):
    grey = np.where(mask, 0, 255).astype(np.uint8)
    edge = np.flatnonzero(mask != np.roll(mask, 1, axis=1))[::3]
    grey.flat[edge] = np.where(mask.flat[edge], 90, 170)
    nothing = np.zeros_like(grey)
    palette = Image.fromarray((grey.astype(int) * 7 % 256).astype(np.uint8))
    palette.putpalette(np.repeat(np.arange(256) * 183 % 256, 3).tolist())  # 7 * 183 = 1 mod 256
    return {
        "grey edges": grey,
        "floats": grey / 255,
        "RGB": Image.fromarray(grey).convert("RGB"),
        "RGBA": np.asarray(Image.fromarray(grey).convert("RGBA")),
        "red on green": np.dstack([255 - grey, grey, nothing]),
        "black on transparent": np.dstack([nothing] * 3 + [255 - grey]),
        "grey and alpha": np.dstack([255 - nothing, 255 - grey]),
        "palette": palette,
    }


def test_silhouettes_as_files_hold_them_give_the_clean_result():
    y, x = np.mgrid[-30:30, -40:40]
    mask = (x / 33) ** 2 + ((y - 0.3 * x) / 12) ** 2 < 1
    clean = Transform().fit_transform([mask])
    for name, image in saved_forms(mask).items():
        assert_allclose(Transform().fit_transform([image]), clean, err_msg=name)


@pytest.mark.parametrize("name", ["camera", "astronaut", "coins", "brick", "moon", "page"])
def test_a_photograph_is_refused_and_its_cure_works(name):
    image = getattr(data, name)()[::2, ::2]
    with pytest.raises(ValueError, match="Sample 1.*Threshold") as caught:
        Transform().fit([SETS[0], image])
    cured = eval(str(caught.value).partition("as in ")[2][:-1], {"image": image})
    assert Transform((4, 4)).fit_transform([cured]).shape == (1, 16)


def test_a_grid_beyond_the_memory_is_refused():
    with pytest.raises(ValueError, match="GB of memory.*coarser grid_shape"):
        Transform((10**6, 10**6)).fit(SETS)


SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])


def beaded(corners):
    return np.vstack([np.linspace(a, b, 400) for a, b in zip(corners, corners[1:], strict=False)])


@pytest.mark.parametrize("connect, path", [("closed", [0, 1, 2, 3, 0]), ("open", [0, 1, 2, 3])])
def test_segments_give_the_field_of_their_many_points(connect, path):
    joined, repeated = Transform(connect=connect).fit_transform([SQUARE, SQUARE[[0, 1, 1, 2, 3]]])
    dense, bare = Transform().fit_transform([beaded(SQUARE[path]), SQUARE])
    assert_allclose(joined, repeated)
    assert np.arccos(joined @ dense) < 0.002 < 0.5 < np.arccos(bare @ dense)


@pytest.mark.parametrize("grid_shape", [(48, 48), (30, 90)])
def test_the_way_back_finds_the_outline(grid_shape):
    turn = np.linspace(0, 2 * np.pi, 900)
    star = (5 + 1.5 * np.cos(5 * turn)) * np.array([np.cos(turn), np.sin(turn)]) + [[20], [-3]]
    transform = Transform(grid_shape, normalize=False)
    (found,) = transform.inverse_transform(transform.fit_transform([star.T]))
    gaps, cell = cdist(found, star.T), 2 / transform.scale_ / min(grid_shape)
    assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < cell
    with pytest.raises(ValueError, match="not a field"):
        transform.inverse_transform(np.zeros((1, np.prod(grid_shape))))
