"""A formula's terms, and the values of their factors in a table.

A *factor* is a column or an expression of columns, and a *term* is a product of factors. formulaic
parses the formula and evaluates each factor alone. It sees none of the user's text: a neutral name
stands in for each column and each quoted string, and the levels of groups never reach its encoders.
It is imported late, which saves a tenth of a second for those who only plot.
"""

import ast
import math
import re
import unicodedata
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas

from .._data.labels import as_written, entries_of, is_grouping
from .._geometry.matrices import Array, not_finite
from .._reporting import listed
from ._spans import Factor

_FORM = "Give a right-hand side, such as 'np.log(size) * sex + place'."
_HINTS = "Write C(x) for groups that are numbered, I(x**2) for a power, and np.sqrt(x)."
_STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
# A name such as R's Sepal.Length is one token. Beyond ASCII, no sign means anything in a formula.
_WORD = r"[\w.\xa1-\U0010ffff]+"
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_OPERATORS = "+-*/:^~|%&<>=,"
_MOST_TERMS = 250
_LEAST_SUBJECTS = 8  # fewer allow hardly any p-value below 0.05
# formulaic's exp10 is the tenth power.
FUNCTIONS = {"exp10": lambda x: 10.0**x}
_N_PROBES = 4  # rows for each column, which show whether a factor takes each row alone


class _NeutralFormula:
    """A formula in whose ``code`` neutral names stand for the columns and the quoted strings."""

    def __init__(self, formula: str, names: Collection[str], functions: dict[str, Any]) -> None:
        self.functions = functions  # that take the place of formulaic's
        self.columns: dict[str, str] = {}  # for each neutral name, that of its column
        self.strings: dict[str, str] = {}  # and the value of its string
        self.written: dict[str, str] = {}  # and the words that either stands for
        self._names = names
        self._prefix = "v_"
        while self._prefix in unicodedata.normalize("NFKC", formula):
            self._prefix += "v_"
        # A name that has a backtick in it can only be told by the table.
        ticked = sorted((each for each in names if "`" in each), key=len, reverse=True)
        quoted = "|".join([*map(re.escape, ticked), "[^`]*"])
        tokens = re.compile(
            rf"`(?P<column>{quoted})`|\bQ\(\s*(?P<q>{_STRING})\s*\)|(?P<string>{_STRING})"
            rf"|(?P<word>{_WORD})(?P<use>\s*(?:\(|=(?!=)))?"
        )
        quotes = [each.span() for each in tokens.finditer(formula) if not each["word"]]
        _refuse_bare_names(formula, names, quotes)
        self.code = tokens.sub(self._neutral_token, formula)

    def _neutral_token(self, token: re.Match[str]) -> str:
        if token["column"] is not None:
            return self._named(self.columns, token["column"], token[0])
        if token["q"]:
            name = _value_of(token["q"])
            return self._named(self.columns, name, f"Q({name!r})")
        if token["string"]:
            value = _value_of(token["string"])
            return self._named(self.strings, value, repr(value))
        word, use = token["word"], token["use"] or ""
        head, dot, rest = word.partition(".")
        if re.fullmatch(_NUMBER, word):
            return token[0]
        if word in self._names and not use:  # it is neither a function nor a keyword argument
            return self._named(self.columns, word, word)
        if dot and head in self._names and head not in ("", "np"):  # as in age.mean()
            return f"{self._named(self.columns, head, head)}.{rest}{use}"
        return token[0]

    def _named(self, known: dict[str, str], text: str, written: str) -> str:
        """The neutral name of a column or a string, which is new unless it is ``known``."""
        neutral = next((each for each in known if self.written[each] == written), None)
        if neutral is None:
            neutral = f"{self._prefix}{len(self.written)}_"
            known[neutral], self.written[neutral] = text, written
        return neutral

    def neutral_names(self, code: str) -> list[str]:
        return re.findall(rf"{self._prefix}\d+_", code)

    def restored(self, code: str) -> str:
        """Some of the code, or a message about it, in the user's own words."""
        return re.sub(rf"{self._prefix}\d+_", lambda found: self.written[found[0]], code)


