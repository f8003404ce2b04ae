"""Advice for unit vectors, angles, compositions and functions."""

import numpy as np

from .._geometry.matrices import Array
from .._reporting import listed
from .._spaces.contract import Space
from .._spaces.spheres import (
    AnglesCheck,
    AxesCheck,
    FunctionCheck,
    Projective,
    Simplex,
    SimplexCheck,
    Sphere,
    SphereCheck,
    beyond_turns,
)
from .advisor import ROUGHLY, Advisor, Cure, Fault

_MOST_OTHER_COLUMNS = 8  # at one end of a table, that may hold labels or covariates
_FROM_DEGREES = (
    "with lat, lon = np.radians(np.asarray(X)).T, the unit vectors of dim=2 are "
    "np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])."
)


def _from_degrees(X: Array) -> Array:
    lat, lon = np.radians(np.asarray(X)).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _looks_like_degrees(rows: Array) -> bool:
    if rows.shape[1:] != (2,):
        return False
    largest = np.abs(rows).max(axis=0)
    return bool(largest.min() <= 90 and np.pi < largest.max() <= 360)


def _other_columns(terms: Array, totals: tuple[float, ...]) -> list[int]:
    """The columns without which the rows' terms add up to one of the totals, if there are such.

    They are one column, or a few at either end.
    """
    width, sums = terms.shape[1], terms.sum(axis=1)
    ends = range(2, min(width // 2, _MOST_OTHER_COLUMNS) + 1)
    runs = [*(range(k) for k in ends), *(range(width - k, width) for k in ends)]
    left = np.column_stack(
        [sums[:, None] - terms, *(sums - terms[:, run].sum(axis=1) for run in runs)]
    )

    def misses(values: Array) -> Array:
        return np.min([np.abs(values / total - 1).max(axis=0) for total in totals], axis=0)

    best = int(misses(left).argmin())
    if len(terms) < 3 or width < 3 or not misses(left)[best] < min(ROUGHLY, misses(sums) / 10):
        return []
    return [best] if best < width else list(runs[best - width])


def _without_columns(others: list[int], names: list[str] | None) -> tuple[str, str]:
    """The words that blame some columns, and the code that leaves them out."""
    shown = [repr(names[each]) for each in others] if names else others
    return (
        f"The rows are points but for {listed(shown, len(others), 'column')}, which holds "
        "something else",
        f"np.delete(np.asarray(X), {others if len(others) > 1 else others[0]}, axis=1)",
    )


class SphereAdvisor(Advisor, of=SphereCheck):
    violation_label = "its norm differs from 1 by"

    def advice(self, fault: Fault) -> str:
        if fault.is_sparse:
            return "Normalise the rows: sklearn.preprocessing.normalize(X, 'l2')."
        norms = f"np.linalg.norm(X, axis={fault.axis}, keepdims=True)"
        advice = f"Normalise them. For that, pass X / {norms}."
        if fault.axis == 1 and _looks_like_degrees(fault.points):
            advice += f" If they are latitudes and longitudes, convert them: {_FROM_DEGREES}"
        return fault.with_code(advice)

    def readings(self, points: Array, columns: list[str] | None) -> list[Cure]:
        others = _other_columns(points**2, (1.0,))
        if not others:
            return []
        words, rest = _without_columns(others, columns)
        return [Cure(f"{words}: pass {rest}.", lambda X: np.delete(np.asarray(X), others, axis=1))]

    def resized(self, shape: tuple[int, ...]) -> Space | None:
        return Sphere(shape[0] - 1) if len(shape) == 1 else None

    def conversions(self, rows: Array) -> list[Cure]:
        cures = []
        if rows[0].size == 1 == self.check.dim:
            text = (
                "If these are angles in radians, pass their cosines and sines: "
                "np.column_stack([np.cos(X), np.sin(X)])."
            )
            cures.append(Cure(text))
        if rows.shape[1:] == (2,) and (self.check.dim == 2 or _looks_like_degrees(rows)):
            text = f"If these are latitudes and longitudes, convert them: {_FROM_DEGREES}"
            cures.append(Cure(text, _from_degrees))
        if type(self.check) is SphereCheck and rows[0].size == self.check.dim <= 2:
            cures.append(
                Cure(f"Hypersphere({self.check.dim}, intrinsic=True) takes angles in radians.")
            )
        return cures


def beyond_turns_advice(angles: str = "X", wrapped: str = "") -> str:
    """The fault of angles that ``beyond_turns`` has found, and both cures."""
    wrapped = wrapped or f"({angles} + np.pi) % (2 * np.pi) - np.pi"
    return (
        "it has an angle well beyond a full turn. If the angles are in degrees, pass "
        f"np.radians({angles}). If they are radians that count whole turns, pass {wrapped}."
    )


class AnglesAdvisor(Advisor, of=AnglesCheck):
    violation_label = "its colatitude is outside [0, pi] by"

    def is_certain(self, points: Array) -> bool:
        return bool(beyond_turns(points).any())

    def explain(self, fault: Fault) -> str:
        has_colatitude = self.check.dim == 2 and not 0 <= fault.points[0, 0] <= np.pi
        return super().explain(fault) if has_colatitude else fault.with_code(beyond_turns_advice())

    def advice(self, fault: Fault) -> str:
        return (
            "Rows are (colatitude, longitude) in radians. From latitudes and longitudes in "
            "degrees, use np.radians(np.column_stack([90 - lat, lon]))."
        )

    def conversions(self, rows: Array) -> list[Cure]:
        are_vectors = rows.shape[1:] == (self.check.dim + 1,)
        return [Cure("For unit vectors, leave out intrinsic=True.")] if are_vectors else []


class SimplexAdvisor(SphereAdvisor, of=SimplexCheck):
    violation_label = "its sum or its least entry is off by"

    def advice(self, fault: Fault) -> str:
        if (fault.points < 0).any():
            return "Probabilities cannot be negative: pass proportions, not their logs or offsets."
        if fault.is_sparse:
            return "Normalise the rows: sklearn.preprocessing.normalize(X, 'l1')."
        return fault.with_code(
            "Rows must sum to 1. For counts with a sample in each row, pass "
            f"X / np.linalg.norm(X, ord=1, axis={fault.axis}, keepdims=True). If the samples are "
            "the columns, transpose first."
        )

    def readings(self, points: Array, columns: list[str] | None) -> list[Cure]:
        text = "The columns hold percentages, so they are the samples: pass X.T / 100."
        transposed = Cure(text, lambda X: X.T / 100)
        others = _other_columns(points, (1.0, 100.0))
        if not others:
            return [transposed]
        words, code = _without_columns(others, columns)

        def rest(X: Array) -> Array:
            return np.delete(np.asarray(X), others, axis=1)

        return [
            transposed,
            Cure(f"{words}: pass {code}.", rest),
            Cure(f"{words}: pass {code} / 100.", lambda X: rest(X) / 100),
            Cure(
                f"{words}: pass {code} / {code}.sum(axis=1, keepdims=True).",
                lambda X: rest(X) / rest(X).sum(axis=1, keepdims=True),
            ),
        ]

    def resized(self, shape: tuple[int, ...]) -> Space | None:
        return Simplex(shape[0] - 1, self.check.n_draws) if len(shape) == 1 else None

    def conversions(self, rows: Array) -> list[Cure]:
        short = (
            rows.shape[1:] == (self.check.dim,) and rows.min() >= 0 and rows.sum(axis=1).max() <= 1
        )
        text = "If the last part is left out, pass np.column_stack([X, 1 - np.sum(X, axis=1)])."
        return [Cure(text)] if short and rows.sum(axis=1).min() < 0.99 else []


class FunctionAdvisor(Advisor, of=FunctionCheck):
    violation_label = SphereAdvisor.violation_label

    def advice(self, fault: Fault) -> str:
        return (
            "Normalise the functions, or for densities their square roots: with t the domain "
            "scaled to [0, 1], divide each by the root of its square's integral over t."
        )


class AxesAdvisor(SphereAdvisor, of=AxesCheck):
    def resized(self, shape: tuple[int, ...]) -> Space | None:
        return Projective(shape[0] - 1) if len(shape) == 1 else None
