import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.information_geometry.categorical import CategoricalDistributions
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from geomstats_ccm import (
    ConstantCurvaturePGA,
    GeodesicEmbedding,
    HorosphericalPCA,
    LinearizedPGA,
    PrincipalNestedSpheres,
)
from geomstats_ccm.datasets import make_scattered
from geomstats_ccm.features import NormalEmbedding, SchrodingerDistanceTransform
from geomstats_ccm.plotting import (
    plot_biplot,
    plot_embedding,
    plot_errors,
    plot_geodesics,
    plot_modes,
)
from tests.helpers import ALL_SPACES, cloud, clusters, example, kendall
from tests.plotting.helpers import (
    all_labelled,
    drawn,
    labelled,
    rows_in,
)


@pytest.mark.parametrize("view, kind", [("disk", "ball"), ("half-plane", "half-space")])
def test_hyperbolic_plots_are_in_geomstats_coordinates(view, kind):
    space, X = cloud(Hyperboloid, 2, spread=1.0)
    fits = [estimator(space).fit(X) for estimator in (ConstantCurvaturePGA, LinearizedPGA)]
    _, ax = plt.subplots()
    assert plot_geodesics(fits, X, ax, view=view) is ax
    assert_allclose(rows_in(ax), space.to_coordinates(X, kind), atol=1e-12)
    arcs, *geodesics = (
        drawn(labelled(ax, each)) for each in ("arcs", "ConstantCurvaturePGA", "LinearizedPGA")
    )
    assert_allclose(arcs[24::25], space.to_coordinates(fits[0].project(X, 1), kind), atol=1e-12)
    for fit, geodesic in zip(fits, geodesics, strict=True):
        assert fit.projection_error(space.from_coordinates(geodesic[200:400], kind), 1) < 1e-18
    assert len(ax.get_legend().get_texts()) == 3


def test_the_great_circle_on_the_sphere():
    space, X = cloud(Hypersphere, 2)
    pga = ConstantCurvaturePGA(space, 1).fit(X)
    line = labelled(plot_geodesics({"a": pga}, X), "a")
    assert pga.projection_error(drawn(line)) < 1e-25


def test_the_disk_view_spreads_out_points_at_the_rim():
    space, X = clusters(dim=2, radius=10)
    pga = ConstantCurvaturePGA(space, 2).fit(X)
    true_disk = rows_in(plot_embedding(pga, X, radius="poincare"))
    assert_allclose(true_disk, pga.embed(X))
    radii = np.hypot(*rows_in(plot_embedding(pga, X)).T)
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
    explained = labelled(plot_errors({"a": pga}, kind="explained"), "a").get_ydata()
    assert_allclose(explained[1:], pga.explained_variance_ratio_.cumsum())
    assert labelled(plot_errors({"a": pga}, X[:5]), "a").get_ydata()[2] == pga.projection_error(
        X[:5], 2
    )


@pytest.mark.parametrize("name", ALL_SPACES)
def test_modes_on_every_space(name):
    space, X = example(name)
    ax = plot_modes(ConstantCurvaturePGA(space, 1).fit(X), steps=(-1, 0, 1))
    assert len(ax.lines) == 3 and not np.allclose(
        *(labelled(ax, k).get_ydata() for k in ("−1σ", "+1σ"))
    )


def test_modes_through_pipelines():
    random = np.random.default_rng(0)
    shapes = make_pipeline(SchrodingerDistanceTransform((4, 5)), LinearizedPGA(Hypersphere(19), 1))
    image = labelled(plot_modes(shapes.fit(random.normal(size=(6, 7, 2)))), "mean")
    assert_allclose(image.get_array(), shapes[-1].mean_.reshape(4, 5))
    normals = make_pipeline(NormalEmbedding(), LinearizedPGA(Hyperboloid(4), 1))
    x, density = all_labelled(plot_modes(normals.fit(random.uniform(1, 2, (9, 4)))), "−2σ")[
        0
    ].get_data()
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


def test_the_default_view_and_its_caption():
    space, X = cloud(Hyperboloid, spread=1.0)
    pga, horo = ConstantCurvaturePGA(space, 2).fit(X), HorosphericalPCA(space).fit(X)
    for estimator, options, points, words in [
        (pga, {}, pga.embed(X, kind="radial"), "radial map"),
        (pga, {"kind": "closest"}, pga.embed(X), "closest points"),
        (GeodesicEmbedding(pga, "tangent").fit(X), {}, pga.embed(X, kind="tangent"), "tangent map"),
        (horo, {}, horo.embed(X), "horospherical"),
    ]:
        ax = plot_embedding(estimator, X, s=77, **options)
        assert_allclose(rows_in(ax), points)
        assert words in ax.get_xlabel() and ax.get_ylabel().startswith("axis 2")
        assert labelled(ax, "rows").get_sizes() == [77]


