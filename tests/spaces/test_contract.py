"""The contract of a space, on every registered class, metric and name."""

import ast
import pickle
from pathlib import Path

import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.full_rank_correlation_matrices import (
    FullRankCorrelationMatrices,
    OffLogMetric,
)
from geomstats.geometry.functions import HilbertSphere
from geomstats.geometry.grassmannian import Grassmannian, GrassmannianCanonicalMetric
from geomstats.geometry.hpd_matrices import HPDMatrices
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from numpy.testing import assert_allclose
from scipy.linalg import expm

import geomstats_ccm
from geomstats_ccm import PGA, LinearizedPGA
from geomstats_ccm._spaces import contract, registry
from geomstats_ccm._spaces.descriptions import (
    describe,
    describe_named,
    make_space,
    restored,
    stored,
)
from geomstats_ccm.features import recenter
from geomstats_ccm.plotting import plot_errors
from tests import helpers
from tests.spaces import general

MANIFOLDS = {name: factory for name, (factory, _) in helpers.ALL_SPACES.items()}
MANIFOLDS |= general.FLAT | general.OWN
MANIFOLDS |= {
    "Hermitian": lambda: HPDMatrices(3),
    "off-log": lambda: FullRankCorrelationMatrices(4).equip_with_metric(OffLogMetric),
    "Kendall": lambda: helpers.kendall(5, 3),
    "functions": lambda: HilbertSphere(np.linspace(0, 1, 6) ** 2),
    "bare angles": lambda: SpecialOrthogonal(2, "vector", equip=False),
}
for key in (
    "SPDMatrices",
    "CenteredNormalDistributions",
    "UnivariateNormalDistributions",
    "CategoricalDistributions",
    "Landmarks",
):
    arguments = {
        "UnivariateNormalDistributions": (),
        "Landmarks": (Euclidean(2), 3),
    }.get(key, (2,))
    entry = registry.ENTRIES[key]
    for metric in entry.factories:
        MANIFOLDS[f"{key} with {metric.__name__}"] = lambda e=entry, a=arguments, m=metric: e.kind(
            *a
        ).equip_with_metric(m)
SHAPES = {"spd": (2, 3, 3), "correlation": (4, 4), "rotations": (3, 3), "poses": (2, 3, 4)}
SHAPES |= {
    "torus": (3,),
    "kendall": (2, 4, 2),
    "sphere": (3,),
    "simplex": (3,),
    "hyperboloid": (3,),
    "poincare_ball": (2,),
}
# geomstats' own metric is wrong or incomplete on these.
FAULTY = ("angle", "spherical", "functions", "plane angles", "bare angles")
# They are read now, since the manual's example registers more.
METRICS = {(each.key, m) for each in registry.ENTRIES.values() for m in each.factories}
NAMES = set(registry.NAMES)
EVERY = [*MANIFOLDS, *(f"named {name}" for name in SHAPES)]


def example(name, n=6):
    """Our space, a base away from its origin, and short vectors there."""
    if name in MANIFOLDS:
        space = make_space(describe(MANIFOLDS[name]()))
    else:
        word = name.removeprefix("named ")
        space = make_space(describe_named(word, (n, *SHAPES[word]), False))
    random = np.random.default_rng(0)
    base = space.to_base(space.exp(0.1 * random.normal(size=(1, space.dim)), space.origin())[0])
    vectors, excluded = 0.05 * random.normal(size=(n, space.dim)), space.excluded_directions(base)
    return space, base, vectors - vectors @ excluded.T @ excluded


def test_every_registered_metric_and_name_has_an_example():
    descriptions = [describe(factory()) for factory in MANIFOLDS.values()]
    covered = {
        (each["space"], registry.ENTRIES[each["space"]].metric_named(each["metric"]))
        for each in descriptions
    }
    assert covered == METRICS and set(SHAPES) == NAMES


@pytest.mark.parametrize("name", EVERY)
def test_log_undoes_exp_and_its_norm_is_the_distance(name):
    space, base, vectors = example(name)
    points = space.exp(vectors, base)
    points.flags.writeable = False
    assert points.shape == (len(vectors), *space.shape) and points.dtype == space.dtype
    assert not space.check.invalid_rows(points, 1e-9)[0].any()
    assert_allclose(space.log(points, base), vectors, atol=1e-11)
    centres = np.broadcast_to(space.base_point(base), points.shape)
    assert_allclose(space.squared_distance(points, centres), (vectors**2).sum(axis=1))
    assert 0 < space.resolution(base) < 1e-13
    assert space.rank == space.dim - len(space.excluded_directions(base))


