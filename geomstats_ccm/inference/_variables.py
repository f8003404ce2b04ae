"""The columns of a user's table as the variables of a formula: covariates in float64, or groups.

Text counts as groups only if it is clean labels. A categorical, or ``C(x)``, is the user's word.
"""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas

from .._data.containers import as_text
from .._data.labels import as_written, categorical, column_of, entries_of, is_grouping, is_number
from .._geometry.matrices import Array
from .._reporting import listed
from ._formula import Formula

_MANY_VALUES = 10  # numbers or dates: fewer may well be the names of groups
_MANY_SINGLE = 5  # unless so many of them occur only once
_MOST_NUMBERED = 12  # groups, such as months or blocks, that repeated whole numbers may name
_NUMBER = re.compile(
    r"[<>≤≥~]? ?[-+−]?[$€£]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?( ?%| [a-z]+)?(?P<suffix>[^\W\d_]*)"
)
_DATE = re.compile(r"(\d{4}-\d\d|\d{1,4}([-/.])\d\d?\2\d{1,4})([T ]\d.*)?")
_EXACT = 2**53  # float64 holds all integers up to here


def check_columns(formula: Formula, columns: Mapping[Any, Any]) -> list[Any]:
    """The names of the columns that a formula uses, if the table has them all."""
    used = [name for each in formula.expressions.values() for name in each.variables]
    for name in used:
        if name not in columns:
            raise ValueError(
                f"data has no column {name!r}, which the formula uses. It has the "
                f"{listed(list(map(repr, columns)), len(columns), 'column')}."
            )
    return [name for name in columns if name in used]


def read_variables(formula: Formula, columns: Mapping[Any, Any], n_rows: int) -> pandas.DataFrame:
    """The variables of a study."""
    expressions = formula.expressions.values()
    bare = {name for each in expressions if not each.declares_groups for name in each.variables}
    variables = {}
    for name in check_columns(formula, columns):
        column = column_of(columns[name], n_rows, f"The column {name!r}")
        if not is_grouping(column):
            are_long_ids = name not in bare and column.map(int).abs().max() > _EXACT
            column = _as_groups(column) if are_long_ids else column.astype(float)
        elif name in bare and entries_of(columns[name]).levels is None:
            _check_types(column, name)
            column = merged_spellings(column)
            _check_text(column, name)
        variables[name] = column
    return pandas.DataFrame(variables)


def _as_groups(numbers: pandas.Series) -> pandas.Series:
    levels, codes = np.unique(numbers, return_inverse=True)
    return categorical(codes, levels.tolist())


def read_new_rows(
    formula: Formula, columns: Mapping[Any, Any], study: pandas.DataFrame
) -> pandas.DataFrame:
    """The variables of new rows, as the study has settled them. One value may stand for all."""
    given = {name: columns[name] for name in check_columns(formula, columns)}
    n_rows = max((len(each) for each in given.values() if not is_one(each)), default=1)
    if not n_rows:
        raise ValueError("data has no rows. Pass at least one.")
    variables = {}
    for name, values in given.items():
        values = [values] * n_rows if is_one(values) else values
        column = column_of(values, n_rows, f"The column {name!r}")
        if is_grouping(study[name]):
            variables[name] = _with_levels_of(study[name], column)
        elif is_grouping(column):
            raise ValueError(f"The column {name!r} must hold numbers, as in the study.")
        else:
            variables[name] = column.astype(float)
    return pandas.DataFrame(variables)


def is_one(values: Any) -> bool:
    return isinstance(values, str) or not np.iterable(values)


def _with_levels_of(study: pandas.Series, new: pandas.Series) -> pandas.Series:
    """A new column as a categorical with the study's levels, and after them any of its own."""
    levels = list(study.cat.categories)
    places = {_spelling(level): place for place, level in enumerate(levels)}
    places |= {as_written(level): place for place, level in enumerate(levels)}
    codes, labels = pandas.factorize(new)
    numbers = []
    for label in map(as_written, labels):
        numbers.append(places.get(label, places.get(_spelling(label), len(levels))))
        if numbers[-1] == len(levels):
            levels.append(label)
    is_ordered = study.cat.ordered and len(levels) == len(study.cat.categories)
    return categorical(np.array(numbers)[codes], levels, is_ordered)


def _spelling(label: Any) -> Any:
    """A key that all Unicode forms of a label share, whatever spaces or invisible signs it has."""
    if not isinstance(label, str):
        return as_written(label)
    visible = "".join(each for each in label if unicodedata.category(each) != "Cf")
    return " ".join(unicodedata.normalize("NFKC", visible).split())


