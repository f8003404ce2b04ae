"""Members that TangentPCA has, in versions that are right on a curved space."""

import math
from copy import deepcopy
from typing import Any

import numpy as np
from geomstats.learning.frechet_mean import FrechetMean
from sklearn.utils.validation import check_is_fitted

from .._data.arrays import in_memory, loaded, to_backend
from .._data.containers import looks_sparse
from .._data.limits import check_memory
from .._geometry.matrices import Array, is_sparse
from .._solvers.shared.spectrum import complement
from .fitting import noise_floor
from .persistence import restored_mean, stored_mean


class _DefaultMeanEstimator:
    """A ``FrechetMean`` that shows the fitted base point. Assigning one takes its place."""

    def __get__(self, estimator: Any, owner: type | None = None) -> Any:
        if estimator is None:
            return self
        try:
            mean = FrechetMean(estimator.space)
        except (AttributeError, TypeError, ValueError) as error:
            raise AttributeError("This space has no FrechetMean.") from error
        mean.estimate_ = getattr(estimator, "base_point_", None)
        return mean


class TangentPCAMembers:
    _model: dict[str, Any]
    explained_variance_: Any
    noise_variance_: float

    mean_estimator = _DefaultMeanEstimator()

    def __sklearn_clone__(self) -> Any:
        """A clone of a ``FrechetMean`` would lose its settings, so it is copied."""
        twin = super().__sklearn_clone__()  # type: ignore[misc]
        if "mean_estimator" in vars(self):
            twin.mean_estimator = restored_mean(deepcopy(stored_mean(self.mean_estimator)))
        return twin

    def _given_base(self, base_point: Any, rows: Any, sample_weight: Any) -> Any:
        """The base point that was passed, or that of an assigned ``mean_estimator``."""
        if base_point is not None or "mean_estimator" not in vars(self):
            return base_point
        if is_sparse(rows) or looks_sparse(rows):
            raise TypeError(
                "An assigned mean_estimator needs dense rows. Delete it, or pass base_point."
            )
        weights = {}
        if sample_weight is not None:
            weights["weights"] = to_backend(in_memory(sample_weight, "sample_weight").copy())
        return self.mean_estimator.fit(
            to_backend(np.array(loaded(rows), dtype=float)), **weights
        ).estimate_

    def _fit(self, X: Any, base_point: Any = None) -> Any:
        raise NotImplementedError("There is no SVD to return: use fit or fit_transform.")

    def _transform(self, X: Any, *args: Any, **kwargs: Any) -> Any:
        raise NotImplementedError("This is scikit-learn's Euclidean projection: use transform.")

    def _tangent_model(self) -> tuple[Array, Array]:
        """Flattened tangent vectors, orthonormal for the metric, and the variances along them.

        Directions in which the data have only rounding are left out.
        """
        check_is_fitted(self)
        model = self._fitted()  # type: ignore[attr-defined]
        chart, size = model.chart, math.prod(model.chart.shape)
        check_memory(4 * size**2, f"A matrix of side {size:,}", "Use components_ instead.")
        others = complement(np.vstack([chart.barred(model.base), model.axes]))
        frame = chart.push(np.vstack([model.axes, others]), model.base).reshape(-1, size)
        variances = in_memory(self.explained_variance_, "explained_variance_")
        variances = np.r_[variances, np.full(len(others), self.noise_variance_)]
        resolution = chart.scale * chart.resolution(model.base)
        real = variances > noise_floor(self._model["variance"] ** 0.5, resolution, 1) ** 2
        return frame[real] / chart.scale, variances[real]

    def get_covariance(self) -> Any:
        """The covariance of a tangent vector at the base point, in flattened coordinates.

        As in probabilistic PCA, the model has ``explained_variance_`` along ``components_`` and
        ``noise_variance_`` along every other unit direction.
        """
        frame, variances = self._tangent_model()
        return to_backend((frame.T * variances) @ frame)

    def get_precision(self) -> Any:
        """The pseudo-inverse of ``get_covariance``, which is singular off the tangent space."""
        frame, variances = self._tangent_model()
        duals = np.linalg.pinv(frame, rcond=0)
        return to_backend((duals / variances) @ duals.T)
