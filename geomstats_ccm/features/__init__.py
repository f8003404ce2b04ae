"""Steps before a fit: transformers that carry data to a manifold, recentring, and size."""

from ._recenter import recenter
from ._size import centroid_size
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
    "centroid_size",
    "recenter",
]
