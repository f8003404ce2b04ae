"""What an estimator explains of data that have no preferred direction."""

import math
from typing import Any

import numpy as np
from geomstats.geometry.euclidean import Euclidean
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from .._estimator.sample import Logs, Sample
from .._estimator.unwrapping import Unwrapped
from .._geometry.matrices import Array, normalized, squared_norms, with_first_column
from .._reporting import collected_warnings, warn
from .._spaces.contract import ConstantCurvature, FittedBasis, curvature_of
from .._spaces.pullback import image_of
from ..projective import ProjectiveSpace

_MOST_ENTRIES = 2**25  # of the data that are drawn; more rows are sampled
_STEADY_ENTRIES = 4000  # smaller data are drawn several times, since their ratios vary much
_MOST_DRAWS = 8


def chance_errors(fit: Unwrapped, counts: Array) -> tuple[Array, int]:
    """The errors with so many axes as shares of the variance, and the number of rows behind them.

    Each row keeps its distance from the mean, and gets a random direction. A copy of the estimator
    is fitted to those, since axes that are fitted to noise explain far more than random ones.
    """
    model, random = fit.model, np.random.default_rng(0)
    points = fit.points(max(_MOST_ENTRIES // math.prod(model.space.shape), 2 * counts[-1]), random)
    n_draws = min(math.ceil(_STEADY_ENTRIES / (len(points) * model.space.rank)), _MOST_DRAWS)
    errors = np.zeros(len(counts))
    with collected_warnings() as caught:  # which are about the noise, and not the user's data
        logs = Sample(model.description, model.space, points, None).logs()
        for _ in range(n_draws):
            space, noise = _without_direction(logs, fit.estimator.space, random)
            n_axes = int(min(counts[-1], len(points), model.space.rank))
            copy = clone(fit.estimator).set_params(space=space, n_components=n_axes).fit(noise)
            errors += [copy.projection_error(noise, min(k, copy.n_components_)) for k in counts]
    if any(isinstance(each, ConvergenceWarning) for each in caught):
        warn(
            "The fit behind the chance level did not converge, so that may be a little too low. "
            "Raise the estimator's max_iter.",
            ConvergenceWarning,
        )
    return errors / (errors[0] or np.inf), len(points)


def _without_direction(logs: Logs, argument: Any, random: np.random.Generator) -> tuple[Any, Array]:
    """A space, and points in it whose logs are as long as these and point anywhere.

    At constant curvature that is the standard space of the same dimension, in which no direction
    leaves the space, as one may leave the simplex. A metric's own functions have no basis of all
    directions, so its tangent space stands in. Else it is the user's space ``argument``.
    """
    space, lengths = logs.space, np.sqrt(squared_norms(logs.vectors))[:, None]
    if not isinstance(image_of(space), ConstantCurvature | FittedBasis):
        vectors, excluded = (
            random.normal(size=logs.vectors.shape),
            space.excluded_directions(logs.base),
        )
        vectors -= vectors @ excluded.T @ excluded
        return argument, space.exp(lengths * normalized(vectors), logs.base)
    vectors = lengths * normalized(random.normal(size=(len(lengths), space.rank)))
    curvature = curvature_of(space)
    if curvature.sign == 0:
        return Euclidean(space.rank), vectors
    points = with_first_column(*curvature.exp(vectors))
    if curvature.projective:
        return ProjectiveSpace(space.rank), points
    return "sphere" if curvature.sign > 0 else "hyperboloid", points
