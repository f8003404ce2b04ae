"""Repeat the paper's three tables, then go beyond them."""

import argparse
import multiprocessing
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.learning.pca import TangentPCA
from matplotlib.figure import Figure

from geomstats_ccm import ConstantCurvaturePGA, LinearizedPGA, OptimizedPGA, project_on_geodesic
from geomstats_ccm.datasets import make_near_geodesic, make_scattered, make_wrapped_normal
from geomstats_ccm.features import (
    CovarianceDescriptor,
    IwasawaCoordinates,
    NormalEmbedding,
    SchrodingerDistanceTransform,
)

from . import data
from .common import announce, duration, median_times, quiet, table

METHODS: dict[str, Any] = {
    "paper's algorithm": partial(ConstantCurvaturePGA, objective="variance", descent="projection"),
    "our default": ConstantCurvaturePGA,
    "`LinearizedPGA`": LinearizedPGA,
    "`OptimizedPGA`": OptimizedPGA,
    "`TangentPCA`": TangentPCA,
}
Sets = dict[str, tuple[Any, Any]]


def _error_and_time(method: str, kind: type, dim: int, X: Any) -> str:
    space = kind(dim)
    estimator, start = METHODS[method](space, n_components=1), time.perf_counter()
    estimator.fit(X)
    seconds = time.perf_counter() - start
    if seconds < 2:
        seconds = median_times({method: partial(estimator.fit, X)}, rounds=3)[method]
    feet = project_on_geodesic(space, X, estimator.base_point_, estimator.components_[0])
    return f"{space.metric.squared_dist(X, feet).mean():.5g} ({duration(seconds)})"


