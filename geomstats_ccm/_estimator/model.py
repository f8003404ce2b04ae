"""A fitted subspace in the metric's units, applied to blocks of checked points and of scores."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas
from scipy.linalg import solve_triangular

from .._data.containers import as_float
from .._data.tracing import Untraceable, as_traced
from .._geometry.closed_forms import MAP_KINDS
from .._geometry.matrices import Array, normalized, not_finite, with_first_column
from .._pga.method import Method, Subspace
from .._reporting import refuse_rows, warn
from .._spaces.contract import ConstantCurvature, Space, curvature_of
from .._spaces.descriptions import Description
from .._spaces.hyperbolic import BallModel, HyperboloidModel
from .._spaces.parts import shares_by_variable
from .gradients import Frame
from .options import check_choice, is_integer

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
    description: Description  # of the space
    options: dict[str, Any]  # those that the method was built with
    variance: float  # of the training rows about the base point
    columns: list[str] | None  # the labels of the training data's columns

    @property
    def space(self) -> Space:
        return self.method.space

    def n_axes(self, n_components: Any, least: int) -> int:
        """The number of leading axes that a user asks for; None means all."""
        n_fitted = len(self.subspace.axes)
        if n_components is None:
            return n_fitted
        if not is_integer(n_components) or not least <= n_components <= n_fitted:
            raise ValueError(
                f"n_components={n_components!r} must be an integer between {least} and the "
                f"{n_fitted} fitted axes. For more, fit again."
            )
        return int(n_components)

    def checked_kind(self, kind: str) -> str:
        """A user's kind of map, if the method has it."""
        check_choice("kind", kind, MAP_KINDS)
        if kind not in self.method.kinds:
            raise ValueError(
                f"kind must be {' or '.join(map(repr, self.method.kinds))}: the {kind} map has no "
                f"meaning for this estimator on {self.space.name}."
            )
        return kind

    def nearest_kind(self, kind: str) -> str:
        """``checked_kind``, with the closest points in place of a radial map that is lacking."""
        is_lacking = kind == "radial" and kind not in self.method.kinds
        return self.checked_kind("closest" if is_lacking else kind)

    def loadings(self) -> pandas.DataFrame:
        """The table of ``get_loadings``, with numbered axes."""
        space, (base, axes) = self.space, self.subspace
        rates = space.feature_derivatives(axes, base).reshape(len(axes), -1)
        names = self.columns or ["x" + "_".join(map(str, at)) for at in np.ndindex(space.shape)]
        if isinstance(space, HyperboloidModel):  # the time follows from the other columns
            rates, names = rates[:, 1:], names[1:]
        return pandas.DataFrame(normalized(rates).T, names)

    def contributions(self) -> pandas.DataFrame:
        """The table of ``get_contributions``, with numbered axes."""
        parts = self.space.entries_by_part(self.subspace.axes, self.subspace.base)
        shares, labels = parts.shares(), parts.named(self.columns, self.space.shape)
        if isinstance(labels, pandas.MultiIndex):
            shares, labels = shares_by_variable(shares, labels)
        return pandas.DataFrame(shares.T, labels)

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


class TracedModel:
    """The maps of a model's first ``k`` axes on traced input, which give only the gradients."""

    def __init__(self, model: Model, k: int) -> None:
        method, space, (base, axes) = model.method, model.space, model.subspace
        if method.no_gradient:
            raise Untraceable(f"on {space.name}, {method.no_gradient}")
        if k == 0:
            raise Untraceable("it takes at least one axis")
        point, components = space.base_point(base), space.to_tangent_vector(axes[:k], base)
        descent = model.options.get("descent", "transport")
        self.frame = Frame(model.description, space, point, components, descent)
        self.is_linear, self.whitening = method.is_linear, model.whitening

    def transform(self, X: Any) -> Any:
        frame, points = self.frame, self.frame.rows(X)
        scores = frame.coordinates(points)[0] if self.is_linear else frame.arc_lengths(points)
        if self.whitening is None:
            return scores
        mean, factor = self.whitening
        return (scores - as_traced(mean)) @ as_traced(np.linalg.inv(factor).T)

    def inverse_transform(self, X: Any) -> Any:
        scores = as_traced(X)
        scores, k = scores.reshape(-1, scores.shape[-1]), scores.shape[-1]
        if self.whitening is not None:
            mean, factor = self.whitening
            scores = scores @ as_traced(factor[:k, :k].T) + as_traced(mean[:k])
        return (self.frame.from_coordinates if self.is_linear else self.frame.reconstruct)(scores)

    def project(self, X: Any) -> Any:
        return self.frame.project(self.frame.rows(X))

    def squared_distances(self, X: Any) -> Any:
        return self.frame.squared_distances(self.frame.rows(X))


def checked_results(space: Space, points: Array, message: str) -> Array:
    """The points, unless float64 cannot hold some; ``message`` says why that would be."""
    refuse_rows(space.check.overflowed_rows(points), space.check.no_exp or message)
    warning = space.check.result_warning(points)
    if warning:
        warn(warning)
    return points
