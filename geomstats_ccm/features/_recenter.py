"""Recentring, which removes the differences between the means of recordings."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._data.dask_tables import read_together
from .._data.labels import groups_of
from .._data.tracing import refuse_traced
from .._estimator.feature_names import check_same_names
from .._estimator.input import POINT_TOL, checked_base
from .._estimator.model import checked_results
from .._estimator.sample import labelled_like, read_sample
from .._geometry.matrices import Array
from .._mean.regression import seen_from_each
from .._reporting import RowError, collected_warnings, warn
from .._spaces.contract import ParallelTransport
from .._spaces.irreducible import check_faces

_OVERFLOW = "Float64 cannot hold the new place of {}. Pass a base_point nearer to the origin."


def recenter(space: Any, X: Any, groups: Any, *, base_point: Any = None) -> Any:
    """Carry each group's Fréchet mean to one point, and its rows with it by parallel transport.

    This keeps the distances within each group, except for shapes in three dimensions, where no
    isometry can. On a space that is served by its metric's own functions, it uses that
    ``parallel_transport``.

    Parameters
    ----------
    space : str or geomstats space
        The space of the points, or one of the names that `~geomstats_ccm.PGA` lists.
    X : array-like of shape (n_samples, *space.shape)
        The points, which are loaded into memory. Sparse rows are not taken.
    groups : array-like of shape (n_samples,), or None
        The label of each row's recording, day or subject. With None, all rows are one group.
    base_point : array-like of shape space.shape, optional
        Where the means go; by default to the mean of all rows. To bring new data to a fitted
        estimator, pass its ``base_point_``.

    Returns
    -------
    array of shape (n_samples, *space.shape)
        The moved points; a DataFrame with the same labels, if ``X`` is one.

    Raises
    ------
    ValueError
        If the faces of the simplex would move compositions by over 1% of their variance.

    Examples
    --------
    >>> angles = [[0.0], [0.2], [1.0], [1.4]]
    >>> recenter("torus", angles, ["a", "a", "b", "b"], base_point=[2.0]).ravel().round(6).tolist()
    [1.9, 2.1, 1.8, 2.2]
    """
    refuse_traced([X, base_point], "recenter")
    X, groups = read_together(X, groups)
    sample = read_sample(space, X, sparse_allowed=False)
    own, points = sample.space, sample.points
    if not isinstance(own, ParallelTransport):
        raise ValueError(f"There is no parallel transport on {own.name}. Use another metric.")
    given = np.zeros(len(points), int) if groups is None else groups
    numbers, labels = groups_of(given, len(points), "groups", X)
    check_same_names(X=X, base_point=base_point)
    end = sample.mean() if base_point is None else checked_base(own, base_point, POINT_TOL)
    moved: Array = np.empty(points.shape, own.dtype)
    means = []
    for number, label in enumerate(labels):
        rows = np.flatnonzero(numbers == number)
        with _told_of_group(label, rows), np.errstate(all="ignore"):
            if len(rows) == 1:
                warn("It has one row, which becomes the base point and loses all that it held.")
            means.append(sample.mean(rows))
            transported = own.transported(points[rows], means[-1], end)
            moved[rows] = checked_results(own, transported, _OVERFLOW)

    def carried_logs() -> Array:
        starts = own.log(np.array(list(map(own.base_point, means))), end)
        return seen_from_each(own, own.log(points, end), starts[numbers])

    check_faces(own, end, moved, carried_logs, "recentred rows")
    return labelled_like(X, moved)


@contextmanager
def _told_of_group(label: Any, rows: Array) -> Iterator[None]:
    """Put the group's label before warnings and errors, and give its rows their numbers in X."""
    try:
        with collected_warnings() as caught:
            yield
    except RowError as error:
        before, indices, after = error.args
        raise RowError(f"In group {label!r}: {before}", rows[indices], after) from None
    except ValueError as error:
        raise ValueError(f"In group {label!r}: {error}") from error
    for message, category in {str(each): type(each) for each in caught}.items():
        warn(f"In group {label!r}: {message}", category)
