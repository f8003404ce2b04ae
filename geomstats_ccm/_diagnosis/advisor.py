"""The interface of advice about points that a check has refused."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .._geometry.matrices import Array
from .._spaces.contract import PointCheck

ROUGHLY = 0.02  # points that are off by less may be rounded ones, and no other kind of data


class Cure(NamedTuple):
    """Advice. If it has a function, it is shown only where that makes the rows valid.

    The function does what the code in the text does. The text itself is for people alone.
    """

    text: str
    apply: Callable[[Any], Any] | None = None


class Fault(NamedTuple):
    """Finite points that a check has refused, and what the advice about them must allow for.

    All points are invalid but perhaps the last, which rules out a cause that all rows would share.
    """

    points: Array
    tol: float
    is_rare: bool  # whether few rows fail, so that dropping them is a cure
    is_sparse: bool  # whether the user's data are a sparse matrix
    code_note: str  # what the user must know before running code on X, or nothing
    axis: int = 1  # the axis of X along which a vector's entries lie

    def with_code(self, advice: str) -> str:
        """Advice that has code in it, followed by the note on running that."""
        return f"{advice} {self.code_note}".rstrip()

    def or_drop(self, advice: str, dropping: str = "Drop such rows.") -> str:
        """Advice, followed by a sentence on dropping the rows if they are few."""
        return f"{advice} {dropping}".strip() if self.is_rare else advice


_ADVISORS: dict[type, type["Advisor"]] = {}


class Advisor:
    """The likely causes of the faults that one kind of ``PointCheck`` finds, and their cures.

    A subclass names its check, as in ``class BallAdvisor(Advisor, of=BallCheck)``.
    """

    part = "row"  # the word for what lies along the first axis of a point that has several
    violation_label = "it is off by"  # the words before an amount from ``invalid_rows``

    def __init_subclass__(cls, of: type[PointCheck]) -> None:
        _ADVISORS[of] = cls

    def __init__(self, check: Any) -> None:
        self.check = check

    def explain(self, fault: Fault) -> str:
        """The fault of the first point and its cure, to follow the words "For row 3,"."""
        invalid, amounts = self.check.invalid_rows(fault.points, fault.tol)
        advice = self.advice(fault)
        if all(0 < amount < ROUGHLY for amount in amounts[invalid]):
            advice += " If this is only rounding, raise point_tol."
        return f"{self.violation_label} {amounts[0]:.6g}. {advice}"

    def advice(self, fault: Fault) -> str:
        """The likely cause and its cure, after ``explain`` has said how far off the point is."""
        return fault.or_drop("")

    def readings(self, points: Array, columns: list[str] | None) -> list[Cure]:
        """For when most rows fail, each other way to read the data.

        The first that works takes the place of ``explain``. ``columns`` names a table's columns.
        """
        return []

    def conversions(self, rows: Array) -> list[Cure]:
        """Advice for each other kind of coordinates that rows of the wrong shape may be."""
        return []

    def resized(self, shape: tuple[int, ...]) -> Any:
        """The ``Space`` of the same kind whose points have this shape, or None."""
        return None

    def is_certain(self, points: Array) -> bool:
        """Whether the cause is so plain that no other reading of the data is to be tried."""
        return False


def advisor_of(check: PointCheck) -> Advisor:
    """The advisor of a check's class, or of its nearest base class that has one."""
    kinds = (_ADVISORS[each] for each in type(check).__mro__ if each in _ADVISORS)
    return next(kinds, Advisor)(check)
