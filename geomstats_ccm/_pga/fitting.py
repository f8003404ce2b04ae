"""The steps of a fit that all geodesic methods share, from a checked cloud to plain arrays."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from .._data.cloud import Cloud
from .._data.containers import looks_sparse
from .._data.rows import Block, Rows
from .._data.sources import add
from .._geometry.curvature import SINGULAR, count_opposite
from .._geometry.matrices import (
    CACHE_ENTRIES,
    Array,
    along,
    completed,
    is_sparse,
    orthonormalized,
    scatter,
)
from .._mean.frechet import checked_mean, frechet_mean
from .._mean.symmetry import can_wrap, half_turns, warn_of_half_turns, warn_of_symmetry
from .._reporting import check_memory, warn, warn_not_converged
from .._request import GROUP, Request
from .._spaces.contract import FittedBasis
from .._spaces.spheres import Sphere
from .local_solver import HISTORY
from .method import AxisMethod, Method, Subspace, Task
from .spectrum import (
    FINAL_RESIDUAL,
    START_RESIDUAL,
    Scatter,
    Spectrum,
    logs_of,
    most_likely_count,
    needs_matrix,
    span_by_gram,
    span_of,
)

_N_COPIES = 6  # of the axes, and of a square matrix, that a fit holds at once
_LEAST_RISE = 1e-5  # of the variance: a smaller rise of the error may be the noise of the logs


class Base(NamedTuple):
    """A base point, with the cloud in whose space it lies."""

    cloud: Cloud
    point: Array
    n_iter: int = 0
    first_axis: Array | None = None  # if the search for the point has found that too
    # The way from a subspace of that cloud's space to one of the data's.
    lift: Callable[[Subspace], Subspace] = lambda subspace: subspace


class Summary(NamedTuple):
    """The training rows as k axes see them."""

    errors: Array  # (k + 1,): after 0, 1, ..., k axes
    score_mean: Array  # (k,)
    score_moments: Array  # (k, k): about 0

    def first(self, k: int) -> "Summary":
        return Summary(self.errors[: k + 1], self.score_mean[:k], self.score_moments[:k, :k])


class Fit(NamedTuple):
    """The result of a solver."""

    subspace: Subspace
    summary: Summary
    ratios: Array  # (k,): the share of the variance that each axis explains
    floor: float  # a spread below this is rounding
    n_iter: int
    options: dict[str, Any] | None = None  # the method's arguments, if the fit has found them
    components: Any = None  # the axes as unit tangent vectors, once their signs are chosen


def error_shares(errors: Array, floor: float) -> Array:
    """The share of the variance that each axis takes off the least error so far."""
    variance = errors[0] if errors[0] > floor**2 else np.inf
    least = np.minimum.accumulate(errors)
    return (least[:-1] - least[1:]) / variance


def _ratios(
    method: Method, summary: Summary, floor: float, fraction: float | None
) -> tuple[Array, int]:
    """The shares that the axes explain, up to ``fraction``; and any axis that raises the error.

    If one does, counted from 1, the errors tell little and the shares are of the logs' variance.
    """

    def up_to_fraction(shares: Array) -> Array:
        return shares[: np.searchsorted(shares.cumsum(), fraction) + 1] if fraction else shares

    errors = summary.errors
    shares = up_to_fraction(error_shares(errors, floor))
    rises = np.diff(errors)[: len(shares)] > max(_LEAST_RISE * errors[0], floor**2)
    if not (method.errors_can_rise and rises.any()):
        return shares, 0
    return up_to_fraction(summary.score_moments.diagonal() / errors[0]), int(rises.argmax()) + 1


def check_size(rows: Any, dim: int, request: Request, in_memory: bool) -> None:
    """Refuse a fit that would not fit in memory, before it starts."""
    n_rows, sparse = len(rows), is_sparse(rows) or looks_sparse(rows)
    side = min(n_rows, dim)
    n_axes = request.count or (min(side, GROUP) if request.fraction else side)
    entries = dim * (_N_COPIES * n_axes + 2 * HISTORY * min(n_axes, GROUP))
    if needs_matrix(sparse, side, n_axes):
        entries += _N_COPIES * side**2
    if not sparse and (n_rows <= dim or in_memory):  # the rows are loaded and centred
        entries += 3 * n_rows * dim
    if in_memory:
        cure = "Use fewer rows or columns."
    elif sparse:
        cure = "Set n_components to a smaller number."
    else:
        cure = "Set n_components to a smaller number, or pass fewer columns or sparse rows."
    check_memory(entries, f"Fitting {n_axes:,} axes to {n_rows:,} rows of dimension {dim:,}", cure)


def base_at_mean(cloud: Cloud, request: Request) -> Base:
    """The Fréchet mean as the base point."""
    base = _base_on_subsphere(cloud, request)
    if base is None:
        mean = checked_mean(cloud, request)
        base = Base(cloud, mean.point, mean.n_iter)
    return base


def _base_on_subsphere(cloud: Cloud, request: Request) -> Base | None:
    """The mean of wide data on the sphere of their span, if that is also the whole sphere's mean.

    One Gram matrix is then the only work that grows with the columns. The points must be
    independent, and more than the axes.
    """
    space = cloud.space
    if not (cloud.stream is None and isinstance(space, Sphere)):
        return None
    if space.aligns or space.curvature.projective or is_sparse(cloud.points):
        return None
    if request.by_likelihood or not (request.count or 1) < len(cloud.points) < space.dim:
        return None
    span = span_by_gram(space.to_vectors(cloud.points))
    if span is None:
        return None
    points, lift = span
    small = Cloud(Sphere(len(points) - 1), points, cloud.weights)
    mean = frechet_mean(small, request)
    if not (mean.proved and mean.converged):
        return None

    def lifted(subspace: Subspace) -> Subspace:
        tangent_vecs = small.space.to_tangent_vector(subspace.axes, subspace.base)
        vectors = lift(np.vstack([subspace.base, tangent_vecs]))
        base, axes = space.frame_of(vectors[0], vectors[1:])
        warn_of_symmetry(cloud.sample(), base)
        return Subspace(base, orthonormalized(axes, axes[:0]))

    return Base(small, mean.point, mean.n_iter, lift=lifted)


def with_basis(base: Base) -> Base:
    """The base with a basis from the data, if its space has none of its own."""
    cloud = base.cloud
    if not isinstance(cloud.space, FittedBasis):
        return base
    return base._replace(point=cloud.space.fit_basis(base.point, cloud.points))


def coordinates_at(base: Base) -> Rows:
    """The rows centred on the base point, with a warning of those that wrap round the space."""
    rows, space = base.cloud.at(base.point), base.cloud.space

    def kernel(block: Block) -> tuple[list[set[int]]]:
        counted = block.weights > 0
        return ([half_turns(space, block.c[counted], block.u[counted])],)

    if can_wrap(space):
        warn_of_half_turns(space, set().union(*rows.sum(kernel)[0]))
    return rows


def fit_axes(method: AxisMethod, rows: Rows, base: Base, request: Request) -> Fit:
    """The axes of the rows, which are centred on the base point."""
    progress, space = request.progress, base.cloud.space
    task = _task(method, rows, base, request)
    # An isotropic method works, and is measured, in the coordinates of the task's rows.
    measured, lift = (task.rows, task.lift) if method.is_isotropic else (rows, np.asarray)
    axes, n_iter, summary = np.empty((0, measured.dim)), max(base.n_iter, 1), None
    for found in method.axes(task):
        axes, n_iter = np.vstack([axes, found.vectors]), max(n_iter, found.n_iter)
        progress.advance(len(found.vectors))
        if not found.converged:
            warn_not_converged(f"Axis {len(axes)}", request.max_iter)
        if request.fraction and found.error <= (1 - request.fraction) * task.spectrum.total:
            summary = summarize(measured, method, Subspace(base.point, axes), summary)
            if _ratios(method, summary, task.floor, request.fraction)[0].sum() >= request.fraction:
                break

    progress.enter("errors")
    n_wanted = request.count or max(len(axes), 1)
    if len(axes) < n_wanted:
        warn_of_rank(len(axes), n_wanted)
        excluded = space.excluded_directions(base.point)
        known = np.vstack([excluded, lift(axes)]) if len(axes) else excluded
        axes = completed(known, len(excluded) + n_wanted)[len(excluded) :]
        measured, lift = rows, np.asarray
    if summary is None or len(summary.score_mean) < len(axes):
        summary = summarize(measured, method, Subspace(base.point, axes), summary)
    ratios, rising_axis = _ratios(method, summary, task.floor, request.fraction)
    if rising_axis:
        warn(
            f"Axis {rising_axis} raises the projection error, so the linearization is poor for "
            "such widely spread data. The ratios, and any fraction, are therefore shares of the "
            "logs' variance. OptimizedPGA minimises the error, where it serves the space."
        )
    subspace = base.lift(Subspace(base.point, lift(axes[: len(ratios)])))
    return Fit(subspace, summary.first(len(ratios)), ratios, task.floor, n_iter)


def _task(method: AxisMethod, rows: Rows, base: Base, request: Request) -> Task:
    """The request for axes, with the spectrum of the logs. Wide rows are reduced to their span."""
    whole, first = rows, base.first_axis
    lift: Callable[[Array], Array] = np.asarray
    n_top = _n_eigenvectors(request, rows, method)
    wide = rows.n_rows < rows.dim and needs_matrix(rows.sparse, rows.n_rows, n_top)
    if wide and rows.whole().squares.any():
        coordinates, lift = span_of(rows.whole().u)
        if rows.sparse:  # their span comes from a Gram matrix, which loses digits
            lift = partial(_orthonormal_lift, lift)
        if first is not None:
            first = lift(np.eye(coordinates.shape[1])) @ first
        rows = replace(rows.whole(), u=coordinates)
    logs = Scatter(rows, logs_of(), min(n_top, rows.dim))
    residual = FINAL_RESIDUAL if method.is_linear else START_RESIDUAL
    spectrum, n_beyond, n_opposite, reach = _survey(logs, residual, request)
    method.warn_of_far_rows(n_beyond, n_opposite)
    floor = noise_floor(np.sqrt(abs(spectrum.total)), method.space.resolution(base.point), reach)
    count = min(request.count or rows.dim, rows.dim)
    if request.by_likelihood:
        variances = spectrum.values[: base.cloud.space.rank]
        count = most_likely_count(variances, floor, request.n_samples)
    return Task(rows, spectrum, count, floor, n_beyond, request, first, whole, lift)


def _orthonormal_lift(lift: Callable[[Array], Array], axes: Array) -> Array:
    lifted = lift(axes)
    return orthonormalized(lifted, lifted[:0])


def _n_eigenvectors(request: Request, rows: Rows, method: Method) -> int:
    """How many eigenvectors the first scatter must give. For sparse rows more follow as needed."""
    if request.count:
        return request.count if method.is_linear or not rows.sparse else min(request.count, GROUP)
    return GROUP if rows.sparse and request.fraction else rows.dim


def _survey(logs: Scatter, residual: float, request: Request) -> tuple[Spectrum, int, int, float]:
    """The logs' spectrum, the rows beyond π/2, those opposite, and the root mean of c²."""
    curvature, share = logs.rows.curvature, logs.share()

    def kernel(block: Block) -> tuple[Array, int, int, float]:
        far = np.flatnonzero((block.c < SINGULAR) & (block.weights > 0))
        n_opposite = count_opposite(curvature, block.c[far], block.squares[far])
        return share(block), len(far), n_opposite, (block.weights * block.c) @ block.c

    total, n_beyond, n_opposite, squares = logs.rows.sum(kernel)
    spectrum = logs.spectrum(residual, total, request.max_iter)
    return spectrum, n_beyond, n_opposite, float(np.sqrt(squares))


