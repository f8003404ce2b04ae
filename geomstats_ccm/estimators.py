"""The PGA estimators. Pickles name them by this module."""

import math
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas
from geomstats.learning.frechet_mean import FrechetMean
from geomstats.learning.pca import TangentPCA

from ._data.cloud import Cloud
from ._data.containers import (
    LAZY_TABLES,
    as_float,
    in_memory,
    is_a,
    is_traced,
    loaded,
    looks_sparse,
    to_backend,
)
from ._data.rows import Rows
from ._estimator.base import Reducer, as_output
from ._estimator.docstrings import with_shared_entries
from ._estimator.input import POINT_TOL
from ._estimator.options import check_choice, check_number, unsupported
from ._estimator.persistence import restored_mean, stored_mean
from ._geometry.matrices import Array, complement, is_sparse, leading_signs
from ._pga.algorithm_1 import ClosedForm
from ._pga.fitting import Base, Fit, Summary, base_at_mean, noise_floor
from ._pga.free_geodesic import free_base
from ._pga.general_exact import GeneralExact
from ._pga.linearized import GeneralLinearized, Linearized, TangentOnly
from ._pga.method import Method, Subspace
from ._reporting import check_memory
from ._request import Request
from ._spaces.contract import ConstantCurvature, DistanceGradient, Space

__all__ = ["ConstantCurvaturePGA", "LinearizedPGA", "OptimizedPGA", "PGA"]

_OBJECTIVES = ("error", "variance")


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


class _NoTrainingErrors:
    """The ``projection_errors_`` of a fit that has none. A fit's own attribute takes its place."""

    def __get__(self, estimator: Any, owner: type | None = None) -> Any:
        if estimator is None:
            return self
        raise AttributeError(
            "There are projection_errors_ only after a fit that is exact or at constant curvature. "
            "Call projection_error(X), or projection_error(X, k) for the first k axes."
        )


