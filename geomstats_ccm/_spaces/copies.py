"""The copies of one factor in a product, which are treated at once, in one array."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._geometry.curvature import haversine_distances, polar_form
from .._geometry.matrices import Array, in_pieces
from .._geometry.translations import ResidualFunction, Residuals, residuals_at


def factor_entries(points: Array, columns: Array, shape: tuple[int, ...]) -> Array:
    """The entries ``columns`` ``(m, size)`` of flattened points, with shape ``(n, m, *shape)``."""
    flat = points.reshape(len(points), -1)
    if not np.array_equal(columns.ravel(), np.arange(flat.shape[1])):
        flat = flat[:, columns]
    return flat.reshape(len(points), len(columns), *shape)


@dataclass
class Copies(ABC):
    """The ``m`` copies of one factor in a product.

    Their ``vectors`` are their part of the product's, with shape ``(n, width)`` and in its units.
    ``points`` has shape ``(n, m, *space.shape)``, and ``bases`` ``(m, *space.shape)``.
    """

    space: Any
    numbers: Array  # (m,): the factor of the user's product that each belongs to
    columns: Array  # (m, size): the entries of each in a flattened point
    scales: Array  # (m,): the product's distances over those of each
    units: Array  # (m,): the ``scale`` of each, which is ``scales`` without the product's weights

    @property
    def width(self) -> int:
        return len(self.scales) * self.space.dim

    def of(self, points: Array) -> Array:
        """The copies' ``points``, from those of the product."""
        return factor_entries(points, self.columns, self.space.shape)

    def bases(self, base: Array) -> Array:
        return self.of(base[None])[0]

    @abstractmethod
    def split(self, vectors: Array) -> Array:
        """Each copy's vectors in its own units, with shape ``(n, m, dim)``."""

    @abstractmethod
    def joined(self, parts: Array) -> Array:
        """The inverse of ``split``."""

    @abstractmethod
    def log(self, points: Array, bases: Array) -> Array:
        """The copies' ``vectors`` for their points."""

    @abstractmethod
    def exp(self, vectors: Array, bases: Array) -> Array:
        """The inverse of ``log``, in any shape that reshapes to that of ``points``."""

    @abstractmethod
    def targets(self, logs: Array) -> Array:
        """As in ``DistanceGradient``."""

    @abstractmethod
    def squared_distances(
        self, targets: Array, vectors: Array, gradient: bool
    ) -> tuple[Array, Any]:
        """The sum of the copies' ``f``, and if asked for its gradient."""

    @abstractmethod
    def residual_function(self, logs: Array) -> ResidualFunction:
        """As in ``DistanceGradient``."""


class CurvatureCopies(Copies):
    """Copies of a factor of constant curvature.

    The copies run along the last axis of the vectors, where numpy's loops are fastest.
    """

    def split(self, vectors: Array) -> Array:
        by_coordinate = vectors.reshape(len(vectors), self.space.dim, -1).swapaxes(0, 1)
        return np.moveaxis(np.divide(by_coordinate, self.scales, order="C"), 0, 2)

    def joined(self, parts: Array) -> Array:
        return (parts.mT * self.scales).reshape(len(parts), -1)

    def log(self, points: Array, bases: Array) -> Array:
        c, u = self.space.to_pole_copies(points, bases)
        return self.joined(
            self.space.curvature.log(c.ravel(), u.reshape(c.size, -1)).reshape(u.shape)
        )

    def exp(self, vectors: Array, bases: Array) -> Array:
        parts = self.split(vectors)
        c, u = self.space.curvature.exp(parts.reshape(-1, self.space.dim))
        return self.space.from_pole_copies(
            c.reshape(parts.shape[:2]), u.reshape(parts.shape), bases
        )

    def targets(self, logs: Array) -> Array:
        polar = polar_form(self.space.curvature, np.moveaxis(self.split(logs), 2, 0))
        return polar.swapaxes(0, 1).reshape(len(logs), -1)

    def squared_distances(
        self, targets: Array, vectors: Array, gradient: bool
    ) -> tuple[Array, Any]:
        polar = targets.reshape(len(targets), -1, len(self.scales)).swapaxes(0, 1)
        parts = np.moveaxis(self.split(vectors), 2, 0)
        squares, slopes = haversine_distances(self.space.curvature, polar, parts, gradient)
        gradients = None if slopes is None else self.joined(np.moveaxis(slopes, 0, 2))
        return squares @ self.scales**2, gradients

    def residual_function(self, logs: Array) -> ResidualFunction:
        def residuals(offset: Array, vectors: Array) -> Residuals:
            def of_some(logs: Array, vectors: Array) -> tuple[Array, ...]:
                parts = map(self.split, (logs, offset[None], vectors))
                return tuple(map(self.joined, residuals_at(self.space.curvature, *parts)))

            return Residuals(*in_pieces(of_some, logs, vectors))

        return residuals


class StackedCopies(Copies):
    """Copies of any other factor, one after the other. The last members need its gradient."""

    def split(self, vectors: Array) -> Array:
        return vectors.reshape(len(vectors), -1, self.space.dim) / self.scales[:, None]

    def joined(self, parts: Array) -> Array:
        return (parts * self.scales[:, None]).reshape(len(parts), -1)

    def log(self, points: Array, bases: Array) -> Array:
        return self.joined(self.space.log_copies(points, bases))

    def exp(self, vectors: Array, bases: Array) -> Array:
        return self.space.exp_copies(self.split(vectors), bases)

    def targets(self, logs: Array) -> Array:
        return self.space.targets(self.split(logs).reshape(-1, self.space.dim)).reshape(
            len(logs), -1
        )

    def squared_distances(
        self, targets: Array, vectors: Array, gradient: bool
    ) -> tuple[Array, Any]:
        parts = self.split(vectors)
        rows = parts.reshape(-1, self.space.dim)
        targets = targets.reshape(len(rows), -1)
        if gradient:
            squares, slopes = self.space.squared_distance_with_gradient(targets, rows)
            gradients = self.joined(slopes.reshape(parts.shape))
        else:
            squares, gradients = self.space.squared_distance_to_exp(targets, rows), None
        return squares.reshape(parts.shape[:2]) @ self.scales**2, gradients

    def residual_function(self, logs: Array) -> ResidualFunction:
        functions = [self.space.residual_function(own) for own in self.split(logs).swapaxes(0, 1)]

        def residuals(offset: Array, vectors: Array) -> Residuals:
            offsets, parts = self.split(offset[None])[0], self.split(vectors)
            found = [each(offsets[k], parts[:, k]) for k, each in enumerate(functions)]
            return Residuals(*(self.joined(np.stack(each, 1)) for each in zip(*found, strict=True)))

        return residuals
