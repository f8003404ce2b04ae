"""Principal nested spheres (Jung, Dryden and Marron, 2012), for weighted unit vectors.

The largest sphere that is asked for is fitted directly, since coming down to it one dimension at a
time is slow and loses much by its greed. Inside it the fit goes backwards, as in the paper.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from .._data.rows import Block
from .._geometry.curvature import EPS, SPHERICAL, TINY
from .._geometry.matrices import Array, completed, normalized, orthonormalized, squared_norms
from .._geometry.minimize import PRECISE_GAIN, ROUGH_GAIN, Optimum, minimize_frame
from .._mean.global_mean import circle_means
from .._request import Request

_SEARCHED_ROWS = 3000  # the sample on which starts compete
# Up to this dimension, spheres through a few rows are screened as starts. Beyond, they are poor.
_SEARCHED_DIM = 4
_N_STARTS = 96  # such spheres that are screened
_N_MINIMIZED = 4  # of those, the best that are minimised
_SEARCH_ITERATIONS = 40  # for each start; only the winner goes on, on all rows
_FEW_ROWS = 200  # with fewer, one split into halves would judge a small sphere by chance
_N_SPLITS = 3  # so they are split this often


class Nest(NamedTuple):
    """The j-sphere lies in the span of the first j + 1 rows of ``frame``, about an outer centre.

    Within the j-sphere the next smaller one is at ``latitudes[j - 1]`` towards row j. Row 0 points
    to the mean on the circle.
    """

    frame: Array
    latitudes: Array
    centre: Array  # of the largest sphere
    radius: float
    rank: int  # the directions that the data span
    n_iter: int
    converged: bool


# A sphere is an ``Optimum``. The last row of its frame points to its centre, and the others span
# its plane. Its one number is its latitude, which is 0 for a great sphere.


def _distances(x: Array, sphere: Optimum) -> tuple[Array, Array, Array]:
    """The rows' distances to a sphere, their parts along its frame, and those parts' norms."""
    parts, latitude = sphere.frame @ x.T, sphere.numbers[0]
    norms = np.sqrt(squared_norms(parts[:-1].T) + TINY)
    chords = (norms - np.cos(latitude)) ** 2 + (parts[-1] - np.sin(latitude)) ** 2
    if len(parts) < x.shape[1]:
        chords += np.maximum(1 - norms**2 - parts[-1] ** 2, 0)
    return 2 * np.arcsin(np.minimum(np.sqrt(chords + TINY) / 2, 1)), parts, norms


def _in_plane(x: Array, weights: Array, plane: Array, point: Array, small: bool) -> Optimum:
    """The sphere of an affine plane, or the great one that is parallel to it."""
    frame = np.vstack([plane, point + 1e-9 * np.cos(np.arange(len(point)))])
    sphere = Optimum(0, orthonormalized(frame, frame[:0]), np.zeros(1))
    if small:
        _, parts, norms = _distances(x, sphere)
        sphere.numbers[0] = np.arctan2(parts[-1] @ weights, norms @ weights)
    return sphere._replace(cost=_distances(x, sphere)[0] ** 2 @ weights)


def _by_lbfgs(
    x: Array, weights: Array, start: Optimum, small: bool, max_iter: int, least_gain: float
) -> Optimum:
    """The best sphere below a start, of any dimension."""

    def cost(frame: Array, numbers: Array) -> tuple[float, Array, Array]:
        distances, parts, norms = _distances(x, Optimum(0, frame, numbers))
        rates = -2 * weights * distances / np.maximum(np.sin(distances), 1e-8 * distances)
        cos, sin = np.cos(numbers[0]), np.sin(numbers[0])
        by_latitude = small * rates @ (parts[-1] * cos - norms * sin)
        parts[:-1] *= cos / norms
        parts[-1] = sin
        return distances**2 @ weights, (parts * rates) @ x, np.array([by_latitude])

    return minimize_frame(cost, start, max_iter, least_gain, min(start.cost**0.5 + EPS, 0.1))


def _by_newton(
    x: Array, weights: Array, start: Optimum, small: bool, max_iter: int, least_gain: float
) -> Optimum:
    """The best sphere below a start, if it has one dimension less and so is given by its pole."""

    def residuals(pole: Array) -> tuple[Array, Array, Array, float]:
        sin = x @ pole
        across = x - np.outer(sin, pole)
        cos = np.sqrt(squared_norms(across) + 1e-30)
        latitudes = np.arctan2(sin, cos)
        mean = small * float(latitudes @ weights)
        return latitudes - mean, across / cos[:, None], sin / cos, mean

    pole, at, n_iter, converged = start.frame[-1], residuals(start.frame[-1]), 0, False
    while not converged and n_iter < max_iter:
        n_iter += 1
        offsets, towards, tan, _ = at
        cost, bends, mean = offsets**2 @ weights, weights * offsets * tan, small * weights @ towards
        hessian = (towards.T * (weights + bends)) @ towards - np.outer(mean, mean)
        values, turn = np.linalg.eigh(
            hessian - bends.sum() * np.eye(len(pole)) + np.outer(pole, pole)
        )
        step = turn @ (-(weights * offsets) @ towards @ turn / (np.abs(values) + EPS))
        step *= min(1, 0.5 / np.sqrt(step @ step + TINY))
        converged = True
        while step @ step > EPS**2:
            trial = normalized((pole + step)[None])[0]
            new = residuals(trial)
            gain = cost - new[0] ** 2 @ weights
            if gain >= 0:
                pole, at, converged = trial, new, gain <= least_gain * cost + EPS**2
                break
            step /= 8
    frame = np.vstack([null_space(pole[None]).T, pole])
    return Optimum(at[0] ** 2 @ weights, frame, np.array([at[3]]), n_iter, bool(converged))


def _fitted(x: Array, weights: Array, k: int, small: bool, request: Request) -> Optimum:
    """The best k-sphere. The starts are a PCA's plane, and planes through a few rows."""
    random, solver = request.random(), _by_newton if k + 2 == x.shape[1] else _by_lbfgs
    some, shares = _some(x, weights, random)
    mean, starts = shares @ some, []
    for point in (0 * mean, mean)[: 1 + small]:
        vectors = np.linalg.eigh(((some - point).T * shares) @ (some - point))[1].T[::-1]
        starts.append(
            _in_plane(some, shares, vectors[: k + 1], point + vectors[k + 1] * 1e-6, small)
        )
    if k <= _SEARCHED_DIM:
        picks = some[random.choice(len(some), (_N_STARTS, k + 2), p=shares)]
        planes = (_in_plane(some, shares, p[1:] - small * p[0], p[0], small) for p in picks)
        starts += sorted(planes, key=lambda each: each.cost)[:_N_MINIMIZED]
    if len(starts) > 1:
        starts = [solver(some, shares, s, small, _SEARCH_ITERATIONS, ROUGH_GAIN) for s in starts]
    start = min(starts, key=lambda each: _distances(x, each)[0] ** 2 @ weights)
    return solver(x, weights, start, small, request.max_iter, PRECISE_GAIN)


