"""Rows on two axes: their places, outlines, legends and arrows."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.euclidean import Euclidean
from matplotlib.path import Path
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull

from geomstats_ccm import PGA, PrincipalNestedSpheres
from geomstats_ccm.plotting import (
    plot_biplot,
    plot_embedding,
    plot_modes,
)
from tests import helpers
from tests.helpers import covariances, everyday, normal
from tests.plotting.helpers import (
    FIT,
    ILL,
    SHAPES,
    assert_readable,
    drawn,
    in_column,
    labelled,
    rows_in,
    texts,
)


@pytest.mark.parametrize("name", ["outlines", "spd", "correlation", "rotations", "torus"])
def test_concentrated_data_get_plain_axes_on_any_pair(name):
    space, X = everyday(name)
    pga = PGA(space, 3).fit(X)
    ax = plot_embedding(pga, X, components=(2, 0), kind="tangent")
    assert_allclose(
        rows_in(ax),
        pga.embed(X, kind="tangent")[:, [2, 0]] * (2 if name == "rotations" else 1),
    )
    ax = plot_embedding(pga, X, components=(1, 2))
    assert_allclose(rows_in(ax), pga.transform(X)[:, 1:], atol=0.02)
    assert len(ax.get_xticks()) > 2 and not ax.patches and ax.get_ylabel().startswith("axis 3 (")


def test_spread_directions_keep_their_disk_and_bad_pairs_are_refused():
    X = helpers.exp_at_pole(1, normal(200, 3) * [1, 0.8, 0.2])
    assert plot_embedding(PGA("sphere", 2).fit(X), X).patches
    nested = PrincipalNestedSpheres("sphere").fit(X)
    shown = rows_in(plot_embedding(nested, X, components=(1, 2)))
    assert_allclose(shown, nested.transform(X)[:, 1:])
    for pair in ((0, 0), (0, 3), (0,), 1):
        with pytest.raises(ValueError, match="two different axes"):
            plot_embedding(FIT, SHAPES, components=pair)


def test_hulls_hold_their_classes_and_ellipses_the_true_mean_as_often_as_stated():
    ax = plot_embedding(FIT, SHAPES, labels=ILL, outline="hull")
    points = np.asarray(labelled(ax, "True").get_offsets())
    assert ConvexHull(drawn(labelled(ax, "outline of True"))).volume == pytest.approx(
        ConvexHull(points).volume
    )
    assert_allclose(drawn(labelled(ax, "mean of True"))[0], points.mean(axis=0))
    pga, n_held = PGA(Euclidean(2)).fit([[2, 0], [-2, 0], [0, 1], [0, -1]]), 0
    for seed in range(20):
        X = normal(120, 2, seed=seed) @ [[2, 1], [0, 1]]
        ax = plot_embedding(pga, X, labels=np.arange(120) // 6, outline="ellipse", confidence=0.8)
        outlines = [drawn(labelled(ax, f"outline of {k}")) for k in range(20)]
        n_held += sum(Path(each).contains_point((0, 0)) for each in outlines)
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


def test_labels_in_another_order_are_refused_and_names_need_positions():
    X = pd.DataFrame(normal(40, 2))
    pga = PGA(Euclidean(2)).fit(X)
    with pytest.raises(ValueError, match="same row numbers in different orders"):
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


def test_the_rest_of_a_user_s_figure_stays_as_it_was():
    figure, (left, right) = plt.subplots(1, 2, layout="constrained")
    before = right.get_position().bounds
    plot_biplot(FIT, SHAPES, left, labels=ILL)
    plot_modes(FIT, left)
    assert right.get_position().bounds == before
    solid = plt.figure(layout="constrained").add_subplot(projection="3d")
    plot_modes(PGA("kendall", 1).fit(everyday("landmarks")[1]), solid)
    assert solid.figure.get_layout_engine() is not None
