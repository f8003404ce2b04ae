"""The Fréchet mean, to full precision and with a global search where a sphere needs one."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._geometry import matrices
from ..._geometry.curvature import EPS, TINY, Curvature
from ..._geometry.matrices import Array, combined, scaled, scatter, with_first_column
from ..._geometry.rows import Block, Rows, SmallRows
from ..shared.starts import best_distinct
from ..shared.task import Settings
from .global_search import circle_means, rival_means

_MEMORY = 8
# Shapes have no proof of their mean. Beyond this variance, descents also start from some rows.
_SPREAD_SHAPES, _N_SHAPE_STARTS = 0.25, 6
# A point at this angle from the mean is distant, and within this share of its variance as good.
_DISTANT, NEARLY = 0.3, 1e-3
_LEAST_STIFFNESS = 0.01  # of the model, where data all over a sphere leave the variance nearly flat
# A descent has met the noise of the logs if so many steps in a row are no shorter than an earlier
# one, which was within this share of the data's spread.
N_STALLED, LEAST_NOISE = 4, 1e-6
_MODELLED_DIM = 128  # up to here a sample's Hessian costs less than the passes that it saves


class Cloud(Protocol):
    """Data that can be centred on any base point, given in the data's own coordinates."""

    curvature: Curvature
    aligns: bool  # the rows turn with the base point
    recentres: bool  # a frame serves its pole alone

    def at(self, base: Array) -> Rows: ...

    def sample_at(self, base: Array) -> SmallRows: ...

    def sample(self) -> "Cloud":
        """A part of the data that is cheap to pass over; the cloud itself if it is small."""

    def anchor(self) -> Array:
        """A point to begin at."""

    def move(self, base: Array, c: float, u: Array) -> Array:
        """The point that is ``(c, u)`` as seen from ``base``."""

    def separation(self, base: Array, other: Array) -> float:
        """The distance between two points."""

    def resolution(self, base: Array) -> float:
        """The distance that one rounding of its coordinates moves a point near ``base``."""


class Mean(NamedTuple):
    point: Array
    variance: float
    n_iter: int
    converged: bool
    proved: bool  # no other point has so small a variance
    unique: bool = True  # the search met no other such point
    stable: bool = True  # nor a distant one that is nearly as good


class _State(NamedTuple):
    """The variance about the point ``(c, u)`` of the current frame, with its derivatives."""

    c: float
    u: Array
    variance: float
    pull: Array  # the mean log, carried to the pole
    stiffness: float  # the mean of d cot d: the Hessian across the direction of each point
    n_far: int  # rows too far to prove a mean of rotations unique


def frechet_mean(cloud: Cloud, settings: Settings) -> Mean:
    """Minimise the mean squared distance to the data."""
    start = cloud.anchor()
    if (sample := cloud.sample()) is not cloud:
        start = _local_mean(sample, start, settings.max_iter, precision=1e-4).point
    mean = _local_mean(cloud, start, settings.max_iter)
    if mean.proved:
        return mean
    rows, signed = cloud.at(mean.point), not cloud.curvature.projective
    if cloud.aligns:
        block = cloud.sample_at(mean.point).block
        chosen = settings.random().choice(len(block.c), _N_SHAPE_STARTS, p=block.weights)
        points = with_first_column(block.c[chosen], block.u[chosen])
        rivals = points[:0]
    elif rows.dim == 1:
        points, rivals = circle_means(rows), np.empty((0, 2))
    else:
        rivals, variances = rival_means(rows, cloud.sample_at(mean.point), settings.random())
        close = variances <= (1 + NEARLY) * min([mean.variance, *variances])
        rivals, variances = rivals[close], variances[close]
        near = best_distinct(rivals, variances, 3, 0.01, signed)
        far = best_distinct(rivals, variances, 2, _DISTANT, signed)
        points = rivals[list(dict.fromkeys(near + far))]
    starts = [cloud.move(mean.point, point[0], point[1:]) for point in points]
    found = [mean] + [_local_mean(cloud, start, settings.max_iter) for start in starts]
    lowest = min(each.variance for each in found)
    best, *ties = (each for each in found if each.variance <= lowest * (1 + 1e-11))
    others = [
        each.point for each in found if each.variance <= lowest * (1 + NEARLY) and len(rivals)
    ]
    others += [cloud.move(mean.point, point[0], point[1:]) for point in rivals]
    return best._replace(
        unique=all(cloud.separation(best.point, each.point) < 1e-4 for each in ties),
        stable=best.proved or all(cloud.separation(best.point, each) < _DISTANT for each in others),
    )


