"""Checks of ``sample_weight``."""

from typing import Any, NamedTuple

import numpy as np

from .arrays import numeric
from .containers import is_dask


class Weights(NamedTuple):
    values: Any  # None if all are 1
    total: float
    n_samples: float  # how many observations the rows stand for


def checked_weights(weights: Any, n_rows: int) -> Weights:
    if weights is None:
        return Weights(None, float(n_rows), float(n_rows))
    weights = numeric(weights, "sample_weight")
    if weights.ndim == 0:
        weights = np.broadcast_to(np.asarray(weights), n_rows)
    if weights.shape != (n_rows,):
        cure = " Pass np.ravel(sample_weight)." if weights.shape == (n_rows, 1) else ""
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but needs one weight per row: "
            f"({n_rows},).{cure}"
        )
    with np.errstate(all="ignore"):
        least, total, squares, fractional = _summary(weights)
    if not np.isfinite(total):
        raise ValueError("sample_weight contains NaN or infinity, or its sum overflows.")
    if least < 0:
        raise ValueError(
            f"sample_weight is negative in row {int(weights.argmin())}. Weights must be 0 or more."
        )
    if total == 0:
        raise ValueError("All weights in sample_weight are zero. At least one must be positive.")
    # Whole numbers count repeated rows. Others have no unit: Kish's effective size stands in.
    return Weights(weights, total, 1 / squares if fractional else total)


def _summary(weights: Any) -> list[float]:
    """The least weight, the sum, the sum of the squared shares, and whether any is not whole."""
    total = weights.sum(dtype=float)
    shares = weights / total if is_dask(weights) else np.divide(weights, total, dtype=float)
    fractional = weights.dtype.kind == "f" and (np.rint(weights) != weights).any()
    parts = weights.min(), total, (shares * shares).sum(), fractional
    if is_dask(weights):
        import dask

        parts = dask.compute(*parts)
    return [float(part) for part in parts]


def is_shuffled(weights: Any, X: Any) -> bool:
    """Whether a Series of weights has the index of a frame, in another order."""
    if not (hasattr(type(weights), "reindex") and hasattr(type(weights), "iloc")):
        return False
    own, rows = weights.index, getattr(X, "index", weights.index)
    if not hasattr(rows, "is_unique") or not hasattr(type(X), "reindex") or own.equals(rows):
        return False
    return bool(rows.is_unique and len(own) == len(rows) and rows.isin(own).all())
