"""Spaces, data and reference formulas that do not use the package's own geometry."""

import tracemalloc

import numpy as np
from geomstats.geometry.euclidean import Euclidean, EuclideanMetric
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.lower_triangular_matrices import LowerTriangularMatrices
from geomstats.geometry.matrices import Matrices
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.poincare_half_space import PoincareHalfSpace
from geomstats.geometry.pre_shape import PreShapeSpace
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from geomstats.geometry.skew_symmetric_matrices import SkewSymmetricMatrices
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.geometry.symmetric_matrices import SymmetricMatrices
from geomstats.information_geometry.categorical import CategoricalDistributions
from geomstats.information_geometry.multinomial import MultinomialDistributions
from geomstats.information_geometry.normal import UnivariateNormalDistributions
from scipy.spatial.transform import Rotation
from sklearn.preprocessing import normalize

from geomstats_ccm import ConstantCurvaturePGA, LinearizedPGA, OptimizedPGA, ProjectiveSpace
from geomstats_ccm._data.rows import Block
from geomstats_ccm.datasets import make_wrapped_normal

ESTIMATORS = [ConstantCurvaturePGA, LinearizedPGA, OptimizedPGA]
CURVED = [Hypersphere, Hyperboloid]
OPTIONS = [
    {"objective": objective, "descent": descent}
    for objective in ("error", "variance")
    for descent in ("transport", "projection")
]


def scaled(space, scale):
    return space.equip_with_metric(ScalarProductMetric(space, scale))


def kendall(k_landmarks, ambient_dim):
    space = PreShapeSpace(k_landmarks, ambient_dim)
    return space.equip_with_group_action("rotations").equip_with_quotient()


def slanted():
    matrix = np.array([[2, 1, 0], [1, 3, 0], [0, 0, 0.5]])
    return Euclidean(3).equip_with_metric(EuclideanMetric, metric_matrix=matrix)


# Name: a factory, and a spread in the metric's units that keeps the data well inside the space.
SPACES = {
    "circle": (lambda: Hypersphere(1), 0.5),
    "sphere": (lambda: Hypersphere(4), 0.5),
    "line": (lambda: Hyperboloid(1), 1.0),
    "hyperboloid": (lambda: Hyperboloid(4), 1.0),
    "ball-1": (lambda: PoincareBall(1), 1.0),
    "ball": (lambda: PoincareBall(3), 1.0),
    "half-line": (lambda: PoincareHalfSpace(1), 1.0),
    "half-space": (lambda: PoincareHalfSpace(3), 1.0),
    "scaled sphere": (lambda: scaled(Hypersphere(3), 4.0), 1.0),
    "scaled ball": (lambda: scaled(PoincareBall(3), 0.3), 0.5),
    "normal": (UnivariateNormalDistributions, 1.0),
    "scaled normal": (lambda: scaled(UnivariateNormalDistributions(), 3.0), 1.0),
    "categorical": (lambda: CategoricalDistributions(3), 0.2),
    "multinomial": (lambda: MultinomialDistributions(3, 7), 0.5),
    "pre-shape": (lambda: PreShapeSpace(4, 2), 0.4),
    "rotation matrices": (lambda: SpecialOrthogonal(3), 0.6),
    "rotation vectors": (lambda: SpecialOrthogonal(3, "vector"), 0.6),
    "projective": (lambda: ProjectiveSpace(3), 0.3),
    "plane rotations": (lambda: SpecialOrthogonal(2), 0.5),
    "euclidean": (lambda: Euclidean(3), 2.0),
    "slanted": (slanted, 2.0),
    "matrices": (lambda: Matrices(2, 3), 2.0),
    "symmetric": (lambda: SymmetricMatrices(2), 2.0),
    "skew": (lambda: SkewSymmetricMatrices(3), 2.0),
    "triangular": (lambda: LowerTriangularMatrices(2), 2.0),
}
ANGLE_SPACES = {
    "angle": (lambda: Hypersphere(1, intrinsic=True), 0.5),
    "plane angles": (lambda: SpecialOrthogonal(2, "vector"), 0.5),
    "spherical": (lambda: Hypersphere(2, intrinsic=True), 0.5),
}
ALL_SPACES = SPACES | ANGLE_SPACES


def example(name, n=30, seed=0, shrink=1.0):
    """A space and a cloud away from its origin."""
    factory, spread = ALL_SPACES[name]
    space = factory()
    centre = make_wrapped_normal(space, 2, variance=spread**2, random_state=seed + 99)[0]
    variance = (shrink * spread) ** 2
    return space, make_wrapped_normal(
        space, n, variance=variance, base_point=centre, random_state=seed
    )


def sign_of(space):
    return 1 if isinstance(space, Hypersphere) else -1


def exp_at_pole(sign, vectors):
    length = np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300
    cos, sin = (np.cos, np.sin) if sign > 0 else (np.cosh, np.sinh)
    return np.hstack([cos(length), sin(length) * vectors / length])


def small_rows(curvature, vectors):
    """The solvers' view of the points whose logs these are, with equal weights."""
    points, n = exp_at_pole(curvature.sign, vectors), len(vectors)
    c, u = points[:, 0], points[:, 1:].copy()
    return Block(curvature, c, u, (u**2).sum(axis=1), np.zeros(n), np.full(n, 1 / n))


