"""The default cost's sums over a block, as loops for numba. ``costs.py`` has the plain formulas.

A tile of rows stays in the cache from its product with the axes to that with the slopes, and the
interpreter lock is free throughout. numba renews its cache only when this file changes, so
nothing that it compiles may come from another.
"""

from collections.abc import Callable
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.polynomial import Chebyshev, Polynomial

from .._geometry.matrices import Array

SWITCHED_OFF = bool(vars(numba.config)["DISABLE_JIT"])  # the loops would then be interpreted

# Sums may be reordered, which lets them be vectorised. Formulas may not: they avoid cancellations.
_FORMULA: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "forceinline": True}
_LOOPS: dict[str, Any] = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}


def _series(function: Callable[[Array], Array], low: float, high: float) -> tuple[Any, Any]:
    """Coefficients of the falling powers of ``x - (low + high) / 2``, for float32 and float64."""
    half = (high - low) / 2

    def fitted(degree: int, real: Any) -> tuple[Any, ...]:
        series = Chebyshev.interpolate(lambda z: function(low + half + z), degree, (-half, half))
        return tuple(series.convert(kind=Polynomial).coef[::-1].astype(real))

    return fitted(9, np.float32), fitted(19, np.float64)


# The compiler cannot vectorise the system's arccos and log.
_LOW, _HIGH = 0.5**0.5 - 1, 2**0.5 - 1
_ARC_OVER_SINE = _series(lambda cos: 1 / np.sinc(np.arccos(cos) / np.pi), 0, 1)
_LOG1P_OVER_X = _series(lambda x: np.log1p(x) / x, _LOW, _HIGH)
_ROOT_32, _ROOT_64 = np.float32(1 + _LOW).view(np.int32), np.float64(1 + _LOW).view(np.int64)


