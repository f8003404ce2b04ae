"""The compiled loops, against numpy's formulas and mpmath, and when they are loaded."""

import os
import subprocess
import sys
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from geomstats_ccm import ConstantCurvaturePGA
from geomstats_ccm._geometry.curvature import HYPERBOLIC, SPHERICAL
from geomstats_ccm._geometry.matrices import normalized
from geomstats_ccm._solvers import compiled, tuning
from geomstats_ccm._solvers.compiled import compiled_sums
from geomstats_ccm._solvers.costs import evaluate
from geomstats_ccm._solvers.objectives import Objective
from geomstats_ccm._solvers.rows import Block, SmallRows
from tests.helpers import CURVED, cloud

pytest.importorskip("numba")

# The curvature, the type of the rows, whether the costs are rough, and their relative precision.
KERNELS = [
    (SPHERICAL, np.float64, False, 1e-14),
    (SPHERICAL, np.float32, True, 2e-6),
    (HYPERBOLIC, np.float64, False, 1e-14),
    (HYPERBOLIC, np.float64, True, 2e-6),
]


def block_at(curvature, distances, directions, kind=float, order="C"):
    u = curvature.sin(distances)[:, None] * directions
    weights = np.random.default_rng(1).integers(3, size=len(u)) + np.eye(1, len(u))[0]
    squares, stored = (u * u).sum(axis=1), u.astype(kind, order=order)
    return Block(curvature.cos(distances), stored, squares, 0 * squares, weights / weights.sum())


def awkward_block(curvature, dim, kind, order, n=1237):
    """The last tile is short. Rows lie at the base point, on axes and beyond π/2."""
    random = np.random.default_rng(0)
    frame = np.linalg.qr(random.normal(size=(dim, dim)))[0]
    directions = normalized(random.normal(size=(n, dim)))
    directions[-3:] = normalized(frame[:3] + 1e-4 * directions[-3:])
    distances = random.uniform(0, 3 if curvature.sign > 0 else 6, n) * (np.arange(n) > 1)
    return block_at(curvature, distances, directions, kind, order), frame


def assert_as_plain(block, objective, axes, earlier, rtol):
    chain, n_earlier = (axes, None) if earlier is None else (np.r_[earlier, axes], len(earlier))
    cost, pull, across = compiled_sums(block, objective._replace(compiled=True), chain, n_earlier)
    plain = evaluate(SmallRows(objective.curvature, block), objective, axes, earlier)
    assert_allclose(cost, plain.cost, rtol)
    assert_allclose(across, plain.across, 30 * rtol)
    assert (np.abs(pull - plain.pull).max(axis=1) < 300 * rtol * np.abs(pull).max(axis=1)).all()
    return cost


@pytest.mark.parametrize("dim, order", [(6, "F"), (6, "C"), (300, "C")])
@pytest.mark.parametrize("curvature, kind, rough, rtol", KERNELS)
class TestAgainstThePlainFormulas:
    @pytest.fixture(autouse=True, params=[False, True], ids=["by BLAS", "by loops"])
    def either_product(self, request, monkeypatch):
        monkeypatch.setattr(compiled, "_blas_copies", lambda: request.param)

    @pytest.mark.parametrize("n_earlier, count", [(0, 1), (0, 4), (2, 2), (1, 3)])
    def test_nested_axes(self, curvature, kind, rough, rtol, dim, order, n_earlier, count):
        block, frame = awkward_block(curvature, dim, kind, order)
        objective = Objective(curvature, rough=rough)
        block, axes = block.descended(frame[-1:]), frame[n_earlier : n_earlier + count]
        assert_as_plain(block, objective, axes, frame[:n_earlier], rtol)

    @pytest.mark.parametrize("count", [1, 7, 70])
    def test_rivals(self, curvature, kind, rough, rtol, dim, order, count):
        block, _ = awkward_block(curvature, dim, kind, order)
        axes = normalized(np.random.default_rng(2).normal(size=(count, dim)))
        blur = None if curvature.sign > 0 else np.linspace(0.3, 0, count)
        objective = Objective(curvature, blur=blur, rough=True)
        cost = assert_as_plain(block, objective, axes, None, 2e-6)
        alone = compiled_sums(block, objective._replace(compiled=True), axes, None, pulls=False)
        assert_allclose(alone[0], cost, 1e-6)


