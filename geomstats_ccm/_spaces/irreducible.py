"""The irreducible factors of a space, each of which a regression fits apart from the others."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._geometry.curvature import SPHERICAL, TINY
from .._geometry.matrices import Array, squared_norms
from .._geometry.translations import translated
from .contract import ConstantCurvature, DistanceHessian, Space, curvature_of
from .products import Product
from .pullback import image_of

_MOST_MOVED = 0.01  # of the variance of results, by which the faces of a simplex may move them
_ROUNDING = 1e-12  # of a root
_NEAR_JUMP = 0.25  # of half a turn: the band whose rows tell the density at that distance


class Irreducible(NamedTuple):
    """A factor that is neither a product nor a pullback."""

    space: Space
    columns: Array  # its coordinates among those of the whole space's vectors
    scale: float  # lengths in the whole space, over its own

    def of(self, vectors: Array) -> Array:
        """Its part of the whole space's vectors, in its own unit."""
        return vectors[..., self.columns] / self.scale

    @property
    def half_turn(self) -> float:
        """Half the length of its geodesics, if its points can go all the way round those."""
        curvature = curvature_of(self.space)
        if curvature.sign <= 0 or self.space.point_kind == "composition":
            return np.inf
        return np.pi / 2 if curvature.projective else np.pi

    def mean_hessians(self, logs: Array) -> Array:
        """At each of its own logs, the mean eigenvalue of the Hessian of ``d² / 2``.

        On a circle or a projective space, the gradient of a row half a turn away changes its sign
        at once. The rows near that distance share this infinite Hessian.
        """
        space = self.space
        if isinstance(space, DistanceHessian):
            return space.mean_hessians(logs)
        if not isinstance(space, ConstantCurvature):
            return np.ones(len(logs))
        lengths = np.sqrt(squared_norms(logs) + TINY)
        across = lengths * space.curvature.cos(lengths) / space.curvature.sin(lengths)
        has_jump = space.dim == 1 or space.curvature.projective
        along = 1 - has_jump * (lengths > (1 - _NEAR_JUMP) * self.half_turn) / _NEAR_JUMP
        return (along + (space.dim - 1) * across) / space.dim


def irreducible_factors(space: Space, n_coordinates: int) -> list[Irreducible]:
    """The factors. At constant curvature, vectors may have fewer coordinates than dimensions."""
    space = image_of(space)
    if not isinstance(space, Product):
        return [Irreducible(space, np.arange(n_coordinates), 1.0)]
    factors = []
    for group, numbers in space.by_group(np.arange(space.dim)[None]):
        places = np.rint(group.split(numbers)[0] * group.scales[:, None]).astype(int)
        inner = irreducible_factors(group.space, group.space.dim)
        for own, scale in zip(places, group.scales, strict=True):
            factors += [
                Irreducible(each.space, own[each.columns], scale * each.scale) for each in inner
            ]
    return factors


def check_faces(
    space: Space, base: Array, points: Array, logs: Callable[[], Array], name: str
) -> None:
    """Refuse results that the faces of a simplex have moved far from where their ``logs`` lead."""
    factors = irreducible_factors(space, space.dim)
    compositions = [each for each in factors if each.space.point_kind == "composition"]
    if not compositions:
        return
    wanted, found = logs(), space.log(points, base)
    moved = sum(np.sum(translated(SPHERICAL, e.of(found), e.of(wanted)) ** 2) for e in compositions)
    variance = sum(np.sum(each.of(wanted) ** 2) for each in compositions)
    if moved > _MOST_MOVED * variance + len(points) * _ROUNDING**2:
        raise ValueError(
            f"The {name} reach beyond the faces of the simplex, where a proportion would be "
            f"negative. The nearest compositions lie {moved / variance:.1%} of their variance "
            "away, which would put back some of what is taken out. Pass the roots np.sqrt(X) with "
            'the space "sphere", which has the same geometry and no faces.'
        )
