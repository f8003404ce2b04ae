"""First fits and their peak memory, over those of another checkout of this package."""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from geomstats.datasets.utils import load_connectomes

from . import data
from .common import announce, duration, table
from .suite import SUITE, at_hand

_FIT = """
import sys, time, tracemalloc, warnings
import numpy as np
from geomstats_ccm import PGA
warnings.simplefilter("ignore")
X, pga = np.load(sys.argv[1]), PGA(sys.argv[2], int(sys.argv[3]) or None)
start = time.perf_counter()
pga.fit(X)
seconds = time.perf_counter() - start
tracemalloc.start()
pga.fit(X)
print(seconds, tracemalloc.get_traced_memory()[1])
"""
_NAMES = {"Hypersphere": "sphere", "Hyperboloid": "hyperboloid", "PoincareBall": "poincare_ball"}


def _cases(folder: Path | None) -> Iterator[tuple[str, str, Any, int | None]]:
    yield "connectomes", "spd", load_connectomes()[0], 5
    for name, space in (("motor_imagery", "spd"), ("car_poses", "poses")):
        try:
            yield name, space, np.load(data.found(folder, f"{name}.npy")), 5
        except data.Missing as reason:
            print(f"Skipping {name}: {reason}", file=sys.stderr)
    for name, manifold, X, k in at_hand(SUITE, folder):
        yield name, _NAMES[type(manifold).__name__], X, k


def _measured(checkout: Path, arguments: list[str]) -> list[float]:
    command, env = [sys.executable, "-c", _FIT, *arguments], os.environ | {"PYTHONPATH": "."}
    return list(map(float, subprocess.check_output(command, cwd=checkout, env=env).split()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path, help="as made by git worktree add")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--data", type=Path, help="a folder with the optional sets")
    parser.add_argument("--sets", nargs="+", help="by default all")
    options = parser.parse_args()
    announce()
    checkouts = [Path(__file__).parent.parent, options.checkout] * options.rounds

    def rows(path: Path) -> Iterator[list[Any]]:
        for name, space, X, k in _cases(options.data):
            if name in (options.sets or [name]):
                np.save(path, X)
                found = [_measured(each, [str(path), space, str(k or 0)]) for each in checkouts]
                own, other = np.reshape(found, (-1, 2, 2)).min(axis=0)
                yield [name, k or "all", duration(own[0]), *(f"{e:.2f}" for e in own / other)]

    with tempfile.TemporaryDirectory() as folder:
        header = ["data", "axes", "first fit", "time, over the other's", "peak memory, likewise"]
        table("PGA.fit", header, rows(Path(folder, "X.npy")))


if __name__ == "__main__":
    main()
