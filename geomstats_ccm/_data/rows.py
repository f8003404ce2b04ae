"""The solvers' view of data: blocks of weighted, centred rows.

A solver that asks only for sums over blocks serves an array in memory, a file and a cluster alike.
Data in memory are the case of one block.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from .._geometry.closed_forms import Points
from .._geometry.curvature import TINY, Curvature
from .._geometry.matrices import (
    Array,
    Matrix,
    along,
    dense,
    is_sparse,
    minus_product,
    squared_norms,
    stacked,
)

SMALL = 4096  # rows, up to which data are one block and need no sample
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(slots=True)
class Block:
    """Consecutive rows in the centred frame, with the axes found so far taken out of ``u``."""

    curvature: Curvature
    c: Array
    u: Matrix
    squares: Array  # |u|²
    taken: Array  # the squared norm of what was taken out of u
    weights: Array  # they sum to 1 over all blocks
    start: int = 0  # the index of the first row

    @property
    def n_rows(self) -> int:
        return len(self.c)

    @property
    def dim(self) -> int:
        return self.u.shape[1]

    @property
    def dtype(self) -> Any:
        return self.u.dtype

    @property
    def sparse(self) -> bool:
        return is_sparse(self.u)

    @property
    def kept(self) -> bool:
        return not self.sparse

    def sum(self, kernel: "Kernel") -> tuple[Any, ...]:
        return kernel(self)

    def whole(self) -> "Block":
        return self

    def deflated(self, axes: Array, basis: Array | None = None) -> "Block":
        """The block with these axes taken out: line 7 of Algorithm 1, for either descent.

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
        c, u, squares, taken = (each[rows] for each in (self.c, self.u, self.squares, self.taken))
        return Block(self.curvature, c, u, squares, taken, weights)

    def cosines(self) -> Array:
        """The cosine of each row's distance to the subspace taken out; off a sphere, ``c``."""
        if self.curvature.sign > 0 and self.taken.any():
            return np.sqrt(self.c**2 + self.taken)
        return self.c

    def errors(self) -> Array:
        """Each row's squared distance to the subspace taken out."""
        return self.curvature.angle(np.sqrt(self.squares + TINY), self.cosines()) ** 2

    def by_distance(self) -> "Block":
        """The rows sorted by their distance, which no shuffle or isometry changes."""
        return self.subset(np.argsort(self.errors(), kind="stable"), 1.0)


def joined(blocks: list[Block]) -> Block:
    """The rows of some blocks as one."""
    c, squares, taken, weights = (
        np.concatenate([getattr(each, name) for each in blocks])
        for name in ("c", "squares", "taken", "weights")
    )
    return Block(
        blocks[0].curvature, c, stacked([each.u for each in blocks]), squares, taken, weights
    )


Kernel = Callable[[Block], tuple[Any, ...]]


class Rows(Protocol):
    """All rows, centred on one base point: one ``Block`` in memory, or a ``Stream`` of them."""

    @property
    def curvature(self) -> Curvature: ...
    @property
    def n_rows(self) -> int: ...
    @property
    def dim(self) -> int: ...
    @property
    def dtype(self) -> Any: ...
    @property
    def sparse(self) -> bool: ...
    @property
    def kept(self) -> bool:
        """Whether they stay in memory, dense, between passes."""

    def sum(self, kernel: Kernel) -> tuple[Any, ...]:
        """One pass: add up the kernel's results entry by entry (which joins lists)."""

    def whole(self) -> Block:
        """The rows as one block, for a solver that needs them in memory."""

    def deflated(self, axes: Array, basis: Array | None = None) -> "Rows":
        """The rows with these further axes taken out, as in ``Block.deflated``."""

    def in_float32(self) -> "Rows":
        """The same rows, whose passes may be faster and less precise."""


def draw(start: int, chances: Array, sampling_offset: float) -> tuple[Array, Array]:
    """Which rows of a block enter a sample, and the factors that keep their weights unbiased.

    The draw depends on a row's index alone, so the sample does not depend on the blocks.
    """
    ticket = np.arange(start, start + len(chances)) * _GOLDEN + sampling_offset
    ticket -= np.floor(ticket)
    chosen = np.flatnonzero(ticket < chances)
    return chosen, 1 / np.minimum(chances[chosen], 1)


def sample_of(
    rows: Rows, size: float, variance: float, sampling_offset: float, basis: Array | None = None
) -> Block:
    """A sample of about ``size`` dense rows from one pass, or all if that would save under half.

    Far rows, which can decide an axis alone, are the likelier; ``variance`` is about the rows'
    mean squared distance. With a ``basis``, the columns are the parts along it, then the norm of
    the rest. Costs of axes within the basis are then the true ones.
    """
    whole = rows.n_rows <= 2 * size

    def kernel(block: Block) -> tuple[list[Block]]:
        if not whole:
            chances = size / 2 * block.weights * (1 + block.errors() / (variance + TINY))
            block = block.subset(*draw(block.start, chances, sampling_offset))
        if basis is None:
            return ([replace(block, u=dense(block.u).astype(float, copy=False))],)
        parts = along(basis.astype(block.u.dtype), block.u)
        rest = np.sqrt(np.abs(block.squares - squared_norms(parts.T)))
        return ([replace(block, u=np.vstack([parts, rest]).T)],)

    block = joined(rows.sum(kernel)[0])
    block.weights /= block.weights.sum()
    return block
