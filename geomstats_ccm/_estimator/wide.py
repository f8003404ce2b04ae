"""Wide data on a sphere: n independent points are fitted on the sphere of their span.

One Gram matrix is then the only work that grows with the columns.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._data.cloud import SmallCloud
from .._geometry.matrices import Array, is_sparse
from .._solvers.shared.span import span_by_gram
from .._solvers.shared.spectrum import orthonormalized
from .._spaces.spheres import SphereChart


class Subsphere(NamedTuple):
    cloud: SmallCloud
    chart: SphereChart  # of the whole space
    lift: Callable[[Array], Array]

    def lifted(self, base: Array, axes: Array) -> tuple[Array, Array]:
        """A base point and axes of the subsphere, as those of the whole space."""
        vectors = self.lift(np.vstack([base, self.cloud.chart.push(axes, base)]))
        base, axes = self.chart.frame_of(vectors[0], vectors[1:])
        return base, orthonormalized(axes, axes[:0])


def subsphere_of(cloud: Any, n_axes: int) -> Subsphere | None:
    """None unless the cloud is wide, on a plain sphere, well conditioned and spans ``n_axes``."""
    if not isinstance(cloud, SmallCloud) or not isinstance(cloud.chart, SphereChart):
        return None
    if cloud.chart.aligns or cloud.curvature.projective:
        return None
    n_points = len(cloud.points)
    if not n_axes < n_points < cloud.chart.dim or is_sparse(cloud.points):
        return None
    if (span := span_by_gram(cloud.chart.to_vectors(cloud.points))) is None:
        return None
    points, lift = span
    return Subsphere(
        SmallCloud(SphereChart(n_points - 1), points, cloud.weights), cloud.chart, lift
    )