@pytest.mark.parametrize("name", EVERY)
def test_the_check_refuses_what_is_not_finite(name):
    space, base, vectors = example(name)
    points = space.exp(vectors, base)
    points[2].flat[-1], points[4].flat[0] = np.nan, np.inf
    with np.errstate(all="ignore"):
        assert list(np.flatnonzero(space.check.invalid_rows(points, 1e-3)[0])) == [2, 4]


@pytest.mark.parametrize("name", [name for name in MANIFOLDS if name not in FAULTY])
def test_tangent_vectors_and_distances_are_the_metric_s(name):
    (space, base, vectors), metric = example(name), MANIFOLDS[name]().metric
    points, point = space.exp(vectors, base), space.base_point(base)
    logs = [metric.log(each, point) for each in points]
    assert_allclose(space.to_tangent_vector(vectors, base), logs, atol=1e-7)
    pairs = zip(points, points[::-1], strict=True)
    expected = np.ravel([metric.squared_dist(*pair) for pair in pairs])
    assert_allclose(space.scale**2 * space.squared_distance(points, points[::-1]), expected, 1e-6)


@pytest.mark.parametrize("name", EVERY)
def test_the_abilities_agree_with_log_and_exp(name):
    space, base, vectors = example(name)
    points, others = space.exp(vectors, base), vectors[::-1]
    if isinstance(space, contract.ParallelTransport):
        start = space.to_base(points[0])
        moved = space.log(space.transported(points, base, start), start)
        assert_allclose(moved @ moved.T, vectors @ vectors.T, atol=1e-9)
    if isinstance(space, contract.ConstantCurvature):
        c, u = space.to_pole(points, base)
        assert_allclose(c**2 + space.curvature.sign * (u**2).sum(axis=1), 1)
        assert_allclose(space.from_pole(c, u, base), points, atol=1e-12)
    else:
        assert not hasattr(space, "curvature")
    if isinstance(space, contract.DistanceGradient):
        targets = space.targets(vectors)
        squares, gradients = space.squared_distance_with_gradient(targets, others)
        rtol = 0.01 if space.rank < space.dim else 1e-7  # between aligned shapes it is a bound
        assert_allclose(squares, space.squared_distance(points, space.exp(others, base)), rtol)
        ahead, behind = (
            space.squared_distance_to_exp(targets, others + h * vectors) for h in (1e-4, -1e-4)
        )
        assert_allclose((ahead - behind) / 2e-4, np.vecdot(gradients, vectors), atol=1e-9)


@pytest.mark.parametrize("name", MANIFOLDS)
def test_a_stored_space_comes_back_as_it_was(name):
    manifold = MANIFOLDS[name]()
    copy = restored(pickle.loads(pickle.dumps(stored(manifold))))
    assert type(copy) is type(manifold) and repr(describe(copy)) == repr(describe(manifold))


SUITE = [
    test_log_undoes_exp_and_its_norm_is_the_distance,
    test_the_check_refuses_what_is_not_finite,
    test_the_abilities_agree_with_log_and_exp,
]


@pytest.fixture
def guide(monkeypatch):
    """The names of the manual's example of a new space, which is registered during the test."""
    monkeypatch.setitem(registry.ENTRIES, "PositiveReals", None)
    monkeypatch.setitem(registry.NAMES, "positive", None)
    page, names = Path(__file__).parents[2] / "docs/contributing.md", {}
    exec(page.read_text(encoding="utf-8").split("```python")[1].split("```")[0], names)
    return names


def test_the_manual_s_new_space_keeps_the_contract(guide, monkeypatch):
    monkeypatch.setitem(MANIFOLDS, "positive reals", guide["PositiveReals"])
    monkeypatch.setitem(SHAPES, "positive", (2, 3))
    for test in SUITE:
        test("positive reals")
        test("named positive")
    test_tangent_vectors_and_distances_are_the_metric_s("positive reals")
    test_a_stored_space_comes_back_as_it_was("positive reals")


def test_a_product_has_the_abilities_of_its_factors_and_no_more(guide):
    X = np.random.default_rng(0).lognormal(size=(40, 2, 3))
    pga, flat = PGA("positive", 2).fit(X), PGA(Euclidean(6), 2).fit(np.log(X).reshape(40, 6))
    assert_allclose(np.abs(pga.transform(X)), np.abs(flat.transform(np.log(X).reshape(40, 6))))
    assert pga.score(X) == pytest.approx(-flat.projection_errors_[-1])
    assert pga.get_contributions().shape == (2, 2)
    with pytest.raises(ValueError, match="no exact method"):
        PGA("positive", method="exact").fit(X)
    with pytest.raises(ValueError, match="no parallel transport"):
        recenter("positive", X, None)


