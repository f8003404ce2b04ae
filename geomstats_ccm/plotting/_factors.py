"""A product: a row for each factor that moves, and a column for each step."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._geometry.curvature import TINY
from .._geometry.matrices import Array
from .._spaces.contract import PointKind
from .._spaces.parts import CONNECTED
from .._spaces.products import Product
from ._common import GREY, PLAIN, SMALL, broken_path, new_axes, percentages
from ._matrices import Cells, draw_heat_maps, ellipses, is_ellipse
from ._names import names_of_parts
from ._scene import Drawn, Scene, side_by_side

_ROUND = ("rotation", "angles", "direction", "axis")  # kinds of factors that get a dial
_N_FIRST = 3  # factors that are drawn if they move at all
_AT_ALL = 1e-6  # of the top share: less is rounding
_LEAST_SHARE = 0.1  # of the top share, which a further factor needs
_RADIUS = 0.3  # of a figure in its cell of side 1
_LIFT = np.array([0, 0.12])  # of a figure, which leaves room for its caption


class _Factor(NamedTuple):
    """One factor, or one of the innermost where products are nested."""

    number: int
    share: float  # of the squared length of the scene's directions
    shape: tuple[int, ...]
    columns: Array  # its entries in a flattened point
    kind: PointKind
    axis: Array | None = None  # for what turns: the direction in which it does so most
    angles: Array | None = None  # and how far in that direction, at each step


def _innermost(space: Product, scene: Scene) -> Iterator[_Factor]:
    total = np.sum(scene.directions**2) + TINY
    parts = zip(space.by_group(scene.directions), space.by_group(scene.vectors), strict=True)
    for (group, directions), (_, vectors) in parts:
        own, directions, vectors = group.space, group.split(directions), group.split(vectors)
        axes = np.linalg.svd(directions.swapaxes(0, 1), full_matrices=False)[2][:, 0]
        axes *= np.copysign(1, np.vecdot(axes, directions[0]))[:, None]
        shares = (directions**2).sum(axis=(0, 2)) * group.scales**2 / total
        for copy, share in enumerate(shares):
            factor = _Factor(
                group.numbers[copy], share, own.shape, group.columns[copy], own.point_kind
            )
            if own.point_kind in _ROUND:
                # Rotations of space are held as quaternions, which turn by half the angle.
                is_halved = own.point_kind == "rotation" and own.dim == 3
                angles = (2 if is_halved else 1) * vectors[:, copy] @ axes[copy]
                factor = factor._replace(axis=axes[copy], angles=angles)
            yield factor


def _leading_factors(scene: Scene) -> tuple[list[_Factor], list[str]]:
    """The factors that are marked or move most, and their labels."""
    space = scene.space
    parts = space.entries_by_part(scene.directions, scene.base)
    names = names_of_parts(parts.named(scene.columns, space.shape), scene.names)
    if isinstance(space, Product):
        factors = list(_innermost(space, scene))
    else:
        squares = parts.summed(parts.entries**2).sum(axis=0)
        factors = [
            _Factor(number, squares[number] / squares.sum(), each.shape, columns, each.point_kind)
            for each in space.factors
            for number, columns in zip(each.numbers, each.columns, strict=True)
        ]
    marked, top = set(scene.marked), max(each.share for each in factors)
    factors.sort(key=lambda each: (each.number not in marked, -each.share))
    kept = [
        each
        for rank, each in enumerate(factors[: scene.n_parts])
        if each.number in marked
        or each.share >= (_AT_ALL if rank < _N_FIRST else _LEAST_SHARE) * top
    ]
    return kept, [_label(names[f.number] + " *" * (f.number in marked), f) for f in kept]


def _label(name: str, factor: _Factor) -> str:
    label = f"{name}, {percentages([factor.share])[0]}"
    if factor.kind != "rotation" or factor.axis is None or len(factor.axis) != 3:
        return label
    x, y, z = factor.axis.round(1) + 0.0
    return f"{label}\nabout its ({x:g}, {y:g}, {z:g})"


def draw_factors(ax: Any, scene: Scene) -> Drawn:
    (factors, labels), styles = _leading_factors(scene), scene.styles
    is_mean = scene.is_mean
    ax = new_axes(ax, size=(0.62 * len(styles) + 2, 0.62 * len(factors) + 1.2))
    means: Cells = {}
    differences: Cells = {}
    for row, factor in enumerate(factors):
        own = scene.points.reshape(len(styles), -1)[:, factor.columns].reshape(-1, *factor.shape)
        centre = scene.mean.ravel()[factor.columns].reshape(factor.shape)
        places = np.column_stack([np.arange(len(own)), np.full(len(own), -row)])
        if factor.angles is not None and factor.shape == (1,):
            _draw_dials(ax, places, own[:, 0], centre[0], "", styles)
        elif factor.angles is not None:
            _draw_dials(ax, places, factor.angles, 0.0, "+", styles)
        elif factor.kind not in CONNECTED:
            _draw_bars(ax, places, (own - centre).real.reshape(len(own), -1), styles)
        elif is_ellipse(centre):
            _draw_ellipses(ax, places, own, centre, styles)
        else:
            means |= {(x, -row): centre for x in range(len(own)) if is_mean[x]}
            differences |= {(x, -row): own[x] - centre for x in range(len(own)) if not is_mean[x]}
    if means or differences:
        draw_heat_maps(ax, means, differences, 1.4 * _RADIUS, scene.cmap)
    side_by_side(ax, scene.titles, 0.5 - len(factors), 0.5)
    ax.set_yticks(-np.arange(len(factors)), labels, fontsize=SMALL - 1, **PLAIN)
    return Drawn(ax, "stars", scene.titles)


def _caption(ax: Any, place: Array, text: str) -> None:
    ax.text(
        place[0], place[1] - 0.23, text.replace("-", "−"), ha="center", va="top", fontsize=SMALL - 1
    )


def _draw_dials(
    ax: Any, places: Array, angles: Array, at_mean: float, plus: str, styles: list[dict[str, Any]]
) -> None:
    """Needles that turn clockwise from the top, with the mean's in grey."""

    def towards(angles: Any) -> Array:
        return _RADIUS * np.column_stack([np.sin(angles), np.cos(angles)])

    rim = towards(np.linspace(0, 2 * np.pi, 61))
    digits = int(np.degrees(np.abs(angles - at_mean).max()) < 5)
    for place, angle, style in zip(places, angles, styles, strict=True):
        hub, degrees = place + _LIFT, round(float(np.degrees(angle)), digits)
        ax.plot(*(hub + rim).T, color=GREY, linewidth=0.8)
        ax.plot(*np.vstack([hub, hub + towards([at_mean])]).T, color=GREY, linewidth=1)
        ax.plot(
            *np.vstack([hub, hub + towards([angle])]).T,
            **{"linewidth": 1.8} | style | {"linestyle": "-"},
        )
        _caption(ax, place, f"{degrees:{plus}.{digits}f}°" if degrees else "0°")


