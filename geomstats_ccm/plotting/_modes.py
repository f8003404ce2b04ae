"""Modes of variation: what moving along one axis does to a shape or a distribution."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas
from geomstats.geometry.discrete_curves import DiscreteCurvesStartingAtOrigin
from geomstats.geometry.landmarks import Landmarks
from matplotlib.cbook import normalize_kwargs
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.spatial.transform import Rotation
from scipy.stats import norm

from .._data.containers import to_backend
from .._estimator.model import Model
from .._estimator.options import check_count
from .._estimator.tangent_pca import BasePGA
from .._estimator.unwrapping import unwrapped
from .._geometry.matrices import Array
from .._pga.method import CurvatureMethod
from .._spaces.any_metric import AnyMetric
from .._spaces.contract import Space
from .._spaces.descriptions import Description
from .._spaces.hyperbolic import Normals, NormalsByVariance
from .._spaces.products import Product, ProductCheck
from .._spaces.rotations import PlaneAngles, PlaneRotations, Rotations
from .._spaces.shapes import PreShapes
from .._spaces.spd import SPDCheck
from .._spaces.spheres import FunctionSphere, Simplex
from ..features.normals import NormalEmbedding
from ..features.ridges import outline
from ..features.shapes import SchrodingerDistanceTransform
from ._common import PLAIN, check_component, legend, names_of_parts, new_axes
from ._factors import draw_factors, leading_factors
from ._figures import draw_covariances, draw_frames, draw_images, draw_landmarks

Styles = list[dict[str, Any]]  # one for each step


def plot_modes(
    estimator: Any,
    ax: Any = None,
    *,
    component: int = 0,
    steps: Sequence[float] = (-2, -1, 0, 1, 2),
    grid_shape: tuple[int, int] | None = None,
    edges: Any = None,
    n_parts: int = 10,
    names: Any = None,
    grid: bool = False,
    **style: Any,
) -> Any:
    """Draw the points at some steps from the base point along one principal geodesic.

    Images, the outlines of Schrödinger fields, landmarks, curves and rotated frames appear side by
    side, in three dimensions where they have three. Covariances and correlations appear as their
    differences from the mean, or for two variables as ellipses. Compositions appear by the parts
    that change most, distributions as densities, and other points as profiles of their coordinates.

    A product has a row for each of the factors that contribute most. Torsions are dials, and
    rotations and directions dials of their angle from the mean, all in degrees. Tensors are
    ellipses or differences, and other factors bars of the change in their coordinates.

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
    edges : array-like of shape (n_edges, 2), optional
        The landmarks to join. By default planar ones are joined in order, and others by the
        shortest tree of their mean.
    n_parts : int
        The most factors of a product, or parts of a composition, to show. A cross marks a part that
        has fallen to 0, and is rising again only because the path is reflected in that face.
    names : sequence of str, optional
        The names of all those factors or parts, or of a matrix's variables.
    grid : bool
        For planar landmarks, adds the thin-plate-spline grid that deforms the mean into each shape.
    **style
        For matplotlib's ``plot``.
    """
    found = unwrapped(estimator)
    pga = found.estimator
    model = found.model
    check_component(pga, component)
    space = model.space
    unit = float(pga.explained_variance_[component]) ** 0.5 / space.scale
    check_count("n_parts", n_parts, 1)
    arcs = unit * np.asarray(steps, float)
    points = model.method.along_axis(arcs, component, model.subspace)
    subject = _subject(space, model.description)
    before = found.steps[-1] if found.steps else None
    fields = before if isinstance(before, SchrodingerDistanceTransform) and not grid_shape else None
    grid_shape = fields.grid_shape if fields else grid_shape
    if grid_shape is not None and np.prod(grid_shape) != points[0].size:
        raise ValueError(
            f"grid_shape={grid_shape} does not hold points of {points[0].size} entries."
        )
    titles = [f"{step:+g}σ" if step else "mean" for step in steps]
    colors = [
        plt.get_cmap("coolwarm")(0.5 + step / 2 / np.abs(steps).max()) if step else "k"
        for step in steps
    ]

    styles = [{"color": color} | normalize_kwargs(style, Line2D) for color in colors]

    mean = np.asarray(pga.base_point_)
    if subject == "curve":  # its first point, the origin, is left out
        points, mean = np.pad(points, ((0, 0), (1, 0), (0, 0))), np.pad(mean, ((1, 0), (0, 0)))
        edges = np.arange(len(mean) - 1)[:, None] + [0, 1] if edges is None else edges
    landmarks = subject in ("landmarks", "curve") and mean.ndim == 2 and mean.shape[1] > 1
    covariances = subject == "covariance"
    rotations = _as_rotations(space, points)
    curves = _as_functions(space, points)
    things = points if landmarks else rotations
    if edges is not None and not landmarks:
        raise ValueError(f"edges join landmarks, but the points are of {space.name}.")
    if grid and not (landmarks and mean.shape[1] == 2):
        raise ValueError(f"grid deforms planar landmarks, but the points are of {space.name}.")
    if subject == "product" and grid_shape is None:
        assert isinstance(pga, BasePGA)  # the other estimators take no products
        shares = model.contributions().iloc[:, component]
        shown = leading_factors(model, component, shares, names, n_parts)
        return draw_factors(ax, shown, points, mean, arcs, titles, styles)
    if names is not None and not (covariances or isinstance(space, Simplex)):
        raise ValueError(f"names label factors, parts or variables, but {space.name} has none.")
    solid = grid_shape is None and things is not None and things.shape[2] > 2
    size = (6.4, 4.4) if things is None and grid_shape is None and not covariances else (9, 2.6)
    ax = new_axes(ax, three_d=solid and (ax is None or ax.name == "3d"), size=size)
    if grid_shape is not None:
        images = points.reshape(-1, *grid_shape)
        draw_images(
            ax, images, titles, [outline(i, fields.tau) for i in images] if fields else None
        )
    elif landmarks:
        draw_landmarks(
            ax, points - mean.mean(axis=0), mean - mean.mean(axis=0), edges, grid, titles, styles
        )
    elif covariances:
        variables = pandas.RangeIndex(len(mean), name="variable")
        names = None if names is None else names_of_parts(variables, names)
        draw_covariances(ax, points, mean, names, titles, styles)
    elif rotations is not None:
        draw_frames(ax, rotations, titles, styles)
    elif isinstance(before, NormalEmbedding):
        _densities(ax, np.asarray(before.inverse_transform(points)), titles, styles)
    elif subject == "normals":
        _densities(ax, _means_and_deviations(space, points), titles, styles)
    elif curves is not None:
        for values, title, own in zip(curves[1], titles, styles, strict=True):
            ax.plot(curves[0], values, label=title, **own)
        ax.set(xlabel="value", ylabel=curves[2])
        ax.legend(fontsize="small")
    elif isinstance(space, Simplex):
        parts = pandas.Index(model.columns or map(str, range(space.shape[0])), name="part")
        names = np.array(names_of_parts(parts, names))
        reflected = _reflected(space, model, arcs, component)
        _parts(ax, points, reflected, names, n_parts, titles, styles)
    else:
        _profiles(ax, points.reshape(len(points), -1), titles, styles)
        ax.set(xlabel="coordinate")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def _subject(space: Space, description: Description) -> str:
    """What the points are: "covariance", "landmarks", "curve", "normals", "product" or nothing."""
    manifold = getattr(space, "manifold", None)
    if isinstance(space.check, SPDCheck):
        return "covariance"
    if isinstance(manifold, DiscreteCurvesStartingAtOrigin):
        return "curve"
    is_landmarks = description["space"] == "Landmarks" or isinstance(manifold, Landmarks)
    if is_landmarks or isinstance(space, PreShapes):
        return "landmarks"
    factors = [each.space for each in space.groups] if isinstance(space, Product) else [space]
    if all(isinstance(each, Normals) for each in factors):
        return "normals"
    return "product" if isinstance(space, Product) or isinstance(space.check, ProductCheck) else ""


def _as_rotations(space: Space, points: Array) -> Array | None:
    if isinstance(space, Rotations):
        return points if space.matrices else Rotation.from_rotvec(points).as_matrix()
    if isinstance(space, PlaneAngles):
        return Rotation.from_rotvec(points * [0, 0, 1]).as_matrix()[:, :2, :2]
    return points if isinstance(space, PlaneRotations) else None


def _means_and_deviations(space: Space, points: Array) -> Array:
    if not isinstance(space, Product):
        return points
    pairs = np.concatenate(
        [
            each.of(points) ** [1, 0.5 if isinstance(each.space, NormalsByVariance) else 1]
            for each in space.groups
        ],
        axis=1,
    )
    return pairs.mT.reshape(len(points), -1)


def _as_functions(space: Space, points: Array) -> tuple[Array, Array, str] | None:
    """Places, the points' values there and their name, for roots of densities and distributions."""
    if isinstance(space, FunctionSphere):
        if (points.mean(axis=0) < -0.05 * points.max()).any():
            return space.domain, points, "function"
        return space.domain, points**2 / np.ptp(space.domain), "density"
    if not isinstance(space, AnyMetric) or getattr(space.manifold, "support_shape", None) != ():
        return None

    def densities(places: Array) -> Array:
        with np.errstate(all="ignore"):
            values = space.manifold.point_to_pdf(to_backend(points))(to_backend(places))
        return np.nan_to_num(np.asarray(values), posinf=0).reshape(len(points), -1)

    wide = np.geomspace(1e-9, 1e9, 4000)  # geomstats' families have positive values
    masses = (densities(wide) * wide).cumsum(axis=1)
    held = wide[((masses > 1e-3 * masses[:, -1:]) & (masses < 0.999 * masses[:, -1:])).any(axis=0)]
    places = np.linspace(held[0], held[-1], 300)
    return places, densities(places), "density"


