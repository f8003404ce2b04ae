"""Time the first ``fit`` of a fresh process, and later ones, beside geomstats' TangentPCA."""

import argparse
import logging
import multiprocessing
import pickle
import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

OURS = "geomstats_ccm:ConstantCurvaturePGA"
THEIRS = "geomstats.learning.pca:TangentPCA"


def _times(estimator: str, k: int | None, folder: Path, n_fits: int) -> list[float]:
    module, name = estimator.split(":")
    kind, times = getattr(import_module(module), name), []
    space, X = pickle.loads((folder / "space").read_bytes()), np.load(folder / "X.npy")
    logging.disable()  # geomstats logs each mean that it cuts short
    warnings.simplefilter("ignore")
    for _ in range(n_fits):
        start = time.perf_counter()
        kind(space, k).fit(X)
        times.append(time.perf_counter() - start)
    return times


def in_fresh_processes(
    jobs: list[tuple[str, int | None]], space: Any, X: Any, rounds: int, n_fits: int = 2
) -> Any:
    """For each estimator and its axes, the least seconds of a process's first and later fits."""
    times, context = [], multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as name:
        np.save((folder := Path(name)) / "X.npy", X)
        (folder / "space").write_bytes(cloudpickle.dumps(space))
        for job in jobs * rounds:
            with ProcessPoolExecutor(1, context) as pool:
                times.append(pool.submit(_times, *job, folder, n_fits).result())
    return np.reshape(times, (rounds, len(jobs), n_fits)).min(axis=0)


def measurements(rounds: int, folder: Path | None, names: list[str] | None) -> Iterator[list[Any]]:
    from .common import duration, name_of
    from .suite import SUITE, at_hand

    for name, space, X, k in at_hand([c for c in SUITE if not names or c[0] in names], folder):
        ours, theirs = in_fresh_processes([(OURS, k), (THEIRS, k)], space, X, rounds)
        label = [f"`{name}`", f"{len(X):,} on {name_of(space)}", k or "all"]
        ratios = (f"{ratio:.2f}" for ratio in ours / theirs)
        yield [*label, *ratios, duration(ours[0]), duration(theirs[0])]


def main() -> None:
    from .common import announce, table  # not at the top, which each fresh process imports

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--data", type=Path, help="a folder with the suite's optional sets")
    parser.add_argument("--sets", nargs="+", help="by default all")
    arguments = parser.parse_args()
    announce()
    header = ["data", "points", "axes", "first fit", "repeated fit", "our first", "their first"]
    table("fit", header, measurements(arguments.rounds, arguments.data, arguments.sets))


if __name__ == "__main__":
    main()
