"""HoroPCA's fit: the ideal points whose projection keeps the rows farthest apart.

The mean over all pairs of rows is estimated on the pairs within groups of shuffled rows, so that
the work grows with the rows and not with their square. Few rows make one group.
"""

from collections.abc import Iterator

import numpy as np

from ..._geometry import horospheres
from ..._geometry.closed_forms import Points
from ..._geometry.curvature import TINY
from ..._geometry.matrices import Array, normalized
from ..._geometry.rows import SMALL, Block, SmallRows
from ..shared import frames
from ..shared.frames import Optimum
from ..shared.sample import sample_of
from ..shared.spectrum import completed, orthonormalized
from ..shared.task import Axes, Task

# Pairs times axes in one evaluation: for screening, in the search's descents, and at the end.
_SCREENING, _SEARCH, _FINAL = 16_000, 24_000, 250_000
_LEAST_GROUP = 4
_N_STARTS, _N_DESCENTS, _N_FINALISTS = 160, 5, 3  # in each generation, but for the finalists
_SEARCH_ITERATIONS, _TRIAL_ITERATIONS = 20, 5
_APART, _NEAR, _SAME = 0.98, 0.995, 0.9999  # cosines between ideal points
# The shares of starts that take a linearized axis, and that turn all rows to make them orthonormal.
_LINEAR_SHARE, _POLAR_SHARE = 0.1, 0.3
# Relative gains that end the last descent. With several groups, later digits are their own.
_EXACT_GAIN, _GROUPED_GAIN = 1e-10, 1e-7
_NO_NUMBERS = np.empty(0)


