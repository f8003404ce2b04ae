"""What a fit tells its user: warnings, errors that name rows, and the progress bar."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

_PACKAGE = os.path.dirname(__file__) + os.sep
N_SHOWN = 5  # rows that a message lists


_collected: ContextVar[list[Warning] | None] = ContextVar("collected", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[Warning]]:
    """Put this package's warnings in a list, in place of showing them.

    Unlike ``warnings.catch_warnings``, this changes nothing for other threads.
    """
    found: list[Warning] = []
    token = _collected.set(found)
    try:
        yield found
    finally:
        _collected.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first caller outside this package and scikit-learn's output wrapper."""
    if (found := _collected.get()) is not None:
        found.append(category(message))
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_code.co_filename.endswith("_set_output.py")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_not_converged(what: str, max_iter: int) -> None:
    message = f"{what} did not converge in max_iter={max_iter} iterations. Raise max_iter."
    warn(message, ConvergenceWarning)


def listed(indices: Any, total: int, noun: str = "row", most: int = N_SHOWN) -> str:
    """A phrase such as "row 3", or "rows 3, 4, 5, 6, 7 and 20 more"."""
    shown = indices[:most]
    more = f" and {total - len(shown)} more" if total > len(shown) else ""
    return f"{noun}{'s' if total > 1 else ''} {', '.join(map(str, shown))}{more}"


def sentences_of(text: str) -> list[str]:
    return re.split(r"(?<=\.) (?=[A-Z])", text) if text else []


def without_dropping(advice: str) -> str:
    """Advice without its sentences about dropping rows, which is no cure when most rows fail."""
    first, *others = sentences_of(advice)
    return " ".join([first, *(each for each in others if not re.search(r"\b[Dd]rop\b", each))])


class UntestedAdvice(ValueError):
    """An error whose message has code in backticks, which its catcher must try on the data."""


class RowError(ValueError):
    """An error in some rows. Its arguments are a message with a ``{}``, and their indices."""

    def __str__(self) -> str:
        template, indices = self.args
        return template.replace("{}", listed(indices, len(indices)))


def refuse_rows(bad: Any, template: str) -> None:
    """Raise a ``RowError`` for the rows where ``bad`` is true, if there are any."""
    if bad.any():
        are_most = len(bad) > 1 and bad.mean() > 0.5
        raise RowError(without_dropping(template) if are_most else template, np.flatnonzero(bad))


@contextmanager
def rows_numbered_from(start: int) -> Iterator[None]:
    """Give the rows of a ``RowError`` in one block their numbers in the whole input."""
    try:
        yield
    except RowError as error:
        template, indices = error.args
        raise RowError(template, start + indices) from None


class Progress:
    """A bar over the axes, with the stage and the passes over the data; silent unless verbose."""

    def __init__(self, verbose: bool = False, name: str = "", n_axes: int | None = None) -> None:
        self.bar, self.stage, self.n_passes = None, "checking", 0
        if verbose:
            from tqdm import tqdm

            self.bar = tqdm(total=n_axes, desc=name, unit="axis", miniters=0)

    def enter(self, stage: str) -> None:
        self.stage = stage
        self.advance(0)

    def count_pass(self) -> None:
        self.n_passes += 1
        self.advance(0)

    def advance(self, n_axes: int) -> None:
        if self.bar is not None:
            passes = f", {self.n_passes} passes" if self.n_passes else ""
            self.bar.set_postfix_str(self.stage + passes, refresh=False)
            self.bar.update(n_axes)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
