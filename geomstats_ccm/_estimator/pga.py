"""What the three PGA estimators share beyond all others: they are ``TangentPCA``s."""

import math
from typing import Any

import numpy as np
import pandas
from geomstats.learning.pca import TangentPCA
from sklearn.utils.validation import check_is_fitted

from .._data.arrays import to_backend
from .._data.validation import POINT_TOL
from .._spaces.chart import Chart
from .base import Reducer
from .compatibility import TangentPCAMembers
from .fitting import Fit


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
        """The rate at which each column of the data changes along each axis, as a table.

        Each axis's rates are scaled to a unit vector. For compositions they are those of the square
        roots. The hyperboloid's time has no row.
        """
        check_is_fitted(self)
        return self._loadings(self._labels())

    def _loadings(self, names: list[str] | None) -> pandas.DataFrame:
        model = self._fitted()
        values, shape = model.chart.loadings(model.axes, model.base).T, model.chart.shape
        names = names or ["x" + "_".join(map(str, at)) for at in np.ndindex(shape)]
        return pandas.DataFrame(values, names[-len(values) :], self.get_feature_names_out())

    def _signed(self, fit: Fit, chart: Chart) -> Fit:
        signs = chart.signs(components := chart.push(fit.axes, fit.base), fit.base)
        return fit._replace(
            components=(components.T * signs).T,
            axes=fit.axes * signs[:, None],
            score_mean=signs * fit.score_mean,
            score_moments=np.outer(signs, signs) * fit.score_moments,
        )

    def _attributes(self, fit: Fit, chart: Chart, total_weight: float) -> dict[str, Any]:
        n_left = chart.rank - len(fit.axes)
        arrays = {
            "components_": np.divide(fit.components, chart.scale),
            "explained_variance_ratio_": fit.explained(),
            "singular_values_": chart.scale * np.sqrt(total_weight * fit.score_moments.diagonal()),
        }
        return {name: to_backend(array) for name, array in arrays.items()} | {
            "noise_variance_": float(chart.scale**2 * fit.errors[-1] / n_left)
            if n_left > 0
            else 0.0,
            "n_features_": math.prod(chart.shape),
        }