def _value_of(string: str) -> str:
    """The text that a formula's quoted string stands for."""
    try:
        return str(ast.literal_eval(string))
    except SyntaxError as error:
        raise ValueError(
            f"The formula's string {string} cannot be read: {error.msg}. It is read as in Python, "
            "so write a backslash twice, and a line break as \\n."
        ) from error


def _refuse_bare_names(formula: str, names: Collection[str], quotes: list[tuple[int, int]]) -> None:
    """Raise an error for a column's name that would be read as code.

    ``quotes`` are the spans of the formula's strings and quoted names, within which nothing runs.
    """
    for name in names:
        if not name.strip() or re.fullmatch(f"{_WORD}|{_NUMBER}", name):
            continue
        can_end_a_quote = re.search("[`'\"]", name) and re.search(r"\w", name)
        for found in re.finditer(f"(?={re.escape(name)})", formula):
            start, end = found.start(), found.start() + len(name)
            before, after = formula[:start].rstrip()[-1:], formula[end:].lstrip()[:1]
            is_operand = before in f"{_OPERATORS}([{{" and after in f"{_OPERATORS})]}}"
            is_quoted = any(first < start and end < last for first, last in quotes)
            if (is_operand or can_end_a_quote) and not is_quoted:
                raise ValueError(
                    f"The formula has the name of the column {name!r}, which it would read as "
                    f"code. For that column, write `{name}`, in backticks. If you mean something "
                    "else, rename the column."
                )


def _as_groups(values: Any, contrasts: Any = None, *, levels: Any = None, **_: Any) -> Any:
    """A formula's ``C``. Full contrasts change no span, so only their reference level counts."""
    groups = pandas.Series(pandas.Categorical(getattr(values, "__wrapped__", values)))
    groups = groups if levels is None else groups.cat.set_categories(levels)
    found = groups.cat.categories
    reference = _reference_of(contrasts, found)
    is_first = np.array([as_written(each) == reference for each in found], bool)
    return groups.cat.reorder_categories(found[np.argsort(~is_first, kind="stable")])


def _reference_of(contrasts: Any, levels: Any) -> Any:
    """The level that contrasts state as their reference, if any. That of SAS is the last."""
    from formulaic.transforms.contrasts import SASContrasts
    from formulaic.utils.sentinels import UNSET

    if (reference := getattr(contrasts, "base", UNSET)) is not UNSET:
        return reference
    is_sas = contrasts is SASContrasts or isinstance(contrasts, SASContrasts)
    return as_written(levels[-1]) if is_sas else None


class _Misread(ValueError):
    """A use of ``C`` that the model would not follow."""


def _as_checked_groups(
    values: Any, contrasts: Any = None, *, levels: Any = None, **others: Any
) -> Any:
    """``_as_groups``, after checking that it follows all that is asked of it."""
    groups = _as_groups(values, contrasts, levels=levels)
    found = list(map(as_written, groups.cat.remove_unused_categories().cat.categories))
    if unknown := others.keys() - {"spans_intercept"}:
        raise _Misread(f"takes no {min(unknown)!r}. For a reference, write C(x, Treatment('a')).")
    if (reference := _reference_of(contrasts, found)) not in (None, *found):
        raise _Misread(
            f"has no level {reference!r} to be the reference. Use one of its "
            f"{listed(list(map(repr, found)), len(found), 'level')}."
        )
    matrix = getattr(contrasts, "contrasts", contrasts)
    if isinstance(matrix, Mapping):
        matrix = np.column_stack(list(matrix.values()))
    if isinstance(matrix, str):
        raise _Misread("has text for its contrasts. For a reference, write C(x, Treatment('a')).")
    if np.ndim(matrix) and np.linalg.matrix_rank(np.c_[np.ones(len(matrix)), matrix]) < len(found):
        raise _Misread(
            "has contrasts that span only some of the differences between its levels, but all "
            "would be tested. To test one contrast, give each row its level's number in a column, "
            "and use that as a covariate."
        )
    return groups


