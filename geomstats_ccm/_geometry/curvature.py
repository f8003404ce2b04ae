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
        if self.sign > 0 and (opposite := is_opposite(c, sin)).any():
            logs = scaled(u, length / sin * ~opposite)
            return minus_outer(logs, -length * opposite, np.eye(1, u.shape[1])[0])
        return scaled(u, length / sin)


SPHERICAL = Curvature(1)
PROJECTIVE = Curvature(1, projective=True)
HYPERBOLIC = Curvature(-1)
FLAT = Curvature(0)


def is_opposite(c: Array, sin: Array) -> Array:
    return (c < 0) & (sin < SINGULAR)
