"""The quick search: does any other basin compete with a given local optimum?"""

from typing import NamedTuple

import numpy as np

from .._geometry.curvature import Array, normalized, running_sums
from .objectives import Objective
from .power import cheapest, costs_of, in_float32, power_steps, promising_directions, survivors
from .rows import Block, Rows, SmallRows
from .starts import best_distinct

_N_SCOUTS = 32
# Another basin calls for the wide search unless it lacks this share of the incumbent's gain.
_COMPETITIVE = 0.4
_PATH = (0.05, 0.3, 0.7)


class Challenge(NamedTuple):
    """Challengers of an incumbent axis."""

    incumbent: Array
    ends: Array
    with_paths: bool = True  # also look for a hill between each and the incumbent

    def probes(self) -> Array:
        """The directions whose costs decide it. The zero vector stands for no new axis."""
        ends = self.ends * np.copysign(1.0, self.ends @ self.incumbent)[:, None]
        if not self.with_paths:
            return normalized(np.vstack([self.incumbent, ends]))
        paths = [ends + share * (self.incumbent - ends) for share in _PATH]
        return np.vstack([normalized(np.vstack([self.incumbent, ends, *paths])), 0 * ends[0]])

    def verdict(self, costs: Array) -> tuple[Array, Array]:
        """Which ends beat the incumbent, and which are competitive and beyond a hill."""
        own, ends = costs[0], costs[1 : len(self.ends) + 1]
        noise = 1e-11 * np.abs(costs).max()
        apart = np.zeros(len(ends), dtype=bool)
        if self.with_paths:
            hills = costs[len(ends) + 1 : -1].reshape(len(_PATH), -1).max(axis=0)
            gain = max(costs[-1], ends.max()) - own
            apart = (hills > np.maximum(ends, own) + noise) & (ends < own + _COMPETITIVE * gain)
        return ends < own - noise, apart


def scout(
    sample: SmallRows, objective: Objective, incumbent: Array, guesses: Array, phase: float
) -> tuple[Array, Array, Array]:
    """Descend from ``guesses`` and a few data directions; the ends, and the sample's verdict."""
    rough = in_float32(sample)
    axes = np.vstack([guesses, promising_directions(sample, objective, _N_SCOUTS, phase)])
    if sample.dim == 2:  # the starts already cover the one angle densely
        axes, costs = power_steps(rough, objective, cheapest(rough, objective, axes, 12), 2)
    else:
        axes = survivors(*power_steps(rough, objective, axes, 2), 16)
        axes, costs = power_steps(rough, objective, axes, 4)
    challenge = Challenge(incumbent, axes[best_distinct(axes, costs, 8, 0.01)].astype(float))
    return challenge.ends, *challenge.verdict(costs_of(sample, objective, challenge.probes()))


def nested_costs(rows: Rows, objective: Objective, axes: Array, probes: list[Array]) -> list[Array]:
    """One pass: the costs of ``probes[k]`` as the axis that follows ``axes[:k]``."""
    basis = np.vstack([axes, *probes])
    bounds = np.cumsum([len(axes), *map(len, probes)])

    def kernel(block: Block) -> tuple[Array, ...]:
        t = np.dot(basis, block.u.T) ** 2
        used, costs = running_sums(np.zeros_like(block.c), t[: len(axes)]), []
        for k, some in enumerate(np.split(t, bounds)[1:-1]):
            left = np.abs(block.squares - used[k] - some)
            f, *_ = objective.terms(block.c, block.taken + used[k], some, left, 0)
            costs.append(f @ block.weights)
        return tuple(costs)

    return list(rows.sum(kernel))
