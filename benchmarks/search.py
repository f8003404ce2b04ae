"""How often the default search misses the best axis that a far larger multi-start finds."""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere

from geomstats_ccm import ConstantCurvaturePGA
from geomstats_ccm._data.cloud import Cloud
from geomstats_ccm._geometry.matrices import normalized
from geomstats_ccm._geometry.minimize import best_distinct
from geomstats_ccm._pga.local_solver import FLOAT32_ROUNDING, Problem, Stop, minimize_axes
from geomstats_ccm._pga.objectives import Objective
from geomstats_ccm._pga.search import ranks_in_float32
from geomstats_ccm._pga.spectrum import Scatter, logs_of

from .common import announce, table


def _vectors(random: np.random.Generator, n: int, dim: int) -> Any:
    """An even cloud, clusters, outliers or a random tree."""
    vectors, kind = random.normal(size=(n, dim)), random.integers(4)
    if kind == 1:
        centres = random.normal(size=(random.integers(3, 40), dim))
        return random.choice(centres, n) + random.choice([0.01, 0.1, 0.3, 1]) * vectors
    if kind == 2:
        vectors[: 2 + n // 200] *= 6
    if kind == 3:
        vectors, depths = normalized(vectors), np.ones(n)
        for i in range(6, n):
            depths[i] = depths[parent := random.integers(i)] + 1
            vectors[i] = vectors[parent] + vectors[i] * np.exp(-0.6 * depths[parent])
        return normalized(vectors) * depths[:, None]
    return vectors


def _excesses(sign: int, n: int, random: np.random.Generator) -> Iterator[float]:
    """For up to three axes of a random set: the excess over the best, with earlier ones fixed."""
    dim = int(random.choice([2, 3, 5, 10, 30, 80]))
    space, vectors = (Hypersphere if sign > 0 else Hyperboloid)(dim), _vectors(random, n, dim)
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    radius = random.choice([0.6, 1.1, 1.5] if sign > 0 else [1, 2.5, 5, 9])
    angles = np.minimum(lengths * radius / np.sqrt((lengths**2).mean()), 15)
    cos, sin = (np.cos, np.sin) if sign > 0 else (np.cosh, np.sinh)
    X = np.hstack([cos(angles), sin(angles) * vectors / lengths])
    pga = ConstantCurvaturePGA(space, min(3, dim - 1)).fit(X)
    model = pga._fitted()
    rows = Cloud(model.space, X, np.ones(n)).at(model.subspace.base).whole()
    objective = Objective(rows.curvature, "error", "transport")
    for k, error in enumerate(pga.projection_errors_):
        u = rows.u[rows.u.any(axis=1)]  # an earlier axis can take all of a row
        farthest = np.argsort(np.vecdot(u, u))[-50:]
        blends = random.normal(size=(50, len(u))) @ normalized(u)
        axes = normalized(np.vstack([random.permutation(u)[:500], u[farthest], blends]))
        spectrum = Scatter(rows, logs_of(), dim).spectrum(0)
        problem = Problem(rows, objective, spectrum, model.subspace.axes[:k])
        rough = replace(problem, objective=objective._replace(rough=ranks_in_float32(rows)))
        for n_passes, count, angle in ((9, 80, 0.01), (41, 8, 0.01)):
            ends = minimize_axes(rough, axes, Stop(n_passes, gains=FLOAT32_ROUNDING))
            axes = ends.axes[best_distinct(ends.axes, ends.costs, count, angle)]
        best = min(
            minimize_axes(problem, v[None], Stop(200, 1e-9), axes[:0]).costs[0] for v in axes
        )
        yield error / best - 1
        rows = rows.deflated(model.subspace.axes[k : k + 1])


def measurements(n_sets: int, seed: int) -> Iterator[list[Any]]:
    for sign, name in ((1, "sphere"), (-1, "hyperbolic")):
        for sizes, count in (((15, 60, 300, 1500), n_sets), ((6000, 20000), n_sets // 5)):
            randoms = [np.random.default_rng([seed, i]) for i in range(count)]
            excess = np.array([e for r in randoms for e in _excesses(sign, r.choice(sizes), r)])
            misses = int((excess > 1e-4).sum())
            yield [
                name,
                f"{sizes[0]:,} to {sizes[-1]:,}",
                len(excess),
                misses,
                f"{excess.max():.0e}",
            ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=150)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    announce()
    warnings.filterwarnings("ignore", "The Fréchet mean of these|.*signs of the rows")
    header = ["space", "points", "axes", "missed by over 1e-4", "largest relative excess"]
    table("search", header, measurements(arguments.sets, arguments.seed))


if __name__ == "__main__":
    main()
