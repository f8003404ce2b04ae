"""A linear model of the logs at the mean, with sequential sums of squares and permutation tests."""

from typing import Any, NamedTuple

import numpy as np
import pandas

from .._data.labels import columns_of, groups_of, is_grouping, variable_of, warn_of_numbers_as_text
from .._data.sample_names import warn_if_table_misaligned
from .._data.sources import check_memory
from .._estimator.options import check_count, generator_of
from .._estimator.sample import read_sample
from .._geometry.curvature import EPS
from .._geometry.matrices import Array, squared_norms
from .._reporting import warn
from ._spans import (
    BATCH_ENTRIES,
    NOTHING,
    TIED,
    Factor,
    added_span,
    anova_table,
    check_name,
    is_constant_within,
    is_nested,
    no_residual,
    residual_and_total,
    responses_of,
    without,
)
from ._spread import inflation, row_spreads

# Unequal spread is reported if it inflates a term's sum of squares by this share of the permuted
# sums' deviation. A shift of that size takes the rate of false findings from 5% to about 9%.
_MATTERS = 0.3


def permutation_anova(
    space: Any,
    X: Any,
    terms: Any,
    *,
    strata: Any = None,
    n_permutations: int = 999,
    random_state: Any = 0,
) -> pandas.DataFrame:
    """Test groups and covariates by permuting residuals, as R's geomorph and vegan do.

    This is a linear model of the logs at the Fréchet mean, in the metric: on shapes, Goodall's
    Procrustes ANOVA. Each term is tested after those before it, by permuting what the other terms
    leave (Freedman and Lane, 1983). The p-values hold only if the rows are independent and equally
    spread. `linear_model` needs neither, so use this function to compare with those packages.

    Parameters
    ----------
    space : str or geomstats space
        The space of the points, or one of the names that `~geomstats_ccm.PGA` lists.
    X : array-like of shape (n_samples, *space.shape)
        The points.
    terms : dict or DataFrame
        For each term, in the model's order, one value per row. Numbers are a covariate; strings,
        booleans and categoricals are groups. Combined labels, after their parts, are their
        interaction.
    strata : array-like of shape (n_samples,), optional
        Rows are permuted only among those of the same label, such as one subject's. A term that
        is constant within each stratum cannot be tested so, and its ``p_value`` is NaN.
    n_permutations : int, default=999
        The observed order counts as one more, so the least p-value is ``1 / (n_permutations + 1)``.
    random_state : int, Generator or None, default=0
        Selects the permutations.

    Returns
    -------
    DataFrame
        A row for each term, then ``"residual"`` and ``"total"``, with the columns ``df``,
        ``sum_sq``, ``r2``, ``F`` and ``p_value``. The last two rows have no ``F`` or ``p_value``.

    Warns
    -----
    UserWarning
        If unequal spread inflates a term, or a later term looks like subjects within an earlier
        one. Subjects that no term names cannot be noticed.

    Examples
    --------
    >>> from geomstats.datasets.utils import load_optical_nerves
    >>> nerves, glaucoma, monkey = load_optical_nerves()
    >>> terms = {"monkey": monkey.astype(str), "glaucoma": glaucoma == 1}
    >>> table = permutation_anova("kendall", nerves, terms, strata=monkey)
    >>> round(float(table.loc["glaucoma", "r2"]), 2)
    0.04
    """
    check_count("n_permutations", n_permutations, 1)
    random, sample = generator_of(random_state), read_sample(space, X)
    n_rows = len(sample.points)
    blocks = np.zeros(n_rows, int) if strata is None else groups_of(strata, n_rows, "strata", X)[0]
    if blocks.max() == n_rows - 1:
        raise ValueError("strata gives each row a label of its own, so none can be permuted.")
    read = _read_terms(terms, n_rows, X)
    responses, model = responses_of(sample.logs()), np.hstack([term.basis for term in read])
    residual, total = residual_and_total(model, responses, read[-1].name)
    df_residual, residuals = n_rows - 1 - model.shape[1], without(model, responses)
    term_of_column = np.repeat(range(len(read)), [term.basis.shape[1] for term in read])
    spreads, rows = row_spreads(residuals, np.c_[np.full(n_rows, n_rows**-0.5), model]), []
    for number, term in enumerate(read):
        effect, p_value = term.basis.T @ responses, np.nan
        if not term.factor.is_constant_within(blocks):
            unexplained, tested = residuals + term.basis @ effect, term_of_column == number
            ratios = _permuted_ratios(unexplained, model, tested, blocks, n_permutations, random)
            n_reached = np.count_nonzero(ratios >= (1 - TIED) * np.sum(effect**2) / residual)
            p_value = (1 + n_reached) / (1 + n_permutations)
            _warn_of_spread(term, spreads, blocks, ratios)
            _warn_of_subjects(read, number, blocks)
        elif term.groups is None or term.groups.max() < blocks.max():
            # A term with a level for each stratum only names the strata, and needs no warning.
            warn(
                f"The term {term.name!r} is constant within each stratum, so permutations within "
                "them cannot test it. Use linear_model, with the strata as its subjects."
            )
        df, sum_sq = len(effect), np.sum(effect**2)
        rows.append([df, sum_sq, sum_sq / df / (residual / df_residual), p_value])
    rows += [[df_residual, residual, np.nan, np.nan], [n_rows - 1, total, np.nan, np.nan]]
    return anova_table([term.name for term in read], rows)


