"""The table of trigonometric functions that tells the geometries apart.

Everything in this layer works in the *centred frame*: an isometry has moved the base point to
the pole, and a point at distance ``d`` from it is a pair ``(c, u)`` with ``c = cos d`` and
``|u| = sin d``. Read cosh and sinh at curvature -1, and ``c = 1``, ``|u| = d`` at curvature 0.
Always ``c**2 + K * |u|**2 = 1``. For ``n`` points ``c`` has shape ``(n,)`` and ``u`` ``(n, dim)``.
"""

from dataclasses import dataclass

import numpy as np

from .matrices import Array, Matrix, minus_outer, scaled, squared_norms

EPS = float(np.finfo(float).eps)
# Keeps quotients such as angle / sine finite at 0, where it selects their limit.
TINY = 1e-280
# A cosine or sine below this is rounding: the point is at a pole, or opposite the base point.
SINGULAR = 1e-14


@dataclass(frozen=True)
class Curvature:
    """Trigonometry at sectional curvature ``sign``; ``projective`` identifies x with -x."""

    sign: int
    projective: bool = False

    def cos(self, angle: Array) -> Array:
        if self.sign == 0:
            return np.ones_like(angle)
        return np.cos(angle) if self.sign > 0 else np.cosh(angle)

    def sin(self, angle: Array) -> Array:
        if self.sign == 0:
            return angle.copy()
        return np.sin(angle) if self.sign > 0 else np.sinh(angle)

    def angle(self, sin: Array, cos: Array) -> Array:
        """The angle of a normalised pair. Unlike arccos and arccosh, it is precise near 0."""
        if self.sign == 0:
            return sin.copy()
        return np.arctan2(sin, cos) if self.sign > 0 else np.arcsinh(sin)

    def exp(self, vectors: Array) -> tuple[Array, Array]:
        """The points reached from the pole along ``vectors``."""
        length = np.sqrt(squared_norms(vectors) + TINY)
        return self.cos(length), vectors * (self.sin(length) / length)[:, None]

    def log(
        self, c: Array, u: Matrix, squares: Array | None = None, weights: Array | None = None
    ) -> Matrix:
        """The logs at the pole, times the square roots of any ``weights``.

        Every direction leads to the opposite point; it gets the first.
        """
        sin = np.sqrt((squared_norms(u) if squares is None else squares) + TINY)
        length = self.angle(sin, c) if weights is None else self.angle(sin, c) * np.sqrt(weights)
        opposite = is_opposite(c, sin) if self.sign > 0 else np.False_
        if opposite.any():
            logs = scaled(u, length / sin * ~opposite)
            return minus_outer(logs, -length * opposite, np.eye(1, u.shape[1])[0])
        return scaled(u, length / sin)


SPHERICAL = Curvature(1)
PROJECTIVE = Curvature(1, projective=True)
HYPERBOLIC = Curvature(-1)
FLAT = Curvature(0)


def is_opposite(c: Array, sin: Array) -> Array:
    return (c < 0) & (sin < SINGULAR)


def count_opposite(curvature: Curvature, c: Array, squares: Array) -> int:
    """How many rows have more than one shortest way to the base point."""
    if curvature.sign <= 0:
        return 0
    found = c < SINGULAR if curvature.projective else is_opposite(c, np.sqrt(squares))
    return int(np.count_nonzero(found))


def _norms(vectors: Array) -> Array:
    return np.sqrt(np.einsum("i...,i...->...", vectors, vectors) + TINY)


def polar_form(curvature: Curvature, logs: Array) -> Array:
    """The length, its sine and the direction of logs, whose first axis holds their coordinates."""
    lengths = _norms(logs)
    return np.concatenate([[lengths, curvature.sin(lengths)], logs / lengths])


def haversine_distances(
    curvature: Curvature, targets: Array, vectors: Array, gradient: bool
) -> tuple[Array, Array | None]:
    """The squared distances from points in ``polar_form`` to the exp of vectors.

    If asked for, their gradient in the vectors comes second. With the lengths ``a`` and ``t`` at
    an angle ``θ``, the law of haversines is precise for close and for far points: ``sin²(d / 2)
    = sin²((a - t) / 2) + sin a sin t sin²(θ / 2)``.
    """
    a, sin_a, towards = targets[0], targets[1], targets[2:]
    if curvature.sign == 0:
        offsets = vectors - a * towards
        return _norms(offsets) ** 2, 2 * offsets
    t = _norms(vectors)
    along = vectors / t
    apart, sin_t, half = towards - along, curvature.sin(t), curvature.sin((a - t) / 2)
    turn = np.einsum("i...,i...->...", apart, apart) / 4
    squares = np.clip(half * half + sin_a * sin_t * turn, TINY, 1 if curvature.sign > 0 else None)
    side = np.where(squares > 0.5, -1.0, 1.0) if curvature.projective else 1.0
    squares = np.minimum(squares, 1 + TINY - squares) + TINY if curvature.projective else squares
    sin = np.sqrt(squares)
    distances = 2 * (np.arcsin(sin) if curvature.sign > 0 else np.arcsinh(sin))
    if not gradient:
        return distances**2, None
    rates = 2 * side * distances / (sin * np.sqrt(1 - curvature.sign * squares + EPS**2))
    outward = sin_a * curvature.cos(t) * turn - half * curvature.cos((a - t) / 2)
    across = apart - np.einsum("i...,i...->...", apart, along) * along
    return distances**2, rates * (outward * along - sin_a * sin_t / (2 * t) * across)
