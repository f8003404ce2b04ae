"""Landmarks: pre-shapes, which lie on a sphere, and Kendall's shapes, which ignore rotations."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
from geomstats.geometry.pre_shape import KendallShapeMetric, PreShapeMetric, PreShapeSpace
from scipy.integrate import solve_ivp

from .._geometry.closed_forms import Points
from .._geometry.curvature import EPS, TINY
from .._geometry.matrices import Array, normalized, not_finite, squared_norms
from .._geometry.procrustes import aligned, pre_shapes
from .contract import PointCheck, Space, beyond
from .parts import Parts, parts_by_row
from .registry import register, register_name
from .specimens import SpecimenJudge
from .spheres import Sphere

_N_SIGN_LANDMARKS = 64  # at most; it fixes the signs of released scores


class PreShapeCheck(PointCheck):
    """Centred landmarks of unit norm, for a space of the given class."""

    def __init__(self, kind: type) -> None:
        self.kind = kind

    def invalid_rows(self, points: Array, tol: float) -> tuple[Array, Array]:
        norms = np.sqrt(squared_norms(points.reshape(len(points), -1)))
        return beyond(np.maximum(np.abs(norms - 1), np.abs(points.mean(axis=1)).max(axis=1)), tol)


class PreShapes(Sphere):
    """Centred landmark matrices of unit norm.

    A reflection of the landmarks turns their centroid into the first row, which is left out.
    """

    takes_sparse = False

    def __init__(self, k_landmarks: int, ambient_dim: int) -> None:
        name = f"PreShapeSpace(k_landmarks={k_landmarks}, ambient_dim={ambient_dim})"
        dim = (k_landmarks - 1) * ambient_dim - 1
        Space.__init__(self, name, dim, (k_landmarks, ambient_dim), PreShapeCheck(type(self)))
        self.point_kind = "shape" if ambient_dim > 1 else "coordinates"

    def to_vectors(self, points: Array) -> Array:
        root = self.shape[0] ** 0.5
        shift = (points.sum(axis=1) / root + points[:, 0]) / (root + 1)
        return (points[:, 1:] - shift[:, None]).reshape(len(points), self.dim + 1)

    def _from_vectors(self, vectors: Array) -> Array:
        root = self.shape[0] ** 0.5
        others = vectors.reshape(len(vectors), self.shape[0] - 1, self.shape[1])
        total = others.sum(axis=1, keepdims=True) / root
        return np.concatenate([-total, others - total / (root + 1)], axis=1)

    def _from_tangents(self, tangents: Array, base: Array) -> Array:
        return self._from_vectors(tangents)

    def entries_by_part(self, vectors: Array, base: Array) -> Parts:
        return parts_by_row(self.to_tangent_vector(vectors, base), "landmark")


def _horizontal_transport(tangent_vecs: Array, start: Array, end: Array) -> Array:
    """Horizontal vectors ``(n, k, m)``, carried between two pre-shapes that are aligned.

    On the way they change only along the pre-shape and its rotations, by what keeps them tangent
    and horizontal.
    """
    across = end - np.vdot(start, end) * start
    sin = np.linalg.norm(across)
    direction = across / (sin + TINY)

    def rates(arc: float, flat: Array) -> Array:
        vectors = flat.reshape(tangent_vecs.shape)
        point = np.cos(arc) * start + np.sin(arc) * direction
        velocity = np.cos(arc) * direction - np.sin(arc) * start
        products = vectors.mT @ velocity
        values, turn = np.linalg.eigh(point.T @ point)
        # The spin A solves Sylvester's equation, A PᵀP + PᵀP A = VᵀP' - P'ᵀV.
        spins = turn.T @ (products - products.mT) @ turn / (values + values[:, None] + 1e-14)
        change = turn @ spins @ turn.T - np.linalg.trace(products)[:, None, None] * np.eye(
            len(turn)
        )
        return (point @ change).ravel()

    way = [0, np.arctan2(sin, np.vdot(start, end)) + EPS]
    path = solve_ivp(rates, way, tangent_vecs.ravel(), "DOP853", way[1:], rtol=1e-12, atol=1e-14)
    if not path.success:
        raise ValueError("The way to the base point crosses a singular shape. Pass another one.")
    return path.y.reshape(tangent_vecs.shape)


class KendallShapes(PreShapes):
    """Pre-shapes up to rotation.

    Those that are aligned to the base point lie on a great sphere, whose tangent vectors there are
    the horizontal ones and whose distances to that point are Kendall's.
    """

    aligns = True

    def __init__(self, k_landmarks: int, ambient_dim: int) -> None:
        super().__init__(k_landmarks, ambient_dim)
        self.name += ".quotient"

    @property
    def rank(self) -> int:
        k, m = self.shape
        unused = max(m - k + 1, 0)  # rotations of dimensions that k landmarks cannot fill
        return self.dim - (m * (m - 1) - unused * (unused - 1)) // 2

    def origin(self) -> Array:
        """A shape of full rank, since at a flatter one the space is singular."""
        return self._from_vectors(
            normalized(np.eye(self.shape[0] - 1, self.shape[1]).reshape(1, -1))
        )[0]

    def to_pole(self, points: Array, base: Array) -> tuple[Array, Array]:
        return super().to_pole(aligned(points, base), base)

    def to_pole_copies(self, points: Array, bases: Array) -> tuple[Array, Array]:
        return super().to_pole_copies(aligned(points, bases), bases)

    def sign_entries(self, tangent_vecs: Array, base: Array) -> Array:
        """The inner products with some of the base point's landmarks, which no rotation changes."""
        return tangent_vecs @ base[:: len(base) // _N_SIGN_LANDMARKS + 1].T

    def excluded_directions(self, base: Array) -> Array:
        turns = [np.zeros(self.dim)]
        for i, j in combinations(range(self.shape[1]), 2):
            turn = np.zeros(self.shape)
            turn[:, i], turn[:, j] = -base[:, j], base[:, i]
            turns.append(self.to_coordinates(turn, base))
        _, values, vectors = np.linalg.svd(turns, full_matrices=False)
        return vectors[values > 1e-9]

    def transported(self, points: Array, start: Array, end: Array) -> Array:
        start = aligned(start[None], end)[0]
        tangent_vecs = self.to_tangent_vector(self.log(points, start), start)
        moved = _horizontal_transport(tangent_vecs, start, end)
        return self.exp(self._to_frame(self.to_vectors(moved), end)[1], end)

    def pairwise_distances(self, points: Points, rows: Array, base: Array) -> Array:
        shapes = self.from_pole(points.c, points.u, base)
        if self.shape[1] == 2:
            numbers = shapes @ [1, 1j]
            cos = np.abs(numbers[rows] @ numbers.conj().T)
        else:
            products = np.einsum("akm,bkn->abmn", shapes[rows], shapes, optimize=True)
            values = np.linalg.svdvals(products)
            cos = values.sum(axis=2) - 2 * values[..., -1] * (np.linalg.det(products) < 0)
        return np.arccos(np.where(cos > 1 - 1e-14, 1, cos))


class LandmarksCheck(PointCheck):
    """Landmarks that do not all coincide."""

    def judge(self, sample: Array) -> Callable[[Array], dict[int, str]]:
        return SpecimenJudge(sample)

    def invalid_rows(self, points: Array, tol: float) -> tuple[Array, Array]:
        extents = np.ptp(points, axis=1).max(axis=1)
        return not_finite(points) | ~(extents > 8 * EPS * np.abs(points).max(axis=(1, 2))), extents


class RawShapes(KendallShapes):
    """Kendall's shapes of landmarks in any position and of any size. Results are pre-shapes."""

    def __init__(self, k_landmarks: int, ambient_dim: int) -> None:
        super().__init__(k_landmarks, ambient_dim)
        self.name = f"Kendall's shapes of {k_landmarks} landmarks in {ambient_dim} dimensions"
        self.check = LandmarksCheck()

    def to_pole(self, points: Array, base: Array) -> tuple[Array, Array]:
        return super().to_pole(pre_shapes(points), base)

    def to_pole_copies(self, points: Array, bases: Array) -> tuple[Array, Array]:
        shapes = pre_shapes(points.reshape(-1, *self.shape)).reshape(points.shape)
        return super().to_pole_copies(shapes, pre_shapes(bases))

    def project_to_manifold(self, point: Array) -> Array:
        return pre_shapes(point[None])[0]


def _by_name(shape: tuple[int, ...], is_complex: bool) -> Space:
    if len(shape) > 2 and shape[-1] in (2, 3) and shape[-2] > 2:
        return RawShapes(*shape[-2:])
    raise ValueError(
        f"X has shape {shape}, but 'kendall' needs (n_samples, k, 2) or (n_samples, k, 3), for at "
        "least 3 landmarks."
    )


def _is_standard(manifold: Any, metric: Any) -> bool:
    return type(metric) is PreShapeMetric or type(metric._total_space.metric) is PreShapeMetric


def _equip(manifold: Any, metric: type) -> Any:
    """Equip pre-shapes with a metric. Kendall's exists only on their quotient."""
    manifold.equip_with_metric()
    if metric is PreShapeMetric:
        return manifold
    return manifold.equip_with_group_action("rotations").equip_with_quotient()


register(
    "PreShapeSpace",
    PreShapeSpace,
    ("k_landmarks", "ambient_dim"),
    {PreShapeMetric: PreShapes, KendallShapeMetric: KendallShapes},
    serves=_is_standard,
    equip=_equip,
)


register_name("kendall", _by_name)