class _Term(NamedTuple):
    name: Any
    factor: Factor
    basis: Array  # (n, df): orthonormal columns that span what it adds to the earlier terms

    @property
    def groups(self) -> Array | None:
        """The number of each row's level, unless the term is a covariate."""
        return None if self.factor.levels is None else self.factor.values


def _read_terms(terms: Any, n_rows: int, X: Any) -> list[_Term]:
    read, earlier = [], np.full((n_rows, 1), n_rows**-0.5)
    given = columns_of(terms, "terms")
    columns = {name: variable_of(v, n_rows, f"The term {name!r}") for name, v in given.items()}
    for name, column in columns.items():
        check_name(name)
        factor = Factor(column.to_numpy()[:, None], None)
        if is_grouping(column):
            factor = Factor(column.cat.codes.to_numpy(), list(column.cat.categories))
        if factor.width == n_rows:
            raise no_residual(name)
        check_memory(4 * n_rows * factor.width, f"The term {name!r}", "Use fewer groups.")
        origin, unit = factor.origin_and_unit()
        basis = added_span((factor.columns() - origin) / unit, earlier)
        if not basis.size:
            raise ValueError(
                f"The term {name!r} adds nothing to the mean and the terms before it. Drop it, or "
                "if it is a part of an earlier term, put it first."
            )
        read.append(_Term(name, factor, basis))
        earlier = np.hstack([earlier, basis])
        if earlier.shape[1] == n_rows:
            raise no_residual(name)
    if not read:
        raise ValueError("terms must hold at least one term, such as {'sex': labels}.")
    for name, column in columns.items():
        warn_of_numbers_as_text(given[name], column, f"The term {name!r}")
    warn_if_table_misaligned(terms, given, X, "terms")
    return read


def _permuted_ratios(
    residuals: Array,
    model: Array,
    tested: Array,
    blocks: Array,
    n_permutations: int,
    random: np.random.Generator,
) -> Array:
    """For each permutation of the residuals within blocks, a term's sum of squares over the rest.

    ``model`` holds the orthonormal columns of all terms, and ``tested`` marks those of the term.
    It is their rows that are permuted, which comes to the same and moves fewer numbers.
    """
    order = np.argsort(blocks, kind="stable")
    residuals, columns, blocks = residuals[order], model[order].T, blocks[order]
    squares = np.tile(squared_norms(columns @ residuals), (n_permutations, 1))
    moving = ~is_constant_within(columns.T, blocks)  # the others keep their squares
    columns, size = columns[moving], max(BATCH_ENTRIES // (moving.sum() * len(blocks)), 1)
    for batch in np.split(squares, range(size, n_permutations, size)):
        shuffles = np.argsort(blocks + random.random((len(batch), len(blocks))) / 2)
        products = np.take(columns, shuffles, axis=1).reshape(-1, len(blocks)) @ residuals
        batch[:, moving] = squared_norms(products).reshape(len(columns), -1).T
    total = np.sum(residuals**2)
    return squares[:, tested].sum(axis=1) / np.maximum(total - squares.sum(axis=1), EPS**2 * total)


def _warn_of_spread(term: _Term, spreads: Array, blocks: Array, ratios: Array) -> None:
    """Warn if the rows that weigh most in a term spread more than those they are permuted with."""
    found = inflation(term.basis, spreads, blocks)
    if found > max(_MATTERS * ratios.std() / ratios.mean(), NOTHING):
        warn(
            f"The rows that weigh most in the term {term.name!r}, such as those of a small group, "
            f"spread more than the others. That inflates its sum of squares by {found:.0%}, "
            "so its p-value is too small. Use linear_model, which allows for unequal spread."
        )


def _warn_of_subjects(terms: list[_Term], number: int, blocks: Array) -> None:
    """Warn if a later term splits this one's levels, and is no interaction of earlier terms."""
    for place in range(number + 1, len(terms)):
        groups = terms[place].groups
        if groups is None or not terms[number].factor.is_constant_within(groups):
            continue
        held = [each for each in terms[:place] if each.factor.is_constant_within(groups)]
        parts = [each.groups for each in held if each.groups is not None]
        n_combinations = len(np.unique(np.column_stack(parts), axis=0)) if parts else 1
        if n_combinations <= groups.max():
            inner, outer = terms[place].name, terms[number].name
            cure = f"Use linear_model, with subjects={inner!r}."
            if not is_nested(groups, blocks):  # its levels cross the strata
                cure = f"Use linear_model without {inner!r}, with the strata as its subjects."
            warn(
                f"The term {inner!r} looks like subjects within {outer!r}. If so, the p-value of "
                f"{outer!r} is too small, since it counts each row as independent. {cure}"
            )
            return
