"""Advice for the models of hyperbolic space, and for normal distributions."""

import numpy as np

from .._geometry.matrices import Array, squared_norms
from .._spaces.contract import Space
from .._spaces.hyperbolic import (
    BallCheck,
    BallModel,
    HalfSpaceCheck,
    HalfSpaceModel,
    HyperbolicCheck,
    HyperboloidCheck,
    HyperboloidModel,
    NormalsCheck,
    VariancesCheck,
    common_radius,
    time_of,
)
from .advisor import Advisor, Cure, Fault


def _on_hyperboloid(rows: Array) -> bool:
    if rows.ndim != 2 or rows.shape[1] < 2:
        return False
    return bool(np.allclose(rows[:, 0], time_of(rows[:, 1:]), rtol=1e-3))


def _in_ball(rows: Array) -> bool:
    return rows.ndim == 2 and bool((squared_norms(rows) < 1).all())


def _use_hyperboloid(rows: Array) -> str:
    return f"These look like hyperboloid points: use Hyperboloid(dim={rows.shape[1] - 1})."


def _use_ball(rows: Array) -> str:
    return f"If these are points of the Poincaré ball, use PoincareBall(dim={rows.shape[1]})."


def _without_time(rows: Array, with_code: bool = True) -> str:
    code = ": np.column_stack([np.hypot(1, np.linalg.norm(X, axis=1)), X])" if with_code else ""
    return (
        f"If they are the space columns of Hyperboloid(dim={rows.shape[1]}), prepend the time "
        f"sqrt(1 + ‖x‖²){code}."
    )


class HyperbolicAdvisor(Advisor, of=HyperbolicCheck):
    def conversions(self, rows: Array) -> list[Cure]:
        return [Cure(_use_hyperboloid(rows))] if _on_hyperboloid(rows) else []


class HyperboloidAdvisor(HyperbolicAdvisor, of=HyperboloidCheck):
    violation_label = "its time coordinate is off by a relative"

    def advice(self, fault: Fault) -> str:
        points = fault.points
        if moved := self._moved_sheet(points, fault.axis):
            return fault.with_code(moved)
        without_time = _without_time(points, with_code=fault.axis == 1)
        if _in_ball(points):
            return fault.with_code(f"{_use_ball(points)} {without_time}")
        advice = (
            "The first column must be sqrt(1 + the squared norm of the others). Divide points of "
            "another radius by that radius, or recompute the first column."
        )
        return advice if (points[:, 0] >= 1).all() else fault.with_code(f"{advice} {without_time}")

    def _moved_sheet(self, points: Array, axis: int) -> str:
        """The advice for points of a hyperboloid that is mirrored, turned or scaled; or nothing."""
        if _on_hyperboloid(points * np.r_[-1, np.ones(self.check.dim)]):
            return "These lie on the lower sheet: pass -X, so that the first column is positive."
        if points[:, 0].min() < 0 and _on_hyperboloid(points * np.sign(points[:, :1])):
            times = "np.asarray(X)[:, :1]" if axis == 1 else "np.asarray(X)[..., :1]"
            return f"Some lie on the lower sheet: pass X * np.sign({times})."
        if _on_hyperboloid(np.roll(points, 1, axis=1)):
            return (
                f"The time coordinate is last, and must be first: pass np.roll(X, 1, axis={axis})."
            )
        radius = common_radius(points, 2e-2) if len(points) > 1 else None
        if radius is None:
            return ""
        return (
            f"These lie on a hyperboloid of radius {radius:.6g}. Pass X / {radius:.6g}, and keep "
            f"their distances with ScalarProductMetric(space, {radius**2:.6g})."
        )

    def resized(self, shape: tuple[int, ...]) -> Space | None:
        return HyperboloidModel(shape[0] - 1) if len(shape) == 1 else None

    def conversions(self, rows: Array) -> list[Cure]:
        if rows.ndim != 2:
            return []
        cures = [Cure(_use_ball(rows))] if _in_ball(rows) else []
        if rows.shape[1] == self.check.dim:
            cures.append(Cure(_without_time(rows)))
        return cures


class BallAdvisor(HyperbolicAdvisor, of=BallCheck):
    violation_label = "its norm is"

    def advice(self, fault: Fault) -> str:
        points = fault.points
        if _on_hyperboloid(points) and points[:, 0].max() > 1.01:
            return _use_hyperboloid(points)
        if squared_norms(points).max() > 1.05:
            cure = f"Divide a ball of another radius by that radius. {_without_time(points, False)}"
        else:
            cure = fault.with_code(
                "Divide a ball of another radius by that radius. Or pull rounded rows back inside: "
                f"X / np.maximum(1, 1.0001 * np.linalg.norm(X, axis={fault.axis}, keepdims=True))."
            )
        return f"Points on or beyond the rim are infinitely far away: norms must be below 1. {cure}"

    def resized(self, shape: tuple[int, ...]) -> Space | None:
        return BallModel(*shape) if len(shape) == 1 else None


class HalfSpaceAdvisor(HyperbolicAdvisor, of=HalfSpaceCheck):
    violation_label = "its last coordinate is"

    def advice(self, fault: Fault) -> str:
        points = fault.points
        other = _use_hyperboloid(points) if _on_hyperboloid(points) else ""
        other = other or (_use_ball(points) if _in_ball(points) else "")
        return f"The last coordinate is the height, and must be positive. {other}".strip()

    def resized(self, shape: tuple[int, ...]) -> Space | None:
        return HalfSpaceModel(*shape) if len(shape) == 1 else None


class NormalsAdvisor(HyperbolicAdvisor, of=NormalsCheck):
    violation_label = "its standard deviation is"

    def advice(self, fault: Fault) -> str:
        return "Rows are (mean, standard deviation), and the deviation must be positive."

    def resized(self, shape: tuple[int, ...]) -> Space | None:
        return None

    def conversions(self, rows: Array) -> list[Cure]:
        several = rows.ndim > 1 and rows[0].size > 2 and rows[0].size % 2 == 0
        advice = "For several variables, use a product, or DiagonalNormalDistributions."
        return [Cure(advice)] if several else []


class VariancesAdvisor(NormalsAdvisor, of=VariancesCheck):
    violation_label = "its variance is"

    def advice(self, fault: Fault) -> str:
        return "Rows hold the means, then the variances, which must be positive."
