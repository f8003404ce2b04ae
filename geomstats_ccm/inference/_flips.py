"""Standardised sign flips of whole subjects (Hemerik, Goeman and Finos, JRSS B 82, 2020).

Without an effect, the residuals of each subject are as likely as their negatives, however widely
they spread and however that subject's rows depend on each other. So a term's sum of squares is
compared with those after random changes of the subjects' signs.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy.stats import false_discovery_control

from .._geometry.curvature import TINY
from .._geometry.matrices import Array, squared_norms
from .._reporting import warn
from .._spaces.parts import Parts
from ._spans import BATCH_ENTRIES, NOTHING, TIED, added_span, group_means, group_sums, without

LEVEL = 0.05  # the customary level, which a design should be able to reach
N_RESAMPLES = 999  # by default
_STRONG = 10  # standard deviations: an effect that any sound design should find
_FEW_SUBJECTS = 16  # where a test rests on more, such an effect always reaches the level
# Of the variance between subjects. If rows repeat within subjects, a smaller variance there would
# make the whitening take the terms between subjects for rounding.
_LEAST_WITHIN = 1e-6
_IDLE_PART = 1e-20  # of the largest residual sum of squares: a part with less holds only rounding


def subject_shares(model: Array, responses: Array, subjects: Array) -> Array:
    """For each row, the share of its subject's mean to subtract, so that rows become uncorrelated.

    The variances within and between subjects are estimated by their moments, from the residuals of
    the orthonormal columns ``model``.
    """
    n_rows, sizes = len(subjects), np.bincount(subjects)
    vectors, lengths, _ = np.linalg.svd(model - group_means(model, subjects), full_matrices=False)
    varying = vectors[:, lengths > NOTHING]
    df_within = n_rows - len(sizes) - varying.shape[1]
    unexplained = n_rows - np.sum(group_sums(model, subjects) ** 2)  # of the subjects' indicators
    if df_within < 1 or unexplained < NOTHING * n_rows:
        return np.zeros(n_rows)
    within = np.sum(without(varying, responses - group_means(responses, subjects)) ** 2) / df_within
    residual = np.sum(without(model, responses) ** 2)
    between = max(residual - (n_rows - model.shape[1]) * within, 0) / unexplained
    within = max(within, _LEAST_WITHIN * between)
    return (1 - np.sqrt(within / (within + sizes * between)))[subjects]


@dataclass(frozen=True)
class Flips:
    """The tests of one study, which all use the same signs.

    ``tested`` is always orthonormal columns within the span of ``model``, whose rest is the
    nuisance. Those and the responses are whitened for subjects.
    """

    model: Array  # (n, rank), orthonormal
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

    def _flipped(self, tested: Array, nuisance: Array, width: int) -> Iterator[Array]:
        """Batches ``(count, df, n)`` of the tested columns, flipped and cleared of the nuisance.

        A flip that turns them into nuisance tells nothing, and is left out.
        """
        n_rows, df = tested.shape
        columns = np.ascontiguousarray(tested.T)
        for signs in self._signs(max(BATCH_ENTRIES // (df * max(n_rows, width)), 1)):
            flipped = (signs[:, None] * columns).reshape(-1, n_rows)
            flipped -= (flipped @ nuisance) @ nuisance.T
            is_left = squared_norms(flipped.reshape(len(signs), -1)) > NOTHING
            if is_left.any():
                batch = flipped.reshape(len(signs), df, n_rows)
                yield batch if is_left.all() else batch[is_left]

    def p_value(self, tested: Array, responses: Array) -> float:
        """The share of the flips that reach the observed sum of squares over its expectation."""
        nuisance = added_span(self.model, tested)
        residuals = without(nuisance, responses)
        variances = squared_norms(residuals) / np.maximum(1 - squared_norms(nuisance), NOTHING)
        batches = []
        for flipped in self._flipped(tested, nuisance, residuals.shape[1]):
            rows = flipped.reshape(-1, len(residuals))
            sums = squared_norms(rows @ residuals).reshape(len(flipped), -1).sum(axis=1)
            batches.append(sums / ((flipped**2 @ variances).sum(axis=1) + TINY))
        statistics = np.concatenate(batches)
        return float(np.mean(statistics >= (1 - TIED) * statistics[0]))

    def tests_by_part(self, tested: Array, parts: Parts) -> tuple[Array, Array]:
        """Each part's p-value, corrected for all parts, and its q-value.

        A part's statistic is the share of its own residuals that the flipped columns explain. The
        p-value is the share of the flips in which any part reaches the observed one. For the
        q-value it is ranked among the statistics of all flips and all parts, since the flips alone
        would give p-values that are too coarse for thousands of parts.
        """
        nuisance = added_span(self.model, tested)
        residuals = without(nuisance, parts.entries)
        sizes = parts.summed(np.sum(residuals**2, axis=0)[None])[0]
        varies = sizes > _IDLE_PART * sizes.max()
        batches = (
            self._explained(flipped, residuals, parts)[:, varies] / sizes[varies]
            for flipped in self._flipped(tested, nuisance, residuals.shape[1])
        )
        first = next(batches)
        thresholds, n_flips = (1 - TIED) * first[0], 0
        n_largest, n_pooled = np.zeros((2, len(thresholds)))
        for statistics in chain([first], batches):
            n_flips += len(statistics)
            n_largest += _n_reaching(statistics.max(axis=1, initial=0), thresholds)
            n_pooled += _n_reaching(statistics, thresholds)
        p_values, q_values = np.ones((2, len(sizes)))
        p_values[varies] = n_largest / n_flips
        q_values[varies] = false_discovery_control(n_pooled / (n_flips * max(len(thresholds), 1)))
        return p_values, q_values

    def _explained(self, flipped: Array, residuals: Array, parts: Parts) -> Array:
        """Each part's sum of squares along each flip of the columns, per square of those."""
        products = flipped.reshape(-1, len(residuals)) @ residuals
        sums = parts.summed((products**2).reshape(*flipped.shape[:2], -1).sum(axis=1))
        return sums / squared_norms(flipped.reshape(len(flipped), -1))[:, None]

    def warn_of_few_subjects(
        self, names: list[str], tested: Callable[[int], Array], corrected: bool = False
    ) -> None:
        """Warn if a test cannot reach the level. ``tested`` gives each one's columns by number.

        A subject bears on a test if its sign changes those columns. In a small group against a
        large one all do, but the few carry nearly all the weight.
        """
        counts, effective = np.empty((2, len(names)))
        for number in range(len(names)):
            weights = np.bincount(self.subjects, squared_norms(tested(number)))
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
            p_value = self._p_value_of_strong_effect(tested(weakest))
            if p_value > LEVEL:
                warn(
                    f"Only about {effective[weakest]:.0f} subjects bear on {names[weakest]}, such "
                    f"as those of a small group, so even an effect of {_STRONG} standard "
                    f"deviations gets a p-value near {p_value:.2g}. It takes more subjects to "
                    f"reach {LEVEL}."
                )

    def _p_value_of_strong_effect(self, tested: Array) -> float:
        noise = np.random.default_rng(0).normal(size=tested.shape)
        responses = _STRONG * tested / np.ptp(tested, axis=0) + noise
        return replace(self, n_resamples=N_RESAMPLES).p_value(tested, responses)


def _n_reaching(statistics: Array, thresholds: Array) -> Array:
    """For each threshold, how many of the statistics reach it."""
    return statistics.size - np.searchsorted(np.sort(statistics, axis=None), thresholds)


def holm(p_values: Array) -> Array:
    """The p-values after Holm's correction for their number."""
    order = np.argsort(p_values, kind="stable")
    rising = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(rising, 1)[np.argsort(order)]
