"""In which parts of the points a term has its effect, and how large it is in their own units."""

from typing import Any

import numpy as np
import pandas

from .._geometry.curvature import EPS, TINY
from .._geometry.matrices import Array
from .._geometry.matrix_functions import unit_diagonal
from .._reporting import warn
from .._spaces.parts import CONNECTED, Parts, parts_of_symmetric
from ._spans import without
from ._spread import inflation, row_spreads
from ._study import Study

_WRAPPING = ("angles", "rotation")  # kinds whose columns jump by a full turn
# About the inflation of 8 rows that spread twice as far as 32, for which a tenth of studies err.
_FAR_MORE_SPREAD = 1.0


def locate(study: Study, term: str, names: Any) -> pandas.DataFrame:
    """The table of ``LinearModel.locate``."""
    space, tested = study.logs.space, study.term_span(term).tested
    # An entry of a matrix logarithm is no connection: when one of 28 correlations rises from 0.5 to
    # 0.8, eleven such entries change.
    if space.point_kind in CONNECTED:
        values = _correlations_and_log_variances(study.points())
        parts = _connections(values, space.point_kind == "covariance")
    else:
        values, parts = None, space.entries_by_part(study.null_vectors(tested), study.logs.base)
    index = _named(parts.named(study.columns, space.shape), names, space.shape)
    parts = parts._replace(entries=study.whitened(parts.entries))
    _warn_of_spread(study, term, tested, parts)
    squares = parts.summed((tested.T @ parts.entries) ** 2).sum(axis=0)
    p_values, q_values = study.flips.tests_by_part(tested, parts)
    columns = {
        "share": squares / (squares.sum() + TINY),
        "p_value": p_values,
        "q_value": q_values,
        "effect": _effects(study, term, tested, parts.labels, values),
    }
    return pandas.DataFrame(columns, index)


def _correlations_and_log_variances(matrices: Array) -> Array:
    """Matrices with the former off their diagonal, and the latter on it."""
    correlations, deviations = unit_diagonal(matrices)
    return np.where(np.eye(matrices.shape[1]), 2 * np.log(deviations)[:, None], correlations)


def _connections(values: Array, with_variances: bool) -> Parts:
    """Fisher's z of each correlation, or of a coherency's modulus along its phase.

    ``values`` are ``_correlations_and_log_variances``.
    """
    moduli = np.clip(np.abs(values), EPS, 1 - EPS)
    stretches = np.where(np.eye(values.shape[1]), 1, np.arctanh(moduli) / moduli)
    return parts_of_symmetric(values * stretches, with_variances)


def _effects(
    study: Study, term: str, tested: Array, labels: pandas.Index, values: Array | None
) -> Array:
    """Each part's change for one unit of the term, or its length if it has several numbers.

    ``values`` are the rows' ``_correlations_and_log_variances``, if the parts are connections.
    """
    column = study.design.single_column(term)
    if column is None or tested.shape[1] > 1:
        return np.full(len(labels), np.nan)
    # These weights of the rows give the column's coefficient, after the terms beside it.
    weights = study.whitened(tested)[:, 0]
    weights = weights / (weights @ (column - column.mean()))
    space, base = study.logs.space, study.logs.base
    if values is not None:
        return _of_pairs(np.tensordot(weights, values, 1), labels)
    if labels.name == "column" and space.point_kind not in _WRAPPING:
        return (weights @ study.points())[labels]
    terms = study.design.up_to(term)
    change = (weights @ study.fit(terms).vectors(study.design.columns(terms)))[None]
    (tangent_vec,) = space.to_tangent_vector(change, base)
    if labels.nlevels == 2:
        return _of_pairs(tangent_vec, labels)
    if tangent_vec.size == len(labels):  # each part is one number of the point
        return tangent_vec.ravel()
    parts = space.entries_by_part(change, base)
    if labels.name == "axis":  # a turn about each, which has a sign
        return space.scale * parts.entries[0]
    return space.scale * np.sqrt(parts.summed(parts.entries**2)[0])


def _of_pairs(change: Array, pairs: pandas.Index) -> Array:
    """The entries of a matrix of changes. A complex one, off the diagonal, gives its modulus."""
    i, j = pairs.get_level_values(0), pairs.get_level_values(1)
    entries = change[i, j]
    return np.where(i == j, entries.real, np.abs(entries)) if np.iscomplexobj(change) else entries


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


def _warn_of_spread(study: Study, term: str, tested: Array, parts: Parts) -> None:
    """Warn if the rows that bear on the term spread far more than others, with parts on a par."""
    model = study.flips.model
    sizes = np.linalg.norm(parts.entries - parts.entries.mean(axis=0), axis=0)
    varying = sizes > 1e-10 * sizes.max()
    residuals = without(model, parts.entries[:, varying] / sizes[varying])
    found = inflation(tested, row_spreads(residuals, model), np.zeros(len(model), int))
    if found > _FAR_MORE_SPREAD:
        warn(
            f"The rows that weigh most in the term {term!r} have {1 + found:.2g} times the "
            "variance of all rows. So parts may be found that have no effect. The table's test of "
            "the term allows for that. If it is a skewed covariate, try its logarithm."
        )