def _draw_ellipses(
    ax: Any, places: Array, matrices: Array, mean: Array, styles: list[dict[str, Any]]
) -> None:
    """Each covariance over the mean, with its longest standard deviation."""
    (*outlines, middle), _ = ellipses(np.vstack([matrices, mean[None]]))
    longest = np.sqrt(np.abs(np.linalg.eigvalsh(matrices)[:, -1]))
    for place, outline, length, style in zip(places, outlines, longest, styles, strict=True):
        ax.plot(*(_RADIUS * middle + place + _LIFT).T, color=GREY, linewidth=1)
        ax.plot(*(_RADIUS * outline + place + _LIFT).T, **style | {"linestyle": "-"})
        _caption(ax, place, f"{length:.3g}")


def _draw_bars(ax: Any, places: Array, changes: Array, styles: list[dict[str, Any]]) -> None:
    """A bar for the change in each coordinate, with the value of the one that changes most."""
    largest = np.abs(changes).max(axis=0).argmax()
    name = "xyz"[largest] if changes.shape[1] in (2, 3) else f"[{largest}]"
    top = np.abs(changes).max() + TINY
    xs = _RADIUS * np.linspace(-1, 1, changes.shape[1] + 2)[1:-1]
    bar = {"linewidth": min(14 / len(xs), 4), "solid_capstyle": "butt"}
    for place, change, style in zip(places, changes, styles, strict=True):
        feet = np.column_stack([xs, 0 * xs]) + place + _LIFT
        tips = feet + np.outer(_RADIUS * change / top, [0, 1])
        ax.plot(
            place[0] + np.array([-_RADIUS, _RADIUS]), [feet[0, 1]] * 2, color=GREY, linewidth=0.8
        )
        ax.plot(*broken_path(np.stack([feet, tips], axis=1)).T, **bar | style | {"linestyle": "-"})
        is_moved = abs(change[largest]) > 1e-9 * top
        _caption(ax, place, f"{name} {change[largest]:+.3g}" if is_moved else "0")
