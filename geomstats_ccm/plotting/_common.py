"""What the plots share: axes, backdrops, and checks of their arguments."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Circle

from .._estimator.model import Model
from .._estimator.options import is_integer
from .._estimator.unwrapping import Unwrapped, unwrapped
from .._geometry.curvature import Curvature
from .._geometry.matrices import Array

GREY = "0.82"
STYLES = ("-", "--", ":", "-.")
SMALL = 8.0  # the font size of names and captions, which journals still accept
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # for users' words
RASTERIZED_FROM = 3000  # points; as vectors, more would make files of megabytes


def named(estimators: Any) -> list[tuple[str, Any]]:
    """One estimator, a list or a dict of them, with their names for a legend."""
    if isinstance(estimators, Mapping):
        pairs = [(str(name), each) for name, each in estimators.items()]
    else:
        several = estimators if isinstance(estimators, list | tuple) else [estimators]
        pairs = [(_name(unwrapped(each)), each) for each in several]
    if not pairs:
        raise ValueError("Pass at least one fitted estimator.")
    return pairs


def _name(found: Unwrapped) -> str:
    options = [v for v in found.model.options.values() if isinstance(v, str)]
    special = [v for v in options if v not in ("error", "transport", "mean")]
    if hasattr(found.estimator, "method_"):
        special.append(found.estimator.method_)
    return type(found.estimator).__name__ + (f" ({', '.join(special)})" if special else "")


def new_axes(
    ax: Any,
    three_d: bool = False,
    size: tuple[float, float] = (4.6, 4.2),
    layout: Any = "constrained",
) -> Any:
    """The user's axes, or those of a new figure with this size and layout."""
    if ax is None:
        figure = plt.figure(figsize=size, layout=layout)
        ax = figure.add_subplot(projection="3d" if three_d else None)
    if three_d != (ax.name == "3d"):
        raise ValueError(
            f"This plot needs axes made {'with' if three_d else 'without'} projection='3d'."
        )
    ax.tick_params(labelsize="small")
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize("small")
    return ax


def room_of(ax: Any) -> Array:
    """The width and height in points that the axes may fill; equal scales can take less."""
    box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    return box.size * 72 / ax.figure.dpi


def settle(ax: Any) -> None:
    """Give the axes the size and the limits that they will be drawn with, without drawing.

    A figure that holds other plots is not laid out, so there the size is the present one.
    """
    figure = ax.figure.figure
    is_alone = all(each is ax or each.get_label() == "<colorbar>" for each in figure.axes)
    if is_alone and (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
    ax.apply_aspect()
    if ax.name == "3d":
        ax.M = ax.get_proj()  # which its texts need, to tell their places


def equal_scales(ax: Any) -> None:
    """Make plain axes of equal scales: by the limits, or by the box if others share the limits."""
    shared = ax.get_shared_x_axes(), ax.get_shared_y_axes()
    is_bound = any(each.get_siblings(ax) != [ax] for each in shared)
    ax.set_aspect(1, adjustable="box" if is_bound else "datalim")
    ax.spines[["top", "right"]].set_visible(False)
    ax.locator_params(nbins=5)


def draw_disk(ax: Any, radius: float = 1.0) -> None:
    ax.add_patch(Circle((0, 0), radius, fill=False, color="0.4", linewidth=0.8))
    ax.set(xlim=(-1.04 * radius, 1.04 * radius), ylim=(-1.04 * radius, 1.04 * radius), aspect=1)
    ax.set(xticks=[], yticks=[], frame_on=False)


def draw_sphere(ax: Any, facing: Array) -> None:
    """The near half of a graticule, with the camera over the unit vector ``facing``."""
    x, y, z = facing
    ax.view_init(np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x)))
    ax.set_proj_type("ortho")
    ax.computed_zorder = False
    turn = np.linspace(0, 2 * np.pi, 241)
    lines = [(np.full_like(turn, a), turn) for a in np.radians(range(30, 180, 30))]
    lines += [(turn, np.full_like(turn, a)) for a in np.radians(range(0, 180, 30))]
    for theta, phi in lines:
        line = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
        ax.plot(*np.where(facing @ line >= 0, line, np.nan), color=GREY, linewidth=0.6, zorder=0)
    across = np.linalg.svd(facing[None])[2][1:]
    ax.plot(*across.T @ [np.cos(turn), np.sin(turn)], color="0.4", linewidth=0.8, zorder=0)
    ax.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1))
    ax.set_box_aspect((1, 1, 1), zoom=1.6)
    ax.set_axis_off()


def checked_edges(edges: Any, count: int, noun: str) -> Array:
    pairs = np.asarray(edges)
    if pairs.size == 0:
        return np.empty((0, 2), int)
    if (
        pairs.shape[1:] != (2,)
        or pairs.dtype.kind not in "iu"
        or not np.isin(pairs, range(count)).all()
    ):
        raise ValueError(f"edges must be pairs of {noun}, counted from 0 to {count - 1}.")
    return pairs


def geodesic_paths(
    curvature: Curvature, starts: Array, ends: Array, lengths: Array, n_steps: int
) -> Array:
    """Even steps ``(n, n_steps, dim + 1)`` between rows ``(c, *u)`` that lie ``lengths`` apart.

    The lengths must be positive.
    """
    lengths = lengths[:, None, None]
    rising = curvature.sin(lengths * np.linspace(0, 1, n_steps)[:, None]) / curvature.sin(lengths)
    return rising[:, ::-1] * starts[:, None] + rising * ends[:, None]


def broken_path(lines: Array) -> Array:
    """Lines ``(n_lines, n_points, dim)`` as one path with gaps, which is far quicker to draw."""
    gaps = np.pad(lines, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    return gaps.reshape(-1, lines.shape[2])


def check_component(model: Model, component: Any) -> None:
    n_axes = len(model.subspace.axes)
    if not is_integer(component) or not 0 <= component < n_axes:
        raise ValueError(f"component must be between 0 and {n_axes - 1}, not {component}.")


def checked_components(model: Model, components: Any) -> list[int]:
    """The two axes of a map."""
    n_axes = len(model.subspace.axes)
    if n_axes < 2:
        raise ValueError("This view needs two axes: fit with n_components of at least 2.")
    pair = list(components) if np.shape(components) == (2,) else []
    if not pair or pair[0] == pair[1] or not all(is_integer(k) and 0 <= k < n_axes for k in pair):
        raise ValueError(
            f"components must be two different axes, counted from 0 to {n_axes - 1}, not "
            f"{components!r}. For later axes, fit more."
        )
    return [int(each) for each in pair]


def percentages(shares: Sequence[float]) -> list[str]:
    """Shares with two significant digits, or with three if that tells them apart."""
    for digits in (2, 3):
        texts = [
            np.format_float_positional(100 * each, digits, fractional=False, trim="-") + "%"
            for each in shares
        ]
        if len(set(texts)) == len(texts):
            break
    return texts


def axis_names(estimator: Any, components: Sequence[int]) -> list[str]:
    """The axes' numbers, counted from 1, with their shares of the variance if they have any."""
    if not hasattr(estimator, "explained_variance_ratio_"):
        return [f"axis {k + 1}" for k in components]
    shares = percentages([float(estimator.explained_variance_ratio_[k]) for k in components])
    return [f"axis {k + 1} ({share})" for k, share in zip(components, shares, strict=True)]