def _evaluate(rows: Rows, c: float, u: Array) -> _State:
    """One pass. The rows stay in their frame: seen from (c, u), a row is ``row - shift * u``."""
    curvature, size = rows.curvature, float(u.dot(u))

    def kernel(block: Block) -> tuple[Any, Array, float, int]:
        if curvature.sign == 0 == size:  # the rows are their own logs
            return (
                block.weights @ block.squares,
                combined(block.weights, block.u),
                block.weights.sum(),
                0,
            )
        along = matrices.along(u, block.u)
        cos = c * block.c
        cos += along if curvature.sign > 0 else curvature.sign * along
        shift = (block.c + cos) / (1 + c)
        sin = block.squares + shift * (shift * size - 2 * along)
        np.sqrt(np.maximum(np.abs(sin, out=sin), TINY, out=sin), out=sin)
        distance = curvature.angle(sin, np.abs(cos) if curvature.projective else cos)
        if curvature.sign > 0 and cos.min() < -0.5:
            # A row opposite the point pulls in no direction; this keeps its factor finite.
            sin = np.maximum(sin, 1e-9 * distance)
        n_far = (
            np.count_nonzero(distance[block.weights > 0] > np.pi / 4) if curvature.projective else 0
        )
        weighted = np.multiply(block.weights, distance, out=along)
        factor = np.divide(
            weighted, np.copysign(sin, cos) if curvature.projective else sin, out=sin
        )
        stiffness = factor.dot(cos)
        pull = combined(factor, block.u) - (factor.dot(block.c) + stiffness) / (1 + c) * u
        return weighted.dot(distance), pull, stiffness, int(n_far)

    return _State(c, u, *rows.sum(kernel))


def _step_from(curvature: Curvature, state: _State, step: Array) -> tuple[float, Array]:
    """Exp of ``step``, after carrying it from the pole to the state's point."""
    length = np.sqrt(step.dot(step) + TINY)
    cos, u = curvature.cos(length), step * (curvature.sin(length) / length)
    c = state.c * cos - curvature.sign * u.dot(state.u)
    return float(c), u + state.u * ((cos + c) / (1 + state.c))


def _hessian_shape(cloud: Cloud, base: Array) -> tuple[Array, Array] | None:
    """The Hessian is the stiffness plus ``1 - stiffness`` times a scatter of unit trace. Its
    eigenvalues and vectors on the sample of a large cloud."""
    if cloud.sample() is cloud or not cloud.curvature.sign or base.size > _MODELLED_DIM:
        return None
    block = cloud.sample_at(base).block
    sin = np.sqrt(block.squares + TINY)
    shares = block.weights * np.abs(1 - cloud.curvature.angle(sin, block.c) * block.c / sin)
    if not 1e-6 < shares.sum() < 1e6:
        return None
    return np.linalg.eigh(scatter(scaled(block.u, np.sqrt(shares / shares.sum()) / sin)))


