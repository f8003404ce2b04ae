"""scikit-learn transformers that carry shapes, images and distributions to a manifold."""

from .normals import NormalEmbedding
from .shapes import SchrodingerDistanceTransform
from .spd import IwasawaCoordinates, IwasawaPGA
from .textures import CovarianceDescriptor

__all__ = [
    "CovarianceDescriptor",
    "IwasawaCoordinates",
    "IwasawaPGA",
    "NormalEmbedding",
    "SchrodingerDistanceTransform",
]
