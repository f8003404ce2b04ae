"""HoroPCA's fit: the ideal points whose projection keeps the rows farthest apart.

Each cluster of far rows, and within it each far row, makes a local maximum of the spread. So the
search begins with frames of directions that are good alone and nearly orthogonal. Then it varies
the best frames: it exchanges one ideal point for another such direction, and hops to nearby basins,
since in many dimensions the maxima lie between clusters. Last it tries directions of rows close by.
"""

from collections.abc import Iterator
from itertools import cycle, islice

import numpy as np

from ..._geometry import horospheres
from ..._geometry.curvature import TINY
from ..._geometry.matrices import Array, normalized
from ..._geometry.rows import SMALL, Block, SmallRows
from ..shared import frames
from ..shared.frames import Optimum
from ..shared.sample import sample_of
from ..shared.spectrum import completed, orthonormalized
from ..shared.starts import best_distinct, data_directions
from ..shared.strides import descend_by_strides
from ..shared.task import Axes, Task
from .spread import Spread

# Pairs in one evaluation: to screen starts, to descend, to rank the ends, and at last.
_SCREEN, _SEARCH, _RANKING, _FINAL = 16_000, 64_000, 400_000, 1_200_000
_RANKED_ROWS = 12_000
_N_SINGLES, _N_KEPT, _N_STEPS = 192, 48, 3  # single directions: tried, kept, and their steps
_BLUR = 0.03  # the angle by which rows count as off a single direction, so that clusters peak
_N_STARTS, _N_DESCENTS, _N_ITERATIONS = 192, 16, 12
_N_GENERATIONS, _N_EXCHANGES, _N_HOPS = 4, 24, 6  # and the starts of each
_N_NEIGHBOURS = 8  # a hop leans each ideal point toward or away from one of its nearest singles
_N_LEADERS, _N_NUDGES, _N_FINALISTS = 3, 32, 6
_FAR, _APART, _NEAR, _SAME = 0.9, 0.98, 0.995, 0.9999  # cosines between ideal points
# Relative gains that end a descent. Without all pairs, later digits are the sample's own.
_EXACT_GAIN, _SAMPLED_GAIN = 1e-10, 2e-5


def _best(optima: list[Optimum], count: int, cos: float) -> list[Optimum]:
    """The best frames that differ, in any order of their rows."""
    kept: list[Optimum] = []
    for each in sorted(optima, key=lambda each: each.cost):
        if all((each.frame @ other.frame.T).max(axis=1).min() < cos for other in kept):
            kept.append(each)
        if len(kept) == count:
            break
    return kept


def _singles(block: Block, phase: float) -> Array:
    """Distinct directions of a locally largest variance of their Busemann coordinate."""
    blurred = block.c + _BLUR**2 * np.sqrt(block.squares)

    def evaluate(points: Array) -> tuple[Array, Array]:
        logs = np.log(gaps := blurred - points @ block.u.T)
        offsets = (logs @ block.weights)[:, None] - logs
        pulls = (np.maximum(offsets, 0) * block.weights / gaps) @ block.u + TINY**0.5 * points
        return -(offsets**2 @ block.weights), normalized(pulls)

    def move(points: Array, targets: Array, strides: Array) -> Array:
        return normalized(points + strides * (targets - points) + TINY**0.5 * points)

    starts = data_directions(block.u, np.log(block.c) + TINY, block.weights, _N_SINGLES, phase)
    points, costs = descend_by_strides(evaluate, move, starts, _N_STEPS, 1.0)
    return points[best_distinct(points, costs, _N_KEPT, np.arccos(_APART), signed=True)]


