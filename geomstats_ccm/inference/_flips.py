"""Standardised sign flips of whole subjects (Hemerik, Goeman and Finos, JRSS B 82, 2020).

Without an effect, the residuals of each subject are as likely as their negatives, however widely
they spread and however that subject's rows depend on each other. So a term's sum of squares is
compared with those after random changes of the subjects' signs.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.stats import false_discovery_control

from .._geometry.curvature import TINY
from .._geometry.matrices import Array, squared_norms
from .._reporting import warn
from .._spaces.parts import Parts
from ._spans import BATCH_ENTRIES, NOTHING, TIED, without

LEVEL = 0.05  # the customary level, which a design should be able to reach
N_RESAMPLES = 999  # by default
_STRONG = 10  # standard deviations: an effect that any sound design should find
_FEW_SUBJECTS = 16  # where a test rests on more, such an effect always reaches the level
_PRIOR_PARTS = 10  # a row's spread is shrunk towards that of all rows, as if by so many more parts
_IDLE_PART = 1e-20  # of the largest residual sum of squares: a part with less holds only rounding

# From the tested columns ``(df, n)`` and the size of a batch to batches ``(count, df, n)``.
Resampling = Callable[[Array, int], Iterator[Array]]


class Hypothesis(NamedTuple):
    """That the tested columns have no effect on the responses, after the nuisance.

    All are whitened, and the columns of the first two together are orthonormal.
    """

    nuisance: Array  # (n, rank - df)
    tested: Array  # (n, df)
    responses: Array  # (n, width)

    def weighted(self, weights: Array) -> "Hypothesis":
        """The same hypothesis, for rows of these weights."""
        roots, count = np.sqrt(weights)[:, None], self.nuisance.shape[1]
        model = np.linalg.qr(roots * np.hstack([self.nuisance, self.tested]))[0]
        return Hypothesis(model[:, :count], model[:, count:], roots * self.responses)

    def ratio(self) -> float:
        """The classical F."""
        model = np.hstack([self.nuisance, self.tested])
        mean_square = np.sum(without(model, self.responses) ** 2) / (len(model) - model.shape[1])
        explained = np.sum((self.tested.T @ self.responses) ** 2) / self.tested.shape[1]
        return float(explained / mean_square)

    def residuals(self) -> Array:
        return without(self.nuisance, self.responses)

    def variances(self, residuals: Array) -> Array:
        """Each row's squared residual, corrected for its leverage."""
        return squared_norms(residuals) / np.maximum(1 - squared_norms(self.nuisance), NOTHING)


def _sizes(residuals: Array, parts: Parts) -> Array:
    """Each part's residual sum of squares."""
    return parts.summed(np.sum(residuals**2, axis=0)[None])[0]


def on_a_par(hypothesis: Hypothesis, parts: Parts) -> tuple[Hypothesis, Array, Array]:
    """The hypothesis with rows of about equal spread over all parts, each part counting alike.

    There follow the parts' sums of squares before, which are 0 for those that do not vary, and the
    rows' spreads before, which have a mean of 1.
    """
    residuals = hypothesis.residuals()
    sizes = _sizes(residuals, parts)
    sizes[sizes <= _IDLE_PART * sizes.max()] = 0
    residuals /= np.sqrt(np.where(sizes, sizes, np.inf))[parts.part_of_entry]
    spreads, n_parts = hypothesis.variances(residuals), np.count_nonzero(sizes)
    spreads /= spreads.mean() + TINY
    weights = (n_parts + _PRIOR_PARTS) / (n_parts * spreads + _PRIOR_PARTS)
    return hypothesis.weighted(weights), sizes, spreads


