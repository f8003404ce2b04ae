"""The linear model of a study. Pickles name its class by this module."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas
from sklearn.utils import Bunch

from .._data.containers import to_backend
from .._data.dask_tables import read_together
from .._data.labels import column_of, read_with_columns
from .._data.sample_names import square_in_order_of, table_in_order_of
from .._data.tracing import refuse_traced
from .._estimator.model import checked_results
from .._estimator.options import check_choice, check_count, generator_of
from .._estimator.persistence import FORMAT_VERSION, check_format
from .._estimator.sample import Logs, Sample, check_same_columns, labelled_like, read_sample
from .._geometry.matrices import Array, dense
from .._reporting import listed, refuse_rows, warn
from .._spaces.contract import FittedBasis, Space, centred, curvature_of, is_flat
from .._spaces.descriptions import make_space
from .._spaces.irreducible import check_faces
from .._spaces.parts import CONNECTED
from .._spaces.products import is_symmetric
from ._design import Design, check_design
from ._exact import ExactStudy
from ._flips import N_RESAMPLES
from ._formula import FUNCTIONS, check_formula, parse
from ._locate import locate
from ._related import Relatedness, RelatedStudy, check_covariance, relatedness_of
from ._spans import anova_table
from ._spread import compare_spread
from ._stored import (
    restored_index,
    restored_rows,
    restored_variable,
    stored_index,
    stored_rows,
    stored_variable,
)
from ._study import Study
from ._variables import check_columns, merged_spellings, read_variables

__all__ = ["LinearModel", "linear_model"]

_STUDIES = {each.method: each for each in (ExactStudy, Study)}
_MOST_RESAMPLES = 1_000_000
_MOST_DISTORTION = 0.05  # of the residual, by which a linearized model may be off


def linear_model(
    space: Any,
    X: Any,
    formula: str,
    data: Any,
    *,
    subjects: Any = None,
    covariance: Any = None,
    method: str = "auto",
    n_resamples: int = N_RESAMPLES,
    random_state: Any = 0,
) -> "LinearModel":
    """Test how points depend on groups and covariates, in one model for a whole study.

    Its tests flip the signs of whole subjects, so groups may differ in size and in spread, and the
    rows of one subject may depend on each other in any way. Subjects must be independent, with
    noise that is roughly symmetric. The manual's page on findings gives the measured rates.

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
        The names of columns are never run. It may have up to 250 terms.
    data : DataFrame or dict
        A column for each variable, with one value for each row of ``X``: by name if both have an
        index of names, and else by position. Numbers are covariates. Strings, booleans and
        categoricals are groups.
    subjects : str, optional
        The column of ``data`` that names the independent units, where each has several rows. It
        does not go into the formula. By default each row is its own subject.
    covariance : array-like or DataFrame of shape (n_samples, n_samples), optional
        How the rows are related, at any scale: the length of the path from a tree's root that each
        two species share, or their kinship. A DataFrame is matched by name to the index of ``X``,
        or else to that of ``data``, and may hold further species. The model is then linearized and
        fitted by generalised least squares, with the entries off the diagonal times Pagel's λ,
        which is estimated by restricted maximum likelihood. It does not go with ``subjects``.
    method : {"auto", "exact", "linearized"}, default="auto"
        The exact model reaches each fitted point by a geodesic from a free base point, and
        minimises the true squared distances, with all rows alike. For groups alone it gives their
        Fréchet means. It serves all spaces by name except "kendall", and their geomstats classes.
        The linearized model is linear in the logs at the Fréchet mean, and serves every space.
        "auto" is exact on each curved space that has that model, and else linearized.
    n_resamples : int, default=999
        The number of random flips, at most a million. The observed signs count as one more, so no
        p-value is below ``1 / (n_resamples + 1)``. If the subjects allow no more, all are used.
    random_state : int, Generator or None, default=0
        Selects the flips.

    Returns
    -------
    LinearModel
        The fitted model, which prints as its table.

    Raises
    ------
    ValueError
        If "auto" has only the linearized model, and its true residual differs from that of its
        logs by more than 5%. With ``method="linearized"`` that gives a warning. Also if a sample
        of ``X`` is lacking in ``data``, a column of text holds no clean labels, or ``covariance``
        is not a symmetric, positive semidefinite matrix of the rows.

    Warns
    -----
    UserWarning
        If a term has too few subjects to reach 0.05. With ``s`` of them, no p-value is below
        ``2 ** (1 - s)``.

    References
    ----------
    J. Hemerik, J. J. Goeman and L. Finos, "Robust testing in generalized linear models by sign
    flipping score contributions", Journal of the Royal Statistical Society B 82, 2020.

    H. J. Kim and others, "Multivariate general linear models (MGLM) on Riemannian manifolds with
    applications to statistical analysis of diffusion weighted images", CVPR 2014.

    M. Pagel, "Inferring the historical patterns of biological evolution", Nature 401, 1999.

    Examples
    --------
    >>> from geomstats.datasets.utils import load_optical_nerves
    >>> nerves, glaucoma, monkey = load_optical_nerves()
    >>> data = {"glaucoma": glaucoma == 1, "monkey": monkey}
    >>> model = linear_model("kendall", nerves, "glaucoma", data, subjects="monkey")
    >>> model.anova().loc["glaucoma", ["r2", "p_value"]].round(1).tolist()
    [0.0, 0.3]
    """
    return LinearModel(
        space,
        X,
        formula,
        data,
        subjects=subjects,
        covariance=covariance,
        method=method,
        n_resamples=n_resamples,
        random_state=random_state,
    )


def _method_for(space: Space, method: str) -> str:
    """The method that a user's choice stands for."""
    if method == "exact" and not is_symmetric(space):
        raise ValueError(
            f"There is no exact model on {space.name}: it needs a space that looks the same from "
            'every point, with distances in closed form. Pass method="linearized".'
        )
    if method != "auto":
        return method
    return "exact" if is_symmetric(space) and not is_flat(space) else "linearized"


