"""A linear model of the logs at the mean: its estimates and its tests."""

from collections.abc import Callable
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas

from .._data.sources import check_memory
from .._estimator.model import checked_results
from .._estimator.sample import Logs
from .._geometry.curvature import TINY
from .._geometry.matrices import Array, dense
from .._reporting import refuse_rows, warn
from .._spaces.descriptions import Description
from ._design import Design
from ._flips import N_RESAMPLES, STRONG, Flips, holm, subject_shares
from ._spans import (
    NOTHING,
    added_span,
    anova_table,
    group_means,
    no_residual,
    residual_and_total,
    responses_of,
    span,
    unit_columns,
    without,
)

LEVEL = 0.05  # the customary level, which a design should be able to reach
# Where a test rests on more subjects than this, a strong effect always reaches that level.
_FEW_SUBJECTS = 16
_N_COPIES = 4  # of the dense logs, that parts and residuals hold at once
_OFF_SPAN = 1e-5  # relative: a row of the design that leaves the study's span by more is unknown
_TOO_FAR = "The fitted point of {} is too far out for float64. Stay nearer to the study's values."


class _LeastSquares(NamedTuple):
    """The decomposition of a design's whitened columns, which need not be independent."""

    basis: Array  # (n, rank), orthonormal
    to_basis: Array  # (n_columns, rank): the columns times this are the basis
    row_span: Array  # (rank, n_columns), orthonormal

    @classmethod
    def of(cls, columns: Array, rank: int) -> "_LeastSquares":
        left, values, right = np.linalg.svd(columns, full_matrices=False)
        return cls(left[:, :rank], right[:rank].T / values[:rank], right[:rank])

    def is_unknown(self, rows: Array) -> Array:
        """Which rows of a design have no fitted value, as for a cell that the study lacks."""
        off = np.linalg.norm(without(self.row_span.T, rows.T), axis=0)
        return off > _OFF_SPAN * np.linalg.norm(rows, axis=1)