def _reflected(space: Simplex, model: Model, arcs: Array, component: int) -> Array:
    """For each step and part, whether its root has changed sign since the base point."""
    method, (base, axes) = model.method, model.subspace
    assert isinstance(method, CurvatureMethod)
    scores = np.outer(np.r_[0, arcs], np.eye(component + 1)[component])
    roots = space.roots(*method.lifted(*method.from_scores(scores), axes[: component + 1]), base)
    return roots[1:] * np.where(roots[0] < 0, -1, 1) < 0


def _profiles(ax: Any, rows: Array, titles: list[str], styles: Styles, *more: Any) -> None:
    marker = {"marker": "." if rows.shape[1] < 50 else None}
    lines = [
        ax.plot(r, label=t, **marker | s)[0] for r, t, s in zip(rows, titles, styles, strict=True)
    ]
    legend(ax, [*zip(lines, titles, strict=True), *more])


def _parts(
    ax: Any,
    points: Array,
    reflected: Array,
    names: Array,
    count: int,
    titles: list[str],
    styles: Styles,
) -> None:
    shown = np.argsort(-np.ptp(points, axis=0), kind="stable")[:count]
    shown = np.sort(shown) if len(shown) == len(names) else shown
    shares = (points * reflected).sum(axis=1)
    titles = [
        f"{t}, {s:.0%} reflected" if s >= 0.01 else t for t, s in zip(titles, shares, strict=True)
    ]
    steps, places = np.nonzero(reflected[:, shown])
    more = []
    if len(steps):
        colors = [styles[step]["color"] for step in steps]
        crosses = ax.scatter(
            places,
            points[steps, shown[places]],
            marker="x",
            s=60,
            c=to_rgba_array(colors),
            zorder=3,
        )
        more = [(crosses, "reflected in a face")]
    _profiles(ax, points[:, shown], titles, styles, *more)
    tilt = (
        {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
        if max(map(len, names[shown])) > 4
        else {}
    )
    ax.set_xticks(range(len(shown)), names[shown], fontsize="small", **tilt, **PLAIN)
    which = "part" if len(shown) == len(names) else f"the {len(shown)} parts that change most"
    ax.set(xlabel=which, ylabel="probability")


def _densities(ax: Any, rows: Array, titles: list[str], styles: Styles) -> None:
    """Each variable's densities on a baseline of their own."""
    means, deviations = np.hsplit(rows, 2)
    spacing = 1.1 * norm.pdf(0) / deviations.min()
    low, high = (means - 3 * deviations).min(), (means + 3 * deviations).max()
    for (row, variable), mean in np.ndenumerate(means):
        deviation = deviations[row, variable]
        x = np.sort(np.r_[np.linspace(low, high, 200), mean + deviation * np.linspace(-3, 3, 101)])
        label = None if variable else titles[row]
        ax.plot(x, norm.pdf(x, mean, deviation) + variable * spacing, label=label, **styles[row])
    ax.set(xlabel="value", ylabel="density")
    if means.shape[1] > 1:
        ax.set_yticks(spacing * np.arange(means.shape[1]), map(str, range(means.shape[1])))
        ax.set_ylabel("density of each variable")
    ax.legend(fontsize="small")
