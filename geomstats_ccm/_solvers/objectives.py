"""The cost of one more axis, for both objectives and both descents.

Each is a mean over the rows of ``f(t)``, where ``t = (u . v)²`` for the unit axis ``v``. Lower is
better, so the variance enters with a minus sign.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.curvature import TINY, Array, Curvature


def _tiny(like: Array) -> float:
    return TINY if like.dtype == np.float64 else 1e-30


class Objective(NamedTuple):
    curvature: Curvature
    name: str
    descent: str
    # The variance has a crease at t = 0 for each row beyond π/2. This width rounds it off.
    softness: float = 0.0
    # Hyperbolic rows make narrow wells. Treating each as this angle off every axis merges them.
    blur: float = 0.0

    def terms(self, c: Array, taken: Array, t: Array, left: Array, order: int) -> list[Array]:
        """``f``, ``f'`` and ``t f''``, up to ``order``.

        ``taken`` is the part of ``|u|²`` along earlier axes, and ``left`` what this one leaves.
        """
        if self.blur:
            left = left + self.blur**2 * t
        if self.name == "error":
            return self._error(c, taken, t, left, order)
        return self._variance(c, taken, t, left, order)

    def _error(self, c: Array, taken: Array, t: Array, left: Array, order: int) -> list[Array]:
        """r², where r is the distance to the subspace, or to the geodesic after projecting."""
        sign, rescaled = self.curvature.sign, self.descent == "projection"
        sin2 = left + _tiny(left)
        if sign > 0:
            cos2 = t + (c * c + (1e-24 if rescaled else taken + 1e-24))
        if rescaled:
            norm2 = cos2 + sin2 if sign > 0 else 1 + taken
            sin2 /= norm2
            if sign > 0:
                cos2 /= norm2
        if sign < 0:
            cos2 = 1 + sin2
        sin, cos = np.sqrt(sin2), np.sqrt(cos2)
        r = np.arctan(sin / cos) if sign > 0 else np.arcsinh(sin)
        terms = [r * r]
        if order > 0:
            sin *= cos
            slope = np.divide(r, sin, out=r)
            terms.append(slope / -norm2 if rescaled else -slope)
        if order > 1:
            bend = (1 - slope * (cos2 - sign * sin2)) / (2 * sin2 * cos2 + 1e-15 * t * cos2)
            terms.append(t * bend / norm2**2 if rescaled else t * bend)
        return terms

    def _variance(self, c: Array, taken: Array, t: Array, left: Array, order: int) -> list[Array]:
        """-a², where a is the distance from the base point to the projection."""
        sign, nested = self.curvature.sign, self.descent == "transport"
        along2 = t + ((taken if nested else 0.0) + _tiny(t))
        if self.softness:
            along2 += (c < 1e-6) * t.dtype.type(self.softness**2)
        along = np.sqrt(along2)
        if sign > 0:
            norm2 = along2 + (c * c + 1e-24)
            a = np.arctan2(along, c)
        else:
            norm2 = left + (1.0 if nested else 1 + taken)
            a = np.arcsinh(along / np.sqrt(norm2))
        terms = [-a * a]
        if order > 0:
            rate = c / norm2
            slope = a / along * rate
            terms.append(-slope)
        if order > 1:
            terms.append(sign * t * slope / norm2 - (rate * rate - slope) * (t / (2 * along2)))
        return terms
