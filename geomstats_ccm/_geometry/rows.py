"""The solvers' view of data: sums over blocks of weighted, centred rows.

Because a solver only ever asks for such sums, the same one serves an array in memory, a file and
a cluster.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from .closed_forms import Points
from .curvature import TINY, Curvature
from .matrices import Array, Matrix, along, is_sparse, minus_product, squared_norms

SMALL = 4096  # up to so many rows are worth neither blocks nor a sample
CACHE_ENTRIES = 2**15  # of an array of axes by rows that stays in cache with its temporaries
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(slots=True)
class Block:
    """Consecutive rows in the centred frame, with the axes found so far taken out of ``u``."""

    c: Array
    u: Matrix
    squares: Array  # |u|²
    taken: Array  # the squared norm of what was taken out of u
    weights: Array  # they sum to 1 over all blocks
    start: int = 0  # the index of the first row

    def descended(self, axes: Array, basis: Array | None = None) -> "Block":
        """Line 7 of Algorithm 1, for either descent: both follow from what this keeps.

        With a ``basis`` of what the axes leave, ``u`` is given in its fewer coordinates.
        """
        axes = axes.astype(self.u.dtype, copy=False)
        parts = along(axes, self.u).T
        if basis is None:
            u = minus_product(self.u, parts, axes)
        else:
            u = self.u @ basis.T.astype(self.u.dtype)
        return replace(
            self,
            u=u,
            squares=squared_norms(u).astype(float, copy=False),
            taken=self.taken + squared_norms(parts),
        )

    def points(self) -> Points:
        return Points(self.c, self.u, self.squares)

    def in_float32(self) -> "Block":
        return replace(self, u=self.u.astype(np.float32, copy=False))

    def subset(self, rows: Array | slice, factors: Array | float) -> "Block":
        """Some rows, with their weights multiplied."""
        weights = self.weights[rows] * factors
        return Block(self.c[rows], self.u[rows], self.squares[rows], self.taken[rows], weights)

    def cosines(self, curvature: Curvature) -> Array:
        """On a sphere, the cosine of each row's distance to the subspace taken out."""
        if curvature.sign > 0 and self.taken.any():
            return np.sqrt(self.c**2 + self.taken)
        return self.c

    def errors(self, curvature: Curvature) -> Array:
        """Each row's squared distance to the subspace taken out."""
        return curvature.angle(np.sqrt(self.squares + TINY), self.cosines(curvature)) ** 2


Kernel = Callable[[Block], tuple[Any, ...]]


class Rows(Protocol):
    """All rows, centred on one base point."""

    curvature: Curvature
    dim: int
    n_rows: int
    dtype: Any
    sparse: bool
    kept: bool  # they stay in memory, dense, between passes

    def sum(self, kernel: Kernel) -> tuple[Any, ...]:
        """One pass: add up the kernel's results entry by entry (which joins lists)."""

    def descended(self, axes: Array, basis: Array | None = None) -> "Rows":
        """The rows with these further axes taken out, as in ``Block.descended``."""

    def in_float32(self) -> "Rows":
        """The same rows, whose passes may be faster and less precise."""


class SmallRows:
    """Rows that are held as one block."""

    def __init__(self, curvature: Curvature, block: Block) -> None:
        self.curvature, self.block, self.sparse = curvature, block, is_sparse(block.u)
        (self.n_rows, self.dim), self.kept = block.u.shape, not self.sparse
        self.dtype = block.u.dtype

    def sum(self, kernel: Kernel) -> tuple[Any, ...]:
        return kernel(self.block)

    def descended(self, axes: Array, basis: Array | None = None) -> "SmallRows":
        return SmallRows(self.curvature, self.block.descended(axes, basis))

    def by_distance(self) -> "SmallRows":
        """In an order that no shuffle or isometry changes, nor then any random choice of rows."""
        order = np.argsort(self.block.errors(self.curvature), kind="stable")
        return SmallRows(self.curvature, self.block.subset(order, 1.0))

    def in_float32(self) -> "SmallRows":
        return SmallRows(self.curvature, self.block.in_float32())


def draw(start: int, chances: Array, phase: float) -> tuple[Array, Array]:
    """Which rows of a block enter a sample, and the factors that keep their weights unbiased.

    The draw depends on a row's index alone, so the sample does not depend on the blocks.
    """
    ticket = np.arange(start, start + len(chances)) * _GOLDEN + phase
    ticket -= np.floor(ticket)
    chosen = np.flatnonzero(ticket < chances)
    return chosen, 1 / np.minimum(chances[chosen], 1)
