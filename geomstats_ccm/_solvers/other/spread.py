"""HoroPCA's objective: the mean squared distance between the projections of pairs of rows.

The rows are shuffled into a ring of groups, and each group is paired with the next few, so that the
work grows with the rows and not with their square. Every row counts equally often, which removes
most of the estimate's noise. Few rows are paired with all others.
"""

import numpy as np

from ..._geometry import horospheres
from ..._geometry.closed_forms import Points
from ..._geometry.curvature import TINY
from ..._geometry.matrices import Array
from ..._geometry.rows import CACHE_ENTRIES, Block
from ..shared.frames import Optimum

_LARGEST_GROUP = 64
# The Minkowski product of far points cancels. This share of its terms is added, so that the cost
# stays smooth: points count as at least about 4e-7 radians apart.
_ABOVE_ROUNDING = 1e-13
_FLOAT32_REACH = 1e9  # of cosh d, so that float32 holds the square of a product of two
_NO_NUMBERS = np.empty(0)


class Spread:
    """As a cost of the ideal points, on about ``n_pairs`` pairs."""

    def __init__(
        self, block: Block, n_pairs: float, random: np.random.Generator, rough: bool = False
    ) -> None:
        n = len(block.c)
        n_groups = -(-n // int(np.clip(n_pairs / n, 2, _LARGEST_GROUP)))
        size = -(-n // n_groups)
        rows = np.resize(random.permutation(n), n_groups * size)
        self.points = Points(block.c[rows], np.asfortranarray(block.u[rows]), block.squares[rows])
        self.weights = np.where(np.arange(len(rows)) < n, block.weights[rows], 0).reshape(-1, size)
        reach = max(int(n_pairs / (n * size)), 1)
        self.exact = reach >= n_groups // 2
        self.rough = rough or not self.exact  # float32 will do for the distances
        gaps = np.arange(n_groups // 2 + 1) if self.exact else np.arange(1, reach + 1)
        # Pairs of groups, in batches that fit the cache, and how often each counts.
        first, step = np.arange(n_groups), max(CACHE_ENTRIES // size**2, 1)
        self.batches = [
            (
                first[i : i + step],
                (first[i : i + step] + gap) % n_groups,
                2 - (2 * gap % n_groups == 0),
            )
            for gap in gaps
            for i in range(0, n_groups, step)
        ]
        sums = self.weights.sum(axis=1)
        self.total = sum(count * sums[a] @ sums[b] for a, b, count in self.batches)

    def __call__(self, frame: Array, _: Array, gradient: bool = True) -> tuple[float, Array, Array]:
        split, weights = self.points.split(frame), self.weights
        shift, root = horospheres.shifts(split)
        u = split.along + shift
        squares = np.einsum("ki,ki->i", u, u)
        c = np.sqrt(1 + squares)
        e = (1 + _ABOVE_ROUNDING) * squares / (1 + c)  # c - 1
        # cosh d - 1 is the product of these, which is precise for points near the pole too.
        left = np.column_stack([e, np.ones_like(e), u.T]).reshape(*weights.shape, -1)
        right = np.column_stack([1 + e, e, -u.T]).reshape(left.shape)
        spread, pulls, near = 0.0, np.zeros_like(left), e.max() < 1
        kind = np.float32 if self.rough and 1 < e.max() < _FLOAT32_REACH else float
        for a, b, count in self.batches:
            gaps = np.abs((left[a] @ right[b].mT).astype(kind, copy=False))
            gaps += TINY if kind is float else 1e-12
            sinh = np.sqrt(gaps * (gaps + 2))
            gaps += sinh
            lengths = np.log1p(gaps, out=gaps) if near else np.log(gaps + 1, out=gaps)
            first, second = count * weights[a, :, None], weights[b, :, None]
            spread += float(np.vdot(first, (lengths * lengths) @ second.astype(kind)))
            if gradient:
                rates = np.divide(lengths, sinh, out=sinh).astype(float, copy=False)
                pulls[a] += first * (rates @ (second * right[b]))
                pulls[b] += second * (rates.mT @ (first * right[a]))
        if not gradient:
            return -spread / self.total, frame, _NO_NUMBERS
        pulls = pulls.reshape(len(c), -1).T * (2 / self.total)
        by_u = pulls[2:] + pulls[0] * ((1 + _ABOVE_ROUNDING) * u / c)
        by_along = by_u + u * (by_u.sum(axis=0) / root)  # the shift grows by u / root
        return -spread / self.total, -by_along @ self.points.u, _NO_NUMBERS

    def of(self, frame: Array) -> Optimum:
        return Optimum(self(frame, _NO_NUMBERS, gradient=False)[0], frame, _NO_NUMBERS)
