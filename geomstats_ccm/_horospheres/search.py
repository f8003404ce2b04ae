"""HoroPCA's fit: the ideal points whose projection keeps the rows farthest apart.

Each cluster of far rows, and within it each far row, makes a local maximum of the spread. So the
search begins with frames of directions that are good alone and nearly orthogonal. Then it varies
the best frames: it exchanges one ideal point for another such direction, and hops to nearby basins,
since in many dimensions the maxima lie between clusters. Last it tries directions of rows close by.
"""

from collections.abc import Iterator
from itertools import cycle, islice

import numpy as np

from .._data.rows import SMALL, Block, sample_of
from .._geometry.closed_forms import Points, Split, subspace_sines_squared
from .._geometry.curvature import TINY
from .._geometry.matrices import (
    CACHE_ENTRIES,
    Array,
    completed,
    normalized,
    orthonormalized,
)
from .._geometry.minimize import (
    Optimum,
    best_distinct,
    data_directions,
    minimize_frame,
    minimize_from_starts,
)
from .._pga.method import Axes, AxisMethod, CurvatureMethod, Measures, Task
from .._reporting import warn
from .projection import (
    busemann_gaps,
    distance_to_projection,
    from_busemann,
    horospherical_projection,
    projection_shifts,
)

_LARGEST_GROUP = 64
# The Minkowski product of far points cancels. This share of its terms is added, so that the cost
# stays smooth: points count as at least about 4e-7 radians apart.
_ABOVE_ROUNDING = 1e-13
_FLOAT32_REACH = 1e9  # of cosh d, so that float32 holds the square of a product of two
_NO_NUMBERS = np.empty(0)


class Spread:
    """HoroPCA's objective: minus the mean squared distance between projections of pairs of rows.

    The rows are shuffled into a ring of groups, and each group is paired with the next few, so
    that the work grows with the rows and not with their square. Every row counts equally often,
    which removes most of the estimate's noise. Few rows are paired with all others.
    """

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
        shift, root = projection_shifts(split)
        u = split.along + shift
        squares = np.einsum("ki,ki->i", u, u)
        c = np.sqrt(1 + squares)
        e = (1 + _ABOVE_ROUNDING) * squares / (1 + c)  # c - 1
        # cosh d - 1 is the product of these, which is precise for points near the pole too.
        left = np.column_stack([e, np.ones_like(e), u.T]).reshape(*weights.shape, -1)
        right = np.column_stack([1 + e, e, -u.T]).reshape(left.shape)
        spread, neg_gradients, near = 0.0, np.zeros_like(left), e.max() < 1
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
                neg_gradients[a] += first * (rates @ (second * right[b]))
                neg_gradients[b] += second * (rates.mT @ (first * right[a]))
        if not gradient:
            return -spread / self.total, frame, _NO_NUMBERS
        neg_gradients = neg_gradients.reshape(len(c), -1).T * (2 / self.total)
        by_u = neg_gradients[2:] + neg_gradients[0] * ((1 + _ABOVE_ROUNDING) * u / c)
        by_along = by_u + u * (by_u.sum(axis=0) / root)  # the shift grows by u / root
        return -spread / self.total, -by_along @ self.points.u, _NO_NUMBERS

    def of(self, frame: Array) -> Optimum:
        return Optimum(self(frame, _NO_NUMBERS, gradient=False)[0], frame, _NO_NUMBERS)


# A frame is a set of ideal points, and a single is a direction that would be a good one alone.
_SCREEN = 16_000  # pairs of rows on which starts are screened
_SEARCH = 64_000  # pairs on which the best starts are minimised
_RANKING = 400_000  # pairs on which their ends are ranked
_FINAL = 1_200_000  # pairs on which the winner is minimised
_RANKED_ROWS = 12_000  # the sample on which the ends are ranked
_N_SINGLES = 192  # directions of rows that are tried as singles
_N_STEPS = 3  # by which each of those is improved
_N_KEPT = 48  # singles from which frames are built
_BLUR = 0.03  # radians that are added between rows and a single, so that a cluster has one peak
_N_STARTS = 192  # first frames that are screened
_N_MINIMIZED = 16  # of those, the best that are minimised
_N_ITERATIONS = 12  # of each such minimisation
_N_GENERATIONS = 4  # rounds in which the best frames are varied
_N_LEADERS = 3  # the best frames that are varied
_N_EXCHANGES = 24  # starts in a round that replace one ideal point
_N_HOPS = 6  # starts in a round that move every ideal point a little
_N_NEIGHBOURS = 8  # a hop leans each ideal point toward or away from one of its nearest singles
_N_NUDGES = 32  # nearby rows that are tried in the place of an ideal point
_N_FINALISTS = 6  # frames that are ranked on all rows
# Two frames differ if some ideal point of one has a cosine below these to all of the other's.
_FAR = 0.9  # for leaders, which should lie in different regions
_APART = 0.98  # for starts, which should lie in different basins
_NEAR = 0.995  # for finalists and first nudges, whose basins may be neighbours
_SAME = 0.9999  # for the last nudges, where only repeats are left out
_EXACT_GAIN = 1e-10  # relative: a smaller gain ends a minimisation on all pairs
_SAMPLED_GAIN = 2e-5  # and one on a sample, whose further digits are only its own


