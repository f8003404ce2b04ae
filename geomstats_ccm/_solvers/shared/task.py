"""What every method is asked, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._geometry.matrices import Array
from ..._geometry.rows import Rows
from .spectrum import Spectrum


@dataclass(frozen=True)
class Settings:
    """What a user may set of the solvers."""

    tol: float = 1e-9
    max_iter: int = 200
    phase: float = 0.0  # in [0, 1): selects the sample and the starts
    search: str = "auto"

    def random(self) -> np.random.Generator:
        return np.random.default_rng(int(self.phase * 2**32))


@dataclass(frozen=True)
class Task:
    """A request for axes."""

    rows: Rows
    spectrum: Spectrum  # of the logs
    n_axes: int
    floor: float  # a direction with less spread than this is rounding
    n_beyond: int  # rows beyond π/2 of the base point
    settings: Settings
    first: Array | None = None  # the start of the first axis, if that is known
    # For a method that is not isotropic: the rows in their own coordinates, and the way there.
    whole: Rows | None = None
    lift: Callable[[Array], Array] = np.asarray


@dataclass(frozen=True)
class Axes:
    """Some consecutive axes, as the solvers yield them."""

    vectors: Array
    n_iter: int = 0
    converged: bool = True
