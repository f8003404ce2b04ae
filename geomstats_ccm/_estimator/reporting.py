"""Warnings and the progress bar."""

import os
import sys
import warnings
from types import FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first caller outside this package and scikit-learn's output wrapper."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_code.co_filename.endswith("_set_output.py")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class Progress:
    """A bar over the axes, with the stage and the passes over the data; silent unless verbose."""

    def __init__(self, verbose: bool, name: str, n_axes: int | None) -> None:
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
