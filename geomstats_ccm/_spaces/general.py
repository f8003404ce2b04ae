"""What a space without closed forms provides."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from .._geometry.closed_forms import Points
from .._geometry.curvature import FLAT
from .._geometry.matrices import Array
from .._geometry.rows import CACHE_ENTRIES
from .chart import Chart, not_finite


class GeneralChart(Chart):
    """Its frame is the tangent space: ``u`` is a point's log, in orthonormal coordinates.

    So all that holds of logs is the flat code's work. Only the mean and distances are its own.
    """

    curvature = FLAT
    closed_forms, recentres = False, True
    has_gradient = True  # of its distances; such a chart is array code that runs on any block
    pair_cost = 100
    seconds = 0.0  # roughly, for the log or a distance of one row

    @abstractmethod
    def logs(self, points: Array, base: Array) -> Array:
        """With shape ``(n, dim)``."""

    @abstractmethod
    def exp(self, vectors: Array, base: Array) -> Array:
        """The inverse of ``logs``."""

    def targets(self, logs: Array, base: Array) -> Array:
        """The points with these logs, in the form that ``squared_distances`` works on."""
        return logs

    @abstractmethod
    def squared_distances(self, targets: Array, vectors: Array, base: Array) -> Array:
        """From each target to the exp of its vector."""

    def with_gradients(self, targets: Array, vectors: Array) -> tuple[Array, Array]:
        """The squared distances, and their gradients in the vectors."""
        raise NotImplementedError

    def centre(self, points: Array, base: Array) -> tuple[Array, Array]:
        return np.ones(len(points)), self.logs(points, base)

    def place(self, c: Array, u: Array, base: Array) -> Array:
        return self.exp(u, base)

    def lost(self, points: Array) -> Array:
        return not_finite(points)

    def distances(self, points: Points, rows: Array, base: Array) -> Array:
        targets = self.targets(points.u, base)
        copies = (np.broadcast_to(points.u[row], points.u.shape) for row in rows)
        return np.sqrt([self.squared_distances(targets, each, base) for each in copies])


def in_pieces(function: Callable[..., Any], *arrays: Array) -> Any:
    """A function of rows, applied to as many at a time as keep its temporaries in the cache."""
    n_rows = len(arrays[0])
    if n_rows <= (size := max(CACHE_ENTRIES * n_rows // max(arrays[0].size, 1), 1)):
        return function(*arrays)
    wholes: list[Array] = []
    for start in range(0, n_rows, size):
        found = function(*(each[start : start + size] for each in arrays))
        parts = found if isinstance(found, tuple) else (found,)
        wholes = wholes or [np.empty((n_rows, *part.shape[1:]), part.dtype) for part in parts]
        for whole, part in zip(wholes, parts, strict=True):
            whole[start : start + size] = part
    return tuple(wholes) if isinstance(found, tuple) else wholes[0]
