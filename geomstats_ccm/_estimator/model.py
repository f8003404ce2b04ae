"""A fitted subspace in the metric's units, applied to blocks of checked points and of scores."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from .._data.sources import as_float
from .._geometry.matrices import Array, not_finite, with_first_column
from .._pga.method import Method, Subspace
from .._reporting import refuse_rows, warn
from .._spaces.contract import ConstantCurvature, Space, curvature_of
from .._spaces.hyperbolic import BallModel

_OVERFLOW = (
    "The scores in {} are too large: their reconstruction overflows float64 or rounds to the rim "
    "of the space. Scores are distances; scale them down."
)
_AT_RIM = (
    "The projection of {} is too far out for float64 and rounds to the rim. Use its scores from "
    "transform."
)


@dataclass(frozen=True)
class Model:
    """What an estimator builds on each call from its stored state, which is plain data."""

    method: Method
    subspace: Subspace
    whitening: tuple[Array, Array] | None  # the scores' mean and their covariance's Cholesky factor

    @property
    def space(self) -> Space:
        return self.method.space

    def transform(self, points: Array) -> Array:
        return self.as_output(self.method.scores(points, self.subspace))

    def as_output(self, scores: Array) -> Array:
        """The method's scores ``(k, n)`` as users get them: scaled, perhaps whitened, by rows."""
        scores = self.space.scale * scores
        if self.whitening is not None:
            mean, factor = self.whitening
            scores = solve_triangular(factor, scores - mean[:, None], lower=True)
        return scores.T

    def inverse_transform(self, block: Array) -> Array:
        scores, k = as_float(block), block.shape[1]
        with np.errstate(all="ignore"):
            refuse_rows(not_finite(scores), "The scores contain NaN or infinity in {}.")
            if self.whitening is not None:
                mean, factor = self.whitening
                scores = scores @ factor[:k, :k].T + mean[:k]
            scores = scores / self.space.scale
            # Beyond this limit, squares overflow.
            limit = 350 if curvature_of(self.space).sign < 0 else 1e150
            refuse_rows(np.abs(scores).max(axis=1) > limit, _OVERFLOW)
            points = self.method.reconstruct(scores, self.subspace.first(k))
            return checked_results(self.space, points, _OVERFLOW)

    def project(self, points: Array, k: int) -> Array:
        with np.errstate(all="ignore"):
            feet = self.method.project(points, self.subspace.first(k))
            return checked_results(self.space, feet, _AT_RIM)

    def embed_width(self, k: int, kind: str) -> int:
        on_sphere = curvature_of(self.space).sign > 0 and kind != "tangent"
        return k + 1 if on_sphere else k

    def embed(self, points: Array, k: int, kind: str) -> Array:
        view = self.method.mapped(points, self.subspace.first(k), kind)
        if view.curvature.sign > 0:
            return with_first_column(view.c, view.u)
        if view.curvature.sign == 0:
            # Without a unit curvature to refer to, a map is in the metric's units.
            return (
                view.u if isinstance(self.space, ConstantCurvature) else self.space.scale * view.u
            )
        ball = BallModel(k)
        with np.errstate(all="ignore"):
            return checked_results(ball, ball.from_pole(view.c, view.u, ball.origin()), _AT_RIM)

    def squared_distances(self, points: Array, k: int) -> Array:
        return self.space.scale**2 * self.method.squared_distances(points, self.subspace.first(k))


def checked_results(space: Space, points: Array, message: str) -> Array:
    """The points, unless float64 cannot hold some; ``message`` says why that would be."""
    refuse_rows(space.check.overflowed_rows(points), space.check.no_exp or message)
    warning = space.check.result_warning(points)
    if warning:
        warn(warning)
    return points
