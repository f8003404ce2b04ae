"""Warnings for data with a symmetry that their space does not know, or that wrap round it.

Those of symmetries look only at the sample that the checks have drawn, so they cost no pass.
"""

from collections.abc import Iterator

import numpy as np

from .._data.cloud import Cloud
from .._data.rows import draw
from .._geometry.matrices import Array, along, dense, normalized, scaled, scatter, top_eigenvectors
from .._geometry.procrustes import aligned
from .._reporting import listed, warn
from .._spaces.contract import Space, curvature_of
from .._spaces.products import HALF_TURN_MARGIN, Product
from .._spaces.rotations import PlaneAngles, PlaneRotations, Rotations
from .._spaces.shapes import PreShapes
from .._spaces.spheres import Sphere

_MOST = 0.5  # the share of the variance that rotations may hold
_ROWS = 512  # the most that are looked at, so that the check costs little beside a fit
_ENTRIES = 2**20  # and of wide rows, the most entries
_PROBES = 16  # rows that are compared with all others, before signs are suspected
_OPPOSED = -0.3  # a cosine that one such pair must be below
# Identifying opposite points takes 60% off the variance of any data that cover the sphere. So
# random signs show only if it takes off more, and if the rows have one clear axis.
_MOSTLY_SIGNS = 0.7  # the share of the variance that it must take off
_CLEAR = 3  # the least ratio of that axis's variance to the next
_SIGNIFICANT = 8  # the least squared gap between the two, in standard errors
# Quaternions that are stored with a positive scalar jump to the opposite point where it is 0.
_AT_CUT = 0.05  # the largest scalar of a row beside that jump
_OPPOSITE = -0.999  # the cosine between two rows on either side of it
_CUT_GAIN = 0.25  # the share of the variance that mending the jump must take off
_ALIGNMENTS = 3  # rounds of Procrustes analysis, which give the variance to a few digits


def warn_of_symmetry(sample: Cloud, mean: Array) -> None:
    """Warn if signs or rotations hold most of a sample's variance about the Fréchet mean."""
    space = sample.space
    if type(space) is Sphere:
        _warn_of_signs(sample, mean, "these data", "use PGA on")
    elif isinstance(space, Product):
        for number, part, point in _wide_spheres(space, sample, mean):
            if _warn_of_signs(part, point, f"factor {number}", "make such factors"):
                break
    elif type(space) is PreShapes:
        share = _share_of_rotations(sample, mean)
        if share > _MOST:
            warn(
                f"{share:.0%} of the variance of these pre-shapes lies in their rotations. For "
                f"shapes up to rotation, use PGA on Kendall's space, the .quotient of "
                f"PreShapeSpace{space.shape}: "
                "equip_with_group_action('rotations').equip_with_quotient() returns it."
            )


def _wide_spheres(space: Product, sample: Cloud, mean: Array) -> Iterator[tuple[int, Cloud, Array]]:
    """The number, cloud and mean of each factor that is a sphere whose points leave a hemisphere.

    Circles are left out: torsion angles often have two opposite modes, which are not the same.
    """
    for each in space.groups:
        if type(each.space) is Sphere and each.space.dim > 1:
            points, means = each.of(sample.points), each.bases(mean)
            for copy in np.flatnonzero(np.einsum("nmi,mi->nm", points, means).min(axis=0) <= 0):
                part = Cloud(each.space, points[:, copy], sample.weights)
                yield each.numbers[copy], part, means[copy]


def _warn_of_signs(sample: Cloud, mean: Array, what: str, cure: str) -> bool:
    """Warn if the signs of a sphere's rows hold most of the variance, and tell whether they do."""
    share = _share_of_signs(sample, mean)
    if share:
        warn(
            f"{share:.0%} of the variance of {what} lies in the signs of the rows. If x and -x are "
            f"the same, as for axes and quaternions, {cure} "
            f"geomstats_ccm.ProjectiveSpace({sample.space.dim})."
        )
    return bool(share)


