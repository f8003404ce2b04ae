"""A tree drawn in hyperbolic space, with edges of one length that fan out evenly at each node."""

from collections import defaultdict

import numpy as np

from .matrices import Array, normalized

_REPULSIONS = 60


def _fan(count: int, dim: int, random: np.random.Generator) -> Array:
    """Unit vectors that are far apart, turned at random."""
    if count == 1:
        return normalized(random.normal(size=(1, dim)))
    if dim == 2:
        angles = random.choice([-2, 2]) * np.pi * np.arange(count) / count
        return np.column_stack([np.cos(angles), np.sin(angles)])
    if count <= dim + 1:  # a regular simplex
        corners = np.linalg.eigh(np.eye(count) - 1 / count)[1][:, 1:]
        return normalized(corners) @ np.linalg.qr(random.normal(size=(dim, count - 1)))[0].T
    vectors = normalized(random.normal(size=(count, dim)))
    for step in np.geomspace(0.3, 0.01, _REPULSIONS if count < 2000 else 0):
        squares = 2 - 2 * vectors @ vectors.T + 1e-9
        np.fill_diagonal(squares, np.inf)
        pushes = -(squares**-2) @ vectors
        pushes -= np.vecdot(pushes, vectors)[:, None] * vectors
        vectors = normalized(vectors + step * normalized(pushes + 1e-100))
    return vectors


def drawn_tree(parents: Array, dim: int, length: float, random: np.random.Generator) -> Array:
    """``u`` of each node, with the root, whose parent is -1, at the pole.

    Directions at a node are given in the frame that a translation from the pole carries there.
    """
    children = defaultdict(list)
    for node, parent in enumerate(parents):
        children[parent].append(node)
    cosh, sinh, u = np.cosh(length), np.sinh(length), np.zeros((len(parents), dim))
    waiting: list[tuple[int, Array | None]] = [(children[-1][0], None)]
    for node, back in waiting:
        if not (below := children[node]):
            continue
        fan = _fan(len(below) + (back is not None), dim, random)
        if back is not None:  # a reflection turns the first direction towards the parent
            mirror = fan[0] - back
            fan = fan[1:] - 2 * np.outer(fan[1:] @ mirror, mirror) / (mirror @ mirror + 1e-300)
        here = u[node]
        c, ahead = np.sqrt(1 + here @ here), fan @ here
        u[below] = sinh * fan + np.outer(cosh + sinh * ahead / (1 + c), here)
        # The edges' directions at their far ends, in a form that does not cancel far out.
        onward = (cosh + c) * fan + np.outer(sinh + ahead * (cosh - 1) / (1 + c), here)
        waiting += zip(below, -normalized(onward), strict=True)
    return u
