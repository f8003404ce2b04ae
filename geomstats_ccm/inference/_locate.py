"""In which parts of the points a term has its effect, and how large it is in their own units."""

from typing import Any, NamedTuple

import numpy as np
import pandas

from .._geometry.curvature import EPS, TINY
from .._geometry.matrices import Array, squared_norms
from .._geometry.matrix_functions import unit_diagonal
from .._reporting import warn
from .._spaces.contract import Space
from .._spaces.parts import CONNECTED, Parts, parts_of_symmetric
from ._design import title_of
from ._flips import Hypothesis, on_a_par
from ._spans import NOTHING, without
from ._study import Contrast, Study

_WRAPPING = ("angles", "rotation")  # kinds whose columns jump by a full turn
_BEYOND_CHANCE = 2.0  # standard errors, by which a spread must stand out
_SKEWED = 3.0  # and the imbalance of the residuals' signs
_MORE_SPREAD = 1.5  # times the variance of all rows, from which the rows of a term spread more


class Change(NamedTuple):
    """A change that a term makes."""

    title: str  # which tells what is subtracted from what
    weights: Array  # (n,): their products with any values of the rows are the change in those


def locate(study: Study, term: str, levels: Any, names: Any) -> pandas.DataFrame:
    """The table of ``LinearModel.locate``."""
    space, pair = study.logs.space, study.design.pair_named(term, levels)
    contrast, change = _contrast_and_change(study, term, pair)
    values = own_values(study)
    if values is None:
        hypothesis = study.hypothesis(contrast)
        parts = space.entries_by_part(study.as_vectors(hypothesis.responses), study.logs.base)
        hypothesis = hypothesis._replace(responses=parts.entries)
    else:
        parts = _tested_parts(study, values)
        hypothesis = study.hypothesis(contrast, parts.entries)
    index = _named(parts.named(study.columns, space.shape), names, space.shape)
    if study.design.groupings(term) != study.design.terms[term]:
        _warn_of_skewed_spread(term, hypothesis, parts)
    squares = parts.summed((hypothesis.tested.T @ hypothesis.responses) ** 2).sum(axis=0)
    p_values, q_values = study.tests_by_part(hypothesis, parts)
    if change is None:
        effects = np.full(len(index), np.nan)
    elif values is None:
        effects = _tangent_effects(study, term, pair, change, parts.labels)
    else:
        effects = _of_parts(np.tensordot(change.weights, values, 1), parts.labels)
    shares = squares / (squares.sum() + TINY)
    columns = {"share": shares, "p_value": p_values, "q_value": q_values, "effect": effects}
    return pandas.DataFrame(columns, index).rename_axis(columns=change and change.title)


def _contrast_and_change(
    study: Study, term: str, pair: tuple[int, int] | None
) -> tuple[Contrast, Change | None]:
    """What is tested, and its change if that is one number for each value."""
    if pair is None:
        contrast = study.term_contrast(term)
        return contrast, _unit_change(study, term, contrast)
    difference, labels = study.differences(term)(*pair), study.design.levels(term)
    title = f"{labels[pair[1]]} less {labels[pair[0]]}"
    weights = study.whitening.transposed(difference)[:, 0]
    return study.pair_contrast(term, *pair, difference), Change(title, weights)


def _unit_change(study: Study, term: str, contrast: Contrast) -> Change | None:
    """The coefficient of a term of one degree of freedom, after the terms beside it.

    It is that of the last of the term's cells whose column those terms do not determine.
    """
    design, columns = study.design, study.design.cell_columns(term)
    if columns is None or contrast.tested.shape[1] > 1:
        return None
    weights = study.whitening.transposed(contrast.tested)[:, 0]
    products = weights @ columns
    counts = np.abs(products) > NOTHING * np.linalg.norm(weights) * np.linalg.norm(columns, axis=0)
    unit = products[counts][-1]
    groupings, words = design.groupings(term), []
    if groupings:
        labels = np.array(list(map(str, design.levels(term))))
        added, subtracted = (labels[counts & (sign * products / unit > 0)] for sign in (1, -1))
        words.append(" less ".join([" plus ".join(added), *subtracted]))
    words += [f"per unit of {name}" for name in design.terms[term] if name not in groupings]
    return Change(", ".join(words), weights / unit)


def changes_of(study: Study, term: str) -> list[Change]:
    """The change that ``locate`` reports; or if there is none, each level less the first."""
    change = _contrast_and_change(study, term, study.design.pair_named(term, None))[1]
    if change is not None:
        return [change]
    first, *others = map(title_of, study.settings(term)[0])
    differences = study.differences(term)
    return [
        Change(f"{title} less {first}", study.whitening.transposed(differences(0, k))[:, 0])
        for k, title in enumerate(others, 1)
    ]