def _some(x: Array, weights: Array, random: np.random.Generator) -> tuple[Array, Array]:
    if len(x) <= _SEARCHED_ROWS:
        return x, weights
    rows, counts = np.unique(random.choice(len(x), _SEARCHED_ROWS, p=weights), return_counts=True)
    return x[rows], counts / _SEARCHED_ROWS


def _chosen(x: Array, weights: Array, k: int, kind: str, request: Request) -> Optimum:
    """The great or the small k-sphere.

    For "auto", a small one must be hollow, and win by Schwarz's criterion and on new rows.
    """
    sphere = _fitted(x, weights, k, kind == "small", request)
    if kind != "auto" or len(x) < 2 * (k + 3):  # half of so few rows would be fitted exactly
        return sphere
    small, n = _fitted(x, weights, k, True, request), 1 / (weights @ weights)
    significant = sphere.cost > n ** (1 / n) * small.cost + (100 * EPS) ** 2
    wins = significant and _is_hollow(x, weights, small) and _holds_up(x, weights, k, request)
    return small if wins else sphere


def _is_hollow(x: Array, weights: Array, sphere: Optimum) -> bool:
    """Whether the rows keep closer to the sphere than those of an evenly filled ball do.

    A ring inside a round blob has a lower error than any line, on new rows too. In a ball of ``m``
    dimensions, the squared distance from the centre has the relative variance 4 / (m (m + 4)).
    """
    squares, m = _distances(x, sphere)[2] ** 2, len(sphere.frame) - 1
    mean = weights @ squares
    return bool(weights @ (squares - mean) ** 2 < 4 / (m * (m + 4)) * mean**2)


