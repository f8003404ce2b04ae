"""What a drawer of points is given, and how it lays them side by side."""

import textwrap
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas

from .._estimator.options import check_count
from .._geometry.matrices import Array
from .._spaces.contract import Space
from .._spaces.descriptions import Description
from ._captions import text_width
from ._common import PLAIN, SMALL, STYLES

WIDTH = 7.0  # inches, of a row of panels: two columns of a journal
_LEAST_FONT = 6.0


@dataclass(frozen=True)
class Scene:
    """Points along tangent vectors at a base point, each with a title and a style.

    Vectors are in the space's orthonormal coordinates.
    """

    space: Space
    description: Description
    base: Array
    vectors: Array  # (n_steps, dim)
    centre: Array  # (dim,): the vector of the mean, which is 0 but for nested spheres
    directions: Array  # (k, dim): what decides which parts matter, such as the axis
    titles: list[str]
    styles: list[dict[str, Any]]
    columns: list[str] | None = None  # the labels of the data's columns
    before: Any = None  # the transformer that made the points, in a pipeline
    marked: pandas.Index = field(default_factory=lambda: pandas.Index([]))  # places of parts
    # The options of ``plot_modes``.
    grid_shape: tuple[int, int] | None = None
    edges: Any = None
    n_parts: int = 10
    names: Any = None
    grid: bool | None = False  # None: wherever one can be drawn
    cmap: Any = None

    def __post_init__(self) -> None:
        check_count("n_parts", self.n_parts, 1)

    @cached_property
    def points(self) -> Array:
        return self.space.exp(self.vectors, self.base)

    @cached_property
    def mean(self) -> Array:
        return self.space.exp(self.centre[None], self.base)[0]

    @cached_property
    def is_mean(self) -> list[bool]:
        """For each point, whether it is the mean itself."""
        return [np.array_equal(each, self.centre) for each in self.vectors]


class Drawn(NamedTuple):
    """What a drawer tells its caller."""

    ax: Any
    mark: str = ""  # how it has shown the marked parts, such as "dots", if it can
    cell_titles: list[str] | None = None  # if it has drawn the points ``side_by_side``


def level_styles(titles: list[str], style: dict[str, Any]) -> list[dict[str, Any]]:
    """A colour and a line for each level of a term, under the user's style."""
    return [
        {"color": f"C{k}", "linestyle": STYLES[k % len(STYLES)], "label": f"_{title}"} | style
        for k, title in enumerate(titles)
    ]


def refuse_options(space: Space, edges: Any = None, grid: Any = None, names: Any = None) -> None:
    """Raise an error for any of these options that is given, since the picture does not take it."""
    if edges is not None:
        raise ValueError(f"edges join landmarks, but the points are of {space.name}.")
    if grid:
        raise ValueError(f"grid deforms planar landmarks, but the points are of {space.name}.")
    if names is not None:
        raise ValueError(f"names label factors, parts or variables, but {space.name} has none.")


def side_by_side(ax: Any, titles: list[str], bottom: float, top: float) -> None:
    """Make the axes a row of cells of width 1, with a title over each."""
    ax.set(xlim=(-0.5, len(titles) - 0.5), ylim=(bottom, top), aspect=1, yticks=[])
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.set_xticks(range(len(titles)), titles, fontsize=SMALL, **PLAIN)
    ax.spines[:].set_visible(False)


def fit_titles(ax: Any, titles: list[str]) -> None:
    """Wrap, shrink or turn the titles of a settled row of cells, until they do not meet."""
    room = 0.95 * ax.bbox.width * 72 / ax.figure.dpi / len(titles)
    if max(map(text_width, titles)) <= room:
        return
    n_letters = max(int(room / (0.6 * SMALL)), 1)
    wrapped = [textwrap.fill(each, n_letters, break_long_words=False) for each in titles]
    size = min(SMALL, SMALL * room / max(map(text_width, wrapped)))
    if size >= _LEAST_FONT:
        ax.set_xticks(ax.get_xticks(), wrapped, fontsize=size, **PLAIN)
    else:
        ax.set_xticks(ax.get_xticks(), titles, fontsize=_LEAST_FONT, rotation=90, **PLAIN)


def round_length(most: float) -> float:
    """The longest of 1, 2 and 5 times a power of ten that does not exceed a length."""
    power = 10.0 ** np.floor(np.log10(most))
    return float(max(each * power for each in (1, 2, 5) if each * power <= most * (1 + 1e-9)))
