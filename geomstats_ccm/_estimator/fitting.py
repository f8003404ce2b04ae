"""The steps of a fit, from a checked cloud to plain arrays at unit curvature."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._data.cloud import LargeCloud, SmallCloud
from .._data.sources import add
from .._geometry.curvature import EPS, SINGULAR
from .._geometry.matrices import Array, scatter, with_first_column
from .._geometry.rows import CACHE_ENTRIES, Block, Rows, SmallRows
from .._solvers.exact.tuning import GROUP
from .._solvers.mean.frechet import NEARLY, frechet_mean
from .._solvers.other.free_geodesic import best_geodesic
from .._solvers.other.nested_spheres import nested_spheres
from .._solvers.shared.span import span_of
from .._solvers.shared.spectrum import (
    FINAL_RESIDUAL,
    START_RESIDUAL,
    Scatter,
    Spectrum,
    completed,
    logs_of,
    needs_matrix,
)
from .._solvers.shared.task import Settings, Task
from .counting import most_likely_count
from .methods import ClosedForm, Method, n_opposite
from .nested_spheres import NestedSpheres
from .options import is_integer
from .reporting import Progress, warn
from .symmetry import warn_of_symmetry
from .wide import subsphere_of


class Fit(NamedTuple):
    base: Array
    axes: Array  # (k, dim), in the centred frame
    errors: Array  # (k + 1,): after 0, 1, ..., k axes
    score_mean: Array
    score_moments: Array  # (k, k): about 0
    floor: float  # a spread below this is rounding
    n_iter: int
    shape: dict[str, Any] = {}  # what else the method needs, as plain data
    components: Any = None  # the axes as tangent vectors, once their signs are chosen

    def explained(self) -> Array:
        """The share of the variance that each axis takes off the error."""
        variance = self.errors[0] if self.errors[0] > self.floor**2 else np.inf
        return np.maximum(self.errors[:-1] - self.errors[1:], 0) / variance


@dataclass(frozen=True)
class Job:
    cloud: SmallCloud | LargeCloud
    base: Array | None  # if it is given
    method: Method
    n_components: Any
    n_samples: float
    settings: Settings
    progress: Progress


def fit_cloud(job: Job) -> Fit:
    """Find the base point, unless it is given, and the axes."""
    if job.base is not None:
        return _fit_axes(job, job.base, 0)
    job.progress.enter("mean")
    cloud, n_axes = job.cloud, job.n_components if is_integer(job.n_components) else 1
    if job.method.center == "free" and cloud.curvature.sign and cloud.chart.dim > 1:
        return _fit_freely(job)
    if job.n_components != "mle" and (subsphere := subsphere_of(cloud, n_axes)):
        mean = frechet_mean(subsphere.cloud, job.settings)
        if mean.proved and mean.converged:  # the proof holds for the whole sphere
            fit = _fit_axes(replace(job, cloud=subsphere.cloud), mean.point, mean.n_iter)
            base, axes = subsphere.lifted(fit.base, fit.axes)
            warn_of_symmetry(cloud.sample(), base)
            return fit._replace(base=base, axes=axes)
    return _fit_axes(job, *_mean(job))


def _fit_freely(job: Job) -> Fit:
    """The best geodesic of all, and the usual later axes at the mean of the projections on it.

    The Fréchet mean is only a start here, so it need not be unique.
    """
    mean = frechet_mean(job.cloud, job.settings).point
    warn_of_symmetry(job.cloud.sample(), mean)
    rows = job.cloud.at(mean)
    assert isinstance(rows, SmallRows)
    if np.sqrt(rows.block.squares.max()) <= noise_floor(0, job.cloud.resolution(mean), 1):
        return _fit_axes(job, mean, 0)
    quiet = Progress(False, "", None)
    method = ClosedForm(rows.curvature)
    usual = _fit_axes(replace(job, method=method, n_components=1, progress=quiet), mean, 0)
    if usual.errors[1] <= usual.floor**2:
        return _fit_axes(job, mean, usual.n_iter)
    found = best_geodesic(rows, usual.axes[0], job.settings)
    if not found.converged:
        warn(_not_converged("The first geodesic", job.settings), ConvergenceWarning)
    base, axis = job.cloud.chart.recentred(mean, found.point, found.direction)
    return _fit_axes(job, base, found.n_iter, axis)


def fit_nested_spheres(job: Job, spheres: str) -> Fit:
    """These need no base point; the frame is that of the space's standard point."""
    warn_of_symmetry(job.cloud.sample(), frechet_mean(job.cloud, job.settings).point)
    rows = job.cloud.at(base := job.cloud.chart.origin())
    assert isinstance(rows, SmallRows)
    points = with_first_column(rows.block.c, rows.block.u)
    nest = nested_spheres(points, rows.block.weights, job.n_components, spheres, job.settings)
    if not nest.converged:
        warn(_not_converged("A sphere", job.settings), ConvergenceWarning)
    if nest.rank < len(nest.latitudes):
        _warn_of_rank(nest.rank, len(nest.latitudes))
    shape = {name: getattr(nest, name) for name in ("frame", "latitudes", "centre", "radius")}
    measures = _measure(rows, NestedSpheres(rows.curvature, **shape), nest.frame[1:])
    return Fit(base, nest.frame[1:], *measures, noise_floor(0, EPS, 1), nest.n_iter, shape)


