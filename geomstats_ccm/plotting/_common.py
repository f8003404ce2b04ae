"""Naming estimators, and the backdrops that several plots share."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Circle

from .._estimator.base import Reducer
from .._estimator.unwrapping import unwrapped
from .._geometry.matrices import Array

GREY = "0.82"
STYLES = ("-", "--", ":", "-.")


def named(estimators: Any) -> list[tuple[str, Any]]:
    """One estimator, a list or a dict of them, with their names for a legend."""
    if isinstance(estimators, Mapping):
        pairs = [(str(name), each) for name, each in estimators.items()]
    else:
        several = estimators if isinstance(estimators, list | tuple) else [estimators]
        pairs = [(_name(unwrapped(each)[0]), each) for each in several]
    if not pairs:
        raise ValueError("Pass at least one fitted estimator.")
    return pairs


def _name(fitted: Reducer) -> str:
    options = [v for v in fitted._model["options"].values() if isinstance(v, str)]
    special = [v for v in options if v not in ("error", "transport", "mean")]
    return type(fitted).__name__ + (f" ({', '.join(special)})" if special else "")


def new_axes(ax: Any, three_d: bool = False, size: tuple[float, float] = (6.4, 5.6)) -> Any:
    if ax is None:
        figure = plt.figure(figsize=size, layout="constrained")
        return figure.add_subplot(projection="3d" if three_d else None)
    if three_d != (ax.name == "3d"):
        raise ValueError(
            f"This plot needs axes made {'with' if three_d else 'without'} projection='3d'."
        )
    return ax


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