@pytest.mark.parametrize("factor", [2.0, np.nan])
def test_a_registered_space_with_wrong_distances_is_reported(guide, factor):
    class Wrong(guide["Positive"]):
        def squared_distance(self, points, others):
            return factor * super().squared_distance(points, others)

    factories = {guide["PositiveRealsMetric"]: lambda: Wrong(1)}
    registry.register("PositiveReals", guide["PositiveReals"], (), factories)
    with pytest.warns(UserWarning, match="distances of positive vectors.* differ"):
        pga = LinearizedPGA(guide["PositiveReals"]()).fit([[1.0], [4.0]])
    assert pga.explained_variance_ == pytest.approx([np.log(2) ** 2])


class Planes(contract.Space):
    """Projections onto planes of R⁴, with the abstract members alone."""

    def _frame(self, base):
        vectors = np.linalg.eigh(base)[1]
        return vectors[:, 2:], vectors[:, :2]

    def log(self, points, base):
        inside, outside = self._frame(base)
        ratios = outside.T @ points @ inside @ np.linalg.inv(inside.T @ points @ inside)
        left, tangents, right = np.linalg.svd(ratios)
        return (left * np.arctan(tangents)[:, None] @ right).reshape(-1, 4)

    def exp(self, vectors, base):
        inside, outside = self._frame(base)
        turns = outside @ vectors.reshape(-1, 2, 2) @ inside.T
        turns = expm(turns - turns.mT)
        return turns @ base @ turns.mT

    def to_tangent_vector(self, vectors, base):
        inside, outside = self._frame(base)
        half = outside @ vectors.reshape(-1, 2, 2) @ inside.T
        return half + half.mT


def test_a_curved_space_needs_no_more_either(monkeypatch):
    factories = {
        GrassmannianCanonicalMetric: lambda n, p: Planes("planes", 4, (4, 4), PlanesCheck(), 2**0.5)
    }
    monkeypatch.setitem(registry.ENTRIES, "Planes", None)
    registry.register("Planes", Grassmannian, ("n", "p"), factories)
    monkeypatch.setitem(MANIFOLDS, "planes", lambda: Grassmannian(4, 2))
    assert isinstance(example("planes")[0], Planes)
    for test in [*SUITE, test_tangent_vectors_and_distances_are_the_metric_s]:
        test("planes")


class PlanesCheck(contract.PointCheck):
    def invalid_rows(self, points, tol):
        errors = np.abs(points @ points - points).max(axis=(1, 2))
        return contract.beyond(errors + np.abs(np.linalg.trace(points) - 2), tol)


class Ratios(contract.Space):
    """Positive vectors, with exactly the abstract members."""

    def log(self, points, base):
        return np.log(points / base)

    def exp(self, vectors, base):
        return base * np.exp(vectors)

    def to_tangent_vector(self, vectors, base):
        return base * vectors


@pytest.mark.parametrize("n", [30, 5000])
def test_the_abstract_members_are_enough(n, monkeypatch):
    space = Ratios("ratios", 3, (3,), contract.PointCheck())
    monkeypatch.setitem(registry.NAMES, "ratios", lambda shape, is_complex: space)
    X = np.random.default_rng(0).lognormal(size=(n, 3)) ** [1, 0.6, 0.3]
    pga, flat = LinearizedPGA("ratios", 2).fit(X), LinearizedPGA(Euclidean(3), 2).fit(np.log(X))
    assert_allclose(pga.projection_errors_, flat.projection_errors_)
    assert_allclose(np.log(pga.project(X)), flat.project(np.log(X)), atol=1e-9)
    assert pga.score(X) == pytest.approx(flat.score(np.log(X)))
    assert len(plot_errors(pga, X[:20], chance=True).lines) == 2 and pga.get_loadings().size == 6


def test_each_layer_imports_only_from_those_above_it():
    layers = [
        "_geometry",
        "_spaces",
        "_data",
        "_diagnosis",
        "_mean",
        "_pga",
        "_horospheres",
        "_nested_spheres",
        "_estimator",
    ]
    root = Path(geomstats_ccm.__file__).parent
    for depth, layer in enumerate(layers):
        for path in (root / layer).glob("*.py"):
            nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            imports = [n for n in nodes if isinstance(n, ast.ImportFrom) and n.level == 2]
            used = {node.module.partition(".")[0] for node in imports}
            assert used <= {*layers[:depth], "_reporting", "_request", "projective"}, path
