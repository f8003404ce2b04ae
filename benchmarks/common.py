"""Timing and tables."""

import logging
import os
import platform
import time
import tracemalloc
from collections.abc import Callable, Iterable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from geomstats_ccm.datasets import make_wrapped_normal


def quiet() -> None:
    """Silence geomstats' log of means that it cuts short."""
    logging.getLogger().setLevel(logging.ERROR)


def announce() -> None:
    """Print the hardware and versions, and nothing of geomstats' log from here on."""
    quiet()
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    cpu = next((line.split(": ")[1] for line in lines if "model name" in line), platform.machine())
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scikit-learn", "geomstats")
    )
    print(f"{cpu}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}")


def median_times(jobs: Mapping[str, Callable[[], Any]], rounds: int = 5) -> dict[str, float]:
    """Median seconds of each job, with the jobs taking turns.

    Idle BLAS threads spin for a while and would slow the next job, so each turn begins with a
    pause. A job under 0.1 s is then repeated, and its first run dropped, so that all run warm.
    """
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            time.sleep(0.2)
            turn: list[float] = []
            while sum(turn) < 0.1 and len(turn) < 20:
                start = time.perf_counter()
                job()
                turn.append(time.perf_counter() - start)
            times[name] += turn[1:] or turn
    return {name: float(np.median(each)) for name, each in times.items()}


def peak_bytes(job: Callable[[], Any]) -> int:
    """The most memory that one call has allocated at a time."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"


def table(title: str, header: list[str], rows: Iterable[Iterable[Any]]) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        cells = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def name_of(space: Any) -> str:
    return f"{'S' if type(space).__name__ == 'Hypersphere' else 'H'}^{space.dim}"


def cloud(space: Any, n_points: int, radius: float) -> Any:
    """Variances that fall as 1/j, turned at random unless the dimension is in the thousands."""
    return make_wrapped_normal(space, n_points, variance=radius**2, rotate=space.dim < 1000)
