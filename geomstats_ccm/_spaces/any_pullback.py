"""Any other ``PullbackDiffeoMetric`` of geomstats, through its ``diffeo`` and its image space."""

from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import geomstats.backend as gs
import numpy as np
from geomstats.geometry import spd_matrices
from geomstats.geometry.full_rank_correlation_matrices import OffLogDiffeo
from geomstats.geometry.pullback_metric import PullbackDiffeoMetric

from .._geometry.matrices import Array, not_finite
from .._reporting import refuse_rows
from .any_metric import MOST_NOISE, MissingFunction, RowFunction, check_of, name_of
from .contract import Space
from .correlations import OffLog
from .pullback import Diffeomorphism, pullback_of
from .spd import MatrixLog, MatrixPower

_RELATIVE_STEP = 1e-5  # of central differences, whose error is then about its square
_METRIC_FUNCTIONS = ("log", "exp", "inner_product", "squared_dist", "dist")


def is_pullback(metric: Any) -> bool:
    """Whether a metric is pulled back, with none of its functions replaced."""
    return isinstance(metric, PullbackDiffeoMetric) and all(
        getattr(getattr(metric, name), "__func__", None) is getattr(PullbackDiffeoMetric, name)
        for name in _METRIC_FUNCTIONS
    )


class _MetricDiffeo(Diffeomorphism):
    """A geomstats ``Diffeo`` from points of ``shape`` to images of ``image_shape``."""

    def __init__(self, diffeo: Any, shape: tuple[int, ...], image_shape: tuple[int, ...]) -> None:
        self.diffeo, self.shape = diffeo, shape
        self._forward = RowFunction(diffeo, "__call__", image_shape)
        self._inverse = RowFunction(diffeo, "inverse", shape)

    def forward(self, points: Array) -> Array:
        images = self._forward(points)
        message = "The metric's own diffeo gives NaN or infinity for {}. Drop such rows."
        refuse_rows(not_finite(images), message)
        return images

    def inverse(self, images: Array) -> Array:
        return self._inverse(images)

    def inverse_tangent(self, tangent_vecs: Array, image: Array) -> Array:
        """The diffeo's own derivative, or differences if it has none or that one is wrong."""
        point = gs.from_numpy(self.inverse(image[None])[0])

        def at_image(vectors: Any) -> Any:
            image_point = gs.from_numpy(np.array(image))
            return self.diffeo.inverse_tangent(vectors, image_point=image_point, base_point=point)

        with suppress(MissingFunction):
            owner = SimpleNamespace(inverse_tangent=at_image)
            rates = RowFunction(owner, "inverse_tangent", self.shape)(tangent_vecs)
            error = np.abs(self._differences(tangent_vecs[:1], image) - rates[0]).max()
            if not error > MOST_NOISE * np.abs(rates[0]).max():
                return rates
        return self._differences(tangent_vecs, image)

    def _differences(self, tangent_vecs: Array, image: Array) -> Array:
        """The derivative of ``inverse``, by central differences."""
        step = _RELATIVE_STEP * (np.abs(image).max() or 1.0) / np.abs(tangent_vecs).max()
        ahead, behind = (self.inverse(image + each * tangent_vecs) for each in (step, -step))
        return (ahead - behind) / (2 * step)


def pullback_by_metric(manifold: Any, metric: Any, image: Space) -> Space:
    """The pullback of an image space by a metric's diffeo, which is our own where we have that."""
    shape, kind = tuple(manifold.shape), type(metric.diffeo)
    diffeo: Diffeomorphism = _MetricDiffeo(metric.diffeo, shape, image.shape)
    if kind is spd_matrices.SymMatrixLog:
        diffeo = MatrixLog()
    elif kind is spd_matrices.MatrixPower:
        diffeo = MatrixPower(float(metric.diffeo.power))
    elif kind is OffLogDiffeo:
        diffeo = OffLog()
    space = pullback_of(name_of(manifold), shape, check_of(manifold), diffeo, image)
    space.manifold = manifold
    return space