@pytest.mark.parametrize("plot", [plot_embedding, plot_geodesics])
@pytest.mark.parametrize(
    "values", [np.arange(40.0), np.arange(40.0) % 3, np.array(["a", "b"] * 20, object)]
)
def test_rows_without_a_label_are_grey(values, plot):
    space, X = cloud(Hyperboloid, 2)
    labels = np.where(np.arange(40) < 5, np.nan, values)
    ax = plot(ConstantCurvaturePGA(space).fit(X), X, labels=labels)
    grey = labelled(ax, "missing")
    assert len(grey.get_offsets()) == 5 and np.ptp(grey.get_facecolor()[0, :3]) == 0
    assert sum(len(each.get_offsets()) for each in ax.collections) == 40 + (plot is plot_geodesics)


def test_users_words_stay_text():
    words = ["$5_to_$10", "_other", "a $b$"]
    space, X = (
        CategoricalDistributions(2),
        pd.DataFrame(np.random.default_rng(0).dirichlet([9, 5, 7], 30), columns=words),
    )
    pga, named = ConstantCurvaturePGA(space).fit(X), np.resize(words, 30)
    fits = dict.fromkeys(words, pga)
    for ax in (
        plot_embedding(pga, X, labels=named, names=named),
        plot_geodesics(fits, X),
        plot_errors(fits),
        plot_biplot(pga, X),
        plot_modes(pga),
    ):
        ax.figure.savefig(io.BytesIO())
        legend = ax.get_legend()
        texts = [*(legend.get_texts() if legend else []), *ax.texts, *ax.get_xticklabels()]
        assert set(words) <= {text.get_text() for text in texts if not text.get_parse_math()}


def test_many_points_make_a_small_file():
    space, X = cloud(Hyperboloid, 2, 70_000, spread=2.0)
    file, pga = io.BytesIO(), LinearizedPGA(space, 1).fit(X)
    plot_geodesics(pga, X, labels=np.arange(len(X)) % 10).figure.savefig(file, format="pdf")
    assert len(file.getvalue()) < 10**6


@pytest.mark.parametrize("layout", [None, "constrained"])
@pytest.mark.parametrize("plot", [plot_embedding, plot_geodesics])
def test_legends_stay_within_their_subplots(plot, layout):
    space, X = cloud(Hyperboloid, 2)
    figure, grid = plt.subplots(2, 3, figsize=(10, 6), layout=layout)
    for ax in grid.flat:
        plot(ConstantCurvaturePGA(space).fit(X), X, ax, labels=np.arange(40) % 4)
    figure.canvas.draw()
    rooms = [ax.bbox for ax in grid.flat]
    assert all(ax.get_legend().get_window_extent().count_overlaps(rooms) == 1 for ax in grid.flat)


def test_a_small_circle_is_drawn():
    space, X = cloud(Hypersphere, 2)
    pns = PrincipalNestedSpheres(space, spheres="small").fit(X)
    line = labelled(plot_geodesics({"a": pns}, X), "a")
    assert pns.radii_[0] < 0.9 and pns.projection_error(drawn(line), 1) < 1e-25


def test_the_parts_that_change_most_do_not_rise_again_beyond_a_face():
    shares = np.linspace(0.01, 0.95, 30)
    X = pd.DataFrame(
        np.column_stack([0.001 + 0 * shares, shares, 0.999 - shares]),
        columns=["same", "up", np.nan],
    )
    pga = ConstantCurvaturePGA(CategoricalDistributions(2), 1).fit(X)
    near, far = (plot_modes(pga, steps=(0, step), n_parts=2) for step in (1, 3))
    assert {text.get_text() for text in near.get_xticklabels()} == {"up", "nan"}
    assert sorted(labelled(far, "+3σ").get_ydata()) == pytest.approx([0, 1], abs=0.01)


def test_solid_shapes_are_drawn_in_three_dimensions_with_their_edges():
    space = kendall(5, 3)
    X = make_scattered(space, variance=0.01, base_point=space.projection(np.eye(5, 3) * [3, 2, 1]))
    pga, edges = ConstantCurvaturePGA(space, 1).fit(X), np.array([[0, 1], [1, 2], [4, 2]])
    ax = plot_modes(pga, plt.figure().add_subplot(projection="3d"), steps=[0], edges=edges)
    ax.figure.savefig(io.BytesIO())
    lengths = [
        np.linalg.norm(np.diff(each, axis=1), axis=2)
        for each in (drawn(labelled(ax, "mean"))[:6].reshape(3, 2, 3), pga.mean_[edges])
    ]
    assert ax.name == "3d" and np.ptp(lengths[0] / lengths[1]) < 1e-12
    assert plot_modes(pga, plt.figure().add_subplot()).name != "3d"
    with pytest.raises(ValueError, match="edges must be pairs"):
        plot_modes(pga, edges=[[0, 5]])


def test_rotations_are_drawn_as_frames():
    space, X = example("rotation matrices")
    pga = ConstantCurvaturePGA(space, 1).fit(X)
    tips = drawn(labelled(plot_modes(pga, steps=[0]), "mean"))[1:6:2]
    assert_allclose(tips.T / np.linalg.norm(tips[0]), pga.mean_, atol=1e-12)