def own_values(study: Study) -> Array | None:
    """The quantities ``(n, *shape)`` whose changes are reported, unless those are tangent vectors.

    An entry of a matrix logarithm is no connection: when one of 28 correlations rises from 0.5 to
    0.8, eleven such entries change. So those matrices have their correlations off the diagonal, and
    the logarithms of their variances on it.
    """
    space = study.logs.space
    if space.point_kind in CONNECTED:
        correlations, deviations = unit_diagonal(study.points())
        return np.where(np.eye(space.shape[0]), 2 * np.log(deviations)[:, None], correlations)
    labels = _labels(space, study.logs.base)
    are_entries = labels.nlevels == 2 or labels.name == "column"
    return study.points() if are_entries and space.point_kind not in _WRAPPING else None


def _labels(space: Space, base: Array) -> pandas.Index:
    return space.entries_by_part(np.zeros((1, space.dim)), base).labels


def _tested_parts(study: Study, values: Array) -> Parts:
    """``own_values`` in the form that is tested: Fisher's z, the roots of proportions, or as is."""
    kind = study.logs.space.point_kind
    if kind in CONNECTED:  # of a coherency, that is the z of its modulus, along its phase
        moduli = np.clip(np.abs(values), EPS, 1 - EPS)
        stretches = np.where(np.eye(values.shape[1]), 1, np.arctanh(moduli) / moduli)
        return parts_of_symmetric(values * stretches, kind == "covariance")
    labels = _labels(study.logs.space, study.logs.base)
    if labels.nlevels == 2:
        return parts_of_symmetric(values, (0, 0) in labels)
    entries = np.sqrt(np.maximum(values, 0)) if kind == "composition" else values[:, labels]
    return Parts(entries, np.arange(len(labels)), labels)


def _of_parts(change: Array, labels: pandas.Index) -> Array:
    """The parts' entries of a change. A complex one, off the diagonal, gives its modulus."""
    if labels.nlevels == 1:
        return change[labels]
    i, j = labels.get_level_values(0), labels.get_level_values(1)
    entries = change[i, j]
    return np.where(i == j, entries.real, np.abs(entries)) if np.iscomplexobj(change) else entries


def _tangent_effects(
    study: Study, term: str, pair: tuple[int, int] | None, change: Change, labels: pandas.Index
) -> Array:
    """Each part of the fit's change, or its length if it has several numbers."""
    space, base, terms = study.logs.space, study.logs.base, study.design.up_to(term)
    if pair is None:
        vector = (change.weights @ study.fit(terms).vectors(study.design.columns(terms)))[None]
    else:
        vector, base = study.fit(terms).step(study.settings(term)[1][list(pair)], base)
    (tangent_vec,) = space.to_tangent_vector(vector, base)
    if tangent_vec.size == len(labels):  # each part is one number of the point
        return tangent_vec.ravel()
    if labels.name == "axis":  # a turn about each, which has a sign
        return space.scale * space.entries_by_part(vector, base).entries[0]
    return space.lengths_by_part(vector, base)[0]


def _named(labels: pandas.Index, names: Any, shape: tuple[int, ...]) -> pandas.Index:
    """The parts' labels with the user's names, of the parts or of a matrix's variables."""
    if names is None:
        return labels
    given = pandas.Index(list(names), tupleize_cols=False, name=labels.name)
    if labels.name == "column" and len(given) == shape[0]:
        return given[len(given) - len(labels) :]  # the hyperboloid's time is no part
    count, noun = (shape[0], "variable") if labels.nlevels == 2 else (len(labels), labels.name)
    if isinstance(names, str) or len(given) != count:
        raise ValueError(
            f"names has {len(given)} entries, but it takes {count}: one for each {noun}."
        )
    if labels.nlevels == 1:
        return given
    sides = [given[labels.get_level_values(level)] for level in (0, 1)]
    return pandas.MultiIndex.from_arrays(sides, names=labels.names)


def _warn_of_skewed_spread(term: str, hypothesis: Hypothesis, parts: Parts) -> None:
    """Warn if the noise is skewed, and spreads most in the rows that weigh most in a covariate.

    Flips need symmetric noise and permutations noise of one shape, so then neither holds.
    """
    scaled, sizes, spreads = on_a_par(hypothesis, parts)
    leverages = squared_norms(hypothesis.tested)
    offsets, deviations = leverages - leverages.mean(), spreads - 1
    chance = np.linalg.norm(offsets) * deviations.std()
    ratio = leverages @ spreads / leverages.sum()
    if not (ratio > _MORE_SPREAD and offsets @ deviations > _BEYOND_CHANCE * chance):
        return
    model = np.hstack([scaled.nuisance, scaled.tested])
    residuals = without(model, scaled.responses[:, sizes[parts.part_of_entry] > 0])
    # With symmetric noise, the squared sum of a column's signs has a mean of at most the rows.
    imbalances = np.sign(residuals).sum(axis=0) ** 2 / len(residuals)
    if imbalances.mean() > 1 + _SKEWED / len(imbalances) ** 0.5:
        warn(
            f"The noise of the parts is skewed, and the rows that weigh most in the term {term!r} "
            f"have {ratio:.2g} times the variance of all rows. So parts may be found that have no "
            "effect. The table's test of the term holds. If the covariate is skewed, try its "
            "logarithm."
        )