class Study:
    """Logs and a design. ``columns`` names the data's columns; ``subjects`` is ``(n,)``."""

    def __init__(
        self,
        description: Description,
        logs: Logs,
        columns: list[str] | None,
        design: Design,
        subjects: Array,
        n_resamples: int,
        seed: int,
    ) -> None:
        self.description = description  # of the space
        self.logs, self.columns, self.design, self.subjects = logs, columns, design, subjects
        self.n_resamples, self.seed, self.terms = n_resamples, seed, list(design.terms)

    @cached_property
    def _responses(self) -> Array:
        return responses_of(self.logs)

    @cached_property
    def _model(self) -> Array:
        """Orthonormal columns that span the whole design."""
        return span(self.design.columns(self.terms))

    @cached_property
    def _shares(self) -> Array:
        return subject_shares(self._model, self._responses, self.subjects)

    def _whitened(self, columns: Array) -> Array:
        if not self._shares.any():
            return columns
        return columns - self._shares[:, None] * group_means(columns, self.subjects)

    def _whitened_span(self, basis: Array) -> Array:
        """Orthonormal columns after the whitening, whose leading ones keep to their own span."""
        return np.linalg.qr(self._whitened(basis))[0]

    @cached_property
    def _flips(self) -> Flips:
        return Flips(self._whitened_span(self._model), self.subjects, self.n_resamples, self.seed)

    def _added(self, term: str) -> tuple[Array, Array]:
        """What a term adds to those beside it, as orthonormal columns: plain, and whitened."""
        others = span(self.design.columns(self.design.beside(term)))
        added = added_span(self.design.columns([term]), others)
        if not added.size:
            raise ValueError(
                f"The term {term!r} adds nothing to the mean and the terms "
                f"{self.design.beside(term)}: it is constant, or they determine it. Drop one."
            )
        return added, self._whitened_span(np.hstack([others, added]))[:, others.shape[1] :]

    def table(self) -> pandas.DataFrame:
        """The type II table, after checking that every term can be tested."""
        n_rows, rank = self._model.shape
        if rank == n_rows:
            raise no_residual(self.terms[-1])
        residual, total = residual_and_total(self._model, self._responses, self.terms[-1])
        responses, rows = self._whitened(self._responses), []
        mean_square = np.sum(without(self._flips.model, responses) ** 2) / (n_rows - rank)
        spans = {term: self._added(term) for term in self.terms}
        for added, tested in spans.values():
            df, sum_sq = added.shape[1], np.sum((added.T @ self._responses) ** 2)
            ratio = np.sum((tested.T @ responses) ** 2) / df / mean_square
            rows.append([df, sum_sq, ratio, self._flips.p_value(tested, responses)])
        self._warn_of_few_subjects(list(map(repr, spans)), lambda k: spans[self.terms[k]][1])
        rows += [[n_rows - rank, residual, np.nan, np.nan], [n_rows - 1, total, np.nan, np.nan]]
        return anova_table(self.terms, rows)

    def _warn_of_few_subjects(
        self, names: list[str], tested: Callable[[int], Array], corrected: bool = False
    ) -> None:
        """Warn if a test cannot reach the level. ``tested`` gives each one's columns by number.

        A subject bears on a test if its sign changes those columns. In a small group against a
        large one all do, but the few carry nearly all the weight.
        """
        counts, effective = np.empty((2, len(names)))
        for number in range(len(names)):
            shares = self._flips.shares_of_subjects(tested(number))
            counts[number], effective[number] = np.sum(shares > NOTHING**2), 1 / (shares @ shares)
        least, weakest = 2.0 ** (1 - counts), int(effective.argmin())
        least = holm(least) if corrected else least
        if least.max() > LEVEL:
            worst = int(least.argmax())
            warn(
                f"Only {counts[worst]:.0f} subjects bear on {names[worst]}, so its p-value cannot "
                f"be below {least[worst]:.2g}, however large the effect. It takes more subjects to "
                f"reach {LEVEL}."
            )
        elif effective[weakest] < _FEW_SUBJECTS:
            floor = self._flips.p_value_of_strong_effect(tested(weakest))
            if floor > LEVEL:
                warn(
                    f"Only about {effective[weakest]:.0f} subjects bear on {names[weakest]}, such "
                    f"as those of a small group, so even an effect of {STRONG} standard deviations "
                    f"gets a p-value near {floor:.2g}. It takes more subjects to reach {LEVEL}."
                )

    def _least_squares(self, terms: list[str]) -> _LeastSquares:
        columns = self.design.columns(terms)
        return _LeastSquares.of(self._whitened(columns), span(columns).shape[1])

    def _fitted(self, fit: _LeastSquares, rows: Array) -> Array:
        """The fitted logs of rows of a design. The basis takes the symmetric whitening."""
        return rows @ fit.to_basis @ (self._whitened(fit.basis).T @ self.logs.vectors)

    def _points(self, vectors: Array) -> Array:
        with np.errstate(all="ignore"):
            points = self.logs.space.exp(vectors, self.logs.base)
            return checked_results(self.logs.space, points, _TOO_FAR)

    def _settings(self, term: str) -> tuple[list[Any], Array, _LeastSquares]:
        """A term's levels, their rows of the design, and the fit without the terms that hold it."""
        levels, rows = self.design.settings(term)
        fit = self._least_squares([*self.design.beside(term), term])
        unknown = fit.is_unknown(rows)
        if unknown.any():
            level = ", ".join(map(repr, levels[unknown.argmax()]))
            raise ValueError(
                f"The level {level} of {term!r} has no fitted mean, since it does not occur with "
                "enough levels of the other terms. Drop one of those."
            )
        return levels, rows, fit

    def effect(self, term: str) -> tuple[list[Any], Array]:
        """A term's levels and their fitted logs, with the other terms held at their averages."""
        levels, rows, fit = self._settings(term)
        return levels, self._fitted(fit, rows)

    def pairwise(self, term: str) -> pandas.DataFrame:
        if self.design.groupings(term) != self.design.terms[term]:
            raise ValueError(
                f"The term {term!r} has a covariate, so it has no levels to compare. For groups "
                "that are numbered, write C(x) in the formula."
            )
        levels, rows, fit = self._settings(term)
        levels = [each[0] if len(each) == 1 else each for each in levels]
        first, second = np.transpose(list(combinations(range(len(levels)), 2)))
        pairs = [(levels[a], levels[b]) for a, b in zip(first, second, strict=True)]
        # Whoever asked for fewer resamples than the default has chosen coarse p-values.
        if len(pairs) > LEVEL * (self.n_resamples + 1) and self.n_resamples >= N_RESAMPLES:
            warn(
                f"With {len(pairs)} pairs, no corrected p-value can reach {LEVEL}. Pass "
                f"n_resamples={round(len(pairs) / LEVEL) * 10 - 1} or more."
            )
        coordinates = rows @ fit.to_basis

        def contrast(number: int) -> Array:
            difference = coordinates[first[number]] - coordinates[second[number]]
            return unit_columns(fit.basis @ difference[:, None])

        self._warn_of_few_subjects([f"the pair {each}" for each in pairs], contrast, corrected=True)
        responses = self._whitened(self._responses)
        p_values = np.array(
            [self._flips.p_value(contrast(k), responses) for k in range(len(pairs))]
        )
        points, space = self._points(self._fitted(fit, rows)), self.logs.space
        squares = [
            space.squared_distance(points[[k] * (len(points) - k - 1)], points[k + 1 :])
            for k in range(len(points) - 1)
        ]
        distances = space.scale * np.sqrt(np.concatenate(squares))
        sides = [pandas.Index(list(side), tupleize_cols=False) for side in zip(*pairs, strict=True)]
        index = pandas.MultiIndex.from_arrays(sides, names=["a", "b"])
        return pandas.DataFrame({"distance": distances, "p_value": holm(p_values)}, index)

    def _dense_logs(self) -> Array:
        n_rows, dim = self.logs.vectors.shape
        what = f"Dense logs of {n_rows:,} rows and {dim:,} dimensions"
        check_memory(_N_COPIES * n_rows * dim, what, "Pass fewer rows or columns.")
        return dense(self.logs.vectors)

    def locate(self, term: str) -> pandas.DataFrame:
        space, tested = self.logs.space, self._added(term)[1]
        parts = space.entries_by_part(self._dense_logs(), self.logs.base)
        parts = parts._replace(entries=self._whitened(parts.entries))
        squares = parts.summed((tested.T @ parts.entries) ** 2).sum(axis=0)
        columns = {
            "share": squares / (squares.sum() + TINY),
            "p_value": self._flips.p_values_by_part(tested, parts),
        }
        return pandas.DataFrame(columns, parts.named(self.columns, space.shape))

    def predict(self, data: Any) -> Array:
        rows = self.design.columns(self.terms, self.design.new_factors(data))
        fit = self._least_squares(self.terms)
        refuse_rows(
            fit.is_unknown(rows),
            "The study has no rows with the combination of values in {} of data, so the model has "
            "no fitted point there. Fit a model without that interaction.",
        )
        return self._points(self._fitted(fit, rows))

    def residuals(self) -> Array:
        vectors, fit = self._dense_logs(), self._least_squares(self.terms)
        left = vectors - self._fitted(fit, self.design.columns(self.terms))
        return self._points(left - left.mean(axis=0))
