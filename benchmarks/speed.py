"""Time repeated fits of sparse rows and normal clouds, and the other operations."""

import argparse
import cProfile
import sys
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.learning.pca import ExactPGA, TangentPCA
from sklearn.decomposition import PCA, TruncatedSVD

from geomstats_ccm import ConstantCurvaturePGA, LinearizedPGA, OptimizedPGA

from . import data
from .common import announce, cloud, duration, median_times, name_of, peak_bytes, table

# The space, its dimension, points, axes and the root-mean-square radius.
CASES = [
    (Hypersphere, 3999, 100, 5, 0.5),
    (Hyperboloid, 50, 100_000, 5, 2.0),
    (Hypersphere, 383, 50_000, 10, 0.8),
    (Hypersphere, 2, 1_000_000, 1, 0.5),
    (Hypersphere, 2, 200, 1, 0.7),
    (Hyperboloid, 2, 1000, 2, 1.5),
]
SMALL_CASES = [CASES[4], CASES[5], (Hyperboloid, 10, 1000, 3, 2.0), CASES[0]]
Row = list[Any]


def _data(cases: list[Any]) -> Iterator[tuple[Any, Any, int, Row]]:
    for kind, dim, n, k, radius in cases:
        space = kind(dim)
        yield space, cloud(space, n, radius), k, [name_of(space), f"{n:,}"]


def sparse_rows(rounds: int) -> Iterator[Row]:
    try:
        X, k = data.reviews(20_000), 20
    except data.Missing as reason:
        print(f"Skipping terms: {reason}", file=sys.stderr)
    else:
        for kind in (ConstantCurvaturePGA, LinearizedPGA):
            fit, svd = partial(kind("sphere", k).fit, X), TruncatedSVD(k, algorithm="arpack")
            ours, theirs = median_times({"ours": fit, "svd": partial(svd.fit, X)}, rounds).values()
            peak = peak_bytes(fit)
            times = [
                duration(ours),
                duration(theirs),
                f"{ours / theirs:.2g}",
                f"{peak / 1e6:.0f} MB",
            ]
            yield [f"S^{X.shape[1] - 1}", f"{X.shape[0]:,}", k, f"`{kind.__name__}`", *times]


def fits(rounds: int) -> Iterator[Row]:
    """Normal clouds, where the exact axes hardly differ from the linearized ones."""
    for space, X, k, label in _data(CASES):
        rival = ExactPGA(space) if name_of(space) == "H^2" else TangentPCA(space, k)
        estimators = {"ours": ConstantCurvaturePGA(space, k), "rival": rival, "pca": PCA(k)}
        t = median_times({name: partial(e.fit, X) for name, e in estimators.items()}, rounds)
        note = "" if isinstance(rival, TangentPCA) else " (`ExactPGA`)"
        times = [duration(t["ours"]), duration(t["rival"]) + note, duration(t["pca"])]
        yield [*label, k, *times, f"{t['rival'] / t['ours']:.3g}", f"{t['ours'] / t['pca']:.2g}"]


def transforms(rounds: int) -> Iterator[Row]:
    for space, X, k, label in _data(CASES[:4]):
        ours = ConstantCurvaturePGA(space, k).fit(X)
        theirs = TangentPCA(space, k).fit(X, base_point=ours.mean_)
        jobs = {"ours": partial(ours.transform, X), "theirs": partial(theirs.transform, X)}
        t = median_times(jobs, rounds)
        yield [*label, k, *map(duration, t.values()), f"{t['theirs'] / t['ours']:.3g}"]


def options(rounds: int) -> Iterator[Row]:
    for space, X, k, label in _data(CASES[:4]):
        estimators = {
            "default": ConstantCurvaturePGA(space, k),
            "paper": ConstantCurvaturePGA(space, k, objective="variance", descent="projection"),
            "linearized": LinearizedPGA(space, k),
        }
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            t = median_times({name: partial(e.fit, X) for name, e in estimators.items()}, rounds)
        beyond = any("beyond" in str(each.message) for each in caught)
        yield [*label, k, *map(duration, t.values()), "yes" if beyond else "no"]


def optimized(rounds: int) -> Iterator[Row]:
    for space, X, k, label in _data(SMALL_CASES):
        ours, other = ConstantCurvaturePGA(space, k), OptimizedPGA(space, k)
        t = median_times({"ours": partial(ours.fit, X), "other": partial(other.fit, X)}, rounds)
        gap = other.projection_errors_[0] / ours.projection_errors_[0] - 1
        yield [*label, k, *map(duration, t.values()), f"{t['other'] / t['ours']:.0f}", f"{gap:.0e}"]


STAGES = {
    "checks": ["cloud_of"],
    "Gram matrix": ["subsphere_of", "Subsphere.lifted"],
    "mean": ["frechet_mean"],
    "scatter": ["_survey"],
    "search": ["Search.starts"],
    "local solver": ["_optima"],
    "errors": ["_measure"],
}


def profile(rounds: int) -> Iterator[Row]:
    """The share of each stage in ``fit``, by cProfile."""
    for space, X, k, label in _data(CASES[:4]):
        profiler, pga = cProfile.Profile(), ConstantCurvaturePGA(space, k).fit(X)
        for _ in range(rounds):
            profiler.runcall(pga.fit, X)
        spent = {
            getattr(entry.code, "co_qualname", ""): entry.totaltime for entry in profiler.getstats()
        }
        shares = (
            sum(spent.get(name, 0) for name in names) / spent["Reducer.fit"]
            for names in STAGES.values()
        )
        yield [*label, k, *(f"{share:.0%}" for share in shares)]


SECTIONS = {
    "sparse": (sparse_rows, ["estimator", "`fit`", "`TruncatedSVD`", "ratio", "peak"]),
    "clouds": (fits, ["ours", "`TangentPCA`", "`PCA`", "times as fast", "ours / `PCA`"]),
    "profile": (profile, list(STAGES)),
    "transform": (transforms, ["ours", "`TangentPCA`", "times as fast"]),
    "options": (options, ["default", "paper's", "`LinearizedPGA`", "points beyond π/2"]),
    "optimized": (optimized, ["ours", "`OptimizedPGA`", "ratio", "its first error / ours - 1"]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    sections = list(SECTIONS)
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    announce()
    for name in arguments.only:
        measure, columns = SECTIONS[name]
        table(name, ["space", "points", "axes", *columns], measure(arguments.rounds))


if __name__ == "__main__":
    main()
