"""How often ``linear_model`` finds a false effect where the curvature counts, by both methods."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import expm

from geomstats_ccm.inference import linear_model

from . import data
from .common import announce, table
from .rates import LEVEL, N_RESAMPLES, per_cent

Random = np.random.Generator


class Study(NamedTuple):
    """Points on which the term ``g`` has no effect."""

    space: str
    X: Any
    data: dict[str, Any]
    formula: str


def translated(sign: int, vectors: Any, steps: Any) -> Any:
    """The exp of vectors at the pole, translated by a step along the first axis."""
    cos, sin = (np.cos, np.sin) if sign > 0 else (np.cosh, np.sinh)
    lengths = np.linalg.norm(vectors, axis=1)
    c, u = cos(lengths), vectors * (sin(lengths) / lengths)[:, None]
    first = c * cos(steps) - sign * u[:, 0] * sin(steps)
    return np.column_stack([first, c * sin(steps) + u[:, 0] * cos(steps), u[:, 1:]])


# Two sites of 60 rows. The group is half of the first site, and has twice the noise.
_SITE, _GROUP = np.arange(120) >= 60, np.arange(120) < 30
_SITES = {"site": _SITE, "g": _GROUP}


def two_sites(sign: int, dim: int, distance: float, noise: float, random: Random) -> Study:
    vectors = noise * (1 + _GROUP[:, None]) * random.normal(size=(120, dim))
    X = translated(sign, vectors, distance * (_SITE - 0.5))
    return Study("sphere" if sign > 0 else "hyperboloid", X, _SITES, "site + g")


def two_sites_of_matrices(distance: float, noise: float, random: Random) -> Study:
    steps = noise * (1 + _GROUP[:, None, None]) * random.normal(size=(120, 4, 4))
    roots = np.exp(np.outer(_SITE - 0.5, [1, 1, -1, -1]) * distance / 4)
    X = roots[:, :, None] * expm((steps + steps.mT) / 2) * roots[:, None]
    return Study("spd", X, _SITES, "site + g")


def strong_effects(formula: str, random: Random) -> Study:
    """Two strong translations, one after the other, and a group that goes with ``a:b``."""
    a, b = np.arange(120) % 2 == 0, np.arange(120) % 4 < 2
    points = translated(-1, 0.3 * random.normal(size=(120, 3)), 2.0 * a)
    turned = points[:, [0, 2, 1, 3]]
    X = translated(-1, _logs(turned), 2 * (b - 0.5))
    group = (a == b) ^ (random.random(120) < 0.2)
    return Study("hyperboloid", X, {"a": a, "b": b, "g": group}, formula)


def _logs(points: Any) -> Any:
    lengths = np.linalg.norm(points[:, 1:], axis=1, keepdims=True)
    return points[:, 1:] * np.arcsinh(lengths) / lengths


def random_group(space: str, X: Any, labels: Any, random: Random) -> Study:
    """200 real rows with their classes, of which a random fifth are the group."""
    rows = random.choice(len(X), 200, replace=False)
    columns = {"label": labels[rows], "g": np.arange(200) < 40}
    return Study(space, X[rows], columns, "C(label) + g")


Design = Callable[[Random], Study]
DESIGNS: dict[str, Design] = {
    "H¹⁰, sites 2 apart, noise 0.3": partial(two_sites, -1, 10, 2, 0.3),
    "H², 4 apart, 0.7": partial(two_sites, -1, 2, 4, 0.7),
    "S⁵⁰, 1 apart, 0.06": partial(two_sites, 1, 50, 1, 0.06),
    "4 × 4 SPD matrices, 4 apart, 0.4": partial(two_sites_of_matrices, 4, 0.4),
    "H³, `a + b + g`, where `g` goes with `a:b`": partial(strong_effects, "a + b + g"),
    "the same with `a * b + g`": partial(strong_effects, "a * b + g"),
}


def findings(design: Design, seed: int) -> list[bool]:
    """Whether the linearized model finds ``g``; and the exact one's table, pair and any part."""
    study = design(np.random.default_rng(seed))
    arguments = study.space, study.X, study.formula, study.data
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        linearized, exact = (
            linear_model(*arguments, method=method, n_resamples=N_RESAMPLES, random_state=seed)
            for method in ("linearized", "exact")
        )
        p_values = [each.anova()["p_value"]["g"] for each in (linearized, exact)]
        p_values += [each("g")["p_value"].min() for each in (exact.pairwise, exact.locate)]
    return [each <= LEVEL for each in p_values]


def real_designs(folder: Path | None) -> Iterator[tuple[str, Design]]:
    try:
        X, labels = (
            np.load(data.found(folder, f"fashion_mnist_{k}.npy")) for k in ("disk", "labels")
        )
        yield (
            "`fashion_mnist_disk`, a random group",
            partial(random_group, "poincare_ball", X, labels),
        )
        counts = pd.read_csv(data.found(folder, "ravel_taxatable.tsv"), sep="\t", index_col=0)
        task = pd.read_csv(data.found(folder, "ravel_task*.tsv"), sep="\t", index_col=0).iloc[:, 0]
        X = (counts / counts.sum()).T.loc[task.index].to_numpy()
        yield "`ravel`, a random group", partial(random_group, "simplex", X, task.to_numpy())
    except data.Missing as reason:
        print(f"Skipping real data: {reason}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--data", type=Path, help="a folder with the optional sets")
    arguments = parser.parse_args()
    announce()
    rows = (
        [name, *(f"{each:.0f}" for each in per_cent(partial(findings, design), arguments.runs))]
        for name, design in (DESIGNS | dict(real_designs(arguments.data))).items()
    )
    header = ["design", "linearized", "exact", "its pair", "any of its parts"]
    table("per cent of runs with p <= 0.05", header, rows)


if __name__ == "__main__":
    main()
