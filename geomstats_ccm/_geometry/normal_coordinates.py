"""Distances at unit curvature between points that are given by their logs at the pole."""

import numpy as np

from .curvature import EPS, TINY, Curvature
from .matrices import Array


def _norms(vectors: Array) -> Array:
    return np.sqrt(np.einsum("i...,i...->...", vectors, vectors) + TINY)


def polar(curvature: Curvature, logs: Array) -> Array:
    """The length, its sine and the direction of logs, whose first axis holds their coordinates."""
    lengths = _norms(logs)
    return np.concatenate([[lengths, curvature.sin(lengths)], logs / lengths])


def squared_distances(
    curvature: Curvature, targets: Array, vectors: Array, gradient: bool
) -> tuple[Array, Array | None]:
    """From points in ``polar`` form to the exp of vectors; and if asked, the gradient in those.

    With the lengths ``a`` and ``t`` at an angle ``θ``, the law of haversines is precise for close
    and for far points: ``sin²(d / 2) = sin²((a - t) / 2) + sin a sin t sin²(θ / 2)``.
    """
    a, sin_a, towards = targets[0], targets[1], targets[2:]
    if curvature.sign == 0:
        offsets = vectors - a * towards
        return _norms(offsets) ** 2, 2 * offsets
    along = vectors / (t := _norms(vectors))
    apart, sin_t, half = towards - along, curvature.sin(t), curvature.sin((a - t) / 2)
    turn = np.einsum("i...,i...->...", apart, apart) / 4
    squares = np.clip(half * half + sin_a * sin_t * turn, TINY, 1 if curvature.sign > 0 else None)
    side = np.where(squares > 0.5, -1.0, 1.0) if curvature.projective else 1.0
    squares = np.minimum(squares, 1 + TINY - squares) + TINY if curvature.projective else squares
    sin = np.sqrt(squares)
    distances = 2 * (np.arcsin(sin) if curvature.sign > 0 else np.arcsinh(sin))
    if not gradient:
        return distances**2, None
    rates = 2 * side * distances / (sin * np.sqrt(1 - curvature.sign * squares + EPS**2))
    outward = sin_a * curvature.cos(t) * turn - half * curvature.cos((a - t) / 2)
    across = apart - np.einsum("i...,i...->...", apart, along) * along
    return distances**2, rates * (outward * along - sin_a * sin_t / (2 * t) * across)
