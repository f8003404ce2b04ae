"""Advice for landmarks."""

import numpy as np

from .._spaces.contract import Space
from .._spaces.shapes import LandmarksCheck, PreShapeCheck
from .advisor import Advisor, Cure, Fault


class PreShapeAdvisor(Advisor, of=PreShapeCheck):
    part = "landmark"

    violation_label = "its norm or its centroid is off by"

    def advice(self, fault: Fault) -> str:
        advice = fault.with_code(
            "Centre each configuration and scale it to unit norm, as space.projection does under "
            f"the plain metric. With space = PreShapeSpace{fault.points.shape[1:]}, pass "
            "space.projection(X)."
        )
        if np.ptp(fault.points, axis=1).any(axis=1).all():
            return advice
        return f"{fault.or_drop('Landmarks that all coincide have no shape.')} {advice}"

    def resized(self, shape: tuple[int, ...]) -> Space | None:
        return self.check.kind(*shape) if len(shape) == 2 else None


class LandmarksAdvisor(Advisor, of=LandmarksCheck):
    part = "landmark"

    def explain(self, fault: Fault) -> str:
        return fault.or_drop("its landmarks all coincide, so it has no shape.")


def other_layouts(shape: tuple[int, ...]) -> list[Cure]:
    """The ways in which other tools store landmarks in data of this shape."""
    if len(shape) > 2:
        return [
            Cure(
                "If the specimens are along the last axis, as in R's geomorph, pass "
                "np.moveaxis(X, 2, 0).",
                lambda X: np.moveaxis(X, 2, 0),
            ),
            Cure(
                "If the landmarks are, pass np.swapaxes(X, 1, 2).", lambda X: np.swapaxes(X, 1, 2)
            ),
        ]
    if shape[1] in (2, 3):
        return [
            Cure(
                "It may be a long table, with a row for each landmark of each specimen: then stack "
                "the specimens."
            ),
            Cure(
                "If the first level of its index names them, pass "
                "np.stack([rows for _, rows in X.groupby(level=0, sort=False)]).",
                lambda X: np.stack([rows for _, rows in X.groupby(level=0, sort=False)]),
            ),
        ]
    return [
        Cure(
            "If it is a long table, with a row for each landmark of each specimen, stack the "
            "specimens' coordinates."
        ),
        Cure(
            "If a row is x1, y1, z1, x2 and so on, pass np.reshape(X, (len(X), -1, 3)).",
            lambda X: np.reshape(X, (len(X), -1, 3)),
        ),
        Cure(
            "If a row is x1, y1, x2, y2 and so on, pass np.reshape(X, (len(X), -1, 2)).",
            lambda X: np.reshape(X, (len(X), -1, 2)),
        ),
    ]