def merged_spellings(column: pandas.Series) -> pandas.Series:
    """Groups in which the spellings of a label are one level, under the most common of them."""
    if not is_grouping(column) or not all(isinstance(e, str) for e in column.cat.categories):
        return column
    shown: dict[str, str] = {}
    for label in column.value_counts().index:
        shown.setdefault(
            _spelling(label), unicodedata.normalize("NFC", label).strip("\ufeff\u200b").strip()
        )
    names = [shown[_spelling(each)] for each in column.cat.categories]
    levels, numbers = np.unique(np.array(names, object), return_inverse=True)
    return categorical(numbers[column.cat.codes], list(levels))


def _check_types(column: pandas.Series, name: Any) -> None:
    """Refuse values that are neither all numbers nor all labels."""
    levels = column.cat.categories
    if any(hasattr(e, "days") or hasattr(e, "year") or isinstance(e, complex) for e in levels):
        raise ValueError(
            f"The column {name!r} has dtype {pandas.Series(list(levels)).dtype}, which is neither "
            "numbers nor labels. Pass real numbers for a covariate, or for groups write C(x)."
        )
    are_numbers = np.array([is_number(each) for each in levels])[column.cat.codes]
    if are_numbers.any() and not are_numbers.all():
        odd = are_numbers.argmin() if are_numbers.mean() >= 0.5 else are_numbers.argmax()
        words = [repr(each) for each in levels if not is_number(each)]
        raise ValueError(
            f"The column {name!r} mixes numbers with labels, as in row {odd}: it has the "
            f"{listed(words, len(words), 'label')}. Pass only numbers for a covariate, or only "
            "strings for groups."
        )


def _check_text(column: pandas.Series, name: Any) -> None:
    """Refuse text that holds dates or numbers of many values, blanks, or a label in two forms."""
    levels = column.cat.categories
    texts = [_spelling(as_text(each)) for each in levels]
    counts, as_groups = np.bincount(column.cat.codes), "pass it as a categorical, or write C(x)"
    are_dates = np.array([bool(_DATE.fullmatch(each)) for each in texts])
    if _are_many(counts[are_dates]):
        raise ValueError(
            f"The column {name!r} holds dates as text, which would count as {len(levels)} groups. "
            "For a trend, pass the days since one date: "
            "(pandas.to_datetime(x) - pandas.Timestamp('2000')) / pandas.Timedelta(days=1). If "
            f"each date is a group, {as_groups}."
        )
    are_numbers = _are_numbers(texts)
    if _are_many(counts[are_numbers]) and not _number_groups(texts, counts):
        rows = np.flatnonzero(~are_numbers[column.cat.codes])
        words = list(map(repr, levels[~are_numbers]))
        but = f", but for the {listed(words, len(words), 'value')} in {listed(rows, len(rows))}"
        raise ValueError(
            f"The column {name!r} holds numbers as text{but if words else ''}. So it would count "
            f"as {len(levels)} groups. For a covariate, convert it with pandas.to_numeric, and "
            f"fill in or leave out what is no number. If groups are meant, {as_groups}."
        )
    if "" in texts:
        rows = np.flatnonzero(column.cat.codes == texts.index(""))
        raise ValueError(
            f"The column {name!r} is blank in {listed(rows, len(rows))}. If that is a missing "
            f"value, fill it in, or drop such rows from X too. If it is a group, {as_groups}."
        )
    seen: dict[str, Any] = {}
    for level, text in zip(levels, texts, strict=True):
        twin = seen.setdefault(text.casefold().removesuffix("."), level)
        if twin != level:
            raise ValueError(
                f"The column {name!r} has the levels {twin!r} and {level!r}, which differ only in "
                "letter case, spacing or a final full stop. If they are one group, write them "
                f"alike. If they are two, {as_groups}."
            )


def _are_numbers(texts: list[str]) -> Array:
    """Which texts are numbers. One suffix on all is a unit, as in 45kg; 1a and 1b are labels."""
    suffixes = [found and found["suffix"] for found in map(_NUMBER.fullmatch, texts)]
    is_unit = len(set(filter(None, suffixes))) == 1
    return np.array([each == "" or (is_unit and each is not None) for each in suffixes])


def _are_many(counts: Array) -> bool:
    """Whether values that occur so often are too many to be the names of groups."""
    return len(counts) >= _MANY_VALUES or bool(np.count_nonzero(counts == 1) >= _MANY_SINGLE)


def _number_groups(texts: list[str], counts: Array) -> bool:
    """Whether whole numbers name groups: they repeat, and are few or have leading zeros."""
    are_whole = all(re.fullmatch(r"\d+ ?[^\W\d_]*", each) for each in texts)  # in any unit
    if not are_whole or np.count_nonzero(counts == 1) >= _MANY_SINGLE:
        return False
    return len(texts) <= _MOST_NUMBERED or any(re.match(r"0\d", each) for each in texts)
