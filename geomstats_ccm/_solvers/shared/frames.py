"""A cost of a few orthonormal rows, and maybe of some numbers, minimised by scipy's L-BFGS."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..._geometry.matrices import Array

_MEMORY = 20
# Relative gains at which a search's descent ends, and the final one.
ROUGH, PRECISE = 1e-6, 1e-13

# From the frame and the numbers to the cost, and its gradients in both.
Cost = Callable[[Array, Array], tuple[float, Array, Array]]


class Optimum(NamedTuple):
    cost: float
    frame: Array
    numbers: Array
    n_iter: int = 0
    converged: bool = True


def descend(
    cost: Callable[[Array], tuple[float, Array]],
    start: Array,
    max_iter: int,
    gain: float,
    step: float = 1.0,
) -> tuple[float, Array, int, bool]:
    """The least cost, where it is, the iterations and whether they were enough.

    The first step has the length ``step``.
    """
    first, origin = cost(start), start / step
    unit = abs(first[0]) or 1.0

    def relative(vector: Array) -> tuple[float, Array]:
        value, gradient = first if np.array_equal(vector, origin) else cost(step * vector)
        return value / unit, gradient * (step / unit)

    options = {"maxiter": max_iter, "ftol": gain, "gtol": 1e-12, "maxcor": _MEMORY, "maxls": 40}
    result = minimize(relative, origin, jac=True, method="L-BFGS-B", options=options)
    # Status 2 is a line search that rounding leaves no room to improve.
    return result.fun * unit, step * result.x, result.nit, result.status != 1


def minimise(cost: Cost, start: Optimum, max_iter: int, gain: float, step: float = 0.1) -> Optimum:
    """The frame is the polar factor of a free matrix. The first step has the length ``step``."""
    shape, size = start.frame.shape, start.frame.size

    def pulled_back(vector: Array) -> tuple[float, Array]:
        left, values, right = np.linalg.svd(vector[:size].reshape(shape), full_matrices=False)
        value, by_frame, by_numbers = cost(left @ right, vector[size:])
        turned = left.T @ by_frame
        inside = turned @ right.T
        spin = (inside - inside.T) / (values + values[:, None])
        gradient = left @ (spin @ right + (turned - inside @ right) / values[:, None])
        return value, np.r_[gradient.ravel(), by_numbers]

    first = np.r_[start.frame.ravel(), start.numbers]
    value, end, n_iter, converged = descend(pulled_back, first, max_iter, gain, step)
    left, _, right = np.linalg.svd(end[:size].reshape(shape), full_matrices=False)
    return Optimum(value, left @ right, end[size:], n_iter, converged)
