"""The modes of a product: a row for each factor that an axis moves, and a column for each step."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas

from .._estimator.model import Model
from .._geometry.curvature import TINY
from .._geometry.matrices import Array, normalized
from .._spaces.contract import PointCheck
from .._spaces.products import Product, ProductCheck
from .._spaces.rotations import PlaneRotations, RotationCheck, Rotations, RotationVectorCheck
from .._spaces.spd import SPDCheck
from .._spaces.spheres import Projective, Sphere, SphereByAngles
from ._common import GREY, PLAIN, broken_path, names_of_parts, new_axes
from ._figures import draw_differences, ellipses, side_by_side

# The first factors are drawn if they move at all, and others from this part of the top share.
_N_FIRST, _AT_ALL, _LEAST_SHARE = 3, 1e-6, 0.1
_RADIUS = 0.34  # of a figure in its cell of side 1


class Factor(NamedTuple):
    """One factor, or one of the innermost where products are nested."""

    number: int
    share: float  # of the axis's squared length
    shape: tuple[int, ...]
    columns: Array  # its entries in a flattened point
    check: PointCheck
    turn: Array | None = None  # for what turns: its angular velocity per unit of the axis
    label: str = ""


def leading_factors(
    model: Model, component: int, shares: pandas.Series, names: Any, most: int
) -> list[Factor]:
    """The factors that contribute most to an axis, with their labels."""
    space, labels = model.space, names_of_parts(shares.index, names)
    if isinstance(space, Product):
        factors = list(_innermost(space, model.subspace.axes[component]))
    else:
        assert isinstance(space.check, ProductCheck)
        factors = [
            Factor(number, shares.iloc[number], each.shape, columns, each.check)
            for each in space.check.factors
            for number, columns in zip(each.numbers, each.columns, strict=True)
        ]
    factors.sort(key=lambda each: -each.share)
    kept = [
        each
        for rank, each in enumerate(factors[:most])
        if each.share >= (_AT_ALL if rank < _N_FIRST else _LEAST_SHARE) * factors[0].share
    ]
    return [each._replace(label=_label(labels[each.number], each)) for each in kept]


def _innermost(space: Product, axis: Array) -> Iterator[Factor]:
    for group, part in space.by_group(axis[None]):
        own = group.space
        turns = (
            isinstance(own, Rotations | PlaneRotations | SphereByAngles | Projective)
            or type(own) is Sphere
        )
        velocities = own.scale * group.split(part)[0]
        for copy, share in enumerate((group.split(part)[0] ** 2).sum(axis=1) * group.scales**2):
            turn = velocities[copy] if turns else None
            yield Factor(
                group.numbers[copy], share, own.shape, group.columns[copy], own.check, turn
            )


def _label(name: str, factor: Factor) -> str:
    label = f"{name}, {factor.share:.{0 if factor.share >= 0.1 else 1}%}"
    is_rotation = isinstance(factor.check, RotationCheck | RotationVectorCheck)
    if not is_rotation or factor.turn is None or len(factor.turn) != 3:
        return label
    x, y, z = normalized(factor.turn[None])[0].round(1) + 0.0
    return f"{label}\nabout its ({x:g}, {y:g}, {z:g})"


def draw_factors(
    ax: Any,
    factors: list[Factor],
    points: Array,
    mean: Array,
    arcs: Array,
    titles: list[str],
    styles: list[dict[str, Any]],
) -> Any:
    """``points`` lie at the distances ``arcs`` from the mean."""
    ax = new_axes(ax, size=(0.85 * len(titles) + 3, 0.8 * len(factors) + 0.7))
    differences: dict[tuple[int, int], Array] = {}
    for row, factor in enumerate(factors):
        own = points.reshape(len(points), -1)[:, factor.columns].reshape(-1, *factor.shape)
        centre = mean.ravel()[factor.columns].reshape(factor.shape)
        places = np.column_stack([np.arange(len(own)), np.full(len(own), -row)])
        if factor.turn is not None and factor.shape == (1,):
            _draw_dials(ax, places, own[:, 0], centre[0], "{:.0f}°", styles)
        elif factor.turn is not None:
            _draw_dials(ax, places, arcs * np.linalg.norm(factor.turn), 0.0, "{:+.0f}°", styles)
        elif not isinstance(factor.check, SPDCheck):
            _draw_bars(ax, places, (own - centre).real.reshape(len(own), -1), styles)
        elif len(centre) == 2 and np.isrealobj(centre):
            *outlines, middle = 1.25 * _RADIUS * ellipses(np.vstack([own, centre[None]]))
            for place, outline, style in zip(places, outlines, styles, strict=True):
                ax.plot(*(middle + place).T, color=GREY, linewidth=1)
                ax.plot(*(outline + place).T, **style)
        else:
            differences |= {(x, -row): each - centre for x, each in enumerate(own)}
    if differences:
        draw_differences(ax, differences, 1.25 * _RADIUS)
    side_by_side(ax, titles, 1.0)
    ax.set_yticks(
        -np.arange(len(factors)), [each.label for each in factors], fontsize="small", **PLAIN
    )
    ax.set_ylim(0.5 - len(factors), 0.5)
    return ax


def _caption(ax: Any, place: Array, text: str) -> None:
    ax.text(place[0], place[1] - 0.28, text.replace("-", "−"), ha="center", va="top", fontsize=8)


def _draw_dials(
    ax: Any, places: Array, angles: Array, at_mean: float, form: str, styles: list[dict[str, Any]]
) -> None:
    """Needles that turn clockwise from the top, with the mean's in grey."""

    def towards(angles: Any) -> Array:
        return _RADIUS * np.column_stack([np.sin(angles), np.cos(angles)])

    rim = towards(np.linspace(0, 2 * np.pi, 61))
    for place, angle, style in zip(places, angles, styles, strict=True):
        hub = place + [0, 0.1]
        ax.plot(*(hub + rim).T, color=GREY, linewidth=0.8)
        ax.plot(*np.vstack([hub, hub + towards([at_mean])]).T, color=GREY, linewidth=1)
        ax.plot(*np.vstack([hub, hub + towards([angle])]).T, **{"linewidth": 2} | style)
        _caption(
            ax, place, form.format(np.degrees(angle)).replace("+0°", "0°").replace("-0°", "0°")
        )


def _draw_bars(ax: Any, places: Array, changes: Array, styles: list[dict[str, Any]]) -> None:
    """A bar for the change in each coordinate, with the value of the one that changes most."""
    largest = np.abs(changes).max(axis=0).argmax()
    top = np.abs(changes).max() + TINY
    xs = _RADIUS * np.linspace(-1, 1, changes.shape[1] + 2)[1:-1]
    bar = {"linewidth": min(20 / len(xs), 5), "solid_capstyle": "butt"}
    for place, change, style in zip(places, changes, styles, strict=True):
        feet = np.column_stack([xs, 0 * xs]) + place + [0, 0.1]
        tips = feet + np.outer(_RADIUS * change / top, [0, 1])
        ax.plot(
            place[0] + np.array([-_RADIUS, _RADIUS]), [feet[0, 1]] * 2, color=GREY, linewidth=0.8
        )
        ax.plot(*broken_path(np.stack([feet, tips], axis=1)).T, **bar | style)
        _caption(ax, place, f"{change[largest]:+.3g}" if abs(change[largest]) > 1e-9 * top else "0")
