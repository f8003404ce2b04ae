"""Modes of variation: what moving along one axis does to a shape or a distribution."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import MaxNLocator
from scipy.stats import norm
from sklearn.pipeline import Pipeline

from .._estimator.options import is_integer
from .._geometry.matrices import Array
from .._spaces.hyperbolic import NormalChart
from .._spaces.spheres import PreShapeChart, SimplexChart
from ..features import NormalEmbedding, SchrodingerDistanceTransform
from ._common import new_axes, unwrapped


def plot_modes(
    estimator: Any,
    ax: Any = None,
    *,
    component: int = 0,
    steps: Sequence[float] = (-2, -1, 0, 1, 2),
    grid_shape: tuple[int, int] | None = None,
) -> Any:
    """Draw the points at some steps from the base point along one principal geodesic.

    Images and Schrödinger fields appear side by side, and so do pre-shapes, by their first two
    coordinates. Normal distributions appear as densities, and other points as profiles of their
    coordinates.

    Parameters
    ----------
    estimator : fitted estimator
        In a ``Pipeline``, a ``SchrodingerDistanceTransform`` or ``NormalEmbedding`` before it
        tells what the points stand for.
    ax : matplotlib axes, optional
    component : int
        The axis, counted from 0.
    steps : sequence of float
        In units of the root of that axis's ``explained_variance_``.
    grid_shape : (rows, columns), optional
        Shows the points as images of this shape.
    """
    pga, _ = unwrapped(estimator)
    model = pga._fitted()
    if not is_integer(component) or not 0 <= component < pga.n_components_:
        raise ValueError(
            f"component must be between 0 and {pga.n_components_ - 1}, not {component}."
        )
    chart = model.chart
    unit = float(pga.explained_variance_[component]) ** 0.5 / chart.scale
    vectors = unit * np.outer(steps, model.axes[component])
    points = chart.place(*chart.curvature.exp(vectors), model.base)
    before = estimator[-2] if isinstance(estimator, Pipeline) and len(estimator) > 1 else None
    square = isinstance(before, SchrodingerDistanceTransform) and grid_shape is None
    grid_shape = before.grid_shape if square and before else grid_shape
    if grid_shape is not None and np.prod(grid_shape) != points[0].size:
        raise ValueError(
            f"grid_shape={grid_shape} does not hold points of {points[0].size} entries."
        )
    titles = [f"{step:+g}σ" if step else "mean" for step in steps]
    colors = [
        plt.get_cmap("coolwarm")(0.5 + step / 2 / np.abs(steps).max()) if step else "k"
        for step in steps
    ]

    outlines = isinstance(chart, PreShapeChart) and chart.shape[1] > 1
    ax = new_axes(ax, size=(9, 2.4) if outlines or grid_shape is not None else (6.4, 4.4))
    if grid_shape is not None:
        _images(ax, points.reshape(-1, *grid_shape), titles, square)
    elif outlines:
        _outlines(ax, points[:, :, :2], titles, colors)
    elif isinstance(before, NormalEmbedding):
        _densities(ax, np.asarray(before.inverse_transform(points)), titles, colors)
    elif isinstance(chart, NormalChart):
        _densities(ax, points, titles, colors)
    else:
        for point, title, color in zip(points, titles, colors, strict=True):
            ax.plot(point.ravel(), marker="." if point.size < 50 else None, c=color, label=title)
        parts = isinstance(chart, SimplexChart)
        ax.set(
            xlabel="category" if parts else "coordinate", ylabel="probability" if parts else None
        )
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.legend(fontsize="small")
    return ax


def _side_by_side(ax: Any, titles: list[str], height: float) -> None:
    ax.set(xlim=(-0.5, len(titles) - 0.5), ylim=(-height / 2, height / 2), aspect=1, yticks=[])
    ax.set_xticks(range(len(titles)), titles)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


def _images(ax: Any, images: Array, titles: list[str], square: bool) -> None:
    height = 1.0 if square else images.shape[1] / images.shape[2]
    for place, image in enumerate(images):
        extent = place - 0.48, place + 0.48, -0.48 * height, 0.48 * height
        ax.imshow(image, extent=extent, cmap="Greys", vmin=0, vmax=images.max())
    _side_by_side(ax, titles, height)


def _outlines(ax: Any, shapes: Array, titles: list[str], colors: list[Any]) -> None:
    shapes = 0.46 * shapes / np.abs(shapes).max()
    for place, (shape, color) in enumerate(zip(shapes, colors, strict=True)):
        ax.plot(shape[:, 0] + place, shape[:, 1], ".-", markersize=3, linewidth=1, color=color)
    _side_by_side(ax, titles, 1.0)


def _densities(ax: Any, rows: Array, titles: list[str], colors: list[Any]) -> None:
    """Each variable's densities on a baseline of their own."""
    means, deviations = np.hsplit(rows, 2)
    spacing = 1.1 * norm.pdf(0) / deviations.min()
    low, high = (means - 3 * deviations).min(), (means + 3 * deviations).max()
    for (row, variable), mean in np.ndenumerate(means):
        deviation = deviations[row, variable]
        x = np.sort(np.r_[np.linspace(low, high, 200), mean + deviation * np.linspace(-3, 3, 101)])
        label = None if variable else titles[row]
        ax.plot(x, norm.pdf(x, mean, deviation) + variable * spacing, c=colors[row], label=label)
    ax.set(xlabel="value", ylabel="density")
    if means.shape[1] > 1:
        ax.set_yticks(spacing * np.arange(means.shape[1]), map(str, range(means.shape[1])))
        ax.set_ylabel("density of each variable")
    ax.legend(fontsize="small")
