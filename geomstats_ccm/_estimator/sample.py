"""A user's points with their mean and logs, for the functions that need no axes."""

import math
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas

from .._data.cloud import Cloud, open_cloud
from .._data.containers import column_labels, is_a, looks_sparse, to_backend
from .._data.rows import Block
from .._geometry.matrices import Array, Matrix, dense, is_sparse, squared_norms, stacked
from .._mean.frechet import checked_mean
from .._pga.fitting import Base, coordinates_at, noise_floor, with_basis
from .._pga.spectrum import Span, span_of
from .._reporting import check_memory, refuse_rows
from .._request import Request
from .._spaces.contract import FittedBasis, Space
from .._spaces.descriptions import Description, make_space
from .._spaces.pullback import image_of
from .input import POINT_TOL, description_for, points_of
from .model import checked_results

_N_COPIES = 4  # of the points that are held at once: they, their logs, and temporaries or results
_TOO_FAR = "The fitted point of {} is too far out for float64. Stay nearer to the study's values."


class Logs(NamedTuple):
    """Points as tangent vectors at a base point. Lengths are the metric's over its scale."""

    space: Space
    base: Array
    vectors: Matrix  # (n, dim), in orthonormal coordinates

    def floor(self) -> float:
        """The spread that rounding alone can give the vectors."""
        spread = float(np.sqrt(squared_norms(self.vectors).mean()))
        return noise_floor(spread, self.space.resolution(self.base), 1)

    def as_dense(self) -> Array:
        """The vectors as a dense array, if the memory can hold a few of those."""
        n_rows, dim = self.vectors.shape
        what = f"Dense logs of {n_rows:,} rows and {dim:,} dimensions"
        check_memory(_N_COPIES * n_rows * dim, what, "Pass fewer rows or columns.")
        return dense(self.vectors)

    def points_at(self, vectors: Array) -> Array:
        """The points that have these logs, unless float64 cannot hold them."""
        with np.errstate(all="ignore"):
            refuse_rows(~np.isfinite(squared_norms(vectors)), _TOO_FAR)
            return checked_results(self.space, self.space.exp(vectors, self.base), _TOO_FAR)

    def in_span(self) -> Span:
        """Dense vectors with the same inner products in few columns, and the way back."""
        n_rows, dim = self.vectors.shape
        side = min(n_rows, dim)
        check_memory(_N_COPIES * n_rows * side, f"The logs of {n_rows:,} rows", "Pass fewer rows.")
        return span_of(self.vectors) if n_rows < dim else (dense(self.vectors), np.asarray)


@dataclass(frozen=True)
class Sample:
    """Checked points in memory. Build it by ``read_sample``."""

    description: Description
    space: Space
    points: Matrix
    columns: list[str] | None  # the labels of the data's columns

    def _cloud(self, points: Matrix) -> AbstractContextManager[Cloud]:
        in_blocks = not isinstance(image_of(self.space), FittedBasis)
        return open_cloud(self.space, points, Request(count=1), in_blocks=in_blocks)

    def mean(self, rows: Array | None = None) -> Array:
        """The Fréchet mean of the rows with these numbers, by default of all, as a base."""
        with self._cloud(self.points if rows is None else self.points[rows]) as cloud:
            return checked_mean(cloud, Request()).point

    def logs(self, mean_of: Array | None = None, *, any_mean: bool = False) -> Logs:
        """The logs of all rows, at their mean or at that of the rows with these numbers.

        ``any_mean`` is for a caller that measures true distances, which are the same from any base
        point. It needs no warning of a mean that is not unique, or of logs that wrap round.
        """
        with self._cloud(self.points) as cloud:
            if mean_of is None:
                mean = checked_mean(cloud, Request(), any_mean).point
            else:
                mean = self.mean(mean_of)
            base, curvature = with_basis(Base(cloud, mean)), cloud.curvature

            def kernel(block: Block) -> tuple[list[Matrix]]:
                return ([curvature.log(block.c, block.u, block.squares)],)

            rows = cloud.at(base.point) if any_mean else coordinates_at(base)
            return Logs(self.space, base.point, stacked(rows.sum(kernel)[0]))

    def r_squared(self, fitted: Array, weights: Array | None = None) -> float:
        """One less the squared distances to fitted points, over those to the rows' own mean.

        It is NaN if all rows are one point. The weights count in the sums, but not in the mean.
        """
        logs = self.logs(any_mean=True)
        weights = np.ones(len(fitted)) if weights is None else weights
        total = weights @ squared_norms(logs.vectors)
        if len(fitted) == 1 or total <= weights.sum() * logs.floor() ** 2:
            return np.nan
        return float(1 - weights @ self.space.squared_distance(dense(self.points), fitted) / total)


def read_sample(
    space: Any,
    X: Any,
    *,
    sparse_allowed: bool = True,
    tol: float = POINT_TOL,
    name: str = "X",
    with_strays: bool = False,
    description: Description | None = None,
) -> Sample:
    """Check a user's space and points, and load those if the memory can hold what follows.

    ``with_strays`` is for a caller that seeks faulty rows itself, and needs no warning of them.
    The ``description`` of a fitted model's space takes the place of ``space``, which is then None.
    """
    description = description or description_for(space, X)
    own = make_space(description)
    data = points_of(
        X, own, tol, name, one_allowed=False, sparse_allowed=sparse_allowed, space_name=space
    )
    if not (is_sparse(data.rows) or looks_sparse(data.rows)):
        n_entries = math.prod(data.rows.shape) * (2 if own.dtype is complex else 1)
        what = f"Holding {name}, of shape {data.rows.shape}, and what is computed from it"
        check_memory(_N_COPIES * n_entries, what, "Pass fewer rows or columns.")
    points = data.checked_points()
    if not with_strays:
        data.warn_of_strays(points, points)
    return Sample(description, own, points, column_labels(X))


def check_same_columns(fitted: list[str] | None, sample: Sample, name: str = "X") -> None:
    """Raise an error if new rows name their columns unlike those that a model was fitted to."""
    if fitted and sample.columns and fitted != sample.columns:
        raise ValueError(
            f"The columns of {name} differ from those of the fit, which begin with {fitted[:8]}. "
            "Pass the same ones, in the same order."
        )


def labelled_like(X: Any, points: Array) -> Any:
    """New points for the rows of ``X``: in a table with its labels if it is one, else an array."""
    if isinstance(X, pandas.DataFrame) and X.shape == points.shape:
        return pandas.DataFrame(points, X.index, X.columns)
    if is_a(X, "polars.DataFrame") and X.shape == points.shape:
        return type(X)(points, schema=X.columns, orient="row")
    return to_backend(points)
