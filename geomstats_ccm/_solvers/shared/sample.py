"""Samples of the rows, in memory, on which searches rank their candidates."""

from dataclasses import replace

import numpy as np

from ..._geometry.curvature import TINY
from ..._geometry.matrices import Array, along, dense, squared_norms
from ..._geometry.rows import Block, Rows, SmallRows, draw


def sample_of(
    rows: Rows, size: float, variance: float, phase: float, basis: Array | None = None
) -> SmallRows:
    """One pass: about ``size`` dense rows that stand for all, or all if that would save under half.

    Far rows, which can decide an axis alone, are the likelier; ``variance`` is about the rows' mean
    squared distance. With a ``basis``, the columns are the parts along it, then the norm of the
    rest. Costs of axes within the basis are then the true ones.
    """
    curvature, whole = rows.curvature, rows.n_rows <= 2 * size

    def kernel(block: Block) -> tuple[list[Block]]:
        if not whole:
            chances = size / 2 * block.weights * (1 + block.errors(curvature) / (variance + TINY))
            block = block.subset(*draw(block.start, chances, phase))
        if basis is None:
            return ([replace(block, u=dense(block.u).astype(float, copy=False))],)
        parts = along(basis.astype(block.u.dtype), block.u)
        rest = np.sqrt(np.abs(block.squares - squared_norms(parts.T)))
        return ([replace(block, u=np.vstack([parts, rest]).T)],)

    (blocks,) = rows.sum(kernel)
    names = "c", "u", "squares", "taken", "weights"
    block = Block(*(np.concatenate([getattr(each, name) for each in blocks]) for name in names))
    block.weights /= block.weights.sum()
    return SmallRows(curvature, block)