@register_jitable(**_FORMULA)
def _polynomial(series: Any, x: Any) -> Any:
    """Horner's rule on the odd and on the even powers, which the processor runs side by side."""
    if isinstance(x, np.float32):  # noqa: SIM108 (numba drops the other branch of a statement)
        coefficients = series[0]
    else:
        coefficients = series[1]
    odd, even, square = coefficients[0], coefficients[1], x * x
    for i in range(1, len(coefficients) // 2):
        odd, even = odd * square + coefficients[2 * i], even * square + coefficients[2 * i + 1]
    return odd * x + even


@register_jitable(**_FORMULA)
def _octave(x: Any) -> Any:
    """``e`` and ``x / 2**e``, which lies between the roots of 1/2 and 2, from the bits of ``x``."""
    if isinstance(x, np.float32):
        bits = np.float32(x).view(np.int32)
        e = np.int32(np.int32(bits - _ROOT_32) >> 23)
        return e, np.int32(bits - (e << 23)).view(np.float32)
    else:
        wide = np.float64(x).view(np.int64)
        f = (wide - _ROOT_64) >> 52
        return np.int32(f), np.int64(wide - (f << 52)).view(np.float64)


@register_jitable(**_FORMULA)
def _on_sphere(sin2: Any, cos2: Any) -> Any:
    """r² and r / (sin r cos r)."""
    cos = np.sqrt(cos2)
    ratio = _polynomial(_ARC_OVER_SINE, cos - type(cos)(0.5))
    return sin2 * ratio * ratio, ratio / cos


@register_jitable(**_FORMULA)
def _in_hyperbolic_space(sinh2: Any) -> Any:
    """r² and r / (sinh r cosh r), where ``2 r = log1p(2 sinh² r + 2 sinh r cosh r)``."""
    real = type(sinh2)
    one, least = real(1), real(1e-20 if isinstance(sinh2, np.float32) else 1e-280)
    sinh2 = sinh2 if sinh2 > least else least
    product = np.sqrt(sinh2 * (one + sinh2))
    x = real(2) * (sinh2 + product)
    e, mantissa = _octave(one + x)
    x = x if e == 0 else mantissa - one
    log1p = x * _polynomial(_LOG1P_OVER_X, x - real((_LOW + _HIGH) / 2))
    r = real(0.5) * (real(e) * real(np.log(2)) + log1p)
    return r * r, r / product


@register_jitable(**_LOOPS)
def _one_axis(sphere: Any, left: Array, cos2: Array, weights: Array) -> Any:
    """The weighted sums of ``f`` and of ``-f' left``. ``cos2`` becomes the weighted ``-f'``."""
    cost = across = weights.dtype.type(0)
    for i in range(len(left)):
        if isinstance(sphere, bool):
            f, slope = _on_sphere(left[i], cos2[i])
        else:
            f, slope = _in_hyperbolic_space(left[i])
        cos2[i] = slope = slope * weights[i]
        cost, across = cost + f * weights[i], across + slope * left[i]
    return cost, across


@register_jitable(**_LOOPS)
def _take_out(tile: Array, axes: Array, parts: Array, squares: Array, cancelled: float) -> None:
    """``matrices.residual_squares``, in place."""
    along = np.empty(len(squares), squares.dtype)
    for i in range(len(squares)):
        along[i] = 0
    for k in range(len(axes)):
        for i in range(len(squares)):
            along[i] += parts[k, i] * parts[k, i]
    for i in range(len(squares)):
        left = squares[i] - along[i]
        if left < cancelled * squares[i]:
            left = 0
            for j in range(axes.shape[1]):
                entry = tile[i, j]
                for k in range(len(axes)):
                    entry -= parts[k, i] * axes[k, j]
                left += entry * entry
        squares[i] = left


@register_jitable(**_LOOPS)
def _dots(left: Array, right: Array, out: Array, few: int) -> None:
    """``left @ right.T``. Two rows meet four at a time, so that each entry read serves several."""
    if not 1 < len(left) <= few:
        np.dot(left, right.T, out)
        return
    last = len(right) - 1
    for i in range(0, len(right), 4):
        i1, i2, i3 = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        for k in range(0, len(left), 2):
            k1 = min(k + 1, len(left) - 1)
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = out.dtype.type(0)
            for j in range(right.shape[1]):
                a, b = left[k, j], left[k1, j]
                x0, x1, x2, x3 = right[i, j], right[i1, j], right[i2, j], right[i3, j]
                a0, a1, a2, a3 = a0 + a * x0, a1 + a * x1, a2 + a * x2, a3 + a * x3
                b0, b1, b2, b3 = b0 + b * x0, b1 + b * x1, b2 + b * x2, b3 + b * x3
            out[k, i], out[k, i1], out[k, i2], out[k, i3] = a0, a1, a2, a3
            out[k1, i], out[k1, i1], out[k1, i2], out[k1, i3] = b0, b1, b2, b3


@register_jitable(**_LOOPS)
def _blends(left: Array, right: Array, out: Array, few: int) -> None:
    """``left @ right``, from eight rows of ``right`` at a time."""
    if not 1 < len(left) <= few:
        np.dot(left, right, out)
        return
    n_whole, width = len(right) // 8 * 8, right.shape[1]
    for k in range(len(left)):
        for j in range(width):
            out[k, j] = 0
    for i in range(0, n_whole, 8):
        for k in range(len(left)):
            s = left[k, i:]
            shares = s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7]  # a tuple stays in registers
            for j in range(width):
                total = out[k, j]
                for m in range(8):
                    total += shares[m] * right[i + m, j]
                out[k, j] = total
    for i in range(n_whole, len(right)):
        for k in range(len(left)):
            share = left[k, i]
            for j in range(width):
                out[k, j] += share * right[i, j]


