"""A stated order of levels holds everywhere, and ``locate`` says what it subtracts."""

import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.euclidean import Euclidean
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from geomstats_ccm.inference import linear_model
from tests.helpers import normal

ARM = np.array(["placebo", "drug"] * 30)
Y = 0.1 * normal(60, 2) + np.outer(ARM == "drug", [1, 0])


@pytest.mark.parametrize(
    "term, column",
    [
        ("C(arm, Treatment('placebo'))", ARM),
        ("C(arm, contr.treatment(base='placebo'))", ARM),
        ("C(arm, contr.SAS)", ARM),
        ("C(arm, contr.SAS())", ARM),
        ('C(arm,Treatment("placebo"))', ARM),
        ("C(arm, levels=['placebo', 'drug'])", ARM),
        ("arm", pd.Categorical(ARM, ["placebo", "unused", "drug"])),
        ("C(arm)", pd.Categorical(ARM, ["placebo", "drug"])),
    ],
)
def test_the_reference_is_subtracted(term, column):
    model = linear_model(Euclidean(2), Y, term, {"arm": column})
    table = model.locate(term)
    assert_allclose(table["effect"], [1, 0], atol=0.06)
    assert "drug less placebo" in str(table)
    assert model.effect(term).levels == ["placebo", "drug"]
    for member in (model.pairwise, model.compare_spread):
        assert list(member(term).index) == [("placebo", "drug")]
    assert_allclose(model.predict({"arm": "drug"}), [Y[1::2].mean(axis=0)])


@pytest.mark.parametrize("space", [Euclidean(2), "torus"])
def test_two_levels_of_several(space):
    group = np.array(list("abc") * 20)
    X = 0.1 * normal(60, 2) + np.outer(group == "c", [0.7, 0])
    model = linear_model(space, X, "g", {"g": group})
    table = model.locate("g", levels=("c", "a"))
    assert_allclose(table["effect"], X[::3].mean(axis=0) - X[2::3].mean(axis=0), atol=1e-7)
    assert table.columns.name == "a less c" and table["p_value"].iloc[0] == 0.001
    assert model.locate("g", levels=("a", "b"))["p_value"].min() > 0.05
    for wrong in (("a", "a"), ("a", "z"), "ab", ("a", "b", "c"), 3):
        with pytest.raises(ValueError, match="two different levels.*'a', 'b', 'c'"):
            model.locate("g", levels=wrong)


def test_a_slope_in_the_only_arm_that_has_several_doses():
    dose = np.where(ARM == "drug", np.arange(60) % 5, 0.0)
    X = Y + np.outer(dose, [0, 0.5])
    table = linear_model(Euclidean(2), X, "arm + arm:dose", {"arm": ARM, "dose": dose}).locate(
        "arm:dose"
    )
    assert_allclose(table["effect"], np.polyfit(dose[1::2], X[1::2], 1)[0])
    assert table.columns.name == "drug, per unit of dose"


def test_a_pose_s_turn_is_an_angle():
    moved = ARM == "placebo"
    turns = Rotation.from_rotvec(np.outer(moved, [0, 0, 0.4]) + 0.001 * normal(60, 3)).as_matrix()
    X = np.dstack([turns, np.outer(moved, [3, 4, 0]) + 0.001 * normal(60, 3, seed=1)])
    assert_allclose(linear_model("poses", X, "a", {"a": ARM}).locate("a")["effect"], [0.4, 5], 5e-3)