def _operand(column: pandas.Series, code: str) -> pandas.Series:
    """A column as some code needs it: booleans are groups, except in logic and in arithmetic."""
    if is_grouping(column) and all(isinstance(each, bool) for each in column.cat.categories):
        if re.search("[~&|]", code):
            return column.astype(bool)
        if re.search(r"[-+*/]|np\.", code) and not code.startswith("C("):
            return column.astype(float)  # the sum of two booleans would be their "or"
    return column.copy()


def _as_values(result: Any, n_rows: int) -> pandas.Series | Array:
    """What a factor's code gives, as a categorical or as the columns ``(n, k)`` of a covariate."""
    kind = getattr(getattr(result, "__formulaic_metadata__", None), "kind", None)
    result = getattr(result, "__wrapped__", result)
    if isinstance(result, Mapping):  # the columns of a spline
        result = np.column_stack(list(result.values()))
    if isinstance(getattr(result, "dtype", None), pandas.CategoricalDtype):
        return pandas.Series(result)
    values = np.asarray(result).reshape(n_rows, -1)
    if values.dtype.kind in "biuf" and getattr(kind, "value", None) != "categorical":
        return values.astype(float)
    return _as_groups(values.reshape(n_rows))


class Expression:
    """A factor's code. Functions such as ``center`` and ``poly`` keep what the first table gave."""

    def __init__(self, code: str, formula: _NeutralFormula) -> None:
        self._code, self._formula, self._state = code, formula, dict[str, Any]()
        self.name = formula.restored(code)
        if code in formula.columns and self.name.startswith("`"):  # a column alone needs no quotes
            self.name = formula.columns[code]
        self.declares_groups = code.startswith("C(")
        found = [each for each in formula.neutral_names(code) if each in formula.columns]
        self._columns = {each: formula.columns[each] for each in found}
        self.variables = list(self._columns.values()) or [self._unknown_name()]

    def _unknown_name(self) -> str:
        """What code that uses no column may have been meant to use."""
        if re.fullmatch(_WORD, self._code):
            return self.name
        nodes = list(ast.walk(ast.parse(self._code)))
        functions = [node.func for node in nodes if isinstance(node, ast.Call)]
        names = (node.id for node in nodes if isinstance(node, ast.Name) and node not in functions)
        return self._formula.restored(next((each for each in names if each != "np"), self._code))

    def _values(
        self, table: pandas.DataFrame, as_groups: Any = _as_groups
    ) -> pandas.Series | Array:
        from formulaic.transforms import TRANSFORMS
        from formulaic.utils.stateful_transforms import stateful_eval

        columns = {key: _operand(table[name], self._code) for key, name in self._columns.items()}
        names = (
            TRANSFORMS
            | {"C": as_groups}
            | self._formula.functions
            | self._formula.strings
            | columns
        )
        try:
            with np.errstate(all="ignore"):
                result = stateful_eval(self._code, names, None, self._state, None)
            return _as_values(result, len(table))
        except _Misread as error:
            raise ValueError(f"The formula's {self.name!r} {error}") from None
        except Exception as error:  # the user's code may fail in any way
            cause = self._formula.restored(str(error)).partition("\n")[0].rstrip(".")
            raise ValueError(
                f"The formula's {self.name!r} cannot be evaluated: {cause}. {_HINTS}"
            ) from error

    def evaluate(self, table: pandas.DataFrame) -> Factor:
        """The factor's values in a table of categoricals and float64."""
        values = self._values(table)
        if isinstance(values, np.ndarray):
            self._refuse(not_finite(values))
            return Factor(values, None)
        codes = values.cat.codes.to_numpy()
        self._refuse(codes < 0)
        used, numbers = np.unique(codes, return_inverse=True)
        return Factor(numbers, [as_written(each) for each in values.cat.categories[used]])

    def check_contrasts(self, table: pandas.DataFrame) -> None:
        """Raise an error for contrasts or a reference level that the model would not follow."""
        if "C(" in self._code:
            self._values(table, _as_checked_groups)

    def _refuse(self, bad: Array) -> None:
        if bad.any():
            raise ValueError(
                f"The formula's {self.name!r} is missing or infinite in "
                f"{listed(np.flatnonzero(bad), bad.sum())}. Use another function, or drop such "
                "rows from X too."
            )

    def check_row_by_row(self, table: pandas.DataFrame) -> None:
        """Raise an error if a row's value depends on the rows beside it, as in ``x - x.mean()``.

        Rows from the least to the largest of each column must have the same value when alone.
        """
        whole = np.asarray(self._values(table))
        ranks = np.linspace(0, len(table) - 1, _N_PROBES).astype(int)
        rows = {int(row) for name in self.variables for row in _order_of(table[name])[ranks]}
        for row in rows:
            try:
                alone = np.asarray(self._values(table[row : row + 1].reset_index(drop=True)))
            except ValueError:
                alone = None
            if alone is None or not _are_same(alone[0], whole[row], whole):
                raise ValueError(
                    f"The formula's {self.name!r} depends on all rows of a table, so new rows have "
                    "no value of their own. Use center(x) or scale(x), which keep the study's mean "
                    "and deviation, or compute that column before you fit the model."
                )


