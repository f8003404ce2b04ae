"""The PGA estimators. Pickles name them by this module."""

from dataclasses import replace
from typing import Any

from ._data.cloud import Cloud
from ._data.containers import to_backend
from ._data.validation import POINT_TOL
from ._estimator.base import as_output
from ._estimator.options import check_choice, unsupported
from ._estimator.tangent_pca import BasePGA
from ._geometry.minimize import Settings
from ._pga.algorithm_1 import ClosedForm
from ._pga.fitting import Base, Fit, Request, base_at_mean
from ._pga.free_geodesic import free_base
from ._pga.general_exact import GeneralExact
from ._pga.linearized import (
    GeneralLinearized,
    Linearized,
    TangentOnlyGeneral,
    TangentOnlyLinearized,
)
from ._pga.method import Method
from ._spaces.contract import ConstantCurvature, DistanceGradient, Space

__all__ = ["ConstantCurvaturePGA", "LinearizedPGA", "OptimizedPGA", "PGA"]

_OBJECTIVES = ("error", "variance")


class _NoTrainingErrors:
    """The ``projection_errors_`` of a fit that has none. A fit's own attribute takes its place."""

    def __get__(self, estimator: Any, owner: type | None = None) -> Any:
        if estimator is None:
            return self
        raise AttributeError(
            "PGA has projection_errors_ only after an exact fit. Call projection_error(X), or "
            "projection_error(X, k) for the first k axes."
        )


