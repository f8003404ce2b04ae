"""What the compiled loops cost a new process, and what they save."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

from geomstats_ccm import ConstantCurvaturePGA

from .common import announce, duration, table
from .suite import at_hand, load

CASES = [("words", 10), ("tree10", 3)]


def _print_times(name: str, k: int) -> None:
    space, X = load(name, None)
    for _ in range(4):
        start = time.perf_counter()
        ConstantCurvaturePGA(space, k).fit(X)
        print(time.perf_counter() - start)


def _in_new_process(name: str, k: int, **environment: str) -> tuple[float, float]:
    """Seconds of its first fit, and the median of the next three."""
    command = [sys.executable, "-m", "benchmarks.startup", name, str(k)]
    output = subprocess.check_output(command, env=os.environ | environment, text=True)
    first, *later = map(float, output.split())
    return first, sorted(later)[1]


def measurements() -> Iterator[list[Any]]:
    for name, _, _, k in at_hand(CASES, None):
        with tempfile.TemporaryDirectory() as folder:
            compiling, _ = _in_new_process(name, k, NUMBA_CACHE_DIR=folder)
            loading, later = _in_new_process(name, k, NUMBA_CACHE_DIR=folder)
        _, plain = _in_new_process(name, k, NUMBA_DISABLE_JIT="1")
        yield [f"`{name}`", k, *map(duration, (compiling, loading, later, plain))]


if __name__ == "__main__":
    if len(sys.argv) > 1:
        _print_times(sys.argv[1], int(sys.argv[2]))
    else:
        announce()
        header = ["data", "axes", "first fit ever", "first of a process", "later", "without numba"]
        table("startup", header, measurements())
