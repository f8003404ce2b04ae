"""PCA of the logs: Fletcher's linearized PGA. Also what every method is asked and answers."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._geometry.matrices import Array
from .rows import Rows, Settings
from .spectrum import Scatter, Spectrum, logs_of, orthonormalized
from .tuning import FINAL_RESIDUAL


@dataclass(frozen=True)
class Task:
    """A request for axes."""

    rows: Rows
    spectrum: Spectrum  # of the logs
    n_axes: int
    floor: float  # a direction with less spread than this is rounding
    n_beyond: int  # rows beyond π/2 of the base point
    settings: Settings
    first: Array | None = None  # the start of the first axis, if that is known


@dataclass(frozen=True)
class Axes:
    """Some consecutive axes, as the solvers yield them."""

    vectors: Array
    n_iter: int = 0
    converged: bool = True


def completed(axes: Array, count: int) -> Array:
    """Extend orthonormal rows to ``count`` with directions that the data do not choose."""
    while len(axes) < count:
        least_used = np.einsum("ij,ij->j", axes, axes).argmin()
        axes = np.vstack([axes, orthonormalized(np.eye(1, axes.shape[1], least_used), axes)])
    return axes


def linear_axes(task: Task) -> Iterator[Axes]:
    """Up to ``n_axes`` principal axes of the logs; fewer if the data span fewer."""
    rows, spectrum, found = task.rows, task.spectrum, np.empty((0, task.rows.dim))
    while n_new := min(spectrum.n_trusted(task.floor), task.n_axes - len(found)):
        vectors = orthonormalized(spectrum.vectors[:n_new], found)
        yield Axes(vectors, converged=spectrum.converged)
        found = np.vstack([found, vectors])
        if len(found) < task.n_axes:
            count = min(task.n_axes - len(found), len(task.spectrum.values))
            logs = logs_of(rows.curvature, without=found)
            spectrum = Scatter(rows, logs, count).spectrum(
                FINAL_RESIDUAL, max_iter=task.settings.max_iter
            )
