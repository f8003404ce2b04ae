"""The linear model of a study. Pickles name its class by this module."""

from typing import Any

import numpy as np
import pandas

from .._data.containers import to_backend
from .._data.labels import columns_of, groups_of
from .._data.sample_names import warn_if_table_misaligned
from .._estimator.options import check_count, generator_of
from .._estimator.persistence import FORMAT_VERSION, check_format
from .._estimator.sample import Logs, read_sample
from .._geometry.matrices import Array
from .._reporting import listed
from .._spaces.descriptions import make_space
from ._design import Design, check_design, read_variables
from ._flips import N_RESAMPLES
from ._formula import parse
from ._spans import anova_table
from ._stored import (
    restored_index,
    restored_rows,
    restored_variable,
    stored_index,
    stored_rows,
    stored_variable,
)
from ._study import Study

__all__ = ["LinearModel", "linear_model"]


def linear_model(
    space: Any,
    X: Any,
    formula: str,
    data: Any,
    *,
    subjects: Any = None,
    n_resamples: int = N_RESAMPLES,
    random_state: Any = 0,
) -> "LinearModel":
    """Test how points depend on groups and covariates, in one model for a whole study.

    The model is linear in the logs at the Fréchet mean, in the space's metric. Its tests flip the
    signs of whole subjects, so groups may differ in size and in spread, and the rows of one subject
    may depend on each other in any way. Subjects must be independent, with noise that is roughly
    symmetric. The manual's page on findings gives the measured rates.

    Parameters
    ----------
    space : str or geomstats space
        The space of the points, or one of the names that `~geomstats_ccm.PGA` lists.
    X : array-like of shape (n_samples, *space.shape)
        The points.
    formula : str
        A right-hand side, such as ``"np.log(size) * sex + place"``. ``a:b`` is an interaction, and
        ``a * b`` is ``a + b + a:b``. Write ``C(x)`` for groups that are numbered, ``np.sqrt(x)``
        for a function, and a name that has spaces or signs in backticks. For a curved trend write
        ``poly(year, 2)``, which is one term: in ``year + I(year**2)`` each is tested after the
        other, which can hide both. A formula is run as Python code, so take none from strangers.
        The names of columns are never run.
    data : DataFrame or dict
        A column for each variable, with one value for each row of ``X``, by position. Numbers are
        covariates. Strings, booleans and categoricals are groups.
    subjects : str, optional
        The column of ``data`` that names the independent units, where each has several rows. It
        does not go into the formula. By default each row is its own subject.
    n_resamples : int, default=999
        The number of random flips. The observed signs count as one more, so no p-value is below
        ``1 / (n_resamples + 1)``. If the subjects allow no more than that, all flips are used.
    random_state : int, Generator or None, default=0
        Selects the flips.

    Returns
    -------
    LinearModel
        The fitted model, which prints as its table.

    Warns
    -----
    UserWarning
        If a term has too few subjects to reach 0.05. With ``s`` of them, no p-value is below
        ``2 ** (1 - s)``. Also if ``X`` and ``data`` name their samples and disagree, or if a
        column of text holds mostly numbers.

    References
    ----------
    J. Hemerik, J. J. Goeman and L. Finos, "Robust testing in generalized linear models by sign
    flipping score contributions", Journal of the Royal Statistical Society B 82, 2020.

    Examples
    --------
    >>> from geomstats.datasets.utils import load_optical_nerves
    >>> nerves, glaucoma, monkey = load_optical_nerves()
    >>> data = {"glaucoma": glaucoma == 1, "monkey": monkey}
    >>> model = linear_model("kendall", nerves, "glaucoma", data, subjects="monkey")
    >>> model.anova().loc["glaucoma", ["r2", "p_value"]].round(1).tolist()
    [0.0, 0.3]
    """
    check_count("n_resamples", n_resamples, 1)
    seed = int(generator_of(random_state).integers(2**63))
    columns = columns_of(data, "data")
    parsed, sample = parse(formula, columns, subjects is not None), read_sample(space, X)
    n_rows = len(sample.points)
    variables = read_variables(parsed, columns, n_rows)
    units = None if subjects is None else _subjects_of(columns, subjects, n_rows)
    warn_if_table_misaligned(data, columns, X, "data")
    design = Design(parsed, variables)
    check_design(design, units)
    units = np.arange(n_rows) if units is None else units
    model = object.__new__(LinearModel)
    model._study = Study(
        sample.description, sample.logs(), sample.columns, design, units, int(n_resamples), seed
    )
    model._table = model._study.table()
    model._frame = (X.index, X.columns) if isinstance(X, pandas.DataFrame) else None
    return model


def _subjects_of(columns: dict[Any, Any], name: Any, n_rows: int) -> Array:
    """The number of each row's subject."""
    if not isinstance(name, str | int) or name not in columns:
        raise ValueError(
            f"subjects must be the name of a column of data, not {name!r:.60}. It has the "
            f"{listed(list(map(repr, columns)), len(columns), 'column')}."
        )
    numbers = groups_of(columns[name], n_rows, f"The column {name!r}")[0]
    if not numbers.any():
        raise ValueError(
            f"The column {name!r} names only one subject, which allows no test. For a finding "
            "about that subject alone, leave out subjects."
        )
    return numbers


