"""Any other ``PullbackDiffeoMetric`` of geomstats, through its ``diffeo`` and its image space."""

from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import geomstats.backend as gs
import numpy as np
from geomstats.geometry import spd_matrices
from geomstats.geometry.full_rank_correlation_matrices import LogScalingDiffeo, OffLogDiffeo
from geomstats.geometry.pullback_metric import PullbackDiffeoMetric

from .._geometry.matrices import Array, not_finite
from .._reporting import RowError, refuse_rows
from .any_metric import (
    MOST_NOISE,
    MissingFunction,
    RowFunction,
    check_of,
    factors_of,
    name_of,
    point_kind_of,
)
from .contract import Space
from .correlations import OffLog
from .pullback import Diffeomorphism, pullback_of
from .spd import MatrixLog, MatrixPower

_N_TRIED = 32  # rows on which the inverse must undo the diffeo
_RELATIVE_STEP = 1e-5  # of central differences, whose error is then about its square
_MAX_SCALING_STEPS = 500  # real correlation matrices take about ten
METRIC_FUNCTIONS = ("log", "exp", "inner_product", "squared_dist", "dist")


def is_pullback(metric: Any) -> bool:
    """Whether a metric is pulled back, with none of its functions replaced."""
    return isinstance(metric, PullbackDiffeoMetric) and all(
        getattr(getattr(metric, name), "__func__", None) is getattr(PullbackDiffeoMetric, name)
        for name in METRIC_FUNCTIONS
    )


class _MetricDiffeo(Diffeomorphism):
    """A geomstats ``Diffeo`` from points of ``shape`` to images of ``image_shape``."""

    def __init__(self, diffeo: Any, shape: tuple[int, ...], image_shape: tuple[int, ...]) -> None:
        self.diffeo, self.shape = diffeo, shape
        self._forward = RowFunction(diffeo, "__call__", image_shape)
        self._inverse = RowFunction(diffeo, "inverse", shape)

    def forward(self, points: Array) -> Array:
        images = self._forward(points)
        message = "The metric's own diffeo gives NaN or infinity for {}."
        refuse_rows(not_finite(images), message, "Drop such rows.")
        return images

    def inverse(self, images: Array) -> Array:
        return self._inverse(images)

    def disagreement(self, points: Array) -> str:
        images = self.forward(points[:: len(points) // _N_TRIED + 1])
        spread = np.ptp(images, axis=0).max()
        if spread <= 1e-6 * np.abs(images).max():
            return ""
        try:
            error = np.abs(self.forward(self.inverse(images)) - images).max() / spread
        except RowError:  # what came back is no point
            error = np.inf
        if error <= MOST_NOISE:
            return ""
        return (
            f"the inverse of {type(self.diffeo).__name__} does not undo it, so exp does not undo "
            f"log: some rows come back {error:.0%} of their spread away. Do not trust the results "
            "until one of the two is mended."
        )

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


class _LogScaling(_MetricDiffeo):
    """The logarithm of a correlation matrix that is scaled to rows of sum 1.

    geomstats' own solver for that scaling can end at negative factors.
    """

    def forward(self, points: Array) -> Array:
        factors = np.ones(points.shape[:2]) / np.sqrt(points.sum(axis=2).mean(axis=1))[:, None]
        # They minimise d C d / 2 - sum(log d). That is self-concordant, so Newton's method keeps
        # them positive if its steps are damped by their length in the Hessian's norm.
        for _ in range(_MAX_SCALING_STEPS):
            scaled = points * factors[:, :, None] * factors[:, None]
            excess = scaled.sum(axis=2) - 1
            steps = np.linalg.solve(scaled + np.eye(points.shape[1]), excess[..., None])[..., 0]
            lengths = np.sqrt(np.abs(np.vecdot(steps, excess)))
            factors = factors * (1 - steps / (1 + lengths[:, None]))
            if lengths.max() < 1e-8:  # the last step has squared the error
                break
        refuse_rows(~(lengths < 1e-8), "No scaling was found for {}, which is too nearly singular.")
        return MatrixLog().forward(points * factors[:, :, None] * factors[:, None])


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
    elif kind is LogScalingDiffeo:
        diffeo = _LogScaling(metric.diffeo, shape, image.shape)
    space = pullback_of(
        name_of(manifold), shape, check_of(manifold), diffeo, image, point_kind_of(manifold)
    )
    space.manifold, space.factors = manifold, factors_of(manifold)
    return space
