"""Whether groups differ, and which axes can be trusted."""

from ._anova import permutation_anova
from ._bootstrap import bootstrap_axes

__all__ = ["bootstrap_axes", "permutation_anova"]
