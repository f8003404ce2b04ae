"""A lower bound on the cost of all axes, which spares most axes their search."""

import numpy as np
from scipy.linalg import lapack

from ..._geometry.curvature import TINY
from ..._geometry.matrices import Array, along, scaled, scatter
from ..._geometry.rows import Block
from . import tuning
from .objectives import Objective
from .problem import Problem


def missed_and_hit(block: Block, objective: Objective) -> tuple[Array, Array]:
    """Each row's cost under an axis normal to it, and under one straight through it."""
    zeros = np.zeros_like(block.c)
    return (
        objective.terms(block.c, block.taken, zeros, block.squares)[0],
        objective.terms(block.c, block.taken, block.squares, zeros)[0],
    )


def may_be_beaten(problem: Problem, guess: Array) -> bool:
    """Whether an axis beyond ``ONE_BASIN`` of the guess could be better on a sample.

    Each row's cost lies above a line in ``t``: its tangent on a sphere, its chord otherwise. The
    mean of the lines is lowest at the top eigenvector of the scatter under their slopes. That
    scatter is tilted by a term that is negative within the basin and positive beyond it.
    """
    objective, fixed, basin = problem.objective, problem.fixed, tuning.ONE_BASIN
    block = problem.block
    if objective.softness:  # a cost with kinks is not convex
        return True
    t = along(guess, block.u) ** 2
    f, slopes = objective.terms(block.c, block.taken, t, np.abs(block.squares - t))
    slack = 0.0
    if objective.curvature.sign < 0:
        missed, hit = missed_and_hit(block, objective)
        slopes = np.abs(missed - hit) / (block.squares + TINY)
        slack = block.weights @ (f - missed + slopes * t)
    top, second = problem.spectrum.values[:2]
    spare, tilt = tuning.NEGLIGIBLE * abs(block.weights @ f) - slack, (top - second) / 2
    if spare + tilt * basin < 0:
        return True
    matrix = scatter(scaled(block.u, np.sqrt(block.weights * np.abs(slopes))))
    if len(fixed):
        matrix -= fixed.T @ (fixed @ matrix)
        matrix -= (matrix @ fixed.T) @ fixed
    matrix.flat[:: len(matrix) + 1] -= guess @ matrix @ guess + spare - tilt * (1 - basin)
    matrix -= tilt * guess[:, None] * guess
    return bool(lapack.dpotrf(-matrix.T, overwrite_a=True, clean=False)[1])
