"""What the PGA estimators share beyond all others: they are ``TangentPCA``s."""

import math
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas
from geomstats.learning.frechet_mean import FrechetMean
from geomstats.learning.pca import TangentPCA

from .._data.containers import in_memory, loaded, looks_sparse, to_backend
from .._data.rows import Rows
from .._data.sources import as_float, check_memory
from .._data.validation import POINT_TOL
from .._geometry.matrices import Array, complement, is_sparse, leading_signs
from .._geometry.minimize import Settings
from .._pga.fitting import Base, Fit, Request, Summary, noise_floor
from .._pga.method import Subspace
from .base import Reducer
from .options import check_number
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


class BasePGA(Reducer, TangentPCA):
    """The arguments and members of ``TangentPCA``, in versions that are right on a curved space."""

    noise_variance_: float
    mean_estimator = _DefaultMeanEstimator()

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

    def _settings(self) -> Settings:
        check_number("tol", self.tol)
        return replace(super()._settings(), tol=self.tol)

    def _whitens(self) -> bool:
        return self.whiten

    def _is_verbose(self) -> bool:
        return self.verbose

    def __sklearn_clone__(self) -> Any:
        """A clone with a copy of any ``FrechetMean``, whose own clone would lose its settings."""
        twin = super().__sklearn_clone__()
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
            to_backend(as_float(loaded(rows)).copy()), **weights
        ).estimate_

    def _solve(self, method: Any, rows: Rows, base: Base, request: Request) -> Fit:
        """The fit, with each axis's sign chosen so that its largest entry is positive."""
        fit = super()._solve(method, rows, base, request)
        (point, axes), (errors, mean, moments) = fit.subspace, fit.summary
        components = method.space.to_tangent_vector(axes, point)
        signs = leading_signs(method.space.sign_entries(components, point))
        components = (components.T * (signs / method.space.scale)).T
        summary = Summary(errors, signs * mean, np.outer(signs, signs) * moments)
        subspace = Subspace(point, signs[:, None] * axes)
        return fit._replace(subspace=subspace, summary=summary, components=components)

    def _attributes(self, fit: Fit, space: Any, total_weight: float) -> dict[str, Any]:
        errors, _, moments = fit.summary
        n_left = space.rank - len(moments)
        return {
            "components_": to_backend(fit.components),
            "explained_variance_ratio_": to_backend(fit.ratios),
            "singular_values_": to_backend(
                space.scale * np.sqrt(total_weight * moments.diagonal())
            ),
            "noise_variance_": float(space.scale**2 * errors[-1] / n_left) if n_left > 0 else 0.0,
            "n_features_": math.prod(space.shape),
        }

    def _fit(self, X: Any, base_point: Any = None) -> Any:
        raise NotImplementedError("There is no SVD to return: use fit or fit_transform.")

    def _transform(self, X: Any, *args: Any, **kwargs: Any) -> Any:
        raise NotImplementedError("This is scikit-learn's Euclidean projection: use transform.")

    def get_loadings(self) -> pandas.DataFrame:
        """Give the rate at which each entry of a point changes along each axis.

        For compositions the rates are those of the square roots. For Hermitian matrices they are
        real parts on and above the diagonal, and imaginary parts below it.

        Returns
        -------
        DataFrame of shape (n_features_, n_components_)
            A column for each axis, scaled to a unit vector. The hyperboloid's time has no row.
        """
        return self._fitted().loadings().set_axis(self.get_feature_names_out(), axis=1)

    def get_contributions(self) -> pandas.DataFrame:
        """Give the share of each axis's squared length that lies in each part of a point.

        The parts are the factors of a product, the landmarks of a shape or the variables of a
        matrix. For one rotation they are the turns about the x, y and z axes of the fixed frame.
        Else they are the columns of the data. Unlike loadings, the shares are measured in the
        metric.

        Returns
        -------
        DataFrame of shape (n_parts, n_components_)
            A column for each axis, which sums to 1.
        """
        return self._fitted().contributions().set_axis(self.get_feature_names_out(), axis=1)

    def _tangent_model(self) -> tuple[Array, Array]:
        """Flattened tangent vectors, orthonormal for the metric, and the variances along them.

        Directions in which the data have only rounding are left out.
        """
        model = self._fitted()
        space, (base, axes) = model.space, model.subspace
        size = math.prod(space.shape)
        check_memory(4 * size**2, f"A matrix of side {size:,}", "Use components_ instead.")
        others = complement(np.vstack([space.excluded_directions(base), axes]))
        frame = space.to_tangent_vector(np.vstack([axes, others]), base).reshape(-1, size)
        variances = in_memory(self.explained_variance_, "explained_variance_")
        variances = np.r_[variances, np.full(len(others), self.noise_variance_)]
        floor = noise_floor(model.variance**0.5, space.scale * space.resolution(base), 1)
        real = variances > floor**2
        return frame[real] / space.scale, variances[real]

    def get_covariance(self) -> Any:
        """Give the covariance of a tangent vector at the base point.

        As in probabilistic PCA, the model has ``explained_variance_`` along ``components_`` and
        ``noise_variance_`` along every other unit direction.

        Returns
        -------
        array of shape (n_features_, n_features_)
            The covariance of the flattened entries.
        """
        frame, variances = self._tangent_model()
        return to_backend((frame.T * variances) @ frame.conj())

    def get_precision(self) -> Any:
        """Give the pseudo-inverse of ``get_covariance``.

        Returns
        -------
        array of shape (n_features_, n_features_)
            The precision of the flattened entries, which is singular off the tangent space.
        """
        frame, variances = self._tangent_model()
        duals = np.linalg.pinv(frame, rcond=0)
        return to_backend((duals.conj() / variances) @ duals.T)
