"""Whether levels differ in how widely their rows spread about a model.

The test follows Gijbels and Omelka (Biometrics 69, 2013). It uses distances between rows,
since those to a fitted mean are too short in a small group.
"""

from typing import NamedTuple

import numpy as np
import pandas
from scipy import stats
from sklearn.metrics.pairwise import euclidean_distances

from .._geometry.curvature import TINY
from .._geometry.matrices import Array
from ._flips import holm
from ._spans import BATCH_ENTRIES, NOTHING
from ._study import Study

_LEAST_SUBJECTS = 3  # of a level, since two must be left when one is left out
_MOST_SUBJECTS = 2000  # of a level, whose distances are measured
_MOST_ROWS = 4000  # and of their rows


class _Spread(NamedTuple):
    """A level's mean distance between the rows of different subjects."""

    subjects: Array  # their numbers, rising
    pseudo_values: Array  # of the jackknife, whose mean is that distance


def compare_spread(study: Study, term: str) -> pandas.DataFrame:
    """The table of ``LinearModel.compare_spread``."""
    index, first, second = study.design.pairs(term)
    cells, labels = study.design.cells(study.design.terms[term]), study.design.levels(term)
    levels = [np.flatnonzero(cells == number) for number in range(len(labels))]
    for label, rows in zip(labels, levels, strict=True):
        count = len(np.unique(study.subjects[rows]))
        if count < _LEAST_SUBJECTS:
            raise ValueError(
                f"The level {label!r} of {term!r} has only {count} of the {_LEAST_SUBJECTS} "
                "subjects that it takes to judge a spread. Merge it with another, or leave it out."
            )
    residuals, random = study.carried_residuals(), np.random.default_rng(study.seed)
    ranks = random.permutation(len(cells))  # of the subjects, and so the same in all levels
    spreads = []
    for rows in levels:
        rows = rows[_sample(study.subjects[rows], ranks, random)]
        spreads.append(_spread(residuals[rows], study.model[rows], study.subjects[rows]))
    means = np.array([each.pseudo_values.mean() for each in spreads])
    if not means.min() > NOTHING * means.max():
        raise ValueError(
            f"The model fits the rows of the level {labels[means.argmin()]!r} of {term!r} exactly, "
            "so they have no spread. Drop a term, or the rows that repeat others."
        )
    p_values = [_p_value(spreads[a], spreads[b]) for a, b in zip(first, second, strict=True)]
    columns = {"ratio": means[second] / means[first], "p_value": holm(np.array(p_values))}
    return pandas.DataFrame(columns, index)


def _sample(subjects: Array, ranks: Array, random: np.random.Generator) -> Array:
    """The places of all rows, or of a random few of the subjects that rank first."""
    present = np.unique(subjects)
    chosen = present[np.argsort(ranks[present])[:_MOST_SUBJECTS]]
    places = np.flatnonzero(np.isin(subjects, chosen))
    if len(places) <= _MOST_ROWS:
        return places
    shuffled = pandas.Series(random.permutation(places))
    return shuffled.groupby(subjects[shuffled]).head(_MOST_ROWS // len(chosen)).to_numpy()


def _spread(residuals: Array, model: Array, subjects: Array) -> _Spread:
    """The spread of one level's rows, in which each pair of subjects counts once."""
    present, numbers, sizes = np.unique(subjects, return_inverse=True, return_counts=True)
    weights, totals = 1 / sizes[numbers], np.empty(len(subjects))
    size = max(BATCH_ENTRIES // len(subjects), 1)
    for some in (slice(start, start + size) for start in range(0, len(subjects), size)):
        # A fit takes this share off the squared distance between two rows' noise.
        lost = euclidean_distances(model[some], model, squared=True) / 2
        squares = euclidean_distances(residuals[some], residuals, squared=True)
        squares /= np.maximum(1 - lost, NOTHING)
        totals[some] = (np.sqrt(squares) * (numbers[some, None] != numbers)) @ weights
    of_subjects, count = np.bincount(numbers, weights * totals), len(present)
    whole = of_subjects.sum() / (count * (count - 1))
    without_each = (of_subjects.sum() - 2 * of_subjects) / ((count - 1) * (count - 2))
    return _Spread(present, count * whole - (count - 1) * without_each)


def _p_value(first: _Spread, second: _Spread) -> float:
    """The pooled F test of two levels' pseudo-values, with a subject that is in both as nuisance.

    Such a subject adds only its difference. The others share one intercept.
    """
    in_second = np.isin(first.subjects, second.subjects)
    in_first = np.isin(second.subjects, first.subjects)
    differences = second.pseudo_values[in_first] - first.pseudo_values[in_second]
    others = np.r_[first.pseudo_values[~in_second], second.pseudo_values[~in_first]]
    is_second = 1.0 * (np.arange(len(others)) >= np.count_nonzero(~in_second))
    if len(others):
        others, is_second = others - others.mean(), is_second - is_second.mean()
    values = np.r_[differences / 2**0.5, others]
    column = np.r_[np.full(len(differences), 2**-0.5), is_second]
    explained, df = (column @ values) ** 2 / (column @ column), len(values) - 1 - bool(len(others))
    return float(stats.f.sf(explained * df / (max(values @ values - explained, 0) + TINY), 1, df))
