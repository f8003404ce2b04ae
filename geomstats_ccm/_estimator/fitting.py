"""The steps of a fit, from a checked cloud to plain arrays at unit curvature."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._geometry.closed_forms import Points
from .._geometry.curvature import SINGULAR
from .._geometry.matrices import Array
from .._solvers import tuning
from .._solvers.linear import Task, completed
from .._solvers.mean import NEARLY, Cloud, frechet_mean
from .._solvers.rows import Block, Rows, Settings, SmallRows
from .._solvers.span import span_of
from .._solvers.spectrum import Scatter, Spectrum, logs_of, needs_matrix
from .counting import most_likely_count
from .methods import Method, n_opposite
from .options import is_integer
from .reporting import Progress, warn
from .wide import subsphere_of


class Fit(NamedTuple):
    base: Array
    axes: Array  # (k, dim), in the centred frame
    errors: Array  # (k + 1,): after 0, 1, ..., k axes
    score_mean: Array
    score_moments: Array  # (k, k): about 0
    floor: float  # a spread below this is rounding
    n_iter: int


def fit_cloud(
    cloud: Cloud,
    base: Array | None,
    method: Method,
    n_components: Any,
    n_samples: float,
    settings: Settings,
    progress: Progress,
) -> Fit:
    """Find the base point, unless it is given, and the axes."""

    def fit_at(cloud: Cloud, base: Array, n_iter: int) -> Fit:
        fit = _fit_axes(cloud, base, method, n_components, n_samples, settings, progress)
        return fit._replace(n_iter=max(n_iter, fit.n_iter, 1))

    if base is not None:
        return fit_at(cloud, base, 0)
    progress.enter("mean")
    n_axes = n_components if is_integer(n_components) else 1
    if n_components != "mle" and (subsphere := subsphere_of(cloud, n_axes)):
        mean = frechet_mean(subsphere.cloud, settings)
        if mean.proved and mean.converged:  # the proof holds for the whole sphere
            fit = fit_at(subsphere.cloud, mean.point, mean.n_iter)
            base, axes = subsphere.lifted(fit.base, fit.axes)
            return fit._replace(base=base, axes=axes)
    return fit_at(cloud, *_mean(cloud, settings))


def _fit_axes(
    cloud: Cloud,
    base: Array,
    method: Method,
    n_components: Any,
    n_samples: float,
    settings: Settings,
    progress: Progress,
) -> Fit:
    progress.enter("axes")
    rows = full_rows = cloud.at(base)
    lift: Callable[[Array], Array] = np.asarray
    n_top = _n_eigenvectors(n_components, rows, method)
    wide = rows.n_rows < rows.dim and needs_matrix(rows.sparse, rows.n_rows, n_top)
    if isinstance(rows, SmallRows) and wide and rows.block.squares.any():
        coordinates, lift = span_of(rows.block.u)
        rows = SmallRows(rows.curvature, replace(rows.block, u=coordinates))
    residual = tuning.FINAL_RESIDUAL if method.linear else tuning.START_RESIDUAL
    spectrum, n_beyond, n_opposite, reach = _survey(rows, min(n_top, rows.dim), residual)
    method.warn_of(n_beyond, n_opposite)
    floor = _noise_floor(np.sqrt(abs(spectrum.total)), cloud.resolution(base), reach)

    fraction = None
    if is_integer(n_components):
        count = int(n_components)
    elif isinstance(n_components, str):
        count = most_likely_count(spectrum.values, floor, n_samples)
    else:
        count, fraction = rows.dim, n_components
    axes, n_iter = np.empty((0, rows.dim)), 0
    for found in method.axes(Task(rows, spectrum, min(count, rows.dim), floor, n_beyond, settings)):
        axes, n_iter = np.vstack([axes, found.vectors]), max(n_iter, found.n_iter)
        progress.advance(len(found.vectors))
        if not found.converged:
            warn(_not_converged(f"Axis {len(axes)}", settings), ConvergenceWarning)
        if fraction is not None:
            errors = _measure(rows, method, axes)[0]
            if len(enough := np.flatnonzero(errors[1:] <= (1 - fraction) * errors[0])):
                axes = axes[: enough[0] + 1]
                break

    progress.enter("errors")
    n_wanted = count if is_integer(n_components) else max(len(axes), 1)
    if len(axes) == n_wanted:
        return Fit(base, lift(axes), *_measure(rows, method, axes), floor, n_iter)
    warn(
        f"The data span {len(axes)} directions{'' if len(axes) else ' (the points are identical)'}"
        f", a rank below n_components={n_wanted}. The other axes are not unique."
    )
    axes = completed(lift(axes) if len(axes) else np.empty((0, full_rows.dim)), n_wanted)
    return Fit(base, axes, *_measure(full_rows, method, axes), floor, n_iter)


def _n_eigenvectors(n_components: Any, rows: Rows, method: Method) -> int:
    """How many the first scatter must give. For a fraction, more follow as they are needed."""
    if is_integer(n_components):
        return n_components if method.linear else min(n_components, tuning.GROUP)
    return tuning.GROUP if rows.sparse and isinstance(n_components, float) else rows.dim


def _not_converged(what: str, settings: Settings) -> str:
    return f"{what} did not converge in max_iter={settings.max_iter} iterations. Raise max_iter."


def _mean(cloud: Cloud, settings: Settings) -> tuple[Array, int]:
    mean = frechet_mean(cloud, settings)
    if not mean.converged:
        warn(_not_converged("The Fréchet mean", settings), ConvergenceWarning)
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
    return mean.point, mean.n_iter


def _survey(rows: Rows, count: int, residual: float) -> tuple[Spectrum, int, int, float]:
    """One pass: the logs' spectrum, the rows beyond π/2 and opposite, and the root mean of c²."""
    curvature, scatter = rows.curvature, Scatter(rows, logs_of(rows.curvature), count)
    share = scatter.share()

    def kernel(block: Block) -> tuple[Array, int, int, float]:
        far = np.flatnonzero((block.c < SINGULAR) & (block.weights > 0))
        opposite = n_opposite(curvature, block.c[far], block.squares[far])
        return (
            share(block),
            len(far),
            opposite,
            (block.weights * block.c) @ block.c,
        )

    total, n_beyond, opposite, squares = rows.sum(kernel)
    return scatter.spectrum(residual, total), n_beyond, opposite, float(np.sqrt(squares))


def _noise_floor(spread: float, resolution: float, reach: float) -> float:
    """The spread that rounding alone can give the data along a direction.

    In hyperbolic space it grows with the rows' distance. That bound is loose, so it is capped.
    """
    near = 32 * resolution
    return max(near, 1e-12 * spread, min(near * reach, 1e-7 * spread), 1e-100)


def _measure(rows: Rows, method: Method, axes: Array) -> tuple[Array, Array, Array]:
    """One pass: the errors, and the scores' first and second moments."""

    def kernel(block: Block) -> tuple[Array, Array, Array]:
        scores, distances = method.measure(Points(block.c, block.u, block.squares), axes)
        weighted = scores * block.weights
        return distances**2 @ block.weights, weighted.sum(axis=1), np.dot(weighted, scores.T)

    return rows.sum(kernel)