def _best(optima: list[Optimum], count: int, cos: float) -> list[Optimum]:
    """The best frames that differ, in any order of their rows."""
    kept: list[Optimum] = []
    for each in sorted(optima, key=lambda each: each.cost):
        if all((each.frame @ other.frame.T).max(axis=1).min() < cos for other in kept):
            kept.append(each)
        if len(kept) == count:
            break
    return kept


def _singles(block: Block, sampling_offset: float) -> Array:
    """Distinct directions of a locally largest variance of their Busemann coordinate."""
    blurred = block.c + _BLUR**2 * np.sqrt(block.squares)

    def evaluate(points: Array) -> tuple[Array, Array]:
        gaps = blurred - points @ block.u.T
        logs = np.log(gaps)
        offsets = (logs @ block.weights)[:, None] - logs
        neg_gradients = (
            np.maximum(offsets, 0) * block.weights / gaps
        ) @ block.u + TINY**0.5 * points
        return -(offsets**2 @ block.weights), normalized(neg_gradients)

    def move(points: Array, targets: Array, step_sizes: Array) -> Array:
        return normalized(points + step_sizes * (targets - points) + TINY**0.5 * points)

    starts = data_directions(
        block.u, np.log(block.c) + TINY, block.weights, _N_SINGLES, sampling_offset
    )
    points, costs = minimize_from_starts(evaluate, move, starts, _N_STEPS, 1.0)
    return points[best_distinct(points, costs, _N_KEPT, np.arccos(_APART), signed=True)]


