"""Time the first ``fit`` of a fresh process, and later ones, beside geomstats' TangentPCA."""

import argparse
import logging
import multiprocessing
import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

OURS, THEIRS = "geomstats_ccm:ConstantCurvaturePGA", "geomstats.learning.pca:TangentPCA"


def _fit_twice(estimator: str, space: Any, path: str, k: int | None) -> list[float]:
    module, name = estimator.split(":")
    kind, X, times = getattr(import_module(module), name), np.load(path), []
    logging.disable()  # geomstats logs each mean that it cuts short
    warnings.simplefilter("ignore")
    for _ in range(2):
        start = time.perf_counter()
        kind(space, k).fit(X)
        times.append(time.perf_counter() - start)
    return times


def in_fresh_process(*arguments: Any) -> list[float]:
    """Seconds of its first and second fit. It has only imported the estimator and read the data."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_fit_twice, *arguments).result()


def measurements(rounds: int, folder: Path | None, names: list[str] | None) -> Iterator[list[Any]]:
    from .common import duration, name_of
    from .suite import SUITE, at_hand

    for name, space, X, k in at_hand([c for c in SUITE if not names or c[0] in names], folder):
        with tempfile.TemporaryDirectory() as temporary:
            np.save(path := f"{temporary}/X.npy", X)
            times = [
                [in_fresh_process(each, space, path, k) for each in (OURS, THEIRS)]
                for _ in range(rounds)
            ]
        ours, theirs = np.min(times, axis=0)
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