@with_shared_entries
class PGA(Reducer, TangentPCA):
    """Principal geodesic analysis: PCA on a manifold, exact where that has closed forms.

    Parameters
    ----------
    space : str or geomstats space
        A name takes its size from the data, and a further axis after the rows makes a product.

        - ``"spd"``: covariance matrices, real or Hermitian, under the affine-invariant metric.
        - ``"correlation"``: correlation matrices, under the off-log metric.
        - ``"rotations"``: 3 × 3 matrices, or scipy's ``Rotation``.
        - ``"poses"``: 4 × 4 or 3 × 4 matrices.
        - ``"torus"``: rows of angles in radians.
        - ``"kendall"``: raw landmarks, k × 2 or k × 3, of any position, size and rotation.
        - ``"sphere"``, ``"simplex"``: unit vectors, and vectors of probabilities.
        - ``"hyperboloid"``, ``"poincare_ball"``: points of hyperbolic space.
    $n_components
    method : {"auto", "exact", "linearized"}, default="auto"
        "auto" is exact at constant curvature, and linearized elsewhere. "exact" also serves
        products and "spd", far more slowly, by Sommer's method. "linearized" is a PCA of the logs
        in the metric.
    $whiten
    $tol
    $last_pga_parameters

    Attributes
    ----------
    method_ : {"exact", "linearized"}
        The method that ran.
    explained_variance_ratio_ : array of shape (n_components_,)
        The share of the variance about the base point that each axis takes off the error. For a
        linearized fit where the curvature is not constant, each axis's share of the logs' variance.
        A fraction refers to the same.
    projection_errors_ : array of shape (n_components_,)
        The training error after 1, 2, ... axes, except after such a linearized fit. There
        ``projection_error`` and ``score`` give true distances.
    $pga_attributes

    Examples
    --------
    >>> from geomstats.datasets.utils import load_connectomes
    >>> pga = PGA("spd", n_components=2)
    >>> tuple(pga.fit_transform(load_connectomes()[0]).shape)
    (86, 2)
    >>> pga.method_, round(float(pga.explained_variance_ratio_[0]), 4)
    ('linearized', 0.066)
    """

    noise_variance_: float
    mean_estimator = _DefaultMeanEstimator()
    projection_errors_ = _NoTrainingErrors()

    def __init__(
        self,
        space: Any,
        n_components: int | float | str | None = None,
        *,
        method: str = "auto",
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
        self.method = method
        self.whiten = whiten
        self.tol = tol
        self.max_iter = max_iter
        self.point_tol = point_tol
        self.random_state = random_state
        self.verbose = verbose
        self.copy = copy
        self.iterated_power = iterated_power

    def fit_transform(
        self, X: Any, y: Any = None, base_point: Any = None, sample_weight: Any = None
    ) -> Any:
        """Fit the axes, and give the scores of the same points.

        A linearized fit takes the scores from the logs that it already has.

        Parameters
        ----------
        $training_points
        $y
        base_point : array-like of shape space.shape, optional
            The point that the subspaces pass through; by default the Fréchet mean.
        sample_weight : array-like of shape (n_samples,), optional
            The rows' weights, by position. Whole numbers act as repeated rows.

        Returns
        -------
        array of shape (n_samples, n_components_)
            The scores of the training points.
        """
        # A subclass's own fit must run, and only transform gives gradients or lazy scores.
        if type(self).fit is not PGA.fit or is_traced(X) or is_a(X, *LAZY_TABLES):
            return self.fit(X, y, base_point, sample_weight).transform(X)
        scores = self._run_fit(X, base_point, sample_weight, with_scores=True)
        if scores is None:
            return self.transform(X)
        return as_output(self, to_backend(self._fitted().as_output(scores)))

    def _options(self, space: Space) -> dict[str, Any]:
        check_choice("method", self.method, ("auto", "exact", "linearized"))
        has_closed_forms = isinstance(space, ConstantCurvature)
        if self.method == "exact" and not (has_closed_forms or isinstance(space, DistanceGradient)):
            raise ValueError(
                f"There is no exact method for {space.name}, which has neither closed forms nor "
                "the gradient of its distance. Use method='linearized'."
            )
        return {
            "exact": has_closed_forms if self.method == "auto" else bool(self.method == "exact")
        }

    def _make_method(self, space: Any, **options: Any) -> Method:
        if isinstance(space, ConstantCurvature):
            return ClosedForm(space) if options["exact"] else Linearized(space)
        return GeneralExact(space) if options["exact"] else TangentOnly(space)

    def _request(self) -> Request:
        check_number("tol", self.tol)
        return replace(super()._request(), tol=self.tol)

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
        is_exact = self._options(space).get("exact")  # only PGA itself has that choice
        method = {} if is_exact is None else {"method_": "exact" if is_exact else "linearized"}
        return method | {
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


@with_shared_entries
class ConstantCurvaturePGA(PGA):
    """Exact principal geodesic analysis in closed form (CCM-EPGA).

    With ``S`` the geodesic subspace of the first k axes, the k-th axis by default minimises the
    mean of ``dist(x, S)**2``, with the earlier axes fixed. The paper's algorithm word for word has
    ``objective="variance"`` and ``descent="projection"``.

    Parameters
    ----------
    space : str or geomstats space
        A space of constant curvature, or one of the names ``"sphere"``, ``"simplex"``,
        ``"hyperboloid"``, ``"poincare_ball"``, ``"rotations"``, ``"kendall"`` or ``"correlation"``.
    $n_components
    objective : {"error", "variance"}, default="error"
        Minimise the squared distance to the subspace, or maximise the squared distance from the
        base point to the projections.
    descent : {"transport", "projection"}, default="transport"
        How points descend after each axis: keeping their distance to the subspace, or by the
        paper's further projection.
    search : {"auto", "local", "thorough"}, default="auto"
        How hard to look for a better axis than the local optimum below the linearized one: where
        that can gain and within a budget, not at all, or on every axis from far more starts.
    center : {"mean", "free"}, default="mean"
        The subspaces pass through the Fréchet mean. Or the first geodesic is the best of all, and
        the base point is the mean of the projections on it; this needs dense data in memory.
    $whiten
    $tol
    $last_pga_parameters

    Attributes
    ----------
    $true_errors
    $pga_attributes

    References
    ----------
    R. Chakraborty, D. Seo and B. C. Vemuri, "An efficient exact-PGA algorithm for constant
    curvature manifolds", CVPR 2016.

    Examples
    --------
    >>> from geomstats.datasets.utils import load_cities
    >>> from geomstats.geometry.hypersphere import Hypersphere
    >>> X, _ = load_cities()
    >>> pga = ConstantCurvaturePGA(Hypersphere(dim=2), n_components=1).fit(X)
    >>> round(pga.projection_error(X), 4)
    0.1905
    >>> tuple(pga.transform(X).shape)
    (50, 1)
    """

    def __init__(
        self,
        space: Any,
        n_components: int | float | str | None = None,
        *,
        objective: str = "error",
        descent: str = "transport",
        search: str = "auto",
        center: str = "mean",
        whiten: bool = False,
        tol: float = 1e-9,
        max_iter: int = 200,
        point_tol: float = POINT_TOL,
        random_state: Any = None,
        verbose: bool = False,
        copy: bool = True,
        iterated_power: Any = "auto",
    ) -> None:
        super().__init__(
            space,
            n_components,
            whiten=whiten,
            tol=tol,
            max_iter=max_iter,
            point_tol=point_tol,
            random_state=random_state,
            verbose=verbose,
            copy=copy,
            iterated_power=iterated_power,
        )
        self.objective = objective
        self.descent = descent
        self.search = search
        self.center = center

    def _options(self, space: Space) -> dict[str, Any]:
        if not isinstance(space, ConstantCurvature):
            raise unsupported(space, type(self).__name__)
        check_choice("objective", self.objective, _OBJECTIVES)
        check_choice("descent", self.descent, ("transport", "projection"))
        check_choice("center", self.center, ("mean", "free"))
        if self.center == "free" and self.objective == "variance":
            raise ValueError(
                "center='free' has no meaning with objective='variance', which grows as the base "
                "point moves away from the data. Use objective='error'."
            )
        if self.center == "free" and space.aligns:
            raise ValueError(
                "center='free' has no meaning for Kendall shapes, which are aligned to their mean "
                "before any geodesic is sought. Use center='mean'."
            )
        return {name: str(getattr(self, name)) for name in ("objective", "descent", "center")}

    def _make_method(self, space: Any, **options: Any) -> Method:
        return ClosedForm(space, options["objective"], options["descent"])

    def _request(self) -> Request:
        check_choice("search", self.search, ("auto", "local", "thorough"))
        return replace(super()._request(), search=str(self.search))

    def _fits_in_blocks(self, method: Method) -> bool:
        return self.center != "free"

    def _needs_memory(self, space: Space) -> str:
        return "center='free' fits in memory: pass X.compute(), or use center='mean'."

    def _find_base(self, cloud: Cloud, request: Request) -> Base:
        return free_base(cloud, request) if self.center == "free" else base_at_mean(cloud, request)

    def _given_base(self, base_point: Any, rows: Any, sample_weight: Any) -> Any:
        if self.center == "free" and (base_point is not None or "mean_estimator" in vars(self)):
            raise ValueError(
                "center='free' finds the base point itself, so it cannot be given one. Leave out "
                "base_point and any mean_estimator, or use center='mean'."
            )
        return super()._given_base(base_point, rows, sample_weight)


@with_shared_entries
class LinearizedPGA(PGA):
    """Fletcher's PGA: a PCA of the logs, in a frame that is orthonormal for the metric.

    Scores and their inverse go through log and exp. At constant curvature, ``project`` and the
    errors use the true closest point, so they compare with the exact methods'. Elsewhere
    ``project`` is the exp of the scores, and the errors are true squared distances to that point.

    Parameters
    ----------
    space : str or geomstats space
        Any space whose metric has ``log``, ``exp`` and ``inner_product``, or one of the names that
        `PGA` lists.
    $n_components
    $whiten
    tol : float, default=1e-9
        Without effect, since the axes are eigenvectors.
    $last_pga_parameters

    Attributes
    ----------
    explained_variance_ratio_ : array of shape (n_components_,)
        The share of the variance about the base point that each axis takes off the error. If an
        axis raises the error, there is a warning, and these are shares of the logs' variance.
    projection_errors_ : array of shape (n_components_,)
        The training error after 1, 2, ... axes.
    $pga_attributes

    Examples
    --------
    >>> from geomstats.datasets.utils import load_cities
    >>> from geomstats.geometry.hypersphere import Hypersphere
    >>> X, _ = load_cities()
    >>> round(LinearizedPGA(Hypersphere(dim=2), 1).fit(X).projection_error(X), 4)
    0.1948
    """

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
        super().__init__(
            space,
            n_components,
            whiten=whiten,
            tol=tol,
            max_iter=max_iter,
            point_tol=point_tol,
            random_state=random_state,
            verbose=verbose,
            copy=copy,
            iterated_power=iterated_power,
        )

    def _options(self, space: Space) -> dict[str, Any]:
        return {}

    def _make_method(self, space: Any, **options: Any) -> Method:
        return (
            Linearized(space) if isinstance(space, ConstantCurvature) else GeneralLinearized(space)
        )


@with_shared_entries
class OptimizedPGA(PGA):
    """Sommer's exact PGA, with each projection found by minimising a distance.

    It is the exact method for products of constant-curvature spaces and for SPD matrices under the
    affine-invariant metric. There a projection descends from the log's coordinates and an axis from
    the linearized one, so both are local optima. Scores are the projection's coordinates in the
    tangent space, and ``inverse_transform`` is exp. The axes leave the span of the logs, so with
    fewer rows than dimensions even all of them leave an error.

    At constant curvature it solves the problem of `ConstantCurvaturePGA` by autograd, far more
    slowly and from fewer starts, and serves as a check. It holds all rows in memory.

    Parameters
    ----------
    space : str or geomstats space
        A space of constant curvature, SPD matrices or a product of those, or one of the names that
        `PGA` lists.
    $n_components
    objective : {"error", "variance"}, default="error"
        Minimise the squared distance to the subspace, or maximise the squared distance from the
        base point to the projections. The latter needs constant curvature.
    $whiten
    tol : float, default=1e-9
        The gradient of the relative cost at which an axis has converged; on products and SPD
        matrices, the relative gain of an iteration.
    $last_pga_parameters

    Attributes
    ----------
    $true_errors
    $pga_attributes

    Examples
    --------
    >>> from geomstats.datasets.utils import load_cities
    >>> from geomstats.geometry.hypersphere import Hypersphere
    >>> X, _ = load_cities()
    >>> round(OptimizedPGA(Hypersphere(dim=2), 1).fit(X).projection_error(X), 4)
    0.1905
    """

    def __init__(
        self,
        space: Any,
        n_components: int | float | str | None = None,
        *,
        objective: str = "error",
        whiten: bool = False,
        tol: float = 1e-9,
        max_iter: int = 200,
        point_tol: float = POINT_TOL,
        random_state: Any = None,
        verbose: bool = False,
        copy: bool = True,
        iterated_power: Any = "auto",
    ) -> None:
        super().__init__(
            space,
            n_components,
            whiten=whiten,
            tol=tol,
            max_iter=max_iter,
            point_tol=point_tol,
            random_state=random_state,
            verbose=verbose,
            copy=copy,
            iterated_power=iterated_power,
        )
        self.objective = objective

    def _options(self, space: Space) -> dict[str, Any]:
        if not isinstance(space, ConstantCurvature | DistanceGradient):
            raise unsupported(space, type(self).__name__, " or the gradient of its distance")
        check_choice("objective", self.objective, _OBJECTIVES)
        if self.objective != "error" and not isinstance(space, ConstantCurvature):
            raise ValueError(
                f"On {space.name}, whose curvature is not constant, objective must be 'error'."
            )
        return {"objective": str(self.objective)}

    def _make_method(self, space: Any, **options: Any) -> Method:
        if not isinstance(space, ConstantCurvature):
            return GeneralExact(space)
        from ._pga.autograd_exact import AutogradExact  # autograd is slow to import

        return AutogradExact(space, options["objective"])
