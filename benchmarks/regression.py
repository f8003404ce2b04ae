"""Exact regression, beside geomstats' under autograd and beside the linearized model."""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.preprocessing import normalize

from geomstats_ccm.inference import linear_model

from . import data
from .common import announce, duration, peak_bytes, table
from .everyday import Job, first_calls

# geomstats takes its backend at import, so each fit of the arc is a program of its own.
_FIT_OF_ARC = """
import sys, time
import numpy as np
from geomstats.geometry.hypersphere import Hypersphere
path, method, start = sys.argv[1:]
if method == "ours":
    from geomstats_ccm import GeodesicRegression
    options = {}
else:
    from geomstats.learning.geodesic_regression import GeodesicRegression
    options = {"method": method, "initialization": start}
rows, space = np.load(path), Hypersphere(50)
times, points = rows[:, 0], rows[:, 1:]
np.random.seed(0)
begin = time.perf_counter()
fit = GeodesicRegression(space, **options).fit(times, points)
print(time.perf_counter() - begin, space.metric.squared_dist(fit.predict(times), points).mean())
"""
_SAME_ERROR = 1e-4  # relative: a setting of geomstats within this of its least error has converged


def arc(n_rows: int) -> Any:
    """A time in the first column, and then a noisy point of an arc of 2 radians in S^50."""
    random = np.random.default_rng(0)
    times = random.uniform(-1, 1, n_rows)
    line = np.column_stack([np.cos(times), np.sin(times), np.zeros((n_rows, 49))])
    return np.column_stack([times, normalize(line + 0.06 * random.normal(size=line.shape))])


def _time_and_error(path: Path, method: str, start: str = "") -> tuple[float, float]:
    backend = {"GEOMSTATS_BACKEND": "numpy" if method == "ours" else "autograd"}
    command = [sys.executable, "-c", _FIT_OF_ARC, str(path), method, start]
    done = subprocess.run(command, env=os.environ | backend, capture_output=True, text=True)
    seconds, error = map(float, done.stdout.split()) if done.returncode == 0 else (np.inf, np.inf)
    return seconds, error


def beside_geomstats(rounds: int) -> list[str]:
    """Our fit against geomstats' fastest setting among those that reach its least error."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "arc.npy")
        np.save(path, arc(2000))
        own, own_error = min(_time_and_error(path, "ours") for _ in range(rounds))
        settings = product(("extrinsic", "riemannian"), ("random", "frechet", "data"))
        found = {each: _time_and_error(path, *each) for each in settings}
    least = np.nanmin([error for _, error in found.values()])
    (other, error), best = min(
        (v, k) for k, v in found.items() if v[1] <= least * (1 + _SAME_ERROR)
    )
    name = f"one covariate, 2,000 rows in S^50: error {own_error:.8f}"
    return [name, duration(own), f"geomstats {best}: {error:.8f}", f"1/{other / own:.0f}"]


def of_motor_imagery(labels: Any, method: str, X: Any) -> Any:
    return linear_model("spd", X, "C(label) * C(day)", labels, method=method)


def of_arc(n_rows: int, rows: Any) -> Any:
    columns = {"time": rows[:n_rows, 0], "group": np.arange(n_rows) % 3 == 0}
    return linear_model("sphere", rows[:n_rows, 1:], "time + group", columns, method="exact")


def of_wide_rows(method: str, X: Any) -> Any:
    columns = {"group": np.arange(len(X)) % 2 == 0, "age": np.arange(len(X))}
    return linear_model("sphere", X, "group + age", columns, method=method)


def of_covariates(count: int, rows: Any) -> Any:
    values = np.random.default_rng(0).normal(size=(count, len(rows)))
    columns = {f"x{k}": each for k, each in enumerate(values)}
    return linear_model("sphere", rows[:, 1:], " + ".join(columns), columns)


def cases(folder: Path | None, rounds: int, with_geomstats: bool) -> Iterator[list[str]]:
    try:
        X = np.load(data.found(folder, "motor_imagery.npy"))
        labels = pd.read_csv(data.found(folder, "motor_imagery_labels.csv"))
        jobs: list[Job] = [partial(of_motor_imagery, labels, k) for k in ("exact", "linearized")]
        own, other = first_calls(jobs, X, rounds)
        yield ["`motor_imagery`, label × day", duration(own), "linearized", f"{own / other:.2g}"]
    except data.Missing as reason:
        print(f"Skipping motor_imagery: {reason}")
    X = normalize(1 + np.random.default_rng(0).normal(size=(60, 200_000)))
    own, other = first_calls([partial(of_wide_rows, k) for k in ("exact", "linearized")], X, rounds)
    yield ["60 rows of 200,000 columns", duration(own), "linearized", f"{own / other:.2g}"]
    own, other = (peak_bytes(partial(of_covariates, count, arc(5000))) for count in (80, 40))
    yield ["memory, 80 covariates on 5,000 rows", f"{own / 1e6:.0f} MB", "40", f"{own / other:.2g}"]
    X, jobs = arc(50_000), [partial(of_arc, n_rows) for n_rows in (50_000, 5000)]
    own, other = first_calls(jobs, X, rounds)
    yield ["a model of 50,000 rows in S^50", duration(own), "5,000 rows", f"{own / other:.2g}"]
    own, other = (peak_bytes(partial(job, X)) for job in jobs)
    yield ["its memory", f"{own / 1e6:.0f} MB", "5,000 rows", f"{own / other:.2g}"]
    if with_geomstats:
        yield beside_geomstats(rounds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--data", type=Path, help="a folder with the optional sets")
    parser.add_argument("--quick", action="store_true", help="leave out geomstats' own fits")
    arguments = parser.parse_args()
    announce()
    rows = cases(arguments.data, arguments.rounds, with_geomstats=not arguments.quick)
    table("first call", ["job", "time", "against", "ratio"], rows)


if __name__ == "__main__":
    main()
