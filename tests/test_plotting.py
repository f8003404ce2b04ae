import matplotlib.pyplot as plt
import numpy as np
import pytest
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.poincare_ball import PoincareBall
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from geomstats_ccm import ConstantCurvaturePGA, LinearizedPGA
from geomstats_ccm.features import NormalEmbedding, SchrodingerDistanceTransform
from geomstats_ccm.plotting import plot_embedding, plot_errors, plot_geodesics, plot_modes
from tests.helpers import ALL_SPACES, cloud, clusters, example


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(line):
    points = np.transpose(line.get_data_3d() if line.axes.name == "3d" else line.get_data())
    return points[~np.isnan(points).any(axis=1)]


@pytest.mark.parametrize("view, kind", [("disk", "ball"), ("half-plane", "half-space")])
def test_hyperbolic_plots_are_in_geomstats_coordinates(view, kind):
    space, X = cloud(Hyperboloid, 2, spread=1.0)
    fits = [estimator(space).fit(X) for estimator in (ConstantCurvaturePGA, LinearizedPGA)]
    _, ax = plt.subplots()
    assert plot_geodesics(fits, X, ax, view=view) is ax
    assert_allclose(ax.collections[0].get_offsets(), space.to_coordinates(X, kind), atol=1e-12)
    arcs, *geodesics = map(drawn, ax.lines)
    assert_allclose(arcs[24::25], space.to_coordinates(fits[0].project(X, 1), kind), atol=1e-12)
    for fit, geodesic in zip(fits, geodesics, strict=True):
        assert fit.projection_error(space.from_coordinates(geodesic[200:400], kind), 1) < 1e-18
    assert len(ax.get_legend().get_texts()) == 3


def test_the_great_circle_on_the_sphere():
    space, X = cloud(Hypersphere, 2)
    pga = ConstantCurvaturePGA(space, 1).fit(X)
    (line,) = [line for line in plot_geodesics({"a": pga}, X).lines if line.get_label() == "a"]
    assert pga.projection_error(drawn(line)) < 1e-25


def test_the_disk_view_spreads_out_points_at_the_rim():
    space, X = clusters(dim=2, radius=10)
    pga = ConstantCurvaturePGA(space, 2).fit(X)
    true_disk = plot_embedding(pga, X, radius="poincare").collections[0].get_offsets()
    assert_allclose(true_disk, pga.embed(X))
    radii = np.hypot(*plot_embedding(pga, X).collections[0].get_offsets().T)
    assert_allclose(radii, 2 * np.arctanh(np.hypot(*true_disk.T)), rtol=1e-8)


@pytest.mark.parametrize("projection", [None, "3d"])
def test_labels_colour_and_names_do_not_overlap(projection):
    space, X = cloud(Hypersphere, n=300)
    ax = plt.figure().add_subplot(projection=projection)
    labels, names = np.where(X[:, 1] > 0, "a", "b"), [f"point {i}" for i in range(300)]
    plot_embedding(ConstantCurvaturePGA(space, 2).fit(X), X, ax, labels=labels, names=names)
    ax.figure.canvas.draw()
    assert [len(each.get_offsets()) for each in ax.collections] == [sum(labels == x) for x in "ab"]
    boxes = [text.get_window_extent() for text in ax.texts if "point" in text.get_text()]
    assert len(boxes) > 5 and all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_error_curves():
    space, X = cloud(Hypersphere)
    pga = ConstantCurvaturePGA(space).fit(X)
    explained = plot_errors(pga, kind="explained").lines[0].get_ydata()
    assert_allclose(explained[1:], pga.explained_variance_ratio_.cumsum())
    assert plot_errors(pga, X[:5]).lines[0].get_ydata()[2] == pga.projection_error(X[:5], 2)


@pytest.mark.parametrize("name", ALL_SPACES)
def test_modes_on_every_space(name):
    space, X = example(name)
    ax = plot_modes(ConstantCurvaturePGA(space, 1).fit(X), steps=(-1, 0, 1))
    assert len(ax.lines) == 3 and not np.allclose(ax.lines[0].get_ydata(), ax.lines[2].get_ydata())


def test_modes_through_pipelines():
    random = np.random.default_rng(0)
    shapes = make_pipeline(SchrodingerDistanceTransform((4, 5)), LinearizedPGA(Hypersphere(19), 1))
    images = plot_modes(shapes.fit(random.normal(size=(6, 7, 2)))).images
    assert_allclose(images[2].get_array(), shapes[-1].mean_.reshape(4, 5))
    normals = make_pipeline(NormalEmbedding(), LinearizedPGA(Hyperboloid(4), 1))
    x, density = plot_modes(normals.fit(random.uniform(1, 2, (9, 4)))).lines[0].get_data()
    assert np.trapezoid(density, x) == pytest.approx(1, abs=0.01)


def test_mistakes():
    space, X = example("ball")
    pga = ConstantCurvaturePGA(space, 1).fit(X)
    with pytest.raises(ValueError, match="use plot_embedding"):
        plot_geodesics(pga, X)
    with pytest.raises(ValueError, match="two axes"):
        plot_embedding(pga, X)
    with pytest.raises(NotFittedError):
        plot_errors(ConstantCurvaturePGA(PoincareBall(2)))
