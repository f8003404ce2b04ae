"""Point sets and silhouettes as points of a sphere."""

from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree
from sklearn.utils.validation import check_is_fitted

from .._data.containers import to_backend
from .._data.tracing import refuse_traced
from .._estimator.options import check_choice, check_number, is_integer
from .._geometry.curvature import TINY
from .._geometry.matrices import Array, normalized
from .._reporting import check_memory, warn
from ._base import Transformer, finite_samples, refuse
from .ridges import outline
from .silhouettes import boundary

_MANY_CELLS = 10**8  # each takes a microsecond or two
_FILL = 0.8  # the share of the grid's side that a shape's longer side takes


class SchrodingerDistanceTransform(Transformer):
    """Point sets and silhouettes as fields on a grid, which are points of a sphere.

    A field is ``exp(-S / tau)``, scaled to unit norm, where ``S`` is the distance to the shape's
    points or boundary. Fields are points of ``Hypersphere(rows * columns - 1)``; reshaped to
    ``grid_shape``, they are upright images.

    Parameters
    ----------
    grid_shape : tuple of (rows, columns), default=(48, 48)
        The grid always covers the square [-1, 1]², so its cells need not be square.
    tau : float, default=0.1
        The distance, in that square, over which the field falls by a factor of e.
    normalize : bool, default=True
        Whether to centre each shape's bounding box and scale its longer side to 1.6. If not, one
        shift and scale, which do that to all training shapes together, serve for every shape.
    connect : {None, "closed", "open"}, default=None
        A point set is bare points, or the vertices of a polygon or of a path, in order. The
        distance is then to the segments, however few the vertices are. Images are not affected.

    Attributes
    ----------
    center_ : array of shape (2,)
        The middle of the bounding box of all training shapes.
    scale_ : float
        The factor that brings its longer side to 1.6.

    Examples
    --------
    >>> triangle, segment = [[0, 0], [2, 0], [1, 1]], [[0, 0], [0, 5]]
    >>> sdt = SchrodingerDistanceTransform(grid_shape=(20, 200))
    >>> tuple(sdt.fit_transform([triangle, segment]).shape)
    (2, 4000)
    """

    def __init__(
        self,
        grid_shape: tuple[int, int] = (48, 48),
        tau: float = 0.1,
        *,
        normalize: bool = True,
        connect: str | None = None,
    ) -> None:
        self.grid_shape = grid_shape
        self.tau = tau
        self.normalize = normalize
        self.connect = connect

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the shapes, and record their common frame.

        Parameters
        ----------
        X : list of array-like or PIL images
            The shapes. Each is an ``(m, 2)`` array of x and y, or a silhouette: a grey, RGB, RGBA
            or palette image with two main colours, and other shades only along their boundary.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        shapes = _point_sets(X)
        size = self._n_cells(len(shapes))
        center, self.scale_ = _frame(np.vstack([points for points, _ in shapes]))
        self.center_, self._n_features_out = to_backend(center), size
        return self

    def transform(self, X: Any) -> Any:
        """Give the shapes' fields.

        Parameters
        ----------
        X : list of array-like or PIL images
            The shapes. Each is an ``(m, 2)`` array of x and y, or a silhouette: a grey, RGB, RGBA
            or palette image with two main colours, and other shades only along their boundary.

        Returns
        -------
        array of shape (n_samples, rows * columns)
            Unit vectors.
        """
        refuse_traced(X, "SchrodingerDistanceTransform")
        check_is_fitted(self)
        shapes, fields = _point_sets(X), []
        self._n_cells(len(shapes))
        grid = self._grid()
        for points, ordered in shapes:
            common = np.asarray(self.center_), self.scale_
            center, scale = _frame(points) if self.normalize else common
            points = (points - center) * scale
            if ordered and self.connect:
                last = points[:1] if self.connect == "closed" else points[-1:]
                distances = _to_segments(grid, points, np.vstack([points[1:], last]))
            else:
                distances = KDTree(points).query(grid)[0]
            # The shift cancels in the norm, and keeps a small tau from underflowing to all zeros.
            fields.append(np.exp((distances.min() - distances) / self.tau))
        return to_backend(normalized(np.array(fields)))

    def inverse_transform(self, X: Any) -> list[Any]:
        """Give the outline along the ridge of each field.

        Parameters
        ----------
        X : array-like of shape (n_samples, rows * columns)
            Fields, which may be blurred reconstructions.

        Returns
        -------
        list of arrays of shape (m, 2)
            The outer boundary of each shape's largest piece. It lies in the grid's square, or with
            ``normalize=False`` in the training shapes' coordinates.
        """
        refuse_traced(X, "SchrodingerDistanceTransform")
        check_is_fitted(self)
        fields = self._outputs(X, "rows of fields")
        refuse(fields.max(axis=1) <= 0, "has no positive entry, so it is not a field.")
        outlines = [outline(field.reshape(self.grid_shape), self.tau) for field in fields]
        if not self.normalize:
            outlines = [each / self.scale_ + np.asarray(self.center_) for each in outlines]
        return [to_backend(each) for each in outlines]

    def _n_cells(self, n_shapes: int) -> int:
        """Check the arguments, and that the fields of so many shapes can be made."""
        shape = self.grid_shape
        if np.shape(shape) != (2,) or not all(is_integer(side) and side > 1 for side in shape):
            raise ValueError(f"grid_shape must be two integers of at least 2, not {shape!r}.")
        check_number("tau", self.tau, positive=True)
        check_choice("normalize", self.normalize, (False, True))
        if self.connect is not None:
            check_choice("connect", self.connect, ("closed", "open"))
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


def _to_segments(grid: Array, starts: Array, ends: Array) -> Array:
    """The distance from each grid point to the nearest segment."""
    runs, (x, y) = ends - starts, starts.T
    (dx, dy), lengths, nearest = runs.T, np.vecdot(runs, runs) + TINY, []
    for some in np.array_split(grid, min(1 + len(grid) * len(starts) // 2**15, len(grid))):
        across, up = some[:, :1] - x, some[:, 1:] - y
        shares = np.clip((across * dx + up * dy) / lengths, 0, 1)
        nearest.append(((across - shares * dx) ** 2 + (up - shares * dy) ** 2).min(axis=1))
    return np.sqrt(np.concatenate(nearest))


def _point_sets(X: Any) -> list[tuple[Array, bool]]:
    """Each sample's points, and whether they were given, and so have an order."""
    samples = finite_samples(X, "an (m, 2) point set or a silhouette", colour=True)
    return [
        (each, True) if each.shape[1:] == (2,) else (boundary(each, i), False)
        for i, each in samples
    ]
