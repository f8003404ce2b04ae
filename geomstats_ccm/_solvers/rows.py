"""The solvers' view of data: sums over blocks of weighted, centred rows.

Because a solver only ever asks for such sums, the same one serves an array in memory, a file and
a cluster.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._geometry.curvature import TINY, Array, Curvature, product, running_sums, squared_norms

# Searches look at all rows up to twice this number, and at about this many beyond.
SAMPLE_SIZE = 2048
_GOLDEN = (5**0.5 - 1) / 2


class Block(NamedTuple):
    """Consecutive rows in the centred frame, with the axes found so far taken out of ``u``."""

    c: Array
    u: Array
    squares: Array  # |u|²
    taken: Array  # the squared norm of what was taken out of u
    weights: Array  # they sum to 1 over all blocks
    start: int = 0  # the index of the first row

    def descended(self, axes: Array) -> "Block":
        """Line 7 of Algorithm 1, for either descent: both follow from what this keeps."""
        along = np.dot(axes, self.u.T).T
        u = product(along, axes, like=self.u)
        np.subtract(self.u, u, out=u)
        return self._replace(u=u, squares=squared_norms(u), taken=self.taken + squared_norms(along))

    def after(self, t: Array) -> tuple[Array, Array]:
        """With nested axes taking ``t[k]`` of ``squares``: what is gone before, and left after."""
        if len(t) == 1:
            return self.taken[None], np.abs(self.squares - t)
        used = running_sums(np.zeros(len(self.c)), t)
        left = self.squares - used[1:]
        used += self.taken
        return used[:-1], np.abs(left, out=left)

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

    def sum(self, kernel: Kernel) -> tuple[Any, ...]:
        """One pass: add up the kernel's results entry by entry (which joins lists)."""

    def descended(self, axes: Array) -> "Rows":
        """The rows with these further axes taken out."""


class SmallRows:
    """Rows that are held as one block."""

    def __init__(self, curvature: Curvature, block: Block) -> None:
        self.curvature = curvature
        self.block = block
        self.dim = block.u.shape[1]

    def sum(self, kernel: Kernel) -> tuple[Any, ...]:
        return kernel(self.block)

    def descended(self, axes: Array) -> "SmallRows":
        return SmallRows(self.curvature, self.block.descended(axes))


class Settings(NamedTuple):
    """What a user may set of the solvers."""

    tol: float = 1e-9
    max_iter: int = 200
    phase: float = 0.0  # in [0, 1): selects the sample and the starts


def draw(start: int, chances: Array, phase: float) -> tuple[Array, Array]:
    """Which rows of a block enter a sample, and the factors that keep their weights unbiased.

    The draw depends on a row's index alone, so the sample does not depend on the blocks.
    """
    ticket = np.arange(start, start + len(chances)) * _GOLDEN + phase
    ticket -= np.floor(ticket)
    chosen = np.flatnonzero(ticket < chances)
    return chosen, 1 / np.minimum(chances[chosen], 1)


def sample_of(rows: Rows, variance: float, phase: float, size: int = SAMPLE_SIZE) -> SmallRows:
    """A sample in which far rows, which can decide an axis alone, are the likelier."""
    if isinstance(rows, SmallRows):
        return rows
    curvature = rows.curvature

    def kernel(block: Block) -> tuple[list[list[Array]]]:
        importance = 1 + block.errors(curvature) / (variance + TINY)
        chosen, factors = draw(block.start, size / 2 * block.weights * importance, phase)
        return ([[part[chosen] for part in block[:4]] + [block.weights[chosen] * factors]],)

    (pieces,) = rows.sum(kernel)
    c, u, squares, taken, weights = (np.concatenate(part) for part in zip(*pieces, strict=True))
    return SmallRows(curvature, Block(c, u, squares, taken, weights / weights.sum()))
