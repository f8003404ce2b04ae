import numpy as np
import pytest

from geomstats_ccm._geometry.curvature import HYPERBOLIC, SPHERICAL
from geomstats_ccm._solvers.newton import derivatives
from geomstats_ccm._solvers.objectives import Objective
from geomstats_ccm._solvers.rows import Block, SmallRows
from tests.helpers import OPTIONS, exp_at_pole


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("curvature", [SPHERICAL, HYPERBOLIC])
def test_the_quadratic_model_has_a_cubic_remainder(curvature, options):
    random = np.random.default_rng(0)
    points = exp_at_pole(curvature.sign, 0.4 * random.normal(size=(30, 5)))
    c, u = points[:, 0], points[:, 1:]
    first, axis, turn, *_ = np.linalg.qr(random.normal(size=(5, 5)))[0]
    block = Block(c, u, (u**2).sum(axis=1), np.zeros(30), np.full(30, 1 / 30))
    rows = SmallRows(curvature, block).descended(first[None])
    angles = np.array([0, 1e-3, 1e-4])
    axes = [np.cos(a) * axis + np.sin(a) * turn for a in angles]
    at, *moved = derivatives(rows, Objective(curvature, *options.values()), axes)
    model = at.cost + angles * (at.gradient @ turn) + angles**2 / 2 * (turn @ at.hessian @ turn)
    large, small = np.abs([each.cost for each in moved] - model[1:])
    assert np.log10(large / small) == pytest.approx(3, abs=0.15)
