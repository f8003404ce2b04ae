"""A linear model of the logs at the mean, with sequential sums of squares and permutation tests."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas
from pandas.api.types import is_any_real_numeric_dtype

from .._data.containers import in_memory
from .._data.labels import column_of, groups_of, warn_if_shuffled
from .._data.sources import check_memory
from .._data.validation import points_of
from .._estimator.base import description_for
from .._estimator.options import check_count, generator_of
from .._geometry.curvature import EPS
from .._geometry.matrices import Array, normalized, squared_norms
from .._reporting import warn
from .._spaces.descriptions import make_space
from ..estimators import PGA

_NOTHING = 1e-7  # what is left of a unit column below this is rounding
_TIED = 1e-9  # a permutation whose F is below the observed by a smaller share counts as reaching it
_BATCH_ENTRIES = 2**20
_LAST_ROWS = ("residual", "total")


def permutation_anova(
    space: Any,
    X: Any,
    terms: Any,
    *,
    strata: Any = None,
    n_permutations: int = 999,
    random_state: Any = 0,
) -> pandas.DataFrame:
    """Test whether the points depend on groups and covariates.

    This is a linear model of the logs at the Fréchet mean, in the metric: on shapes, Goodall's
    Procrustes ANOVA. Each term is tested after those before it, by permuting the residuals of their
    model (Freedman and Lane, 1983). That assumes that the residuals are exchangeable, which frames
    of one motion are not, and that groups have equal spread.

    Parameters
    ----------
    space : geomstats space, or its name
    X : array-like of shape (n_samples, *space.shape)
    terms : dict or DataFrame
        For each term, in the model's order, one value per row. Numbers are a covariate; strings,
        booleans and categoricals are groups. Combined labels, after their parts, are their
        interaction.
    strata : array-like of shape (n_samples,), optional
        Rows are permuted only among those of the same label, such as one subject's. A term that
        is constant within each stratum cannot be tested so, and its ``p_value`` is NaN.
    n_permutations : int
        The observed order counts as one more, so the least p-value is ``1 / (n_permutations + 1)``.
    random_state : int, Generator or None

    Returns
    -------
    DataFrame
        A row for each term, then "residual" and "total", with the columns ``df``, ``sum_sq``,
        ``r2``, ``F`` and ``p_value``. The last two rows have no ``F`` or ``p_value``.
    """
    check_count("n_permutations", n_permutations, 1)
    random = generator_of(random_state)
    own = make_space(description_for(space, X))
    n_rows = len(points_of(X, own, one_allowed=False, sparse_allowed=True).rows)
    if hasattr(terms, "get_columns"):  # a DataFrame of polars
        terms = terms.to_dict()
    bases = _bases(terms, n_rows)
    warn_if_shuffled(strata, X, "strata")
    for name, values in terms.items():
        warn_if_shuffled(values, X, f"terms[{name!r}]")
    blocks = np.zeros(n_rows, int) if strata is None else groups_of(strata, n_rows, "strata")[0]
    if blocks.max() == n_rows - 1:
        raise ValueError("strata gives each row a label of its own, so none can be permuted.")
    logs = _centred_logs(space, X)

    model = np.hstack(list(bases.values()))
    total, residual = (np.sum(each**2) for each in (logs, _without(model, logs)))
    if not residual > 1e-18 * total:
        raise ValueError(
            f"The model up to the term {list(bases)[-1]!r} fits X exactly, which leaves no "
            "residual to test against. Drop a term, or the rows that repeat others."
        )
    df_residual = n_rows - 1 - model.shape[1]
    term_of_column = np.repeat(range(len(bases)), [basis.shape[1] for basis in bases.values()])
    is_fixed = _is_constant_within(model, blocks)
    rows, unexplained = [], logs
    for number, (name, basis) in enumerate(bases.items()):
        df, sum_sq, tested = basis.shape[1], np.sum((basis.T @ logs) ** 2), term_of_column == number
        p_value = np.nan
        if not is_fixed[tested].all():
            ratios = _permuted_ratios(unexplained, model, tested, blocks, n_permutations, random)
            n_reached = np.count_nonzero(ratios >= (1 - _TIED) * sum_sq / residual)
            p_value = (1 + n_reached) / (1 + n_permutations)
        elif is_fixed[term_of_column <= number].sum() < blocks.max():  # it is not the strata
            warn(
                f"The term {name!r} is constant within each stratum, so permutations within them "
                "cannot test it. Test it on one row for each stratum, without strata."
            )
        rows.append([df, sum_sq, sum_sq / total, sum_sq / df / (residual / df_residual), p_value])
        unexplained = _without(basis, unexplained)
    rows.append([df_residual, residual, residual / total, np.nan, np.nan])
    rows.append([n_rows - 1, total, 1.0, np.nan, np.nan])
    names = pandas.Index([*bases, *_LAST_ROWS], tupleize_cols=False)
    return pandas.DataFrame(rows, names, ["df", "sum_sq", "r2", "F", "p_value"])


def _centred_logs(space: Any, X: Any) -> Array:
    """The logs at the mean in orthonormal coordinates of their span, with shape ``(n, rank)``."""
    pga = PGA(space, method="linearized").set_output(transform="default")
    logs = in_memory(pga.fit_transform(X), "X")
    if not pga.explained_variance_ratio_.any():
        raise ValueError("All rows of X are the same point, so there is nothing to explain.")
    return logs - logs.mean(axis=0)


def _without(basis: Array, columns: Array) -> Array:
    return columns - basis @ (basis.T @ columns)


def _bases(terms: Any, n_rows: int) -> dict[Any, Array]:
    """For each term, orthonormal columns ``(n, df)`` that span what it adds to the earlier ones."""
    if not isinstance(terms, Mapping | pandas.DataFrame) or not len(terms.keys()):
        raise ValueError(
            "terms must be a dict or a DataFrame with at least one term, such as {'sex': labels}."
        )
    bases: dict[Any, Array] = {}
    earlier = np.full((n_rows, 1), n_rows**-0.5)
    for name, values in terms.items():
        if name in (*bases, *_LAST_ROWS):
            raise ValueError(f"The table has a row {name!r} already. Give the term another name.")
        new = _without(earlier, _without(earlier, _unit_columns(name, values, n_rows)))
        vectors, lengths, _ = np.linalg.svd(new, full_matrices=False)
        bases[name] = vectors[:, lengths > _NOTHING]
        if not bases[name].size:
            raise ValueError(
                f"The term {name!r} adds nothing to the mean and the terms before it. Drop it, or "
                "if it is a part of an earlier term, put it first."
            )
        earlier = np.hstack([earlier, bases[name]])
        if earlier.shape[1] == n_rows:
            raise _no_residual(name)
    return bases


def _no_residual(name: Any) -> ValueError:
    return ValueError(
        f"With the term {name!r} the model has a parameter for every row, which leaves no residual "
        "to test against. Drop that term, or if it is a covariate, pass it as numbers."
    )


def _unit_columns(name: Any, values: Any, n_rows: int) -> Array:
    """A centred covariate or the indicators of groups, with unit length; 0 for a constant."""
    column = column_of(values, n_rows, f"The term {name!r}")
    if column.dtype.kind in "mMc":
        raise ValueError(
            f"The term {name!r} has dtype {column.dtype}. Pass real numbers for a covariate, or "
            "strings for groups."
        )
    if column.dtype == object:
        is_number = np.array([isinstance(each, Real) for each in column])
        if is_number.any() and not is_number.all():
            raise ValueError(
                f"The term {name!r} mixes numbers with labels, as in row {is_number.argmin()}. "
                "Pass only numbers for a covariate, or only strings for groups."
            )
    if is_any_real_numeric_dtype(column):
        numbers = column.to_numpy(float)
        if np.ptp(numbers) <= 8 * EPS * np.abs(numbers).max():
            return np.zeros((n_rows, 1))
        return normalized((numbers - numbers.mean())[None] / np.ptp(numbers)).T
    groups, labels = groups_of(column, n_rows, f"The term {name!r}")
    if len(labels) == n_rows:
        raise _no_residual(name)
    check_memory(4 * n_rows * len(labels), f"The term {name!r}", "Use fewer groups.")
    return (groups[:, None] == np.arange(len(labels))) / np.sqrt(np.bincount(groups))


def _is_constant_within(columns: Array, blocks: Array) -> Array:
    first_rows = np.unique(blocks, return_index=True)[1]
    return np.linalg.norm(columns - columns[first_rows[blocks]], axis=0) < _NOTHING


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
    moving = ~_is_constant_within(columns.T, blocks)  # the others keep their squares
    columns, size = columns[moving], max(_BATCH_ENTRIES // (moving.sum() * len(blocks)), 1)
    for batch in np.split(squares, range(size, n_permutations, size)):
        shuffles = np.argsort(blocks + random.random((len(batch), len(blocks))) / 2)
        products = np.take(columns, shuffles, axis=1).reshape(-1, len(blocks)) @ residuals
        batch[:, moving] = squared_norms(products).reshape(len(columns), -1).T
    total = np.sum(residuals**2)
    return squares[:, tested].sum(axis=1) / np.maximum(total - squares.sum(axis=1), EPS**2 * total)
