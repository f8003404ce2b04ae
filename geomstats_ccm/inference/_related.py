"""A study of related rows, such as species on a tree: generalised least squares with Pagel's λ.

The rows' covariance is ``λ C + (1 - λ) diag C`` (Pagel, Nature 401, 1999), with one λ for all
coordinates. Once ``C`` has a unit diagonal, one eigendecomposition serves every λ.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from .._data.containers import in_memory
from .._geometry.curvature import TINY
from .._geometry.matrices import Array, Matrix, dense, squared_norms
from .._reporting import check_memory, refuse_rows
from .._spaces.parts import Parts
from ._flips import Hypothesis
from ._spans import check_residual, unit_columns, without
from ._study import Study

_N_SQUARES = 6  # arrays of rows by rows that are held at once, with those of eigh
_ROUNDING = 1e-3  # of a correlation or an eigenvalue of them, as in a matrix saved to four digits
_IDENTICAL = 1e-6  # relative: the histories of two rows, or their points, that differ by less
_LEAST_OWN = 1e-8  # of 1 - λ, which keeps a singular matrix invertible
_FLAT = 1e-4  # a gain in the deviance that is rounding
_N_TRIED = 41  # values of λ on a grid, since the likelihood may have several maxima
_SIGNALS = (0.0, 0.5, 0.8, 0.95, 0.99, 1 - _LEAST_OWN)  # the values of λ for a single part


class Relatedness(NamedTuple):
    """The covariance of the rows, whose correlations are given by their eigendecomposition."""

    deviations: Array  # (n,), with a mean square of 1
    eigenvalues: Array  # (n,)
    eigenvectors: Array  # (n, n)

    def variances(self, signal: float) -> Array:
        """The eigenvalues for this λ."""
        return signal * self.eigenvalues + 1 - signal

    def turned(self, columns: Array) -> Array:
        """Some columns at unit variance, in the basis of the eigenvectors."""
        return self.eigenvectors.T @ (columns / self.deviations[:, None])

    def deviances(
        self, signal: float, design: Array, residuals: Array, summed: Callable[[Array], Array]
    ) -> Array:
        """The restricted deviance, but for a constant, of each set of columns that is ``summed``.

        The design and the residuals are ``turned``.
        """
        variances = self.variances(signal)
        roots = np.sqrt(variances)[:, None]
        basis, triangle = np.linalg.qr(design / roots)
        left = np.einsum("i,ij,ij->j", 1 / variances, residuals, residuals)
        left -= np.sum(((basis / roots).T @ residuals) ** 2, axis=0)
        log_dets = np.log(variances).sum() + np.log(np.diag(triangle) ** 2).sum()
        logs = np.log(np.maximum(summed(left[None])[0], TINY))
        return (len(design) - len(triangle)) * logs + log_dets

    def likeliest_signal(self, model: Array, responses: Array) -> float:
        """The λ of greatest restricted likelihood, for the orthonormal columns of a design."""
        design, residuals = self.turned(model), self.turned(without(model, responses))
        as_one = partial(np.sum, axis=1, keepdims=True)

        def deviance(log_own: float) -> float:
            return self.deviances(-np.expm1(log_own), design, residuals, as_one).item()

        # In log(1 - λ), since the young splits of a tree are told apart only near 1.
        grid = np.log(_LEAST_OWN) * np.linspace(0, 1, _N_TRIED) ** 2
        best = int(np.argmin(list(map(deviance, grid))))
        bounds = grid[min(best + 1, _N_TRIED - 1)], grid[max(best - 1, 0)]
        refined = minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-8}).x
        likeliest = min(grid[best], refined, key=deviance)
        is_flat = deviance(0) - deviance(likeliest) < _FLAT  # as for a tree with no clades
        return 0.0 if is_flat else float(-np.expm1(likeliest))


class RelatedWhitening(NamedTuple):
    """It takes the symmetric root, so that a whitened row is still mostly one species."""

    relatedness: Relatedness
    signal: float

    def _decorrelated(self, columns: Array) -> Array:
        vectors, variances = self.relatedness.eigenvectors, self.relatedness.variances(self.signal)
        return vectors @ (vectors.T @ columns / np.sqrt(variances)[:, None])

    def __call__(self, columns: Array) -> Array:
        return self._decorrelated(columns / self.relatedness.deviations[:, None])

    def transposed(self, columns: Array) -> Array:
        return self._decorrelated(columns) / self.relatedness.deviations[:, None]


@dataclass
class RelatedStudy(Study):
    """Its sums of squares are those after the whitening."""

    relatedness: Relatedness = field(kw_only=True)

    @cached_property
    def whitening(self) -> RelatedWhitening:
        check_residual(super()._residual(), super()._total(), self.terms[-1])
        signal = self.relatedness.likeliest_signal(self.model, self._responses)
        return RelatedWhitening(self.relatedness, signal)

    def tests_by_part(self, hypothesis: Hypothesis, parts: Parts) -> tuple[Array, Array]:
        """The larger of each part's results at the model's λ and at its own.

        The first would find a part that follows the tree more closely than the others, and the
        second is unsteady.
        """
        (related, signal), count = self.whitening, hypothesis.nuisance.shape[1]
        roots = np.sqrt(related.variances(signal))[:, None]
        design = roots * (related.eigenvectors.T @ np.hstack(hypothesis[:2]))
        residuals = roots * (related.eigenvectors.T @ hypothesis.residuals())
        deviances = [related.deviances(each, design, residuals, parts.summed) for each in _SIGNALS]
        own, found = np.argmin(deviances, axis=0), super().tests_by_part(hypothesis, parts)
        for k in np.unique(own):
            own_roots = np.sqrt(related.variances(_SIGNALS[k]))[:, None]
            model = np.linalg.qr(related.eigenvectors @ (design / own_roots))[0]
            responses = related.eigenvectors @ (residuals / own_roots)
            other = Hypothesis(model[:, :count], model[:, count:], responses)
            found = tuple(
                np.maximum(found, (own == k) * np.array(super().tests_by_part(other, parts)))
            )
        return found

    def _residual(self) -> float:
        return float(np.sum(without(self._whitened_model[0], self._whitened_responses) ** 2))

    def _total(self) -> float:
        intercept = unit_columns(self.whitening(np.ones((len(self.model), 1))))
        return float(np.sum(without(intercept, self._whitened_responses) ** 2))

    def _explained(self, term: str) -> float:
        return float(np.sum((self.term_contrast(term).tested.T @ self._whitened_responses) ** 2))


def check_covariance(n_rows: int, subjects: Any, method: str) -> None:
    """Refuse what does not go with a covariance, before it is read."""
    if subjects is not None:
        raise ValueError(
            "subjects and covariance are two accounts of how rows depend on each other, so pass "
            "one. For several rows of a species, repeat its row and column in covariance."
        )
    if method == "exact":
        raise ValueError(
            'method="exact" counts all rows alike, and has no way to decorrelate points on a '
            "curved space. With covariance the model is linearized, so leave out method."
        )
    what = f"The covariance of {n_rows:,} rows"
    check_memory(_N_SQUARES * float(n_rows) ** 2, what, "Fit each large clade on its own.")


def relatedness_of(covariance: Any, logs: Matrix) -> Relatedness:
    """The decomposition of a user's matrix, in the order of the rows, once it is checked."""
    matrix, n_rows = in_memory(covariance, "covariance"), logs.shape[0]
    if matrix.shape != (n_rows, n_rows):
        raise ValueError(
            f"covariance has the shape {matrix.shape}, but it takes a row and a column for each of "
            f"the {n_rows} rows of X. It may hold further species only as a DataFrame with their "
            "names, which X or data has as its index too."
        )
    refuse_rows(~np.isfinite(matrix).all(axis=1), "covariance has NaN or infinity for {} of X.")
    if matrix.any() and np.abs(np.diag(matrix)).max() <= _IDENTICAL * matrix.max():
        raise ValueError(
            "covariance has a diagonal of zeros, as a matrix of distances does. Pass the length of "
            "the path from the root that each two tips share. From distances D between the tips "
            "and their heights h above the root, that is (h[:, None] + h - D) / 2."
        )
    refuse_rows(
        np.diag(matrix) <= 0,
        "covariance has no positive variance for {} of X. Give each tip a branch of some length.",
    )
    deviations = np.sqrt(np.diag(matrix))
    correlations = matrix / deviations[:, None] / deviations
    refuse_rows(
        (np.abs(correlations - correlations.T) > _ROUNDING).any(axis=1),
        "covariance is not symmetric for {} of X. Fill both its triangles, and put its columns in "
        "the order of its rows.",
    )
    _refuse_repeats(correlations, logs)
    values, vectors = np.linalg.eigh((correlations + correlations.T) / 2)
    if values[0] < -_ROUNDING:
        raise ValueError(
            "covariance is not positive semidefinite: with a unit diagonal, it has the eigenvalue "
            f"{values[0]:.2g}. Pass shared path lengths or kinships, with all their digits."
        )
    return Relatedness(deviations / np.mean(deviations**2) ** 0.5, np.maximum(values, 0), vectors)


def _refuse_repeats(correlations: Array, logs: Matrix) -> None:
    """Refuse rows with one history and one point, which alone would drive λ to 1."""
    first = (correlations > 1 - _IDENTICAL).argmax(axis=1)
    later = np.flatnonzero(first < np.arange(len(first)))
    squares = squared_norms(dense(logs[later]) - dense(logs[first[later]]))
    repeats = later[squares < _IDENTICAL**2 * squared_norms(logs).mean()]
    refuse_rows(
        np.isin(np.arange(len(first)), [repeats, first[repeats]]),
        "Tips with identical histories in covariance have the same point too, at {} of X, so they "
        "are one observation. Keep one of each.",
    )
