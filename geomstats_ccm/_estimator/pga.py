"""What the three PGA estimators share beyond all others: they are ``TangentPCA``s."""

import math
from typing import Any

import numpy as np
import pandas
from geomstats.learning.pca import TangentPCA

from .._data.arrays import to_backend
from .._data.validation import POINT_TOL
from .._spaces.chart import Chart
from .base import Reducer
from .compatibility import TangentPCAMembers
from .fitting import Fit, Job
from .symmetry import warn_of_symmetry


class BasePGA(TangentPCAMembers, Reducer, TangentPCA):
    def __init__(
        self,
        space: Any,
        n_components: int | float | str | None = None,
        *,
        whiten: bool = False,
        tol: float = 1e-9,
        max_iter: int = 200,
        point_tol: float = POINT_TOL,
        random_state: Any = None,
        verbose: bool = False,
        copy: bool = True,
        iterated_power: Any = "auto",
    ) -> None:
        # TangentPCA's constructor is not called: it sets a fitted attribute.
        self.space = space
        self.n_components = n_components
        self.whiten = whiten
        self.tol = tol
        self.max_iter = max_iter
        self.point_tol = point_tol
        self.random_state = random_state
        self.verbose = verbose
        self.copy = copy
        self.iterated_power = iterated_power

    def get_loadings(self) -> pandas.DataFrame:
        """How much each column of the data takes part in each axis, as a table of unit columns.

        These are the components in an orthonormal frame, so their sizes compare between rows. For
        compositions that frame is the one of the square roots. The hyperboloid's time has no row.
        """
        model = self._fitted()
        values, shape = model.chart.loadings(model.axes, model.base).T, model.chart.shape
        names = self._labels() or ["x" + "_".join(map(str, at)) for at in np.ndindex(shape)]
        return pandas.DataFrame(values, names[-len(values) :], self.get_feature_names_out())

    def _solve(self, job: Job) -> Fit:
        fit = super()._solve(job)
        if job.base is None:
            warn_of_symmetry(job.cloud.sample(), fit.base)
        return fit

    def _signed(self, fit: Fit, chart: Chart) -> Fit:
        signs = chart.signs(chart.push(fit.axes, fit.base), fit.base)
        return fit._replace(
            axes=fit.axes * signs[:, None],
            score_mean=signs * fit.score_mean,
            score_moments=np.outer(signs, signs) * fit.score_moments,
        )

    def _attributes(self, fit: Fit, chart: Chart, total_weight: float) -> dict[str, Any]:
        n_left = chart.rank - len(fit.axes)
        arrays = {
            "components_": chart.push(fit.axes, fit.base) / chart.scale,
            "explained_variance_ratio_": fit.explained(),
            "singular_values_": chart.scale * np.sqrt(total_weight * fit.score_moments.diagonal()),
        }
        return {name: to_backend(array) for name, array in arrays.items()} | {
            "noise_variance_": float(chart.scale**2 * fit.errors[-1] / n_left)
            if n_left > 0
            else 0.0,
            "n_features_": math.prod(chart.shape),
        }
