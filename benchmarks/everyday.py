"""``PGA`` on covariances, correlations and poses, beside what their users run today."""

import argparse
import multiprocessing
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from geomstats.datasets.utils import load_connectomes
from geomstats.geometry.full_rank_correlation_matrices import (
    FullRankCorrelationMatrices,
    OffLogMetric,
)
from geomstats.learning.pca import TangentPCA
from pyriemann.tangentspace import TangentSpace
from sklearn.decomposition import PCA

from geomstats_ccm import PGA, ConstantCurvaturePGA

from . import data
from .common import announce, duration, peak_bytes, quiet, table

Job = Callable[[Any], Any]


def ours(name: str, k: Any, X: Any) -> Any:
    return PGA(name, k).fit_transform(X)


def by_pyriemann(k: Any, X: Any) -> Any:
    """``TangentSpace``, for each tensor of a field in turn, and then ``PCA``."""
    stacks = [X] if X.ndim == 3 else X.swapaxes(0, 1)
    return PCA(k).fit_transform(np.hstack([TangentSpace().fit_transform(each) for each in stacks]))


def of_rotations(poses: Any) -> Any:
    return ConstantCurvaturePGA("rotations").fit_transform(poses[:, :, :3])


def under_off_log(estimator: type, X: Any) -> Any:
    space = FullRankCorrelationMatrices(X.shape[1], equip=False).equip_with_metric(OffLogMetric)
    return estimator(space, 3).fit(X)


def _seconds(job: Job, path: Path) -> float:
    X = np.load(path)
    quiet()
    warnings.simplefilter("ignore")
    start = time.perf_counter()
    job(X)
    return time.perf_counter() - start


def first_calls(jobs: list[Job], X: Any, rounds: int) -> Any:
    """The least seconds of each job as the first call of a fresh process."""
    times, context = [], multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "X.npy")
        np.save(path, X)
        for job in jobs * rounds:
            with ProcessPoolExecutor(1, context) as pool:
                times.append(pool.submit(_seconds, job, path).result())
    return np.reshape(times, (rounds, len(jobs))).min(axis=0)


def tensor_fields(n_fields: int = 20, n_tensors: int = 1000) -> Any:
    """Each tensor is the covariance of 30 draws from a distribution of its own."""
    random = np.random.default_rng(0)
    roots = np.eye(3) + 0.3 * random.normal(size=(n_tensors, 3, 3))
    draws = roots @ random.normal(size=(n_fields, n_tensors, 3, 30))
    return draws @ draws.mT / 30


def whole_brains(n_rows: int = 30, n_regions: int = 400) -> Any:
    """Correlations of 1,200 frames, with one signal that all regions share and seven networks."""
    random = np.random.default_rng(0)
    loadings = np.c_[np.full(n_regions, 0.5), np.eye(7)[np.arange(n_regions) % 7]]
    signals = loadings @ random.normal(size=(n_rows, 8, 1200))
    return np.array([np.corrcoef(each + random.normal(size=each.shape)) for each in signals])


def _optional(folder: Path | None, name: str) -> dict[str, Any]:
    try:
        return {name: np.load(data.found(folder, f"{name}.npy")).astype(float)}
    except data.Missing as reason:
        print(f"Skipping {name}: {reason}", file=sys.stderr)
        return {}


def _cases(folder: Path | None) -> Iterator[tuple[str, Any, Any, str, list[Job]]]:
    """The name, the data, the axes, the rival's name, and our job and the rival's."""
    connectomes = load_connectomes()[0]
    sets = _optional(folder, "motor_imagery")
    sets |= {"connectomes": connectomes, "EMG 500": data.emg_covariances(500)[0]}
    for name, X in sets.items():
        for k in (5, 0.95, None):
            yield name, X, k, "pyRiemann", [partial(ours, "spd", k), partial(by_pyriemann, k)]
    jobs: list[Job] = [partial(ours, "spd", 5), partial(by_pyriemann, 5)]
    yield "tensor fields", tensor_fields(), 5, "pyRiemann", jobs
    brains = whole_brains()
    for space, k in product(("correlation", "spd"), (3, None)):
        name, job = f"whole brains, `{space!r}`".replace("'", '"'), partial(ours, space, k)
        yield name, brains, k, "`np.linalg.eigh`", [job, np.linalg.eigh]
        yield name, brains, k, "pyRiemann", [job, partial(by_pyriemann, k)]
    for name, X in _optional(folder, "car_poses").items():
        yield name, X, None, "their rotations alone", [partial(ours, "poses", None), of_rotations]
    jobs = [partial(under_off_log, PGA), partial(under_off_log, TangentPCA)]
    yield "connectomes, `OffLogMetric`", connectomes, 3, "`TangentPCA`", jobs


def times(folder: Path | None, rounds: int) -> Iterator[list[Any]]:
    for name, X, k, rival, jobs in _cases(folder):
        own, other = first_calls(jobs, X, rounds)
        shape = " × ".join(map(str, X.shape))
        yield [name, shape, k or "all", duration(own), rival, f"{own / other:.2g}"]


def _covariances(n: int, size: int) -> Any:
    draws = np.random.default_rng(0).normal(size=(n, size, 3 * size))
    return draws @ draws.mT


def growth() -> Iterator[list[Any]]:
    """The time and the peak allocation for five axes, at two numbers of rows."""
    emg = data.emg_covariances(500)[0]
    makers: list[tuple[str, int, Callable[[int], Any]]] = [
        ("EMG 500, repeated", 40_000, lambda n: np.resize(emg, (n, 8, 8))),
        ("64 × 64 covariances", 620, lambda n: _covariances(n, 64)),
        ("fields of 1,000 tensors", 280, tensor_fields),
    ]
    for name, n_rows, make in makers:
        row: list[Any] = [name]
        for X in map(make, (n_rows, 10 * n_rows)):
            start = time.perf_counter()
            ours("spd", 5, X)
            seconds = time.perf_counter() - start
            peak = peak_bytes(partial(ours, "spd", 5, X))
            row += [f"{len(X):,}", duration(seconds), f"{peak / X.nbytes:.1f}"]
        yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--data", type=Path, help="a folder with the optional sets")
    parser.add_argument("--only", choices=["times", "growth"])
    arguments = parser.parse_args()
    announce()
    if arguments.only != "growth":
        header = ["data", "shape", "axes", "`PGA`", "against", "ratio"]
        table("first call", header, times(arguments.data, arguments.rounds))
    if arguments.only != "times":
        table("growth", ["data", *["rows", "time", "peak / input"] * 2], growth())


if __name__ == "__main__":
    main()
