"""Recentring, which removes the differences between the means of recordings."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._data.cloud import open_cloud
from .._data.containers import to_backend
from .._data.labels import groups_of, warn_if_shuffled
from .._data.sources import source_of
from .._data.validation import (
    POINT_TOL,
    Checker,
    Faults,
    Input,
    Weights,
    check_same_names,
    checked_base,
    points_of,
)
from .._estimator.base import description_for
from .._estimator.model import checked_results
from .._geometry.matrices import Array
from .._geometry.minimize import Settings
from .._mean.frechet import checked_mean
from .._reporting import RowError, warn
from .._spaces.contract import FittedBasis, Space
from .._spaces.descriptions import make_space
from .._spaces.pullback import image_of


def recenter(space: Any, X: Any, groups: Any, *, base_point: Any = None) -> Any:
    """Carry each group's Fréchet mean to one point, and its rows with it by parallel transport.

    This keeps the distances within each group, except where no isometry can: for shapes in three
    dimensions, and for compositions that cross a face of the simplex, which gives a warning. On a
    space that is served by its metric's own functions, it uses that ``parallel_transport``.

    Parameters
    ----------
    space : geomstats space, or its name
    X : array-like of shape (n_samples, *space.shape)
    groups : array-like of shape (n_samples,), or None
        The label of each row's recording, day or subject. With None, all rows are one group.
    base_point : array-like of shape space.shape, optional
        Where the means go; by default to the mean of all rows. To bring new data to a fitted
        estimator, pass its ``base_point_``.

    Returns
    -------
    array of shape (n_samples, *space.shape), in memory

    Examples
    --------
    >>> angles = [[0.0], [0.2], [1.0], [1.4]]
    >>> recenter("torus", angles, ["a", "a", "b", "b"], base_point=[2.0]).ravel().round(6).tolist()
    [1.9, 2.1, 1.8, 2.2]
    """
    own = make_space(description_for(space, X))
    data = points_of(X, own, one_allowed=False)
    n_rows = len(data.rows)
    numbers, labels = groups_of(
        np.zeros(n_rows, int) if groups is None else groups, n_rows, "groups"
    )
    warn_if_shuffled(groups, X, "groups")
    check_same_names(X=X, base_point=base_point)
    points = data.checker.checked(source_of(data.rows).load()[0])
    end = _mean(own, points) if base_point is None else checked_base(own, base_point, POINT_TOL)
    moved: Array = np.empty(points.shape, own.dtype)
    for number, label in enumerate(labels):
        rows = np.flatnonzero(numbers == number)
        with _told_of_group(label, rows), np.errstate(all="ignore"):
            if len(rows) == 1:
                warn("It has one row, which becomes the base point and loses all that it held.")
            members = points[rows]
            moved[rows] = checked_results(
                own, own.transported(members, _mean(own, members), end), _OVERFLOW
            )
    return to_backend(moved)


_OVERFLOW = "Float64 cannot hold the new place of {}. Pass a base_point nearer to the origin."


class _Checked(Checker):
    """For points that have passed their check, and have given its warnings."""

    def faults(self, points: Array, start: int) -> list[Faults]:
        return []

    def warn_of(self, points: Array) -> None:
        pass


def _mean(space: Space, points: Array) -> Array:
    """The Fréchet mean of checked points, as a base."""
    n_rows, settings = len(points), Settings()
    data = Input(points, False, None, _Checked(space))
    in_blocks = not isinstance(image_of(space), FittedBasis)
    with open_cloud(data, Weights(None, n_rows, n_rows), 1, settings, in_blocks) as cloud:
        return checked_mean(cloud, settings).point


@contextmanager
def _told_of_group(label: Any, rows: Array) -> Iterator[None]:
    """Put the group's label before warnings and errors, and give its rows their numbers in X."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    except RowError as error:
        template, indices = error.args
        raise RowError(f"In group {label!r}: {template}", rows[indices]) from None
    except ValueError as error:
        raise ValueError(f"In group {label!r}: {error}") from error
    for message, category in {str(each.message): each.category for each in caught}.items():
        warn(f"In group {label!r}: {message}", category)
