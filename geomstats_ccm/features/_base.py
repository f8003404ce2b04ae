"""What the transformers share."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin

from .._data.containers import in_memory, is_a
from .._estimator.feature_names import in_own_columns, output_columns
from .._estimator.persistence import PlainPickle
from .._geometry.matrices import Array, not_finite


class Transformer(PlainPickle, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """With named output columns and the package's pickle format."""

    def _outputs(self, X: Any, expected: str, partial: bool = False) -> Array:
        """Rows of this transformer's output. Columns that have its names may come in any order."""
        width, columns = self._n_features_out, output_columns(self, X)
        if columns is None or not (partial or len(columns) == width):
            return finite_table(X, 2, expected, width)
        rows = in_own_columns(finite_table(X, 2, expected), columns, width)
        return np.pad(rows, ((0, 0), (0, width - rows.shape[1])))


def refuse(bad: Any, problem: str) -> None:
    """Raise an error that names the first bad sample, if there is one."""
    if bad.any():
        others = f" ({bad.sum()} samples are affected.)" if bad.sum() > 1 else ""
        raise ValueError(f"Sample {bad.argmax()} {problem}{others}")


def finite_table(X: Any, ndim: int, expected: str, width: int | None = None) -> Array:
    """Samples of one shape, as a float64 array."""
    table = in_memory(X, "X")
    if table.ndim != ndim or table.size == 0:
        raise ValueError(f"X has shape {table.shape}, but must be {expected}, and not empty.")
    if width is not None and table.shape[1] != width:
        raise ValueError(f"X has shape {table.shape}, but the fit was for {width} along axis 1.")
    with np.errstate(invalid="ignore"):
        refuse(not_finite(table), "contains NaN or infinity. Drop or fill it.")
    return table


def finite_samples(X: Any, expected: str, colour: bool = False) -> Iterator[tuple[int, Array]]:
    """Two-dimensional samples of any sizes, or also images with channels, numbered."""
    if not hasattr(X, "__len__") or len(X) == 0:
        raise ValueError(f"X must be a list with at least one sample, each {expected}.")
    for index, sample in enumerate(X):
        array = in_memory(
            _pixels(sample) if is_a(sample, "PIL.Image.Image") else sample, f"Sample {index}"
        )
        if array.size == 0:
            raise ValueError(f"Sample {index} is empty. Drop it.")
        if array.ndim != 2 and not (colour and array.ndim == 3 and array.shape[2] <= 4):
            raise ValueError(
                f"Sample {index} has shape {array.shape}, but must be {expected}. Pass a single "
                "sample in a list"
                + ("." if colour else ", and a colour image as image[..., :3].mean(axis=2).")
            )
        if not np.isfinite(array).all():
            raise ValueError(f"Sample {index} contains NaN or infinity. Drop or fill it.")
        yield index, array


def _pixels(image: Any) -> Array:
    """The pixels of an image of Pillow, whose own array may be indices into a palette."""
    if image.mode not in ("P", "PA"):
        return np.asarray(image)
    colours = np.asarray(image.convert("RGBA"))
    grey = (colours[..., :3] == colours[..., :1]).all() and colours[..., 3].min() == 255
    return colours[..., 0] if grey else colours
