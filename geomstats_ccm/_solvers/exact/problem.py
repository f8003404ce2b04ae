"""What the search and the local solver are given."""

from dataclasses import dataclass

import numpy as np

from ..._geometry.matrices import Array
from ..._geometry.rows import Block, Rows, SmallRows
from ..shared.spectrum import Spectrum
from .objectives import Objective


@dataclass(frozen=True)
class Problem:
    """Find axes normal to the rows of ``fixed``, for rows that have those taken out."""

    rows: Rows
    objective: Objective
    spectrum: Spectrum  # of the rows: its top vectors are the guesses, and it models the Hessian
    fixed: Array

    @property
    def n_free(self) -> int:
        return self.rows.dim - len(self.fixed)

    @property
    def block(self) -> Block:
        """The rows of a sample."""
        assert isinstance(self.rows, SmallRows)
        return self.rows.block

    def after(self, axes: Array) -> "Problem":
        """The problem that these axes leave, if they lie near the top eigenvectors."""
        rows, spectrum = self.rows.descended(axes), self.spectrum.without(axes)
        return Problem(rows, self.objective, spectrum, np.concatenate([self.fixed, axes]))
