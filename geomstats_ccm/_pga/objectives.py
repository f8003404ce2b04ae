"""The cost of one more axis, for both objectives and both descents.

Each is a mean over the rows of ``f(t)``, where ``t = (u . v)²`` for the unit axis ``v``. Lower is
better, so the variance enters with a minus sign. Without kinks, ``f`` is convex on a sphere and
concave in hyperbolic space. One pass over the rows gives the costs and gradients of many axes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._data.rows import Block, Rows
from .._geometry.curvature import TINY, Curvature
from .._geometry.matrices import (
    CACHE_ENTRIES,
    Array,
    along,
    combined,
    residual_squares,
    running_sums,
)
from .._geometry.sparse_rows import CANCELLED

# The variance has a kink for each row beyond π/2. These widths round it off, ever less.
SOFTNESSES = (7e-3, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8, 1e-10)
POLE = 1e-24  # keeps the slope finite for a row at a pole of the subspace
_RESOLVED = 1e-6  # the least sinh² r for which float32 resolves log(sinh r + cosh r)


def _tiny(like: Array) -> float:
    return TINY if like.dtype == np.float64 else 1e-30


class Objective(NamedTuple):
    """The function ``f`` of one objective and one descent."""

    curvature: Curvature
    name: str = "error"
    descent: str = "transport"
    # The variance has a kink at t = 0 for each row beyond π/2. This width rounds it off.
    softness: float = 0.0
    # An angle that is added between each row and each axis, which merges far rows' narrow minima.
    blur: Array | None = None
    rough: bool = False  # float32 will do: the costs only rank candidates

    def of_candidates(self, indices: Array) -> "Objective":
        """The objective for some of the candidates, since each has a blur of its own."""
        return self if self.blur is None else self._replace(blur=self.blur[indices])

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
        """The terms of ``f = r²``, where r is the distance to the subspace.

        Under the projection descent it is the distance to the geodesic after projecting.
        """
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
        """The terms of ``f = -a²``, where a is the distance from base point to projection."""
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


class Evaluation(NamedTuple):
    """The sums of one pass, for each axis. With ``g = -f'``, the gradient is ``-2 *
    neg_gradient``.
    """

    cost: Array
    neg_gradient: Array  # the mean of g (u . v) u
    radial: Array  # the mean of g t
    across: Array  # the mean of g times what the axis leaves of |u|²


class Terms(NamedTuple):
    """The terms of the sums, each with one row for each axis and one column for each data row."""

    parts: Array  # u . v
    left: Array
    f: Array
    slope: Array  # -f'


def _left_by_all(block: Block, objective: Objective, axes: Array, parts: Array, t: Array) -> Array:
    """The part of each ``|u|²`` that all the axes leave.

    No row of a sphere is so long that its rounding would show in the sum of all, unless that sum
    cancels too.
    """
    if objective.curvature.sign > 0:
        left = np.abs(block.squares - np.add.reduce(t))
        if block.weights @ left > CANCELLED * (block.weights @ block.squares):
            return left
    return residual_squares(block.u, block.squares, parts, axes)


def _nested_terms(block: Block, objective: Objective, axes: Array, n_earlier: int) -> Terms:
    """The terms of each axis after the first ``n_earlier``, given all axes before it."""
    axes = axes.astype(block.u.dtype, copy=False)
    parts = along(axes, block.u)
    t = parts * parts
    last = _left_by_all(block, objective, axes, parts, t)
    taken = running_sums(block.taken, t[:-1])[n_earlier:]
    left = running_sums(last, t[:n_earlier:-1])[::-1]
    parts, t = parts[n_earlier:], t[n_earlier:]
    return Terms(parts, left, *objective.terms(block.c.astype(t.dtype, copy=False), taken, t, left))


def _candidate_terms(block: Block, objective: Objective, axes: Array) -> Iterator[Terms]:
    """The terms of each axis as the next one, in batches that fit the cache."""
    kind = np.float32 if objective.rough else float
    c, taken = block.c.astype(kind, copy=False), block.taken.astype(kind, copy=False)
    needs_t = objective.needs_t or objective.blur is not None
    squares = block.squares.astype(block.u.dtype, copy=False)
    axes = axes.astype(block.u.dtype, copy=False)
    size = max(2, CACHE_ENTRIES // len(c))
    for first in range(0, len(axes), size):
        some = axes[first : first + size]
        parts = along(some, block.u)
        t = np.square(parts)
        if objective.rough:
            left = np.subtract(squares, t, out=None if needs_t else t)
            left = left.astype(kind, copy=False)
            np.abs(left, out=left)
        else:
            pairs = zip(parts[:, None], some[:, None], strict=True)
            left = np.array([residual_squares(block.u, block.squares, *pair) for pair in pairs])
        if objective.blur is not None:
            left += objective.blur[first : first + size, None] ** 2 * t
        if objective.needs_t:
            t = t.astype(kind, copy=False)
        yield Terms(parts, left, *objective.terms(c, taken, t, left))


def _sums(block: Block, terms: Terms) -> tuple[Array, ...]:
    weights = block.weights.astype(terms.f.dtype, copy=False)
    slope = np.multiply(terms.slope, weights, out=terms.slope)
    neg_gradients = slope.astype(terms.parts.dtype, copy=False)
    across = np.vecdot(slope, terms.left)
    neg_gradients *= terms.parts
    return terms.f @ weights, combined(neg_gradients, block.u), across


def evaluate(rows: Rows, objective: Objective, axes: Array, earlier: Array | None) -> Evaluation:
    """The costs and gradients of axes that follow ``earlier``, or of candidates if that is None."""
    chain = axes if earlier is None else np.concatenate([earlier, axes])
    n_earlier = None if earlier is None else len(earlier)

    def kernel(block: Block) -> tuple[Array, ...]:
        if n_earlier is not None:
            return _sums(block, _nested_terms(block, objective, chain, n_earlier))
        sums = [_sums(block, each) for each in _candidate_terms(block, objective, axes)]
        return sums[0] if len(sums) == 1 else tuple(map(np.concatenate, zip(*sums, strict=True)))

    cost, neg_gradient, across = (each.astype(float, copy=False) for each in rows.sum(kernel))
    return Evaluation(cost, neg_gradient, np.abs(np.vecdot(neg_gradient, axes)), np.abs(across))


def costs_of(rows: Rows, objective: Objective, axes: Array) -> Array:
    """The cost of each axis as the next one, from one pass."""

    def kernel(block: Block) -> tuple[Array]:
        weights = block.weights.astype(np.float32 if objective.rough else float)
        costs = [each.f @ weights for each in _candidate_terms(block, objective, axes)]
        return (np.concatenate(costs, dtype=float),)

    return rows.sum(kernel)[0]
