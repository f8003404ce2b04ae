"""On a sphere and in hyperbolic space, an effect is drawn over the rows, on their usual map."""

import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from numpy.testing import assert_allclose

from geomstats_ccm import PGA
from geomstats_ccm.inference import linear_model
from geomstats_ccm.plotting import plot_effect, plot_embedding
from tests.helpers import exp_at_pole, normal
from tests.plotting.helpers import assert_readable, labelled, texts

GROUP, AGE = np.repeat(list("abc"), 30), np.tile(np.linspace(0, 1, 30), 3)
LOGS = 0.1 * normal(90, 4) + np.outer(AGE, [0.8, 0, 0, 0]) + np.outer(GROUP == "b", [0, 0.7, 0, 0])
DATA = {"g": GROUP, "age": AGE}


@pytest.mark.parametrize(
    "space, sign", [(Hypersphere(4), 1), ("hyperboloid", -1), (Hyperboloid(4), -1)]
)
def test_rows_and_fitted_points_lie_where_plot_embedding_puts_them(space, sign):
    X = exp_at_pole(sign, LOGS)
    model, pga = linear_model(space, X, "g * age", DATA, method="exact"), PGA(space, 2).fit(X)
    ax = plot_effect(model, "g")
    both = np.vstack([X, model.effect("g").points])
    expected = labelled(plot_embedding(pga, both), "rows").get_offsets()
    for level, mean in zip("abc", expected[90:], strict=True):
        assert_allclose(labelled(ax, level).get_offsets(), expected[:90][level == GROUP], atol=1e-6)
        assert_allclose(labelled(ax, f"fitted {level}").get_xydata()[0], mean, atol=1e-6)
    assert_readable(ax)
    ax = plot_effect(model, "g:age")
    both = np.vstack([X, model.effect("g:age").points])
    ends = labelled(plot_embedding(pga, both), "rows").get_offsets()[90:].reshape(3, 2, 2)
    for level, own in zip("abc", ends, strict=True):
        curve = labelled(ax, f"fitted {level}").get_xydata()
        assert len(np.unique(curve, axis=0)) > 10
        assert_allclose(curve[[0, -1]], own, atol=1e-6)


def test_a_covariate_colours_the_rows_and_long_names_of_parts_stay_readable():
    names = [f"k__Bacteria;p__Firmicutes;c__Bacilli;g__Genus number {k}" for k in range(5)]
    model = linear_model("sphere", pd.DataFrame(exp_at_pole(1, LOGS), columns=names), "age", DATA)
    ax = plot_effect(model, "age")
    assert_allclose(labelled(ax, "rows").get_array(), AGE)
    assert len(texts(ax.texts)) == 2 and "Genus number 1" in ax.get_xlabel().replace("\n", " ")
    assert_readable(ax)
    assert "$w$" in plot_effect(model, "age", names=["v", "$w$", "x", "y", "z"]).get_xlabel()