def _study_class(method: str, relatedness: Relatedness | None) -> Callable[..., Study]:
    if relatedness is None:
        return _STUDIES[method]
    return partial(RelatedStudy, relatedness=relatedness)


def _check_linearization(study: Study, is_chosen: bool) -> None:
    """Refuse a linearized model that is off, or warn of it if the user has chosen it."""
    ratio = study.distortion()
    if not abs(ratio - 1) > _MOST_DISTORTION:
        return
    fault = (
        "The data are too widely spread for a model of their logs at the mean: the true squared "
        f"distances to its fitted points are {ratio:.3g} times those of the logs. So its fitted "
        "points, sums of squares and p-values may be off."
    )
    if not is_chosen:
        raise ValueError(
            f"{fault} There is no exact model for this study. Fit the rows that lie near each "
            'other apart, or to go ahead all the same, pass method="linearized".'
        )
    has_exact = is_symmetric(study.logs.space) and not isinstance(study, RelatedStudy)
    warn(fault + ' Pass method="exact".' * has_exact)


def _as_residuals(logs: Logs, vectors: Array) -> Array:
    points = logs.points_at(vectors)
    check_faces(logs.space, logs.base, points, lambda: vectors, "residuals")
    return points


def _check_subjects(columns: dict[Any, Any], name: Any) -> None:
    if not isinstance(name, str | int) or name not in columns:
        raise ValueError(
            f"subjects must be the name of a column of data, not {name!r:.60}. It has the "
            f"{listed(list(map(repr, columns)), len(columns), 'column')}."
        )


def _subjects_of(values: Any, name: Any, n_rows: int) -> Array:
    """The number of each row's subject."""
    column = merged_spellings(column_of(values, n_rows, f"The column {name!r}"))
    numbers = pandas.factorize(column)[0]
    if not numbers.any():
        raise ValueError(
            f"The column {name!r} names only one subject, which allows no test. For a finding "
            "about that subject alone, leave out subjects."
        )
    return numbers


