"""What a user asks of a fit. One such request goes from ``fit`` to every solver."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._reporting import Progress

# The most nested axes that share their passes. A pass for 50 costs about ten for one, but each
# axis waits for those before it.
GROUP = 24


@dataclass(frozen=True)
class Request:
    """The checked arguments of a fit. By default it asks for all axes of rows that count alike."""

    count: int | None = None  # of the axes, if that is given
    fraction: float | None = None  # or the share of the variance that they are to explain
    by_likelihood: bool = False  # or whether Minka's rule is to choose
    weights: Any = None  # of the rows, in any container, unless all are 1
    total_weight: float | None = None
    n_samples: float = 0.0  # the observations that the rows stand for
    tol: float = 1e-9
    max_iter: int = 200
    sampling_offset: float = 0.0  # in [0, 1): selects the sample and the starts
    search: str = "auto"
    progress: Progress = field(default_factory=Progress)

    def random(self) -> np.random.Generator:
        return np.random.default_rng(int(self.sampling_offset * 2**32))

    def n_in_a_pass(self, dim: int) -> int:
        return min(self.count or dim, GROUP)
