"""From an image of a shape, as files hold it, to the points of its boundary."""

import numpy as np
from scipy.ndimage import distance_transform_cdt

from .._geometry.matrices import Array

_SHADED = 0.2  # of the contrast: a pixel farther than this from both colours has neither
_EDGE_WIDTH = 3  # pixels from the boundary, within which such pixels are expected
_MOST_SHADED = 0.2  # the share of the image that such pixels may take
_MOST_STRAY = 0.05  # and away from the boundary, their share of the smaller part
_PURE = 0.04  # of the contrast: a pixel this close to one of the two colours has it
_LEAST_PURE = 0.75  # the share of such pixels in a silhouette, which a texture lacks


def _commonest(colours: Array) -> Array:
    rows = np.ascontiguousarray(colours).view(f"V{colours.itemsize * colours.shape[1]}")
    _, first, counts = np.unique(rows, return_index=True, return_counts=True)
    return colours[first[counts.argmax()]]


def _colours(image: Array) -> Array:
    """One row for each pixel. What is transparent has no colour, whatever the file stores."""
    colours = image.reshape(image.shape[0] * image.shape[1], -1)
    if colours.shape[1] in (2, 4) and (opaque := colours[:, -1].max()) > 0:
        return np.column_stack([colours[:, :-1] * (colours[:, -1:] / opaque), colours[:, -1]])
    return colours


def _mask(image: Array, index: int) -> Array:
    """Which pixels are nearer to the second of the image's two colours."""
    colours = _colours(image)
    offsets = colours - _commonest(colours)
    squares = np.vecdot(offsets, offsets)
    if not squares.any():
        raise ValueError(
            f"Sample {index}, of shape {image.shape}, is an empty silhouette, all of one value. "
            "Drop it."
        )
    contrast = _commonest(offsets[squares > squares.max() / 4])
    unit = contrast @ contrast
    to_second = squares - 2 * offsets @ contrast + unit
    mask = (to_second < squares).reshape(image.shape[:2])
    off = np.sqrt(np.abs(np.minimum(squares, to_second)) / unit).reshape(mask.shape)
    if (pure := np.mean(off < _PURE)) < 1:
        shaded, depth = off > _SHADED, distance_transform_cdt(mask) + distance_transform_cdt(~mask)
        stray = np.count_nonzero(shaded & (depth > _EDGE_WIDTH)) / min(mask.sum(), (~mask).sum())
        if pure < _LEAST_PURE or shaded.mean() > _MOST_SHADED or stray > _MOST_STRAY:
            grey = "image" if image.ndim == 2 else "image[..., :3].mean(axis=2)"
            raise ValueError(
                f"Sample {index}, of shape {image.shape}, is neither an (m, 2) point set nor a "
                f"silhouette: {1 - pure:.0%} of its pixels have neither of its two main "
                f"colours. Threshold a photograph, as in {grey} < {grey}.mean()."
            )
    return mask


def boundary(image: Array, index: int) -> Array:
    """The midpoints of the edges between shape and background; the latter has most of the frame."""
    mask = _mask(image, index)
    frame = np.concatenate([mask[0], mask[-1], mask[:, 0], mask[:, -1]])
    mask = np.pad(mask, 1, constant_values=frame.mean() > 0.5)
    between_rows = np.argwhere(mask[1:] != mask[:-1]) + [0.5, 0]
    between_columns = np.argwhere(mask[:, 1:] != mask[:, :-1]) + [0, 0.5]
    rows, columns = np.vstack([between_rows, between_columns]).T - 1
    return np.column_stack([columns, -rows])
