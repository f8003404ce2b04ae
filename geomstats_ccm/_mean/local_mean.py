"""The nearest local minimum of the variance, by L-BFGS and to full precision."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._data.cloud import Cloud
from .._data.rows import Block, Rows
from .._geometry.curvature import EPS, TINY, Curvature
from .._geometry.matrices import Array, along, combined, scaled, scatter
from .._reporting import RowError
from .._request import Request
from .._spaces.contract import ConstantCurvature, Space

_MEMORY = 8  # steps that L-BFGS remembers
_SPREAD_SHAPES = 0.25  # shapes have no proof of their mean, which is trusted up to this variance
_LEAST_HESSIAN = 0.01  # of the model, where data all over a sphere leave the variance nearly flat
N_STALLED = 4  # so many steps in a row that get no shorter show that the logs' noise is reached
LEAST_NOISE = 1e-6  # of the data's spread: longer steps are never taken for that noise
# A mean of axes or quaternions is the only one if all rows lie nearer to it than π/4. At that very
# distance there can be two, so the proof keeps a margin, within which the search decides.
UNIQUE_RADIUS = np.pi / 4 - 0.01
_MODELLED_DIM = 128  # up to here a sample's Hessian costs less than the passes that it saves


class Mean(NamedTuple):
    """A mean, as a base of its space, with what is known of it."""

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
    neg_gradient: Array  # the mean log, carried to the pole
    hessian_scale: float  # the mean of d cot d: the Hessian across the direction of each point
    n_far: int  # rows too far to prove a mean of rotations unique


def _evaluate(rows: Rows, c: float, u: Array) -> _State:
    """The state at ``(c, u)``, from one pass.

    The rows stay in their frame: seen from that point, a row is ``row - shift * u``.
    """
    curvature, size = rows.curvature, float(u.dot(u))

    def kernel(block: Block) -> tuple[Any, Array, float, int]:
        if curvature.sign == 0 == size:  # the rows are their own logs
            return (
                block.weights @ block.squares,
                combined(block.weights, block.u),
                block.weights.sum(),
                0,
            )
        parts = along(u, block.u)
        cos = c * block.c
        cos += parts if curvature.sign > 0 else curvature.sign * parts
        shift = (block.c + cos) / (1 + c)
        sin = block.squares + shift * (shift * size - 2 * parts)
        np.sqrt(np.maximum(np.abs(sin, out=sin), TINY, out=sin), out=sin)
        distance = curvature.angle(sin, np.abs(cos) if curvature.projective else cos)
        if curvature.sign > 0 and cos.min() < -0.5:
            # A row opposite the point pulls in no direction; this keeps its factor finite.
            sin = np.maximum(sin, 1e-9 * distance)
        n_far = (
            np.count_nonzero(distance[block.weights > 0] > UNIQUE_RADIUS)
            if curvature.projective
            else 0
        )
        weighted = np.multiply(block.weights, distance, out=parts)
        factor = np.divide(
            weighted, np.copysign(sin, cos) if curvature.projective else sin, out=sin
        )
        hessian_scale = factor.dot(cos)
        neg_gradient = (
            combined(factor, block.u) - (factor.dot(block.c) + hessian_scale) / (1 + c) * u
        )
        return weighted.dot(distance), neg_gradient, hessian_scale, int(n_far)

    return _State(c, u, *rows.sum(kernel))


def _step_from(curvature: Curvature, state: _State, step: Array) -> tuple[float, Array]:
    """The point that a step reaches, after it is carried from the pole to the state's point."""
    length = np.sqrt(step.dot(step) + TINY)
    cos, u = curvature.cos(length), step * (curvature.sin(length) / length)
    c = state.c * cos - curvature.sign * u.dot(state.u)
    return float(c), u + state.u * ((cos + c) / (1 + state.c))


def _hessian_shape(cloud: Cloud, base: Array) -> tuple[Array, Array] | None:
    """The eigenvalues and vectors of the Hessian's scatter, on a large cloud's sample.

    The Hessian is ``hessian_scale``, plus ``1 - hessian_scale`` times that scatter of unit
    trace.
    """
    if cloud.sample() is cloud or not cloud.curvature.sign or base.size > _MODELLED_DIM:
        return None
    block = cloud.sample_at(base)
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
    """The step of L-BFGS on a model of the Hessian, or without ``shape`` of its mean.

    A frame of logs is flat and tells nothing of the Hessian, so there the last step gives it.
    """
    step, amounts = state.neg_gradient, []
    for move, change, overlap in reversed(history):
        amounts.append(move.dot(step) / overlap)
        step = step - amounts[-1] * change
    shares = 1 / len(step) if shape is None else shape[0]
    values = state.hessian_scale + (1 - state.hessian_scale) * shares
    least = max(_LEAST_HESSIAN, 0.2 / len(step))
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


