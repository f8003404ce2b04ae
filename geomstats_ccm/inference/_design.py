"""The design of a study: a formula's terms as columns, for the rows of a table and for new ones."""

import math
from itertools import product
from typing import Any

import numpy as np
import pandas

from .._data.labels import as_written, is_grouping
from .._geometry.matrices import Array
from .._reporting import check_memory, listed, warn
from ._formula import Formula
from ._spans import Factor, check_name, is_nested, no_residual
from ._variables import read_new_rows

Factors = dict[str, Factor]

_LOW_AND_HIGH = (0.05, 0.95)  # the quantiles of a covariate that stand for its effect
_MANY_LEVELS = 5  # within each level of a tested term: so many look like subjects, not conditions
_N_COPIES = 6  # of the design's columns, that a fit holds at once


def title_of(level: Any) -> str:
    """A level in words. That of an interaction is a tuple."""
    return ", ".join(map(str, level)) if isinstance(level, tuple) else str(level)


class Design:
    """A formula, evaluated on the result of ``read_variables``."""

    def __init__(self, formula: Formula, variables: pandas.DataFrame) -> None:
        self.formula, self.variables, self.n_rows = formula, variables, len(variables)
        self.terms, self.expressions = formula.terms, formula.expressions
        self.factors = {name: each.evaluate(variables) for name, each in self.expressions.items()}
        self._units = {
            name: factor.origin_and_unit(self._may_be_centred(name))
            for name, factor in self.factors.items()
        }

    def _may_be_centred(self, name: str) -> bool:
        """Whether the model stays the same if a constant is subtracted from a covariate ``x``.

        That turns a term ``x:g`` into a mix of ``x:g`` and ``g``. So the model must also have each
        such ``g``.
        """
        known = {frozenset(), *map(frozenset, self.terms.values())}
        return all(frozenset(each) - {name} in known for each in self.terms.values())

    def columns(self, terms: list[str], factors: Factors | None = None) -> Array:
        """The intercept, and all products of each term's factors. They need not be independent."""
        factors = self.factors if factors is None else factors
        blocks = [np.ones((len(next(iter(factors.values())).values), 1))]
        for term in terms:
            block = blocks[0]
            for name in self.terms[term]:
                origin, unit = self._units[name]
                own = (factors[name].columns() - origin) / unit
                block = (block[:, :, None] * own[:, None]).reshape(len(block), -1)
            blocks.append(block)
        return np.hstack(blocks)

    def beside(self, term: str) -> list[str]:
        """The other terms that do not contain this one, after which a type II test takes it."""
        own = set(self.terms[term])
        return [name for name, factors in self.terms.items() if not own <= set(factors)]

    def up_to(self, term: str) -> list[str]:
        """The terms ``beside`` this one, and then itself."""
        return [*self.beside(term), term]

    def term_named(self, term: Any) -> str:
        """The name of the term that a user means, in any order of its factors, spaces or quotes."""

        def factors(name: str) -> list[str]:
            return sorted(name.replace(" ", "").replace('"', "'").split(":"))

        if isinstance(term, str):
            if term in self.terms:
                return term
            for name in self.terms:
                if factors(name) == factors(term):
                    return name
        raise ValueError(f"The model has no term {term!r}. Its terms are {list(self.terms)}.")

    def new_factors(self, columns: dict[Any, Any]) -> Factors:
        """The factors of new rows, with the levels numbered as in the study."""
        variables = read_new_rows(self.formula, columns, self.variables)
        factors = {}
        for name, expression in self.expressions.items():
            expression.check_row_by_row(self.variables)
            factors[name] = self._known(name, expression.evaluate(variables))
            expression.check_row_by_row(variables)
        return factors

    def _known(self, name: str, new: Factor) -> Factor:
        levels = self.factors[name].levels
        if levels is None or new.levels is None:
            return new
        for number, level in enumerate(new.levels):
            if level not in levels:
                rows = np.flatnonzero(new.values == number)
                raise ValueError(
                    f"{name!r} has the level {level!r} in {listed(rows, len(rows))}, which the "
                    f"study did not have. Use one of its "
                    f"{listed(list(map(repr, levels)), len(levels), 'level')}."
                )
        return Factor(np.array([levels.index(each) for each in new.levels])[new.values], levels)

    def cells(self, names: tuple[str, ...]) -> Array:
        """The number of each row's combination of these groupings' levels, in their order."""
        if not names:
            return np.zeros(self.n_rows, int)
        levels = np.column_stack([self.factors[name].values for name in names])
        return np.unique(levels, axis=0, return_inverse=True)[1].ravel()

    def groupings(self, term: str) -> tuple[str, ...]:
        """The factors of a term that are no covariates."""
        return tuple(name for name in self.terms[term] if self.factors[name].levels is not None)

    def row_groups(self, terms: list[str]) -> list[Array]:
        """For each grouping in these terms, the number of each row's level."""
        names = dict.fromkeys(name for term in terms for name in self.groupings(term))
        return [self.factors[name].values for name in names]

    def covariates(self, terms: list[str]) -> Array:
        """The centred columns of the covariates in these terms."""
        names = dict.fromkeys(name for term in terms for name in self.terms[term])
        factors = [self.factors[name] for name in names if self.factors[name].levels is None]
        values = np.hstack([np.empty((self.n_rows, 0)), *(each.values for each in factors)])
        return values - values.mean(axis=0)

    def cell_columns(self, term: str) -> Array | None:
        """For each of a term's ``cells``, the product of its covariates there, and 0 elsewhere.

        It is None if a covariate has several columns.
        """
        cells = self.cells(self.groupings(term))
        columns = 1.0 * (cells[:, None] == np.arange(cells.max() + 1))
        for name in self.terms[term]:
            factor = self.factors[name]
            if factor.levels is None and factor.width > 1:
                return None
            if factor.levels is None:
                columns *= factor.values - self._units[name][0]
        return columns

    def adds_nothing(self, term: str) -> ValueError:
        """The error for a term that lies in the span of those beside it."""
        beside = self.beside(term)
        own = self._variables_of(term)
        if len(own) == 1 and not self.groupings(term) and own in map(self._variables_of, beside):
            cure = "For a curved trend, write the powers of a variable as one term: poly(x, 3)."
        else:
            cure = "Drop one."
        others = f" and the {listed(list(map(repr, beside)), len(beside), 'term')}" * bool(beside)
        return ValueError(
            f"The term {term!r} adds nothing to the mean{others}: it is constant, or they "
            f"determine it to within rounding. {cure}"
        )

    def _variables_of(self, term: str) -> set[Any]:
        return {each for name in self.terms[term] for each in self.expressions[name].variables}

    def pair_named(self, term: str, levels: Any) -> tuple[int, int] | None:
        """The ``cells`` of two levels that a user names; by default of a grouping's only two."""
        if levels is None:
            (name, *others) = self.terms[term]
            return (0, 1) if not others and len(self.factors[name].levels or ()) == 2 else None
        self._check_levels(term)
        labels = self.levels(term)
        given = list(levels) if np.iterable(levels) and not isinstance(levels, str) else []
        found = [labels.index(each) for each in map(as_written, given) if each in labels]
        if not len(given) == len(set(found)) == 2:
            raise ValueError(
                f"levels must be two different levels of {term!r}, not {levels!r:.80}. It has the "
                f"{listed(list(map(repr, labels)), len(labels), 'level')}."
            )
        return found[0], found[1]

    def levels(self, term: str) -> list[Any]:
        """The label of each of the ``cells`` of a term's groupings: a tuple, if it has several."""
        names = self.groupings(term)
        rows = np.unique(self.cells(names), return_index=True)[1]
        levels = [tuple(self._label(name, row) for name in names) for row in rows]
        return [each[0] if len(names) == 1 else each for each in levels]

    def _check_levels(self, term: str) -> None:
        if self.groupings(term) != self.terms[term]:
            cure = "For groups that are numbered, write C(x) in the formula."
            if self.groupings(term):
                cure = "Whether its groups differ in slope is what its row of the table tests."
            raise ValueError(
                f"The term {term!r} has a covariate, so it has no levels to compare. {cure}"
            )

    def pairs(self, term: str) -> tuple[pandas.MultiIndex, Array, Array]:
        """The pairs of a term's levels: their labels, and the ``cells`` of the first and second."""
        self._check_levels(term)
        labels = pandas.Index(self.levels(term), tupleize_cols=False)
        first, second = np.triu_indices(len(labels), 1)
        index = pandas.MultiIndex.from_arrays([labels[first], labels[second]], names=["a", "b"])
        return index, first, second

    def settings(self, term: str, n_steps: int = 2) -> tuple[list[tuple[Any, ...]], Array]:
        """The levels of a term, and for each the mean row of ``columns`` with the term set to it.

        A level holds a label for each of the term's factors. A covariate takes ``n_steps`` values
        from low to high. The columns are those of the terms ``up_to`` this one.
        """
        names, groupings = self.terms[term], self.groupings(term)
        cells = self.cells(groupings)
        covariates = [name for name in names if name not in groupings]
        levels, means = [], []
        for row in np.unique(cells, return_index=True)[1]:
            for ends in product(*(self._rising_rows(name, n_steps) for name in covariates)):
                rows = dict.fromkeys(groupings, row) | dict(zip(covariates, ends, strict=True))
                factors = self.factors | {name: self._as_in_row(name, rows[name]) for name in names}
                means.append(self.columns(self.up_to(term), factors).mean(axis=0))
                levels.append(tuple(self._label(name, rows[name]) for name in names))
        return levels, np.array(means)

    def _as_in_row(self, name: str, row: int) -> Factor:
        factor = self.factors[name]
        return factor._replace(values=factor.values[np.full(self.n_rows, row)])

    def measure(self, name: str) -> tuple[str, Array]:
        """The name and values of what orders a covariate: itself, or a spline's own variable."""
        used = self.expressions[name].variables
        if self.factors[name].values.shape[1] > 1 and not is_grouping(self.variables[used[0]]):
            return used[0], self.variables[used[0]].to_numpy()
        return name, self.factors[name].values[:, 0]

    def _rising_rows(self, name: str, count: int) -> list[int]:
        """The rows whose values of a covariate are nearest to even steps from low to high."""
        values = self.measure(name)[1]
        low, high = np.quantile(values, _LOW_AND_HIGH, method="nearest")
        steps = np.linspace(*((low, high) if low < high else (values.min(), values.max())), count)
        return [int(np.abs(values - step).argmin()) for step in steps]

    def _label(self, name: str, row: int) -> Any:
        factor = self.factors[name]
        if factor.levels is not None:
            return factor.levels[factor.values[row]]
        measure, values = self.measure(name)
        # Values far from 0, such as timestamps, need more digits to tell the ends apart.
        spread = np.ptp(values[self._rising_rows(name, 2)]) or np.inf
        n_more = np.ceil(np.log10(max(abs(values[row]) / spread / 100, 1)))
        return f"{measure} = {values[row]:.{4 + int(n_more)}g}"


