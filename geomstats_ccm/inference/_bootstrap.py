"""How the axes and their ratios vary over resamples of the data."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas
from joblib import Parallel, delayed
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.utils.validation import check_is_fitted, has_fit_parameter
from tqdm import tqdm

from .._data.containers import in_memory
from .._data.dask_tables import read_together
from .._data.labels import groups_of
from .._data.sample_names import in_order_of
from .._estimator.base import Reducer
from .._estimator.input import checked_weights
from .._estimator.options import check_count, check_number, generator_of
from .._estimator.unwrapping import unwrapped
from .._geometry.curvature import TINY
from .._geometry.matrices import Array, squared_norms
from .._reporting import collected_warnings, warn

_MOST_RESAMPLES = 100_000
_SAME_RATIO = 1e-4  # two fits to the same rows give ratios that differ by less


def bootstrap_axes(
    estimator: Any,
    X: Any,
    *,
    groups: Any = None,
    base_point: Any = None,
    sample_weight: Any = None,
    n_resamples: int = 200,
    confidence: float = 0.95,
    random_state: Any = 0,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> pandas.DataFrame:
    """Refit clones of an estimator to resampled rows, and tell how far each axis holds.

    With many dimensions a sample's first ratios are too large, and a resample's are larger again.
    So an interval is the estimate, plus and minus the distance from it within which the refits
    stay (Hall, 1988), widened for few groups or rows as by Student's t. It can miss the ratios of
    axes that are tied, and a low ``stability`` marks those.

    Parameters
    ----------
    estimator : estimator of this package, fitted or not
        It is left as it is. Of a ``Pipeline``, only the last step is refitted.
    X : array-like of shape (n_samples, *space.shape)
        The points.
    groups : array-like of shape (n_samples,), optional
        Rows that are drawn together since they depend on each other, such as one subject's.
    base_point : array-like of shape space.shape, optional
        The point that the subspaces of all fits pass through; by default each fit's own mean.
    sample_weight : array-like of shape (n_samples,), optional
        The rows' weights in every fit. A row is drawn as one observation, whatever its weight.
    n_resamples : int, default=200
        The number of refits, at most 100,000.
    confidence : float, default=0.95
        The share of the refits that the intervals hold, and that reach ``stability``.
    random_state : int, Generator or None, default=0
        Selects the resamples.
    n_jobs : int, optional
        The number of joblib's workers. The result does not depend on it.
    verbose : bool, default=False
        Whether to show a progress bar.

    Returns
    -------
    DataFrame
        A row for each axis of a fit to all rows. ``ratio`` is its explained variance ratio, and
        ``ratio_low`` and ``ratio_high`` are the ends of its interval. ``stability`` is the
        absolute correlation, between its scores and those that a refit gives to the same rows,
        which the share ``confidence`` of the refits reach.

    Warns
    -----
    UserWarning
        If the estimator is fitted, and its ratios are not those of a fit to these arguments.

    References
    ----------
    P. Hall, "On symmetric bootstrap confidence intervals", Journal of the Royal Statistical
    Society B 50, 1988.

    Examples
    --------
    >>> from geomstats.datasets.utils import load_cities
    >>> from geomstats_ccm import PGA
    >>> table = bootstrap_axes(PGA("sphere", 1), load_cities()[0], n_resamples=20)
    >>> bool(table["ratio_low"].item() < table["ratio"].item() < table["ratio_high"].item())
    True
    """
    check_count("n_resamples", n_resamples, 2, _MOST_RESAMPLES)
    check_number("confidence", confidence, below=1, positive=True)
    random = generator_of(random_state)
    X, groups, sample_weight = read_together(X, groups, sample_weight)
    own_X = X  # which has the names of the samples
    sample_weight = in_order_of(X, sample_weight, "sample_weight")
    given, X = _last_step(estimator, own_X)
    template = _plain_clone(given)
    arguments = {} if base_point is None else {"base_point": base_point}
    if arguments and not has_fit_parameter(template, "base_point"):
        raise ValueError(f"{type(template).__name__} finds its own base point. Pass none.")
    original = clone(template).fit(X, sample_weight=sample_weight, **arguments)
    ratios, n_rows = _ratios(original), original.n_samples_
    if _is_fitted(estimator):
        _warn_of_other_axes(given, ratios)
    if template.n_components is not None:  # a fraction would keep other axes in each refit
        template.set_params(n_components=original.n_components_)
    weights = checked_weights(sample_weight, None, n_rows).values
    weights = np.ones(n_rows) if weights is None else in_memory(weights, "sample_weight")
    units = np.arange(n_rows) if groups is None else groups_of(groups, n_rows, "groups", own_X)[0]
    n_units = len(np.unique(units[weights > 0]))
    if n_units == 1:
        raise ValueError(
            "There is only one group or row to draw, so all resamples are the same. Pass more."
        )

    job = _Resampler(template, X, arguments, weights, units, _unit_scores(original, X, weights))
    seeds = tqdm(
        random.integers(2**63, size=n_resamples), "bootstrap", unit="fit", disable=not verbose
    )
    refits = Parallel(n_jobs)(delayed(_refit)(job, seed) for seed in seeds)
    warned = [each.warning for each in refits if each.warning is not None]
    if warned:
        warn(
            f"{len(warned)} of the {n_resamples} refits warned, first: {warned[0]}", type(warned[0])
        )

    deviations = [np.abs(each.ratios - ratios) for each in refits]
    # A further draw lies below Weibull's quantile with just that chance, however few the refits.
    margins = np.quantile(deviations, confidence, axis=0, method="weibull")
    margins *= _widening(n_units, confidence)
    columns = {
        "ratio": ratios,
        "ratio_low": np.maximum(ratios - margins, 0),
        "ratio_high": np.minimum(ratios + margins, np.maximum(ratios, 1)),
        "stability": np.quantile([each.correlations for each in refits], 1 - confidence, axis=0),
    }
    return pandas.DataFrame(columns, original.get_feature_names_out())


def _widening(n_units: int, confidence: float) -> float:
    """Resamples of few units vary too little, and how much they vary is itself uncertain."""
    level = (1 + confidence) / 2
    return (
        (n_units / (n_units - 1)) ** 0.5 * stats.t.ppf(level, n_units - 1) / stats.norm.ppf(level)
    )


def _is_fitted(estimator: Any) -> bool:
    try:
        check_is_fitted(estimator)
    except NotFittedError:
        return False
    return True


def _last_step(estimator: Any, X: Any) -> tuple[Reducer, Any]:
    """The estimator inside what a user has passed, and that one's input."""
    if isinstance(estimator, Reducer):
        return estimator, X
    found = unwrapped(estimator if _is_fitted(estimator) else clone(estimator).fit(X), X)
    return found.estimator, found.X


