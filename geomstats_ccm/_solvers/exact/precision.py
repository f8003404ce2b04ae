"""Where Algorithm 1 works in float32, which halves the time of a pass.

Well separated axes, and every reported error, are found in float64.
"""

import numpy as np

from ..._geometry.rows import Block
from ..shared.task import Task
from .objectives import Objective

_FEW_PASSES = 8
_LEAST_SHARE = 1e-3  # of the top variance: float32's rounding is far below such an axis
_LEAST_VARIANCE = 1e-12  # its square is still far from float32's least number
_FARTHEST = 1e13  # beyond this |u|², the difference |u|² - (u·v)² is too coarse to rank axes
ROUNDING, FLOAT32_ROUNDING = 1e-13, 1e-6  # relative changes of a cost that may be rounding


def ties_in_float32(task: Task, objective: Objective, n_cheap: float) -> bool:
    """Whether nearly tied axes, which stop early, may be found on rows in float32.

    That takes a fit with few cheap passes, and a cost without kinks. The direction after the last
    axis must stand clear of float32's rounding too, or that would hide the data's rank. Far
    hyperbolic rows always need float64.
    """
    values, index = task.spectrum.values, min(task.n_axes, task.rows.dim - 1)
    kept = task.rows.in_float32().dtype == np.float32  # rows that are read anew gain nothing
    if task.rows.curvature.sign < 0 or objective.softness or n_cheap > _FEW_PASSES:
        return False
    if not kept or index >= len(values):
        return False
    return bool(values[index] > max(_LEAST_SHARE * values[0], _LEAST_VARIANCE))


def ranks_in_float32(sample: Block) -> bool:
    """Whether the search may take the distances that rank its candidates in float32."""
    return bool(sample.squares.max() < _FARTHEST)
