"""A sufficient condition for the global optimum, which spares most sphere data the search.

On a sphere, without creases, each row's cost is convex in ``t = (u . v)²`` and so lies above its
tangent. The mean of the tangents is lowest at the top eigenvector of ``-Σ f' u uᵀ``. If that is
the axis itself, no other axis costs less.
"""

import numpy as np
from scipy.linalg import lapack

from .._geometry.curvature import Array
from .objectives import Objective
from .rows import Block, Rows


def n_proved(rows: Rows, objective: Objective, axes: Array) -> int:
    """One pass: how many leading axes are proved globally best, each given those before it."""
    if rows.curvature.sign < 0 or objective.softness:
        return 0

    def kernel(block: Block) -> tuple[Array, ...]:
        t = np.dot(axes, block.u.T) ** 2
        taken, left = block.after(t)
        _, slopes = objective.terms(block.c, taken, t, left, 1)
        scaled = (block.u * root[:, None] for root in np.sqrt(slopes * -block.weights))
        return tuple(each.T @ each for each in scaled)

    for k, scatter in enumerate(rows.sum(kernel)):
        own = axes[k] @ scatter @ axes[k]
        if k:  # keep to the complement of the earlier axes
            scatter -= axes[:k].T @ (axes[:k] @ scatter)
            scatter -= (scatter @ axes[:k].T) @ axes[:k]
        scatter.flat[:: rows.dim + 1] -= own * (1 + 1e-10)
        if lapack.dpotrf(-scatter.T, overwrite_a=True, clean=False)[1]:
            return k
    return len(axes)