class LinearModel:
    """A fitted linear model, which `linear_model` returns.

    It can be pickled, and `~geomstats_ccm.plotting.plot_effect` draws its terms. With subjects,
    a linearized model's fitted points are those of generalised least squares, as in a model with a
    random intercept. So they are with a covariance.

    Parameters
    ----------
    space, X, formula, data, subjects, covariance, method, n_resamples, random_state : object
        As for `linear_model`, which is the same as this constructor.

    Attributes
    ----------
    pagel_lambda : float or None
        With a ``covariance``, the share of the residual variance that follows it, from 0 to 1.

    Examples
    --------
    >>> data = {"dose": [0, 1, 2, 3, 4, 5, 6, 7]}
    >>> angles = [[0.0], [0.3], [0.3], [0.6], [0.9], [0.9], [1.2], [1.5]]
    >>> model = linear_model("torus", angles, "dose", data)
    >>> round(float(model.predict({"dose": [3.5]})[0, 0]), 4)
    0.7125
    """

    def __init__(
        self,
        space: Any,
        X: Any,
        formula: str,
        data: Any,
        *,
        subjects: Any = None,
        covariance: Any = None,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        random_state: Any = 0,
    ) -> None:
        check_choice("method", method, ("auto", *_STUDIES))
        check_count("n_resamples", n_resamples, 1, _MOST_RESAMPLES)
        seed = int(generator_of(random_state).integers(2**63))
        X, columns = read_with_columns(X, data)
        check_formula(formula, columns, subjects is not None)
        parsed, sample = parse(formula, columns), read_sample(space, X)
        n_rows, used = len(sample.points), check_columns(parsed, columns)
        if covariance is not None:
            check_covariance(n_rows, subjects, method)
            (covariance,) = read_together(covariance)
            covariance = square_in_order_of(X, columns, covariance, "covariance")
        chosen = method
        method = _method_for(sample.space, method) if covariance is None else "linearized"
        if subjects is not None:
            _check_subjects(columns, subjects)
            used.append(subjects)
        columns = table_in_order_of(X, columns, used)
        variables = read_variables(parsed, columns, n_rows)
        units = None if subjects is None else _subjects_of(columns[subjects], subjects, n_rows)
        design = Design(parsed, variables)
        check_design(design, units)
        logs = sample.logs(any_mean=method == "exact")
        relatedness = None if covariance is None else relatedness_of(covariance, logs.vectors)
        self._study: Study = _study_class(method, relatedness)(
            sample.description,
            logs,
            sample.columns,
            design,
            np.arange(n_rows) if units is None else units,
            int(n_resamples),
            seed,
            np.array(sample.points) if sample.space.point_kind in CONNECTED else None,
        )
        self._table = self._study.table()
        if method == "linearized":
            _check_linearization(self._study, chosen == "linearized")
        # The labels of X, if it was a DataFrame.
        self._frame: Any = (X.index, X.columns) if isinstance(X, pandas.DataFrame) else None

    @property
    def pagel_lambda(self) -> float | None:
        return self._study.whitening.signal if isinstance(self._study, RelatedStudy) else None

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
            the classical ratio, with the subjects as the error of the terms between them. In an
            exact model the last two rows sum true squared distances, and a term's ``sum_sq`` is
            what the residual gains without it. With a ``covariance``, all sums are generalised:
            ``rᵀ V⁻¹ r`` for the rows' covariance ``V`` at the fitted λ, scaled to a mean diagonal
            of 1, and the total is that about the generalised mean.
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
            fitted means and the ``p_value`` after Holm's correction. Levels are in the order that a
            categorical or ``C`` states, with any reference level first, and else sorted.
        """
        return self._study.pairwise(self._study.design.term_named(term))

    def effect(self, term: str) -> Bunch:
        """Give the fitted points of a term's levels, with the other terms at their averages.

        A covariate's levels are its 5th and 95th percentiles, and an interaction's are the
        combinations of its factors'. Interactions that contain the term are left out.

        Parameters
        ----------
        term : str
            A term, as the table names it.

        Returns
        -------
        Bunch
            Its ``levels`` are a list, of tuples for an interaction. Its ``points`` have the shape
            ``(n_levels, *space.shape)``, and its ``term`` is the name in the table.
        """
        name = self._study.design.term_named(term)
        levels, vectors = self._study.fitted_levels(name)
        return Bunch(
            term=name,
            levels=[each[0] if len(each) == 1 else each for each in levels],
            points=to_backend(self._study.logs.points_at(vectors)),
        )

    def locate(self, term: str, *, levels: Any = None, names: Any = None) -> pandas.DataFrame:
        """Tell in which parts of the points a term has its effect, and how large that is.

        A part is a factor of a product, a landmark or a column. Of a covariance or correlation
        matrix it is a connection ``(i, j)`` with ``i < j``, which is tested by Fisher's z of its
        correlation or coherency; or a variance ``(i, i)``, which is tested by its logarithm. Where
        parts are tied together, as by the alignment of shapes or the sum of a composition, a change
        in one shows a little in all.

        Parameters
        ----------
        term : str
            A term, as the table names it.
        levels : tuple of (a, b), optional
            Two levels of the term, to test and report ``b`` less ``a`` alone.
        names : sequence of str, optional
            The names of the factors, landmarks or columns, or of a matrix's variables.

        Returns
        -------
        DataFrame
            A row for each part. ``share`` is its share of the term's sum of squares in what is
            tested. ``p_value`` is corrected over all parts, and ``q_value`` is the least false
            discovery rate at which the part is found.

            ``effect`` is the second level less the first, or the change for one unit of a
            covariate, after the other terms. The table's corner, ``columns.name``, says which. It
            is in the part's own unit: a correlation, a proportion, a column's unit, or for a
            variance the logarithm of the ratio. A part of several numbers, such as a landmark, a
            joint or a coherency, gets the length of its change. Without ``levels``, a term of more
            than one degree of freedom gets NaN.

        Warns
        -----
        UserWarning
            If the noise is skewed, and spreads most where a covariate is extreme. Parts are then
            found too often.
        """
        return locate(self._study, self._study.design.term_named(term), levels, names)

    def compare_spread(self, term: str) -> pandas.DataFrame:
        """Compare how widely the rows of each two levels spread: their disparity, or dispersion.

        A level's spread is the mean distance between the residuals of two of its subjects, after
        all terms. On a curved space the residuals are first carried to one point, so that a far
        group does not look tighter; but not for Kendall's shapes, or a metric's own functions. Of a
        level with over 2,000 subjects or 4,000 rows, a seeded sample is used.

        Parameters
        ----------
        term : str
            A term of groups, as the table names it. Each level needs three subjects.

        Returns
        -------
        DataFrame
            A row for each pair, indexed ``(a, b)`` as in `pairwise`, with the ``ratio`` of the
            spread of ``b`` to that of ``a``, and the ``p_value`` after Holm's correction.

        References
        ----------
        I. Gijbels and M. Omelka, "Testing for homogeneity of multivariate dispersions using
        dissimilarity measures", Biometrics 69, 2013.
        """
        if isinstance(self._study, RelatedStudy):
            raise ValueError(
                "compare_spread needs independent rows: among related ones, a young clade spreads "
                "less than an old one at the same rate of change. To describe the spread of these "
                "very rows, fit the model without covariance."
            )
        return compare_spread(self._study, self._study.design.term_named(term))

    def predict(self, data: Any) -> Any:
        """Give the fitted points of new rows.

        Parameters
        ----------
        data : DataFrame or dict
            A column for each variable of the formula. In a dict, one value may stand for all rows.

        Returns
        -------
        array of shape (n_rows, *space.shape)
            The fitted points.

        Raises
        ------
        ValueError
            If the formula computes a row's value from all rows, as ``I(age - age.mean())`` does.
            Write ``center(age)`` or ``scale(age)``, which keep the study's mean.
        """
        _, columns = read_with_columns(None, data)
        return to_backend(self._fitted_points(self._design_rows(columns)))

    def score(self, X: Any, data: Any) -> float:
        """Give the share of the variance of any rows that the model explains, in true distances.

        Parameters
        ----------
        X : array-like of shape (n_rows, *space.shape)
            The points.
        data : DataFrame or dict
            Their variables, as for `predict`.

        Returns
        -------
        float
            One less the sum of the squared distances to the fitted points, over that to the
            Fréchet mean of ``X``. On new rows it can be negative.
        """
        refuse_traced(X, "LinearModel")
        sample, rows = self._new_rows(*read_with_columns(X, data))
        score = sample.r_squared(self._fitted_points(rows))
        if np.isnan(score):
            raise ValueError(
                "All rows of X are the same point, so they have no variance to explain."
            )
        return score

    def residuals(self, X: Any = None, data: Any = None) -> Any:
        """Give the points with the effects of all terms taken out, at the study's mean.

        These are size-free shapes, for example, or covariances without site and age. What sets a
        subject apart stays in them. An exact model carries each residual to the mean by parallel
        transport.

        With unbalanced subjects, a linearized model's residuals have a slightly larger sum of
        squares than the table's. The table counts all rows alike, while the fit counts the rows of
        a subject less if it has many.

        Parameters
        ----------
        X : array-like of shape (n_rows, *space.shape), optional
            New points, such as the test rows of a cross-validation. By default the study's own.
        data : DataFrame or dict, optional
            The variables of the new points, as for `predict`.

        Returns
        -------
        array of shape (n_rows, *space.shape)
            The exp of the residuals; a DataFrame with the same labels, if ``X`` is or was one.

        Raises
        ------
        ValueError
            If the faces of the simplex would move compositions by over 1% of their variance.
        """
        refuse_traced(X, "LinearModel")
        study = self._study
        fit, (space, base, _) = study.fit(study.terms), study.logs
        if X is None and data is None:
            left = fit.residuals(study.logs.as_dense(), study.design.columns(study.terms))
            points = _as_residuals(study.logs, left)
            return pandas.DataFrame(points, *self._frame) if self._frame else to_backend(points)
        if X is None or data is None:
            raise ValueError("New rows need both X and data. For the study's own, pass neither.")
        X, columns = read_with_columns(X, data)
        sample, rows = self._new_rows(X, columns)
        points = dense(sample.points)
        if isinstance(space, FittedBasis):  # its basis spans only the study's own logs
            mean = space.base_point(base)
            left = space.raw_log(points, mean) - space.to_tangent_vector(fit.vectors(rows), base)
            return labelled_like(X, checked_results(space, space.raw_exp(left, mean), ""))
        logs = curvature_of(space).log(*centred(space, points, base))
        return labelled_like(X, _as_residuals(study.logs, fit.residuals(logs, rows)))

    def _design_rows(self, columns: dict[Any, Any], X: Any = None) -> Array:
        """The rows of the design for a user's table, in the order of ``X``, if each has a fit."""
        study = self._study
        columns = table_in_order_of(X, columns, check_columns(study.design.formula, columns))
        rows = study.design.columns(study.terms, study.design.new_factors(columns))
        refuse_rows(
            study.decomposition(study.terms).is_unknown(rows),
            "The study has no rows with the combination of values in {} of data, so the model has "
            "no fitted point there. Fit a model without that interaction.",
        )
        return rows

    @np.errstate(all="ignore")  # points that overflow are refused
    def _fitted_points(self, rows: Array) -> Array:
        return self._study.logs.points_at(self._study.fit(self._study.terms).logs(rows))

    def _new_rows(self, X: Any, columns: dict[Any, Any]) -> tuple[Sample, Array]:
        """Checked points, and their rows of the design."""
        sample = read_sample(None, X, description=self._study.description)
        check_same_columns(self._study.columns, sample)
        rows, n_rows = self._design_rows(columns, X), len(sample.points)
        if len(rows) not in (1, n_rows):
            raise ValueError(f"data has {len(rows)} rows, but X has {n_rows}. Pass one for each.")
        return sample, np.broadcast_to(rows, (n_rows, rows.shape[1]))

    def __repr__(self) -> str:
        study = self._study
        n_rows, n_subjects = len(study.subjects), study.subjects.max() + 1
        units = f" of {n_subjects:,} subjects" if n_subjects < n_rows else ""
        table = self._table.to_string(na_rep="", float_format="{:.5g}".format)
        rows = f"{n_rows:,} rows{units}, in {study.logs.space.name}"
        exact = ", exact" if study.method == "exact" else ""
        signal = "" if self.pagel_lambda is None else f", Pagel's lambda = {self.pagel_lambda:.3f}"
        return f"{study.design.formula.text}: {rows}{exact}{signal}\n{table}"

    def __getstate__(self) -> dict[str, Any]:
        study, vectors = self._study, self._study.logs.vectors
        return {
            "_format": FORMAT_VERSION,
            "method": study.method,
            "space": study.description,
            "base": study.logs.base,
            "logs": stored_rows(vectors),
            "columns": study.columns,
            "formula": study.design.formula.text,
            "exp10": "exp10" in study.design.formula.functions,
            "variables": {
                name: stored_variable(each) for name, each in study.design.variables.items()
            },
            "subjects": study.subjects,
            "relatedness": study.relatedness._asdict() if isinstance(study, RelatedStudy) else None,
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
        # Up to format 5, exp10(x) was the tenth power of x.
        formula = parse(state["formula"], variables, FUNCTIONS if state.get("exp10") else {})
        design = Design(formula, pandas.DataFrame(variables))
        relatedness = Relatedness(**state["relatedness"]) if state.get("relatedness") else None
        self._study = _study_class(state.get("method", "linearized"), relatedness)(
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
