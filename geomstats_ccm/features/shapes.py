"""Point sets and silhouettes as points of a sphere."""

from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree
from sklearn.utils.validation import check_is_fitted

from .._data.arrays import to_backend
from .._data.limits import check_memory
from .._estimator.options import check_choice, check_number, is_integer
from .._estimator.reporting import warn
from .._geometry.matrices import Array, normalized
from ._base import Transformer, finite_samples
from .silhouettes import boundary

_MANY_CELLS = 10**8  # each takes a microsecond or two
_FILL = 0.8  # the share of the grid's side that a shape's longer side takes


class SchrodingerDistanceTransform(Transformer):
    """``exp(-S / tau)`` on a grid, scaled to unit norm, with ``S`` the distance to a shape.

    A sample is an ``(m, 2)`` array of x and y, or an image with two main colours, whose boundary
    is taken. Rows of the result lie on ``Hypersphere(rows * columns - 1)``; reshaped to
    ``grid_shape``, they are upright images.

    Parameters
    ----------
    grid_shape : (rows, columns)
        The grid always covers the square [-1, 1]², so its cells need not be square.
    tau : float
        The distance, in that square, over which the field falls by a factor of e.
    normalize : bool
        Centre each shape's bounding box and scale its longer side to 1.6. If False, one shift and
        scale, which do that to all training shapes together, serve for every shape.

    Attributes
    ----------
    center_ : array of shape (2,)
    scale_ : float
        That common shift and scale.

    Examples
    --------
    >>> triangle, segment = [[0, 0], [2, 0], [1, 1]], [[0, 0], [0, 5]]
    >>> sdt = SchrodingerDistanceTransform(grid_shape=(20, 200))
    >>> tuple(sdt.fit_transform([triangle, segment]).shape)
    (2, 4000)
    """

    def __init__(
        self, grid_shape: tuple[int, int] = (48, 48), tau: float = 0.1, *, normalize: bool = True
    ) -> None:
        self.grid_shape = grid_shape
        self.tau = tau
        self.normalize = normalize

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the shapes and record their common frame."""
        shapes = _point_sets(X)
        size = self._n_cells(len(shapes))
        center, self.scale_ = _frame(np.vstack(shapes))
        self.center_, self._n_features_out = to_backend(center), size
        return self

    def transform(self, X: Any) -> Any:
        """Unit vectors, with shape ``(n_samples, rows * columns)``."""
        check_is_fitted(self)
        shapes, fields = _point_sets(X), []
        self._n_cells(len(shapes))
        grid = self._grid()
        for points in shapes:
            common = np.asarray(self.center_), self.scale_
            center, scale = _frame(points) if self.normalize else common
            distances = KDTree((points - center) * scale).query(grid)[0]
            # The shift cancels in the norm, and keeps a small tau from underflowing to all zeros.
            fields.append(np.exp((distances.min() - distances) / self.tau))
        return to_backend(normalized(np.array(fields)))

    def _n_cells(self, n_shapes: int) -> int:
        """Check the arguments, and that the fields of so many shapes can be made."""
        shape = self.grid_shape
        if np.shape(shape) != (2,) or not all(is_integer(side) and side > 1 for side in shape):
            raise ValueError(f"grid_shape must be two integers of at least 2, not {shape!r}.")
        check_number("tau", self.tau, positive=True)
        check_choice("normalize", self.normalize, (False, True))
        n_cells = int(shape[0]) * int(shape[1])
        what = f"{n_shapes:,} fields on grid_shape={shape}"
        check_memory(
            n_cells * (8 + 3 * n_shapes), what, "Use a coarser grid_shape, such as (48, 48)."
        )
        if n_cells * n_shapes > _MANY_CELLS:
            warn(f"{what} will take minutes. A coarser grid_shape takes less.")
        return n_cells

    def _grid(self) -> Array:
        rows, columns = self.grid_shape
        x, y = np.meshgrid(np.linspace(-1, 1, columns), np.linspace(1, -1, rows))
        return np.column_stack([x.ravel(), y.ravel()])


def _frame(points: Array) -> tuple[Array, float]:
    low, high = points.min(axis=0), points.max(axis=0)
    return (low + high) / 2, float(2 * _FILL / ((high - low).max() or 1.0))


def _point_sets(X: Any) -> list[Array]:
    samples = finite_samples(X, "an (m, 2) point set or a silhouette", colour=True)
    return [sample if sample.shape[1:] == (2,) else boundary(sample, i) for i, sample in samples]
