"""How the axes and their ratios vary over resamples of the data."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted
from tqdm import tqdm

from .._data.containers import in_memory
from .._data.labels import groups_of, warn_if_shuffled
from .._estimator.base import Reducer
from .._estimator.options import check_count, check_number, generator_of
from .._estimator.unwrapping import unwrapped
from .._geometry.curvature import TINY
from .._geometry.matrices import Array, squared_norms
from .._reporting import warn


def bootstrap_axes(
    estimator: Any,
    X: Any,
    *,
    groups: Any = None,
    n_resamples: int = 200,
    confidence: float = 0.95,
    random_state: Any = 0,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> pandas.DataFrame:
    """Refit clones of an estimator to resampled rows, and tell how far each axis holds.

    Parameters
    ----------
    estimator : estimator of this package, fitted or not
        It is left as it is. Of a ``Pipeline``, only the last step is refitted.
    X : array-like of shape (n_samples, *space.shape)
    groups : array-like of shape (n_samples,), optional
        Rows that are drawn together since they depend on each other, such as one subject's.
    n_resamples : int
    confidence : float
        The share of the refits that the intervals hold, and that reach ``stability``.
    random_state : int, Generator or None
    n_jobs : int, optional
        The number of processes, as in scikit-learn. The result does not depend on it.
    verbose : bool
        Shows a progress bar.

    Returns
    -------
    DataFrame
        A row for each axis of a fit to all rows. ``ratio`` is its explained variance ratio, and
        ``ratio_low`` and ``ratio_high`` are percentiles of the refits'. ``stability`` is the
        absolute correlation, between its scores and those that a refit gives to the same rows,
        which the share ``confidence`` of the refits reach. It is low for axes of tied variance.
    """
    check_count("n_resamples", n_resamples, 2)
    check_number("confidence", confidence, below=1, positive=True)
    random = generator_of(random_state)
    template, X = _last_step(estimator, X)
    original = clone(template).fit(X)
    n_rows, n_axes = original.n_samples_, original.n_components_
    units = np.arange(n_rows) if groups is None else groups_of(groups, n_rows, "groups")[0]
    warn_if_shuffled(groups, X, "groups")
    if units.max() == 0:
        raise ValueError(
            "There is only one group or row to draw, so all resamples are the same. Pass more."
        )
    if template.n_components is not None:  # a fraction would keep other axes in each refit
        template.set_params(n_components=n_axes)

    scores = _unit_scores(original, X)
    jobs = (
        delayed(_refit)(template, X, scores, units, seed)
        for seed in random.integers(2**63, size=n_resamples)
    )
    results = Parallel(n_jobs, return_as="generator")(jobs)
    refits = list(tqdm(results, "bootstrap", n_resamples, unit="fit", disable=not verbose))
    warned = [each.warning for each in refits if each.warning is not None]
    if warned:
        warn(
            f"{len(warned)} of the {n_resamples} refits warned, first: {warned[0]}", type(warned[0])
        )

    tails = [(1 - confidence) / 2, (1 + confidence) / 2]
    low, high = np.quantile([each.ratios for each in refits], tails, axis=0)
    stability = np.quantile([each.correlations for each in refits], 1 - confidence, axis=0)
    columns = {
        "ratio": _ratios(original),
        "ratio_low": low,
        "ratio_high": high,
        "stability": stability,
    }
    return pandas.DataFrame(columns, original.get_feature_names_out())


def _last_step(estimator: Any, X: Any) -> tuple[Any, Any]:
    """An unfitted copy of the estimator inside, whose scores are plain, and that one's input."""
    if not isinstance(estimator, Reducer):
        try:
            check_is_fitted(estimator)
        except NotFittedError:
            estimator = clone(estimator).fit(X)
        estimator, X, _, _ = unwrapped(estimator, X)
    template = clone(estimator).set_output(transform="default")
    plain = {key: False for key in ("whiten", "verbose") if key in template.get_params()}
    return template.set_params(**plain), X


class _Refit(NamedTuple):
    """The results for the original axes. An axis that the resample does not span has 0 in both."""

    ratios: Array
    correlations: Array
    warning: Any


def _refit(template: Any, X: Any, scores: Array, units: Array, seed: int) -> _Refit:
    """Draw units with replacement. Weights stand for the repeats, so X is never copied."""
    n_units = units.max() + 1
    counts = np.bincount(
        np.random.default_rng(seed).integers(n_units, size=n_units), minlength=n_units
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fitted = clone(template).fit(X, sample_weight=counts[units])
        own = _unit_scores(fitted, X)
    k = min(len(own), len(scores))
    missing = (0, len(scores) - k)
    correlations = np.minimum(np.abs(np.vecdot(own[:k], scores[:k])), 1)
    warning = caught[0].message if caught else None
    return _Refit(np.pad(_ratios(fitted)[:k], missing), np.pad(correlations, missing), warning)


def _unit_scores(fitted: Reducer, X: Any) -> Array:
    """The scores ``(k, n)``, centred and of unit length: their products are correlations."""
    scores = in_memory(fitted.transform(X), "X").T
    scores = scores - scores.mean(axis=1, keepdims=True)
    return scores / np.sqrt(squared_norms(scores) + TINY)[:, None]


def _ratios(fitted: Any) -> Array:
    """The explained variance ratios; for horospheres, which have none, the scores' shares."""
    if hasattr(fitted, "explained_variance_ratio_"):
        return in_memory(fitted.explained_variance_ratio_, "ratios")
    return in_memory(fitted.explained_variance_, "variances") / fitted._model["variance"]
