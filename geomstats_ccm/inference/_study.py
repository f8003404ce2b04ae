"""A study: logs at the mean with a design. It gives the fits of its terms, and their tests."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas

from .._estimator.sample import Logs
from .._geometry.matrices import Array, dense, squared_norms
from .._mean.regression import Regression
from .._reporting import warn
from .._spaces.descriptions import Description
from .._spaces.products import is_symmetric
from ._design import Design
from ._fit import Decomposition, ExactFit, Fit, Misfit, exact_fit, linearized_fit
from ._flips import LEVEL, N_RESAMPLES, Flips, holm, subject_shares
from ._spans import (
    added_span,
    anova_table,
    check_residual,
    group_means,
    no_residual,
    residual_and_total,
    responses_of,
    span,
    unit_columns,
    without,
)

_NULL_TOL = 1e-5  # of the fit of a null hypothesis, whose sum of squares errs by the square of it
_MOST_DISTORTION = 0.05  # of the residual: a linearized model that is off by more gives a warning
_N_COMPARED = 400  # rows that tell how far it is off, to a fraction of that
_LEAST_COMPARED = 32  # or so few, if they are wide
_COMPARED_ENTRIES = 2**20


class TermSpan(NamedTuple):
    """What a term adds to the terms beside it, as orthonormal columns."""

    plain: Array
    tested: Array  # the same after the whitening for subjects


@dataclass
class Study:
    """A study with a model that is linear in the logs."""

    method: ClassVar[str] = "linearized"

    description: Description  # of the space
    logs: Logs
    columns: list[str] | None  # the names of the data's columns
    design: Design
    subjects: Array  # (n,), numbered from 0
    n_resamples: int
    seed: int
    known_points: Array | None = None  # if they are at hand, and costly to get from the logs
    _fits: dict[tuple[str, ...], Fit] = field(default_factory=dict, init=False)
    _decompositions: dict[tuple[str, ...], Decomposition] = field(default_factory=dict, init=False)

    @property
    def terms(self) -> list[str]:
        return list(self.design.terms)

    @cached_property
    def model(self) -> Array:
        """Orthonormal columns that span the whole design."""
        return span(self.design.columns(self.terms))

    def fit(self, terms: list[str]) -> Fit:
        """The fit of the design's ``columns`` for these terms."""
        if tuple(terms) not in self._fits:
            self._fits[tuple(terms)] = self._fit_of(terms)
        return self._fits[tuple(terms)]

    def _fit_of(self, terms: list[str]) -> Fit:
        columns = self.design.columns(terms)
        return linearized_fit(self.logs, columns, self.decomposition(terms), self.whitened)

    def decomposition(self, terms: list[str]) -> Decomposition:
        """The decomposition of the whitened columns of these terms."""
        if tuple(terms) not in self._decompositions:
            columns = self.design.columns(terms)
            found = Decomposition.of(self.whitened(columns), span(columns).shape[1])
            self._decompositions[tuple(terms)] = found
        return self._decompositions[tuple(terms)]

    @cached_property
    def _responses(self) -> Array:
        """Rows ``(n, width)`` whose least squares residuals are those of the whole model."""
        return responses_of(self.logs)

    @cached_property
    def _shares(self) -> Array:
        return subject_shares(self.model, self._responses, self.subjects)

    def whitened(self, columns: Array) -> Array:
        """The columns, with so much of each subject's mean taken out that rows are uncorrelated."""
        if not self._shares.any():
            return columns
        return columns - self._shares[:, None] * group_means(columns, self.subjects)

    def _whitened_span(self, basis: Array) -> Array:
        """Orthonormal columns after the whitening. The first k of them span the first k given."""
        return np.linalg.qr(self.whitened(basis))[0]

    @cached_property
    def flips(self) -> Flips:
        return Flips(self._whitened_span(self.model), self.subjects, self.n_resamples, self.seed)

    def term_span(self, term: str) -> TermSpan:
        others = span(self.design.columns(self.design.beside(term)))
        added = added_span(self.design.columns([term]), others)
        if not added.size:
            raise ValueError(
                f"The term {term!r} adds nothing to the mean and the terms "
                f"{self.design.beside(term)}: it is constant, or they determine it. Drop one."
            )
        both = self._whitened_span(np.hstack([others, added]))
        return TermSpan(added, both[:, others.shape[1] :])

    def null_vectors(self, tested: Array) -> Array:
        """Vectors ``(n, dim)`` that follow the tested columns only if those have an effect."""
        return self.logs.as_dense()

    def _null_responses(self, tested: Array) -> Array:
        """``null_vectors`` after the whitening, in any coordinates that keep their products."""
        return self.whitened(self._responses)

    def _residual_and_total(self) -> tuple[float, float]:
        return residual_and_total(self.model, self._responses, self.terms[-1])

    def _test(self, spans: TermSpan) -> list[float]:
        """A term's sum of squares, F and p-value."""
        responses = self._null_responses(spans.tested)
        sum_sq = float(np.sum((spans.plain.T @ self._responses) ** 2))
        p_value = self.flips.p_value(spans.tested, responses)
        return [sum_sq, self._whitened_ratio(spans.tested, responses), p_value]

    def _whitened_ratio(self, tested: Array, responses: Array) -> float:
        """The F of whitened columns and responses."""
        n_rows, rank = self.model.shape
        mean_square = np.sum(without(self.flips.model, responses) ** 2) / (n_rows - rank)
        return float(np.sum((tested.T @ responses) ** 2) / tested.shape[1] / mean_square)

    def table(self) -> pandas.DataFrame:
        """The type II table, after checking that every term can be tested."""
        n_rows, rank = self.model.shape
        if rank == n_rows:
            raise no_residual(self.terms[-1])
        residual, total = self._residual_and_total()
        spans = [self.term_span(term) for term in self.terms]
        self.flips.warn_of_few_subjects(list(map(repr, self.terms)), lambda k: spans[k].tested)
        rows = [[each.plain.shape[1], *self._test(each)] for each in spans]
        rows += [[n_rows - rank, residual, np.nan, np.nan], [n_rows - 1, total, np.nan, np.nan]]
        return anova_table(self.terms, rows)

    def warn_if_distorted(self) -> None:
        """Warn if the true residual differs from that of the logs, on a sample of the rows."""
        (space, base, vectors), random = self.logs, np.random.default_rng(0)
        count = np.clip(_COMPARED_ENTRIES // space.dim, _LEAST_COMPARED, _N_COMPARED)
        rows = np.sort(random.permutation(len(self.subjects))[:count])
        logs = dense(vectors[rows])
        fitted = self.fit(self.terms).logs(self.design.columns(self.terms)[rows])
        linear = squared_norms(logs - fitted).mean()
        ratio = 1.0
        # A metric's own functions may have no distance to a fitted point, and then cannot tell.
        with suppress(ValueError), np.errstate(all="ignore"):
            if _MOST_DISTORTION * linear**0.5 > self.logs.floor():
                ratio = space.distance_function(logs, base)(fitted).mean() / linear
        if abs(ratio - 1) > _MOST_DISTORTION:
            cure = 'Pass method="exact".' if is_symmetric(space) else "Read them as rough."
            warn(
                "The data are too widely spread for a model of their logs at the mean: the true "
                f"squared distances to its fitted points are {ratio:.3g} times those of the logs. "
                f"So its fitted points, sums of squares and p-values may be off. {cure}"
            )

    def settings(self, term: str) -> tuple[list[tuple[Any, ...]], Array]:
        """``Design.settings``, after checking that each level has a fitted point."""
        levels, rows = self.design.settings(term)
        unknown = self.decomposition(self.design.up_to(term)).is_unknown(rows)
        if unknown.any():
            level = ", ".join(map(repr, levels[unknown.argmax()]))
            raise ValueError(
                f"The level {level} of {term!r} has no fitted mean, since it does not occur with "
                "enough levels of the other terms. Drop one of those."
            )
        return levels, rows

    def pairwise(self, term: str) -> pandas.DataFrame:
        index, first, second = self.design.pairs(term)
        rows, terms = self.settings(term)[1], self.design.up_to(term)
        # Whoever asked for fewer resamples than the default has chosen coarse p-values.
        if len(index) > LEVEL * (self.n_resamples + 1) and self.n_resamples >= N_RESAMPLES:
            warn(
                f"With {len(index)} pairs, no corrected p-value can reach {LEVEL}. Pass "
                f"n_resamples={round(len(index) / LEVEL) * 10 - 1} or more."
            )
        basis, to_basis, _ = self.decomposition(terms)
        coordinates = rows @ to_basis

        def contrast(pair: int) -> Array:
            difference = coordinates[first[pair]] - coordinates[second[pair]]
            return unit_columns(basis @ difference[:, None])

        names = [f"the pair {each}" for each in index]
        self.flips.warn_of_few_subjects(names, contrast, corrected=True)
        p_values = [
            self.flips.p_value(tested, self._null_responses(tested))
            for tested in map(contrast, range(len(index)))
        ]
        points, space = self.logs.points_at(self.fit(terms).logs(rows)), self.logs.space
        squares = [
            space.squared_distance(points[first[first == level]], points[level + 1 :])
            for level in range(len(points) - 1)
        ]
        distances = space.scale * np.sqrt(np.concatenate(squares))
        return pandas.DataFrame({"distance": distances, "p_value": holm(np.array(p_values))}, index)

    def points(self) -> Array:
        """The study's points."""
        if self.known_points is None:
            return self.logs.space.exp(self.logs.as_dense(), self.logs.base)
        return self.known_points

    def carried_residuals(self) -> Array:
        """The logs at the least squares fitted points, carried to the mean, in any coordinates.

        The logs at the mean would shrink or stretch a far group. They serve only where no closed
        form carries vectors.
        """
        space = self.logs.space
        if not is_symmetric(space):
            return without(self.model, self._responses)
        logs = self.logs.as_dense()
        linearized = Regression(np.zeros(space.dim), self.model.T @ logs)
        return linearized.residuals(space, logs, self.model).carried


class ExactStudy(Study):
    """A study with a model on the manifold itself.

    Far from the mean, a wider spread alone moves the mean of a group's logs. So each null
    hypothesis is fitted exactly, and the gradients of the rows' squared distances take the place of
    the logs. They have mean 0 if that hypothesis holds.
    """

    method = "exact"

    def _fit_of(self, terms: list[str]) -> Fit:
        return exact_fit(self.logs, self.design.columns(terms))

    @cached_property
    def _misfit(self) -> Misfit:
        fit = self.fit(self.terms)
        assert isinstance(fit, ExactFit)
        return fit.misfit(self.logs, self.design.columns(self.terms))

    @cached_property
    def _responses(self) -> Array:
        return self._misfit.gradients

    def _residual_and_total(self) -> tuple[float, float]:
        total = float(np.sum(responses_of(self.logs) ** 2))
        check_residual(self._misfit.sum_sq, total, self.terms[-1])
        return self._misfit.sum_sq, total

    def carried_residuals(self) -> Array:
        return self.fit(self.terms).residuals(self.logs.as_dense(), self.design.columns(self.terms))

    def _misfit_without(self, left_out: Array) -> Misfit:
        """The misfit of the design without some orthonormal columns of its span."""
        columns = added_span(self.model, left_out)
        return exact_fit(self.logs, columns, _NULL_TOL).misfit(self.logs, columns)

    def _unwhitened(self, tested: Array) -> Array:
        """The columns to leave out of the design, so that its whitened rest lacks the tested ones.

        They differ from a term's plain columns only with unbalanced subjects.
        """
        return span(self.model @ (self.model.T @ self.whitened(tested)))

    def null_vectors(self, tested: Array) -> Array:
        return self._misfit_without(self._unwhitened(tested)).gradients

    def _null_responses(self, tested: Array) -> Array:
        return self.whitened(self.null_vectors(tested))

    def _test(self, spans: TermSpan) -> list[float]:
        null, residual = self._misfit_without(spans.plain), self._misfit.sum_sq
        sum_sq = max(null.sum_sq - residual, 0)
        if self._shares.any():  # then the null hypothesis of the test is that of whitened columns
            responses = self._null_responses(spans.tested)
            ratio = self._whitened_ratio(spans.tested, responses)
        else:
            responses, (n_rows, rank) = null.gradients, self.model.shape
            ratio = sum_sq / spans.plain.shape[1] / (residual / (n_rows - rank))
        return [sum_sq, ratio, self.flips.p_value(spans.tested, responses)]


STUDIES = {each.method: each for each in (Study, ExactStudy)}