class _Spread:
    """The mean squared distance between projections, as a cost."""

    def __init__(self, block: Block, k: int, work: int, random: np.random.Generator) -> None:
        n = len(block.c)
        n_groups = -(-n // min(max(work // (n * k), _LEAST_GROUP), n))
        size = -(-n // n_groups)
        rows = np.resize(random.permutation(n), n_groups * size)
        self.points = Points(block.c[rows], block.u[rows], block.squares[rows])
        weights = np.where(np.arange(len(rows)) < n, block.weights[rows], 0).reshape(n_groups, size)
        self.weights = weights[:, :, None] * weights[:, None]
        self.weights /= self.weights.sum()

    def __call__(self, frame: Array, _: Array, gradient: bool = True) -> tuple[float, Array, Array]:
        split = self.points.split(frame)
        shift, root = horospheres.shifts(split)
        u = split.along + shift
        c = np.sqrt(1 + (u * u).sum(axis=0))
        # In the Poincaré ball, sinh²(d / 2) = |a - b|² (1 + c_a) (1 + c_b) / 4.
        groups = self.weights.shape[:2]
        ball, halves = (u / (1 + c)).reshape(-1, *groups), ((1 + c) / 2).reshape(groups)
        offsets, factors = ball[..., None] - ball[..., None, :], halves[..., None] * halves[:, None]
        squares = np.einsum("kgij,kgij->gij", offsets, offsets) * factors
        sinh, cosh = np.sqrt(squares + TINY), np.sqrt(1 + squares)
        half = np.log1p(sinh + squares / (1 + cosh))
        weighted = self.weights * half
        spread = 4 * float(np.vdot(weighted, half))
        if not gradient:
            return -spread, frame, _NO_NUMBERS
        rates = 8 * weighted / (sinh * cosh)  # by sinh², with each pair counted from both ends
        by_ball = 2 * np.einsum("gij,kgij->kgi", rates * factors, offsets).reshape(u.shape)
        by_c = (np.vecdot(rates, squares).ravel() - (by_ball * u).sum(axis=0) / (1 + c)) / (1 + c)
        by_u = by_ball / (1 + c) + by_c * u / c
        by_along = by_u + u * by_u.sum(axis=0) / root  # the shift grows by u / root
        return -spread, -by_along @ self.points.u, _NO_NUMBERS

    def of(self, frame: Array) -> Optimum:
        return Optimum(self(frame, _NO_NUMBERS, gradient=False)[0], frame, _NO_NUMBERS)


def _best(optima: list[Optimum], count: int, cos: float) -> list[Optimum]:
    """The best frames that differ, in any order of their rows."""
    kept: list[Optimum] = []
    for each in sorted(optima, key=lambda each: each.cost):
        if all((each.frame @ other.frame.T).max(axis=1).min() < cos for other in kept):
            kept.append(each)
        if len(kept) == count:
            break
    return kept


class _Search:
    """Descents on a sample, from frames of rows' directions. ``found`` holds their ends."""

    def __init__(self, sample: Block, linear: Array, random: np.random.Generator) -> None:
        self.linear, self.random, self.k = linear, random, len(linear)
        promise = sample.weights * np.arcsinh(np.sqrt(sample.squares)) ** 2
        self.directions = normalized(sample.u[promise > 0])
        self.chances = promise[promise > 0] / promise.sum()
        self.screen, self.spread = (
            _Spread(sample, self.k, w, random) for w in (_SCREENING, _SEARCH)
        )
        self.found: list[Optimum] = []

    def _frame_with(self, kept: Array) -> Array:
        """Rows' directions, or at times the linearized axes, join those that are kept."""
        random, k = self.random, self.k
        new = self.directions[random.choice(len(self.chances), k, p=self.chances)]
        linear = self.linear * random.choice([-1, 1], (k, 1))
        new = np.where(random.random((k, 1)) < _LINEAR_SHARE, linear, new)
        frame = np.vstack([kept, new + 1e-9 * random.normal(size=new.shape)])[:k]
        if random.random() > _POLAR_SHARE:
            return orthonormalized(frame, frame[:0])
        left, _, right = np.linalg.svd(frame, full_matrices=False)
        return left @ right

    def _descend(self, starts: list[Array], count: int, cos: float, step: float) -> None:
        for each in _best([self.screen.of(frame) for frame in starts], count, cos):
            self.found.append(
                frames.minimise(self.spread, each, _SEARCH_ITERATIONS, frames.ROUGH, step)
            )

    def finalists(self) -> list[Optimum]:
        starts = [self._frame_with(self.linear[:0]) for _ in range(_N_STARTS)]
        self._descend([self.linear, -self.linear, *starts], _N_DESCENTS, _APART, 0.1)
        # The next generation keeps all but one of a leader's ideal points.
        leaders = [each.frame for each in _best(self.found, _N_FINALISTS, _APART)]
        kept = (self.random.permutation(leaders[i % len(leaders)])[1:] for i in range(_N_STARTS))
        self._descend([self._frame_with(each) for each in kept], _N_DESCENTS, _APART, 0.1)
        # Each far row near an ideal point makes a peak of its own, which no descent leaves.
        leader = min(self.found, key=lambda each: each.cost).frame
        for index in range(min(self.k, _N_FINALISTS)):
            near = self.directions[
                np.argsort(-self.directions @ leader[index])[: _N_STARTS // 2 : 2]
            ]
            others = np.delete(leader, index, axis=0)
            orders = (np.vstack(order) for v in near for order in ((v, others), (others, v)))
            self._descend([orthonormalized(each, others[:0]) for each in orders], 2, _NEAR, 0.01)
        return _best(self.found, 2 * _N_FINALISTS, _SAME)


def ideal_points(task: Task) -> Iterator[Axes]:
    """All at once, in falling order of the variance of their Busemann coordinates."""
    rows, k, settings, random = task.rows, task.n_axes, task.settings, task.settings.random()
    assert isinstance(rows, SmallRows)
    if not task.spectrum.n_trusted(task.floor):
        return
    block, sample = rows.block, sample_of(rows, SMALL / 2, task.spectrum.total, settings.phase)
    finalists = _Search(sample.block, completed(task.spectrum.vectors[:k], k), random).finalists()
    whole = _Spread(block, k, _FINAL, random)
    finalists = _best([whole.of(each.frame) for each in finalists], _N_FINALISTS, _SAME)
    if rows.n_rows <= SMALL:
        finalists = [
            frames.minimise(whole, each, _TRIAL_ITERATIONS, frames.ROUGH, 0.01)
            for each in finalists
        ]
    gain = _EXACT_GAIN if len(whole.weights) == 1 else _GROUPED_GAIN
    best = frames.minimise(whole, _best(finalists, 1, _SAME)[0], settings.max_iter, gain, 0.01)

    scores = np.log(horospheres.gaps(block.points().split(best.frame)))
    variances = (scores - (scores @ block.weights)[:, None]) ** 2 @ block.weights
    yield Axes(best.frame[np.argsort(-variances)], best.n_iter, best.converged)
