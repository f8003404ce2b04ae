"""What a fit tells its user: warnings, errors that name rows or a lack of memory, and progress."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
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


class RowError(ValueError):
    """An error in some rows. Its arguments are the words before them, their indices, the rest."""

    def __str__(self) -> str:
        before, indices, after = self.args
        return before + listed(indices, len(indices)) + after


def refuse_rows(bad: Any, template: str, if_few: str = "") -> None:
    """Raise a ``RowError`` for the rows where ``bad`` is true, if there are any.

    ``template`` has a ``{}`` for the rows, and must hold no text of the user's. ``if_few`` is the
    advice to drop them, which is no cure when most rows fail.
    """
    if bad.any():
        before, _, after = template.partition("{}")
        if if_few and (len(bad) == 1 or bad.mean() <= 0.5):
            after += f" {if_few}"
        raise RowError(before, np.flatnonzero(bad), after)


@contextmanager
def rows_numbered_from(start: int) -> Iterator[None]:
    """Give the rows of a ``RowError`` in one block their numbers in the whole input."""
    try:
        yield
    except RowError as error:
        before, indices, after = error.args
        raise RowError(before, start + indices, after) from None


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


_ALWAYS_FITS = 2**28
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"
_UNKNOWN = 2**40  # where the system does not tell


def memory_size() -> int:
    """The bytes that the machine has, or that its container or a limit on the process allows."""
    sizes = [_UNKNOWN]
    with suppress(AttributeError, OSError, ValueError):
        sizes = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(path).read_text()))
    with suppress(ImportError):
        import resource

        sizes.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(size for size in sizes if size > 0)


def check_memory(n_entries: float, what: str, cure: str) -> None:
    """Refuse a job that would hold more float64 numbers at once than the memory does."""
    n_bytes = 8.0 * n_entries
    if n_bytes > _ALWAYS_FITS and n_bytes > memory_size():
        raise ValueError(
            f"{what} would need about {n_bytes / 1e9:,.1f} GB of memory, and there are "
            f"{memory_size() / 1e9:,.1f} GB. {cure}"
        )
