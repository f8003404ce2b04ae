"""Plots of fitted estimators.

Each function takes an optional ``ax`` and returns the axes. An estimator may also be a fitted
``GeodesicEmbedding``, or a ``Pipeline`` that ends in either; ``X`` is then the pipeline's input.
"""

from ._biplot import plot_biplot
from ._contributions import plot_contributions
from ._effect import plot_effect
from ._embedding import plot_embedding
from ._errors import plot_errors
from ._geodesics import plot_geodesics
from ._modes import plot_modes
from ._outliers import plot_outliers

__all__ = [
    "plot_biplot",
    "plot_contributions",
    "plot_effect",
    "plot_embedding",
    "plot_errors",
    "plot_geodesics",
    "plot_modes",
    "plot_outliers",
]
