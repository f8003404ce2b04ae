"""Every tuned number of Algorithm 1, with its reason."""

from typing import NamedTuple

# The most nested axes that share their passes. A pass for 50 costs about ten for one, but each
# axis waits for those before it.
GROUP = 24

# The local solver

HISTORY = 8  # pairs that L-BFGS remembers
HISTORY_ENTRIES = 2**21  # for very long axes it remembers fewer, down to half, to keep within this
WIDEST_STEP = 0.5  # radians
DAMPING = 0.2  # Powell's: a step that meets no curvature makes the next 1 / DAMPING times as long
LEAST_STIFFNESS = 0.03  # of the modelled Hessian, relative to that of a power iteration
# An axis is nearly tied if the next direction has its variance to within TIED_GAP. It stops when
# the solver expects the error to fall by under TIED_GAIN: a quarter of the promised 1e-7.
TIED_GAP, TIED_GAIN = 0.1, 2.5e-8
CHEAP_WORK = 3e8  # multiplications up to which a fit solves tied axes as precisely as the others
# The variance has a kink for each row beyond π/2. They are rounded off, then sharpened in steps.
SOFTNESSES = (7e-3, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8, 1e-10)

# The search


class Round(NamedTuple):
    n_candidates: int
    n_passes: int
    angle: float  # the least between candidates


N_STARTS = 512
FULL_DIM = 8  # with fewer free dimensions there are fewer starts in proportion
FIRST, SECOND, LAST = Round(64, 3, 0.2), Round(16, 4, 0.2), Round(6, 6, 0.05)
KINKED = 5  # times the passes of each round, since descents crawl along the kinks of the variance
ROUND_SIZE = 2**17  # candidates times rows, in each round but the last, which has all rows
SAMPLE_SHARE = 1 / 16  # of the size of large data; the search holds a few copies of its sample
THOROUGH = 8  # times the starts and the candidates, for search="thorough"
FAR_ROW = 0.1  # a row makes a narrow minimum once its share of the mean |u|² is this much error
# Treating rows as these angles off every axis merges their narrow minima into their cluster's.
BLURS, N_LEADERS, N_NEARBY = (0.1, 0.02), 4, 32
NEGLIGIBLE = 2e-5  # a relative gain that is not worth looking for
PATIENCE = 8  # searches that may gain nothing before a fit stops searching
# Local minima differ by a small part of what their axis explains. On a large sphere there is no
# search if that is under this share of the variance left, as for text and noise.
LEAST_EXPLAINED = 0.025
ONE_BASIN = 0.25  # no search if every better axis is within this squared sine of the guess: 30°
ALL_COLUMNS = 96  # up to here a sphere's sample keeps every column
