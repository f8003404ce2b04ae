"""Every tuned number of the axis solver, with its reason."""

from math import inf
from typing import NamedTuple

# Algorithm 1

# Axes refined in the same passes. A pass for 24 axes costs only a few passes for one, but each axis
# waits for those before it. The group grows to the second size while groups converge quickly.
GROUP, LARGEST_GROUP = 26, 48
QUICK_PASSES = 10
# Rows shed the columns of the axes found, if at least this share of the others is wanted too.
SHEDDING_SHARE = 0.5
# Eigenvectors kept after a group's own: rivals of an axis, and its slow directions, lie among them.
N_NEIGHBOURS = 32

# The spectrum

# A scatter matrix squares the condition number. Its eigenvectors are trusted down to this fraction
# of the top eigenvalue; those below come from a new scatter of what is left.
TRUSTED = 1e-6
NULL = 1e-13  # an eigenvalue below this fraction may be 0
# From this many columns it pays to find only the top eigenvectors, if they are under this share.
PARTIAL_FROM, PARTIAL_SHARE = 80, 1 / 8
DEAR_COLUMNS = 128  # from here a scatter costs more than centring its rows, so float32 pays
# Sparse rows with more columns get no matrix of columns by columns, but a Krylov iteration.
LARGEST_SPARSE_SCATTER = 1500
LONG_VECTORS = 200  # are orthonormalised through their Gram matrix, where that is safe
KRYLOV_SPARE = 8  # vectors beyond those wanted, so that a tie at the last does not stall it
KRYLOV_DEPTH = 4  # blocks before a restart
KRYLOV_PASSES = 5  # for each of max_iter
# Relative residuals of eigenvectors that are the result, and of those that are only starts.
FINAL_RESIDUAL, START_RESIDUAL = 1e-11, 1e-2
# Later guesses weigh each row as if the axis took at least this share of it. With less, the rows
# near a pole of the subspace outweigh all others, and text takes several times the passes.
LEAST_SHARE = 0.03

# The local solver

HISTORY = 8  # pairs that L-BFGS remembers
# An axis that moved less than this share of an earlier one's move learns nothing from it. It would
# take the shift of its cost for a huge curvature, and stop too soon.
LEAST_OWN_MOVE = 0.01
WIDEST_STEP = 0.5  # radians
LEAST_STIFFNESS = 0.03  # of the model's Hessian, relative to that of a power step
N_MODELLED = 96  # eigenvectors after a group's own that the model tells apart
DAMPING = 0.2  # Powell's: a step that meets no curvature makes the next 1 / DAMPING times as long
# The spectrum models the Hessian until the weights of far rows say it is this much too soft.
MODEL_SLACK = 1.5
REMODEL_ANGLE = 0.15  # the model's basis follows the axes once they have turned this far
BEST_RATE = 0.1  # no step is trusted to shrink the error more than this
ROUNDING = 1e-13  # relative changes of the cost below this may be rounding
# An axis is nearly tied if another direction has its variance to within TIED_GAP. It stops when
# the error cannot fall by a relative TIED_GAIN; the model's forecast must be SAFETY times smaller.
TIED_GAP, TIED_GAIN, SAFETY = 0.1, 1e-7, 4
# Until a fit has done this many multiplications, tied axes are solved as precisely as the others.
# A pass for fewer axes than the second number takes as long, since it must still read the rows.
CHEAP_WORK, READING_WORK = 3e8, 8
# After that, if only tied axes are left, passes over a sphere's rows are in float32. That takes
# variances above this share of the largest, and above the second number.
FLAT, LEAST_FLOAT32 = 1e-3, 1e-12
# Over wide rows the first passes are in float32 too, until a well separated axis has steps this
# short. Rounding alone gives steps of about 3e-8.
FLOAT32_STEP = 1e-6
# The variance has creases beyond π/2. They are rounded off, and then sharpened in these steps.
SOFTNESSES = (2e-2, 3e-3, 3e-4, 3e-5, 1e-6, 1e-8, 1e-10)

# The compiled loops

# Loading them takes a second, and compiling them far longer the first time. So a fit uses them
# from this many rows times columns times axes, where each row's arc counts as ARC_WORK columns.
COMPILED_WORK, ARC_WORK = 4e6, 16
# A tile and its products with the axes fit the second-level cache. Its least and most rows keep
# BLAS efficient and one axis's vectors in the first-level cache.
TILE_ENTRIES, TILE_ROWS = 2**15, (96, 512)
# Where BLAS copies its operands, plain loops multiply faster by up to so many axes, and narrow rows
# by any number.
FEW_AXES = 12

# The global search

