"""Linear maps of the rows, after which rows that depend on each other are uncorrelated."""

from typing import NamedTuple, Protocol

import numpy as np

from .._geometry.matrices import Array
from ._spans import NOTHING, group_means, group_sums, without

# Of the variance between subjects. If rows repeat within subjects, a smaller variance there would
# make the whitening take the terms between subjects for rounding.
_LEAST_WITHIN = 1e-6


class Whitening(Protocol):
    """A matrix of rows by rows, which is never formed."""

    def __call__(self, columns: Array) -> Array:
        """Its product with some columns."""

    def transposed(self, columns: Array) -> Array:
        """The product of its transpose, which turns whitened columns into weights of the rows."""


class SubjectWhitening(NamedTuple):
    """It subtracts from each row a share of its subject's mean."""

    subjects: Array  # (n,), numbered from 0
    shares: Array  # (n,)

    @classmethod
    def of(cls, model: Array, responses: Array, subjects: Array) -> "SubjectWhitening":
        """Estimate the variances within and between subjects by their moments.

        They are those of the residuals from the orthonormal columns ``model``.
        """
        n_rows, sizes = len(subjects), np.bincount(subjects)
        centred = model - group_means(model, subjects)
        vectors, lengths, _ = np.linalg.svd(centred, full_matrices=False)
        varying = vectors[:, lengths > NOTHING]
        df_within = n_rows - len(sizes) - varying.shape[1]
        unexplained = n_rows - np.sum(group_sums(model, subjects) ** 2)  # of subjects' indicators
        if df_within < 1 or unexplained < NOTHING * n_rows:
            return cls(subjects, np.zeros(n_rows))
        deviations = responses - group_means(responses, subjects)
        within = np.sum(without(varying, deviations) ** 2) / df_within
        residual = np.sum(without(model, responses) ** 2)
        between = max(residual - (n_rows - model.shape[1]) * within, 0) / unexplained
        within = max(within, _LEAST_WITHIN * between)
        return cls(subjects, (1 - np.sqrt(within / (within + sizes * between)))[subjects])

    def __call__(self, columns: Array) -> Array:
        if not self.shares.any():
            return columns
        return columns - self.shares[:, None] * group_means(columns, self.subjects)

    def transposed(self, columns: Array) -> Array:
        return self(columns)
