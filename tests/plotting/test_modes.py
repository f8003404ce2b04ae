"""The points along an axis: the right numbers, and words that can be read."""

import numpy as np
import pytest
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from geomstats_ccm import PGA
from geomstats_ccm.plotting import (
    plot_contributions,
    plot_modes,
)
from tests.helpers import as_correlations, covariances, everyday, normal, peak_bytes
from tests.plotting.helpers import (
    FIT,
    SHAPES,
    all_labelled,
    assert_readable,
    drawn,
    in_column,
    labelled,
    texts,
)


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
    tails = [each.get_paths()[0].vertices.reshape(-1, 3, 2) for each in all_labelled(ax, "moves")]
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
    grid, shape = (np.ptp(drawn(labelled(ax, each)), axis=0) for each in ("grid", "+2σ"))
    assert grid.max() < 2 * shape.max()


def test_a_large_matrix_shows_its_mean_and_the_names_that_can_be_read():
    X = as_correlations(covariances(6, 116))
    names = [
        f"7Networks_Cortex_{'LR'[k % 2]}H_DorsalAttention_Precentral_{k // 2}" for k in range(116)
    ]
    pga = PGA("correlation", 1).fit(X)
    ax = plot_modes(pga, names=names)
    assert_allclose(labelled(ax, "mean").get_array(), pga.mean_)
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
    assert_allclose(drawn(labelled(ax, "+1σ"))[1], [0, np.degrees(0.1)], atol=1e-9)
