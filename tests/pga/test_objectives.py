import numpy as np
import pytest
from numpy.testing import assert_allclose

from geomstats_ccm._data.rows import Block
from geomstats_ccm._geometry.curvature import HYPERBOLIC, SPHERICAL
from geomstats_ccm._pga.objectives import Objective, costs_of, evaluate
from tests.helpers import OPTIONS, small_rows


def rows_and_frame(curvature, spread=0.4, n=30, dim=5):
    random = np.random.default_rng(0)
    rows = small_rows(curvature, spread * random.normal(size=(n, dim)))
    return rows, np.linalg.qr(random.normal(size=(dim, dim)))[0]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("curvature", [SPHERICAL, HYPERBOLIC])
def test_the_linear_model_has_a_quadratic_remainder(curvature, options):
    rows, (first, axis, turn, *_) = rows_and_frame(curvature)
    angles = np.array([0, 1e-4, 1e-5])
    axes = np.outer(np.cos(angles), axis) + np.outer(np.sin(angles), turn)
    at = evaluate(rows.deflated(first[None]), Objective(curvature, *options.values()), axes, None)
    large, small = np.abs(at.cost - at.cost[0] + 2 * angles * (at.neg_gradient[0] @ turn))[1:]
    assert np.log10(large / small) == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("curvature", [SPHERICAL, HYPERBOLIC])
def test_a_nested_pass_equals_descending_axis_by_axis(curvature, options):
    rows, frame = rows_and_frame(curvature)
    objective = Objective(curvature, *options.values())
    together = evaluate(rows, objective, frame[1:4], frame[:1])
    for k in range(1, 4):
        alone = evaluate(rows.deflated(frame[:k]), objective, frame[k : k + 1], None)
        assert together.cost[k - 1] == pytest.approx(alone.cost[0], rel=1e-12)
        assert_allclose(
            frame[k:] @ together.neg_gradient[k - 1], frame[k:] @ alone.neg_gradient[0], atol=1e-13
        )


@pytest.mark.parametrize("rough, rtol", [(False, 1e-12), (True, 2e-6)])
@pytest.mark.parametrize("curvature, spread", [(SPHERICAL, 0.15), (HYPERBOLIC, 1.2)])
def test_the_passes_give_the_plain_formula(curvature, spread, rough, rtol):
    """The rows are enough for the products to go in pieces, and some axes pass through a row."""
    rows, frame = rows_and_frame(curvature, spread, n=3001, dim=80)
    u, objective = rows.u, Objective(curvature, rough=rough)
    axes = np.vstack([frame[:4], u[:3] / np.linalg.norm(u[:3], axis=1, keepdims=True)])
    sines = np.array([np.linalg.norm(u - np.outer(u @ v, v), axis=1) for v in axes]) + 1e-100
    r = (np.arcsin if curvature.sign > 0 else np.arcsinh)(sines)
    pull = (r / (sines * curvature.cos(r)) * (axes @ u.T)) @ u / len(u)
    rows = rows.in_float32() if rough and curvature.sign > 0 else rows
    at = evaluate(rows, objective, axes, None)
    assert_allclose([at.cost, costs_of(rows, objective, axes)], [(r**2).mean(axis=1)] * 2, rtol)
    assert (
        np.abs(at.neg_gradient - pull).max(axis=1) < 200 * rtol * np.abs(pull).max(axis=1)
    ).all()


@pytest.mark.parametrize("curvature", [SPHERICAL, HYPERBOLIC])
def test_rows_next_to_the_axes_keep_their_digits(curvature):
    """There |u|² less the squared parts is all rounding."""
    rows, frame = rows_and_frame(curvature)
    u = rows.u * [1, 1, 1e-9, 1e-9, 1e-9]
    squares, weights = (u * u).sum(axis=1), rows.weights
    block = Block(
        curvature, np.sqrt(1 - curvature.sign * squares), u, squares, 0 * squares, weights
    )
    at = evaluate(block, Objective(curvature), np.eye(2, 5), frame[:0])
    assert at.cost[1] == pytest.approx((u[:, 2:] ** 2).sum(axis=1).mean(), rel=1e-12, abs=0)