def _sums(
    sphere: Any,
    u: Array,
    by_column: bool,
    c: Array,
    squares: Array,
    taken: Array,
    all_weights: Array,
    axes: Array,
    shares: Array,
    numbers: tuple[int, int, float, float],
    like: Array,
    sums: Array,
    pull: Array,
) -> None:
    """Add each axis's cost and ``across`` to ``sums``, and its pull to ``pull`` unless it is empty.

    Rivals each remove their share of ``t`` from ``|u|²``. Nested axes have no ``shares``, and the
    first ones no sums if they have stopped. ``f`` is taken in the type of ``like``. ``sphere`` is
    None in hyperbolic space, so that only one curvature is compiled.
    """
    size, few, pole, cancelled = numbers
    (n_axes, dim), nested = axes.shape, len(shares) == 0
    first, n_lefts = n_axes - len(sums), n_axes if nested else 1
    room, columns = np.empty(n_axes * size, u.dtype), np.empty(by_column * dim * size, u.dtype)
    last, inner = np.empty(size, u.dtype), np.empty(size, u.dtype)
    more = np.empty(pull.size, u.dtype).reshape(pull.shape)
    weights, slopes = np.empty(size, like.dtype), np.empty(size, like.dtype)
    lefts = np.empty(n_lefts * size, like.dtype).reshape((n_lefts, size))

    for start in range(0, len(c), size):
        n = min(size, len(c) - start)
        parts = room[: n_axes * n].reshape((n_axes, n))
        if by_column:
            tile = columns[: dim * n].reshape((dim, n))
            for j in range(dim):
                column = u[j, start:]
                for i in range(n):
                    tile[j, i] = column[i]
            _blends(axes, tile, parts, few)
        else:
            _dots(axes, u[start : start + n], parts, few)
        for i in range(n):
            at = np.uintp(start + i)  # a signed index might count from the end
            last[i], weights[i], inner[i] = (
                squares[at],
                all_weights[at],
                c[at] ** 2 + pole + taken[at],
            )

        if nested:
            _take_out(
                u.T[start:] if by_column else u[start:, ::1], axes, parts, last[:n], cancelled
            )
            for k in range(n_axes - 1, first - 1, -1):
                for i in range(n):
                    lefts[k, i] = last[i]
                    last[i] += parts[k, i] * parts[k, i]
        for k in range(n_axes):
            left, part = lefts[k if nested else 0, :n], parts[k]
            if nested:
                for i in range(n):
                    slopes[i] = inner[i] = inner[i] + part[i] * part[i]
            else:
                share = shares[k]
                for i in range(n):
                    t = part[i] * part[i]
                    left[i], slopes[i] = last[i] - share * t, inner[i] + t
            if k >= first:
                cost, across = _one_axis(sphere, left, slopes, weights)
                sums[k - first, 0] += cost
                sums[k - first, 1] += across
                for i in range(n if len(pull) else 0):
                    part[i] *= slopes[i]

        if len(pull) and by_column:
            _dots(parts[first:], columns[: dim * n].reshape((dim, n)), more, few)
        elif len(pull):
            _blends(parts[first:], u[start : start + n], more, few)
        for k in range(len(pull)):
            for j in range(dim):
                pull[k, j] += more[k, j]


def sums_for(sphere: bool, stored: Any, real: Any) -> Any:
    """``_sums`` for rows of one type and ``f`` in another; from numba's cache if it is there."""
    types, stored = numba.types, numba.from_dtype(stored)
    signature = (
        types.boolean if sphere else types.none,
        types.Array(stored, 2, "C", readonly=True),
        types.boolean,
        *[types.Array(types.float64, 1, "C", readonly=True)] * 4,
        stored[:, ::1],
        stored[::1],
        types.Tuple([types.intp, types.intp, types.float64, types.float64]),
        numba.from_dtype(real)[::1],
        types.float64[:, ::1],
        types.float64[:, ::1],
    )
    # Each gets its own files: processes that add to one index of the cache at once can garble it.
    function = FunctionType(_sums.__code__, globals())
    function.__qualname__ = f"{'sphere' if sphere else 'hyperbolic'}_{stored}_{real}"
    options: dict[str, Any] = _LOOPS | {"nogil": True, "no_cfunc_wrapper": True}
    try:
        return numba.njit(signature, cache=True, **options)(function)
    except Exception:  # the cache has no folder, or is damaged; any other error comes again
        return numba.njit(signature, **options)(function)
