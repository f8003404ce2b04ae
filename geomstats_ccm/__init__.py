"""PCA on manifolds: covariances, rotations, poses, shapes, directions and hyperbolic embeddings."""

from .embedding import GeodesicEmbedding
from .estimators import PGA, ConstantCurvaturePGA, LinearizedPGA, OptimizedPGA
from .geodesics import descend, project_on_geodesic
from .projective import ProjectiveSpace
from .regression import GeodesicRegression
from .subspaces import HorosphericalPCA, PrincipalNestedSpheres

__version__ = "2.0.0"
__all__ = [
    "ConstantCurvaturePGA",
    "GeodesicEmbedding",
    "GeodesicRegression",
    "HorosphericalPCA",
    "LinearizedPGA",
    "OptimizedPGA",
    "PGA",
    "PrincipalNestedSpheres",
    "ProjectiveSpace",
    "descend",
    "project_on_geodesic",
]
