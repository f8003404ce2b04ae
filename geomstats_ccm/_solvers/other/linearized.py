"""PCA of the logs: Fletcher's linearized PGA."""

from collections.abc import Iterator

import numpy as np

from ..shared.spectrum import FINAL_RESIDUAL, Scatter, logs_of, orthonormalized
from ..shared.task import Axes, Task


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
