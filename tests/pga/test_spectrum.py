"""Nearly flat data, against numpy's SVD of the logs."""

import numpy as np
import pytest
from geomstats.geometry.hypersphere import Hypersphere
from numpy.testing import assert_allclose

from geomstats_ccm import ConstantCurvaturePGA, LinearizedPGA
from tests.helpers import exp_at_pole, up_to_sign

N, DIM, POLE = 5000, 320, np.eye(321)[0]


def turned_logs(deviations):
    random = np.random.default_rng(0)
    turn = np.linalg.qr(random.normal(size=(DIM, DIM)))[0][: len(deviations)]
    return random.normal(size=(N, len(deviations))) * deviations @ turn


@pytest.mark.parametrize("estimator", [ConstantCurvaturePGA, LinearizedPGA])
@pytest.mark.parametrize(
    "deviations",
    [1e-5 / np.arange(1, DIM) ** 0.5, 1e-5 * 0.1 ** np.arange(8), 1e-9 / np.arange(1, DIM) ** 0.5],
    ids=["flat", "steep", "tiny"],
)
def test_axes_of_nearly_flat_data_have_float64_s_precision(estimator, deviations):
    logs = turned_logs(deviations)
    pga = estimator(Hypersphere(DIM), 4).fit(exp_at_pole(1, logs), base_point=POLE)
    expected = np.linalg.svd(logs, full_matrices=False)[2][:4].T
    assert_allclose(up_to_sign(pga.components_[:, 1:].T, expected), expected, atol=2e-9)


def test_float32_s_rounding_is_not_taken_for_rank():
    """Tied axes stop early, and so would keep what rounding gave them outside the span."""
    X = exp_at_pole(1, turned_logs([0.3, 0.3, 0.3]))
    with pytest.warns(UserWarning, match="span 3 directions"):
        ConstantCurvaturePGA(Hypersphere(DIM), 5).fit(np.tile(X, (5 * 10**6 // X.size + 1, 1)))
