"""A regression's later rounds work at another point, and their result must come back unchanged."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from geomstats_ccm._mean.regression import Regression, seen_from
from geomstats_ccm._spaces.hyperbolic import BallModel
from geomstats_ccm._spaces.spd import AffineSPD
from geomstats_ccm._spaces.spheres import Sphere
from tests.helpers import normal


@pytest.mark.parametrize("space", [Sphere(3), BallModel(3), AffineSPD(2)])
def test_the_fitted_points_stay(space):
    origin, offset, *slopes = 0.5 * normal(4, 3)
    model, columns = Regression(offset, np.array(slopes)), normal(9, 2, seed=1)
    expected = seen_from(space, model.logs(space, columns), -origin)
    assert_allclose(model.from_reference(space, origin).logs(space, columns), expected, atol=1e-12)
