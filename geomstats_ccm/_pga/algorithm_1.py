"""The paper's Algorithm 1, which is exact PGA by closed forms: find an axis, descend, repeat.

Its first lines, the mean and the points' coordinates there, are those of every fit. Its closed
forms are in ``_geometry/closed_forms.py``, and the cost of an axis is in ``objectives.py``.
"""

from collections.abc import Iterator

from .._spaces.contract import ConstantCurvature
from .linearized import linear_axes
from .method import Axes, AxisMethod, CurvatureMethod, Task
from .objectives import SOFTNESSES, Objective
from .remainder import Remainder


def principal_axes(task: Task, objective: Objective) -> Iterator[Axes]:
    """Up to ``n_axes`` nested optimal axes, a group at a time; fewer if the data span fewer."""
    remainder = Remainder(task, objective)
    while remainder.has_free_directions():
        yield remainder.next_axes()  # line 6
        remainder.descend()  # line 7, by Algorithm 2


class ClosedForm(CurvatureMethod, AxisMethod):
    """CCM-EPGA: exact PGA at constant curvature."""

    no_gradient = ""

    def __init__(
        self, space: ConstantCurvature, objective: str = "error", descent: str = "transport"
    ) -> None:
        super().__init__(space)
        self.objective, self.descent = objective, descent
        self.is_linear = self.curvature.sign == 0

    def axes(self, task: Task) -> Iterator[Axes]:
        if self.is_linear:
            return linear_axes(task)
        # Beyond π/2 a row puts a kink into the variance, which the solver needs rounded off.
        softness = SOFTNESSES[-1] if self.objective == "variance" and task.n_beyond else 0.0
        return principal_axes(
            task, Objective(self.curvature, self.objective, self.descent, softness)
        )
