"""A column's name is text. It is never run, and does not change the advice."""

import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.poincare_half_space import PoincareHalfSpace
from geomstats.geometry.spd_matrices import SPDBuresWassersteinMetric, SPDMatrices
from geomstats.geometry.special_euclidean import SpecialEuclidean
from numpy.testing import assert_allclose

from geomstats_ccm import PGA
from geomstats_ccm.features import recenter
from tests.data.test_other_tools import PARTS, table
from tests.helpers import covariances, normal, poses, rotations
from tests.messages import followed, message_of

HEADERS = ["`np.save('ran',1)`", "dose `mg`", "a. Drop it. B", "{} {0} %s", "x /= 2, axis=1"]


@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize(
    "space, clean, extra", [("simplex", PARTS, np.nan), ("sphere", PARTS**0.5, np.arange(1, 31))]
)
def test_a_header_is_shown_and_not_run(space, clean, extra, header, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X = table(clean, **{header: extra})
    message = message_of(space, X)
    assert not list(tmp_path.iterdir())
    assert message == message_of(space, table(clean, plain=extra)).replace("'plain'", repr(header))
    assert_allclose(followed(message, X), clean)


def test_a_group_s_label_is_no_template():
    X = np.column_stack([np.zeros(4), [1, 2, 1e-150, 1e150]])

    with pytest.raises(ValueError, match=r"In group '\{\}': .*rows? \d"):
        recenter(PoincareHalfSpace(2), X, ["a", "a", "{}", "{}"], base_point=[0.0, 1.0])


@pytest.mark.parametrize("n_rows, n_empty", [(40, 15), (40, 25), (5000, 3)])
def test_rows_of_zeros_go_before_the_others_are_normalised(n_rows, n_empty):
    X = normal(n_rows, 3)
    X[-n_empty:] = 0
    message = message_of("sphere", X)
    assert message.index("X[np.any(X, axis=1)]") < message.index("X / np.linalg.norm")


def test_rotations_in_two_columns_and_poses_in_twelve_numbers():
    turns = rotations(40 * 24).reshape(40, 24, 3, 3)
    assert_allclose(
        followed(message_of("rotations", turns[..., :2]), turns[..., :2]), turns, 0, 1e-12
    )
    rows = pd.DataFrame(poses(20)[:, :3].reshape(20, 12))
    assert_allclose(followed(message_of(SpecialEuclidean(3), rows), rows), poses(20))


@pytest.mark.parametrize("small", [[3, 4, 5], [0, 1, 2], [0, 2, 4], [1], [0], [2, 3]])
@pytest.mark.parametrize("unit", [1e-9, 1e-13])
def test_unlike_units_are_named_under_the_bures_metric(small, unit):
    space = SPDMatrices(6, equip=False).equip_with_metric(SPDBuresWassersteinMetric)
    units = np.where(np.isin(range(6), small), unit, 1)
    try:
        ratios = PGA(space, 2).fit(covariances() * units * units[:, None]).explained_variance_ratio_
    except ValueError as error:
        assert "different units" in str(error) and "rop" not in str(error)
    else:  # the small variables then count for nothing
        rest = SPDMatrices(6 - len(small), equip=False).equip_with_metric(SPDBuresWassersteinMetric)
        X = np.delete(np.delete(covariances(), small, 1), small, 2)
        assert_allclose(ratios, PGA(rest, 2).fit(X).explained_variance_ratio_, 1e-2)
    assert PGA(space, 2).fit(covariances()).n_components_ == 2
