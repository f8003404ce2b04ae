"""Exact principal geodesic analysis: spheres, hyperbolic spaces, products and SPD matrices."""

from .embedding import GeodesicEmbedding
from .estimators import ConstantCurvaturePGA, LinearizedPGA, OptimizedPGA
from .geodesics import descend, project_on_geodesic
from .projective import ProjectiveSpace
from .subspaces import HorosphericalPCA, PrincipalNestedSpheres

__version__ = "0.1.0"
__all__ = [
    "ConstantCurvaturePGA",
    "GeodesicEmbedding",
    "HorosphericalPCA",
    "LinearizedPGA",
    "OptimizedPGA",
    "PrincipalNestedSpheres",
    "ProjectiveSpace",
    "descend",
    "project_on_geodesic",
]