def _some(sample: Cloud) -> tuple[Array, Array]:
    """A few dense rows of the sample, and their weights."""
    size = min(max(_ENTRIES // sample.space.dim, _PROBES), _ROWS)
    if len(sample.weights) <= size:
        return dense(sample.points), sample.weights
    rows, factors = draw(0, size * sample.weights, 0.0)
    weights = sample.weights[rows] * factors
    return dense(sample.points[rows]), weights / weights.sum()


def _variance(cosines: Array, weights: Array) -> float:
    return float(np.arccos(np.minimum(np.maximum(cosines, -1), 1)) ** 2 @ weights)


def _share_of_signs(sample: Cloud, base: Array) -> float:
    """The share of the variance that identifying opposite points removes; 0 if that is no cure."""
    points = sample.points
    if (points @ base).min() > 0:  # rows of random sign do not keep to a hemisphere
        return 0.0
    if along(dense(points[:: len(points) // _PROBES + 1]), points).min() > _OPPOSED:
        return 0.0
    x, weights = _some(sample)
    x = normalized(x)
    roots = scaled(x, np.sqrt(weights))
    wide, variance = len(x) < x.shape[1], _variance(x @ base, weights)
    matrix = scatter(roots.T if wide else roots)
    least = _CUT_GAIN if x.shape[1] == 4 else _MOSTLY_SIGNS
    # Folded rows keep a variance of at least 1 less the top eigenvalue, which this norm exceeds.
    if 1 - np.vdot(matrix, matrix) ** 0.5 >= (1 - least) * variance:
        return 0.0
    values, vectors = top_eigenvectors(matrix, 2)
    axis = normalized(vectors[:1] @ roots if wide else vectors[:1])[0]
    share = 1 - _variance(np.abs(x @ axis), weights) / variance
    first, second = np.append(values, 0)[:2]
    evidence = ((first - second) / (first + second)) ** 2 / (weights @ weights)
    if share > _MOSTLY_SIGNS and first > _CLEAR * second and evidence > _SIGNIFICANT:
        return share
    return share if share > _CUT_GAIN and x.shape[1] == 4 and _is_cut(dense(points)) else 0.0


def _is_cut(quaternions: Array) -> bool:
    """Whether quaternions end where their scalar is 0, and go on at the opposite point."""
    for scalar in quaternions.T[[0, -1]]:
        edge = quaternions[np.abs(scalar) < _AT_CUT][:_ROWS]
        if scalar.min() * scalar.max() >= 0 and (edge @ edge.T).min(initial=0) < _OPPOSITE:
            return True
    return False


def _share_of_rotations(sample: Cloud, base: Array) -> float:
    """The share of the variance of pre-shapes that aligning them removes."""
    shapes, weights = _some(sample)
    shapes = normalized(shapes.reshape(len(shapes), -1)).reshape(shapes.shape)
    variance, mean = _variance(np.tensordot(shapes, base, 2), weights), shapes[weights.argmax()]
    for _ in range(_ALIGNMENTS):
        shapes = aligned(shapes, mean)
        mean = np.tensordot(weights, shapes, 1)
    left = _variance(np.tensordot(shapes, mean, 2) / np.linalg.norm(mean), weights)
    return 1 - left / variance if variance > 1e-12 else 0.0


def can_wrap(space: Space) -> bool:
    """Whether the points are rotations, or a product with a factor that can turn fully round."""
    if isinstance(space, Product):
        return any(curvature_of(each.space).sign > 0 for each in space.groups)
    return isinstance(space, Rotations | PlaneRotations | PlaneAngles)


def half_turns(space: Space, c: Array, u: Array) -> set[int]:
    """The factors in which some centred rows lie nearly half a turn from the base point.

    A single rotation counts as factor 0.
    """
    if not can_wrap(space):
        return set()
    if isinstance(space, Product):
        return space.factors_at_half_turn(u)
    angles = np.arccos(np.clip(c, -1, 1)) * (2 if isinstance(space, Rotations) else 1)
    return {0} if (angles > np.pi - HALF_TURN_MARGIN).any() else set()


def warn_of_half_turns(space: Space, numbers: set[int]) -> None:
    """Warn of the result of ``half_turns``."""
    if not numbers:
        return
    start, cure = "Some", "Give the rows relative to a frame that turns with them."
    if isinstance(space, Product):
        start = f"In {listed(sorted(numbers), len(numbers), 'factor')}, some"
        cure = "Leave such a factor out, or give the rows relative to it."
    warn(
        f"{start} rows lie within {HALF_TURN_MARGIN} radians of half a turn from the base point. "
        "Scores jump by a full turn where rows cross that, as for a joint or a vehicle that turns "
        f"fully round. {cure}"
    )