SAMPLE_SIZE = 2048  # rows of its first heats
SMALL = 2 * SAMPLE_SIZE  # up to so many rows are not worth a sample, blocks or compiled loops
# Its later heats use a sample of up to SKETCH_ROWS rows, in this share of the data's memory or in
# so many bytes.
SKETCH_ROWS, SKETCH_SHARE, SKETCH_BYTES = 2**15, 1 / 8, 2_500_000
ALL_COLUMNS = 96  # up to here a sphere's sample keeps every column
NEGLIGIBLE = 2e-5  # a relative gain that is not worth looking for
RUGGED = 3e-4  # a relative difference between two basins that is worth the search
# No search is needed if every better axis is within this squared sine of the guess: 30°.
ONE_BASIN = 0.25
# A far row digs a well of its own once its weight times |u|² exceeds this share of the error.
# One well can matter once its row holds the second share of the error.
PITTED, DEEP = 0.1, 1e-4
# With fewer dimensions there are fewer candidates in proportion, and without wells this share,
# unless the rows are so few that candidates cost next to nothing.
FULL_SEARCH_DIM, SMOOTH_SHARE, FEW_ROWS = 8, 0.5, 350
# Without wells descents are slow, so if the stake is not minor the first heats take more passes.
SMOOTH_PASSES = 2
FAR, APART, SAME_BASIN, SAME_WELL = 0.3, 0.2, 0.05, 1e-3  # angles between candidates
STANDARD_ERRORS = 3  # by which a sample may misjudge two candidates
# Treating rows as these angles off every axis merges their wells, and finds clusters' centres.
BLURS = (0.3, 0.1, 0.03, 0.01, 0.003)
N_LEADERS, BLURRED_PASSES = 8, 4  # the candidates around which new ones are sought
N_GENERATIONS = 3  # of new candidates from around the leaders, while they gain
MOST_CONTENDERS, N_FAR = 256, 48  # that a sample passes on, and starts far from its leader
TURNS = 0.5, 0.8, 1.2  # of a sphere's leaders, to make new candidates
# A heat with fewer candidates is left out. A screening, which is one pass for the costs alone, may
# take as many as a heat of SCREENING passes, and takes LEAST_SCREENED however many rows there are.
LEAST_RACED, SCREENING, LEAST_SCREENED = 6, 0.25, 48
LEAST_SCANNED = 64  # angles of a plane
N_FINALISTS, FINAL_PASSES = 4, (3, 12)
SETTLING_PASSES = 10  # of an axis on the sample, before the next one's race
# How far behind, relatively, a candidate may still win. In a well it has less left to gain.
CLOSE, CLOSE_WELLS = 1e-2, 2e-4
# Beyond this |u|² the difference |u|² - (u·v)² is too coarse to rank axes, and below the second
# float32 is.
ROUGH_RANGE = 1e13, 1e-2
ROUGH_NOISE = 1e-6  # of a cost in float32; a heat ends when no candidate can gain more
CACHE_ENTRIES = 2**16  # of an axes-by-rows array that stays in cache with its temporaries
# Work is counted in evaluations of one row for one candidate. This many columns double that.
COLUMNS_PER_WORK = 64
VAIN_AXES = 24  # that a default fit may search to no gain
# Basins differ by a small part of what their axis explains. If that is under this share of the
# variance left, as for text and noise, a race stays narrow.
MINOR_STAKE = 0.025
# With more rows such a race costs more and gains less. One in vain takes an axis from the budget
# for each so many rows that it ran on.
ROWS_PER_AXIS = 1024
# Up to so many rows, single ones draw such an axis out of the span of the top eigenvectors.
GRAINY_ROWS = 1024

Heats = tuple[tuple[int, int], ...]
# Where large data have no wells and more is at stake, only descents on many rows tell the basins
# apart. No heat is then scaled down, and the later ones and their work are at least these.
WIDE_HEATS, WIDE_WORK = ((32, 4), (8, 8)), 4e6


class Effort(NamedTuple):
    """What ``search`` sets."""

    budget: float = 0  # the axes that a fit may search to no gain
    n_starts: int = 0
    heats: Heats = ()  # the most candidates and passes of each, on the first sample
    later_heats: Heats = ()  # on more rows
    heat_work: float = 0  # the most for one heat
    # How far behind, relatively, a start in a well can be and still give the least error.
    reaches: tuple[float, float] = inf, inf  # before each heat
    newcomers_reach: float = inf  # if it comes from around the leaders
    wary: bool = False  # race even where the bound finds no rival


EFFORTS = {
    "local": Effort(),
    "auto": Effort(
        VAIN_AXES, 1024, ((96, 3), (24, 6)), ((32, 3), (8, 4)), 1.5e6, (0.15, 0.04), 3e-3
    ),
    "thorough": Effort(inf, 8192, ((512, 6), (128, 15)), ((96, 4), (24, 12)), 1e8, wary=True),
}