def measured(method: str, space: Any, X: Any, limit: float) -> str:
    """The error and time of one axis, from a process that can be stopped at the time limit."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(quiet)  # also waits for the imports, which the limit must not count
        job = pool.apply_async(_error_and_time, (method, type(space), space.dim, X))
        try:
            return job.get(limit)
        except multiprocessing.TimeoutError:
            return f"out of time ({limit:g} s)"


def compare(sets: Sets, limit: float) -> Iterator[list[Any]]:
    for name, (space, X) in sets.items():
        variance = LinearizedPGA(space, 1).fit(X).projection_error(X, 0)
        yield [name, variance, *(measured(method, space, X, limit) for method in METHODS)]


def synthetic_sets() -> Sets:
    sphere = Hypersphere(2)
    return {
        "Data_1": (sphere, make_near_geodesic(sphere, variance=2.16, noise=0.01, random_state=1)),
        "Data_2": (sphere, make_near_geodesic(sphere, variance=0.95, noise=0.24, random_state=2)),
        "Data_3": (sphere, make_scattered(sphere, variance=7.1e-3, random_state=3)),
        "Data_4": (sphere, make_scattered(sphere, variance=5.9e-2, random_state=4)),
    }


def image_sets(silhouettes: Path | None, textures: Path | None) -> Sets:
    fields = SchrodingerDistanceTransform((20, 200)).fit_transform(data.silhouettes(silhouettes))
    matrices = CovarianceDescriptor().fit_transform(data.textures(textures))
    deviations = np.sqrt(IwasawaCoordinates().fit_transform(matrices)[:, :5])
    normals = NormalEmbedding().fit_transform(np.hstack([0 * deviations, deviations]))
    return {
        f"{len(fields)} silhouettes": (Hypersphere(3999), fields),
        f"{len(normals)} textures": (Hyperboloid(10), normals),
    }


def nested_errors(sets: Sets) -> Iterator[list[Any]]:
    """The errors after 0, 1, 3 and 5 axes. ``benchmarks.maps`` has those of two."""
    for name, (space, X) in sets.items():
        for label, method in (("linearized", LinearizedPGA), ("exact", ConstantCurvaturePGA)):
            pga = method(space, min(5, space.dim)).fit(X)
            errors = [pga.projection_error(X, 0), *pga.projection_errors_[::2]]
            yield [f"`{name}`", label, *(f"{error:.5f}" for error in errors)]


def reconstruction_figure(sets: Sets) -> Figure:
    """The mean squared distance from points to what ``inverse_transform`` makes of k scores."""
    figure = Figure(figsize=(10, 2.7 * -(-len(sets) // 4)), layout="constrained")
    for index, (name, (space, X)) in enumerate(sets.items(), 1):
        ax = figure.add_subplot(-(-len(sets) // 4), min(len(sets), 4), index)
        for method in ("our default", "`LinearizedPGA`", "paper's algorithm"):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The data span")  # the curve then stays at 0
                pga = METHODS[method](space, min(10, space.dim)).fit(X)
            scores, counts = pga.transform(X), range(1, pga.n_components_ + 1)
            rebuilt = (pga.inverse_transform(scores[:, :k]) for k in counts)
            errors = [_squared_distances(space, X, points).mean() for points in rebuilt]
            ax.plot(counts, errors, ".-", label=method.strip("`"))
        ax.set(title=name, ylim=(0, None), xticks=counts[1::2])
    figure.axes[0].legend(fontsize="small")
    figure.supxlabel("number of axes")
    figure.supylabel("reconstruction error")
    return figure


def _squared_distances(space: Any, X: Any, Y: Any) -> Any:
    if not isinstance(space, PoincareBall):
        return space.metric.squared_dist(X, Y)
    # geomstats clips points near the rim.
    rooms = (1 - (X**2).sum(axis=1)) * (1 - (Y**2).sum(axis=1))
    return 4 * np.arcsinh(np.linalg.norm(X - Y, axis=1) / np.sqrt(rooms)) ** 2


def _clustered(space: Any, radius: float, seed: int) -> Any:
    """Five tight clusters of unequal sizes, whose centres are ``radius`` from their mean."""
    centres = make_scattered(space, 5, variance=radius**2, random_state=seed)
    variance = min(0.1 * radius, 0.3) ** 2
    return np.vstack(
        [
            make_scattered(
                space, 20 * i, variance=variance, base_point=centre, random_state=seed + i
            )
            for i, centre in enumerate(centres, 1)
        ]
    )


def gains() -> Iterator[list[Any]]:
    """How much lower the exact error of one axis is than the linearized: medians of 15 sets."""
    for space, radii in (
        (Hypersphere(5), (0.25, 0.5, 1, 1.5)),
        (Hyperboloid(5), (0.5, 1, 2, 4, 8)),
    ):
        for radius in radii:
            shares = []
            for seed in range(15):
                normal = make_wrapped_normal(space, 300, variance=radius**2, random_state=seed)
                sets = normal, _clustered(space, radius, seed)
                errors = [
                    [E(space, 1).fit(X).projection_errors_[0] for X in sets]
                    for E in (ConstantCurvaturePGA, LinearizedPGA)
                ]
                shares.append(1 - np.divide(errors[0], errors[1]))
            yield [type(space).__name__, radius, *(f"{s:.2%}" for s in np.median(shares, axis=0))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--silhouettes", type=Path, help="a folder of images; default: cell outlines"
    )
    parser.add_argument("--textures", type=Path, help="a folder of images; default: scikit-image's")
    parser.add_argument(
        "--embeddings", type=Path, nargs="*", default=[], help=".npy or word2vec text"
    )
    parser.add_argument("--counts", type=Path, help="a tab-separated table, one column per sample")
    parser.add_argument("--time-limit", type=float, default=120, help="seconds for one method")
    parser.add_argument("--figure", type=Path, default=Path("reconstruction.png"))
    arguments = parser.parse_args()
    for path in (
        arguments.silhouettes,
        arguments.textures,
        arguments.counts,
        *arguments.embeddings,
    ):
        if path is not None and not path.exists():
            parser.error(f"{path} does not exist")
    announce()
    images, real = image_sets(arguments.silhouettes, arguments.textures), {}
    for path in arguments.embeddings:
        X = data.embedding(path)
        real[path.stem.removesuffix("_poincare")] = PoincareBall(X.shape[1]), X
    if arguments.counts:
        X = data.compositions(arguments.counts)
        real[arguments.counts.stem.removesuffix("_taxatable")] = Hypersphere(X.shape[1] - 1), X

    header = ["data", "variance", *METHODS]
    table("Table 1", header, compare(synthetic_sets(), arguments.time_limit))
    table("Tables 2 and 3", header, compare(images, arguments.time_limit))
    if real:
        table("Errors by axes", ["data", "method", "0", "1", "3", "5"], nested_errors(real))
    table("Gain against spread", ["space", "radius", "normal cloud", "five clusters"], gains())
    reconstruction_figure(images | real).savefig(arguments.figure, dpi=100)
    print(f"\nWrote {arguments.figure}")


if __name__ == "__main__":
    main()