class _Search:
    """Descents on a sample. ``found`` holds their ends, with their costs on more pairs."""

    def __init__(self, task: Task, rows: SmallRows, random: np.random.Generator) -> None:
        self.random, self.k, phase = random, task.n_axes, task.settings.phase
        singles = _singles(sample_of(rows, SMALL / 2, task.spectrum.total, phase).block, phase)
        # A draw takes rows evenly along their order, so in this one each cluster gets its share.
        parts = rows.block.u @ singles.T
        order = np.lexsort([rows.block.c - parts.max(axis=1), parts.argmax(axis=1)])
        rows = SmallRows(rows.curvature, rows.block.subset(order, 1.0))
        few, more = (
            sample_of(rows, size, task.spectrum.total, phase).block
            for size in (SMALL / 2, _RANKED_ROWS)
        )
        self.screen = Spread(few, _SCREEN, random, rough=True)
        self.spread = Spread(few, _SEARCH, random, rough=True)
        self.ranking = Spread(more, _RANKING, random, rough=True)
        self.rows = normalized(more.u[more.squares > 0])
        linear = completed(task.spectrum.vectors[: self.k], self.k)
        linear = linear * np.copysign(1, linear @ self.rows[-1])[:, None]  # as any isometry has it
        self.singles = np.vstack([singles, linear, -linear])
        self.found: list[Optimum] = []
        self._descend([linear, -linear], 2, _APART, 0.1)

    def _filled(self, kept: Array) -> Array:
        """A frame of those and of single directions, which are the likelier the more orthogonal."""
        while len(kept) < self.k:
            overlaps = np.abs(self.singles @ kept.T).max(axis=1, initial=0)
            rank = self.random.geometric(0.2 if len(kept) else 1 / len(overlaps)) - 1
            kept = np.vstack([kept, self.singles[overlaps.argsort()[rank % len(overlaps)]]])
        return self._frame(kept)

    def _frame(self, vectors: Array) -> Array:
        """Orthonormal rows near them: all turn equally, or each as it must, from either end."""
        if (way := self.random.integers(3)) == 0:
            left, _, right = np.linalg.svd(vectors, full_matrices=False)
            return left @ right
        return orthonormalized(vectors if way == 1 else vectors[::-1], vectors[:0])

    def _nudged(self, frame: Array) -> Iterator[Array]:
        """With the direction of a nearby row in the place of one ideal point."""
        for index in self.random.permutation(self.k)[:_N_LEADERS]:
            nearest = np.argsort(-self.rows @ frame[index])
            ranks = len(nearest) ** self.random.uniform(0, 0.8, _N_NUDGES)  # on every scale
            for row in nearest[ranks.astype(int) - 1]:
                yield self._frame(np.vstack([self.rows[row], np.delete(frame, index, axis=0)]))

    def _hopped(self, frame: Array) -> Array:
        nearest = np.argsort(-frame @ self.singles.T)[:, :_N_NEIGHBOURS]
        singles = self.singles[[self.random.choice(each) for each in nearest]]
        return self._frame(
            normalized(frame + self.random.uniform(-0.8, 1.2, (self.k, 1)) * singles)
        )

    def _descend(self, starts: list[Array], count: int, cos: float, step: float) -> None:
        for each in _best([self.screen.of(frame) for frame in starts], count, cos):
            end = frames.minimise(self.spread, each, _N_ITERATIONS, _SAMPLED_GAIN, step)
            self.found.append(self.ranking.of(end.frame))

    def _leaders(self, count: int) -> Iterator[Array]:
        """The best frames that lie far apart, in turn."""
        return islice(cycle(each.frame for each in _best(self.found, _N_LEADERS, _FAR)), count)

    def finalists(self) -> list[Optimum]:
        starts = [self._filled(self.singles[:0]) for _ in range(_N_STARTS)]
        self._descend(starts, _N_DESCENTS, _APART, 0.1)
        for _ in range(_N_GENERATIONS):
            kept = (self.random.permutation(each)[1:] for each in self._leaders(_N_EXCHANGES))
            self._descend([self._filled(each) for each in kept], _N_LEADERS, _APART, 0.1)
            hops = [self._hopped(each) for each in self._leaders(_N_HOPS)]
            self._descend(hops, _N_HOPS, _APART, 0.1)
        for count, cos in ((_N_LEADERS, _NEAR), (1, _SAME)):
            for leader in _best(self.found, count, _APART):
                self._descend(list(self._nudged(leader.frame)), _N_DESCENTS // 4, cos, 0.01)
        return [
            frames.minimise(self.ranking, each, _N_ITERATIONS // 2, _SAMPLED_GAIN, 0.01)
            for each in _best(self.found, _N_FINALISTS, _NEAR)
        ]


def ideal_points(task: Task) -> Iterator[Axes]:
    """All at once, in falling order of the variance of their Busemann coordinates."""
    assert isinstance(task.rows, SmallRows)
    if not task.spectrum.n_trusted(task.floor):
        return
    rows, random = task.rows.by_distance(), task.settings.random()
    finalists = _Search(task, rows, random).finalists()
    whole = Spread(rows.block, _FINAL, random)
    start = min((whole.of(each.frame) for each in finalists), key=lambda each: each.cost)
    gain = _EXACT_GAIN if whole.exact else _SAMPLED_GAIN
    best = frames.minimise(whole, start, task.settings.max_iter, gain, 0.01)

    scores, weights = (
        np.log(horospheres.gaps(rows.block.points().split(best.frame))),
        rows.block.weights,
    )
    variances = (scores - (scores @ weights)[:, None]) ** 2 @ weights
    yield Axes(best.frame[np.argsort(-variances)], best.n_iter, best.converged)
