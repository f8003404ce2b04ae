"""Plots take the figures, labels and pipelines that users bring."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.hypersphere import Hypersphere
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer

from geomstats_ccm import ConstantCurvaturePGA
from geomstats_ccm.datasets import make_wrapped_normal
from geomstats_ccm.plotting import plot_biplot, plot_embedding, plot_geodesics, plot_modes
from tests.helpers import cloud, kendall, pairwise
from tests.plotting.helpers import all_labelled, labelled

SPACE, X = cloud(Hypersphere, 2)
PGA = ConstantCurvaturePGA(SPACE).fit(X)


@pytest.fixture(autouse=True)
def drawn_and_closed():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def texts(ax):
    return [text.get_text().strip() for text in ax.texts]


@pytest.mark.parametrize("projection", [None, "3d"])
@pytest.mark.parametrize("inner", [False, True])
def test_names_in_bare_figures_and_subfigures(projection, inner):
    figure = Figure().subfigures(1, 2)[0] if inner else Figure()
    names = ["first", "twin", pd.NA, np.nan] + [None] * 37
    ax = plot_embedding(
        PGA, X[[0, *range(40)]], figure.add_subplot(projection=projection), names=names
    )
    assert {"first", "twin", "<NA>", "nan"} & set(texts(ax)) == {"first"}


def test_a_biplot_in_a_subfigure_has_the_names_behind_a_normalizer():
    frame = pd.DataFrame(3 * X, columns=list("abc"))
    pipeline = make_pipeline(Normalizer(), make_pipeline(ConstantCurvaturePGA(SPACE))).fit(frame)
    ax = plot_biplot(pipeline, frame, Figure().subfigures(1, 2)[1].add_subplot())
    assert set("abc") <= set(texts(ax))


def test_parts_have_the_names_behind_a_normalizer():
    frame = pd.DataFrame(np.abs(X) + 1, columns=list("abc"))
    ax = plot_modes(make_pipeline(Normalizer("l1"), ConstantCurvaturePGA("simplex")).fit(frame))
    assert [label.get_text() for label in ax.get_xticklabels()] == list("abc")


@pytest.mark.parametrize("plot", [plot_embedding, plot_biplot, plot_geodesics])
@pytest.mark.parametrize("key", ["alpha", "linewidths"])
def test_a_style_for_each_point_goes_with_labels(plot, key):
    values = np.linspace(0.1, 1, 40)
    ax = plot(PGA, X, labels=np.arange(40) % 2, **{key: values})
    assert_allclose(np.sort(getattr(labelled(ax, "0"), f"get_{key}")()), values[::2])


@pytest.mark.parametrize(
    "labels",
    [
        ["a", np.nan] * 20,
        ("a", None) * 20,
        pd.array(["a", pd.NA] * 20),
        pd.Categorical(["a", None] * 20),
        np.ma.masked_equal(["a", "b"] * 20, "b"),
    ],
)
def test_a_missing_label_is_no_class(labels):
    legend = plot_embedding(PGA, X, labels=labels).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["missing", "a"]


@pytest.mark.parametrize("ambient_dim", [2, 3])
def test_triangles_are_drawn_on_kendalls_sphere(ambient_dim):
    space = kendall(3, ambient_dim)
    triangles = make_wrapped_normal(space, 8, variance=0.05)
    pga = ConstantCurvaturePGA(space).fit(triangles)
    ax = plot_geodesics(pga, triangles, n_components=2)
    assert ax.name == "3d"
    # So tight a cloud is all on the near side, and the far side's marks are NaN.
    sides = [
        np.transpose(np.ma.filled(each._offsets3d, np.nan)) for each in all_labelled(ax, "rows")
    ]
    (shown,) = [each for each in sides if len(each) == 8 and np.isfinite(each).all()]
    assert_allclose(shown @ shown.T, np.cos(2 * pairwise(space, triangles)), atol=1e-7)
