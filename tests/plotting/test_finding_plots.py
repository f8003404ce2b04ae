"""The plots that lead from scores to findings show the right numbers."""

import matplotlib.pyplot as plt
import numpy as np
import pandas
import pytest
from geomstats.geometry.grassmannian import Grassmannian
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.poincare_ball import PoincareBall
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from geomstats_ccm import PGA, HorosphericalPCA, PrincipalNestedSpheres
from geomstats_ccm.datasets import embed_hierarchy
from geomstats_ccm.inference import find_outliers
from geomstats_ccm.plotting import (
    plot_biplot,
    plot_contributions,
    plot_embedding,
    plot_modes,
    plot_outliers,
)
from tests.helpers import EVERYDAY, covariances, everyday, example, exp_at_pole, normal
from tests.plotting.helpers import (
    all_labelled,
    labelled,
    rows_in,
    strokes,
    texts,
)
from tests.spaces import general


@pytest.mark.filterwarnings("ignore:.*mirror image")
@pytest.mark.parametrize("n_components, n_axes", [(2, 2), (5, 5), (None, 3), (8, 3)])
def test_the_outlier_map_is_that_of_find_outliers(n_components, n_axes):
    space, X = everyday("outlines")
    X[[3, 9, 17, 20, 26, 31], :, 0] *= -1
    ax = plot_outliers(PGA(space, n_components).fit(X), X, names=[f"s{k}" for k in range(40)])
    table, shown = find_outliers(space, X, n_axes), rows_in(ax)
    assert_allclose(shown, table[["score", "distance"]])
    cutoffs = (
        labelled(ax, "score limit").get_xdata()[0],
        labelled(ax, "distance limit").get_ydata()[0],
    )
    assert (shown > cutoffs).any(axis=1).tolist() == table["outlier"].tolist()
    assert {"s3", "s9", "s17", "s20", "s26", "s31"} <= set(texts(ax.texts))


def test_a_row_far_from_the_subspace_is_named_by_its_index():
    logs = normal(2000, 8) * np.r_[0.3, 0.2, [0.01] * 6]
    logs[5] = 0.15 * np.eye(8)[7]
    X = pandas.DataFrame(exp_at_pole(1, logs), [f"r{k}" for k in range(2000)])
    ax = plot_outliers(PGA("sphere", 2, whiten=True).fit(X), X, labels=np.arange(2000) * 0)
    assert texts(ax.texts)[0] == "r5" and len(ax.texts) <= 12


def test_outliers_of_other_estimators_and_of_few_rows():
    for estimator, name in [(HorosphericalPCA, "ball"), (PrincipalNestedSpheres, "sphere")]:
        space, X = example(name)
        fitted = estimator(space, 2).fit(X)
        shown = rows_in(plot_outliers(fitted, X))
        assert_allclose(shown[:, 1], find_outliers(space, X, 2)["distance"])
    assert len(plot_outliers(fitted, X[0], reference=X[1:]).lines) == 2
    with pytest.warns(UserWarning, match="as reference"):
        shown = rows_in(plot_outliers(fitted, X[:3]))
    assert_allclose(shown[:, 1] ** 2, -fitted.score_samples(X[:3]))
    with pytest.raises(ValueError, match="names has shape"):
        plot_outliers(fitted, X, names=["a"])


def test_contributions_are_drawn_largest_first_with_the_user_s_names():
    space, X = everyday("outlines")
    pga, names = PGA(space, 2).fit(X), list("abcdef")
    ax = plot_contributions(pga, component=1, names=names, n_largest=4)
    largest = pga.get_contributions()["pga1"].set_axis(names).nlargest(4)
    assert texts(ax.get_yticklabels()) == list(largest.index)
    assert_allclose([bar.get_width() for bar in ax.patches], largest)
    with pytest.raises(ValueError, match="6 landmarks"):
        plot_contributions(pga, names=names[1:])
    with pytest.raises(ValueError, match="component"):
        plot_contributions(pga, component=2)


def test_the_modes_of_a_skeleton_are_angles_of_the_joints_that_move():
    swing = np.linspace(-1, 1, 21) / np.linspace(-1, 1, 21).std()
    vectors = np.zeros((21, 9, 3))
    vectors[:, 6, 0], vectors[:, 2, 1] = np.radians(20) * swing, np.radians(10) * swing
    X = Rotation.from_rotvec(vectors.reshape(-1, 3)).as_matrix().reshape(21, 9, 3, 3)
    ax = plot_modes(PGA("rotations", 1).fit(X), steps=(-2, 0, 1), names=list("abcdefghi"))
    first, second = (each.replace("-", "") for each in texts(ax.get_yticklabels()))
    assert (first, second) == ("g, 80%\nabout its (1, 0, 0)", "c, 20%\nabout its (0, 1, 0)")
    assert texts(ax.texts) == ["-40°", "0°", "+20°", "-20°", "0°", "+10°"]


def test_the_modes_of_torsions_are_in_degrees():
    X = pandas.DataFrame(np.radians([[-70, 120], [-50, 120]]), columns=["phi", "psi"])
    ax = plot_modes(PGA("torus", 1).fit(X), steps=(-1, 0, 2))
    assert texts(ax.get_yticklabels()) == ["phi, 100%"]
    assert texts(ax.texts) == ["-70°", "-60°", "-40°"]


