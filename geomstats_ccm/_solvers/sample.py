"""Samples of the rows, in memory, on which the search ranks its candidates."""

from dataclasses import replace

import numpy as np

from .._geometry.curvature import TINY, Curvature
from .._geometry.matrices import Array, along, dense, is_sparse, squared_norms
from . import tuning
from .rows import Block, Rows, SmallRows, draw


class Sample(SmallRows):
    """Weighted rows that stand for all; ``chances`` are their chances of being drawn."""

    def __init__(self, curvature: Curvature, block: Block, chances: Array) -> None:
        super().__init__(curvature, block)
        self.chances, self.complete = chances, bool(chances.min() == 1)

    def descended(self, axes: Array, basis: Array | None = None) -> "Sample":
        return Sample(self.curvature, self.block.descended(axes, basis), self.chances)

    def standard_errors(self, values: Array) -> Array:
        """Of the weighted mean of each row of ``values``, as an estimate of that over all rows."""
        weights = self.block.weights
        offsets = values - (values @ weights)[:, None]
        return np.sqrt(offsets**2 @ (weights**2 * (1 - self.chances)))

    def thinned(self, random: np.random.Generator) -> "Sample":
        """A small sample of this one."""
        if self.n_rows <= tuning.SMALL:
            return self
        errors = self.block.errors(self.curvature)
        chances = _chances(
            self.block, errors, float(self.block.weights @ errors), tuning.SAMPLE_SIZE
        )
        rows = np.flatnonzero(random.random(self.n_rows) < chances)
        chances = np.minimum(chances[rows], 1)
        block = self.block.subset(rows, 1 / chances)
        block.weights /= block.weights.sum()
        return Sample(self.curvature, block, self.chances[rows] * chances)


def _chances(block: Block, errors: Array, variance: float, size: float) -> Array:
    """Far rows, which can decide an axis alone, are the likelier."""
    return size / 2 * block.weights * (1 + errors / (variance + TINY))


def sample_of(rows: Rows, basis: Array | None, variance: float, phase: float) -> Sample:
    """One pass: as many rows as the memory allows.

    With a ``basis``, the columns are the parts along it, then the norm of the rest. Costs of axes
    within the basis are then the true ones.
    """
    curvature, width = rows.curvature, rows.dim if basis is None else len(basis)
    kind = np.dtype(np.float32 if curvature.sign > 0 and variance > tuning.LEAST_FLOAT32 else float)
    room = max(tuning.SKETCH_SHARE * 8 * rows.n_rows * rows.dim, tuning.SKETCH_BYTES) / (
        kind.itemsize * width + 24
    )
    size = max(min(room, tuning.SKETCH_ROWS), tuning.SMALL)
    whole = rows.n_rows <= size

    def kernel(block: Block) -> tuple[list[Block], list[Array]]:
        factors = np.ones(len(block.c))
        if not whole:
            chances = _chances(block, block.errors(curvature), variance, size)
            chosen, factors = draw(block.start, chances, phase)
            block = block.subset(chosen, factors)
        if basis is None:
            return [replace(block, u=dense(block.u).astype(kind, copy=False))], [1 / factors]
        # Centred sparse rows are differences of two terms, which float32 would let cancel.
        u = block.u if is_sparse(block.u) else block.u.astype(kind, copy=False)
        parts = along(basis.astype(u.dtype), u)
        rest = np.sqrt(np.abs(block.squares - squared_norms(parts.T)))
        return [replace(block, u=np.vstack([parts, rest], dtype=kind).T)], [1 / factors]

    blocks, chances = rows.sum(kernel)
    if len(blocks) == 1 and whole:
        return Sample(curvature, blocks[0], chances[0])
    names = "c", "u", "squares", "taken", "weights"
    block = Block(**{n: np.concatenate([getattr(each, n) for each in blocks]) for n in names})
    block.weights /= block.weights.sum()
    return Sample(curvature, block, np.concatenate(chances))