def noise_floor(spread: float, resolution: float, reach: float) -> float:
    """The spread that rounding alone can give the data along a direction.

    In hyperbolic space it grows with the rows' ``reach``. That bound is loose, so it is capped.
    """
    near = 32 * resolution
    return max(near, 1e-12 * spread, min(near * reach, 1e-7 * spread), 1e-100)


def summarize(
    rows: Rows, method: Method, subspace: Subspace, known: Summary | None = None
) -> Summary:
    """The summary of the rows, by one pass that spares the errors ``known`` for fewer axes."""
    earlier = np.empty(0) if known is None else known.errors

    def of_part(block: Block) -> tuple[Array, Array, Array]:
        scores, distances = method.measure(block.points(), subspace, len(earlier))
        moments = scatter((scores * np.sqrt(block.weights)).T)
        return distances**2 @ block.weights, scores @ block.weights, moments

    def kernel(block: Block) -> tuple[Array, ...]:
        # A block's size allows for the temporaries of one group of axes. More take it in parts.
        size = max(len(block.c) * GROUP, CACHE_ENTRIES) // len(subspace.axes) + 1
        parts = (block.subset(slice(i, i + size), 1.0) for i in range(0, len(block.c), size))
        return reduce(add, map(of_part, parts))

    errors, mean, moments = rows.sum(kernel)
    return Summary(np.r_[earlier, errors], mean, moments)


def warn_of_rank(rank: int, n_wanted: int) -> None:
    warn(
        f"The data span {rank} directions{'' if rank else ' (the points are identical)'}, a rank "
        f"below n_components={n_wanted}. The other axes are not unique."
    )


def flat_scores(method: Method, rows: Rows, fit: Fit) -> Array | None:
    """The training rows' scores ``(k, n)``, if those are plain products with the axes."""
    if rows.curvature.sign or not (method.is_linear and method.is_isotropic):
        return None
    axes = fit.subspace.axes
    return np.hstack(rows.sum(lambda block: ([along(axes, block.u)],))[0])