class PGA(BasePGA):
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
    n_components : int, float, "mle" or None, default=None
        The number of axes; or the fraction of the variance to explain; or Minka's choice on the
        logs; or None for every direction that the data span.
    method : {"auto", "exact", "linearized"}, default="auto"
        "auto" is exact at constant curvature, and linearized elsewhere. "exact" also serves
        products and "spd", far more slowly, by Sommer's method. "linearized" is a PCA of the logs
        in the metric.
    whiten : bool, default=False
        Whether to give the training scores mean 0 and the identity as covariance.
        ``inverse_transform`` undoes it.
    tol : float, default=1e-9
        The step, in radians, at which a well separated exact axis has converged. On large data, a
        nearly tied axis stops sooner: once the error cannot fall by a relative 1e-7.
    max_iter : int, default=200
        The most iterations of each local solve. Running out gives a ``ConvergenceWarning``.
    point_tol : float, default=5e-4
        How far, relatively, a point may be off the manifold.
    random_state : int, RandomState, Generator or None, default=None
        Selects the samples and starts of the searches. None makes one fixed choice.
    verbose : bool, default=False
        Whether to show a progress bar.
    copy : bool, default=True
        Accepted for the sake of geomstats' ``TangentPCA``, without effect: input is never written
        to.
    iterated_power : int or "auto", default="auto"
        Accepted for the sake of geomstats' ``TangentPCA``, without effect.

    Attributes
    ----------
    method_ : {"exact", "linearized"}
        The method that ran.
    base_point_ : array of shape space.shape
        The point that the subspaces pass through.
    mean_ : array of shape space.shape
        The same point.
    components_ : array of shape (n_components_, *space.shape)
        Tangent vectors there, orthonormal for the metric. The largest entry of each is positive, or
        the first of several that tie.
    explained_variance_ : array of shape (n_components_,)
        The mean squared score, before any whitening.
    explained_variance_ratio_ : array of shape (n_components_,)
        For an exact fit, the share of the variance that each axis takes off the error. For a
        linearized one, each axis's share of the logs' variance. A fraction refers to the same.
    projection_errors_ : array of shape (n_components_,)
        The training error after 1, 2, ... axes, only after an exact fit. ``projection_error`` and
        ``score`` give true distances after either.
    singular_values_ : array of shape (n_components_,)
        The root of the weighted sum of squared scores.
    noise_variance_ : float
        The last training error, per remaining dimension.
    n_features_ : int
        The number of entries of a point.
    n_components_ : int
        The number of axes.
    n_samples_ : int
        The number of training rows.
    n_features_in_ : int
        The length of a point's first axis.
    n_iter_ : int
        The most iterations that a local solve took.
    feature_names_in_ : array of shape (n_features_in_,)
        The names of the columns, if ``X`` had any that are all strings.

    Examples
    --------
    >>> from geomstats.datasets.utils import load_connectomes
    >>> pga = PGA("spd", n_components=2)
    >>> tuple(pga.fit_transform(load_connectomes()[0]).shape)
    (86, 2)
    >>> pga.method_, round(float(pga.explained_variance_ratio_[0]), 4)
    ('linearized', 0.066)
    """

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
        self.method = method

    def fit_transform(
        self, X: Any, y: Any = None, base_point: Any = None, sample_weight: Any = None
    ) -> Any:
        """Fit the axes, and give the scores of the same points.

        A linearized fit takes the scores from the logs that it already has.

        Parameters
        ----------
        X : array-like of shape (n_samples, *space.shape)
            Points of the space.
        y : None
            Ignored.
        base_point : array-like of shape space.shape, optional
            The point that the subspaces pass through; by default the Fréchet mean.
        sample_weight : array-like of shape (n_samples,), optional
            The rows' weights, by position. Whole numbers act as repeated rows.

        Returns
        -------
        array of shape (n_samples, n_components_)
            The scores of the training points.
        """
        if type(self).fit is not PGA.fit:  # a subclass's own fit must run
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
            return ClosedForm(space) if options["exact"] else TangentOnlyLinearized(space)
        return GeneralExact(space) if options["exact"] else TangentOnlyGeneral(space)

    def _attributes(self, fit: Fit, space: Any, total_weight: float) -> dict[str, Any]:
        method = "exact" if self._options(space)["exact"] else "linearized"
        return super()._attributes(fit, space, total_weight) | {"method_": method}


class ConstantCurvaturePGA(BasePGA):
    """Exact principal geodesic analysis in closed form (CCM-EPGA).

    With ``S`` the geodesic subspace of the first k axes, the k-th axis by default minimises the
    mean of ``dist(x, S)**2``, with the earlier axes fixed. The paper's algorithm word for word has
    ``objective="variance"`` and ``descent="projection"``.

    Parameters
    ----------
    space : str or geomstats space
        A space of constant curvature, or one of the names ``"sphere"``, ``"simplex"``,
        ``"hyperboloid"``, ``"poincare_ball"``, ``"rotations"``, ``"kendall"`` or ``"correlation"``.
    n_components : int, float, "mle" or None, default=None
        The number of axes; or the fraction of the variance to explain; or Minka's choice on the
        logs; or None for every direction that the data span.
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
    whiten : bool, default=False
        Whether to give the training scores mean 0 and the identity as covariance.
        ``inverse_transform`` undoes it.
    tol : float, default=1e-9
        The step, in radians, at which a well separated exact axis has converged. On large data, a
        nearly tied axis stops sooner: once the error cannot fall by a relative 1e-7.
    max_iter : int, default=200
        The most iterations of each local solve. Running out gives a ``ConvergenceWarning``.
    point_tol : float, default=5e-4
        How far, relatively, a point may be off the manifold.
    random_state : int, RandomState, Generator or None, default=None
        Selects the samples and starts of the searches. None makes one fixed choice.
    verbose : bool, default=False
        Whether to show a progress bar.
    copy : bool, default=True
        Accepted for the sake of geomstats' ``TangentPCA``, without effect: input is never written
        to.
    iterated_power : int or "auto", default="auto"
        Accepted for the sake of geomstats' ``TangentPCA``, without effect.

    Attributes
    ----------
    base_point_ : array of shape space.shape
        The point that the subspaces pass through.
    mean_ : array of shape space.shape
        The same point.
    components_ : array of shape (n_components_, *space.shape)
        Tangent vectors there, orthonormal for the metric. The largest entry of each is positive, or
        the first of several that tie.
    explained_variance_ : array of shape (n_components_,)
        The mean squared score, before any whitening.
    explained_variance_ratio_ : array of shape (n_components_,)
        The share of the variance about the base point that each axis takes off the error.
    projection_errors_ : array of shape (n_components_,)
        The training error after 1, 2, ... axes.
    singular_values_ : array of shape (n_components_,)
        The root of the weighted sum of squared scores.
    noise_variance_ : float
        The last training error, per remaining dimension.
    n_features_ : int
        The number of entries of a point.
    n_components_ : int
        The number of axes.
    n_samples_ : int
        The number of training rows.
    n_features_in_ : int
        The length of a point's first axis.
    n_iter_ : int
        The most iterations that a local solve took.
    feature_names_in_ : array of shape (n_features_in_,)
        The names of the columns, if ``X`` had any that are all strings.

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

    def _settings(self) -> Settings:
        check_choice("search", self.search, ("auto", "local", "thorough"))
        return replace(super()._settings(), search=str(self.search))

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


