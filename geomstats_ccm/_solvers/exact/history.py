"""What L-BFGS remembers, for many descents side by side."""

from collections.abc import Callable

import numpy as np

from ..._geometry.matrices import Array


class History:
    """The last moves of each descent, and the changes of its gradient that they made.

    The usual two loops solve a triangular system in the overlaps of moves with later changes. Its
    inverse is kept instead, so that a step is a few products however long the history is.
    """

    def __init__(self, n_descents: int, dim: int, size: int) -> None:
        self.moves, self.changes = np.empty((2, n_descents, size, dim))
        self.inverse = np.zeros((n_descents, size, size))
        self.overlaps = np.zeros((n_descents, size, 1))
        self.size, self.n_added = size, 0

    def add(self, moves: Array, changes: Array, overlaps: Array, useful: Array) -> None:
        """In the place of the oldest. A pair that is not ``useful`` will have no effect."""
        slot, self.n_added = self.n_added % self.size, self.n_added + 1
        n, weights = min(self.n_added, self.size), useful / overlaps
        self.moves[:, slot], self.changes[:, slot] = moves, changes
        self.overlaps[:, slot, 0], self.inverse[:, slot] = overlaps, 0
        if n > 1:
            column = self.inverse[:, :n, :n] @ (self.moves[:, :n] @ changes[:, :, None])
            self.inverse[:, :n, slot] = column[:, :, 0] * -weights[:, None]
        self.inverse[:, slot, slot] = weights

    def solve(self, gradients: Array, model: Callable[[Array], Array]) -> Array:
        """Each inverse Hessian times its gradient, where ``model`` does so without a history."""
        if not (n := min(self.n_added, self.size)):
            return model(gradients)
        moves, changes, inverse = self.moves[:, :n], self.changes[:, :n], self.inverse[:, :n, :n]
        amounts = inverse @ (moves @ gradients[:, :, None])
        steps = model(gradients - (amounts.mT @ changes)[:, 0])
        lacks = self.overlaps[:, :n] * amounts - changes @ steps[:, :, None]
        steps += (lacks.mT @ inverse @ moves)[:, 0]
        return steps

    def keep(self, part: Array) -> None:
        """Only some of the descents go on."""
        self.moves, self.changes = self.moves[part], self.changes[part]
        self.inverse, self.overlaps = self.inverse[part], self.overlaps[part]
