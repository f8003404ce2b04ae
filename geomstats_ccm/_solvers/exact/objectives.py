"""The cost of one more axis, for both objectives and both descents.

Each is a mean over the rows of ``f(t)``, where ``t = (u . v)²`` for the unit axis ``v``. Lower is
better, so the variance enters with a minus sign. Without kinks, ``f`` is convex on a sphere and
concave in hyperbolic space.
"""

from typing import NamedTuple

import numpy as np

from ..._geometry.curvature import TINY, Curvature
from ..._geometry.matrices import Array

POLE = 1e-24  # keeps the slope finite for a row at a pole of the subspace
_RESOLVED = 1e-6  # the least sinh² r for which float32 resolves log(sinh r + cosh r)


def _tiny(like: Array) -> float:
    return TINY if like.dtype == np.float64 else 1e-30


class Objective(NamedTuple):
    curvature: Curvature
    name: str = "error"
    descent: str = "transport"
    # The variance has a kink at t = 0 for each row beyond π/2. This width rounds it off.
    softness: float = 0.0
    # Far hyperbolic rows make narrow minima. Treating each as an angle off each axis merges them.
    blur: Array | None = None
    rough: bool = False  # float32 will do: the costs only rank candidates

    @property
    def needs_t(self) -> bool:
        """Whether ``terms`` reads ``t``, and not only ``left``."""
        return self.curvature.sign > 0 or self.name != "error"

    def terms(self, c: Array, taken: Array, t: Array, left: Array) -> tuple[Array, Array]:
        """``f`` and ``-f'``.

        ``taken`` is the part of ``|u|²`` along earlier axes, and ``left``, which must not be
        negative, what this one leaves.
        """
        if self.name == "error":
            return self._error(c, taken, t, left)
        return self._variance(c, taken, t, left)

    def _error(self, c: Array, taken: Array, t: Array, left: Array) -> tuple[Array, Array]:
        """r², where r is the distance to the subspace, or to the geodesic after projecting."""
        # For that descent the sine and cosine below share a factor, which the slope needs.
        rescaled = self.descent == "projection"
        if self.curvature.sign > 0:
            sin = left + _tiny(left)
            cos = t + (c * c + POLE)
            if not rescaled:
                cos += taken
            r = np.sqrt(sin, out=sin) / np.sqrt(cos, out=cos)
            np.arctan(r, out=r)
        else:
            # numpy vectorises arcsinh only with AVX-512, and float32's logarithm everywhere.
            sin = left + (_RESOLVED if self.rough else TINY)
            cos, norm = sin + (1 + taken if rescaled else 1), np.sqrt(1 + taken) if rescaled else 1
            np.sqrt(cos, out=cos)
            r = cos if self.rough else sin / (cos + norm)
            r = r + np.sqrt(sin, out=sin)
            if rescaled:
                r /= norm
            (np.log if self.rough else np.log1p)(r, out=r)
        slope = np.divide(r, np.multiply(sin, cos, out=sin), out=sin)
        return np.multiply(r, r, out=r), slope

    def _variance(self, c: Array, taken: Array, t: Array, left: Array) -> tuple[Array, Array]:
        """-a², where a is the distance from the base point to the projection."""
        nested = self.descent == "transport"
        along2 = t + ((taken if nested else 0.0) + _tiny(t))
        if self.softness:
            along2 += (c < 1e-6) * t.dtype.type(self.softness**2)
        along = np.sqrt(along2)
        if self.curvature.sign > 0:
            norm2 = along2 + (c * c + POLE)
            a = np.arctan2(along, c)
        else:
            norm2 = np.abs(left) + (1.0 if nested else 1 + taken)
            a = np.arcsinh(along / np.sqrt(norm2))
        return -a * a, a / along * (c / norm2)
