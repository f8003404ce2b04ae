"""The tangent map, with arrows for the entries of a point that load most."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._estimator.model import Model
from .._estimator.options import check_count
from .._estimator.unwrapping import unwrapped
from .._geometry.matrices import Array
from .._spaces.flat import is_square
from .._spaces.parts import CONNECTED
from ..estimators import PGA
from ._captions import write_all_names, write_below
from ._common import checked_components, settle
from ._embedding import plot_embedding
from ._names import shortened

_REACH = 0.8  # of the data's extent, which the arrows may reach
_COORDINATES = "xyz"


def plot_biplot(
    estimator: Any,
    X: Any,
    ax: Any = None,
    *,
    n_largest: int = 8,
    labels: Any = None,
    names: Any = None,
    components: Sequence[int] = (0, 1),
    **style: Any,
) -> Any:
    """Draw the tangent map on two axes, with arrows for the entries that load most on them.

    The arrows are rows of ``get_loadings``, all enlarged by one factor that the figure states. Of
    a symmetric matrix, each pair of variables has one.

    Parameters
    ----------
    estimator : fitted PGA estimator
        It needs at least two axes.
    X : array-like of shape (n_samples, *space.shape)
        The points to show.
    ax : matplotlib axes, optional
        Where to draw; by default in a new figure.
    n_largest : int, default=8
        The number of arrows.
    labels : array-like of shape (n_samples,), optional
        Classes, or numbers, that colour the points.
    names : sequence of str, optional
        The names of all columns, landmarks, factors, or variables of a matrix. A dict, or a
        sequence with a name for each row instead, names the points.
    components : pair of int, default=(0, 1)
        The axes that run across and up, counted from 0.
    **style
        For matplotlib's ``scatter``, or the ``outline`` and ``edges`` of `plot_embedding`.

    Returns
    -------
    matplotlib axes
        The axes that were drawn in.

    Examples
    --------
    >>> from geomstats.datasets.utils import load_cities
    >>> from geomstats_ccm import PGA
    >>> X = load_cities()[0]
    >>> ax = plot_biplot(PGA("sphere").fit(X), X, names=["x", "y", "z"])
    >>> sorted(each.get_text() for each in ax.texts if each.get_text())
    ['x', 'y', 'z']
    """
    found = unwrapped(estimator)
    model = found.model
    if not isinstance(found.estimator, PGA):
        raise TypeError(f"{type(found.estimator).__name__} has no loadings. Use PGA.")
    check_count("n_largest", n_largest, 1)
    shape, pair = model.space.shape, checked_components(model, components)
    if names is not None and (isinstance(names, Mapping) or len(names) != shape[0]):
        if not isinstance(names, Mapping) and len(names) != np.shape(X)[0]:
            raise ValueError(f"names has {len(names)} entries, but a point has {shape[0]} parts.")
        style["names"], names = names, None
    style.setdefault("alpha", 0.45)
    ax = plot_embedding(estimator, X, ax, labels=labels, kind="tangent", components=pair, **style)
    loadings = model.loadings().to_numpy()[:, pair]
    entries = np.arange(np.prod(shape))[-len(loadings) :]  # the hyperboloid's time has no loading
    lengths = np.hypot(*loadings.T) * ~_mirrored_entries(loadings, shape)
    largest = np.argsort(-lengths, kind="stable")[: min(n_largest, np.count_nonzero(lengths))]
    extent = np.abs(np.vstack([each.get_offsets() for each in ax.collections])).max(axis=0)
    factor = _REACH * (extent.min() or extent.max() or 1) / lengths.max()
    tips = factor * loadings[largest]
    arrow = {"arrowstyle": "->", "color": "0.15", "shrinkA": 0, "shrinkB": 0, "linewidth": 0.8}
    for tip in tips:
        ax.annotate("", tip, (0, 0), arrowprops=arrow)
    ax.update_datalim(tips)
    ax.autoscale_view()
    settle(ax)
    write_below(ax, [f"arrows: loadings × {factor:.2g}"])
    write_all_names(ax, tips, _entry_names(model, entries[largest], names), outwards=True)
    return ax


def _mirrored_entries(loadings: Array, shape: tuple[int, ...]) -> Array:
    """Which entries only repeat another: those below the diagonals of symmetric matrices."""
    if is_square(shape[-2:]):
        matrices = loadings.T.reshape(-1, *shape[-2:])
        if np.allclose(matrices, matrices.mT, rtol=1e-6, atol=1e-12):
            return np.broadcast_to(np.tri(shape[-1], k=-1, dtype=bool), shape).ravel()
    return np.zeros(len(loadings), bool)


def _entry_names(model: Model, entries: Array, names: Any) -> list[str]:
    """What to call some entries of a flattened point, given any names along its first axis."""
    space, shape = model.space, model.space.shape
    own = model.columns if names is None and len(shape) == 1 else names
    usual = "factor" if space.factors else "column" if len(shape) == 1 else "row"
    noun = {"shape": "landmark", "pose": "row"}.get(space.point_kind, usual)
    parts = shortened([f"{noun} {each}" for each in range(shape[0])] if own is None else own)
    texts = []
    for first, *others in np.transpose(np.unravel_index(entries, shape)).tolist():
        if space.point_kind in CONNECTED:
            i, j = (first, others[0]) if own is None else (parts[first], parts[others[0]])
            texts.append(f"({i}, {j})" if own is None else f"{i} – {j}" if i != j else f"{i}")
        elif len(others) == 1 and shape[1] <= len(_COORDINATES):
            texts.append(f"{parts[first]}, {_COORDINATES[others[0]]}")
        else:
            texts.append(f"{parts[first]} {others or ''}".strip())
    return texts
