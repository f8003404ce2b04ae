"""Rows that do not belong with the others.

A faulty row lies far from the principal subspace, or has a large score within it (Hubert,
Rousseeuw and Vanden Branden, Technometrics 47, 2005). Several such rows would draw the axes to
themselves, and a fit is always closer to its own rows than to others. So the axes come from the
rows that seem sound, and no row is measured by a fit that holds it.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas
from scipy import stats

from .._estimator.feature_names import check_same_names
from .._estimator.input import points_of
from .._estimator.options import check_count, check_number
from .._estimator.sample import Logs, Sample, read_sample
from .._geometry.matrices import (
    Array,
    Matrix,
    along,
    dense,
    is_sparse,
    minus_outer,
    residual_squares,
    scaled,
    scatter,
    squared_norms,
    stacked,
)
from .._pga.spectrum import needs_matrix, span_of, spectrum_of_rows
from .._reporting import collected_warnings

LEAST_ROWS = 8  # with fewer, a fold's fit has too few rows to tell an axis from noise
_N_FOLDS = 10
_N_ROUNDS = 3  # of measuring all rows, and keeping those within the cut-offs
_FIRST_SHARE = 0.75  # of the rows, which are taken as sound at first
_N_CANDIDATES = 200  # rows among which the most central is sought
_DF_SHARE = 0.75  # of the rows, as degrees of freedom of a median deviation; found by simulation
_RESIDUAL = 1e-4  # relative, of the eigenvectors of sparse rows


class Outliers(NamedTuple):
    """The measures of some rows, and their cut-offs."""

    distances: Array
    scores: Array
    distance_limit: float
    score_limit: float
    n_axes: int

    def excess(self) -> Array:
        """Each row's larger measure, as a multiple of its cut-off."""
        return np.maximum(self.distances / self.distance_limit, self.scores / self.score_limit)


def find_outliers(
    space: Any, X: Any, n_components: int = 3, *, reference: Any = None, level: float = 0.99
) -> pandas.DataFrame:
    """Flag the rows that lie far from the principal subspace of the others, or far out within it.

    The subspace is that of a linearized PGA of the rows that seem sound, so faulty rows cannot hide
    each other as long as they are under a quarter of all. Each row is measured by a fit that leaves
    it out. The cut-offs are for one population with normal noise: heavy tails give more flags, and
    a small group that differs from the rest is flagged as a whole.

    Parameters
    ----------
    space : str or geomstats space
        The space of the points, or one of the names that `~geomstats_ccm.PGA` lists.
    X : array-like of shape (n_samples, *space.shape)
        The points to judge: at least 8, or any number with a ``reference``.
    n_components : int, default=3
        The number of axes. It is lowered, if need be, to leave one direction of the space for the
        distance, and to half the number of rows.
    reference : array-like of shape (n_reference, *space.shape), optional
        At least 8 sound points, by which the rows of ``X`` are judged. Any outliers among them are
        left out.
    level : float, default=0.99
        The share of normal data that is to stay within both cut-offs.

    Returns
    -------
    DataFrame
        A row for each point, with the index of ``X`` if that has one. ``distance`` is the length
        of what the axes leave of the point's log, in the metric's units. ``score`` is the norm of
        its scores, each in units of its standard deviation. ``outlier`` tells whether either is
        beyond its cut-off.

    Examples
    --------
    >>> from geomstats.datasets.utils import load_optical_nerves
    >>> nerves = load_optical_nerves()[0].copy()
    >>> nerves[7, :, 0] *= -1  # a mirror image
    >>> int(find_outliers("kendall", nerves)["distance"].idxmax())
    7
    """
    if reference is None:
        judged, known = read_sample(space, X, with_strays=True), None
    else:
        known = read_sample(space, reference, name="reference", with_strays=True)
        check_same_names(reference=reference, X=X)
        judged = replace(
            known, points=points_of(X, known.space, sparse_allowed=True).checked_points()
        )
    found = outliers_of(judged, n_components, known, level)
    columns = {"distance": found.distances, "score": found.scores, "outlier": found.excess() > 1}
    has_index = isinstance(X, pandas.DataFrame | pandas.Series) and len(X) == len(found.scores)
    return pandas.DataFrame(columns, X.index if has_index else None)