def test_a_field_of_tensors_shows_a_few_of_them():
    X = covariances(20 * 50, 3).reshape(20, 50, 3, 3)
    X[:, 31] *= np.exp(2 * normal(20, 1, 1))
    pga = PGA("spd", 1).fit(X)
    ax = plot_modes(pga, steps=(1,), n_parts=2)
    assert texts(ax.get_yticklabels())[0].startswith("factor 31,") and len(ax.images) == 2
    change = pga.inverse_transform(pga.explained_variance_**0.5) - pga.base_point_
    assert_allclose(all_labelled(ax, "difference from the mean")[0].get_array(), change[31])


@pytest.mark.parametrize("name", ["spd", "correlation", "hermitian"])
def test_covariances_are_drawn_as_differences_on_a_diverging_scale(name):
    space, X = everyday(name)
    pga = PGA(space, 1).fit(X)
    change = pga.inverse_transform(-2 * pga.explained_variance_**0.5) - pga.base_point_
    names = list("abcd")[: X.shape[1]]
    ax = plot_modes(pga, names=names)
    image = all_labelled(ax, "difference from the mean")[0]
    assert texts(ax.get_yticklabels()) == names
    assert_allclose(np.triu(image.get_array()), np.triu(change.real), atol=1e-12)
    assert image.norm(0) == 0.5


@pytest.mark.parametrize("name", [*EVERYDAY, *general.FLAT, *general.OWN, "lines"])
def test_every_kind_of_point_can_be_drawn(name):
    if name == "lines":
        lines = everyday("directions", 9)[1]
        space, X = NFoldManifold(Grassmannian(3, 1), 4), lines[..., None] * lines[..., None, :]
    else:
        space, X = (everyday if name in EVERYDAY else general.example)(name)
    pga = PGA(space, 2).fit(X)
    bars = [bar.get_width() for bar in plot_contributions(pga).patches]
    assert_allclose(bars, pga.get_contributions()["pga0"].nlargest(10))
    table = find_outliers(space, X, 2)
    assert_allclose(rows_in(plot_outliers(pga, X)), table[["score", "distance"]], 1e-6)
    # The two ends of an axis must look different, whatever their titles say.
    ends = [plot_modes(pga, steps=(0, step), color="k", linestyle="-") for step in (-2, 2)]
    for ax in ends:
        ax.set_axis_off()
        plt.setp([*ax.texts, *filter(None, [ax.get_legend()])], visible=False)
        ax.figure.set_layout_engine(None)
        ax.set_position([0.1, 0.1, 0.8, 0.8])
        ax.figure.canvas.draw()
    assert not np.array_equal(*(ax.figure.canvas.buffer_rgba() for ax in ends))


def test_the_spline_grid_of_an_affine_change_has_straight_lines():
    stretches = 1 + np.outer(np.linspace(-0.1, 0.1, 9), [1, -1])

    def bend(X):
        lines = strokes(
            labelled(plot_modes(PGA("kendall", 1).fit(X), steps=(2,), grid=True), "grid")
        )
        return np.linalg.svdvals(lines - lines.mean(axis=1, keepdims=True))[:, 1].max()

    X = normal(6, 2) * stretches[:, None]
    assert bend(X) < 1e-6
    X[:, 0, 0] += np.linspace(-0.3, 0.3, 9)
    assert bend(X) > 0.01
    with pytest.raises(ValueError, match="planar landmarks"):
        plot_modes(PGA("kendall", 1).fit(everyday("landmarks")[1]), grid=True)


def test_a_biplot_of_symmetric_matrices_labels_each_entry_once():
    X = covariances(30, 3)
    ax = plot_biplot(PGA("spd", 2).fit(X), X, n_largest=9, names=list("abc"))
    assert set(texts(ax.texts)) == {"a", "b", "c", "a – b", "a – c", "b – c"}


def test_edges_are_geodesics_of_the_disk():
    parents, disk = np.r_[-1, np.arange(12) // 3], PoincareBall(2)
    X, edges = embed_hierarchy(PoincareBall(4), parents), np.c_[1:13, parents[1:]]
    pga = PGA("poincare_ball", 2).fit(X)
    ax = plot_embedding(pga, X, edges=edges, radius="poincare")
    ends = pga.embed(X, kind="radial")[edges]
    for path, (a, b) in zip(strokes(labelled(ax, "edges")), ends, strict=True):
        assert_allclose(path[[0, -1]], [a, b], atol=1e-8)
        detours = disk.metric.dist(path, a) + disk.metric.dist(path, b) - disk.metric.dist(a, b)
        assert_allclose(detours, 0, atol=1e-6)
    with pytest.raises(ValueError, match="pairs of rows, counted from 0 to 12"):
        plot_embedding(pga, X, edges=[[0, -1]])


@pytest.mark.parametrize("name", ["sphere", "rotation matrices", "ball", "euclidean"])
@pytest.mark.parametrize("kind", ["closest", "tangent"])
def test_edges_end_at_their_points_on_every_map(name, kind):
    space, X = example(name)
    edges = np.array([[0, 1], [5, 2], [3, 3]])
    ax = plot_embedding(PGA(space, 2).fit(X), X, edges=edges, kind=kind, radius="distance")
    shown = rows_in(ax)
    assert_allclose(strokes(labelled(ax, "edges"))[:, [0, -1]], shown[edges], atol=1e-8)
    assert not len(
        labelled(plot_embedding(PGA(space, 2).fit(X), X, edges=[]), "edges").get_xydata()
    )
