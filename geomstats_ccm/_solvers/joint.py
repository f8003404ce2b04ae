"""The fast local solver: one pass over the data improves a whole group of axes.

Each axis takes Newton steps with a model of its Hessian, and Anderson's method mixes the steps.
The model is measured among the top eigenvectors of the logs' scatter, and is diagonal beyond them.
For Gaussian-like data its diagonal alone, measured once, is enough. Otherwise it is measured in
full, on each pass until the steps are small. Axes that still do not converge are left to the safe
solver.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._geometry.curvature import TINY, Array, squared_norms
from .linear import Axes, Spectrum, orthonormalized
from .objectives import Objective
from .rows import Block, Rows, Settings

# Eigenvectors after the group along which the model is measured.
_N_NEIGHBOURS = {"diagonal": 16, "dense": 38}
_MAX_PASSES = 45
_N_FREE = 14  # passes of the dense model before its steps must begin to shrink
_HISTORY = 5


def _pass(
    rows: Rows, objective: Objective, basis: Array, count: int, model: str | None = None
) -> tuple[Array, ...]:
    """The cost and gradient of the first ``count`` rows of ``basis``, and sums for a model."""

    def kernel(block: Block) -> tuple[Array, ...]:
        along = np.dot(basis, block.u.T)
        squared = along * along
        t = squared[:count]
        taken, left = block.after(t)
        f, slope, *bend = objective.terms(block.c, taken, t, left, 2 if model else 1)
        slope *= block.weights
        sums = f @ block.weights, 2 * np.dot(slope * along[:count], block.u)
        if not model:
            return sums
        bends = 2 * slope + 4 * block.weights * bend[0]
        inside = bends @ squared.T if model == "diagonal" else _scatters(along, bends)
        outside = bends @ np.abs(block.squares - squared.sum(axis=0))
        return *sums, inside, outside, -2 * np.einsum("ij,ij->i", slope, t)

    return rows.sum(kernel)


def _scatters(along: Array, bends: Array) -> Array:
    """For axis k, the scatter of the coordinates after k under its bends. float32 will do."""
    units = np.sqrt(squared_norms(along).max()) + TINY, np.abs(bends).max() + TINY
    along, bends = (along / units[0]).astype(np.float32), (bends / units[1]).astype(np.float32)
    scatters = np.zeros((len(bends), len(along), len(along)))
    for k, bend in enumerate(bends, 1):
        scatters[k - 1, k:, k:] = np.dot(along[k:] * bend, along[k:].T)
    return scatters * (units[0] ** 2 * units[1])


class _Model(NamedTuple):
    """For each axis of the group, the inverse of a positive model of its Hessian."""

    basis: Array  # (m, dim): the axes when it was measured, then their neighbours
    inverses: Array  # (count, m, m), or their diagonals
    tail: Array  # (dim - m, dim): the other eigenvectors
    tail_inverses: Array  # (count, dim - m)
    convex: Array  # (count,): the model was positive as measured

    def steps(self, gradients: Array) -> Array:
        count, inside = len(gradients), gradients @ self.basis.T
        if self.inverses.ndim == 2:
            inside *= self.inverses[:count]
        else:
            inside = (self.inverses[:count] @ inside[:, :, None])[:, :, 0]
        outside = (gradients @ self.tail.T) * self.tail_inverses[:count]
        return -(inside @ self.basis + outside @ self.tail)


def _measured(
    rows: Rows, objective: Objective, spectrum: Spectrum, axes: Array, n_free: int, kind: str
) -> tuple[Array, Array, _Model]:
    """One pass: costs, gradients and a new model."""
    count = len(axes)
    size = min(count + _N_NEIGHBOURS[kind], n_free)
    top = spectrum.vectors[:size]
    if kind == "dense":  # the axes have turned; their neighbours are what they leave of the top
        top = np.linalg.qr(top @ axes.T, mode="complete")[0].T @ top
    basis = np.vstack([axes, top[count:]])
    costs, gradients, inside, outside, shift = _pass(rows, objective, basis, count, kind)
    shift = shift[:, None]
    if kind == "dense":
        inside, turns = np.linalg.eigh(inside)
    else:
        inside[np.tri(count, size, dtype=bool)] = 0
    # Beyond the measured directions the diagonal is taken to fall as the eigenvalues do.
    shares = np.abs(spectrum.values[size:]) + 1e-12 * spectrum.values[0]
    values = np.hstack([inside, np.outer(outside, shares / shares.sum())]) + shift
    least = 1e-6 * np.abs(shift) + TINY**0.25
    inverses, tail_inverses = np.hsplit(1 / np.maximum(np.abs(values), least), [size])
    if kind == "dense":
        inverses = (turns * inverses[:, None]) @ turns.mT
    convex = (values > least).all(axis=1)
    return costs, gradients, _Model(basis, inverses, spectrum.vectors[size:], tail_inverses, convex)


def _n_leading(flags: Array) -> int:
    return len(flags) if flags.all() else int(flags.argmin())


def refine_together(
    rows: Rows,
    objective: Objective,
    spectrum: Spectrum,
    count: int,
    fixed: Array,
    settings: Settings,
) -> tuple[Axes, bool]:
    """Refine the top ``count`` eigenvectors into nested optima.

    Returns those that converge, and whether the diagonal model was enough.
    """
    n_free, tol = rows.dim - len(fixed), max(settings.tol, 1e-12)
    axes, kind = orthonormalized(spectrum.vectors[:count], fixed), "diagonal"
    costs, gradients, model = _measured(rows, objective, spectrum, axes, n_free, kind)
    ceiling = costs[0] + 1e-13 * abs(costs[0])
    earlier, radii, before = np.tri(count), np.full(count, 0.4), np.zeros_like(axes)
    history: list[tuple[Array, Array]] = []
    n_iter, first_strict, longest = 0, 0, np.inf
    while True:
        n_iter += 1
        gradients = gradients - (gradients @ axes.T * earlier) @ axes
        steps = model.steps(gradients)
        steps -= (steps @ axes.T * earlier) @ axes
        lengths, gains = np.sqrt(squared_norms(steps)), -np.einsum("ij,ij->i", steps, gradients)
        # The steps will still be taken. They leave about their lengths times the rate so far.
        rate = min(max(3 * lengths.max() / longest, 0.03), 1.0) if len(history) > 1 else 1.0
        longest, convex = lengths.max() + TINY, model.convex[:count]
        done = convex & (lengths * rate <= tol) & (gains <= 1e-13 * np.abs(costs))
        on_time = done | (lengths < 0.25 * 0.6 ** (n_iter - 1 - first_strict))
        if kind == "diagonal" and not (on_time & convex).all():
            kind, first_strict, history = "dense", n_iter + _N_FREE, []
            costs, gradients, model = _measured(rows, objective, spectrum, axes, n_free, kind)
            continue
        # Give up on an axis that falls behind, and so on all after it.
        if n_iter >= first_strict:
            count = _n_leading(on_time & convex)
        n_done = _n_leading(done)
        # Halve the longest step of an axis that swings back and forth.
        swings = np.einsum("ij,ij->i", steps, before) < -0.5 * squared_norms(before)
        radii = np.where(swings & (lengths > 0.01), radii / 2, np.minimum(1.3 * radii, 0.4))
        before = steps * np.minimum(1, radii / (lengths + TINY))[:, None]
        axes, before, radii = axes[:count], before[:count], radii[:count]
        if count == 0:
            return Axes(axes), False
        moved, earlier = orthonormalized(axes + before, fixed), earlier[:count, :count]
        if n_done == count or n_iter >= min(_MAX_PASSES, settings.max_iter):
            return Axes(moved[: n_done if costs[0] <= ceiling else 0], n_iter), kind == "diagonal"
        if kind == "dense" and (lengths[:count].max() > 3e-3 or not convex[:count].all()):
            axes, history = moved, []
            costs, gradients, model = _measured(rows, objective, spectrum, axes, n_free, kind)
        else:
            history = [*history[-_HISTORY:], (moved, moved - axes)]
            axes = orthonormalized(_mixed(history, count), fixed) if len(history) > 1 else moved
            costs, gradients = _pass(rows, objective, axes, count)


def _mixed(history: list[tuple[Array, Array]], count: int) -> Array:
    """Anderson mixing: the blend of the latest iterates whose steps cancel best."""
    ends = np.array([end[:count].ravel() for end, _ in history])
    steps = np.array([step[:count].ravel() for _, step in history])
    changes = steps[:-1] - steps[-1]
    sizes = np.sqrt(squared_norms(changes)) + 1e-100
    changes /= sizes[:, None]
    gram = changes @ changes.T + 1e-12 * np.eye(len(changes))
    blend = lapack.dposv(gram, -changes @ steps[-1])[1] / sizes
    return (ends[-1] + blend @ (ends[:-1] - ends[-1])).reshape(count, -1)
