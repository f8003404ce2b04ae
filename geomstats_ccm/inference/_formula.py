"""A formula's terms, and the values of their factors in a table.

A *factor* is a column or an expression of columns, and a *term* is a product of factors. formulaic
parses the formula and evaluates each factor alone. It is imported late, which saves a tenth of a
second for those who only plot.
"""

import ast
import re
from typing import Any, NamedTuple

import numpy as np
import pandas

from .._geometry.matrices import Array
from .._reporting import listed

_FORM = "Give a right-hand side, such as 'np.log(size) * sex + place'."
_QUOTED = r"`[^`]*`|\{[^{}]*\}"  # a column's name in backticks, or code in braces
_FUNCTIONS = "Write C(x) for groups that are numbered, I(x**2) for a power, and np.sqrt(x)."


class Factor(NamedTuple):
    """One factor's values: a covariate's columns ``(n, k)``, or level numbers ``(n,)``."""

    values: Array
    levels: list[Any] | None

    def columns(self) -> Array:
        """The covariate's columns, or an indicator of each level."""
        if self.levels is None:
            return self.values
        return (self.values[:, None] == np.arange(len(self.levels))).astype(float)


class Expression:
    """A factor's code. Functions such as ``center`` and ``poly`` keep what the first table gave."""

    def __init__(self, factor: Any) -> None:
        from formulaic.formula import SimpleFormula
        from formulaic.parser.types import Term

        self.name, self.is_column = factor.expr, factor.eval_method.value == "lookup"
        self._spec = SimpleFormula([Term([factor])])

    def variables(self) -> list[str]:
        """The names that it may look up in a table."""
        if self.is_column:
            return [self.name]
        quoted = re.findall(r"`([^`]*)`", self.name) + re.findall(r"\bQ\('([^']*)'\)", self.name)
        nodes = list(ast.walk(ast.parse(re.sub(r"`[^`]*`", "()", self.name))))
        functions = [node.func for node in nodes if isinstance(node, ast.Call)]
        names = [node.id for node in nodes if isinstance(node, ast.Name) and node not in functions]
        return quoted + names

    def evaluate(self, table: pandas.DataFrame) -> Factor:
        """The factor's values in a table of categoricals and float64."""
        from formulaic.errors import FormulaicError

        options = {"ensure_full_rank": False, "na_action": "ignore", "output": "sparse"}
        try:
            with np.errstate(all="ignore"):
                matrix = self._spec.get_model_matrix(table, context={}, **options)
            kind, state = matrix.model_spec.encoder_state[self.name]
        except (FormulaicError, TypeError, ValueError, KeyError) as error:
            cause = str(error.__cause__ or error).partition("\n")[0].rstrip(".")
            raise ValueError(
                f"The formula's {self.name!r} cannot be evaluated: {cause}. {_FUNCTIONS}"
            ) from error
        if kind.value == "categorical":
            self._refuse(np.ravel(matrix.sum(axis=1)) != 1)
            used, numbers = np.unique(np.ravel(matrix.argmax(axis=1)), return_inverse=True)
            return Factor(numbers, [_plain(state["categories"][each]) for each in used])
        self._spec, values = matrix.model_spec, matrix.toarray().astype(float)
        self._refuse(~np.isfinite(values).all(axis=1))
        return Factor(values, None)

    def _refuse(self, bad: Array) -> None:
        if bad.any():
            raise ValueError(
                f"The formula's {self.name!r} is missing or infinite in "
                f"{listed(np.flatnonzero(bad), bad.sum())}. Use another function, or drop such "
                "rows from X too."
            )


def _plain(level: Any) -> Any:
    """A level as its user wrote it, though whole numbers have passed through float64."""
    level = level.item() if isinstance(level, np.generic) else level
    return int(level) if isinstance(level, float) and level.is_integer() else level


def parse(formula: Any) -> tuple[dict[str, tuple[str, ...]], dict[str, Expression]]:
    """The factors of each term but the intercept, and each factor's code, by their names."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    if not isinstance(formula, str):
        raise TypeError(f"formula must be a string, not {type(formula).__name__}. {_FORM}")
    _refuse_misreadings(formula)
    try:
        parsed = list(Formula(formula))
    except (FormulaicError, SyntaxError) as error:
        cause = str(error).partition("\n")[0].partition(". ")[0].rstrip(".")
        raise ValueError(f"The formula {formula!r} cannot be read: {cause}. {_FORM}") from error
    expressions: dict[str, Expression] = {}
    terms, has_intercept = {}, False
    for term in parsed:
        factors = [each for each in term.factors if each.eval_method.value != "literal"]
        expressions |= {each.expr: Expression(each) for each in factors}
        has_intercept |= not factors
        if factors:
            terms[":".join(each.expr for each in factors)] = tuple(each.expr for each in factors)
    if not has_intercept:
        raise ValueError(
            f"The formula {formula!r} drops the intercept, which the model needs, since effects "
            "are measured from the mean. Leave out the '- 1' or '0 +'."
        )
    if not terms:
        raise ValueError(f"The formula {formula!r} has no term to test. {_FORM}")
    return terms, expressions


def _refuse_misreadings(formula: str) -> None:
    """Raise an error for the syntax of R that formulaic would read as something else."""
    outer, n_found = re.sub(_QUOTED, "x", formula), 1
    while n_found:  # a function's arguments are Python's
        outer, n_found = re.subn(r"(?<=\w)\((?:[^()]|\([^()]*\))*\)", "", outer)
    if "|" in outer:
        unit = re.findall(r"\|\s*([\w.]*)", formula)[0]
        raise ValueError(
            f"The formula {formula!r} has a '|', as for a random effect. Leave that part out, and "
            f"pass subjects={unit or 'the column of the independent units'!r}."
        )
    if outer.partition("~")[0].strip() and "~" in outer:
        raise ValueError(f"The formula {formula!r} has a response, but that is X. {_FORM}")
    if re.search(r"\w\s*(\^|\*\*)", outer):
        raise ValueError(
            f"In the formula {formula!r}, a power of one variable would be read as that variable "
            "alone. Write it as I(x**2)."
        )
