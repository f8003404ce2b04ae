"""A study with a model on the manifold itself.

Far from the mean, a wider spread alone moves the mean of a group's logs. So each null hypothesis is
fitted exactly, and the gradients of the rows' squared distances take the place of the logs. They
have mean 0 if that hypothesis holds.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._geometry.curvature import TINY
from .._geometry.matrices import Array, complement, squared_norms
from .._geometry.translations import Residuals
from .._mean.regression import Objective, Regression
from .._mean.starts import Layout, best_fit
from .._pga.spectrum import Span
from .._spaces.contract import ConstantCurvature, curvature_of
from .._spaces.irreducible import Irreducible, irreducible_factors
from .._spaces.products import Product
from .._spaces.pullback import image_of
from ._fit import Decomposition, ExactFit
from ._flips import Hypothesis
from ._spans import span, without
from ._study import Contrast, Study

_NULL_TOL = 1e-5  # of the fit of a null hypothesis, whose sum of squares errs by the square of it
_LEAST_HESSIAN = 0.1  # rows that fill a sphere have none, and would get unbounded responses
_FAR_LEVERAGE = 0.25  # of one degree of freedom: far rows that weigh less do not decide a test
# Far rows count if the whole model at least halves their squared distances. A few that fill the
# space can do so by chance, so the factor 2 grows by this over their number of coordinates.
_CHANCE_GAIN = 30


class ExactStudy(Study):
    """A study whose fitted points have the least squared distances, with all rows alike."""

    method = "exact"

    @cached_property
    def _span(self) -> Span:
        """At constant curvature the span of the logs is a space of the same kind, with the fit."""
        space = image_of(self.logs.space)
        if isinstance(space, ConstantCurvature) and not isinstance(space, Product):
            return self.logs.in_span()
        return self.logs.as_dense(), np.asarray

    def _solved(self, terms: list[str]) -> tuple[ExactFit, Objective]:
        """The fit of some terms in the coordinates of the span, and what it minimises."""
        columns = self.design.columns(terms)
        centre, n_rows = columns.mean(axis=0), len(columns)
        to_basis = Decomposition.of(columns - centre, span(columns).shape[1] - 1).to_basis
        to_basis, weights = to_basis * n_rows**0.5, np.full(n_rows, 1 / n_rows)
        objective = Objective(
            self.logs.space, self._span[0], (columns - centre) @ to_basis, weights
        )
        layout = Layout.of(self.design.row_groups(terms), self.design.covariates(terms))
        return ExactFit(self.logs.space, centre, to_basis, best_fit(objective, layout)), objective

    @cached_property
    def _whole(self) -> tuple[ExactFit, Objective]:
        return self._solved(self.terms)

    def _fit_of(self, terms: list[str]) -> ExactFit:
        fit, _ = self._whole if terms == self.terms else self._solved(terms)
        lifted = self._span[1](np.vstack(fit.regression))
        return replace(fit, regression=Regression(lifted[0], lifted[1:]))

    @cached_property
    def _residuals(self) -> Residuals:
        fit, objective = self._whole
        return objective.residuals(fit.regression)

    @cached_property
    def _responses(self) -> Array:
        return self._residuals.by_vector

    def _residual(self) -> float:
        return float(np.sum(self._residuals.carried**2))

    def carried_residuals(self) -> Array:
        return self._residuals.carried

    def _residuals_without(self, left_out: Array, groupings: list[Array]) -> Residuals:
        """The residuals from the design without some orthonormal, centred columns of its span."""
        fit, whole = self._whole
        kept = complement(left_out.T @ whole.columns)
        objective = whole.with_columns(whole.columns @ kept.T, _NULL_TOL)
        start = Regression(fit.regression.offset, kept @ fit.regression.slopes)
        layout = Layout.of(groupings, whole.columns[:, :0])
        return objective.residuals(best_fit(objective, layout, start))

    def _left_out(self, contrast: Contrast) -> Array:
        """The columns to leave out of the design, so that its whitened rest lacks the tested ones.

        They differ from a term's plain columns only with unbalanced subjects.
        """
        return self.model @ span(self.model.T @ self.whitening.transposed(contrast.tested))

    def hypothesis(self, contrast: Contrast, values: Array | None = None) -> Hypothesis:
        if values is not None:
            return super().hypothesis(contrast, values)
        left_out = self._left_out(contrast)
        return self._hypothesis(contrast, self._residuals_without(left_out, contrast.groupings))

    def _hypothesis(self, contrast: Contrast, null: Residuals) -> Hypothesis:
        """The hypothesis whose fit leaves these residuals.

        A wide group answers a move of its fitted point more weakly on a sphere, and more strongly
        at negative curvature. So, as in a generalised linear model, each gradient is divided by
        its row's Hessian, which is then that row's weight.
        """
        fit, whole = self._whole
        left_out, vectors = self._left_out(contrast), whole.columns @ fit.regression.slopes
        shifts, leverages = left_out @ (left_out.T @ vectors), squared_norms(left_out)
        responses, weights = np.empty_like(vectors), np.zeros(len(vectors))
        factors = irreducible_factors(self.logs.space, vectors.shape[1])
        for factor in factors:
            own = np.s_[:, factor.columns]
            if self._is_far(factor, shifts, null.carried, leverages):
                hessians = self._hessians(factor, factor.of(self._residuals.carried))
                responses[own] = vectors[own] + self._residuals.carried[own] / hessians[:, None]
            else:
                hessians = self._null_hessians(factor, null, left_out)
                responses[own] = null.by_vector[own] / hessians[:, None]
            # Back at the size of gradients, or a factor of pure noise would drown the others.
            responses[own] /= np.sqrt(np.average(hessians**-2, weights=leverages))
            weights += factor.space.dim / self.logs.space.dim * hessians
        return super().hypothesis(contrast, responses).weighted(weights)

    def _hessians(self, factor: Irreducible, residuals: Array) -> Array:
        """The Hessian that the design leads one to expect for each row."""
        expected = self.model @ (self.model.T @ factor.mean_hessians(residuals))
        return np.maximum(expected, _LEAST_HESSIAN)

    def _null_hessians(self, factor: Irreducible, null: Residuals, left_out: Array) -> Array:
        """``_hessians`` for a fit without some columns, as if each row were left out of it too.

        A row draws the fit towards itself by its leverage over the Hessian there. Near a sphere's
        equator that hides how little Hessian a wide group has. Beyond it, none is left to hide.
        """
        residuals = factor.of(null.carried)  # a copy
        hessians = self._hessians(factor, residuals)
        if curvature_of(factor.space).sign <= 0:
            return hessians
        leverages = squared_norms(self.model) - squared_norms(left_out)
        pulls = leverages / np.maximum(without(left_out, hessians), _LEAST_HESSIAN)
        to_equator = np.pi / 2 / np.sqrt(squared_norms(residuals) + TINY)
        residuals *= np.clip(to_equator, 1, 1 + pulls)[:, None]
        return self._hessians(factor, residuals)

    def _is_far(self, factor: Irreducible, shifts: Array, null: Array, leverages: Array) -> bool:
        """Whether the tested columns move some rows over a quarter turn, and fit them far better.

        Such rows lie all around the antipode of the null fit, where their gradients cancel. So the
        whole model's vectors and residuals take the place of those. Used everywhere, they would
        find false effects.
        """
        far = leverages * (squared_norms(factor.of(shifts)) > (factor.half_turn / 2) ** 2)
        before, after = (far @ squared_norms(factor.of(e)) for e in (null, self._residuals.carried))
        gain = 2 + _CHANCE_GAIN / max(int(np.count_nonzero(far)) * factor.space.dim, 1)
        return bool(far.sum() >= _FAR_LEVERAGE and gain * after <= before)

    def _test(self, term: str) -> list[Any]:
        contrast, plain = self.term_contrast(term), self.model @ self._beside_and_added(term)[1]
        null, residual = self._residuals_without(plain, contrast.groupings), self._residual()
        sum_sq, df = max(float(np.sum(null.carried**2)) - residual, 0), plain.shape[1]
        if self.subjects.max() + 1 < len(self.subjects):
            hypothesis = self.hypothesis(contrast)
            ratio = hypothesis.ratio()
        else:
            hypothesis, (n_rows, rank) = self._hypothesis(contrast, null), self.model.shape
            ratio = sum_sq / df / (residual / (n_rows - rank))
        return [df, sum_sq, ratio, self.flips.p_value(hypothesis)]
