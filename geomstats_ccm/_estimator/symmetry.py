"""A warning for data whose variance is mostly a symmetry that their space does not know.

It looks only at the sample that the checks have drawn, so it costs no pass over the data.
"""

import numpy as np

from .._data.cloud import SmallCloud
from .._geometry.matrices import Array, along, dense, normalized, scaled, scatter
from .._geometry.rows import draw
from .._solvers.shared.spectrum import spectrum_of
from .._spaces.products import ProductChart
from .._spaces.quotients import aligned
from .._spaces.spheres import PreShapeChart, SphereChart
from .reporting import warn

_MOST = 0.5  # of the variance
_ROWS, _ENTRIES = 512, 2**20
_PROBES, _OPPOSED = 16, -0.3  # the check for signs needs a pair of rows with a cosine below this
# Folding takes 60% off the variance of any data that cover the sphere. So it must take off more,
# and there must be one clear axis: its variance so many times the next, and significantly so.
_MOSTLY_SIGNS, _CLEAR, _SIGNIFICANT = 0.7, 3, 8
# Quaternions with a positive scalar are cut where it is 0, and go on at the opposite point.
_AT_CUT, _OPPOSITE, _CUT_GAIN = 0.05, -0.999, 0.25
_ALIGNMENTS = 3


def warn_of_symmetry(sample: SmallCloud, base: Array) -> None:
    """``base`` is the Fréchet mean."""
    chart = sample.chart
    if type(chart) is SphereChart and (share := _share_of_signs(sample, base)):
        _warn_of_signs(share, "these data", "use PGA on", chart.dim)
    for number, part, point in (
        chart.wide_spheres(sample, base) if isinstance(chart, ProductChart) else ()
    ):
        if share := _share_of_signs(part, point):
            _warn_of_signs(share, f"factor {number}", "make such factors", part.chart.dim)
            break
    if type(chart) is PreShapeChart and (share := _share_of_rotations(sample, base)) > _MOST:
        warn(
            f"{share:.0%} of the variance of these pre-shapes lies in their rotations. For shapes "
            f"up to rotation, use PGA on Kendall's space, the .quotient of "
            f"PreShapeSpace{chart.shape}: "
            "equip_with_group_action('rotations').equip_with_quotient() returns it."
        )


def _warn_of_signs(share: float, what: str, cure: str, dim: int) -> None:
    warn(
        f"{share:.0%} of the variance of {what} lies in the signs of the rows. If x and -x are the "
        f"same, as for axes and quaternions, {cure} geomstats_ccm.ProjectiveSpace({dim})."
    )


def _some(sample: SmallCloud) -> tuple[Array, Array]:
    size = min(max(_ENTRIES // sample.chart.dim, _PROBES), _ROWS)
    if len(sample.weights) <= size:
        return dense(sample.points), sample.weights
    rows, factors = draw(0, size * sample.weights, 0.0)
    weights = sample.weights[rows] * factors
    return dense(sample.points[rows]), weights / weights.sum()


def _variance(cosines: Array, weights: Array) -> float:
    return float(np.arccos(np.minimum(np.maximum(cosines, -1), 1)) ** 2 @ weights)


def _share_of_signs(sample: SmallCloud, base: Array) -> float:
    """The share of the variance that identifying opposite points removes; 0 if that is no cure."""
    points = sample.points
    if (points @ base).min() > 0:  # rows of random sign do not keep to a hemisphere
        return 0.0
    if along(dense(points[:: len(points) // _PROBES + 1]), points).min() > _OPPOSED:
        return 0.0
    x, weights = _some(sample)
    roots = scaled(x := normalized(x), np.sqrt(weights))
    wide, variance = len(x) < x.shape[1], _variance(x @ base, weights)
    matrix = scatter(roots.T if wide else roots)
    least = _CUT_GAIN if x.shape[1] == 4 else _MOSTLY_SIGNS
    # Folded rows keep a variance of at least 1 less the top eigenvalue, which this norm exceeds.
    if 1 - np.vdot(matrix, matrix) ** 0.5 >= (1 - least) * variance:
        return 0.0
    spectrum = spectrum_of(matrix, 2)
    axis = normalized(spectrum.vectors[:1] @ roots if wide else spectrum.vectors[:1])[0]
    share = 1 - _variance(np.abs(x @ axis), weights) / variance
    first, second = np.append(spectrum.values, 0)[:2]
    evidence = ((first - second) / (first + second)) ** 2 / (weights @ weights)
    if share > _MOSTLY_SIGNS and first > _CLEAR * second and evidence > _SIGNIFICANT:
        return share
    return share if share > _CUT_GAIN and x.shape[1] == 4 and _is_cut(dense(points)) else 0.0


def _is_cut(quaternions: Array) -> bool:
    for scalar in quaternions.T[[0, -1]]:
        edge = quaternions[np.abs(scalar) < _AT_CUT][:_ROWS]
        if scalar.min() * scalar.max() >= 0 and (edge @ edge.T).min(initial=0) < _OPPOSITE:
            return True
    return False


def _share_of_rotations(sample: SmallCloud, base: Array) -> float:
    shapes, weights = _some(sample)
    shapes = normalized(shapes.reshape(len(shapes), -1)).reshape(shapes.shape)
    variance, mean = _variance(np.tensordot(shapes, base, 2), weights), shapes[weights.argmax()]
    for _ in range(_ALIGNMENTS):
        shapes = aligned(shapes, mean)
        mean = np.tensordot(weights, shapes, 1)
    left = _variance(np.tensordot(shapes, mean, 2) / np.linalg.norm(mean), weights)
    return 1 - left / variance if variance > 1e-12 else 0.0
