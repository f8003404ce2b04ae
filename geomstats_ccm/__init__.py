"""Exact principal geodesic analysis on spheres and hyperbolic spaces, for geomstats."""

from .estimators import ConstantCurvaturePGA, LinearizedPGA, OptimizedPGA
from .geodesics import descend, project_on_geodesic

__version__ = "0.1.0"
__all__ = [
    "ConstantCurvaturePGA",
    "LinearizedPGA",
    "OptimizedPGA",
    "descend",
    "project_on_geodesic",
]
