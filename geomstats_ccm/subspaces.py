"""Estimators of other subspaces than geodesic ones. Pickles name them by this module."""

from typing import Any, Self

import numpy as np

from ._data.cloud import Cloud
from ._data.containers import to_backend
from ._data.rows import Rows
from ._estimator.base import Reducer
from ._estimator.docstrings import with_shared_entries
from ._estimator.input import POINT_TOL
from ._estimator.options import check_choice, check_count, unsupported
from ._horospheres.search import Horospherical
from ._mean.frechet import frechet_mean
from ._mean.symmetry import warn_of_symmetry
from ._nested_spheres.method import NestedSpheres, fit_nested_spheres
from ._pga.fitting import Base, Fit
from ._pga.method import Method
from ._request import Request
from ._spaces.contract import ConstantCurvature, Space
from ._spaces.hyperbolic import Hyperbolic

__all__ = ["HorosphericalPCA", "PrincipalNestedSpheres"]


@with_shared_entries
class HorosphericalPCA(Reducer):
    """HoroPCA: a projection along horospheres, which keeps hyperbolic distances well.

    The components are ideal points, in orthonormal directions from the base point. They jointly
    maximise the mean squared distance between the projections of pairs of rows. ``transform`` gives
    Busemann coordinates, which are 0 at the base point and fall towards their ideal point.
    ``project`` and ``embed`` give the point of the ideal points' span that has the same ones; no
    distance grows under that map. ``projection_error`` is the mean squared distance to it.

    Parameters
    ----------
    space : str or geomstats space
        A hyperbolic space, ``"hyperboloid"`` or ``"poincare_ball"``.
    n_components : int, default=2
        The number of ideal points. Fewer, in ``project`` or ``embed``, are not a best set. As many
        as the data have dimensions fold the space, with a warning.
    $whiten
    max_iter : int, default=1000
        The most iterations of each local solve. Running out gives a ``ConvergenceWarning``.
    $point_tol_and_random_state

    Attributes
    ----------
    ideal_points_ : array of shape (n_components_, *space.shape)
        Unit vectors for the ball, null vectors of time 1 for the hyperboloid, and points of height
        0 or infinity for the half-space. The variance of their coordinates falls in this order.
    base_point_ : array of shape space.shape
        The point whose coordinates are 0.
    mean_ : array of shape space.shape
        The same point.
    components_ : array of shape (n_components_, *space.shape)
        The unit tangent vectors there that lead to the ideal points.
    projection_errors_ : array of shape (n_components_,)
        The training error with 1, 2, ... ideal points.
    explained_variance_ : array of shape (n_components_,)
        The mean squared coordinate.
    $counts

    References
    ----------
    I. Chami, A. Gu, D. Nguyen and C. Ré, "HoroPCA: hyperbolic dimensionality reduction via
    horospherical projections", ICML 2021.

    Examples
    --------
    >>> from geomstats.geometry.poincare_ball import PoincareBall
    >>> from geomstats_ccm.datasets import make_scattered
    >>> X = make_scattered(PoincareBall(5), 40, variance=9.0)
    >>> tuple(HorosphericalPCA(PoincareBall(5)).fit(X).embed(X).shape)
    (40, 2)
    """

    def __init__(
        self,
        space: Any,
        n_components: int = 2,
        *,
        whiten: bool = False,
        max_iter: int = 1000,
        point_tol: float = POINT_TOL,
        random_state: Any = None,
    ) -> None:
        self.space = space
        self.n_components = n_components
        self.whiten = whiten
        self.max_iter = max_iter
        self.point_tol = point_tol
        self.random_state = random_state

    def _options(self, space: Space) -> dict[str, Any]:
        if not isinstance(space, ConstantCurvature):
            raise unsupported(space, type(self).__name__)
        if not isinstance(space, Hyperbolic):
            raise ValueError(
                f"HorosphericalPCA needs a hyperbolic space, since {space.name} has no ideal "
                "points. Use ConstantCurvaturePGA."
            )
        check_count("n_components", self.n_components, 1)
        return {}

    def _make_method(self, space: Any, **options: Any) -> Method:
        return Horospherical(space)

    def _whitens(self) -> bool:
        return self.whiten

    def _attributes(self, fit: Fit, space: Any, total_weight: float) -> dict[str, Any]:
        base, axes = fit.subspace
        return {
            "components_": to_backend(space.to_tangent_vector(axes, base) / space.scale),
            "ideal_points_": to_backend(space.ideal_points(axes, base)),
        }


