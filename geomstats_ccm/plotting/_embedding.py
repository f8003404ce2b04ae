"""Data of any dimension on two of their axes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from .._data.dask_tables import read_together
from .._estimator.options import check_choice, check_number
from .._estimator.unwrapping import Unwrapped, unwrapped
from .._geometry.curvature import FLAT, TINY, Curvature, haversine_distances, polar_form
from .._geometry.matrices import Array, with_first_column
from .._nested_spheres.method import NestedSpheres
from .._pga.method import Map
from .._spaces.contract import curvature_of
from ..estimators import PGA
from ._captions import HALO, write_some_names
from ._common import (
    GREY,
    PLAIN,
    SMALL,
    axis_names,
    broken_path,
    checked_components,
    checked_edges,
    draw_disk,
    draw_sphere,
    equal_scales,
    geodesic_paths,
    new_axes,
)
from ._groups import confidence_ellipse, draw_outlines, hull
from ._marks import draw_points, layers_of, legend
from ._names import names_by_row

_N_STEPS = 48  # along an edge
# For each sign of the curvature, the distance at unit curvature that a tenth of the points must
# exceed for the curvature to show. Compositions and shapes stay below that of the sphere.
_SHOWS_FROM = {-1: 0.5, 1: 1.3}
_CROWDED = 0.9  # the norm in the Poincaré disk beyond which points merge with the rim

Placement = Callable[[Array, Array], Array]  # from a map's ``c`` and ``u`` to places in the plot


def plot_embedding(
    estimator: Any,
    X: Any,
    ax: Any = None,
    *,
    labels: Any = None,
    names: Any = None,
    components: Sequence[int] = (0, 1),
    outline: str | None = None,
    confidence: float = 0.95,
    radius: str = "auto",
    kind: str = "auto",
    edges: Any = None,
    **style: Any,
) -> Any:
    """Draw the points on two axes, with the base point at 0 and distances in the metric's units.

    Most data get a plain scatter plot. Where the curvature shows, as for hyperbolic embeddings and
    widely spread directions, they get a disk whose rings mark distances from the base point.

    Parameters
    ----------
    estimator : fitted estimator
        It needs at least two axes.
    X : array-like of shape (n_samples, *space.shape)
        The points to show.
    ax : matplotlib axes, optional
        Where to draw; by default in a new figure. In three-dimensional axes, spherical data appear
        on the globe.
    labels : array-like of shape (n_samples,), optional
        Classes, which get colours and shapes, or more than 20 different numbers, which get a colour
        bar. Of more than 20 classes the 10 largest are told apart. Missing labels are grey.
    names : sequence of str or None, or a dict from row to str, optional
        Names of points. Up to 40 are written, earlier ones first, where they overlap no other.
    components : pair of int, default=(0, 1)
        The axes that run across and up, counted from 0. Other pairs of nested spheres are scores.
    outline : {"hull", "ellipse"}, optional
        Draws each class's mean on the map, with its convex hull or the confidence ellipse of that
        mean. The ellipse is Hotelling's: it needs independent rows, and takes the axes as given.
    confidence : float, default=0.95
        That of the ellipses.
    radius : {"auto", "poincare", "distance"}, default="auto"
        The other two ask for a disk, if the map is curved. For hyperbolic data "poincare" is the
        Poincaré disk, and "distance" draws each point at its true distance from the centre, as
        "auto" does if a quarter of the points have a norm above 0.9.
    kind : {"auto", "closest", "radial", "tangent"}, default="auto"
        The map, of those that ``embed`` gives. "auto" is "radial" for PGA in hyperbolic space,
        where the closest points collapse towards the middle, a ``GeodesicEmbedding``'s own kind,
        and otherwise "closest".
    edges : array-like of shape (n_edges, 2), optional
        Pairs of rows, such as a hierarchy's children and parents, to join by the map's geodesics.
    **style
        For matplotlib's ``scatter``, such as ``s``, ``marker`` or ``cmap``.

    Returns
    -------
    matplotlib axes
        The axes that were drawn in.

    Examples
    --------
    >>> from geomstats.datasets.utils import load_connectomes
    >>> from geomstats_ccm import PGA
    >>> X, _, ill = load_connectomes()
    >>> pga = PGA("correlation", 3).fit(X)
    >>> plot_embedding(pga, X, labels=ill, components=(1, 2), outline="ellipse").get_ylabel()
    'axis 3 (4.7%)'
    """
    X, labels, names = read_together(X, labels, names)
    found = unwrapped(estimator, X)
    model = found.model
    check_choice("radius", radius, ("auto", "poincare", "distance"))
    if outline is not None:
        check_choice("outline", outline, ("hull", "ellipse"))
    check_number("confidence", confidence, below=1, positive=True)
    pair = checked_components(model, components)
    view, caption = map_of(found, found.points(), pair, kind)
    layers = layers_of(labels, len(view.c), style, "C0", X)
    names = None if names is None else names_by_row(names, len(view.c), X)
    paths = None if edges is None else _geodesics(view, checked_edges(edges, len(view.c), "rows"))
    note = f"{confidence:.0%} ellipses of the means" if outline == "ellipse" else ""

    ax, place = draw_backdrop(ax, found, view, pair, [caption, note], radius)
    if paths is not None:
        lines = place(paths.c, paths.u).reshape(-1, _N_STEPS, 3 if ax.name == "3d" else 2)
        ax.plot(*broken_path(lines).T, color="0.55", linewidth=0.5, zorder=0.5, label="_edges")
    shown = place(view.c, view.u)
    entries = draw_points(ax, shown, layers, title=getattr(labels, "name", None))
    if outline is not None:
        around = hull if outline == "hull" else partial(confidence_ellipse, confidence=confidence)
        logs = view.curvature.log(view.c, view.u)
        draw_outlines(ax, logs, layers, around, lambda some: place(*view.curvature.exp(some)))
    legend(ax, entries)
    if names:
        write_some_names(ax, shown, names)
    return ax


def draw_backdrop(
    ax: Any, found: Unwrapped, view: Map, pair: list[int], notes: list[str], radius: str = "auto"
) -> tuple[Any, Placement]:
    """Make plain axes, a disk or a globe for a map, and give the way to place points there.

    The first of the ``notes`` names the map.
    """
    on_globe = ax is not None and ax.name == "3d" and view.curvature.sign > 0
    ax, (first, second) = new_axes(ax, three_d=on_globe), axis_names(found.estimator, pair)
    if on_globe:
        draw_sphere(ax, np.array([1.0, 0, 0]))
        words = "\n".join([f"{first} across, {second} up", *notes])
        ax.text2D(
            0.5, 0, words, transform=ax.transAxes, ha="center", va="top", fontsize=SMALL, **PLAIN
        )
        return ax, with_first_column
    scale, (caption, *others) = found.model.space.scale * view.radius, notes
    place: Placement = partial(_at_true_radii, view.curvature, scale)
    if view.curvature.sign and (radius != "auto" or _curvature_shows(view)):
        in_disk = _draw_rings(ax, view, scale, radius)
        place = _in_disk if in_disk else place
        caption += " in the Poincaré disk" if in_disk else " at true radii"
    else:
        equal_scales(ax)
    ax.set(xlabel="\n".join(filter(None, [first, caption, *others])), ylabel=second)
    return ax, place


def map_of(found: Unwrapped, points: Array, pair: list[int], kind: str = "auto") -> tuple[Map, str]:
    """The points on two axes, and the words for that map."""
    model, method = found.model, found.model.method
    if kind == "auto":
        far = isinstance(found.estimator, PGA) and curvature_of(model.space).sign < 0
        kind = found.kind or ("radial" if far else "closest")
    kind = model.checked_kind(kind)
    if isinstance(method, NestedSpheres) and pair != [0, 1]:  # only the first two make a sphere
        scores = method.scores(points, model.subspace)[pair].T
        return Map(FLAT, np.ones(len(scores)), scores), "scores"
    view = method.mapped(points, model.subspace._replace(axes=model.subspace.axes[pair]), kind)
    return view, method.projections if kind == "closest" else f"{kind} map"


def _curvature_shows(view: Map) -> bool:
    curvature = view.curvature
    distances = np.hypot(*curvature.log(view.c, view.u).T) * (2 if curvature.projective else 1)
    return bool(np.quantile(distances, 0.9) > _SHOWS_FROM[curvature.sign])


def _geodesics(view: Map, edges: Array) -> Map:
    """``_N_STEPS`` points along each edge's geodesic, one edge after the other."""
    curvature = Curvature(view.curvature.sign)  # an edge stays on the map, whatever its rim joins
    first, second = edges.T
    logs = curvature.log(view.c, view.u).T
    squares, _ = haversine_distances(
        curvature, polar_form(curvature, logs[:, first]), logs[:, second], False
    )
    ends = with_first_column(view.c, view.u)
    steps = geodesic_paths(curvature, ends[first], ends[second], np.sqrt(squares) + 1e-9, _N_STEPS)
    return view._replace(c=steps[..., 0].ravel(), u=steps[..., 1:].reshape(-1, 2))


