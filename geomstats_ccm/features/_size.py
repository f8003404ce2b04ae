"""The size of a configuration of landmarks, which its shape leaves out."""

from typing import Any

import numpy as np

from .._data.containers import entries_listed, in_memory, to_backend
from .._data.tracing import refuse_traced
from .._geometry.matrices import not_finite
from .._reporting import refuse_rows


def centroid_size(X: Any) -> Any:
    """Give the root of the sum of the landmarks' squared distances to their centroid.

    Parameters
    ----------
    X : array-like of shape (n_samples, k_landmarks, 2 or 3)
        Configurations of landmarks, or one.

    Returns
    -------
    array of shape (n_samples,)
        The sizes; for one configuration, a number.

    Examples
    --------
    >>> float(centroid_size([[0, 0], [0, 1], [1, 0], [1, 1]]).round(4))
    1.4142
    """
    refuse_traced(X, "centroid_size")
    landmarks = in_memory(entries_listed(X), "X")
    if landmarks.ndim < 2 or landmarks.shape[-1] not in (2, 3) or not landmarks.size:
        raise ValueError(
            f"X has shape {landmarks.shape}, but landmarks need (n_samples, k, 2) or (n_samples, "
            "k, 3). If the specimens are along the last axis, move that to the front, as "
            "np.moveaxis does. If a row is x1, y1, x2, y2 and so on, reshape it to (k, 2)."
        )
    rows = landmarks if landmarks.ndim > 2 else landmarks[None]
    refuse_rows(not_finite(rows), "X contains NaN or infinity in {}.", "Drop or fill such rows.")
    offsets = rows - rows.mean(axis=-2, keepdims=True)
    sizes = to_backend(np.linalg.norm(offsets, axis=(-2, -1)))
    return sizes if landmarks.ndim > 2 else sizes[0]