@dataclass(frozen=True)
class Flips:
    """The tests of one study, which all use the same signs."""

    subjects: Array  # (n,), numbered from 0
    n_resamples: int
    seed: int

    def _signs(self, size: int) -> Iterator[Array]:
        """Batches of signs for the rows, the observed first; all possible ones, if few."""
        n_subjects = int(self.subjects.max()) + 1
        is_complete = n_subjects <= (self.n_resamples + 1).bit_length()
        count = 2 ** (n_subjects - 1) if is_complete else self.n_resamples + 1
        random = np.random.default_rng(self.seed)
        for start in range(0, count, size):
            numbers = np.arange(start, min(start + size, count))
            if is_complete:
                flipped = numbers[:, None] >> np.arange(n_subjects) & 1
            else:
                flipped = (random.random((len(numbers), n_subjects)) < 0.5) & (numbers[:, None] > 0)
            yield np.take(1.0 - 2 * flipped, self.subjects, axis=1)

    def _flipped(self, columns: Array, size: int) -> Iterator[Array]:
        """Batches ``(count, df, n)`` of some columns ``(df, n)`` with subjects' signs flipped."""
        return (signs[:, None] * columns for signs in self._signs(size))

    def _permuted(self, columns: Array, size: int) -> Iterator[Array]:
        """The same with the rows permuted, and again the observed order first."""
        random, count = np.random.default_rng(self.seed), self.n_resamples + 1
        for start in range(0, count, size):
            orders = np.tile(np.arange(columns.shape[1]), (min(size, count - start), 1))
            shuffled = orders[start == 0 :]
            random.permuted(shuffled, axis=1, out=shuffled)
            yield np.take(columns, orders, axis=1).swapaxes(0, 1)

    def p_value(self, hypothesis: Hypothesis) -> float:
        """The share of the flips that reach the observed sum of squares over its expectation."""
        residuals = hypothesis.residuals()
        variances, batches = hypothesis.variances(residuals), []
        for flipped in _resamples(hypothesis, self._flipped):
            rows = flipped.reshape(-1, len(residuals))
            sums = squared_norms(rows @ residuals).reshape(len(flipped), -1).sum(axis=1)
            batches.append(sums / ((flipped**2 @ variances).sum(axis=1) + TINY))
        statistics = np.concatenate(batches)
        return float(np.mean(statistics >= (1 - TIED) * statistics[0]))

    def tests_by_part(self, hypothesis: Hypothesis, parts: Parts) -> tuple[Array, Array]:
        """Each part's p-value, corrected for all parts, and its q-value.

        Flips hold for symmetric noise, and permutations for skewed noise of one shape. The larger
        of their p-values holds wherever either does.
        """
        scaled, sizes, _ = on_a_par(hypothesis, parts)
        varies, resamplings = sizes > 0, (self._flipped, self._permuted)
        found = np.max([_shares_reaching(scaled, each, parts, varies) for each in resamplings], 0)
        p_values, q_values = np.ones((2, len(sizes)))
        p_values[varies], q_values[varies] = found[0], false_discovery_control(found[1])
        return p_values, q_values

    def warn_of_few_subjects(
        self, names: list[str], hypothesis: Callable[[int], Hypothesis], corrected: bool
    ) -> None:
        """Warn if a test cannot reach the level. ``hypothesis`` gives each one by its number.

        A subject bears on a test if its sign changes the tested columns. In a small group against a
        large one all do, but the few carry nearly all the weight.
        """
        counts, effective = np.empty((2, len(names)))
        for number in range(len(names)):
            weights = np.bincount(self.subjects, squared_norms(hypothesis(number).tested))
            counts[number] = np.count_nonzero(weights > NOTHING**2)
            effective[number] = weights.sum() ** 2 / (weights @ weights)
        least, weakest = 2.0 ** (1 - counts), int(effective.argmin())
        least = holm(least) if corrected else least
        if least.max() > LEVEL:
            worst = int(least.argmax())
            warn(
                f"Only {counts[worst]:.0f} subjects bear on {names[worst]}, so its p-value cannot "
                f"be below {least[worst]:.2g}, however large the effect. It takes more subjects to "
                f"reach {LEVEL}."
            )
        elif effective[weakest] < _FEW_SUBJECTS:
            p_value = self._p_value_of_strong_effect(hypothesis(weakest))
            if p_value > LEVEL:
                warn(
                    f"Only about {effective[weakest]:.0f} subjects bear on {names[weakest]}, such "
                    f"as those of a small group, so even an effect of {_STRONG} standard "
                    f"deviations gets a p-value near {p_value:.2g}. It takes more subjects to "
                    f"reach {LEVEL}."
                )

    def _p_value_of_strong_effect(self, hypothesis: Hypothesis) -> float:
        tested = hypothesis.tested
        noise = np.random.default_rng(0).normal(size=tested.shape)
        strong = hypothesis._replace(responses=_STRONG * tested / np.ptp(tested, axis=0) + noise)
        return replace(self, n_resamples=N_RESAMPLES).p_value(strong)


def _resamples(hypothesis: Hypothesis, resampling: Resampling) -> Iterator[Array]:
    """Batches ``(count, df, n)`` of the tested columns, resampled and cleared of the nuisance.

    A resample that turns them into nuisance tells nothing, and is left out.
    """
    nuisance, (n_rows, df) = hypothesis.nuisance, hypothesis.tested.shape
    size = max(BATCH_ENTRIES // (df * max(hypothesis.responses.shape)), 1)
    for batch in resampling(np.ascontiguousarray(hypothesis.tested.T), size):
        rows = batch.reshape(-1, n_rows)
        rows -= (rows @ nuisance) @ nuisance.T
        is_left = squared_norms(rows.reshape(len(batch), -1)) > NOTHING
        if is_left.any():
            cleared = rows.reshape(batch.shape)
            yield cleared if is_left.all() else cleared[is_left]


def _shares_reaching(
    hypothesis: Hypothesis, resampling: Resampling, parts: Parts, varies: Array
) -> tuple[Array, Array]:
    """Two p-values for each part that varies: one corrected for all parts, and its own.

    A part's statistic is the share of its residuals that the resampled columns explain. The first
    p-value is the share of the resamples in which any part reaches the observed one. The second
    ranks it among the statistics of all resamples and all parts, since the resamples alone would
    give p-values that are too coarse for thousands of parts.
    """
    residuals = hypothesis.residuals()
    sizes = _sizes(residuals, parts)[varies]

    def statistics_of(batch: Array) -> Array:
        products = batch.reshape(-1, len(residuals)) @ residuals
        sums = parts.summed((products**2).reshape(*batch.shape[:2], -1).sum(axis=1))
        return sums[:, varies] / sizes / squared_norms(batch.reshape(len(batch), -1))[:, None]

    batches = map(statistics_of, _resamples(hypothesis, resampling))
    first = next(batches)
    thresholds, count = (1 - TIED) * first[0], 0
    n_largest, n_pooled = np.zeros((2, len(thresholds)))
    for statistics in chain([first], batches):
        count += len(statistics)
        n_largest += _n_reaching(statistics.max(axis=1, initial=0), thresholds)
        n_pooled += _n_reaching(statistics, thresholds)
    return n_largest / count, n_pooled / (count * max(len(thresholds), 1))


def _n_reaching(statistics: Array, thresholds: Array) -> Array:
    """For each threshold, how many of the statistics reach it."""
    return statistics.size - np.searchsorted(np.sort(statistics, axis=None), thresholds)


def holm(p_values: Array) -> Array:
    """The p-values after Holm's correction for their number."""
    order = np.argsort(p_values, kind="stable")
    rising = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(rising, 1)[np.argsort(order)]