def _at_true_radii(curvature: Curvature, scale: float, c: Array, u: Array) -> Array:
    return scale * curvature.log(c, u)


def _in_disk(c: Array, u: Array) -> Array:
    return u / (1 + c)[:, None]


def _draw_rings(ax: Any, view: Map, scale: float, radius: str) -> bool:
    """Draw the backdrop, and tell whether it is the Poincaré disk."""
    shown, in_disk = _at_true_radii(view.curvature, scale, view.c, view.u), False
    reach = 1.03 * np.hypot(*shown.T).max() + TINY**0.25
    rings = np.asarray(MaxNLocator(4).tick_values(0, reach))
    rings = places = rings[(rings > 0) & (rings < reach)]
    if view.curvature.sign < 0:
        crowded = np.quantile(np.hypot(*_in_disk(view.c, view.u).T), 0.75) > _CROWDED
        in_disk = radius == "poincare" or (radius == "auto" and not crowded)
        if in_disk:
            reach, places = 1.0, np.tanh(rings / scale / 2)
    draw_disk(ax, reach)
    ax.plot([-reach, reach, np.nan, 0, 0], [0, 0, np.nan, -reach, reach], c=GREY, lw=0.6, zorder=0)
    toward = _emptiest_direction(shown)
    last, centred = -np.inf, {"ha": "center", "va": "center", "path_effects": HALO}
    for distance, place in zip(rings, places, strict=True):
        if place - last > 0.07 * reach:
            ax.add_patch(Circle((0, 0), place, fill=False, color=GREY, linewidth=0.6, zorder=0))
            ax.text(*place * toward, f"{distance:g}", color="0.3", fontsize=SMALL - 1, **centred)
            last = place
    return in_disk


def _emptiest_direction(points: Array) -> Array:
    """The unit vector through the middle of the twelfth of the plane with the fewest points."""
    counts, edges = np.histogram(np.arctan2(points[:, 1], points[:, 0]), 12, (-np.pi, np.pi))
    angle = edges[counts.argmin()] + np.pi / 12
    return np.array([np.cos(angle), np.sin(angle)])