def _warn_of_rank(rank: int, n_wanted: int) -> None:
    warn(
        f"The data span {rank} directions{'' if rank else ' (the points are identical)'}, a rank "
        f"below n_components={n_wanted}. The other axes are not unique."
    )


def _fit_axes(job: Job, base: Array, n_iter: int, first: Array | None = None) -> Fit:
    """The axes at a base point that took ``n_iter`` iterations, from any known first axis."""
    job.progress.enter("axes")
    base = job.cloud.chart.framed(base, job.cloud)
    method, n_components, progress = job.method.at(base), job.n_components, job.progress
    rows = full_rows = job.cloud.at(base)
    lift: Callable[[Array], Array] = np.asarray
    n_top = _n_eigenvectors(n_components, rows, method)
    wide = rows.n_rows < rows.dim and needs_matrix(rows.sparse, rows.n_rows, n_top)
    if isinstance(rows, SmallRows) and wide and rows.block.squares.any():
        coordinates, lift = span_of(rows.block.u)
        if first is not None:
            first = lift(np.eye(coordinates.shape[1])) @ first
        rows = SmallRows(rows.curvature, replace(rows.block, u=coordinates))
    residual = FINAL_RESIDUAL if method.linear else START_RESIDUAL
    logs = Scatter(rows, logs_of(rows.curvature), min(n_top, rows.dim))
    spectrum, n_beyond, n_opposite, reach = _survey(logs, residual, job.settings)
    method.warn_of(n_beyond, n_opposite)
    floor = noise_floor(np.sqrt(abs(spectrum.total)), job.cloud.resolution(base), reach)

    fraction = None
    if is_integer(n_components):
        count = int(n_components)
    elif isinstance(n_components, str):
        count = most_likely_count(spectrum.values[: job.cloud.chart.rank], floor, job.n_samples)
    else:
        count, fraction = rows.dim, n_components
    task = Task(rows, spectrum, min(count, rows.dim), floor, n_beyond, job.settings, first)
    if not method.isotropic:  # it answers in the frame's own coordinates
        task, rows, lift = replace(task, whole=full_rows, lift=lift), full_rows, np.asarray
    axes, n_iter = np.empty((0, rows.dim)), max(n_iter, 1)
    for found in method.axes(task):
        axes, n_iter = np.vstack([axes, found.vectors]), max(n_iter, found.n_iter)
        progress.advance(len(found.vectors))
        if not found.converged:
            warn(_not_converged(f"Axis {len(axes)}", job.settings), ConvergenceWarning)
        if fraction is not None:
            errors = _measure(rows, method, axes)[0]
            if len(enough := np.flatnonzero(errors[1:] <= (1 - fraction) * errors[0])):
                axes = axes[: enough[0] + 1]
                break

    progress.enter("errors")
    n_wanted = count if is_integer(n_components) else max(len(axes), 1)
    if len(axes) == n_wanted:
        return Fit(base, lift(axes), *_measure(rows, method, axes), floor, n_iter)
    _warn_of_rank(len(axes), n_wanted)
    barred = job.cloud.chart.barred(base)
    axes = np.vstack([barred, lift(axes)]) if len(axes) else barred
    axes = completed(axes, len(barred) + n_wanted)[len(barred) :]
    return Fit(base, axes, *_measure(full_rows, method, axes), floor, n_iter)


