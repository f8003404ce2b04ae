"""Passes over the rows that give the costs and gradients of many axes at once."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._geometry.matrices import Array, along, combined, residual_squares, running_sums
from ..._geometry.rows import CACHE_ENTRIES, Block, Rows
from ..._geometry.sparse_rows import CANCELLED
from .objectives import Objective


class Evaluation(NamedTuple):
    """One entry for each axis. With ``g = -f'``, the gradient is ``-2 * pull``."""

    cost: Array
    pull: Array  # the mean of g (u . v) u
    radial: Array  # the mean of g t
    across: Array  # the mean of g times what the axis leaves of |u|²


class Terms(NamedTuple):
    """Axes by rows."""

    parts: Array  # u . v
    left: Array
    f: Array
    slope: Array  # -f'


def _left_by_all(block: Block, objective: Objective, axes: Array, parts: Array, t: Array) -> Array:
    """What the axes leave of ``|u|²``. No row of a sphere is so long that its rounding would show
    in the sum of all, unless that sum cancels too."""
    if objective.curvature.sign > 0:
        left = np.abs(block.squares - np.add.reduce(t))
        if block.weights @ left > CANCELLED * (block.weights @ block.squares):
            return left
    return residual_squares(block.u, block.squares, parts, axes)


def _nested_terms(block: Block, objective: Objective, axes: Array, n_earlier: int) -> Terms:
    """Each axis after the first ``n_earlier``, as the one that follows all before it."""
    axes = axes.astype(block.u.dtype, copy=False)
    parts = along(axes, block.u)
    t = parts * parts
    last = _left_by_all(block, objective, axes, parts, t)
    taken = running_sums(block.taken, t[:-1])[n_earlier:]
    left = running_sums(last, t[:n_earlier:-1])[::-1]
    parts, t = parts[n_earlier:], t[n_earlier:]
    return Terms(parts, left, *objective.terms(block.c.astype(t.dtype, copy=False), taken, t, left))


def _candidate_terms(block: Block, objective: Objective, axes: Array) -> Iterator[Terms]:
    """Each axis as the next one, in batches that fit the cache."""
    kind = np.float32 if objective.rough else float
    c, taken = block.c.astype(kind, copy=False), block.taken.astype(kind, copy=False)
    needs_t = objective.needs_t or objective.blur is not None
    squares = block.squares.astype(block.u.dtype, copy=False)
    axes = axes.astype(block.u.dtype, copy=False)
    size = max(2, CACHE_ENTRIES // len(c))
    for first in range(0, len(axes), size):
        parts = along(some := axes[first : first + size], block.u)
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
    pulls = slope.astype(terms.parts.dtype, copy=False)
    across = np.vecdot(slope, terms.left)
    pulls *= terms.parts
    return terms.f @ weights, combined(pulls, block.u), across


def evaluate(rows: Rows, objective: Objective, axes: Array, earlier: Array | None) -> Evaluation:
    """One pass. The axes are nested and follow ``earlier``, or are candidates if that is None."""
    chain = axes if earlier is None else np.concatenate([earlier, axes])
    n_earlier = None if earlier is None else len(earlier)

    def kernel(block: Block) -> tuple[Array, ...]:
        if n_earlier is not None:
            return _sums(block, _nested_terms(block, objective, chain, n_earlier))
        sums = [_sums(block, each) for each in _candidate_terms(block, objective, axes)]
        return sums[0] if len(sums) == 1 else tuple(map(np.concatenate, zip(*sums, strict=True)))

    cost, pull, across = (each.astype(float, copy=False) for each in rows.sum(kernel))
    return Evaluation(cost, pull, np.abs(np.vecdot(pull, axes)), np.abs(across))


def costs_of(rows: Rows, objective: Objective, axes: Array) -> Array:
    """One pass: the cost of each axis as the next one."""

    def kernel(block: Block) -> tuple[Array]:
        weights = block.weights.astype(np.float32 if objective.rough else float)
        costs = [each.f @ weights for each in _candidate_terms(block, objective, axes)]
        return (np.concatenate(costs, dtype=float),)

    return rows.sum(kernel)[0]
