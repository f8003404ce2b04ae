"""From a Schrödinger field, even a blurred one, back to the outline along its ridge."""

import numpy as np
from contourpy import contour_generator
from scipy import ndimage

from .._geometry.curvature import TINY
from .._geometry.matrices import Array

_SIDE = 160  # of the square grid that the field is interpolated on
_LEVELS = np.linspace(0.6, 0.2, 9)  # of the field's peak
_N_STEPS = 96  # places along each ray at which the field is read
_NEARLY = 0.96  # the share of a ray's peak that counts as reaching it


def _enclosed(field: Array, level: float) -> int:
    band = field >= level
    return int((ndimage.binary_fill_holes(band) & ~band).sum())


def outline(field: Array, tau: float) -> Array:
    """A polygon in [-1, 1]², of shape ``(m, 2)``.

    A level line runs round the outside of the ridge, at the level where the ridge encloses most.
    Each of its points then moves inwards to the first peak. That also finds thin limbs, which have
    no inside on the grid.
    """
    places = np.meshgrid(*(np.linspace(0, n - 1, _SIDE) for n in field.shape), indexing="ij")
    fine = ndimage.map_coordinates(field / field.max(), places, order=3, mode="nearest")
    fine = np.pad(fine, 1)  # so that every level line closes
    level = max(_LEVELS, key=lambda each: _enclosed(fine, each))
    filled = np.where(
        ndimage.binary_fill_holes(fine >= level), np.maximum(fine, level + 1e-9), fine
    )
    lines = [
        np.asarray(each) for each in contour_generator(z=filled, line_type="Separate").lines(level)
    ]
    line = max(lines, key=len)[:-1, ::-1]

    smooth = ndimage.gaussian_filter1d(line, 2, axis=0, mode="wrap")
    normals = (np.roll(smooth, -1, axis=0) - np.roll(smooth, 1, axis=0))[:, ::-1] * [1, -1]
    normals /= np.sqrt(np.vecdot(normals, normals) + TINY)[:, None]
    normals *= np.sign(np.vecdot(normals, line.mean(axis=0) - line).sum())
    reach = (3 * tau + 4 / min(field.shape)) * _SIDE / 2
    rays = line[:, None] + np.linspace(0, reach, _N_STEPS)[:, None] * normals[:, None]
    heights = ndimage.map_coordinates(fine, rays.T, order=1).T
    past = heights < _NEARLY * np.maximum.accumulate(heights, axis=1)
    heights[np.logical_or.accumulate(past, axis=1)] = 0
    # On the plateau of a blurred field the peak could be anywhere, and its near edge is steadier.
    peaks = (heights >= _NEARLY * heights.max(axis=1, keepdims=True)).argmax(axis=1)
    ridge = ndimage.median_filter(rays[np.arange(len(rays)), peaks], (7, 1), mode="wrap")
    ridge = ndimage.gaussian_filter1d(ridge, 1.5, axis=0, mode="wrap")
    rows, columns = (ridge.T - 1) / (_SIDE - 1)
    return np.column_stack([2 * columns - 1, 1 - 2 * rows])