def _n_eigenvectors(n_components: Any, rows: Rows, method: Method) -> int:
    """How many the first scatter must give. For a fraction, more follow as they are needed."""
    if is_integer(n_components):
        return n_components if method.linear or not rows.sparse else min(n_components, GROUP)
    return GROUP if rows.sparse and isinstance(n_components, float) else rows.dim


def _not_converged(what: str, settings: Settings) -> str:
    return f"{what} did not converge in max_iter={settings.max_iter} iterations. Raise max_iter."


def _mean(job: Job) -> tuple[Array, int]:
    mean = job.cloud.chart.mean(job.cloud, job.settings, job.progress.count_pass)
    if not mean.converged:
        warn(_not_converged("The Fréchet mean", job.settings), ConvergenceWarning)
    elif not mean.unique:
        warn(
            "The Fréchet mean of these data is not unique; one of the means is used. Pass "
            "base_point to choose."
        )
    elif not mean.stable:
        warn(
            "The Fréchet mean of these data is nearly not unique: a distant point has a variance "
            f"within {NEARLY:.1%} of its own, so other data would move it far. Pass base_point to "
            "choose."
        )
    warn_of_symmetry(job.cloud.sample(), mean.point)
    return mean.point, mean.n_iter


def _survey(logs: Scatter, residual: float, settings: Settings) -> tuple[Spectrum, int, int, float]:
    """One pass: the logs' spectrum, the rows beyond π/2 and opposite, and the root mean of c²."""
    curvature, share = logs.rows.curvature, logs.share()

    def kernel(block: Block) -> tuple[Array, int, int, float]:
        far = np.flatnonzero((block.c < SINGULAR) & (block.weights > 0))
        opposite = n_opposite(curvature, block.c[far], block.squares[far])
        return (
            share(block),
            len(far),
            opposite,
            (block.weights * block.c) @ block.c,
        )

    total, n_beyond, opposite, squares = logs.rows.sum(kernel)
    return (
        logs.spectrum(residual, total, settings.max_iter),
        n_beyond,
        opposite,
        float(np.sqrt(squares)),
    )


def noise_floor(spread: float, resolution: float, reach: float) -> float:
    """The spread that rounding alone can give the data along a direction.

    In hyperbolic space it grows with the rows' distance. That bound is loose, so it is capped.
    """
    near = 32 * resolution
    return max(near, 1e-12 * spread, min(near * reach, 1e-7 * spread), 1e-100)


def _measure(rows: Rows, method: Method, axes: Array) -> tuple[Array, Array, Array]:
    """One pass: the errors, and the scores' first and second moments."""

    def of_part(block: Block) -> tuple[Array, Array, Array]:
        scores, distances = method.measure(block.points(), axes)
        moments = scatter((scores * np.sqrt(block.weights)).T)
        return distances**2 @ block.weights, scores @ block.weights, moments

    def kernel(block: Block) -> tuple[Array, ...]:
        """Blocks have room for the temporaries of one group of axes, so more take it in parts."""
        size = max(len(block.c) * GROUP, CACHE_ENTRIES) // len(axes) + 1
        parts = (block.subset(slice(i, i + size), 1.0) for i in range(0, len(block.c), size))
        return reduce(add, map(of_part, parts))

    return rows.sum(kernel)