def check_design(design: Design, subjects: Array | None) -> None:
    """Refuse a design that is too large, that would be misread, or that has subjects as a term."""
    for name, expression in design.expressions.items():
        expression.check_contrasts(design.variables)
        if name in design.formula.squared and design.factors[name].levels is None:
            raise ValueError(
                f"In the formula {design.formula.text!r}, the product of {name!r} with itself "
                "would be read as that variable alone. Write it as I(x**2)."
            )
    width = 1
    for term, names in design.terms.items():
        check_name(term)
        groupings = design.groupings(term)
        if groupings == names:
            _check_grouping(design, term, subjects)
        width += math.prod(design.factors[name].width for name in names)
        check_memory(_N_COPIES * design.n_rows * width, f"The term {term!r}", "Use fewer groups.")


def _check_grouping(design: Design, term: str, subjects: Array | None) -> None:
    """Check a term of groups, whose rows may depend on each other."""
    names = design.terms[term]
    cells = design.cells(names)
    n_cells = cells.max() + 1
    if n_cells == design.n_rows and len(names) == 1:
        raise no_residual(term)
    if subjects is not None and len(names) == 1 and is_nested(cells, subjects):
        raise ValueError(
            f"The levels of {term!r} each lie within one subject, so subjects= allows for them "
            "already. Leave that term out of the formula."
        )
    for other in design.terms:
        for name in set(names) - set(design.terms[other]):
            if _holds(design, other, design.factors[name].values):
                raise _nested_grouping(design, name, other, subjects is not None)
    alone = set(design.terms.values())
    for outer, inner in (names, names[::-1]) if len(names) == 2 else ():
        is_within = (outer,) in alone and (inner,) not in alone
        if (
            is_within
            and subjects is None
            and n_cells >= _MANY_LEVELS * (design.cells((outer,)).max() + 1)
        ):
            warn(
                f"The levels of {inner!r} count only within {outer!r}, as subjects would. If they "
                f"are subjects, the p-value of {outer!r} is too small: leave {term!r} out, give "
                "each subject a label of its own, and pass that column as subjects."
            )


def _nested_grouping(design: Design, name: str, term: str, has_subjects: bool) -> ValueError:
    """The error for a grouping within whose levels a term is constant."""
    as_subjects = f"pass subjects={design.expressions[name].variables[0]!r}"
    return ValueError(
        f"The grouping {name!r} is nested in the term {term!r}, so the effect of that term cannot "
        "be told from those of its levels. If these are subjects or batches, leave the grouping "
        f"out of the formula, and {'keep subjects as it is' if has_subjects else as_subjects}. If "
        f"they are fixed treatments, write {name!r} alone in place of both, and compare its levels "
        f"by pairwise({name!r})."
    )


def _holds(design: Design, term: str, groups: Array) -> bool:
    """Whether a term is constant within groups, and is not just those groups by other labels."""
    factors = [design.factors[name] for name in design.terms[term]]
    if not all(factor.is_constant_within(groups) for factor in factors):
        return False
    values = np.column_stack([factor.values for factor in factors])
    n_distinct = len(np.unique(values, axis=0))
    is_covariate = not design.groupings(term)
    return n_distinct > 1 and (n_distinct <= groups.max() or (is_covariate and n_distinct > 2))