@pytest.mark.parametrize("curvature, kind, rough, rtol", KERNELS)
def test_one_row_at_any_distance_against_mpmath(curvature, kind, rough, rtol):
    """The row is normal to the axis but for a small part, which shows the slope."""
    objective, axis = Objective(curvature, rough=rough, compiled=True), np.eye(1, 2)
    farthest = np.pi / 2 if curvature.sign > 0 else 15 if rough else 135
    distances = np.r_[np.geomspace(1e-6 if rough else 1e-100, 1, 50), np.linspace(0.1, farthest)]
    arcsin = mpmath.asin if curvature.sign > 0 else mpmath.asinh
    for distance in distances:
        block = block_at(curvature, np.array([distance]), np.array([[0.28, 0.96]]), kind)
        (cost,), ((_, pull),), _ = compiled_sums(block, objective, axis, 0)
        with mpmath.workdps(40):
            along, sin = map(mpmath.mpf, block.u[0].tolist())
            r, cos = arcsin(sin), mpmath.sqrt(1 - curvature.sign * sin**2)
            assert_allclose([cost, pull], [float(r**2), float(r / cos * along)], rtol)


@pytest.mark.parametrize("curvature", [SPHERICAL, HYPERBOLIC])
def test_rows_next_to_the_axes_keep_their_digits(curvature):
    """There |u|² - (u·v)² is all rounding."""
    offsets = 1e-9 * np.random.default_rng(0).normal(size=200)
    block = block_at(curvature, np.ones(200), np.column_stack([np.ones(200), offsets]))
    (cost,), *_ = compiled_sums(block, Objective(curvature, compiled=True), np.eye(1, 2), 0)
    assert cost == pytest.approx(block.u[:, 1] ** 2 @ block.weights, rel=1e-12, abs=0)


def test_a_row_at_a_pole_of_the_subspace_pulls_nowhere():
    block = block_at(SPHERICAL, np.array([np.pi / 2]), np.eye(1, 2, 1))
    block = replace(block, c=np.zeros(1))
    cost, pull, _ = compiled_sums(block, Objective(SPHERICAL, compiled=True), np.eye(1, 2), 0)
    assert cost == pytest.approx(np.pi**2 / 4)
    assert not pull.any()


@pytest.mark.parametrize("kind", CURVED)
def test_a_fit_is_the_same_with_and_without_them(kind, monkeypatch):
    space, X = cloud(kind, 20, 6000)
    plain = ConstantCurvaturePGA(space, 3, search="thorough").fit(X)
    loaded, load = [], compiled._kernel
    monkeypatch.setattr(compiled, "_kernel", lambda *key: loaded.append(key) or load(*key))
    monkeypatch.setattr(tuning, "COMPILED_WORK", 0)
    fused = ConstantCurvaturePGA(space, 3, search="thorough").fit(X)
    assert len(set(loaded)) == 2
    assert_allclose(fused.components_, plain.components_, atol=1e-8)
    assert_allclose(fused.projection_errors_, plain.projection_errors_, 1e-10)


START = """
import sys
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats_ccm import ConstantCurvaturePGA, LinearizedPGA
from tests.helpers import cloud

def error(n, dim, k, kind=ConstantCurvaturePGA, **options):
    space, X = cloud(Hyperboloid, dim, n)
    return kind(space, k, **options).fit(X).projection_errors_[0]
"""
LARGE = "assert error(20_000, 30, 6, search='local') < error(20_000, 30, 6, LinearizedPGA)\n"


def run(code, **environment):
    command = [sys.executable, "-W", "error::UserWarning", "-c", START + code]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr


def test_only_a_large_fit_imports_numba():
    small = "error(200, 2, 1), error(4000, 100, 20), error(100_000, 2, 1)\n"
    run(f"{small}assert 'numba' not in sys.modules\n{LARGE}assert 'numba' in sys.modules")


def test_a_large_fit_needs_no_numba():
    run(f"sys.modules['numba'] = None\n{LARGE}")


def test_numba_s_own_switch_selects_numpy_and_not_the_interpreted_loops():
    unused = "from geomstats_ccm._solvers import kernels; del kernels.sums_for\n"
    run(unused + LARGE, NUMBA_DISABLE_JIT="1")


def test_a_large_fit_needs_no_folder_for_the_cache():
    nowhere = """
from numba.core.caching import _CacheLocator
def refuse(self): raise PermissionError
_CacheLocator.ensure_cache_path = refuse
"""
    run(nowhere + LARGE)