def _plain_clone(estimator: Reducer) -> Any:
    """An unfitted copy that is silent, and whose scores are plain arrays."""
    template = clone(estimator).set_output(transform="default")
    plain = {key: False for key in ("whiten", "verbose") if key in template.get_params()}
    return template.set_params(**plain)


def _warn_of_other_axes(fitted: Reducer, ratios: Array) -> None:
    own = _ratios(fitted)
    if own.shape != ratios.shape or np.abs(own - ratios).max() > _SAME_RATIO:
        shown = [np.array2string(each, precision=4, threshold=6) for each in (own, ratios)]
        warn(
            f"The fitted estimator has the ratios {shown[0]}, but the table is about a new fit to "
            f"X, which has {shown[1]}. Pass the X, base_point and sample_weight of its own fit."
        )


@dataclass(frozen=True)
class _Resampler:
    """What each refit needs."""

    template: Any
    X: Any
    arguments: dict[str, Any]  # of ``fit``
    weights: Array
    units: Array  # the number of each row's group
    scores: Array  # of the original fit


class _Refit(NamedTuple):
    """The results for the original axes. An axis that the resample does not span has 0 in both."""

    ratios: Array
    correlations: Array
    warning: Any


def _refit(job: _Resampler, seed: int) -> _Refit:
    """Draw units with replacement. Weights stand for the repeats, so X is never copied."""
    present = np.unique(job.units[job.weights > 0])
    drawn = present[np.random.default_rng(seed).integers(len(present), size=len(present))]
    weights = job.weights * np.bincount(drawn, minlength=job.units.max() + 1)[job.units]
    with collected_warnings() as caught:
        fitted = clone(job.template).fit(job.X, sample_weight=weights, **job.arguments)
        own = _unit_scores(fitted, job.X, job.weights)
    k = min(len(own), len(job.scores))
    missing = (0, len(job.scores) - k)
    correlations = np.minimum(np.abs(np.vecdot(own[:k], job.scores[:k])), 1)
    # What a resample seems to show about the data is chance. The original fit has judged those.
    warning = next((each for each in caught if isinstance(each, ConvergenceWarning)), None)
    return _Refit(np.pad(_ratios(fitted)[:k], missing), np.pad(correlations, missing), warning)


def _unit_scores(fitted: Reducer, X: Any, weights: Array) -> Array:
    """The scores ``(k, n)``, centred, weighted and of unit length: products are correlations."""
    scores = in_memory(fitted.transform(X), "X").T
    scores = (scores - np.average(scores, 1, weights, keepdims=True)) * np.sqrt(weights)
    return scores / np.sqrt(squared_norms(scores) + TINY)[:, None]


def _ratios(fitted: Any) -> Array:
    """The explained variance ratios; for horospheres, which have none, the scores' shares."""
    if hasattr(fitted, "explained_variance_ratio_"):
        return in_memory(fitted.explained_variance_ratio_, "ratios")
    return in_memory(fitted.explained_variance_, "variances") / unwrapped(fitted).model.variance