@with_shared_entries
class PrincipalNestedSpheres(Reducer):
    """Nested subspheres, which need not be great ones, down to a circle and a mean on it.

    The sphere of dimension ``n_components`` minimises the mean squared distance to the data. Each
    smaller one does so for the projections on the one before. The first score is the arc length on
    the circle, and score j the signed distance from sphere j - 1 within sphere j. ``embed`` gives a
    sphere enlarged to unit radius.

    Parameters
    ----------
    space : str or geomstats space
        A space of positive curvature without a symmetry, ``"sphere"`` or ``"simplex"``.
    n_components : int or None, default=None
        The dimension of the largest sphere; None for every direction that the data span.
    spheres : {"auto", "small", "great"}, default="auto"
        For each sphere, "auto" takes the great one unless the rows leave the small one's middle
        empty, and it is better by Schwarz's criterion (BIC) and on rows that it was not fitted to.
    max_iter : int, default=1000
        The most iterations of each local solve. Running out gives a ``ConvergenceWarning``.
    $point_tol_and_random_state

    Attributes
    ----------
    base_point_ : array of shape space.shape
        The mean on the circle: the point whose scores are 0.
    mean_ : array of shape space.shape
        The same point.
    radii_ : array of shape (n_components_,)
        Of the circle, the 2-sphere and so on, relative to that of the space.
    projection_errors_ : array of shape (n_components_,)
        The training error of each sphere.
    explained_variance_ : array of shape (n_components_,)
        The mean squared score.
    explained_variance_ratio_ : array of shape (n_components_,)
        The share of the variance about the base point that each sphere takes off the error.
    $counts

    References
    ----------
    S. Jung, I. L. Dryden and J. S. Marron, "Analysis of principal nested spheres", Biometrika 99,
    2012.

    Examples
    --------
    >>> from geomstats.datasets.utils import load_cities
    >>> from geomstats.geometry.hypersphere import Hypersphere
    >>> X, _ = load_cities()
    >>> pns = PrincipalNestedSpheres(Hypersphere(dim=2), 1, spheres="small").fit(X)
    >>> round(pns.projection_error(X), 4)
    0.123
    """

    def __init__(
        self,
        space: Any,
        n_components: int | None = None,
        *,
        spheres: str = "auto",
        max_iter: int = 1000,
        point_tol: float = POINT_TOL,
        random_state: Any = None,
    ) -> None:
        self.space = space
        self.n_components = n_components
        self.spheres = spheres
        self.max_iter = max_iter
        self.point_tol = point_tol
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:  # type: ignore[override]
        """Find the spheres.

        If this fails or is interrupted, an earlier fit stays.

        Parameters
        ----------
        $training_points
        $y
        $sample_weight

        Returns
        -------
        self
            The fitted estimator.
        """
        return super().fit(X, sample_weight=sample_weight)

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:  # type: ignore[override]
        """Fit the spheres, and give the scores of the same points.

        Parameters
        ----------
        $training_points
        $y
        $sample_weight

        Returns
        -------
        array of shape (n_samples, n_components_)
            The scores of the training points.
        """
        return self.fit(X, y, sample_weight).transform(X)

    def _options(self, space: Space) -> dict[str, Any]:
        if not isinstance(space, ConstantCurvature):
            raise unsupported(space, type(self).__name__)
        if space.curvature.sign <= 0 or space.curvature.projective or space.aligns:
            reason = "has a sign symmetry" if space.curvature.sign > 0 else "is no sphere"
            if space.aligns:
                reason = "identifies rotated shapes"
            raise ValueError(
                f"PrincipalNestedSpheres needs a sphere without a symmetry, but {space.name} "
                f"{reason}. Use "
                "ConstantCurvaturePGA."
            )
        check_choice("spheres", self.spheres, ("auto", "small", "great"))
        if self.n_components is not None:
            check_count("n_components", self.n_components, 1)
        return {}

    def _make_method(self, space: Any, **options: Any) -> Method:
        return NestedSpheres(space, **options)

    def _find_base(self, cloud: Cloud, request: Request) -> Base:
        """The space's standard point, since the spheres need coordinates but no base point.

        Rounding chooses between a sphere's orientations, and so the signs of the scores. The rows
        are sorted, so that they round alike in any order.
        """
        warn_of_symmetry(cloud.sample(), frechet_mean(cloud, request).point)
        return Base(cloud.sorted(), cloud.space.origin())

    def _solve(self, method: Any, rows: Rows, base: Base, request: Request) -> Fit:
        return fit_nested_spheres(method.space, rows.whole(), base, request, str(self.spheres))

    def _attributes(self, fit: Fit, space: Any, total_weight: float) -> dict[str, Any]:
        method = NestedSpheres(space, **(fit.options or {}))
        (mean,) = method.along_axis(np.zeros(1), 0, fit.subspace)
        return {
            "base_point_": to_backend(mean),
            "mean_": to_backend(mean.copy()),
            "radii_": to_backend(method.radii),
            "explained_variance_ratio_": to_backend(fit.ratios),
        }
