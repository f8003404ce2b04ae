"""Products and SPD matrices: time beside TangentPCA, growth, and the paper's detours."""

import argparse
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from geomstats.datasets.utils import load_connectomes
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.information_geometry.normal import UnivariateNormalDistributions
from scipy.spatial.transform import Rotation
from sklearn.pipeline import make_pipeline

from geomstats_ccm import ConstantCurvaturePGA, LinearizedPGA, OptimizedPGA
from geomstats_ccm.features import CovarianceDescriptor, IwasawaPGA, NormalEmbedding

from . import data
from .common import announce, duration, table
from .first_fit import THEIRS, in_fresh_processes

Sets = dict[str, tuple[Any, Any]]


def sets_at_hand(folder: Path | None) -> Sets:
    def copies(factor: Any, name: str, convert: Callable[[Any], Any] = np.asarray) -> Any:
        X = convert(np.load(data.found(folder, f"{name}.npy")).astype(float))
        return NFoldManifold(factor, X.shape[1]), X

    def matrices(quaternions: Any) -> Any:
        flat = Rotation.from_quat(quaternions.reshape(-1, 4)).as_matrix()
        return flat.reshape(len(quaternions), -1, 3, 3)

    def on_circle(angles: Any) -> Any:
        return np.stack([np.cos(angles), np.sin(angles)], axis=2)

    def textures() -> Any:
        return CovarianceDescriptor().fit_transform(data.textures(data.found(folder, "brodatz")))

    makers: dict[str, Callable[[], Any]] = {
        "walk": lambda: copies(SpecialOrthogonal(3), "walk_quaternions", matrices),
        "hippocampi": lambda: copies(Hypersphere(2), "hippocampus_spokes"),
        "torsion angles": lambda: copies(Hypersphere(1), "isoleucine_angles", on_circle),
        "weather": lambda: copies(UnivariateNormalDistributions(), "weather_normals"),
        "textures": lambda: (SPDMatrices(5), textures()),
        "connectomes": lambda: (SPDMatrices(28), load_connectomes()[0]),
        "EMG 100": lambda: (SPDMatrices(8), data.emg_covariances()[0]),
    }
    sets = {}
    for name, make in makers.items():
        try:
            sets[name] = make()
        except data.Missing as reason:
            print(f"Skipping {name}: {reason}", file=sys.stderr)
    return sets


def times(sets: Sets, rounds: int) -> Iterator[list[Any]]:
    for name, (space, X) in sets.items():
        k, n_rounds = min(5, space.dim), 1 if name == "walk" else rounds  # theirs takes minutes
        jobs = [("geomstats_ccm:LinearizedPGA", k), (THEIRS, k), ("geomstats_ccm:OptimizedPGA", 2)]
        ours, theirs, exact = in_fresh_processes(jobs, space, X, n_rounds, n_fits=1)[:, 0]
        shape = " × ".join(map(str, X.shape))
        yield [
            name,
            shape,
            duration(ours),
            duration(theirs),
            f"{ours / theirs:.2g}",
            duration(exact),
        ]


def growth(sets: Sets) -> Iterator[list[Any]]:
    for name in sorted(sets.keys() & {"hippocampi", "EMG 100"}):
        space, X = sets[name]
        row: list[Any] = [name]
        for n_entries in (3e6, 3e7):
            many = np.resize(X, (int(n_entries / X[0].size), *X.shape[1:]))
            tracemalloc.start()
            start = time.perf_counter()
            LinearizedPGA(space, 5).fit(many)
            seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            row += [f"{len(many):,}", duration(seconds), f"{peak / many.nbytes:.2f}"]
        yield row


def _detour(name: str, X: Any, k: int) -> Any:
    """The paper's reconstruction from k scores; for textures, k for each of its two parts."""
    if name == "textures":
        scheme = IwasawaPGA(k, k)
        return scheme.inverse_transform(scheme.fit_transform(X))
    scheme = make_pipeline(NormalEmbedding(), ConstantCurvaturePGA(Hyperboloid(X[0].size), k))
    rows = scheme.inverse_transform(scheme.fit_transform(X.mT.reshape(len(X), -1)))
    return rows.reshape(len(X), 2, -1).mT


def errors(sets: Sets) -> Iterator[list[Any]]:
    for name, (space, X) in sets.items():
        linear, exact = (kind(space, 2).fit(X) for kind in (LinearizedPGA, OptimizedPGA))
        found: list[Any] = [linear.projection_errors_, exact.projection_errors_, []]
        if name in ("textures", "weather"):
            found[2] = [space.metric.squared_dist(X, _detour(name, X, k)).mean() for k in (1, 2)]
        cells = (", ".join(f"{error:.6g}" for error in each) for each in found)
        yield [name, f"{linear.projection_error(X, 0):.6g}", *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--data", type=Path, help="a folder with the optional sets")
    arguments = parser.parse_args()
    announce()
    warnings.filterwarnings("ignore", "A standard deviation is not positive")
    warnings.filterwarnings("ignore", ".*half a turn")  # some torsion angles lie there
    sets = sets_at_hand(arguments.data)
    table("errors", ["data", "variance", "linearized", "exact", "the paper's scheme"], errors(sets))
    table("growth", ["data", *["rows", "`fit`", "peak / input"] * 2], growth(sets))
    header = ["data", "shape", "`LinearizedPGA`", "`TangentPCA`", "ratio", "`OptimizedPGA`"]
    table("fit", header, times(sets, arguments.rounds))


if __name__ == "__main__":
    main()
