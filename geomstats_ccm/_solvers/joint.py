"""The fast local solver: one pass over the data improves a whole group of axes.

In the eigenvectors of the logs' scatter, each axis's Hessian is nearly diagonal unless the
curvature bends the data strongly. Newton steps with that diagonal, mixed by Anderson's method,
then converge in a few passes. Axes for which they do not are left to the safe solver.
"""

import numpy as np

from .._geometry.curvature import Array, running_sums, squared_norms
from .linear import Axes, Spectrum, orthonormalized
from .objectives import Objective
from .rows import Block, Rows, Settings

_N_NEIGHBOURS = 16  # eigenvectors after the group along which the Hessian is measured
_MAX_PASSES = 30
_HISTORY = 5


def _pass(
    rows: Rows, objective: Objective, axes: Array, neighbours: Array | None = None
) -> tuple[Array, ...]:
    """Each axis's cost and gradient; with ``neighbours``, also sums for its Hessian's diagonal."""
    count = len(axes)
    basis = axes if neighbours is None else np.vstack([axes, neighbours])

    def kernel(block: Block) -> tuple[Array, ...]:
        along = np.dot(basis, block.u.T)
        squared = along * along
        t = squared[:count]
        used = running_sums(np.zeros_like(block.c), t)
        left = np.abs(block.squares - used[1:])
        order = 1 if neighbours is None else 2
        f, slope, *bend = objective.terms(block.c, block.taken + used[:-1], t, left, order)
        slope *= block.weights
        sums = f @ block.weights, 2 * np.dot(slope * along[:count], block.u)
        if neighbours is None:
            return sums
        bends = 2 * slope + 4 * block.weights * bend[0]
        outside = bends @ np.abs(block.squares - squared.sum(axis=0))
        return *sums, bends @ squared.T, outside, -2 * np.einsum("ij,ij->i", slope, t)

    return rows.sum(kernel)


def _n_leading(flags: Array) -> int:
    return len(flags) if flags.all() else int(flags.argmin())


def refine_together(
    rows: Rows,
    objective: Objective,
    spectrum: Spectrum,
    count: int,
    fixed: Array,
    settings: Settings,
) -> Axes:
    """Refine the top ``count`` eigenvectors into nested optima; return those that converge."""
    n_measured = min(count + _N_NEIGHBOURS, rows.dim - len(fixed))
    axes = orthonormalized(spectrum.vectors[:count], fixed)
    costs, gradients, inside, outside, shift = _pass(
        rows, objective, axes, spectrum.vectors[count:n_measured]
    )
    first_cost = costs[0]
    # Beyond the measured directions the diagonal is taken to fall as the eigenvalues do.
    tail = np.abs(spectrum.values[n_measured:]) + 1e-12 * spectrum.values[0]
    diagonal = np.hstack([inside, np.outer(outside, tail / tail.sum())]) + shift[:, None]
    diagonal = np.where(np.tri(count, rows.dim, dtype=bool), shift[:, None], diagonal)
    count = _n_leading(diagonal.min(axis=1) > 1e-6 * np.abs(shift))

    tol = max(settings.tol, 1e-12)
    history: list[tuple[Array, Array]] = []
    n_done = n_iter = 0
    while count:
        n_iter += 1
        axes, gradients = axes[:count], gradients[:count]
        gradients = gradients - np.tril(gradients @ axes.T) @ axes
        steps = -((gradients @ spectrum.vectors.T) / diagonal[:count]) @ spectrum.vectors
        steps -= np.tril(steps @ axes.T) @ axes
        lengths = np.sqrt(squared_norms(steps))
        gains = -np.einsum("ij,ij->i", steps, gradients)
        n_done = _n_leading((lengths <= tol) & (gains <= 1e-13 * np.abs(costs[:count])))
        # Give up on an axis, and so on all after it, when its steps do not shrink.
        count = max(n_done, _n_leading(lengths < 0.5 ** (n_iter / 2)))
        if count == 0 or costs[0] > first_cost + 1e-13 * abs(first_cost):
            return Axes(axes[:0])
        moved = orthonormalized((axes + steps)[:count], fixed)
        if n_done == count or n_iter >= min(_MAX_PASSES, settings.max_iter):
            axes = moved
            break
        history = [*history[-_HISTORY:], (moved, moved - axes[:count])]
        axes = orthonormalized(_mixed(history, count), fixed) if len(history) > 1 else moved
        costs, gradients = _pass(rows, objective, axes)
    return Axes(axes[:n_done], n_iter)


def _mixed(history: list[tuple[Array, Array]], count: int) -> Array:
    """Anderson mixing: the blend of the latest iterates whose steps cancel best."""
    ends = np.array([end[:count].ravel() for end, _ in history])
    steps = np.array([step[:count].ravel() for _, step in history])
    changes = steps[:-1] - steps[-1]
    sizes = np.sqrt(squared_norms(changes)) + 1e-100
    changes /= sizes[:, None]
    gram = changes @ changes.T + 1e-12 * np.eye(len(changes))
    blend = np.linalg.solve(gram, -changes @ steps[-1]) / sizes
    return (ends[-1] + blend @ (ends[:-1] - ends[-1])).reshape(count, -1)
