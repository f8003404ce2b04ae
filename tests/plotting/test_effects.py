"""The fitted points of a term, on every kind of point."""

import io

import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.euclidean import Euclidean
from numpy.testing import assert_allclose

from geomstats_ccm.inference import linear_model
from geomstats_ccm.plotting import (
    plot_effect,
)
from tests import helpers
from tests.helpers import EVERYDAY, as_correlations, everyday, normal
from tests.plotting.helpers import (
    FIT,
    ILL,
    SHAPES,
    SPACE,
    all_labelled,
    assert_readable,
    drawn,
    in_column,
    labelled,
    texts,
)
from tests.spaces import general


@pytest.mark.parametrize("name", [*EVERYDAY, *helpers.ALL_SPACES, *general.EVERY])
def test_an_effect_is_drawn_on_every_space(name):
    module = general if name in general.EVERY else helpers
    space, X = everyday(name, 24) if name in EVERYDAY else module.example(name, n=24)
    model = linear_model(space, X, "x", {"x": np.arange(24.0)}, n_resamples=9)
    ax = plot_effect(model, "x", magnification=2, level=0.99)
    ax.figure.savefig(io.BytesIO())
    assert ax.has_data() and "2×" in " ".join([ax.get_xlabel(), *texts(ax.texts)])


def test_an_effect_on_matrices_is_the_table_s_with_marks():
    signals, age = normal(40, 5, 200), normal(40)
    signals[ILL, 1] += signals[ILL, 3]
    X, data = as_correlations(signals @ signals.mT), {"ill": ILL, "age": age + ILL}
    model = linear_model("correlation", X, "ill + age", data)
    ax, table = plot_effect(model, "ill"), model.locate("ill")
    difference, mean = (np.asarray(each.get_array()) for each in ax.images)
    assert_allclose(difference[np.triu_indices(5, 1)], table["effect"])
    assert_allclose(mean, X.mean(axis=0))
    assert "q ≤ 0.05" in ax.get_xlabel().replace("\n", " ")
    marks = np.asarray(all_labelled(ax, "marked")[0].get_offsets())
    cells = np.round((marks - [1, 0]) * [1, -1] / 0.92 * 5 + 2).astype(int)
    found = table.query("q_value <= 0.05").index
    assert list(map(tuple, cells)) == list(found) and (1, 3) in found
    assert not plot_effect(model, "ill", level=None).collections
    assert texts(plot_effect(model, "age").get_xticklabels()) == ["mean", "per unit of age"]


def test_each_level_of_covariances_is_drawn_less_the_reference():
    signals, group = normal(45, 3, 100) * [[1], [1e3], [1]], np.array(list("abc") * 15)
    model = linear_model("spd", signals @ signals.mT, "C(g, Treatment('b'))", {"g": group})
    (term,) = model.anova().index[:1]
    ax = plot_effect(model, term)
    assert texts(ax.get_xticklabels()) == ["mean", "a less b", "c less b"]
    for image, level in zip(ax.images[:2], "ac", strict=True):
        table = model.locate(term, levels=("b", level))
        assert_allclose(np.asarray(image.get_array())[np.triu_indices(3)], table["effect"])


def test_taxa_with_the_largest_effects_are_drawn_under_short_names():
    random = np.random.default_rng(0)
    names = [
        "TACGGAGGGTGCAAGCGTT" * 6 + "".join(random.choice(list("ACGT"), 99)) for _ in range(30)
    ]
    X = pd.DataFrame(random.dirichlet(np.arange(1, 31) / 10, 40), columns=names)
    model = linear_model("simplex", X, "ill", {"ill": ILL})
    ax, effects = plot_effect(model, "ill", n_parts=4), model.locate("ill")["effect"].to_numpy()
    largest = np.argsort(-np.abs(effects))[:4]
    assert_allclose(labelled(ax, "True less False").get_ydata(), effects[largest])
    assert [each.split()[:2] for each in texts(ax.get_xticklabels())] == [
        [f"#{k}", "TACGGAGG…"] for k in largest
    ]


def test_an_effect_is_magnified_and_its_parts_are_starred():
    X = pd.DataFrame(normal(40, 3) + np.outer(ILL, [0, 4, 0]), columns=list("abc"))
    ax = plot_effect(linear_model(Euclidean(3), X, "ill", {"ill": ILL}), "ill", magnification=3)
    assert_allclose(labelled(ax, "True").get_ydata(), X.mean() + 3 * (X[ILL].mean() - X.mean()))
    assert texts(ax.get_xticklabels()) == ["a", "b *", "c"]
    with pytest.raises(TypeError, match="plot_modes"):
        plot_effect(FIT, "ill")


def test_an_effect_on_shapes_has_a_grid_and_rings():
    X = SHAPES.copy()
    X[ILL, 4] += 5
    model = linear_model(SPACE, X, "ill", {"ill": ILL})
    ax = plot_effect(model, "ill", in_column(2.4))
    rings = np.vstack([each.get_offsets() for each in all_labelled(ax, "marked")])
    is_found = model.locate("ill")["q_value"] <= 0.05
    assert_allclose(rings, np.vstack([drawn(labelled(ax, k))[is_found] for k in ("False", "True")]))
    assert len(all_labelled(ax, "grid")) == 2
    assert not all_labelled(plot_effect(model, "ill", grid=False), "grid")
    assert_readable(ax)
