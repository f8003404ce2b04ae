"""HoroPCA as a method: its projections are along horospheres."""

from collections.abc import Iterator

import numpy as np

from .._geometry import horospheres
from .._geometry.closed_forms import Points, Split
from .._geometry.matrices import Array, running_sums
from .._solvers.other.ideal_points import ideal_points
from .._solvers.shared.task import Axes, Task
from .methods import Measures, Method
from .reporting import warn


class Horospherical(Method):
    """HoroPCA. The axes are ideal points, so their signs matter."""

    in_blocks = False
    projections = "horospherical projection"
    no_point = (
        "No point has the Busemann coordinates in {}: their horospheres do not meet. Those of "
        "transform always do; larger coordinates are larger horospheres."
    )

    def axes(self, task: Task) -> Iterator[Axes]:
        rank = task.spectrum.n_trusted(task.floor)
        if task.n_axes > 1 and 0 < rank <= task.n_axes:
            warn(
                f"The data span no more directions than n_components={task.n_axes}, and there "
                "horospheres fold the space: two points share each set of coordinates, and project "
                "and inverse_transform give the same one for both. To lose nothing, use "
                "ConstantCurvaturePGA."
            )
        return ideal_points(task)

    def scores(self, points: Points, axes: Array) -> Array:
        return self._scores(points.split(axes))

    def _scores(self, split: Split) -> Array:
        return np.log(horospheres.gaps(split))

    def distances(self, points: Points, axes: Array) -> Array:
        return self._distances(points.split(axes))

    def _distances(self, split: Split) -> Array:
        across = running_sums(split.across, split.along[::-1] ** 2)[::-1]
        splits = (Split(split.c, split.along[:k], each) for k, each in enumerate(across))
        return np.array([horospheres.distance_to_projection(each) for each in splits])

    def closest(self, points: Points, axes: Array) -> tuple[Array, Array]:
        return horospheres.projection(points.split(axes))

    def reconstruct(self, scores: Array) -> tuple[Array, Array]:
        return horospheres.from_busemann(scores)

    def measure(self, points: Points, axes: Array) -> Measures:
        split = points.split(axes)
        return Measures(self._scores(split), self._distances(split))