def _holds_up(x: Array, weights: Array, k: int, request: Request) -> bool:
    """Whether a small sphere, fitted to half of the rows, is better on the other half.

    It must win there by more than a standard error.
    """
    random = request.random()
    x, weights = _some(x, weights, random)
    gains, n_splits = np.zeros(len(x)), _N_SPLITS if len(x) < _FEW_ROWS else 1
    for _ in range(n_splits):
        first = random.permutation(len(x)) < len(x) // 2
        for seen in (first, ~first):
            for small in (False, True):
                sphere = _fitted(x[seen], weights[seen] / weights[seen].sum(), k, small, request)
                gains[~seen] += (-1 if small else 1) * _distances(x[~seen], sphere)[0] ** 2
    gain = weights @ gains
    return bool(gain > np.sqrt(weights**2 @ (gains - gain) ** 2))


def _in_standard_order(x: Array, weights: Array) -> tuple[Array, Array]:
    """The rows with equal ones merged, sorted by their mean ``cos + cos²`` to all.

    So no order, repeat or isometry of the rows changes a random choice among them.
    """
    rows = np.ascontiguousarray(x).view(f"V{x[0].nbytes}")[:, 0]
    _, first, places = np.unique(rows, return_index=True, return_inverse=True)
    x, weights = x[first], np.bincount(places, weights)
    wide = len(x) < x.shape[1]
    squares = (x @ x.T) ** 2 @ weights if wide else np.vecdot(x @ ((x.T * weights) @ x), x)
    order = np.argsort(x @ (weights @ x) + squares, kind="stable")
    return x[order], weights[order]


def nested_spheres(
    x: Array, weights: Array, count: int | None, kind: str, request: Request
) -> Nest:
    """The nest of ``count`` spheres, or of as many as the rows span."""
    x, weights = _in_standard_order(x, weights)
    _, values, basis = np.linalg.svd(x, full_matrices=False)
    rank = int(np.count_nonzero(values > 64 * EPS * values[0]))
    # With signs that follow the rows, their coordinates are the same after any isometry.
    basis = basis[:rank] * np.sign(basis[:rank] @ (np.cos(np.arange(len(x))) @ x) + TINY)[:, None]
    basis = completed(basis, max(rank, 2))
    count = count or len(basis) - 1
    x, poles, latitudes, spheres = normalized(x @ basis.T), [], [], []
    for k in range(min(count, len(basis) - 2), 0, -1):
        sphere = _chosen(x, weights, k, kind, request)
        spheres.append(sphere)
        poles.append(sphere.frame[-1] @ basis)
        # Beyond a pole, a latitude gives the same sphere as its mirror image.
        latitudes.append(np.arctan2(np.sin(sphere.numbers[0]), abs(np.cos(sphere.numbers[0]))))
        basis, x = sphere.frame[:-1] @ basis, x @ sphere.frame[:-1].T
        x[:, 0] += 1e-100 * ~x.any(axis=1)  # a row at the pole
        x = normalized(x)
    circle = Block(SPHERICAL, x[:, 0], x[:, 1:], x[:, 1] ** 2, np.zeros(len(x)), weights)
    cos, sin = circle_means(circle)[0]
    frame = np.vstack([np.array([[cos, sin], [-sin, cos]]) @ basis, *poles[::-1]])
    angles, centre, radius = np.r_[0, latitudes[::-1]], np.zeros(frame.shape[1]), 1.0
    if len(frame) > count + 1:  # the last pole leads out of the largest sphere
        centre, radius = np.sin(angles[-1]) * frame[-1], float(np.cos(angles[-1]))
    frame, angles = completed(frame[: count + 1], count + 1), np.r_[angles, np.zeros(count)][:count]
    n_iter = max([1, *(each.n_iter for each in spheres)])
    return Nest(frame, angles, centre, radius, rank - 1, n_iter, all(s.converged for s in spheres))
