"""From scores to findings: tests of groups and covariates, intervals of axes, and outliers."""

from ._bootstrap import bootstrap_axes
from ._outliers import find_outliers
from .model import LinearModel, linear_model

__all__ = ["LinearModel", "bootstrap_axes", "find_outliers", "linear_model"]