def _moved(space: Space, base: Array, c: float, u: Array) -> Array:
    """The base point that lies at ``(c, u)`` in the solvers' coordinates at ``base``."""
    if isinstance(space, ConstantCurvature):
        return space.move_base(base, c, u)
    return space.exp(u[None], base)[0]


def _recentred(cloud: Cloud, base: Array, c: float, u: Array) -> tuple[Array, _State]:
    """The base point at ``(c, u)``, and the state there; its variance is infinite on overflow."""
    pole = np.zeros_like(u)
    with np.errstate(all="ignore"):
        moved = _moved(cloud.space, base, c, u)
        try:
            return moved, _evaluate(cloud.at(moved), 1.0, pole)
        except RowError:
            return moved, _State(1.0, pole, np.inf, pole, 1.0, 0)


def local_mean(cloud: Cloud, base: Array, request: Request, precision: float = 4e-15) -> Mean:
    """The local minimum of the variance below ``base``, to a share ``precision`` of the spread."""
    space, curvature = cloud.space, cloud.curvature
    aligns = isinstance(space, ConstantCurvature) and space.aligns
    # Logs and aligned shapes give no distances from another base point, so they are recomputed
    # after every step. Other rows keep their frame, in which the estimate moves.
    is_tangent = not isinstance(space, ConstantCurvature)
    needs_recentering = aligns or is_tangent
    longest = {1: 1.0, 0: np.inf, -1: 4.0}[curvature.sign]
    rows, resolution = cloud.at(base), space.resolution(base)
    n_roundings = 16 if needs_recentering else 0.01  # each new frame brings new roundings
    pole, shape = np.zeros(rows.dim), _hessian_shape(cloud, base)
    state = _evaluate(rows, 1.0, pole)
    history: list[tuple[Array, Array, float]] = []
    step_size, n_iter, shortest, n_stalled = 1.0, 0, np.inf, 0
    while True:
        step = _quasi_newton_step(curvature, state, history, shape)
        length, spread = math.sqrt(step.dot(step)), math.sqrt(state.variance)
        slope = state.neg_gradient.dot(state.neg_gradient)
        shortest, n_stalled = (length, 0) if length < shortest else (shortest, n_stalled + 1)
        stalled = needs_recentering and n_stalled >= N_STALLED and length <= LEAST_NOISE * spread
        short = length <= max(precision * spread, resolution * n_roundings)
        converged = short or stalled or slope <= (EPS * spread) ** 2
        if converged or n_iter == request.max_iter:
            break
        n_iter += 1
        # The mean is within twice the spread of any point, so a longer step can only overflow.
        step = step * (step_size * min(1.0, (2 * spread if is_tangent else longest) / length))
        c, u = _step_from(curvature, state, step)
        if needs_recentering:
            moved, trial = _recentred(cloud, base, c, u)
        else:
            moved, trial = base, _evaluate(rows, c, u)
        # Near the mean, noisy logs hide a gain in the variance sooner than in the mean log.
        flatter = trial.neg_gradient.dot(trial.neg_gradient) < slope
        noise = LEAST_NOISE if needs_recentering and flatter else 0
        if trial.variance > state.variance * (1 + 1e-12 + noise):
            step_size, history = step_size / 4, []
            continue
        change = state.neg_gradient - trial.neg_gradient
        overlap = step.dot(change)
        if overlap > 0:
            history = [*history[1 - _MEMORY :], (step, change, overlap)]
        base, state, step_size = moved, trial, min(1.0, 2 * step_size)
        # A frame loses precision once the point is far from its pole, for the curvature or for
        # the data's own spread.
        offset = math.sqrt(state.u.dot(state.u))
        far = not 0.5 < state.c < 1.5 or offset > 8 * math.sqrt(state.variance)
        if far and offset > 8 * resolution:
            base = _moved(space, base, state.c, state.u)
            rows, resolution = cloud.at(base), space.resolution(base)
            state, history, shape = _evaluate(rows, 1.0, pole), [], _hessian_shape(cloud, base)
    # arccos² is convex, so on a sphere the variance about any point at distance d is at least
    # variance + 2 * hessian_scale * (1 - cos d).
    proved = state.n_far == 0 if curvature.projective else state.hessian_scale > 1e-6
    proved = proved and not (aligns and state.variance > _SPREAD_SHAPES)
    if not needs_recentering:
        base = _moved(space, base, *_step_from(curvature, state, step if converged else pole))
    return Mean(base, state.variance, n_iter, bool(converged), bool(proved))


def mean_from_sample(cloud: Cloud, request: Request) -> Mean:
    """A local mean. For a large cloud it begins at a rough mean of the sample."""
    start, sample = cloud.anchor(), cloud.sample()
    if sample is not cloud:
        start = local_mean(sample, start, request, precision=1e-4).point
    return local_mean(cloud, start, request)
