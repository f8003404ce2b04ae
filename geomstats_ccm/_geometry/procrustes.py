"""Stacks of landmark configurations, without their position, size and rotation."""

import numpy as np

from .matrices import Array


def pre_shapes(landmarks: Array) -> Array:
    """The configurations, centred and of unit norm."""
    offsets = landmarks - landmarks.mean(axis=1, keepdims=True)
    offsets /= np.abs(offsets).max(axis=(1, 2), keepdims=True)  # so that no square overflows
    return offsets / np.linalg.norm(offsets, axis=(1, 2), keepdims=True)


def aligned(shapes: Array, base: Array) -> Array:
    """Each configuration, rotated to lie closest to the base's. None is mirrored.

    ``base`` is one configuration, or several that broadcast against the shapes.
    """
    products = shapes.mT @ base
    if base.shape[-1] == 2:
        angles = np.arctan2(products[..., 0, 1] - products[..., 1, 0], np.linalg.trace(products))
        cos, sin = np.cos(angles), np.sin(angles)
        return shapes @ np.moveaxis(np.array([[cos, sin], [-sin, cos]]), (0, 1), (-2, -1))
    left, _, right = np.linalg.svd(products)
    left[..., -1] *= np.sign(np.linalg.det(left @ right))[..., None]
    return shapes @ (left @ right)