class _Search:
    """Minimisations on a sample. ``found`` holds their ends, with their costs on more pairs."""

    def __init__(self, task: Task, rows: Block, random: np.random.Generator) -> None:
        self.random, self.k, sampling_offset = random, task.n_axes, task.request.sampling_offset
        singles = _singles(
            sample_of(rows, SMALL / 2, task.spectrum.total, sampling_offset), sampling_offset
        )
        # A sample takes rows at even steps. Sorted by their nearest single, every cluster is in it.
        parts = rows.u @ singles.T
        order = np.lexsort([rows.c - parts.max(axis=1), parts.argmax(axis=1)])
        rows = rows.subset(order, 1.0)
        few, more = (
            sample_of(rows, size, task.spectrum.total, sampling_offset)
            for size in (SMALL / 2, _RANKED_ROWS)
        )
        self.screen = Spread(few, _SCREEN, random, rough=True)
        self.spread = Spread(few, _SEARCH, random, rough=True)
        self.ranking = Spread(more, _RANKING, random, rough=True)
        self.rows = normalized(more.u[more.squares > 0])
        linear = completed(task.spectrum.vectors[: self.k], self.k)
        # Eigenvectors have arbitrary signs. A row sets them, so that no isometry changes them.
        linear = linear * np.copysign(1, linear @ self.rows[-1])[:, None]
        self.singles = np.vstack([singles, linear, -linear])
        self.found: list[Optimum] = []
        self._minimize([linear, -linear], 2, _APART, 0.1)

    def _filled(self, kept: Array) -> Array:
        """A frame of the rows ``kept`` and of single directions, preferring orthogonal ones."""
        while len(kept) < self.k:
            overlaps = np.abs(self.singles @ kept.T).max(axis=1, initial=0)
            rank = self.random.geometric(0.2 if len(kept) else 1 / len(overlaps)) - 1
            kept = np.vstack([kept, self.singles[overlaps.argsort()[rank % len(overlaps)]]])
        return self._frame(kept)

    def _frame(self, vectors: Array) -> Array:
        """An orthonormal frame near the vectors. All turn equally, or each as it must in turn."""
        way = self.random.integers(3)
        if way == 0:
            left, _, right = np.linalg.svd(vectors, full_matrices=False)
            return left @ right
        return orthonormalized(vectors if way == 1 else vectors[::-1], vectors[:0])

    def _nudged(self, frame: Array) -> Iterator[Array]:
        """Frames with the direction of a nearby row in the place of one ideal point."""
        for index in self.random.permutation(self.k)[:_N_LEADERS]:
            nearest = np.argsort(-self.rows @ frame[index])
            ranks = len(nearest) ** self.random.uniform(0, 0.8, _N_NUDGES)  # near and far alike
            for row in nearest[ranks.astype(int) - 1]:
                yield self._frame(np.vstack([self.rows[row], np.delete(frame, index, axis=0)]))

    def _hopped(self, frame: Array) -> Array:
        nearest = np.argsort(-frame @ self.singles.T)[:, :_N_NEIGHBOURS]
        singles = self.singles[[self.random.choice(each) for each in nearest]]
        return self._frame(
            normalized(frame + self.random.uniform(-0.8, 1.2, (self.k, 1)) * singles)
        )

    def _minimize(self, starts: list[Array], count: int, cos: float, step: float) -> None:
        for each in _best([self.screen.of(frame) for frame in starts], count, cos):
            end = minimize_frame(self.spread, each, _N_ITERATIONS, _SAMPLED_GAIN, step)
            self.found.append(self.ranking.of(end.frame))

    def _leaders(self, count: int) -> Iterator[Array]:
        """The best frames that lie far apart, in turn."""
        return islice(cycle(each.frame for each in _best(self.found, _N_LEADERS, _FAR)), count)

    def finalists(self) -> list[Optimum]:
        starts = [self._filled(self.singles[:0]) for _ in range(_N_STARTS)]
        self._minimize(starts, _N_MINIMIZED, _APART, 0.1)
        for _ in range(_N_GENERATIONS):
            kept = (self.random.permutation(each)[1:] for each in self._leaders(_N_EXCHANGES))
            self._minimize([self._filled(each) for each in kept], _N_LEADERS, _APART, 0.1)
            hops = [self._hopped(each) for each in self._leaders(_N_HOPS)]
            self._minimize(hops, _N_HOPS, _APART, 0.1)
        for count, cos in ((_N_LEADERS, _NEAR), (1, _SAME)):
            for leader in _best(self.found, count, _APART):
                self._minimize(list(self._nudged(leader.frame)), _N_MINIMIZED // 4, cos, 0.01)
        return [
            minimize_frame(self.ranking, each, _N_ITERATIONS // 2, _SAMPLED_GAIN, 0.01)
            for each in _best(self.found, _N_FINALISTS, _NEAR)
        ]


def _ideal_points(task: Task) -> Iterator[Axes]:
    """All ideal points at once, by the falling variance of their Busemann coordinates."""
    if not task.spectrum.n_trusted(task.floor):
        return
    rows, random = task.rows.whole().by_distance(), task.request.random()
    finalists = _Search(task, rows, random).finalists()
    whole = Spread(rows, _FINAL, random)
    start = min((whole.of(each.frame) for each in finalists), key=lambda each: each.cost)
    gain = _EXACT_GAIN if whole.exact else _SAMPLED_GAIN
    best = minimize_frame(whole, start, task.request.max_iter, gain, 0.01)

    scores = np.log(busemann_gaps(rows.points().split(best.frame)))
    weights = rows.weights
    variances = (scores - (scores @ weights)[:, None]) ** 2 @ weights
    yield Axes(best.frame[np.argsort(-variances)], best.n_iter, best.converged)


class Horospherical(CurvatureMethod, AxisMethod):
    """HoroPCA. The axes are ideal points, so their signs matter."""

    in_blocks = False
    projections = "horospherical projection"
    no_point = (
        "No point has the Busemann coordinates in {}: their horospheres do not meet. Those of "
        "transform always do; larger coordinates are larger horospheres."
    )

    def axes(self, task: Task) -> Iterator[Axes]:
        rank = task.spectrum.n_trusted(task.floor)
        if task.n_axes > 1 and 0 < rank <= task.n_axes:
            warn(
                f"The data span no more directions than n_components={task.n_axes}, and there "
                "horospheres fold the space: two points share each set of coordinates, and project "
                "and inverse_transform give the same one for both. To lose nothing, use "
                "ConstantCurvaturePGA."
            )
        return _ideal_points(task)

    def centred_scores(self, rows: Points, axes: Array) -> Array:
        return np.log(busemann_gaps(rows.split(axes)))

    def distances(self, rows: Points, axes: Array) -> Array:
        split = rows.split(axes)
        across = subspace_sines_squared(split)
        splits = (Split(split.c, split.along[:k], each) for k, each in enumerate(across))
        return np.array([distance_to_projection(each) for each in splits])

    def centred_measures(self, rows: Points, axes: Array) -> Measures:
        return Measures(self.centred_scores(rows, axes), self.distances(rows, axes))

    def closest(self, rows: Points, axes: Array) -> tuple[Array, Array]:
        return horospherical_projection(rows.split(axes))

    def from_scores(self, scores: Array) -> tuple[Array, Array]:
        return from_busemann(scores)