def _quasi_newton_step(
    curvature: Curvature,
    state: _State,
    history: list[tuple[Array, Array, float]],
    shape: tuple[Array, Array] | None,
) -> Array:
    """L-BFGS, on top of a model of the Hessian; without a ``shape``, of its mean eigenvalue.

    A frame of logs is flat and tells nothing of the Hessian, so there the last step gives it.
    """
    step, amounts = state.pull, []
    for move, change, overlap in reversed(history):
        amounts.append(move.dot(step) / overlap)
        step = step - amounts[-1] * change
    shares = 1 / len(step) if shape is None else shape[0]
    values = state.stiffness + (1 - state.stiffness) * shares
    least = max(_LEAST_STIFFNESS, 0.2 / len(step))
    if history and not curvature.sign:
        _, change, overlap = history[-1]
        step = step * (overlap / change.dot(change))
    elif shape is None:
        step = step / max(values, least)
    else:
        step = shape[1] @ (step @ shape[1] / np.maximum(values, least))
    for move, change, overlap in history:
        step = step + (amounts.pop() - change.dot(step) / overlap) * move
    return step


def _local_mean(cloud: Cloud, base: Array, max_iter: int, precision: float = 4e-15) -> Mean:
    """Descend from ``base``. Steps are offsets in one frame, renewed only when they grow large."""
    curvature = cloud.curvature
    longest = {1: 1.0, 0: np.inf, -1: 4.0}[curvature.sign]
    rows, resolution = cloud.at(base), cloud.resolution(base)
    floor = 16 if cloud.recentres else 0.01  # in roundings; each new frame brings new ones
    pole, shape = np.zeros(rows.dim), _hessian_shape(cloud, base)
    state = _evaluate(rows, 1.0, pole)
    history: list[tuple[Array, Array, float]] = []
    shrink, n_iter, shortest, n_stalled = 1.0, 0, np.inf, 0
    while True:
        step = _quasi_newton_step(curvature, state, history, shape)
        length, spread = math.sqrt(step.dot(step)), math.sqrt(state.variance)
        converged = length <= precision * spread or length <= resolution * floor
        converged = converged or state.pull.dot(state.pull) <= (EPS * spread) ** 2
        shortest, n_stalled = (length, 0) if length < shortest else (shortest, n_stalled + 1)
        if cloud.recentres and n_stalled >= N_STALLED and length <= LEAST_NOISE * spread:
            converged = True
        if converged or n_iter == max_iter:
            break
        n_iter += 1
        step = step * (shrink * min(1.0, longest / length))
        c, u = _step_from(curvature, state, step)
        if cloud.recentres:
            moved = cloud.move(base, c, u)
            trial = _evaluate(cloud.at(moved), 1.0, pole)
        else:
            trial = _evaluate(rows, c, u)
        # Near the mean, noisy logs hide a gain in the variance sooner than in the mean log.
        noise = LEAST_NOISE if trial.pull.dot(trial.pull) < state.pull.dot(state.pull) else 0
        if trial.variance > state.variance * (1 + 1e-12 + cloud.recentres * noise):
            shrink, history = shrink / 4, []
            continue
        base = moved if cloud.recentres else base
        change = state.pull - trial.pull
        if (overlap := step.dot(change)) > 0:
            history = [*history[1 - _MEMORY :], (step, change, overlap)]
        state, shrink = trial, min(1.0, 2 * shrink)
        # A frame loses precision once the point is far from its pole, for the curvature or for
        # the data's own spread.
        offset = math.sqrt(state.u.dot(state.u))
        far = not 0.5 < state.c < 1.5 or offset > 8 * math.sqrt(state.variance)
        if far and offset > 8 * resolution:
            base = cloud.move(base, state.c, state.u)
            rows, resolution = cloud.at(base), cloud.resolution(base)
            state, history, shape = _evaluate(rows, 1.0, pole), [], _hessian_shape(cloud, base)
    # arccos² is convex, so on a sphere the variance about any point at distance d is at least
    # variance + 2 * stiffness * (1 - cos d).
    proved = state.n_far == 0 if curvature.projective else state.stiffness > 1e-6
    proved = proved and not (cloud.aligns and state.variance > _SPREAD_SHAPES)
    if not cloud.recentres:
        base = cloud.move(base, *_step_from(curvature, state, step if converged else pole))
    return Mean(base, state.variance, n_iter, bool(converged), bool(proved))
