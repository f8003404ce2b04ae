"""L-BFGS's compact form, against the update of a dense inverse Hessian."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from geomstats_ccm._pga.local_solver import History


def by_bfgs(inverse, pairs):
    for move, change in pairs:
        turn = np.eye(len(move)) - np.outer(move, change) / (move @ change)
        inverse = turn @ inverse @ turn.T + np.outer(move, move) / (move @ change)
    return inverse


@pytest.mark.parametrize("size", [1, 3, 20])
@pytest.mark.parametrize("share_useful", [1, 0.6])
def test_each_step_is_that_of_the_last_useful_pairs(size, share_useful):
    """The oldest pairs are overwritten, and one descent ends halfway."""
    random, dim = np.random.default_rng(0), 7
    diagonals = random.uniform(0.5, 2, (3, dim))
    history, pairs = History(3, dim, size), [[], [], []]
    for n_added in range(12):
        if n_added == 6:
            history.keep(np.array([False, True, True]))
            diagonals, pairs = diagonals[1:], pairs[1:]
        gradients = random.normal(size=diagonals.shape)
        steps = history.solve(gradients, diagonals.__mul__)
        for step, gradient, diagonal, own in zip(steps, gradients, diagonals, pairs, strict=True):
            kept = [(move, change) for move, change, useful in own[-size:] if useful]
            assert_allclose(step, by_bfgs(np.diag(diagonal), kept) @ gradient, atol=1e-12)

        moves = random.normal(size=diagonals.shape)
        changes = moves * random.uniform(0.2, 5, moves.shape)
        useful = random.random(len(moves)) < share_useful
        history.add(moves, changes, np.vecdot(moves, changes), useful)
        for own, *pair in zip(pairs, moves, changes, useful, strict=True):
            own.append(pair)