class LinearizedPGA(BasePGA):
    """Fletcher's PGA: a PCA of the logs, in a frame that is orthonormal for the metric.

    Scores and their inverse go through log and exp. At constant curvature, ``project`` and the
    errors use the true closest point, so they compare with the exact methods'. Elsewhere
    ``project`` is the exp of the scores, and the errors are true squared distances to that point.

    Parameters
    ----------
    space : str or geomstats space
        Any space whose metric has ``log``, ``exp`` and ``inner_product``, or one of the names that
        `PGA` lists.
    n_components : int, float, "mle" or None, default=None
        The number of axes; or the fraction of the variance to explain; or Minka's choice on the
        logs; or None for every direction that the data span.
    whiten : bool, default=False
        Whether to give the training scores mean 0 and the identity as covariance.
        ``inverse_transform`` undoes it.
    tol : float, default=1e-9
        Without effect, since the axes are eigenvectors.
    max_iter : int, default=200
        The most iterations of each local solve. Running out gives a ``ConvergenceWarning``.
    point_tol : float, default=5e-4
        How far, relatively, a point may be off the manifold.
    random_state : int, RandomState, Generator or None, default=None
        Selects the samples and starts of the searches. None makes one fixed choice.
    verbose : bool, default=False
        Whether to show a progress bar.
    copy : bool, default=True
        Accepted for the sake of geomstats' ``TangentPCA``, without effect: input is never written
        to.
    iterated_power : int or "auto", default="auto"
        Accepted for the sake of geomstats' ``TangentPCA``, without effect.

    Attributes
    ----------
    base_point_ : array of shape space.shape
        The point that the subspaces pass through.
    mean_ : array of shape space.shape
        The same point.
    components_ : array of shape (n_components_, *space.shape)
        Tangent vectors there, orthonormal for the metric. The largest entry of each is positive, or
        the first of several that tie.
    explained_variance_ : array of shape (n_components_,)
        The mean squared score, before any whitening.
    explained_variance_ratio_ : array of shape (n_components_,)
        The share of the variance about the base point that each axis takes off the error. If an
        axis raises the error, there is a warning, and these are shares of the logs' variance.
    projection_errors_ : array of shape (n_components_,)
        The training error after 1, 2, ... axes.
    singular_values_ : array of shape (n_components_,)
        The root of the weighted sum of squared scores.
    noise_variance_ : float
        The last training error, per remaining dimension.
    n_features_ : int
        The number of entries of a point.
    n_components_ : int
        The number of axes.
    n_samples_ : int
        The number of training rows.
    n_features_in_ : int
        The length of a point's first axis.
    n_iter_ : int
        The most iterations that a local solve took.
    feature_names_in_ : array of shape (n_features_in_,)
        The names of the columns, if ``X`` had any that are all strings.

    Examples
    --------
    >>> from geomstats.datasets.utils import load_cities
    >>> from geomstats.geometry.hypersphere import Hypersphere
    >>> X, _ = load_cities()
    >>> round(LinearizedPGA(Hypersphere(dim=2), 1).fit(X).projection_error(X), 4)
    0.1948
    """

    def _options(self, space: Space) -> dict[str, Any]:
        return {}

    def _make_method(self, space: Any, **options: Any) -> Method:
        return (
            Linearized(space) if isinstance(space, ConstantCurvature) else GeneralLinearized(space)
        )


class OptimizedPGA(BasePGA):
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
    n_components : int, float, "mle" or None, default=None
        The number of axes; or the fraction of the variance to explain; or Minka's choice on the
        logs; or None for every direction that the data span.
    objective : {"error", "variance"}, default="error"
        Minimise the squared distance to the subspace, or maximise the squared distance from the
        base point to the projections. The latter needs constant curvature.
    whiten : bool, default=False
        Whether to give the training scores mean 0 and the identity as covariance.
        ``inverse_transform`` undoes it.
    tol : float, default=1e-9
        The gradient of the relative cost at which an axis has converged; on products and SPD
        matrices, the relative gain of an iteration.
    max_iter : int, default=200
        The most iterations of each local solve. Running out gives a ``ConvergenceWarning``.
    point_tol : float, default=5e-4
        How far, relatively, a point may be off the manifold.
    random_state : int, RandomState, Generator or None, default=None
        Selects the samples and starts of the searches. None makes one fixed choice.
    verbose : bool, default=False
        Whether to show a progress bar.
    copy : bool, default=True
        Accepted for the sake of geomstats' ``TangentPCA``, without effect: input is never written
        to.
    iterated_power : int or "auto", default="auto"
        Accepted for the sake of geomstats' ``TangentPCA``, without effect.

    Attributes
    ----------
    base_point_ : array of shape space.shape
        The point that the subspaces pass through.
    mean_ : array of shape space.shape
        The same point.
    components_ : array of shape (n_components_, *space.shape)
        Tangent vectors there, orthonormal for the metric. The largest entry of each is positive, or
        the first of several that tie.
    explained_variance_ : array of shape (n_components_,)
        The mean squared score, before any whitening.
    explained_variance_ratio_ : array of shape (n_components_,)
        The share of the variance about the base point that each axis takes off the error.
    projection_errors_ : array of shape (n_components_,)
        The training error after 1, 2, ... axes.
    singular_values_ : array of shape (n_components_,)
        The root of the weighted sum of squared scores.
    noise_variance_ : float
        The last training error, per remaining dimension.
    n_features_ : int
        The number of entries of a point.
    n_components_ : int
        The number of axes.
    n_samples_ : int
        The number of training rows.
    n_features_in_ : int
        The length of a point's first axis.
    n_iter_ : int
        The most iterations that a local solve took.
    feature_names_in_ : array of shape (n_features_in_,)
        The names of the columns, if ``X`` had any that are all strings.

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