def _order_of(column: pandas.Series) -> Array:
    return np.argsort((column.cat.codes if is_grouping(column) else column).to_numpy())


def _are_same(first: Any, second: Any, whole: Array) -> bool:
    if whole.ndim == 1:  # levels
        return bool(first == second)
    return np.shape(first) == second.shape and np.allclose(
        first, second, 0, 1e-9 * np.abs(whole).max()
    )


class Formula(NamedTuple):
    """A parsed formula."""

    text: str
    terms: dict[str, tuple[str, ...]]  # the factors of each term but the intercept, by their names
    expressions: dict[str, Expression]  # of each factor
    squared: set[str]  # the factors that it multiplies by themselves, which changes no term
    functions: dict[str, Any]  # as for ``parse``


def parse(formula: Any, columns: Collection[Any], functions: dict[str, Any] = FUNCTIONS) -> Formula:
    """Read a formula about a table with columns of these names. This runs none of it."""
    import formulaic
    from formulaic.errors import FormulaicError

    neutral = _NeutralFormula(formula, {e for e in columns if isinstance(e, str)}, functions)
    try:
        parsed = list(formulaic.Formula(neutral.code))
        squared = _expansion_of(neutral).squared
    except (FormulaicError, SyntaxError) as error:
        cause = str(error).partition("\n")[0].partition(". ")[0].rstrip(".")
        raise ValueError(
            f"The formula {formula!r} cannot be read: {neutral.restored(cause)}. {_FORM}"
        ) from error
    expressions: dict[str, Expression] = {}
    terms: dict[str, tuple[str, ...]] = {}
    has_intercept = False
    for term in parsed:
        codes = [each.expr for each in term.factors if each.eval_method.value != "literal"]
        factors = {each.name: each for each in (Expression(code, neutral) for code in codes)}
        expressions |= factors
        has_intercept |= not factors
        if factors and terms.setdefault(":".join(factors), tuple(factors)) != tuple(factors):
            raise ValueError(
                f"Two terms of the formula would both be called {':'.join(factors)!r}. Rename the "
                "column that has a colon in its name."
            )
    if not has_intercept:
        raise ValueError(
            f"The formula {formula!r} drops the intercept, which the model needs, since effects "
            "are measured from the mean. Leave out the '- 1' or '0 +'."
        )
    if not terms:
        raise ValueError(f"The formula {formula!r} has no term to test. {_FORM}")
    return Formula(formula, terms, expressions, squared, functions)


class _Expansion(NamedTuple):
    """What a part of a formula expands to, as far as that is told without expanding it."""

    n_terms: int  # at most
    factors: set[str]
    squared: set[str]


