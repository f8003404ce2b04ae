"""Figures as a referee sees them: the right numbers, and words that can be read."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from matplotlib.path import Path
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from geomstats_ccm import PGA, PrincipalNestedSpheres
from geomstats_ccm.inference import linear_model
from geomstats_ccm.plotting import (
    plot_biplot,
    plot_contributions,
    plot_effect,
    plot_embedding,
    plot_errors,
    plot_modes,
)
from tests import helpers
from tests.helpers import EVERYDAY, as_correlations, covariances, everyday, normal, peak_bytes
from tests.spaces import general

ILL = np.arange(40) < 15
SPACE, SHAPES = everyday("outlines")
FIT = PGA(SPACE, 3).fit(SHAPES)


def texts(artists):
    return [each.get_text() for each in artists if each.get_text()]


def in_column(height=3.0):
    return plt.figure(figsize=(3.4, height), layout="constrained").add_subplot()


def assert_readable(ax):
    """No words overlap, and none leave the figure."""
    ax.figure.canvas.draw()
    low, high = sorted(ax.get_ylim())
    rows = [each for each in ax.get_yticklabels() if low <= each.get_position()[1] <= high]
    words = [*ax.texts, *rows, ax.xaxis.label, *(ax.get_legend().texts if ax.get_legend() else ())]
    boxes = [each.get_window_extent().padded(-0.5) for each in words if each.get_text()]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    page = ax.figure.bbox.padded(1)
    assert all(page.contains(*box.p0) and page.contains(*box.p1) for box in boxes)


@pytest.mark.parametrize("name", [*EVERYDAY, *helpers.ALL_SPACES, *general.EVERY])
def test_an_effect_is_drawn_on_every_space(name):
    module = general if name in general.EVERY else helpers
    space, X = everyday(name, 24) if name in EVERYDAY else module.example(name, n=24)
    model = linear_model(space, X, "x", {"x": np.arange(24.0)}, n_resamples=9)
    ax = plot_effect(model, "x", magnification=2, level=0.99)
    ax.figure.savefig(io.BytesIO())
    assert ax.has_data() and "2×" in " ".join([ax.get_xlabel(), *texts(ax.texts)])


def test_an_effect_on_matrices_is_the_difference_of_fitted_points_with_marks():
    signals, age = normal(40, 5, 200), normal(40)
    signals[ILL, 1] += signals[ILL, 3]
    X, data = as_correlations(signals @ signals.mT), {"ill": ILL, "age": age + ILL}
    model = linear_model("correlation", X, "ill + age", data)
    ax, mean = plot_effect(model, "ill"), PGA("correlation", 1).fit(X).mean_
    fitted = model.predict({"ill": [False, True], "age": data["age"].mean()})
    assert_allclose([each.get_array() for each in ax.images], [*(fitted - mean), mean], atol=1e-9)
    marks = np.asarray(ax.collections[0].get_offsets())
    cells = np.round((marks - [1, 0]) * [1, -1] / 0.92 * 5 + 2).astype(int)
    found = model.locate("ill").query("p_value <= 0.05").index
    assert list(map(tuple, cells)) == list(found) and (1, 3) in found
    assert not plot_effect(model, "ill", level=None).collections
    low, high = texts(plot_effect(model, "age").get_xticklabels())[1:]
    assert float(low.split("=")[1]) < np.median(data["age"]) < float(high.split("=")[1])


def test_an_effect_is_magnified_and_its_parts_are_starred():
    X = pd.DataFrame(normal(40, 3) + np.outer(ILL, [0, 4, 0]), columns=list("abc"))
    ax = plot_effect(linear_model(Euclidean(3), X, "ill", {"ill": ILL}), "ill", magnification=3)
    assert_allclose(ax.lines[1].get_ydata(), X.mean() + 3 * (X[ILL].mean() - X.mean()))
    assert texts(ax.get_xticklabels()) == ["a", "b *", "c"]
    with pytest.raises(TypeError, match="plot_modes"):
        plot_effect(FIT, "ill")


def test_an_effect_on_shapes_has_a_grid_and_rings():
    X = SHAPES.copy()
    X[ILL, 4] += 5
    model = linear_model(SPACE, X, "ill", {"ill": ILL})
    ax = plot_effect(model, "ill", in_column(2.4))
    rings = [
        each
        for each in ax.collections
        if len(each.get_sizes() if hasattr(each, "get_sizes") else ())
    ]
    shape = ax.lines[-1].get_xydata()
    assert_allclose(rings[-1].get_offsets(), shape[model.locate("ill")["p_value"] <= 0.05])
    assert len(ax.lines) == 4 and len(plot_effect(model, "ill", grid=False).lines) == 2
    assert_readable(ax)


@pytest.mark.parametrize("name", ["outlines", "spd", "correlation", "rotations", "torus"])
def test_concentrated_data_get_plain_axes_on_any_pair(name):
    space, X = everyday(name)
    pga = PGA(space, 3).fit(X)
    ax = plot_embedding(pga, X, components=(2, 0), kind="tangent")
    assert_allclose(
        ax.collections[0].get_offsets(),
        pga.embed(X, kind="tangent")[:, [2, 0]] * (2 if name == "rotations" else 1),
    )
    ax = plot_embedding(pga, X, components=(1, 2))
    assert_allclose(ax.collections[0].get_offsets(), pga.transform(X)[:, 1:], atol=0.02)
    assert len(ax.get_xticks()) > 2 and not ax.patches and ax.get_ylabel().startswith("axis 3 (")


def test_spread_directions_keep_their_disk_and_bad_pairs_are_refused():
    X = helpers.exp_at_pole(1, normal(200, 3) * [1, 0.8, 0.2])
    assert plot_embedding(PGA("sphere", 2).fit(X), X).patches
    nested = PrincipalNestedSpheres("sphere").fit(X)
    shown = plot_embedding(nested, X, components=(1, 2)).collections[0].get_offsets()
    assert_allclose(shown, nested.transform(X)[:, 1:])
    for pair in ((0, 0), (0, 3), (0,), 1):
        with pytest.raises(ValueError, match="two different axes"):
            plot_embedding(FIT, SHAPES, components=pair)


def test_hulls_hold_their_classes_and_ellipses_the_true_mean_as_often_as_stated():
    ax = plot_embedding(FIT, SHAPES, labels=ILL, outline="hull")
    points = np.asarray(ax.collections[1].get_offsets())
    assert ConvexHull(ax.lines[2].get_xydata()).volume == pytest.approx(ConvexHull(points).volume)
    assert_allclose(ax.lines[3].get_xydata()[0], points.mean(axis=0))
    pga, n_held = PGA(Euclidean(2)).fit([[2, 0], [-2, 0], [0, 1], [0, -1]]), 0
    for seed in range(20):
        X = normal(120, 2, seed=seed) @ [[2, 1], [0, 1]]
        ax = plot_embedding(pga, X, labels=np.arange(120) // 6, outline="ellipse", confidence=0.8)
        n_held += sum(Path(line.get_xydata()).contains_point((0, 0)) for line in ax.lines[::2])
        plt.close("all")
    assert n_held / 400 == pytest.approx(0.8, abs=0.06)  # three standard errors


def test_legends_keep_an_order_pool_many_classes_and_cover_no_point():
    stages = pd.Categorical(["young", "adult", "old", "old"] * 10, ["young", "adult", "old"], True)
    ax = plot_embedding(FIT, SHAPES, in_column(), labels=stages)
    assert texts(ax.get_legend().texts) == ["young", "adult", "old"]
    assert_readable(ax)
    places = ax.transData.transform(np.vstack([each.get_offsets() for each in ax.collections]))
    assert not ax.get_legend().get_window_extent().count_contains(places)
    assert len({each.get_paths()[0].vertices.tobytes() for each in ax.collections}) == 3
    X = normal(200, 2)
    labels = [None, *["most"] * 20, *(f"c{k % 44}" for k in range(179))]
    legend = texts(plot_embedding(PGA(Euclidean(2)).fit(X), X, labels=labels).get_legend().texts)
    assert {"missing", "most", "35 other classes"} <= set(legend) and len(legend) == 12


def test_labels_in_another_order_warn_and_names_need_positions():
    X = pd.DataFrame(normal(40, 2))
    pga = PGA(Euclidean(2)).fit(X)
    with pytest.warns(UserWarning, match="labels has the index of X in another order"):
        plot_embedding(pga, X, labels=pd.Series(ILL)[::-1])
    for key in ("first", 40, 1.5):
        with pytest.raises(ValueError, match="no row's position"):
            plot_embedding(pga, X, names={key: "a"})


@pytest.mark.parametrize("labels", [None, ILL, np.arange(40.0)])
@pytest.mark.parametrize(
    "style", [{"marker": "x"}, {"facecolors": "none", "edgecolors": "k"}, {"facecolors": "none"}]
)
def test_marks_of_lines_alone_leave_ink(style, labels):
    ax = plot_embedding(FIT, SHAPES, labels=labels, **style)

    def pixels():
        ax.figure.canvas.draw()
        return np.array(ax.figure.canvas.buffer_rgba())

    before = pixels()
    plt.setp(ax.collections, visible=False)
    assert (pixels() != before).any(axis=2).sum() > 400


def test_axes_that_share_both_limits_are_served():
    figure, (left, right) = plt.subplots(1, 2, sharex=True, sharey=True)
    plot_embedding(FIT, SHAPES, left, kind="tangent", labels=ILL)
    plot_biplot(FIT, SHAPES, right)
    figure.canvas.draw()
    assert left.get_xlim() == right.get_xlim() and right.get_aspect() == 1


def test_a_biplot_names_every_arrow_and_tells_small_shares_apart():
    X, names = covariances(300, 20), [f"region {k}" for k in range(20)]
    ax = plot_biplot(PGA("spd", 3).fit(X), X, in_column(), names=names, components=(1, 2))
    assert len(texts(ax.texts)) == 8 and all("region" in each for each in texts(ax.texts))
    assert ax.get_xlabel().split()[2] != ax.get_ylabel().split()[2]
    assert_readable(ax)
    labels = texts(plot_biplot(FIT, SHAPES, names=list("abcdef"), n_largest=12).texts)
    assert set(labels) == {f"{name}, {axis}" for name in "abcdef" for axis in "xy"}
    assert "row 0" in texts(plot_biplot(FIT, SHAPES, names={0: "row 0"}).texts)


def test_landmarks_are_joined_only_by_edges_or_along_an_outline():
    assert {line.get_linestyle() for line in plot_modes(FIT).lines} == {"None"}
    angles = np.linspace(0, 2 * np.pi, 30, endpoint=False)
    X = np.c_[2 * np.cos(angles), np.sin(angles)] + 0.01 * normal(20, 30, 2)
    for order, style in ((np.arange(30), "-"), (normal(30).argsort(), "None")):
        lines = plot_modes(PGA("kendall", 1).fit(X[:, order])).lines
        assert {line.get_linestyle() for line in lines} == {style}


def test_shapes_in_space_have_three_views_with_their_displacements():
    pga = PGA("kendall", 1).fit(everyday("landmarks")[1])
    ax = plot_modes(pga, steps=(2,))
    shape = pga.inverse_transform(2 * pga.explained_variance_**0.5)
    tails = [each.get_paths()[0].vertices.reshape(-1, 3, 2) for each in ax.collections[:3]]
    seen = sum(np.sum((each[:, 1] - each[:, 0]) ** 2, axis=1) for each in tails)
    ratios = seen / np.sum((shape - pga.mean_) ** 2, axis=1)  # each coordinate is in two views
    assert len(ax.lines) == 3 and np.ptp(ratios) < 1e-6 * ratios[0]


@pytest.mark.parametrize("dim, grid", [(3, False), (2, True)])
def test_many_landmarks_need_little_memory(dim, grid):
    pga = PGA("kendall", 1).fit(normal(10_000, dim, seed=1) + 0.01 * normal(5, 10_000, dim))
    assert peak_bytes(lambda: plot_modes(pga, grid=grid).figure.canvas.draw()) < 1e8


@pytest.mark.parametrize("gap", [0, 1e-12, 1e-5])
def test_a_repeated_landmark_leaves_the_grid_as_it_is(gap):
    X = np.concatenate([SHAPES, SHAPES[:, :1] + gap * normal(40, 1, 2)], axis=1)
    ax = plot_modes(PGA("kendall", 1).fit(X), steps=(2,), grid=True)
    grid, shape = (
        np.nanmax(each := line.get_xydata(), 0) - np.nanmin(each, 0) for line in ax.lines
    )
    assert grid.max() < 2 * shape.max()


def test_a_large_matrix_shows_its_mean_and_the_names_that_can_be_read():
    X = as_correlations(covariances(6, 116))
    names = [
        f"7Networks_Cortex_{'LR'[k % 2]}H_DorsalAttention_Precentral_{k // 2}" for k in range(116)
    ]
    pga = PGA("correlation", 1).fit(X)
    ax = plot_modes(pga, names=names)
    assert_allclose(ax.images[-1].get_array(), pga.mean_)
    assert 4 < len(ax.get_yticklabels()) < 30
    assert_readable(ax)
    shown = texts(plot_contributions(pga, names=names, n_largest=116).get_yticklabels())
    assert len(set(shown)) == 116 and max(map(len, shown)) < 36
    assert sum("LH" in each for each in shown) == 58


@pytest.mark.parametrize("point_type", ["matrix", "vector"])
def test_a_hinge_is_a_turn_about_one_axis(point_type):
    turns = Rotation.from_rotvec(np.outer(normal(30) / 3, [0, 0, 1])) * Rotation.from_rotvec(
        [1, 0, 0]
    )
    X = turns.as_matrix() if point_type == "matrix" else turns.as_rotvec()
    table = PGA(SpecialOrthogonal(3, point_type), 1).fit(X).get_contributions()
    assert_allclose(table["pga0"], [0, 0, 1], atol=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_sparse_compositions_are_drawn(seed):
    X = np.random.default_rng(seed).dirichlet([0.1] * 3, 50)
    for component in (0, 1):
        ax = plot_modes(PGA("simplex", 2).fit(X), in_column(), component=component)
        assert_allclose([line.get_ydata().sum() for line in ax.lines], 1)
        assert_readable(ax)


def test_directions_are_drawn_in_degrees_east_and_north():
    X = np.array([[np.cos(0.1), 0, np.sin(0.1)], [np.cos(0.1), 0, -np.sin(0.1)]])
    ax = plot_modes(PGA("sphere", 1).fit(X), steps=(1,))
    assert_allclose(ax.lines[0].get_xydata()[1], [0, np.degrees(0.1)], atol=1e-9)


def test_true_errors_are_measured_for_a_few_numbers_of_axes():
    X = covariances(60)
    pga = PGA("spd").fit(X)
    counts, errors = plot_errors(pga, X, chance=True).lines[0].get_data()
    assert len(counts) == 12 and counts[-1] == 21 and (np.diff(counts) > 0).all()
    assert_allclose(errors, [pga.projection_error(X, k) for k in counts])
