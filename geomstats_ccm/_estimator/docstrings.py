"""The entries that several docstrings share. A line such as ``$whiten`` stands for one."""

import inspect
import re
import textwrap
from typing import TypeVar

Documented = TypeVar("Documented")

_ENTRIES = {
    "n_components": """
        n_components : int, float, "mle" or None, default=None
            The number of axes; or the fraction of the variance to explain; or Minka's choice on the
            logs; or None for every direction that the data span.""",
    "whiten": """
        whiten : bool, default=False
            Whether to give the training scores mean 0 and the identity as covariance.
            ``inverse_transform`` undoes it.""",
    "tol": """
        tol : float, default=1e-9
            The step, in radians, at which a well separated exact axis has converged. On large data,
            a nearly tied axis stops sooner: once the error cannot fall by a relative 1e-7.""",
    "point_tol_and_random_state": """
        point_tol : float, default=5e-4
            How far, relatively, a point may be off the manifold.
        random_state : int, RandomState, Generator or None, default=None
            Selects the samples and starts of the searches. None makes one fixed choice.""",
    "last_pga_parameters": """
        max_iter : int, default=200
            The most iterations of each local solve. Running out gives a ``ConvergenceWarning``.
        $point_tol_and_random_state
        verbose : bool, default=False
            Whether to show a progress bar.
        copy : bool, default=True
            Accepted for the sake of geomstats' ``TangentPCA``, without effect: input is never
            written to.
        iterated_power : int or "auto", default="auto"
            Accepted for the sake of geomstats' ``TangentPCA``, without effect.""",
    "true_errors": """
        explained_variance_ratio_ : array of shape (n_components_,)
            The share of the variance about the base point that each axis takes off the error.
        projection_errors_ : array of shape (n_components_,)
            The training error after 1, 2, ... axes.""",
    "pga_attributes": """
        base_point_ : array of shape space.shape
            The point that the subspaces pass through.
        mean_ : array of shape space.shape
            The same point.
        components_ : array of shape (n_components_, *space.shape)
            Tangent vectors there, orthonormal for the metric. The largest entry of each is
            positive, or the first of several that tie.
        explained_variance_ : array of shape (n_components_,)
            The mean squared score, before any whitening.
        singular_values_ : array of shape (n_components_,)
            The root of the weighted sum of squared scores.
        noise_variance_ : float
            The last training error, per remaining dimension.
        n_features_ : int
            The number of entries of a point.
        $counts""",
    "counts": """
        n_components_ : int
            The number of axes.
        n_samples_ : int
            The number of training rows.
        n_features_in_ : int
            The length of a point's first axis.
        n_iter_ : int
            The most iterations that a local solve took.
        feature_names_in_ : array of shape (n_features_in_,)
            The names of the columns, if ``X`` had any that are all strings.""",
    "training_points": """
        X : array-like of shape (n_samples, *space.shape)
            Points of the space.""",
    "points": """
        X : array-like of shape (n_samples, *space.shape)
            Points of the fitted space, or one such point.""",
    "y": """
        y : None
            Ignored.""",
    "sample_weight": """
        sample_weight : array-like of shape (n_samples,), optional
            The rows' weights. Whole numbers act as repeated rows.""",
    "fit_parameters": """
        $training_points
        $y
        base_point : array-like of shape space.shape, optional
            The point that the subspaces pass through; by default the Fréchet mean.
        $sample_weight""",
    "leading_axes": """
        n_components : int, optional
            How many of the first axes span the subspace. By default, all that were fitted.""",
}


def _filled(text: str) -> str:
    def entry(line: re.Match[str]) -> str:
        return textwrap.indent(_filled(textwrap.dedent(_ENTRIES[line[2]]).strip()), line[1])

    return re.sub(r"^( *)\$(\w+)$", entry, text, flags=re.MULTILINE)


def with_shared_entries(documented: Documented) -> Documented:
    """Fill in the docstring of a class and those of its own methods."""
    for each in (documented, *filter(inspect.isfunction, vars(documented).values())):
        each.__doc__ = each.__doc__ and _filled(each.__doc__)
    return documented