def _expansion_of(formula: _NeutralFormula) -> _Expansion:
    from formulaic.parser import DefaultFormulaParser

    def expanded(node: Any) -> _Expansion:
        if not hasattr(node, "operator"):  # a token
            is_factor = node is not None and node.kind.value != "value"
            names = {Expression(node.token, formula).name} if is_factor else set()
            return _Expansion(len(names), names, set())
        parts, symbol = list(map(expanded, node.args)), node.operator.symbol
        (count, factors, squared), (others, more, also) = parts[0], parts[-1]
        twice = factors & more if symbol in ("*", ":", "/", "in") else set()
        if symbol in ("**", "^"):
            twice = factors if count == 1 else set()
            power = int(node.args[1].token) if str(node.args[1]).isdigit() else 1
            count = sum(math.comb(count, k) for k in range(1, min(power, count) + 1))
        elif len(parts) == 2 and symbol != "-":
            count = (symbol != ":") * (count + others) + (symbol in "*:") * count * others
        return _Expansion(count, factors | more, squared | also | twice)

    return expanded(DefaultFormulaParser(include_intercept=False).get_ast(formula.code))


def check_formula(formula: Any, columns: Mapping[Any, Any], has_subjects: bool) -> None:
    """Refuse a formula that is too large, or in the syntax of R that formulaic would misread."""
    from formulaic.errors import FormulaicError

    if not isinstance(formula, str):
        raise TypeError(f"formula must be a string, not {type(formula).__name__}. {_FORM}")
    neutral = _NeutralFormula(formula, {each for each in columns if isinstance(each, str)}, {})
    outer, n_found = re.sub(r"\{[^{}]*\}", "x", neutral.code), 1
    while n_found:  # a function's arguments are Python's, as is code in braces
        outer, n_found = re.subn(r"(?<=\w)\((?:[^()]|\([^()]*\))*\)", "", outer)
    if "|" in outer:
        unit = re.findall(r"\|\s*([\w.]*)", outer)[0]
        cure = _cure_of_random_effect(neutral.columns.get(unit, unit), columns, has_subjects)
        raise ValueError(f"The formula {formula!r} has a '|', as for a random effect. {cure}")
    if outer.partition("~")[0].strip() and "~" in outer:
        raise ValueError(f"The formula {formula!r} has a response, but that is X. {_FORM}")
    if re.search(r"(?<![\w.)\]])\.(?![\w.])", outer):
        raise ValueError(f"The formula {formula!r} has a '.' for all columns. Name them. {_FORM}")
    if re.search(r"\w\s*(\^|\*\*)", outer):
        raise ValueError(
            f"In the formula {formula!r}, a power of one variable would be read as that variable "
            "alone. Write it as I(x**2)."
        )
    n_terms = outer.count("+")
    with suppress(FormulaicError, SyntaxError):  # ``parse`` reports those
        n_terms = n_terms if n_terms > _MOST_TERMS else _expansion_of(neutral).n_terms
    if n_terms > _MOST_TERMS:
        raise ValueError(
            f"The formula has about {n_terms:,} terms, and a model may have {_MOST_TERMS}. Leave "
            "out the higher interactions: (a + b + c)**2 has those of two factors alone."
        )


def _cure_of_random_effect(unit: str, columns: Mapping[Any, Any], has_subjects: bool) -> str:
    values = entries_of(columns[unit]).values.ravel() if unit in columns else np.empty(0)
    if 0 < (count := len(set(map(str, values)))) < _LEAST_SUBJECTS:
        name = unit if re.fullmatch(_WORD, unit) else f"`{unit}`"
        term = name if isinstance(values[0], str) else f"C({name})"
        cure = f"Its {count} levels are too few to be subjects, so write + {term} in its place"
        return f"{cure}{', and keep subjects as it is' * has_subjects}."
    subjects = f"pass subjects={unit or 'the column of the independent units'!r}"
    return f"Leave that part out, and {'keep subjects as it is' if has_subjects else subjects}."