def outliers_of(
    judged: Sample, n_components: int, reference: Sample | None, level: float
) -> Outliers:
    """The measures of some rows, by each other or by a reference of sound ones."""
    check_count("n_components", n_components, 1)
    check_number("level", level, below=1, positive=True)
    name, known = ("X", judged) if reference is None else ("reference", reference)
    n_known = len(known.points)
    if n_known < LEAST_ROWS:
        raise ValueError(
            f"{name} has {n_known} rows, but it takes at least {LEAST_ROWS} to tell which are "
            "sound. Pass more" + (", or sound ones as reference." if reference is None else ".")
        )
    with collected_warnings():  # they would be about the very rows that are sought
        order = _by_centrality(known.logs().vectors)
    sample = known if reference is None else _with_new_rows(known, judged)
    kept = np.isin(np.arange(n_known), order[: int(np.ceil(_FIRST_SHARE * n_known))])
    with collected_warnings():
        logs = sample.logs(mean_of=np.flatnonzero(kept))
    n_axes = max(min(n_components, known.space.rank - 1, n_known // 2 - 1), 1)
    vectors, folds = _narrowed(logs, n_axes), np.argsort(order) % _N_FOLDS
    floor = logs.floor()
    for _ in range(_N_ROUNDS):
        found = _cross_validated(vectors[:n_known], kept, folds, n_axes, level, floor)
        kept = found.excess() <= max(1.0, float(np.median(found.excess())))  # at least half
    if reference is not None:
        fit = _TangentPCA.of(vectors[np.flatnonzero(kept)], n_axes, floor)
        distances, scores = fit.measure(vectors[n_known:])
        found = found._replace(distances=distances, scores=scores)
    scale = known.space.scale
    return found._replace(
        distances=scale * found.distances, distance_limit=scale * found.distance_limit
    )


def _with_new_rows(known: Sample, new: Sample) -> Sample:
    """The sample of the known rows, and then the new ones."""
    parts = [known.points, new.points]
    return replace(
        known, points=stacked(parts if all(map(is_sparse, parts)) else list(map(dense, parts)))
    )


def _narrowed(logs: Logs, n_axes: int) -> Matrix:
    """The logs, in the coordinates of their span if those are cheaper."""
    n_rows, dim = logs.vectors.shape
    is_wide = n_rows < dim and needs_matrix(is_sparse(logs.vectors), n_rows, n_axes)
    return span_of(logs.vectors)[0] if is_wide else logs.vectors


def _by_centrality(vectors: Matrix) -> Array:
    """The rows' numbers, by their distance from the row whose median distance is least."""
    squares = squared_norms(vectors)
    some = np.argsort(squares, kind="stable")[:: len(squares) // _N_CANDIDATES + 1]
    products = scatter(vectors[some].transposed() if is_sparse(vectors) else vectors[some].T)
    gaps = squares[some] + squares[some, None] - 2 * products
    centre = dense(vectors[some[[np.median(gaps, axis=1).argmin()]]])[0]
    return np.argsort(squares - 2 * (vectors @ centre), kind="stable")


class _TangentPCA(NamedTuple):
    """A PCA of logs."""

    centre: Array
    axes: Array
    deviations: Array
    floor: float  # a distance below this is rounding

    @classmethod
    def of(cls, vectors: Matrix, n_axes: int, floor: float) -> "_TangentPCA":
        ones = np.ones(len(vectors))
        centre = ones @ vectors / len(ones)
        offsets = minus_outer(vectors, ones, centre)
        spectrum = spectrum_of_rows(
            scaled(offsets, ones / (len(ones) - 1) ** 0.5), n_axes, _RESIDUAL
        )
        count = min(n_axes, spectrum.n_trusted(floor))
        return cls(centre, spectrum.vectors[:count], np.sqrt(spectrum.values[:count]), floor)

    def measure(self, vectors: Matrix) -> tuple[Array, Array]:
        """The rows' distances from the subspace, and the norms of their whitened scores."""
        offsets = minus_outer(vectors, np.ones(len(vectors)), self.centre)
        scores = along(self.axes, offsets)
        distances = np.sqrt(residual_squares(offsets, squared_norms(offsets), scores, self.axes))
        whitened = scores.T / self.deviations
        return np.where(distances > self.floor, distances, 0), np.linalg.norm(whitened, axis=1)


def _cross_validated(
    vectors: Matrix, kept: Array, folds: Array, n_axes: int, level: float, floor: float
) -> Outliers:
    """Measure each row by a fit to the kept rows outside its fold."""
    distances, scores, sizes = np.empty(len(kept)), np.empty(len(kept)), []
    for fold in np.unique(folds):
        inside, fitted = np.flatnonzero(folds == fold), np.flatnonzero(kept & (folds != fold))
        fit = _TangentPCA.of(vectors[fitted], n_axes, floor)
        distances[inside], scores[inside] = fit.measure(vectors[inside])
        sizes.append(len(fitted))
    # Each cut-off may pass half of the rows that the level allows.
    share, k, m = (1 + level) / 2, n_axes, max(float(np.mean(sizes)), n_axes + 1)
    # This is Hotelling's quantile for a new row, after a fit to m rows.
    score_limit = np.sqrt(k * (m**2 - 1) / (m * (m - k)) * stats.f.ppf(share, k, m - k))
    # The kept rows lack the tails, so they have only this share of the scores' variance.
    score_limit /= np.sqrt(stats.chi2.cdf(stats.chi2.ppf(share, k), k + 2) / share)
    return Outliers(
        distances, scores, max(_distance_limit(distances, share), floor), score_limit, k
    )


def _distance_limit(distances: Array, share: float) -> float:
    """The quantile of sound rows' distances, from the median and its absolute deviation.

    The cube roots are nearly normal even if one direction dominates what the axes leave. Student's
    quantile allows for the chance in both estimates, which counts below about 50 rows.
    """
    roots, n_rows = np.cbrt(distances), len(distances)
    deviation = stats.median_abs_deviation(roots, scale="normal") * np.sqrt(1 + np.pi / 2 / n_rows)
    return float(np.median(roots) + stats.t.ppf(share, _DF_SHARE * n_rows) * deviation) ** 3