class LinearModel:
    """A fitted linear model, which `linear_model` returns.

    It can be pickled, and `~geomstats_ccm.plotting.plot_effect` draws its terms. With subjects,
    its fitted points are those of generalised least squares, as in a model with a random intercept.

    Examples
    --------
    >>> data = {"dose": [0, 1, 2, 3, 4, 5, 6, 7]}
    >>> angles = [[0.0], [0.3], [0.3], [0.6], [0.9], [0.9], [1.2], [1.5]]
    >>> model = linear_model("torus", angles, "dose", data)
    >>> round(float(model.predict({"dose": [3.5]})[0, 0]), 4)
    0.7125
    """

    _study: Study
    _table: pandas.DataFrame
    _frame: tuple[pandas.Index, pandas.Index] | None  # the labels of X, if it was a DataFrame

    def anova(self) -> pandas.DataFrame:
        """Give the table of all terms.

        Each term is tested after all others but those that contain it (type II), so the order of
        the terms does not matter. In an unbalanced design their sums of squares need not add up.

        Returns
        -------
        DataFrame
            A row for each term, then ``"residual"`` and ``"total"``, which have no ``F`` or
            ``p_value``. ``df`` is the degrees of freedom, ``sum_sq`` the sum of squares of the logs
            and ``r2`` its share of the total. ``F`` allows for subjects: in a balanced design it is
            the classical ratio, with the subjects as the error of the terms between them.
        """
        return self._table.copy()

    def pairwise(self, term: str) -> pandas.DataFrame:
        """Compare each two levels of a term.

        A level's fitted mean has the other terms at their averages, and leaves out the interactions
        that contain this term.

        Parameters
        ----------
        term : str
            A term of groups, as the table names it. The levels of an interaction are its cells.

        Returns
        -------
        DataFrame
            A row for each pair, indexed ``(a, b)``, with the geodesic ``distance`` between their
            fitted means and the ``p_value`` after Holm's correction. Levels are in sorted order,
            or in that of an ordered categorical.
        """
        return self._study.pairwise(self._study.design.term_named(term))

    def locate(self, term: str) -> pandas.DataFrame:
        """Tell in which parts of the points a term has its effect.

        A part is a factor of a product, a landmark or a column. Of a symmetric matrix it is an
        entry ``(i, j)`` with ``i <= j``: for "spd" after whitening by the mean, and for
        "correlation" of the matrix logarithm, without the diagonal. Where parts are tied together,
        as by the alignment of shapes or the sum of a composition, a change in one shows a little in
        all.

        Parameters
        ----------
        term : str
            A term, as the table names it.

        Returns
        -------
        DataFrame
            A row for each part, with its ``share`` of the term's sum of squares, and a ``p_value``
            that is corrected over all parts. Strongly skewed parts in unequal groups, such as rare
            taxa, can get p-values that are too small.
        """
        return self._study.locate(self._study.design.term_named(term))

    def predict(self, data: Any) -> Any:
        """Give the fitted points of new rows.

        Parameters
        ----------
        data : DataFrame or dict
            A column for each variable of the formula. In a dict, one value may stand for all rows.

        Returns
        -------
        array of shape (n_rows, *space.shape)
            The exp of the fitted logs.

        Raises
        ------
        ValueError
            If the formula computes a row's value from all rows, as ``I(age - age.mean())`` does.
            Write ``center(age)`` or ``scale(age)``, which keep the study's mean.
        """
        return to_backend(self._study.predict(data))

    def residuals(self) -> Any:
        """Give the points with the effects of all terms taken out, at the mean.

        These are size-free shapes, for example, or covariances without site and age. What sets a
        subject apart stays in them.

        Returns
        -------
        array of shape (n_samples, *space.shape)
            The exp of the residual logs; a DataFrame with the same labels, if ``X`` was one.
        """
        points = self._study.residuals()
        return to_backend(points) if self._frame is None else pandas.DataFrame(points, *self._frame)

    def __repr__(self) -> str:
        study = self._study
        n_rows, n_subjects = len(study.subjects), study.subjects.max() + 1
        units = f" of {n_subjects:,} subjects" if n_subjects < n_rows else ""
        table = self._table.to_string(na_rep="", float_format="{:.5g}".format)
        rows = f"{n_rows:,} rows{units}, in {study.logs.space.name}"
        return f"{study.design.formula.text}: {rows}\n{table}"

    def __getstate__(self) -> dict[str, Any]:
        study, vectors = self._study, self._study.logs.vectors
        return {
            "_format": FORMAT_VERSION,
            "space": study.description,
            "base": study.logs.base,
            "logs": stored_rows(vectors),
            "columns": study.columns,
            "formula": study.design.formula.text,
            "variables": {
                name: stored_variable(each) for name, each in study.design.variables.items()
            },
            "subjects": study.subjects,
            "n_resamples": study.n_resamples,
            "seed": study.seed,
            "table": {
                name: self._table[name].tolist() for name in ("df", "sum_sq", "F", "p_value")
            },
            "frame": self._frame and [stored_index(each) for each in self._frame],
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format(state["_format"])
        logs = Logs(make_space(state["space"]), state["base"], restored_rows(state["logs"]))
        variables = {name: restored_variable(each) for name, each in state["variables"].items()}
        design = Design(parse(state["formula"], variables), pandas.DataFrame(variables))
        self._study = Study(
            state["space"],
            logs,
            state["columns"],
            design,
            state["subjects"],
            state["n_resamples"],
            state["seed"],
        )
        rows = [list(row) for row in zip(*state["table"].values(), strict=True)]
        self._table = anova_table(list(design.terms), rows)
        self._frame = state["frame"] and tuple(restored_index(*each) for each in state["frame"])
