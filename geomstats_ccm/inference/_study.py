"""A study: logs at the mean with a design. It gives the fits of its terms, and their tests."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas

from .._estimator.sample import Logs
from .._geometry.matrices import Array, complement, dense, squared_norms
from .._mean.regression import Regression
from .._pga.spectrum import Span
from .._reporting import warn
from .._spaces.descriptions import Description
from .._spaces.parts import Parts
from .._spaces.products import is_symmetric
from ._design import Design
from ._fit import Decomposition, LinearizedFit
from ._flips import LEVEL, N_RESAMPLES, Flips, Hypothesis, holm
from ._spans import (
    added_span,
    anova_table,
    check_residual,
    no_residual,
    span,
    unit_columns,
    without,
)
from ._whitening import SubjectWhitening, Whitening

_N_COMPARED = 400  # rows that tell how far a linearized model is off, to a fraction of a per cent
_LEAST_COMPARED = 32  # or so few, if they are wide
_COMPARED_ENTRIES = 2**20
_LEAST_RESIDUAL = 20  # roundings: the distortion of a smaller residual cannot be told


class Contrast(NamedTuple):
    """What a test leaves out of the design: a term, or the difference between two levels."""

    tested: Array  # (n, df): orthonormal columns, after the whitening
    groupings: list[Array]  # those that the design has without it, each (n,)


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
    _fits: dict[tuple[str, ...], LinearizedFit] = field(default_factory=dict, init=False)

    @property
    def terms(self) -> list[str]:
        return list(self.design.terms)

    @cached_property
    def model(self) -> Array:
        """Orthonormal columns that span the whole design."""
        return span(self.design.columns(self.terms))

    @cached_property
    def _span(self) -> Span:
        """The logs in few coordinates, in which the tests work, and the way back."""
        return self.logs.in_span()

    @cached_property
    def _responses(self) -> Array:
        """Rows ``(n, width)`` whose least squares residuals are those of the whole model."""
        return self._span[0] - self._span[0].mean(axis=0)

    @cached_property
    def whitening(self) -> Whitening:
        return SubjectWhitening.of(self.model, self._responses, self.subjects)

    @cached_property
    def _whitened_model(self) -> tuple[Array, Array]:
        """The QR decomposition of ``model`` after the whitening."""
        return np.linalg.qr(self.whitening(self.model))

    @cached_property
    def _whitened_responses(self) -> Array:
        return self.whitening(self._responses)

    @property
    def flips(self) -> Flips:
        return Flips(self.subjects, self.n_resamples, self.seed)

    def fit(self, terms: list[str]) -> LinearizedFit:
        """The fit of the design's ``columns`` for these terms."""
        if tuple(terms) not in self._fits:
            self._fits[tuple(terms)] = self._fit_of(terms)
        return self._fits[tuple(terms)]

    def _fit_of(self, terms: list[str]) -> LinearizedFit:
        """The fit by generalised least squares."""
        basis, to_basis, _ = self.decomposition(terms)
        slopes = self.whitening.transposed(basis).T @ self.logs.vectors
        centre = self.design.columns(terms).mean(axis=0)
        regression = Regression(centre @ to_basis @ slopes, slopes)
        return LinearizedFit(self.logs.space, centre, to_basis, regression)

    def decomposition(self, terms: list[str]) -> Decomposition:
        """The decomposition of the whitened columns of these terms."""
        columns = self.design.columns(terms)
        return Decomposition.of(self.whitening(columns), span(columns).shape[1])

    @cached_property
    def _coordinates(self) -> dict[str | None, Array]:
        """Each term's columns in the basis ``model``; under None the intercept."""
        blocks = {term: self.design.columns([term])[:, 1:] for term in self.terms}
        intercept = {None: self.model.sum(axis=0)[:, None]}
        return intercept | {term: self.model.T @ each for term, each in blocks.items()}

    def _beside_and_added(self, term: str) -> tuple[Array, Array]:
        """In the basis ``model``, the span of the terms beside one, and what that one adds."""
        beside = [None, *self.design.beside(term)]
        others = span(np.hstack([self._coordinates[each] for each in beside]))
        added = added_span(self._coordinates[term], others)
        if not added.size:
            raise self.design.adds_nothing(term)
        return others, added

    def term_contrast(self, term: str) -> Contrast:
        (others, added), (basis, triangle) = self._beside_and_added(term), self._whitened_model
        both = np.linalg.qr(triangle @ np.hstack([others, added]))[0]
        groupings = self.design.row_groups(self.design.beside(term))
        return Contrast(basis @ both[:, others.shape[1] :], groupings)

    def differences(self, term: str) -> Callable[[int, int], Array]:
        """The function from two of a term's ``settings`` to a whitened column ``(n, 1)``.

        Its product with whitened values is their fit at the second less that at the first.
        """
        basis, to_basis, _ = self.decomposition(self.design.up_to(term))
        coordinates = self.settings(term)[1] @ to_basis
        return lambda first, second: basis @ (coordinates[second] - coordinates[first])[:, None]

    def pair_contrast(self, term: str, first: int, second: int, difference: Array) -> Contrast:
        """The contrast of two levels of a term of groups, given their ``differences``."""
        cells = self.design.cells(self.design.terms[term])
        merged = np.where(cells == second, first, cells)
        others = [
            each
            for each in self.terms
            if not set(self.design.terms[each]) & set(self.design.terms[term])
        ]
        return Contrast(unit_columns(difference), [merged, *self.design.row_groups(others)])

    def hypothesis(self, contrast: Contrast, values: Array | None = None) -> Hypothesis:
        """That a contrast has no effect on some values ``(n, width)``, or else on the points."""
        basis = self._whitened_model[0]
        nuisance = basis @ complement(contrast.tested.T @ basis).T
        responses = self._whitened_responses if values is None else self.whitening(values)
        return Hypothesis(nuisance, contrast.tested, responses)

    def tests_by_part(self, hypothesis: Hypothesis, parts: Parts) -> tuple[Array, Array]:
        return self.flips.tests_by_part(hypothesis, parts)

    def as_vectors(self, responses: Array) -> Array:
        """The responses of a ``hypothesis`` about the points, as tangent vectors."""
        return self._span[1](responses)

    def _residual(self) -> float:
        return float(np.sum(without(self.model, self._responses) ** 2))

    def _total(self) -> float:
        return len(self.model) * float(self._span[0].var(axis=0).sum())

    def _explained(self, term: str) -> float:
        added = self.model @ self._beside_and_added(term)[1]
        return float(np.sum((added.T @ self._responses) ** 2))

    def _test(self, term: str) -> list[Any]:
        """A term's degrees of freedom, sum of squares, F and p-value."""
        hypothesis = self.hypothesis(self.term_contrast(term))
        p_value = self.flips.p_value(hypothesis)
        return [hypothesis.tested.shape[1], self._explained(term), hypothesis.ratio(), p_value]

    def table(self) -> pandas.DataFrame:
        """The type II table, after checking that every term can be tested."""
        n_rows, rank = self.model.shape
        if rank == n_rows:
            raise no_residual(self.terms[-1])
        if self._span[0].var(axis=0).sum() <= self.logs.floor() ** 2:
            raise ValueError("All rows of X are the same point, so there is nothing to explain.")
        residual, total = self._residual(), self._total()
        check_residual(residual, total, self.terms[-1])
        self._warn_of_few_subjects(
            list(map(repr, self.terms)), lambda k: self.term_contrast(self.terms[k])
        )
        rows = list(map(self._test, self.terms))
        rows += [[n_rows - rank, residual, np.nan, np.nan], [n_rows - 1, total, np.nan, np.nan]]
        table = anova_table(self.terms, rows)
        return table.assign(sum_sq=self.logs.space.scale**2 * table["sum_sq"])

    def _warn_of_few_subjects(
        self, names: list[str], contrast: Callable[[int], Contrast], corrected: bool = False
    ) -> None:
        def without_values(number: int) -> Hypothesis:
            return self.hypothesis(contrast(number), self.model[:, :0])

        self.flips.warn_of_few_subjects(names, without_values, corrected)

    def distortion(self) -> float:
        """The true squared distances to the fitted points over those of the logs, on a sample."""
        (space, base, vectors), random = self.logs, np.random.default_rng(0)
        count = np.clip(_COMPARED_ENTRIES // space.dim, _LEAST_COMPARED, _N_COMPARED)
        rows = np.sort(random.permutation(len(self.subjects))[:count])
        logs = dense(vectors[rows])
        fitted = self.fit(self.terms).logs(self.design.columns(self.terms)[rows])
        linear = squared_norms(logs - fitted).mean()
        # A metric's own functions may have no distance to a fitted point, and then cannot tell.
        with suppress(ValueError), np.errstate(all="ignore"):
            if linear**0.5 > _LEAST_RESIDUAL * self.logs.floor():
                return float(space.distance_function(logs, base)(fitted).mean() / linear)
        return 1.0

    def settings(self, term: str, n_steps: int = 2) -> tuple[list[tuple[Any, ...]], Array]:
        """``Design.settings``, after checking that each level has a fitted point."""
        levels, rows = self.design.settings(term, n_steps)
        unknown = self.decomposition(self.design.up_to(term)).is_unknown(rows)
        if unknown.any():
            level = ", ".join(map(repr, levels[unknown.argmax()]))
            raise ValueError(
                f"The level {level} of {term!r} has no fitted mean, since it does not occur with "
                "enough levels of the other terms. Drop one of those."
            )
        return levels, rows

    def fitted_levels(self, term: str, n_steps: int = 2) -> tuple[list[tuple[Any, ...]], Array]:
        """A term's ``settings``, with the logs of their fitted points."""
        levels, rows = self.settings(term, n_steps)
        return levels, self.fit(self.design.up_to(term)).logs(rows)

    def pairwise(self, term: str) -> pandas.DataFrame:
        index, first, second = self.design.pairs(term)
        differences = self.differences(term)
        # Whoever asked for fewer resamples than the default has chosen coarse p-values.
        if len(index) > LEVEL * (self.n_resamples + 1) and self.n_resamples >= N_RESAMPLES:
            warn(
                f"With {len(index)} pairs, no corrected p-value can reach {LEVEL}. Pass "
                f"n_resamples={round(len(index) / LEVEL) * 10 - 1} or more."
            )

        def contrast(pair: int) -> Contrast:
            levels = first[pair], second[pair]
            return self.pair_contrast(term, *levels, differences(*levels))

        self._warn_of_few_subjects([f"the pair {each}" for each in index], contrast, corrected=True)
        p_values = [self.flips.p_value(self.hypothesis(contrast(k))) for k in range(len(index))]
        points = self.logs.points_at(self.fitted_levels(term)[1])
        space = self.logs.space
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