def cloud(kind, dim=4, n=40, spread=0.5, seed=0):
    """A skewed cloud near the pole of a sphere or hyperboloid."""
    random, space = np.random.default_rng(seed), kind(dim)
    vectors = random.normal(size=(n, dim)) / np.sqrt(np.arange(1, dim + 1))
    vectors[:, -1] += 0.3 * vectors[:, 0] ** 2
    vectors *= spread / np.sqrt((vectors**2).sum(axis=1).mean())
    return space, exp_at_pole(sign_of(space), vectors)


def clusters(n=150, dim=5, seed=0, radius=7.0):
    """Tight, far clusters on the hyperboloid, which give the cost many local optima."""
    random = np.random.default_rng(seed)
    centres = random.normal(size=(9, dim))
    centres /= np.linalg.norm(centres, axis=1, keepdims=True)
    vectors = centres[np.sort(random.integers(9, size=n))] + 0.01 * random.normal(size=(n, dim))
    return Hyperboloid(dim), exp_at_pole(-1, vectors * random.uniform(2, radius, (n, 1)))


def isometry(sign, dim, distance, seed=0):
    """A matrix that turns the space at random and moves the pole by ``distance``."""
    turn, move = np.eye(dim + 1), np.eye(dim + 1)
    turn[1:, 1:] = np.linalg.qr(np.random.default_rng(seed).normal(size=(dim, dim)))[0]
    cos, sin = (np.cos, np.sin) if sign > 0 else (np.cosh, np.sinh)
    move[:2, :2] = [[cos(distance), -sign * sin(distance)], [sin(distance), cos(distance)]]
    return turn @ move


def subspace_error(space, X, base, axes):
    """The mean squared distance to a geodesic subspace, by linear algebra in the ambient space."""
    form = np.r_[sign_of(space), np.ones(space.dim)]
    normal = X - sign_of(space) * np.outer(X * form @ base, base) - (X * form @ axes.T) @ axes
    sines = np.sqrt(np.abs(normal**2 @ form))
    return np.mean((np.arcsin(sines) if sign_of(space) > 0 else np.arcsinh(sines)) ** 2)


def up_to_sign(columns, reference):
    return columns * np.sign((columns * reference).sum(axis=0))


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def pairwise(space, X):
    return np.array([space.metric.dist(X, x) for x in X])


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def covariances(n=40, size=6, seed=0, dtype=float):
    """Sample covariances of correlated variables."""
    draws = normal(n, size, 5 * size, seed=seed)
    if dtype is complex:
        draws = draws + 1j * normal(*draws.shape, seed=seed + 1)
    draws = (np.eye(size) + 0.3 * np.tri(size)) @ draws
    return draws @ draws.conj().mT / (5 * size)


def as_correlations(X):
    deviations = np.sqrt(np.diagonal(X, axis1=-2, axis2=-1))
    return X / deviations[..., None] / deviations[..., None, :]


def rotations(n, spread=0.3):
    turns = Rotation.from_rotvec(spread * normal(n, 3) * [1, 0.7, 0.4])
    return (Rotation.from_rotvec([1, 2, 0]) * turns).as_matrix()


def poses(n):
    X = np.tile(np.eye(4), (n, 1, 1))
    X[:, :3, :3], X[:, :3, 3] = rotations(n), 100 + normal(n, 3, seed=1)
    return X


# For each kind of data, the name of its space and a function of the number of rows.
EVERYDAY = {
    "spd": ("spd", lambda n: covariances(n, 4)),
    "hermitian": ("spd", lambda n: covariances(n, 3, dtype=complex)),
    "tensors": ("spd", lambda n: covariances(3 * n, 2).reshape(n, 3, 2, 2)),
    "spectra": ("spd", lambda n: covariances(4 * n, 2, dtype=complex).reshape(n, 2, 2, 2, 2)),
    "correlation": ("correlation", lambda n: as_correlations(covariances(n, 4))),
    "bands": ("correlation", lambda n: as_correlations(covariances(2 * n, 3)).reshape(n, 2, 3, 3)),
    "rotations": ("rotations", rotations),
    "skeleton": ("rotations", lambda n: rotations(3 * n).reshape(n, 3, 3, 3)),
    "poses": ("poses", poses),
    "short poses": ("poses", lambda n: poses(n)[:, :3]),
    "several poses": ("poses", lambda n: poses(2 * n).reshape(n, 2, 4, 4)),
    "torus": ("torus", lambda n: [1, -1, 0] + normal(n, 3) * [0.5, 0.3, 0.2]),
    "directions": ("sphere", lambda n: normalize([3, 0, 0] + normal(4 * n, 3)).reshape(n, 4, 3)),
    "landmarks": ("kendall", lambda n: 50 + 9 * normal(5, 3, seed=1) + normal(n, 5, 3)),
    "outlines": ("kendall", lambda n: 50 + 9 * normal(6, 2, seed=1) + normal(n, 6, 2)),
    "two shapes": ("kendall", lambda n: 9 * normal(2, 4, 2, seed=1) + normal(n, 2, 4, 2)),
}


def everyday(name, n=40):
    space, make = EVERYDAY[name]
    return space, make(n)
